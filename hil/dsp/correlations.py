"""How the interference correlates: in range, across channels and between pulses."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.dsp.conditioning import NoiseState
from hil.dsp.interference import (
    InterferenceEstimate,
    Mask,
    covariance,
    working_channels,
)
from hil.dsp.leakage_canceller import after_cancelling
from hil.dsp.matched_filter import Data
from hil.dsp.moments import moments
from hil.dsp.mti import PulseCovariance, independent_pulses

_LAGS = 16  # cells; a main lobe is seldom half as wide


@dataclass(frozen=True)
class MeasuredCorrelations:
    """From the cells that hold only interference, in a few CPIs."""

    correlation: NDArray[np.complex128]  # E[x(c + k) conj(x(c))] for k = 0, 1, ...
    interference: NDArray[np.complex128] | None  # (channel, channel), before clutter removal

    @classmethod
    def of(
        cls, cubes: Iterable[Data], usable: Mask, degrees_of_freedom: float
    ) -> "MeasuredCorrelations":
        sums = np.zeros(_LAGS, complex)
        counts = np.zeros(_LAGS)
        spatial = []
        for cube in cubes:
            data = cube[working_channels(moments(cube, usable).covariance)[0]]
            filled = usable & data.any(axis=(0, 1))
            if not filled.any():
                continue
            interference = InterferenceEstimate.measure(data, filled, degrees_of_freedom)
            quiet = filled & interference.reference
            spatial.append(covariance(cube[:, :, quiet]) * cube.shape[1] / degrees_of_freedom)
            white = np.tensordot(interference.whitener, data, 1) * (
                quiet / np.sqrt(interference.floor)
            )
            for lag in range(min(_LAGS, len(quiet))):
                stop = len(quiet) - lag
                sums[lag] += np.vdot(white[:, :, :stop], white[:, :, lag:])
                counts[lag] += np.sum(quiet[:stop] & quiet[lag:]) * len(data) * degrees_of_freedom
        if not counts[0]:
            return cls(np.ones(1, complex), None)
        found = sums / np.maximum(counts, 1) / (sums[0].real / counts[0])
        # Dropping what chance explains, and rounding, lets similar recordings share a threshold.
        chance = np.sqrt((2 * np.sum(np.abs(found) ** 2) - 1) / np.maximum(counts, 1))
        significant = np.abs(found) > np.maximum(3 * chance, 0.03)
        significant[0] = True
        return cls(np.round(found * significant, 2), np.mean(spatial, axis=0))


@dataclass(frozen=True)
class NoiseModel:
    """What the chain makes of white noise. Thresholds must allow for it."""

    range_correlation: NDArray[np.complex128]  # E[x(c + k) conj(x(c))] for k = 0, 1, ...
    pulse_covariances: tuple[PulseCovariance, ...]  # by the clutter filter's regime
    measured: Callable[[], MeasuredCorrelations]  # reads some CPIs, the first time
    _roots: dict[NoiseState, Data] = field(default_factory=dict, init=False, repr=False)

    @property
    def degrees_of_freedom(self) -> int:
        """How many of the pulses the clutter filter leaves independent."""
        return independent_pulses(self.pulse_covariances[0])

    def pulse_covariance(self, state: NoiseState) -> PulseCovariance:
        covariance = self.pulse_covariances[state.regime]
        return after_cancelling(covariance) if state.cancelled else covariance

    def draw(self, rng: np.random.Generator, state: NoiseState, n_cells: int) -> Data:
        """A (channel, pulse, cell) cube of noise, whose power was 1 before clutter removal."""
        if state not in self._roots:
            powers, vectors = np.linalg.eigh(self.pulse_covariance(state))
            self._roots[state] = (vectors * np.sqrt(np.maximum(powers, 0) / 2)).astype(np.complex64)
        root = self._roots[state]
        lags = self.range_correlation[:n_cells]
        size = fft.next_fast_len(n_cells + len(lags))
        spectrum = np.maximum(2 * fft.fft(lags, size).real - lags[0].real, 0)
        white = rng.standard_normal((len(state.channels), len(root), 2 * size), np.float32)
        shaped = white.view(np.complex64) * np.sqrt(spectrum / spectrum.mean()).astype(np.float32)
        return np.asarray(root @ fft.ifft(shaped, norm="ortho")[..., :n_cells], np.complex64)
