"""The detectors exactly as their equations read: slow, and the standard that the kernels meet.

S = R R^H        T = S + Z Z^H        S_A = S + sum of z z^H off the path A        N = 2 Np + K
L_A(C) = sum over A of |v^H C^-1 z|^2 / (v^H C^-1 v)
M_A(C) = (S_A + sum over A of e e^H) / N,  with e = z - v (v^H C^-1 z) / (v^H C^-1 v)
g_A = ln(v^H S_A^-1 v / v^H T^-1 v)
p1 = 2 n ln(4 Na Np)        p2 = (2 n + Na^2) ln(4 Na Np + 2 Na K)        n = l + h

Equation numbers are those of S. Yan, P. Addabbo, C. Hao and D. Orlando, "Adaptive Detection of Dim
Maneuvering Targets in Adjacent Range Cells", called the paper here. It writes L_A as Lambda_{l,h},
and S_A as S_{l,h}. For GAMF and GASD, see E. Conte, A. De Maio and G. Ricci, "GLRT-based adaptive
detection algorithms for range-spread targets", IEEE Trans. Signal Processing 49(7), 2001.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.detectors.migration.catalog import GIC_RHO, PATH_COST, Decision, canonical_name
from hil.detectors.migration.checks import validate

Matrix = NDArray[np.complex128]
Path = tuple[int, int]


def _gram(columns: Matrix) -> Matrix:
    return columns @ columns.conj().T


def _log_det(matrix: ArrayLike) -> float:
    return float(np.linalg.slogdet(np.asarray(matrix)).logabsdet)


class Equations:
    """One decision: z1 and z2 are (Na, Np), training is (Na, K) and steering is (Na,)."""

    def __init__(self, z1: Matrix, z2: Matrix, training: Matrix, steering: Matrix) -> None:
        self.na, self.np = z1.shape
        self.k = training.shape[1]
        self.n = 2 * self.np + self.k
        self.z = np.hstack([z1, z2])
        self.v = steering
        self.r = training
        self.s = _gram(training)
        self.paths = [(l, h) for l in range(1, self.np + 1) for h in range(self.np - l + 1)]

    def columns(self, path: Path) -> NDArray[np.bool_]:
        """A, the columns of [Z1 Z2] that hold the target under hypothesis (l, h) of (3)."""
        l, h = path
        pulse = np.arange(1, self.np + 1)
        return np.concatenate([pulse <= l, (l < pulse) & (pulse <= l + h)])

    def s_a(self, path: Path) -> Matrix:
        """The scatter of every target-free snapshot, defined after (6)."""
        return self.s + _gram(self.z[:, ~self.columns(path)])

    def matched(self, z: Matrix, c: Matrix) -> float:
        """L(C), the adaptive matched filter's power summed over the columns z; after (5)."""
        w = np.linalg.solve(c, self.v)
        return float(np.sum(np.abs(w.conj() @ z) ** 2) / np.vdot(w, self.v).real)

    def l_a(self, path: Path, c: Matrix) -> float:
        """L_A(C), defined after (5)."""
        return self.matched(self.z[:, self.columns(path)], c)

    def residuals(self, z: Matrix, c: Matrix) -> Matrix:
        """e: each column of z less its echo, whose amplitude is estimated as after (4)."""
        w = np.linalg.solve(c, self.v)
        return np.asarray(z - np.outer(self.v, (w.conj() @ z) / np.vdot(w, self.v)))

    def m_a(self, path: Path, c: Matrix) -> Matrix:
        """The covariance estimate, defined after (6) for C = S_A, and after (8) for C = S."""
        e = self.residuals(self.z[:, self.columns(path)], c)
        return np.asarray((self.s_a(path) + _gram(e)) / self.n)

    def p1(self, path: Path) -> float:
        """The penalty of the Bayesian information criterion (BIC), defined after (4)."""
        return float(2 * sum(path) * np.log(4 * self.na * self.np))

    def p2(self, path: Path) -> float:
        """The penalty that also counts the covariance's unknowns, defined after (6)."""
        volume = 4 * self.na * self.np + 2 * self.na * self.k
        return float((2 * sum(path) + self.na**2) * np.log(volume))

    def two_step(self, path: Path) -> float:
        """The two-step rule for choosing a path, (5)."""
        return float(-2 * self.k * self.l_a(path, self.s) + self.p1(path))

    def exact(self, path: Path) -> float:
        """The exact rule, (7)."""
        return float(2 * self.n * _log_det(self.m_a(path, self.s_a(path))) + self.p2(path))

    def reduced(self, path: Path) -> float:
        """The reduced-complexity rule, (8)."""
        return float(2 * self.n * _log_det(self.m_a(path, self.s)) + self.p2(path))

    def select(self, rule: Callable[[Path], float]) -> Path:
        """The first path, in order of l and then h, that minimises the rule."""
        return min(self.paths, key=rule)

    def tsa_1(self) -> tuple[float, Path]:
        """The first two-step architecture: rule (5), then statistic (9)."""
        path = self.select(self.two_step)
        return self.l_a(path, self.s), path

    def tsa_2(self) -> tuple[float, Path]:
        """The second two-step architecture: rule (7), then statistic (9)."""
        path = self.select(self.exact)
        return self.l_a(path, self.s), path

    def m_tsa_1(self) -> tuple[float, Path]:
        """The modified TSA-1: rule (5), then statistic (10)."""
        path = self.select(self.two_step)
        return self.l_a(path, self.s_a(path)), path

    def m_tsa_2(self) -> tuple[float, Path]:
        """The modified TSA-2: rule (8), then statistic (10)."""
        path = self.select(self.reduced)
        return self.l_a(path, self.s_a(path)), path

    def osa_1(self) -> tuple[float, Path]:
        """The first one-step architecture, (11). Its maximum is the minimum of (5)."""
        path = self.select(self.two_step)
        return self.l_a(path, self.s) - self.p1(path) / (2 * self.k), path

    def osa_2(self) -> tuple[float, Path]:
        """The second one-step architecture, (13). Its maximum is the minimum of (7)."""
        path = self.select(self.exact)
        null = _log_det((self.s + _gram(self.z)) / self.n)
        return null - _log_det(self.m_a(path, self.s_a(path))) - self.p2(path) / (2 * self.n), path

    def gamf(self) -> tuple[float, Path]:
        """The generalised adaptive matched filter of Conte et al., over both cells."""
        return self.matched(self.z, self.s), (0, 0)

    def gasd(self) -> tuple[float, Path]:
        """The generalised adaptive subspace detector of Conte et al., over both cells."""
        energy = np.vdot(self.z, np.linalg.solve(self.s, self.z)).real
        return float(self.matched(self.z, self.s) / energy), (0, 0)

    def two_s_gic(self) -> tuple[float, Path]:
        """Our reconstruction of a rival that the paper's section IV names but does not define.

        It is rule (7) on the first cell alone, for any run of pulses, with the penalty of the
        generalised information criterion (GIC); then statistic (9).
        """
        z1 = self.z[:, : self.np]
        n = self.np + self.k

        def criterion(run: range) -> float:
            rest = self.s + _gram(np.delete(z1, run, axis=1))
            m = (rest + _gram(self.residuals(z1[:, run], rest))) / n
            return float(2 * n * _log_det(m) + (1 + GIC_RHO) * (2 * len(run) + self.na**2))

        runs = (range(a, b) for a in range(self.np) for b in range(a + 1, self.np + 1))
        run = min(runs, key=criterion)
        return self.matched(z1[:, run], self.s), (run.stop, 0)

    def summed(self, power: float, estimate: Callable[[Matrix], Matrix]) -> tuple[float, Path]:
        """ln of the sum of exp(power g_A - c n), with each covariance put through `estimate`."""

        def gain(c: Matrix) -> float:
            return float(np.log(np.vdot(self.v, np.linalg.solve(estimate(c), self.v)).real))

        whole = gain(self.s + _gram(self.z))
        terms = [power * (gain(self.s_a(a)) - whole) - PATH_COST * sum(a) for a in self.paths]
        return float(np.logaddexp.reduce(terms)), self.paths[np.argmax(terms)]

    def path_sum(self) -> tuple[float, Path]:
        """This project's own: it adds up the paths' likelihood ratios, where (13) picks one.

        By the determinant lemma, g_A = ln det(T / N) - ln det M_A(S_A), the log ratio in (13).
        """
        return self.summed(self.n - self.na + 1, lambda c: c)

    def path_sum_persymmetric(self) -> tuple[float, Path]:
        """This project's own: path-sum with forward-backward averaged covariances."""
        return self.summed(self.n - (self.na - 1) / 2, lambda c: c + c[::-1, ::-1].conj())

    def path_sum_hetero(self) -> tuple[float, Path]:
        """This project's own: path-sum, after scaling the test cells to the training data's power.

        The powers are compared in the subspace orthogonal to v, which a target cannot reach.
        """
        z1, z2 = np.hsplit(self.z, 2)
        if self.na == 1:
            return Equations(z1, z2, self.r[:, :0], self.v).path_sum()
        blocking = np.linalg.svd(self.v[:, None])[0][:, 1:].conj().T
        ratio = np.linalg.solve(_gram(blocking @ self.r), _gram(blocking @ self.z))
        m = self.na - 1
        i = np.arange(self.na - 1) + 0.5
        if 2 * self.np > m:
            excess = np.exp((_log_det(ratio) - np.log((2 * self.np - i) / (self.k - i)).sum()) / m)
        else:
            excess = np.trace(ratio).real * (self.k - m) / (2 * self.np * m)
        return Equations(z1 / np.sqrt(excess), z2 / np.sqrt(excess), self.r, self.v).path_sum()


def detect(
    z1: ArrayLike,
    z2: ArrayLike,
    training: ArrayLike,
    steering: ArrayLike,
    detector: str = "m-tsa-1",
) -> Decision:
    """`hil.detect`, one decision and one hypothesis at a time."""
    problem = validate(z1, z2, training, steering, detector)
    method = canonical_name(detector).replace("2s", "two-s").replace("-", "_")
    results = np.empty((3, len(problem.z1)))
    for i, data in enumerate(zip(problem.z1, problem.z2, problem.training, strict=True)):
        first, second, secondary = (each.astype(np.complex128) for each in data)
        equations = Equations(first, second, secondary, problem.steering)
        statistic, (l, h) = getattr(equations, method)()
        results[:, i] = statistic, l, h
    statistics, ls, hs = results.reshape(3, *problem.batch_shape)
    return Decision(statistics, ls.astype(np.int64), hs.astype(np.int64))
