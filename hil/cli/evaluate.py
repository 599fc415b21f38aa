"""hil evaluate"""

import json as json_text
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options

_scenario = options.panel("Scenario (a list such as 12,16,32 runs each in turn)")
_running = options.panel("Running")


def evaluate(
    paper: Annotated[
        bool, typer.Option("--paper", help="Draw the paper's figures, with its ten detectors.")
    ] = False,
    detector: Annotated[
        list[str] | None,
        typer.Option(
            "--detector",
            "--detectors",
            metavar="A,B,..",
            help="Detectors' names, clairvoyant for the bound, or FILE.py:FUNCTION for your own.",
        ),
    ] = None,
    sinr_db: Annotated[
        str,
        typer.Option(
            metavar="START:STOP:STEP",
            help="The signal to interference and noise ratios (SINR) of one pulse to try.",
        ),
    ] = "-4:26:1",
    pfa: Annotated[float, typer.Option(help="The design false-alarm probability.")] = 1e-3,
    trials: Annotated[int, typer.Option(min=1, help="Trials at each SINR.")] = 5000,
    pfa_trials: Annotated[
        int | None,
        typer.Option(min=0, help="Trials with no target; by default 200 / Pfa, up to 2 million."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Fixes every result.")] = 0,
    channels: Annotated[
        str | None, _scenario("Array channels (Na); 8 by default.", metavar="N")
    ] = None,
    pulses: Annotated[
        str | None, _scenario("Pulses in a CPI (Np); 16 by default.", metavar="N")
    ] = None,
    training: Annotated[
        str | None, _scenario("Training snapshots (K); 12 by default.", metavar="N")
    ] = None,
    swerling: Annotated[
        str | None,
        _scenario(
            "How the target fluctuates: 0 not at all, 1 from trial to trial, and 2 (the default) "
            "from pulse to pulse.",
            metavar="N",
        ),
    ] = None,
    path: Annotated[
        str | None,
        _scenario("Pulses in the first cell, and in the second; 10:6 by default.", metavar="L:H"),
    ] = None,
    spillover: Annotated[
        bool, _scenario("Spread the echo over both cells.", "--spillover")
    ] = False,
    angle_deg: Annotated[
        str | None, _scenario("The beam's angle; 0 by default.", metavar="X")
    ] = None,
    steering_error_deg: Annotated[
        str | None, _scenario("How far the target is off the beam.", metavar="X")
    ] = None,
    power_db: Annotated[
        str | None, _scenario("The test cells' interference over the training data's.", metavar="X")
    ] = None,
    cnr_db: Annotated[
        str | None, _scenario("The clutter to noise ratio; 20 by default.", metavar="X")
    ] = None,
    correlation: Annotated[
        str | None,
        _scenario(
            "The clutter's correlation between neighbouring elements; 0.9 by default.", metavar="X"
        ),
    ] = None,
    covariance: Annotated[
        Path | None,
        _scenario("Take the interference's covariance from a .npy or .mat file.", metavar="FILE"),
    ] = None,
    out: Annotated[
        Path | None, _running("Where to write the CSV files and plots.", metavar="FOLDER")
    ] = None,
    workers: Annotated[
        int | None, _running("Local threads; by default one for each core.", min=1, max=1024)
    ] = None,
    scheduler: Annotated[
        str | None, _running("Run on this Dask scheduler.", metavar="ADDRESS")
    ] = None,
    json: options.Json = False,
    force: Annotated[
        bool, _running("Start again, replacing the folder's study.", "--force")
    ] = False,
) -> None:
    """Measure detectors' probabilities of detection and false alarm (Pd, Pfa) by Monte Carlo.

    The same command resumes a study that was stopped.
    """
    from hil.api import evaluate as api
    from hil.views import study_tables

    found = api.evaluate(
        paper=paper,
        detector=detector,
        sinr_db=sinr_db,
        pfa=pfa,
        trials=trials,
        pfa_trials=pfa_trials,
        seed=seed,
        channels=channels,
        pulses=pulses,
        training=training,
        swerling=swerling,
        path=path,
        spillover=spillover,
        angle_deg=angle_deg,
        steering_error_deg=steering_error_deg,
        power_db=power_db,
        cnr_db=cnr_db,
        correlation=correlation,
        covariance=covariance,
        out=out or True,
        workers=workers,
        scheduler=scheduler,
        force=force,
    )
    if json:
        tables = {"folder": str(found.folder), "summary": found.summary, "curves": found.curves}
        print(json_text.dumps(tables))
    else:
        study_tables.print_summary(found.results)
