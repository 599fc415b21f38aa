"""What the live page shows. The run only leaves things here; a viewer's request does the work."""

import json
import math
import secrets
import threading
import time
from collections import Counter, deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.burst import Burst, Flag, Setup
from hil.chain.results import CpiResult, Detection
from hil.chain.track_stage import TrackStage
from hil.dsp import maps
from hil.jobs import micro_doppler
from hil.runtime.run import Run
from hil.tracking.tracker import Recent, Tracker

FRAME_S = 0.15
_COLUMNS = 256
_DOPPLER_BINS = 64
_ROWS = 150
_DETECTIONS = 1000
_LEVEL_SAMPLES = 1 << 16


def _rounded(values: NDArray[Any], digits: int = 1) -> list[Any]:
    return list(np.nan_to_num(values.astype(float), posinf=0, neginf=0).round(digits).tolist())


class _Row(NamedTuple):
    """What the page keeps of one CPI."""

    cpi: int
    time_s: float | None
    contrast: NDArray[Any]  # along range
    spectrum: maps.Map  # along Doppler, at the strongest track or else the strongest cell
    track: int | None


class Feed:
    def __init__(self, title: str) -> None:
        self._title = title
        self._id = secrets.token_hex(4)
        self.state = "preparing"
        self._setup: Setup | None = None
        self._run: Run | None = None
        self._tracker_stage: TrackStage | None = None
        self._burst: Burst | None = None
        self._latest: CpiResult | None = None
        self._flags: Counter[Flag] = Counter()
        self._received = 0
        self._rows: deque[_Row] = deque(maxlen=_ROWS)
        self._detections: deque[Detection] = deque(maxlen=_DETECTIONS)
        self._frame = (-math.inf, b"")
        self._framing = threading.Lock()
        self.last_request = -math.inf

    def start(self, setup: Setup, run: Run | None) -> None:
        """If the run does not track, the page follows its detections for itself."""
        self._tracker_stage = (run.tracker_stage or TrackStage(run.chain)) if run else None
        self._setup = setup
        self._run = run
        self.state = "running"

    def received(self, burst: Burst) -> None:
        self._burst = burst
        self._received = self._received + 1
        self._flags.update(burst.flags)

    def tested(self, burst: Burst, result: CpiResult) -> None:
        assert self._run
        assert self._tracker_stage
        time_s = self._run.chain.mid_time_s(result.cube)
        if not self._run.tracker_stage:
            self._tracker_stage.add(result, time_s)
        self._detections.extend(each for each in result.detections if not each.fixed)
        if ready := result.conditioned:
            contrast = ready.interference.power / ready.interference.floor * ready.usable
            tracker = self._tracker_stage.tracking.tracker
            track, cell = tracker.strongest() or (None, float(contrast.argmax()))
            spectrum = micro_doppler.spectrum(ready, tracker.space, cell)
            self._rows.append(
                _Row(burst.index, time_s, maps.pooled(contrast, _COLUMNS)[0], spectrum, track)
            )
        self._latest = result

    def frame(self) -> bytes:
        """JSON. However many viewers ask, one frame is made in each FRAME_S."""
        with self._framing:
            self.last_request = now = time.monotonic()
            if now > self._frame[0] + FRAME_S:
                text = json.dumps(self._contents(), separators=(",", ":"), allow_nan=False)
                self._frame = now, text.encode()
            return self._frame[1]

    def _contents(self) -> dict[str, Any]:
        run = self._run
        flags = dict(self._flags)
        n_fixed = sum(dict(run.summary.fixed_cells).values()) if run else 0
        contents: dict[str, Any] = {
            "run": self._id,
            "title": self._title,
            "state": self.state,
            "detector": self._detector(),
            "counts": {
                "CPIs": max(self._received, run.summary.cpis + run.skipped if run else 0),
                "scanned": run.summary.cpis if run else 0,
                "detections": len(run.summary.detections) - n_fixed if run else 0,
                "tracks": self._tracker_stage.tracking.tracker.count if self._tracker_stage else 0,
                "fixed": n_fixed,
            },
            "losses": {
                "skipped by detection": run.skipped if run else 0,
                **{str(flag.name).lower().replace("_", " "): flags.get(flag, 0) for flag in Flag},
            },
        }
        if self._setup and self._burst:
            contents["levels"] = _levels(self._burst, self._setup)
        if self._setup and self._latest and self._tracker_stage:
            contents |= self._pictures(
                self._latest, self._setup, self._tracker_stage.tracking.tracker
            )
        return contents

    def _detector(self) -> str | None:
        if not (run := self._run):
            return "recording only, so there are no maps" if self._setup else None
        if run.halted:
            return "DETECTION HAS FAILED; the terminal says why"
        return f"{run.chain.name} at Pfa {run.summary.processing.pfa:g}"

    def _pictures(self, result: CpiResult, setup: Setup, tracker: Tracker) -> dict[str, Any]:
        setup = micro_doppler.signed(setup, tracker.space)
        rows = list(self._rows)
        sampling = setup.sampling
        first = rows[0].cpi if rows else 0
        data = (
            result.conditioned.whitened() if result.conditioned else np.nan_to_num(result.cube.data)
        )
        n_bins = min(max(sampling.pulses, _DOPPLER_BINS // (1 + (data.size > 1 << 18))), 256)
        power, cells = maps.pooled(maps.range_doppler(data, sampling, n_bins), _COLUMNS)
        detections = [_marked(each, setup) for each in list(self._detections) if each.cpi >= first]
        tracks = sorted(tracker.since(first), key=lambda each: (not each.live, -each.id))
        return {
            "cpi": result.cube.cpi,
            "range": _axis(maps.range_axis(sampling, cells)),
            "doppler": _axis(maps.doppler_axis(setup, n_bins)),
            "range_doppler": _rounded(maps.decibels(power)),
            "waterfall": {
                "cpis": [row.cpi for row in rows],
                "rows": [_rounded(maps.decibels(row.contrast, 1.0)) for row in rows],
            },
            "doppler_time": _doppler_time(rows, setup),
            "detections": detections,
            "tracks": [_track(each, setup) for each in tracks],
            "scaled": bool(tracker.space.unit_mps),
            "fixed": [_marked(each, setup) for each in result.detections if each.fixed],
        }


def _axis(axis: maps.Axis) -> dict[str, Any]:
    return {"label": axis.label, "values": _rounded(axis.values, 5)}


def _marked(detection: Detection, setup: Setup) -> dict[str, Any]:
    """With its place on the range and Doppler axes."""
    at = maps.range_axis(setup.sampling, np.array(detection.mid_cell or detection.cell)).values
    doppler = detection.doppler
    height = None if doppler is None else float(micro_doppler.on_axis(setup, np.array(doppler)))
    return vars(detection) | {"at": float(at), "height": height}


def _track(track: Recent, setup: Setup) -> dict[str, Any]:
    cells = np.array([each.cell for each in track.points])
    last = track.points[-1]
    return {
        "id": track.id,
        "state": ("coasting" if last.coasted else "seen") if track.live else "ended",
        "cpis": [each.cpi for each in track.points],
        "ranges": _rounded(maps.range_axis(setup.sampling, cells).values, 4),
        "last": vars(last),
    }


def _doppler_time(rows: list[_Row], setup: Setup) -> dict[str, Any]:
    timed = all(row.time_s is not None for row in rows)
    times = np.array([row.time_s if timed else row.cpi for row in rows])
    spectra = np.reshape([row.spectrum for row in rows], (-1, micro_doppler.BINS))
    return {
        "tracks": list(dict.fromkeys(row.track for row in rows if row.track is not None)),
        "time": _axis(maps.Axis("time (s)" if timed else "CPI", times)),
        "doppler": _axis(maps.doppler_axis(setup, micro_doppler.BINS)),
        "rows": _rounded(maps.decibels(spectra.T)),
    }


def _levels(burst: Burst, setup: Setup) -> dict[str, Any]:
    """Against the source's full scale, or else against 1."""
    full_scale = setup.full_scale or 1.0
    samples = burst.samples.reshape(len(burst.samples), -1)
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
