"""Blocks that a radio sends twice, as users of libiio have reported."""

from collections import deque

import numpy as np

from hil.radio.windows import Counts

_SAMPLES = 256  # with noise in them, these never come twice by chance
_REMEMBERED = 256  # ends of blocks; twice as many as the deepest queue holds


class RepeatFinder:
    def __init__(self) -> None:
        self._seen: deque[bytes] = deque(maxlen=_REMEMBERED)

    def __call__(self, block: Counts) -> bool:
        """Whether either end of the block has come before. A block can be stale in part."""
        ends = [end.tobytes() for end in (block[:_SAMPLES], block[-_SAMPLES:]) if _is_noisy(end)]
        repeated = any(end in self._seen for end in ends)
        self._seen.extend(ends)
        return repeated


def _is_noisy(samples: Counts) -> bool:
    """At a very low gain the noise rounds to nothing, and sound blocks are then alike."""
    return bool(np.diff(samples, axis=0).any(axis=(1, 2)).mean() > 0.5)
