"""The result tables that summarise a solution.

Some are sums: areas, zones, interchange and interfaces. The others list the violations of limits:
overloads, and voltages outside their normal range.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Complexes, Ints, mask_of, sum_at
from pfkit.core.sorting import key_codes
from pfkit.core.table import Origin, Table, concatenate, origin_of, peek
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.graph import components
from pfkit.solver.flows import device_injections
from pfkit.solver.metering import Crossings, Metering, device_ends, member_ends
from pfkit.solver.protocol import Demand
from pfkit.solver.results import equipment
from pfkit.solver.results.outcome import SolvedQuantities
from pfkit.solver.results.table import result_table, with_end_names
from pfkit.solver.state import State

_RATED = ("lines", "transformers", "switches", "node_switches")
ON_LIMIT_PU = 1e-7  # A voltage that is held at its limit is no violation.


def areas(outcome: SolvedQuantities) -> Table:
    """The areas of the network's table, and then any other that equipment names."""
    table = _totals(outcome, "area", outcome.state.net.areas)
    listed = peek(outcome.state.net.areas, "export_mw")
    table["scheduled_export_mw"] = np.append(listed, np.full(len(table) - len(listed), np.nan))
    return table


def zones(outcome: SolvedQuantities) -> Table:
    return _totals(outcome, "zone", outcome.state.net.zones)


def losses_mw(outcome: SolvedQuantities) -> float:
    return float(np.add(*outcome.flows).real.sum() + _device_losses(outcome).real.sum())


def _crossings(outcome: SolvedQuantities, metering: Metering) -> Crossings:
    """The MW and Mvar that cross the boundaries between areas or zones."""
    state, branches = outcome.state, np.arange(len(metering.first))

    def generators_and_shunts() -> list[Demand]:
        return [
            Demand(state.net.generators, state.generator_points, -outcome.generation / state.base_mva),
            Demand(state.net.shunts, state.shunt_points, outcome.shunt_draw / state.base_mva),
            Demand(state.net.switched_shunts, state.switched_points, outcome.switched_draw / state.base_mva),
        ]

    flows = [flow / state.base_mva for flow in outcome.flows]
    crossings = metering.crossings(outcome.devices, branches, flows, generators_and_shunts)
    return crossings._replace(power=state.in_mva(crossings.power))


def _totals(outcome: SolvedQuantities, kind: str, listed: Table) -> Table:
    """The generation, load, shunts, losses and export of each area or zone, as ``kind`` says."""
    state, metering = outcome.state, Metering(outcome.state, kind)
    net, of_bus, of = state.net, metering.of_bus, metering.group_of
    generators = of(net.generators, state.generator_points)
    loads = np.concatenate([of(each.table, each.points) for each in outcome.demands])
    shunts, switched = of(net.shunts, state.shunt_points), of(net.switched_shunts, state.switched_points)
    others = sorting.setdiff1d(
        np.concatenate([of_bus, generators, loads, shunts, switched]), peek(listed, "number")
    )
    numbers = np.concatenate([peek(listed, "number"), others])
    index = NumberIndex(numbers)

    def total(groups: Ints, power: Array) -> Complexes:
        return sum_at(index.rows(groups), power, len(numbers))

    loss = np.add(*outcome.flows)
    sums = {
        "generation": total(generators, outcome.generation) + total(of_bus, outcome.bare_swing_output),
        "load": total(loads, np.concatenate([each.drawn for each in outcome.demands])),
        "shunt": (total(shunts, outcome.shunt_draw) + total(switched, outcome.switched_draw)).conj(),
        "loss": total(metering.first, loss * metering.share)
        + total(metering.second, loss * (1 - metering.share))
        + total(of_bus[state.topology.points.bus_row], _device_losses(outcome)),
        "export": _crossings(outcome, metering).exports(numbers),
    }
    columns: dict[str, Array] = {
        "number": numbers,
        "name": np.append(peek(listed, "name"), np.full(len(others), "", TEXT)),
    }
    for name, values in sums.items():
        columns[f"{name}_mw"], columns[f"{name}_mvar"] = values.real, values.imag + 0.0
    return Table(
        columns, name=listed.name, _origin=Origin.joined([origin_of(listed), Origin.unknown(len(others))])
    )


def _device_losses(outcome: SolvedQuantities) -> Complexes:
    """What DC and FACTS devices draw at each point, less what they are metered to carry away."""
    state = outcome.state
    lost = np.zeros(len(state.topology.points), complex)
    for family in outcome.devices:
        if carried := family.transfers(state):
            lost -= device_injections(state, family.sources, family.injections)
            np.subtract.at(lost, carried.from_points, carried.power)
            np.add.at(lost, carried.to_points, carried.power)
    return state.in_mva(lost)


def interchange(outcome: SolvedQuantities) -> Table:
    """The metered flow between each pair of areas that has a tie or a scheduled transfer."""
    state = outcome.state
    first, second, power = _crossings(outcome, Metering(state, "area"))
    listed = state.net.transfers
    transfers = listed[peek(listed, "in_service") & (peek(listed, "from_area") != peek(listed, "to_area"))]
    sender = np.append(first, peek(transfers, "from_area"))
    receiver = np.append(second, peek(transfers, "to_area"))
    # A pair counts from its lower number to its higher. The flows come first, and then the schedules.
    low, high = np.minimum(sender, receiver), np.maximum(sender, receiver)
    upward = np.append(power, peek(transfers, "p_mw")) * np.sign(receiver - sender)
    pair, flows = key_codes([low, high]), len(power)
    leader = sorting.unique(pair, return_index=True)[1]
    flow = sum_at(pair[:flows], upward[:flows], len(leader))
    scheduled = sum_at(pair[flows:], upward[flows:], len(leader))
    columns = {"from_area": low[leader], "to_area": high[leader], "p_mw": flow.real, "q_mvar": flow.imag}
    return Table(columns | {"scheduled_mw": scheduled.real}, name="interchange")


def interfaces(outcome: SolvedQuantities) -> Table:
    """An interface that names a branch or DC line which the network lacks has NaN."""
    table, members = outcome.state.net.interfaces, outcome.state.net.interface_branches
    rows = NumberIndex(peek(table, "number")).rows(peek(members, "interface"))
    ends, sign = member_ends(outcome.state)
    power = at_rows(np.concatenate(outcome.flows), ends, complex(np.nan, np.nan))
    flow = sum_at(rows + 1, power * sign * peek(members, "weight"), len(table) + 1)[1:] + interface_dc_mva(
        outcome
    )
    rating = peek(table, "rate1_mva")
    loading_mva = np.abs(np.where(peek(table, "quantity") == "mvar", flow.imag, flow.real))
    loading = equipment.loading_percent(loading_mva, rating)
    columns = {"p_mw": flow.real, "q_mvar": flow.imag, "loading_percent": loading, "rating_mva": rating}
    return result_table(table, ("number", "name"), **columns)


def interface_dc_mva(outcome: SolvedQuantities) -> Complexes:
    """By interface, the part of its flow that its DC lines carry."""
    state, net = outcome.state, outcome.state.net
    members = net.interface_devices
    if not len(members):
        return np.zeros(len(net.interfaces), complex)
    results = {name: table for family in outcome.devices for name, table in family.tables(state).items()}
    drawn = [
        results[name][f"p{end}_mw"] + 1j * results[name][f"q{end}_mvar"]
        if name in results
        else np.zeros(len(net.tables[name]), complex)
        for name, end in (("converters", ""), ("vsc_lines", "_from"), ("vsc_lines", "_to"))
    ]
    ends, sign = device_ends(net)
    power = at_rows(np.concatenate(drawn), ends, complex(np.nan, np.nan)) * sign * peek(members, "weight")
    rows = NumberIndex(peek(net.interfaces, "number")).rows(peek(members, "interface"))
    return sum_at(rows + 1, power, len(net.interfaces) + 1)[1:]


def overloads(outcome: SolvedQuantities) -> Table:
    """The branches above their first rating, the worst first."""
    state, parts = outcome.state, []
    branches = state.topology.branches
    numbers = peek(state.net.buses, "number")[state.topology.points.bus_row]
    for name in _RATED:
        results = equipment.flows_of(outcome, name)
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
    table = with_end_names(concatenate(parts), state.net.buses)
    return table[sorting.argsort(-table["loading_percent"], kind="stable")]


class VoltageSites(NamedTuple):
    """The places that have voltage limits: every bus, and then every substation node."""

    points: Ints
    bus_row: Ints  # The bus whose limits apply.
    node: Ints  # The number of the substation node, and 0 for a bus.
    # A number that the nodes of one bus section share. A bus has that of the section whose voltage is
    # reported for it, or -1 if it has no node in service.
    section: Ints
    monitored: Bools  # Each bus, and the first node of each section that is split from its bus.


def voltage_sites(state: State) -> VoltageSites:
    net, points = state.net, state.topology.points
    buses, of_nodes = np.arange(len(net.buses)), points.of_substation_nodes
    at, section = np.concatenate([buses, of_nodes]), _bus_sections(state)
    of_bus, represents = np.full(len(buses), -1), of_nodes < len(buses)
    of_bus[of_nodes[represents]] = section[represents]
    is_first = mask_of(sorting.unique(section, return_index=True)[1], len(section))
    return VoltageSites(
        points=at,
        bus_row=points.bus_row[at],
        node=np.concatenate([0 * buses, peek(net.nodes, "node")]),
        section=np.concatenate([of_bus, section]),
        monitored=np.concatenate([buses >= 0, is_first & ~sorting.isin(section, section[represents])]),
    )


def _bus_sections(state: State) -> Ints:
    """The bus section of each substation node. A section is a set of nodes that closed switches join."""
    net, points = state.net, state.topology.points
    if not len(net.nodes):
        return np.zeros(0, np.int64)
    first, second = (points.node_rows(net.node_switches, end) for end in ("from_node", "to_node"))
    on = peek(net.nodes, "in_service")
    closed = peek(net.node_switches, "in_service") & on[first] & on[second]
    return components(len(net.nodes), first[closed], second[closed])


def voltage_violations(outcome: SolvedQuantities) -> Table:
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
