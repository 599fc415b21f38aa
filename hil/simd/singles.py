"""A Numba type for sixteen complex64 values side by side, as `lanes` has for eight
complex128. It is callable from compiled code only."""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from hil.simd.lane_arrays import allocator
from hil.simd.lane_types import intrinsic

Single: TypeAlias = Any

WIDTH = 16
_PART = ir.VectorType(ir.FloatType(), WIDTH)
_BOTH = ir.VectorType(ir.FloatType(), 2 * WIDTH)
_BITS = ir.VectorType(ir.IntType(32), WIDTH)
_FUSE = ("contract",)
TAG_MASK = 0xFFF  # the lowest bits of a float32, in which `keep_larger` says where it came from


class _SingleType(types.Type):  # type: ignore[misc]
    pass


@extending.register_model(_SingleType)
class _SingleModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _SingleType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_PART, 2))


SINGLE = _SingleType("SingleLanes")


def _parts(builder: Any, value: Any) -> list[Any]:
    return [builder.extract_value(value, part) for part in range(2)]


def _pick(builder: Any, a: Any, b: Any, order: Any) -> Any:
    indices = list(order)
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(indices))(indices))


def _zipped(start: int, stop: int) -> list[int]:
    return [index + offset for index in range(start, stop) for offset in (0, WIDTH)]


def _run(context: Any, builder: Any, kind: Any, array: Any, indices: Any) -> Any:
    made = context.make_array(kind)(context, builder, array)
    start = cgutils.get_item_pointer(context, builder, kind, made, list(indices))
    return builder.bitcast(start, _BOTH.as_pointer())


@intrinsic
def read(_: Any, rows: Any, row: Any, first: Any) -> Any:
    """rows[row, first : first + WIDTH] of contiguous complex64, unchecked."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        both = builder.load(_run(context, builder, rows, args[0], args[1:]), align=4)
        parts = [_pick(builder, both, both, range(part, 2 * WIDTH, 2)) for part in range(2)]
        return cgutils.pack_array(builder, parts)

    return SINGLE(rows, types.intp, types.intp), generate


@intrinsic
def write(_: Any, rows: Any, row: Any, first: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        real, imag = _parts(builder, args[3])
        both = _pick(builder, real, imag, _zipped(0, WIDTH))
        builder.store(both, _run(context, builder, rows, args[0], args[1:3]), align=4)

    return types.void(rows, types.intp, types.intp, SINGLE), generate


@intrinsic
def interleave(_: Any, a: Any, b: Any) -> Any:
    """a0 b0 a1 b1 ..., as its two halves."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = list(zip(*(_parts(builder, each) for each in args), strict=True))
        orders = _zipped(0, WIDTH // 2), _zipped(WIDTH // 2, WIDTH)
        halves = [[_pick(builder, x, y, order) for x, y in pairs] for order in orders]
        packed = [cgutils.pack_array(builder, half) for half in halves]
        return context.make_tuple(builder, signature.return_type, packed)

    return types.UniTuple(SINGLE, 2)(SINGLE, SINGLE), generate


@intrinsic
def butterfly(_: Any, a: Any, b: Any) -> Any:
    """a + b and a - b."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = list(zip(*(_parts(builder, each) for each in args), strict=True))
        both = [[do(x, y, flags=_FUSE) for x, y in pairs] for do in (builder.fadd, builder.fsub)]
        packed = [cgutils.pack_array(builder, each) for each in both]
        return context.make_tuple(builder, signature.return_type, packed)

    return types.UniTuple(SINGLE, 2)(SINGLE, SINGLE), generate


@intrinsic
def times_j(_: Any, a: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        real, imag = _parts(builder, args[0])
        return cgutils.pack_array(builder, [builder.fneg(imag), real])

    return SINGLE(SINGLE), generate


@intrinsic
def times(_: Any, a: Any, scalar: Any) -> Any:
    """Every lane, times one complex64."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        x, y = _parts(builder, args[0])
        u, v = (_spread(builder, each) for each in _parts(builder, args[1]))
        xu, yv, xv, yu = (
            builder.fmul(p, q, flags=_FUSE) for p, q in ((x, u), (y, v), (x, v), (y, u))
        )
        parts = [builder.fsub(xu, yv, flags=_FUSE), builder.fadd(xv, yu, flags=_FUSE)]
        return cgutils.pack_array(builder, parts)

    return SINGLE(SINGLE, types.complex64), generate


empty_singles = allocator(SINGLE, ir.ArrayType(_PART, 2))


def _power(builder: Any, value: Any, scale: Any) -> Any:
    real, imag = (builder.fmul(x, x, flags=_FUSE) for x in _parts(builder, value))
    return builder.fmul(builder.fadd(real, imag, flags=_FUSE), _spread(builder, scale))


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    """A pointer to one row of a contiguous array that is WIDTH wide."""
    made = context.make_array(kind)(context, builder, array)
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    return builder.gep(builder.bitcast(made.data, vector.as_pointer()), [row])


def _spread(builder: Any, value: Any) -> Any:
    blank = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    one = builder.insert_element(blank, value, ir.IntType(32)(0))
    return _pick(builder, one, one, [0] * WIDTH)


@intrinsic
def add_power(_: Any, sums: Any, row: Any, value: Any, scale: Any) -> Any:
    """sums[row] += scale |value|^2, for contiguous float32 in rows of WIDTH, unchecked."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        at = _row(context, builder, sums, args[0], args[1])
        builder.store(builder.fadd(builder.load(at, align=4), _power(builder, *args[2:])), at, 4)

    return types.void(sums, types.intp, SINGLE, types.float32), generate


@intrinsic
def keep_larger(_: Any, best: Any, row: Any, value: Any, scale: Any, tag: Any) -> Any:
    """best[row] = max(best[row], scale |value|^2), with `tag` in the bits of TAG_MASK.

    That costs 0.05% of precision, and spares a second array that would overflow the cache.
    """

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        bits = builder.bitcast(_power(builder, *args[2:4]), _BITS)
        new = builder.or_(builder.and_(bits, _BITS([~TAG_MASK] * WIDTH)), _spread(builder, args[4]))
        at = builder.bitcast(_row(context, builder, best, args[0], args[1]), _BITS.as_pointer())
        old = builder.load(at, align=4)  # floats that are not negative sort as their bits do
        builder.store(builder.select(builder.icmp_signed(">", new, old), new, old), at, align=4)

    return types.void(best, types.intp, SINGLE, types.float32, types.int32), generate
