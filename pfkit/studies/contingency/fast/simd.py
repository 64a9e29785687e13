"""A SIMD vector type for numba kernels, which holds one number for each of eight cases (the lanes).

numba does not vectorise a short loop over cases by itself. So this module adds a type that compiles to an
LLVM vector. In a kernel, ``load`` reads one from the last axis of an array, and ``store`` writes it back. The
operators + - * / and the functions ``maximum`` and ``sqrt`` act on all lanes at once.

The first half of the file defines these functions for NumPy arrays, which is what runs under
NUMBA_DISABLE_JIT. The second half tells numba their types, and the LLVM instructions to emit for them.

A kernel that uses this module must be decorated with ``simd_kernel``, so that an edit here recompiles it.
"""

import math
import operator
import pkgutil
import zlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from pfkit.core.arrays import Array
from pfkit.core.jit import Function, kernel

LANES = 8
Lanes: TypeAlias = Any
_INDEX = ir.IntType(32)
# The files whose functions are compiled into the kernels of other files.
_CALLED = ("simd.py", "lu_kernels.py", "network_kernels.py", "control_kernels.py")
_SOURCE_CHECKSUM = zlib.crc32(b"".join(pkgutil.get_data(__name__, name) or b"" for name in _CALLED))


def simd_kernel(function: Function) -> Function:
    """Like ``kernel``, but the cached code is also out of date when a file in ``_CALLED`` has changed.

    numba's cache notices only edits to a kernel's own file. It names its entries after the function, so
    their checksum is added to that name.
    """
    function.__qualname__ += f"_{_SOURCE_CHECKSUM:08x}"
    return kernel(function)


def empty_lanes(*shape: int, dtype: Any = np.float64) -> Array:
    """An array with a last axis of lanes, aligned so that no set of them straddles two cache lines."""
    size = math.prod(shape) * LANES * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    aligned: Array = raw[skip : skip + size].view(dtype)
    return aligned.reshape(*shape, LANES)


def load(array: Array, index: tuple[int, ...]) -> Lanes:
    """Read all lanes at ``index``, which is (row,) or (row, part)."""
    return array[index].copy()


def store(array: Array, index: tuple[int, ...], value: Lanes) -> None:
    array[index] = value


def broadcast(value: float) -> Lanes:
    """The same value in every lane."""
    return np.full(LANES, value)


def maximum(a: Lanes, b: Lanes) -> Lanes:
    """The greater value in each lane, or NaN if either is NaN."""
    return np.maximum(a, b)


def sqrt(a: Lanes) -> Lanes:
    return np.sqrt(a)


class _LanesType(types.Type):  # type: ignore[misc]
    """numba's type for a vector of ``LANES`` floats, in single or double precision."""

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
    """Convert a vector to the precision of ``kind``. A scalar is broadcast first."""
    if not isinstance(value.type, ir.VectorType):
        first = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _INDEX(0))
        value = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))
    if value.type == kind.vector:
        return value
    return (builder.fpext if kind == _DOUBLE else builder.fptrunc)(value, kind.vector)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A pointer to the vector at an index.

    The array must be contiguous, with the shape (rows, LANES) or (rows, 2, LANES). Nothing checks that.
    """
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
    """Compile an arithmetic operator on vectors, or on a vector and a scalar, to one LLVM instruction."""

    def result_type(a: Any, b: Any) -> _LanesType | None:
        return _type_of(a, b) if isinstance(a, _LanesType) or isinstance(b, _LanesType) else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = (_converted(builder, value, signature.return_type) for value in arguments)
        return getattr(builder, instruction)(*vectors, flags=["contract"])

    type_callable(function)(lambda _: result_type)
    for pair in ((_LanesType, _LanesType), (types.Float, _LanesType), (_LanesType, types.Float)):
        lower_builtin(function, *pair)(emit)


def _define_intrinsic(function: Callable[..., Any], name: str, count: int) -> None:
    """Compile a function of ``count`` double-precision vectors to the LLVM intrinsic of this name."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_DOUBLE.vector, [_DOUBLE.vector] * count)
        intrinsic = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(intrinsic, arguments)

    type_callable(function)(lambda _: lambda a, b=None: _DOUBLE)
    lower_builtin(function, *[_DOUBLE] * count)(emit)


type_callable(load)(lambda _: lambda array, index: _type_of(array))
type_callable(store)(lambda _: lambda array, index, value: types.none)
type_callable(broadcast)(lambda _: lambda value: _DOUBLE)
lower_builtin(load, types.Array, types.BaseTuple)(_emit_load)
lower_builtin(store, types.Array, types.BaseTuple, _LanesType)(_emit_store)
lower_builtin(broadcast, types.Float)(
    lambda context, builder, _, values: _converted(builder, values[0], _DOUBLE)
)
_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
_define_intrinsic(maximum, "maximum", 2)
_define_intrinsic(sqrt, "sqrt", 1)
