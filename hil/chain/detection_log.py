"""A run's detections. They spill to a temporary file, so that millions take little memory."""

import json
from array import array
from collections.abc import Iterable
from typing import Any

from hil.chain.results import Detection
from hil.spool import Spool, SpooledList


class DetectionLog(SpooledList[Detection]):
    def __init__(self, detections: Iterable[Detection] = ()) -> None:
        self._spool = Spool()
        self._ends = array("q", [0])
        self.extend(detections)

    def extend(self, detections: Iterable[Detection]) -> None:
        records = [json.dumps([*vars(each).values()]).encode() for each in detections]
        self._spool.append(b"".join(records))
        for record in records:
            self._ends.append(self._ends[-1] + len(record))

    def __len__(self) -> int:
        return len(self._ends) - 1

    def _item(self, position: int) -> Detection:
        text = self._spool.read(self._ends[position], self._ends[position + 1])
        return Detection(*json.loads(text))

    def __repr__(self) -> str:
        return f"<{len(self)} detections>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's worker sends its results back whole."""
        return DetectionLog, (list(self),)
