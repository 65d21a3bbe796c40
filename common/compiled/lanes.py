"""Vectors of numbers for numba, with Python's operators working lane by lane.

Left to itself, the compiler does not keep running sums and maxima in vector registers. These are
LLVM's generic vectors, which it maps to AVX-512, AVX2 or NEON as the machine allows. In any
operation of two operands, one may be a plain number, which then stands in every lane.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from common.pipeline import Array

LANES = 16

_ALIGNMENT = 64  # bytes

_INDEX = ir.IntType(32)
_COMPARISONS = {"eq": "==", "lt": "<", "le": "<=", "gt": ">"}
_INSTRUCTIONS = {  # LLVM's for each of Python's operators: on integers, and on floats
    "add": ("add", "fadd"),
    "sub": ("sub", "fsub"),
    "mul": ("mul", "fmul"),
    "truediv": ("", "fdiv"),
    "and": ("and_", ""),
    "or": ("or_", ""),
    "lshift": ("shl", ""),
    "rshift": ("ashr", ""),
}


def new_rows(count: int, dtype: Any) -> Array:
    """Allocate an array shaped (count, LANES), so that no row straddles two cache lines."""
    size = np.dtype(dtype).itemsize
    memory = np.zeros(count * LANES + 2 * _ALIGNMENT // size, dtype)
    return memory[-memory.ctypes.data % _ALIGNMENT // size :][: count * LANES].reshape(-1, LANES)


class _Vector(types.Type):
    """numba's type for a vector of `LANES` floats, signed integers or flags."""

    def __init__(self, dtype: Any) -> None:
        self.dtype, self.is_float = dtype, isinstance(dtype, types.Float)
        super().__init__(name=f"Lanes({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    """The data model that tells numba to hold a `_Vector` as one LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        lane = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, LANES))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: _Vector) -> Any:
    if isinstance(given, _Vector):
        return value
    number = context.cast(builder, value, given, wanted.dtype)
    first = builder.insert_element(context.get_value_type(wanted)(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))


def _common_type(*operands: Any) -> _Vector | None:
    """The type of the vectors among some operands, if there are any and they agree."""
    vectors = {each for each in operands if isinstance(each, _Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _row_address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    pointer = context.get_value_type(_Vector(kind.dtype)).as_pointer()
    return builder.gep(builder.bitcast(data, pointer), [row], inbounds=True)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Load a row of a contiguous array shaped (rows, LANES)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_address(context, builder, array, *arguments), align=4)

    return _Vector(array.dtype)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_address(context, builder, array, *arguments[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _Vector(array.dtype)), emit


@intrinsic
def gather(_: Any, array: Any, start: Any, offsets: Any) -> Any:
    """Load `array.flat[start + offset]` for each of a vector of offsets."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        first = builder.gep(data, [arguments[1]], inbounds=True)
        vector = context.get_value_type(signature.return_type)(ir.Undefined)
        for lane in map(_INDEX, range(LANES)):
            place = builder.gep(first, [builder.extract_element(arguments[2], lane)], inbounds=True)
            vector = builder.insert_element(vector, builder.load(place), lane)
        return vector

    return _Vector(array.dtype)(array, types.intp, offsets), emit


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """Put one number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], value, signature.return_type)

    return _Vector(value)(value), emit


@intrinsic
def converted(_: Any, vector: Any, kind: Any) -> Any:
    """Convert integers, or narrower floats, to floats of a kind such as `np.float64`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convert = builder.fpext if vector.is_float else builder.sitofp
        return convert(arguments[0], context.get_value_type(signature.return_type))

    return _Vector(kind.dtype)(vector, kind), emit


@intrinsic
def bits(_: Any, vector: Any) -> Any:
    """View float32 values as the int32 values with the same bits."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.VectorType(_INDEX, LANES))

    return _Vector(types.int32)(_Vector(types.float32)), emit


def _call(builder: Any, name: str, kind: _Vector, arguments: Any) -> Any:
    """Call one of LLVM's functions of vectors of floats."""
    floats, name = arguments[0].type, f"llvm.{name}.v{LANES}f{kind.dtype.bitwidth}"
    signature = ir.FunctionType(floats, [floats] * len(arguments))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Compute a × b + c in each lane of three vectors of floats."""
    return a(a, a, a), lambda context, builder, _, values: _call(builder, "fmuladd", a, values)


@intrinsic
def root(_: Any, a: Any) -> Any:
    """Take the square root in each lane."""
    return a(a), lambda context, builder, _, values: _call(builder, "sqrt", a, values)


@intrinsic
def magnitude(_: Any, a: Any) -> Any:
    """Take the absolute value in each lane of floats."""
    return a(a), lambda context, builder, _, values: _call(builder, "fabs", a, values)


@intrinsic
def where(_: Any, flags: Any, chosen: Any, other: Any) -> Any:
    """Take `chosen` in the lanes whose flag is set, and `other` in the rest."""
    kind = _common_type(chosen, other) or _Vector(chosen)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments[1:], (chosen, other), strict=True)
        return builder.select(
            arguments[0], *(_as_vector(context, builder, *p, kind) for p in pairs)
        )

    return kind(flags, chosen, other), emit


def smaller(a: Any, b: Any) -> Any:
    """Take the smaller value in each lane."""


def larger(a: Any, b: Any) -> Any:
    """Take the larger value in each lane."""


def _emit(operation: str, builder: Any, is_float: bool, a: Any, b: Any) -> Any:
    if operation in _INSTRUCTIONS:
        return getattr(builder, _INSTRUCTIONS[operation][is_float])(a, b)
    compare = builder.fcmp_ordered if is_float else builder.icmp_signed
    if operation in _COMPARISONS:
        return compare(_COMPARISONS[operation], a, b)
    return builder.select(compare("<" if operation == "smaller" else ">", a, b), a, b)


def _define(function: Any, operation: str) -> None:
    """Teach numba a function of two operands, of which one at least is a vector."""

    @type_callable(function)
    def _type(context: Any) -> Any:
        flags = _Vector(types.boolean) if operation in _COMPARISONS else None
        return lambda a, b: _common_type(a, b) and (flags or _common_type(a, b))

    @lower_builtin(function, _Vector, _Vector)
    @lower_builtin(function, _Vector, types.Number)
    @lower_builtin(function, types.Number, _Vector)
    def _lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = _common_type(*signature.args)
        assert kind is not None
        pairs = zip(arguments, signature.args, strict=True)
        operands = (_as_vector(context, builder, *pair, kind) for pair in pairs)
        return _emit(operation, builder, kind.is_float, *operands)


for _name in (*_INSTRUCTIONS, *_COMPARISONS):
    _define(getattr(operator, f"__{_name}__"), _name)
_define(operator.iadd, "add")
_define(smaller, "smaller")
_define(larger, "larger")
