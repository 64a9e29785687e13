"""Result tables that select what is beyond its limits."""

from typing import NamedTuple

import numpy as np

from pfkit.network.graph import components
from pfkit.network.lookup import mask_of
from pfkit.solver.results import equipment
from pfkit.solver.results.outcome import Outcome
from pfkit.solver.results.table import result_table
from pfkit.solver.state import State
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Bools, Ints
from pfkit.syntax.table import Table, concatenate, origin_of, peek

_RATED = ("lines", "transformers", "switches", "node_switches")
ON_LIMIT_PU = 1e-7  # A voltage that is held at its limit is no violation.


def overloads(outcome: Outcome) -> Table:
    """The branches above their first rating, the worst first."""
    state, parts = outcome.state, []
    branches = state.topology.branches
    numbers = peek(state.net.buses, "number")[state.topology.points.bus_row]
    for name in _RATED:
        results = getattr(equipment, name)(outcome)
        rows = np.flatnonzero(results["loading_percent"] > 100)
        over = results[rows]
        at = numbers[branches.from_point[branches.span[name]][rows]]
        columns = {
            "table": np.full(len(rows), name, TEXT),
            "row": rows,
            **{end: over[end] if end in over else at.copy() for end in ("from_bus", "to_bus")},
            **{column: over[column] for column in ("circuit", "loading_percent", "rating_mva")},
        }
        parts.append(Table(columns, name="overloads", _origin=origin_of(over)))
    table = concatenate(parts)
    return table[sorting.argsort(-table["loading_percent"], kind="stable")]


class VoltageSites(NamedTuple):
    """The places that have voltage limits: every bus, and then every substation node."""

    points: Ints
    bus_row: Ints  # The bus whose limits apply.
    node: Ints  # The number of the substation node, and 0 for a bus.
    monitored: Bools  # Each bus, and one node of each section that is split from its bus.


def voltage_sites(state: State) -> VoltageSites:
    net, points = state.net, state.topology.points
    buses, of_nodes = np.arange(len(net.buses)), points.of_substation_nodes
    at = np.concatenate([buses, of_nodes])
    return VoltageSites(
        points=at,
        bus_row=points.bus_row[at],
        node=np.concatenate([0 * buses, peek(net.nodes, "node")]),
        monitored=np.concatenate([buses >= 0, _split_sections(state)]),
    )


def _split_sections(state: State) -> Bools:
    """Marks the first node of each bus section other than the one whose voltage is reported for the bus."""
    net, points = state.net, state.topology.points
    if not len(net.nodes):
        return np.zeros(0, bool)
    first, second = (points.node_rows(net.node_switches, end) for end in ("from_node", "to_node"))
    on = peek(net.nodes, "in_service")
    closed = peek(net.node_switches, "in_service") & on[first] & on[second]
    section = components(len(net.nodes), first[closed], second[closed])
    of_bus = sorting.isin(section, section[points.of_substation_nodes < len(net.buses)])
    return mask_of(sorting.unique(section, return_index=True)[1], len(section)) & ~of_bus


def voltage_violations(outcome: Outcome) -> Table:
    """Buses and bus sections outside their normal limits, the worst first. A limit of 0 or less is none."""
    buses, sites = outcome.state.net.buses, voltage_sites(outcome.state)
    vm = outcome.vm(sites.points)
    low, high = peek(buses, "v_min_pu")[sites.bus_row], peek(buses, "v_max_pu")[sites.bus_row]
    limit = np.where(vm < low, low, np.where((vm > high) & (high > 0), high, vm))
    beyond = np.abs(vm - limit)
    at = np.flatnonzero(sites.monitored & (beyond > ON_LIMIT_PU) & (not outcome.lossless))
    at = at[sorting.argsort(-beyond[at], kind="stable")]
    rows = sites.bus_row[at]
    columns = {"vm_pu": vm[at], "limit_pu": limit[at], "row": rows, "node": sites.node[at]}
    table = result_table(buses[rows], ("number", "name", "base_kv"), **columns)
    table.name = "voltage_violations"
    return table
