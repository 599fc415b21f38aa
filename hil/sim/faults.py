"""What goes wrong, and when. Each block meets one fault at most."""

from collections import Counter, deque

import numpy as np

from hil.config.scene import Faults
from hil.errors import InputError

KINDS = tuple(Faults.model_fields)
OF_THE_LINK = ("short_read", "stall", "late_reply", "drop", "restart")
_FAULT_STREAM = 4  # after the board's


def kind_named(name: str) -> str:
    kind = name.strip().lower().replace("-", "_")
    if kind not in KINDS:
        raise InputError(f"unknown fault '{name}'; choose from {', '.join(KINDS)}")
    return kind


class Injector:
    def __init__(self, chances: Faults, seed: int) -> None:
        self.rng = np.random.default_rng([seed, _FAULT_STREAM])
        self._edges = np.cumsum([getattr(chances, kind) for kind in KINDS])
        self._waiting: deque[str | None] = deque()
        self.counts: Counter[str] = Counter()

    def inject(self, kind: str, after: int = 0) -> None:
        """For the next block that has none yet, and `after` more."""
        self._waiting.extend([*[None] * after, kind_named(kind)])

    def peek(self) -> str | None:
        """The next block's fault."""
        if not self._waiting:
            self._waiting.append((*KINDS, None)[int(np.sum(self._edges <= self.rng.random()))])
            if self._waiting[0] is None and not self._edges[-1]:
                return self._waiting.pop()  # so that `inject` still reaches the next block
        return self._waiting[0]

    def take(self) -> str | None:
        kind = self.peek()
        if self._waiting:
            self._waiting.popleft()
        if kind:
            self.counts[kind] += 1
        return kind

    def moment(self, span: int) -> int:
        """A sample in the middle half of a block."""
        return int(self.rng.uniform(0.25, 0.75) * span)
