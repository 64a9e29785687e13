"""Sections, switches, zero-impedance lines and end shunts in the forms that poorer formats have."""

import re

import numpy as np

from pfkit.formats.equivalents.holds import Held, Reduction
from pfkit.formats.lookup import at_buses, has_tertiary
from pfkit.formats.values import pair, set_pair
from pfkit.network.balance import stored_voltages
from pfkit.network.model import add_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.topology import Topology
from pfkit.syntax import sorting
from pfkit.syntax.table import Table, filled_columns, peek

# Enough to keep a line from being taken for a tie, and too little to show in any result.
_TOKEN_RESISTANCE_PU = 1e-9


def split_sections(reduction: Reduction) -> None:
    """A FACTS device that is to be replaced needs buses at its ends, so it splits the chains too."""
    net, holds = reduction.net, reduction.holds
    tables = [table for table in (net.lines, net.transformers, net.facts) if peek(table, "section").any()]
    replaced = reduction.not_held(holds.facts, net.facts) & (peek(net.facts, "section") > 0)
    if not tables or (holds.sections and not replaced.any()):
        return
    topology = Topology(net, reduction.report)
    branches, voltages = topology.branches, stored_voltages(net, topology)
    bus_of_point = np.full(len(topology.points), NO_BUS)
    for table in tables:
        rows = np.flatnonzero(table["section"] > 0)
        reduction.say(table, table["section"] > 0, "the points between sections become buses", "section")
        sections, indices = table[rows], branches.indices(table.name)[rows]
        for column, ends in (("from_bus", branches.from_point), ("to_bus", branches.to_point)):
            points, inner = ends[indices], ends[indices] >= topology.points.listed
            _, first = sorting.unique(points, return_index=True)
            new = first[inner[first] & (bus_of_point[points[first]] == NO_BUS)]
            live = topology.live[topology.node_of_point[points[new]]]
            bus_of_point[points[new]] = reduction.add_buses(
                sections[new],
                sections[column][new],
                np.where(voltages[points[new]] != 0, voltages[points[new]], 1.0),
                "SECT",
                kind=np.where(live, "load", "isolated"),
            )
            table[column][rows[inner]] = bus_of_point[points[inner]]
        table["section"][rows] = 0


def replace_switches(reduction: Reduction) -> None:
    switches = reduction.net.switches
    everything = np.ones(len(switches), bool)
    if not reduction.holds.switches and reduction.say(switches, everything, "the switch becomes a line"):
        shared = [column for column in filled_columns(switches) if column in reduction.net.lines]
        add_rows(reduction.net.lines, switches, **{name: switches[name] for name in [*shared, "x_pu"]})
        switches.remove(everything)


def adapt_ties(reduction: Reduction) -> None:
    """A line is a tie for the target's reader exactly if it is one here, as far as it has ties at all."""
    net, holds = reduction.net, reduction.holds
    own, theirs = max(net.settings.zero_impedance_pu, 0.0), holds.zero_impedance_pu
    lines, transformers = net.lines, net.transformers
    shorted = (np.abs(pair(transformers, "r_pu", "x_pu")) == 0) & ~has_tertiary(transformers)
    if reduction.say(transformers, shorted, f"no impedance becomes {holds.tie_x_pu:g} pu", "x_pu"):
        transformers["x_pu"][shorted] = holds.tie_x_pu
    if theirs is None:
        return
    reactance = np.where(peek(lines, "r_pu") == 0, np.abs(peek(lines, "x_pu")), np.inf)
    lost, gained = (reactance <= own) & (reactance > theirs), (reactance > own) & (reactance <= theirs)
    stand_in = holds.tie_x_pu if theirs < 0 else theirs
    if reduction.say(lines, lost, f"the zero-impedance line gets a reactance of {stand_in:g} pu", "x_pu"):
        lines["x_pu"][lost] = stand_in
    if reduction.say(
        lines, gained, "the line gets a trace of resistance, so that it is not taken for a tie", "r_pu"
    ):
        lines["r_pu"][gained] = _TOKEN_RESISTANCE_PU


def move_end_shunts(reduction: Reduction) -> None:
    net, holds = reduction.net, reduction.holds
    for end, magnetising in (("from", holds.from_magnetising), ("to", holds.to_magnetising)):
        _move_end_shunts(reduction, net.transformers, end, magnetising)
    line_ends_held = ~reduction.not_held(holds.line_end_shunts, net.lines)
    for end in ("from", "to"):
        _move_end_shunts(reduction, net.lines, end, lambda _: line_ends_held)


def _move_end_shunts(reduction: Reduction, table: Table, end: str, held: Held) -> None:
    columns = f"{end}_g_pu", f"{end}_b_pu"
    if held is True or not set(columns) & set(filled_columns(table)):
        return
    admittance = pair(table, *columns)
    rows = (admittance != 0) & reduction.not_held(held, table)
    if reduction.say(table, rows, f"the shunt at the {end} end becomes a shunt at the bus", columns[1]):
        moved = table[rows]
        closed = moved["in_service"].copy()
        if table.name == "transformers":
            winding = "w1_in_service" if end == "from" else "w2_in_service"
            closed &= moved[winding] | ~has_tertiary(moved)
        for bus in ("from_bus", "to_bus"):
            closed &= at_buses(reduction.net, "kind", moved[bus]) != "isolated"
        admittance_mva = admittance[rows] * reduction.net.base_mva
        reduction.add_shunts(moved, moved[f"{end}_bus"], admittance_mva, "L", in_service=closed)
        set_pair(table, *columns, rows, 0j)


def clear_infinite_ratings(reduction: Reduction) -> None:
    """Every format takes a rating of 0 for none."""
    for table in (reduction.net.lines, reduction.net.transformers, reduction.net.switches):
        for column in filled_columns(table):
            if re.fullmatch(r"(w\d_)?rate\d+_mva", column):
                table[column][np.isinf(table[column])] = 0
