"""Numba number types that hold one value for each of eight decisions.

The matrices of one decision are too small to vectorise, so the kernels work on eight decisions at
once. `Real` and `Complex` are LLVM vectors with the usual operators: a kernel reads as the scalar
algebra of one decision, its sums stay in registers, and it compiles to the host's vector
instructions. Lanes never mix, so a result does not depend on its neighbours in the batch.

Everything here is callable from compiled code only.
"""

import operator
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.np import arrayobj

WIDTH = 8

Real: TypeAlias = Any
Complex: TypeAlias = Any
Reals: TypeAlias = Any  # arrays of them
Complexes: TypeAlias = Any

_F = TypeVar("_F", bound=Callable[..., Any])
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FUSE = ("contract",)  # fused multiply-add only: NaN must still propagate
_INTERNAL = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled(function: _F) -> _F:
    """Compile a step that only other compiled code calls."""
    return cast(_F, numba.njit(**_INTERNAL)(function))


def entry_point(function: _F) -> _F:
    """Compile a kernel for Python to call. It releases the GIL and is cached on disk."""
    kernel = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # no writable cache folder: compile in each process instead
        kernel.enable_caching()
    return cast(_F, kernel)


if TYPE_CHECKING:

    def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]: ...

else:
    intrinsic = extending.intrinsic


class _LaneType(types.Type):  # type: ignore[misc]
    pass


class _LaneModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LaneType) -> None:
        super().__init__(manager, kind, _LLVM_TYPES[kind])


_REAL, _COMPLEX, _MASK = _LaneType("RealLanes"), _LaneType("ComplexLanes"), _LaneType("MaskLanes")
_LLVM_TYPES = {
    _REAL: _VECTOR,
    _COMPLEX: ir.ArrayType(_VECTOR, 2),
    _MASK: ir.VectorType(ir.IntType(1), WIDTH),
}
extending.register_model(_LaneType)(_LaneModel)


def _vector(builder: Any, scalars: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return vector


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """[real] or [real, imaginary] vectors of a value. A scalar goes to every lane."""
    if kind == _COMPLEX:
        return [builder.extract_value(value, part) for part in range(2)]
    if isinstance(kind, _LaneType):
        return [value]
    return [_vector(builder, [context.cast(builder, value, kind, types.float64)] * WIDTH)]


def _lower(result: Any, kinds: tuple[Any, ...], emit: Callable[..., list[Any]]) -> Any:
    """An intrinsic's signature and code, from `emit(builder, *parts of each argument)`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        arguments = [_parts(context, builder, *pair) for pair in zip(kinds, values, strict=True)]
        parts = emit(builder, *arguments)
        return cgutils.pack_array(builder, parts) if result == _COMPLEX else parts[0]

    return result(*kinds), generate


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    common = [builder.fadd(x, y, flags=_FUSE) for x, y in zip(a, b, strict=False)]
    return common + a[len(b) :] + b[len(a) :]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, [builder.fneg(y) for y in b])


def _scale(builder: Any, a: list[Any], factor: Any) -> list[Any]:
    return [builder.fmul(x, factor, flags=_FUSE) for x in a]


def _multiply_add(builder: Any, total: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
    """total + a b, ordered so that each real product fuses with its sum."""
    total = _add(builder, total, _scale(builder, a, b[0]))
    if len(b) == 1:
        return total
    if len(a) == 1:
        return [total[0], *_add(builder, total[1:], _scale(builder, a, b[1]))]
    return _add(builder, total, _scale(builder, [builder.fneg(a[1]), a[0]], b[1]))


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _multiply_add(builder, [], a, b)


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b
    return [builder.fdiv(x, divisor) for x in a]


def _widest(*kinds: Any) -> Any:
    return _COMPLEX if _COMPLEX in kinds else _REAL


def _define(emit: Callable[..., list[Any]], *operators: Any, result: Any = None) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lower(result or _widest(a, b), (a, b), emit)

    def choose(a: Any, b: Any) -> Any:
        if isinstance(a, _LaneType) or isinstance(b, _LaneType):
            return lambda a, b: apply(a, b)
        return None

    for each in operators:
        extending.overload(each, strict=False, jit_options={"forceinline": True})(choose)


def _comparison(symbol: str) -> Callable[..., list[Any]]:
    return lambda builder, a, b: [builder.fcmp_ordered(symbol, a[0], b[0])]


_define(_add, operator.add, operator.iadd)
_define(_subtract, operator.sub, operator.isub)
_define(_multiply, operator.mul, operator.imul)
_define(_divide, operator.truediv)
_define(_comparison("<"), operator.lt, result=_MASK)
_define(_comparison("<="), operator.le, result=_MASK)
_define(_comparison(">"), operator.gt, result=_MASK)
_define(_comparison("=="), operator.eq, result=_MASK)
_define(lambda builder, a, b: [builder.and_(a[0], b[0])], operator.and_, result=_MASK)
_define(lambda builder, a, b: [builder.or_(a[0], b[0])], operator.or_, result=_MASK)


@intrinsic
def real(_: Any, a: Any) -> Any:
    """The real part of a `Complex`, or a scalar in every lane."""
    return _lower(_REAL, (a,), lambda _, a: a[:1])


@intrinsic
def imag(_: Any, a: Any) -> Any:
    return _lower(_REAL, (a,), lambda _, a: a[1:])


@intrinsic
def cplx(_: Any, a: Any, b: Any) -> Any:
    """a + jb."""
    return _lower(_COMPLEX, (a, b), lambda _, a, b: a + b)


@intrinsic
def conj(_: Any, a: Any) -> Any:
    return _lower(_COMPLEX, (a,), lambda builder, a: [a[0], builder.fneg(a[1])])


@intrinsic
def abs2(_: Any, a: Any) -> Any:
    """|a|^2."""
    return _lower(_REAL, (a,), lambda b, a: _add(b, _scale(b, a[:1], a[0]), _scale(b, a[1:], a[1])))


@intrinsic
def plus_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a b, in four instructions where the operators take six."""
    return _lower(_widest(total, a, b), (total, a, b), _multiply_add)


@intrinsic
def plus_partwise(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + (Re a Re b, Im a Im b). The two parts of such a sum add up to Re(conj(a) b)."""

    def emit(builder: Any, total: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        return _add(builder, total, _scale(builder, a[:1], b[0]) + _scale(builder, a[1:], b[1]))

    return _lower(_COMPLEX, (total, a, b), emit)


@intrinsic
def minus_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total - a b."""

    def emit(builder: Any, total: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        return _multiply_add(builder, total, [builder.fneg(x) for x in a], b)

    return _lower(_widest(total, a, b), (total, a, b), emit)


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    def emit(builder: Any, mask: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        return [builder.select(mask[0], x, y) for x, y in zip(a, b, strict=True)]

    return _lower(_widest(a, b), (mask, a, b), emit)


def _elementwise(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: list[Any]) -> list[Any]:
        signature = ir.FunctionType(_VECTOR, [_VECTOR])
        callee = cgutils.get_or_insert_function(
            builder.module, signature, f"llvm.{name}.v{WIDTH}f64"
        )
        return [builder.call(callee, a)]

    return intrinsic(lambda _, a: _lower(_REAL, (a,), emit))


sqrt = _elementwise("sqrt")
floor = _elementwise("floor")

_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_FRACTION_BITS, _BIAS = ir.Constant(_WORDS, [52] * WIDTH), ir.Constant(_WORDS, [1023] * WIDTH)


@intrinsic
def exponent(_: Any, a: Any) -> Any:
    """floor(log2 a), for a positive and normal."""

    def emit(builder: Any, a: list[Any]) -> list[Any]:
        biased = builder.lshr(builder.bitcast(a[0], _WORDS), _FRACTION_BITS)
        return [builder.sitofp(builder.sub(biased, _BIAS), _VECTOR)]

    return _lower(_REAL, (a,), emit)


@intrinsic
def two_to(_: Any, a: Any) -> Any:
    """2^a, for a whole number from -1022 to 1023."""

    def emit(builder: Any, a: list[Any]) -> list[Any]:
        biased = builder.add(builder.fptosi(a[0], _WORDS), _BIAS)
        return [builder.bitcast(builder.shl(biased, _FRACTION_BITS), _VECTOR)]

    return _lower(_REAL, (a,), emit)


@intrinsic
def prefetch(_: Any, batch: Any, offset: Any) -> Any:
    """Start to fetch the memory this many bytes into an array. Past its end, nothing happens."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        data = builder.bitcast(context.make_array(batch)(context, builder, args[0]).data, byte)
        signature = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        callee = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(callee, [builder.gep(data, [args[1]]), word(0), word(2), word(1)])

    return types.void(batch, types.intp), generate


@intrinsic
def lane(_: Any, a: Any, index: Any) -> Any:
    """One decision's value of a `Real`."""
    return types.float64(a, index), lambda _, builder, __, args: builder.extract_element(*args)


@intrinsic
def gather(_: Any, batch: Any, first: Any, row: Any, column: Any) -> Any:
    """batch[first : first + WIDTH, row, column]. Lanes past the end repeat the last decision."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        array = context.make_array(batch)(context, builder, args[0])
        last = builder.sub(builder.extract_value(array.shape, 0), args[1].type(1))
        values = []
        for offset in range(WIDTH):
            index = builder.add(args[1], args[1].type(offset))
            index = builder.select(builder.icmp_signed("<", index, last), index, last)
            pointer = cgutils.get_item_pointer(context, builder, batch, array, [index, *args[2:]])
            value = arrayobj.load_item(context, builder, batch, pointer)
            values.append(context.cast(builder, value, batch.dtype, types.complex128))
        parts = [[builder.extract_value(value, part) for value in values] for part in range(2)]
        return cgutils.pack_array(builder, [_vector(builder, part) for part in parts])

    return _COMPLEX(batch, types.intp, types.intp, types.intp), generate


def _allocator(kind: _LaneType) -> Callable[..., Any]:
    def allocate(_: Any, shape: Any) -> Any:
        result = types.Array(kind, len(shape), "C")

        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            sizes = cgutils.unpack_tuple(builder, args[0])
            item = context.get_constant(types.intp, context.get_abi_sizeof(_LLVM_TYPES[kind]))
            strides = [item]
            for size in reversed(sizes):
                strides.insert(0, builder.mul(strides[0], size))
            # NumPy's allocators do not align memory to a whole vector.
            memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], 8 * WIDTH)
            array = context.make_array(result)(context, builder)
            data = builder.bitcast(context.nrt.meminfo_data(builder, memory), array.data.type)
            arrayobj.populate_array(array, data, sizes, strides[1:], item, memory)
            return array._getvalue()

        return result(types.UniTuple(types.intp, len(shape))), generate

    return intrinsic(allocate)


empty_reals = _allocator(_REAL)
empty_complexes = _allocator(_COMPLEX)
