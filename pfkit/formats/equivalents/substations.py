"""Node-breaker substations as plain buses."""

import numpy as np

from pfkit.formats.equivalents.holds import Reduction
from pfkit.formats.lookup import at_buses, has_tertiary
from pfkit.network.graph import components
from pfkit.network.model import add_rows, at_rows
from pfkit.network.points import Points
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Ints
from pfkit.syntax.codes import DROPPED
from pfkit.syntax.table import Table, peek

# Table, bus column, kind of terminal, and the column that a terminal names it by.
_SINGLE_ENDS = (
    ("loads", "bus", "load", "id"),
    ("generators", "bus", "generator", "id"),
    ("capability_curves", "bus", "generator", "id"),
    ("costs", "bus", "generator", "id"),
    ("shunts", "bus", "shunt", "id"),
    ("switched_shunts", "bus", "switched_shunt", "id"),
    ("induction_machines", "bus", "induction_machine", "id"),
    ("converters", "bus", "two_terminal_dc", "system"),
    ("converters", "bus", "multi_terminal_dc", "system"),
    ("vsc_lines", "from_bus", "vsc", "name"),
    ("vsc_lines", "to_bus", "vsc", "name"),
    ("facts", "from_bus", "facts", "name"),
    ("facts", "to_bus", "facts", "name"),
)
_REGULATORS = (("generators", ""), ("switched_shunts", ""), *(("transformers", f"{w}_") for w in WINDINGS))


def flatten_substations(reduction: Reduction) -> None:
    """Each section that open switches cut off from its bus becomes a bus of its own."""
    net = reduction.net
    if reduction.holds.node_breaker or not len(net.nodes):
        return
    points = Points(net, reduction.report)
    moves = _points_of_equipment(reduction, points)
    bus_of_point = _buses_for_sections(reduction, points)
    for table, column, at in moves:
        own_bus = at_rows(bus_of_point, at_rows(points.bus_row, at, -1), NO_BUS)
        # Rows, and not a mask: the table of switches may have grown since.
        moved = np.flatnonzero((at >= 0) & (at_rows(bus_of_point, at, NO_BUS) != own_bus))
        table[column][moved] = bus_of_point[at[moved]]
    _keep_swings_with_their_plants(reduction, points, bus_of_point)
    for table in (net.nodes, net.node_switches, net.terminals):
        everything = np.ones(len(table), bool)
        reduction.report.rows(DROPPED, table, everything, "the format has no node-breaker model")
        table.remove(everything)


def _points_of_equipment(reduction: Reduction, points: Points) -> list[tuple[Table, str, Ints]]:
    tables, moves = reduction.net.tables, []
    for name, column, equipment, label in _SINGLE_ENDS:
        rows = points.bus_rows(tables[name], column, optional=True)
        moves.append((tables[name], column, points.at_terminals(rows, equipment, peek(tables[name], label))))
    for name in ("lines", "switches", "transformers"):
        table = tables[name]
        ends = WINDING_BUSES if name == "transformers" else WINDING_BUSES[:2]
        for column in ends:
            rows, circuit = points.bus_rows(table, column, optional=True), peek(table, "circuit")
            far = [peek(table, other) for other in ends if other != column]
            at = points.at_terminals(rows, "branch", circuit, far[0])
            if name == "transformers":
                three = has_tertiary(table)
                at = np.where(three, points.at_terminals(rows, "three_winding", circuit, *far), at)
            moves.append((table, column, np.where(rows >= 0, at, -1)))
    return moves + [
        (tables[n], f"{prefix}regulated_bus", points.regulated(tables[n], prefix))
        for n, prefix in _REGULATORS
    ]


def _buses_for_sections(reduction: Reduction, points: Points) -> Ints:
    """The bus number of every point. Closed switches that are left between buses become switches."""
    net, switches = reduction.net, reduction.net.node_switches
    numbers, node_points = peek(net.buses, "number").copy(), points.of_substation_nodes
    first, second = (node_points[points.node_rows(switches, end)] for end in ("from_node", "to_node"))
    closed = peek(switches, "in_service") & points.in_service[first] & points.in_service[second]
    tie = np.abs(peek(switches, "x_pu")) <= net.settings.zero_impedance_pu
    inside = closed & tie & (points.bus_row[first] == points.bus_row[second])
    section = components(len(points), first[inside], second[inside])
    bus_of_section = np.full(len(points), NO_BUS)
    bus_of_section[section[: len(numbers)]] = numbers

    left = closed & ~inside
    used = np.concatenate([node_points[points.node_rows(net.terminals, "node")], first[left], second[left]])
    cut_off = sorting.isin(section[node_points], section[used]) & (
        bus_of_section[section[node_points]] == NO_BUS
    )
    rows = np.flatnonzero(cut_off)[sorting.unique(section[node_points[cut_off]], return_index=True)[1]]
    if len(rows):
        nodes = net.nodes[rows]
        reduction.say(nodes, np.ones(len(nodes), bool), "a section of bus {bus} becomes a bus of its own")
        own = nodes["vm_pu"] * np.exp(1j * np.radians(nodes["va_deg"]))
        voltages = np.where(np.isnan(own), reduction.voltages(nodes["bus"]), own)
        kind = np.where(at_buses(reduction.net, "kind", nodes["bus"]) == "load", "load", "generator")
        kind = np.where(points.in_service[node_points[rows]], kind, "isolated")
        bus_of_section[section[node_points[rows]]] = reduction.add_buses(
            nodes, nodes["bus"], voltages, "NODE", kind=kind
        )
    bus_of_point = np.where(
        bus_of_section[section] == NO_BUS, numbers[points.bus_row], bus_of_section[section]
    )
    kept = switches[left]
    columns = {name: kept[name] for name in ("circuit", "kind", "x_pu", "name")}
    add_rows(
        net.switches, kept, from_bus=bus_of_point[first[left]], to_bus=bus_of_point[second[left]], **columns
    )
    return bus_of_point


def _keep_swings_with_their_plants(reduction: Reduction, points: Points, bus_of_point: Ints) -> None:
    buses, generators = reduction.net.buses, reduction.net.generators
    with_plant = peek(generators, "bus")[peek(generators, "in_service")]
    for row in np.flatnonzero(points.bus_kind.among("swing")):
        sections = bus_of_point[points.bus_row == row]
        if (
            buses["number"][row] not in with_plant
            and (holding := sections[sorting.isin(sections, with_plant)]).size
        ):
            swing = buses.find(int(holding[0]))
            buses.set(swing, kind="swing", va_deg=buses["va_deg"][row])
            buses.set(int(row), kind="load")
