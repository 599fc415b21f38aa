"""What the tracker needs of each CPI beyond its detections, kept so that a `Result` can give it."""

import json
from array import array
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from hil.spool import Spool


class Scan(NamedTuple):
    """A CPI that was tested, at ranges that can be compared with those of the others."""

    cpi: int
    time_s: float | None
    power_db: list[float]  # of each detection's cell


class ScanLog:
    """It spills to a temporary file, as the detections do."""

    def __init__(self, scans: Iterable[Scan] = ()) -> None:
        self._spool = Spool()
        self._ends = array("q", [0])
        for scan in scans:
            self.append(scan)

    def append(self, scan: Scan) -> None:
        self._ends.append(self._spool.append(json.dumps(scan).encode()))

    def __iter__(self) -> Iterator[Scan]:
        return (Scan(*json.loads(self._spool.read(*ends))) for ends in pairwise(self._ends))

    def __reduce__(self) -> tuple[Any, ...]:
        return ScanLog, (list(self),)
