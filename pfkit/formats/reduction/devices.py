"""The reduction step that replaces DC systems, FACTS devices and induction machines by constant loads.

Each AC terminal becomes a load of the power that it draws, which is negative where it supplies power. That
power is taken from the first of these that is available:

    1. the terminal's stored MW and Mvar
    2. the power mismatch at its bus, if the stored voltages are a solution
    3. an estimate from the device's set points

What a device carries between areas counts in their exports, and a load does not. So the scheduled exports are
corrected, if they are held.
"""

from dataclasses import dataclass

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Floats, Ints, sum_at
from pfkit.core.diagnostics import DROPPED, GUESSED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import pair
from pfkit.formats.common.queries import at_buses, bus_rows, system_rows
from pfkit.formats.reduction.capabilities import Reduction
from pfkit.formats.reduction.connections import align_tied_plants, flattened, live_points
from pfkit.network.balance import stored_balance
from pfkit.network.identity import copy_terminals, rows_naming
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.topology import Topology

# The stored voltages count as a solution if no bus without a device has a larger mismatch than this, and
# those mismatches add up to no more than this share of all generation and load.
_SOLVED_WITHIN_MVA, _SOLVED_WITHIN_SHARE = 20.0, 0.1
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
    if "area_interchange" in net.settings.controls:
        _reschedule_exports(reduction, terminals)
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
    net = flattened(reduction).net
    balance = stored_balance(net)
    size = len(balance.surplus_mva)
    nodes = [balance.bus_node[bus_rows(net, net.tables[group.table.name], group.end)] for group in terminals]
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
    solved = _is_solved(net, np.abs(left[balance.checked & (counts == 0)]))
    if not solved:
        message = (
            "the stored voltages are not a solution, so devices are estimated from their orders; solve first"
        )
        reduction.report.add(GUESSED, message)
    share = left / np.maximum(counts, 1) * solved
    for group, at, rows, drawn in zip(terminals, nodes, unknown, expected, strict=True):
        group.drawn_mva = drawn + rows * share[at]


def _is_solved(net: Network, mismatch_mva: Floats) -> bool:
    """Whether the stored voltages are a solution, given the mismatches at the buses without a device."""
    angles = peek(net.buses, "va_deg")
    total_mva = sum(np.abs(pair(table, "p_mw", "q_mvar")).sum() for table in (net.loads, net.generators))
    is_flat = (angles == angles[0]).all() and peek(net.loads, "p_mw").any()
    return bool(
        not is_flat
        and mismatch_mva.max(initial=0) <= _SOLVED_WITHIN_MVA
        and mismatch_mva.sum() <= _SOLVED_WITHIN_SHARE * total_mva
    )


def _reschedule_exports(reduction: Reduction, terminals: list[_Terminals]) -> None:
    """Take the MW that the replaced devices carry between areas out of the scheduled exports."""
    net = reduction.net
    before_mw = peek(net.areas, "export_mw").copy()
    for group in terminals:
        if (rows := group.on & group.replaced).any():
            counted_in, buses = _unmetered_areas(net, group.table)[rows], peek(group.table, group.end)[rows]
            reduction.move_exports(counted_in, buses, group.drawn_mva.real[rows])
    changed = ~np.isclose(peek(net.areas, "export_mw"), before_mw)
    message = (
        "the scheduled export of area {number} becomes {export_mw:.6g} MW, as the devices that carry power "
        "across its border become loads"
    )
    reduction.approximate(net.areas, changed, message, "export_mw")


def _unmetered_areas(net: Network, devices: Table) -> Ints:
    """For each row, the area that takes the device's losses. All that its terminals draw counts there.

    A multi-terminal DC system is taken to have its losses at the converter that holds its voltage.
    """
    if devices is net.induction_machines:
        own = peek(devices, "area") * net.settings.exports_count_loads
        return np.where(own != 0, own, at_buses(net, "area", devices["bus"]))
    if devices is net.converters:
        system = system_rows(net, devices)
        unmetered = np.where(
            peek(net.dc_systems, "kind")[system] == "two_terminal",
            peek(net.dc_systems, "metered_end")[system] != devices["role"],
            devices["control"] == "voltage",
        )
        order = sorting.argsort(~unmetered, kind="stable")
        return at_buses(net, "area", devices["bus"][order][matching_rows([system], [system[order]])])
    if devices is net.facts:
        at_to = (devices["series_mode"] == "impedance") & (devices["to_bus"] != NO_BUS)
    else:
        at_to = devices["to_dc_control"] == "voltage"
    return at_buses(net, "area", np.where(at_to, devices["to_bus"], devices["from_bus"]))


def _add_series_links(reduction: Reduction, sending: _Terminals, receiving: _Terminals) -> None:
    """Add a line in place of each FACTS series element, to keep its terminal bus connected.

    The loads at both ends are corrected by the flow through that line at the stored voltages. The line is
    open if either end is dead, as the device then carries nothing.
    """
    rows = receiving.on & receiving.replaced
    if not rows.any():
        return
    facts, net = receiving.table[rows], reduction.net
    x_pu = np.maximum(np.abs(facts["link_x_pu"]), 0.01)
    plain, ends = flattened(reduction), ("from_bus", "to_bus")
    topology = Topology(plain.net, Report())
    connected, live = plain.net.facts[rows], live_points(topology)
    v_from, v_to = (plain.voltages(connected[end]) for end in ends)
    closed = np.all([live[bus_rows(plain.net, connected, end)] for end in ends], axis=0)
    current = closed * (v_from - v_to) / (1j * x_pu)
    sending.drawn_mva[rows] -= v_from * np.conj(current) * net.base_mva
    receiving.drawn_mva[rows] += v_to * np.conj(current) * net.base_mva
    circuits = [f"F{k % 10}" for k in range(len(facts))]
    buses = {end: facts[end] for end in ends}
    add_rows(net.lines, facts, **buses, circuit=circuits, x_pu=x_pu, in_service=closed)
    for end in ends:
        copy_terminals(net, facts, end, net.lines[len(net.lines) - len(facts) :], end)
    tied = topology.branches.tie[topology.branches.span["facts"]][rows]
    if tied.any():  # A bypassed device joins its buses without impedance.
        align_tied_plants(reduction, np.append(topology.branches.tie[topology.branches.span["lines"]], tied))


def _clear_dc_tap_controls(net: Network) -> None:
    """Fix the transformer taps that DC converters controlled, once no converter is left."""
    if not len(net.converters):
        for winding in ("w1", "w2"):
            if (tied := peek(net.transformers, f"{winding}_control") == "dc").any():
                net.transformers[f"{winding}_control"][tied] = "none"
