"""A threshold measured on a target-free recording, for interference that no model fits."""

import math
from collections.abc import Callable

import numpy as np

from hil.chain.detection_chain import DetectionChain
from hil.errors import InputError
from hil.storage.reader import Reader

LEAST_CROSSINGS = 50  # fewer would leave the false-alarm rate uncertain by more than a third


def measure_threshold(empty: Reader, user: DetectionChain, advance: Callable[[], None]) -> float:
    """The level that `user`'s statistic exceeds at its design rate in the recording `empty`."""
    keys = {"domain", "channels", "pulses", "samples", "real"}
    theirs, ours = (each.model_dump(include=keys) for each in (empty.setup.sampling, user.sampling))
    if differing := [
        f"{key} ({theirs[key]}, not {ours[key]})" for key in ours if theirs[key] != ours[key]
    ]:
        raise InputError(
            f"{empty.path} cannot set the threshold: it differs in {', '.join(differing)}"
        )
    chain = user.with_threshold(math.inf, empty.setup)  # nothing crosses, so no plot is extracted
    pfa = user.processing.pfa
    tests = 0
    largest = np.empty(0)
    kept = math.ceil(pfa * len(empty) * 2 * len(user.cells) * len(user.beams.angles_deg)) + 2
    for burst in empty:
        statistics = chain(burst).statistics
        tests += statistics.size
        largest = np.r_[largest, statistics]
        if len(largest) > 2 * kept:
            largest = np.partition(largest, -kept)[-kept:]
        advance()
    if pfa * tests < LEAST_CROSSINGS:
        raise InputError(
            f"{empty.path} gives {tests} tests, but a threshold for Pfa {pfa:g} needs "
            f"{math.ceil(LEAST_CROSSINGS / pfa)}; record for longer, or raise --pfa"
        )
    return float(np.sort(largest)[::-1][min(round(pfa * tests), tests - 1)])
