"""Returns that stay in one place: leakage, bushes, fans, tones and people who sit.

Each place learns the range, Doppler and angle of its plots, and how widely they spread. A plot that
no place could have given starts a new one. This is the mixture model that video uses for its
background (Stauffer and Grimson, CVPR 1999).

A place is fixed once it has persisted, and its ranges rule out any mover that its Doppler allows:

- A Doppler that straddles zero, to and fro, is no mover's.
- No Doppler, or one too coarse to show a walker, allows any mover down to a person who shuffles.
- So does a steady Doppler that would have carried it well away by now, and so is false.
- Any other steady Doppler is that of a mover.

Range is in cells, time in CPI lengths, Doppler in fractions of the PRF, and angle in beamwidths.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Self

import numpy as np

from hil.config.sampling import Sampling
from hil.dsp.doppler import folded
from hil.extraction.plots import Plot

# A sighting earns a place 1, and a miss costs it this much. So it lasts while it is seen in over a
# sixth of the CPIs, and is forgotten 50 CPIs after it was last seen, at the latest.
_MISS = 0.2
_MOST_CREDIT = 10.0
_MEMORY = 24  # sightings, over which a place's Doppler and angle are averaged
_DEVIATIONS = 3.0  # the half width of a gate or of a confidence interval
_PEAK_OVER_MEAN = 10.0  # of a fluctuating echo's spectrum, or of its power from CPI to CPI

_LEAST_SIGHTINGS = 5
_PERSISTENT_NATS = 7.0  # by which a return must be likelier than movers that follow each other
_LEAST_CHANCE = 0.02  # that a mover passes through a place in one CPI
_MOST_CHANCE = 0.4
_BUNCHING = 3.0  # movers keep to paths, and so are this much denser there than on the whole
_PERSON_M = 0.15  # half of a person's depth, and so of a place's where cells are fine
_LEAST_REACH = 1.5  # cells; an echo between two cells can peak in either
_RANGE_ERROR = 0.03  # of a point's reach; no plot's range is better known

_LEAST_SPREAD_MPS = 0.15  # of a new place's Doppler, or one bin if that is more
_WIDEST_MPS = 2.0  # no bush sways faster
_WIDEST_DOPPLER = 0.125  # the same for data with no scales
_UNSIGNED_BINS = 0.25  # a Doppler this near to zero could have either sign
_MINOR = 0.3  # of a place's strongest plot; a weaker one may be a limb that swings back
_REVERSALS = 3  # a mover that hesitates as it turns has two
_BIAS = 0.55  # the most that a swaying Doppler's mean is of its RMS
_SLOW_BIAS = 0.8  # the same within a bin of zero
_SMOOTH = 1.7  # a Doppler that varies more than this times its noise follows a mover
_COARSEST_MPS = 1.5  # in a wider Doppler bin, a walker is not told from zero

_SLOWEST_MPS = 0.2  # of a person
_SLOWEST_CELLS = 0.02  # a CPI, for data with no scales
_LONE_CELL_M = 100.0  # a continuous-wave radar loses sight of a mover within a few of these
_WELL_AWAY = 3.0  # times a place's reach; a mover has left it after two
_WANDER = 2.5  # a range that varies more than this times its noise has moved
_FRESH_START = 100  # sightings, after which a place that has moved forgets it, as a mover may stop


def slowest_rate(sampling: Sampling) -> float:
    """The range rate, in cells a CPI, below which an echo is not told from one that stays put."""
    return _SLOWEST_MPS * (sampling.cells_per_mps or 0) or _SLOWEST_CELLS


@dataclass(frozen=True)
class _Scales:
    """The model's constants in one radar's units.

    Attributes:
        least_reach: Half of a place's width in range, if its return is a point.
        reach: The same for the deepest return, which is a person.
        slowest: The range rate of the slowest mover, or 0 if the radar does not measure range.
        shows_walkers: False if the Doppler bins are known to be too wide for that.
        rate_per_doppler: The least range rate that a unit Doppler implies, or 0 if not known.
        least_spread: Of a new place's Doppler.
        widest: The greatest half width of a place's Doppler gate.
        aperture: In wavelengths, which is also the beamwidths in a unit of the angle's sine.
    """

    pulses: int
    cells: int
    least_reach: float
    reach: float
    slowest: float
    shows_walkers: bool
    rate_per_doppler: float
    least_spread: float
    widest: float
    aperture: float

    @classmethod
    def of(cls, sampling: Sampling, n_cells: int, resolution: float) -> Self:
        cpi_s = sampling.pulses * (sampling.prt_s or 0)
        cells_per_mps = (sampling.cells_per_mps or 0) if n_cells > 1 else cpi_s / _LONE_CELL_M
        person = min(_PERSON_M / (sampling.cell_m or math.inf), n_cells / 10)
        doppler_per_mps = abs(sampling.doppler_per_mps or 0)
        one_bin = 1 / sampling.pulses
        return cls(
            pulses=sampling.pulses,
            cells=n_cells,
            least_reach=max(resolution, _LEAST_REACH),
            reach=max(resolution, person, _LEAST_REACH),
            slowest=slowest_rate(sampling) if n_cells > 1 else 0.0,
            shows_walkers=not 0 < _COARSEST_MPS * doppler_per_mps < one_bin,
            rate_per_doppler=cells_per_mps / doppler_per_mps if doppler_per_mps else 0.0,
            least_spread=max(_LEAST_SPREAD_MPS * doppler_per_mps, one_bin),
            widest=max(_WIDEST_MPS * doppler_per_mps or _WIDEST_DOPPLER, _DEVIATIONS * one_bin),
            aperture=float(np.linalg.norm(np.ptp(sampling.positions_wavelengths, axis=0))),
        )

    def bearing(self, plot: Plot) -> float:
        return self.aperture * math.sin(math.radians(plot.angle_deg or 0))


@dataclass
class _Spread:
    """A running mean and variance. The variance that it starts with counts as one sample."""

    mean: float
    variance: float
    count: int = 1

    def add(self, value: float) -> None:
        self.count = min(self.count + 1, _MEMORY)
        error = value - self.mean
        self.mean += error / self.count
        self.variance += (error * (value - self.mean) - self.variance) / self.count

    @property
    def gate(self) -> float:
        return _DEVIATIONS * math.sqrt(self.variance)


@dataclass
class _Trend:
    """A straight line through all of a place's ranges, by Welford's running sums."""

    least_error: float  # of one range
    time: float  # the mean
    cell: float  # the mean
    last_cell: float
    count: int = 1
    time_squares: float = 0.0
    cell_squares: float = 0.0
    products: float = 0.0
    step_squares: float = 0.0  # of the change from each range to the next

    def add(self, time: float, cell: float) -> None:
        self.count += 1
        later = time - self.time
        farther = cell - self.cell
        self.time += later / self.count
        self.cell += farther / self.count
        self.time_squares += later * (time - self.time)
        self.cell_squares += farther * (cell - self.cell)
        self.products += later * (cell - self.cell)
        self.step_squares += (cell - self.last_cell) ** 2
        self.last_cell = cell

    @property
    def _noise(self) -> float:
        """The variance of one range. Successive ranges differ by little else."""
        return self.step_squares / max(2 * self.count - 2, 1) + self.least_error**2

    @property
    def wanders(self) -> bool:
        """Von Neumann's test, which also finds a mover that has turned round."""
        return self.cell_squares > _WANDER * self._noise * self.count

    @property
    def fastest(self) -> float:
        """The greatest range rate that these ranges allow."""
        error = math.sqrt(self._noise / self.time_squares)
        return abs(self.products) / self.time_squares + _DEVIATIONS * error


@dataclass
class _Sway:
    """Whether a place's Doppler, in bins, straddles zero."""

    slowest: float  # a mover's, or 0 if that is not known
    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    last: float = 0.0
    step_squares: float = 0.0  # of the change from each Doppler to the next
    sign: int = 0  # the last one that was clear
    reversals: int = 0
    straddles_zero: bool = False

    def add(self, bins: float) -> None:
        self.step_squares += (bins - self.last) ** 2 if self.count else 0.0
        self.last = bins
        self.count += 1
        self.total += bins
        self.squares += bins**2
        if abs(bins) > _UNSIGNED_BINS:
            self.reversals += bins * self.sign < 0
            self.sign = 1 if bins > 0 else -1
        self.straddles_zero = self.count >= _LEAST_SIGHTINGS and self._is_centred()

    def _is_centred(self) -> bool:
        mean = abs(self.total) / self.count
        bias = mean / math.sqrt(self.squares / self.count + _UNSIGNED_BINS**2)
        if self.straddles_zero:  # it stays so until its mean is surely not zero
            return bias < max(_BIAS, _DEVIATIONS / math.sqrt(self.count + _DEVIATIONS**2))
        if self.reversals >= _REVERSALS and bias < _BIAS:
            return True
        # Within a bin of zero a weak return seldom shows its sign, so its speed has to serve. A
        # mover that turns is as slow on average, but its Doppler changes smoothly.
        noise = self.step_squares / (2 * self.count - 2) + _UNSIGNED_BINS**2
        is_erratic = self.squares / self.count - mean**2 < _SMOOTH * noise
        return mean < self.slowest < 1 and bias < _SLOW_BIAS and is_erratic


class _Place:
    """What the plots of one return have shown so far."""

    def __init__(self, plot: Plot, time: float, scales: _Scales) -> None:
        cell = plot.motion.cell
        toneless = plot.motion.doppler is None
        self.credit = 1.0
        self.fixed = False
        self._scales = scales
        self._cpis = 0  # since the first
        self._by_chance = 0.0  # the sightings that passing movers would have given in them
        self._time = time
        self._trend = _Trend(_RANGE_ERROR * scales.least_reach, time, cell, cell)
        self._reach = scales.reach
        self._power = plot.power
        # A bush can fill many beams, and each of its Doppler peaks then has an angle of its own.
        self._bearing = _Spread(scales.bearing(plot), 0.0 if toneless else scales.aperture**2)
        self._toneless = float(toneless)  # the share of its sightings that had no Doppler
        self._doppler: _Spread | None = None
        self._sway = _Sway(scales.slowest / (scales.rate_per_doppler or math.inf) * scales.pulses)
        self._leading_signs: set[bool] = set()  # of the Doppler of each CPI's strongest plot
        self._has_rivals = False  # whether a second plot has been nearly as strong
        self._claimed = 0.0  # the cells by which its Doppler says that it has moved
        self._learn_doppler([plot], 0.0)

    @property
    def cell(self) -> float:
        return self._trend.cell

    def covers(self, plot: Plot) -> bool:
        """Whether a plot has its range and its angle."""
        turned = abs(self._scales.bearing(plot) - self._bearing.mean)
        return (
            abs(plot.motion.cell - self.cell) <= self._reach and turned <= self._bearing.gate + 0.5
        )

    def could_give(self, plot: Plot) -> bool:
        """Whether a plot is here, under this return's spectrum, and not seen to cross a cell."""
        walks = plot.motion.sign_agrees is not None and abs(plot.motion.walk) >= 1
        if walks or not self.covers(plot):
            return False
        doppler = plot.motion.doppler
        if doppler is None:
            return plot.power < _PEAK_OVER_MEAN * self._power or self._toneless > 0.5
        if self._toneless > 0.5:
            return self._scales.pulses * plot.power < _PEAK_OVER_MEAN * self._power
        return self._doppler is not None and abs(folded(doppler - self._doppler.mean)) <= self._band

    @property
    def _band(self) -> float:
        """Half of the width of its spectrum."""
        if self._doppler is None or self._toneless > 0.5:
            return 0.5
        return min(self._doppler.gate + 0.5 / self._scales.pulses, self._scales.widest)

    def age(self, traffic: int) -> None:
        """A CPI has passed, in which this many plots elsewhere may have been movers'."""
        width = 2 * self._reach
        chance = traffic * width / max(self._scales.cells - width, 1) * 2 * self._band
        self._by_chance += min(max(_BUNCHING * chance, _LEAST_CHANCE), _MOST_CHANCE)
        self._cpis += 1
        self.credit -= _MISS

    def learn(self, plots: Sequence[Plot], time: float) -> None:
        """From its plots of one CPI, strongest first."""
        strongest = plots[0]
        self.credit = min(self.credit + _MISS + 1, _MOST_CREDIT)
        self._trend.add(time, strongest.motion.cell)
        self._reach = self._learnt_reach()
        share = 1 / min(self._trend.count, _MEMORY)
        self._power += share * (strongest.power - self._power)
        self._toneless += share * ((strongest.motion.doppler is None) - self._toneless)
        self._bearing.add(self._scales.bearing(strongest))
        self._learn_doppler(plots, time - self._time)
        self._time = time
        if self._trend.count < _LEAST_SIGHTINGS:
            return
        wanders = self._trend.wanders
        self.fixed = not wanders and self._trend.fastest < self._slowest_mover()
        if wanders and self._trend.count > _FRESH_START:
            self.credit = 0.0

    def _learnt_reach(self) -> float:
        """It starts at the most, and narrows to what the place's ranges show."""
        scales = self._scales
        variance = (self._trend.cell_squares + (scales.reach / 2) ** 2) / self._trend.count
        return min(max((_DEVIATIONS + 1) * math.sqrt(variance), scales.least_reach), scales.reach)

    def _learn_doppler(self, plots: Sequence[Plot], elapsed: float) -> None:
        for plot in plots:
            if (doppler := plot.motion.doppler) is None:
                continue
            if self._doppler is None:
                self._doppler = _Spread(doppler, self._scales.least_spread**2)
            else:  # a Doppler that folds at half of the PRF has not changed its sign
                doppler = self._doppler.mean + folded(doppler - self._doppler.mean)
                self._doppler.add(doppler)
            if plot.power >= _MINOR * plots[0].power:
                self._sway.add(doppler * self._scales.pulses)
                self._has_rivals |= plot is not plots[0]
            if plot is plots[0]:
                self._leading_signs.add(doppler > 0)
                self._claimed += doppler * self._scales.rate_per_doppler * elapsed

    def _persists(self) -> bool:
        """The likelihood ratio test of its sightings against the binomial count of chance ones."""
        seen = self._trend.count - 1
        missed = self._cpis - seen
        nats = seen * math.log(seen / self._by_chance)
        nats += missed and missed * math.log(missed / (self._cpis - self._by_chance))
        return seen > self._by_chance and nats > _PERSISTENT_NATS

    def _slowest_mover(self) -> float:
        """The range rate that must be ruled out, given what its Doppler has shown."""
        scales = self._scales
        toneless = self._toneless > 0.5
        # Two movers that pass each other have both signs too, but the stronger one keeps its own.
        sways = self._sway.straddles_zero and (len(self._leading_signs) > 1 or not self._has_rivals)
        if sways and scales.shows_walkers and not toneless:
            return math.inf
        carried_away = abs(self._claimed) > _WELL_AWAY * scales.reach
        if carried_away and scales.cells == 1:
            return math.inf
        unmoved = toneless or sways or carried_away
        return scales.slowest if unmoved and self._persists() else 0.0


class FixedReturns:
    """Give it each tested CPI's plots, in order.

    Args:
        n_cells: Those that are tested. A continuous-wave radar has one, and so measures no range.
        resolution: The width of an echo, in cells.
    """

    def __init__(self, sampling: Sampling, n_cells: int, resolution: float) -> None:
        self._scales = _Scales.of(sampling, n_cells, resolution)
        self._cpi_s = sampling.pulses * (sampling.prt_s or 0) if sampling.cell_m else 0
        self._places: list[_Place] = []
        self._stamp = math.inf
        self._time = 0.0

    def __call__(self, plots: Sequence[Plot], cpi: int, time_s: float | None) -> list[Plot]:
        """The movers' plots as they came, and then one that is marked for each fixed place."""
        stamp = time_s / self._cpi_s if self._cpi_s and time_s is not None else cpi
        self._time += max(stamp - self._stamp, 1)  # a study may go back to its first CPI
        self._stamp = stamp
        ranked = sorted(plots, key=lambda each: -each.power)
        owners = self._learn(ranked)
        movers = {id(plot) for plot, place in zip(ranked, owners, strict=True) if not place.fixed}
        fixed: list[tuple[_Place, Plot]] = []
        for plot, place in zip(ranked, owners, strict=True):
            if not place.fixed:
                continue
            for index, (other, kept) in enumerate(fixed):  # a fan's lines are one return
                if other is place or other.covers(plot):
                    fixed[index] = other, replace(kept, crossings=kept.crossings + plot.crossings)
                    break
            else:
                fixed.append((place, replace(plot, fixed=True)))
        return [plot for plot in plots if id(plot) in movers] + [plot for _, plot in fixed]

    def _learn(self, plots: Sequence[Plot]) -> list[_Place]:
        """Each plot's place, once the places have learnt from them all."""
        places = self._places
        sightings: dict[_Place, list[Plot]] = {place: [] for place in places}
        owners = []
        for plot in plots:
            place = self._owner(plot)
            if place is None:
                place = _Place(plot, self._time, self._scales)
                bisect.insort(places, place, key=_CELL)
            elif place in sightings:
                sightings[place].append(plot)
            owners.append(place)
        traffic = sum(not place.fixed for place in owners)
        for place, own in sightings.items():
            place.age(traffic - (0 if place.fixed else len(own)))
            if own:
                place.learn(own, self._time)
        self._places = sorted((place for place in places if place.credit > 0), key=_CELL)
        return owners

    def _owner(self, plot: Plot) -> _Place | None:
        """Of the places that could have given it, the best established."""
        cell = plot.motion.cell
        first = bisect.bisect_left(self._places, cell - self._scales.reach, key=_CELL)
        stop = bisect.bisect_right(self._places, cell + self._scales.reach, key=_CELL)
        able = [place for place in self._places[first:stop] if place.could_give(plot)]
        return max(able, key=attrgetter("fixed", "credit"), default=None)


_CELL = attrgetter("cell")
