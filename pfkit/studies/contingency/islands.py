"""Which nodes an outage cuts off from every swing bus, and which units can be the swing of such islands."""

import copy

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Ints, mask_of
from pfkit.core.jit import kernel
from pfkit.core.table import peek
from pfkit.network.graph import INDEX, components
from pfkit.network.model import Network, sharing_tables
from pfkit.network.topology import Topology


def with_island_swings(net: Network, eligible: Bools) -> tuple[Network, Ints]:
    """The network with a swing bus in each dead island that has generation, and the units that were chosen.

    Of an island's ``eligible`` generators that are in service and produce MW, that with the greatest
    ``p_max_mw`` is chosen, and of equals that with the greatest output. ``net`` is left unchanged.
    """
    topology, units = Topology(net), net.generators
    points = topology.points.of(units, "generator")
    rows, nodes = topology.points.bus_row[points], topology.node_of_point[points]
    running = np.flatnonzero(peek(units, "in_service") & topology.points.in_service[points])
    # Of a split bus, only the section with its first running generator can be a swing.
    section = np.full(len(net.buses), -1)
    section[rows[running[::-1]]] = nodes[running[::-1]]
    p_mw = peek(units, "p_mw")
    able = eligible & (p_mw > 0) & ~topology.live[nodes] & (section[rows] == nodes)
    ranked = running[able[running]]
    ranked = ranked[sorting.lexsort((-p_mw[ranked], -peek(units, "p_max_mw")[ranked]))]
    chosen = ranked[sorting.unique(topology.island[nodes[ranked]], return_index=True)[1]]
    if len(chosen):
        net = sharing_tables(net)
        net.buses = net.buses.copy()
        net.buses["kind"][rows[chosen]] = "swing"
    return net, chosen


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
