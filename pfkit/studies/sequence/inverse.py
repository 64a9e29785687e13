"""The diagonal of a sparse complex matrix's inverse, by the method of Takahashi, Fagan and Chen.

With Y = L D U, where L and U have unit diagonals, the inverse Z satisfies

    Z = D^-1 L^-1 + (I - U) Z        Z = U^-1 D^-1 + Z (I - L)

Taken from the last row upwards, these need only the entries of Z that lie on the pattern of the factors.
The work is that of about two factorisations.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Complexes, Floats
from pfkit.core.jit import kernel
from pfkit.network.graph import INDEX, Pattern
from pfkit.solver.linear.block_lu import empty_blocks, factorise
from pfkit.solver.linear.ordering import Elimination, fill_of

# Entries of the factors this large would leave the diagonal with fewer than about six digits.
_LARGEST_ENTRY = 1e5


def inverse_diagonal(pattern: Pattern, elimination: Elimination, values: Complexes) -> Complexes | None:
    """The diagonal of the inverse, or None if it cannot be found accurately without pivoting."""
    fill, size = fill_of(elimination), pattern.size
    count = len(fill.upper_column)
    factors, row = (empty_blocks(count), empty_blocks(count), empty_blocks(size)), empty_blocks(size)
    row.fill(0)
    nothing_added = np.zeros(size + 1, INDEX), np.empty(0, INDEX), np.empty((0, 4))
    if not factorise(pattern.start, pattern.column, as_blocks(values), *nothing_added, *fill, *factors, row):
        return None
    lower, upper, inverse_pivot = (blocks[:, 0] + 1j * blocks[:, 2] for blocks in factors)
    if np.abs(upper).max(initial=0) > _LARGEST_ENTRY:
        return None
    # The columns of L, entry for entry with the rows of U.
    lower = (lower * inverse_pivot[fill.lower_column])[sorting.argsort(fill.lower_column, kind="stable")]
    above, below = np.zeros((2, count), complex)
    _takahashi(fill.upper_start, fill.upper_column, lower, upper, inverse_pivot, above, below)
    diagonal: Complexes = inverse_pivot[fill.position]
    return diagonal


def as_blocks(values: Complexes) -> Floats:
    """Complex numbers as the real 2x2 blocks that multiply like them."""
    return np.stack([values.real, -values.imag, values.imag, values.real], axis=1)


@kernel
def _takahashi(
    start: Array,
    column: Array,
    lower: Complexes,
    upper: Complexes,
    diagonal: Complexes,
    above: Complexes,
    below: Complexes,
) -> None:
    """Apply the recurrences, replacing 1 / D in ``diagonal`` by the diagonal of Z.

    Entry p of the factors, in row i and column j, gets Z[i, j] in ``above[p]`` and Z[j, i] in ``below[p]``.
    """
    for i in range(len(diagonal) - 1, -1, -1):
        stop = np.int64(start[i + 1])
        for p in range(np.int64(start[i]), stop):
            j = column[p]
            above[p] -= upper[p] * diagonal[j]
            below[p] -= diagonal[j] * lower[p]
            # Elimination has joined j to each later neighbour k of i, and both rows are sorted.
            jk = np.int64(start[j])
            for q in range(p + 1, stop):
                while column[jk] != column[q]:
                    jk += 1
                above[p] -= upper[q] * below[jk]
                above[q] -= upper[p] * above[jk]
                below[p] -= above[jk] * lower[q]
                below[q] -= below[jk] * lower[p]
            diagonal[i] -= upper[p] * below[p]
