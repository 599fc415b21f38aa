"""Numba number types that hold one value for each of eight decisions.

The matrices of one decision are too small to vectorise, so the kernels work on eight decisions at
once. `Real` and `Complex` are LLVM vectors with the usual operators: a kernel reads as the scalar
algebra of one decision, its sums stay in registers, and it compiles to the host's vector
instructions. Lanes never mix, so a result does not depend on its neighbours in the batch.

Everything here is callable from compiled code only.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from hil.simd.lane_types import (
    COMPLEX,
    MASK,
    REAL,
    VECTOR,
    WIDTH,
    LaneType,
    intrinsic,
    lower,
)

Real: TypeAlias = Any
Complex: TypeAlias = Any
Reals: TypeAlias = Any  # arrays of them
Complexes: TypeAlias = Any

_FUSE = ("contract",)  # fused multiply-add only: NaN must still propagate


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
    return COMPLEX if COMPLEX in kinds else REAL


def _define(emit: Callable[..., list[Any]], *operators: Any, result: Any = None) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return lower(result or _widest(a, b), (a, b), emit)

    def choose(a: Any, b: Any) -> Any:
        if isinstance(a, LaneType) or isinstance(b, LaneType):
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
_define(_comparison("<"), operator.lt, result=MASK)
_define(_comparison("<="), operator.le, result=MASK)
_define(_comparison(">"), operator.gt, result=MASK)
_define(_comparison("=="), operator.eq, result=MASK)
_define(lambda builder, a, b: [builder.and_(a[0], b[0])], operator.and_, result=MASK)
_define(lambda builder, a, b: [builder.or_(a[0], b[0])], operator.or_, result=MASK)


@intrinsic
def real(_: Any, a: Any) -> Any:
    """The real part of a `Complex`, or a scalar in every lane."""
    return lower(REAL, (a,), lambda _, a: a[:1])


@intrinsic
def imag(_: Any, a: Any) -> Any:
    return lower(REAL, (a,), lambda _, a: a[1:])


@intrinsic
def cplx(_: Any, a: Any, b: Any) -> Any:
    """a + jb."""
    return lower(COMPLEX, (a, b), lambda _, a, b: a + b)


@intrinsic
def conj(_: Any, a: Any) -> Any:
    return lower(COMPLEX, (a,), lambda builder, a: [a[0], builder.fneg(a[1])])


@intrinsic
def abs2(_: Any, a: Any) -> Any:
    """|a|^2."""
    return lower(REAL, (a,), lambda b, a: _add(b, _scale(b, a[:1], a[0]), _scale(b, a[1:], a[1])))


@intrinsic
def plus_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a b, in four instructions where the operators take six."""
    return lower(_widest(total, a, b), (total, a, b), _multiply_add)


@intrinsic
def plus_partwise(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + (Re a Re b, Im a Im b). The two parts of such a sum add up to Re(conj(a) b)."""

    def emit(builder: Any, total: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        return _add(builder, total, _scale(builder, a[:1], b[0]) + _scale(builder, a[1:], b[1]))

    return lower(COMPLEX, (total, a, b), emit)


@intrinsic
def minus_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total - a b."""

    def emit(builder: Any, total: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        return _multiply_add(builder, total, [builder.fneg(x) for x in a], b)

    return lower(_widest(total, a, b), (total, a, b), emit)


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    def emit(builder: Any, mask: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        return [builder.select(mask[0], x, y) for x, y in zip(a, b, strict=True)]

    return lower(_widest(a, b), (mask, a, b), emit)


def _elementwise(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: list[Any]) -> list[Any]:
        signature = ir.FunctionType(VECTOR, [VECTOR])
        callee = cgutils.get_or_insert_function(
            builder.module, signature, f"llvm.{name}.v{WIDTH}f64"
        )
        return [builder.call(callee, a)]

    return intrinsic(lambda _, a: lower(REAL, (a,), emit))


sqrt = _elementwise("sqrt")
floor = _elementwise("floor")

_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_FRACTION_BITS = ir.Constant(_WORDS, [52] * WIDTH)
_BIAS = ir.Constant(_WORDS, [1023] * WIDTH)


@intrinsic
def exponent(_: Any, a: Any) -> Any:
    """floor(log2 a), for a positive and normal."""

    def emit(builder: Any, a: list[Any]) -> list[Any]:
        biased = builder.lshr(builder.bitcast(a[0], _WORDS), _FRACTION_BITS)
        return [builder.sitofp(builder.sub(biased, _BIAS), VECTOR)]

    return lower(REAL, (a,), emit)


@intrinsic
def two_to(_: Any, a: Any) -> Any:
    """2^a, for a whole number from -1022 to 1023."""

    def emit(builder: Any, a: list[Any]) -> list[Any]:
        biased = builder.add(builder.fptosi(a[0], _WORDS), _BIAS)
        return [builder.bitcast(builder.shl(biased, _FRACTION_BITS), VECTOR)]

    return lower(REAL, (a,), emit)


@intrinsic
def shifted(_: Any, a: Any, b: Any) -> Any:
    """Each lane takes the next one's value, and the last takes the first of b."""
    order = ir.VectorType(ir.IntType(32), WIDTH)(list(range(1, WIDTH + 1)))

    def emit(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
        return [builder.shuffle_vector(x, y, order) for x, y in zip(a, b, strict=True)]

    return lower(COMPLEX, (a, b), emit)


@intrinsic
def lane(_: Any, a: Any, index: Any) -> Any:
    """One decision's value of a `Real`."""
    return types.float64(a, index), lambda _, builder, __, args: builder.extract_element(*args)
