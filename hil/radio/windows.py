"""Windows of a block of samples, one for each pulse."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Counts = NDArray[np.int16]
Starts = NDArray[np.int64]


def cut(block: Counts, starts: Starts, length: int) -> Counts:
    """From (sample, channel, I/Q) to (channel, pulse, sample, I/Q).

    A window that runs off the block repeats the sample at that end.
    """
    pairs = block.view(np.int32)[..., 0]  # I and Q move as one
    if starts.min() >= 0 and starts.max() + length <= len(pairs):
        windows = _inside(pairs, starts, length)
    else:
        windows = pairs.T.take(np.add.outer(starts, np.arange(length)), axis=1, mode="clip")
    return np.ascontiguousarray(windows)[..., None].view(np.int16)


def _inside(pairs: NDArray[np.int32], starts: Starts, length: int) -> NDArray[np.int32]:
    """Evenly spaced windows are a view, and so are copied only once."""
    windows = sliding_window_view(pairs, length, axis=0)
    step = int(starts[-1] - starts[0]) // max(len(starts) - 1, 1)
    if step > 0 and np.all(np.diff(starts) == step):
        return windows[starts[0] : starts[-1] + 1 : step].transpose(1, 0, 2).copy()
    return windows[starts].transpose(1, 0, 2)


def cut_complex(block: Counts, starts: Starts, length: int) -> NDArray[np.complex64]:
    """The same windows as complex (channel, pulse, sample) values."""
    return cut(block, starts, length).astype(np.float32).view(np.complex64)[..., 0]
