"""A run over a recording."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from hil.burst import Burst
from hil.cli.output import PREPARING
from hil.scan.results import Scan
from hil.scan.summary import spans
from hil.storage.reader import Reader
from hil.studies.run import Run, scanner_for
from hil.views import terminal


@contextmanager
def replaying(
    reader: Reader,
    changes: Mapping[str, object],
    watch: Callable[[Burst, Scan], None] = lambda *_: None,
) -> Iterator[Run]:
    """The finished run. `watch` sees each CPI on the way."""
    with terminal.waiting(PREPARING):
        scanner = scanner_for(reader, changes)
        scanner.prepare()
    with Run(reader.setup, scanner) as run:
        with terminal.counting(f"CPIs scanned by {scanner.detector}", len(reader)) as advance:
            for burst in reader:
                watch(burst, run.add(burst))
                advance()
        if reader.damaged:
            run.notes.append(f"skipped damaged CPI {spans(reader.damaged)}: bad checksum")
        yield run
