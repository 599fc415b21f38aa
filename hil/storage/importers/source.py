"""Foreign files as a source of bursts.

The samples are gathered from their files, cut into pulses and then CPIs, decoded, and adjusted.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import MappingProxyType
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray

from hil.burst import Burst, Flag, Setup
from hil.config.array import GEOMETRY_KEYS, MAX_CHANNELS
from hil.config.calibration import Calibration
from hil.config.plausibility import cell_doubt
from hil.config.profile import Profile
from hil.config.sampling import MAX_BURST_SAMPLES, MAX_PULSES
from hil.config.sensor import Sensor, SensorProfile
from hil.errors import InputError
from hil.formats import pulse_files
from hil.formats.arrays import Contents
from hil.formats.protocol import Candidate, Layout
from hil.formats.text import TEXT_SUFFIXES, at_home
from hil.storage.importers import advice, codes, file_frames, frames, triangles
from hil.storage.importers.cuts import Cpis, Cuts, Length, Pulses, cut_pulses
from hil.storage.importers.downconversion import Adjustment
from hil.storage.importers.file_formats import format_of, read_contents
from hil.storage.importers.file_frames import Choice, Gathered
from hil.storage.importers.file_order import list_files
from hil.storage.importers.ramps import cut_on_ramps
from hil.storage.importers.sync import cut_on_sync
from hil.storage.importers.variables import choose_vector, puzzled
from hil.validation import AnyCase, Count, Model

_FEWEST_FOR_PAIRS = 9  # cells; the default detector cannot test fewer, so `auto` takes its place

_DOMAINS = "raw (pulses, with --replica), fmcw (dechirped) or range (already resolved in range)"
_INSPECTED_CPIS = 12  # enough for advice
_INSPECTED_VALUES = 1 << 18  # so that it is quick whatever the size


class Changes(Model):
    """What to do with the samples, besides cutting them."""

    join: Annotated[Literal["time", "channel"], AnyCase] = "time"
    use_channels: tuple[Count, ...] | None = None
    unsigned: Annotated[codes.Choice, AnyCase] = "auto"
    conjugate: bool = False
    decimate: Length = 1


@dataclass(frozen=True)
class Request:
    """All that the user said. Flags outrank the profile, and it outranks the file."""

    paths: Sequence[Path]
    imag: Sequence[Path] = ()
    var: str | None = None
    axes: str | None = None
    domain: str | None = None
    cuts: Cuts = field(default_factory=Cuts)
    layout: Layout = field(default_factory=Layout)
    changes: Changes = field(default_factory=Changes)
    replica: str | None = None
    profile: Profile | SensorProfile = field(default_factory=SensorProfile)
    sensor: Mapping[str, Any] = field(default_factory=dict)
    scratch: Path | None = None

    @property
    def board(self) -> Profile | None:
        return self.profile if isinstance(self.profile, Profile) else None


def _gather(request: Request, given: Sequence[Path], var: str | None) -> Gathered:
    notes: list[str] = []
    as_channels = request.changes.join == "channel"
    paths = list_files(given, notes, keep_order=as_channels)
    cuts = request.cuts
    board = request.board
    channels = request.layout.channels or (
        board.array.channels if board and not as_channels else None
    )

    def candidate(path: Path, *sequels: Path) -> Candidate:
        return Candidate(
            path, b"", request.layout, channels, cuts.samples, sequels, request.scratch
        )

    def open_one(path: Path, *sequels: Path) -> Gathered:
        contents = read_contents(candidate(path, *sequels))
        return file_frames.gather_one(path, contents, Choice(var, request.axes, request.replica))

    is_stream = bool(cuts.samples or board) or cuts.sync_channel is not None
    if len(paths) == 1:
        found = open_one(paths[0])
    elif is_stream and not as_channels and format_of(candidate(paths[0])).continuous:
        found = open_one(*paths)
        notes.append(file_frames.joining_note(paths, "samples"))
        file_frames.note_gaps(paths, "samples", notes)
    else:
        found = file_frames.gather_many(paths, open_one, cuts, as_channels=as_channels)
    return replace(found, notes=[*notes, *found.notes])


def open_import(request: Request) -> "Import":
    if not request.imag:
        return Import(request, _gather(request, request.paths, request.var))
    names = request.var.split(",", 1) if request.var else [""]
    real = _gather(request, request.paths, names[0])
    imaginary = _gather(request, request.imag, names[-1])
    both = frames.with_imaginary(real.frames, imaginary.frames)
    notes = list(dict.fromkeys(real.notes + imaginary.notes))
    return Import(request, replace(real, frames=both, notes=notes))


def _replica(request: Request, contents: Contents) -> NDArray[np.complex64] | None:
    if (text := request.replica) is None:
        return request.board.pulse() if request.board else contents.replica
    if any(each.name == text for each in contents.variables):
        return choose_vector(request.paths[0], contents, text)
    file, _, name = text.rpartition(":")
    places = (at_home(text), ""), (at_home(file), name)
    path, name = next((each for each in places if each[0].is_file()), (request.paths[0], text))
    if path == request.paths[0]:
        return choose_vector(path, contents, name)
    if path.suffix.lower() in TEXT_SUFFIXES and not name:
        return pulse_files.read_pulse(path).samples.astype(np.complex64)
    other = Candidate(path, layout=Layout(dtype=request.layout.dtype), scratch=request.scratch)
    if "dtype" not in format_of(other).options:
        other = replace(other, layout=Layout())
    return choose_vector(path, read_contents(other), name)


def _sensor(request: Request, contents: Contents, n_channels: int, chosen: list[int]) -> Sensor:
    profile = request.profile
    described = Sensor.of_profile(profile) if isinstance(profile, Profile) else profile.sensor
    merged: dict[str, Any] = {}
    stated = dict(contents.sensor)
    if len(stated.get("positions_wavelengths", ())) != n_channels:  # the axes were named anew
        stated.pop("positions_wavelengths", None)
    for layer in stated, described.model_dump(exclude_unset=True), request.sensor:
        given = {key: value for key, value in layer.items() if value is not None}
        if given.keys() & GEOMETRY_KEYS:
            merged = {key: value for key, value in merged.items() if key not in GEOMETRY_KEYS}
        merged |= given
    sensor = Sensor.parse(merged, "bad option")
    for key in "positions_wavelengths", "positions_m":
        positions = getattr(sensor, key) or ()
        for_the_kept = request.sensor.get(key) is not None and len(positions) == len(chosen)
        if len(positions) == n_channels and not for_the_kept:
            sensor = sensor.model_copy(update={key: tuple(positions[k] for k in chosen)})
    return sensor


def _cuts(request: Request, found: Gathered) -> Cuts:
    cuts = request.cuts
    board = request.board
    pulses = cuts.pulses or found.contents.pulses or (board and board.waveform.pulses)
    known = {"pulses": pulses, "samples": cuts.samples or found.contents.samples}
    if board and not (known["samples"] or "pulse" in found.roles or cuts.sync_channel is not None):
        known["samples"] = board.period_samples
        known["keep"] = cuts.keep or board.gate_samples
        known["first_sample"] = cuts.first_sample + board.first_sample
    if cuts.sync_edge and cuts.sync_channel is None:
        raise InputError("--sync-edge goes with --sync-channel")
    return cuts.model_copy(update=known)


def _domain(request: Request, contents: Contents) -> str:
    implied = ("fmcw" if request.board.fmcw else "raw") if request.board else ""
    domain = (request.domain or contents.domain or implied).strip().lower()
    if not domain:
        raise puzzled(request.paths[0], contents, f"Add --domain: {_DOMAINS}.")
    if request.replica and domain != "raw":
        raise InputError(f"--replica applies to --domain raw, not {domain}")
    if request.changes.decimate > 1 and domain == "fmcw":
        raise InputError("--decimate does not apply to fmcw; a shorter --keep gives wider cells")
    for flag, given in ("--sweep", request.cuts.sweep), ("--find-ramps", request.cuts.find_ramps):
        if given and domain != "fmcw":
            raise InputError(f"{flag} applies to --domain fmcw, not {domain}")
    return domain


def _chosen_channels(request: Request, count: int) -> list[int]:
    sync = request.cuts.sync_channel
    wanted = request.changes.use_channels
    chosen = [each for each in range(count) if each != sync] if wanted is None else list(wanted)
    if not chosen or len(set(chosen)) < len(chosen) or not all(0 <= k < count for k in chosen):
        raise InputError(f"--use-channels takes each of 0 to {count - 1} at most once")
    return chosen


def _check_size(channels: int, pulses: int, samples: int) -> None:
    """Before anything is read."""
    if channels > MAX_CHANNELS:
        raise InputError(
            f"{channels} channels are past the limit of {MAX_CHANNELS}; check --axes, or add "
            f"--use-channels 0:{MAX_CHANNELS}"
        )
    most = min(MAX_PULSES, MAX_BURST_SAMPLES // (channels * samples))
    if pulses > most:
        remedy = f"add --pulses {min(most, 128)}" if most else "cut it with --samples or --keep"
        raise InputError(
            f"a CPI of {channels} channel(s) x {pulses} pulses x {samples} samples is past the "
            f"limit of {MAX_PULSES} pulses and {MAX_BURST_SAMPLES} values; {remedy}"
        )


def _code(request: Request, contents: Contents, blocks: Iterable[NDArray[Any]]) -> codes.Code:
    choice = request.changes.unsigned
    if contents.offset_binary_bits and choice in ("auto", "offset"):
        return codes.Code("offset", contents.offset_binary_bits)
    is_dca1000 = (request.layout.dtype or "").startswith("dca1000")
    return codes.recognise(blocks, choice, typed=not is_dca1000)


def _beat(request: Request, contents: Contents) -> triangles.Beat:
    return triangles.Beat(request.changes.conjugate, _sensor(request, contents, 0, []).if_turns())


def _beat_channels(request: Request, count: int) -> list[int]:
    """Those that hold echoes, before any transmitters' turns have made more of them."""
    usual = [each for each in range(count) if each != request.cuts.sync_channel]
    return [each for each in request.changes.use_channels or () if each in usual] or usual


def _rows(request: Request, stored: frames.Frames, cuts: Cuts) -> Pulses:
    """With --sweep, --keep counts the samples of that sweep, and so must wait."""
    whole = cuts.model_copy(update={"keep": None}) if cuts.sweep else cuts
    if cuts.find_ramps:
        return cut_on_ramps(stored, whole, _beat_channels(request, stored.shape.channels))
    return cut_pulses(stored, whole) if cuts.sync_channel is None else cut_on_sync(stored, cuts)


def _of_one_sweep(contents: Contents, triangle: triangles.Triangle) -> Contents:
    """What a file says of its rows, restated for one sweep of each triangle."""
    halves = triangle.arrangement == "halves"
    factors = {"cell_m": 2, "first_bin": 0.5} if halves else {"prt_s": 2}
    sensor = {
        key: x and x * factors[key] if key in factors else x for key, x in contents.sensor.items()
    }
    if halves:
        return replace(contents, sensor=sensor | {"bins": None})
    return replace(contents, sensor=sensor, pulses=contents.pulses and max(1, contents.pulses // 2))


def _scaled(sensor: Sensor, period: float | None, decimate: int) -> Sensor:
    """With the PRT of pulses `period` samples apart, and the scales after decimation."""
    rate_hz = sensor.sample_rate_hz
    cell_m = sensor.cell_m
    scales = {
        "prt_s": sensor.prt_s or (period / rate_hz if period and rate_hz else None),
        "sample_rate_hz": rate_hz and rate_hz / decimate,
        "cell_m": cell_m and cell_m * decimate,
    }
    return sensor.model_copy(update=scales)


class Import:
    """`conversions` says what was converted or left out."""

    thresholds: Mapping[str, float] = MappingProxyType({})
    damaged = ()
    _rows_per_pulse = 1

    def __init__(self, request: Request, found: Gathered) -> None:
        self._request = request
        self.conversions = list(found.notes)
        domain = _domain(request, found.contents)
        cuts = _cuts(request, found)
        early = None
        if cuts.sweep or cuts.find_ramps:  # they go by the values, which must be decoded first
            early = _code(request, found.contents, frames.Blocks(found.frames))
            found = replace(found, frames=frames.with_values(found.frames, early.decode))
        self._rows = _rows(request, found.frames, cuts)
        self._contents = found.contents
        pulses = self._pulses(found, self._one_sweep(cuts) if cuts.sweep else self._rows)
        if self._contents.pulses != found.contents.pulses:
            cuts = cuts.model_copy(update={"pulses": request.cuts.pulses or self._contents.pulses})
        self._cpis = Cpis(pulses.frames, cuts.pulses)
        _check_size(*self._cpis.shape)
        changes = request.changes
        sensor = self._sensor
        if_turns = 0.0 if domain == "fmcw" else sensor.if_turns()
        self._adjust = Adjustment(changes.conjugate, if_turns, changes.decimate)
        self._code = codes.Code() if early else _code(request, found.contents, self._cpis)
        code = early or self._code
        self.conversions += filter(None, [*pulses.notes, *self._cpis.notes, code.note])

        first = self._adjust(self._code.decode(self._cpis.read(0)))
        period = None if found.contents.samples else pulses.period
        origin = f"{found.variable} read as {','.join(found.roles)}"
        sampling = _scaled(sensor, period, changes.decimate).sampling(domain, first.shape, origin)
        source = {"file": request.paths[0].name, "array": found.variable.name, "axes": found.roles}
        done = changes.model_dump(mode="json", exclude_defaults=True, exclude={"unsigned"})
        self.setup = Setup(
            sampling,
            request.profile.processing,
            self._fitting_replica(sampling.samples) if domain == "raw" else None,
            first.dtype,
            provenance={"import": source | done | {"code": code.meaning}},
            calibration=self._calibration,
        )
        processing = self.setup.processing
        if self.setup.n_cells < _FEWEST_FOR_PAIRS and "detector" not in processing.model_fields_set:
            auto = processing.model_copy(update={"detector": "auto"})
            self.setup = replace(self.setup, processing=auto)
        self._stamps = self._frame_stamps(found, cuts)

    def _frame_stamps(self, found: Gathered, cuts: Cuts) -> Sequence[tuple[float, int]]:
        """The time and flags of each frame, which may have been cut into several CPIs."""
        if cuts.frame_s:
            count = found.frames.shape.frames if found.frames.shape.frames > 1 else len(self)
            return [(place * cuts.frame_s, Flag.NONE) for place in found.places or range(count)]
        saved = found.contents.stamps
        each = self._contents.pulses or found.frames.shape.pulses // self._rows_per_pulse
        return saved if len(self) == len(saved) * (each // self._cpis.pulses) else ()

    def _triangle(self, rows: frames.Frames) -> triangles.Triangle | None:
        channels = _beat_channels(self._request, rows.shape.channels)
        return triangles.find_triangle(rows, channels, _beat(self._request, self._contents))

    def _one_sweep(self, cuts: Cuts) -> Pulses:
        rows = self._rows
        beat = _beat(self._request, self._contents)
        if rows.one_sweep:
            down = cuts.sweep == "down"
            return replace(rows, frames=triangles.backward(rows.frames, beat)) if down else rows
        found = self._triangle(rows.frames)
        triangle = found or triangles.Triangle()
        self._contents = _of_one_sweep(self._contents, triangle)
        self._rows_per_pulse = 2 if triangle.arrangement == "alternate" else 1
        return triangles.take_sweep(rows, found, cuts, beat)

    def _pulses(self, found: Gathered, pulses: Pulses) -> Pulses:
        """Also settles the sensor and the calibration, which depend on the channels kept."""
        request = self._request
        contents = self._contents
        kept = pulses.frames
        period = pulses.period
        turns = _sensor(request, contents, 0, []).transmitters
        if turns > 1 and contents.bare and found.roles.count("channel") < 2:
            kept = frames.with_transmitters(kept, turns)
            period = period and period * turns
            self.conversions.append(
                f"each {turns} pulses in turn became one pulse of {kept.shape.channels} channels"
            )
        count = kept.shape.channels
        chosen = _chosen_channels(request, count)
        self._sensor = _sensor(request, contents, count, chosen)
        table = contents.calibration
        self._calibration = Calibration.parse(table, "the file's calibration") if table else None
        if chosen != list(range(count)):
            kept = frames.with_channels(kept, chosen)
        if self._calibration:
            if request.changes.conjugate or len(self._calibration.channels) != count:
                self.conversions.append("the calibration no longer fits, and was left out")
                self._calibration = None
            else:
                channels = tuple(self._calibration.channels[k] for k in chosen)
                self._calibration = self._calibration.model_copy(update={"channels": channels})
        return Pulses(kept, pulses.notes, period)

    def _fitting_replica(self, n_samples: int) -> NDArray[np.complex64] | None:
        if (replica := _replica(self._request, self._contents)) is None:
            return None
        replica = self._adjust.decimated(replica).astype(np.complex64)
        if len(replica) > n_samples:
            raise InputError(
                f"the replica has {len(replica)} samples, more than a pulse's {n_samples}"
            )
        return replica

    def notes(self) -> list[str]:
        """The conversions, what was assumed, and what the samples suggest."""
        sampling = self.setup.sampling
        wanted = min(
            _INSPECTED_CPIS, len(self), max(1, _INSPECTED_VALUES // math.prod(sampling.shape[:3]))
        )
        some = [self.read(k * len(self) // wanted).samples[:8, :64] for k in range(wanted)]
        bare = self._contents.bare and not self._contents.domain
        return [
            *self.conversions,
            *advice.assumptions(self.setup, self._sensor, cut=bool(self._request.cuts.pulses)),
            # A triangle's mirror images would pass for the other faults that samples can suggest.
            *(self.doubts() or advice.suspicions(sampling, some, self._adjust, bare=bare)),
        ]

    def doubts(self) -> list[str]:
        """What would make every result wrong: triangular sweeps, or an absurd cell."""
        sampling = self.setup.sampling
        if sampling.domain != "fmcw" or self._request.cuts.sweep:
            return list(filter(None, [cell_doubt(sampling)]))
        triangle = self._triangle(frames.with_values(self._rows.frames, self._code.decode))
        return [triangles.warning(triangle)] if triangle else []

    def __len__(self) -> int:
        return len(self._cpis)

    def __iter__(self) -> Iterator[Burst]:
        return map(self.read, range(len(self)))

    def read(self, index: int) -> Burst:
        samples = self._code.decode(self._cpis.read(index))
        time_s = math.nan
        flags = Flag.NONE
        if self._stamps:
            saved, within = divmod(index, len(self) // len(self._stamps))
            time_s, bits = self._stamps[saved]
            flags = Flag(bits)
            time_s += within and within * self._cpis.pulses * (
                self.setup.sampling.prt_s or math.nan
            )
        if codes.looks_clipped(samples):
            flags |= Flag.CLIPPED
        return Burst(index, time_s, self._adjust(samples), flags)
