"""Result tables that sum: areas, zones, interchange and interfaces."""

import numpy as np

from pfkit.network.lookup import key_codes, sum_at
from pfkit.network.model import NumberIndex, at_rows
from pfkit.solver.flows import device_injections
from pfkit.solver.interchange import Crossings, Metering
from pfkit.solver.interfaces import member_ends
from pfkit.solver.protocol import Demand
from pfkit.solver.results import equipment
from pfkit.solver.results.outcome import Outcome
from pfkit.solver.results.table import result_table
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Array, Complexes, Ints
from pfkit.syntax.table import Origin, Table, origin_of, peek


def areas(outcome: Outcome) -> Table:
    """The areas of the network's table, and then any other that equipment names."""
    table = _totals(outcome, "area", outcome.state.net.areas)
    listed = peek(outcome.state.net.areas, "export_mw")
    table["scheduled_export_mw"] = np.append(listed, np.full(len(table) - len(listed), np.nan))
    return table


def zones(outcome: Outcome) -> Table:
    return _totals(outcome, "zone", outcome.state.net.zones)


def losses_mw(outcome: Outcome) -> float:
    return float(np.add(*outcome.flows).real.sum() + _device_losses(outcome).real.sum())


def _crossings(outcome: Outcome, metering: Metering) -> Crossings:
    """In MW and Mvar."""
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


def _totals(outcome: Outcome, kind: str, listed: Table) -> Table:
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


def _device_losses(outcome: Outcome) -> Complexes:
    """What DC and FACTS devices draw at each point, less what they are metered to carry away."""
    state = outcome.state
    lost = np.zeros(len(state.topology.points), complex)
    for family in outcome.devices:
        if carried := family.transfers(state):
            lost -= device_injections(state, family.sources, family.injections)
            np.subtract.at(lost, carried.from_points, carried.power)
            np.add.at(lost, carried.to_points, carried.power)
    return state.in_mva(lost)


def interchange(outcome: Outcome) -> Table:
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


def interfaces(outcome: Outcome) -> Table:
    """An interface that names a branch which the network lacks has NaN."""
    table, members = outcome.state.net.interfaces, outcome.state.net.interface_branches
    rows = NumberIndex(peek(table, "number")).rows(peek(members, "interface"))
    ends, sign = member_ends(outcome.state)
    power = at_rows(np.concatenate(outcome.flows), ends, complex(np.nan, np.nan))
    flow = sum_at(rows + 1, power * sign * peek(members, "weight"), len(table) + 1)[1:]
    rating = peek(table, "rate1_mva")
    duty = np.abs(np.where(peek(table, "quantity") == "mvar", flow.imag, flow.real))
    loading = equipment.loading_percent(duty, rating)
    columns = {"p_mw": flow.real, "q_mvar": flow.imag, "loading_percent": loading, "rating_mva": rating}
    return result_table(table, ("number", "name"), **columns)
