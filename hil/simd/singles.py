"""Numba types for sixteen complex64 values side by side and for their powers, as `lanes` has for
eight complex128. They are callable from compiled code only."""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from hil.simd.lane_arrays import allocator
from hil.simd.lane_types import intrinsic

Single: TypeAlias = Any
Power: TypeAlias = Any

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


class _PowerType(types.Type):  # type: ignore[misc]
    pass


@extending.register_model(_PowerType)
class _PowerModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _PowerType) -> None:
        super().__init__(manager, kind, _PART)


SINGLE = _SingleType("SingleLanes")
POWER = _PowerType("PowerLanes")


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
def read_alternate(_: Any, rows: Any, row: Any, first: Any) -> Any:
    """rows[row, first : first + 2 * WIDTH : 2], likewise."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        start = _run(context, builder, rows, args[0], args[1:])
        low, high = (builder.load(builder.gep(start, [ir.IntType(32)(n)]), align=4) for n in (0, 1))
        parts = [_pick(builder, low, high, range(part, 4 * WIDTH, 4)) for part in range(2)]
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


def _products(builder: Any, a: Any, scalar: Any) -> list[Any]:
    """xu, yv, xv and yu, for lanes x + jy and a scalar u + jv."""
    x, y = _parts(builder, a)
    u, v = (_spread(builder, each) for each in _parts(builder, scalar))
    return [builder.fmul(p, q, flags=_FUSE) for p, q in ((x, u), (y, v), (x, v), (y, u))]


@intrinsic
def times(_: Any, a: Any, scalar: Any) -> Any:
    """Every lane, times one complex64."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        xu, yv, xv, yu = _products(builder, *args)
        parts = [builder.fsub(xu, yv, flags=_FUSE), builder.fadd(xv, yu, flags=_FUSE)]
        return cgutils.pack_array(builder, parts)

    return SINGLE(SINGLE, types.complex64), generate


@intrinsic
def plus_times(_: Any, total: Any, a: Any, scalar: Any) -> Any:
    """total + times(a, scalar), as four fused multiply-adds."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        real, imag = _parts(builder, args[0])
        xu, yv, xv, yu = _products(builder, *args[1:])
        real = builder.fsub(builder.fadd(real, xu, flags=_FUSE), yv, flags=_FUSE)
        imag = builder.fadd(builder.fadd(imag, xv, flags=_FUSE), yu, flags=_FUSE)
        return cgutils.pack_array(builder, [real, imag])

    return SINGLE(SINGLE, SINGLE, types.complex64), generate


empty_singles = allocator(SINGLE, ir.ArrayType(_PART, 2))


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    """A pointer to one row of a contiguous array that is WIDTH wide."""
    made = context.make_array(kind)(context, builder, array)
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    return builder.gep(builder.bitcast(made.data, vector.as_pointer()), [row])


def _spread(builder: Any, value: Any) -> Any:
    blank = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    one = builder.insert_element(blank, value, ir.IntType(32)(0))
    return _pick(builder, one, one, [0] * WIDTH)


def _larger_bits(builder: Any, a: Any, b: Any) -> Any:
    """Floats that are not negative sort as their bits do."""
    a, b = (builder.bitcast(each, _BITS) for each in (a, b))
    return builder.bitcast(builder.select(builder.icmp_signed(">", a, b), a, b), _PART)


@intrinsic
def power(_: Any, value: Any, scale: Any) -> Any:
    """scale |value|^2, for a scale that is not negative."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        real, imag = (builder.fmul(x, x, flags=_FUSE) for x in _parts(builder, args[0]))
        return builder.fmul(builder.fadd(real, imag, flags=_FUSE), _spread(builder, args[1]))

    return POWER(SINGLE, types.float32), generate


@intrinsic
def no_power(_: Any) -> Any:
    return POWER(), lambda *_: _PART([0.0] * WIDTH)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    return POWER(POWER, POWER), lambda _, builder, __, args: _larger_bits(builder, *args)


@intrinsic
def any_over(_: Any, powers: Any, level: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        over = builder.fcmp_ordered(">", args[0], _spread(builder, args[1]))
        mask = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(over, mask), mask(0))

    return types.boolean(POWER, types.float32), generate


@intrinsic
def add_power(_: Any, sums: Any, row: Any, powers: Any) -> Any:
    """sums[row] += powers, for contiguous float32 in rows of WIDTH, unchecked."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        at = _row(context, builder, sums, args[0], args[1])
        builder.store(builder.fadd(builder.load(at, align=4), args[2]), at, align=4)

    return types.void(sums, types.intp, POWER), generate


@intrinsic
def keep_larger(_: Any, best: Any, row: Any, powers: Any, tag: Any) -> Any:
    """best[row] = max(best[row], powers), with `tag` in the bits of TAG_MASK.

    That costs 0.05% of precision, and spares a second array.
    """

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        bits = builder.and_(builder.bitcast(args[2], _BITS), _BITS([~TAG_MASK] * WIDTH))
        new = builder.or_(bits, _spread(builder, args[3]))
        at = _row(context, builder, best, args[0], args[1])
        builder.store(_larger_bits(builder, new, builder.load(at, align=4)), at, align=4)

    return types.void(best, types.intp, POWER, types.int32), generate
