"""Other radars' files, as recordings."""

import difflib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np

from hil import progress as tasks
from hil.api import arguments
from hil.api.arguments import File
from hil.config.array import height_notes
from hil.config.processing import Processing
from hil.config.profile import Profile
from hil.config.sensor import Sensor, SensorProfile, load_any_profile
from hil.errors import InputError
from hil.formats.protocol import Layout
from hil.options.keywords import AllOptions
from hil.storage.importers.cuts import Cuts
from hil.storage.importers.source import Changes, Request, open_import
from hil.storage.outputs import check_output
from hil.storage.writer import draft_recording

_Described = Profile | SensorProfile


@dataclass(frozen=True)
class Imported:
    """A new recording. It can be passed wherever a path can.

    Attributes:
        notes: What was assumed, converted or left out.
        detector: The one that a replay uses unless it is given another.
    """

    path: Path
    cpis: int
    channels: int
    pulses: int
    samples: int
    notes: list[str]
    detector: str = Processing().detector

    def __fspath__(self) -> str:
        return str(self.path)


@arguments.job
def import_file(
    path: File | Iterable[File],
    out: File,
    *,
    var: str | None = None,
    axes: str | Sequence[str] | None = None,
    domain: str | None = None,
    pulses: int | None = None,
    replica: File | None = None,
    unsigned: str = "auto",
    dtype: str | None = None,
    channels: int | None = None,
    skip_bytes: int = 0,
    samples: int | None = None,
    first_sample: int = 0,
    keep: int | None = None,
    imag: File | Iterable[File] | None = None,
    join: str = "time",
    use_channels: str | int | Iterable[int] | None = None,
    conjugate: bool = False,
    decimate: int = 1,
    sync_channel: int | None = None,
    sync_edge: str | None = None,
    sweep: str | None = None,
    find_ramps: bool = False,
    frame_bytes: int | None = None,
    frame_header_bytes: int = 0,
    frame_trailer_bytes: int = 0,
    decimal: str | None = None,
    skip_lines: int = 0,
    profile: File | None = None,
    force: bool = False,
    progress: bool = False,
    **options: Unpack[AllOptions],
) -> Imported:
    """Turn another radar's or sonar's file into a recording.

    Args:
        path: A NumPy, MATLAB, HDF5, NetCDF, SigMF, WAV, JSON or text file, or bare samples. A
            folder or a list of files is joined in natural order.
        out: The recording to write.
        var: Which of the file's arrays; or "I,Q" for two.
        axes: The array's axes in order, from cpi, channel, pulse, sample, iq and "-". Roles
            that share an axis are joined by a plus, as in "sample+iq".
        domain: raw (pulses), fmcw (dechirped) or range (already resolved in range).
        pulses: Cut the pulses into CPIs this long.
        replica: The transmitted pulse, for raw: NAME, FILE or FILE:NAME.
        unsigned: What unsigned values stand for: auto, signed, offset or plain.
        dtype: A bare file's sample type, such as ci16, cf32 or dca1000-2lane.
        channels: The channels that a bare file interleaves.
        skip_bytes: The length of a bare file's header.
        samples: Cut a stream into pulses this long.
        first_sample: Where the first pulse starts.
        keep: Keep this many samples of each pulse.
        imag: The file or files with Q, if `path` has only I.
        join: Whether several files follow each other in "time", or are one "channel" each.
        use_channels: Keep these channels, in this order.
        conjugate: Negate Q, for a radar whose echoes lie at negative beats.
        decimate: Filter in range, and keep one sample in this many.
        sync_channel: Cut a stream into sweeps at the edges of this channel.
        sync_edge: Which edges: rising (the default) or falling.
        sweep: Which half of each triangular sweep to keep: up or down. `prt_s` and `pulses` then
            count whole triangles.
        find_ramps: Find where a free-running ramp starts in a stream, from the samples.
        frame_bytes: The whole length of each frame of a bare file.
        frame_header_bytes: How much of it comes before the samples.
        frame_trailer_bytes: How much of it comes after them.
        decimal: A text table's decimal mark, point or comma, where that is unclear.
        skip_lines: Lines to pass over at the start of a text table.
        profile: Take the physical parameters from a profile.
        force: Replace `out` if it exists.
        progress: Show progress on stderr.
        options: Physical parameters such as `carrier_hz` and `frame_s`, and processing options
            such as `detector="auto"`, which the recording keeps.

    Example:
        >>> np.save("frame.npy", np.zeros((128, 4, 256), complex))
        >>> hil.import_file("frame.npy", "frame.h5", axes="pulse,channel,sample", domain="fmcw")
        Imported(..., cpis=1, channels=4, pulses=128, samples=256, ...)
    """
    sensor, processing = split_options(options)
    described = _with_processing(
        load_any_profile(str(profile)) if profile else SensorProfile(), processing
    )
    frame_s = sensor.get("frame_s") or (
        described.sensor.frame_s if isinstance(described, SensorProfile) else None
    )
    cuts = {"pulses": pulses, "samples": samples, "first_sample": first_sample, "keep": keep}
    timing = {"sync_channel": sync_channel, "sync_edge": sync_edge, "frame_s": frame_s}
    ramps = {"sweep": sweep, "find_ramps": find_ramps}
    layout = {
        "dtype": dtype,
        "channels": channels,
        "skip_bytes": skip_bytes,
        "frame_bytes": frame_bytes,
        "frame_header_bytes": frame_header_bytes,
        "frame_trailer_bytes": frame_trailer_bytes,
        "decimal": decimal,
        "skip_lines": skip_lines,
    }
    target = arguments.as_path(out)
    request = Request(
        _paths(path),
        _paths(imag or ()),
        var,
        axes_text(axes),
        domain,
        Cuts.parse({**cuts, **timing, **ramps}, "bad option"),
        Layout.parse(layout, "bad option"),
        changes_of(unsigned, use_channels, conjugate, decimate, join),
        None if replica is None else str(replica),
        described,
        sensor,
        scratch=target.parent if os.access(target.parent, os.W_OK) else None,
    )
    with arguments.showing(progress):
        with tasks.waiting("Reading"):
            source = open_import(request)
            notes = source.notes() + height_notes(options)
        check_output(target, force=force, recording=True)
        with (
            draft_recording(target, source.setup, len(source)) as writer,
            tasks.counting("CPIs imported", len(source)) as advance,
        ):
            for burst in source:
                writer.append(burst)
                advance()
    detector = source.setup.processing.detector
    return Imported(target, len(source), *source.setup.sampling.shape[:3], notes, detector)


def _with_processing(profile: _Described, options: Mapping[str, Any]) -> _Described:
    given = {key: value for key, value in options.items() if value is not None}
    if (detector := given.get("detector")) is not None:
        from hil.detectors import plugins, registry  # most imports do without, and they are slow

        if not isinstance(detector, str) or plugins.is_reference(detector):
            raise InputError("a recording never names code; give your own detector to the replay")
        given["detector"] = registry.canonical_name(detector)
    own = profile.processing.model_dump(exclude_unset=True)
    return profile.model_copy(update={"processing": Processing.parse(own | given, "bad option")})


def _paths(given: File | Iterable[File]) -> list[Path]:
    if isinstance(given, Iterable) and not isinstance(given, str | bytes | np.ndarray):
        return [arguments.as_path(each) for each in given]
    return [arguments.as_path(cast(File, given))]


def changes_of(
    unsigned: str,
    use_channels: str | int | Iterable[int] | None,
    conjugate: bool,
    decimate: int,
    join: str = "time",
) -> Changes:
    chosen = arguments.indices(use_channels, "--use-channels")
    table = {"unsigned": unsigned, "use_channels": chosen, "conjugate": conjugate}
    return Changes.parse(table | {"decimate": decimate, "join": join}, "bad option")


def axes_text(axes: str | Sequence[str] | None) -> str | None:
    return axes if axes is None or isinstance(axes, str) else ",".join(axes)


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The sensor's that were given, checked, and the processing options."""
    if unknown := [
        key for key in options if key not in Sensor.model_fields | Processing.model_fields
    ]:
        known = [*Sensor.model_fields, *Processing.model_fields]
        close = difflib.get_close_matches(unknown[0], known, n=1)
        hint = f"did you mean {close[0]}?" if close else "docs/options.md lists them"
        raise InputError(f"bad option: unknown key {unknown[0]} ({hint})")
    given = {k: v for k, v in options.items() if k in Sensor.model_fields and v is not None}
    sensor = Sensor.parse(given, "bad option").model_dump(exclude_unset=True)
    return sensor, {key: value for key, value in options.items() if key in Processing.model_fields}
