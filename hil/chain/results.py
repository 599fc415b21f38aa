"""What the chain finds: in one CPI, and over a whole run."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from hil.burst import Flag
from hil.chain.scan_log import ScanLog
from hil.chain.sensitivity import Sensitivity
from hil.config.injection import Injection
from hil.config.sampling import Sampling
from hil.detectors.protocol import Traits
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.cube import Cube
from hil.extraction.plots import Plot
from hil.extras import import_extra
from hil.tracking.results import Tracks, View
from hil.tracking.space import Space

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

Direction = Literal["receding", "approaching"]


@dataclass(frozen=True)
class Detection:
    """One target in one CPI. It is in `cell` for l pulses, then in the next for h.

    Attributes:
        time_s: At mid-CPI, from the recording's first pulse. None if the data have no time scale.
        doppler: At mid-CPI, as a fraction of the PRF. None if the echo does not keep its phase.
        velocity_mps: Radial, and positive away. It is from the Doppler, with range walk choosing
            among its aliases, or roughly from the walk alone. None if the data cannot tell.
        velocity_ambiguous: False only if the walk rules out every other alias within the search.
        mid_cell: The range at mid-CPI, in cells and their fractions.
        fixed: True for a return that has stayed in one place, such as leakage, a bush or a person
            who sits. Each such place gives one detection a CPI.
    """

    cpi: int
    cell: int
    direction: Direction
    l: int
    h: int
    statistic: float
    threshold: float
    margin: float  # statistic - threshold
    range_m: float | None
    angle_deg: float | None
    sinr_db: float | None  # a pulse's, along the path
    flagged: bool = False  # its CPI has a flag that spoils its samples
    time_s: float | None = None
    doppler: float | None = None
    velocity_mps: float | None = None
    velocity_ambiguous: bool = True
    mid_cell: float | None = None
    fixed: bool = False

    @property
    def next_cell(self) -> int:
        return self.cell + (1 if self.direction == "receding" else -1)


@dataclass(frozen=True)
class CpiResult:
    """One CPI's results."""

    cube: Cube
    # (beam, receding or approaching, starting cell), with NaN where no test was made
    along_range: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 2, 0)))
    crossings: int = 0
    detections: tuple[Detection, ...] = ()
    plots: tuple[Plot, ...] = ()  # what else is known of each
    sensitivity: Sensitivity | None = None  # None if it was not tested
    faults: tuple[str, ...] = ()
    thresholds: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))  # one a beam
    conditioned: ConditionedCube | None = None  # what the detector was given

    @property
    def has_ranges(self) -> bool:
        """Whether it was tested, at ranges that can be compared with those of other CPIs."""
        return self.conditioned is not None and Flag.NO_RANGE_ZERO not in self.cube.flags

    @cached_property
    def power_db(self) -> list[float]:
        """That of each detection's cell."""
        cells = [round(each.mid_cell or 0) for each in self.detections]
        power = np.abs(self.cube.data.take(cells, axis=2, mode="clip").astype(complex)) ** 2
        power_db = 10 * np.log10(power.mean(axis=(0, 1)) + 1e-300)
        return list(power_db.round(2).tolist())

    @property
    def statistics(self) -> NDArray[np.float64]:
        """One a test."""
        return np.asarray(self.along_range[np.isfinite(self.along_range)])

    @property
    def tests(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.along_range)))


@dataclass(frozen=True)
class ScoreTotals:
    """Detections against truth. A chance is one target in one CPI, within the tested cells.

    Attributes:
        chance_pd: The Pd of decoys, which are like the targets and beside them, but not there.
        above_chance: Whether the whole interval of `pd` lies above that of `chance_pd`.
    """

    chances: int
    found: int
    pd: float | None
    pd_interval: tuple[float, float]  # 95%
    false_alarms: int
    chance_pd: float | None = None
    above_chance: bool = False


@dataclass(frozen=True)
class Origin:
    """How to form a run's cubes again.

    Attributes:
        path: Its recording.
        stamp: That file's size and time of change, which show whether it has been replaced.
        changes: To the recording's own processing.
    """

    path: Path
    stamp: tuple[int, int]
    changes: Mapping[str, object]
    injection: Injection | None


@dataclass(frozen=True)
class Result:
    """What a run found. The attributes are the keys of the command line's JSON.

    Attributes:
        detector: Its name.
        pfa: The design probability of a false alarm in one test.
        cpis: The CPIs that were tested.
        skipped: Those that live detection had no time for.
        tests: One for each beam, direction and starting cell of each CPI.
        crossings: The tests that were over their threshold.
        flags: How many CPIs had each flag.
        score: Against truth, or None without any.
        warnings: Ways in which the data broke the assumptions.
        detections: One for each target in each CPI. It reads like a list.
        damaged: The CPIs that were skipped for a bad checksum.
        recorded: The CPIs that a capture wrote, or that a replay read.
        recording: The file that they are in, if any.
        training: What the detector estimated the interference from, in words.
        tracks: Those of a capture with `track=True`, or else None. `hil.track` gives any result's.
        sensitivity: How far the level that was tested against stood over the noise, and why.
        fixed_crossings: How many of the crossings came from fixed returns.
    """

    detector: str
    pfa: float
    cpis: int
    skipped: int
    tests: int
    crossings: int
    flags: Mapping[str, int]
    score: ScoreTotals | None
    warnings: list[str]
    detections: Sequence[Detection]
    damaged: list[int]
    recorded: int
    recording: Path | None
    training: str
    sampling: Sampling = field(repr=False)
    space: Space = field(repr=False)
    tracks: Tracks | None = None
    sensitivity: Sensitivity = field(default_factory=Sensitivity)
    fixed_crossings: int = 0
    traits: Traits = field(default=Traits(), repr=False)
    fixed_cells: Mapping[int, int] = field(default_factory=dict, repr=False)  # plots in each cell
    scans: ScanLog = field(default_factory=ScanLog, repr=False, compare=False)
    origin: Origin | None = field(default=None, repr=False, compare=False)

    @property
    def n_fixed(self) -> int:
        """How many of the detections are fixed returns."""
        return sum(self.fixed_cells.values())

    @property
    def n_movers(self) -> int:
        """How many are not."""
        return len(self.detections) - self.n_fixed

    def totals(self) -> dict[str, Any]:
        """The counts, the score and the warnings, as plain values for JSON."""
        keys = "detector", "pfa", "cpis", "skipped", "tests", "crossings", "flags"
        score = asdict(self.score) if self.score else None
        return {key: getattr(self, key) for key in keys} | {
            "score": score,
            "warnings": self.warnings,
        }

    def to_pandas(self) -> "pandas.DataFrame":
        """One row a detection, with the columns of `--csv`. What is unknown is NaN."""
        table: pandas.DataFrame = import_extra("pandas").DataFrame(
            map(astuple, self.detections), columns=[each.name for each in fields(Detection)]
        )
        numbers = [each.name for each in fields(Detection) if each.type == float | None]
        return table.astype(dict.fromkeys(numbers, float))

    def plot(self, view: View | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the detections, coloured by their SINR, and give the Matplotlib axes.

        Fixed returns are left out, unless there is nothing else.

        Args:
            view: "range", "velocity" or "angle" over time, or "plan" for a view from above. By
                default it is range, or velocity for data of one cell.
            ax: Where to draw; by default in a new figure.
        """
        from hil.views import plot_methods

        return plot_methods.plot_result(self, view, ax)

    def _repr_html_(self) -> str:
        from hil.views import notebook

        return notebook.result_html(self)


def detection_of(plot: Plot, cube: Cube, time_s: float | None) -> Detection:
    path = plot.path
    motion = plot.motion
    return Detection(
        cpi=cube.cpi,
        cell=path.cell,
        direction="receding" if path.step > 0 else "approaching",
        l=path.l,
        h=path.h,
        statistic=plot.statistic,
        threshold=plot.threshold,
        margin=plot.statistic - plot.threshold,
        range_m=None if cube.range_m is None else round(float(cube.range_m[path.cell]), 6),
        angle_deg=_rounded(plot.angle_deg, 2),
        sinr_db=round(10 * float(np.log10(plot.power)), 2) if plot.power > 0 else None,
        flagged=cube.flags.spoilt,
        time_s=_rounded(time_s, 6),
        doppler=_rounded(motion.doppler, 5),
        velocity_mps=_rounded(motion.velocity_mps, 4),
        velocity_ambiguous=motion.ambiguous,
        mid_cell=round(motion.cell, 3),
        fixed=plot.fixed,
    )


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(float(value), digits)
