"""hil evaluate"""

import json as json_text
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options
from hil.errors import InputError

_STATE = "study.json"
_scenario = options.panel("Scenario (a list such as 12,16,32 makes a sweep)")
_running = options.panel("Running")


def evaluate(
    paper: Annotated[
        bool, typer.Option("--paper", help="The paper's three figures, with its ten detectors.")
    ] = False,
    detector: Annotated[
        list[str] | None,
        typer.Option(
            "--detector",
            "--detectors",
            metavar="A,B,..",
            help="Names, clairvoyant, or FILE.py:FUNCTION.",
        ),
    ] = None,
    sinr_db: Annotated[
        str, typer.Option(metavar="START:STOP:STEP", help="Of one pulse.")
    ] = "-4:26:1",
    pfa: Annotated[float, typer.Option(help="The design false-alarm probability.")] = 1e-3,
    trials: Annotated[int, typer.Option(min=1, help="At each SINR.")] = 5000,
    pfa_trials: Annotated[
        int | None,
        typer.Option(min=0, help="With no target; 200 / Pfa, up to 2 million, if not given."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Fixes every result.")] = 0,
    channels: Annotated[str | None, _scenario("Na; 8.", metavar="N")] = None,
    pulses: Annotated[str | None, _scenario("Np; 16.", metavar="N")] = None,
    training: Annotated[str | None, _scenario("K; 12.", metavar="N")] = None,
    path: Annotated[str | None, _scenario("Pulses in each cell; 10:6.", metavar="L:H")] = None,
    spillover: Annotated[
        bool, _scenario("The echo spreads over both cells.", "--spillover")
    ] = False,
    angle_deg: Annotated[str | None, _scenario("The beam's angle; 0.", metavar="X")] = None,
    steering_error_deg: Annotated[
        str | None, _scenario("The target is this far off it.", metavar="X")
    ] = None,
    power_db: Annotated[
        str | None, _scenario("Test cells over training data.", metavar="X")
    ] = None,
    cnr_db: Annotated[str | None, _scenario("Clutter over noise; 20.", metavar="X")] = None,
    correlation: Annotated[
        str | None, _scenario("Of clutter, between elements; 0.9.", metavar="X")
    ] = None,
    covariance: Annotated[
        Path | None, _scenario("Or a matrix, in .npy or .mat.", metavar="FILE")
    ] = None,
    out: Annotated[Path | None, _running("For the CSV files and plots.", metavar="FOLDER")] = None,
    workers: Annotated[int | None, _running("Local threads; one a core.", min=1, max=1024)] = None,
    scheduler: Annotated[
        str | None, _running("Run on this Dask scheduler.", metavar="ADDRESS")
    ] = None,
    json: options.Json = False,
    force: Annotated[
        bool, _running("Start again, replacing the folder's study.", "--force")
    ] = False,
) -> None:
    """Monte Carlo studies: Pd, misclassified pulses and Pfa. The same command resumes one."""
    import zlib

    from hil.cli import study_flags
    from hil.storage.outputs import check_output, make_folder
    from hil.studies import montecarlo
    from hil.studies.curves import curves_of
    from hil.studies.workers import open_workers
    from hil.views import study_plots, study_tables, terminal

    sweeps = {
        "channels": channels,
        "pulses": pulses,
        "training": training,
        "angle_deg": angle_deg,
        "steering_error_deg": steering_error_deg,
        "power_db": power_db,
        "cnr_db": cnr_db,
        "correlation": correlation,
    }
    if paper and any([*sweeps.values(), path, spillover, covariance]):
        raise InputError("--paper fixes the scenario; leave it out to set your own")
    scenarios = study_flags.scenarios(sweeps, "10:6,16:0" if paper else path, spillover, covariance)
    settings = {"pfa": pfa, "trials": trials, "pfa_trials": pfa_trials, "seed": seed}
    study = study_flags.study_of(
        scenarios, detector, settings | {"sinr_db": study_flags.sinr_grid(sinr_db)}, paper=paper
    )
    montecarlo.check(study)

    folder = make_folder(
        out or Path(f"hil-study-{zlib.crc32(study.model_dump_json().encode()):08x}")
    )
    state, names = folder / _STATE, [*study_tables.FILES, *study_plots.file_names(study)]
    if state.is_file() and not force:
        progress = montecarlo.Progress.resume(study, state)
        terminal.say(
            f"resuming {folder} at part {progress.chunks_done} of {montecarlo.n_chunks(study)}"
        )
    else:
        progress = montecarlo.Progress.fresh(study)
        for name in _STATE, *names:
            check_output(folder / name, force=force)
    with open_workers(scheduler, workers) as pool:
        left = len(study.scenarios) * len(study.detectors) - len(progress.thresholds)
        with terminal.counting("thresholds", left) as advance:
            montecarlo.find_thresholds(progress, pool, state, advance)
        with terminal.counting(
            "trials", montecarlo.n_chunks(study) - progress.chunks_done
        ) as advance:
            montecarlo.run_trials(progress, pool, state, advance)

    results = list(curves_of(progress))
    study_tables.write_csv(folder, results)
    study_plots.save(folder, study, results)
    if json:
        tables = {
            "summary": study_tables.summary_rows(results),
            "curves": study_tables.curve_rows(results),
        }
        print(json_text.dumps({"folder": str(folder), **{k: list(v) for k, v in tables.items()}}))
    else:
        study_tables.print_summary(results)
    terminal.say(f"{folder} holds {', '.join(names)}")
