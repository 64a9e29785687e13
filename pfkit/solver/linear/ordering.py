"""A fill-reducing elimination order, and the pattern of the factors in that order."""

import math
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Ints
from pfkit.core.jit import kernel
from pfkit.network.graph import INDEX, Pattern

# What a vertex of the quotient graph is: not yet eliminated, a clique left by an elimination, or neither.
_VARIABLE, _ELEMENT, _GONE = 0, 1, 2


class Elimination(NamedTuple):
    """An order of the vertices. The last three arrays go by step, not by vertex."""

    order: Array  # The vertex that each step eliminates.
    position: Array  # The step that eliminates each vertex.
    parent: Array  # The elimination tree, with -1 at a root.
    lower_count: Array
    upper_count: Array


class Fill(NamedTuple):
    """The factors' patterns in sorted compressed rows, by step and without the diagonal."""

    order: Array
    position: Array
    lower_start: Array
    lower_column: Array
    upper_start: Array
    upper_column: Array


def minimum_degree(pattern: Pattern) -> Elimination:
    """Order by approximate minimum degree, then by a postorder of the tree, which keeps the cache warm."""
    size, room = pattern.size, 4 * len(pattern.column)
    # A hub would be scanned once for each of its neighbours, so it is left out and ordered last.
    hubs = np.diff(pattern.start) > 16 + 10 * np.sqrt(size)
    order = np.empty(size, INDEX)
    order[size - hubs.sum() :] = np.flatnonzero(hubs)
    while True:
        pool = np.empty(room, INDEX)
        pool[: len(pattern.column)] = pattern.column
        role = np.where(hubs, _GONE, _VARIABLE).astype(np.uint8)
        first, stop = pattern.start[:-1] + INDEX(1), pattern.start[1:].copy()  # Without the diagonal.
        after, before, degree, stamp, outside = np.zeros((5, size), np.int32)
        head = np.full(size + 1, -1, np.int32)
        used, steps = len(pattern.column), order[: size - hubs.sum()]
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
    """Approximate minimum degree (Amestoy, Davis and Duff), without supervariables.

    The score leaves out the edges of the newest clique, which cause no fill (Rothberg and Eisenstat).
    ``pool[first[v]:stop[v]]`` lists the variables and elements beside a variable, or the variables of an
    element. ``head``, ``after`` and ``before`` chain the variables of equal score. False means that
    the pool is too small.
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

        # The new element: the pivot's variables, and those of its elements, which it absorbs.
        role[pivot] = _GONE
        begin = used
        for p in range(first[pivot], stop[pivot]):
            neighbour = pool[p]
            low, high = np.uint32(p), np.uint32(p + 1)
            if role[neighbour] == _ELEMENT:
                low, high = first[neighbour], stop[neighbour]
                role[neighbour] = _GONE
            for q in range(low, high):
                member = pool[q]
                if role[member] == _VARIABLE and stamp[member] != now:
                    stamp[member] = now
                    pool[used] = member
                    used += 1
        first[pivot], stop[pivot] = begin, used

        # How many variables of each neighbouring element lie outside the new one.
        for p in range(first[pivot], stop[pivot]):
            for q in range(first[pool[p]], stop[pool[p]]):
                element = pool[q]
                if role[element] == _ELEMENT:
                    if stamp[element] != now:
                        stamp[element] = now
                        outside[element] = stop[element] - first[element]
                    outside[element] -= 1

        # Prune each member's list, bound its degree, and move it to the chain of its new score.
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
    """Visit each entry of L by climbing the tree from the entries of its row, and grow the tree.

    With an empty ``upper_column`` it only counts. Otherwise ``upper_next`` says where to write.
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
    """Postorder a forest whose parents follow their children. ``room`` starts as ones."""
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
