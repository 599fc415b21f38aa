"""The way back from a track to its samples, which `Track.micro_doppler` takes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path

from hil.chain.choices import Choices
from hil.chain.results import Origin, Result
from hil.chain.track_stage import DETECTOR
from hil.config.injection import Injection
from hil.detectors import registry
from hil.dsp.spectrogram import Spectrogram, Windows
from hil.errors import InputError
from hil.jobs import micro_doppler
from hil.storage.reader import Reader
from hil.studies.injection import Injector
from hil.tracking.results import Track, Tracks
from hil.tracking.space import Space

_LEAST_WINDOW = 2


def _stamp(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except OSError:
        return -1, -1
    return status.st_size, status.st_mtime_ns


def recorded_in(
    result: Result,
    path: Path,
    changes: Mapping[str, object],
    injection: Injection | None = None,
) -> Result:
    """The result, with what it and its tracks need to find their samples again."""
    # Nothing is detected the second time, so a user's own detector need not be kept.
    detector = result.detector if result.detector in registry.built_in() else DETECTOR
    changes = {**changes, "detector": detector, "pfa": result.pfa}
    result = replace(result, origin=Origin(path.absolute(), _stamp(path), changes, injection))
    if result.tracks is None:
        return result
    return replace(result, tracks=linked(result.tracks, result))


def linked(tracks: Tracks, result: Result) -> Tracks:
    """The tracks of this result, each able to measure its micro-Doppler if there is a recording."""
    if result.origin is None or not tracks:
        return tracks
    measure = partial(_measure, result.origin, tracks._space or result.space)
    return replace(tracks, tracks=[replace(each, _measure=measure) for each in tracks])


def _measure(origin: Origin, space: Space, track: Track, window_pulses: int | None) -> Spectrogram:
    pulses = space.sampling.pulses
    if window_pulses is not None and not (
        isinstance(window_pulses, Integral) and _LEAST_WINDOW <= window_pulses <= pulses
    ):
        raise InputError(
            f"window_pulses must be a whole number from {_LEAST_WINDOW} to the CPI's {pulses}, "
            f"not {window_pulses!r}"
        )
    if _stamp(origin.path) != origin.stamp:
        raise InputError(f"{origin.path} has changed or gone since it was tracked; track it again")
    path = micro_doppler.places_of(track.points)
    windows = Windows.of(space.sampling, window_pulses and int(window_pulses))
    with Reader(origin.path) as reader:
        chain = Choices(origin.changes).chain_for(reader)
        inject = Injector(origin.injection, chain) if origin.injection else None
        processing = chain.processing
        learnt_from = processing.background_cpis if processing.clutter == "background" else 0
        earlier = range(max(path[0].cpi - learnt_from, 0), path[0].cpi)
        # The first CPI starts the clock by which injected targets move.
        cpis = sorted({0, *earlier, *(each.cpi for each in path)})
        bursts = filter(None, map(reader.read, cpis))
        (found,) = micro_doppler.measure(bursts, chain, space, [path], windows, inject)
    return found
