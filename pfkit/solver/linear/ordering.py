"""Symbolic factorisation: a fill-reducing elimination order, and the pattern of L and U in that order.

The pattern of a matrix is a graph with a vertex for each block row. Eliminating a vertex joins all its
remaining neighbours to one another, and each new edge is *fill*: an entry of the factors where the matrix
has none. To keep the fill small, each *step* eliminates the vertex with about the fewest neighbours. This is
the approximate minimum degree method of Amestoy, Davis and Duff.

The *elimination tree* then gives the pattern of the factors. The parent of step k is the first later step i
that has an entry L[i,k]. Row i of L has an entry at every step on the paths that lead up the tree to i from
the entries of row i of the matrix. The pattern of U is the transpose of that of L.

``minimum_degree`` chooses the order, ``eliminate`` builds the tree for any order, and ``fill_of`` lists the
entries.
"""

import math
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Ints
from pfkit.core.jit import kernel
from pfkit.network.graph import INDEX, Pattern

# The role of a vertex in _order_by_degree: not yet eliminated, standing for a clique, or out of the graph.
_VARIABLE, _ELEMENT, _REMOVED = 0, 1, 2


class Elimination(NamedTuple):
    """An elimination order with its tree. The last three arrays are indexed by step, not by vertex."""

    order: Array  # The vertex that each step eliminates.
    position: Array  # The step that eliminates each vertex.
    parent: Array  # The elimination tree, with -1 at a root.
    lower_count: Array  # The number of entries in each row of L, without the diagonal.
    upper_count: Array  # The same for U.


class Fill(NamedTuple):
    """The patterns of L and U without the diagonal, in sorted compressed rows. Rows and columns are steps."""

    order: Array
    position: Array
    lower_start: Array
    lower_column: Array
    upper_start: Array
    upper_column: Array


def minimum_degree(pattern: Pattern) -> Elimination:
    """Choose an elimination order by approximate minimum degree.

    The result is rearranged into a postorder of its tree. That leaves the fill as it is, and puts rows that
    use one another close together in the processor's cache.
    """
    size, room = pattern.size, 4 * len(pattern.column)
    # A vertex with very many neighbours would be scanned once for each, so it is left out and ordered last.
    dense = np.diff(pattern.start) > 16 + 10 * np.sqrt(size)
    order = np.empty(size, INDEX)
    order[size - dense.sum() :] = np.flatnonzero(dense)
    while True:
        pool = np.empty(room, INDEX)
        pool[: len(pattern.column)] = pattern.column
        role = np.where(dense, _REMOVED, _VARIABLE).astype(np.uint8)
        first, stop = pattern.start[:-1] + INDEX(1), pattern.start[1:].copy()  # Without the diagonal.
        after, before, degree, stamp, outside = np.zeros((5, size), np.int32)
        head = np.full(size + 1, -1, np.int32)
        used, steps = len(pattern.column), order[: size - dense.sum()]
        if _order_by_degree(
            pool, used, first, stop, role, head, after, before, degree, stamp, outside, steps
        ):
            break
        room *= 3
    return _postordered(eliminate(pattern, order))


def eliminate(pattern: Pattern, order: Ints) -> Elimination:
    """The elimination tree and the row counts of the factors in a given order."""
    order = order.astype(INDEX)
    position = _inverse(order)
    parent, visited = np.full((2, len(order)), -1, np.int32)
    lower_count, upper_count = np.zeros((2, len(order)), INDEX)
    _walk_rows(
        pattern.start, pattern.column, order, position, parent, visited, lower_count, upper_count, order[:0]
    )
    return Elimination(order, position, parent, lower_count, upper_count)


def fill_of(pattern: Pattern, elimination: Elimination) -> Fill:
    """List the entries of L and U for an elimination order."""
    order, position, parent = elimination.order, elimination.position, elimination.parent
    lower_start, upper_start = np.zeros((2, len(order) + 1), INDEX)
    np.cumsum(elimination.lower_count, out=lower_start[1:])
    np.cumsum(elimination.upper_count, out=upper_start[1:])
    lower_column, upper_column = np.empty((2, upper_start[-1]), INDEX)
    visited, counts = np.full(len(order), -1, np.int32), np.zeros(len(order), INDEX)
    slots = upper_start[:-1].copy()
    _walk_rows(pattern.start, pattern.column, order, position, parent, visited, counts, slots, upper_column)
    _transpose(upper_start, upper_column, lower_start[:-1].copy(), lower_column)
    return Fill(order, position, lower_start, lower_column, upper_start, upper_column)


def _inverse(permutation: Array) -> Array:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation), dtype=INDEX)
    return inverse


def _postordered(elimination: Elimination) -> Elimination:
    """Renumber the steps so that those of each subtree are consecutive, with its root last."""
    size = len(elimination.order)
    renumbered = np.empty(size, INDEX)
    _number_subtrees(elimination.parent, np.ones(size, INDEX), renumbered)
    old = _inverse(renumbered)
    order, parent = elimination.order.take(old), elimination.parent.take(old)
    parent = np.where(parent < 0, parent, renumbered.take(parent)).astype(np.int32)
    counts = elimination.lower_count.take(old), elimination.upper_count.take(old)
    return Elimination(order, _inverse(order), parent, *counts)


@kernel
def _order_by_degree(  # noqa: C901  Passing a dozen arrays to subroutines doubles the time to compile.
    pool: Array,
    used: int,
    first: Array,
    stop: Array,
    role: Array,
    head: Array,
    after: Array,
    before: Array,
    degree: Array,
    stamp: Array,
    outside: Array,
    order: Array,
) -> bool:
    """Fill ``order`` by approximate minimum degree, without supervariables. False means ``pool`` is full.

    The method works on a quotient graph. A *variable* is a vertex that is not yet eliminated. An *element*
    is an eliminated one, and stands for the clique of its neighbours. ``pool[first[v]:stop[v]]`` lists the
    variables and elements next to a variable v, or the variables of an element v.

    Each step eliminates the variable with the lowest score, sqrt(d^2 - c^2), which is kept in ``degree``.
    Here d is an upper bound on its degree, and c counts its neighbours in the newest clique. Those are
    already joined to one another, and so cause no fill (Rothberg and Eisenstat).

    The variables of equal score form a doubly linked list, with ``head``, ``after`` and ``before``.
    ``stamp`` marks the vertices that the present step has visited.
    """
    size = len(role)
    for v in range(size):
        if role[v] == _VARIABLE:
            degree[v] = stop[v] - first[v]
            after[v], before[v] = head[degree[v]], -1
            if after[v] >= 0:
                before[after[v]] = v
            head[degree[v]] = v
    least = 0
    for step in range(len(order)):
        if used + size > len(pool):
            return False
        while head[least] < 0:
            least += 1
        pivot = head[least]
        head[least] = after[pivot]
        if after[pivot] >= 0:
            before[after[pivot]] = -1
        order[step] = pivot
        now = step + 1

        # Make the pivot an element. It takes its neighbouring variables, and absorbs neighbouring elements.
        role[pivot] = _REMOVED
        begin = used
        for p in range(first[pivot], stop[pivot]):
            neighbour = pool[p]
            low, high = np.uint32(p), np.uint32(p + 1)
            if role[neighbour] == _ELEMENT:
                low, high = first[neighbour], stop[neighbour]
                role[neighbour] = _REMOVED
            for q in range(low, high):
                member = pool[q]
                if role[member] == _VARIABLE and stamp[member] != now:
                    stamp[member] = now
                    pool[used] = member
                    used += 1
        first[pivot], stop[pivot] = begin, used

        # Count how many variables of each neighbouring element lie outside the new one.
        for p in range(first[pivot], stop[pivot]):
            for q in range(first[pool[p]], stop[pool[p]]):
                element = pool[q]
                if role[element] == _ELEMENT:
                    if stamp[element] != now:
                        stamp[element] = now
                        outside[element] = stop[element] - first[element]
                    outside[element] -= 1

        # Prune each member's list, bound its degree, and move it to the list for its new score.
        for p in range(first[pivot], stop[pivot]):
            member = pool[p]
            kept, bound = np.int64(first[member]), used - begin - 1
            for q in range(first[member], stop[member]):
                neighbour = pool[q]
                if role[neighbour] == _ELEMENT and outside[neighbour] > 0:
                    bound += outside[neighbour]
                elif role[neighbour] == _VARIABLE and stamp[neighbour] != now:
                    bound += 1
                else:
                    continue
                pool[kept] = neighbour
                kept += 1
            pool[kept] = pivot
            stop[member] = kept + 1
            if before[member] >= 0:
                after[before[member]] = after[member]
            else:
                head[degree[member]] = after[member]
            if after[member] >= 0:
                before[after[member]] = before[member]
            clique = used - begin - 1
            bound = int(math.sqrt((bound if bound < size else size) ** 2 - clique**2))
            degree[member] = bound
            after[member], before[member] = head[bound], -1
            if head[bound] >= 0:
                before[head[bound]] = member
            head[bound] = member
            least = bound if bound < least else least
        role[pivot] = _ELEMENT
    return True


@kernel
def _walk_rows(
    start: Array,
    column: Array,
    order: Array,
    position: Array,
    parent: Array,
    visited: Array,
    lower_count: Array,
    upper_next: Array,
    upper_column: Array,
) -> None:
    """Visit every entry of L, row by row, and build the elimination tree in ``parent`` on the way.

    If ``upper_column`` is empty, the entries of each row of L and U are only counted, in ``lower_count`` and
    ``upper_next``. Otherwise the pattern of U is written, and ``upper_next`` says where each row goes on.
    """
    for step in range(len(order)):
        visited[step] = step
        for p in range(start[order[step]], start[order[step] + 1]):
            k = position[column[p]]
            while k < step and visited[k] != step:
                visited[k] = step
                if len(upper_column):
                    upper_column[upper_next[k]] = step
                upper_next[k] += 1
                lower_count[step] += 1
                if parent[k] < 0:
                    parent[k] = step
                k = np.uint32(parent[k])


@kernel
def _number_subtrees(parent: Array, room: Array, number: Array) -> None:
    """Put a postorder numbering of a forest into ``number``. Each parent must come after its children.

    ``room`` starts as ones, and the first loop turns it into the size of each subtree.
    """
    for k in range(len(parent)):
        if parent[k] >= 0:
            room[parent[k]] += room[k]
    top = len(parent)
    for k in range(len(parent) - 1, -1, -1):
        if parent[k] < 0:
            number[k] = top - 1
            top -= room[k]
        else:
            number[k] = room[parent[k]] - 1
            room[parent[k]] -= room[k]
        room[k] = number[k]  # From here on: the end of the range that is left for its children.


@kernel
def _transpose(start: Array, column: Array, transposed_next: Array, transposed_column: Array) -> None:
    for row in range(len(transposed_next)):
        for p in range(start[row], start[row + 1]):
            transposed_column[transposed_next[column[p]]] = row
            transposed_next[column[p]] += 1
