"""Many recordings replayed side by side, here or on a cluster."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.config.injection import Injection
from hil.detectors.catalog import DetectorError
from hil.errors import InputError
from hil.scan.results import Detection
from hil.storage.reader import Reader
from hil.studies.measured_threshold import measure_threshold
from hil.studies.run import Run, scanner_for


@dataclass(frozen=True)
class Replayed:
    totals: Mapping[str, Any]
    detections: tuple[Detection, ...] = ()
    error: str | None = None


def replay_file(
    path: Path,
    changes: Mapping[str, object],
    empty: Path | None,
    injection: Injection | None,
    advance: Callable[[], None] = lambda: None,
) -> Replayed:
    """One worker's task. A bad file must not cost the results of the others."""
    try:
        with Reader(path) as reader:
            scanner = scanner_for(reader, changes)
            if empty:
                with Reader(empty) as other:
                    scanner.thresholds.measured = measure_threshold(other, scanner, lambda: None)
            with Run(reader.setup, scanner, injection) as run:
                run.over(reader, lambda *_: advance(), threaded=False)
                run.note_damage(reader.damaged)
                totals = run.totals() | {"damaged": reader.damaged}
                return Replayed(totals, tuple(run.summary.detections()))
    except (InputError, DetectorError) as error:
        return Replayed({}, error=str(error))
