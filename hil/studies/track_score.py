"""Tracks against truth."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from hil.config.scene import Target
from hil.studies.footprint import Footprint
from hil.tracking.results import Track
from hil.tracking.space import Space

_SLACK = 2.0  # resolution cells


@dataclass(frozen=True)
class TrackTotals:
    """A chance is one target in one CPI, within the tested cells."""

    chances: int
    covered: int  # by a track
    gaps: int  # runs of chances that were not
    false_tracks: int  # movers that were on no target for most of their points


class TrackScore:
    def __init__(self, space: Space) -> None:
        self._space = space
        self._truth: dict[int, list[Footprint]] = {}

    def add(self, cpi: int, truth: Sequence[Target]) -> None:
        self._truth[cpi] = [Footprint.of(each, self._space.sampling) for each in truth]

    def totals(self, tracks: Sequence[Track]) -> TrackTotals:
        """Only movers count. In each CPI, each covers one target at most."""
        slack = _SLACK * self._space.resolution
        covered = defaultdict[int, set[int]](set)
        false_tracks = 0
        for track in tracks:
            if track.kind != "mover":
                continue
            on_a_target = 0
            for point in track.points:
                near = [
                    index
                    for index, target in enumerate(self._truth[point.cpi])
                    if target.is_at(point.cell, point.angle_deg, slack)
                ]
                on_a_target += bool(near)
                covered[point.cpi].update([x for x in near if x not in covered[point.cpi]][:1])
            false_tracks += 2 * on_a_target < len(track.points)
        chances = 0
        found = 0
        gaps = 0
        lost: set[int] = set()
        for cpi, truth in self._truth.items():
            cells = (round(each.mid_cell) for each in truth)
            inside = {index for index, cell in enumerate(cells) if cell in self._space.cells}
            chances = chances + len(inside)
            found = found + len(inside & covered[cpi])
            gaps = gaps + len(inside - covered[cpi] - lost)
            lost = inside - covered[cpi]
        return TrackTotals(chances, found, gaps, false_tracks)
