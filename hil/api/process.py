"""Detecting in the user's own array."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from hil.api import arguments
from hil.api.arguments import ProcessingOptions
from hil.api.importing import SensorOptions, axes_text, changes_of, sensor_keys
from hil.api.replay import replay_job
from hil.chain.results import Result
from hil.config.sensor import Sensor
from hil.errors import InputError
from hil.formats.arrays import Contents, Variable, describe, holds_samples
from hil.storage.importers.cuts import Cuts
from hil.storage.importers.file_frames import Choice, gather_one
from hil.storage.importers.source import Import, Request

_DETECTOR = "auto"


class ProcessOptions(SensorOptions, ProcessingOptions, total=False):
    pass


def process(
    array: ArrayLike,
    *,
    axes: str | Sequence[str],
    domain: str,
    pulses: int | None = None,
    samples: int | None = None,
    replica: ArrayLike | None = None,
    unsigned: str = "auto",
    use_channels: str | Iterable[int] | None = None,
    conjugate: bool = False,
    decimate: int = 1,
    progress: bool = False,
    **options: Unpack[ProcessOptions],
) -> Result:
    """Detect in samples that are already in memory. The array is never changed.

    It gives what `hil.import_file` and then `hil.replay` would.

    Args:
        array: Real or complex samples.
        axes: Its axes in order, from cpi, channel, pulse, sample, iq and "-".
        domain: raw (pulses), fmcw (dechirped) or range (already resolved in range).
        pulses: Cut the pulses into CPIs this long.
        samples: Cut a stream into pulses this long.
        replica: The transmitted pulse, for raw.
        unsigned: What unsigned values stand for: auto, signed, offset or plain.
        use_channels: Keep these channels, in this order.
        conjugate: Negate Q, for a radar whose echoes lie at negative beats.
        decimate: Filter in range, and keep one sample in this many.
        progress: Show progress on stderr.
        options: Physical parameters such as `carrier_hz`, `prt_s` and `cell_m`, and processing
            keys such as `detector` and `pfa`.

    Example:
        >>> frame = np.random.default_rng(0).normal(size=(2, 16, 64, 2)) @ [1, 1j]
        >>> frame[:, :, 40] += 5 * np.exp(1j * np.arange(16))  # a mover in cell 40
        >>> result = hil.process(frame, axes="channel,pulse,sample", domain="range", pfa=0.01)
        >>> max(result.detections, key=lambda each: each.margin).cell
        40
    """
    given: dict[str, Any] = dict(options)
    sensor = {key: given.pop(key) for key in options if key in Sensor.model_fields}
    job = replay_job(given | {"detector": given.get("detector") or _DETECTOR})
    variables = [_variable("array", array)]
    variables += [] if replica is None else [_variable("replica", replica)]
    request = Request(
        [Path("the array")],
        domain=domain,
        cuts=Cuts.parse({"pulses": pulses, "samples": samples}, "bad option"),
        changes=changes_of(unsigned, use_channels, conjugate, decimate),
        replica=None if replica is None else "replica",
        sensor=sensor_keys(sensor),
    )
    choice = Choice("array", axes_text(axes), None)
    source = Import(request, gather_one(request.paths[0], Contents(variables), choice))
    with arguments.showing(progress):
        result = job.over(source)
    return replace(result, warnings=source.conversions + result.warnings)


def _variable(name: str, value: ArrayLike) -> Variable:
    try:
        values = np.asarray(value)
    except ValueError:
        raise InputError(f"the {name} has no regular shape") from None
    if not holds_samples(values.dtype):
        raise InputError(f"the {name} must hold numbers, not {values.dtype}")
    return Variable(name, values.shape, describe(values.dtype), lambda: values)
