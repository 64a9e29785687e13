"""Writes the network's costs and optimal power flow data as an OPF file."""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints, sum_at
from pfkit.core.diagnostics import DROPPED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import without_infinity
from pfkit.formats.common.mapping import (
    CaseMapping,
    Computed,
    computed,
    having,
)
from pfkit.formats.meaning import Emitted
from pfkit.formats.psse.companions import find_at_bus
from pfkit.formats.psse.rop.kinds import DISPATCH_TERM, KINDS, SUBJECTS, OpfData, is_known, stored_opf_data
from pfkit.formats.psse.rop.lowering import CURVES, LINEAR, POLYNOMIAL, POLYNOMIAL_TERMS, QUADRATIC, costs_of
from pfkit.network.columns import Choice
from pfkit.network.model import Network
from pfkit.syntax.declaration import RevisionName

_COST_KINDS = ("dispatch", "dispatchtable", *CURVES.values(), "linearpoint", "quadraticpoint")
_NO_LIMIT_MW = 9999.0
MAPPING: CaseMapping = {
    "costs": [
        *computed("bus id quantity kind cost"),
        Computed("exponent", having("kind", "term", "exponential")),
        Computed("output_mva", having("kind", "point", "increment")),
    ]
}


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    """The records of an OPF file, without those whose equipment has been removed.

    The cost tables that were read are written again, unless ``net.costs`` no longer agrees with them.
    """
    data = stored_opf_data(net)
    if not _same_costs(costs_of(data, net, Report()), net.costs):
        data = _without_costs(data, report) | _cost_records(net, report)
    records: dict[str, Table] = {}
    for name, kind in KINDS.items():
        if name not in data or (kind.parent and kind.parent not in records):
            continue
        table = _with_parents(data[name], records[kind.parent], kind.key[0]) if kind.parent else data[name]
        known = is_known(kind.describes, table, net, data)
        report.rows(DROPPED, table, ~known, f"the case no longer has the {SUBJECTS.get(kind.describes)}")
        records[name] = table[known]
    if not any(map(len, records.values())):
        return []
    return [Emitted({"header": Table({"icode": [0], "rev": [int(revision)]}), **records})]


def _same_costs(first: Table, second: Table) -> bool:
    return all(np.array_equal(peek(first, column), peek(second, column)) for column in first.columns)


def _with_parents(members: Table, parents: Table, key: str) -> Table:
    """The members whose parent is written, in the parents' order."""
    linked = members[[name for name in members.columns if name != key]]
    linked["parent_row"] = matching_rows([members[key]], [parents[key]])
    linked = linked[linked["parent_row"] >= 0]
    return linked[sorting.argsort(linked["parent_row"], kind="stable")]


def _without_costs(data: OpfData, report: Report) -> OpfData:
    """The OPF data without its cost records.

    Dispatch tables will get new numbers, so the equations that name one are dropped too.
    """
    kept = {name: table for name, table in data.items() if name not in _COST_KINDS}
    if tables := data.get("dispatchtable"):
        message = "the costs have changed, so each generator gets a new dispatch table with its own limits"
        report.rows(DROPPED, tables, np.arange(len(tables)), message)
    if terms := data.get("term"):
        equations = data["equation"]
        stale = sorting.isin(equations["eqid"], terms["eqid"][terms["vtyp"] == DISPATCH_TERM])
        report.rows(DROPPED, equations, stale, "equation {eqid} names a dispatch table that is not written")
        kept["equation"] = equations[~stale]
    return kept


class _Curves:
    """The rows of ``net.costs`` that price active power, sorted by generator."""

    def __init__(self, net: Network, report: Report) -> None:
        costs = net.costs
        owner = find_at_bus(net.generators, peek(costs, "bus"), peek(costs, "id"))
        active = Choice(costs, "quantity", report).among("mw")
        report.rows(DROPPED, costs, owner < 0, "the case has no generator '{id}' at bus {bus} for this cost")
        report.rows(DROPPED, costs, ~active, "an OPF file has no cost of reactive power", "quantity")
        rows = np.flatnonzero(active & (owner >= 0))
        rows = rows[sorting.argsort(owner[rows], kind="stable")]
        self.costs, self.owner, self.size = costs[rows], owner[rows], len(net.generators)
        self.kind = Choice(self.costs, "kind", report)

    def count(self, rows: Bools) -> Ints:
        return np.bincount(self.owner[rows], minlength=self.size)

    def total(self, column: str, rows: Bools) -> Floats:
        return sum_at(self.owner[rows], self.costs[column][rows], self.size)

    def terms(self, *exponents: int) -> Bools:
        return self.kind.among("term") & sorting.isin(self.costs["exponent"], exponents)

    def types(self) -> Ints:
        """Each generator's type of curve: 0 if it has no cost, and -1 if no type can hold it."""
        point, increment, exponential = (
            self.kind.among(kind) for kind in ("point", "increment", "exponential")
        )
        idle = self.kind.among("term") & (self.costs["cost"] == 0)

        def only(rows: Bools) -> Bools:
            return np.equal(self.count(~rows & ~idle), 0)

        return np.select(
            [
                self.count(np.ones(len(point), bool)) == 0,
                only(self.terms(0, 1, 2) | exponential) & (self.count(exponential) <= 1),
                only(point),
                only(increment | self.terms(0)),
            ],
            [0, POLYNOMIAL, LINEAR, QUADRATIC],
            -1,
        )

    def points(self, kind: str, of: Bools, key: str) -> Table:
        rows = self.kind.among(kind) & of[self.owner]
        return Table(
            {key: self.owner[rows] + 1, "x": self.costs["output_mva"][rows], "y": self.costs["cost"][rows]}
        )


def _cost_records(net: Network, report: Report) -> OpfData:
    """A dispatch table and a cost curve for each generator, numbered by the generator's row, from 1."""
    generators, curves = net.generators, _Curves(net, report)
    types, number = curves.types(), np.arange(len(generators)) + 1
    message = "no type of curve can hold the cost of the generator at bus {bus}"
    report.rows(DROPPED, generators, types < 0, message)
    exponential = curves.kind.among("exponential")
    terms = {field: curves.total("cost", curves.terms(k)) for k, field in enumerate(POLYNOMIAL_TERMS)}
    terms |= {"costexp": curves.total("cost", exponential), "expn": curves.total("exponent", exponential)}
    dispatch = {
        "bus": peek(generators, "bus"),
        "genid": peek(generators, "id"),
        "disp": 1.0,
        "dsptbl": number,
    }
    tables = {
        "tbl": number,
        "pmax": without_infinity(peek(generators, "p_max_mw"), _NO_LIMIT_MW),
        "pmin": without_infinity(peek(generators, "p_min_mw"), _NO_LIMIT_MW),
        "fuelcost": 1.0,
        "ctyp": types,
        "status": 1,
        "ctbl": number,
    }
    return {
        "dispatch": Table(dispatch)[types > 0],
        "dispatchtable": Table(tables)[types > 0],
        "polynomialcost": Table({"ptbl": number, "label": "", **terms})[types == POLYNOMIAL],
        "linearcost": Table({"ltbl": number, "label": ""})[types == LINEAR],
        "linearpoint": curves.points("point", types == LINEAR, "ltbl"),
        "quadraticcost": Table({"qtbl": number, "label": "", "cost": terms["cost"]})[types == QUADRATIC],
        "quadraticpoint": curves.points("increment", types == QUADRATIC, "qtbl"),
    }
