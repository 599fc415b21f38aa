"""The `hil` command. Each command imports what it needs when it runs, so that help is instant."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

import hil
from hil.cli import (
    board,
    calibrate,
    capture,
    compare,
    demo,
    doctor,
    evaluate,
    exchange,
    info,
    profiles,
    replay,
    report,
    sim,
    track,
    verify,
)
from hil.cli.command import Command, Commands, Verbose, command

app = typer.Typer(
    cls=Commands,
    help="A hardware-in-the-loop radar testbed for dim targets that migrate between range cells.",
    epilog="Start with 'hil demo'.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for _each in (demo.demo, capture.capture, replay.replay, sim.sim, info.info, evaluate.evaluate):
    app.command(cls=Command)(command(_each))
app.command(cls=Command)(command(track.track))
app.command(cls=Command)(command(compare.compare))
app.command("import", cls=Command)(command(exchange.import_file))
for _other in (exchange.export, report.report, doctor.doctor, calibrate.calibrate, verify.verify):
    app.command(cls=Command)(command(_other))
app.add_typer(board.app, name="board")
app.add_typer(profiles.app, name="profiles")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"hil {hil.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
    verbose: Verbose = False,
) -> None:
    pass


def main() -> None:
    # The matrices are small, and idle BLAS threads would spin on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Or leaving would spend a third of a second collecting Numba's objects.
    atexit.register(gc.freeze)
    try:
        app(prog_name="hil")
    except SystemExit as ending:
        # After Ctrl-C all is closed by now, but Python would wait seconds for the compiler.
        waiting = sys.modules.get("hil.simd.compiler_progress")
        if waiting and waiting.is_compiling() and isinstance(ending.code, int):
            sys.stdout.flush()
            os._exit(ending.code)
        raise
