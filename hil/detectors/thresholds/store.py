"""The thresholds of one run. A recording keeps them, so that its replay agrees on any machine."""

import threading
from collections.abc import Callable, Hashable, Mapping

_ONE_AT_A_TIME = threading.Lock()  # so that files replayed side by side find the disk cache filled


class NotPreparedError(LookupError):
    """A sealed store was asked for a threshold that it does not have."""


class ThresholdStore:
    """Attributes:
    used: Each built-in detector's threshold so far, under a digest of what it depends on.
    """

    def __init__(self, recorded: Mapping[str, float] | None = None) -> None:
        self._known: dict[Hashable, float] = dict((recorded or {}).items())
        self._sealed = False
        self.used: dict[str, float] = {}

    def seal(self) -> None:
        """Work out no more. A transmitter is on, and must not wait for a simulation."""
        self._sealed = True

    def get(self, key: Hashable, find: Callable[[], float]) -> float:
        """A key that is not text is never recorded. That suits code that can change unseen."""
        if key not in self._known:
            if self._sealed:
                raise NotPreparedError(key)
            with _ONE_AT_A_TIME:
                self._known[key] = find()
        if isinstance(key, str):
            self.used[key] = self._known[key]
        return self._known[key]
