"""Cutting a stream at the starts of a free-running ramp, where no sync channel marks them.

Two things repeat with the ramp: the breaks in the beat, and the beat of whatever stands still.

1. One of them gives the period, and is then followed from ramp to ramp as the period drifts.
2. If still echoes dominate, they refine the timing to a small fraction of a sample.
3. The break in the average ramp is where each ramp starts.
4. Each ramp is resampled to one length, so that an echo keeps its cell and its phase.

Ramps are followed in pairs, since a triangle repeats only after two sweeps.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.storage.importers import prediction
from hil.storage.importers.cuts import Cuts, Pulses
from hil.storage.importers.downconversion import as_complex
from hil.storage.importers.frames import Frames

Signal = Callable[[int, int], NDArray[Any]]  # from a first sample and a count

_SHORTEST_RAMP = 16  # samples
_FEWEST_RAMPS = 8
_TOLERANCE = 0.1  # of --samples, within which the true period lies
_OPENING_RAMPS = 16  # which give the first period; drift would blur more
_UPSAMPLING = 16
_REPEATS = 6.0  # standard deviations of the autocorrelation of noise
_PULL_IN = 0.01  # of a pair's length, by which it may miss the time predicted for it
_PHASE_GAIN = 0.7  # of an alpha-beta filter
_PERIOD_GAIN = 0.3
_SMOOTHED_PAIRS = 15  # so that neither noise nor a mover shakes the timing
_STILL_SHARE = 0.5  # of the beat's power, above which it is a better clock than the breaks
_BREAK = 10.0  # robust standard deviations of the prediction error's power
_FAINTEST_BREAK = 0.125  # of the strongest
_LEAST_ERROR = 1e-4  # of the beat's power; a smaller prediction error is only rounding
_SYMMETRIC = 0.7  # the correlation of a triangle's beat with its mirror image
_ALIKE = 0.85  # of the usual likeness to the average; a pair with less is out of step
_SINC_TAPS = np.arange(-7, 9)


def _padded(frames: Frames, first: int, start: int, count: int) -> NDArray[Any]:
    """(channel, sample, part), counted from sample `first`. Each end's value goes on past it."""
    places = np.clip(first + np.arange(start, start + count), first, frames.shape.samples - 1)
    block = frames.read(0, range(1), range(int(places[0]), int(places[-1]) + 1))
    return block[:, 0, places - places[0]]


def _interpolated(signal: Signal, times: NDArray[Any]) -> NDArray[Any]:
    """By a windowed sinc, along the signal's last axis."""
    whole = np.floor(times).astype(int)
    distances = _SINC_TAPS - (times - whole)[:, None]
    weights = np.sinc(distances) * np.cos(np.pi * distances / len(_SINC_TAPS)) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    values = signal(int(whole[0] + _SINC_TAPS[0]), int(whole[-1] - whole[0]) + len(_SINC_TAPS))
    near = values[..., (whole - whole[0])[:, None] + np.arange(len(_SINC_TAPS))]
    return np.asarray(np.einsum("...nk,nk->...n", near, weights))


def _stretches(signal: Signal, edges: NDArray[Any], length: int) -> Iterator[NDArray[Any]]:
    """From each edge to the next, resampled to one length, and without its mean."""
    for start, stop in itertools.pairwise(edges):
        values = _interpolated(signal, np.linspace(start, stop, length, endpoint=False))
        yield values - values.mean()


def _average(signal: Signal, edges: NDArray[Any], length: int) -> tuple[NDArray[Any], float]:
    """The average stretch, and its share of the power."""
    total: Any = 0
    power = 0.0
    for values in _stretches(signal, edges, length):
        total = total + values
        power += np.vdot(values, values).real
    count = len(edges) - 1
    return total / count, float(np.vdot(total, total).real / count / (power or 1))


def _repetition(values: NDArray[Any], about: float) -> float | None:
    """The lag near `about` at which the values repeat best, if they clearly do."""
    n = len(values)
    spectrum = np.abs(np.fft.fft(values - values.mean(), 2 * n)) ** 2
    both_sides = spectrum[: n + 1] + np.roll(spectrum[::-1], 1)[: n + 1]
    correlation = np.fft.irfft(both_sides, 2 * n * _UPSAMPLING)
    ends = (round(about * _UPSAMPLING * (1 + side * _TOLERANCE)) for side in (-1, 1))
    lags = np.arange(*ends)
    likeness = correlation[lags] / (correlation[0] or 1) * n / (n - lags / _UPSAMPLING)
    best = likeness.argmax()
    return float(lags[best] / _UPSAMPLING) if likeness[best] > _REPEATS / np.sqrt(n) else None


def _peak(values: NDArray[Any], near: int) -> float:
    """The top of the parabola through the value at `near` and its neighbours."""
    if not 0 < near < len(values) - 1:
        return near
    before, at, after = values[near - 1 : near + 2]
    curvature = before - 2 * at + after
    return near + (
        float(np.clip((before - after) / (2 * curvature), -1, 1)) if curvature < 0 else 0
    )


def _follow(signal: Signal, period: float, length: int) -> NDArray[Any]:
    """The times at which the signal's first `period` comes round again."""
    n = round(period)
    reach = max(3, round(_PULL_IN * period))
    lags = np.arange(-reach, reach + 1)
    prior = np.exp(-0.5 * (lags / reach) ** 2)
    template = next(_stretches(signal, np.array([0, period]), n))
    edges = [0.0]
    while (start := edges[-1] + period) + period / 2 < length:
        step = period / n
        values = _interpolated(signal, start + step * np.arange(-reach, n + reach))
        values = values - values.mean()
        likeness = np.correlate(values, template, "valid").real
        lag = _peak(likeness, int(np.argmax(likeness * prior))) - reach
        if likeness.max() <= 0:  # silence, through which the period is kept
            lag = 0
        aligned = np.interp(reach + lag + np.arange(n), np.arange(len(values)), values)
        template = template + (aligned - template) / min(len(edges) + 1, _SMOOTHED_PAIRS)
        edges.append(start + _PHASE_GAIN * lag * step)
        period = float(np.clip(period + _PERIOD_GAIN * lag * step, n / 2, 2 * n))
    return np.array(edges)


def _smoothed(edges: NDArray[Any]) -> NDArray[Any]:
    from scipy import signal  # it takes longer to load than most imports take to run

    window = min(_SMOOTHED_PAIRS, len(edges))
    return np.asarray(signal.savgol_filter(edges, window, 1 + window // 6))


def _refined(beat: Signal, edges: NDArray[Any], length: int) -> NDArray[Any]:
    """Each stretch is moved onto the average, by least squares on the average's slope."""
    average, _ = _average(beat, edges, length)
    slope = np.gradient(average)
    lateness = np.array(
        [-np.vdot(slope, each - average).real for each in _stretches(beat, edges, length)]
    ) / (np.vdot(slope, slope).real or 1)
    middles = _smoothed(edges[:-1] + np.diff(edges) / 2 + np.clip(lateness, -1, 1))
    for _ in range(2):  # one more at each end, so that every edge lies between two middles
        middles = np.r_[middles, 2 * middles[-1] - middles[-2]][::-1]
    return np.asarray(middles[:-1] + np.diff(middles) / 2)


def _onset(errors: NDArray[Any], averaged: int, floor: float) -> int | None:
    """Where the largest burst of prediction error begins in one period, if any stands out.

    Noise has longer tails the fewer periods were `averaged`.
    """
    excess = errors - np.median(errors)
    spread = 1.48 * np.median(np.abs(excess))
    peak = int(excess.argmax())
    if excess[peak] <= max(_BREAK * (1 + 3 / averaged) * spread, floor):
        return None
    before = np.arange(peak - min(16, len(errors) // 16), peak + 1)
    return int(before[np.argmax(excess[before] > excess[peak] / 4)])


def _turning_point(average: NDArray[Any], near: int) -> float | None:
    """The point nearby about which a triangle's beat is symmetric. A sawtooth has none."""
    n = len(average)
    folded = np.fft.ifft(np.fft.fft(average) * np.fft.fft(average.conj())).real
    twice = 2 * near + np.arange(-8, 5)
    symmetry = folded[twice % n] / np.vdot(average, average).real
    best = int(symmetry.argmax())
    return (twice[0] + _peak(symmetry, best)) / 2 if symmetry[best] > _SYMMETRIC else None


def _errors(beat: Signal, error_filter: NDArray[Any]) -> Signal:
    taps = len(error_filter)

    def errors(start: int, count: int) -> NDArray[Any]:
        values = np.convolve(beat(start - taps + 1, count + taps - 1), error_filter, "valid")
        return np.asarray(values * (np.arange(start, start + count) >= taps))

    return errors


def _first_start(beat: Signal, breaks: Signal, edges: NDArray[Any], length: int) -> float | None:
    """Where the first ramp starts, as a fraction of a pair."""
    average, still = _average(beat, edges, length)
    floor = _LEAST_ERROR * float(average.var()) / (still or 1)
    errors = _average(breaks, edges, length)[0]
    onset = _onset(errors, len(edges) - 1, floor)
    if onset is None and still > _STILL_SHARE:  # a faint break shows once the noise is averaged
        error_filter = prediction.fit(np.tile(average, 2), length / 2)
        errors = np.abs(_average(_errors(beat, error_filter), edges, length)[0]) ** 2
        onset = _onset(errors, 1, floor)
    if onset is None:
        return None
    turn = _turning_point(average, onset) if still > _STILL_SHARE else None
    start = onset if turn is None else turn + 0.5

    def breaks_after(samples: int) -> bool:
        there = np.roll(errors, -onset - samples)[np.arange(-2, 4)].max()
        return bool(there - np.median(errors) > _FAINTEST_BREAK * np.ptp(errors))

    if turn is None and not breaks_after(length // 2):  # these are not two ramps
        return None
    # Ramps that are whole triangles break four times in a pair, and any break can start one.
    spacing = length / (4 if breaks_after(length // 4) else 2)
    return float((start + 2) % spacing - 2) / length


def _out_of_step(signal: Signal, edges: NDArray[Any], length: int) -> int:
    average, _ = _average(signal, edges, length)
    likeness = np.array(
        [
            np.vdot(average, each).real / (np.linalg.norm(each) or 1)
            for each in _stretches(signal, edges, length)
        ]
    )
    return int(np.sum(likeness < _ALIKE * np.percentile(likeness, 75)))


def _ramp_edges(beat: Signal, about: int, length: int) -> tuple[NDArray[Any], int] | None:
    """The start of every whole ramp and the end of the last; and how many are out of step."""
    opening = beat(0, min(length, _OPENING_RAMPS * about))
    errors = _errors(beat, prediction.fit(opening, about))

    def breaks(start: int, count: int) -> NDArray[Any]:
        return np.asarray(np.abs(errors(start, count)) ** 2 * (start + np.arange(count) < length))

    followed = []
    for signal in beat, breaks:
        if period := _repetition(signal(0, len(opening)), 2 * about):
            edges = _follow(signal, period, length)
            if len(edges) > 3:
                followed.append((_smoothed(edges), round(period)))
    # A strong mover leads the beat's clock astray, and the breaks then blur.
    followed.sort(key=lambda each: -_average(breaks, *each)[1])
    for edges, n in followed:
        if still := _average(beat, edges, n)[1] > _STILL_SHARE:
            edges = _refined(beat, _refined(beat, edges, n), n)
        if (start := _first_start(beat, breaks, edges, n)) is None:
            continue
        lost = _out_of_step(beat, edges, n) if still else 0
        wider = np.r_[2 * edges[0] - edges[1], edges, edges[-1] + 2 * (edges[-1] - edges[-2])]
        pairs = np.r_[np.arange(-1, len(edges)), len(edges) + 1]
        starts = np.interp(start + np.arange(2 * len(edges) + 2) / 2, pairs, wider)
        return starts[starts <= length + 2], 2 * lost
    return None


def cut_on_ramps(frames: Frames, cuts: Cuts, channels: list[int]) -> Pulses:
    """The ramps are found in the strongest of these channels."""
    about = cuts.samples or 0
    length = frames.shape.samples - cuts.first_sample
    if frames.shape.frames * frames.shape.pulses > 1 or cuts.sync_channel is not None:
        raise InputError(
            "--find-ramps cuts one stream: leave out --sync-channel, and any pulse or cpi axis"
        )
    if about < _SHORTEST_RAMP or length < _FEWEST_RAMPS * about:
        raise InputError(
            f"--find-ramps needs --samples, the ramp's rough period, of {_SHORTEST_RAMP} or more, "
            f"and a stream of at least {_FEWEST_RAMPS} ramps"
        )

    def stream(start: int, count: int) -> NDArray[Any]:
        return np.moveaxis(_padded(frames, cuts.first_sample, start, count), 1, -1)

    opening = np.nan_to_num(stream(0, _FEWEST_RAMPS * about)[channels].astype(float))
    channel = channels[opening.var(axis=-1).sum(axis=-1).argmax()]
    offset = opening[channels.index(channel)].mean(axis=-1)

    def beat(start: int, count: int) -> NDArray[Any]:
        values = as_complex(stream(start, count)[channel].T - offset)
        return np.asarray(
            np.nan_to_num(values.astype(np.result_type(values, float)), posinf=0, neginf=0)
        )

    if not (found := _ramp_edges(beat, about, length)):
        raise InputError(
            f"--find-ramps found no ramp within {_TOLERANCE:.0%} of {about} samples in channel "
            f"{channel}. Check --samples, pass over a silent start with --first-sample, or cut "
            "the stream without --find-ramps."
        )
    edges, lost = found
    count = len(edges) - 1
    period = float(np.diff(edges).mean())
    whole = round(period)
    kept = min(cuts.keep or whole, whole)
    notes = [
        f"{count} ramps were found in channel {channel}, {period:.2f} samples apart from sample "
        f"{cuts.first_sample + max(edges[0], 0):.1f}, and each was resampled to {whole} samples"
    ]
    if kept < whole:
        notes.append(f"the first {kept} of each ramp's {whole} samples were kept")
    if lost:
        notes.append(
            f"about {lost} ramps are unlike the rest, as after a gap in the stream or a change in "
            "the scene; they may have been cut in the wrong place"
        )

    def read(_: int, wanted: range, samples: range) -> NDArray[Any]:
        # The step is one sample on average, so the sample rate still holds.
        steps = np.array(samples) / period
        rows = [_interpolated(stream, edges[k] + steps * (edges[k + 1] - edges[k])) for k in wanted]
        return np.stack(rows, axis=1).swapaxes(-1, -2).astype(np.float32)

    return Pulses(Frames(frames.shape._replace(pulses=count, samples=kept), read), notes, period)
