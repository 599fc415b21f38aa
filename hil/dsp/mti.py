"""Clutter removal along slow time. Each filter also says how it leaves white noise correlated."""

from collections import deque
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from hil.config.processing import Processing
from hil.dsp.matched_filter import Data
from hil.errors import InputError

PulseCovariance = NDArray[np.complex128]

_NOTCH_DEPTH = 1e-5  # the share of the stop band's power that may remain
_MOST_NOTCHED_PULSES = 1024  # designing it takes a time that grows with the cube of the pulses


def independent_pulses(covariance: PulseCovariance) -> int:
    """The degrees of freedom in white noise that a filter has left with this covariance."""
    return round(float(np.trace(covariance).real))


class ClutterFilter(Protocol):
    covariances: tuple[PulseCovariance, ...]  # each (pulse, pulse) that it can leave
    of_the_mean: tuple[bool, ...]  # for each, whether it comes of removing the mean and no more

    def __call__(self, data: Data, mean: Data) -> int:
        """Filter (channel, pulse, cell) data in place, given their mean over pulses. Gives which
        covariance their noise then has."""


def _white_plus(n_pulses: int, common: float) -> PulseCovariance:
    """The identity plus a constant, as a view of one row: at 4,096 pulses it would take 268 MB."""
    lags = np.full(2 * n_pulses - 1, common, np.complex128)
    lags[n_pulses - 1] += 1
    return np.lib.stride_tricks.sliding_window_view(lags, n_pulses)[::-1]


class MtiFilter:
    """Removes the span of some orthonormal slow-time vectors, the columns of `basis`."""

    def __init__(self, basis: NDArray[np.complex128]) -> None:
        self._basis = basis.astype(np.complex64)
        n_pulses, rank = basis.shape
        self.of_the_mean: tuple[bool, ...] = (rank == 1,)
        self.covariances: tuple[PulseCovariance, ...] = (
            np.eye(n_pulses) - basis @ basis.conj().T
            if rank > 1
            else _white_plus(n_pulses, -rank / n_pulses),
        )

    def __call__(self, data: Data, mean: Data) -> int:
        if self._basis.shape[1] == 1:  # a basis always spans zero Doppler
            data -= mean
        elif self._basis.size:
            data -= self._basis @ (self._basis.conj().T @ data)
        return 0


class ClutterMap:
    """Subtracts each cell's median over the last CPIs, so that a slow target keeps its energy.

    A median, unlike a mean, keeps no ghost of a target that has passed. Until enough CPIs have
    been seen, the slow-time mean is removed instead.
    """

    def __init__(self, n_pulses: int, n_cpis: int) -> None:
        self._n_cpis = n_cpis
        self.of_the_mean: tuple[bool, ...] = (True, False)
        self._means: deque[Data] = deque(maxlen=n_cpis)
        median_variance = np.pi / 2 / (n_cpis + 1) / n_pulses
        self.covariances: tuple[PulseCovariance, ...] = (
            _white_plus(n_pulses, -1 / n_pulses),
            _white_plus(n_pulses, median_variance),
        )

    def __call__(self, data: Data, mean: Data) -> int:
        if not self._means:
            self._means.append(mean)
            data -= mean
            return 0
        background = np.median(np.stack(self._means).view(np.float32), axis=0).view(np.complex64)
        # The TX and RX synthesisers may drift apart between CPIs, which turns the whole scene.
        turn = np.complex64(np.exp(1j * np.angle(np.vdot(background.astype(complex), mean))))
        learned = len(self._means) == self._n_cpis
        self._means.append(mean / turn)
        data -= background * turn if learned else mean
        return int(learned)


def _notch(n_pulses: int, width: float, centre: float) -> NDArray[np.complex128]:
    """Zero Doppler, and the Slepian sequences that hold nearly all of a band."""
    pulses = np.arange(n_pulses)
    shares, slepians = np.linalg.eigh(np.sinc(width * np.subtract.outer(pulses, pulses)) / n_pulses)
    band = (
        slepians[:, np.cumsum(shares) > _NOTCH_DEPTH]
        * np.exp(2j * np.pi * centre * pulses)[:, None]
    )
    vectors, strengths, _ = np.linalg.svd(np.c_[np.full(n_pulses, n_pulses**-0.5), band], False)
    return np.asarray(vectors[:, strengths > 1e-6])


def clutter_filter(processing: Processing, n_pulses: int) -> ClutterFilter:
    if processing.clutter == "none":
        return MtiFilter(np.empty((n_pulses, 0), complex))
    basis = np.full((n_pulses, 1), n_pulses**-0.5, complex)
    if processing.clutter == "notch":
        if n_pulses > _MOST_NOTCHED_PULSES:
            raise InputError(
                f"the notch takes up to {_MOST_NOTCHED_PULSES} pulses in a CPI, not {n_pulses}; "
                "use --clutter mean"
            )
        basis = _notch(n_pulses, processing.notch_width, processing.notch_centre)
    if basis.shape[1] >= n_pulses:
        raise InputError(
            f"clutter removal '{processing.clutter}' would leave nothing of {n_pulses} pulse(s); "
            "use more pulses, a narrower notch, or --clutter none"
        )
    if processing.clutter == "background":
        return ClutterMap(n_pulses, processing.background_cpis)
    return MtiFilter(basis)
