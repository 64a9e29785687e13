"""The parts of the model for generators: their outputs, and the limits that tie Q to P.

A generator's P is free within its limits, as far as its ``dispatch`` column allows. When cost is minimised,
one that has no cost keeps its stored P. Its Q is free within the limits that the power flow would enforce,
whatever the kind of its bus, unless its ``q_control`` or ``wind_mode`` fixes it. A dispatch table replaces
the limits of P (``dispatch``), and a reactive capability those of Q (``machine_limits``).
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints, mask_of, sum_at
from pfkit.core.diagnostics import APPROXIMATED, BAD_VALUE, INFERRED, MISSING_DATA, Code
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.columns import at_rows
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS
from pfkit.solver.controls.plants import ReactiveCapability
from pfkit.studies.opf.case import OpfCase
from pfkit.studies.opf.dispatch import DispatchTables
from pfkit.studies.opf.model import LimitSet, Model

HOLDS_OWN_BUS = Code(
    "holds-own-bus", "note", "To hold an optimum, a generator regulates its own bus in place of a remote one."
)
LIMITS_WIDENED = Code("limits-widened", "note", "To hold an optimum, a generator is given wider Mvar limits.")

_START_LOSSES = 0.02  # The share of the load that the starting dispatch allows for losses.
_WIDE_RANGE_PU = 50.0  # A wider range, such as 9999 Mvar, says nothing about where the output will lie.


def rows_of_units(model: Model, table: Table) -> Ints:
    """For each row of a table that names generators, the position in ``model.units``, or -1."""
    generators = model.case.net.generators
    keys = [peek(generators, column)[model.units] for column in ("bus", "id")]
    return matching_rows([peek(table, "bus"), peek(table, "id")], keys)


def add_active_outputs(model: Model, *, priced_only: bool) -> None:
    """The P of each running generator. With ``priced_only``, those that have no cost are not dispatched."""
    case, program, table = model.case, model.program, model.case.net.generators
    model.units = units = np.flatnonzero(case.state.generator_on)
    stored, direction = case.state.generator_p[units], peek(table, "dispatch")[units]
    dispatch = DispatchTables(model)
    held = (direction == "fixed") | dispatch.idle
    if priced_only:
        owners = rows_of_units(model, case.net.costs)[peek(case.net.costs, "quantity") == "mw"]
        unpriced = ~mask_of(owners[owners >= 0], len(units))
        message = "generator {id} at bus {bus} has no cost, so it stays at {p_mw:g} MW"
        case.report.rows(MISSING_DATA, table, units[unpriced & ~held], message)
        held |= unpriced
    low, high = (peek(table, column)[units] / case.base_mva for column in ("p_min_mw", "p_max_mw"))
    low, high = dispatch.limits(held, low, high)
    usable = (low <= high) & (low < np.inf) & (high > -np.inf)
    message = "no output lies between the limits of {p_min_mw:g} and {p_max_mw:g} MW"
    case.report.rows(BAD_VALUE, table, units[~held & ~usable], message, "p_max_mw")
    within = np.clip(stored, low, high)
    low = np.select([held, direction == "up"], [stored, within], low)
    high = np.select([held, direction == "down"], [stored, within], high)

    nodes = case.state.generator_nodes[units]
    model.unit_blocks = program.add_blocks(len(units), leaf=True)
    model.p = program.add_variables(low, high, _even_dispatch(case, nodes, low, high), model.unit_blocks)
    program.add_linear(model.p_balance[nodes], model.p, -1.0)
    dispatch.add_rows_and_limits()

    def store(net: Network, x: Floats) -> None:
        net.generators["p_mw"][units] = _in_mva(model, x[model.p], "p_min_mw", "p_max_mw", "p_mw")

    model.stores.append(store)


def _in_mva(model: Model, outputs: Floats, *columns: str) -> Floats:
    """Outputs in MW or Mvar. One that equals a value of these columns keeps the digits of that value."""
    case = model.case
    converted = outputs * case.base_mva
    for column in columns:
        stated = peek(case.net.generators, column)[model.units]
        converted = np.where(outputs == stated / case.base_mva, stated, converted)
    return converted


def _even_dispatch(case: OpfCase, nodes: Ints, low: Floats, high: Floats) -> Floats:
    """A start at which the units of each island meet its load, all at the same fraction of their ranges."""
    island = case.topology.island
    demand = np.sum(case.demand(), axis=0).real
    load = (1 + _START_LOSSES) * sum_at(island, demand, case.size)[island[nodes]]
    reach = np.abs(demand).sum() + 1
    low, high = np.clip(-reach, low, high), np.clip(reach, low, high)
    least, room = (sum_at(island[nodes], each, case.size)[island[nodes]] for each in (low, high - low))
    fraction = np.divide(load - least, room, out=np.zeros(len(nodes)), where=room > 0)
    return np.asarray(low + np.clip(fraction, 0.1, 0.9) * (high - low))


def add_reactive_outputs(model: Model) -> None:
    """The Q of each running generator, with its capability curve or its power factor."""
    case, program, table, units = model.case, model.program, model.case.net.generators, model.units
    capability = ReactiveCapability(case.state)
    pinned = program.lower[model.p] == program.upper[model.p]
    p = case.state.generator_p.copy()
    p[units[pinned]] = program.lower[model.p[pinned]]
    # A limit that depends on P holds only for a pinned unit. The others get rows in its place.
    low, high = (limit[units] for limit in capability.limits(p))
    scheduled = (peek(table, "q_control")[units] == "fixed") & ~capability.fixed[units]
    moves = ~pinned & ~scheduled
    wind = peek(table, "wind_mode")[units]
    at_factor, within_factor = moves & (wind == "power_factor"), moves & (wind == "power_factor_limits")
    owners = rows_of_units(model, case.net.capability_curves)
    curved = moves & mask_of(owners[owners >= 0], len(units)) & (peek(table, "q_limits")[units] == "curve")
    curved &= ~(capability.fixed[units] | within_factor)
    is_load = _dispatchable_loads(model, low, high) & moves & ~(at_factor | within_factor | curved)
    load_ratio = (
        np.where(low == 0, high, low)[is_load] * case.base_mva / peek(table, "p_min_mw")[units[is_load]]
    )

    by_machine = capability_records(model) >= 0
    unbounded = capability.unlimited[units] | at_factor | within_factor | curved | is_load | by_machine
    low = np.select([scheduled, unbounded], [capability.stored_q[units], -np.inf], low)
    high = np.select([scheduled, unbounded], [capability.stored_q[units], np.inf], high)
    start = np.where(high - low < _WIDE_RANGE_PU, (low + high) / 2, 0.0)
    model.q = program.add_variables(low, high, start, model.unit_blocks)
    program.add_linear(model.q_balance[case.state.generator_nodes[units]], model.q, -1.0)
    model.name_bounds("q", "Mvar", 1 / case.base_mva, model.q, model.unit_equipment)

    factor = peek(table, "power_factor")[units]
    ratio = np.sqrt(1 - factor**2) / factor
    _hold_ratio(model, np.flatnonzero(at_factor), ratio[at_factor])
    _hold_ratio(model, np.flatnonzero(is_load), load_ratio)
    _limit_ratio(model, np.flatnonzero(within_factor), np.abs(ratio[within_factor]))
    _add_curves(model, np.where(at_rows(curved, owners, False), owners, -1))
    _add_matpower_capability(model, ~scheduled)

    def store(net: Network, x: Floats) -> None:
        net.generators["q_mvar"][units] = _in_mva(model, x[model.q], "q_min_mvar", "q_max_mvar", "q_mvar")
        _widen_limits(case, net, units[by_machine])
        _store_set_points(case, net, x[model.vm])

    model.stores.append(store)


def _widen_limits(case: OpfCase, net: Network, rows: Ints) -> None:
    """Let the Mvar limits of these generators take in their outputs. The power flow knows no others."""
    table = net.generators
    q_mvar, low, high = (peek(table, column)[rows] for column in ("q_mvar", "q_min_mvar", "q_max_mvar"))
    if (outside := (q_mvar < low) | (q_mvar > high)).any():
        table.set(rows, q_min_mvar=np.minimum(low, q_mvar), q_max_mvar=np.maximum(high, q_mvar))
        message = (
            "the reactive capability of generator {id} at bus {bus} takes it past its Mvar limits, so the "
            "solved network has wider ones; write stores them, and update does not"
        )
        case.report.rows(LIMITS_WIDENED, case.net.generators, rows[outside], message)


def capability_records(model: Model) -> Ints:
    """For each unit, the row of ``net.reactive_capabilities`` that replaces its Mvar limits, or -1.

    It replaces no fixed output, power factor or capability curve.
    """
    net, table = model.case.net, model.case.net.generators
    records = net.reactive_capabilities
    if not len(records):
        return np.full(len(model.units), -1)
    owners = np.where(peek(records, "field_voltage") != "unused", rows_of_units(model, records), -1)
    plain = (peek(table, "q_control") != "fixed") & (peek(table, "q_limits") != "curve")
    plain &= (peek(table, "wind_mode") == "none") | (peek(table, "wind_mode") == "limits")
    return np.where(plain[model.units], matching_rows([np.arange(len(model.units))], [owners]), -1)


def _dispatchable_loads(model: Model, q_low: Floats, q_high: Floats) -> Bools:
    """MATPOWER's loads that may be shed: units with PMIN < 0 = PMAX, and one reactive limit of 0."""
    case, table = model.case, model.case.net.generators
    low, high = (peek(table, column)[model.units] for column in ("p_min_mw", "p_max_mw"))
    found = (low < 0) & (high == 0) & ((q_low == 0) != (q_high == 0)) & np.isfinite(low + q_low + q_high)
    found &= case.net.format in ("matpower", None)
    message = "generator {id} at bus {bus} is taken as a dispatchable load, which keeps its power factor"
    case.report.rows(INFERRED, table, model.units[found], message)
    return np.asarray(found)


def _hold_ratio(model: Model, positions: Ints, ratio: Floats) -> None:
    """Q = ratio * P."""
    rows = model.program.add_rows(0.0, 0.0, model.unit_blocks[positions])
    model.program.add_linear(rows, model.q[positions], 1.0)
    model.program.add_linear(rows, model.p[positions], -ratio)


def _limit_ratio(model: Model, positions: Ints, ratio: Floats) -> None:
    """|Q| <= ratio * P. Unless the ratio is 0, that also keeps P from being negative."""
    _hold_ratio(model, positions[ratio == 0], ratio[ratio == 0])
    positions, ratio = positions[ratio > 0], ratio[ratio > 0]
    message = "generator {id} at bus {bus} has Mvar limits from its power factor, so it is kept above 0 MW"
    negative = model.units[positions[model.program.lower[model.p[positions]] < 0]]
    model.case.report.rows(INFERRED, model.case.net.generators, negative, message)
    for side in (-1, 1):
        _add_lines(model, positions, side, side * ratio, np.zeros(len(ratio)))


def _add_lines(model: Model, positions: Ints, side: int, slope: Floats, intercept: Floats) -> None:
    """Keep Q below the lines ``intercept + slope * P`` if ``side`` is 1, and above them if it is -1."""
    program, base = model.program, model.case.base_mva
    rows = program.add_rows(*((-np.inf, intercept) if side > 0 else (intercept, np.inf)))
    program.add_linear(rows, model.q[positions], 1.0)
    program.add_linear(rows, model.p[positions], -slope)
    model.limits.append(
        LimitSet(
            name="capability_max" if side > 0 else "capability_min",
            unit="Mvar",
            side=side,
            on_rows=True,
            indices=rows,
            values=lambda x: (intercept + slope * x[model.p[positions]]) * base,
            per_unit=1 / base,
            equipment=lambda at: model.unit_equipment(positions[at]),
        )
    )


def _add_curves(model: Model, owners: Ints) -> None:
    """Keep Q within each segment of the capability curves. ``owners`` has the unit of each point, or -1.

    As in the power flow, a curve is level beyond its ends. The lines of all segments apply at once, which is
    exact if the region is convex, and otherwise cuts some of it off.
    """
    case, curves = model.case, model.case.net.capability_curves
    p = peek(curves, "p_mw") / case.base_mva
    q = sorting.sort([peek(curves, "q_min_mvar"), peek(curves, "q_max_mvar")], axis=0) / case.base_mva
    lines: dict[int, list[Floats]] = {-1: [], 1: []}
    cut_off = np.zeros(len(model.units), bool)
    for unit in sorting.unique(owners[owners >= 0]):
        points = np.flatnonzero(owners == unit)
        points = points[sorting.argsort(p[points], kind="stable")]
        low, high = model.program.lower[model.p[unit]], model.program.upper[model.p[unit]]
        span = np.clip([p[points[0]] - 1, p[points[-1]] + 1], low, high)
        span = span if span[0] < span[1] else np.array([span[0] - 1e-3, span[0]])
        knots = sorting.unique(np.append(span, np.clip(p[points], *span)))
        for side, limits in zip((-1, 1), q[:, points], strict=True):
            values = np.interp(knots, p[points], limits)
            slope = np.diff(values) / np.diff(knots)
            cut_off[unit] |= (side * np.diff(slope) > 1e-9).any()
            lines[side].append(np.array([np.full(len(slope), unit), slope, values[1:] - slope * knots[1:]]))
    message = (
        "the capability curve of generator {id} at bus {bus} is not convex, so only a part of it is used"
    )
    case.report.rows(APPROXIMATED, case.net.generators, model.units[cut_off], message)
    for side, found in lines.items():
        if found:
            positions, slope, intercept = np.hstack(found)
            _add_lines(model, positions.astype(np.int64), side, slope, intercept)


def _add_matpower_capability(model: Model, free: Bools) -> None:
    """The two sloping limits of MATPOWER, each through its points at PC1 and PC2."""
    kept = model.case.net.unmodelled.get("matpower.gen")
    if kept is None:
        return

    def column(name: str) -> Floats:
        return kept[name] / model.case.base_mva if name in kept else np.zeros(len(kept))

    owners, width = rows_of_units(model, kept), column("pc2") - column("pc1")
    used = at_rows(free, owners, False) & (width != 0)
    for side, name in ((-1, "min"), (1, "max")):
        slope = (column(f"qc2{name}") - column(f"qc1{name}"))[used] / width[used]
        _add_lines(model, owners[used], side, slope, column(f"qc1{name}")[used] - slope * column("pc1")[used])


def _store_set_points(case: OpfCase, net: Network, vm: Floats) -> None:
    """Give each generator the set point that holds the optimum.

    A plant keeps its remote bus only if no other source regulates that bus. Otherwise the power flow would
    share their Mvar by its own rule, so the plant is made to hold its terminal.
    """
    state, table = case.state, net.generators
    units = np.flatnonzero(state.generator_on)
    own, wanted = state.generator_nodes[units], case.topology.points.regulated(table)[units]
    target = np.where(wanted >= 0, state.nodes(wanted), own)
    pairs = sorting.unique(own * case.size + target)
    plant_nodes, target_nodes = np.divmod(pairs, case.size)
    plants_of = np.bincount(target_nodes, minlength=case.size)  # How many plants regulate each node.
    targets_of = np.bincount(plant_nodes, minlength=case.size)  # How many nodes its own units regulate.
    island = case.topology.island
    alone = (plants_of[target] == 1) & (targets_of[own] == 1) & (targets_of[target] == 0)
    alone &= (island[target] == island[own]) & ~state.swing[own] & ~state.swing[target]
    kept = alone & ("remote_voltage" in net.settings.controls)
    table["v_set_pu"][units] = vm[np.where(kept, target, own)]
    if len(changed := units[(target != own) & ~kept]):
        message = (
            "in the solved network, generator {id} at bus {bus} holds its own bus, not bus {regulated_bus}"
        )
        case.report.rows(HOLDS_OWN_BUS, case.net.generators, changed, message, "regulated_bus")
        table["regulated_bus"][changed], table["regulated_node"][changed] = NO_BUS, 0
