"""What passes through the branches of zero impedance, which the node equations leave out."""

import numpy as np

from pfkit.network.graph import pattern_of
from pfkit.network.lookup import sum_at
from pfkit.network.topology import Topology
from pfkit.solver.linear.system import BlockSystem
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Complexes, Ints

_LEAST_REACTANCE_PU = 1e-8


def through_ties(
    topology: Topology,
    impedance: Complexes,
    injected: Complexes,
    entering: tuple[Complexes, Complexes],
    outlets: Ints,
) -> Complexes:
    """The power or current that each tie must carry from its from end, so that every point balances.

    ``injected`` is by point, and ``entering`` is what else enters each branch at its two ends. Ties in a
    loop share by their ``impedance``. The last of the ``outlets`` in a node takes what is left over there.
    """
    branches, node_of = topology.branches, topology.node_of_point
    through = np.zeros(len(branches), complex)
    ties = np.flatnonzero(branches.tie & topology.live[branches.from_node])
    if not len(ties):
        return through
    surplus = injected.astype(complex)
    for end, taken in zip((branches.from_point, branches.to_point), entering, strict=True):
        surplus -= sum_at(end, taken, len(surplus))
    points, ends = sorting.unique([branches.from_point[ties], branches.to_point[ties]], return_inverse=True)
    first, second = ends.reshape(2, -1)
    weight = _LEAST_REACTANCE_PU / np.maximum(np.abs(impedance[ties]), _LEAST_REACTANCE_PU)
    pattern = pattern_of(len(points), first, second)
    entries = np.concatenate(
        [pattern.diagonal[first], pattern.diagonal[second], pattern.forward, pattern.backward]
    )
    laplacian = sum_at(entries, np.concatenate([weight, weight, -weight, -weight]), len(pattern.column))
    reference = topology.first_point.copy()
    reference[node_of[outlets]] = outlets
    known = reference[node_of[points]] == points
    potential = BlockSystem(pattern).solve_complex(laplacian.astype(complex), surplus[points] * ~known, known)
    through[ties] = weight * (potential[first] - potential[second])
    return through
