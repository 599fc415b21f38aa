"""Detections of known targets, drawn directly, for testing a tracker without a detector."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.config.scene import Target
from hil.config.tracking import TrackRules
from hil.tracking.results import Tracks
from hil.tracking.session import Tracking
from hil.tracking.space import Space

CELL_M = 0.3
PRT_S = 1e-3
PULSES = 64
CELLS = 256
CPI_S = PULSES * PRT_S
SAMPLING = Sampling(
    domain="fmcw",
    channels=4,
    pulses=PULSES,
    samples=CELLS,
    positions_wavelengths=tuple((i / 2, 0) for i in range(4)),
    cell_m=CELL_M,
    carrier_hz=10e9,
    prt_s=PRT_S,
)
SPACE = Space.of(SAMPLING, Processing(), range(CELLS))
ALIAS_MPS = 1 / SPACE.doppler_per_mps
RANGE_ERROR_M = 0.08
VELOCITY_ERROR_MPS = 0.06
ANGLE_ERROR_DEG = 3.0
FASTEST_MPS = 30.0  # of a false detection


class Drawn(NamedTuple):
    mid_cell: float
    doppler: float | None
    angle_deg: float
    velocity_mps: float | None
    velocity_ambiguous: bool
    margin: float
    sinr_db: float | None = None
    fixed: bool = False


Scan = tuple[int, float, list[Drawn]]  # the CPI, its middle's time, and its detections


@dataclass(frozen=True)
class Sensor:
    """A radar and its detector.

    Attributes:
        false_rate: False detections a CPI.
        margin: The mean of a target's, in nats. That of a false detection is 1.
        revisit: CPI lengths from one CPI to the next.
        aliased: Whether velocities are given only within the unambiguous interval.
        coherent: Whether a target's echo has a Doppler.
        sign: -1 if the Doppler has the opposite sign to the one that is assumed.
    """

    pd: float = 0.9
    false_rate: float = 2.0
    margin: float = 6.0
    revisit: float = 1.0
    aliased: bool = False
    coherent: bool = True
    sign: int = 1

    def _drawn(self, range_m: float, velocity: float, angle_deg: float, margin: float) -> Drawn:
        if np.isnan(velocity):
            return Drawn(range_m / CELL_M, None, angle_deg, None, True, margin)
        doppler = self.sign * (velocity / ALIAS_MPS - round(velocity / ALIAS_MPS))
        velocity = doppler * ALIAS_MPS if self.aliased else velocity
        return Drawn(range_m / CELL_M, doppler, angle_deg, velocity, self.aliased, margin)

    def scans(self, targets: Sequence[Target], cpis: int, seed: int) -> Iterator[Scan]:
        rng = np.random.default_rng(seed)
        widest = np.sin(np.radians(SPACE.sector_deg[1]))
        for cpi in range(cpis):
            time_s = cpi * self.revisit * CPI_S
            found = []
            for now in (target.after(time_s) for target in targets):
                if rng.random() < self.pd and 0 < now.range_m < CELLS * CELL_M:
                    range_m, velocity, angle_deg = rng.normal(
                        (now.range_m, now.velocity_mps if self.coherent else np.nan, now.angle_deg),
                        (RANGE_ERROR_M, VELOCITY_ERROR_MPS, ANGLE_ERROR_DEG),
                    )
                    found.append((range_m, velocity, angle_deg, rng.exponential(self.margin)))
            for _ in range(rng.poisson(self.false_rate)):
                range_m, velocity, sine = rng.uniform(
                    (0, -FASTEST_MPS, -widest), (CELLS * CELL_M, FASTEST_MPS, widest)
                )
                found.append((range_m, velocity, np.degrees(np.arcsin(sine)), rng.exponential()))
            yield cpi, time_s, [self._drawn(*map(float, each)) for each in sorted(found)]


def tracks_of(scans: Iterable[Scan], space: Space = SPACE, **rules: float) -> Tracks:
    tracking = Tracking(space, TrackRules.parse(rules, "the rules"), 0, in_nats=True)
    for scan in scans:
        tracking.add(*scan)
    return tracking.finish("synthetic", 0)
