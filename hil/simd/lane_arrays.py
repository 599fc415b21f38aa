"""Arrays of `lanes` types, and the way into them from NumPy arrays. For compiled code only."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np import arrayobj

from hil.simd.jit import inlined
from hil.simd.lane_types import (
    COMPLEX,
    LLVM_TYPES,
    REAL,
    VECTOR,
    WIDTH,
    intrinsic,
    vector,
)
from hil.simd.lanes import Complexes


@intrinsic
def prefetch(_: Any, batch: Any, offset: Any) -> Any:
    """Start to fetch the memory this many bytes into an array. Past its end, nothing happens."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        byte = ir.IntType(8).as_pointer()
        word = ir.IntType(32)
        data = builder.bitcast(context.make_array(batch)(context, builder, args[0]).data, byte)
        signature = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        callee = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(callee, [builder.gep(data, [args[1]]), word(0), word(2), word(1)])

    return types.void(batch, types.intp), generate


def _collect(context: Any, builder: Any, kind: Any, array: Any, indices: Any, rest: Any) -> Any:
    """array[index, *rest] for each lane's index."""
    values = []
    for index in indices:
        pointer = cgutils.get_item_pointer(context, builder, kind, array, [index, *rest])
        value = arrayobj.load_item(context, builder, kind, pointer)
        values.append(context.cast(builder, value, kind.dtype, types.complex128))
    parts = [[builder.extract_value(value, part) for value in values] for part in range(2)]
    return cgutils.pack_array(builder, [vector(builder, part) for part in parts])


@intrinsic
def gather(_: Any, batch: Any, first: Any, row: Any, column: Any) -> Any:
    """batch[first : first + WIDTH, row, column]. Lanes past the end repeat the last decision."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        array = context.make_array(batch)(context, builder, args[0])
        last = builder.sub(builder.extract_value(array.shape, 0), args[1].type(1))
        indices = [builder.add(args[1], args[1].type(offset)) for offset in range(WIDTH)]
        indices = [builder.select(builder.icmp_signed("<", i, last), i, last) for i in indices]
        return _collect(context, builder, batch, array, indices, args[2:])

    return COMPLEX(batch, types.intp, types.intp, types.intp), generate


def allocator(kind: Any, llvm_type: Any) -> Callable[..., Any]:
    def allocate(_: Any, shape: Any) -> Any:
        result = types.Array(kind, len(shape), "C")

        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            sizes = cgutils.unpack_tuple(builder, args[0])
            item = context.get_constant(types.intp, context.get_abi_sizeof(llvm_type))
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


empty_reals = allocator(REAL, LLVM_TYPES[REAL])
empty_complexes = allocator(COMPLEX, LLVM_TYPES[COMPLEX])


@intrinsic
def gather_at(
    _: Any, table: Any, indices: Any, which: Any, first: Any, row: Any, column: Any
) -> Any:
    """table[indices[which, first : first + WIDTH], row, column], unchecked."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        listed = context.make_array(indices)(context, builder, args[1])
        chosen = []
        for offset in range(WIDTH):
            at = [args[2], builder.add(args[3], args[3].type(offset))]
            chosen.append(
                builder.load(cgutils.get_item_pointer(context, builder, indices, listed, at))
            )
        array = context.make_array(table)(context, builder, args[0])
        return _collect(context, builder, table, array, chosen, args[4:])

    return COMPLEX(table, indices, types.intp, types.intp, types.intp, types.intp), generate


@intrinsic
def load_run(_: Any, cube: Any, plane: Any, row: Any, first: Any) -> Any:
    """cube[plane, row, first : first + WIDTH] of a contiguous complex64 cube, as one load."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        array = context.make_array(cube)(context, builder, args[0])
        start = cgutils.get_item_pointer(context, builder, cube, array, args[1:])
        run = ir.VectorType(ir.FloatType(), 2 * WIDTH)
        both = builder.load(builder.bitcast(start, run.as_pointer()), align=4)
        picks = (ir.VectorType(ir.IntType(32), WIDTH)(list(range(p, 2 * WIDTH, 2))) for p in (0, 1))
        parts = (builder.shuffle_vector(both, both, pick) for pick in picks)
        return cgutils.pack_array(builder, [builder.fpext(part, VECTOR) for part in parts])

    if (cube.dtype, cube.layout) != (types.complex64, "C"):
        return None
    return COMPLEX(cube, types.intp, types.intp, types.intp), generate


def _run_of(context: Any, builder: Any, kind: Any, line: Any, first: Any) -> Any:
    array = context.make_array(kind)(context, builder, line)
    start = cgutils.get_item_pointer(context, builder, kind, array, [first])
    return builder.bitcast(start, VECTOR.as_pointer())


@intrinsic
def load_reals(_: Any, line: Any, first: Any) -> Any:
    """line[first : first + WIDTH] of contiguous doubles, unchecked."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_run_of(context, builder, line, *args), align=8)

    return REAL(line, types.intp), generate


@intrinsic
def store_reals(_: Any, line: Any, first: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _run_of(context, builder, line, *args[:2]), align=8)

    return types.void(line, types.intp, REAL), generate


@intrinsic
def store_complexes(_: Any, rows: Any, row: Any, first: Any, values: Any) -> Any:
    """rows[row, first : first + WIDTH] of contiguous complex128, unchecked."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        array = context.make_array(rows)(context, builder, args[0])
        start = cgutils.get_item_pointer(context, builder, rows, array, args[1:3])
        order = [lane + offset for lane in range(WIDTH) for offset in (0, WIDTH)]
        parts = (builder.extract_value(args[3], part) for part in range(2))
        both = builder.shuffle_vector(*parts, ir.VectorType(ir.IntType(32), 2 * WIDTH)(order))
        builder.store(both, builder.bitcast(start, both.type.as_pointer()), align=8)

    return types.void(rows, types.intp, types.intp, COMPLEX), generate


@inlined
def load_cells(cube: Any, first: int, out: Complexes) -> None:
    """Eight adjacent cells of a (channel, pulse, cell) cube, as (pulse, channel) snapshots."""
    n_channels, n_pulses, n_cells = cube.shape
    if first + WIDTH > n_cells:
        for channel in range(n_channels):
            for pulse in range(n_pulses):
                out[pulse, channel] = gather(cube.T, first, pulse, channel)
        return
    for channel in range(n_channels):
        # There are more rows than the processor's own prefetcher can follow.
        ahead = channel * cube.strides[0] + (first + 4 * WIDTH) * cube.strides[2]
        for pulse in range(n_pulses):
            out[pulse, channel] = load_run(cube, channel, pulse, first)
            prefetch(cube, ahead + pulse * cube.strides[1])
