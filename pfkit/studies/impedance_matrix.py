"""Elements of a sequence network's bus impedance matrix, as PCFLO's short-circuit study lists them."""

import numpy as np

from pfkit.studies.harmonics.scan import MOST_ROWS, impedance_columns
from pfkit.studies.sequence import SequenceNetworks
from pfkit.syntax import sorting
from pfkit.syntax.codes import OVER_LIMIT
from pfkit.syntax.diagnostics import fail
from pfkit.syntax.table import Table, peek


def impedance_matrix(networks: SequenceNetworks, sequence: int, *, neighbours_only: bool) -> Table:
    """Each row is the voltage at ``to_bus`` for a unit current into ``from_bus``, at the fundamental."""
    topology, numbers = networks.topology, peek(networks.net.buses, "number")
    every, branches = np.arange(len(numbers)), topology.branches
    if neighbours_only:
        ends = topology.points.bus_row[[branches.from_point, branches.to_point]][:, branches.closed]
        first, second = sorting.unique(np.hstack([[every, every], ends, ends[::-1]]), axis=1)
    elif len(numbers) ** 2 > MOST_ROWS:
        fail(OVER_LIMIT, f"the whole matrix has more than {MOST_ROWS:,} elements; ask for neighbours only")
    else:
        first, second = np.repeat(every, len(every)), np.tile(every, len(every))
    network, nodes = networks.passive(sequence), topology.bus_node
    wanted = np.split(nodes[second], sorting.searchsorted(first, every[1:]))
    z = np.concatenate(
        [network.impedances(node)[at] for node, at in zip(nodes.tolist(), wanted, strict=True)]
    )
    keys = {"from_bus": numbers[first], "to_bus": numbers[second], "order": np.ones(len(z))}
    return Table(keys | impedance_columns(z), name="impedances")
