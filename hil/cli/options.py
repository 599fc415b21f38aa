"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.detectors.catalog import DETECTORS
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.config import profile as profiles
    from hil.config import scene as scenes
    from hil.radio.rig import Address


def panel(name: str) -> Callable[..., Any]:
    """Makes options that the help shows together."""

    def option(text: str, *flags: str, **settings: Any) -> Any:
        return typer.Option(*flags, help=text, rich_help_panel=name, show_default=False, **settings)

    return option


_scan = panel("Processing")

RecordingFile = Annotated[Path, typer.Argument(metavar="F.h5", help="A recording.")]
Out = Annotated[Path, typer.Option(metavar="F.h5", help="The recording to write.")]
Profile = Annotated[
    str,
    typer.Option(
        metavar="NAME_OR_FILE",
        help="pluto-1r1t, pluto-2r2t, pluto-ad9364, fmcomms3, fmcomms5, phaser, paper, or a TOML "
        "file.",
    ),
]
Scene = Annotated[
    str | None,
    typer.Option(metavar="NAME_OR_FILE", help="What the simulated board sees.", show_default=False),
]
Seed = Annotated[int | None, typer.Option(min=0, help="Replaces the scene's seed.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
Csv = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write detections as CSV.")]
Force = Annotated[bool, typer.Option("--force", help="Replace output files that exist.")]

TIMEOUT_S, RECONNECT_S = 5.0, 30.0
Uri = Annotated[str, typer.Option(help="ip:HOST, usb:BUS.DEV.IF, or sim: for the simulator.")]
Consent = Annotated[
    bool, typer.Option("--transmit", help="Needed on a radio, because this command transmits.")
]
CalibrationFile = Annotated[
    Path | None, typer.Option(metavar="CAL.toml", help="From 'hil calibrate'.")
]
PhaserUri = Annotated[
    str | None, typer.Option(help="A Phaser's Raspberry Pi.", rich_help_panel="Link")
]
Timeout = Annotated[
    float,
    typer.Option(min=0.05, max=3600, metavar="S", help="libiio's timeout.", rich_help_panel="Link"),
]
Reconnect = Annotated[
    float,
    typer.Option(
        min=0, max=1e6, metavar="S", help="How long to retry a lost link.", rich_help_panel="Link"
    ),
]

Live = Annotated[bool, typer.Option("--live", help="Show it in a page on 127.0.0.1.")]
LivePort = Annotated[
    int | None, typer.Option(min=0, max=65535, help="By default 8431, or any that is free.")
]

Detector = Annotated[
    str | None, _scan(", ".join(DETECTORS) + ", or FILE.py:FUNCTION.", metavar="NAME")
]
Pfa = Annotated[float | None, _scan("False-alarm probability of one test.")]
Cells = Annotated[str | None, _scan("Test and train only in cells A to B - 1.", metavar="A:B")]
Clutter = Annotated[str | None, _scan("mean, background, notch or none.", metavar="NAME")]
NotchWidth = Annotated[float | None, _scan("The notch's stop band, as a fraction of the PRF.")]
NotchCentre = Annotated[float | None, _scan("Its middle, likewise.")]
Blanking = Annotated[
    bool | None, _scan("Leave out fluctuating leakage.", "--blanking/--no-blanking")
]
Taper = Annotated[str | None, _scan("hann, hamming, blackman or none.", metavar="NAME")]
GuardCells = Annotated[int | None, _scan("Cells skipped each side of the test cells.")]
TrainingCells = Annotated[int | None, _scan("Cells that the training snapshots come from.")]
TrainingSnapshots = Annotated[int | None, _scan("K.")]
Sector = Annotated[float | None, _scan("Beams cover this much either side of boresight.")]
Beams = Annotated[str | None, _scan("Scan exactly these angles.", metavar="A,B,..")]

_OPEN_END = 1 << 31


def span(text: str | None, flag: str = "--cells") -> tuple[int, int] | None:
    if text is None:
        return None
    try:
        start, stop = text.split(":")
        return int(start or 0), int(stop or _OPEN_END)
    except ValueError:
        raise InputError(f"{flag} takes START:STOP, such as 8:45, not '{text}'") from None


def numbers(text: str | None, flag: str) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers with commas between, not '{text}'") from None


def simulated_scene(
    uri: str, profile: "profiles.Profile", name: str | None, seed: int | None
) -> "scenes.Scene":
    """What the in-process board sees."""
    from hil.config.scene import scene_for
    from hil.sources import SIMULATED

    if uri != SIMULATED and (name, seed) != (None, None):
        raise InputError("--scene and --seed apply to --uri sim: only; 'hil sim' takes its own")
    return scene_for(profile, name, seed)


def check_consent(uri: str, transmit: bool) -> None:
    from hil.sources import SIMULATED

    if uri != SIMULATED and not transmit:
        raise InputError(
            "this command transmits. Check that any cable from TX to RX has 30 dB of attenuation "
            "or more, and add --transmit."
        )


def say_how_it_was_left(address: "Address") -> None:
    from hil.radio.driver import parting_words
    from hil.sources import SIMULATED
    from hil.views import terminal

    if address.uri != SIMULATED:
        terminal.say(parting_words(address), "note", "bold")
