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

from pfkit.core.arrays import Array, Floats
from pfkit.core.jit import kernel, subroutine

# An entry of U this large comes from a pivot so small that the solution would keep too few correct digits.
LARGEST_MULTIPLIER = 1e9

Block: TypeAlias = tuple[float, float, float, float]
_ZERO, _MINUS_IDENTITY = (0.0, 0.0, 0.0, 0.0), (-1.0, 0.0, 0.0, -1.0)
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


# SIMD instructions for the next three functions shorten the factorisation by a quarter or more, but numba
# does not generate them by itself. So each function is written twice. The plain Python is for the reader and
# for NUMBA_DISABLE_JIT. In compiled kernels, the LLVM code of the _emit functions below replaces it.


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


type_callable(_load)(lambda _: lambda blocks, k: _BLOCK)
type_callable(_store)(lambda _: lambda blocks, k, block: types.none)
type_callable(_minus_product)(lambda _: lambda c, a, b: _BLOCK)
lower_builtin(_load, types.Array, types.Integer)(_emit_load)
lower_builtin(_store, types.Array, types.Integer, _BLOCK)(_emit_store)
lower_builtin(_minus_product, _BLOCK, _BLOCK, _BLOCK)(_emit_minus_product)


@kernel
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
def _minus_terms(sums: Block, block: Block, pairs: Floats, k: int) -> Block:
    """Subtract the four products of a block and pair k, each from a sum of its own, so that none waits."""
    x, y = pairs[k, 0], pairs[k, 1]
    return sums[0] - block[0] * x, sums[1] - block[1] * y, sums[2] - block[2] * x, sums[3] - block[3] * y


@kernel
def substitute(
    order: Array,
    lower_start: Array,
    lower_column: Array,
    upper_start: Array,
    upper_column: Array,
    lower: Floats,
    upper: Floats,
    inverse_pivot: Floats,
    right: Floats,
    work: Floats,
    solution: Floats,
) -> None:
    """Solve L U x = right by forward and back substitution, and put x into ``solution``.

    Both have a pair of numbers for each vertex. ``work`` holds y and then x, in elimination order. Each row
    is summed towards the diagonal, so that the unknown that was found last is needed last.
    """
    for i in range(len(order)):
        sums = right[order[i], 0], 0.0, right[order[i], 1], 0.0
        for p in range(lower_start[i], lower_start[i + 1]):
            sums = _minus_terms(sums, _load(lower, p), work, lower_column[p])
        x, y = sums[0] + sums[1], sums[2] + sums[3]
        work[i, 0] = inverse_pivot[i, 0] * x + inverse_pivot[i, 1] * y
        work[i, 1] = inverse_pivot[i, 2] * x + inverse_pivot[i, 3] * y
    for back in range(len(order)):
        step = np.uint32(len(order) - 1 - back)
        sums, q = (work[step, 0], 0.0, work[step, 1], 0.0), upper_start[step + _ONE]
        while q > upper_start[step]:
            q -= _ONE
            sums = _minus_terms(sums, _load(upper, q), work, upper_column[q])
        x, y = sums[0] + sums[1], sums[2] + sums[3]
        work[step, 0], work[step, 1] = x, y
        solution[order[step], 0], solution[order[step], 1] = x, y
