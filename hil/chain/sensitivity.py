"""How far over the noise the level that a CPI was tested against stood, and why.

That level differs from one range, Doppler and angle to another. The loss is what nine in ten of
them stay under, so it is about how much brighter a target anywhere must be for a Pd of 0.9.
"""

import math
import statistics
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hil.dsp.beams import Beams
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.interference_map import whitened_scale
from hil.dsp.matched_filter import Data
from hil.dsp.medians import median
from hil.dsp.mixing import whitened_power
from hil.dsp.repair import Repairs

CAUSES = {
    "clutter": "moving clutter, at its own Dopplers",
    "echoes": "bright echoes, at their own ranges and Dopplers",
    "floor": "a noise floor that changes with range",
    "bursts": "samples lost to bursts of interference",
    "jammer": "steady interference from some directions",
    "jitter": "phase noise or jitter, which spreads the static returns and could not be corrected",
    "rise": "a noise level that has risen during the run, as steady interference would make it",
}

_SHARE = 0.9
_WORTH_A_WARNING_DB = 3.0
_NEGLIGIBLE_DB = 0.5  # the estimates' own errors stay under this
_WANDER_DB = 2.0  # a short window's noise level can rise this far over its lowest by chance
_OFTEN = 0.1  # of the CPIs
_ENOUGH = 512  # cells; an even sample of this many fixes a centile
_FEWEST_FOR_JITTER = 24  # cells, so that each quarter has a median
_STEADIEST = 4.0  # a static return is at least this much stronger than the jitter that it spreads
_DEVIATIONS = 5
_SNAPSHOTS_A_CHANNEL = 64  # with fewer, chance alone spreads the eigenvalues by over 2 dB
_SETTLING_CPIS = 5  # their median is the noise level, so that one odd CPI does not set the lowest


@dataclass(frozen=True)
class Sensitivity:
    """Attributes:
    loss_db: How far the level that was tested against stood over the noise, in nine tenths of the
        ranges and Dopplers at the most. For a run, it is the mean over the CPIs.
    causes: What each cause that mattered would have cost by itself, in dB. The keys are clutter,
        echoes, floor, bursts, jammer, jitter and rise.
    excised: The share of the samples that bursts of interference covered.
    corrected_deg: The rms phase jitter that was taken out of the pulses.
    """

    loss_db: float = 0.0
    causes: Mapping[str, float] = field(default_factory=dict)
    excised: float = 0.0
    corrected_deg: float = 0.0

    def __str__(self) -> str:
        parts = [f"tested against a level within {self.loss_db:.1f} dB of the noise"]
        parts += [f"raised by {self.in_words}"] * bool(self.causes)
        parts += [f"{self.corrected_deg:g} degrees of jitter corrected"] * bool(self.corrected_deg)
        return ", ".join(parts)

    @property
    def in_words(self) -> str:
        """The causes, the worst first."""
        worst = sorted(self.causes.items(), key=lambda each: -each[1])
        return "; ".join(f"{CAUSES[name]} ({db:.1f} dB)" for name, db in worst)


class SensitivityMeter:
    """Give it a source's cubes in order."""

    def __init__(self, beams: Beams) -> None:
        self._beams = beams
        self._levels_db: deque[float] = deque(maxlen=_SETTLING_CPIS)
        self._lowest_db = math.inf

    def __call__(self, cube: ConditionedCube, static: Data, repairs: Repairs) -> Sensitivity:
        """`static` is each working channel's slow-time mean in each cell."""
        (cells,) = np.nonzero(cube.usable)
        cells = cells[:: len(cells) // _ENOUGH + 1]
        floor = cube.floor[cells]
        floor = (floor / np.sort(floor)[round((1 - _SHARE) * (len(floor) - 1))]).astype(np.float32)
        causes = {"floor": _centile_db(floor)}
        loss_db = causes["floor"]
        if cube.map and cube.map.clutter is not None and cube.map.level is not None:
            clutter = cube.map.clutter.take(cells, axis=1)
            level = cube.map.level.take(cells, axis=1)
            causes |= {"clutter": _centile_db(clutter), "echoes": _centile_db(level / clutter)}
            loss_db = _centile_db(level * floor)
        everywhere = {
            "bursts": -_db(repairs.kept),
            "jammer": self._jamming_db(cube),
            "jitter": _jitter_db(cube, static, cells),
        }
        risen_db = (
            self._risen_db(cube, cells, repairs) - everywhere["jammer"] - everywhere["jitter"]
        )
        everywhere["rise"] = risen_db * (risen_db > _WANDER_DB)
        loss_db += sum(everywhere.values())
        return Sensitivity(loss_db, causes | everywhere, repairs.excised, repairs.jitter_deg)

    def _jamming_db(self, cube: ConditionedCube) -> float:
        """What an adaptive beam loses against noise at the level of the quieter directions."""
        n_channels = len(cube.channels)
        if not 1 < n_channels <= cube.degrees_of_freedom * cube.usable.sum() / _SNAPSHOTS_A_CHANNEL:
            return 0.0
        # Channels of unequal gain are no interference, so each is brought to the same power first.
        gains = np.linalg.norm(np.linalg.inv(cube.interference.whitener), axis=1)
        whitener = cube.interference.whitener * gains
        noise = np.linalg.svd(whitener, compute_uv=False)[(n_channels - 1) // 2] ** -2
        vectors = self._beams.of_channels(cube.channels).steering_matrix.vectors
        kept = np.sum(np.abs(whitener @ vectors) ** 2, axis=0) / np.sum(
            np.abs(vectors) ** 2, axis=0
        )
        return _centile_db(1 / (noise * kept))

    def _risen_db(self, cube: ConditionedCube, cells: NDArray[np.int64], repairs: Repairs) -> float:
        """Over the quietest stretch of the run so far."""
        level = whitened_scale(cube.interference.whitener) * median(cube.floor[cells])
        self._levels_db.append(now_db := _db(level / repairs.kept))
        if len(self._levels_db) == _SETTLING_CPIS:
            self._lowest_db = min(self._lowest_db, statistics.median(self._levels_db))
        return max(now_db - self._lowest_db, 0.0)


def _jitter_db(cube: ConditionedCube, static: Data, cells: NDArray[np.int64]) -> float:
    """Jitter adds to each cell in proportion to its static return, and noise does not.

    So a line through the cells with the weakest returns and those with the strongest gives the
    noise that a cell with none would have.
    """
    if cube.map:  # an unsteady return that stands out is counted among the bright echoes
        cells = cells[~cube.map.occupied[cells]]
    if len(cells) < _FEWEST_FOR_JITTER:
        return 0.0
    flat = static.take(cells, axis=1) * cube.floor[cells] ** -0.5
    returns = whitened_power(flat[:, None], cube.interference.whitener)
    order = np.argsort(returns)
    quarters = order[: -(-len(order) // 4)], order[len(order) - len(order) // 4 :]
    power = cube.interference.power[cells]
    (weak, low), (strong, high) = (
        (median(returns[each]), median(power[each])) for each in quarters
    )
    error = 2 / math.sqrt(len(quarters[0]) * len(cube.channels) * max(cube.degrees_of_freedom, 1))
    if high < low * (1 + _DEVIATIONS * error) or strong - weak < _STEADIEST * (high - low):
        return 0.0
    noise = max(low - weak * (high - low) / (strong - weak), error * low)
    return max(_db(median(power) / noise), 0.0)


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-300))


def _centile_db(ratios: NDArray[np.floating]) -> float:
    """Those of 1 and under are left out first, since NumPy is slow to partition equal values."""
    raised = ratios[ratios > 1]
    rank = int(_SHARE * (ratios.size - 1)) - (ratios.size - len(raised))
    return _db(float(np.sort(raised)[rank])) if rank >= 0 else 0.0


class SensitivityTotals:
    """Over the tested CPIs of a run."""

    def __init__(self) -> None:
        self._all = _Sums()
        self._poor = _Sums()  # the CPIs whose loss is worth a warning
        self._with_bursts = 0
        self._excused = 0

    def add(self, one: Sensitivity, *, spoilt: bool) -> None:
        """A `spoilt` CPI's flag explains its loss, and what it does to the next few CPIs' model."""
        self._all.add(one)
        self._excused = _SETTLING_CPIS + 1 if spoilt else max(self._excused - 1, 0)
        self._with_bursts += one.excised > 0 and not spoilt
        if one.loss_db > _WORTH_A_WARNING_DB and not self._excused:
            self._poor.add(one)

    @property
    def mean(self) -> Sensitivity:
        return self._all.mean()

    def warnings(self) -> list[str]:
        cpis = self._all.count
        found = []
        if self._with_bursts:
            percent = 100 * self._all.excised / cpis
            found.append(
                f"in {self._with_bursts} of {cpis} CPIs, bursts of interference, as from Wi-Fi or "
                f"another radar, were taken out. They covered {percent:.2g}% of all the samples"
            )
        if self._poor.count > _OFTEN * cpis:
            poor = self._poor.mean()
            found.append(
                f"in {self._poor.count} of {cpis} CPIs, sensitivity was reduced: the level tested "
                f"against stood up to {poor.loss_db:.1f} dB over the noise, because of "
                f"{poor.in_words}"
            )
        return found


class _Sums:
    def __init__(self) -> None:
        self.count = 0
        self.excised = 0.0
        self._loss_db = 0.0
        self._causes: Counter[str] = Counter()
        self._squared_deg = 0.0

    def add(self, one: Sensitivity) -> None:
        self.count += 1
        self.excised += one.excised
        self._loss_db += one.loss_db
        self._causes.update(one.causes)
        self._squared_deg += one.corrected_deg**2

    def mean(self) -> Sensitivity:
        n = max(self.count, 1)
        causes = {k: round(db / n, 1) for k, db in self._causes.items() if db / n > _NEGLIGIBLE_DB}
        corrected_deg = round(math.sqrt(self._squared_deg / n), 2)
        return Sensitivity(
            round(self._loss_db / n, 1), causes, round(self.excised / n, 5), corrected_deg
        )
