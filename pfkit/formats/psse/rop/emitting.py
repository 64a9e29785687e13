"""Writes the network's costs and optimal power flow data as an OPF file."""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints, mask_of, sum_at
from pfkit.core.diagnostics import DROPPED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, concatenate, peek
from pfkit.formats.common.field_values import without_infinity
from pfkit.formats.common.mapping import (
    CaseMapping,
    Computed,
    computed,
    having,
)
from pfkit.formats.meaning import Emitted
from pfkit.formats.psse.companions import find_at_bus
from pfkit.formats.psse.rop.kinds import KINDS, SUBJECTS, OpfData, is_known, stored_opf_data
from pfkit.formats.psse.rop.lowering import (
    CURVES,
    LINEAR,
    POLYNOMIAL,
    POLYNOMIAL_TERMS,
    QUADRATIC,
    costs_of,
    fractions_of,
)
from pfkit.formats.psse.rop.tables import MAPPING as TABLE_MAPPING
from pfkit.formats.psse.rop.tables import current_records, lacks_status
from pfkit.network.columns import Choice, at_rows
from pfkit.network.identity import occurrences
from pfkit.network.model import Network
from pfkit.syntax.declaration import RevisionName

_COST_KINDS = ("dispatch", "dispatchtable", *CURVES.values(), "linearpoint", "quadraticpoint")
_NO_LIMIT_MW = 9999.0
_NO_UNITS = Table({"bus": [0], "genid": [""], "disp": [1.0], "dsptbl": [0]})[:0]
_NO_TABLES = Table({"tbl": [0], "pmax": [0.0], "pmin": [0.0], "status": [1]})[:0]
MAPPING: CaseMapping = {
    **TABLE_MAPPING,
    "costs": [
        *computed("bus id quantity kind cost"),
        Computed("exponent", having("kind", "term", "exponential")),
        Computed("output_mva", having("kind", "point", "increment")),
    ],
}


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    """The records of an OPF file, without those whose equipment has been removed.

    The cost tables that were read are written again, unless ``net.costs`` no longer agrees with them.
    """
    data = current_records(net, report)
    if not _same_costs(costs_of(data, net, Report()), net.costs):
        data = _with_new_costs(data, net, report)
    if "dispatchtable" in data and lacks_status(stored_opf_data(net)) and not lacks_status(data):
        # The statuses were guessed, and a reader of the edited file would not guess them again.
        tables = data["dispatchtable"] = data["dispatchtable"].copy()
        rows = matching_rows([tables["tbl"]], [peek(net.dispatch_tables, "number")])
        tables["status"] = at_rows(peek(net.dispatch_tables, "in_service"), rows, True).astype(np.int64)
    records: dict[str, Table] = {}
    for name, kind in KINDS.items():
        if not len(data.get(name, ())):
            continue
        table = data[name]
        if kind.parent:
            table = _with_parents(table, records.get(kind.parent), kind.key[0], report)
        known = is_known(kind.describes, table, net, data)
        report.rows(DROPPED, table, ~known, f"the case no longer has the {SUBJECTS.get(kind.describes)}")
        if known.any():
            records[name] = table[known]
    if not any(map(len, records.values())):
        return []
    return [Emitted({"header": Table({"icode": [0], "rev": [int(revision)]}), **records})]


def _same_costs(first: Table, second: Table) -> bool:
    return all(np.array_equal(peek(first, column), peek(second, column)) for column in first.columns)


def _with_parents(members: Table, parents: Table | None, key: str, report: Report) -> Table:
    """The members whose parent is written, in the parents' order."""
    linked = members[[name for name in members.columns if name != key]]
    linked["parent_row"] = matching_rows([members[key]], [parents[key]]) if parents else -1
    report.rows(
        DROPPED, members, linked["parent_row"] < 0, f"there is no record {{{key}}} for it to belong to"
    )
    linked = linked[linked["parent_row"] >= 0]
    return linked[sorting.argsort(linked["parent_row"], kind="stable")]


class _Curves:
    """The rows of ``net.costs`` that price active power, sorted by generator.

    Each is scaled to the power of a whole dispatch table, of which its generator gives ``fraction``.
    """

    def __init__(self, net: Network, fraction: Floats, report: Report) -> None:
        costs = net.costs
        owner = find_at_bus(net.generators, peek(costs, "bus"), peek(costs, "id"))
        active = Choice(costs, "quantity", report).among("mw")
        report.rows(DROPPED, costs, owner < 0, "the case has no generator '{id}' at bus {bus} for this cost")
        report.rows(DROPPED, costs, ~active, "an OPF file has no cost of reactive power", "quantity")
        rows = np.flatnonzero(active & (owner >= 0))
        rows = rows[sorting.argsort(owner[rows], kind="stable")]
        self.costs, self.owner, self.size = costs[rows], owner[rows], len(net.generators)
        self.kind = Choice(self.costs, "kind", report)
        share, exponent = fraction[self.owner], self.costs["exponent"]
        power = np.select([self.kind.among("term"), self.kind.among("increment")], [exponent, 1.0], 0.0)
        self.costs["cost"] = self.costs["cost"] * share ** (power - 1)
        self.costs["output_mva"] = self.costs["output_mva"] / share
        self.costs["exponent"] = np.where(self.kind.among("exponential"), exponent * share, exponent)

    def alike(self, first: Ints, second: Ints) -> Bools:
        """For each pair of generators, whether they have the same rows in the same order."""
        count = np.bincount(self.owner, minlength=self.size)
        start, same = np.cumsum(count) - count, count[first] == count[second]
        pair = np.repeat(np.arange(len(first)), np.where(same, count[first], 0))
        own, other = (start[each[pair]] + occurrences(pair) for each in (first, second))
        equal = self.costs["kind"][own] == self.costs["kind"][other]
        for column in ("cost", "exponent", "output_mva"):
            equal &= np.isclose(self.costs[column][own], self.costs[column][other], 1e-9, 0, equal_nan=True)
        return np.asarray(same & ~mask_of(pair[~equal], len(first)))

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

    def records(self, types: Ints) -> OpfData:
        """The curve of each generator whose type is not 0, numbered by the generator's row, from 1."""
        number, exponential = np.arange(self.size) + 1, self.kind.among("exponential")
        terms = {field: self.total("cost", self.terms(k)) for k, field in enumerate(POLYNOMIAL_TERMS)}
        terms |= {"costexp": self.total("cost", exponential), "expn": self.total("exponent", exponential)}
        return {
            "polynomialcost": Table({"ptbl": number, "label": "", **terms})[types == POLYNOMIAL],
            "linearcost": Table({"ltbl": number, "label": ""})[types == LINEAR],
            "linearpoint": self.points("point", types == LINEAR, "ltbl"),
            "quadraticcost": Table({"qtbl": number, "label": "", "cost": terms["cost"]})[types == QUADRATIC],
            "quadraticpoint": self.points("increment", types == QUADRATIC, "qtbl"),
        }


def _with_new_costs(data: OpfData, net: Network, report: Report) -> OpfData:
    """The OPF data with cost curves that are made from ``net.costs``, one for each dispatch table.

    A table keeps its number, limits and status if one curve gives the costs of all its generators.
    Any other generator with a cost gets a table of its own. A curve has the number of its generator's row.
    """
    generators = net.generators
    units, tables = data.get("dispatch", _NO_UNITS), data.get("dispatchtable", _NO_TABLES)
    record = find_at_bus(
        Table({"bus": units["bus"], "id": units["genid"]}), peek(generators, "bus"), peek(generators, "id")
    )
    table = matching_rows([at_rows(units["dsptbl"], record, 0)], [tables["tbl"]])
    fraction, members = np.ones(len(generators)), np.flatnonzero(table >= 0)
    fraction[members] = fractions_of(units[record[members]], table[members], Report())
    members = members[fraction[members] > 0]

    curves = _Curves(net, np.where(fraction > 0, fraction, 1.0), report)
    types = curves.types()
    report.rows(
        DROPPED, generators, types < 0, "no type of curve can hold the cost of the generator at bus {bus}"
    )
    idle = (record >= 0) & ~mask_of(members, len(generators)) & (types > 0)
    message = "generator '{id}' at bus {bus} has no share of a dispatch table, so its cost is not written"
    report.rows(DROPPED, generators, idle, message)

    first = np.full(len(tables), -1)  # The generator whose curve each table takes.
    first[table[members[::-1]]] = members[::-1]
    split = mask_of(table[members[~curves.alike(members, first[table[members]])]], len(tables))
    message = "the generators of dispatch table {tbl} have different cost curves, so each gets its own table"
    report.rows(DROPPED, tables, split, message)
    parted = members[split[table[members]]]
    if len(parted):
        fraction_left = np.where(mask_of(parted, len(generators)) | (fraction == 0), 1.0, fraction)
        curves = _Curves(net, fraction_left, Report())

    alone = np.append(parted, np.flatnonzero((record < 0) & (types > 0)))
    numbers = alone + 1 + tables["tbl"].max(initial=0)
    added = {"tbl": numbers, "status": at_rows(tables["status"], table[alone], 1)}
    for field, column in (("pmax", "p_max_mw"), ("pmin", "p_min_mw")):
        own = without_infinity(peek(generators, column)[alone], _NO_LIMIT_MW)
        added[field] = np.where(
            table[alone] >= 0, at_rows(tables[field], table[alone], 0) * fraction[alone], own
        )
    new_units = {"bus": peek(generators, "bus")[alone], "genid": peek(generators, "id")[alone]}
    new_units |= {"disp": np.ones(len(alone)), "dsptbl": numbers}
    kept_units = units[list(new_units)][~mask_of(record[parted], len(units))]
    written = concatenate([tables[list(added)][~split], Table(added)])
    owner = np.append(first[~split], alone)
    owner = np.where(at_rows(types, owner, 0) > 0, owner, -1)
    written["fuelcost"], written["ctyp"], written["ctbl"] = 1.0, at_rows(types, owner, POLYNOMIAL), owner + 1
    return (
        {name: records for name, records in data.items() if name not in _COST_KINDS}
        | {"dispatch": concatenate([kept_units, Table(new_units)]), "dispatchtable": written}
        | curves.records(np.where(mask_of(owner[owner >= 0], len(generators)), types, 0))
    )
