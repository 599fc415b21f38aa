"""Detectors ranked on a user's own recording, at equal measured false alarms.

1. The recording's own targets and fixed returns are found, and their cells are then left out.
2. Each detector's threshold is set to give the same number of detections in the other cells.
3. Steady and fluctuating targets are injected, at levels that close in on each detector's Pd 0.9.
   A trial does not count if the recording alone would have passed it.
"""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil import progress
from hil.burst import Burst, StoredSource
from hil.chain import track_stage
from hil.chain.detection_chain import Compressed, DetectionChain
from hil.chain.results import CpiResult, Detection
from hil.config.scene import Target
from hil.detectors.search import Search, unit_warnings
from hil.dsp.matched_filter import Data
from hil.errors import DetectorError, InputError
from hil.runtime.run import Run
from hil.studies.echoes import Echoes
from hil.studies.footprint import Footprint, SyntheticTarget, true_cells
from hil.studies.pd_curve import PdCurve, Staircase

KINDS = {"steady": 0, "fluctuating": 2}  # by their Swerling cases

_MOST_CPIS = 400
_MOST_SAMPLES = 1e8
_RUN_CPIS = 50  # a long recording is sampled in runs, so that its targets can be tracked
_ENOUGH_EMPTY = 100  # CPIs; 20 false alarms in fewer would be over twice the usual rate
_USUAL_RATE = 0.1  # false alarms a CPI
_LEAST_FALSE = 20  # fewer would leave a threshold too uncertain
_MOST_PFA = 0.3
_MOST_CHANCE = 0.5  # of the trials; the rest would no longer be a fair sample of the recording
_CELLS_A_TARGET = 64  # so far apart, targets hardly train on each other
_MOST_TARGETS = 8  # in one CPI
_BLIND_BINS = 0.75  # beyond this, taking out the mean costs a steady target under 0.5 dB
_TOO_FEW_TO_TRACK = 10  # CPIs
_UNMARKED_CPIS = 12
_SURELY_REAL = 15.0  # nats over the threshold


@dataclass(frozen=True)
class Standing:
    """One detector's result.

    Attributes:
        rank: From 1, by the mean of its two SINRs in dB.
        steady: For a target that keeps its amplitude and phase (Swerling 0).
        fluctuating: For one that is drawn anew at each pulse (Swerling II).
        false_alarms: Its detections in the recording, away from the recording's own targets.
        threshold: On its statistic, in the first beam.
        ms_per_cpi: The CPU time of its test.
        chance_pd: The share of the targets that its false alarms alone would have found. Those
            trials are left out. If they are over half, its SINRs are None.
    """

    rank: int
    detector: str
    steady: PdCurve
    fluctuating: PdCurve
    false_alarms: int
    threshold: float
    ms_per_cpi: float
    chance_pd: float = 0.0


@dataclass(frozen=True)
class Comparison:
    """The attributes are the keys of the command line's JSON.

    Attributes:
        detectors: The best first.
        cpis: Those of the recording that were used.
        trials: The targets of each kind that each detector was given.
        targets: How they moved, in words.
        occupied: The share of the cells that was left out for holding the recording's own targets.
    """

    detectors: list[Standing]
    cpis: int
    trials: int
    targets: str
    occupied: float
    warnings: list[str]


class _Entrant:
    """A detector, with its false alarms in the recording at its lowest threshold."""

    def __init__(
        self, chain: DetectionChain, false: Sequence[Detection], wanted: int, level: float
    ) -> None:
        self.chain = chain
        self.false_alarms = min(wanted, len(false))
        margins = np.sort([each.margin for each in false])[::-1]
        # Cut k leaves k false alarms.
        edges = np.r_[margins[:1] + 1 if len(margins) else 1, margins, 0]
        self._cuts = ((edges[:-1] + edges[1:]) / 2)[: _with_spare(wanted) + 1]
        self._cut = float(self._cuts[self.false_alarms])
        self._level = level
        first_db = 16 - 5 * math.log10(chain.sampling.pulses)
        self.stairs = {swerling: Staircase(first_db) for swerling in KINDS.values()}
        self._times_s: list[float] = []
        self._lucky: list[bool] = []
        self._false = defaultdict[int, list[Detection]](list)
        for each in false:
            if each.margin > self._cut:
                self._false[each.cpi].append(each)

    def meet(
        self,
        burst: Burst,
        clean: Compressed,
        echoes: list[tuple[SyntheticTarget, Data]],
        slack: float,
        seed: int,
    ) -> None:
        """Test a CPI with these echoes of 0 dB, each at the level that its staircase asks for."""
        rng = np.random.default_rng(seed)
        data = clean.data.copy()
        lowest = float(self._cuts[-1])
        levels = [self.stairs[target.swerling].level_db(rng) for target, _ in echoes]
        for level_db, (_, echo) in zip(levels, echoes, strict=True):
            data += np.float32(10 ** (level_db / 20)) * echo
        prepared = self.chain.condition(burst, clean._replace(data=data))
        began = time.thread_time()
        result = self.chain.test(prepared._replace(thresholds=prepared.thresholds + lowest))
        self._times_s.append(time.thread_time() - began)
        for level_db, (target, _) in zip(levels, echoes, strict=True):
            footprint = Footprint.of(target, self.chain.sampling)
            self._lucky.append(bool(_finding(footprint, self._false[burst.index], slack)))
            if not self._lucky[-1]:
                found = _finding(footprint, result.detections, slack)
                margin = max((each.margin + lowest for each in found), default=-math.inf)
                self.stairs[target.swerling].add(level_db, margin, self._cut)

    @property
    def chance_pd(self) -> float:
        return float(np.mean(self._lucky))

    def standing(self, rng: np.random.Generator) -> Standing:
        others = self._cuts[rng.poisson(self.false_alarms, 1000).clip(max=len(self._cuts) - 1)]
        steady = fluctuating = PdCurve(None, None, None, [])
        if self.chance_pd <= _MOST_CHANCE:
            steady, fluctuating = (x.curve(self._cut, others, rng) for x in self.stairs.values())
        took_ms = round(1e3 * float(np.median(self._times_s)), 2)
        threshold = round(self._level + self._cut, 4)
        return Standing(
            0,
            self.chain.name,
            steady,
            fluctuating,
            self.false_alarms,
            threshold,
            took_ms,
            round(self.chance_pd, 4),
        )


def _finding(target: Footprint, detections: Sequence[Detection], slack: float) -> list[Detection]:
    placed = (x for x in detections if target.is_at(x.mid_cell or 0, x.angle_deg, slack))
    return list(filter(target.moves_like, placed))


def _with_spare(count: int) -> int:
    """As many as a Poisson count with this mean could well reach."""
    return count + math.ceil(2.5 * math.sqrt(count)) + 1


def _sample(count: int, most: int) -> list[int]:
    if count <= most:
        return list(range(count))
    length = min(_RUN_CPIS, most)
    starts = np.linspace(0, count - length, most // length).astype(int)
    return [int(start) + offset for start in starts for offset in range(length)]


class Contest:
    """`scout` is a chain with `auto`, which finds the recording's own targets."""

    def __init__(self, source: StoredSource, scout: DetectionChain) -> None:
        self._source = source
        self._scout = scout
        self._space = track_stage.space_of(scout)
        affordable = max(int(_MOST_SAMPLES / math.prod(scout.sampling.shape[:3])), 4)
        self._indices = _sample(len(source), min(affordable, _MOST_CPIS))
        self._occupied: dict[int, list[float]] = defaultdict(list)  # cells, by CPI
        self._reach = self._space.extent + self._space.resolution
        self._warnings: list[str] = []

    def _bursts(self) -> Iterator[Burst]:
        return filter(None, map(self._source.read, self._indices))

    def _is_free(self, cpi: int, cell: float) -> bool:
        return all(abs(cell - each) > self._reach for each in self._occupied[cpi])

    def _occupy_before(self, cpi: int, cell: float) -> None:
        """A fixed return was there before it was marked, and a bush's plots may give no track."""
        for earlier in range(cpi - _UNMARKED_CPIS, cpi):
            if all(abs(cell - each) >= 1 for each in self._occupied[earlier]):
                self._occupied[earlier].append(cell)

    def _survey(self) -> None:
        """Keep the CPIs that can be tested, and the sound ones among them if there are any."""
        chain = track_stage.weakened(self._scout)
        sound: list[int] = []
        spoilt: list[int] = []
        untrackable = len(self._indices) < _TOO_FEW_TO_TRACK

        def watch(burst: Burst, result: CpiResult) -> None:
            if result.conditioned:
                (spoilt if burst.flags.spoilt else sound).append(burst.index)
            cells = [float(true_cells(each, chain.sampling).mean()) for each in burst.truth]
            for each in result.detections:
                if each.fixed or (untrackable and each.margin > _SURELY_REAL):
                    cells.append(each.mid_cell or 0)
                if each.fixed:
                    self._occupy_before(burst.index, each.mid_cell or 0)
            self._occupied[burst.index] += cells
            advance()

        track_stage.prepare_tracker()
        run = Run(chain, tracker_stage=track_stage.TrackStage(chain))
        with progress.counting("CPIs searched for targets", len(self._indices)) as advance:
            run.over(self._bursts(), watch, at_hand=lambda: True)
        for track in run.result().tracks or ():
            for point in track.points:
                self._occupied[point.cpi].append(point.cell)
        self._warnings += run.flags.warnings(chain.setup)
        self._warnings += unit_warnings(chain.sampling, chain.processing)
        self._indices = sound or spoilt
        if not self._indices:
            raise InputError("no CPI of this recording can be tested; 'hil replay' says why")
        # A bright target spoils the training of cells far from it, which flattens Pd near 0.9.
        empty = [cpi for cpi in self._indices if not self._occupied[cpi]]
        if _ENOUGH_EMPTY <= len(empty) < len(self._indices):
            self._warnings.append(
                f"{len(self._indices) - len(empty)} CPIs hold targets of the recording's own, so "
                f"only the other {len(empty)} were used"
            )
            self._indices = empty

    def _enter(self, chain: DetectionChain, wanted: int) -> _Entrant:
        """Lower its threshold until it has false alarms to spare."""
        tests = len(self._indices) * 2 * len(chain.cells) * len(chain.beams.angles_deg)
        # A false alarm crosses in several tests. Round values let thresholds be cached.
        pfa = 10 ** (math.ceil(2 * math.log10(3 * _with_spare(wanted) / tests)) / 2)
        while True:
            loose = chain.changed(pfa=float(f"{min(pfa, _MOST_PFA):.1g}"))
            false = []
            level = math.nan
            with progress.counting(f"CPIs tested by {chain.name}", len(self._indices)) as advance:
                for result in map(loose, self._bursts()):
                    found = [each for each in result.detections if not each.fixed]
                    false += [x for x in found if self._is_free(x.cpi, x.mid_cell or 0)]
                    level = float(result.thresholds[0]) if result.conditioned else level
                    advance()
            if math.isnan(level):
                raise DetectorError("it could test no CPI")
            if len(false) > _with_spare(wanted) or pfa >= _MOST_PFA:
                return _Entrant(loose, false, wanted, level)
            pfa *= 10

    def _walk(self) -> float:
        """The most cells that a target crosses in a CPI. One is all that the paper's allow for."""
        processing = self._scout.processing
        walk = Search.plan(self._scout.sampling, processing).walk
        chosen = (processing.max_speed_mps, processing.max_walk_cells) != (None, None)
        return walk if chosen else min(walk, 1.0)

    def _blind(self) -> tuple[float, float]:
        """The centre and half width of the Dopplers that the clutter filter takes from everyone.

        If a tenth of the targets had those, Pd 0.9 would measure the filter and not the detector.
        The width is 0 if the targets are too slow to keep out of it.
        """
        processing = self._scout.processing
        coupling = self._space.coupling
        centre = 0.0
        half = _BLIND_BINS / self._scout.sampling.pulses
        if processing.clutter == "notch":
            centre = processing.notch_centre
            half = half + processing.notch_width / 2
        fastest = min(abs(coupling) * self._walk(), 0.5) if coupling else 0.5
        return centre, half if processing.clutter != "none" and fastest > 1.5 * half else 0.0

    def _motion(self, rng: np.random.Generator) -> tuple[float, float | None]:
        """Cells a CPI, and a Doppler unless the scales give it."""
        (centre, half) = self._blind()
        coupling = self._space.coupling
        most = self._walk()
        while True:
            walk = rng.uniform(-1, 1) * most
            doppler = coupling * walk if coupling else rng.uniform(-0.5, 0.5)
            if abs(math.remainder(doppler - centre, 1)) >= half:
                return walk, None if coupling else doppler

    def _target(self, cell: float, walk: float, swerling: int, rng: np.random.Generator) -> Target:
        sampling = self._scout.sampling
        cell_m = sampling.cell_m or 1.0
        cpi_s = sampling.pulses * (sampling.prt_s or 1.0)
        return Target.model_construct(
            range_m=sampling.first_cell_m + (cell - walk / 2) * cell_m,
            velocity_mps=walk * cell_m / cpi_s,
            angle_deg=rng.uniform(*self._space.sector_deg),
            snr_db=0.0,
            swerling=swerling,
        )

    def _play(self, entrants: Sequence[_Entrant], trials: int, rng: np.random.Generator) -> None:
        scout = self._scout
        cells = self._scout.cells
        make = Echoes(scout)
        given = 0
        idle = 0
        each_cpi = min(max(len(cells) // _CELLS_A_TARGET, 1), _MOST_TARGETS)
        width = len(cells) / each_cpi
        slack = max(self._space.resolution, 1.5)
        edge = min(max(self._walk() / 2 + 1, width / 8 * (each_cpi > 1)), width / 3)
        kinds = list(KINDS.values())
        total = trials * len(KINDS)
        with progress.counting("targets injected", total) as advance:
            for burst in filter(None, map(self._source.read, itertools.cycle(self._indices))):
                clean = scout.compress(burst)
                echoes: list[tuple[SyntheticTarget, Data]] = []
                ready = make.interference(burst, clean.data)
                for slot in rng.permutation(each_cpi):
                    cell = cells.start - 0.5 + slot * width + rng.uniform(edge, width - edge)
                    tested = ready and ready.usable[round(cell)]
                    if given == total or not (tested and self._is_free(burst.index, cell)):
                        continue
                    walk, doppler = self._motion(rng)
                    target = self._target(cell, walk, kinds[given % len(kinds)], rng)
                    if made := make.of(target, doppler, ready, rng):
                        echoes.append(made)
                        given += 1
                        advance()
                for entrant in entrants if echoes else ():
                    entrant.meet(burst, clean, echoes, slack, given)
                if given == total:
                    return
                if (idle := 0 if echoes else idle + 1) > 100 + len(self._indices):
                    raise InputError(
                        "there is no room to inject targets: too few of the tested cells are "
                        "quiet. Widen --cells, or record an emptier scene"
                    )

    def run(
        self, chains: Sequence[DetectionChain], rate: float | None, trials: int, seed: int
    ) -> Comparison:
        """`rate` is in false alarms a CPI. None takes the usual one, or more if CPIs are few."""
        self._survey()
        cpis = len(self._indices)
        cells = self._scout.cells
        entrants = []
        rate = rate or max(_USUAL_RATE, min(_LEAST_FALSE / cpis, len(cells) / 50))
        wanted = max(round(rate * cpis), 1)
        if wanted < _LEAST_FALSE:
            self._warnings.append(
                f"each threshold rests on {wanted} false alarms, which widens the intervals; a "
                "longer recording or a higher --false-alarms gives more"
            )
        for chain in chains:
            try:
                entrants.append(entrant := self._enter(chain, wanted))
            except InputError as error:
                self._warnings.append(f"{chain.name} is not compared: {error}")
                continue
            if entrant.false_alarms < wanted:
                self._warnings.append(
                    f"{chain.name} gives only {entrant.false_alarms} of the {wanted} false alarms "
                    "at its lowest threshold, so it is at a disadvantage; lower --false-alarms"
                )
        if not entrants:
            raise InputError("no detector could run. " + ". ".join(self._warnings))
        rng = np.random.default_rng(seed)
        self._play(entrants, trials, rng)
        self._warnings += [
            f"{each.chain.name} is inconclusive: its false alarms alone would find "
            f"{each.chance_pd:.0%} of the targets; lower --false-alarms"
            for each in entrants
            if each.chance_pd > _MOST_CHANCE
        ]
        standings = sorted((each.standing(rng) for each in entrants), key=_need)
        spots = np.linspace(cells.start, cells.stop - 1, 101)
        free = np.mean([self._is_free(cpi, cell) for cpi in self._indices for cell in spots])
        return Comparison(
            [replace(each, rank=rank) for rank, each in enumerate(standings, 1)],
            cpis,
            trials,
            self._words(),
            round(1 - float(free), 3),
            self._warnings,
        )

    def _words(self) -> str:
        sampling = self._scout.sampling
        walk = self._walk()
        per_mps = sampling.cells_per_mps
        (first, last) = self._space.sector_deg
        speed = f"{walk / per_mps:.3g} m/s" if per_mps else f"{walk:g} cells a CPI"
        doppler = "" if self._space.coupling else ", any Doppler"
        angles = f", {first:g} to {last:g} degrees" if sampling.channels > 1 else ""
        notch = ", outside the clutter notch" if self._blind()[1] else ""
        return f"up to {speed} either way{doppler}{notch}{angles}"


def _need(standing: Standing) -> tuple[int, float]:
    known = [x.sinr_db for x in (standing.steady, standing.fluctuating) if x.sinr_db is not None]
    return -len(known), sum(known)
