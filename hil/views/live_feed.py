"""What the live page shows. The run only leaves things here; a viewer's request does the work."""

import json
import math
import secrets
import threading
import time
from collections import Counter, deque
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.burst import Burst, Flag, Setup
from hil.chain.results import CpiResult, Detection
from hil.dsp import maps
from hil.runtime.run import Run

FRAME_S = 0.15
_COLUMNS, _DOPPLER_BINS, _ROWS, _DETECTIONS = 256, 64, 150, 1000
_LEVEL_SAMPLES = 1 << 16


def _rounded(values: NDArray[Any], digits: int = 1) -> list[Any]:
    return list(np.nan_to_num(values.astype(float), posinf=0, neginf=0).round(digits).tolist())


class Feed:
    def __init__(self, title: str) -> None:
        self._title, self._id = title, secrets.token_hex(4)
        self.state = "preparing"
        self._setup: Setup | None = None
        self._run: Run | None = None
        self._burst: Burst | None = None
        self._scan: CpiResult | None = None
        self._flags: Counter[Flag] = Counter()
        self._received = 0
        self._rows: deque[tuple[int, NDArray[Any]]] = deque(maxlen=_ROWS)
        self._detections: deque[Detection] = deque(maxlen=_DETECTIONS)
        self._frame, self._framing = (-math.inf, b""), threading.Lock()
        self.last_request = -math.inf

    def start(self, setup: Setup, run: Run | None) -> None:
        self._setup, self._run, self.state = setup, run, "running"

    def received(self, burst: Burst) -> None:
        self._burst, self._received = burst, self._received + 1
        self._flags.update(burst.flags)

    def scanned(self, burst: Burst, scan: CpiResult) -> None:
        self._scan = scan
        self._detections.extend(scan.detections)
        if ready := scan.conditioned:
            contrast = ready.interference.power / ready.interference.floor * ready.usable
            self._rows.append((burst.index, maps.pooled(contrast, _COLUMNS)[0]))

    def frame(self) -> bytes:
        """JSON. However many viewers ask, one frame is made in each FRAME_S."""
        with self._framing:
            self.last_request = now = time.monotonic()
            if now > self._frame[0] + FRAME_S:
                text = json.dumps(self._contents(), separators=(",", ":"), allow_nan=False)
                self._frame = now, text.encode()
            return self._frame[1]

    def _contents(self) -> dict[str, Any]:
        run, flags = self._run, dict(self._flags)
        contents: dict[str, Any] = {
            "run": self._id,
            "title": self._title,
            "state": self.state,
            "detector": self._detector(),
            "counts": {
                "CPIs": max(self._received, run.summary.cpis + run.skipped if run else 0),
                "scanned": run.summary.cpis if run else 0,
                "detections": len(run.summary.detections) if run else 0,
            },
            "losses": {
                "skipped by detection": run.skipped if run else 0,
                **{str(flag.name).lower().replace("_", " "): flags.get(flag, 0) for flag in Flag},
            },
        }
        if self._setup and self._burst:
            contents["levels"] = _levels(self._burst, self._setup)
        if self._setup and self._scan:
            contents |= self._pictures(self._scan, self._setup)
        return contents

    def _detector(self) -> str | None:
        if not (run := self._run):
            return "recording only, so there are no maps" if self._setup else None
        if run.halted:
            return "DETECTION HAS FAILED; the terminal says why"
        return f"{run.chain.name} at Pfa {run.summary.processing.pfa:g}"

    def _pictures(self, scan: CpiResult, setup: Setup) -> dict[str, Any]:
        sampling, rows = setup.sampling, list(self._rows)
        data = scan.conditioned.whitened() if scan.conditioned else np.nan_to_num(scan.cube.data)
        n_bins = min(max(sampling.pulses, _DOPPLER_BINS // (1 + (data.size > 1 << 18))), 256)
        power, cells = maps.pooled(maps.range_doppler(data, sampling, n_bins), _COLUMNS)
        ranges, doppler = maps.range_axis(sampling, cells), maps.doppler_axis(setup, n_bins)
        detections = [
            asdict(each) | {"at": float(maps.range_axis(sampling, np.array(each.cell)).values)}
            for each in list(self._detections)
            if not rows or each.cpi >= rows[0][0]
        ]
        return {
            "cpi": scan.cube.cpi,
            "range": {"label": ranges.label, "values": _rounded(ranges.values, 4)},
            "doppler": {"label": doppler.label, "values": _rounded(doppler.values, 5)},
            "range_doppler": _rounded(maps.decibels(power)),
            "waterfall": {
                "cpis": [cpi for cpi, _ in rows],
                "rows": [_rounded(maps.decibels(row, 1.0)) for _, row in rows],
            },
            "detections": detections,
        }


def _levels(burst: Burst, setup: Setup) -> dict[str, Any]:
    """Against the source's full scale, or else against 1."""
    full_scale, samples = setup.full_scale or 1.0, burst.samples.reshape(len(burst.samples), -1)
    peak = np.maximum(samples.max(axis=1).astype(float), -samples.min(axis=1).astype(float))
    some = samples[:, :: -(-samples.shape[1] // _LEVEL_SAMPLES) | 1].astype(float)
    rms = np.sqrt(np.mean(some**2, axis=1))
    flagged = Flag.CLIPPED in burst.flags
    return {
        "unit": "dB" if full_scale == 1 else "dBFS",
        "peak": _rounded(20 * np.log10(np.maximum(peak / full_scale, 1e-9))),
        "rms": _rounded(20 * np.log10(np.maximum(rms / full_scale, 1e-9))),
        "clipped": (flagged & (peak >= 0.999 * peak.max())).tolist(),
    }
