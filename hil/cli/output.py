"""Where a run's results go."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.storage.outputs import check_output
from hil.studies.run import Run
from hil.views import machine, tables, terminal

PREPARING = "Compiling kernels and simulating thresholds (both are cached for next time)"


@dataclass(frozen=True)
class Output:
    json: bool
    csv: Path | None

    def check(self, *keep: Path, force: bool) -> None:
        if self.csv:
            check_output(self.csv, *keep, force=force)

    def send(self, run: Run, *, table: bool = True, **extra: Any) -> None:
        if self.csv:
            machine.write_csv(run, self.csv)
        if self.json:
            machine.write_json(run, extra, sys.stdout)
        elif table:
            tables.print_run(run)
        for warning in run.warnings():
            terminal.warn(warning)
