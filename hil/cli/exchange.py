"""hil import and hil export"""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options

_stream, _physics = options.panel("Streams and bare files"), options.panel("Physical parameters")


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
    from hil.api import importing as api
    from hil.views import terminal

    done = api.import_file(
        file,
        out,
        var=var,
        axes=axes,
        domain=domain,
        pulses=pulses,
        replica=replica,
        unsigned=unsigned,
        dtype=dtype,
        channels=channels,
        skip_bytes=skip_bytes,
        samples=samples,
        first_sample=first_sample,
        keep=keep,
        profile=profile,
        force=force,
        carrier_hz=carrier_hz,
        sample_rate_hz=sample_rate_hz,
        prt_s=prt_s,
        slope_hz_per_s=slope_hz_per_s,
        cell_m=cell_m,
        first_cell_m=first_cell_m,
        speed_mps=speed_mps,
        spacing_wavelengths=spacing_wavelengths,
        positions_wavelengths=positions_wavelengths,
        positions_m=positions_m,
    )
    for note in done.notes:
        terminal.say(note, "note", "bold")
    terminal.say(
        f"{out}: {done.cpis} CPI(s) of {done.channels} channel(s) x {done.pulses} pulse(s) x "
        f"{done.samples} sample(s)"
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
    from hil.api import export as api

    api.export(file, out, cpis=cpis, clutter=clutter, taper=taper, force=force)
