"""Whitening in slow time, with no taper's loss and no delay.

Interference with the Doppler spectrum S has a Toeplitz covariance R over a CPI. The filter is

    y = S^(1/2) R^-1 x,

where S^(1/2) is a convolution. R^-1 allows for the CPI's two ends, so strong clutter does not leak
into other Dopplers as it would through weights on a DFT. A tone clear of the clutter passes as it
is. If the interference is no stronger than S says, no hypothesis gathers more of y than of white
noise, so a threshold for white noise is safe.

R^-1 comes from the linear predictor of R, by the formula of Gohberg and Semencul (1972).
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.dsp.matched_filter import Data
from hil.simd.jit import compiled, entry_point

Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]

_DEEPEST = 1e-12  # of the spectrum's peak; the recursion keeps a few digits down to here
_DEEPEST_IN_SINGLE = 1e5  # over the noise; rounding then stays 30 dB under the noise
_VALUES = 1 << 15  # that are filtered at once, so that they stay in the cache


@compiled
def _rotate(x: Reals, y: Reals, at: int, by: int, count: int, reflection: complex) -> None:
    """A lattice stage, (x + k y, y + k* x), on runs of two (part, n) arrays."""
    u = reflection.real
    v = reflection.imag
    xr = x[0, at : at + count]
    xi = x[1, at : at + count]
    yr = y[0, by : by + count]
    yi = y[1, by : by + count]
    for i in range(count):
        a = xr[i]
        b = xi[i]
        c = yr[i]
        d = yi[i]
        xr[i] = a + u * c - v * d
        xi[i] = b + u * d + v * c
        yr[i] = c + u * a + v * b
        yi[i] = d + u * b - v * a


@entry_point
def _predictors(lags: Reals, forward: Reals, errors: Reals) -> None:
    """For each (part, lag) row, the a with a[0] = 1 and R a = (error, 0, 0, ...).

    Schur's recursion gives each reflection with no sum, so the loops run in vectors. The backward
    sequences move one place at each order, which an offset does without copying.
    """
    n = lags.shape[2]
    for row in range(len(lags)):
        ahead = lags[row].copy()
        behind = lags[row].copy()
        backward = np.zeros((2, n))
        forward[row, 0, 0] = 1.0
        backward[0, n - 1] = 1.0
        for order in range(1, n):
            reflection = -complex(ahead[0, order], ahead[1, order]) / behind[0, 0]
            _rotate(ahead, behind, order, 0, n - order, reflection)
            _rotate(forward[row], backward, 0, n - 1 - order, order + 1, reflection)
        errors[row] = behind[0, 0]


def _solve(spectra: Reals, x: Complexes) -> Complexes:
    """R^-1 x = (A A^H - B B^H) x / error, where A and B are triangular Toeplitz matrices."""
    n = x.shape[-1]
    size = spectra.shape[-1]
    lags = fft.ihfft(spectra)[:, :n]
    parts = np.zeros((len(lags), 2, n))
    errors = np.empty(len(lags))
    _predictors(np.stack([lags.real, lags.imag], axis=1), parts, errors)
    forward = (parts[:, 0] + 1j * parts[:, 1]).astype(x.dtype)
    backward = np.zeros_like(forward)
    backward[:, 1:] = forward[:, :0:-1].conj()
    transformed = fft.fft(x, size)
    total = np.zeros_like(transformed)
    for taps, sign in (forward, 1), (backward, -1):
        response = fft.fft(taps, size)
        half = fft.ifft(transformed * response.conj(), overwrite_x=True)
        half[..., n:] = 0
        total += fft.fft(half, overwrite_x=True) * (response * (sign / errors[:, None])).astype(
            x.dtype
        )
    return np.asarray(fft.ifft(total, overwrite_x=True)[..., :n])


def whiten(data: Data, spectra: Reals) -> Data:
    """(channel, pulse, cell) data, with a (cell, 2 x pulses) spectrum in the FFT's order."""
    n_channels, n_pulses, n_cells = data.shape
    white = np.empty_like(data)
    together = max(_VALUES // (n_channels * n_pulses), 1)
    for first in range(0, n_cells, together):
        cells = slice(first, first + together)
        some = spectra[cells] + _DEEPEST * spectra[cells].max(axis=1, keepdims=True)
        kind = np.complex64 if some.max() < _DEEPEST_IN_SINGLE else np.complex128
        solved = _solve(some, data[:, :, cells].swapaxes(1, 2).astype(kind, order="C"))
        root = np.sqrt(some).astype(solved.real.dtype)
        shaped = fft.ifft(fft.fft(solved, 2 * n_pulses) * root, overwrite_x=True)
        white[:, :, cells] = shaped[..., :n_pulses].swapaxes(1, 2)
    return white
