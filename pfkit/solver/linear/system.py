"""A block system on a fixed pattern, to which a caller may add entries and a border of further unknowns."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Complexes, Floats, Ints
from pfkit.network.graph import INDEX, Pattern, pattern_of
from pfkit.solver.linear.block_lu import LuFactors, empty_blocks, factorise, substitute
from pfkit.solver.linear.ordering import Elimination, eliminate, fill_of, minimum_degree


class SingularError(ArithmeticError):
    """The matrix has no inverse, even with pivoting."""


# The two halves of a vertex. For a node they are P with the angle, and Q with the magnitude.
ACTIVE, REACTIVE = 0, 1


def active(vertices: Ints) -> Ints:
    """The row and column of each vertex's first half."""
    return 2 * vertices + ACTIVE


def reactive(vertices: Ints) -> Ints:
    return 2 * vertices + REACTIVE


class Entries(NamedTuple):
    """Single entries, which add up."""

    row: Ints
    column: Ints
    value: Floats

    @staticmethod
    def of(row: Any, column: Any, value: Any) -> "Entries":
        """Broadcast the three against one another."""
        return Entries(*(array.ravel() for array in np.broadcast_arrays(row, column, value)))

    @staticmethod
    def of_power(vertices: Ints, column: Any, slope: Complexes) -> list["Entries"]:
        """The derivatives of P and of Q at some vertices."""
        return [
            Entries.of(active(vertices), column, slope.real),
            Entries.of(reactive(vertices), column, slope.imag),
        ]

    @staticmethod
    def joined(parts: Sequence["Entries"]) -> "Entries":
        return Entries(*(np.concatenate(arrays) for arrays in zip(NO_ENTRIES, *parts, strict=True)))


NO_ENTRIES = Entries(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


class BlockSystem:
    """Keeps the ordering for good, and the factors' pattern for as long as the added entries keep theirs."""

    def __init__(self, pattern: Pattern, elimination: Elimination | None = None) -> None:
        self.pattern = pattern
        self.elimination = elimination or minimum_degree(pattern)
        self.layout: _Layout | None = None
        self.pivoted: Any = None
        self.label: bytes | None = None  # The caller's name for the factors, which each factorisation clears.

    @cached_property
    def spare(self) -> "BlockSystem":
        """A twin that is kept, so that a passing matrix does not displace these factors."""
        return self.twin()

    def twin(self) -> "BlockSystem":
        """A system with the same ordering and factors of its own, for another matrix or another thread."""
        return BlockSystem(self.pattern, self.elimination)

    def factorise(self, blocks: Floats, added: Entries = NO_ENTRIES, border: int = 0) -> None:
        """``blocks`` lie on the pattern. ``added`` may also reach ``border`` further vertices."""
        layout, self.label = self.layout, None
        if layout is None or not layout.fits(added, border):
            layout = self.layout = _Layout(self.pattern, self.elimination, added, border)
        extra = np.zeros((len(layout.extra.column), 4))
        np.add.at(extra.reshape(-1), layout.slots, added.value)
        matrices = (*self.pattern[:2], blocks, *layout.extra[:2], extra)
        sound = factorise(*matrices, *layout.fill, *layout.factors, layout.row)
        self.pivoted = None if sound else _pivoting_factors(self.pattern, blocks, added, border)

    def solve(self, right: Floats) -> Floats:
        """Both sides have a row of two numbers for each vertex."""
        if self.pivoted is not None:
            return np.asarray(self.pivoted.solve(right.ravel())).reshape(-1, 2)
        layout = self.layout
        assert layout is not None and right.shape == layout.work.shape
        solution = np.empty_like(layout.work)
        substitute(layout.fill.order, *layout.fill[2:], *layout.factors, right, layout.work, solution)
        return solution

    def solve_complex(self, values: Complexes, right: Complexes, known: Array) -> Complexes:
        """Solve a complex matrix on the pattern. Where ``known``, the solution is ``right`` itself."""
        values = np.where(known[self.pattern.rows()], 0, values)
        values[self.pattern.diagonal[known]] = 1
        self.factorise(np.stack([values.real, -values.imag, values.imag, values.real], axis=1))
        return self.solve(np.stack([right.real, right.imag], axis=1)).view(complex).ravel()


class _Layout:
    """The factors' pattern and storage for one pattern of added entries."""

    def __init__(self, pattern: Pattern, elimination: Elimination, added: Entries, border: int) -> None:
        self._added, self._border = added, border
        size, first, second = pattern.size + border, added.row // 2, added.column // 2
        self.extra = Pattern(np.zeros(size + 1, INDEX), np.empty(0, INDEX), first, second)
        if len(first):
            self.extra = pattern_of(size, first, second)
            order = _bordered_order(elimination, first, second, border)
            pattern = pattern_of(size, np.append(pattern.rows(), first), np.append(pattern.column, second))
            elimination = eliminate(pattern, order)
        self.slots = 4 * self.extra.forward + 2 * (added.row % 2) + added.column % 2
        self.fill = fill_of(pattern, elimination)
        count = len(self.fill.upper_column)
        self.factors = LuFactors(empty_blocks(count), empty_blocks(count), empty_blocks(size))
        self.row, self.work = empty_blocks(size), np.empty((size, 2))
        self.row.fill(0)

    def fits(self, added: Entries, border: int) -> bool:
        return border == self._border and all(map(np.array_equal, added[:2], self._added[:2]))


def _bordered_order(elimination: Elimination, first: Ints, second: Ints, border: int) -> Ints:
    """Put each border vertex right after the lowest common ancestor of the vertices that it touches.

    Such a vertex, like the output of a plant that holds a remote voltage, has no pivot of its own. It
    gets one once a path of eliminated vertices joins its neighbours, which is so at that ancestor.
    """
    size = len(elimination.order)
    outer, inner = np.maximum(first, second) - size, np.minimum(first, second)
    touches = (outer >= 0) & (inner < size)
    steps = elimination.position[inner[touches]].astype(np.int64)
    ancestor, last = np.full(border, size - 1), np.zeros(border, np.int64)
    np.minimum.at(ancestor, outer[touches], steps)
    np.maximum.at(last, outer[touches], steps)
    climbing = np.flatnonzero(ancestor < last)
    while len(climbing):
        parent = elimination.parent[ancestor[climbing]]
        ancestor[climbing] = np.where(parent < 0, size - 1, parent)
        climbing = climbing[ancestor[climbing] < last[climbing]]
    return sorting.argsort(np.append(elimination.position, ancestor), kind="stable")


def _pivoting_factors(pattern: Pattern, blocks: Floats, added: Entries, border: int) -> Any:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    rows, columns = pattern.rows()[:, None], pattern.column.astype(np.int64)[:, None]
    whole = Entries.joined([Entries.of(2 * rows + [0, 0, 1, 1], 2 * columns + [0, 1, 0, 1], blocks), added])
    if not np.isfinite(whole.value).all():
        raise SingularError
    matrix = sparse.coo_array((whole.value, whole[:2]), shape=(2 * (pattern.size + border),) * 2).tocsc()
    matrix.eliminate_zeros()
    try:
        return splu(matrix)
    except RuntimeError as error:
        raise SingularError from error
