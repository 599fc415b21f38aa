"""g_A = ln(v^H S_A^-1 v / v^H T^-1 v) for every hypothesis (l, h), without determinants.

The snapshots are standardised as `rules` describes, so 1 / (v^H C^-1 v) is C's last pivot. For each
l, S_A is factorised once, for the longest path; each shorter h then adds one column.
"""

from typing import NamedTuple

from hil.simd.algebra import add_outer, factorise, gram, update
from hil.simd.jit import compiled
from hil.simd.lane_arrays import empty_complexes, empty_reals
from hil.simd.lanes import Complexes, Real, Reals, real


class Search(NamedTuple):
    z: Complexes
    per_pulse: int  # snapshots in each cell at each pulse
    before: Complexes  # by l: S, plus the second cell's columns up to l
    after: Complexes  # the first cell's columns past l
    factor: Complexes
    work: Complexes
    scale: Real  # the inverse of T's last pivot
    ratios: Reals  # by h: exp(-g_A)


@compiled
def start(z: Complexes, s: float, per_pulse: int) -> Search:
    """Prepare to visit l = Np, Np - 1, ..., 1, in that order, where S is s I."""
    n_columns = len(z) // 2
    size = z.shape[1]
    before = empty_complexes((n_columns + 1, size, size))
    after = empty_complexes((size, size))
    factor = empty_complexes((size, size))
    work = empty_complexes((size,))
    gram(z[:0], 0.0, after)
    gram(z[:0], s, before[0])
    for c in range(n_columns):
        add_outer(before[c], z, n_columns + c, before[c + 1])
    gram(z, s, factor)
    factorise(factor, 0.0)
    scale = 1.0 / real(factor[size - 1, size - 1])
    return Search(z, per_pulse, before, after, factor, work, scale, empty_reals((n_columns,)))


@compiled
def visit(search: Search, l: int) -> None:
    """Fill `ratios` for h = 0 .. Np - l."""
    z, per_pulse, before, after, factor, work, scale, ratios = search
    n_columns = len(z) // 2
    x = z.shape[1] - 1
    switch = l * per_pulse
    for i in range(x + 1):
        for j in range(i + 1):
            factor[i, j] = before[switch, i, j] + after[i, j]
    factorise(factor, 0.0)
    for h in range(n_columns // per_pulse - l, -1, -1):
        ratios[h] = real(factor[x, x]) * scale
        for c in range(max(h - 1, 0) * per_pulse, h * per_pulse):
            update(factor, z, n_columns + switch + c, work)
    for c in range(switch - per_pulse, switch):
        add_outer(after, z, c, after)
