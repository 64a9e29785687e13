"""Reduction steps for the way in which buses are connected.

Node-breaker substations and multi-section lines become plain buses and branches. Switches become lines,
zero-impedance lines are adapted to the target's threshold, and shunts at the ends of branches move to the
buses. A "tie" here is a zero-impedance line. A "point" is a bus, a substation node, a star point or the
junction of two sections, as in ``network.topology``.
"""

import re

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Ints
from pfkit.core.diagnostics import DROPPED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.field_values import pair, set_pair
from pfkit.formats.common.queries import at_buses, bus_rows, has_tertiary, regulated_rows
from pfkit.formats.reduction.capabilities import Capabilities, Reduction, Supported
from pfkit.network.balance import stored_voltages
from pfkit.network.columns import at_rows
from pfkit.network.coordinates import substation_rows
from pfkit.network.graph import components
from pfkit.network.identity import connect_to_nodes, keeping_references, terminal_rows
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.topology import Points, Topology

# Enough to keep a line from being read as a zero-impedance line, and too little to show in any result.
_TINY_RESISTANCE_PU = 1e-9

# Equipment other than branches: its table, its bus column, its kind in ``net.terminals``, and the column by
# which a terminal identifies it.
_SINGLE_ENDS = (
    ("loads", "bus", "load", "id"),
    ("generators", "bus", "generator", "id"),
    ("shunts", "bus", "shunt", "id"),
    ("switched_shunts", "bus", "switched_shunt", "id"),
    ("induction_machines", "bus", "induction_machine", "id"),
    ("converters", "bus", "two_terminal_dc", "system"),
    ("converters", "bus", "multi_terminal_dc", "system"),
    ("vsc_lines", "from_bus", "vsc", "name"),
    ("vsc_lines", "to_bus", "vsc", "name"),
    ("facts", "from_bus", "facts", "name"),
    ("facts", "to_bus", "facts", "name"),
    *(
        ("gic_grounds", "bus", kind, "name")
        for kind in ("two_terminal_dc", "multi_terminal_dc", "vsc", "facts")
    ),
)
_REGULATORS = (
    *((name, "") for name in ("generators", "switched_shunts", "facts")),
    *(("transformers", f"{winding}_") for winding in WINDINGS),
    *(("vsc_lines", f"{end}_") for end in ("from", "to")),
)


def split_sections(reduction: Reduction) -> None:
    """Add a bus at each junction of a multi-section branch, if the format has no sections.

    This is also done if a section is a FACTS device that will be replaced, because its equivalent needs buses
    at both ends.
    """
    net, capabilities = reduction.net, reduction.capabilities
    tables = [table for table in (net.lines, net.transformers, net.facts) if peek(table, "section").any()]
    replaced = reduction.unsupported(capabilities.facts, net.facts) & (peek(net.facts, "section") > 0)
    if not tables or (capabilities.sections and not replaced.any()):
        return
    topology = Topology(net, reduction.report)
    voltages = stored_voltages(net, topology)
    bus_of_point = np.full(len(topology.points), NO_BUS)
    with keeping_references(net, *tables):
        for table in tables:
            _end_sections_at_buses(reduction, table, topology, voltages, bus_of_point)


def _end_sections_at_buses(
    reduction: Reduction, table: Table, topology: Topology, voltages: Complexes, bus_of_point: Ints
) -> None:
    """Connect a table's sections to the buses of their junctions. New buses are noted in ``bus_of_point``."""
    branches = topology.branches
    rows = np.flatnonzero(table["section"] > 0)
    reduction.approximate(table, table["section"] > 0, "the points between sections become buses", "section")
    sections, indices = table[rows], branches.indices(table.name)[rows]
    for column, ends in (("from_bus", branches.from_point), ("to_bus", branches.to_point)):
        points, inner = ends[indices], ends[indices] >= topology.points.first_hidden
        _, first = sorting.unique(points, return_index=True)
        new = first[inner[first] & (bus_of_point[points[first]] == NO_BUS)]
        live = live_points(topology)[points[new]]
        # A junction lies in the area that takes the losses of its section, so they are metered as before.
        added = sections[new]
        share = peek(added, "from_loss_share") if "from_loss_share" in added else 0
        unmetered = np.where(share > 0.5, added["from_bus"], added["to_bus"])
        bus_of_point[points[new]] = reduction.add_buses(
            added,
            added[column],
            np.where(voltages[points[new]] != 0, voltages[points[new]], 1.0),
            "SECT",
            kind=np.where(live, "load", "isolated"),
            area=at_buses(reduction.net, "area", unmetered),
        )
        table[column][rows[inner]] = bus_of_point[points[inner]]
    table["section"][rows] = 0


def live_points(topology: Topology) -> Bools:
    """The points that a swing bus energises. In a case without one, they are all those in service."""
    return topology.live[topology.node_of_point] if topology.live.any() else topology.points.in_service


def replace_switches(reduction: Reduction) -> None:
    """Turn switches into lines, if the format has no switches."""
    switches = reduction.net.switches
    everything = np.ones(len(switches), bool)
    if not reduction.capabilities.switches and reduction.approximate(
        switches, everything, "the switch becomes a line"
    ):
        shared = [column for column in filled_columns(switches) if column in reduction.net.lines]
        columns = {name: switches[name] for name in [*shared, "x_pu"]}
        if np.isfinite(peek(reduction.net.lines, "x0_pu")).any():
            # A switch has one reactance in all sequences, while that of a line would be estimated.
            columns |= {"r0_pu": np.zeros(len(switches)), "x0_pu": switches["x_pu"].copy()}
        add_rows(reduction.net.lines, switches, **columns)
        switches.remove(everything)


def adapt_ties(reduction: Reduction) -> None:
    """Adjust impedances so that the target's reader finds the same zero-impedance lines as this network.

    If the format has no such lines, they get a small reactance. So does any two-winding transformer without
    impedance.
    """
    net, capabilities = reduction.net, reduction.capabilities
    threshold_pu, target_threshold_pu = (
        max(net.settings.zero_impedance_pu, 0.0),
        capabilities.zero_impedance_pu,
    )
    lines, transformers = net.lines, net.transformers
    shorted = (np.abs(pair(transformers, "r_pu", "x_pu")) == 0) & ~has_tertiary(transformers)
    if reduction.approximate(
        transformers,
        shorted,
        f"the transformer has no impedance, so it gets {capabilities.tie_x_pu:g} pu",
        "x_pu",
    ):
        transformers["x_pu"][shorted] = capabilities.tie_x_pu
    if target_threshold_pu is None:
        return
    reactance = np.where(peek(lines, "r_pu") == 0, np.abs(peek(lines, "x_pu")), np.inf)
    lost, gained = (
        (reactance <= threshold_pu) & (reactance > target_threshold_pu),
        (reactance > threshold_pu) & (reactance <= target_threshold_pu),
    )
    if lost.any():
        align_tied_plants(reduction, reactance <= threshold_pu)
    replacement_x_pu = capabilities.tie_x_pu if target_threshold_pu < 0 else target_threshold_pu
    if reduction.approximate(
        lines, lost, f"the zero-impedance line gets a reactance of {replacement_x_pu:g} pu", "x_pu"
    ):
        lines["x_pu"][lost] = replacement_x_pu
    if reduction.approximate(
        lines,
        gained,
        "the line gets a tiny resistance, so that it is not read as a zero-impedance line",
        "r_pu",
    ):
        lines["r_pu"][gained] = _TINY_RESISTANCE_PU


def align_tied_plants(reduction: Reduction, ties: Bools) -> None:
    """Give the plants that these zero-impedance lines join the one set point that pfkit solves them with.

    Different set points would drive an enormous flow through the small reactance that replaces a tie. As in
    the solver, a swing bus has priority, then a plant with a reactive range, and among equals the first bus.
    """
    net, units = reduction.net, reduction.net.generators
    kind, lines = peek(net.buses, "kind"), net.lines[ties]
    first, second = bus_rows(net, lines, "from_bus"), bus_rows(net, lines, "to_bus")
    closed = lines["in_service"] & (lines["section"] == 0)
    closed &= (kind[first] != "isolated") & (kind[second] != "isolated")
    group, at = components(len(kind), first[closed], second[closed]), bus_rows(net, units)
    holds = peek(units, "in_service") & (peek(units, "q_control") == "voltage") & (peek(units, "droop") == "")
    holds &= sorting.isin(kind[at], ("generator", "swing"))
    holds &= ~sorting.isin(peek(units, "wind_mode"), ("power_factor", "infeed"))
    # The units of a swing bus hold its voltage whatever their mode, if no other unit does.
    holds |= peek(units, "in_service") & (kind[at] == "swing") & ~sorting.isin(at, at[holds])
    holds &= (np.bincount(group)[group[at]] > 1) & (group[regulated_rows(net, units)] == group[at])
    has_range = peek(units, "q_max_mvar") != peek(units, "q_min_mvar")
    has_range |= (peek(units, "q_limits") != "given") | ("q_limits" not in net.settings.controls)
    # The unit that decides comes last. Within a plant, that is its last unit.
    order = sorting.lexsort((-at, sorting.isin(at, at[holds & has_range]), kind[at] == "swing"))
    order, v_set_pu, agreed_pu = order[holds[order]], peek(units, "v_set_pu"), np.zeros(len(kind))
    agreed_pu[group[at[order]]] = v_set_pu[order]
    differs = holds & (v_set_pu != agreed_pu[group[at]])
    message = "zero-impedance lines join bus {bus} to others, so its generator gets their common set point"
    if reduction.approximate(units, differs, message, "v_set_pu"):
        units["v_set_pu"][differs] = agreed_pu[group[at[differs]]]


def move_end_shunts(reduction: Reduction) -> None:
    """Turn line shunts and magnetising admittances that the format lacks into bus shunts."""
    net, capabilities = reduction.net, reduction.capabilities
    for end, magnetising in (("from", capabilities.from_magnetising), ("to", capabilities.to_magnetising)):
        _move_end_shunts(reduction, net.transformers, end, magnetising)
    line_ends_supported = ~reduction.unsupported(capabilities.line_end_shunts, net.lines)
    for end in ("from", "to"):
        _move_end_shunts(reduction, net.lines, end, lambda _: line_ends_supported)


def _move_end_shunts(reduction: Reduction, table: Table, end: str, supported: Supported) -> None:
    """Move the shunts at one end of the branches. Each is in service only if its branch is."""
    columns = f"{end}_g_pu", f"{end}_b_pu"
    if supported is True or not set(columns) & set(filled_columns(table)):
        return
    admittance = pair(table, *columns)
    rows = (admittance != 0) & reduction.unsupported(supported, table)
    if reduction.approximate(
        table, rows, f"the shunt at the {end} end becomes a shunt at the bus", columns[1]
    ):
        moved = table[rows]
        closed = moved["in_service"].copy()
        if table.name == "transformers":
            winding = "w1_in_service" if end == "from" else "w2_in_service"
            closed &= moved[winding] | ~has_tertiary(moved)
        for bus in ("from_bus", "to_bus"):
            if bus == f"{end}_bus" or table.name == "lines":
                closed &= _can_connect(reduction.net, moved, bus)
            else:  # A winding of three stays closed when another is cut off.
                closed &= _can_connect(reduction.net, moved, bus) | has_tertiary(moved)
        base_mva, zero_sequence = reduction.net.base_mva, {}
        for zero, own in ((f"{end}_g0_pu", "g0_mw"), (f"{end}_b0_pu", "b0_mvar")):
            if zero in filled_columns(table):
                zero_sequence[own] = np.where(moved[zero] != 0, moved[zero] * base_mva, np.nan)
                table[zero][rows] = 0.0
        admittance_mva = admittance[rows] * base_mva
        reduction.add_shunts(moved, f"{end}_bus", admittance_mva, "L", in_service=closed, **zero_sequence)
        set_pair(table, *columns, rows, 0j)


def _can_connect(net: Network, branches: Table, end: str) -> Bools:
    """Whether the bus at this end of each branch is in service, and its substation node if it has one."""
    connects = np.asarray(at_buses(net, "kind", peek(branches, end)) != "isolated")
    if len(net.terminals):
        node_on = peek(net.nodes, "in_service")[Points(net, Report()).node_rows(net.terminals, "node")]
        connects &= at_rows(node_on, terminal_rows(net, branches, end), True)
    return connects


def isolate_dead_islands(reduction: Reduction) -> None:
    """Isolate the buses that no path joins to a swing bus, and open their branches.

    pfkit leaves such an island out of the solution, but most programs fail on the whole case. A case without
    any swing bus is left as it is.
    """
    net = reduction.net
    if reduction.capabilities.dead_islands:
        return
    topology = Topology(net, reduction.report)
    points, listed = topology.points, slice(topology.points.first_hidden)
    dead = points.in_service[: len(net.buses)] & topology.live.any()
    dead[points.bus_row[listed][topology.live[topology.node_of_point[listed]]]] = False
    message = "no path joins bus {number} to a swing bus, so it is isolated and its branches are opened"
    if not reduction.approximate(net.buses, dead, message, "kind"):
        return
    net.buses["kind"][dead] = "isolated"
    numbers = peek(net.buses, "number")[dead]
    for table in (net.lines, net.switches, net.transformers):
        opened = np.zeros(len(table), bool)
        for winding, end in zip(WINDINGS, WINDING_BUSES, strict=True):
            if end in table:
                at_dead_bus = sorting.isin(peek(table, end), numbers)
                if table is net.transformers:
                    at_dead_bus &= peek(table, f"{winding}_in_service") | ~has_tertiary(table)
                opened |= at_dead_bus
        table["in_service"][opened] = False


def clear_infinite_ratings(reduction: Reduction) -> None:
    """Replace infinite ratings by 0, which means no rating in every format."""
    for table in (reduction.net.lines, reduction.net.transformers, reduction.net.switches):
        for column in filled_columns(table):
            if re.fullmatch(r"(w\d_)?rate\d+_mva", column):
                table[column][np.isinf(table[column])] = 0


def flatten_substations(reduction: Reduction) -> None:
    """Replace the node-breaker model by a bus-branch model.

    Each bus section that open switches separate from the rest of its bus becomes a bus of its own.
    """
    net = reduction.net
    if reduction.capabilities.node_breaker or not len(net.nodes):
        return
    points = Points(net, reduction.report)
    moves = _points_of_equipment(reduction, points)
    if reduction.capabilities.gic_data:  # Without its nodes, a bus must name its substation itself.
        net.buses["substation"] = at_rows(peek(net.substations, "number"), substation_rows(net), 0)
    first_added = len(net.buses)
    bus_of_point = _buses_for_sections(reduction, points)
    for table in (net.nodes, net.node_switches, net.terminals):
        everything = np.ones(len(table), bool)
        reduction.report.rows(DROPPED, table, everything, "the format has no node-breaker model")
        table.remove(everything)
    line_ends, unit_buses = net.lines[["from_bus", "to_bus"]].copy(), peek(net.generators, "bus").copy()
    with keeping_references(net, net.generators, net.lines, net.switches, net.transformers):
        for table, column, at in moves:
            own_bus = at_rows(bus_of_point, at_rows(points.bus_row, at, -1), NO_BUS)
            # Use row numbers and not a mask, because rows may have been added to the table of switches.
            moved = np.flatnonzero((at >= 0) & (at_rows(bus_of_point, at, NO_BUS) != own_bus))
            table[column][moved] = bus_of_point[at[moved]]
    _keep_slacks_with_their_plants(net, unit_buses)
    _move_line_groups(net, line_ends)
    added = net.buses[first_added:]
    _open_branches_at(net, peek(added, "number")[peek(added, "kind") == "isolated"])


def _open_branches_at(net: Network, isolated: Ints) -> None:
    """Open the branches and windings at these isolated buses, which other programs would energise."""
    for table in (net.lines, net.switches, net.transformers) if len(isolated) else ():
        three = has_tertiary(table) if table is net.transformers else np.zeros(len(table), bool)
        whole = peek(table, "section") == 0 if "section" in table else True
        for winding, end in zip(WINDINGS, WINDING_BUSES, strict=True):
            if end in table:
                at_isolated = sorting.isin(peek(table, end), isolated) & whole
                table["in_service"][at_isolated & ~three] = False
                if (at_isolated & three).any():
                    table[f"{winding}_in_service"][at_isolated & three] = False


def flattened(reduction: Reduction) -> Reduction:
    """The network without its node-breaker model, to look up the voltages at the terminals of equipment.

    Equipment keeps its rows. The result is only for reading.
    """
    if not len(reduction.net.nodes):
        return reduction
    plain = Reduction(reduction.net.copy(), Capabilities(), Report())
    flatten_substations(plain)
    return plain


def _move_line_groups(net: Network, old_lines: Table) -> None:
    """Move the ends of each multi-section line to the buses at which its outer sections end."""
    groups = net.line_groups
    if not len(groups):
        return
    via = np.array([peek(groups, column) for column in groups.columns if column.startswith("via")])
    last_via = np.take_along_axis(via, (via != NO_BUS).sum(axis=0, keepdims=True) - 1, axis=0)[0]
    old_ends = np.array([old_lines["from_bus"], old_lines["to_bus"]])
    both_ways = [old_ends.ravel(), old_ends[::-1].ravel()]
    new_ends = np.append(peek(net.lines, "from_bus"), peek(net.lines, "to_bus"))
    for end, inner in (("from_bus", via[0]), ("to_bus", last_via)):
        section = matching_rows([groups[end], inner], both_ways)
        groups[end] = np.where(section >= 0, at_rows(new_ends, section, NO_BUS), groups[end])


def keep_main_sections(reduction: Reduction, source: Network) -> None:
    """Keep equipment and controls in place where a split bus will stand for another of its sections.

    A bus stands for its section with the most terminals, and a reduction may add or remove terminals.
    Whatever names only the bus is then given the node that the bus stood for.
    """
    net = reduction.net
    if not len(net.nodes):
        return

    def is_main(case: Network) -> Bools:
        return np.asarray(Points(case, reduction.report).of_substation_nodes < len(case.buses))

    was_main = is_main(source)
    former = net.nodes[was_main & ~is_main(net)]
    if not len(former):
        return
    connect_to_nodes(net, former)
    for name, role in (
        *((n, f"{prefix}regulated") for n, prefix in _REGULATORS),
        ("converters", "measuring"),
    ):
        table, column = net.tables[name], f"{role}_node"
        node = matching_rows([peek(table, f"{role}_bus")], [former["bus"]])
        if (rows := (node >= 0) & (peek(table, column) == 0)).any():
            table[column][rows] = former["node"][node[rows]]
    message = "the voltage of the split bus {bus} will be given for the section of node {node}"
    reduction.approximate(net.nodes, is_main(net) & ~was_main, message, "bus")


def _points_of_equipment(reduction: Reduction, points: Points) -> list[tuple[Table, str, Ints]]:
    """For each column that names a bus: its table, its name, and the point of each row."""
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
    moves += _points_of_converter_references(reduction.net, points, moves)
    return moves + [
        (tables[n], f"{prefix}regulated_bus", points.regulated(tables[n], prefix))
        for n, prefix in _REGULATORS
    ]


def _points_of_converter_references(
    net: Network, points: Points, moves: list[tuple[Table, str, Ints]]
) -> list[tuple[Table, str, Ints]]:
    """The points of the converters' measuring and commutating buses, given those of all branch ends.

    A measuring bus goes with its node. A commutating bus goes with the end of the converter's transformer.
    """
    converters, transformers = net.converters, net.transformers
    if not len(converters):
        return []
    wanted = [peek(converters, "measuring_bus"), peek(converters, "measuring_node")]
    node = matching_rows(wanted, [peek(net.nodes, "bus"), peek(net.nodes, "node")])
    end_points = {column: at for table, column, at in moves if table is transformers}
    usable = np.flatnonzero(~has_tertiary(transformers))
    usable = usable[sorting.argsort(~peek(transformers, "in_service")[usable], kind="stable")]
    own_ends = [peek(converters, "bus"), peek(converters, "commutating_bus")]
    commutating = np.full(len(converters), -1)
    for valve_end, far_end in (("from_bus", "to_bus"), ("to_bus", "from_bus")):
        found = matching_rows(own_ends, [peek(transformers, end)[usable] for end in (valve_end, far_end)])
        commutating = np.maximum(commutating, at_rows(end_points[far_end][usable], found, -1))
    return [
        (converters, "measuring_bus", at_rows(points.of_substation_nodes, node, -1)),
        (converters, "commutating_bus", commutating),
    ]


def _buses_for_sections(reduction: Reduction, points: Points) -> Ints:
    """Add a bus for each separated bus section, and return the bus number of every point.

    A section is a set of nodes of one bus that closed zero-impedance switches join. The other closed switches
    are added to ``net.switches``.
    """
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
        reduction.approximate(
            nodes, np.ones(len(nodes), bool), "a section of bus {bus} becomes a bus of its own"
        )
        node_voltages = nodes["vm_pu"] * np.exp(1j * np.radians(nodes["va_deg"]))
        voltages = np.where(np.isnan(node_voltages), reduction.voltages(nodes["bus"]), node_voltages)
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


def _keep_slacks_with_their_plants(net: Network, old_buses: Ints) -> None:
    """Move swing buses and area slack buses with their generators, which were at ``old_buses``.

    As in the solver, the swing is in the section of its first running generator. An area's slack bus moves
    only if it has no running generator left.
    """
    buses, new_buses = net.buses, peek(net.generators, "bus")
    running = peek(net.generators, "in_service") & (at_buses(net, "kind", new_buses) != "isolated")
    old_buses, new_buses = old_buses[running], new_buses[running]

    def with_first_unit(numbers: Ints) -> Ints:
        unit = matching_rows([numbers], [old_buses])
        return np.where(unit >= 0, at_rows(new_buses, unit, NO_BUS), numbers)

    swings = np.flatnonzero(peek(buses, "kind") == "swing")
    numbers = buses["number"][swings]
    buses["kind"][swings] = np.where(sorting.isin(numbers, new_buses), "generator", "load")
    buses["kind"][sorting.isin(buses["number"], with_first_unit(numbers))] = "swing"
    slacks = peek(net.areas, "slack_bus")
    if (left := ~sorting.isin(slacks, new_buses)).any():
        net.areas["slack_bus"][left] = with_first_unit(slacks[left])
