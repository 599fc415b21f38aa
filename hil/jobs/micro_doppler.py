"""Measuring the micro-Doppler of targets whose places are known, live or from a recording."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hil.burst import Burst
from hil.chain.detection_chain import DetectionChain
from hil.dsp import maps
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.spectrogram import Spectrogram, Windows
from hil.studies.injection import Injector
from hil.tracking.points import TrackPoint
from hil.tracking.space import Space


class Place(NamedTuple):
    """Where a target is in the middle of one CPI."""

    cpi: int
    time_s: float | None
    cell: float
    cells_per_cpi: float = 0.0


class Spectra(NamedTuple):
    """One CPI's part of a spectrogram."""

    place: Place
    power: maps.Map  # (Doppler bin, window)


def places_of(points: Iterable[TrackPoint]) -> list[Place]:
    return [Place(each.cpi, each.time_s, each.cell, each.cells_per_cpi) for each in points]


def signed(space: Space) -> Space:
    """The same, but whose sampling states the sign of the Doppler that the tracker has found."""
    if not space.mirrored:
        return space
    sign = "negative" if space.sampling.receding_sign > 0 else "positive"
    sampling = space.sampling.model_copy(update={"doppler_sign": sign})
    return replace(space, sampling=sampling, mirrored=False, sign_assumed=False)


def spectra_at(cube: ConditionedCube, space: Space, place: Place, windows: Windows) -> Spectra:
    """Each window's power, averaged over the cells that the target may fill at that time.

    Jammers are nulled, but moving clutter is not whitened, since that would dent the signature.
    The bins are those of `space.sampling`, whichever sign the tracker has found.
    """
    n_channels, _, n_cells = cube.data.shape
    width = min(2 * max(round(space.extent / 2), 1) + 1, n_cells)
    middles = np.rint(place.cell + place.cells_per_cpi * windows.offsets).astype(int)
    cells = np.clip(middles - width // 2, 0, n_cells - width)[:, None] + np.arange(width)
    pulses = np.arange(windows.size)[:, None] + windows.starts
    data = cube.unwhitened[:, pulses[:, :, None], cells].reshape(n_channels, windows.size, -1)
    white = np.tensordot(cube.interference.whitener.astype(np.complex64), data, 1)
    power = maps.range_doppler(white, space.sampling, windows.n_bins)
    return Spectra(place, power.reshape(windows.n_bins, -1, width).mean(axis=2))


def joined(parts: Sequence[Spectra], space: Space, windows: Windows) -> Spectrogram:
    """With the sign of the Doppler that the tracker has found."""
    power = np.hstack([np.empty((windows.n_bins, 0), np.float32), *(x.power for x in parts)])
    cpis = np.add.outer([each.place.cpi for each in parts], windows.offsets).ravel()
    times_s = np.array([each.place.time_s for each in parts], float)
    within_s = windows.offsets * (space.cpi_s or _spacing_s(parts))
    time_s = np.add.outer(times_s, within_s).ravel() if np.isfinite(times_s).all() else None
    known = signed(space)
    rising = power[::-1] if space.mirrored else power
    return Spectrogram(rising, cpis, time_s, known.sampling, known.sign_assumed)


def _spacing_s(parts: Sequence[Spectra]) -> float:
    """From one CPI to the next. It stands in for their length where the data have no PRT."""
    if len(parts) < 2:
        return 0.0
    first = parts[0].place
    last = parts[-1].place
    return ((last.time_s or 0) - (first.time_s or 0)) / (last.cpi - first.cpi)


def measure(
    bursts: Iterable[Burst],
    chain: DetectionChain,
    space: Space,
    paths: Sequence[Sequence[Place]],
    windows: Windows,
    inject: Injector | None = None,
) -> list[Spectrogram]:
    """One for each path, from a single pass over the bursts. `chain` must be fresh."""
    wanted: Mapping[int, list[tuple[int, Place]]] = defaultdict(list)
    for index, path in enumerate(paths):
        for place in path:
            wanted[place.cpi].append((index, place))
    parts: list[list[Spectra]] = [[] for _ in paths]
    for burst in bursts:
        compressed = chain.compress(burst)
        if inject:
            compressed.data[:] += inject(burst, compressed.data)[1]
        if cube := chain.condition(burst, compressed).conditioned:
            for index, place in wanted[burst.index]:
                parts[index].append(spectra_at(cube, space, place, windows))
    return [joined(each, space, windows) for each in parts]
