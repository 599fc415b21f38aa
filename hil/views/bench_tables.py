"""What the bench's commands found, on stdout."""

import itertools
from collections.abc import Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from hil.bench.findings import Finding
from hil.bench.sounding import Sounding
from hil.bench.verdicts import Check
from hil.config.calibration import Calibration
from hil.views.tables import print_table
from hil.views.terminal import plain

_STYLES = {
    "ok": "green",
    "pass": "green",
    "warn": "yellow",
    "inconclusive": "yellow",
    "skip": "dim",
}
_CHECKS = {
    "pd_at_least": "Pd >= {:g}",
    "track_coverage_at_least": "track coverage >= {:g}",
    "false_tracks_at_most": "false tracks <= {:g}",
    "pfa_at_most": "Pfa <= {:g}",
    "range_error_m_at_most": "range error <= {:g} m",
    "angle_error_deg_at_most": "angle error <= {:g} deg",
    "velocity_error_mps_at_most": "velocity error <= {:g} m/s",
}


def _status(word: str) -> Text:
    return Text(word, _STYLES.get(word, "bold red"))


def print_finding(finding: Finding) -> None:
    """One at a time, as the slow ones arrive."""
    table = Table.grid(padding=(0, 2))
    table.add_column(width=4)
    table.add_column(width=11, style="bold")
    table.add_column(overflow="fold")
    table.add_row(_status(finding.status), finding.check, plain(finding.detail))
    if finding.remedy:
        table.add_row("", "", plain(finding.remedy[0].upper() + finding.remedy[1:]))
    Console().print(table)


def print_calibration(calibration: Calibration, found: Sounding) -> None:
    rows = (
        (index, f"{each.gain_db:.2f}", f"{each.phase_deg:.2f}", f"{each.delay_ns:.3f}", f"{db:.1f}")
        for index, (each, db) in enumerate(zip(calibration.channels, found.snr_db, strict=True))
    )
    print_table(("channel", "gain dB", "phase deg", "delay ns", "SNR dB"), rows)
    if calibration.elements:
        elements = (
            (number, f"{each.gain_db:.2f}", f"{each.phase_deg:.2f}")
            for number, each in enumerate(calibration.elements.errors, 1)
        )
        print_table(("element", "gain dB", "phase deg"), elements)


def requirement(check: str, limit: float | None) -> str:
    return _CHECKS.get(check, check.replace("_", " ")).format(limit or 0)


def _measured(result: Check) -> str:
    if result.check not in _CHECKS or result.measured is None:
        return result.detail
    interval = " ({:.3g} to {:.3g})".format(*result.interval) if result.interval else ""
    chance = f", {result.chance:.2g} by chance" if result.chance else ""
    return f"{result.measured:.3g}{interval}{chance}"


def sentence(result: Check) -> str:
    text = f"{requirement(result.check, result.limit)}: {_measured(result)}"
    text += "" if result.detail in text else f", {result.detail}"
    return text + ("; more CPIs may decide it" if result.verdict == "inconclusive" else "")


def print_results(results: Sequence[Check]) -> None:
    table = Table("must hold", "measured (interval)", "verdict", box=None, pad_edge=False)
    for scenario, checks in itertools.groupby(results, lambda result: result.scenario):
        table.add_row(plain(scenario), style="bold")
        for each in checks:
            wanted = requirement(each.check, each.limit)
            table.add_row(f"  {wanted}", plain(_measured(each)), _status(each.verdict))
    Console().print(table, "")
