"""Takes bursts of interference out of a CPI's samples, and fills the holes from the rest.

Echoes are compact in range, and most can be predicted from pulse to pulse. A burst is neither, and
is compact among the samples. So the steps alternate: fit a predictor to each range cell, fill the
holes with the samples that surprise it least, and look for bursts in what it cannot predict.
This is Janssen's interpolation of audio, with a range transform between the holes and the model.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.burst import Setup
from hil.dsp.burst_search import BREAK_EVEN, Bursts, BurstSearch, Holes, power_of
from hil.dsp.linear_prediction import Predictor
from hil.dsp.matched_filter import Data, MatchedFilter

_BURST_NATS = 18.0  # noise passes for a burst in about one of e^18 samples
_SUSPECT_NATS = 6.0  # bursts hide each other, so all that may be one is set aside before judging
_HARMLESS = 0.02  # bursts with under this share of the noise's energy cost under 0.1 dB
_MOST_SEARCHES = 4  # each finds bursts that stronger ones hid from the one before
_MOST_FITS = 12  # each gains about 10 dB on a bright mover
_MOST_STEPS = 30  # of conjugate gradients for one fit
_SETTLED = 0.1  # a change in the holes of this share of the noise's power no longer matters
_PEDESTAL = 0.003  # under the taper, so that it can be divided out again
_END_MARGIN = 10.0  # for an echo's fading, and for its loss between two cells
_FLARE = 10.0  # a cell of noise or of a burst is seldom this far over its pulse's median
_LONG = 0.25  # a hole that takes this share of an echo's length hides the echo's range


class Excised(NamedTuple):
    samples: Data  # (channel, pulse, sample)
    share: float  # of the samples, that bursts covered
    level_db: float  # of the bursts, over the noise
    kept: float  # the share of a dim target's SNR that is left


class _RangeTransform:
    """Takes samples to range cells and back without loss, which a matched filter cannot do."""

    def __init__(self, setup: Setup) -> None:
        sampling = setup.sampling
        self._domain = sampling.domain
        self._samples = sampling.samples
        self.echo_samples = sampling.samples
        if sampling.domain == "raw" and setup.replica is not None:
            self.echo_samples = len(setup.replica)
            size = self._samples if setup.is_circular else fft.next_fast_len(self._samples)
            spectrum = fft.fft(setup.replica.astype(complex), size)
            if sampling.real:  # the echo's mirror image must be compressed too
                spectrum += np.roll(spectrum[::-1], 1).conj()
            self._all_pass = np.exp(-1j * np.angle(spectrum)).astype(np.complex64)

    def cells(self, samples: Data) -> Data:
        if self._domain == "raw":
            spectrum = fft.fft(samples, len(self._all_pass))
            spectrum *= self._all_pass
            return np.asarray(fft.ifft(spectrum, overwrite_x=True))
        return np.asarray(fft.fft(samples, norm="ortho")) if self._domain == "fmcw" else samples

    def samples(self, cells: Data) -> Data:
        if self._domain == "raw":
            spectrum = fft.fft(cells)
            spectrum *= self._all_pass.conj()
            return np.ascontiguousarray(fft.ifft(spectrum, overwrite_x=True)[..., : self._samples])
        return np.asarray(fft.ifft(cells, norm="ortho")) if self._domain == "fmcw" else cells


def median_pulse(samples: Data) -> Data:
    """The static return as (channel, 1, sample), which bursts in under half the pulses spare."""
    parts = np.sort(samples.view(np.float32), axis=1)
    pulses = samples.shape[1]
    return np.asarray((parts[:, [(pulses - 1) // 2]] + parts[:, [pulses // 2]]) / 2).view(
        np.complex64
    )


def _inner(one: Data, other: Data) -> float:
    return float(np.vdot(one, other).real)


class Exciser:
    """Excises one CPI at a time, and keeps nothing from it."""

    def __init__(self, setup: Setup, matched_filter: MatchedFilter) -> None:
        sampling = setup.sampling
        self._transform = _RangeTransform(setup)
        self._sampling = sampling
        self._taper = np.ones(sampling.samples, np.float32)
        if sampling.domain == "fmcw" and matched_filter.correlation is not None:
            # The filter's own taper keeps a bright echo to a few cells. The noise's correlation
            # is the transform of its square.
            squares = np.abs(fft.hfft(matched_filter.correlation, sampling.samples))
            self._taper = np.sqrt(squares / squares.max() + _PEDESTAL**2).astype(np.float32)

    def __call__(self, samples: Data, least_power: float) -> Excised | None:
        """None if the (channel, pulse, sample) data hold no burst.

        `least_power` is the rounding error of a sample, under which no noise level is believed.
        """
        static = median_pulse(samples)
        measured = (samples - static) * self._taper
        search, holes = self._first_search(measured, least_power)
        # The fit starts from the samples themselves, since an empty hole would smear a bright echo.
        filled = measured.copy()
        for count in range(_MOST_SEARCHES + 1):
            residue = self._fill(filled, measured, holes, least_power)
            _, suspects, _, harm = search(residue, holes, _SUSPECT_NATS)
            if harm < _HARMLESS:
                return None
            if count == _MOST_SEARCHES or (suspects ^ holes).sum() <= _SETTLED * holes.sum():
                break
            filled = np.where(suspects, filled, measured)
            holes = suspects
        bursts = search(residue, holes, _BURST_NATS)
        if bursts.harm < _HARMLESS:
            return None
        if (bursts.holes ^ holes).any():
            filled = np.where(bursts.holes, filled, measured)
            holes = bursts.holes
            residue = self._fill(filled, measured, holes, least_power)
        excess = power_of(measured - filled) / bursts.noise
        lost = _restore_other_directions(filled, measured, residue, bursts)
        weights = self._taper**2
        return Excised(
            filled / self._taper + static,
            float(holes.mean()),
            float(10 * np.log10(max(excess[holes].mean() - 1, 1))),
            float(1 - lost.mean(axis=0) @ weights / weights.sum()),
        )

    def _first_search(self, measured: Data, least_power: float) -> tuple[BurstSearch, Holes]:
        """Finds the bursts that stand out with no prediction, and would spoil the first fit."""
        cells = self._transform.cells(measured)
        level = np.maximum(power_of(cells).mean(axis=0), least_power)
        residue = self._wideband(cells * np.sqrt(np.median(level) / level))
        end_energy = 0.0
        if self._sampling.domain == "fmcw":
            brightest = float(level.max() / self._taper.mean() ** 2) / len(level)  # in one sample
            end_energy = _END_MARGIN * brightest * float(self._taper[0]) ** 2
        search = BurstSearch(self._sampling, least_power, end_energy)
        return search, search(residue, np.zeros(measured.shape[1:], bool), _SUSPECT_NATS).holes

    def _fill(self, filled: Data, measured: Data, holes: Holes, least_power: float) -> Data:
        """Fit the predictor and fill the holes in place, in turn. Gives the residue."""
        cells = np.array(self._transform.cells(filled))
        kept = max(1 - float(holes.mean()), 1 / len(holes))
        rows = np.flatnonzero(holes.any(axis=1))
        for _ in range(_MOST_FITS):
            predictor = Predictor.fit(cells, kept, least_power)
            if not len(rows):
                break
            change, surprise = self._least_surprise(cells, predictor, rows, holes[rows])
            filled[:, rows] += change
            cells[:, rows] += self._transform.cells(change)
            if surprise < 1:
                break
        return self._residue(cells, predictor, measured - filled, holes)

    def _least_surprise(
        self, cells: Data, predictor: Predictor, rows: NDArray[np.intp], holes: Holes
    ) -> tuple[Data, float]:
        """The change to the holes of these pulses that minimises the weighted prediction error.

        It is found by conjugate gradients. Also gives the most error that it takes from any cell,
        as a share of what that cell should have.
        """
        transform = self._transform
        precision = predictor.precision
        typical = np.median(precision)
        long = holes.sum(axis=1) >= _LONG * transform.echo_samples

        def precondition(gradient: Data) -> Data:
            """A long hole is nearly a separate problem in each cell, with a scale of its own."""
            scaled = gradient / typical
            if long.any():
                by_cell = transform.cells(gradient[:, long]) / precision
                scaled[:, long] = transform.samples(by_cell) * holes[long]
            return np.asarray(scaled)

        def slope(data: Data) -> Data:
            return transform.samples(predictor.weigh(data)[:, rows]) * holes

        gradient = -slope(cells)
        change = np.zeros_like(gradient)
        moved = np.zeros_like(cells)
        direction = precondition(gradient)
        size = _inner(gradient, direction)
        for _ in range(_MOST_STEPS):
            moved[:, rows] = transform.cells(direction)
            curved = slope(moved)
            if not (curvature := _inner(direction, curved)) > 0:
                break
            step = size / curvature
            change += step * direction
            gradient -= step * curved
            scaled = precondition(gradient)
            previous = size
            size = _inner(gradient, scaled)
            if size < _SETTLED**2 * holes.sum() / len(precision) or not previous > 0:
                break
            direction = scaled + size / previous * direction
        taken = power_of(transform.cells(change)).sum(axis=0) * precision
        return change, float(taken.max() / (_SETTLED * cells.shape[1]))

    def _wideband(self, cells: Data) -> Data:
        """The samples of these cells. In a ramp, what flares in a few cells is an echo's doing."""
        if self._sampling.domain == "fmcw":
            power = power_of(cells) + np.finfo(np.float32).tiny
            most = _FLARE * np.sort(power)[:, [power.shape[1] // 2]]
            cells = cells * np.sqrt(np.minimum(power, most) / power)
        return self._transform.samples(cells)

    def _residue(self, cells: Data, predictor: Predictor, removed: Data, holes: Holes) -> Data:
        """What each sample holds that the others do not predict, with every cell as loud."""
        transform = self._transform
        precision = predictor.precision
        typical = np.median(precision)
        residue = self._wideband(predictor.weigh(cells) / np.sqrt(precision * typical))
        # What was removed may be a short burst, which levelling the cells would smear, or part of
        # a fluctuating echo, which only levelling hides. A burst is loud both ways.
        rows = np.flatnonzero(holes.any(axis=1))
        plain = removed[:, rows]
        levelled = self._wideband(transform.cells(plain) * np.sqrt(precision / typical))
        residue[:, rows] += np.where(power_of(levelled) < power_of(plain), levelled, plain)
        return residue


def _restore_other_directions(
    filled: Data, measured: Data, residue: Data, bursts: Bursts
) -> NDArray[np.float32]:
    """Null each burst's directions, and put back what the holes held in all others.

    Gives the (pulse, sample) share of the channels that stays lost.
    """
    lost = bursts.holes.astype(np.float32)
    channels = len(filled)
    if channels == 1:
        return lost
    for pulse, start, stop in bursts.runs:
        if stop - start <= channels:  # too few samples to tell a direction from the noise
            continue
        removed = measured[:, pulse, start:stop] - filled[:, pulse, start:stop]
        levelled = residue[:, pulse, start:stop] / np.sqrt(bursts.noise[start:stop].mean())
        powers, directions = np.linalg.eigh(levelled @ levelled.conj().T / (stop - start))
        noise_edge = (1 + np.sqrt(channels / (stop - start))) ** 2  # Marchenko and Pastur's
        quiet = directions[:, :-1][:, powers[:-1] < BREAK_EVEN * noise_edge]
        filled[:, pulse, start:stop] += quiet @ (quiet.conj().T @ removed)
        lost[pulse, start:stop] = 1 - quiet.shape[1] / channels
    return lost
