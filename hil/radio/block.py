"""One transfer of samples from a radio."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.burst import Flag


@dataclass(frozen=True)
class Block:
    samples: NDArray[np.int16]  # (sample, channel, I/Q), until the next block overwrites them
    time_s: float
    flags: Flag  # what the radio itself can tell
    waited_s: float  # for libiio to hand it over
