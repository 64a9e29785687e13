"""The DC power flow as a linear map from injections to branch flows, factorised once.

A branch has the susceptance b = 1 / (x ratio_from ratio_to), as in ``solve(method="dc")``. With A the
incidence matrix of branches and nodes, a change p of the injections changes the flows by

    f = diag(b) A inv(B) p,    B = A' diag(b) A

where the reference nodes keep their angles and so take up the balance. A phase shift adds a constant to the
flows, so it is in no factor. The ends of a tie are one node. Its flow follows in a second step, from the
balance at each point, and ties in a loop share by their reactances.

Let H[:, k] be the flows when 1 pu goes from the from end of branch k to its to end. Opening the branches K
has the same effect as the transfers t across them that they would carry in full (Wood and Wollenberg):

    t = inv(I - H[K, K]) f[K],    f after = f + H[:, K] t

For one branch that gives the line outage distribution factors, LODF[:, k] = H[:, k] / (1 - H[k, k]).

Branches are numbered as in ``Topology.branches``. Injections are by point, and point k is bus row k. Flows
count from the from end, in the unit of the injections.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, mask_of
from pfkit.core.diagnostics import BAD_VALUE, fail
from pfkit.core.jit import kernel
from pfkit.network.graph import components
from pfkit.solver.flows import tie_weights
from pfkit.solver.grid import Grid
from pfkit.solver.methods import dc_susceptances

BLOCK = 32  # The columns that are solved together. More would not fit in the processor's cache.
# Where less than this part of a transfer across a branch takes other paths, 1 - H[k, k] has lost too many
# digits. The network is then factorised without the branch.
_LEAST_DETOUR = 1e-6


class AfterOutage(NamedTuple):
    """The flows after an outage, and which points still have a path to a reference."""

    flows: Floats
    live: Bools


class DcModel:
    """The factorised DC model of a grid. It gives shift factors on demand, and threads may share it.

    ``references`` are the points that take up the balance. By default they are all the swing buses.
    """

    def __init__(self, grid: Grid, references: Ints | None = None) -> None:
        self.topology, self.branches = grid.topology, grid.topology.branches
        self.references = grid.topology.swing_points if references is None else references
        self._susceptance = dc_susceptances(grid.parameters)
        self._tie_weight = tie_weights(grid.parameters.impedance)
        self._factorise(self.branches.closed)

    def _factorise(self, closed: Bools) -> None:
        """Set ``live`` by point, and ``closed`` by branch. A branch in a dead island counts as open."""
        first, second, size = self.branches.from_point, self.branches.to_point, len(self.topology.points)
        self.island = components(size, first[closed], second[closed])
        self.live: Bools = mask_of(self.island[self.references], size)[self.island]
        self.closed: Bools = closed & self.live[first]
        tie = self.closed & self.branches.tie
        node = components(size, first[tie], second[tie])
        grounded = mask_of(node[self.references], size)[node]
        self._mesh = _Circuit(
            first, second, self._susceptance * (self.closed & ~tie), node, self.live & ~grounded
        )
        self._ties: _Circuit | None = None
        if tie.any():
            # One point of each node takes what is left over there. That is zero, unless it is a reference.
            outlet = np.zeros(size, np.int64)
            outlet[node] = np.arange(size)
            outlet[node[self.references]] = self.references
            free = outlet[node] != np.arange(size)
            self._ties = _Circuit(first, second, self._tie_weight * tie, np.arange(size), free)
        self.incidence = _incidence(first, second, size)

    def without(self, opened: Ints) -> DcModel:
        """The model with these branches open, factorised afresh."""
        model = copy.copy(self)
        model._factorise(self.closed & ~mask_of(opened, len(self.closed)))
        return model

    def flows(self, injections: Any) -> Floats:
        """The flows, by branch and column, of injections by point and column. Those may be sparse."""
        flows = self._mesh.flows(injections)
        if self._ties:
            flows += self._ties.flows(injections - self.incidence.T @ flows)
        return flows

    def ptdf_columns(self, points: Ints) -> Floats:
        """By branch and point, the flow when 1 is injected at the point and taken out at the reference."""
        return self.flows(_unit_columns(points, len(self.live)))

    def ptdf_rows(self, branches: Ints) -> Floats:
        """The same factors for some branches and all points. It takes one solution for each branch."""
        chosen = _unit_columns(branches, len(self.closed))
        if not self._ties:
            return self._mesh.shift_factors(chosen).T
        by_ties = self._ties.shift_factors(chosen)
        return np.asarray(by_ties + self._mesh.shift_factors(chosen - self.incidence @ by_ties)).T

    def lodf_columns(self, outages: Ints) -> Floats:
        """By branch and outage, the part of the opened branch's flow that moves to the branch.

        It is -1 for the branch itself. The column is NaN where the outage splits an island.
        """
        factors, own = self.flows(self.incidence[outages].T), (outages, np.arange(len(outages)))
        detour = 1 - factors[own]
        doubtful = np.abs(detour) < _LEAST_DETOUR
        factors /= np.where(doubtful, 1, detour)
        factors[:, ~self.closed[outages]] = 0
        factors[own] = -1
        # Between two references, a transfer has a way round even where the network has none.
        shared = np.bincount(self.island[self.references], minlength=len(self.live)) > 1
        suspect = doubtful | shared[self.island[self.branches.from_point[outages]]]
        for column in np.flatnonzero(suspect & self.closed[outages]):
            opened = outages[column : column + 1]
            if self._splits(opened):
                factors[:, column] = np.nan
            elif doubtful[column]:
                factors[:, [column]] = self.without(opened).flows(self.incidence[opened].T)
                factors[opened, column] = -1
        return factors

    def after_outage(self, flows: Floats, opened: Ints) -> AfterOutage:
        """What flows, by branch and column, become when some branches open together.

        The injections of a part that is cut off are lost, and the reference makes up for them.
        """
        opened = opened[self.closed[opened]]
        live, in_loops = self._what_remains(opened)
        # The branches' flows are left at their ends, and must find other ways.
        stranded = (self.incidence[opened].T @ flows[opened]) * live[:, None]
        change, across = np.hsplit(
            self.flows(np.hstack([stranded, self.incidence[in_loops].T.toarray()])), [flows.shape[1]]
        )
        detours = np.eye(len(in_loops)) - across[in_loops]
        if np.linalg.svd(detours, compute_uv=False).min(initial=1) < _LEAST_DETOUR:
            change = self.without(opened).flows(stranded)
        else:
            change += across @ np.linalg.solve(detours, change[in_loops])
        change += flows
        change[opened] = change[~live[self.branches.from_point]] = 0
        return AfterOutage(change, live)

    def branches_of(self, elements: Iterable[tuple[str, int]]) -> Ints:
        """The branches of some rows of the network's tables. A three-winding transformer has three."""
        span, three_winding = self.branches.span, self.branches.three_winding
        found = []
        for table, row in (element for element in elements if element[0] in span):
            found.append(span[table].start + row)
            if table == "transformers":
                found += [
                    span[w].start + k for k in np.flatnonzero(three_winding == row) for w in ("w2", "w3")
                ]
        return np.array(found, np.int64)

    def live_without(self, opened: Ints) -> Bools:
        """Which points still have a path to a reference once these branches are open."""
        part = self.parts_without(opened)
        return np.asarray(mask_of(part[self.references], len(part))[part])

    def parts_without(self, opened: Ints) -> Ints:
        """The connected part that each point is in, once these branches are open."""
        closed = self.closed.copy()
        closed[opened] = False
        return components(len(self.live), self.branches.from_point[closed], self.branches.to_point[closed])

    def _splits(self, opened: Ints) -> bool:
        part = self.parts_without(opened)
        return bool((part[self.branches.from_point[opened]] != part[self.branches.to_point[opened]]).any())

    def _what_remains(self, opened: Ints) -> tuple[Bools, Ints]:
        """The points that stay live, and as many of the branches as can open without cutting any point off.

        The others lead only to dead parts. They carry nothing, so the equations may keep them closed.
        """
        part = self.parts_without(opened)
        live = mask_of(part[self.references], len(part))[part]
        part[live] = -1
        ends, in_loops = part[[self.branches.from_point[opened], self.branches.to_point[opened]]], []
        for k, branch in enumerate(opened):
            if ends[0, k] == ends[1, k]:
                in_loops.append(branch)
            ends[ends == ends[0, k]] = ends[1, k]
        return live, np.array(in_loops, np.int64)


def blocks(count: int) -> Iterator[slice]:
    """Divide some columns into blocks, so that the work space stays small."""
    return (slice(first, first + BLOCK) for first in range(0, count, BLOCK))


class _Circuit:
    """Weighted branches between nodes, with the LU factors of their matrix B.

    ``node`` gives each point's node. The nodes of the points that are not ``free`` have the angle 0.
    """

    def __init__(self, first: Ints, second: Ints, weight: Floats, node: Ints, free: Bools) -> None:
        points = np.flatnonzero(free)
        nodes, column = sorting.unique(node[points], return_inverse=True)
        of_points = sparse.csr_array((np.ones(len(points)), (points, column)), (len(node), len(nodes)))
        incidence = _incidence(first, second, len(node)) @ of_points
        weighted = sparse.diags_array(weight) @ incidence
        try:
            factors = splu(
                (incidence.T @ weighted).tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.01,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            fail(BAD_VALUE, "the DC equations are singular: look for reactances that cancel round a loop")
        lower, upper = sparse.tril(factors.L, -1, "csr"), sparse.triu(factors.U, 1, "csr")
        self._factors = (*_rows_of(lower), *_rows_of(upper), factors.U.diagonal())
        # The permutations of the factors are built into the matrices on either side of them.
        rows, columns = sorting.argsort(factors.perm_r), sorting.argsort(factors.perm_c)
        self._from_points, self._to_points = of_points.T.tocsr()[rows], of_points[:, columns]
        self._from_branches, self._to_branches = weighted.T.tocsr()[rows], weighted.tocsr()[:, columns]

    def flows(self, injections: Any) -> Floats:
        return np.asarray(self._to_branches @ self._solve(self._from_points @ injections))

    def shift_factors(self, combinations: Any) -> Floats:
        """By point, the factors of each column's combination of flows. B is symmetric, so it serves again."""
        return np.asarray(self._to_points @ self._solve(self._from_branches @ combinations))

    def _solve(self, right: Any) -> Floats:
        values = np.ascontiguousarray(right.toarray(order="C") if sparse.issparse(right) else right, float)
        _substitute(*self._factors, values)
        return values


def _incidence(first: Ints, second: Ints, size: int) -> Any:
    """By branch and point, 1 at the from end and -1 at the to end."""
    return (_unit_columns(first, size) - _unit_columns(second, size)).T.tocsr()


def _unit_columns(rows: Ints, size: int) -> Any:
    return sparse.csc_array((np.ones(len(rows)), rows, np.arange(len(rows) + 1)), (size, len(rows)))


def _rows_of(matrix: Any) -> tuple[Ints, Ints, Floats]:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


@kernel
def _substitute(
    lower_start: Array,
    lower_column: Array,
    lower: Array,
    upper_start: Array,
    upper_column: Array,
    upper: Array,
    diagonal: Array,
    values: Array,
) -> None:
    """Solve L U x = values in place, for all columns at once. SuperLU's own solution takes them in turn."""
    for row in range(len(diagonal)):
        own = values[row]
        for entry in range(lower_start[row], lower_start[row + 1]):
            factor, other = lower[entry], values[lower_column[entry]]
            for k in range(len(own)):
                own[k] -= factor * other[k]
    for row in range(len(diagonal) - 1, -1, -1):
        own = values[row]
        for entry in range(upper_start[row], upper_start[row + 1]):
            factor, other = upper[entry], values[upper_column[entry]]
            for k in range(len(own)):
                own[k] -= factor * other[k]
        pivot = diagonal[row]
        for k in range(len(own)):
            own[k] /= pivot
