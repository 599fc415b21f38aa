"""The kernel's queue of receive blocks: why old data come first, and where samples get lost."""

import math
from collections import deque
from typing import Generic, TypeVar

_State = TypeVar("_State")


class BlockQueue(Generic[_State]):
    """Time is counted in samples. A queued block is only its start and the settings it was taken
    with; its samples are computed if it is ever read."""

    def __init__(self, block_samples: int, depth: int) -> None:
        self.block_samples = block_samples
        self._depth = depth
        self.now = 0.0
        self._next_start = 0
        self._blocks: deque[tuple[int, _State]] = deque()

    def advance(self, samples: float, state: _State) -> bool:
        """Let time pass under these settings, and say whether samples were lost."""
        self.now += samples
        while len(self._blocks) < self._depth and self._next_start <= self.now:
            self._blocks.append((self._next_start, state))
            self._next_start += self.block_samples
        return self._next_start < self.now

    def take(self, transfer_samples: float, state: _State) -> tuple[int, _State, bool]:
        """Wait for the oldest block and send it: its start, its settings, and any loss."""
        self.advance(0, state)
        start, taken_with = self._blocks[0]
        lost = self.advance(max(start + self.block_samples - self.now, 0) + transfer_samples, state)
        self._blocks.popleft()
        if lost:
            self.now = self._next_start = math.ceil(self.now)
        self.advance(0, state)
        return start, taken_with, lost
