"""Reads the minimum of a model as tables, and as a solved network."""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Floats, Ints
from pfkit.core.table import Table, concatenate, peek
from pfkit.network.columns import finite
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS
from pfkit.solver.results.table import result_table
from pfkit.studies.opf.case import KEPT_CONTROLS
from pfkit.studies.opf.method.interior_point import Minimum
from pfkit.studies.opf.model import LimitSet, Model

# The tables whose rows a message names by their number.
_NUMBERED = {
    "dispatch_tables": "dispatch table",
    "load_tables": "load table",
    "reserves": "reserve",
    "interfaces": "interface",
    "interface_limits": "interface",
    "linear_constraints": "linear constraint",
}


def voltages(model: Model, x: Floats) -> tuple[Floats, Floats]:
    """The magnitude and the angle in degrees of each node, with NaN for a dead one.

    Each island is turned so that its first swing bus has its stored angle.
    """
    case, island = model.case, model.case.topology.island
    rows = case.topology.points.bus_row[case.datum_points]
    stored = finite(case.net.buses[rows], "va_deg", case.report, np.ones(len(rows), bool))
    va_deg, datum, turned = np.degrees(x[model.va]), np.zeros(case.size), np.full(case.size, np.nan)
    datum[island[case.datum_nodes]], turned[island[case.datum_nodes]] = va_deg[case.datum_nodes], stored
    vm = np.where(case.live, x[model.vm] if model.is_ac else 1.0, np.nan)
    return vm, va_deg - datum[island] + turned[island]


def solved_network(model: Model, x: Floats) -> Network:
    """A copy of the network that holds the optimum, with the controls that would leave it switched off."""
    case, topology = model.case, model.case.topology
    net = case.net.copy()
    net.settings.controls &= KEPT_CONTROLS
    vm, va_deg = voltages(model, x)

    def store(table: Table, rows: Ints, points: Ints, prefix: str = "") -> None:
        nodes = topology.node_of_point[points]
        rows, nodes = rows[case.live[nodes]], nodes[case.live[nodes]]
        if len(rows):
            table[f"{prefix}va_deg"][rows] = va_deg[nodes]
            if model.is_ac:
                table[f"{prefix}vm_pu"][rows] = vm[nodes]

    store(net.buses, np.arange(len(net.buses)), np.arange(len(net.buses)))
    store(net.nodes, np.arange(len(net.nodes)), topology.points.of_substation_nodes)
    store(
        net.transformers,
        case.branches.three_winding,
        case.branches.to_point[case.branches.legs()[0]],
        "star_",
    )
    for store_part in model.stores:
        store_part(net, x)
    if model.is_ac:
        _store_device_set_points(model, net, vm)
    return net


def _store_device_set_points(model: Model, net: Network, vm: Floats) -> None:
    """Move the voltage set point of each converter and FACTS device, so that it keeps its Mvar."""
    topology, remote = model.case.topology, "remote_voltage" in net.settings.controls
    ends = [(net.vsc_lines, "vsc", f"{end}_bus", f"{end}_") for end in ("from", "to")]
    for table, equipment, column, prefix in (*ends, (net.facts, "facts", "from_bus", "")):
        if len(table):
            own, wanted = (
                topology.points.of(table, equipment, column, "name"),
                topology.points.regulated(table, prefix),
            )
            held = vm[topology.node_of_point[np.where(remote & (wanted >= 0), wanted, own)]]
            rows = peek(table, "in_service") & ~np.isnan(held)
            table[f"{prefix}v_set_pu"][rows] = held[rows]


def bus_table(model: Model, minimum: Minimum) -> Table:
    """The voltage of each bus, and what one more MW or Mvar of load there would add to the objective."""
    case, nodes = model.case, model.case.topology.bus_node
    vm, va_deg = voltages(model, minimum.x)
    per_mva = np.where(case.live, 1 / case.base_mva, np.nan)
    reactive = minimum.row_multipliers[model.q_balance] if model.is_ac else np.nan
    return result_table(
        case.net.buses,
        ("number", "name", "base_kv"),
        vm_pu=vm[nodes],
        va_deg=va_deg[nodes],
        price_per_mwh=(minimum.row_multipliers[model.p_balance] * per_mva)[nodes],
        price_per_mvarh=(reactive * per_mva)[nodes],
    )


def generator_table(model: Model, solved: Network) -> Table:
    """The output of each generator, and how far it has moved from the stored one."""
    table, on = model.case.net.generators, model.case.state.generator_on
    p_mw = np.where(on, peek(solved.generators, "p_mw"), 0.0)
    return result_table(
        table,
        ("bus", "id", "in_service"),
        p_mw=p_mw,
        q_mvar=np.where(on & model.is_ac, peek(solved.generators, "q_mvar"), 0.0),
        change_mw=np.where(on, p_mw - peek(table, "p_mw"), 0.0),
        p_min_mw=peek(table, "p_min_mw"),
        p_max_mw=peek(table, "p_max_mw"),
    )


def branch_table(model: Model, x: Floats) -> Table:
    """The flows of the closed branches other than ties. A three-winding transformer has one for each leg."""
    case = model.case
    branches = np.flatnonzero(case.conducts)
    ratings, is_current = case.ratings()
    power = np.array(model.flows(x))
    size = np.abs(power)
    if model.is_ac:
        size /= np.where(is_current, x[model.vm][[case.branches.from_node, case.branches.to_node]], 1.0)
    loading = np.fmax.reduce(100 * size / np.where(ratings > 0, ratings, np.nan))
    at_from, at_to = power[:, branches] * case.base_mva
    owner = case.branch_equipment(branches)
    columns = {
        "table": owner.table,
        "row": owner.row,
        "from_bus": owner.bus,
        "to_bus": owner.to_bus,
        "circuit": owner.id,
        "p_from_mw": at_from.real,
        "q_from_mvar": at_from.imag,
        "p_to_mw": at_to.real,
        "q_to_mvar": at_to.imag,
        "loading_percent": loading[branches],
    }
    return Table(columns, name="branches", _origin=owner.origin)


def binding_table(model: Model, minimum: Minimum) -> Table:
    """The limits that bind, by kind and then by falling shadow price."""
    return concatenate([_binding(limits, minimum) for limits in model.limits])


def _binding(limits: LimitSet, minimum: Minimum) -> Table:
    multipliers = minimum.row_multipliers if limits.on_rows else minimum.variable_multipliers
    values, per_unit = (
        each(minimum.x) if callable(each) else each for each in (limits.values, limits.per_unit)
    )
    shadow_price = limits.side * multipliers[limits.indices] * per_unit
    at = np.flatnonzero(shadow_price > 0)
    at = at[sorting.argsort(-shadow_price[at], kind="stable")]
    owner = limits.equipment(at)
    columns = {
        "limit": np.full(len(at), limits.name, TEXT),
        "table": owner.table,
        "row": owner.row,
        "bus": owner.bus,
        "to_bus": owner.to_bus,
        "id": owner.id,
        "value": np.asarray(values)[at],
        "unit": np.full(len(at), limits.unit, TEXT),
        "shadow_price": shadow_price[at],
        "line": owner.origin.line.astype(np.int64),
        "outage": np.full(len(at), "", TEXT) if limits.outages is None else limits.outages[at],
    }
    return Table(columns, name="binding", _origin=owner.origin)


def describe_limit(limit: dict[str, object]) -> str:
    """Name a row of the table of binding limits, for a message."""
    where = f"bus {limit['bus']}" if limit["to_bus"] == NO_BUS else f"branch {limit['bus']}-{limit['to_bus']}"
    if limit["table"] in ("generators", "reserve_units", "reactive_capabilities"):
        where = f"generator {limit['id']} at {where}"
    elif limit["table"] in _NUMBERED:
        where = f"{_NUMBERED[str(limit['table'])]} {limit['id']}"
    elif limit["id"]:
        where += f" '{limit['id']}'"
    after = f" after the outage of {limit['outage']}" if limit["outage"] else ""
    return f"{limit['limit']} of {where} ({limit['value']:g} {limit['unit']}){after}"
