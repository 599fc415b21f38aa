"""The detectors exactly as their equations read: slow, and the standard that the kernels meet.

S = R R^H        T = S + Z Z^H        S_A = S + sum of z z^H off the path A        N = 2 Np + K
L_A(C) = sum over A of |v^H C^-1 z|^2 / (v^H C^-1 v)
M_A(C) = (S_A + sum over A of e e^H) / N,  with e = z - v (v^H C^-1 z) / (v^H C^-1 v)
p1 = 2 n ln(4 Na Np)        p2 = (2 n + Na^2) ln(4 Na Np + 2 Na K)        n = l + h
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.detectors.catalog import Decision
from hil.detectors.checks import validate

Matrix = NDArray[np.complex128]
Path = tuple[int, int]


def _gram(columns: Matrix) -> Matrix:
    return columns @ columns.conj().T


def _log_det(matrix: Matrix) -> float:
    return float(np.linalg.slogdet(matrix).logabsdet)


class Equations:
    """One decision: z1 and z2 are (Na, Np), training is (Na, K) and steering is (Na,)."""

    def __init__(self, z1: Matrix, z2: Matrix, training: Matrix, steering: Matrix) -> None:
        self.na, self.np = z1.shape
        self.k = training.shape[1]
        self.n = 2 * self.np + self.k
        self.z = np.hstack([z1, z2])
        self.v = steering
        self.s = _gram(training)

    def columns(self, path: Path) -> NDArray[np.bool_]:
        """A, as a mask over the columns of [Z1 Z2]."""
        l, h = path
        pulse = np.arange(1, self.np + 1)
        return np.concatenate([pulse <= l, (l < pulse) & (pulse <= l + h)])

    def s_a(self, path: Path) -> Matrix:
        return self.s + _gram(self.z[:, ~self.columns(path)])

    def matched(self, z: Matrix, c: Matrix) -> float:
        """L(C) over the columns z."""
        w = np.linalg.solve(c, self.v)
        return float(np.sum(np.abs(w.conj() @ z) ** 2) / np.vdot(w, self.v).real)

    def l_a(self, path: Path, c: Matrix) -> float:
        return self.matched(self.z[:, self.columns(path)], c)

    def m_a(self, path: Path, c: Matrix) -> Matrix:
        z = self.z[:, self.columns(path)]
        w = np.linalg.solve(c, self.v)
        amplitudes = (w.conj() @ z) / np.vdot(w, self.v)
        return np.asarray((self.s_a(path) + _gram(z - np.outer(self.v, amplitudes))) / self.n)

    def p1(self, path: Path) -> float:
        return float(2 * sum(path) * np.log(4 * self.na * self.np))

    def p2(self, path: Path) -> float:
        volume = 4 * self.na * self.np + 2 * self.na * self.k
        return float((2 * sum(path) + self.na**2) * np.log(volume))

    def two_step(self, path: Path) -> float:
        return float(-2 * self.k * self.l_a(path, self.s) + self.p1(path))

    def exact(self, path: Path) -> float:
        return float(2 * self.n * _log_det(self.m_a(path, self.s_a(path))) + self.p2(path))

    def reduced(self, path: Path) -> float:
        return float(2 * self.n * _log_det(self.m_a(path, self.s)) + self.p2(path))

    def select(self, rule: Callable[[Path], float]) -> Path:
        """The first path, in order of l and then h, that minimises the rule."""
        paths = ((l, h) for l in range(1, self.np + 1) for h in range(self.np - l + 1))
        return min(paths, key=rule)

    def tsa_1(self) -> tuple[float, Path]:
        path = self.select(self.two_step)
        return self.l_a(path, self.s), path

    def tsa_2(self) -> tuple[float, Path]:
        path = self.select(self.exact)
        return self.l_a(path, self.s), path

    def m_tsa_1(self) -> tuple[float, Path]:
        path = self.select(self.two_step)
        return self.l_a(path, self.s_a(path)), path

    def m_tsa_2(self) -> tuple[float, Path]:
        path = self.select(self.reduced)
        return self.l_a(path, self.s_a(path)), path

    def osa_1(self) -> tuple[float, Path]:
        path = self.select(self.two_step)
        return self.l_a(path, self.s) - self.p1(path) / (2 * self.k), path

    def osa_2(self) -> tuple[float, Path]:
        path = self.select(self.exact)
        null = _log_det((self.s + _gram(self.z)) / self.n)
        return null - _log_det(self.m_a(path, self.s_a(path))) - self.p2(path) / (2 * self.n), path

    def gamf(self) -> tuple[float, Path]:
        return self.matched(self.z, self.s), (0, 0)

    def gasd(self) -> tuple[float, Path]:
        energy = np.vdot(self.z, np.linalg.solve(self.s, self.z)).real
        return float(self.matched(self.z, self.s) / energy), (0, 0)


def detect(
    z1: ArrayLike,
    z2: ArrayLike,
    training: ArrayLike,
    steering: ArrayLike,
    detector: str = "m-tsa-1",
) -> Decision:
    """`hil.detect`, one decision and one hypothesis at a time."""
    problem = validate(z1, z2, training, steering, detector)
    results = np.empty((3, len(problem.z1)))
    for i, data in enumerate(zip(problem.z1, problem.z2, problem.training, strict=True)):
        first, second, secondary = (each.astype(np.complex128) for each in data)
        equations = Equations(first, second, secondary, problem.steering)
        statistic, (l, h) = getattr(equations, problem.detector.replace("-", "_"))()
        results[:, i] = statistic, l, h
    statistics, ls, hs = results.reshape(3, *problem.batch_shape)
    return Decision(statistics, ls.astype(np.int64), hs.astype(np.int64))
