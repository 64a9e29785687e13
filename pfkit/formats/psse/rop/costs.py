"""Each generator's cost, from its dispatch record, that record's table and that table's curve.

Machines that share a table each give the fraction d of its power P, and bear that fraction of its cost:
``cost(p) = fuel * d * curve(p / d)``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfkit.formats.psse.joining import find_at_bus
from pfkit.formats.psse.rop.kinds import KINDS, OpfData, numbers_in
from pfkit.network.identity import occurrences
from pfkit.network.model import Network, NumberIndex, add_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Floats, Ints
from pfkit.syntax.codes import BAD_VALUE, GUESSED, INCOMPLETE, UNMATCHED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table

POLYNOMIAL, LINEAR, QUADRATIC = 1, 2, 3
CURVES = {POLYNOMIAL: "polynomialcost", LINEAR: "linearcost", QUADRATIC: "quadraticcost"}
POLYNOMIAL_TERMS = ("cost", "costlin", "costquad")  # By exponent.


@dataclass(frozen=True)
class _Units:
    """Dispatched machines, each beside one row of a curve."""

    generator: Ints
    fraction: Floats
    fuel: Floats
    curve: Table

    def scaled(self, field: str, exponent: int = 0) -> Floats:
        """A coefficient of the table's power to this exponent, as one of the machine's power."""
        values: Floats = self.curve[field] * self.fuel * self.fraction ** (1 - exponent)
        return values

    def take(self, rows: Ints, curve: Table) -> "_Units":
        return _Units(self.generator[rows], self.fraction[rows], self.fuel[rows], curve)


def costs_of(data: OpfData, net: Network, report: Report) -> Table:
    """The rows of ``net.costs`` that these records give, in the order of the generators."""
    costs = net.costs[:0]
    owners: list[Ints] = [np.zeros(0, np.int64)]
    for curve_type, units in _units_by_curve(data, net, report):
        for part, columns in _cost_rows(curve_type, units, data, report):
            machines = net.generators[["bus", "id"]][part.generator]
            add_rows(costs, part.curve, bus=machines["bus"], id=machines["id"], **columns)
            owners.append(part.generator)
    return costs[sorting.argsort(np.concatenate(owners), kind="stable")]


def _units_by_curve(data: OpfData, net: Network, report: Report) -> Iterator[tuple[int, _Units]]:
    if "dispatch" not in data:
        return
    dispatch = data["dispatch"]
    table_rows = NumberIndex(np.array(numbers_in(data, "dispatchtable"), np.int64)).rows(dispatch["dsptbl"])
    message = "there is no dispatch table {dsptbl}, so the generator at bus {bus} has no cost"
    report.rows(UNMATCHED, dispatch, (table_rows < 0) & (dispatch["dsptbl"] != 0), message, "dsptbl")
    generator = find_at_bus(net.generators, dispatch["bus"], dispatch["genid"])
    used = (table_rows >= 0) & (generator >= 0)
    if not used.any():
        return
    tables = data["dispatchtable"]
    wrong = (tables["ctbl"] != 0) & ~sorting.isin(tables["ctyp"], list(CURVES))
    report.rows(BAD_VALUE, tables, wrong, "expected 1, 2 or 3, found {ctyp}", "ctyp")
    fraction, tables = _fractions(dispatch[used], table_rows[used], report), tables[table_rows[used]]
    units = _Units(generator[used], fraction, tables["fuelcost"], tables)
    for curve_type, kind in CURVES.items():
        priced = (tables["ctyp"] == curve_type) & (tables["ctbl"] != 0) & (fraction > 0)
        curve_rows = NumberIndex(np.array(numbers_in(data, kind), np.int64)).rows(tables["ctbl"])
        message = (
            "there is no cost table {ctbl} of type {ctyp}, so the generators of table {tbl} have no cost"
        )
        report.rows(UNMATCHED, tables, priced & (curve_rows < 0), message, "ctbl")
        if len(rows := np.flatnonzero(priced & (curve_rows >= 0))):
            yield curve_type, units.take(rows, data[kind][curve_rows[rows]])


def _fractions(dispatch: Table, table_rows: Ints, report: Report) -> Floats:
    """Each machine's fraction of its table. Some programs write 0 for a table's only machine."""
    given = dispatch["disp"]
    report.rows(BAD_VALUE, dispatch, given < 0, "expected 0 or more, found {disp}", "disp")
    total, members = np.bincount(table_rows, given)[table_rows], np.bincount(table_rows)[table_rows]
    message = "the fractions of dispatch table {dsptbl} do not add up to 1, and are scaled so that they do"
    report.rows(GUESSED, dispatch, np.abs(total - 1) > 0.01, message, "disp")
    fractions: Floats = np.divide(given, total, out=1 / members, where=total > 0)
    return fractions


def _cost_rows(
    curve_type: int, units: _Units, data: OpfData, report: Report
) -> Iterator[tuple[_Units, dict[str, Any]]]:
    if curve_type == POLYNOMIAL:
        for exponent, field in enumerate(POLYNOMIAL_TERMS):
            yield units, {"exponent": exponent, "cost": units.scaled(field, exponent)}
        rows = np.flatnonzero(units.curve["costexp"])
        units = units.take(rows, units.curve[rows])
        rate = units.curve["expn"] / units.fraction
        yield units, {"kind": "exponential", "exponent": rate, "cost": units.scaled("costexp")}
        return
    report.rows(
        INCOMPLETE, units.curve, units.curve["npairs"] < 2, "the cost curve has fewer than two points"
    )
    if curve_type == QUADRATIC:
        yield units, {"cost": units.scaled("cost")}
    name, kind, exponent = (
        ("linearpoint", "point", 0) if curve_type == LINEAR else ("quadraticpoint", "increment", 1)
    )
    if name in data:
        points = _beside_points(units, data[name], KINDS[name].key[0])
        output = points.curve["x"] * points.fraction
        yield points, {"kind": kind, "output_mva": output, "cost": points.scaled("y", exponent)}


def _beside_points(units: _Units, points: Table, key: str) -> _Units:
    """Repeat each unit for every point of its curve."""
    order = sorting.argsort(points[key], kind="stable")
    first, end = (
        sorting.searchsorted(points[key][order], units.curve[key], side) for side in ("left", "right")
    )
    counts = end - first
    unit = np.repeat(np.arange(len(counts)), counts)
    place = occurrences(unit)
    return units.take(unit, points[order[first[unit] + place]])
