"""A run over a recording."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from hil.burst import Burst
from hil.cli.output import PREPARING
from hil.config.injection import Injection
from hil.scan.results import Scan
from hil.storage.reader import Reader
from hil.studies.measured_threshold import measure_threshold
from hil.studies.pacing import paced
from hil.studies.run import Run, Watcher, scanner_for
from hil.views import terminal
from hil.views.live_feed import Feed


@contextmanager
def replaying(
    reader: Reader,
    changes: Mapping[str, object],
    watch: Watcher = lambda *_: None,
    *,
    empty: Path | None = None,
    injection: Injection | None = None,
    feed: Feed | None = None,
    realtime: bool = False,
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
        if feed:
            feed.start(reader.setup, run)

        def seen(burst: Burst, scan: Scan) -> None:
            watch(burst, scan)
            advance()
            if feed:
                feed.received(burst)
                feed.scanned(burst, scan)

        bursts: Iterable[Burst] = paced(reader, scanner.sampling, run=run) if realtime else reader
        with terminal.counting(f"CPIs scanned by {scanner.name}", len(reader)) as advance:
            run.over(bursts, seen)
        run.note_damage(reader.damaged)
        yield run
