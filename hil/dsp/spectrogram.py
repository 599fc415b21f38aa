"""Doppler over time at a target's range: its micro-Doppler signature."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hil.config.sampling import Sampling
from hil.dsp import maps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WINDOW_S = 0.03  # a limb's velocity changes little in this time
_LEAST_PULSES = 48  # fewer would blur the limbs into the body
_LEAST_BINS = 128


@dataclass(frozen=True)
class Windows:
    """How a CPI is cut into overlapping windows, to show what moves within it.

    Attributes:
        size: The pulses in each.
        starts: The first pulse of each.
        offsets: The middle of each, in CPI lengths from the middle of the CPI.
        n_bins: Those of each one's spectrum.
    """

    size: int
    starts: NDArray[np.int64]
    offsets: NDArray[np.float64]
    n_bins: int

    @classmethod
    def of(cls, sampling: Sampling, size: int | None = None, most: int | None = None) -> Self:
        """They overlap by about half. If `most` is too few for that, they grow to cover the CPI."""
        pulses = sampling.pulses
        usual = max(round(_WINDOW_S / (sampling.prt_s or np.inf)), _LEAST_PULSES)
        size = min(size or usual, pulses)
        count = min(2 * (pulses - size) // size + 1, most or pulses)
        size = max(size, -(-pulses // count))
        starts = np.linspace(0, pulses - size, count).round().astype(np.int64)
        offsets = (starts + (size - pulses) / 2) / pulses
        return cls(size, starts, offsets, max(_LEAST_BINS, 1 << (size - 1).bit_length()))


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """Power over Doppler and time. NumPy takes it for the array `power`.

    Attributes:
        power: (Doppler bin, time), float32, in units of the noise floor.
        cpi: Each column's place in the recording, in CPIs. A whole number is a CPI's middle.
        time_s: The same from the recording's first pulse, or None if the data have no time scale.
    """

    power: maps.Map
    cpi: NDArray[np.float64]
    time_s: NDArray[np.float64] | None
    sampling: Sampling = field(repr=False)
    sign_assumed: bool = field(default=False, repr=False)

    @property
    def doppler(self) -> NDArray[np.float64]:
        """Each row's, as a fraction of the pulse repetition frequency."""
        return maps.doppler_bins(self.sampling, len(self.power))

    @property
    def velocity_mps(self) -> NDArray[np.float64] | None:
        """The same as radial velocities, positive away, or None without a carrier and a PRT."""
        scale = self.sampling.doppler_per_mps
        return self.doppler / scale if scale else None

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.power, dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<spectrogram of {len(self.power)} Doppler bins x {len(self.cpi)} times>"

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw it in dB over the median, on `ax` or in a new figure, and give the axes."""
        from hil.views import plot_methods

        return plot_methods.plot_spectrogram(self, ax)


def axes_of(spectrogram: Spectrogram) -> tuple[maps.Axis, maps.Axis]:
    """Time and Doppler, in the best units that the data's scales give."""
    doppler = maps.doppler_axis(
        spectrogram.sampling, len(spectrogram.power), sign_assumed=spectrogram.sign_assumed
    )
    if spectrogram.time_s is None:
        return maps.Axis("CPI", spectrogram.cpi), doppler
    return maps.Axis("time (s)", spectrogram.time_s), doppler
