"""hil import and hil export"""

import os
import shlex
import subprocess
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli import option_flags, options

_stream = options.panel("Streams and bare files")
_physics = options.panel("Physical parameters")
_changes = options.panel("Joining and changing samples")
_text = options.panel("Text tables")


@option_flags.processing()
@option_flags.sensor()
def import_file(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE",
            help="NumPy, MATLAB, HDF5, NetCDF, SigMF, WAV, JSON, text or bare samples. A folder or "
            "several files are joined.",
        ),
    ],
    out: options.Out,
    var: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which array; or I,Q for two.")
    ] = None,
    axes: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,..",
            help="Its axes in order: cpi, channel, pulse, sample, iq or -. Two roles can "
            "share an axis, as in sample+iq.",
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
    imag: Annotated[
        list[Path] | None, _changes("Where Q is, if FILE has only I.", metavar="FILE")
    ] = None,
    join: Annotated[
        str,
        _changes("Several files follow in time, or are a channel each.", metavar="time|channel"),
    ] = "time",
    use_channels: Annotated[
        str | None, _changes("Keep these channels, in this order.", metavar="A,B:C,..")
    ] = None,
    conjugate: Annotated[
        bool, _changes("Negate Q, if echoes lie at negative beats.", "--conjugate")
    ] = False,
    decimate: Annotated[int, _changes("Filter in range, and keep one sample in N.", min=1)] = 1,
    dtype: Annotated[
        str | None,
        _stream("ci16 (iio_readdev), cf32 (GNU Radio), dca1000-2lane, dca1000-4lane, .."),
    ] = None,
    channels: Annotated[int | None, _stream("Interleaved channels.", min=1)] = None,
    skip_bytes: Annotated[int, _stream("A header's length.", min=0)] = 0,
    frame_bytes: Annotated[int | None, _stream("The whole length of each frame.", min=1)] = None,
    frame_header_bytes: Annotated[int, _stream("The length of each frame's header.", min=0)] = 0,
    frame_trailer_bytes: Annotated[int, _stream("The length of each frame's trailer.", min=0)] = 0,
    samples: Annotated[int | None, _stream("Cut the samples into pulses this long.", min=1)] = None,
    first_sample: Annotated[int, _stream("Where the first pulse starts.", min=0)] = 0,
    keep: Annotated[int | None, _stream("Keep this many samples of each pulse.", min=1)] = None,
    sync_channel: Annotated[
        int | None, _stream("Cut sweeps at the edges of this channel, counted from 0.", min=0)
    ] = None,
    sync_edge: Annotated[
        str | None, _stream("Which edges; rising if not given.", metavar="rising|falling")
    ] = None,
    sweep: Annotated[
        str | None,
        _stream(
            "Keep this half of each triangle; --prt-s is then a whole one's.", metavar="up|down"
        ),
    ] = None,
    find_ramps: Annotated[
        bool, _stream("Find where a free-running ramp starts, from the samples.", "--find-ramps")
    ] = False,
    decimal: Annotated[
        str | None, _text("The decimal mark, where that is unclear.", metavar="point|comma")
    ] = None,
    skip_lines: Annotated[int, _text("Lines to pass over at the start.", min=0)] = 0,
    profile: Annotated[
        str | None, _physics("Take them from a profile.", metavar="NAME_OR_FILE")
    ] = None,
    **given: Any,
) -> None:
    """Bring in someone else's data. Run it with only --out to see what a file holds."""
    from hil.api import importing as api
    from hil.views import terminal

    done = api.import_file(
        files,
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
        imag=imag,
        join=join,
        use_channels=use_channels,
        conjugate=conjugate,
        decimate=decimate,
        sync_channel=sync_channel,
        sync_edge=sync_edge,
        sweep=sweep,
        find_ramps=find_ramps,
        frame_bytes=frame_bytes,
        frame_header_bytes=frame_header_bytes,
        frame_trailer_bytes=frame_trailer_bytes,
        decimal=decimal,
        skip_lines=skip_lines,
        profile=profile,
        force=force,
        **given,
    )
    for note in done.notes:
        terminal.say(note, "note", "bold")
    terminal.say(
        f"{out}: {done.cpis} CPI(s) of {done.channels} channel(s) x {done.pulses} pulse(s) x "
        f"{done.samples} sample(s)"
    )
    advice = "" if given["detector"] or done.detector == "auto" else " --detector auto"
    terminal.say(f"hil replay {_quoted(out)}{advice}", "next", "bold")


def _quoted(path: Path) -> str:
    """As this system's shell takes it, and never as a flag."""
    text = os.path.join(os.curdir, path) if str(path).startswith("-") else str(path)  # noqa: PTH118
    return subprocess.list2cmdline([text]) if os.name == "nt" else shlex.quote(text)


@option_flags.cubes()
def export(
    file: options.RecordingFile,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help=".sigmf-meta for samples; .npz or .mat for cubes.")
    ],
    cpis: Annotated[str | None, typer.Option(metavar="A:B", help="Only CPIs A to B - 1.")] = None,
    force: options.Force = False,
    **given: Any,
) -> None:
    """Write a recording's samples as SigMF, or its cubes for NumPy or MATLAB."""
    from hil.api import export as api

    api.export(file, out, cpis=cpis, force=force, **given)
