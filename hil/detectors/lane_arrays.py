"""Arrays of `lanes` types, and the way into them from NumPy arrays. For compiled code only."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np import arrayobj

from hil.detectors.lane_types import (
    COMPLEX,
    LLVM_TYPES,
    REAL,
    WIDTH,
    LaneType,
    intrinsic,
    vector,
)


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
        return cgutils.pack_array(builder, [vector(builder, part) for part in parts])

    return COMPLEX(batch, types.intp, types.intp, types.intp), generate


def _allocator(kind: LaneType) -> Callable[..., Any]:
    def allocate(_: Any, shape: Any) -> Any:
        result = types.Array(kind, len(shape), "C")

        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            sizes = cgutils.unpack_tuple(builder, args[0])
            item = context.get_constant(types.intp, context.get_abi_sizeof(LLVM_TYPES[kind]))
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


empty_reals = _allocator(REAL)
empty_complexes = _allocator(COMPLEX)
