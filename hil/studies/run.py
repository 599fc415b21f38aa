"""One pass of the scan over a source. Live capture and replay both go through here."""

from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np

from hil.burst import Burst, Setup
from hil.config.injection import Injection
from hil.detectors import plugins
from hil.detectors.catalog import Plugin
from hil.scan.results import Scan
from hil.scan.scanner import Scanner
from hil.scan.summary import Summary
from hil.storage.reader import Reader
from hil.studies.injection import Injector
from hil.studies.score import Score

_SURVEY_CPIS = 32


class Run:
    def __init__(self, setup: Setup, scanner: Scanner, injection: Injection | None = None) -> None:
        self.scanner = scanner
        self._inject = Injector(injection, setup, scanner) if injection else None
        self.summary = Summary(scanner.processing)
        self.score = Score(setup.sampling) if injection or setup.n_targets is not None else None
        self.notes: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.summary.close()

    def add(self, burst: Burst) -> Scan:
        burst, echoes = self._inject(burst) if self._inject else (burst, None)
        scan = self.scanner(burst, echoes)
        self.summary.add(burst, scan)
        if self.score:
            self.score.add(burst.truth, scan.detections, self.scanner.cells)
        return scan

    def warnings(self) -> list[str]:
        return self.notes + self.summary.warnings()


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
