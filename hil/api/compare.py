"""Which detector suits a radar."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Unpack

from pydantic import Field

from hil.api import arguments
from hil.api.arguments import File
from hil.chain import track_stage
from hil.detectors import plugins
from hil.detectors.registry import canonical_name
from hil.errors import InputError
from hil.jobs.comparison import Comparison, Contest
from hil.options.keywords import ProcessingOptions
from hil.storage.outputs import check_output
from hil.storage.reader import Reader
from hil.validation import Count, Model, Number

Named = str | Callable[..., Any]

_USUAL = "auto", "coherent", "cfar", "stap", "m-tsa-1", "path-sum"


class _Options(Model):
    false_alarms: Number | None = Field(default=None, gt=0, le=1000)
    trials: Count = Field(default=300, ge=30, le=100_000)
    seed: Count = Field(default=0, ge=0)


@arguments.job
def compare(
    path: File,
    *,
    detectors: Named | Sequence[Named] | None = None,
    false_alarms: float | None = None,
    trials: int | None = None,
    seed: int | None = None,
    out: File | None = None,
    force: bool = False,
    progress: bool = False,
    **processing: Unpack[ProcessingOptions],
) -> Comparison:
    """Rank detectors on a recording, by the SINR that injected targets need for Pd 0.9.

    Each detector's threshold is first set to give the same number of false alarms in the recording.
    The signal to interference and noise ratio (SINR) is for one pulse.

    Args:
        path: A recording, best of an empty scene.
        detectors: Names, "FILE.py:FUNCTION" or your own functions. By default they are auto,
            coherent, cfar, stap, m-tsa-1 and path-sum.
        false_alarms: In one coherent processing interval (CPI). The default is 0.1, or up to 20 in
            all for a short recording.
        trials: The steady targets to inject, and as many fluctuating ones; by default 300.
        seed: Of those targets.
        out: Also draw the curves, in this PNG, SVG or PDF file.
        force: Replace `out` if it exists.
        progress: Show progress on stderr.
        processing: Such as `cells` and `clutter`, in place of the recording's. `max_speed_mps`
            also sets how fast the targets go.

    Example:
        >>> ranking = hil.compare("road.h5", detectors=["cfar", "auto"], trials=40)
        >>> [each.detector for each in ranking.detectors]
        ['auto', 'cfar']
    """
    if "pfa" in processing or "detector" in processing:
        raise InputError("compare takes detectors and false_alarms, in place of detector and pfa")
    given = {"false_alarms": false_alarms, "trials": trials, "seed": seed}
    options = _Options().changed(given, "bad option")
    file = arguments.as_path(path)
    choices = [arguments.choices_of({**processing, "detector": x}) for x in _listed(detectors)]
    if plot := None if out is None else arguments.as_path(out):
        from hil.views import comparison_views

        comparison_views.check_format(plot)
        check_output(plot, file, force=force)
    with arguments.showing(progress), Reader(file) as reader:
        scout = arguments.choices_of({**processing, "detector": track_stage.DETECTOR})
        contest = Contest(reader, scout.chain_for(reader))
        chains = []
        refusals = []
        for each in choices:
            try:
                chains.append(each.chain_for(reader))
            except InputError as error:
                refusals.append(f"{each.changes['detector']} is not compared: {error}")
        if not chains:
            raise InputError(". ".join(refusals))
        found = contest.run(chains, options.false_alarms, options.trials, options.seed)
    found = replace(found, warnings=refusals + found.warnings)
    if plot:
        comparison_views.save_plot(found, file.name, plot)
    return found


def _listed(detectors: Named | Sequence[Named] | None) -> list[Named]:
    """Each once. An unknown name is refused before any slow work starts."""
    if detectors is None:
        return list(_USUAL)
    found: list[Named] = []
    for each in [detectors] if isinstance(detectors, str) or callable(detectors) else detectors:
        if callable(each):
            found.append(each)
        else:
            names = arguments.names(str(each))
            found += [
                name if plugins.is_reference(name) else canonical_name(name) for name in names
            ]
    if not found:
        raise InputError("give at least one detector, or leave --detectors out")
    return list(dict.fromkeys(found))
