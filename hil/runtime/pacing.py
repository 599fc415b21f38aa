"""Bursts at the pace at which they were taken."""

import math
import time
from collections.abc import Iterable, Iterator

from hil.burst import Burst
from hil.config.sampling import Sampling
from hil.errors import InputError
from hil.runtime.run import Run

_LATE_S = 0.5  # a CPI later than this is skipped, or the delay would only grow


def paced(
    bursts: Iterable[Burst], sampling: Sampling, *, least_s: float = 0, run: Run | None = None
) -> Iterator[Burst]:
    """At the pace of their timestamps or else of their PRT, and at least `least_s` apart.

    Given a run, bursts that it has fallen too far behind for are left out and counted.
    """
    due = time.monotonic()
    last_s = None
    cpi_s = (sampling.prt_s or math.nan) * sampling.pulses
    for burst in bursts:
        step_s = 0.0 if last_s is None else burst.time_s - last_s
        step_s = step_s if math.isfinite(step_s) else cpi_s
        last_s = burst.time_s
        if not math.isfinite(step_s):
            raise InputError("this recording has no times and no PRT, so it has no pace to keep")
        due += max(step_s, least_s)
        time.sleep(min(max(due - time.monotonic(), 0), 86_400))
        if run and time.monotonic() > due + _LATE_S:
            run.skipped += 1
        else:
            yield burst
