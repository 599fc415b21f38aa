"""The Doppler detectors written as their equations, slowly, for the tests to hold the fast ones to.

Each function gives one test's statistic. `data` is (channel, pulse, cell), whose noise is
independent between cells, and `clutter` is the (pulse, pulse) covariance that the clutter filter
leaves of white noise. `away` chooses the direction; a receding echo has a positive Doppler here.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal, special, stats

Complex = NDArray[np.complex128]


def training_cells(block: range, n_cells: int, guard: int, count: int) -> list[int]:
    """Half on each side of a block beyond its guard, and more on one where the other runs out."""
    before = list(range(block.start - guard - 1, -1, -1))
    after = list(range(block.stop + guard, n_cells))
    n_before = min(len(before), max(count // 2, count - len(after)))
    return before[:n_before] + after[: count - n_before]


def _filter(window: NDArray[np.float64], doppler: float, drift: float = 0) -> Complex:
    """Of unit norm. `drift` is in Doppler bins a CPI."""
    n = len(window)
    t = (np.arange(n) - (n - 1) / 2) / n
    turns = doppler * n * t + drift * t**2 / 2
    return np.asarray(window * np.exp(2j * np.pi * turns) / np.linalg.norm(window))


def _noise(weights: Complex, clutter: Complex) -> float:
    return float(np.vdot(weights, clutter @ weights).real)


def cfar(
    data: Complex,
    steering: Complex,
    clutter: Complex,
    cell: int,
    training: Sequence[int],
    *,
    away: bool,
    ordered: bool,
) -> float:
    """Cell averaging (Finn and Johnson, 1968) or an ordered statistic (Rohling, 1983).

    The number of pulses must be a power of two. Bands of 4 Doppler bins share an estimate.
    """
    beam = np.tensordot(steering.conj(), data, 1)
    n = data.shape[1]
    every = {f: _filter(np.hamming(n), f) for f in np.fft.fftfreq(2 * n).tolist()}
    filters = {f: w for f, w in every.items() if _noise(w, clutter) > 0.4}
    power = {f: np.abs(w.conj() @ beam) ** 2 / _noise(w, clutter) for f, w in filters.items()}
    band = {f: math.floor(f * n / 4 + 0.5) % (n // 4) for f in filters}
    nats = []
    for f in (each for each in filters if (each >= 0) == away):
        members = [each for each in filters if band[each] == band[f]]
        values = np.sort([power[each][c] for each in members for c in training])
        pairs = itertools.product(members, members)
        shared = np.array([abs(np.vdot(filters[a], filters[b])) ** 2 for a, b in pairs])
        level = values.mean()
        samples = len(training) / shared.mean()
        if ordered:
            quartile = math.log(4)
            efficiency = math.log(4) ** 2 / 3
            shared = efficiency * shared + (1 - efficiency) * shared**6
            samples = efficiency * len(training) / shared.mean()
            expected = quartile + quartile**2 / (2 * samples)
            level = values[round(0.75 * (len(values) + 1)) - 1] / expected
        nats.append(samples * math.log(1 + power[f][cell] / level / samples))
    return float(max(nats) - math.log(len(nats)))


def _between_cells(data: Complex, position: float) -> Complex:
    """(channel, pulse), by a Kaiser-windowed sinc of 12 cells that keeps the noise's power."""
    distance = np.arange(data.shape[2]) - position
    window = np.i0(5 * np.sqrt(np.maximum(1 - (distance / 6) ** 2, 0))) * (np.abs(distance) < 6)
    weights = np.sinc(distance) * window
    return np.asarray(data @ weights / np.linalg.norm(weights))


def _adaptive_beam(
    data: Complex, steering: Complex, clutter: Complex, training: Sequence[int]
) -> tuple[Complex, float]:
    """Weights that give interference a power of 1, and how many samples that level is worth.

    This is the adaptive matched filter (Robey and others, 1992), less the mean loss of Reed,
    Mallett and Brennan (1974).
    """
    n = len(data)
    k = len(training) * np.trace(clutter).real
    covariance = sum(data[:, :, c] @ data[:, :, c].conj().T for c in training) / k
    weights = np.linalg.solve(covariance, steering)
    loss = stats.beta(k - n + 2, n - 1)
    chi_square = stats.gamma(k - n + 1, scale=1 / k)
    spread = loss.var() / loss.mean() ** 2 + chi_square.var() / chi_square.mean() ** 2
    scale = loss.mean() * chi_square.mean() / np.vdot(steering, weights).real
    return np.asarray(weights * np.sqrt(scale)), float(1 / spread)


def path_search(
    data: Complex,
    steering: Complex,
    cell: int,
    training: Sequence[Sequence[int]],
    walks: Sequence[float],
    drifts: Sequence[float],
    *,
    away: bool,
    energy_share: float,
) -> float:
    """`coherent`, or `auto` if the energy has a share of the Pfa, with no clutter filter.

    It is the generalised Radon-Fourier transform (Xu and others, 2012). Each block of 8 cells has
    its own `training` cells. Paths are rounded to a quarter of a cell.
    """
    n = data.shape[1]
    clutter = np.eye(data.shape[1], dtype=complex)
    beams = [_adaptive_beam(data, steering, clutter, each) for each in training]
    samples = beams[cell // 8][1]
    t = (np.arange(n) - (n - 1) / 2) / n
    by_tone = []
    by_energy = []
    for middle, walk in itertools.product((cell, cell + 0.5), walks):
        if walk and (walk > 0) != away:
            continue
        path = middle + np.rint(4 * walk * t) / 4
        y = [
            np.vdot(beams[int(c // 8)][0], _between_cells(data, c)[:, p])
            for p, c in enumerate(path)
        ]
        by_energy.append(-stats.f.logsf(np.mean(np.abs(y) ** 2), 2 * n, 2 * samples))
        for drift, f in itertools.product(drifts, np.fft.fftfreq(2 * n)):
            if walk or (f >= 0) == away:
                power = abs(np.vdot(_filter(np.ones(n), f, drift), y)) ** 2
                by_tone.append(-stats.f.logsf(power, 2, 2 * samples))
    tests = (by_tone, 1 - energy_share), (by_energy, energy_share)
    return float(max(max(nats) - math.log(len(nats) / share) for nats, share in tests if share))


def tyler(snapshots: Complex, iterations: int) -> Complex:
    """Tyler's fixed point (1987), from (snapshot, dimension), scaled by the median snapshot."""
    d = snapshots.shape[1]
    covariance = np.eye(d, dtype=complex)

    def powers() -> list[float]:
        return [np.vdot(x, np.linalg.solve(covariance, x)).real for x in snapshots]

    for _ in range(iterations):
        terms = [np.outer(x, x.conj()) / q for x, q in zip(snapshots, powers(), strict=True)]
        covariance = d * np.mean(terms, axis=0)
    return np.asarray(covariance * np.median(powers()) / special.gammaincinv(d, 0.5))


def stap(
    data: Complex,
    steering: Complex,
    clutter: Complex,
    cell: int,
    training: Sequence[int],
    *,
    away: bool,
) -> float:
    """PRI-staggered post-Doppler STAP (Ward, 1994), with a test between ACE and Kelly's."""
    n_channels, n, _ = data.shape
    window = signal.windows.chebwin(n - 1, 50)
    ratios = []
    for centre in np.fft.fftfreq(n):
        pair = np.array([_filter(each, centre) for each in (np.r_[window, 0], np.r_[0, window])])
        filters = np.linalg.solve(np.linalg.cholesky(pair.conj() @ clutter @ pair.T), pair.conj())
        snapshots = np.array([(filters @ data[:, :, c].T).ravel() for c in (cell, *training)])
        x = snapshots[0]
        inverse = np.linalg.inv(tyler(snapshots[1:], 4))
        for doppler in centre + np.array([-1, 0, 1]) / (3 * n):
            response = filters @ clutter @ _filter(np.ones(n), doppler)
            if np.linalg.norm(response) ** 2 > 0.15 and (doppler % 1 < 0.5) == away:
                v = np.kron(response, steering)
                total = max(32 - 2 * n_channels, 0) + np.vdot(x, inverse @ x).real
                ratios.append(
                    abs(np.vdot(v, inverse @ x)) ** 2 / np.vdot(v, inverse @ v).real / total
                )
    return float(max(ratios))
