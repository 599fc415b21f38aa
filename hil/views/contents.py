"""What a recording holds, worded for people."""

import math
from datetime import UTC, datetime
from typing import Any

from hil.chain.summary import spans


def _scaled(value: float | None, unit: str) -> str | None:
    if value is None:
        return None
    power = min(max(math.floor(math.log10(value) / 3), -3), 3)
    return f"{value / 1000**power:.6g} {('n', 'u', 'm', '', 'k', 'M', 'G')[power + 3]}{unit}"


def facts(contents: dict[str, Any]) -> dict[str, object]:
    """The same, worded for people."""
    sampling = contents["sampling"]
    provenance = contents["provenance"]
    settings = provenance.get("settings", {})
    first_s = contents["first_time_s"]
    parts = "real" if sampling["real"] else "I/Q"
    flagged = [f"{name} in {n}" for name, n in contents["flags"].items() if n]
    cells = f"{contents['cells']}"
    if sampling["cell_m"]:
        cells += f" of {sampling['cell_m']:.4g} m, from {sampling['first_cell_m']:.5g} m"
    return {
        "format": f"version {contents['version']}, by {provenance.get('software')}",
        "CPIs": contents["cpis"],
        "state": "whole" if contents["whole"] else f"damaged CPIs: {spans(contents['damaged'])}",
        "flags": ", ".join(flagged) or "none",
        "started": f"{datetime.fromtimestamp(first_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
        if first_s
        else None,
        "span": None
        if first_s is None
        else f"{contents['last_time_s'] - first_s:.4g} s from the first CPI to the last",
        "each CPI": f"{sampling['channels']} channels x {sampling['pulses']} pulses x "
        f"{sampling['samples']} samples ({contents['dtype']} {parts}, {sampling['domain']} domain)",
        "range cells": cells,
        "carrier": _scaled(sampling["carrier_hz"], "Hz"),
        "sample rate": _scaled(sampling["sample_rate_hz"], "S/s"),
        "PRT": _scaled(sampling["prt_s"], "s"),
        "radio": f"{settings['context'].get('hw_model')} at {settings['uri']}"
        if settings
        else None,
        "serial": (settings["context"].get("hw_serial") or "none reported") if settings else None,
        "gains": f"RX {settings['rx_gain_db']} dB, TX {settings['tx_gain_db']} dB"
        if settings
        else None,
        "transmit": ("on" if settings["transmit"] else "off") if settings else None,
        "steered to": f"{sampling['look_deg']:g} degrees" if sampling["look_deg"] else None,
        "range zero": settings.get("range_zero"),
        "calibration": "by {method}, {measured}".format_map(contents["calibration"])
        if contents["calibration"]
        else "none",
        "imported": provenance.get("import", {}).get("file"),
        "detector": "{detector} at Pfa {pfa:g}".format_map(contents["processing"]),
        "truth": "none" if contents["targets"] is None else f"{contents['targets']} target(s)",
    }
