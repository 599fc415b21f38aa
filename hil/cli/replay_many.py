"""hil replay, for several files or on a cluster."""

import sys
import threading
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from hil.cli.output import Output
from hil.config.injection import Injection
from hil.config.processing import Processing
from hil.detectors import plugins
from hil.errors import InputError
from hil.studies.batch import replay_file
from hil.studies.run import plugin_named
from hil.studies.workers import open_workers
from hil.views import machine, tables, terminal


def replay_many(
    files: Sequence[Path],
    changes: Mapping[str, object],
    empty: Path | None,
    injection: Injection | None,
    scheduler: str | None,
    output: Output,
) -> None:
    Processing().changed(changes, "bad option")
    plugin_named(detector := changes.get("detector"))
    if isinstance(detector, str) and plugins.is_reference(detector):
        changes = {**changes, "detector": plugins.anchored(detector)}
    tasks = [(path.absolute(), changes, empty and empty.absolute(), injection) for path in files]
    leaving = threading.Event()

    def check_still_wanted() -> None:
        if leaving.is_set():  # or Ctrl-C would wait for whole files
            raise KeyboardInterrupt

    work = replay_file if scheduler else partial(replay_file, advance=check_still_wanted)
    results = []
    with open_workers(scheduler) as workers, terminal.counting("files", len(files)) as advance:
        try:
            for path, result in zip(files, workers.map(work, tasks), strict=True):
                results.append((str(path), result))
                advance()
        finally:
            leaving.set()

    if output.csv:
        machine.write_batch_csv(results, output.csv)
    if output.json:
        machine.write_batch_json(results, sys.stdout)
    else:
        tables.print_batch(results)
    for name, result in results:
        for warning in result.totals.get("warnings", ()):
            terminal.warn(f"{name}: {warning}")
        if result.error:
            terminal.fail(f"{name}: {result.error}")
    if failed := sum(bool(result.error) for _, result in results):
        shared = "; every worker must see the files at the same paths" if scheduler else ""
        raise InputError(f"{failed} of {len(files)} files could not be replayed{shared}")
