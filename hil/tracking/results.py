"""Tracks, as the user gets them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import astuple, dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal, overload

from hil.dsp.spectrogram import Spectrogram
from hil.errors import InputError
from hil.extras import import_extra
from hil.tracking.points import TrackPoint
from hil.tracking.space import Space

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

Kind = Literal["mover", "fixed", "ghost"]
View = Literal["plan", "range", "velocity", "angle"]

COLUMNS = ["id", *(each.name for each in fields(TrackPoint)), "kind", "ghost_of"]


@dataclass(frozen=True)
class Track:
    """One target over time.

    Attributes:
        id: From 1, in the order in which the tracks were confirmed.
        points: One for each tested CPI from its first detection to its last. A fixed track has
            none while it was out of sight for long.
        hits: How many of those CPIs had a detection of it.
        score: The log likelihood ratio of a target to false detections, in nats.
        kind: "fixed" if it stays in one place, "ghost" if it is multipath that copies a stronger
            track, and otherwise "mover".
        ghost_of: The id of the track that a ghost copies.
    """

    id: int
    points: Sequence[TrackPoint]
    hits: int
    score: float
    kind: Kind = "mover"
    ghost_of: int | None = None
    # It reads the recording again. The job that knows of one supplies it.
    _measure: "Callable[[Track, int | None], Spectrogram] | None" = field(
        default=None, repr=False, compare=False
    )

    def micro_doppler(self, window_pulses: int | None = None) -> Spectrogram:
        """Its power over Doppler and time, in the cells around it. This reads the recording again.

        The result serves as a (Doppler bin, time) array, and its attributes give the axes.

        Args:
            window_pulses: The pulses in each spectrum, up to a CPI's. Fewer resolve time more
                finely, and Doppler less so. By default they span 30 ms, and are at least 48.
        """
        if self._measure is None:
            raise InputError(
                "micro-Doppler needs the samples, and this track knows of no recording; give one "
                "to hil.track. For an array, save it and convert that file with hil.import_file."
            )
        return self._measure(self, window_pulses)

    def _repr_html_(self) -> str:
        from hil.views import notebook

        return notebook.track_html(self)


@dataclass(frozen=True)
class Tracks(Sequence[Track]):
    """A run's tracks. It reads like a list of them, and its attributes are the JSON's keys.

    Attributes:
        detector: The one whose detections were joined.
        pfa: The probability of a false alarm in one test that it ran at.
        false_tracks: The most that noise should give in a thousand CPIs.
        cpis: The CPIs that were tested.
        warnings: Ways in which the data broke the assumptions.
    """

    detector: str
    pfa: float
    false_tracks: float
    cpis: int
    warnings: list[str]
    tracks: list[Track]
    # What they were tracked in, with the sign of Doppler that their range rates showed.
    _space: Space | None = field(default=None, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.tracks)

    @overload
    def __getitem__(self, index: int) -> Track: ...
    @overload
    def __getitem__(self, index: slice) -> list[Track]: ...
    def __getitem__(self, index: int | slice) -> Track | list[Track]:
        return self.tracks[index]

    @property
    def movers(self) -> list[Track]:
        """Those that are neither fixed returns nor ghosts."""
        return [each for each in self.tracks if each.kind == "mover"]

    def strongest(self, most: int) -> list[Track]:
        """Those with the highest scores, highest first, and movers before all others."""
        return sorted(self.tracks, key=lambda each: (each.kind != "mover", -each.score))[:most]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """One a point, with the columns of `--csv`."""
        for track in self:
            for point in track.points:
                yield track.id, *astuple(point), track.kind, track.ghost_of

    def to_pandas(self) -> "pandas.DataFrame":
        """One row a point, with the columns of `--csv`. What is unknown is NaN."""
        table: pandas.DataFrame = import_extra("pandas").DataFrame(self.rows(), columns=COLUMNS)
        numbers = [each.name for each in fields(TrackPoint) if each.type == float | None]
        return table.astype(dict.fromkeys([*numbers, "ghost_of"], float))

    def plot(
        self,
        view: View | None = None,
        *,
        ax: "Axes | None" = None,
        kinds: Kind | Collection[Kind] | None = None,
    ) -> "Axes":
        """Draw the tracks, and give the Matplotlib axes.

        A track has a gap wherever it coasted for more than two CPIs. It is dashed where its angle
        may be an alias.

        Args:
            view: "plan" for a view from above, or "range", "velocity" or "angle" over time. By
                default it is the first of these that the data can give.
            ax: Where to draw; by default in a new figure.
            kinds: Those to draw. By default the movers, or the fixed tracks if there is no mover.
        """
        from hil.views import plot_methods

        return plot_methods.plot_tracks(self, view, ax, kinds)

    def _repr_html_(self) -> str:
        from hil.views import notebook

        return notebook.tracks_html(self)
