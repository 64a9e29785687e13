"""The reduction step that replaces DC systems, FACTS devices and induction machines by constant loads.

Each AC terminal becomes a load of the power that it draws, which is negative where it supplies power. That
power is taken from the first of these that is available:

    1. the terminal's stored MW and Mvar
    2. the power mismatch at its bus, if the stored voltages are a solution
    3. an estimate from the device's set points
"""

from dataclasses import dataclass

import numpy as np

from pfkit.core.arrays import Bools, Complexes, Floats, Ints, sum_at
from pfkit.core.diagnostics import DROPPED, GUESSED
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import pair
from pfkit.formats.common.queries import system_rows
from pfkit.formats.reduction.capabilities import Reduction
from pfkit.network.balance import stored_balance
from pfkit.network.columns import NumberIndex
from pfkit.network.identity import copy_terminals, rows_naming
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.columns import NO_BUS

# The stored voltages count as a solution if no bus without a device has a larger mismatch than this.
_SOLVED_WITHIN_MVA = 20.0
# The rule of thumb for the reactive power of a line-commutated converter, and of an induction machine.
_MVAR_PER_MW = 0.5
_DEVICES = {
    "dc_systems": "the DC system {name!r} becomes a constant load at each converter",
    "vsc_lines": "the DC line becomes a constant load at each end",
    "facts": "the FACTS device {name!r} becomes constant loads, and a line for its series element",
    "induction_machines": "the induction machine becomes a constant load, which feeds no fault",
    "series_regulators": "the regulated line keeps its present reactance",
}


@dataclass
class _Terminals:
    """One AC terminal of each row of a table."""

    table: Table
    end: str  # The column of its bus.
    bus: Ints
    on: Bools
    replaced: Bools
    drawn_mva: Complexes  # NaN where the file does not hold it.
    scheduled_mva: Complexes


def replace_devices(reduction: Reduction) -> None:
    """Replace each unsupported device in service by its equivalent, and drop those out of service."""
    net, capabilities = reduction.net, reduction.capabilities
    replaced_rows = {
        name: reduction.unsupported(getattr(capabilities, name), net.tables[name]) for name in _DEVICES
    }
    lost_systems = peek(net.dc_systems, "name")[replaced_rows["dc_systems"]].tolist()
    for name in ("converters", "dc_buses", "dc_lines"):
        replaced_rows[name] = np.array(
            [system in lost_systems for system in peek(net.tables[name], "system").tolist()], bool
        )
    if not any(rows.any() for rows in replaced_rows.values()):
        return
    terminals = _terminals(net, replaced_rows)
    if any(np.isnan(group.drawn_mva[group.on & group.replaced]).any() for group in terminals):
        _find_drawn_power(reduction, terminals)
    *_, sending, receiving = terminals
    _add_series_links(reduction, sending, receiving)
    for group in terminals:
        rows = group.on & group.replaced
        if rows.any():
            reduction.add_loads(group.table[rows], group.end, group.drawn_mva[rows], "D")
    for name, outcome in _DEVICES.items():
        table = net.tables[name]
        reduction.approximate(table, replaced_rows[name] & peek(table, "in_service"), outcome)
        reduction.report.rows(
            DROPPED,
            table,
            replaced_rows[name] & ~peek(table, "in_service"),
            "the device is out of service, so it is left out",
        )
        _keep_ground_paths(reduction, table[replaced_rows[name]])
    for name, rows in replaced_rows.items():
        reduction.remove(net.tables[name], rows)
    _clear_dc_tap_controls(net)


def _keep_ground_paths(reduction: Reduction, devices: Table) -> None:
    """Turn the DC paths to ground of replaced devices into fixed shunts without admittance."""
    grounds = reduction.net.gic_grounds
    rows = rows_naming(reduction.net, devices, grounds.name) & reduction.capabilities.gic_data
    if reduction.approximate(grounds, rows, "the ground path of {name!r} becomes a fixed shunt of 0 Mvar"):
        paths = grounds[rows]
        resistances = {name: paths[name] for name in ("gic_r_ohm", "gic_grounding_ohm")}
        reduction.add_shunts(paths, "bus", np.zeros(len(paths), complex), "G", **resistances)
        grounds.remove(rows)


def _with_typical_q(p_mw: Floats) -> Complexes:
    return np.asarray(p_mw + 1j * _MVAR_PER_MW * np.abs(p_mw))


def _terminals(net: Network, replaced_rows: dict[str, Bools]) -> list[_Terminals]:
    """The AC terminals of all devices, by table and end. The two ends of FACTS devices come last."""

    def group(table: Table, end: str, scheduled_mva: Complexes, on: Bools | bool = True) -> _Terminals:
        bus = peek(table, f"{end}bus")
        live = peek(table, "in_service") & on & (bus != NO_BUS)
        return _Terminals(
            table,
            f"{end}bus",
            bus,
            live,
            replaced_rows[table.name],
            pair(table, f"{end}p_mw", f"{end}q_mvar"),
            scheduled_mva,
        )

    converters, vsc, facts, machines = net.converters, net.vsc_lines, net.facts, net.induction_machines
    system = system_rows(net, converters)
    system_on = np.append(peek(net.dc_systems, "in_service"), False)[system]
    vsc_mw = np.where(
        peek(vsc, "from_dc_control") == "power", -peek(vsc, "from_p_set_mw"), peek(vsc, "to_p_set_mw")
    )
    through_mva = pair(facts, "p_set_mw", "q_set_mvar")
    return [
        group(converters, "", _with_typical_q(_converter_orders_mw(converters, system)), system_on),
        group(machines, "", _with_typical_q(peek(machines, "p_set_mw"))),
        group(vsc, "from_", vsc_mw + 0j),
        group(vsc, "to_", -vsc_mw + 0j),
        group(facts, "from_", through_mva),
        group(facts, "to_", -through_mva),
    ]


def _converter_orders_mw(converters: Table, system: Ints) -> Floats:
    """The MW that each converter draws by its power or current order, ignoring losses.

    The converters without an order share the balance of their system equally.
    """
    size, control = int(system.max(initial=0)) + 2, peek(converters, "control")
    system_kv = np.zeros(size)
    np.maximum.at(system_kv, system, peek(converters, "v_set_kv"))
    by_current_mw = peek(converters, "i_set_a") * system_kv[system] / 1000
    orders = np.where(control == "current", by_current_mw, peek(converters, "p_set_mw"))
    free = (control == "voltage") | (control == "balance")
    orders = np.where(free, 0.0, np.where(peek(converters, "role") == "rectifier", orders, -orders))
    share = -sum_at(system, orders, size) / np.maximum(sum_at(system, free, size), 1)
    return np.where(free, share[system], orders)


def _find_drawn_power(reduction: Reduction, terminals: list[_Terminals]) -> None:
    """Fill in the power of the terminals that store none.

    Each starts from its scheduled power. If the stored voltages are a solution, the mismatch that is left at
    a bus is then shared equally among such terminals there.
    """
    balance = stored_balance(reduction.net)
    size, index = len(balance.surplus_mva), NumberIndex(peek(reduction.net.buses, "number"))
    nodes = [balance.bus_node[index.rows(group.bus)] for group in terminals]
    unknown = [group.on & np.isnan(group.drawn_mva) for group in terminals]
    counts = sum(sum_at(at, rows, size) for at, rows in zip(nodes, unknown, strict=True))
    expected = [
        np.where(rows, t.scheduled_mva, t.drawn_mva) * t.on
        for t, rows in zip(terminals, unknown, strict=True)
    ]
    expected = [np.nan_to_num(drawn) for drawn in expected]
    left = balance.surplus_mva - sum(
        sum_at(at, drawn, size) for at, drawn in zip(nodes, expected, strict=True)
    )
    solved = np.abs(left[balance.checked & (counts == 0)]).max(initial=0) <= _SOLVED_WITHIN_MVA
    if not solved:
        message = (
            "the stored voltages are not a solution, so devices are estimated from their orders; solve first"
        )
        reduction.report.add(GUESSED, message)
    share = left / np.maximum(counts, 1) * solved
    for group, at, rows, drawn in zip(terminals, nodes, unknown, expected, strict=True):
        group.drawn_mva = drawn + rows * share[at]


def _add_series_links(reduction: Reduction, sending: _Terminals, receiving: _Terminals) -> None:
    """Add a line in place of each FACTS series element, to keep its terminal bus connected.

    The loads at both ends are corrected by the flow through that line at the stored voltages.
    """
    rows = receiving.on & receiving.replaced
    if not rows.any():
        return
    facts, net = receiving.table[rows], reduction.net
    x_pu = np.maximum(np.abs(facts["link_x_pu"]), 0.01)
    v_from, v_to = reduction.voltages(facts["from_bus"]), reduction.voltages(facts["to_bus"])
    current = (v_from - v_to) / (1j * x_pu)
    sending.drawn_mva[rows] -= v_from * np.conj(current) * net.base_mva
    receiving.drawn_mva[rows] += v_to * np.conj(current) * net.base_mva
    circuits = [f"F{k % 10}" for k in range(len(facts))]
    add_rows(
        net.lines, facts, from_bus=facts["from_bus"], to_bus=facts["to_bus"], circuit=circuits, x_pu=x_pu
    )
    for end in ("from_bus", "to_bus"):
        copy_terminals(net, facts, end, net.lines[len(net.lines) - len(facts) :], end)


def _clear_dc_tap_controls(net: Network) -> None:
    """Fix the transformer taps that DC converters controlled, once no converter is left."""
    if not len(net.converters):
        for winding in ("w1", "w2"):
            if (tied := peek(net.transformers, f"{winding}_control") == "dc").any():
                net.transformers[f"{winding}_control"][tied] = "none"
