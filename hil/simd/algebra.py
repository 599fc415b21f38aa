"""Small Hermitian linear algebra on lanes.

Snapshots are the rows of a (column, channel) array, so that each is contiguous. Only the lower
triangle of a Hermitian matrix is stored. Its factorisation C = L D L^H overwrites it, with the
unit triangle L below the diagonal and D on it.
"""

import numpy as np

from hil.simd.jit import compiled, inlined
from hil.simd.lanes import (
    Complexes,
    Real,
    abs2,
    conj,
    cplx,
    imag,
    minus_product,
    plus_partwise,
    plus_product,
    real,
    sqrt,
    where,
)

# A channel with less than this share of its power independent of the others is rounding error.
SINGULAR = 1e-13


@compiled
def _diagonal_block(z: Complexes, i0: int, i1: int, diagonal: float, out: Complexes) -> None:
    s00 = s10 = s11 = cplx(0.0, 0.0)
    for c in range(len(z)):
        s00 = plus_partwise(s00, z[c, i0], z[c, i0])
        s11 = plus_partwise(s11, z[c, i1], z[c, i1])
        s10 = plus_product(s10, z[c, i1], conj(z[c, i0]))
    out[i1, i0] = s10
    out[i0, i0] = cplx(diagonal + real(s00) + imag(s00), 0.0)
    out[i1, i1] = cplx(diagonal + real(s11) + imag(s11), 0.0)


@compiled
def _square_block(z: Complexes, i: int, j: int, out: Complexes) -> None:
    s00 = s01 = s10 = s11 = cplx(0.0, 0.0)
    for c in range(len(z)):
        s00 = plus_product(s00, z[c, i], conj(z[c, j]))
        s01 = plus_product(s01, z[c, i], conj(z[c, j + 1]))
        s10 = plus_product(s10, z[c, i + 1], conj(z[c, j]))
        s11 = plus_product(s11, z[c, i + 1], conj(z[c, j + 1]))
    out[i, j] = s00
    out[i, j + 1] = s01
    out[i + 1, j] = s10
    out[i + 1, j + 1] = s11


@compiled
def _last_row_block(z: Complexes, i: int, j: int, out: Complexes) -> None:
    s0 = s1 = cplx(0.0, 0.0)
    for c in range(len(z)):
        s0 = plus_product(s0, z[c, i], conj(z[c, j]))
        s1 = plus_product(s1, z[c, i], conj(z[c, j + 1]))
    out[i, j] = s0
    out[i, j + 1] = s1


@compiled
def gram(z: Complexes, diagonal: float, out: Complexes) -> None:
    """out = diagonal I + sum of z z^H, over the first len(out) channels.

    Two rows by two columns at a time: independent sums hide the multiplier's latency.
    """
    last = len(out) - 1
    for i in range(0, last + 1, 2):
        _diagonal_block(z, i, min(i + 1, last), diagonal, out)
        for j in range(0, i, 2):
            if i < last:
                _square_block(z, i, j, out)
            else:
                _last_row_block(z, i, j, out)


@compiled
def add_outer(matrix: Complexes, z: Complexes, column: int, out: Complexes) -> None:
    """out = matrix + z z^H for one snapshot."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            out[i, j] = plus_product(matrix[i, j], z[column, i], conj(z[column, j]))


@compiled
def factorise(matrix: Complexes, tolerance: float) -> None:
    """C = L D L^H in place. A pivot under `tolerance` times its diagonal entry becomes NaN."""
    for j in range(len(matrix)):
        power = pivot = real(matrix[j, j])
        for k in range(j):
            # The unused upper triangle holds D L^H while this column is formed.
            matrix[k, j] = conj(matrix[j, k]) * real(matrix[k, k])
            pivot -= abs2(matrix[j, k]) * real(matrix[k, k])
        pivot = where(pivot > tolerance * power, pivot, np.nan)
        matrix[j, j] = cplx(pivot, 0.0)
        inverse = 1.0 / pivot
        for i in range(j + 1, len(matrix)):
            entry = matrix[i, j]
            for k in range(j):
                entry = minus_product(entry, matrix[i, k], matrix[k, j])
            matrix[i, j] = entry * inverse


@compiled
def update(factor: Complexes, z: Complexes, column: int, work: Complexes) -> None:
    """Turn the factors of C into those of C + z z^H (Gentleman's square-root-free rotations)."""
    size = len(factor)
    for i in range(size):
        work[i] = z[column, i]
    weight = real(1.0)
    for j in range(size):
        lead = work[j]
        old = real(factor[j, j])
        new = old + weight * abs2(lead)
        factor[j, j] = cplx(new, 0.0)
        weight = weight / new
        gain = conj(lead) * weight
        weight *= old
        for i in range(j + 1, size):
            work[i] = minus_product(work[i], lead, factor[i, j])
            factor[i, j] = plus_product(factor[i, j], gain, work[i])


@compiled
def whiten(factor: Complexes, z: Complexes) -> None:
    """z = D^-1/2 L^-1 z for every snapshot, over the first len(factor) channels."""
    for i in range(len(factor)):
        # The upper triangle takes (L D^1/2)^T, so that each channel is scaled as it is finished.
        root = sqrt(real(factor[i, i]))
        for j in range(i + 1, len(factor)):
            factor[i, j] = factor[j, i] * root
        scale = 1.0 / root
        whole = len(z) - len(z) % 4
        for c in range(0, whole, 4):  # four at a time, for the same reason as in `gram`
            e0 = z[c, i]
            e1 = z[c + 1, i]
            e2 = z[c + 2, i]
            e3 = z[c + 3, i]
            for k in range(i):
                e0 = minus_product(e0, factor[k, i], z[c, k])
                e1 = minus_product(e1, factor[k, i], z[c + 1, k])
                e2 = minus_product(e2, factor[k, i], z[c + 2, k])
                e3 = minus_product(e3, factor[k, i], z[c + 3, k])
            z[c, i] = e0 * scale
            z[c + 1, i] = e1 * scale
            z[c + 2, i] = e2 * scale
            z[c + 3, i] = e3 * scale
        for c in range(whole, len(z)):
            e0 = z[c, i]
            for k in range(i):
                e0 = minus_product(e0, factor[k, i], z[c, k])
            z[c, i] = e0 * scale


@compiled
def reflect(z: Complexes, n_columns: int) -> None:
    """Reflect the first snapshots so that the one after them would lie on the last axis.

    That one is overwritten with the Householder vector u: z becomes z - 2 u (u^H z) / (u^H u).
    """
    u = n_columns
    last = z.shape[1] - 1
    norm2 = real(0.0)
    for i in range(last + 1):
        norm2 += abs2(z[u, i])
    norm = sqrt(norm2)
    corner = sqrt(abs2(z[u, last]))
    z[u, last] += where(corner > 0.0, z[u, last] / corner, cplx(1.0, 0.0)) * norm
    scale = 1.0 / (norm2 + norm * corner)
    for c in range(n_columns):
        along = cplx(0.0, 0.0)
        for i in range(last + 1):
            along += conj(z[u, i]) * z[c, i]
        along *= scale
        for i in range(last + 1):
            z[c, i] = minus_product(z[c, i], z[u, i], along)


@compiled
def energy(z: Complexes) -> Real:
    """The sum of z^H z."""
    total = cplx(0.0, 0.0)
    for c in range(len(z)):
        snapshot = cplx(0.0, 0.0)
        for i in range(z.shape[1]):
            snapshot = plus_partwise(snapshot, z[c, i], z[c, i])
        total += snapshot
    return real(total) + imag(total)


@inlined
def copy_columns(source: Complexes, start: int, target: Complexes, place: int, count: int) -> None:
    for c in range(count):
        for i in range(source.shape[1]):
            target[place + c, i] = source[start + c, i]
