"""Running a study. Results are counts, so no schedule or interruption can move them."""

import itertools
import json
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from hil.config.study import CLAIRVOYANT, Scenario, Study
from hil.detectors import plugins
from hil.detectors.thresholds.tails import Estimate
from hil.errors import InputError
from hil.storage.outputs import drafting
from hil.studies import trials
from hil.studies.trials import Chunk, Counts
from hil.studies.whole_cube import takes_a_cube

_SAVE_EVERY_S = 1.0  # a kill then loses little, and saving takes no noticeable share of the time
_MAX_STATE_BYTES = 256 << 20  # far more than any study saves, so a larger file is not one of ours

_Out = TypeVar("_Out")


class Workers(Protocol):
    def map(self, work: Callable[..., _Out], tasks: Iterable[tuple[Any, ...]]) -> Iterator[_Out]:
        """Each task's result, in order."""


@dataclass
class Progress:
    study: Study
    thresholds: list[Estimate]  # by scenario, then detector
    chunks_done: int
    counts: Counts  # (scenario, detector, SINR, tally)
    false_alarms: Counts  # (scenario, detector)

    @classmethod
    def fresh(cls, study: Study) -> "Progress":
        shape = len(study.scenarios), len(study.detectors)
        return cls(
            study,
            [],
            0,
            np.zeros((*shape, len(study.sinr_db), 4), np.int64),
            np.zeros(shape, np.int64),
        )

    @classmethod
    def resume(cls, study: Study, path: Path) -> "Progress":
        progress = cls.fresh(study)
        try:
            with path.open("rb") as file:
                state = json.loads(file.read(_MAX_STATE_BYTES))
            same = state["study"] == study.model_dump(mode="json")
            if same:
                progress.thresholds = [
                    Estimate(*np.array(each, float).tolist()) for each in state["thresholds"]
                ]
                progress.chunks_done = int(state["chunks_done"])
                progress.counts[:] = state["counts"]
                progress.false_alarms[:] = state["false_alarms"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged; add --force to start again") from None
        if not same:
            raise InputError(
                f"{path.parent} holds another study; choose another --out, or add --force"
            )
        return progress

    def save(self, path: Path) -> None:
        state = {
            "study": self.study.model_dump(mode="json"),
            "thresholds": [[None if np.isnan(x) else x for x in each] for each in self.thresholds],
            "chunks_done": self.chunks_done,
            "counts": self.counts.tolist(),
            "false_alarms": self.false_alarms.tolist(),
        }
        with drafting(path) as draft:
            draft.write_text(json.dumps(state), encoding="utf-8")

    def thresholds_of(self, scenario: int) -> list[Estimate]:
        n = len(self.study.detectors)
        return self.thresholds[scenario * n : (scenario + 1) * n]


def check(study: Study) -> None:
    """Refuse now what would fail later."""
    for scenario, name in itertools.product(study.scenarios, study.detectors):
        trials.check(scenario, name, study.pfa)


def _plan(study: Study) -> Iterator[tuple[int, bool, range]]:
    for index, scenario in enumerate(study.scenarios):
        for with_target, total in (True, study.trials), (False, study.pfa_trials):
            size = trials.chunk_size(study, scenario, with_target=with_target)
            yield index, with_target, range(0, total, size)


def n_chunks(study: Study) -> int:
    return sum(len(starts) for *_, starts in _plan(study))


def _chunks(study: Study) -> Iterator[Chunk]:
    for index, with_target, starts in _plan(study):
        for number, start in enumerate(starts):
            yield Chunk(index, with_target, number, min(starts.step, starts.stop - start))


def _essence(scenario: Scenario, name: str) -> Scenario:
    """The scenario without what the threshold does not depend on, so that others share it."""
    if name == CLAIRVOYANT:
        return scenario
    shared: dict[str, Any] = {"l": 1, "h": 0} | scenario.model_dump(include={"channels", "pulses"})
    if takes_a_cube(name):
        return Scenario(**shared, angle_deg=scenario.angle_deg)
    if plugins.is_reference(name):
        shared |= scenario.model_dump(include={"angle_deg", "cnr_db", "correlation", "covariance"})
    return Scenario(**shared, training=scenario.training)


def find_thresholds(
    progress: Progress, workers: Workers, path: Path, advance: Callable[[], None]
) -> None:
    study = progress.study
    tasks = [
        (_essence(each, name), name, study.pfa)
        for each in study.scenarios
        for name in study.detectors
    ]
    known = dict(zip(tasks, progress.thresholds, strict=False))
    results = workers.map(
        trials.find_threshold, [task for task in dict.fromkeys(tasks) if task not in known]
    )
    for task in tasks[len(progress.thresholds) :]:
        if task not in known:
            known[task] = next(results)
        progress.thresholds.append(known[task])
        progress.save(path)
        advance()


def run_trials(
    progress: Progress, workers: Workers, path: Path, advance: Callable[[], None]
) -> None:
    """Only whole chunks are saved, about once a second, so even `kill -9` loses little."""
    study = progress.study
    saved_s = time.monotonic()
    ahead, behind = (itertools.islice(_chunks(study), progress.chunks_done, None) for _ in range(2))
    tasks = ((study, [each.value for each in progress.thresholds_of(c.scenario)], c) for c in ahead)
    for chunk, counts in zip(behind, workers.map(trials.run_chunk, tasks), strict=True):
        if chunk.with_target:
            progress.counts[chunk.scenario] += counts
        else:
            progress.false_alarms[chunk.scenario] += counts[:, 0, trials.DETECTED]
        progress.chunks_done += 1
        if time.monotonic() - saved_s > _SAVE_EVERY_S:
            progress.save(path)
            saved_s = time.monotonic()
        advance()
    progress.save(path)
