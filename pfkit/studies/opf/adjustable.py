"""The parts of the model for shunts, loads and reactances that may be adjusted at a cost.

    a shunt adds the susceptance b, and so supplies     b V^2
    the loads of a table draw                           m (S_power + S_current V + S_admittance V^2)
    a branch has the series reactance                   m X

Each costs its price times the size of the change from the stored case: |b|, |m - 1| P or |m - 1| |X|.
The solved network holds the change, and its ranges are moved so that they allow the same values as before.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import TEXT, Bools, Complexes, Floats, Ints, mask_of, sum_at
from pfkit.core.diagnostics import BAD_VALUE, DUPLICATE, UNMATCHED
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.columns import at_rows
from pfkit.network.identity import BRANCHES, occurrences
from pfkit.network.model import Network
from pfkit.network.schema.injections import LOAD_PARTS
from pfkit.studies.opf.case import NOT_OPTIMISED, Equipment
from pfkit.studies.opf.method.program import OBJECTIVE, Product
from pfkit.studies.opf.model import Model

_LEAST_SHUNT_PU = 1e-7  # A smaller shunt is the method's rounding, and is not added to the network.


class _Kind(NamedTuple):
    """One kind of adjustment. ``unchanged`` is the value that leaves the case as it is stored."""

    name: str
    unit: str
    columns: tuple[str, str, str]  # The start, the lower limit and the upper limit.
    cost: str
    unchanged: float


_MULTIPLIER = ("multiplier", "multiplier_min", "multiplier_max")
_SHUNT = _Kind("added_shunt", "Mvar", ("b_mvar", "b_min_mvar", "b_max_mvar"), "cost_per_mvar", 0.0)
_LOAD = _Kind("load_multiplier", "pu", _MULTIPLIER, "cost_per_pu", 1.0)
_REACTANCE = _Kind("reactance_multiplier", "pu", _MULTIPLIER, "cost_per_pu", 1.0)


def _add_adjustments(model: Model, kind: _Kind, table: Table, rows: Ints, size: Floats | float) -> Ints:
    """Add a variable for each of these rows. A change of 1 in it costs ``size`` times the row's price."""
    program, report = model.program, model.case.report
    per_unit = 1 / model.case.base_mva if kind.unit == "Mvar" else 1.0
    start, low, high = (peek(table, column)[rows] * per_unit for column in kind.columns)
    price = peek(table, kind.cost)[rows] * size
    message = f"no value lies between the limits of {{{kind.columns[1]}:g}} and {{{kind.columns[2]}:g}}"
    usable = (low <= high) & (low < np.inf) & (high > -np.inf)
    report.rows(BAD_VALUE, table, rows[~usable], message, kind.columns[2])
    both_ways = (low < kind.unchanged) & (high > kind.unchanged)
    message = f"{{{kind.cost}}} is not a valid cost; one below 0 needs a range that allows only one direction"
    report.rows(BAD_VALUE, table, rows[~np.isfinite(price) | (both_ways & (price < 0))], message, kind.cost)
    report.raise_errors()
    variables = program.add_variables(low, high, np.clip(np.nan_to_num(start), low, high))

    def equipment(at: Ints) -> Equipment:
        return Equipment.of_records(table, rows[at])

    def adjusted(x: Floats) -> Table:
        owner, values = equipment(np.arange(len(rows))), x[variables] / per_unit
        columns = {"setting": np.full(len(rows), kind.name, TEXT), **owner.columns(), "winding": 0}
        columns |= {"stored": kind.unchanged, "relaxed": values, "value": values}
        columns |= {
            "min": low / per_unit,
            "max": high / per_unit,
            "unit": np.full(len(rows), kind.unit, TEXT),
        }
        return Table(columns, name="adjusted", _origin=owner.origin)

    model.name_bounds(kind.name, kind.unit, per_unit, variables, equipment)
    model.adjusted.append(adjusted)
    model.charges.append(lambda _: _charge_change(model, variables, kind.unchanged, price, both_ways))
    return variables


def _charge_change(model: Model, variables: Ints, unchanged: float, price: Floats, both_ways: Bools) -> None:
    """Add price * |x - unchanged| to the objective.

    That is linear if x may move only one way. Otherwise it is price * t, with -t <= x - unchanged <= t.
    """
    program = model.program
    slope = np.where(program.upper[variables] > unchanged, price, -price)[~both_ways]
    program.add_linear(OBJECTIVE, variables[~both_ways], slope)
    program.add_constant(OBJECTIVE, -unchanged * slope.sum())
    variables, price = variables[both_ways & (price > 0)], price[both_ways & (price > 0)]
    change = program.add_variables(-np.inf, np.inf, np.abs(program.start[variables] - unchanged) + 0.1)
    program.add_linear(OBJECTIVE, change, price)
    for sign in (-1.0, 1.0):
        rows = program.add_rows(np.full(len(change), sign * unchanged), np.inf, tolerance=1e-8)
        program.add_linear(rows, change, 1.0)
        program.add_linear(rows, variables, sign)


def _keys(table: Table) -> list[np.ndarray]:
    return [peek(table, "bus"), np.strings.strip(peek(table, "id"))]


def add_adjustable_shunts(model: Model) -> None:
    """The susceptance that each adjustable shunt adds, at its fixed shunt or else at its bus."""
    case, table, shunts = model.case, model.case.net.adjustable_shunts, model.case.net.shunts
    if not len(table):
        return
    fixed = matching_rows(_keys(table), _keys(shunts))
    in_service = at_rows(peek(shunts, "in_service"), fixed, False)
    points = np.where(
        in_service, at_rows(case.state.shunt_points, fixed, 0), case.topology.points.bus_rows(table)
    )
    nodes = case.state.nodes(points)
    rows = np.flatnonzero(peek(table, "in_service") & case.live[nodes])
    if not model.is_ac:
        case.report.rows(NOT_OPTIMISED, table, rows, "the DC model has no Mvar, so the shunt is not adjusted")
    if not model.is_ac or not len(rows):
        return
    model.added_shunts[rows] = b = _add_adjustments(model, _SHUNT, table, rows, case.base_mva)
    model.program.add_term(Product(model.q_balance[nodes[rows]], b, model.vm[nodes[rows]], -1.0, 1, 2))

    def store(net: Network, x: Floats) -> None:
        added, existing = x[b] * case.base_mva, in_service[rows]
        np.add.at(net.shunts["b_mvar"], fixed[rows[existing]], added[existing])
        terms = _term_rows(
            net, "adjustable_shunt", _keys(net.linear_terms), [key[rows] for key in _keys(table)]
        )
        _move_constraints(net, terms, x[b])
        for at in np.flatnonzero(~existing & (np.abs(x[b]) > _LEAST_SHUNT_PU)):
            _add_fixed_shunt(net, int(rows[at]), added[at], terms == at)
        for column in _SHUNT.columns[1:]:
            net.adjustable_shunts[column][rows] -= added
        net.adjustable_shunts["b_mvar"][rows] = 0.0

    model.stores.append(store)


def _add_fixed_shunt(net: Network, row: int, b_mvar: float, terms: Bools) -> None:
    """Give an adjustable shunt its fixed shunt. If an open shunt has its id, it takes a free one."""
    table = net.adjustable_shunts
    bus, wanted = table["bus"][row], str(table["id"][row])
    taken = set(net.shunts["id"][net.shunts["bus"] == bus].tolist())
    if wanted in taken:
        taken |= set(table["id"][table["bus"] == bus].tolist())
        wanted = next(str(k) for k in range(1, len(taken) + 2) if str(k) not in taken)
        table["id"][row] = net.linear_terms["id"][terms] = wanted
    net.shunts.append(bus=bus, id=wanted, b_mvar=b_mvar)


def _term_rows(net: Network, variable: str, wanted: list[np.ndarray], held: list[np.ndarray]) -> Ints:
    """For each linear term, the position in ``held`` of the variable of this kind that it names, or -1."""
    return np.where(peek(net.linear_terms, "variable") == variable, matching_rows(wanted, held), -1)


def _move_constraints(net: Network, terms: Ints, added: Floats) -> None:
    """Take what has been added out of the limits of the linear constraints that count it."""
    if (terms >= 0).any():
        constraints = net.linear_constraints
        owner = matching_rows([peek(net.linear_terms, "constraint")], [constraints["number"]])
        counted = peek(net.linear_terms, "coefficient") * at_rows(added, terms, 0.0)
        for column in ("sum_min", "sum_max"):
            constraints[column] -= sum_at(owner + 1, counted, len(constraints) + 1)[1:]


def add_adjustable_loads(model: Model) -> None:
    """The multiplier of each load table that has loads in service, and what they draw beyond their own."""
    case, program, net = model.case, model.program, model.case.net
    records, tables = net.adjustable_loads, net.load_tables
    if not len(records):
        return
    table = matching_rows([peek(records, "load_table")], [peek(tables, "number")])
    message = "there is no load table {load_table}, so load {id} at bus {bus} is not adjusted"
    case.report.rows(UNMATCHED, records, (table < 0) & (peek(records, "load_table") != 0), message)
    table = at_rows(table, matching_rows(_keys(net.loads), _keys(records)), -1)
    served = peek(net.loads, "in_service") & case.live[case.state.loads.nodes]
    loads = np.flatnonzero(served & at_rows(peek(tables, "in_service"), table, False))
    if not len(loads):
        return
    table, nodes, parts = table[loads], case.state.loads.nodes[loads], _load_parts(net, loads)
    rows = np.flatnonzero(mask_of(table, len(tables)))
    size = sum_at(table, np.abs(parts.sum(axis=0).real), len(tables))[rows]
    model.load_multipliers[rows] = multipliers = _add_adjustments(model, _LOAD, tables, rows, size)
    own = model.load_multipliers[table]
    if model.is_ac:
        for balance, values in ((model.p_balance, parts.real), (model.q_balance, parts.imag)):
            exponent, at = np.nonzero(values)
            for sign, power_of_m in ((1.0, 1), (-1.0, 0)):
                drawn = sign * values[exponent, at]
                program.add_term(
                    Product(balance[nodes[at]], own[at], model.vm[nodes[at]], drawn, power_of_m, exponent)
                )
    else:
        program.add_linear(model.p_balance[nodes], own, parts.real.sum(axis=0))
        program.add_constant(model.p_balance[nodes], -parts.real.sum(axis=0))

    def store(solved: Network, x: Floats) -> None:
        for prefix in LOAD_PARTS:
            for column in (f"{prefix}p_mw", f"{prefix}q_mvar"):
                solved.loads[column][loads] *= x[own]
        _rebase(solved.load_tables, rows, x[multipliers])
        numbers = [peek(solved.linear_terms, "number")], [peek(tables, "number")[rows]]
        solved.linear_terms["coefficient"] *= at_rows(
            x[multipliers], _term_rows(solved, "load_table", *numbers), 1.0
        )

    model.stores.append(store)


def _load_parts(net: Network, loads: Ints) -> Complexes:
    """The three parts of these loads, per unit. Distributed generation is not scaled."""
    parts = [
        peek(net.loads, f"{prefix}p_mw") + 1j * peek(net.loads, f"{prefix}q_mvar") for prefix in LOAD_PARTS
    ]
    return np.asarray(np.array(parts)[:, loads] / net.base_mva)


def _rebase(table: Table, rows: Ints, multipliers: Floats) -> None:
    """Restate the multipliers of these rows for values that have been multiplied already."""
    rows, multipliers = rows[multipliers > 0], multipliers[multipliers > 0]
    for column in _MULTIPLIER[1:]:
        table[column][rows] /= multipliers
    table["multiplier"][rows] = 1.0


def add_adjustable_reactances(model: Model) -> None:
    """The multiplier of each adjustable reactance. This part comes before those that add flows."""
    case, table = model.case, model.case.net.adjustable_reactances
    if not len(table):
        return
    branch, wanted = _branches_of(model, table), peek(table, "in_service")
    if not model.is_ac:
        message = "the DC method keeps the reactance as it is; the AC method can adjust it"
        case.report.rows(NOT_OPTIMISED, table, wanted, message)
        return
    is_tie = at_rows(case.branches.tie, branch, False)
    case.report.rows(
        NOT_OPTIMISED, table, wanted & is_tie, "the branch is a tie, so it has no reactance to adjust"
    )
    rows = np.flatnonzero(wanted & at_rows(case.conducts, branch, False))
    repeated = occurrences(branch[rows]) > 0
    case.report.rows(
        DUPLICATE, table, rows[repeated], "an earlier row adjusts the same branch, so this one is unused"
    )
    if not len(rows := rows[~repeated]):
        return
    message = "the multiplier of a reactance must stay above 0, so its limit cannot be {multiplier_min:g}"
    too_low = peek(table, "multiplier_min")[rows] <= 0
    case.report.rows(BAD_VALUE, table, rows[too_low], message, "multiplier_min")
    branch = branch[rows]
    size = np.abs(case.state.parameters.impedance.imag[branch])
    multipliers = _add_adjustments(model, _REACTANCE, table, rows, size)
    model.branch_variables.reactance_multiplier[branch] = multipliers

    def store(net: Network, x: Floats) -> None:
        owner = case.branch_equipment(branch)
        for name in BRANCHES:
            if (own := owner.table == name).any():
                net.tables[name]["x_pu"][owner.row[own]] *= x[multipliers[own]]
        _rebase(net.adjustable_reactances, rows, x[multipliers])

    model.stores.append(store)


def _branches_of(model: Model, table: Table) -> Ints:
    """The branch that each row names, or -1. Of a line in sections, it is the section at the first bus."""
    case = model.case
    ends = case.ends_of(table)
    message = "there is no branch from {from_bus} to {to_bus} with circuit {circuit}, so none is adjusted"
    case.report.rows(UNMATCHED, table, ends < 0, message)
    return np.where(ends >= 0, ends % len(case.branches), -1)
