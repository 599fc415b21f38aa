"""hil import and hil export"""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options

_stream, _physics = options.panel("Streams and bare files"), options.panel("Physical parameters")


def _points(text: str | None, flag: str) -> list[list[float] | None] | None:
    """x,x,.. or x:y,x:y,.."""
    if text is None:
        return None
    return [options.numbers(each.replace(":", ","), flag) for each in text.split(",")]


def import_file(
    file: Annotated[
        Path, typer.Argument(help=".npy, .npz, .mat, HDF5, SigMF, WAV or bare samples.")
    ],
    out: options.Out,
    var: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which array; or I,Q for two.")
    ] = None,
    axes: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,..", help="Its axes in order: cpi, channel, pulse, sample, iq or -."
        ),
    ] = None,
    domain: Annotated[
        str | None, typer.Option(metavar="NAME", help="raw, fmcw (dechirped) or range (resolved).")
    ] = None,
    pulses: Annotated[
        int | None, typer.Option(min=1, help="Cut the pulses into CPIs this long.")
    ] = None,
    replica: Annotated[
        str | None, typer.Option(metavar="NAME|FILE[:NAME]", help="The transmitted pulse, for raw.")
    ] = None,
    unsigned: Annotated[
        str,
        typer.Option(metavar="CODE", help="Unsigned values are: auto, signed, offset or plain."),
    ] = "auto",
    force: options.Force = False,
    dtype: Annotated[
        str | None, _stream("ci16 (iio_readdev), cf32 (GNU Radio), ri16_be, ..")
    ] = None,
    channels: Annotated[int | None, _stream("Interleaved channels.", min=1)] = None,
    skip_bytes: Annotated[int, _stream("A header's length.", min=0)] = 0,
    samples: Annotated[int | None, _stream("Cut the samples into pulses this long.", min=1)] = None,
    first_sample: Annotated[int, _stream("Where the first pulse starts.", min=0)] = 0,
    keep: Annotated[int | None, _stream("Keep this many samples of each pulse.", min=1)] = None,
    profile: Annotated[
        str | None, _physics("Take them from a profile.", metavar="NAME_OR_FILE")
    ] = None,
    carrier_hz: Annotated[float | None, _physics("Carrier frequency.")] = None,
    sample_rate_hz: Annotated[float | None, _physics("Fast-time sample rate.")] = None,
    prt_s: Annotated[float | None, _physics("Time between pulses.")] = None,
    slope_hz_per_s: Annotated[float | None, _physics("An FMCW sweep's slope.")] = None,
    cell_m: Annotated[float | None, _physics("A range cell's size.")] = None,
    first_cell_m: Annotated[float | None, _physics("The range of cell 0.")] = None,
    speed_mps: Annotated[float | None, _physics("Propagation speed, if not light's.")] = None,
    spacing_wavelengths: Annotated[
        float | None, _physics("Of a uniform line; 0.5 if not given.")
    ] = None,
    positions_wavelengths: Annotated[
        str | None, _physics("Of any array.", metavar="X[:Y],..")
    ] = None,
    positions_m: Annotated[str | None, _physics("The same in metres.", metavar="X[:Y],..")] = None,
) -> None:
    """Bring in someone else's data. Run it with only --out to see what a file holds."""
    from hil.config.sensor import SensorProfile, load_any_profile
    from hil.storage.foreign.axes import Cuts
    from hil.storage.foreign.formats import RawLayout
    from hil.storage.foreign.importing import Request, open_import
    from hil.storage.outputs import check_output, drafting
    from hil.storage.writer import create_recording
    from hil.views import terminal

    sensor = {
        "carrier_hz": carrier_hz,
        "sample_rate_hz": sample_rate_hz,
        "prt_s": prt_s,
        "slope_hz_per_s": slope_hz_per_s,
        "cell_m": cell_m,
        "first_cell_m": first_cell_m,
        "speed_mps": speed_mps,
        "spacing_wavelengths": spacing_wavelengths,
        "positions_wavelengths": _points(positions_wavelengths, "--positions-wavelengths"),
        "positions_m": _points(positions_m, "--positions-m"),
    }
    cuts, raw = Cuts(pulses, samples, first_sample, keep), RawLayout(dtype, channels, skip_bytes)
    described = load_any_profile(profile) if profile else SensorProfile()
    request = Request(file, var, axes, domain, cuts, raw, unsigned, replica, described, sensor)
    with open_import(request) as source:
        check_output(out, *source.files, force=force)
        with (
            drafting(out) as draft,
            create_recording(draft, source.setup, len(source)) as writer,
            terminal.counting("CPIs imported", len(source)) as advance,
        ):
            for burst in source:
                writer.append(burst)
                advance()
    for note in source.notes:
        terminal.say(note, "note", "bold")
    shape = source.setup.sampling
    terminal.say(
        f"{out}: {len(source)} CPI(s) of {shape.channels} channel(s) x {shape.pulses} pulse(s) x "
        f"{shape.samples} sample(s)"
    )


def export(
    file: options.RecordingFile,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help=".sigmf-meta for samples; .npz or .mat for cubes.")
    ],
    cpis: Annotated[str | None, typer.Option(metavar="A:B", help="Only CPIs A to B - 1.")] = None,
    clutter: options.Clutter = None,
    taper: options.Taper = None,
    force: options.Force = False,
) -> None:
    """Write a recording's samples as SigMF, or its cubes for NumPy or MATLAB."""
    from hil.exporting import export_recording
    from hil.scan.summary import spans
    from hil.storage.reader import Reader
    from hil.views import terminal

    span = options.span(cpis, "--cpis") or (0, None)
    with Reader(file) as reader, terminal.waiting(f"Writing {out.suffix}"):
        wanted = range(len(reader))[slice(*span)]
        changes = {"clutter": clutter, "taper": taper}
        written, damaged = export_recording(reader, out, wanted, changes, force=force)
    if damaged:
        terminal.warn(f"skipped damaged CPI {spans(damaged)}: bad checksum")
    terminal.say(f"{' and '.join(map(str, written))}: {len(wanted) - len(damaged)} CPI(s)")
