"""A run's detections. They spill to a temporary file, so that millions take little memory."""

import json
import tempfile
import threading
import weakref
from array import array
from collections.abc import Iterable, Sequence
from typing import Any, overload

from hil.chain.results import Detection

_IN_MEMORY_BYTES = 1 << 20


class DetectionLog(Sequence[Detection]):
    """It reads like a list, and compares equal to one."""

    def __init__(self, detections: Iterable[Detection] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._ends = array("q", [0])
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)
        self.extend(detections)

    def extend(self, detections: Iterable[Detection]) -> None:
        with self._lock:
            self._file.seek(self._ends[-1])
            for each in detections:
                size = self._file.write(json.dumps([*vars(each).values()]).encode())
                self._ends.append(self._ends[-1] + size)

    def __len__(self) -> int:
        return len(self._ends) - 1

    @overload
    def __getitem__(self, index: int) -> Detection: ...
    @overload
    def __getitem__(self, index: slice) -> list[Detection]: ...
    def __getitem__(self, index: int | slice) -> Detection | list[Detection]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        position = range(len(self))[index]
        with self._lock:
            self._file.seek(self._ends[position])
            text = self._file.read(self._ends[position + 1] - self._ends[position])
        return Detection(*json.loads(text))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"<{len(self)} detections>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's worker sends its results back whole."""
        return DetectionLog, (list(self),)
