import numba
import numpy as np

from hil.simd import elementary
from hil.simd.lane_arrays import gather
from hil.simd.lane_types import WIDTH
from hil.simd.lanes import abs2, lane, real


@numba.njit
def log_and_exp(values):
    out = np.empty((2, len(values)))
    for first in range(0, len(values), WIDTH):
        x = real(gather(values, first, 0, 0))
        logs = elementary.log(abs2(gather(values, first, 0, 0)))
        exps = elementary.exp(x)
        for i in range(WIDTH):
            out[0, first + i] = lane(logs, i)
            out[1, first + i] = lane(exps, i)
    return out


def test_log_and_exp_match_numpy_and_use_whole_vectors():
    x = np.r_[np.linspace(-690, 690, 4000), np.logspace(-100, 2, 3998), 1 + 1e-9, np.nan]
    logs, exps = log_and_exp(x.astype(complex)[:, None, None])
    np.testing.assert_allclose(logs, np.log(x * x), 1e-15, 1e-15)
    np.testing.assert_allclose(exps, np.exp(x), 2e-13)
    (code,) = log_and_exp.inspect_llvm().values()
    assert f"fmul contract <{WIDTH} x double>" in code
