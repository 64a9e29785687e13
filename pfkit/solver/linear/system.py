"""A sparse linear system of 2x2 blocks, which is factorised many times on one pattern.

A *vertex* is one block row and column: two equations and two unknowns. Vertex v has the scalar rows and
columns 2 v and 2 v + 1. The first vertices are the nodes of the network, whose equations are the P and Q
mismatches and whose unknowns are the voltage's angle and magnitude.

The *border* is the set of further vertices that follow the nodes. They hold the unknowns and equations of
controls and devices, such as the output of a plant that regulates a remote bus:

    | A  B |    A: nodes by nodes, on the pattern of the admittance matrix
    | C  D |    B, C, D: the border

The caller gives A as an array of blocks on the fixed pattern. Everything else is given as ``Entries``, which
may also add to A. The matrix is factorised by ``block_lu``, without pivoting. If a pivot is too small,
SciPy's SuperLU factorises it instead.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Complexes, Floats, Ints
from pfkit.network.graph import INDEX, Pattern, components, pattern_of
from pfkit.solver.linear.block_lu import LuFactors, empty_blocks, factorise, substitute
from pfkit.solver.linear.ordering import Elimination, eliminate, fill_of, minimum_degree

# The two halves of a vertex. For a node they are P with the angle, and Q with the magnitude.
ACTIVE, REACTIVE = 0, 1


class SingularError(ArithmeticError):
    """The matrix has no inverse, even with pivoting."""


def active(vertices: Ints) -> Ints:
    """The scalar row and column of each vertex's first half: for a node, P and the angle."""
    return 2 * vertices + ACTIVE


def reactive(vertices: Ints) -> Ints:
    """The scalar row and column of each vertex's second half: for a node, Q and the magnitude."""
    return 2 * vertices + REACTIVE


class Entries(NamedTuple):
    """Scalar entries of a matrix, as rows, columns and values. Entries at the same place add up."""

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
    """Factorises and solves matrices that share one pattern of blocks.

    The elimination order is found once. The pattern of the factors is kept until the added entries change
    their places.
    """

    def __init__(self, pattern: Pattern, elimination: Elimination | None = None) -> None:
        self.pattern = pattern
        self.elimination = elimination or minimum_degree(pattern)
        self.layout: _Layout | None = None
        self.pivoted: Any = None  # SuperLU's factors, if the latest factorisation needed them.
        # A caller may label the factors, to recognise them later. Each factorisation clears the label.
        self.label: bytes | None = None

    @cached_property
    def spare(self) -> "BlockSystem":
        """A second system on the same pattern, for solving another matrix without losing these factors."""
        return self.twin()

    def twin(self) -> "BlockSystem":
        """A system with the same ordering and factors of its own, for another matrix or another thread."""
        return BlockSystem(self.pattern, self.elimination)

    def factorise(self, blocks: Floats, added: Entries = NO_ENTRIES, border: int = 0) -> None:
        """Factorise the matrix of ``blocks``, which lie entry for entry with the pattern, plus ``added``.

        ``border`` is the number of border vertices. A singular matrix raises ``SingularError``.
        """
        layout, self.label = self.layout, None
        if layout is None or not layout.fits(added, border):
            layout = self.layout = _Layout(self.pattern, self.elimination, added, border)
        extra = np.zeros((len(layout.extra.column), 4))
        if len(extra):
            np.add.at(extra.reshape(-1), layout.slots, added.value)
        matrices = (*self.pattern[:2], blocks, *layout.extra[:2], extra)
        stable = factorise(*matrices, *layout.fill, *layout.factors, layout.row)
        self.pivoted = None if stable else _pivoting_factors(self.pattern, blocks, added, border)

    def solve(self, right: Floats) -> Floats:
        """Solve with the latest factors. ``right`` and the result have two numbers for each vertex."""
        if self.pivoted is not None:
            return np.asarray(self.pivoted.solve(right.ravel())).reshape(-1, 2)
        layout = self.layout
        assert layout is not None and right.shape == (len(layout.work), 2)
        pairs, solution = np.ascontiguousarray(right, float).view(complex).ravel(), np.empty_like(layout.work)
        substitute(layout.fill.order, *layout.fill[2:], *layout.factors, pairs, layout.work, solution)
        return solution.view(float).reshape(-1, 2)

    def determinant_sign(self) -> int:
        """1 or -1, for the matrix that was last factorised."""
        if self.pivoted is None:
            assert self.layout is not None
            a, b, c, d = self.layout.factors.inverse_pivot.T
            changes = np.count_nonzero(a * d < b * c)
        else:
            changes = np.count_nonzero(self.pivoted.U.diagonal() < 0)
            # A permutation of n items in k cycles takes n - k exchanges.
            for order in (self.pivoted.perm_r, self.pivoted.perm_c):
                changes += len(order) - 1 - int(components(len(order), np.arange(len(order)), order).max())
        return -1 if changes % 2 else 1

    def solve_complex(self, values: Complexes, right: Complexes, known: Array) -> Complexes:
        """Factorise and solve a complex matrix on the pattern.

        The entry a + jb becomes the block [[a, -b], [b, a]].

        At the vertices marked ``known``, the equation is replaced by x = right.
        """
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
        self.fill = fill_of(elimination)
        count = len(self.fill.upper_column)
        self.factors = LuFactors(empty_blocks(count), empty_blocks(count), empty_blocks(size))
        self.row, self.work = empty_blocks(size), np.empty(size, complex)
        self.row.fill(0)

    def fits(self, added: Entries, border: int) -> bool:
        same = added is self._added or all(map(np.array_equal, added[:2], self._added[:2]))
        return same and border == self._border


def _bordered_order(elimination: Elimination, first: Ints, second: Ints, border: int) -> Ints:
    """Insert the border vertices into the elimination order of the nodes.

    A border vertex often has a singular diagonal block. For example, the equation of a plant that regulates
    a remote bus does not contain the plant's own output. Fill makes the block regular once a path of
    eliminated vertices joins the vertex's neighbours. So each border vertex is placed right after the lowest
    common ancestor of its neighbours in the elimination tree.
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
    """Factorise the same matrix with SuperLU, which pivots."""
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
