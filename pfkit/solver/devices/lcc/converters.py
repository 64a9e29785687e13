"""Reads the converters, and finds the DC circuits that join them. Units are kV, kA, ohms, MW and radians.

A *circuit* is a set of DC buses that lines and converters join, not counting paths through ground. It is
a linear resistive network, so its bus voltages V, the currents J in its lines and grounding resistors,
and its converter currents I satisfy

    N J = M (s I)       Kirchhoff's current law at each DC bus
    N' V = R J          Ohm's law in each line and grounding resistor

N and M are the incidence matrices of the resistances and of the converters, and s is 1 for a rectifier
and -1 for an inverter. With k converters this leaves k degrees of freedom, which the converters' controls
then fix (see ``operating_point``).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints
from pfkit.core.diagnostics import GUESSED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.columns import Choice, at_rows
from pfkit.network.graph import components
from pfkit.network.model import Network
from pfkit.solver.devices.common import ArrayRecord, CheckedColumns, base_kv
from pfkit.solver.devices.lcc.converter_equations import Bridges
from pfkit.solver.state import State

GROUND = -1
# Resistances are divided by this, so that voltages and currents are of similar size in the null space.
_SCALE_OHM = 100.0

WIDEST_ANGLE_DEG = 89.0  # At 90 degrees no AC voltage would be high enough.


class CircuitResponse(NamedTuple):
    """Matrices that turn a circuit's k free coordinates into its voltages and currents, for k converters."""

    converter_kv: Floats
    converter_ka: Floats
    bus_kv: Floats
    line_ka: Floats
    buses: Ints  # The rows that the last two belong to.
    lines: Ints


class Circuits:
    """How the DC buses, lines and converters are connected.

    Most arrays lie row for row with one table, and hold rows of another. For example, ``pole_bus`` gives
    each converter's row of ``dc_buses``. ``of_bus`` and ``of_converter`` give circuit numbers.
    """

    def __init__(self, net: Network, report: Report) -> None:
        """Look up the DC buses of the converters and lines, and group those buses into circuits."""
        self._net, self._report = net, report
        converters, lines, names = net.converters, net.dc_lines, peek(net.dc_systems, "name")
        repeated = matching_rows([names], [names]) != np.arange(len(names))
        running = CheckedColumns(net.dc_systems, peek(net.dc_systems, "in_service"), report)
        CheckedColumns(net.dc_systems, repeated, report).refuse(
            repeated, "another DC system is named {name}", "name"
        )
        self.system, line_system = self._systems(converters), self._systems(lines)
        self.converter_on: Bools = peek(converters, "in_service") & at_rows(running.used, self.system, False)
        self.line_on: Bools = peek(lines, "in_service") & at_rows(running.used, line_system, False)
        self.pole_bus = self._buses(converters, "dc_bus", self.converter_on)
        returns = self.converter_on & (peek(converters, "return_dc_bus") != 0)
        self.return_bus = self._buses(converters, "return_dc_bus", returns)
        self.from_bus = self._buses(lines, "from_dc_bus", self.line_on)
        self.to_bus = self._buses(lines, "to_dc_bus", self.line_on)
        self.line_ohm = CheckedColumns(lines, self.line_on, report).size("r_ohm")
        self._ground_ohm = CheckedColumns(net.dc_buses, np.ones(len(net.dc_buses), bool), report).within(
            "ground_ohm", 0
        )
        self.polarity = np.where(peek(converters, "polarity") < 0, -1, 1)
        report.raise_errors()
        first = np.concatenate([self.from_bus[self.line_on], self.pole_bus[returns]])
        second = np.concatenate([self.to_bus[self.line_on], self.return_bus[returns]])
        self.of_bus = components(len(net.dc_buses), first, second)
        self.of_converter: Ints = at_rows(self.of_bus, self.pole_bus, -1)

    def response(self, converters: Ints, sign: Floats) -> CircuitResponse:
        """Solve Kirchhoff's laws for the circuit of some converters, whose ``sign`` is 1 if they rectify.

        The solutions are the null space of the equations. Unlike a conductance matrix, this also works
        for lines of no resistance, and for circuits with no path to ground.
        """
        inside = self.of_bus == self.of_converter[converters[0]]
        buses = np.flatnonzero(inside)
        lines = np.flatnonzero(self.line_on & inside[self.from_bus])
        grounded = buses[self._ground_ohm[buses] < np.inf]

        def incidence(first: Ints, second: Ints | int) -> Floats:
            return np.asarray((buses[:, None] == first).astype(float) - (buses[:, None] == second))

        paths = np.hstack([incidence(self.from_bus[lines], self.to_bus[lines]), incidence(grounded, GROUND)])
        ohm = np.concatenate([self.line_ohm[lines], self._ground_ohm[grounded]]) / _SCALE_OHM
        ports = incidence(self.pole_bus[converters], self.return_bus[converters]) * self.polarity[converters]
        # The unknowns are the bus voltages, the currents in the paths, and those of the converters.
        currents_law = np.hstack([np.zeros((len(buses),) * 2), paths, -ports * sign])
        ohms_law = np.hstack([paths.T, -np.diag(ohm), np.zeros((len(ohm), len(converters)))])
        allowed = _null_space(np.vstack([currents_law, ohms_law / np.maximum(ohm, 1)[:, None]]))
        bus_kv, path_ka, converter_ka = np.split(allowed, [len(buses), len(buses) + len(ohm)])
        # Drop solutions that affect no converter: a current round a lossless loop, or a floating potential.
        seen = np.linalg.svd(np.vstack([ports.T @ bus_kv, converter_ka]))[2][: len(converters)].T
        bus_kv = bus_kv @ seen * _SCALE_OHM
        return CircuitResponse(
            ports.T @ bus_kv, converter_ka @ seen, bus_kv, path_ka[: len(lines)] @ seen, buses, lines
        )

    def _systems(self, table: Table) -> Ints:
        rows = matching_rows([peek(table, "system")], [peek(self._net.dc_systems, "name")])
        check = CheckedColumns(table, peek(table, "in_service"), self._report)
        check.refuse(rows < 0, "there is no DC system named {system}", "system")
        return rows

    def _buses(self, table: Table, column: str, used: Bools) -> Ints:
        buses = self._net.dc_buses
        rows = matching_rows(
            [peek(table, "system"), peek(table, column)], [peek(buses, "system"), peek(buses, "number")]
        )
        message = f"DC system {{system}} has no DC bus {{{column}}}"
        CheckedColumns(table, used, self._report).refuse(rows < 0, message, column)
        return np.where(used, rows, GROUND)


def _null_space(matrix: Floats) -> Floats:
    _, values, vectors = np.linalg.svd(matrix)
    return np.asarray(vectors[np.count_nonzero(values > 1e-13) :].T)


@dataclass
class Converters(ArrayRecord):
    """The connections and control settings of each converter. An order or voltage that it lacks is NaN."""

    row: Ints
    point: Ints
    reference: Ints  # The point of its commutating or measuring bus, and else its own.
    bus_kv: Floats
    winding_kv: Floats  # The commutating voltage at 1 pu and at a tap of 1.
    polarity: Ints
    balances: Bools  # It takes the current that the others leave.
    holds_voltage: Bools
    p_set_mw: Floats
    i_set_ka: Floats
    v_set_kv: Floats
    at_other_end: Bools  # Its power order is measured at the other terminal.
    compounding_ohm: Floats
    margin: Floats
    participation: Floats
    angle_min: Floats
    angle_max: Floats
    angle_set: Floats
    constant_gamma: Bools
    mode_switch_kv: Floats
    minimum_kv: Floats


def converter_points(state: State, circuits: Circuits) -> Ints:
    table, points = state.net.converters, state.topology.points
    rows, labels = points.bus_rows(table), peek(table, "system")
    two, multi = (
        points.at_terminals(rows, kind, labels) for kind in ("two_terminal_dc", "multi_terminal_dc")
    )
    return np.where(is_two_terminal(state, circuits), two, multi)


def is_two_terminal(state: State, circuits: Circuits) -> Bools:
    kind = Choice(state.net.dc_systems, "kind", state.report)
    return at_rows(kind.among("two_terminal"), circuits.system, False)


def read_bridges(state: State, check: CheckedColumns, circuits: Circuits) -> Bridges:
    """Read the bridge data of each converter.

    If a converter's bus is on the valve side, ``Taps`` later takes its impedances from the transformer.
    As in PSS/E, a line with capacitors at either end has no commutating resistance.
    """
    valve_side = state.topology.points.bus_rows(check.table, "commutating_bus", optional=True) >= 0
    own = check.where(~valve_side)
    capacitor_ohm, x_ohm = own.size("capacitor_x_ohm") * own.used, own.size("commutating_x_ohm")
    message = "a converter with commutating capacitors needs a commutating reactance"
    own.refuse((capacitor_ohm > 0) & (x_ohm == 0), message, "commutating_x_ohm")
    message = "the converter at bus {bus} has no commutating reactance, and so, as in PSS/E, draws no Mvar"
    state.report.rows(GUESSED, check.table, own.used & (x_ohm == 0), message, "commutating_x_ohm")
    return Bridges(
        count=check.positive("bridges"),
        sign=np.where(Choice(check.table, "role", state.report).among("rectifier"), 1.0, -1.0),
        r_ohm=own.size("commutating_r_ohm") * ~has_capacitors(circuits, capacitor_ohm),
        x_ohm=x_ohm,
        capacitor_ohm=capacitor_ohm,
        valve_drop_kv=check.size("valve_drop_kv"),
        valve_side=valve_side,
    )


def read_converters(state: State, check: CheckedColumns, circuits: Circuits, bridges: Bridges) -> Converters:
    """Read and check each converter's orders, scheduled voltage and angle limits."""
    table, points = check.table, converter_points(state, circuits)
    control = Choice(table, "control", state.report)
    holds_voltage, own = control.among("voltage"), check.where(~bridges.valve_side)
    p_set, i_set, v_set = check.size("p_set_mw"), check.size("i_set_a") / 1000, check.size("v_set_kv")
    check.refuse(holds_voltage & (v_set == 0), "a converter cannot hold a DC voltage of 0", "v_set_kv")
    # One that holds the voltage may have an order too, which counts if another converter balances.
    by_power = control.among("power") | (holds_voltage & (p_set > 0))
    by_current = control.among("current") | (holds_voltage & (i_set > 0) & ~by_power)
    bus_kv = base_kv(state, points)
    check.refuse(bridges.valve_side & (bus_kv == 0), "bus {bus} of the converter has no base voltage", "bus")
    lowest, highest = check.within("angle_min_deg", 0, WIDEST_ANGLE_DEG), check.number("angle_max_deg")
    aimed = ~np.isnan(peek(table, "angle_set_deg"))
    aim = np.where(aimed, check.where(aimed).finite("angle_set_deg"), np.nan)
    systems = CheckedColumns(state.net.dc_systems, peek(state.net.dc_systems, "in_service"), state.report)
    constant_gamma = holds_voltage & (bridges.sign < 0) & (lowest == highest) & ~aimed
    return Converters(
        row=np.arange(len(table)),
        point=points,
        reference=_references(state, circuits, bridges, points),
        bus_kv=bus_kv,
        winding_kv=np.where(
            bridges.valve_side, bus_kv, own.positive("ac_base_kv") * own.positive("ratio_pu")
        ),
        polarity=circuits.polarity,
        balances=control.among("balance"),
        holds_voltage=holds_voltage,
        p_set_mw=np.where(by_power, p_set, np.nan),
        i_set_ka=np.where(by_current, i_set, np.nan),
        v_set_kv=np.where(v_set > 0, v_set, np.nan),
        at_other_end=Choice(table, "p_set_at", state.report).among("other"),
        compounding_ohm=check.finite("compounding_ohm"),
        margin=np.clip(check.finite("margin_pu"), 0, 1),
        participation=check.size("participation"),
        angle_min=np.radians(lowest),
        angle_max=np.radians(np.clip(highest, lowest, WIDEST_ANGLE_DEG)),
        angle_set=np.radians(np.clip(aim, lowest, WIDEST_ANGLE_DEG)),
        constant_gamma=constant_gamma & is_two_terminal(state, circuits),
        mode_switch_kv=at_rows(systems.finite("mode_switch_kv"), circuits.system, 0),
        minimum_kv=at_rows(systems.finite("minimum_kv"), circuits.system, 0),
    )


def has_capacitors(circuits: Circuits, capacitor_ohm: Floats) -> Bools:
    return sorting.isin(circuits.system, circuits.system[capacitor_ohm > 0])


def _references(state: State, circuits: Circuits, bridges: Bridges, own: Ints) -> Ints:
    """The point of each converter's commutating bus, or else of its measuring bus, or else its own.

    A measuring bus counts only in the converter's own island, and on a line without capacitors.
    """
    table, nodes, topology = state.net.converters, state.net.nodes, state.topology
    measuring = topology.points.bus_rows(table, "measuring_bus", optional=True)
    node = matching_rows(
        [peek(table, "measuring_bus"), peek(table, "measuring_node")],
        [peek(nodes, "bus"), peek(nodes, "node")],
    )
    measuring = np.where(node >= 0, at_rows(topology.points.of_substation_nodes, node, -1), measuring)
    counts = (measuring >= 0) & ~has_capacitors(circuits, bridges.capacitor_ohm)
    counts &= topology.island[state.nodes(measuring)] == topology.island[state.nodes(own)]
    commutating = topology.points.bus_rows(table, "commutating_bus", optional=True)
    return np.where(commutating >= 0, commutating, np.where(counts, measuring, own))
