"""What leaves the transmitters, cut into pulses so that silence costs nothing to simulate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]

_SILENCE = 32  # this many zeros end a pulse
_LONGEST = 8192  # the scene is frozen for one piece, so a long pulse is cut into several
_SHORTEST_PERIOD = 256


def whole_divmod(
    instants: NDArray[np.int64], period: float
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each instant's period and its sample in it, where periods start on the next whole sample."""
    if period == int(period):  # several times as quick
        return np.divmod(instants, int(period))
    repeat, within = np.divmod(instants, period)
    return repeat.astype(np.int64), within.astype(np.int64)


@dataclass(frozen=True)
class Piece:
    start: int  # within the period
    samples: Samples  # 1.0 is the DAC's full scale at 0 dB of TX gain
    pulse: int  # pieces of one pulse share their Swerling II draw


@dataclass(frozen=True)
class Emission:
    pieces: tuple[Piece, ...] = ()  # of the sum of all ports: the TX antennas share one place
    period: float = 1
    count: int | None = None  # how many periods follow sample 0; None if they never start or end
    ports: Mapping[int, Samples] = field(default_factory=dict)
    own_clock: bool = True  # a repeat then starts on a whole sample, whatever the period

    @classmethod
    def of(cls, *waveforms: Samples | None, cyclic: bool = True) -> "Emission":
        """From each port's waveform, or None for a silent one."""
        ports = {port: wave for port, wave in enumerate(waveforms) if wave is not None}
        if not ports:
            return cls()
        if cyclic:
            ports = {p: np.tile(w, -(-_SHORTEST_PERIOD // len(w))) for p, w in ports.items()}
        waveform = np.sum(list(ports.values()), 0)
        sounding = np.flatnonzero(waveform)
        breaks = [0, *(np.flatnonzero(np.diff(sounding) > _SILENCE) + 1), len(sounding)]
        pieces = []
        for pulse, (first, after) in enumerate(pairwise(breaks) if len(sounding) else ()):
            end = sounding[after - 1] + 1
            for start in range(sounding[first], end, _LONGEST):
                pieces.append(Piece(start, waveform[start : min(start + _LONGEST, end)], pulse))
        return cls(tuple(pieces), len(waveform), None if cyclic else 1, ports)

    def framed(self, frame: float, n_frames: int | None) -> "Emission":
        """As it is when each repeat waits for the start of a frame."""
        frames_each = math.ceil(self.period / frame)
        count = n_frames and -(-n_frames // frames_each)
        return replace(self, period=frames_each * frame, count=self.count or count)

    def starts(self, repeats: NDArray[np.int64]) -> NDArray[np.float64]:
        """The sample at which each of these periods begins."""
        exact = repeats * float(self.period)
        return np.asarray(np.ceil(exact) if self.own_clock else exact, float)

    def repeats(self, piece: Piece, earliest: int, latest: int) -> range:
        """The periods in which the piece starts between these two samples, inclusive."""
        first = math.ceil((earliest - piece.start - 1) / self.period)
        last = math.floor((latest - piece.start) / self.period)
        if self.count is None:
            return range(first, last + 1)
        return range(max(first, 0), min(last + 1, self.count))

    def at(self, port: int, instants: NDArray[np.int64]) -> Samples:
        if port not in self.ports:
            return np.zeros(instants.shape, np.complex64)
        wave = self.ports[port]
        (repeat, within) = whole_divmod(instants, self.period)
        sounding = within < len(wave)
        if self.count is not None:
            sounding &= (repeat >= 0) & (repeat < self.count)
        return np.asarray(wave.take(within, mode="clip") * sounding)
