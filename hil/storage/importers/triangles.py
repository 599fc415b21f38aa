"""Noticing triangular sweeps, and keeping the up-sweep or the down-sweep of each.

An echo's phase is 2 pi f(t) tau, for a transmitted frequency f(t) and a delay tau. A down-sweep
passes the same frequencies as an up-sweep in reverse, so its beat is the up-sweep's backward in
time, whether the samples are real or complex. That is how a triangle is recognised. It is also why
a reversed down-sweep gives the same range and the same sign of Doppler as an up-sweep.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.errors import InputError
from hil.storage.importers import prediction
from hil.storage.importers.cuts import Cuts, Pulses
from hil.storage.importers.downconversion import as_complex
from hil.storage.importers.frames import Frames

_SHORTEST_SWEEP = 16  # samples
_FEWEST_TRIANGLES = 8  # for real samples or a moving echo, which show only from row to row
_INSPECTED_RUNS = 4
_INSPECTED_ROWS = 32  # in each run
_INSPECTED_CHANNELS = 8
_INSPECTED_VALUES = 1 << 18  # in each run
_LEAKAGE_BINS = 2  # each side of zero beat, where the ramp itself leaks in
_ECHO = 4.0  # times the median bin's power, over many rows; one row's noise reaches 6 times as high
_CLEARLY = 2.5  # times the likeness of the two sweeps as they stand, for their mirrored likeness
_CHANCE = 4.0  # standard deviations of the coherence of unrelated sweeps
_SYMMETRIC = 0.8  # the correlation of a still scene's beat with its own mirror image
_KINK = 25.0  # times the usual power of the prediction error
_TURNS = (0, 1 / 8, 1 / 4, 3 / 8)  # of a row, where its first turning point is looked for


@dataclass(frozen=True)
class Triangle:
    """How the rows hold the two sweeps."""

    arrangement: Literal["halves", "alternate"] = "halves"
    turn: int = 0  # roughly the sample of a row's first turning point
    down_first: bool = False

    def __str__(self) -> str:
        if self.arrangement == "alternate":
            return "rows are up-sweeps and down-sweeps in turn"
        return "each row holds an up-sweep and a down-sweep"

    def split(self, rows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The earlier and the later sweep of each triangle, from (..., row, sample)."""
        if self.arrangement == "alternate":
            return rows[..., :-1:2, :], rows[..., 1::2, :]
        half = rows.shape[-1] // 2
        rows = np.roll(rows, -self.turn, axis=-1)
        return rows[..., :half], rows[..., -half:]


@dataclass(frozen=True)
class Beat:
    """What the user has said of the beat's frequency."""

    conjugate: bool = False
    if_turns: float = 0.0  # of the IF, in one sample

    def _carrier(self, values: NDArray[Any]) -> NDArray[Any]:
        sign = -1 if self.conjugate else 1
        return np.asarray(np.exp(2j * np.pi * sign * self.if_turns * np.arange(values.shape[-1])))

    def at_baseband(self, values: NDArray[Any]) -> NDArray[Any]:
        """With an up-sweep's echoes at positive beats."""
        if self.if_turns:
            values = _analytic(values) / self._carrier(values)
        return values.conj() if self.conjugate else values

    def reversed(self, block: NDArray[Any]) -> NDArray[Any]:
        """(channel, pulse, sample, part) backward in time, with the IF left where it was."""
        if not self.if_turns:
            return block[:, :, ::-1]
        values = _analytic(as_complex(block))
        carrier = self._carrier(values)
        values = (values / carrier)[..., ::-1] * carrier
        return np.stack([values.real, values.imag][: block.shape[-1]], -1).astype(np.float32)


def _analytic(values: NDArray[Any]) -> NDArray[Any]:
    if np.iscomplexobj(values):
        return values
    return np.fft.ifft(np.fft.fft(values) * 2 * (np.fft.fftfreq(values.shape[-1]) > 0))


def _some_rows(frames: Frames, channels: list[int], beat: Beat) -> NDArray[Any]:
    """Runs of rows from across the data, as (run and channel, row, sample)."""
    n_frames, n_channels, pulses, samples = frames.shape
    count = min(pulses, _INSPECTED_ROWS, max(4, _INSPECTED_VALUES // (n_channels * samples)))
    per_frame = pulses // count if count % 2 == 0 else 1  # so that each starts at an even row
    total = n_frames * per_frame
    runs = []
    for number in sorted({k * total // _INSPECTED_RUNS for k in range(_INSPECTED_RUNS)}):
        frame, run = divmod(number, per_frame)
        block = frames.read(frame, range(run * count, (run + 1) * count), range(samples))
        with np.errstate(over="ignore"):
            runs.append(as_complex(block[channels[:_INSPECTED_CHANNELS]]))
    rows = np.nan_to_num(np.concatenate(runs), posinf=0, neginf=0)
    rows = beat.at_baseband(rows.astype(np.result_type(rows, float)))
    rows -= rows.mean(axis=-1, keepdims=True)  # so that an offset costs no precision
    rows /= np.abs(rows.real).max() + np.abs(rows.imag).max() or 1
    return rows.astype(np.complex64 if np.iscomplexobj(rows) else np.float32)


def _spectra(sweeps: NDArray[Any]) -> NDArray[Any]:
    n = sweeps.shape[-1]
    centred = sweeps - sweeps.mean(axis=-1, keepdims=True)
    spectra = fft.fft(centred * np.hanning(n).astype(np.float32), overwrite_x=True)
    spectra[..., :_LEAKAGE_BINS] = spectra[..., n + 1 - _LEAKAGE_BINS :] = 0
    return np.asarray(spectra)


def _mirroring(own: NDArray[Any], repeated: NDArray[Any], mirrored: NDArray[Any]) -> float:
    """From 0 to 1, how much better the second sweeps follow the first when they are reversed.

    It takes the spectra of the first, of the second, and of the second reversed.
    Each echo's bin is compared by itself across the rows, since Doppler shifts its phase between
    the two sweeps. It is 0 unless the difference is clear.
    """
    power = np.mean(np.abs(own) ** 2 + np.abs(mirrored) ** 2, axis=(0, 1)) / 2
    echoes = power > _ECHO * (1 + 5 / own.shape[1]) * np.median(power)
    if not echoes.any():
        return 0.0
    as_is, backward = (
        np.abs(np.mean(own[..., echoes] * other[..., echoes].conj(), axis=1)).mean(axis=0).sum()
        for other in (repeated, mirrored)
    )
    total = power[echoes].sum()
    chance = min(_CHANCE / np.sqrt(own.shape[1]), _SYMMETRIC)
    clear = backward > _CLEARLY * as_is and backward > chance * total
    return float((backward - as_is) / total) if clear else 0.0


def _correlation(a: NDArray[Any], b: NDArray[Any]) -> float:
    a = _spectra(a)
    b = _spectra(b)
    return float(2 * np.vdot(a, b).real / (np.vdot(a, a).real + np.vdot(b, b).real or 1))


def _still_and_mirrored(triangle: Triangle, rows: NDArray[Any]) -> bool:
    """For real samples of a still scene, whose spectrum is the same in both directions."""
    sweeps = triangle.split(rows)
    first, second = (each.mean(axis=1) for each in sweeps)
    mirrored = _correlation(first, second[:, ::-1])
    if mirrored < _SYMMETRIC or 2 * first.var(axis=-1).mean() < sweeps[0].var(axis=-1).mean():
        return False
    if triangle.arrangement == "alternate":
        return 1 - abs(_correlation(first, second)) > _CLEARLY**2 * max(1 - mirrored, 0.01)
    # One steady tone can be symmetric too, but it has no kink in the middle.
    row = rows.mean(axis=1)[np.argmax(first.var(axis=-1))]
    errors = prediction.error_power(row)
    middle = len(row) // 2
    usual = max(np.median(errors), 1e-4 * row.var())
    return bool(errors[middle - 1 : middle + 3].max() > _KINK * usual)


def _recognised(rows: NDArray[Any]) -> Triangle | None:
    _, count, samples = rows.shape
    options = [Triangle("alternate")] if count >= 2 and samples >= _SHORTEST_SWEEP else []
    if samples >= 2 * _SHORTEST_SWEEP:
        options += [Triangle("halves", round(turn * samples)) for turn in _TURNS]

    def score(triangle: Triangle) -> float:
        first, second = triangle.split(rows)
        spectra = [_spectra(each) for each in (first, second, second[..., ::-1])]
        if first.shape[1] < _FEWEST_TRIANGLES:
            return 0.0 if np.isrealobj(rows) or triangle.turn else _mirroring(*spectra)
        moving = (each - each.mean(axis=1, keepdims=True) for each in spectra)
        still = not triangle.turn and np.isrealobj(rows) and _still_and_mirrored(triangle, rows)
        best = max(_mirroring(*spectra), _mirroring(*moving), float(still))
        return best * (_SYMMETRIC if triangle.turn else 1)  # rows usually start at a turn

    scores = [score(each) for each in options]
    return options[int(np.argmax(scores))] if any(scores) else None


def find_triangle(frames: Frames, channels: list[int], beat: Beat) -> Triangle | None:
    """None if these channels do not look triangular."""
    if frames.shape.samples * frames.shape.channels > 4 * _INSPECTED_VALUES:
        return None
    rows = _some_rows(frames, channels, beat)
    triangle = _recognised(rows)
    if triangle is None or np.isrealobj(rows):
        return triangle
    first, second = (np.sum(np.abs(_spectra(x)) ** 2, axis=(0, 1)) for x in triangle.split(rows))
    down_first = np.sum((first - second) * np.sign(np.fft.fftfreq(len(first)))) < 0
    return Triangle(triangle.arrangement, triangle.turn, bool(down_first))


def warning(triangle: Triangle) -> str:
    return (
        f"the sweep looks triangular: {triangle}, so every echo gets a mirror image; add "
        f"--sweep up or --sweep down{_misalignment(triangle)}"
    )


def _misalignment(triangle: Triangle) -> str:
    if not triangle.turn:
        return ""
    return (
        f". The rows seem to start about {triangle.turn} samples before a turning point; correct "
        "--first-sample, or add --find-ramps for a stream"
    )


def backward(frames: Frames, beat: Beat) -> Frames:
    """Down-sweeps, in the form of up-sweeps."""

    def read(frame: int, pulses: range, samples: range) -> NDArray[Any]:
        whole = frames.read(frame, pulses, range(frames.shape.samples))
        return beat.reversed(whole)[:, :, samples.start : samples.stop]

    return Frames(frames.shape, read)


def _one_of_two(frames: Frames, triangle: Triangle, *, later: bool) -> Frames:
    shape = frames.shape
    half = shape.samples // 2
    skip = shape.samples - half if later else 0

    def half_rows(frame: int, pulses: range, samples: range) -> NDArray[Any]:
        return frames.read(frame, pulses, range(skip + samples.start, skip + samples.stop))

    def alternate_rows(frame: int, pulses: range, samples: range) -> NDArray[Any]:
        rows = range(2 * pulses.start + later, 2 * pulses.stop + later - 1)
        return frames.read(frame, rows, samples)[:, ::2]

    if triangle.arrangement == "alternate":
        return Frames(shape._replace(pulses=(shape.pulses + 1 - later) // 2), alternate_rows)
    if not half:
        raise InputError("--sweep needs rows of two samples or more; check --axes and --samples")
    return Frames(shape._replace(samples=half), half_rows)


def take_sweep(pulses: Pulses, found: Triangle | None, cuts: Cuts, beat: Beat) -> Pulses:
    """The sweep that `cuts` names, from whole rows. The flag stands even if none was `found`."""
    triangle = found or Triangle()
    down = cuts.sweep == "down"
    later = down != triangle.down_first
    frames = _one_of_two(pulses.frames, triangle, later=later)
    frames = backward(frames, beat) if down else frames
    notes = [
        f"{triangle}; the {'second' if later else 'first'} was kept as the {cuts.sweep}-sweep"
        f"{', and reversed in time' if down else ''}{_misalignment(triangle)}"
    ]
    if not found:
        notes.append("the samples do not confirm that; leave out --sweep if the ramp is a sawtooth")
    elif pulses.frames.read(0, range(1), range(1)).shape[-1] == 1 and not beat.if_turns:
        notes.append(
            "real samples do not show which sweep rises; if the direction of motion comes out "
            "reversed, add --doppler-sign negative"
        )
    if cuts.keep and cuts.keep < frames.shape.samples:
        notes.append(
            f"the first {cuts.keep} of each sweep's {frames.shape.samples} samples were kept"
        )
        frames = Frames(frames.shape._replace(samples=cuts.keep), frames.read)
    period = pulses.period
    if triangle.arrangement == "alternate":
        notes.append("--pulses and --prt-s count whole triangles, of two rows each")
        period = period and 2 * period
    return Pulses(frames, [*pulses.notes, *notes], period)
