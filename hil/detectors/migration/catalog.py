"""The detectors by name. Each is a rule that selects a path and a statistic on that path."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any

from hil.errors import DetectorError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Rule(IntEnum):
    """How (l, h) is selected."""

    NONE = 0
    TWO_STEP = 1
    EXACT = 2
    REDUCED = 3
    SINGLE_CELL = 4


class Statistic(IntEnum):
    """What is compared with the threshold. A is the set of columns on the selected path."""

    PATH = 0  # L_A(S)
    RETRAINED = 1  # L_A(S_A)
    PENALISED = 2  # L_A(S) - p1 / 2K
    LIKELIHOOD = 3  # ln det(T / N) - ln det M_A(S_A) - p2 / 2N
    TOTAL = 4  # L(S) over all 2 Np columns
    NORMALISED = 5  # that, over the sum of z^H S^-1 z
    SUM = 6  # ln of the sum over all paths of exp((N - Na + 1) g_A - c n)
    RESCALED_SUM = 7  # that, once the test cells are scaled to the training data's power
    REAL_SUM = 8  # or on the real and imaginary parts of persymmetric snapshots


PATH_COST = 1.5  # c, for all sizes: a little over what a pulse of noise adds to (N - Na + 1) g_A
GIC_RHO = (
    2.0  # the paper gives none; 1 would be Akaike's penalty, which picks runs that are too long
)

PairTest = str | Callable[..., Any]  # a name from the table below, or a user's function

DETECTORS = {
    "tsa-1": (Rule.TWO_STEP, Statistic.PATH),
    "tsa-2": (Rule.EXACT, Statistic.PATH),
    "m-tsa-1": (Rule.TWO_STEP, Statistic.RETRAINED),
    "m-tsa-2": (Rule.REDUCED, Statistic.RETRAINED),
    "osa-1": (Rule.TWO_STEP, Statistic.PENALISED),
    "osa-2": (Rule.EXACT, Statistic.LIKELIHOOD),
    "gamf": (Rule.NONE, Statistic.TOTAL),
    "gasd": (Rule.NONE, Statistic.NORMALISED),
    "2s-gic": (Rule.SINGLE_CELL, Statistic.PATH),
    "path-sum": (Rule.NONE, Statistic.SUM),
    "path-sum-hetero": (Rule.NONE, Statistic.RESCALED_SUM),
    "path-sum-persymmetric": (Rule.NONE, Statistic.REAL_SUM),
}


@dataclass(frozen=True)
class Decision:
    """A detector's output. Each field has the batch shape of its input.

    The estimated path is pulses 1..l of the first cell, then pulses l+1..l+h of the second.
    GAMF and GASD estimate no path and give l = h = 0. For 2S-GIC, l ends its run and h = 0.
    """

    statistic: NDArray[np.float64]
    l: NDArray[np.int64]
    h: NDArray[np.int64]


def canonical_name(detector: str) -> str:
    """The catalogue's spelling of a name such as ``M-TSA-1``."""
    name = str(detector).strip().lower().replace("_", "-")
    if name not in DETECTORS:
        raise DetectorError(f"unknown detector {detector!r}; choose from {', '.join(DETECTORS)}")
    return name
