"""A row of a block of vectors as one SIMD value, for the sparse kernels.

Numba does not vectorise a loop over 8 or 16 columns, so it is spelt out here in LLVM's portable
vector type. ``width`` is a tuple whose length, known when compiling, is the number of columns.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model


class _Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Vector({dtype}, {count})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def address(context: Any, builder: Any, signature: Any, args: Any, of: Any) -> Any:
    """A pointer to ``args[0][args[1]]``, where ``args[0]`` is a contiguous array taken as flat."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), of.as_pointer())


@intrinsic
def zeros(_: Any, array: Any, width: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return _Vector(array.dtype, width.count)(array, width), emit


@intrinsic
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(address(context, builder, signature, args, vector), align=4)

    return _Vector(array.dtype, width.count)(array, index, width), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], address(context, builder, signature, args, args[2].type), align=4)

    return types.void(array, index, vector), emit


@intrinsic
def axpy(_: Any, a: Any, x: Any, y: Any) -> Any:
    """``a * x + y`` for a number and two rows."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scalar = context.cast(builder, args[0], a, x.dtype)
        empty = ir.Constant(args[1].type, None)
        first = builder.insert_element(empty, scalar, cgutils.int32_t(0))
        mask = ir.Constant(ir.VectorType(cgutils.int32_t, x.count), None)
        product = builder.fmul(builder.shuffle_vector(first, empty, mask), args[1], flags=["fast"])
        return builder.fadd(product, args[2], flags=["contract"])

    return x(a, x, y), emit


@intrinsic
def successor(_: Any, index: Any) -> Any:
    """``index + 1``, hidden from the optimiser.

    It would otherwise unroll a loop over a row, and mispredict twice on each short one.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = args[0].type
        following = builder.add(args[0], word(1))
        return builder.asm(ir.FunctionType(word, [word]), "", "=r,0", [following], False)

    return index(index), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Into the second cache, which can wait for far more lines at once than the first."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = address(context, builder, signature, args, cgutils.int8_t)
        word = cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [place.type, word, word, word])
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [place, word(0), word(2), word(1)])

    return types.void(array, index), emit
