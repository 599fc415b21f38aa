"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer


def panel(name: str) -> Callable[..., Any]:
    """Makes options that the help shows together."""

    def option(text: str, *flags: str, **settings: Any) -> Any:
        return typer.Option(*flags, help=text, rich_help_panel=name, show_default=False, **settings)

    return option


def shipped(kind: str | None = None) -> Callable[[str], list[str]]:
    """Completes a shipped name in the shell, which falls back on files if there is none."""

    def complete(incomplete: str) -> list[str]:
        from hil.api.shipped import list_shipped

        names = [each.name for each in list_shipped() if kind in (None, each.kind)]
        return [name for name in dict.fromkeys(names) if name.startswith(incomplete)]

    return complete


RecordingFile = Annotated[Path, typer.Argument(metavar="F.h5", help="A recording.")]
Out = Annotated[Path, typer.Option(metavar="F.h5", help="The recording to write.")]
Profile = Annotated[
    str,
    typer.Option(
        metavar="NAME_OR_FILE",
        help="A TOML file, or a name from 'hil profiles', such as pluto-2r2t.",
        autocompletion=shipped("profile"),
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="TABLE.KEY=VALUE",
        help="Override a key of the profile, such as waveform.pulses=32. Repeat it for several.",
    ),
]
Scene = Annotated[
    str | None,
    typer.Option(
        metavar="NAME_OR_FILE",
        help="What the simulated board sees: a TOML file, or a name from 'hil profiles'.",
        show_default=False,
        autocompletion=shipped("scene"),
    ),
]
Seed = Annotated[
    int | None, typer.Option(min=0, help="Draw the scene with this seed instead of its own.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
Csv = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write detections as CSV.")]
Force = Annotated[bool, typer.Option("--force", help="Replace output files that exist.")]

# These repeat the driver's defaults, which help cannot import without waiting for NumPy.
TIMEOUT_S = 5.0
RECONNECT_S = 30.0
Uri = Annotated[
    str,
    typer.Option(
        help="The radio: ip:HOST, usb:BUS.DEVICE.INTERFACE, or sim: for the simulated board."
    ),
]
Consent = Annotated[
    bool, typer.Option("--transmit", help="Allow this command to transmit. A radio needs it.")
]
CalibrationFile = Annotated[
    Path | None,
    typer.Option(
        metavar="CAL.toml", help="Correct the channels with this file from 'hil calibrate'."
    ),
]
PhaserUri = Annotated[
    str | None, typer.Option(help="The address of a Phaser's Raspberry Pi.", rich_help_panel="Link")
]
Timeout = Annotated[
    float,
    typer.Option(
        min=0.05,
        max=3600,
        metavar="S",
        help="How long to wait for the radio to answer.",
        rich_help_panel="Link",
    ),
]
Reconnect = Annotated[
    float,
    typer.Option(
        min=0, max=1e6, metavar="S", help="How long to retry a lost link.", rich_help_panel="Link"
    ),
]

Inject = Annotated[
    str | None,
    typer.Option(metavar="SCENE", help="Add a scene's targets, as the recording's truth."),
]
SinrDb = Annotated[
    float | None,
    typer.Option(help="Inject at this signal to interference and noise ratio (SINR) a pulse."),
]
Realtime = Annotated[bool, typer.Option("--realtime", help="Keep the recorded pace.")]
FalseTracks = Annotated[
    float | None,
    typer.Option(
        metavar="N", help="The most false tracks to allow in a thousand CPIs; by default 0.5."
    ),
]
ExtentCells = Annotated[
    float | None,
    typer.Option(metavar="N", help="Detections this near to a track may be parts of its target."),
]

Live = Annotated[
    bool, typer.Option("--live", help="Show the run as it goes, in a page on 127.0.0.1.")
]
LivePort = Annotated[
    int | None,
    typer.Option(min=0, max=65535, help="The page's port: by default 8431, or any that is free."),
]
