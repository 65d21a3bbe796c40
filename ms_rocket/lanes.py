"""Vectors of floats for numba, one epoch to a lane.

Left to itself, the compiler does not keep the running count and maximum in vector registers.
These are LLVM's generic vectors, which it maps to AVX-512, AVX2 or NEON as the machine allows.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

LANES = 16

_INDEX = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(_INDEX, LANES)


class _Vector(types.Type):
    """numba's type for a vector of `LANES` float32 values."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    """The data model that tells numba to hold a `_Vector` as one LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_VECTOR = _Vector()


def _row_address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [row], inbounds=True)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Load a row of a contiguous float32 array shaped (rows, LANES)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_address(context, builder, array, *arguments), align=4)

    return _VECTOR(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_address(context, builder, array, *arguments[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _VECTOR), emit


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """Put one number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_FLOATS(ir.Undefined), arguments[0], _INDEX(0))
        return builder.shuffle_vector(first, first, _INTEGERS([0] * LANES))

    return _VECTOR(types.float32), emit


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Compute a × b + c in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_FLOATS, [_FLOATS] * 3), f"llvm.fmuladd.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), emit


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _VECTOR(_VECTOR, _VECTOR), emit


@intrinsic
def tally(_: Any, count: Any, vector: Any) -> Any:
    """Add one to `count`, whose bits are integers, in each lane that is above zero.

    A float is above zero when its bits are, and integers do not compete for the multipliers.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counts, bits = (builder.bitcast(argument, _INTEGERS) for argument in arguments)
        minus_ones = builder.sext(builder.icmp_signed(">", bits, _INTEGERS([0] * LANES)), _INTEGERS)
        return builder.bitcast(builder.sub(counts, minus_ones), _FLOATS)

    return _VECTOR(_VECTOR, _VECTOR), emit


@intrinsic
def share(_: Any, count: Any, total: Any) -> Any:
    """Divide a count that `tally` kept by a total."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counts = builder.sitofp(builder.bitcast(arguments[0], _INTEGERS), _FLOATS)
        return builder.fdiv(counts, arguments[1])

    return _VECTOR(_VECTOR, _VECTOR), emit
