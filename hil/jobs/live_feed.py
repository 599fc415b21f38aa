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
from hil.jobs import axis_limits, live_pictures, micro_doppler
from hil.jobs.live_pictures import rounded, steadied
from hil.jobs.live_signatures import Signatures
from hil.jobs.trails import Trail, Trails, omissions, usual_kinds
from hil.runtime.run import Run

FRAME_S = 0.15
_ROWS = 150
_DETECTIONS = 1000
_LEVEL_SAMPLES = 1 << 16


class _Row(NamedTuple):
    """One CPI of the waterfall."""

    cpi: int
    contrast: NDArray[Any]  # along range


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
        self._signatures: Signatures | None = None
        self._frames: dict[int | None, tuple[float, bytes]] = {}  # when each was made, by track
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
        tracker = self._tracker_stage.tracking.tracker
        # The tracker changes if the Doppler's sign is overruled, and its ids change with it.
        if not self._signatures or self._signatures.tracker is not tracker:
            self._signatures = Signatures(tracker, _ROWS)
        if ready := result.conditioned:
            contrast = ready.interference.power / ready.interference.floor * ready.usable
            self._rows.append(_Row(burst.index, maps.pooled(contrast, live_pictures.COLUMNS)[0]))
            strongest = micro_doppler.Place(burst.index, time_s, float(contrast.argmax()))
            self._signatures.add(ready, strongest)
        self._latest = result

    def frame(self, track: int | None = None) -> bytes:
        """JSON, with the micro-Doppler of this track if it has one, or else of the usual track.

        However many viewers ask for the same, one frame is made in each FRAME_S.
        """
        with self._framing:
            self.last_request = now = time.monotonic()
            if not (self._signatures and track in self._signatures.tracks):
                track = None
            self._frames = {key: x for key, x in self._frames.items() if now <= x[0] + FRAME_S}
            if track not in self._frames:
                text = json.dumps(self._contents(track), separators=(",", ":"), allow_nan=False)
                self._frames[track] = now, text.encode()
            return self._frames[track][1]

    def _contents(self, track: int | None) -> dict[str, Any]:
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
        if self._latest and self._signatures:
            contents |= self._pictures(self._latest, self._signatures, track)
        return contents

    def _detector(self) -> str | None:
        if not (run := self._run):
            return "recording only, so there are no maps" if self._setup else None
        if run.halted:
            return "DETECTION HAS FAILED; the terminal says why"
        return f"{run.chain.name} at Pfa {run.summary.processing.pfa:g}"

    def _pictures(
        self, result: CpiResult, signatures: Signatures, track: int | None
    ) -> dict[str, Any]:
        space = micro_doppler.signed(signatures.tracker.space)
        sampling = space.sampling
        rows = list(self._rows)
        first = rows[0].cpi if rows else 0
        recent = sorted(signatures.tracker.since(first), key=lambda x: (not x.live, -x.id))
        kinds = [each.kind for each in recent]
        wanted = usual_kinds(kinds)
        shown = Trails([Trail.of(x.id, x.kind, x.points) for x in recent if x.kind in wanted])
        track = track or signatures.follow(shown, {each.id for each in recent if each.live})
        signature = signatures.of(track)
        doppler = axis_limits.fit_doppler(shown, sampling, *([signature] if track else []))
        doppler = steadied(doppler, axis_limits.whole_doppler(sampling))
        ranges = steadied(axis_limits.fit_range(shown, space), axis_limits.tested_ranges(space))
        detections = [each for each in list(self._detections) if each.cpi >= first]
        return {
            "cpi": result.cube.cpi,
            **live_pictures.range_doppler(result, space, doppler),
            "waterfall": {
                "cpis": [row.cpi for row in rows],
                "rows": [rounded(maps.decibels(row.contrast, 1.0)) for row in rows],
            },
            "doppler_time": live_pictures.doppler_time(signature, track, doppler),
            "detections": [live_pictures.marked(each, sampling) for each in detections],
            "tracks": live_pictures.tracks(recent, shown, sampling),
            "scaled": bool(space.unit_mps),
            "fixed": [live_pictures.marked(x, sampling) for x in result.detections if x.fixed],
            **live_pictures.range_angle(result, space),
            "limits": {
                "range": ranges,
                "doppler": doppler,
                **live_pictures.plan_limits(shown, space),
            },
            "rate": shown.velocity._asdict(),
            "left_out": omissions(kinds, [each.kind for each in shown]),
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
        "peak": rounded(20 * np.log10(np.maximum(peak / full_scale, 1e-9))),
        "rms": rounded(20 * np.log10(np.maximum(rms / full_scale, 1e-9))),
        "clipped": (flagged & (peak >= 0.999 * peak.max())).tolist(),
    }
