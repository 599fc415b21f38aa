"""A foreign file as a source of bursts."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.burst import Burst, Flag, Setup
from hil.config.profile import Profile
from hil.config.sampling import MAX_BURST_SAMPLES, MAX_PULSES
from hil.config.sensor import GEOMETRY_KEYS, Sensor, SensorProfile
from hil.errors import InputError
from hil.storage.foreign import codes
from hil.storage.foreign.arrays import Contents, Variable, paired, parts
from hil.storage.foreign.axes import ROLES, Cuts, Slicer, fit_axes, parse_axes
from hil.storage.foreign.formats import RawLayout, blaming, open_foreign

_MOST_LISTED = 30
_LONG_CPI = 64
_DOMAINS = "raw (pulses, with --replica), fmcw (dechirped) or range (already resolved in range)"


@dataclass(frozen=True)
class Request:
    """All that the user said about a file. Flags outrank the profile, and it outranks the file."""

    path: Path
    var: str | None = None
    axes: str | None = None
    domain: str | None = None
    cuts: Cuts = field(default_factory=Cuts)
    raw: RawLayout = field(default_factory=RawLayout)
    unsigned: str = "auto"
    replica: str | None = None
    profile: Profile | SensorProfile = field(default_factory=SensorProfile)
    sensor: Mapping[str, Any] = field(default_factory=dict)


def _puzzled(path: Path, contents: Contents, advice: str) -> InputError:
    largest = sorted(
        (each for each in contents.variables if each.size != 1), key=lambda each: -each.size
    )
    lines = [*map(str, largest[:_MOST_LISTED]), *contents.notes] or ["no numeric array"]
    if len(largest) > _MOST_LISTED:
        lines.append(f"and {len(largest) - _MOST_LISTED} smaller arrays")
    return InputError(f"{path} holds:\n  " + "\n  ".join(lines) + f"\n{advice}")


def _named(path: Path, contents: Contents, name: str) -> Variable:
    """By its full name or, where that is unique, the last part of it in any letter case."""

    def tail(text: str) -> str:
        return "/" + text.strip("/").replace(".", "/").lower()

    exact = [each for each in contents.variables if each.name == name.strip("/")]
    found = exact or [each for each in contents.variables if tail(each.name).endswith(tail(name))]
    if len(found) != 1:
        raise _puzzled(path, contents, f"{'Several are' if found else 'None is'} called '{name}'.")
    return found[0]


def _choose(request: Request, contents: Contents) -> tuple[Variable, list[str]]:
    path, text = request.path, request.axes or contents.axes
    candidates = [
        each for each in contents.variables if each.size > 1 and each.name != request.replica
    ]
    if request.var:
        named = [_named(path, contents, name.strip()) for name in request.var.split(",", 1)]
        candidates = [paired(*named)] if len(named) == 2 else named
    if not candidates or not candidates[0].size:
        raise _puzzled(path, contents, "There are no samples to import.")
    if text is None:
        which = "--var NAME and " if len(candidates) > 1 else ""
        advice = f"Add {which}--axes, naming each axis in order from: {', '.join(ROLES)}."
        raise _puzzled(path, contents, advice + " For example, --axes pulse,channel,sample.")
    axes = parse_axes(text)
    fits = partial(fit_axes, axes, trailing_ones=contents.matlab)
    fitting = [(each, roles) for each in candidates if (roles := fits(each.shape))]
    fitting = [(each, roles) for each, roles in fitting if roles == axes] or fitting
    if len(fitting) > 1:
        raise _puzzled(path, contents, "Several fit these axes; add --var NAME.")
    if not fitting:
        advice = f"--axes {text} does not fit: name every axis; '-' has length 1 and 'iq' 2."
        raise _puzzled(path, contents, advice)
    return fitting[0]


def _vector(path: Path, contents: Contents, name: str) -> NDArray[np.complex64]:
    vectors = [each for each in contents.variables if 1 < each.size == max(each.shape)]
    variable = _named(path, contents, name) if name else vectors[0] if len(vectors) == 1 else None
    if variable is None or variable not in vectors or variable.size > MAX_BURST_SAMPLES:
        raise _puzzled(path, contents, "--replica takes a vector: NAME, FILE or FILE:NAME.")
    with blaming(path):
        values = parts(variable.load()[(slice(None),) * len(variable.shape)]).reshape(
            variable.size, -1
        )
    replica = (values @ np.array([1, 1j])[: values.shape[1]]).astype(np.complex64)
    if not (np.isfinite(replica).all() and replica.any()):
        raise InputError(f"the replica '{variable.name}' is all zeros, or holds NaN")
    return np.asarray(replica)


def _replica_place(request: Request) -> tuple[Path, str]:
    text = request.replica or ""
    file, _, name = text.rpartition(":")
    places = (Path(text), ""), (Path(file), name)
    return next((each for each in places if each[0].is_file()), (request.path, text))


def _replica(request: Request, contents: Contents) -> NDArray[np.complex64] | None:
    if request.replica is None:
        return request.profile.pulse() if isinstance(request.profile, Profile) else contents.replica
    path, name = _replica_place(request)
    if path == request.path:
        return _vector(path, contents, name)
    with open_foreign(path, RawLayout(request.raw.dtype)) as other:
        return _vector(path, other, name)


def _sensor(request: Request, contents: Contents, period: int | None) -> Sensor:
    profile = request.profile
    described = Sensor.of_profile(profile) if isinstance(profile, Profile) else profile.sensor
    merged: dict[str, Any] = {}
    for layer in contents.sensor, described.model_dump(exclude_unset=True), request.sensor:
        given = {key: value for key, value in layer.items() if value is not None}
        if given.keys() & GEOMETRY_KEYS:
            merged = {key: value for key, value in merged.items() if key not in GEOMETRY_KEYS}
        merged |= given
    sensor = Sensor.parse(merged, "bad option")
    if period and sensor.sample_rate_hz and not sensor.prt_s and not contents.samples:
        return sensor.model_copy(update={"prt_s": period / sensor.sample_rate_hz})
    return sensor


def _cuts(request: Request, contents: Contents, axes: list[str]) -> Cuts:
    cuts, profile = request.cuts, request.profile
    cuts = replace(
        cuts, pulses=cuts.pulses or contents.pulses, samples=cuts.samples or contents.samples
    )
    if not isinstance(profile, Profile):
        return cuts
    cuts = replace(cuts, pulses=cuts.pulses or profile.waveform.pulses)
    if "pulse" in axes or cuts.samples:
        return cuts
    first, keep = cuts.first_sample + profile.first_cell, cuts.keep or profile.gate_samples
    return Cuts(cuts.pulses, profile.period_samples, first, keep)


class Import:
    """`notes` says what was assumed, converted or left out."""

    def __init__(self, request: Request, contents: Contents) -> None:
        self._path = path = request.path
        variable, axes = _choose(request, contents)
        domain = (
            request.domain
            or contents.domain
            or ("raw" if isinstance(request.profile, Profile) else None)
        )
        if domain is None:
            raise _puzzled(path, contents, f"Add --domain: {_DOMAINS}.")
        domain = domain.strip().lower()
        if request.replica and domain != "raw":
            raise InputError(f"--replica applies to --domain raw, not {domain}")
        self.files = path, _replica_place(request)[0], *contents.files
        cuts = _cuts(request, contents, axes)
        with blaming(path):
            self._slicer = slicer = Slicer(variable.load(), variable.shape, axes, cuts)
        if slicer.pulses > MAX_PULSES:
            raise InputError(f"{slicer.pulses} pulses are too many for one CPI; add --pulses N")
        sensor = _sensor(request, contents, cuts.samples)
        origin = f"{variable} read as {','.join(axes)}"
        sensor.sampling(
            domain, (slicer.channels, slicer.pulses, slicer.samples, 2), origin
        )  # before reading
        with blaming(path):
            self._code = codes.recognise(slicer, request.unsigned.lower())
            first = self._code.decode(next(iter(slicer)))
        sampling = sensor.sampling(domain, first.shape, origin)
        replica = _replica(request, contents) if domain == "raw" else None
        if replica is not None and len(replica) > sampling.samples:
            raise InputError(
                f"the replica has {len(replica)} samples, more than a pulse's {sampling.samples}"
            )

        record = {
            "file": path.name,
            "array": variable.name,
            "axes": axes,
            "code": self._code.meaning,
        }
        self.setup = Setup(
            sampling,
            request.profile.processing,
            replica,
            first.dtype,
            provenance={"import": record},
        )
        doubts = {
            self._code.note: True,
            "raw pulses cannot be scanned without their replica; add --replica": domain == "raw"
            and replica is None,
            "long CPIs are slow to scan; --pulses 16 cuts them": sampling.pulses > _LONG_CPI
            and not cuts.pulses,
            "a CPI has one pulse; --samples cuts a stream into pulses": sampling.pulses == 1,
            "results will be in cells; --cell-m, or --sample-rate-hz (and for fmcw "
            "--slope-hz-per-s), gives metres": sampling.cell_m is None,
            "the channels are taken to be a line, half a wavelength apart": sampling.channels > 1
            and not any(getattr(sensor, key) for key in GEOMETRY_KEYS),
        }
        self.notes = [
            *contents.notes,
            *slicer.notes,
            *(text for text, holds in doubts.items() if text and holds),
        ]

    def __len__(self) -> int:
        return self._slicer.cpis

    def __iter__(self) -> Iterator[Burst]:
        with blaming(self._path):
            for index, block in enumerate(self._slicer):
                samples = self._code.decode(block)
                flags = Flag.CLIPPED if codes.looks_clipped(samples) else Flag.NONE
                yield Burst(index, math.nan, samples, flags)


@contextmanager
def open_import(request: Request) -> Iterator[Import]:
    raw = request.raw
    if isinstance(request.profile, Profile):
        raw = replace(raw, channels=raw.channels or request.profile.array.channels)
    with open_foreign(request.path, raw) as contents:
        if request.raw != RawLayout() and not contents.bare:
            raise InputError(
                f"--dtype, --channels and --skip-bytes are for bare files, not {request.path}"
            )
        yield Import(request, contents)
