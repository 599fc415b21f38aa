"""Tyler's covariance estimate (Annals of Statistics 15, 1987), and a threshold that allows for it.

Each snapshot counts by its direction alone, so a few strong ones cannot dominate the estimate.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, special

from hil.dsp.matched_filter import Data

_ITERATIONS = 4  # after these the estimate moves by far less than its own error
_ENOUGH = 2.5  # independent snapshots a dimension; with fewer, the estimate is loaded
_MOST_LOADING = 0.9
_ROUNDING = 1e-7  # of the mean power, the least that single precision can tell
_TRIALS = 500  # with these steering vectors, they fix the Pfa within about 10%
_STEERING_VECTORS = 4
_SEED = 0x74796C


@dataclass(frozen=True)
class Estimator:
    """`loading` is the share that goes to the identity, at the level of the weakest directions."""

    dimensions: int
    loading: float

    @classmethod
    def for_samples(cls, dimensions: int, independent: float) -> Self:
        loading = np.clip(1 - independent / (_ENOUGH * dimensions), 0, _MOST_LOADING)
        return cls(dimensions, float(loading))

    def whitener(self, snapshots: Data) -> Data:
        """Lower triangular W with W M W^H = I, from (..., snapshot, dimension).

        M is scaled so that the median snapshot has the power that noise would have.
        """
        d = self.dimensions
        identity = np.eye(self.dimensions)
        columns = snapshots.swapaxes(-1, -2)
        conjugates = snapshots.conj()
        power = np.vecdot(snapshots, snapshots).real + np.float32(1e-30)
        weakest = np.ones((*power.shape[:-1], 1, 1))
        for _ in range(_ITERATIONS):
            shape = ((columns / power[..., None, :]) @ conjugates).astype(complex) * (
                d / power.shape[-1]
            )
            floor = _ROUNDING * np.trace(shape, axis1=-2, axis2=-1).real[..., None, None] + 1e-12
            matrix = (1 - self.loading) * shape + (self.loading * weakest + floor) * identity
            whitening = np.linalg.inv(np.linalg.cholesky(matrix)).astype(np.complex64)
            weakest = d / np.sum(np.abs(whitening) ** 2, axis=(-1, -2), keepdims=True)
            white = snapshots @ whitening.swapaxes(-1, -2)
            power = np.vecdot(white, white).real + np.float32(1e-30)
        scale = np.float32(special.gammaincinv(d, 0.5)) / np.median(power, axis=-1)
        return np.asarray(whitening * np.sqrt(scale)[..., None, None])

    def threshold(
        self, nats: float, extra: int, count: int, correlation: NDArray[np.complex128]
    ) -> float:
        """The level that |v^H x|^2 / (|v|^2 (extra + |x|^2)), whitened, passes with a chance of
        exp(-nats), when the estimate is from `count` cells with this `correlation` in range.

        Given the estimate, the event is that a Hermitian form in x with one positive eigenvalue is
        over a constant, whose chance has a closed form. Its logarithm is close to gamma distributed
        over simulated estimates, and that gives the mean far into the tail.
        """
        d = self.dimensions
        rng = np.random.default_rng(_SEED)
        lags = np.pad(correlation, (0, count))
        runs = (linalg.toeplitz(lags[:size]) for size in (count // 2, count - count // 2) if size)
        powers, vectors = np.linalg.eigh(linalg.block_diag(*runs))
        white = rng.standard_normal((_TRIALS, count, 2 * d), np.float32).view(np.complex64)
        whitening = self.whitener(
            (vectors * np.sqrt(np.maximum(powers, 0) / 2)).astype(np.complex64) @ white
        )
        inverse = (whitening.conj().swapaxes(1, 2) @ whitening).astype(complex)[:, None]
        weights = inverse[:, 0, :, :_STEERING_VECTORS].swapaxes(1, 2)
        weights = weights / np.sqrt(weights.diagonal(axis1=1, axis2=2).real)[..., None]
        along = weights[..., None] * weights[..., None, :].conj()

        def surplus(level: float) -> float:
            values = np.linalg.eigvalsh(along - level * inverse).reshape(-1, d)
            top = values[:, -1]
            given = level * extra / top + np.log1p(-values[:, :-1] / top[:, None]).sum(axis=1)
            shape = given.mean() ** 2 / given.var()
            return float(shape * np.log1p(given.mean() / shape) - nats)

        low = 1e-4
        high = 1 - 1e-6
        if surplus(high) < 0:
            return high
        return float(optimize.brentq(surplus, low, high, rtol=2e-3)) if surplus(low) < 0 else low
