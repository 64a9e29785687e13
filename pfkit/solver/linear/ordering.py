"""Symbolic factorisation: a fill-reducing elimination order, and the pattern of L and U in that order.

The pattern of a matrix is a graph with a vertex for each block row. Eliminating a vertex joins all its
remaining neighbours to one another, and each new edge is *fill*: an entry of the factors where the matrix
has none. To keep the fill small, each *step* eliminates the vertex with about the fewest neighbours. This is
the approximate minimum degree method of Amestoy, Davis and Duff.

The *elimination tree* then gives the pattern of the factors. The parent of step k is the first later step i
that has an entry L[i,k]. Row i of L has an entry at every step on the paths that lead up the tree to i from
the entries of row i of the matrix. The pattern of U is the transpose of that of L.

``minimum_degree`` chooses an order, and finds the entries of U on the way: they are the neighbours that each
vertex has when it is eliminated, its *clique*. ``eliminate`` finds them from the tree, for any order.
``fill_of`` sorts them into the rows of L and U.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Ints
from pfkit.core.jit import kernel, subroutine
from pfkit.network.graph import INDEX, Pattern

# The role of a vertex in _order_by_degree: not yet eliminated, standing for a clique, or out of the graph.
_VARIABLE, _ELEMENT, _REMOVED = 0, 1, 2


class Elimination(NamedTuple):
    """An elimination order with its tree and fill. ``parent`` to ``clique_start`` are indexed by step."""

    order: Array  # The vertex that each step eliminates.
    position: Array  # The step that eliminates each vertex.
    parent: Array  # The elimination tree, with -1 at a root.
    lower_count: Array  # The number of entries in each row of L, without the diagonal.
    upper_count: Array  # The same for U.
    clique_start: Array  # Where the ``upper_count`` entries of each row of U begin in ``cliques``.
    cliques: Array  # The columns of U as vertices, not sorted.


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
    steps = order[: size - dense.sum()]
    while True:
        pool = np.empty(room, INDEX)
        pool[: len(pattern.column)] = pattern.column
        role = np.where(dense, np.uint8(_REMOVED), np.uint8(_VARIABLE))
        first, stop = pattern.start[:-1] + INDEX(1), pattern.start[1:].copy()  # Without the diagonal.
        after, before = np.tile(np.arange(2 * size + 1, dtype=INDEX), (2, 1))  # Every ring is empty.
        weight, stamp, outside = np.zeros((3, size), np.int32)
        used = len(pattern.column)
        if _order_by_degree(pool, used, first, stop, role, after, before, weight, stamp, outside, steps):
            break
        room *= 3
    if len(steps) < size:  # The cliques lack the dense vertices.
        return _postordered(eliminate(pattern, order))
    clique_start, upper_count = first.take(order) - INDEX(used), (stop - first).take(order)
    cliques, position = pool[used : used + int(upper_count.sum())].copy(), _inverse(order)
    parent, lower_count = np.empty(size, np.int32), np.zeros(size, INDEX)
    _tree_of_cliques(clique_start, upper_count, cliques, position, parent, lower_count)
    return _postordered(Elimination(order, position, parent, lower_count, upper_count, clique_start, cliques))


def eliminate(pattern: Pattern, order: Ints) -> Elimination:
    """The elimination tree and the fill in a given order."""
    order = order.astype(INDEX)
    position = _inverse(order)
    parent, visited = np.full((2, len(order)), -1, np.int32)
    lower_count, upper_count = np.zeros((2, len(order)), INDEX)
    walk = partial(_walk_rows, pattern.start, pattern.column, order, position, parent, visited, lower_count)
    walk(upper_count, order[:0])
    starts = _starts(upper_count)
    cliques = np.empty(starts[-1], INDEX)
    visited.fill(-1)
    walk(starts[:-1].copy(), cliques)
    return Elimination(order, position, parent, lower_count, upper_count, starts[:-1], cliques)


def fill_of(elimination: Elimination) -> Fill:
    """List the entries of L and U in sorted rows. Transposing a matrix sorts its rows."""
    lower_start, upper_start = _starts(elimination.lower_count), _starts(elimination.upper_count)
    lower_column, upper_column = np.empty((2, upper_start[-1]), INDEX)
    unsorted = elimination.position.take(elimination.cliques)
    _transpose(
        elimination.clique_start, elimination.upper_count, unsorted, lower_start[:-1].copy(), lower_column
    )
    _transpose(lower_start, elimination.lower_count, lower_column, upper_start[:-1].copy(), upper_column)
    return Fill(elimination.order, elimination.position, lower_start, lower_column, upper_start, upper_column)


def _starts(counts: Array) -> Array:
    """Where rows of these lengths begin, and last their total."""
    starts = np.zeros(len(counts) + 1, INDEX)
    np.add.accumulate(counts, dtype=INDEX, out=starts[1:])
    return starts


def _inverse(permutation: Array) -> Array:
    inverse = np.empty_like(permutation)
    inverse[permutation.astype(np.intp)] = np.arange(len(permutation), dtype=INDEX)
    return inverse


def _postordered(elimination: Elimination) -> Elimination:
    """Renumber the steps so that those of each subtree are consecutive, with its root last."""
    size = len(elimination.order)
    renumbered = np.empty(size, INDEX)
    _number_subtrees(elimination.parent, np.ones(size, INDEX), renumbered)
    old = _inverse(renumbered).astype(np.intp)
    parent = np.append(renumbered, -1).astype(np.int32).take(elimination.parent.take(old))
    position = renumbered.take(elimination.position)
    rows = (
        each.take(old)
        for each in (elimination.lower_count, elimination.upper_count, elimination.clique_start)
    )
    lower_count, upper_count, clique_start = rows
    order = elimination.order.take(old)
    return Elimination(order, position, parent, lower_count, upper_count, clique_start, elimination.cliques)


@subroutine
def _link(after: Array, before: Array, vertex: np.uint32, head: np.uint32) -> None:
    """Put a vertex first in a ring."""
    after[vertex], before[vertex] = after[head], head
    before[after[head]] = vertex
    after[head] = vertex


@subroutine
def _unlink(after: Array, before: Array, vertex: np.uint32) -> None:
    after[before[vertex]], before[after[vertex]] = after[vertex], before[vertex]


@kernel
def _order_by_degree(  # noqa: C901  Passing a dozen arrays to subroutines doubles the time to compile.
    pool: Array,
    used: int,
    first: Array,
    stop: Array,
    role: Array,
    after: Array,
    before: Array,
    weight: Array,
    stamp: Array,
    outside: Array,
    order: Array,
) -> bool:
    """Fill ``order`` by approximate minimum degree, without supervariables. False means ``pool`` is full.

    The method works on a quotient graph. A *variable* is a vertex that is not yet eliminated. An *element*
    is an eliminated one, and stands for the clique of its neighbours. ``pool[first[v]:stop[v]]`` lists the
    variables and elements next to a variable v, or the variables of an element v. ``weight[v]`` is the number
    of variables that v stands for, and ``outside[v]`` the number of those that are not in the newest clique.
    ``stamp`` marks the vertices whose ``outside`` the present step has set.

    Each step eliminates the variable with the lowest score, sqrt(d^2 - c^2). Here d is an upper bound on its
    degree, and c counts its neighbours in the newest clique. Those are already joined to one another, and so
    cause no fill (Rothberg and Eisenstat). The variables of equal score form a ring, linked by ``after`` and
    ``before``, whose head is at ``size + score``.

    The inner loops add up the results of tests and do not branch on them, which would be mispredicted.
    """
    size = len(role)
    for v in range(size):
        if role[v] == _VARIABLE:
            weight[v] = 1
            _link(after, before, INDEX(v), INDEX(size + stop[v] - first[v]))
    least = INDEX(size)
    for step in range(len(order)):
        if used + size > len(pool):
            return False
        while after[least] == least:
            least = INDEX(least + 1)
        order[step] = pivot = after[least]
        _unlink(after, before, pivot)
        now, begin = step + 1, used
        role[pivot], weight[pivot], stamp[pivot], outside[pivot] = _REMOVED, 0, now, 0

        # Make the pivot an element. It takes its neighbouring variables, and absorbs neighbouring elements.
        for p in range(first[pivot], stop[pivot]):
            neighbour, low, high = pool[p], INDEX(p), INDEX(p + 1)
            if role[neighbour] == _ELEMENT:
                low, high = first[neighbour], stop[neighbour]
                role[neighbour], weight[neighbour] = _REMOVED, 0
            for q in range(low, high):
                pool[INDEX(used)] = member = pool[q]
                used += (role[member] == _VARIABLE) & (stamp[member] != now)
                stamp[member], outside[member] = now, 0
        first[pivot], stop[pivot] = begin, used

        # Count how many variables of each neighbouring element lie outside the new one.
        for p in range(first[pivot], stop[pivot]):
            for q in range(first[pool[p]], stop[pool[p]]):
                neighbour = pool[q]
                counted, whole = outside[neighbour], weight[neighbour]
                outside[neighbour] = (counted if stamp[neighbour] == now else whole) - (
                    role[neighbour] == _ELEMENT
                )
                stamp[neighbour] = now

        # Prune each member's list, bound its degree, and move it to the ring for its new score.
        clique = used - begin - 1
        for p in range(first[pivot], stop[pivot]):
            member = pool[p]
            kept, bound = first[member], clique
            for q in range(first[member], stop[member]):
                pool[kept] = neighbour = pool[q]
                kept = INDEX(kept + (outside[neighbour] > 0))
                bound += outside[neighbour]
            pool[kept], stop[member] = pivot, kept + 1
            bound = bound if bound < size else size
            head = INDEX(size + int(math.sqrt(bound * bound - clique * clique)))
            _unlink(after, before, member)
            _link(after, before, member, head)
            least = head if head < least else least
        role[pivot], weight[pivot] = _ELEMENT, used - begin
    return True


@kernel
def _tree_of_cliques(
    start: Array, count: Array, cliques: Array, position: Array, parent: Array, lower_count: Array
) -> None:
    """From the rows of U, find the parent of each step, and add up the entries in each row of L."""
    for step in range(len(parent)):
        earliest = INDEX(len(parent))
        for p in range(start[step], INDEX(start[step] + count[step])):
            later = position[cliques[p]]
            lower_count[later] += 1
            earliest = later if later < earliest else earliest
        parent[step] = earliest if count[step] else -1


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
    cliques: Array,
) -> None:
    """Visit every entry of L, row by row, and build the elimination tree in ``parent`` on the way.

    If ``cliques`` is empty, the entries of each row of L and U are only counted, in ``lower_count`` and
    ``upper_next``. Otherwise those of U are written there, and ``upper_next`` says where each row goes on.
    """
    for step in range(len(order)):
        visited[step] = step
        count = 0
        for p in range(INDEX(start[order[step]] + 1), start[order[step] + 1]):  # Without the diagonal.
            k = position[column[p]]
            while k < step and visited[k] != step:
                visited[k] = step
                if len(cliques):
                    cliques[upper_next[k]] = order[step]
                upper_next[k] += 1
                count += 1
                above = INDEX(step) if parent[k] < 0 else INDEX(parent[k])
                parent[k], k = above, above
        lower_count[step] = count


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
def _transpose(
    start: Array, count: Array, column: Array, transposed_next: Array, transposed_column: Array
) -> None:
    for row in range(len(transposed_next)):
        for p in range(start[row], INDEX(start[row] + count[row])):
            transposed_column[transposed_next[column[p]]] = row
            transposed_next[column[p]] += 1
