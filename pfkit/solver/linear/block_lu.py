"""LU factorisation of a sparse matrix of 2x2 blocks, with the diagonal blocks as static pivots.

With its rows and columns in elimination order, the matrix is factorised as A = L U. U has identity blocks on
its diagonal (Crout's form). The factors are computed one block row i at a time:

    L[i,j] = A[i,j] - sum over k < j of L[i,k] U[k,j]                     for j <= i
    U[i,j] = inv(L[i,i]) (A[i,j] - sum over k < i of L[i,k] U[k,j])       for j > i

A x = b is then solved by forward and back substitution:

    y[i] = inv(L[i,i]) (b[i] - sum over k < i of L[i,k] y[k])
    x[i] = y[i] - sum over j > i of U[i,j] x[j]

Rows are never exchanged, so the pattern that ``ordering`` finds serves for every factorisation. Each pivot
L[i,i] is inverted as a whole block, so a zero on its own diagonal does no harm. If a pivot is nearly
singular, ``factorise`` says so, and ``system`` falls back on a solver that pivots.

A block is stored as a row of four numbers: top left, top right, bottom left, bottom right.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from pfkit.core.arrays import Array, Complexes, Floats
from pfkit.core.jit import fused_kernel, subroutine

# An entry of U this large comes from a pivot so small that the solution would keep too few correct digits.
LARGEST_MULTIPLIER = 1e9

Block: TypeAlias = tuple[float, float, float, float]
_ZERO, _MINUS_IDENTITY = (0.0, 0.0, 0.0, 0.0), (-1.0, 0.0, 0.0, -1.0)
_ROWS_AHEAD = 4
_ONE = np.uint32(1)  # Adding a plain 1 would make an index signed; see ``graph.INDEX``.


class LuFactors(NamedTuple):
    """The blocks of L and U off the diagonal, entry for entry with a ``Fill``, and inv(L[i,i]) for each i."""

    lower: Floats
    upper: Floats
    inverse_pivot: Floats


def empty_blocks(count: int) -> Floats:
    """An uninitialised array of blocks, aligned to 32 bytes so that no block straddles two cache lines."""
    raw = np.empty(4 * count + 4)
    skip = -raw.ctypes.data % 32 // 8
    return raw[skip : skip + 4 * count].reshape(count, 4)


# SIMD instructions for the next three functions shorten the factorisation by a quarter or more, and the
# fourth by a further sixth, but numba does not generate them by itself. So each function is written twice.
# The plain Python is for the reader and for NUMBA_DISABLE_JIT. In compiled kernels, the LLVM code of the
# _emit functions below replaces it.


def _load(blocks: Floats, k: int) -> Block:
    return blocks[k, 0], blocks[k, 1], blocks[k, 2], blocks[k, 3]


def _store(blocks: Floats, k: int, block: Block) -> None:
    blocks[k] = block


def _minus_product(c: Block, a: Block, b: Block) -> Block:
    """The matrix c - a b."""
    return (
        c[0] - a[0] * b[0] - a[1] * b[2],
        c[1] - a[0] * b[1] - a[1] * b[3],
        c[2] - a[3] * b[2] - a[2] * b[0],
        c[3] - a[3] * b[3] - a[2] * b[1],
    )


def _prefetch(array: Array, k: int) -> None:
    """Ask the processor to bring number k of an array into its cache. k may lie beyond the array."""


_VECTOR, _LANE = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)
_BLOCK = types.UniTuple(types.float64, 4)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    k = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [k])


def _as_vector(builder: Any, block: Any, lanes: Iterable[int] = range(4)) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane, source in enumerate(lanes):
        vector = builder.insert_element(vector, builder.extract_value(block, source), _LANE(lane))
    return vector


def _as_block(context: Any, builder: Any, vector: Any) -> Any:
    return context.make_tuple(builder, _BLOCK, [builder.extract_element(vector, _LANE(k)) for k in range(4)])


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _as_block(
        context, builder, builder.load(_address(context, builder, signature, arguments), align=8)
    )


def _emit_store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(
        _as_vector(builder, arguments[2]), _address(context, builder, signature, arguments), align=8
    )
    return context.get_dummy_value()


def _emit_minus_product(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit c - a b as two multiply-subtract steps on vectors of four numbers."""
    c, a, b = arguments
    total = _as_vector(builder, c)
    for from_a, from_b in (((0, 0, 3, 3), (0, 1, 2, 3)), ((1, 1, 2, 2), (2, 3, 0, 1))):
        product = builder.fmul(
            _as_vector(builder, a, from_a), _as_vector(builder, b, from_b), flags=["contract"]
        )
        total = builder.fsub(total, product, flags=["contract"])
    return _as_block(context, builder, total)


def _emit_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    k = context.cast(builder, arguments[1], signature.args[1], types.intp)
    address = builder.bitcast(builder.gep(data, [k]), ir.IntType(8).as_pointer())
    declaration = ir.FunctionType(ir.VoidType(), [address.type, _LANE, _LANE, _LANE])
    prefetch = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=declaration)
    for_reading, into_nearest_cache, as_data = _LANE(0), _LANE(3), _LANE(1)
    builder.call(prefetch, [address, for_reading, into_nearest_cache, as_data])
    return context.get_dummy_value()


type_callable(_load)(lambda _: lambda blocks, k: _BLOCK)
type_callable(_store)(lambda _: lambda blocks, k, block: types.none)
type_callable(_minus_product)(lambda _: lambda c, a, b: _BLOCK)
type_callable(_prefetch)(lambda _: lambda array, k: types.none)
lower_builtin(_prefetch, types.Array, types.Integer)(_emit_prefetch)
lower_builtin(_load, types.Array, types.Integer)(_emit_load)
lower_builtin(_store, types.Array, types.Integer, _BLOCK)(_emit_store)
lower_builtin(_minus_product, _BLOCK, _BLOCK, _BLOCK)(_emit_minus_product)


@fused_kernel
def factorise(
    start: Array,
    column: Array,
    blocks: Floats,
    extra_start: Array,
    extra_column: Array,
    extra_blocks: Floats,
    order: Array,
    position: Array,
    lower_start: Array,
    lower_column: Array,
    upper_start: Array,
    upper_column: Array,
    lower: Floats,
    upper: Floats,
    inverse_pivot: Floats,
    row: Floats,
) -> bool:
    """Factorise the sum of two matrices into ``lower``, ``upper`` and ``inverse_pivot``.

    Returns False if a pivot was too small for the factors to be trusted.

    Both matrices are in compressed rows, by vertex: ``start``, ``column`` and ``blocks``, and the three
    ``extra`` arrays. The first may have fewer rows than the second. The next six arguments are the fields of
    a ``Fill``. ``row`` is work space for one dense block row, and is zero before and after.
    """
    stable = True
    for i in range(len(order)):
        # The rows are taken out of their stored order, so fetch the first blocks of a later one now.
        if i + _ROWS_AHEAD < len(order) and order[i + _ROWS_AHEAD] < len(start):
            later = start[order[i + _ROWS_AHEAD]]
            _prefetch(column, later)
            for block in range(later, later + 6, 2):  # A cache line holds two blocks.
                _prefetch(blocks, 4 * block)

        # Scatter row i of both matrices into the dense work row.
        vertex = order[i]
        if vertex + 1 < len(start):
            for p in range(start[vertex], start[vertex + 1]):
                _store(row, position[column[p]], _load(blocks, p))
        if len(extra_column):
            for p in range(extra_start[vertex], extra_start[vertex + 1]):
                j = position[extra_column[p]]
                _store(row, j, _minus_product(_load(row, j), _MINUS_IDENTITY, _load(extra_blocks, p)))

        # From left to right, store each L[i,k], and subtract L[i,k] times row k of U.
        for p in range(lower_start[i], lower_start[i + 1]):
            k = lower_column[p]
            multiplier = _load(row, k)
            _store(lower, p, multiplier)
            _store(row, k, _ZERO)
            for q in range(upper_start[k], upper_start[k + 1]):
                j = upper_column[q]
                _store(row, j, _minus_product(_load(row, j), multiplier, _load(upper, q)))

        # Invert the pivot, and multiply the rest of the row by the inverse to get row i of U.
        a, b, c, d = _load(row, i)
        scale = 1.0 / (a * d - b * c)
        _store(row, i, _ZERO)
        _store(inverse_pivot, i, (d * scale, -b * scale, -c * scale, a * scale))
        minus_inverse = (-d * scale, b * scale, c * scale, -a * scale)
        squares = scale - scale  # 0, or NaN if the pivot is singular.
        for q in range(upper_start[i], upper_start[i + 1]):
            u = _minus_product(_ZERO, minus_inverse, _load(row, upper_column[q]))
            _store(upper, q, u)
            _store(row, upper_column[q], _ZERO)
            squares += u[0] * u[0] + u[1] * u[1] + u[2] * u[2] + u[3] * u[3]
        stable &= squares < LARGEST_MULTIPLIER * LARGEST_MULTIPLIER
    return stable


@subroutine
def _times(block: Block, pair: complex) -> complex:
    """The product of a block and a pair of numbers."""
    return complex(block[0] * pair.real + block[1] * pair.imag, block[2] * pair.real + block[3] * pair.imag)


@fused_kernel
def substitute(
    order: Array,
    lower_start: Array,
    lower_column: Array,
    upper_start: Array,
    upper_column: Array,
    lower: Floats,
    upper: Floats,
    inverse_pivot: Floats,
    right: Complexes,
    work: Complexes,
    solution: Complexes,
) -> None:
    """Solve L U x = right by forward and back substitution, and put x into ``solution``.

    Both have a pair of numbers for each vertex, held as the two parts of a complex number. ``work`` holds y
    and then x, in elimination order. Each row is summed towards the diagonal, so that the unknown that was
    found last is needed last.
    """
    for i in range(len(order)):
        rest = right[order[i]]
        for p in range(lower_start[i], lower_start[i + 1]):
            rest -= _times(_load(lower, p), work[lower_column[p]])
        work[i] = _times(_load(inverse_pivot, i), rest)
    for back in range(len(order)):
        step = np.uint32(len(order) - 1 - back)
        rest, q = work[step], upper_start[step + _ONE]
        while q > upper_start[step]:
            q -= _ONE
            rest -= _times(_load(upper, q), work[upper_column[q]])
        work[step] = solution[order[step]] = rest
