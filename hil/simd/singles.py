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


def _part_at(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    made = context.make_array(kind)(context, builder, array)
    return builder.bitcast(builder.gep(made.data, [at]), _PART.as_pointer())


@intrinsic
def read_parts(_: Any, floats: Any, at: Any, apart: Any) -> Any:
    """From contiguous float32, unchecked. The real parts start at the flat index `at`, and the
    imaginary ones `apart` later. Unlike `read`, this needs no shuffles."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        starts = args[1], builder.add(args[1], args[2])
        parts = [_part_at(context, builder, floats, args[0], each) for each in starts]
        return cgutils.pack_array(builder, [builder.load(each, align=4) for each in parts])

    return SINGLE(floats, types.intp, types.intp), generate


@intrinsic
def write_parts(_: Any, floats: Any, at: Any, apart: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        starts = args[1], builder.add(args[1], args[2])
        for part, start in zip(_parts(builder, args[3]), starts, strict=True):
            builder.store(part, _part_at(context, builder, floats, args[0], start), align=4)

    return types.void(floats, types.intp, types.intp, SINGLE), generate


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
def conjugate(_: Any, a: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        real, imag = _parts(builder, args[0])
        return cgutils.pack_array(builder, [real, builder.fneg(imag)])

    return SINGLE(SINGLE), generate


@intrinsic
def zero(_: Any) -> Any:
    return SINGLE(), lambda _, builder, *__: cgutils.pack_array(builder, [_PART([0.0] * WIDTH)] * 2)


def _factor(kind: Any) -> Any:
    return SINGLE if kind == SINGLE else types.complex64


def _products(builder: Any, a: Any, factor: Any) -> list[Any]:
    """xu, yv, xv and yu, for lanes x + jy and a scalar or lanes u + jv."""
    x, y = _parts(builder, a)
    u, v = (n if n.type == _PART else _spread(builder, n) for n in _parts(builder, factor))
    return [builder.fmul(p, q, flags=_FUSE) for p, q in ((x, u), (y, v), (x, v), (y, u))]


@intrinsic
def times(_: Any, a: Any, factor: Any) -> Any:
    """Every lane, times one complex64 or the same lane of another `Single`."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        xu, yv, xv, yu = _products(builder, *args)
        parts = [builder.fsub(xu, yv, flags=_FUSE), builder.fadd(xv, yu, flags=_FUSE)]
        return cgutils.pack_array(builder, parts)

    return SINGLE(SINGLE, _factor(factor)), generate


@intrinsic
def plus_times(_: Any, total: Any, a: Any, factor: Any) -> Any:
    """total + times(a, factor), as four fused multiply-adds."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        real, imag = _parts(builder, args[0])
        xu, yv, xv, yu = _products(builder, *args[1:])
        real = builder.fsub(builder.fadd(real, xu, flags=_FUSE), yv, flags=_FUSE)
        imag = builder.fadd(builder.fadd(imag, xv, flags=_FUSE), yu, flags=_FUSE)
        return cgutils.pack_array(builder, [real, imag])

    return SINGLE(SINGLE, SINGLE, _factor(factor)), generate


@intrinsic
def scaled(_: Any, a: Any, scales: Any) -> Any:
    """Each lane, times its own real scale."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        parts = [builder.fmul(each, args[1]) for each in _parts(builder, args[0])]
        return cgutils.pack_array(builder, parts)

    return SINGLE(SINGLE, POWER), generate


@intrinsic
def plus_scaled(_: Any, total: Any, a: Any, scale: Any) -> Any:
    """total + a scale, for a real scale or a `Power`, as two fused multiply-adds."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        scale = args[2] if args[2].type == _PART else _spread(builder, args[2])
        pairs = zip(_parts(builder, args[0]), _parts(builder, args[1]), strict=True)
        parts = [
            builder.fadd(x, builder.fmul(y, scale, flags=_FUSE), flags=_FUSE) for x, y in pairs
        ]
        return cgutils.pack_array(builder, parts)

    return SINGLE(SINGLE, SINGLE, POWER if scale == POWER else types.float32), generate


empty_singles = allocator(SINGLE, ir.ArrayType(_PART, 2))
empty_powers = allocator(POWER, _PART)


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    """A pointer to one row of a contiguous array that is WIDTH wide."""
    made = context.make_array(kind)(context, builder, array)
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    return builder.gep(builder.bitcast(made.data, vector.as_pointer()), [row])


def _spread(builder: Any, value: Any) -> Any:
    blank = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    one = builder.insert_element(blank, value, ir.IntType(32)(0))
    return _pick(builder, one, one, [0] * WIDTH)


def _extreme(builder: Any, a: Any, b: Any, *, order: str = ">") -> Any:
    """Floats that are not negative sort as their bits do."""
    a, b = (builder.bitcast(each, _BITS) for each in (a, b))
    return builder.bitcast(builder.select(builder.icmp_signed(order, a, b), a, b), _PART)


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
def plus(_: Any, a: Any, b: Any) -> Any:
    return POWER(POWER, POWER), lambda _, builder, __, args: builder.fadd(*args, flags=_FUSE)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    return POWER(POWER, POWER), lambda _, builder, __, args: _extreme(builder, *args)


@intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    return POWER(POWER, POWER), lambda _, builder, __, args: _extreme(builder, *args, order="<")


@intrinsic
def if_under(_: Any, powers: Any, level: Any, otherwise: Any) -> Any:
    """Each lane of `powers` that is under `level`, or else that of `otherwise`."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args[:2]), args[0], args[2])

    return POWER(POWER, POWER, POWER), generate


@intrinsic
def everywhere(_: Any, value: Any) -> Any:
    """A `Power` from a real value, or a `Single` from a complex one."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return cgutils.pack_array(builder, [_spread(builder, x) for x in _parts(builder, args[0])])

    if isinstance(value, types.Complex):
        return SINGLE(types.complex64), generate
    return POWER(types.float32), lambda _, builder, __, args: _spread(builder, args[0])


@intrinsic
def read_powers(_: Any, floats: Any, at: Any) -> Any:
    """From a flat index into contiguous float32, unchecked."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_part_at(context, builder, floats, *args), align=4)

    return POWER(floats, types.intp), generate


@intrinsic
def write_powers(_: Any, floats: Any, at: Any, powers: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _part_at(context, builder, floats, *args[:2]), align=4)

    return types.void(floats, types.intp, POWER), generate


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    """The complex64 sum of a `Single`'s lanes."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        parts = _parts(builder, args[0])
        for half in 8, 4, 2, 1:
            halves = range(half), range(half, 2 * half)
            parts = [builder.fadd(*(_pick(builder, x, x, h) for h in halves)) for x in parts]
        total = context.make_complex(builder, types.complex64)
        total.real, total.imag = (builder.extract_element(x, ir.IntType(32)(0)) for x in parts)
        return total._getvalue()

    return types.complex64(SINGLE), generate


@intrinsic
def highest(_: Any, powers: Any) -> Any:
    """The largest lane."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        top = args[0]
        for half in 8, 4, 2, 1:
            top = _extreme(builder, top, _pick(builder, top, top, (n ^ half for n in range(WIDTH))))
        return builder.extract_element(top, ir.IntType(32)(0))

    return types.float32(POWER), generate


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
        builder.store(_extreme(builder, new, builder.load(at, align=4)), at, align=4)

    return types.void(best, types.intp, POWER, types.int32), generate
