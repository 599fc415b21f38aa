"""Detecting in the user's own array."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from numpy.typing import ArrayLike

from hil.api import arguments
from hil.api.arrays import axes_of, variable_of
from hil.api.importing import changes_of, split_options
from hil.api.replay import replay_job
from hil.chain.results import Result
from hil.config.array import height_notes
from hil.formats.arrays import Contents
from hil.options.keywords import AllOptions
from hil.storage.importers.cuts import Cuts
from hil.storage.importers.file_frames import Choice, gather_one
from hil.storage.importers.source import Import, Request

_DETECTOR = "auto"


@arguments.job
def process(
    array: ArrayLike,
    *,
    axes: str | Sequence[str] | None = None,
    domain: str,
    pulses: int | None = None,
    samples: int | None = None,
    replica: ArrayLike | None = None,
    unsigned: str = "auto",
    use_channels: str | int | Iterable[int] | None = None,
    conjugate: bool = False,
    decimate: int = 1,
    sweep: str | None = None,
    find_ramps: bool = False,
    progress: bool = False,
    **options: Unpack[AllOptions],
) -> Result:
    """Detect in samples that are already in memory. The array is never changed.

    It gives what `hil.import_file` and then `hil.replay` would.

    Args:
        array: Real or complex samples. Masked ones are left out, as NaN is.
        axes: Its axes in order, from cpi, channel, pulse, sample, iq and "-". It may be left
            out for an xarray whose dimensions have such names.
        domain: raw (pulses), fmcw (dechirped) or range (already resolved in range).
        pulses: Cut the pulses into CPIs this long.
        samples: Cut a stream into pulses this long.
        replica: The transmitted pulse, for raw.
        unsigned: What unsigned values stand for: auto, signed, offset or plain.
        use_channels: Keep these channels, in this order.
        conjugate: Negate Q, for a radar whose echoes lie at negative beats.
        decimate: Filter in range, and keep one sample in this many.
        sweep: Which half of each triangular sweep to keep: up or down. `prt_s` and `pulses` then
            count whole triangles.
        find_ramps: Find where a free-running ramp starts in a stream, from the samples.
        progress: Show progress on stderr.
        options: Physical parameters such as `carrier_hz`, `prt_s` and `frame_s`, and processing
            options such as `detector` and `pfa`.

    Example:
        >>> frame = np.random.default_rng(0).normal(size=(2, 16, 64, 2)) @ [1, 1j]
        >>> frame[:, :, 40] += 5 * np.exp(1j * np.arange(16))  # a mover in cell 40
        >>> result = hil.process(frame, axes="channel,pulse,sample", domain="range", pfa=0.01)
        >>> max(result.detections, key=lambda each: each.margin).cell
        40
    """
    sensor, given = split_options(options)
    cuts = {"pulses": pulses, "samples": samples, "frame_s": sensor.get("frame_s")}
    job = replay_job(given | {"detector": given.get("detector") or _DETECTOR})
    variables = [variable_of("array", array)]
    variables += [] if replica is None else [variable_of("replica", replica)]
    request = Request(
        [Path("the array")],
        domain=domain,
        cuts=Cuts.parse(cuts | {"sweep": sweep, "find_ramps": find_ramps}, "bad option"),
        changes=changes_of(unsigned, use_channels, conjugate, decimate),
        replica=None if replica is None else "replica",
        sensor=sensor,
    )
    choice = Choice("array", axes_of(array, axes), None)
    source = Import(request, gather_one(request.paths[0], Contents(variables), choice))
    with arguments.showing(progress):
        result = job.over(source)
    notes = source.conversions + source.doubts() + height_notes(options)
    return replace(result, warnings=notes + result.warnings)
