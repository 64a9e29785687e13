"""The power in every branch, and what the equipment injects at every point, in the present state.

A *tie* is a branch of zero impedance. Its ends are one node, so the equations leave it out, and
``through_ties`` finds its flow afterwards from the power balance at each point. All values are per unit.
"""

from collections.abc import Sequence

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Floats, Ints, sum_at
from pfkit.network.graph import pattern_of
from pfkit.network.topology import Topology
from pfkit.solver.jacobian_kernels import branch_power, to_rectangular
from pfkit.solver.linear.system import BlockSystem
from pfkit.solver.methods import dc_flows
from pfkit.solver.state import Injection, State, VarSources

_LEAST_REACTANCE_PU = 1e-8


_LEAST_WEIGHT_PU = 1e-9


def flows_in(
    state: State, branches: Ints | slice, generator_p: Floats | None = None, shifted_q: Floats | float = 0.0
) -> tuple[Complexes, Complexes]:
    """The power that enters some branches at each end, be they ties or not.

    ``generator_p`` replaces the scheduled outputs, which lack the balance that the swing units supply.
    ``shifted_q`` is by point, and puts the Mvar of the plants where their units are.
    """
    has_ties = state.topology.branches.tie[branches].any()
    if not (has_ties or state.lossless or isinstance(branches, slice)):
        at_from, at_to = state.flows(branches)
        live = state.topology.live[state.topology.branches.from_node[branches]]
        return at_from * live, at_to * live
    at_from, at_to = branch_flows(state)
    if has_ties:
        outputs = state.generator_p if generator_p is None else generator_p
        topology, injected = state.topology, point_injections(state, outputs, state.injections)
        injected.imag += shifted_q
        # A swing bus takes what is left over in its node.
        through = through_ties(
            topology, state.parameters.impedance, injected, (at_from, at_to), topology.swing_points
        )
        at_from, at_to = at_from + through, at_to - through
    return at_from[branches], at_to[branches]


def branch_flows(state: State) -> tuple[Complexes, Complexes]:
    """The power that enters each branch at its ends, without what passes through the ties."""
    branches = state.topology.branches
    if state.lossless:
        through = (dc_flows(state) * state.topology.live[branches.from_node]).astype(complex)
        return through, -through
    voltage = np.empty(state.topology.size, complex)
    to_rectangular(state.vm * state.topology.live, state.va, voltage)
    at_from, at_to = np.empty(len(branches), complex), np.empty(len(branches), complex)
    branch_power(branches.from_node, branches.to_node, state.ports, voltage, at_from, at_to)
    return at_from, at_to


def output_weights(state: State) -> Floats:
    """The weights by which the units of a plant share its duties: their active outputs, but never 0."""
    return np.maximum(np.abs(state.generator_p), _LEAST_WEIGHT_PU)


def swing_outputs(state: State, swinging: Bools, p_mismatch: Floats) -> Floats:
    """Each generator's active output, with the swing units sharing the balance by their schedules."""
    nodes, p = state.generator_nodes[swinging], state.generator_p.copy()
    weight = output_weights(state)[swinging]
    p[swinging] += p_mismatch[nodes] * weight / sum_at(nodes, weight, len(p_mismatch))[nodes]
    return p


def point_injections(state: State, generator_p: Floats, injections: Sequence[Injection]) -> Complexes:
    """What all equipment injects at each point."""
    injected = np.zeros(len(state.topology.points), complex)
    np.add.at(injected, state.generator_points, generator_p + 1j * state.generator_q)
    np.subtract.at(injected, state.loads.points, state.loads.drawn(state.vm))
    for points, admittance in (
        (state.shunt_points, state.shunt_admittance),
        (state.switched_points, state.switched_admittance),
    ):
        np.subtract.at(injected, points, admittance.conj() * state.vm[state.nodes(points)] ** 2)
    return injected + device_injections(state, state.sources, injections)


def device_injections(
    state: State, sources: Sequence[VarSources], injections: Sequence[Injection]
) -> Complexes:
    injected = np.zeros(len(state.topology.points), complex)
    for family in sources:
        np.add.at(injected, family.points, 1j * family.q)
    for injection in injections:
        power = injection.power(injection.arguments(state))
        np.add.at(injected, injection.points, power[:, : injection.points.shape[1]])
    return injected


def tie_weights(impedance: Complexes) -> Floats:
    """The weights by which ties in a loop share a flow."""
    return _LEAST_REACTANCE_PU / np.maximum(np.abs(impedance), _LEAST_REACTANCE_PU)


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
    weight = tie_weights(impedance[ties])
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
