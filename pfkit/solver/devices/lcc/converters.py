"""The converters of a network, checked and in the solver's units: kV, kA, ohms, MW and radians."""

from dataclasses import dataclass

import numpy as np

from pfkit.network.lookup import Choice, matching_rows
from pfkit.network.model import at_rows
from pfkit.solver.devices.common import Arrays, Checked, base_kv
from pfkit.solver.devices.lcc.bridges import Bridges
from pfkit.solver.devices.lcc.circuits import Circuits
from pfkit.solver.state import State
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints
from pfkit.syntax.codes import GUESSED
from pfkit.syntax.table import peek

WIDEST_ANGLE_DEG = 89.0  # At 90 degrees no AC voltage would be high enough.


@dataclass
class Converters(Arrays):
    """What each converter is connected to and what it is told. An order or voltage that it lacks is NaN."""

    row: Ints
    point: Ints
    reference: Ints  # The point of its commutating or measuring bus, and else its own.
    bus_kv: Floats
    winding_kv: Floats  # The commutating voltage at 1 pu and at a tap of 1.
    polarity: Ints
    balances: Bools
    holds_voltage: Bools
    p_set_mw: Floats
    i_set_ka: Floats
    v_set_kv: Floats
    at_other_end: Bools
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


def read_bridges(state: State, check: Checked, circuits: Circuits) -> Bridges:
    """On the valve side, the impedances are left for ``Taps`` to take from the transformer.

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


def read_converters(state: State, check: Checked, circuits: Circuits, bridges: Bridges) -> Converters:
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
    systems = Checked(state.net.dc_systems, peek(state.net.dc_systems, "in_service"), state.report)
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
    """A measuring bus counts only in the converter's own island, and on a line without capacitors."""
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
