"""Which nodes an outage cuts off from every swing bus."""

import copy

import numpy as np

from pfkit.core.arrays import Array, Ints, mask_of
from pfkit.core.jit import kernel
from pfkit.network.graph import INDEX, components
from pfkit.network.topology import Topology


class IslandFinder:
    """Finds the islands that are left when some branches are opened.

    Most branches lie on a short loop, so a search from one end soon reaches the other. Only when that fails
    are the islands of the whole network labelled.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology, pattern = topology, topology.pattern
        entries = np.concatenate([pattern.forward, pattern.backward])
        self._circuits = np.bincount(entries, minlength=len(pattern.column)).astype(np.int32)

    def after(self, opened: Ints) -> Topology | None:
        """The same nodes and branches with the islands that remain, or None if no island is split."""
        topology = self._topology
        branches, pattern = topology.branches, topology.pattern
        seen, queue = np.zeros(topology.size, INDEX), np.empty(topology.size, INDEX)
        if _still_joined(*pattern, self._circuits, opened, seen, queue):
            return None
        closed = branches.closed.copy()
        closed[opened] = False
        split = copy.copy(topology)
        split.island = components(topology.size, branches.from_node[closed], branches.to_node[closed])
        energised = split.island[topology.node_of_point[topology.swing_points]]
        split.live = mask_of(energised, topology.size)[split.island]
        return split


@kernel
def _still_joined(
    start: Array,
    column: Array,
    forward: Array,
    backward: Array,
    circuits: Array,
    opened: Array,
    seen: Array,
    queue: Array,
) -> bool:
    """Whether the ends of every opened branch are still joined, by a breadth-first search.

    ``circuits`` counts the parallel branches of each entry in the sparse pattern.
    """
    for search in range(len(opened)):
        mark, goal = search + 1, column[forward[opened[search]]]
        queue[0] = column[backward[opened[search]]]
        seen[queue[0]] = mark
        head, tail = 0, 1
        while seen[goal] != mark:
            if head == tail:
                return False
            for entry in range(start[queue[head]], start[queue[head] + 1]):
                left = np.int64(circuits[entry])
                for branch in opened:
                    left -= forward[branch] == entry or backward[branch] == entry
                if left and seen[column[entry]] != mark:
                    seen[column[entry]] = mark
                    queue[tail] = column[entry]
                    tail += 1
            head += 1
    return True
