"""The result tables that lie row for row with the network's tables, and the solved copy of the network.

Each table is made by the function of its name. Results are in MW, Mvar and degrees, with the signs of
``docs/units.md``. ``solved_network`` makes ``solution.network``.
"""

import numpy as np

from pfkit.core.arrays import TEXT, Bools, Complexes, Floats, Ints, sum_at
from pfkit.core.table import Table, peek
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.solver.controls.switched_shunts import live_shunts
from pfkit.solver.plausibility import active_limits_mw, reactive_limits_mvar
from pfkit.solver.results.outcome import SolvedQuantities
from pfkit.solver.results.table import result_table, with_end_names

_LIMIT_NAMES = np.array(["", "max", "min"], TEXT)  # By side: 0, 1 and -1.
_BRANCH_KEYS = ("from_bus", "to_bus", "circuit", "in_service")


def buses(outcome: SolvedQuantities) -> Table:
    """The voltage of each bus, and the sums of its generation, load and shunts.

    A dead bus is in island 0.
    """
    state = outcome.state
    table, topology = state.net.buses, state.topology
    points = np.arange(len(table))

    def at_buses(where: Ints, power: Complexes) -> Complexes:
        return sum_at(topology.points.bus_row[where], power, len(table))

    generation = at_buses(state.generator_points, outcome.generation) + outcome.bare_swing_output
    load = np.sum([at_buses(each.points, each.drawn) for each in outcome.demands], axis=0)
    shunt = at_buses(state.shunt_points, outcome.shunt_draw)
    shunt += at_buses(state.switched_points, outcome.switched_draw)
    vm, base_kv = outcome.vm(points), peek(table, "base_kv")
    live_island = np.cumsum(np.bincount(topology.island, topology.live) > 0)[topology.island] * topology.live
    return result_table(
        table,
        ("number", "name", "base_kv"),
        vm_pu=vm,
        va_deg=outcome.va_deg(points),
        v_kv=np.where(base_kv > 0, vm * base_kv, np.nan),
        generation_mw=generation.real,
        generation_mvar=generation.imag,
        load_mw=load.real,
        load_mvar=load.imag,
        shunt_mw=shunt.real,
        shunt_mvar=0 - shunt.imag,
        area=peek(table, "area"),
        zone=peek(table, "zone"),
        island=live_island[topology.bus_node],
    )


def generators(outcome: SolvedQuantities) -> Table:
    state, plants, (_, side) = outcome.state, outcome.plants, outcome.generator_q
    return result_table(
        state.net.generators,
        ("bus", "id", "in_service"),
        p_mw=outcome.generation.real,
        q_mvar=outcome.generation.imag,
        q_min_mvar=plants.q_min * state.base_mva,
        q_max_mvar=plants.q_max * state.base_mva,
        at_limit=_LIMIT_NAMES[side],
        vm_pu=outcome.vm(state.generator_points),
    )


def swing_units(outcome: SolvedQuantities) -> Table:
    """The output of each generator in service at a swing bus, and its limits; NaN where none is stated."""
    state, units = outcome.state, np.flatnonzero(outcome.plants.swinging)
    rows = units.tolist()
    p_min, p_max = np.reshape([active_limits_mw(state, unit) for unit in rows], (-1, 2)).T
    q_min, q_max = np.reshape([reactive_limits_mvar(state, outcome.plants, unit) for unit in rows], (-1, 2)).T
    return result_table(
        state.net.generators[units],
        ("bus", "id"),
        p_mw=outcome.generation.real[units],
        p_min_mw=p_min,
        p_max_mw=p_max,
        q_mvar=outcome.generation.imag[units],
        q_min_mvar=q_min,
        q_max_mvar=q_max,
    )


def loads(outcome: SolvedQuantities) -> Table:
    drawn = outcome.load
    return result_table(
        outcome.state.net.loads, ("bus", "id", "in_service"), p_mw=drawn.real, q_mvar=drawn.imag
    )


def shunts(outcome: SolvedQuantities) -> Table:
    drawn = outcome.shunt_draw
    return result_table(
        outcome.state.net.shunts, ("bus", "id", "in_service"), p_mw=drawn.real, q_mvar=0 - drawn.imag
    )


def switched_shunts(outcome: SolvedQuantities) -> Table:
    drawn = outcome.switched_draw
    return result_table(
        outcome.state.net.switched_shunts,
        ("bus", "id", "in_service"),
        b_mvar=switched_settings(outcome),
        p_mw=drawn.real,
        q_mvar=0 - drawn.imag,
    )


def switched_settings(outcome: SolvedQuantities) -> Floats:
    """The Mvar at 1 pu of each switched shunt. One that has not moved keeps its stored digits."""
    state = outcome.state
    table, solved = state.net.switched_shunts, outcome.switched_susceptance
    stored = peek(table, "b_mvar")
    moved = live_shunts(state) & (np.abs(solved - stored / state.base_mva) > 1e-14)
    return np.where(moved, solved * state.base_mva, stored)


def nodes(outcome: SolvedQuantities) -> Table:
    points = outcome.state.topology.points.of_substation_nodes
    keys = ("substation", "node", "bus", "name")
    return result_table(
        outcome.state.net.nodes, keys, vm_pu=outcome.vm(points), va_deg=outcome.va_deg(points)
    )


def lines(outcome: SolvedQuantities) -> Table:
    return with_end_names(flows_of(outcome, "lines"), outcome.state.net.buses)


def transformers(outcome: SolvedQuantities) -> Table:
    """The flows, losses and taps of the transformers. The loading is that of the most loaded winding."""
    return with_end_names(flows_of(outcome, "transformers"), outcome.state.net.buses)


def switches(outcome: SolvedQuantities) -> Table:
    return with_end_names(flows_of(outcome, "switches"), outcome.state.net.buses)


def node_switches(outcome: SolvedQuantities) -> Table:
    return flows_of(outcome, "node_switches")


def flows_of(outcome: SolvedQuantities, name: str) -> Table:
    """The results of one table of branches, without the names of their buses."""
    if name == "transformers":
        return _transformer_flows(outcome)
    if name == "node_switches":
        return _two_ended(outcome, name, ("substation", "from_node", "to_node", "circuit", "in_service"))
    return _two_ended(outcome, name, _BRANCH_KEYS, *(["section"] if name == "lines" else []))


def _two_ended(outcome: SolvedQuantities, name: str, keys: tuple[str, ...], *last: str) -> Table:
    """The flows, losses and loading of a table of lines or switches. ``last`` names more columns to copy."""
    net, branches = outcome.state.net, outcome.state.topology.branches
    table, at = net.tables[name], branches.span[name]
    at_from, at_to = (flow[at] for flow in outcome.flows)
    by_current, rating = net.settings.line_ratings_are_currents, peek(table, "rate1_mva")
    loading_mva = np.maximum(
        _loading_mva(outcome, at_from, branches.from_point[at], by_current),
        _loading_mva(outcome, at_to, branches.to_point[at], by_current),
    )
    return result_table(
        table,
        keys,
        **_powers("_from", at_from),
        **_powers("_to", at_to),
        **_losses(at_from + at_to),
        loading_percent=loading_percent(loading_mva, rating),
        rating_mva=rating,
        **{column: peek(table, column) for column in last},
    )


def _transformer_flows(outcome: SolvedQuantities) -> Table:
    """The flows, losses, loadings and taps of the transformers."""
    state = outcome.state
    table, branches = state.net.transformers, state.topology.branches
    at, three, legs = branches.span["transformers"], branches.three_winding, branches.legs()
    at_from, at_to = outcome.flows
    entering = np.array([at_from[at], at_to[at], np.zeros(len(table))])
    entering[:, three] = at_from[legs]
    points = np.array([branches.from_point[at], branches.to_point[at], branches.to_point[at]])
    points[:, three] = branches.from_point[legs]
    loading_mva = _loading_mva(outcome, entering, points, state.net.settings.transformer_ratings_are_currents)
    rating = np.array([peek(table, f"{winding}_rate1_mva") for winding in WINDINGS])
    # The rating of a two-winding transformer applies at both ends.
    two = peek(table, "tertiary_bus") == NO_BUS
    rating[1] = np.where(two & (rating[1] == 0), rating[0], rating[1])
    rating[2, two] = 0
    loading = loading_percent(loading_mva, rating)
    worst = np.nan_to_num(loading, nan=-1).argmax(axis=0), np.arange(len(table))
    return result_table(
        table,
        _BRANCH_KEYS,
        **_powers("_from", entering[0]),
        **_powers("_to", entering[1]),
        **_losses(entering.sum(axis=0)),
        loading_percent=loading[worst],
        rating_mva=rating[worst],
        section=peek(table, "section"),
        tertiary_bus=peek(table, "tertiary_bus"),
        **_powers("_tertiary", entering[2]),
        **solved_taps(outcome),
    )


def solved_taps(outcome: SolvedQuantities) -> dict[str, Floats]:
    """The ratio and angle columns of the transformers. A tap that has not moved keeps its stored digits."""
    state = outcome.state
    table, branches, parameters = state.net.transformers, state.topology.branches, state.parameters
    at, three, legs = branches.span["transformers"], branches.three_winding, branches.legs()
    closed = np.array([branches.closed[at], branches.closed[at], np.zeros(len(table), bool)])
    closed[:, three] = branches.closed[legs]
    columns = {}
    for suffix, scale, first, second in (
        ("ratio_pu", 1.0, parameters.from_ratio, parameters.to_ratio),
        ("angle_deg", np.degrees(1), parameters.from_angle, parameters.to_angle),
    ):
        solved = np.array([first[at], second[at], second[at]]) * scale
        solved[:, three] = first[legs] * scale
        for winding, values, used in zip(WINDINGS, solved, closed, strict=True):
            stored = peek(table, f"{winding}_{suffix}")
            columns[f"{winding}_{suffix}"] = np.where(
                used & (np.abs(values - stored) > 1e-12), values, stored
            )
    return columns


def _powers(end: str, power: Complexes) -> dict[str, Floats]:
    return {f"p{end}_mw": power.real, f"q{end}_mvar": power.imag}


def _losses(power: Complexes) -> dict[str, Floats]:
    return {"loss_mw": power.real, "loss_mvar": power.imag}


def _loading_mva(outcome: SolvedQuantities, power: Complexes, points: Ints, by_current: bool) -> Floats:
    """What is compared with a rating: the MVA, or the current as MVA at 1 pu."""
    size: Floats = np.abs(power)
    return size / outcome.state.vm[outcome.state.nodes(points)] if by_current else size


def loading_percent(loading_mva: Floats, rating: Floats) -> Floats:
    return np.where(rating > 0, 100 * loading_mva / np.where(rating > 0, rating, 1), np.nan)


def solved_network(outcome: SolvedQuantities) -> Network:
    """A copy of the network with the solved voltages, taps and outputs.

    Dead equipment keeps its stored state.
    """
    state = outcome.state
    net, topology = state.net.copy(), state.topology
    _store_voltages(outcome, net.buses, np.arange(len(net.buses)))
    _store_voltages(outcome, net.nodes, topology.points.of_substation_nodes)
    stars = topology.branches.to_point[topology.branches.span["transformers"]]
    _store_voltages(
        outcome, net.transformers, stars, "star_", peek(net.transformers, "tertiary_bus") != NO_BUS
    )
    for column, values in solved_taps(outcome).items():
        _store(net.transformers, column, values)
    _store(net.generators, "p_mw", outcome.generation.real, state.generator_on)
    _store(net.generators, "q_mvar", outcome.generation.imag, state.generator_on & (not outcome.lossless))
    _store(net.switched_shunts, "b_mvar", switched_settings(outcome))
    for family in outcome.devices:
        family.write_back(state, net)
    return net


def _store_voltages(
    outcome: SolvedQuantities, table: Table, points: Ints, prefix: str = "", rows: Bools | bool = True
) -> None:
    vm = outcome.vm(points)
    _store(table, f"{prefix}vm_pu", vm, rows & ~np.isnan(vm) & (not outcome.lossless))
    _store(table, f"{prefix}va_deg", outcome.va_deg(points), rows & ~np.isnan(vm))


def _store(table: Table, column: str, values: Floats, rows: Bools | bool = True) -> None:
    """Write the values that differ by more than the rounding of a trip through per unit."""
    changed = rows & ~np.isclose(values, peek(table, column), rtol=1e-15, atol=0, equal_nan=True)
    if changed.any():
        table[column][changed] = values[changed]
