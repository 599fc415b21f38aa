"""A Phaser's eight elements: where they lie, and the weights that steer and taper them.

Elements are numbered as on the board. RX2 sums elements 1 to 4, and RX1 sums 5 to 8 (pyadi-iio,
adi/cn0566.py and examples/phaser/phaser_functions.py).
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from hil.validation import Model, Number

Weights = NDArray[np.complex128]  # (element), with magnitudes up to 1

N_ELEMENTS = 8
PITCH_M = 0.014  # between elements; about half a wavelength at the top of the band
PHASE_STEP_DEG = 360 / 128  # an ADAR1000's phase has seven bits
FULL_GAIN = 127  # and so has its gain
CHANNEL_OF = np.array([1, 1, 1, 1, 0, 0, 0, 0])
# Each element's place along the array, from the middle of its own subarray.
OFFSETS_M = PITCH_M * np.tile([1.5, 0.5, -0.5, -1.5], 2)
# The element on each of a beamformer chip's four inputs, counted from 0, by the chip's label.
WIRING = {"BEAM0": (6, 7, 4, 5), "BEAM1": (2, 3, 0, 1)}

_WINDOWS: dict[str, Callable[[int], Any]] = {
    "none": np.ones,
    "hann": np.hanning,
    "hamming": np.hamming,
    "blackman": np.blackman,
}


def _checked_taper(value: object) -> object:
    if isinstance(value, str) and value.strip().lower() in _WINDOWS:
        return value.strip().lower()
    if not (
        isinstance(value, list | tuple)
        and len(value) == N_ELEMENTS
        and all(type(each) in (int, float) and 0 <= each < np.inf for each in value)
    ):
        raise ValueError(f"give {', '.join(_WINDOWS)}, or {N_ELEMENTS} gains of 0 or more")
    if not any(value) or list(value) != list(value)[::-1]:
        raise ValueError("the gains must be symmetric and not all 0, so that the channels match")
    return value


class Beamformer(Model):
    steer_deg: Number = Field(default=0.0, ge=-90, le=90)
    taper: Annotated[
        Literal["none", "hann", "hamming", "blackman"] | tuple[float, ...],
        BeforeValidator(_checked_taper),
    ] = "none"

    def amplitudes(self) -> NDArray[np.float64]:
        """Each element's amplitude, up to 1. A window's end points lie just off the array."""
        named = isinstance(self.taper, str)
        gains = _WINDOWS[str(self.taper)](N_ELEMENTS + 2)[1:-1] if named else np.array(self.taper)
        return np.asarray(gains / gains.max())

    def phase_centres_m(self) -> NDArray[np.float64]:
        """How far the taper moves each channel from the middle of its subarray."""
        gains = self.amplitudes()
        return np.asarray(
            np.bincount(CHANNEL_OF, gains * OFFSETS_M) / np.bincount(CHANNEL_OF, gains)
        )

    def weights(self, wavelength_m: float, errors: Weights | None = None) -> Weights:
        """The weights that also undo each element's measured error.

        Each subarray is steered about its own phase centre, so the phase between the two channels
        still gives the angle.
        """
        lever_m = OFFSETS_M - self.phase_centres_m()[CHANNEL_OF]
        turns = lever_m / wavelength_m * np.sin(np.radians(self.steer_deg))
        weights = (
            self.amplitudes() * np.exp(-2j * np.pi * turns) / (1 if errors is None else errors)
        )
        return np.asarray(weights / np.abs(weights).max())


def register_values(weights: Weights) -> list[tuple[int, float]]:
    """Each element's gain code, and its phase in degrees, as near as the chips can set them."""
    steps = np.rint(np.angle(weights, deg=True) / PHASE_STEP_DEG)
    gains = np.rint(FULL_GAIN * np.abs(weights)).astype(int)
    return list(zip(gains.tolist(), (steps * PHASE_STEP_DEG % 360).tolist(), strict=True))
