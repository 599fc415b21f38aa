"""A run over a recording."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from hil.burst import Burst
from hil.cli.output import PREPARING
from hil.config.injection import Injection
from hil.scan.results import Scan
from hil.scan.summary import spans
from hil.storage.reader import Reader
from hil.studies.measured_threshold import measure_threshold
from hil.studies.run import Run, scanner_for
from hil.views import terminal


@contextmanager
def replaying(
    reader: Reader,
    changes: Mapping[str, object],
    watch: Callable[[Burst, Scan], None] = lambda *_: None,
    *,
    empty: Path | None = None,
    injection: Injection | None = None,
) -> Iterator[Run]:
    """The finished run. `watch` sees each CPI, and `empty` sets the threshold if given."""
    with terminal.waiting(PREPARING):
        scanner = scanner_for(reader, changes)
        if not empty:
            scanner.prepare()
    with Run(reader.setup, scanner, injection) as run:
        if empty:
            with Reader(empty) as other, terminal.counting("CPIs measured", len(other)) as advance:
                scanner.thresholds.measured = measure_threshold(other, scanner, advance)
        with terminal.counting(f"CPIs scanned by {scanner.name}", len(reader)) as advance:
            for burst in reader:
                watch(burst, run.add(burst))
                advance()
        if reader.damaged:
            run.notes.append(f"skipped damaged CPI {spans(reader.damaged)}: bad checksum")
        yield run
