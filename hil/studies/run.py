"""One pass of the scan over a source. Live capture and replay both go through here."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np

from hil.burst import Burst, FlagCounts, Setup
from hil.config.injection import Injection
from hil.cubes.compression import Data
from hil.detectors import plugins
from hil.detectors.catalog import Plugin
from hil.detectors.detect import n_threads
from hil.scan.results import Scan
from hil.scan.scanner import Prepared, Scanner
from hil.scan.summary import Summary, spans
from hil.storage.reader import Reader
from hil.studies.injection import Injector
from hil.studies.relay import Step, relay
from hil.studies.score import Score

Watcher = Callable[[Burst, Scan], None]

_SURVEY_CPIS = 32
_WORTH_THREADS = 1 << 18  # samples in a CPI; below this, Python's own work dominates
_MOST_THREADS = 4  # the ordered step is about a quarter of the work


class Run:
    def __init__(
        self,
        setup: Setup,
        scanner: Scanner,
        injection: Injection | None = None,
        flags: FlagCounts | None = None,
    ) -> None:
        """A capture counts `flags` itself, since it records more CPIs than it may scan."""
        self.scanner, self.flags, self._counts_flags = scanner, flags or FlagCounts(), not flags
        self._inject = Injector(injection, setup, scanner) if injection else None
        self.summary = Summary(scanner.processing)
        self.score = Score(setup.sampling) if injection or setup.n_targets is not None else None
        self.notes: list[str] = []
        self.skipped = 0  # CPIs that detection had no time for
        self.halted = False  # whether it failed, and so skipped the rest

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.summary.close()

    def over(
        self, bursts: Iterable[Burst], watch: Watcher = lambda *_: None, *, threaded: bool = True
    ) -> None:
        """Scan them all. `watch` sees each CPI, in order, but perhaps from another thread."""
        scanner = self.scanner

        def condition(item: tuple[Burst, Data]) -> tuple[Burst, Prepared]:
            burst, data = item
            if self._inject:
                burst, echoes = self._inject(burst, data)
                data += echoes
            return burst, scanner.condition(burst, data)

        def count(item: tuple[Burst, Scan]) -> None:
            burst, scan = item
            self.summary.add(burst, scan)
            if self._counts_flags:
                self.flags.add(burst.flags)
            if self.score:
                self.score.add(burst.truth, scan.detections, scanner.cells)
            watch(burst, scan)

        steps = (
            Step(lambda burst: (burst, scanner.compress(burst)), in_order=False),
            Step(condition, in_order=True),
            Step(lambda item: (item[0], scanner.test(item[1])), in_order=False),
            Step(count, in_order=True),
        )
        # A user's detector need not be safe in threads.
        large = math.prod(scanner.sampling.shape[:3]) >= _WORTH_THREADS
        threaded = threaded and large and not callable(scanner.detector)
        relay(bursts, steps, min(n_threads(), _MOST_THREADS) if threaded else 1)

    def note_damage(self, cpis: list[int]) -> None:
        if cpis:
            self.notes.append(f"skipped damaged CPI {spans(cpis)}: bad checksum")

    def totals(self) -> dict[str, Any]:
        summary, score = self.summary, self.score
        return {
            "detector": self.scanner.name,
            "pfa": summary.processing.pfa,
            "cpis": summary.cpis,
            "skipped": self.skipped,
            "tests": summary.tests,
            "crossings": summary.crossings,
            "flags": self.flags.by_name(),
            "score": score
            and {
                "chances": score.chances,
                "found": score.found,
                "pd": score.pd,
                "pd_interval": score.pd_interval,
                "false_alarms": score.false_alarms,
            },
            "warnings": self.warnings(),
        }

    def warnings(self) -> list[str]:
        why = "failed" if self.halted else "fell behind"
        behind = f"detection {why} and skipped {self.skipped} CPIs; 'hil replay' scans them all"
        found = self.flags.warnings() + self.summary.warnings()
        return self.notes + [behind] * bool(self.skipped) + found


def survey(reader: Reader) -> Iterator[Burst]:
    """A few bursts from across a recording."""
    count = min(len(reader), _SURVEY_CPIS)
    for index in np.linspace(0, len(reader) - 1, count).astype(int):
        if burst := reader.read(int(index)):
            yield burst


def plugin_named(flag: object) -> Plugin | None:
    """The function that a --detector flag names, if it names one."""
    return plugins.load(flag) if isinstance(flag, str) and plugins.is_reference(flag) else None


def scanner_for(reader: Reader, changes: Mapping[str, object]) -> Scanner:
    """The scanner of a recording's live run, with any settings that are not None changed."""
    processing = reader.setup.processing.changed(changes, "bad option")
    plugin = plugin_named(changes.get("detector"))
    return Scanner(reader.setup, processing, survey(reader), reader.thresholds, plugin)
