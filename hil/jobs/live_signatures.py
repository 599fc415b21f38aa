"""The recent micro-Doppler of a live run's tracks, and which one the page follows."""

from collections import deque
from collections.abc import Collection

import numpy as np

from hil.dsp.conditioning import ConditionedCube
from hil.dsp.spectrogram import Spectrogram, Windows
from hil.jobs import micro_doppler
from hil.jobs.micro_doppler import Place, Spectra
from hil.jobs.trails import Trails
from hil.tracking.tracker import Tracker

_MOST_TRACKS = 8
_MOST_WINDOWS = 8  # in one CPI


class Signatures:
    """Several tracks' spectra are kept, so that a change of track brings its own past with it.

    The run's thread calls `add`, and a viewer's calls the rest.
    """

    def __init__(self, tracker: Tracker, most_cpis: int) -> None:
        self.tracker = tracker
        self._windows = Windows.of(tracker.space.sampling, most=_MOST_WINDOWS)
        # Each CPI's spectra by track. Those of its strongest cell are under None.
        self._cpis: deque[dict[int | None, Spectra]] = deque(maxlen=most_cpis)
        self._followed: int | None = None

    def add(self, cube: ConditionedCube, strongest: Place) -> None:
        space = self.tracker.space
        places: dict[int | None, Place] = {None: strongest}
        if len(space.cells) > 1:  # or every track's would be the same
            present = sorted(
                self.tracker.present(), key=lambda x: (x.id != self._followed, x.fixed)
            )
            for each in present[:_MOST_TRACKS]:
                places[each.id] = strongest._replace(
                    cell=each.cell, cells_per_cpi=each.cells_per_cpi
                )
        self._cpis.append(
            {
                track: micro_doppler.spectra_at(cube, space, place, self._windows)
                for track, place in places.items()
            }
        )

    @property
    def tracks(self) -> set[int]:
        """Those that have spectra."""
        return {track for each in list(self._cpis) for track in each if track is not None}

    def follow(self, shown: Trails, live: Collection[int]) -> int | None:
        """The same track for as long as it lives, and then the live one that was seen most."""
        known = self.tracks
        hits = {each.id: each.hits for each in shown if each.id in known}
        running = [track for track in hits if track in live]
        if self._followed not in (running or hits):
            self._followed = max(running or hits, key=hits.__getitem__, default=None)
        return self._followed

    def of(self, track: int | None) -> Spectrogram:
        """From its first CPI to its last, with NaN in any between for which it was lost."""
        cpis = list(self._cpis)
        own = [index for index, each in enumerate(cpis) if track in each]
        parts = [
            each.get(track) or each[None]._replace(power=np.nan * each[None].power)
            for each in (cpis[own[0] : own[-1] + 1] if own else [])
        ]
        return micro_doppler.joined(parts, self.tracker.space, self._windows)
