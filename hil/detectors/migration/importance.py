"""Importance sampling of the built-in statistics under noise alone.

A false alarm is noise that looks like a target through the adaptive beam w = S^-1 v: the training
data understate the beam's output, or the test cells' output is strong along some path. So trials
are drawn from noise that is tilted in those ways, and each is weighted by how much rarer it is in
plain noise. Any tilt is right on average. A good one needs only thousands of trials at any Pfa, and
is found by the cross-entropy method: fit the tilt to the largest trials, and draw again
(Rubinstein and Kroese, The Cross-Entropy Method, 2004, chapter 3).

The last channel, x, is the steered one, and y are the m others. The beam's output is x - b^H y.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hil.detectors.migration.checks import validate
from hil.detectors.migration.colouring import Colouring, Powers, Rows, white_noise
from hil.detectors.migration.detect import evaluate
from hil.detectors.thresholds.tails import Values

Counts = NDArray[np.int64]

_NO_TARGET = 0.1  # this share of trials has none, which bounds the harm of a badly fitted one
_LENGTH_SPREAD = 0.18  # in ln(pulses), since longer paths take over farther into the tail
_NEGLIGIBLE = 2e-3  # the share of the longest paths that is cut off, since they cost the most


@dataclass(frozen=True)
class Tilt:
    """The default is plain noise.

    Attributes:
        gains: On the power of three parts of the training data: x - b^H y, b^H y, and y along b.
        slope: The density of the test cells' output is multiplied by exp(slope times its energy).
        lengths: The probability of a target on 1, 2, ... pulses, given that there is one.
        strengths: Its power, relative to the noise, in the first pulse and in each later one. Every
            path has the first, which therefore need not be strong to be selected.
        shear: See `_sheared`.
    """

    gains: Values = field(default_factory=lambda: np.ones(3))
    slope: float = 0.0
    lengths: Values = field(default_factory=lambda: np.zeros(0))
    strengths: Values = field(default_factory=lambda: np.zeros(2))
    shear: float = 0.0


class Trials(NamedTuple):
    """Each field has one entry for each trial."""

    values: Values
    weights: Values
    gains: Values  # the powers that `Tilt.gains` scale, over their means in plain noise
    energy: Values  # of the test cells' output
    path_energy: Values  # in the first pulse, and in the rest, of the path that was selected
    lengths: Counts  # of that path
    shear: Values  # the correlation that `Tilt.shear` sets


def _on_paths(l: Counts, length: Counts, n_pulses: int) -> NDArray[np.bool_]:
    """(trial, column of [Z1 Z2])."""
    stays, lasts = (np.arange(n_pulses) < each[:, None] for each in (l, length))
    return np.hstack([stays & lasts, ~stays & lasts])


def _path(l: int, length: int, n_pulses: int) -> Counts:
    """The columns of [Z1 Z2] that it passes through."""
    pulses = np.arange(length)
    return np.where(pulses < l, pulses, n_pulses + pulses)


def _rolled(rows: Rows, n_channels: int) -> Rows:
    """(trial, channel, column), where each trial has only one row that the last one had not.

    That leaves each trial's distribution as it was, and saves most of the random numbers.
    """
    return sliding_window_view(rows, n_channels, axis=0).swapaxes(1, 2)


def _grams(rows: Rows, n_channels: int) -> NDArray[np.complex128]:
    """z z^H summed over the columns of each trial of `_rolled`. Trials share the inner products."""
    bands = np.zeros((n_channels, len(rows)), complex)
    i = np.arange(n_channels)
    for lag, band in enumerate(bands):
        band[: len(rows) - lag] = np.vecdot(rows[: len(rows) - lag], rows[lag:])
    trials = np.arange(len(rows) - n_channels + 1)[:, None, None]
    grams = bands[np.abs(i[:, None] - i), trials + np.minimum(i[:, None], i)]
    return np.asarray(np.where(i[:, None] < i, grams.conj(), grams))


def _energy(rows: Rows) -> Values:
    return np.asarray(np.vecdot(rows, rows).real, float)


class _Snapshots(NamedTuple):
    """Plain y with a change of low rank, which also gives x. They are formed only at the end."""

    rows: Rows  # for `_rolled`
    left: Rows  # (trial, channel, rank)
    right: Rows  # (trial, rank, column)

    def formed(self, columns: slice = slice(None)) -> Rows:
        snapshots = self.left @ self.right[:, :, columns]
        snapshots[:, :-1] += _rolled(self.rows[:, columns], self.left.shape[1])[:, :-1]
        return snapshots


def _tilted_training(
    rng: np.random.Generator, shape: tuple[int, int], colouring: Colouring, gains: Values
) -> tuple[_Snapshots, Rows, Values, Values]:
    """For (trial, channel): the snapshots, the row b^H, `Trials.gains`, and the weight's logarithm.

    Plain trials have their three parts scaled, which is a change of variables. Its Jacobian is each
    gain to the power of that part's degrees of freedom.
    """
    (count, n_channels) = shape
    n_modes = len(colouring.training)
    white = white_noise(rng, count + n_channels - 1, n_modes)
    m = n_channels - 1
    plain = white @ colouring.training
    grams = _grams(plain, n_channels)
    row = np.linalg.solve(grams[:, :m, :m], grams[:, :m, m:])[..., 0].conj()
    along = row / np.linalg.norm(row, axis=1, keepdims=True)

    pick = np.zeros((count, 3, n_channels), np.complex64)
    pick[:, 0, m] = 1
    pick[:, 0, :m] = -row
    pick[:, 1, :m] = row
    pick[:, 2, :m] = along
    scales = np.sqrt(gains).astype(np.float32)
    parts = pick @ _rolled(white, n_channels)
    freedom = np.array([n_modes - m, m, (n_modes - m + 1) * (m > 0)])
    powers = _energy(parts)
    added = _energy(scales[:2] @ parts[:, :2]) - _energy(white[m:]) + (gains[2] - 1) * powers[:, 2]

    left = np.zeros((count, n_channels, 3), np.complex64)
    left[:, m, :2] = scales[:2]
    left[:, :m, 2] = (scales[2] - 1) * along.conj()
    return (
        _Snapshots(plain, left, pick @ _rolled(plain, n_channels)),
        pick[:, 1, :m] * (scales[1] / scales[2]),
        np.where(freedom, gains * powers / np.maximum(freedom, 1), 1.0),
        freedom @ np.log(gains) - added,
    )


class _TiltedOutput:
    """The beam's output in the test cells, [Z1 Z2], for a beam of unit norm."""

    def __init__(self, colouring: Colouring, tilt: Tilt) -> None:
        n_pulses = colouring.test.shape[1] // 2
        longest = len(tilt.lengths)
        spread = (1 - tilt.slope * colouring.test_powers) ** -0.5
        self._colour = colouring.test * spread[:, None].astype(np.float32)
        self._slope = tilt.slope
        self._log_determinant = 2 * np.log(spread).sum()
        self._chances = np.r_[_NO_TARGET, (1 - _NO_TARGET) * tilt.lengths] if longest else [1.0]

        # The target goes into the modes, so that it stays clear of the clutter filter's nulls.
        self._reached = np.r_[:longest, n_pulses : n_pulses + longest]
        amplitudes = np.sqrt(tilt.strengths, dtype=np.float32)[np.minimum(self._reached, 1)]
        near = self._colour[:, self._reached] * amplitudes
        self._target = near.conj().T @ self._colour
        # With amplitudes A and a covariance C along a path, its likelihood ratio is
        # exp(|L^-1 A z|^2) / det(L L^H), where L L^H = I + A C A. Shorter paths use part of L.
        covariance = (near.T @ near.conj()).astype(complex)
        whiteners = np.zeros((2 * longest, longest, longest), np.complex64)
        priors = np.empty((longest, longest))
        for l in range(1, longest + 1):
            path = _path(l, longest, longest)
            root = np.linalg.cholesky(np.eye(longest) + covariance[np.ix_(path, path)])
            whiteners[path, l - 1] = (np.linalg.inv(root) * amplitudes[path]).T
            priors[l - 1] = -2 * np.cumsum(np.log(root.diagonal().real))
        priors += np.log(self._chances[1:] / np.arange(1, longest + 1))
        self._whiteners = whiteners.reshape(2 * longest, longest**2)
        self._priors = np.where(np.tri(longest, k=-1), -np.inf, priors).astype(np.float32)

    def __call__(self, rng: np.random.Generator, count: int) -> tuple[Rows, Rows, Values]:
        """(trial, column), its part on the likeliest path, and the weight's logarithm."""
        longest = len(self._priors)
        lengths = rng.choice(longest + 1, count, p=self._chances)
        on_path = _on_paths(rng.integers(np.maximum(lengths, 1)) + 1, lengths, longest)
        output = white_noise(rng, count, len(self._colour)) @ self._colour
        output += (white_noise(rng, count, 2 * longest) * on_path) @ self._target

        whitened = (output[:, self._reached] @ self._whiteners).reshape(count, longest, longest)
        terms = (np.cumsum(np.abs(whitened) ** 2, axis=2) + self._priors).reshape(count, -1)
        largest = terms.max(axis=1, initial=0.0)
        total = np.exp(terms - largest[:, None]).sum(axis=1) + self._chances[0] * np.exp(-largest)
        untargeted = self._log_determinant - self._slope * _energy(output)
        on_path = np.zeros_like(output)
        if longest:
            l, length = np.divmod(terms.argmax(axis=1), longest)
            on_path = output * _on_paths(l + 1, length + 1, output.shape[1] // 2)
        return output, on_path, untargeted - largest - np.log(total)


def _unit(rows: Rows) -> Rows:
    """Rows that are only rounding error stay small."""
    return np.asarray(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + np.float32(1e-3)))


def _sheared(
    modes: Rows, output: Rows, on_path: Rows, colouring: Colouring, shear: float
) -> tuple[Rows, Rows, Values, Values]:
    """Tilt the test cells' (trial, channel, mode) across the beam.

    Most detectors retrain on the snapshots off the path. The new beam raises the path's output if a
    channel's correlation with the output there opposes its correlation on the path. So `shear`
    times the second is added to the first.

    Returns:
        What to add, as a (trial, channel) times a (trial, column); `Trials.shear`; and the weight's
        logarithm.
    """
    on = _unit((on_path.conj() @ colouring.test.T).conj())
    off = (output.conj() @ colouring.test.T).conj()
    off = _unit(off - on * (np.vecdot(on, off) / (_energy(on) + 1e-9))[:, None].astype(on.dtype))
    with_on = np.vecdot(on[:, None], modes)
    with_off = np.vecdot(off[:, None], modes)
    added = np.float32(shear) * with_on
    growth = 2 * np.vecdot(with_off, added).real + _energy(added) * _energy(off)
    correlation = np.vecdot(with_on, with_off + added).real / max(modes.shape[1], 1)
    return added, off @ colouring.test, correlation, -growth


def _turned(others: Rows, added: Rows, along: Rows, output: Rows, row: Rows) -> _Snapshots:
    """Snapshots with this output, and `others` plus `added` times `along` across the beam.

    They are turned in the plane of b and x, until the last axis lies along the beam (-b, 1).
    """
    count, m = row.shape
    cosine = (1 + _energy(row)[:, None]).astype(np.float32) ** -0.5
    sine = cosine * row
    in_plane = (sine[:, None] @ _rolled(others, m + 1)[:, :m])[:, 0]
    in_plane += np.sum(sine * added, axis=1, keepdims=True) * along
    left = np.zeros((count, m + 1, 3), np.complex64)
    left[:, :m] = np.stack([added, -sine.conj(), -sine.conj() / (1 + cosine)], axis=2)
    left[:, m, 1:2] = cosine
    left[:, m, 2] = 1
    return _Snapshots(others, left, np.stack([along, output, in_plane], axis=1))


class Sampler:
    """Draws weighted trials of a detector from one tilt."""

    def __init__(self, detector: str, n_channels: int, colouring: Colouring, tilt: Tilt) -> None:
        self._detector = detector
        self._n_channels = n_channels
        self._colouring = colouring
        self._tilt = tilt
        self._output = _TiltedOutput(colouring, tilt)

    def __call__(self, rng: np.random.Generator, count: int) -> Trials:
        colouring = self._colouring
        n_channels = self._n_channels
        training, row, gains, of_training = _tilted_training(
            rng, (count, n_channels), colouring, self._tilt.gains
        )
        output, likeliest, of_output = self._output(rng, count)
        white = white_noise(rng, count + n_channels - 1, len(colouring.test))
        added, along, shear, of_others = _sheared(
            _rolled(white, n_channels)[:, :-1], output, likeliest, colouring, self._tilt.shear
        )
        test = _turned(white @ colouring.test, added, along, output, row)
        training = _Snapshots(
            training.rows + colouring.explained(test.rows),
            np.concatenate([training.left, test.left], axis=2),
            np.concatenate([training.right, colouring.explained(test.right)], axis=1),
        )
        n_pulses = output.shape[1] // 2
        z1 = test.formed(slice(n_pulses))
        z2 = test.formed(slice(n_pulses, None))
        problem = validate(z1, z2, training.formed(), np.eye(n_channels)[-1], self._detector)
        values, paths = evaluate(problem, threaded=False)
        lengths = paths.sum(axis=1)
        on_path = output * _on_paths(paths[:, 0], lengths, n_pulses)
        return Trials(
            np.where(np.isnan(values), -np.inf, values),
            np.exp(of_training + of_output + of_others),
            gains,
            _energy(output),
            np.c_[_energy(on_path[:, :1]), _energy(on_path[:, 1:])],
            lengths,
            shear,
        )


def _slope(powers: Powers, energy: float) -> float:
    """The s for which modes of these powers have this mean energy, the sum of p / (1 - s p)."""
    slope = 1 / powers.max() - 1 / energy  # too high, and Newton's method falls from there
    for _ in range(30):
        tilted = powers / (1 - slope * powers)
        slope -= (tilted.sum() / energy - 1) * tilted.sum() / (tilted @ tilted)
    return float(slope)


def _spread(lengths: Counts, weights: Values, n_pulses: int) -> Values:
    """A distribution over path lengths that is somewhat wider than that of the samples."""
    seen = np.bincount(lengths - 1, weights)
    apart = np.log((np.arange(n_pulses) + 2) / (np.arange(len(seen))[:, None] + 2))
    kernels = np.exp(-((apart / _LENGTH_SPREAD) ** 2) / 2)
    chances = seen @ (kernels / kernels.sum(axis=1, keepdims=True))
    chances = chances[np.cumsum(chances[::-1])[::-1] > _NEGLIGIBLE * chances.sum()] + 1e-9
    return np.asarray(chances / chances.sum())


def fit(trials: Trials, level: float, colouring: Colouring) -> Tilt:
    """The tilt whose trials have the mean energies of plain noise that exceeds `level`."""
    above = Trials._make(each[trials.values >= level] for each in trials)
    weights = above.weights / above.weights.sum()
    powers = colouring.test_powers
    gains = weights @ above.gains
    energy = weights @ above.energy
    shear = weights @ above.shear
    if not above.lengths.all():
        return Tilt(gains, _slope(powers, energy))

    # The target and the slope both add to the energy, so they are fitted in turn.
    n_pulses = colouring.test.shape[1] // 2
    length = weights @ above.lengths
    slope = 0.0
    path = _path(round(length + 1) // 2, min(max(round(length), 2), n_pulses), n_pulses)
    typical = colouring.test[:, path].T
    counts = np.array([1, max(length - 1, 1e-9)])
    part = np.eye(2)[np.minimum(path, 1)]  # (pulse, first or later)
    mean = part.T / np.maximum(part.sum(axis=0), 1)[:, None]
    for _ in range(4):
        tilted = typical / (1 - slope * powers)
        covariance = tilted @ typical.conj().T
        excess = weights @ above.path_energy / counts - mean @ covariance.diagonal().real
        strengths = np.linalg.lstsq(mean @ np.abs(covariance) ** 2 @ part, excess)[0].clip(0)
        added = (strengths * counts) @ mean @ (np.abs(tilted) ** 2 @ powers)
        # Where the path seems to explain all the energy, half of plain noise's is still left.
        slope = _slope(powers, max(energy - added, powers.sum() / 2))
    return Tilt(gains, slope, _spread(above.lengths, weights, n_pulses), strengths, shear)
