"""The paths from transmitter to receivers. Each gives an impulse response for each pulse."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hil.config.array import steering
from hil.config.scene import Clutter, Leakage, Target
from hil.options.sensor import LIGHT_MPS
from hil.sim.walker import Part

Complex = NDArray[np.complex128]
Times = NDArray[np.float64]

_HALF_KERNEL = 32  # taps either side of a fractional delay
_KAISER_BETA = 6.0
_SUBARRAY = 4  # elements
_TEXTURE_S = 1.0  # about as long as a gust or a wave lasts


def gaussian(rng: np.random.Generator, *shape: int) -> NDArray[np.complex64]:
    """Circular Gaussian noise of unit power."""
    parts = rng.standard_normal((*shape, 2), np.float32)
    parts *= np.float32(np.sqrt(0.5))
    return parts.view(np.complex64)[..., 0]


def amplitude(level_db: float) -> float:
    return float(10 ** (level_db / 20))


@dataclass(frozen=True)
class View:
    """How the board is tuned for one block, and the seed of what is drawn afresh for it."""

    positions_m: NDArray[np.float64]
    carrier_hz: float
    rate_hz: float
    target_epoch_s: float  # the scene time at which the targets last started over
    seed: tuple[int, ...]
    subarrays: Complex | None = None  # (channel, element) weights, where channels sum elements

    @property
    def n_channels(self) -> int:
        return len(self.positions_m if self.subarrays is None else self.subarrays)

    @property
    def wavelength_m(self) -> float:
        return LIGHT_MPS / self.carrier_hz

    @property
    def cell_m(self) -> float:
        return LIGHT_MPS / (2 * self.rate_hz)

    def steering(self, angle_deg: float | Times) -> Complex:
        """(..., channel) responses. A subarray's elements are patches, which face forward."""
        responses = steering(self.positions_m / self.wavelength_m, angle_deg)
        if self.subarrays is None:
            return responses
        pattern = np.sqrt(np.maximum(np.cos(np.radians(angle_deg)), 0))
        return np.asarray(responses @ self.subarrays.T * pattern[..., None])

    def draws(self, stream: int, pulses: NDArray[np.int64]) -> Complex:
        """One Gaussian for each pulse number: the same whenever that number comes up again."""
        seeds = ([*self.seed, stream, int(pulse) % 2**63] for pulse in pulses)
        return np.array([gaussian(np.random.default_rng(seed), 1)[0] for seed in seeds], complex)


@dataclass(frozen=True)
class Response:
    delays: NDArray[np.int64]  # (pulse): the sample of the first tap
    taps: Complex  # (pulse, channel, tap)
    doppler_hz: Times | None = None  # (pulse): the shift within each pulse

    def later(self, lags: Times) -> "Response":
        """The same, with each pulse later by up to half a sample either way."""
        kernels = delay_kernel(_HALF_KERNEL + lags)[:, None]
        size = self.taps.shape[2] + kernels.shape[2] - 1
        taps = np.fft.ifft(np.fft.fft(self.taps, size) * np.fft.fft(kernels, size))
        return Response(self.delays - _HALF_KERNEL, taps, self.doppler_hz)


class Scatterer(Protocol):
    def reach(self, view: View, start_s: float, stop_s: float) -> tuple[int, int]:
        """Bounds on the first and last tap's delay between these times."""

    def respond(self, view: View, times_s: Times, pulses: NDArray[np.int64]) -> Response: ...


@dataclass(frozen=True)
class DirectPath:
    leakage: Leakage
    coupling: Complex  # (channel)
    stream: int

    def reach(self, view: View, start_s: float, stop_s: float) -> tuple[int, int]:
        return -_HALF_KERNEL, _HALF_KERNEL  # an external transmitter's pulses fall between samples

    def respond(self, view: View, times_s: Times, pulses: NDArray[np.int64]) -> Response:
        gain = np.ones(len(pulses), complex)
        if self.leakage.fluctuation_db is not None:
            gain += amplitude(self.leakage.fluctuation_db) * view.draws(self.stream, pulses)
        coupling = self.coupling
        if view.subarrays is not None:  # it comes from close by, so no steering nulls it
            coupling = coupling * np.linalg.norm(view.subarrays, axis=1) * _SUBARRAY**0.5
        return Response(np.zeros(len(pulses), np.int64), np.outer(gain, coupling)[..., None])


@dataclass(frozen=True)
class PointTarget:
    target: Target
    part: Part
    gain: float
    stream: int

    def reach(self, view: View, start_s: float, stop_s: float) -> tuple[int, int]:
        times = np.linspace(start_s, stop_s, 65) - view.target_epoch_s
        cells = np.maximum(self.part.motion(self.target, times)[0], 0) / view.cell_m
        return int(cells.min()) - 2 * _HALF_KERNEL, int(cells.max()) + 2 * _HALF_KERNEL

    def respond(self, view: View, times_s: Times, pulses: NDArray[np.int64]) -> Response:
        target = self.target
        elapsed = times_s - view.target_epoch_s
        range_m, velocity = self.part.motion(target, elapsed)
        echo = self.gain * (range_m >= 0) * np.exp(-4j * np.pi * range_m / view.wavelength_m)
        if target.swerling:
            echo *= view.draws(self.stream, pulses if target.swerling == 2 else 0 * pulses[:1])
        delay = range_m / view.cell_m
        first = np.rint(delay).astype(np.int64) - _HALF_KERNEL
        kernel = delay_kernel(delay - first)
        taps = (echo[:, None] * kernel)[:, None, :] * view.steering(target.angle_deg)[:, None]
        return Response(first, taps, -2 * velocity / view.wavelength_m)


def delay_kernel(delays: Times) -> Times:
    """(delay, tap) windowed sincs, for delays within half a sample of the middle tap."""
    lag = np.arange(2 * _HALF_KERNEL + 1) - delays[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (lag / (_HALF_KERNEL + 1)) ** 2))
    return np.asarray(np.sinc(lag) * window / np.i0(_KAISER_BETA))


def _smoothing(positions: Times) -> tuple[list[int], NDArray[np.inexact]]:
    """Seeds on a grid of time, and each position's weights on them.

    White noise smoothed by a Gaussian has a Gaussian spectrum. Positions count the smoother's
    deviations, so the correlation over a distance d is exp(-d^2 / 4). Seeding by grid position
    keeps the process continuous from one block to the next with no state.
    """
    knots = np.unique(np.rint(positions)[:, None] + np.arange(-4, 5))
    weights = np.exp(-0.5 * (positions[:, None] - knots) ** 2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return [int(knot) % 2**63 for knot in knots], weights


@dataclass(frozen=True)
class Texture:
    """The local power of K-distributed clutter: a Gaussian process, mapped to a gamma law."""

    shape: float
    lasting_s: float
    extent_m: float
    seed: tuple[int, ...]

    @classmethod
    def of(cls, clutter: Clutter, cell_m: float, seed: tuple[int, ...]) -> "Texture | None":
        if not clutter.shape:
            return None
        return cls(
            clutter.shape, clutter.texture_s or _TEXTURE_S, clutter.texture_m or cell_m, seed
        )

    def power(self, times_s: Times, ranges_m: Times) -> Times:
        """(time, range) powers with a mean of 1."""
        spans, which = np.unique(np.rint(ranges_m / self.extent_m), return_inverse=True)
        knots, weights = _smoothing(2 * times_s / self.lasting_s)
        white = [np.random.default_rng([*self.seed, k]).normal(size=len(spans)) for k in knots]
        gamma = special.gammainccinv(self.shape, special.ndtr(weights @ np.stack(white)))
        return np.asarray(gamma[:, which] / self.shape)


@dataclass(frozen=True)
class ClutterPatch:
    """An independent Gaussian scatterer at every sample of delay, under a texture if it has one."""

    clutter: Clutter
    gain: float
    seed: tuple[int, ...]
    texture: Texture | None

    def reach(self, view: View, start_s: float = 0, stop_s: float = 0) -> tuple[int, int]:
        return round(self.clutter.from_m / view.cell_m), round(self.clutter.to_m / view.cell_m)

    def respond(self, view: View, times_s: Times, pulses: NDArray[np.int64]) -> Response:
        first, last = self.reach(view)
        knots, weights = self._slow_time_weights(view, times_s)
        shape = view.n_channels, last - first + 1
        fields = np.stack([gaussian(np.random.default_rng([*self.seed, k]), *shape) for k in knots])
        doppler_hz = -2 * self.clutter.velocity_mps / view.wavelength_m
        weights = weights * (self.gain * np.exp(2j * np.pi * doppler_hz * times_s))[:, None]
        taps = np.tensordot(weights, self._spatial_root(view) @ fields, 1)
        if self.texture:
            ranges_m = view.cell_m * np.arange(first, last + 1.0)
            taps *= np.sqrt(self.texture.power(times_s, ranges_m))[:, None]
        return Response(np.full(len(times_s), first), taps, np.full(len(times_s), doppler_hz))

    def _slow_time_weights(
        self, view: View, times_s: Times
    ) -> tuple[list[int], NDArray[np.inexact]]:
        spread_hz = 2 * self.clutter.spread_mps / view.wavelength_m
        if not spread_hz:
            return [0], np.ones((len(times_s), 1))
        return _smoothing(times_s * spread_hz * np.pi * np.sqrt(8))

    def _spatial_root(self, view: View) -> Complex:
        deviations = np.linspace(-4, 4, 257)
        density = np.exp(-0.5 * deviations**2)
        steering_vectors = view.steering(
            self.clutter.angle_deg + self.clutter.spread_deg * deviations
        )
        powers, vectors = np.linalg.eigh(
            (steering_vectors.T * density / density.sum()) @ steering_vectors.conj()
        )
        return np.asarray((vectors * np.sqrt(np.maximum(powers, 0))) @ vectors.conj().T)
