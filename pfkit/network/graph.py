"""Connected components and sparsity patterns of undirected graphs.

A graph has ``size`` vertices, numbered from 0, and its edge k joins ``first[k]`` to ``second[k]``. A vertex
may stand for anything: a point, a node, a DC bus or a block row of a matrix.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Ints
from pfkit.core.jit import kernel

# Kernels index with unsigned integers, which spares numba its test for a negative index.
INDEX = np.uint32


class Pattern(NamedTuple):
    """Where a structurally symmetric matrix has entries, in compressed sparse rows.

    Row i has the columns ``column[start[i]:start[i + 1]]``. The diagonal comes first, and the rest are not
    sorted.
    """

    start: Array
    column: Array
    forward: Array  # The entry (from, to) of each edge.
    backward: Array  # The entry (to, from) of each edge.

    @property
    def size(self) -> int:
        return len(self.start) - 1

    @property
    def diagonal(self) -> Array:
        return self.start[:-1]

    def rows(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(self.size), np.diff(self.start))


def components(size: int, first: Ints, second: Ints) -> Ints:
    """The connected component of each vertex. They are numbered in the order of their lowest vertices."""
    if not len(first):
        return np.arange(size)
    label = np.arange(size, dtype=INDEX)
    _label_components(first.astype(INDEX), second.astype(INDEX), label)
    return label.astype(np.int64)


def pattern_of(size: int, first: Ints, second: Ints) -> Pattern:
    """The pattern of a graph with its diagonal. Parallel edges share an entry."""
    ends = np.concatenate([first, second], dtype=INDEX, casting="unsafe")
    far_ends = np.concatenate([ends[len(first) :], ends[: len(first)]])
    start, column = np.zeros(size + 1, INDEX), np.empty(size + len(ends), INDEX)
    entry, link = np.empty(len(ends), np.int64), np.empty(len(ends), np.int32)
    head, seen = np.full((2, size), -1, np.int32)
    _fill_pattern(ends, far_ends, start, column, entry, head, link, seen)
    return Pattern(start, column[: start[-1]], entry[: len(first)], entry[len(first) :])


@kernel
def _label_components(first: Array, second: Array, label: Array) -> None:
    """Number the components by union-find. Until the last loop, ``label`` holds each vertex's parent."""
    for edge in range(len(first)):
        a, b = first[edge], second[edge]
        while label[a] != a:
            label[a] = label[label[a]]
            a = label[a]
        while label[b] != b:
            label[b] = label[label[b]]
            b = label[b]
        label[a] = label[b] = a if a < b else b
    count = 0
    for vertex in range(len(label)):
        if label[vertex] == vertex:
            label[vertex] = count
            count += 1
        else:
            label[vertex] = label[label[vertex]]


@kernel
def _fill_pattern(
    ends: Array,
    far_ends: Array,
    start: Array,
    column: Array,
    entry: Array,
    head: Array,
    link: Array,
    seen: Array,
) -> None:
    """Fill ``start`` and ``column`` from directed edges, and note in ``entry`` where each edge is stored.

    The rest is work space. ``head`` and ``link`` make a linked list of each row's edges. ``seen`` holds the
    latest entry of each column, so that parallel edges find the same one.
    """
    for edge in range(len(ends)):
        link[edge] = head[ends[edge]]
        head[ends[edge]] = edge
    count = 0
    for row in range(len(head)):
        diagonal = count
        column[count] = row
        seen[row] = count
        count += 1
        edge = head[row]
        while edge >= 0:
            far = far_ends[edge]
            if seen[far] < diagonal:
                seen[far] = count
                column[count] = far
                count += 1
            entry[edge] = seen[far]
            edge = link[edge]
        start[row + 1] = count
