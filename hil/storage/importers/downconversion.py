"""Changes to the samples' values: conjugating, mixing an IF down, and decimating in range."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError


def as_complex(samples: NDArray[Any]) -> NDArray[Any]:
    """From a last axis of parts. Real samples stay real."""
    values = np.ascontiguousarray(samples, np.float32)
    return (values.view(np.complex64) if samples.shape[-1] == 2 else values)[..., 0]


def _conjugated(samples: NDArray[Any]) -> NDArray[Any]:
    if samples.shape[-1] == 1:
        raise InputError("--conjugate needs I and Q, and these samples are real")
    values = samples.astype(float if samples.dtype.kind == "u" else samples.dtype)
    if values.dtype.kind == "i":  # the most negative integer has no opposite
        values[..., 1] = np.maximum(values[..., 1], -np.iinfo(values.dtype).max)
    values[..., 1] *= -1
    return values


@dataclass(frozen=True)
class Adjustment:
    conjugate: bool = False
    if_turns: float = 0.0  # of the IF, in one sample
    decimate: int = 1

    def __call__(self, samples: NDArray[Any]) -> NDArray[Any]:
        """(channel, pulse, sample, part). Unless it filters them, they keep their type."""
        samples = _conjugated(samples) if self.conjugate else samples
        if not self.if_turns and self.decimate == 1:
            return samples
        values = self.decimated(self.at_baseband(as_complex(samples)))
        if np.iscomplexobj(values):
            return np.ascontiguousarray(values, np.complex64)[..., None].view(np.float32)
        return np.ascontiguousarray(values, np.float32)[..., None]

    def at_baseband(self, values: NDArray[Any]) -> NDArray[Any]:
        if not self.if_turns:
            return values
        if not np.iscomplexobj(values):  # keep the half of the spectrum that the IF aliases to
            frequency = np.fft.fftfreq(values.shape[-1])
            side = frequency * ((self.if_turns + 0.5) % 1 - 0.5) > 0
            values = np.fft.ifft(np.fft.fft(values) * 2 * side)
        return np.asarray(
            values * np.exp(-2j * np.pi * self.if_turns * np.arange(values.shape[-1]))
        )

    def decimated(self, values: NDArray[Any]) -> NDArray[Any]:
        """Low-pass filtered, with no delay: new sample k lies where sample k x `decimate` did."""
        if self.decimate == 1:
            return values
        from scipy import signal  # it takes longer to load than most imports take to run

        return np.asarray(signal.resample_poly(values, 1, self.decimate, axis=-1))
