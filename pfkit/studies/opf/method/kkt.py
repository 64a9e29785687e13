"""The linear system of an interior-point step (the Karush-Kuhn-Tucker system), laid out in 4x4 blocks.

With H the Hessian of the Lagrangian, J the Jacobian, and S the diagonal curvature of the barrier, the changes
of the variables x, the rows' slacks s and the rows' multipliers y satisfy

    (H + Sx) dx + J' dy = bx        Ss ds - dy = bs        J dx - ds = -r

An equality has no slack, so its ds is 0. A narrow inequality is *folded* into the Hessian: its ds and dy are
eliminated, which adds J' Ss J. Folding a wide one would join all its variables to one another, so it is
*kept* like an equality, with -1 / Ss on the diagonal. Fixed variables are left out.

The blocks are eliminated in three stages: the leaves, then the others by minimum degree, and last the border.
The *border* holds the kept rows that have no block, and any leaf that is joined to many other blocks.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints
from pfkit.core.jit import kernel
from pfkit.network.graph import INDEX, Pattern, pattern_of
from pfkit.network.identity import occurrences
from pfkit.solver.linear.ordering import minimum_degree
from pfkit.studies.opf.method.ldl import WIDTH, BlockLdl
from pfkit.studies.opf.method.program import NO_BLOCK, Evaluation, Functions, Program, SparsePlaces, add_at

# A row or a leaf is wide if it touches more blocks than this.
_MOST_NARROW_BLOCKS = 6
# These keep a pivot from being exactly 0. They change the step a little, but not the point it converges to.
_VARIABLE_REGULARISATION, _ROW_REGULARISATION = 1e-10, 1e-12
# The weight Ss of a binding row grows without limit, and folding it would wipe out the digits of H. So a
# folded row may give way by this much for each unit of dy, which keeps its weight below the inverse of this.
_FOLDED_COMPLIANCE = 1e-8
_DATUM_STIFFNESS = 1e3
_LEFT_OUT = -1


class Changes(NamedTuple):
    """A solution of the system."""

    primal: Floats  # dx, and then ds.
    multipliers: Floats


class KktSystem:
    """The system of one program. Vectors called *primal* have the variables first, and then the slacks."""

    def __init__(self, program: Program, functions: Functions) -> None:
        self._functions, self._datums = functions, program.datums
        jacobian, hessian = functions.jacobian, functions.hessian
        self._equality = program.row_lower == program.row_upper
        kept = self._equality | _wide_rows(program, jacobian, ~self._equality)
        self._folded, self._kept = ~kept, np.flatnonzero(kept)
        self._free = np.flatnonzero(program.lower < program.upper)

        self._first, self._second = _pairs_in_rows(jacobian.row, self._folded)
        folded = SparsePlaces(jacobian.column[self._first], jacobian.column[self._second])
        blocks = _Blocks(program, self._free, self._kept)
        self._ldl = ldl = blocks.factors(jacobian, hessian, folded)

        variable, row = blocks.unknowns(ldl.position)
        self._variable_unknowns, self._row_unknowns = variable[self._free], row[self._kept]
        every = np.arange(WIDTH * ldl.size, dtype=np.int32)
        self._diagonal_places = ldl.places(every, every)
        self._hessian_places = ldl.places(variable[hessian.row], variable[hessian.column])
        ends = row[jacobian.row], variable[jacobian.column]
        self._jacobian_places = ldl.places(np.minimum(*ends), np.maximum(*ends))
        places = ldl.places(variable[folded.row], variable[folded.column])
        wanted = places != ldl.unwanted
        self._first, self._second, self._pair_places = (
            self._first[wanted],
            self._second[wanted],
            places[wanted],
        )

    def factorise(self, at: Evaluation, hessian: Floats, curvature: Floats) -> bool:
        """Factorise with this primal diagonal S, and tell whether the step will lead towards a minimum.

        It will if the matrix has one negative eigenvalue for each kept row, and no more.
        """
        functions, values = self._functions, self._ldl.values
        of_variables, of_slacks = np.split(curvature, [functions.variable_count])
        self._at, self._damping = at, self._folded / (1 + _FOLDED_COMPLIANCE * of_slacks)
        self._weight = self._damping * of_slacks
        self._compliance = np.where(self._equality[self._kept], 0.0, 1 / of_slacks[self._kept])
        of_variables = of_variables + _VARIABLE_REGULARISATION
        of_variables[self._datums] += _DATUM_STIFFNESS
        diagonal = np.ones(len(self._diagonal_places))  # The 1 stays where a block has room to spare.
        diagonal[self._variable_unknowns] = of_variables[self._free]
        diagonal[self._row_unknowns] = -self._compliance - _ROW_REGULARISATION
        values[:] = 0
        add_at(self._diagonal_places, diagonal, values)
        add_at(self._hessian_places, hessian, values)
        add_at(self._jacobian_places, at.jacobian, values)
        pairs = self._first, self._second, self._pair_places
        _fold(*pairs, functions.jacobian.row, at.jacobian, self._weight, values)
        return self._ldl.factorise() == len(self._kept)

    def solve(self, primal_right: Floats, residual: Floats) -> Changes:
        """Solve for the right-hand sides (bx, bs) and r."""
        functions, kept = self._functions, self._kept
        of_variables, of_slacks = np.split(primal_right, [functions.variable_count])
        folded_right = self._damping * of_slacks - self._weight * residual
        of_variables = of_variables + functions.gradient(self._at, folded_right, 0.0)
        unknowns = np.zeros(len(self._diagonal_places))
        unknowns[self._variable_unknowns] = of_variables[self._free]
        unknowns[self._row_unknowns] = self._compliance * of_slacks[kept] - residual[kept]
        self._ldl.solve(unknowns)

        dx = np.zeros(functions.variable_count)
        dx[self._free] = unknowns[self._variable_unknowns]
        row_changes = functions.row_changes(self._at, dx)
        dy = self._weight * row_changes - folded_right
        ds = row_changes + residual - _FOLDED_COMPLIANCE * dy
        dy[kept] = unknowns[self._row_unknowns]
        ds[kept] = self._compliance * (of_slacks[kept] + dy[kept])
        return Changes(np.concatenate([dx, ds]), dy)


class _Blocks:
    """The block of each free variable and each kept row. The others, and the objective, have _LEFT_OUT."""

    def __init__(self, program: Program, free: Ints, kept: Ints) -> None:
        self._of_variable = np.full(len(program.lower), _LEFT_OUT, np.int32)
        self._of_row = np.full(len(program.row_lower) + 1, _LEFT_OUT, np.int32)
        self._of_variable[free], self._of_row[kept] = program.block[free], program.row_block[kept]
        loose = kept[program.row_block[kept] == NO_BLOCK]
        self._of_row[loose] = len(program.is_leaf) + np.arange(len(loose)) // WIDTH
        added = -(-len(loose) // WIDTH)
        self._leaf = np.append(program.is_leaf, np.zeros(added, bool))
        self._border = np.arange(len(self._leaf)) >= len(program.is_leaf)

    def factors(self, jacobian: SparsePlaces, *symmetric: SparsePlaces) -> BlockLdl:
        """Order the blocks for a matrix that has the kept rows of the Jacobian and these other entries."""
        ends = self._of_row[jacobian.row], self._of_variable[jacobian.column]
        edges = [_edges(np.minimum(*ends), np.maximum(*ends))]
        edges += [_edges(self._of_variable[each.row], self._of_variable[each.column]) for each in symmetric]
        pattern = pattern_of(len(self._leaf), *np.hstack(edges))
        return BlockLdl(pattern, self._order(pattern))

    def unknowns(self, position: Array) -> tuple[Array, Array]:
        """The number of each variable and of each row among the unknowns of the factors."""
        block = np.concatenate([self._of_variable, self._of_row])
        used = np.flatnonzero(block != _LEFT_OUT)
        within = occurrences(block[used])
        assert within.max(initial=0) < WIDTH, "a block has been given more than four unknowns"
        block[used] = WIDTH * position[block[used]] + within
        return block[: len(self._of_variable)], block[len(self._of_variable) :]

    def _order(self, pattern: Pattern) -> Ints:
        rows, columns = pattern.rows(), pattern.column
        inner_neighbours = np.bincount(rows, ~(self._leaf | self._border)[columns])
        border = self._border | (self._leaf & (inner_neighbours > _MOST_NARROW_BLOCKS))
        if border.any():
            inside = (rows < columns) & ~border[rows] & ~border[columns]
            pattern = pattern_of(pattern.size, rows[inside], columns[inside])
        order = minimum_degree(pattern).order
        # In the border, the variables go before the rows, whose own diagonal may be 0.
        stage = np.select([self._border, border, self._leaf], [3, 2, 0], 1).astype(np.int8)
        return np.asarray(order[sorting.argsort(stage[order], kind="stable")])


def _edges(first: Array, second: Array) -> Array:
    """The pairs of blocks above the diagonal, as two rows. Most repetitions are dropped, to save time."""
    above = np.flatnonzero((first != _LEFT_OUT) & (first < second))
    first, second = first[above], second[above]
    new = np.ones(len(above), bool)
    new[1:] = (first[1:] != first[:-1]) | (second[1:] != second[:-1])
    return np.array([first[new], second[new]])


def _wide_rows(program: Program, jacobian: SparsePlaces, candidates: Bools) -> Bools:
    """Which of the candidates touch too many blocks to be folded. A row without bounds adds nothing."""
    count = len(candidates)
    long = candidates & (np.bincount(jacobian.row, minlength=count + 1)[:count] > _MOST_NARROW_BLOCKS)
    entries = np.flatnonzero(np.append(long, False)[jacobian.row])
    touched = sorting.unique(program.block[jacobian.column[entries]] * count + jacobian.row[entries])
    bounded = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
    return np.asarray(bounded & (np.bincount(touched % count, minlength=count) > _MOST_NARROW_BLOCKS))


def _pairs_in_rows(row: Array, chosen: Bools) -> tuple[Array, Array]:
    """Every ordered pair of Jacobian entries that lie in the same one of the chosen rows."""
    entries = np.flatnonzero(np.append(chosen, False)[row])
    entries = entries[sorting.argsort(row[entries], kind="stable")].astype(INDEX)
    lengths = np.bincount(row[entries])
    first, second = np.empty((2, lengths @ lengths), INDEX)
    _list_pairs(entries, lengths, first, second)
    return first, second


@kernel
def _list_pairs(entries: Array, lengths: Array, first: Array, second: Array) -> None:
    begin, pair = 0, 0
    for length in lengths:
        for i in range(begin, begin + length):
            for j in range(begin, begin + length):
                first[pair], second[pair] = entries[i], entries[j]
                pair += 1
        begin += length


@kernel
def _fold(
    first: Array, second: Array, places: Array, row: Array, jacobian: Floats, weight: Floats, values: Floats
) -> None:
    """Add J' diag(weight) J, one pair of entries at a time."""
    for pair in range(len(places)):
        values[places[pair]] += weight[row[first[pair]]] * jacobian[first[pair]] * jacobian[second[pair]]
