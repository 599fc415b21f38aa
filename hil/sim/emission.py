"""What leaves the transmit antenna, cut into pulses so that silence costs nothing to simulate."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]

_SILENCE = 32  # this many zeros end a pulse
_LONGEST = 8192  # the scene is frozen for one piece, so a long pulse is cut into several
_SHORTEST_PERIOD = 256


@dataclass(frozen=True)
class Piece:
    start: int  # within the period
    samples: Samples  # 1.0 is the DAC's full scale at 0 dB of TX gain
    pulse: int  # pieces of one pulse share their Swerling II draw


@dataclass(frozen=True)
class Emission:
    pieces: tuple[Piece, ...] = ()
    period: int = 1
    cyclic: bool = True

    @classmethod
    def of(cls, waveform: Samples, *, cyclic: bool = True) -> "Emission":
        if cyclic and len(waveform) < _SHORTEST_PERIOD:
            waveform = np.tile(waveform, -(-_SHORTEST_PERIOD // len(waveform)))
        sounding = np.flatnonzero(waveform)
        breaks = [0, *(np.flatnonzero(np.diff(sounding) > _SILENCE) + 1), len(sounding)]
        pieces = []
        for pulse, (first, after) in enumerate(pairwise(breaks) if len(sounding) else ()):
            end = sounding[after - 1] + 1
            for start in range(sounding[first], end, _LONGEST):
                pieces.append(Piece(start, waveform[start : min(start + _LONGEST, end)], pulse))
        return cls(tuple(pieces), len(waveform), cyclic)

    def repeats(self, piece: Piece, earliest: int, latest: int) -> range:
        """The periods in which the piece starts between these two samples, inclusive."""
        first = -((piece.start - earliest) // self.period)
        last = (latest - piece.start) // self.period
        return range(first, last + 1) if self.cyclic else range(max(first, 0), min(last, 0) + 1)
