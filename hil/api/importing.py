"""Other radars' files, as recordings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict, Unpack

from hil import job_files
from hil import progress as tasks
from hil.api import arguments
from hil.api.arguments import File
from hil.config.sensor import SensorProfile, load_any_profile
from hil.storage.importers.axes import Cuts
from hil.storage.importers.formats import RawLayout
from hil.storage.importers.importing import Request, open_import
from hil.storage.outputs import check_output
from hil.storage.writer import draft_recording

Positions = str | Iterable[float | Sequence[float]]


class SensorOptions(TypedDict, total=False):
    """The physical parameters of docs/importing.md. Every one is optional."""

    carrier_hz: float | None
    sample_rate_hz: float | None
    prt_s: float | None
    slope_hz_per_s: float | None
    cell_m: float | None
    first_cell_m: float | None
    speed_mps: float | None
    spacing_wavelengths: float | None
    positions_wavelengths: Positions | None
    positions_m: Positions | None


@dataclass(frozen=True)
class Imported:
    """A new recording. It can be passed wherever a path can.

    Attributes:
        notes: What was assumed, converted or left out.
    """

    path: Path
    cpis: int
    channels: int
    pulses: int
    samples: int
    notes: list[str]

    def __fspath__(self) -> str:
        return str(self.path)


@job_files.one_job()
def import_file(
    path: File,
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
    profile: File | None = None,
    force: bool = False,
    progress: bool = False,
    **sensor: Unpack[SensorOptions],
) -> Imported:
    """Turn another radar's or sonar's file into a recording.

    Args:
        path: A NumPy, MATLAB, HDF5, SigMF or WAV file, or bare samples.
        out: The recording to write.
        var: Which of the file's arrays; or "I,Q" for two.
        axes: The array's axes in order, from cpi, channel, pulse, sample, iq and "-".
        domain: raw (pulses), fmcw (dechirped) or range (already resolved in range).
        pulses: Cut the pulses into CPIs this long.
        replica: The transmitted pulse, for raw: NAME, FILE or FILE:NAME.
        unsigned: What unsigned values stand for: auto, signed, offset or plain.
        dtype: A bare file's sample type, such as ci16 or cf32.
        channels: The channels that a bare file interleaves.
        skip_bytes: The length of a bare file's header.
        samples: Cut a stream into pulses this long.
        first_sample: Where the first pulse starts.
        keep: Keep this many samples of each pulse.
        profile: Take the physical parameters from a profile.
        force: Replace `out` if it exists.
        progress: Show progress on stderr.
        sensor: Physical parameters, with their units in their names, such as `carrier_hz`.

    Example:
        >>> np.save("frame.npy", np.zeros((128, 4, 256), complex))
        >>> hil.import_file("frame.npy", "frame.h5", axes="pulse,channel,sample", domain="fmcw")
        Imported(..., cpis=1, channels=4, pulses=128, samples=256, ...)
    """
    request = Request(
        arguments.as_path(path),
        var,
        axes_text(axes),
        domain,
        Cuts(pulses, samples, first_sample, keep),
        RawLayout(dtype, channels, skip_bytes),
        unsigned,
        None if replica is None else str(replica),
        load_any_profile(str(profile)) if profile else SensorProfile(),
        sensor_keys(sensor),
    )
    target = arguments.as_path(out)
    with arguments.showing(progress), open_import(request) as source:
        check_output(target, force=force, recording=True)
        with (
            draft_recording(target, source.setup, len(source)) as writer,
            tasks.counting("CPIs imported", len(source)) as advance,
        ):
            for burst in source:
                writer.append(burst)
                advance()
    return Imported(target, len(source), *source.setup.sampling.shape[:3], source.notes)


def axes_text(axes: str | Sequence[str] | None) -> str | None:
    return axes if axes is None or isinstance(axes, str) else ",".join(axes)


def sensor_keys(sensor: Mapping[str, Any]) -> dict[str, Any]:
    """With positions as lists, whether they came as an array or as X[:Y],X[:Y],.."""
    keys = dict(sensor)
    for key in "positions_wavelengths", "positions_m":
        flag, value = f"--{key.replace('_', '-')}", keys.get(key)
        if isinstance(value, str):
            keys[key] = [
                arguments.numbers(each.replace(":", ","), flag) for each in value.split(",")
            ]
        elif value is not None:
            keys[key] = [arguments.numbers(each, flag) for each in value]
    return keys
