"""hil capture"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from hil.cli import option_flags, options

if TYPE_CHECKING:
    from hil import Result


@option_flags.processing()
def capture(
    profile: options.Profile,
    uri: options.Uri,
    out: options.Out,
    cpis: Annotated[
        int,
        typer.Option(
            min=0,
            help="How many coherent processing intervals (CPIs) to take. 0 runs until Ctrl-C.",
        ),
    ] = 10,
    transmit: Annotated[
        bool, typer.Option("--transmit", help="Send the profile's pulse. Without it, only listen.")
    ] = False,
    detect: Annotated[bool, typer.Option(help="Detect as well as record.")] = True,
    track: Annotated[
        bool, typer.Option("--track", help="Follow targets with auto, and give their tracks.")
    ] = False,
    false_tracks: options.FalseTracks = None,
    extent_cells: options.ExtentCells = None,
    live: options.Live = False,
    live_port: options.LivePort = None,
    calibration: options.CalibrationFile = None,
    set: options.Set = None,
    scene: options.Scene = None,
    seed: options.Seed = None,
    phaser_uri: options.PhaserUri = None,
    timeout: options.Timeout = options.TIMEOUT_S,
    reconnect: options.Reconnect = options.RECONNECT_S,
    json: options.Json = False,
    csv: options.Csv = None,
    force: options.Force = False,
    **given: Any,
) -> None:
    """Record from a radio, and detect targets as the data arrive."""
    from hil.api import capture as api
    from hil.views import tables
    from hil.views.live_page import watching
    from hil.views.output import Output

    output = Output(json, csv)
    output.check(out, force=force)

    def send(result: "Result") -> None:
        output.send(result, table=detect, recording=str(out), recorded=result.recorded)
        if not (detect or json):
            tables.print_line(f"{result.recorded} CPIs are in {out}")

    with watching(f"capture from {uri}", live, live_port) as feed:
        try:
            result = api.capture(
                profile,
                uri,
                out,
                cpis=cpis or None,
                transmit=transmit,
                scene=scene,
                seed=seed,
                calibration=calibration,
                set=set or (),
                detect=detect,
                track=track,
                false_tracks=false_tracks,
                extent_cells=extent_cells,
                phaser_uri=phaser_uri,
                timeout=timeout,
                reconnect=reconnect,
                force=force,
                live=feed or False,
                **given,
            )
        except BaseException as error:
            if partial := getattr(error, "result", None):
                send(partial)
                if not cpis and isinstance(error, KeyboardInterrupt):
                    raise typer.Exit from None  # a signal is how an endless capture ends
            raise
        send(result)
