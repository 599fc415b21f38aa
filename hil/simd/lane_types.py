"""How Numba and LLVM see the types of `lanes`, and the arrays that feed them."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numpy.typing import NDArray

WIDTH = 8
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)

if TYPE_CHECKING:

    def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]: ...

else:
    intrinsic = extending.intrinsic


def whole_lanes(count: int) -> int:
    """`count`, rounded up to a multiple of WIDTH."""
    return -(-count // WIDTH) * WIDTH


def frozen(cube: NDArray[Any]) -> NDArray[np.complex64]:
    """A contiguous, read-only cube, so that Numba compiles for one kind of array alone."""
    view = np.ascontiguousarray(cube, np.complex64).view()
    view.flags.writeable = False
    return view


class LaneType(types.Type):  # type: ignore[misc]
    pass


class _LaneModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LaneType) -> None:
        super().__init__(manager, kind, LLVM_TYPES[kind])


REAL = LaneType("RealLanes")
COMPLEX = LaneType("ComplexLanes")
MASK = LaneType("MaskLanes")
LLVM_TYPES = {
    REAL: VECTOR,
    COMPLEX: ir.ArrayType(VECTOR, 2),
    MASK: ir.VectorType(ir.IntType(1), WIDTH),
}
extending.register_model(LaneType)(_LaneModel)


def vector(builder: Any, scalars: list[Any]) -> Any:
    result = ir.Constant(VECTOR, ir.Undefined)
    for lane, scalar in enumerate(scalars):
        result = builder.insert_element(result, scalar, ir.IntType(32)(lane))
    return result


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """[real] or [real, imaginary] vectors of a value. A scalar goes to every lane."""
    if kind == COMPLEX:
        return [builder.extract_value(value, part) for part in range(2)]
    if isinstance(kind, LaneType):
        return [value]
    return [vector(builder, [context.cast(builder, value, kind, types.float64)] * WIDTH)]


def lower(result: Any, kinds: tuple[Any, ...], emit: Callable[..., list[Any]]) -> Any:
    """An intrinsic's signature and code, from `emit(builder, *parts of each argument)`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        arguments = [_parts(context, builder, *pair) for pair in zip(kinds, values, strict=True)]
        parts = emit(builder, *arguments)
        return cgutils.pack_array(builder, parts) if result == COMPLEX else parts[0]

    return result(*kinds), generate
