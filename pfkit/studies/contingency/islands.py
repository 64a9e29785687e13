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

    Most branches lie on a short loop, so searches from its two ends soon meet. Otherwise the search on the
    smaller side runs out, and has then found the part that is cut off.
    """

    def __init__(self, topology: Topology) -> None:
        self._topology, pattern = topology, topology.pattern
        entries = np.concatenate([pattern.forward, pattern.backward])
        self._circuits = np.bincount(entries, minlength=len(pattern.column)).astype(np.int32)
        self._swing_nodes, self._islands = (
            topology.node_of_point[topology.swing_points],
            topology.island.max() + 1,
        )

    def after(self, opened: Ints) -> Topology | None:
        """The same nodes and branches with the islands that remain, or None if no island is split."""
        topology = self._topology
        branches, pattern = topology.branches, topology.pattern
        seen, queues = np.zeros(topology.size, INDEX), np.empty((2, topology.size), INDEX)
        side, count = _cut_off_part(*pattern, self._circuits, opened, seen, queues)
        if not count:
            return None
        split = copy.copy(topology)
        if len(opened) == 1:
            split.island = topology.island.copy()
            split.island[queues[side, :count]] = self._islands
        else:
            closed = branches.closed.copy()
            closed[opened] = False
            split.island = components(topology.size, branches.from_node[closed], branches.to_node[closed])
        split.live = mask_of(split.island[self._swing_nodes], topology.size)[split.island]
        return split


@kernel
def _cut_off_part(
    start: Array,
    column: Array,
    forward: Array,
    backward: Array,
    circuits: Array,
    opened: Array,
    seen: Array,
    queues: Array,
) -> tuple[int, int]:
    """Search breadth first from both ends of each opened branch in turn, until the two searches meet.

    If one runs out, the result is its row of ``queues`` and the number of nodes there. If all ends are still
    joined, that number is 0. ``circuits`` counts the parallel branches of each entry in the sparse pattern.
    """
    for search in range(len(opened)):
        queues[0, 0], queues[1, 0] = column[backward[opened[search]]], column[forward[opened[search]]]
        seen[queues[0, 0]], seen[queues[1, 0]] = 2 * search + 1, 2 * search + 2
        side, head, tail, other_head, other_tail = 0, 0, 1, 0, 1
        met = queues[0, 0] == queues[1, 0]
        while not met:
            if head == tail:
                return side, tail
            mark, other_mark = 2 * search + 1 + side, 2 * search + 2 - side
            for entry in range(start[queues[side, head]], start[queues[side, head] + 1]):
                left = np.int64(circuits[entry])
                for branch in opened:
                    left -= forward[branch] == entry or backward[branch] == entry
                if left and seen[column[entry]] != mark:
                    met |= seen[column[entry]] == other_mark
                    seen[column[entry]], queues[side, tail] = mark, column[entry]
                    tail += 1
            side, head, tail, other_head, other_tail = 1 - side, other_head, other_tail, head + 1, tail
    return 0, 0
