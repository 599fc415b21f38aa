"""Where a command's results go: tables or JSON on stdout, CSV, and warnings on stderr."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.chain.results import Result
from hil.storage.outputs import check_output
from hil.tracking.results import Tracks
from hil.views import machine, tables, terminal, track_tables


@dataclass(frozen=True)
class Output:
    json: bool
    csv: Path | None

    def check(self, *keep: Path, force: bool) -> None:
        if self.csv:
            check_output(self.csv, *keep, force=force)

    def send(self, result: Result, *, table: bool = True, **extra: Any) -> None:
        """`extra` holds more keys for the JSON."""
        if self.csv and result.tracks is not None:
            machine.write_tracks_csv(result.tracks, self.csv)
        elif self.csv:
            machine.write_csv(result, self.csv)
        if self.json:
            machine.write_json(result, extra, sys.stdout)
        elif result.tracks is not None:
            track_tables.print_tracks(result.tracks)
        elif table:
            tables.print_result(result)
        terminal.warn_of_the_rest(result.warnings)

    def send_tracks(self, tracks: Tracks) -> None:
        if self.csv:
            machine.write_tracks_csv(tracks, self.csv)
        if self.json:
            machine.write_tracks_json(tracks, sys.stdout)
        else:
            track_tables.print_tracks(tracks)
        terminal.warn_of_the_rest(tracks.warnings)

    def send_batch(self, results: machine.Batch) -> None:
        if self.csv:
            machine.write_batch_csv(results, self.csv)
        if self.json:
            machine.write_batch_json(results, sys.stdout)
        else:
            tables.print_batch(results)
        for name, result in results:
            if isinstance(result, str):
                terminal.fail(f"{name}: {result}")
            else:
                terminal.warn_of_the_rest(f"{name}: {each}" for each in result.warnings)
