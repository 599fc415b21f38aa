"""log and exp on lanes, to about 1e-15. LLVM would call libm once for each lane."""

import math

import numpy as np

from hil.simd.jit import compiled
from hil.simd.lanes import Real, exponent, floor, real, two_to, where

_LN2 = math.log(2)


@compiled
def log(x: Real) -> Real:
    """With x = 2^k m and m near 1, ln m = 2 artanh((m - 1) / (m + 1)). NaN unless x is positive."""
    k = exponent(x * math.sqrt(2))
    m = x * two_to(0.0 - k)
    t = (m - 1.0) / (m + 1.0)
    series = real(0.0)
    for odd in range(21, 0, -2):
        series = series * (t * t) + 2 / odd
    return where((x > 1e-300) & (x < 1e300), k * _LN2 + t * series, np.nan)


@compiled
def exp(x: Real) -> Real:
    """With x = k ln 2 + r, a Taylor series gives e^r. For x up to 700; below -700, it is e^-700."""
    x = where(x < -700.0, -700.0, x)
    k = floor(x * (1 / _LN2) + 0.5)
    r = x - k * _LN2
    series = real(1.0)
    for order in range(13, 0, -1):
        series = series * (r * (1 / order)) + 1.0
    return series * two_to(where(k < 1024.0, k, 0.0))  # NaN has no integer
