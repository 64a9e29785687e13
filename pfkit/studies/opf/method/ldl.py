"""Sparse LDL' factorisation of a symmetric indefinite matrix of 4x4 blocks, with its inertia.

The blocks are eliminated in a fixed order, so the pattern of the factors is found once. Pivoting happens
only inside a diagonal block, by the rule of Bunch and Parlett. It gives a permuted triangular T, and a D of
1x1 and 2x2 pivots, with T A[k,k] T' = D. Step k computes, for i >= k,

    A[k,i] -= sum over j < k of W[j,k]' inv(D[j]) W[j,i],        and then  W[k,i] = T[k] A[k,i]

The inverse of a whole diagonal block is never formed. Near the optimum of an interior-point method its
entries span twenty orders of magnitude, and the inverse would lose the small ones.

The matrix has as many negative eigenvalues as all the D together (Sylvester's law of inertia). A block is
stored as 16 numbers, row after row.
"""

from typing import TypeAlias

import numpy as np

from pfkit.core.arrays import Array, Floats, Ints
from pfkit.core.jit import kernel, subroutine
from pfkit.network.graph import INDEX, Pattern
from pfkit.solver.linear.ordering import eliminate, fill_of

WIDTH = 4
SINGULAR = -1

# A diagonal entry is the pivot if it is this large beside the others: (1 + sqrt(17)) / 8.
_PIVOT_RATIO = 0.6404

_Four: TypeAlias = tuple[float, float, float, float]


class BlockLdl:
    """The factors of a matrix with this pattern of blocks, which are eliminated in this order.

    Unknowns are numbered in that order, four to a block: those of block b start at ``4 * position[b]``. Put
    the upper triangle into ``values``, at ``places``, before each ``factorise``.
    """

    def __init__(self, pattern: Pattern, order: Ints) -> None:
        self._fill = fill = fill_of(eliminate(pattern, order))
        self.position, self.size = fill.position, pattern.size
        # The diagonal blocks, the blocks above them, and a spare one for the entries that are not wanted.
        self._blocks = np.zeros((self.size + len(fill.upper_column) + 1, WIDTH**2))
        self.values = self._blocks.reshape(-1)
        self.unwanted = len(self.values) - 1
        self._transforms = np.empty((self.size, WIDTH**2))

    def places(self, rows: Array, columns: Array) -> Array:
        """Where entries lie in ``values``. It is ``unwanted`` below the diagonal and for a row of -1."""
        places = np.full(len(rows), self.unwanted, INDEX)
        _find_places(rows, columns, self._fill.upper_start, self._fill.upper_column, places)
        return places

    def factorise(self) -> int:
        """Overwrite ``values`` with the factors. Return the number of negative eigenvalues, or SINGULAR."""
        fill = self._fill
        pattern = fill.lower_start, fill.lower_column, fill.upper_start, fill.upper_column
        work = fill.upper_start.copy(), np.empty(self.size, INDEX), np.empty(WIDTH**2)
        return _factorise(*pattern, self._blocks, self._transforms, *work)

    def solve(self, right: Floats) -> None:
        """Overwrite the right-hand side with the solution."""
        fill = self._fill
        _substitute(
            fill.upper_start, fill.upper_column, self._blocks, self._transforms, right.reshape(-1, WIDTH)
        )


@kernel
def _find_places(rows: Array, columns: Array, start: Array, column: Array, places: Array) -> None:
    size = len(start) - 1
    for entry in range(len(rows)):
        i, j = rows[entry], columns[entry]
        if 0 <= i <= j:
            block = i >> 2
            if j >> 2 != block:
                low, high = np.int64(start[block]), np.int64(start[block + 1]) - 1
                while low < high:
                    middle = (low + high) >> 1
                    if column[middle] < j >> 2:
                        low = middle + 1
                    else:
                        high = middle
                block = size + low
            places[entry] = 16 * block + 4 * (i & 3) + (j & 3)


@subroutine
def _row(block: Floats, i: int) -> _Four:
    return block[4 * i], block[4 * i + 1], block[4 * i + 2], block[4 * i + 3]


@subroutine
def _column(block: Floats, j: int) -> _Four:
    return block[j], block[4 + j], block[8 + j], block[12 + j]


@subroutine
def _dot(a: _Four, b: _Four) -> float:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


@subroutine
def _times(block: Floats, x: _Four) -> _Four:
    return _dot(_row(block, 0), x), _dot(_row(block, 1), x), _dot(_row(block, 2), x), _dot(_row(block, 3), x)


@subroutine
def _transpose_times(block: Floats, x: _Four) -> _Four:
    first, second, third, fourth = _column(block, 0), _column(block, 1), _column(block, 2), _column(block, 3)
    return _dot(first, x), _dot(second, x), _dot(third, x), _dot(fourth, x)


@subroutine
def _set_row(block: Floats, i: int, x: _Four) -> None:
    block[4 * i], block[4 * i + 1], block[4 * i + 2], block[4 * i + 3] = x


@subroutine
def _subtract_from_row(block: Floats, i: int, x: _Four) -> None:
    old = _row(block, i)
    _set_row(block, i, (old[0] - x[0], old[1] - x[1], old[2] - x[2], old[3] - x[3]))


@subroutine
def _choose_pivot(block: Floats, waiting: int) -> tuple[int, int]:
    """The two rows of the next pivot, among those whose bits are set. They are equal for a 1x1 pivot."""
    single, first, second, on_diagonal, off_diagonal = -1, -1, -1, 0.0, 0.0
    for i in range(4):
        if waiting >> i & 1:
            if abs(block[5 * i]) > on_diagonal:
                single, on_diagonal = i, abs(block[5 * i])
            for j in range(i + 1, 4):
                if waiting >> j & 1 and abs(block[4 * i + j]) > off_diagonal:
                    first, second, off_diagonal = i, j, abs(block[4 * i + j])
    if on_diagonal >= _PIVOT_RATIO * off_diagonal:
        return single, single
    return first, second


@subroutine
def _diagonalise(block: Floats, transform: Floats) -> int:
    """Find T, and replace the block by inv(D). Return its number of negative eigenvalues, or SINGULAR."""
    for i in range(4):
        for j in range(i + 1):
            block[4 * i + j] = block[4 * j + i]
            transform[4 * i + j] = transform[4 * j + i] = 1.0 if i == j else 0.0
    waiting, negative = 0b1111, 0
    while waiting:
        r, s = _choose_pivot(block, waiting)
        if r < 0:
            return SINGULAR
        waiting &= ~(1 << r | 1 << s)
        if r == s:
            inverse_rr, inverse_rs, inverse_ss = 1 / block[5 * r], 0.0, 0.0
            negative += inverse_rr < 0
        else:  # The rule picks a 2x2 pivot only if its determinant is negative.
            scale = 1 / (block[5 * r] * block[5 * s] - block[4 * r + s] ** 2)
            inverse_rr, inverse_ss = block[5 * s] * scale, block[5 * r] * scale
            inverse_rs = -block[4 * r + s] * scale
            negative += 1
        for i in range(4):
            if waiting >> i & 1:
                of_r = block[4 * i + r] * inverse_rr + block[4 * i + s] * inverse_rs
                of_s = block[4 * i + r] * inverse_rs + block[4 * i + s] * inverse_ss
                for j in range(4):
                    block[4 * i + j] -= of_r * block[4 * r + j] + of_s * block[4 * s + j]
                    transform[4 * i + j] -= of_r * transform[4 * r + j] + of_s * transform[4 * s + j]
        for j in range(4):
            block[4 * r + j] = block[4 * s + j] = 0.0
        block[5 * s] = inverse_ss
        block[4 * r + s] = block[4 * s + r] = inverse_rs
        block[5 * r] = inverse_rr
        for i in range(4):
            if waiting >> i & 1:
                block[4 * i + r] = block[4 * i + s] = 0.0
    return negative


@kernel
def _factorise(
    lower_start: Array,
    lower_column: Array,
    start: Array,
    column: Array,
    blocks: Floats,
    transforms: Floats,
    cursor: Array,
    target: Array,
    multiplier: Floats,
) -> int:
    """Compute the factors, a block row at a time.

    ``cursor[j]`` is the first entry of row j that later rows still need. ``target[i]`` is the block of the
    present row that lies in column i.
    """
    size, negative = len(transforms), 0
    upper = blocks[size:]
    for k in range(size):
        target[k] = k
        for p in range(start[k], start[k + 1]):
            target[column[p]] = size + p
        for entry in range(lower_start[k], lower_start[k + 1]):
            j = lower_column[entry]
            for i in range(4):  # W[j,k]' inv(D[j])
                _set_row(multiplier, i, _times(blocks[j], _column(upper[cursor[j]], i)))
            for p in range(cursor[j], start[j + 1]):
                source, updated = upper[p], blocks[target[column[p]]]
                for i in range(4):
                    _subtract_from_row(updated, i, _transpose_times(source, _row(multiplier, i)))
            cursor[j] += 1
        found = _diagonalise(blocks[k], transforms[k])
        if found == SINGULAR:
            return SINGULAR
        negative += found
        for p in range(start[k], start[k + 1]):
            block = upper[p]
            for i in range(4):
                block[i], block[4 + i], block[8 + i], block[12 + i] = _times(transforms[k], _column(block, i))
    return negative


@kernel
def _substitute(start: Array, column: Array, blocks: Floats, transforms: Floats, x: Floats) -> None:
    """Forward and back substitution, in place. ``x`` has a row for each block."""
    size = len(transforms)
    upper = blocks[size:]
    for k in range(size):
        transformed = _times(transforms[k], _row(x[k], 0))
        _set_row(x[k], 0, transformed)
        scaled = _times(blocks[k], transformed)
        for p in range(start[k], start[k + 1]):
            _subtract_from_row(x[column[p]], 0, _transpose_times(upper[p], scaled))
    for k in range(size - 1, -1, -1):
        for p in range(start[k], start[k + 1]):
            _subtract_from_row(x[k], 0, _times(upper[p], _row(x[column[p]], 0)))
        _set_row(x[k], 0, _transpose_times(transforms[k], _times(blocks[k], _row(x[k], 0))))
