"""The power in every branch and every device at one bus, from the present state."""

from collections.abc import Sequence

import numpy as np

from pfkit.network.lookup import sum_at
from pfkit.solver.dc import dc_flows
from pfkit.solver.protocol import Injection, VarSources
from pfkit.solver.state import State
from pfkit.solver.ties import through_ties
from pfkit.syntax.arrays import Bools, Complexes, Floats, Ints

_LEAST_WEIGHT_PU = 1e-9


def flows_in(
    state: State, branches: Ints | slice, generator_p: Floats | None = None
) -> tuple[Complexes, Complexes]:
    """The power that enters some branches at each end, be they ties or not.

    ``generator_p`` replaces the scheduled outputs, which lack the balance that the swing units supply.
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
    voltage = state.vm * np.exp(1j * state.va) * state.topology.live
    return state.ports.flows(voltage[branches.from_node], voltage[branches.to_node])


def output_weights(state: State) -> Floats:
    """The weights by which the units of a plant share its duties: their active outputs, but never 0."""
    return np.maximum(np.abs(state.generator_p), _LEAST_WEIGHT_PU)


def swing_outputs(state: State, swinging: Bools, unmet_p: Floats) -> Floats:
    """Each generator's active output, with the swing units sharing the balance by their schedules."""
    nodes, p = state.generator_nodes[swinging], state.generator_p.copy()
    weight = output_weights(state)[swinging]
    p[swinging] += unmet_p[nodes] * weight / sum_at(nodes, weight, len(unmet_p))[nodes]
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
