"""Cutting a stream at the edges of a sync signal, which a coffee-can radar records beside its beat.

A sound card passes no DC, so the square wave droops and rings. A Schmitt trigger, set from the
signal's own extremes, finds each edge once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.storage.importers.cuts import Cuts, Pulses
from hil.storage.importers.frames import Frames

_BLOCK = 1 << 16
_SAMPLED_BLOCKS = 8  # from across the stream, since the sync may be muted for a while
_CLICKS_PERCENT = 0.05  # the extremes leave out clicks, but not a trigger of a thousandth's duty
_HYSTERESIS = 0.2  # of the swing, each side of its middle
_JITTER = 0.25  # of the period; a sweep that is further from its time follows a gap or a glitch
_LEAST_DUTY = 0.2  # a sync that is on for less is a trigger, and does not mark the sweep's end


def _edges(read: Callable[[int], NDArray[Any]], length: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The first sample of each high stretch, and of each low one. `read` gives a block."""
    starts = range(0, length, _BLOCK)
    sampled = np.concatenate([read(each) for each in starts[:: -(-len(starts) // _SAMPLED_BLOCKS)]])
    low, high = np.percentile(np.nan_to_num(sampled), [_CLICKS_PERCENT, 100 - _CLICKS_PERCENT])
    middle = (low + high) / 2
    margin = _HYSTERESIS * (high - low)
    rising = []
    falling = []
    state = np.zeros(0, bool)
    for start in starts:
        values = read(start) - middle
        decided = np.flatnonzero(np.abs(values) > margin)
        is_high = values[decided] > 0
        changed = np.diff(is_high, prepend=state if state.size else is_high[:1])
        rising.append(start + decided[changed & is_high])
        falling.append(start + decided[changed & ~is_high])
        state = is_high[-1:] if is_high.size else state
    return np.concatenate(rising), np.concatenate(falling)


def _on_times(starts: NDArray[Any], ends: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(ends[np.searchsorted(ends, starts[:-1])] - starts[:-1])


def _sweep_length(lengths: NDArray[Any]) -> int:
    """As much as nearly every sweep has, before the sync turns back or fires again."""
    return int(lengths[lengths >= (1 - _JITTER / 4) * np.median(lengths)].min())


def cut_on_sync(frames: Frames, cuts: Cuts) -> Pulses:
    """The sync channel is still among the pulses' channels."""
    n_frames, channels, pulses, length = frames.shape
    channel = cuts.sync_channel or 0
    edge = cuts.sync_edge or "rising"
    if n_frames * pulses > 1 or cuts.samples:
        raise InputError("--sync-channel cuts one stream: leave out --samples, and any pulse axis")
    if channel >= channels or channels == 1:
        raise InputError(
            f"--sync-channel {channel}: there are {channels} channel(s), counted from 0, and the "
            "beat needs one of its own"
        )

    def sync(start: int) -> NDArray[Any]:
        block = frames.read(0, range(1), range(start, min(start + _BLOCK, length)))
        return np.asarray(block[channel, 0, :, 0] * (1.0 if edge == "rising" else -1.0))

    starts, ends = _edges(sync, length)
    intervals = np.diff(starts)
    usual = float(np.median(intervals)) if intervals.size else 0.0
    regular = np.abs(intervals - usual) <= _JITTER * usual
    if not regular.any() or regular.mean() < 0.6:
        raise InputError(
            f"channel {channel} has {len(starts)} {edge} edges and no steady period, so it is no "
            "sync signal; try another --sync-channel"
        )
    period = float(intervals[regular].mean())
    duty = np.median(_on_times(starts, ends)) / period
    one_sweep = bool(cuts.sweep and _LEAST_DUTY <= duty <= 1 - _LEAST_DUTY)
    if one_sweep and cuts.sweep == "down":  # it starts where the up-sweep ends
        starts, ends = ends, starts
        edge = "falling" if edge == "rising" else "rising"
    lengths = _on_times(starts, ends) if duty >= _LEAST_DUTY else np.diff(starts)
    wanted = cuts.keep if one_sweep or not cuts.sweep else None
    keep = wanted or _sweep_length(lengths) - cuts.first_sample
    if not 0 < keep <= period - cuts.first_sample:
        raise InputError(
            f"the edges of channel {channel} are {period:.0f} samples apart, which is less than "
            "--first-sample and --keep ask for; check --sync-channel"
        )
    room = np.diff(starts, append=length)
    whole = room >= np.minimum(cuts.first_sample + keep, (1 - _JITTER) * period)
    firsts = starts[whole & (starts + cuts.first_sample + keep <= length)] + cuts.first_sample
    notes = [
        f"{len(firsts)} sweeps of {keep} samples were cut at the {edge} edges of channel "
        f"{channel}, {period:.1f} samples apart"
    ]
    if gaps := np.sum(np.abs(np.diff(firsts) - period) > _JITTER * period):
        notes.append(
            f"the sync has {gaps} gap(s) or glitch(es); a CPI that spans one is not coherent"
        )

    def read(_: int, wanted: range, samples: range) -> NDArray[Any]:
        spans = (range(x + samples.start, x + samples.stop) for x in firsts[wanted].tolist())
        return np.concatenate([frames.read(0, range(1), span) for span in spans], axis=1)

    shape = frames.shape._replace(pulses=len(firsts), samples=keep)
    return Pulses(Frames(shape, read), notes, period, one_sweep)
