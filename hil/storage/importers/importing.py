"""A foreign file as a source of bursts."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.burst import Burst, Flag, Setup
from hil.config.array import GEOMETRY_KEYS
from hil.config.profile import Profile
from hil.config.sampling import MAX_PULSES
from hil.config.sensor import Sensor, SensorProfile
from hil.errors import InputError
from hil.storage.importers import codes
from hil.storage.importers.arrays import Contents
from hil.storage.importers.axes import Cuts, Slicer
from hil.storage.importers.choosing import choose_samples, choose_vector, puzzled
from hil.storage.importers.formats import RawLayout, open_foreign
from hil.storage.inputs import blaming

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
        return choose_vector(path, contents, name)
    with open_foreign(path, RawLayout(request.raw.dtype)) as other:
        return choose_vector(path, other, name)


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
    first, keep = cuts.first_sample + profile.first_sample, cuts.keep or profile.gate_samples
    return Cuts(cuts.pulses, profile.period_samples, first, keep)


def _domain(request: Request, contents: Contents) -> str:
    profile = request.profile
    implied = ("fmcw" if profile.fmcw else "raw") if isinstance(profile, Profile) else ""
    domain = (request.domain or contents.domain or implied).strip().lower()
    if not domain:
        raise puzzled(request.path, contents, f"Add --domain: {_DOMAINS}.")
    if request.replica and domain != "raw":
        raise InputError(f"--replica applies to --domain raw, not {domain}")
    return domain


def _advice(setup: Setup, sensor: Sensor, cuts: Cuts) -> Iterator[str]:
    sampling = setup.sampling
    if sampling.domain == "raw" and setup.replica is None:
        yield "raw pulses cannot be scanned without their replica; add --replica"
    if sampling.pulses > _LONG_CPI and not cuts.pulses:
        yield "long CPIs are slow to scan; --pulses 16 cuts them"
    if sampling.pulses == 1:
        yield "a CPI has one pulse; --samples cuts a stream into pulses"
    if sampling.cell_m is None:
        slope = " and --slope-hz-per-s" if sampling.domain == "fmcw" else ""
        yield f"results will be in cells; for metres, give --cell-m, or --sample-rate-hz{slope}"
    if sampling.channels > 1 and not any(getattr(sensor, key) for key in GEOMETRY_KEYS):
        yield "the channels are taken to be a line, half a wavelength apart"


class Import:
    """`conversions` says what was converted or left out, and `notes` also what was assumed."""

    thresholds: Mapping[str, float] = MappingProxyType({})
    damaged = ()

    def __init__(self, request: Request, contents: Contents) -> None:
        self._path = path = request.path
        variable, axes = choose_samples(
            path, contents, request.var, request.axes or contents.axes, request.replica
        )
        domain = _domain(request, contents)
        self.files = path, _replica_place(request)[0], *contents.files
        cuts = _cuts(request, contents, axes)
        with blaming(path):
            self._slicer = slicer = Slicer(variable.load(), variable.shape, axes, cuts)
        if slicer.pulses > MAX_PULSES:
            raise InputError(f"{slicer.pulses} pulses are too many for one CPI; add --pulses N")
        sensor = _sensor(request, contents, cuts.samples)
        origin = f"{variable} read as {','.join(axes)}"
        # The limits are checked before anything is read.
        sensor.sampling(domain, (slicer.channels, slicer.pulses, slicer.samples, 2), origin)
        with blaming(path):
            self._code = codes.recognise(slicer, request.unsigned.lower())
            first = self._code.decode(next(iter(slicer)))
        sampling = sensor.sampling(domain, first.shape, origin)
        replica = _replica(request, contents) if domain == "raw" else None
        if replica is not None and len(replica) > sampling.samples:
            raise InputError(
                f"the replica has {len(replica)} samples, more than a pulse's {sampling.samples}"
            )

        source = {"file": path.name, "array": variable.name, "axes": axes}
        provenance = {"import": source | {"code": self._code.meaning}}
        self.setup = Setup(
            sampling, request.profile.processing, replica, first.dtype, None, provenance
        )
        self.conversions = list(filter(None, [*contents.notes, *slicer.notes, self._code.note]))
        self.notes = [*self.conversions, *_advice(self.setup, sensor, cuts)]

    def __len__(self) -> int:
        return self._slicer.cpis

    def __iter__(self) -> Iterator[Burst]:
        return map(self.read, range(len(self)))

    def read(self, index: int) -> Burst:
        with blaming(self._path):
            samples = self._code.decode(self._slicer.read(index))
        flags = Flag.CLIPPED if codes.looks_clipped(samples) else Flag.NONE
        return Burst(index, math.nan, samples, flags)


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
