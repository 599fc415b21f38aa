"""Our tracker beside Stone Soup's nearest-neighbour Kalman tracker, on the same detections.

Stone Soup's settings are tuned first, on scenes with other seeds. It is given every help that ours
has: velocity and angle, each track's past before it was confirmed, no coasting at a track's end,
and smoothing. Stone Soup's own GOSPA metric then scores both.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.metricgenerator.ospametric import GOSPAMetric
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition import linear
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.smoother.kalman import KalmanSmoother
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track
from stonesoup.types.update import Update
from stonesoup.updater.kalman import KalmanUpdater

from benchmarks.scenes import synthetic_detections as synthetic
from benchmarks.scenes.drawn import FOUR
from benchmarks.scenes.synthetic_detections import Scan, Sensor
from hil.tracking.session import rehearse

SENSOR = Sensor(pd=0.85, false_rate=5.0)
CPIS = 150
CUT_OFF = 1.0  # GOSPA's c, in metres and metres a second; its p is 2
_EPOCH = datetime(2000, 1, 1)

Estimates = Iterable[tuple[float, float, float]]  # time, range and velocity


class Settings(NamedTuple):
    accelerating: bool = True  # a constant-acceleration model, or else constant velocity
    noise: float = 30.0
    gate: float = 4.0
    points_to_start: int = 3
    misses_to_end: int = 4
    misses_to_drop: int = 2  # for a track that is not yet confirmed


CHOICES: dict[str, Sequence[Any]] = {
    "noise": (3.0, 10.0, 30.0, 100.0),
    "accelerating": (True, False),
    "gate": (3.0, 4.0, 5.0, 7.0),
    "points_to_start": (2, 3, 4),
    "misses_to_end": (3, 4, 6),
    "misses_to_drop": (1, 2, 3),
}


def ours(scans: Sequence[Scan]) -> tuple[float, Estimates]:
    """The CPU seconds that tracking took, and what it found."""
    began = time.process_time()
    points = [point for track in synthetic.tracks_of(scans) for point in track.points]
    rows = [(p.time_s or 0, p.range_m or 0, p.velocity_mps or 0) for p in points]
    return time.process_time() - began, rows


def theirs(scans: Sequence[Scan], settings: Settings) -> tuple[float, Estimates]:
    """The same. Making its detections and smoothing are left out of its time."""
    along = linear.ConstantAcceleration if settings.accelerating else linear.ConstantVelocity
    motion = linear.CombinedLinearGaussianTransitionModel(
        [along(settings.noise), linear.RandomWalk(1.0)]
    )
    size = motion.ndim_state
    errors = synthetic.RANGE_ERROR_M, synthetic.VELOCITY_ERROR_MPS, synthetic.ANGLE_ERROR_DEG
    sensor = LinearGaussian(size, (0, 1, size - 1), np.diag(np.square(errors)))
    updater = KalmanUpdater(sensor)
    associator = GNNWith2DAssignment(
        DistanceHypothesiser(KalmanPredictor(motion), updater, Mahalanobis(), settings.gate)
    )
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState(np.zeros(size), 16 * np.eye(size)),
        deleter=UpdateTimeStepsDeleter(settings.misses_to_drop),
        data_associator=associator,
        updater=updater,
        measurement_model=sensor,
        min_points=settings.points_to_start,
    )
    frames = []
    for _, time_s, found in scans:
        when = _EPOCH + timedelta(seconds=time_s)
        rows = [(d.mid_cell * synthetic.CELL_M, d.velocity_mps, d.angle_deg) for d in found]
        frames.append((when, {Detection(row, when, measurement_model=sensor) for row in rows}))
    deleter = UpdateTimeStepsDeleter(settings.misses_to_end)
    tracks = set()
    began = time.process_time()
    for _, live in MultiTargetTracker(initiator, deleter, frames, associator, updater):
        tracks |= live
    took_s = time.process_time() - began
    states = []
    for track in tracks:
        last = max(i for i, state in enumerate(track) if isinstance(state, Update))
        states += KalmanSmoother(motion).smooth(Track(track.states[: last + 1]))
    return took_s, [
        ((each.timestamp - _EPOCH).total_seconds(), *each.state_vector[:2, 0]) for each in states
    ]


def gospa(estimates: Estimates) -> float:
    """The mean over the CPIs."""
    by_cpi = defaultdict(list)
    metric = GOSPAMetric(p=2, c=CUT_OFF)
    total = 0.0
    for time_s, *state in estimates:
        by_cpi[round(time_s / synthetic.CPI_S)].append(State(state, _EPOCH))
    for cpi in range(CPIS):
        now = [target.after(cpi * synthetic.CPI_S) for target in FOUR]
        truth = [State([each.range_m, each.velocity_mps], _EPOCH) for each in now]
        total += metric.compute_gospa_metric(by_cpi[cpi], truth)[0].value["distance"]
    return total / CPIS


def tuned(score: Callable[[Settings], float]) -> Settings:
    """The best value of each setting in turn."""
    known: dict[Settings, float] = {}
    best = Settings()
    for key, values in CHOICES.items():
        for settings in (best._replace(**{key: value}) for value in values):
            if settings not in known:
                known[settings] = score(settings)
        best = min(known, key=known.__getitem__)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=5, help="how many to score")
    parser.add_argument("--tuning-scenes", type=int, default=2, help="0 keeps the first guess")
    options = parser.parse_args()
    practice = [list(SENSOR.scans(FOUR, CPIS, 1000 + i)) for i in range(options.tuning_scenes)]
    settings = tuned(lambda each: sum(gospa(theirs(scans, each)[1]) for scans in practice))
    settings = settings if practice else Settings()
    print(f"Stone Soup: {settings}")

    rehearse()  # loading the kernels is no part of tracking, and tuning has warmed Stone Soup up
    rows = []
    for seed in range(options.scenes):
        scans = list(SENSOR.scans(FOUR, CPIS, seed))
        runs = ours(scans), theirs(scans, settings)
        rows.append([(1e3 * took_s / CPIS, gospa(found)) for took_s, found in runs])
    (our_ms, our_gospa), (their_ms, their_gospa) = np.mean(rows, axis=0)
    print(f"hil:        GOSPA {our_gospa:.3f}, {our_ms:.2f} ms a CPI")
    print(f"Stone Soup: GOSPA {their_gospa:.3f}, {their_ms:.2f} ms a CPI")
    print(f"GOSPA ratio {our_gospa / their_gospa:.2f}")
    print(f"{their_ms / our_ms:.1f} times as fast")
