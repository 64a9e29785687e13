"""A number for each of several cases, which a kernel holds in vector registers.

numba does not vectorise a short loop over cases, so this gives it the type. Outside a kernel, as under
NUMBA_DISABLE_JIT, the same functions work on NumPy arrays. numba's cache does not notice an edit here.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from pfkit.core.arrays import Array

LANES = 8
Lanes: TypeAlias = Any
_INDEX = ir.IntType(32)


def empty_lanes(*shape: int, dtype: Any = np.float64) -> Array:
    """An array with a last axis of lanes, aligned so that no set of them straddles two cache lines."""
    size = math.prod(shape) * LANES * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    aligned: Array = raw[skip : skip + size].view(dtype)
    return aligned.reshape(*shape, LANES)


def load(array: Array, index: tuple[int, ...]) -> Lanes:
    return array[index].copy()


def store(array: Array, index: tuple[int, ...], value: Lanes) -> None:
    array[index] = value


def spread(value: float) -> Lanes:
    return np.full(LANES, value)


def larger(a: Lanes, b: Lanes) -> Lanes:
    """NaN if either is."""
    return np.maximum(a, b)


def root(a: Lanes) -> Lanes:
    return np.sqrt(a)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.vector = ir.VectorType(ir.DoubleType() if dtype == types.float64 else ir.FloatType(), LANES)
        super().__init__(f"Lanes({dtype})")


_DOUBLE, _SINGLE = _LanesType(types.float64), _LanesType(types.float32)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _type_of(*operands: Any) -> _LanesType:
    """As in NumPy, the result is single only if every operand is."""
    return _SINGLE if all(getattr(kind, "dtype", kind) == types.float32 for kind in operands) else _DOUBLE


def _converted(builder: Any, value: Any, kind: _LanesType) -> Any:
    if not isinstance(value.type, ir.VectorType):
        first = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _INDEX(0))
        value = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))
    if value.type == kind.vector:
        return value
    return (builder.fpext if kind == _DOUBLE else builder.fptrunc)(value, kind.vector)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The array is contiguous, and the only axis between its first and its lanes is that of a pair."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, arguments[1]), signature.args[1], strict=True)
    ]
    vector = _type_of(signature.args[0]).vector
    element = ir.ArrayType(vector, 2) if len(index) == 2 else vector
    return builder.gep(builder.bitcast(data, element.as_pointer()), index)


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=4)


def _emit_store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    value = _converted(builder, arguments[2], _type_of(signature.args[0]))
    builder.store(value, _address(context, builder, signature, arguments), align=4)
    return context.get_dummy_value()


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    def result_type(a: Any, b: Any) -> _LanesType | None:
        return _type_of(a, b) if isinstance(a, _LanesType) or isinstance(b, _LanesType) else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = (_converted(builder, value, signature.return_type) for value in arguments)
        return getattr(builder, instruction)(*vectors, flags=["contract"])

    type_callable(function)(lambda _: result_type)
    for pair in ((_LanesType, _LanesType), (types.Float, _LanesType), (_LanesType, types.Float)):
        lower_builtin(function, *pair)(emit)


def _define_intrinsic(function: Callable[..., Any], name: str, count: int) -> None:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_DOUBLE.vector, [_DOUBLE.vector] * count)
        intrinsic = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(intrinsic, arguments)

    type_callable(function)(lambda _: lambda a, b=None: _DOUBLE)
    lower_builtin(function, *[_DOUBLE] * count)(emit)


type_callable(load)(lambda _: lambda array, index: _type_of(array))
type_callable(store)(lambda _: lambda array, index, value: types.none)
type_callable(spread)(lambda _: lambda value: _DOUBLE)
lower_builtin(load, types.Array, types.BaseTuple)(_emit_load)
lower_builtin(store, types.Array, types.BaseTuple, _LanesType)(_emit_store)
lower_builtin(spread, types.Float)(
    lambda context, builder, _, values: _converted(builder, values[0], _DOUBLE)
)
_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
_define_intrinsic(larger, "maximum", 2)
_define_intrinsic(root, "sqrt", 1)
