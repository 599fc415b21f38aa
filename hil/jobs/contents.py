"""What a recording holds, and whether it is whole."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

from hil.burst import Flag
from hil.storage.reader import Reader


def check_every_cpi(reader: Reader, advance: Callable[[], None]) -> dict[str, Any]:
    flags: Counter[Flag] = Counter()
    times_s: list[float] = []
    for burst in reader:
        flags.update(burst.flags)
        if math.isfinite(burst.time_s):
            times_s = [*times_s[:1], burst.time_s]
        advance()
    return describe(reader, flags, times_s)


def describe(reader: Reader, flags: Mapping[Flag, int], times_s: list[float]) -> dict[str, Any]:
    """`times_s` are those of the first and last CPI, where known."""
    setup = reader.setup
    return {
        "version": reader.version,
        "cpis": len(reader),
        "whole": not reader.damaged,
        "damaged": reader.damaged,
        "flags": {str(flag.name).lower(): flags[flag] for flag in Flag},
        "first_time_s": times_s[0] if times_s else None,
        "last_time_s": times_s[-1] if times_s else None,
        "dtype": setup.dtype.name,
        "cells": setup.n_cells,
        "targets": setup.n_targets,
        "sampling": setup.sampling.model_dump(mode="json"),
        "processing": setup.processing.model_dump(mode="json"),
        "calibration": setup.calibration and setup.calibration.model_dump(mode="json"),
        "provenance": setup.stored_provenance(),
    }
