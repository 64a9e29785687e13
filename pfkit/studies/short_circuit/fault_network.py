"""The state before a fault, and the sequence networks that the fault sees.

``Prefault`` is either a solved power flow or a flat state of 1 pu. ``FaultEquipment`` turns machines, loads
and shunts into admittances to ground, and ``FaultGrid`` joins those to the branches. In a flat state nothing
may flow before the fault, so loads, shunts and line charging count only in the zero sequence.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Ints, mask_of, sum_at
from pfkit.core.diagnostics import MISSING_DATA, NOT_MODELLED, Code, Report, diagnose
from pfkit.core.table import Table, peek
from pfkit.network.admittance import SHUNT_EQUIPMENT
from pfkit.network.columns import Choice
from pfkit.network.model import Network
from pfkit.solver.api import solve
from pfkit.solver.solution import ConvergenceError, Solution
from pfkit.solver.state import Loads
from pfkit.studies.sequence import (
    NEGATIVE,
    POSITIVE,
    ZERO,
    SequenceBranches,
    SequenceNetwork,
    SequenceNetworks,
    sequence_branches,
    shunt_elements,
)
from pfkit.studies.sequence.elements import branch_currents, node_voltages, pair, psse_defaults, reciprocal

NO_PREFAULT = Code("no-prefault", "error", "The power flow before the fault has no solution.")


BySequence: TypeAlias = Callable[[int], Complexes]


@dataclass(frozen=True)
class Prefault:
    """The voltages and currents before the fault."""

    networks: SequenceNetworks
    voltages: Complexes  # By node; 0 where dead.
    solution: Solution | None = None  # None for a flat state, in which nothing flows.
    currents: Complexes | complex = 0  # What enters the branches, with a row for each end.


def solved_state(net: Network, controls: str | Iterable[str], report: Report) -> Prefault:
    """Solve the power flow, and take that as the state before the fault."""
    try:
        solution = solve(net, controls=controls)
    except ConvergenceError as error:
        advice = diagnose(
            NO_PREFAULT, "the power flow before the fault does not converge; try a flat prefault state"
        )
        raise ConvergenceError([*error.diagnostics, advice], error.solution) from None
    report.diagnostics += solution.diagnostics
    return Prefault(
        SequenceNetworks(solution.network, report),
        node_voltages(solution),
        solution,
        branch_currents(solution),
    )


def flat_state(net: Network, report: Report) -> Prefault:
    """A state of 1 pu everywhere, at the angles that the transformers give without load."""
    networks = SequenceNetworks(net.copy(), report)
    topology = networks.topology
    branches = series_only(sequence_branches(net, topology.branches, POSITIVE, report))
    p, angles = branches.parameters, np.zeros(topology.size)
    if (p.from_angle != p.to_angle).any():
        p.from_ratio[:] = p.to_ratio[:] = 1
        swings = topology.node_of_point[topology.swing_points]
        held = mask_of(swings[sorting.unique(topology.island[swings], return_index=True)[1]], topology.size)
        nothing = np.zeros(topology.size, complex)
        angles = np.angle(networks.assembled(branches, nothing, held).voltages(nothing, 1))
    return Prefault(networks, np.exp(1j * angles) * topology.live)


def series_only(branches: SequenceBranches) -> SequenceBranches:
    """The branches without their charging and shunts, which would draw current in a flat state."""
    p = branches.parameters.copy()
    p.charging[:] = p.from_shunt[:] = p.to_shunt[:] = 0
    return replace(branches, parameters=p)


@dataclass(frozen=True)
class FaultEquipment:
    """The rows of one table as Norton equivalents.

    Each delivers the current ``before``, less its admittance times the change in its voltage.
    """

    table: Table
    points: Ints
    nodes: Ints
    admittance: BySequence
    before: Complexes


def generator_equipment(state: Prefault, admittance: BySequence) -> FaultEquipment:
    return _machines(state, "generators", "generator", admittance, 1)


def motor_equipment(state: Prefault, admittance: BySequence) -> FaultEquipment:
    return _machines(state, "induction_machines", "induction_machine", admittance, -1)


def _machines(state: Prefault, name: str, kind: str, admittance: BySequence, delivers: int) -> FaultEquipment:
    net, topology = state.networks.net, state.networks.topology
    points = topology.points.of(net.tables[name], kind)
    nodes, before = topology.node_of_point[points], np.zeros(len(points), complex)
    if state.solution and len(points):
        power = pair(getattr(state.solution, name), "p_mw", "q_mvar")[0] / net.base_mva
        before = delivers * np.conj(power * reciprocal(state.voltages[nodes]))
    return FaultEquipment(net.tables[name], points, nodes, admittance, before)


def load_equipment(state: Prefault, report: Report) -> FaultEquipment:
    """The loads as constant admittances, taken at their voltage before the fault.

    In a flat state they count only in the zero sequence, where they may be all that grounds a system.
    """
    net, table = state.networks.net, state.networks.net.loads
    model, vm = Loads(net, state.networks.topology, report), np.abs(state.voltages)
    drawn = np.conj(model.drawn(vm)) * reciprocal(vm[model.nodes] ** 2 + 0j)
    positive = drawn * (state.solution is not None)

    def stated(sequence: int) -> Complexes:
        p, q = peek(table, f"p{sequence}_mw") / net.base_mva, peek(table, f"q{sequence}_mvar") / net.base_mva
        values = np.where(np.isnan(p), drawn.real, p) + 1j * np.where(np.isnan(q), drawn.imag, -q)
        return np.asarray(values * peek(table, "in_service"))

    def admittance(sequence: int) -> Complexes:
        if sequence != ZERO:
            return stated(NEGATIVE) if sequence == NEGATIVE and state.solution else positive
        connection = Choice(table, "connection", report)
        if not psse_defaults(net):
            message = "the load at bus {bus} has no connection, and is taken as ungrounded"
            report.rows(
                MISSING_DATA, table, (drawn != 0) & connection.among("unknown"), message, "connection"
            )
        return stated(ZERO) * connection.among("grounded_wye")

    return FaultEquipment(
        table, model.points, model.nodes, admittance, -positive * state.voltages[model.nodes]
    )


def shunt_equipment(state: Prefault, name: str, report: Report) -> FaultEquipment:
    net, topology = state.networks.net, state.networks.topology
    points = topology.points.of(net.tables[name], SHUNT_EQUIPMENT[name])
    nodes = topology.node_of_point[points]

    def admittance(sequence: int) -> Complexes:
        counts = sequence == ZERO or state.solution is not None
        return shunt_elements(net, topology, name, sequence, report)[1] * counts

    return FaultEquipment(
        net.tables[name], points, nodes, admittance, -admittance(POSITIVE) * state.voltages[nodes]
    )


def report_left_out(net: Network, report: Report) -> None:
    for table in (net.converters, net.vsc_lines, net.facts):
        message = (
            "this device's converters are taken to keep their prefault current, and add none to the fault"
        )
        report.rows(NOT_MODELLED, table, peek(table, "in_service"), message)
    protected = Choice(net.lines, "mov_mode", report).among("enabled") & peek(net.lines, "in_service")
    message = "the varistor of series capacitor {from_bus}-{to_bus} is taken not to conduct"
    report.rows(NOT_MODELLED, net.lines, protected, message, "mov_mode")


class FaultGrid:
    """The three sequence networks of a fault study.

    ``net`` gives the branches. ``generators`` and ``motors`` give the machines' admittances in a sequence.
    Each network is built when it is first needed, so only data that matters is reported as missing.
    """

    def __init__(
        self, state: Prefault, net: Network, generators: BySequence, motors: BySequence, report: Report
    ) -> None:
        self.state, self.net, self.topology, self._report = state, net, state.networks.topology, report
        self.generators, self.motors = (
            generator_equipment(state, generators),
            motor_equipment(state, motors),
        )
        shunts = [shunt_equipment(state, name, report) for name in SHUNT_EQUIPMENT]
        self.equipment = [self.generators, self.motors, load_equipment(state, report), *shunts]
        self._networks: dict[int, SequenceNetwork] = {}

    def network(self, sequence: int) -> SequenceNetwork:
        if sequence not in self._networks:
            self._networks[sequence] = self._assembled(self.branches(sequence), sequence)
        return self._networks[sequence]

    @property
    def positive(self) -> SequenceNetwork:
        return self.network(POSITIVE)

    @cached_property
    def transposed(self) -> SequenceNetwork:
        """The positive-sequence network with its phase shifts reversed, whose matrix is the transpose.

        Solving it gives a row of the impedance matrix in place of a column.
        """
        branches = self.branches(POSITIVE)
        p = branches.parameters
        if (p.from_angle == p.to_angle).all():
            return self.positive
        turned = replace(p, from_angle=-p.from_angle, to_angle=-p.to_angle)
        return self._assembled(replace(branches, parameters=turned), POSITIVE)

    @cached_property
    def fed(self) -> Bools:
        """The nodes whose island has a machine with an impedance."""
        nodes = np.concatenate([m.nodes[m.admittance(POSITIVE) != 0] for m in (self.generators, self.motors)])
        island = self.topology.island
        return mask_of(island[nodes], self.topology.size)[island] & self.topology.live

    def branches(self, sequence: int) -> SequenceBranches:
        branches = sequence_branches(self.net, self.topology.branches, sequence, self._report)
        return branches if sequence == ZERO or self.state.solution else series_only(branches)

    def _assembled(self, branches: SequenceBranches, sequence: int) -> SequenceNetwork:
        size = self.topology.size
        shunts: Complexes = np.sum(
            [sum_at(e.nodes, e.admittance(sequence), size) for e in self.equipment], axis=0
        )
        self._report.raise_errors()
        return self.state.networks.assembled(branches, shunts)
