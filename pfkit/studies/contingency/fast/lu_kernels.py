"""LU factorisation of a sparse matrix of 2x2 blocks, with a matrix of its own in each lane.

The method is that of ``pfkit.solver.linear.block_lu``: Crout's form, one block row at a time, without
pivoting. The matrices of all lanes have one pattern, so the same instructions factorise them all. The factors
replace the matrix, and each diagonal block of L is stored inverted.

The numbers are in single precision, which halves the memory that each step must read. That is enough for
Newton's method, in which an error in a step only slows convergence.
"""

from typing import NamedTuple

from pfkit.core.arrays import Array
from pfkit.core.jit import subroutine
from pfkit.studies.contingency.fast.simd import Lanes, load, store

LaneBlock = tuple[Lanes, Lanes, Lanes, Lanes]  # Top left, top right, bottom left, bottom right.


class LaneMatrix(NamedTuple):
    """A matrix in elimination order, with room for the fill. The place of a block is its *slot*.

    The rows of L come first, each ending with its diagonal block, and then the rows of U. Each half of a
    substitution then reads one stretch of memory. The columns of each row are sorted.
    """

    lower_start: Array
    upper_start: Array
    column: Array
    diagonal: Array  # The slot of each row's diagonal block.
    values: Array  # Indexed [4 * slot + place in the block, lane].
    slot_of_column: Array  # Work space, for the row that is being factorised.


@subroutine
def load_block(values: Array, slot: int) -> LaneBlock:
    at = 4 * slot
    return load(values, (at,)), load(values, (at + 1,)), load(values, (at + 2,)), load(values, (at + 3,))


@subroutine
def store_block(values: Array, slot: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    store(values, (4 * slot,), a)
    store(values, (4 * slot + 1,), b)
    store(values, (4 * slot + 2,), c)
    store(values, (4 * slot + 3,), d)


@subroutine
def factorise(matrix: LaneMatrix) -> None:
    """Replace the matrix by its factors. A singular matrix leaves NaN or infinities in its own lane only."""
    lower_start, upper_start, column, diagonal, values, slot_of_column = matrix
    for i in range(len(diagonal)):
        for slot in range(lower_start[i], lower_start[i + 1]):
            slot_of_column[column[slot]] = slot
        for slot in range(upper_start[i], upper_start[i + 1]):
            slot_of_column[column[slot]] = slot

        # From left to right, subtract L[i,k] times row k of U.
        for lower in range(lower_start[i], diagonal[i]):
            k = column[lower]
            a, b, c, d = load_block(values, lower)
            for upper in range(upper_start[k], upper_start[k + 1]):
                target = slot_of_column[column[upper]]
                e, f, g, h = load_block(values, upper)
                w, x, y, z = load_block(values, target)
                w, x, y, z = w - a * e - b * g, x - a * f - b * h, y - c * e - d * g, z - c * f - d * h
                store_block(values, target, w, x, y, z)

        # Invert the pivot, and multiply the rest of the row by the inverse to get row i of U.
        a, b, c, d = load_block(values, diagonal[i])
        scale = 1.0 / (a * d - b * c)
        store_block(values, diagonal[i], d * scale, 0.0 - b * scale, 0.0 - c * scale, a * scale)
        a, b, c, d = load_block(values, diagonal[i])
        for upper in range(upper_start[i], upper_start[i + 1]):
            e, f, g, h = load_block(values, upper)
            store_block(values, upper, a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h)


@subroutine
def substitute(factors: LaneMatrix, x: Array) -> None:
    """Replace x by the solution of L U y = x, by forward and back substitution."""
    lower_start, upper_start, column, diagonal, values, _ = factors
    for i in range(len(x)):
        first, second = load(x, (i, 0)), load(x, (i, 1))
        for slot in range(lower_start[i], diagonal[i]):
            a, b, c, d = load_block(values, slot)
            u, v = load(x, (column[slot], 0)), load(x, (column[slot], 1))
            first, second = first - a * u - b * v, second - c * u - d * v
        a, b, c, d = load_block(values, diagonal[i])
        store(x, (i, 0), a * first + b * second)
        store(x, (i, 1), c * first + d * second)
    for i in range(len(x) - 1, -1, -1):
        first, second = load(x, (i, 0)), load(x, (i, 1))
        for slot in range(upper_start[i + 1] - 1, upper_start[i] - 1, -1):
            a, b, c, d = load_block(values, slot)
            u, v = load(x, (column[slot], 0)), load(x, (column[slot], 1))
            first, second = first - a * u - b * v, second - c * u - d * v
        store(x, (i, 0), first)
        store(x, (i, 1), second)
