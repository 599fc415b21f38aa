"""The AD9361's programmable FIR filter, which stays loaded for the next program."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.sim.emission import Samples

_TAP_STEP = 16
_MOST_TAPS = 128
_WIDE = 0.4  # of the sample rate, each side; a filter that is flat this far is taken to be ideal


@dataclass(frozen=True)
class Fir:
    taps: tuple[int, ...]  # the receiver's; the transmitter's are not modelled
    decimation: int

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Read a filter file, or give None if the chip could not take it."""
        header = re.search(r"^RX \d GAIN -?\d+ DEC ([124])\s*$", text, re.MULTILINE)
        rows = re.findall(r"^(?:-?\d+, *)?(-?\d+)\s*$", text, re.MULTILINE)
        if not (header and 0 < len(rows) <= _MOST_TAPS and len(rows) % _TAP_STEP == 0):
            return None
        return cls(tuple(map(int, rows)), int(header[1]))

    def response(self, frequencies: NDArray[np.float64]) -> NDArray[np.float64]:
        """The gain at each fraction of the output sample rate, over the gain at 0 Hz."""
        turns = np.outer(frequencies / self.decimation, np.arange(len(self.taps)))
        return np.asarray(np.abs(np.exp(-2j * np.pi * turns) @ self.taps) / (sum(self.taps) or 1))

    @cached_property
    def narrow(self) -> bool:
        return bool(self.response(np.linspace(0, _WIDE, 32)).min() < 0.9)

    def filter(self, signal: Samples) -> Samples:
        """Filter along the last axis, with no delay. The ends wrap around."""
        known = np.linspace(0, 0.5, 513)
        gains = np.interp(np.abs(fft.fftfreq(signal.shape[-1])), known, self.response(known))
        return np.asarray(fft.ifft(fft.fft(signal) * gains), np.complex64)
