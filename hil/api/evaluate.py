"""Monte Carlo studies of the detectors."""

import logging
import tempfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil import progress as tasks
from hil.api import arguments, study_options
from hil.api.arguments import File
from hil.api.study_options import Covariance, Paths
from hil.config.study import Study
from hil.errors import InputError
from hil.extras import import_extra
from hil.options.values import Numbers
from hil.runtime.workers import open_workers
from hil.storage.outputs import check_output, make_folder
from hil.studies import montecarlo
from hil.studies.curves import Curves, curves_of
from hil.views import study_plots, study_tables

if TYPE_CHECKING:
    import pandas

log = logging.getLogger(__name__)

_STATE = "study.json"

Detector = str | Callable[..., Any]


@dataclass(frozen=True)
class Evaluation:
    """A study's results. The rows have the keys of its CSV files and of its JSON.

    Attributes:
        folder: Where its files are, or None if it wrote none.
        summary: For each detector and scenario: its threshold, Pfa, and SINR for Pd 0.5 and 0.9.
        curves: The same for each SINR: Pd, and the mean number of misclassified pulses.
    """

    folder: Path | None
    summary: list[dict[str, Any]]
    curves: list[dict[str, Any]] = field(repr=False)
    results: list[Curves] = field(repr=False)

    def to_pandas(self) -> "pandas.DataFrame":
        """`curves` as a table. What was not measured is NaN."""
        table: pandas.DataFrame = import_extra("pandas").DataFrame(self.curves)
        return table.astype({key: float for key in table if key.startswith("mvmp")})


@arguments.job
def evaluate(
    *,
    paper: bool = False,
    detector: Detector | Sequence[Detector] | None = None,
    detectors: Detector | Sequence[Detector] | None = None,
    sinr_db: Numbers = "-4:26:1",
    pfa: float = 1e-3,
    trials: int = 5000,
    pfa_trials: int | None = None,
    seed: int = 0,
    channels: Numbers | None = None,
    pulses: Numbers | None = None,
    training: Numbers | None = None,
    swerling: Numbers | None = None,
    path: Paths | None = None,
    spillover: bool = False,
    angle_deg: Numbers | None = None,
    steering_error_deg: Numbers | None = None,
    power_db: Numbers | None = None,
    cnr_db: Numbers | None = None,
    correlation: Numbers | None = None,
    covariance: Covariance | None = None,
    out: File | bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = False,
) -> Evaluation:
    """Measure the probabilities of detection and false alarm (Pd, Pfa) by Monte Carlo.

    A list for a scenario's value, such as `pulses=[16, 32]`, runs each in turn.

    Args:
        paper: Run the paper's scenarios, with its ten detectors and any that you add.
        detector: Names, "clairvoyant", or your own functions. `detectors` is the same argument.
        sinr_db: The signal to interference and noise ratios (SINR) of one pulse to try: a list, or
            "START:STOP:STEP".
        pfa: The design probability of a false alarm in one test.
        trials: How many trials to run at each SINR.
        pfa_trials: How many to run with no target. The default is 200 / pfa, up to 2 million.
        seed: Fixes every result.
        channels: The array's channels, Na; 8 by default.
        pulses: The pulses in a CPI, Np; 16 by default.
        training: The training snapshots, K; 12 by default. A detector that takes a whole cube
            trains on that instead.
        swerling: How the target fluctuates. 0 is steady, 1 is drawn anew for each trial, and 2,
            the default, for each pulse.
        path: The pulses that the target spends in the first cell and in the second; (10, 6) by
            default.
        spillover: Spread the echo over both cells, as a real range response does.
        angle_deg: The beam's angle from boresight.
        steering_error_deg: How far the target is off the beam.
        power_db: The test cells' interference over the training data's.
        cnr_db: The clutter to noise ratio; 20 by default.
        correlation: The clutter's correlation between neighbouring elements; 0.9 by default.
        covariance: The interference's (Na, Na) covariance, or a .npy or .mat file that holds it.
            It replaces `channels`, `cnr_db` and `correlation`.
        out: A folder for CSV files and plots, from which the same call resumes. True names one
            after the study, and False writes nothing.
        workers: Local threads; one a core by default.
        scheduler: The address of a Dask scheduler to run on.
        force: Start again, replacing the folder's study.
        progress: Show progress on stderr.

    Example:
        >>> study = hil.evaluate(detector="gamf", training=[12, 32], pfa=0.1, trials=200)
        >>> short, ample = (row["sinr_db_pd90"] for row in study.summary)
        >>> short - ample > 5  # the dB that more training data are worth
        True
    """
    varied = {
        "channels": channels,
        "pulses": pulses,
        "training": training,
        "angle_deg": angle_deg,
        "steering_error_deg": steering_error_deg,
        "power_db": power_db,
        "cnr_db": cnr_db,
        "correlation": correlation,
    }
    if paper and (
        spillover or any(each is not None for each in [*varied.values(), path, covariance])
    ):
        raise InputError("--paper fixes the scenario; leave it out to set your own")
    if detector is not None and detectors is not None:
        raise InputError("detector and detectors are the same argument; give one of them")
    workers = arguments.count(workers, "workers")
    path = "10:6,16:0" if paper else path
    scenarios = study_options.scenarios(
        varied | {"swerling": swerling}, path, spillover, covariance
    )
    settings = {"pfa": pfa, "trials": trials, "pfa_trials": pfa_trials, "seed": seed}
    study = study_options.study_of(
        scenarios,
        detectors if detector is None else detector,
        settings | {"sinr_db": study_options.sinr_grid(sinr_db)},
        paper=paper,
    )
    montecarlo.check(study)

    with arguments.showing(progress), ExitStack() as stack:
        if out is False:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        elif out is True:
            folder = Path(f"hil-study-{zlib.crc32(study.model_dump_json().encode()):08x}")
        else:
            folder = arguments.as_path(out)
        results = _run(study, make_folder(folder), scheduler, workers, force=force)
        if out is not False:
            study_tables.write_csv(folder, results)
            study_plots.save(folder, study, results)
            log.info("%s holds %s", folder, ", ".join(_file_names(study)))
    summary = study_tables.summary_rows(results)
    curves = study_tables.curve_rows(results)
    return Evaluation(None if out is False else folder, list(summary), list(curves), results)


def _file_names(study: Study) -> list[str]:
    return [*study_tables.FILES, *study_plots.file_names(study)]


def _run(
    study: Study, folder: Path, scheduler: str | None, workers: int | None, *, force: bool
) -> list[Curves]:
    state = folder / _STATE
    n_chunks = montecarlo.n_chunks(study)
    if state.is_file() and not force:
        progress = montecarlo.Progress.resume(study, state)
        log.info("resuming %s at part %d of %d", folder, progress.chunks_done, n_chunks)
    else:
        progress = montecarlo.Progress.fresh(study)
        for name in _STATE, *_file_names(study):
            check_output(folder / name, force=force)
    with open_workers(scheduler, workers) as pool:
        left = len(study.scenarios) * len(study.detectors) - len(progress.thresholds)
        with tasks.counting("thresholds", left) as advance:
            montecarlo.find_thresholds(progress, pool, state, advance)
        with tasks.counting("trials", n_chunks - progress.chunks_done) as advance:
            montecarlo.run_trials(progress, pool, state, advance)
    return list(curves_of(progress))
