"""How well the tracker's movers match the truth, in every scene and on the public recordings.

A target is held for the share of its life in which one mover is on it. A false mover is on no
target for most of its points, and an extra one is a target's second. For a public recording, extra
is by how many its movers were miscounted.
"""

import argparse
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.table import Table

from benchmarks.baselines.track_rules import WITHOUT
from benchmarks.scenes.drawn import DRAWN
from benchmarks.scenes.track_trials import Outcome, Trial
from benchmarks.scenes.tracked import SCENES, public
from hil.tracking.tuning import Tuning

_SHORT = {"crossing": 8}  # its runs are short, and so it has this many times as many


class Totals(NamedTuple):
    outcomes: Sequence[Outcome]

    @property
    def faults(self) -> float:
        return sum(each.faults for each in self.outcomes)

    @property
    def error_mps(self) -> float:
        return float(np.mean([each.error_mps for each in self.outcomes]))

    def is_worse_than(self, other: "Totals") -> bool:
        """By more than a little."""
        more_faults = self.faults > 1.1 * other.faults + 0.1
        return more_faults or self.error_mps > 1.2 * other.error_mps + 0.02

    def row(self) -> list[str]:
        held = [share for each in self.outcomes for share in each.held]
        counts = np.sum([(each.false, each.extra) for each in self.outcomes], axis=0)
        if not held:
            return ["", "", *map(str, counts)]
        strayed = np.mean([each.strayed for each in self.outcomes])
        shares = f"{np.mean(held):.1%}", f"{min(held):.0%}"
        return [*shares, *map(str, counts), f"{strayed:.1%}", f"{self.error_mps:.2f}"]


def judged(
    trials: Mapping[str, Sequence[Trial]], changes: Mapping[str, float]
) -> dict[str, Totals]:
    return {name: Totals([x.outcome(**changes) for x in each]) for name, each in trials.items()}


def _setting(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    if name not in Tuning._fields:
        raise argparse.ArgumentTypeError(f"hil/tracking/tuning.py has no '{name}'")
    return name, float(value)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", help="by default all")
    parser.add_argument("--runs", type=int, default=5, help="of each scene")
    parser.add_argument("--data", default=os.environ.get("HIL_TEST_DATA"), help="public recordings")
    parser.add_argument("--set", type=_setting, action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--ablate", action="store_true", help="take each rule out in turn")
    options = parser.parse_args()
    makers: dict[str, list[Callable[[], Trial]]] = {
        name: [partial(scene, seed) for seed in range(options.runs * _SHORT.get(name, 1))]
        for name, scene in (DRAWN | SCENES).items()
    }
    if options.data:
        makers |= {name: [each] for name, each in public(Path(options.data)).items()}
    if unknown := set(options.scenes) - set(makers):
        parser.error(f"no scene {', '.join(unknown)}; there are {', '.join(makers)}")
    trials = {name: [make() for make in makers[name]] for name in options.scenes or makers}

    console = Console()
    changes = dict(options.set)
    found = judged(trials, changes)
    columns = "scene", "CPIs", "held", "at worst", "false", "extra", "strayed", "error m/s"
    table = Table(*columns, box=None)
    for name, totals in found.items():
        table.add_row(name, str(sum(len(x.plots.scans) for x in trials[name])), *totals.row())
    console.print(table)
    for rule, without in WITHOUT.items() if options.ablate else ():
        others = judged(trials, changes | without)
        worse = [name for name in found if others[name].is_worse_than(found[name])]
        better = [name for name in found if found[name].is_worse_than(others[name])]
        verdict = f"worse at {', '.join(worse) or 'none'}; better at {', '.join(better) or 'none'}"
        console.print(f"Without '{rule}': {verdict}", soft_wrap=True, highlight=False)
