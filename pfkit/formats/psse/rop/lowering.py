"""Adds the data of an optimal power flow (OPF) file to the network.

The records are checked against the case and stored in ``net.unmodelled``. ``tables`` converts the controls
and constraints, and this module converts the costs to ``net.costs``.

A generator's dispatch record names a dispatch table, which gives a fuel cost and names a cost curve.
Generators that share a table each give a fraction d of its power, and bear the same fraction of its cost.
So a generator's cost per hour at an output of p MW is

    cost(p) = fuel * d * curve(p / d)
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints
from pfkit.core.diagnostics import (
    BAD_VALUE,
    DUPLICATE,
    GUESSED,
    INCOMPLETE,
    INFERRED,
    UNKNOWN_KEPT,
    UNMATCHED,
    Report,
)
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, concatenate, origin_of, peek
from pfkit.formats.common.left_in_file import leave_fields
from pfkit.formats.common.queries import last_rows
from pfkit.formats.meaning import Lowering
from pfkit.formats.psse.companions import (
    WITH_SETTINGS,
    find_at_bus,
    is_change,
    opening_of,
    report_unknown_lines,
    report_unmatched,
)
from pfkit.formats.psse.rop.kinds import (
    FAMILY,
    KINDS,
    SUBJECTS,
    OpfData,
    OpfRecordKind,
    is_known,
    numbers_in,
)
from pfkit.formats.psse.rop.tables import current_records, store_tables
from pfkit.network.columns import NumberIndex
from pfkit.network.identity import occurrences
from pfkit.network.model import Network, add_rows
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.source import Source

POLYNOMIAL, LINEAR, QUADRATIC = 1, 2, 3  # CTYP. The last two are piecewise.
CURVES = {POLYNOMIAL: "polynomialcost", LINEAR: "linearcost", QUADRATIC: "quadraticcost"}
POLYNOMIAL_TERMS = ("cost", "costlin", "costquad")  # By exponent.


def infer_revision(source: Source, report: Report) -> int:
    """The header's revision, unless the next line shows the other layout.

    The revision decides only whether system-wide data comes first.
    """
    opening = opening_of(source, "rop")
    starts_with_bus = bool(opening.fields) and opening.fields[0][:1] in b"123456789"
    if opening.stated < WITH_SETTINGS and opening.has_settings:
        revision, evidence = WITH_SETTINGS, "system-wide data comes first"
    elif opening.stated >= WITH_SETTINGS and (starts_with_bus or opening.ends_section(b"BUS VOLTAGE")):
        revision, evidence = WITH_SETTINGS - 1, "there is no system-wide data"
    else:
        return opening.known_revision(report)
    report.add(INFERRED, f"{evidence}, so it is read as revision {revision}", opening.place)
    return revision


def extend(net: Network, document: Document, lowering: Lowering) -> None:
    """Store the file's records, merged with earlier ones if it is a change, and compute the costs again."""
    report = lowering.report
    change = is_change(document["header"], "icode", report)
    data = current_records(net, report) if change else {}
    accepted: dict[str, Bools] = {}
    for name, kind in KINDS.items():
        records = document[name]
        accepted[name] = _accept(records, kind, accepted, net, data, report)
        merged = _merge(data.pop(name, None), records[accepted[name]], kind, document)
        net.unmodelled.pop(FAMILY + name, None)
        if len(merged):
            data[name] = net.unmodelled[FAMILY + name] = merged
    store_tables(net, report)
    _replace_costs(net, data, document["dispatch"], change, report)
    settings = document["setting"]
    report.rows(UNKNOWN_KEPT, settings, np.arange(len(settings)), "system-wide OPF data has no effect")
    leave_fields(net, document, {"setting": "*"})
    report_unknown_lines(document["unknown"], report)


def _accept(
    records: Records,
    kind: OpfRecordKind,
    accepted: dict[str, Bools],
    net: Network,
    data: OpfData,
    report: Report,
) -> Bools:
    """The records that describe something in the case, and that no later one replaces."""
    if not len(records):
        return np.zeros(0, bool)
    known = is_known(kind.describes, records, net, data)
    report_unmatched(records, ~known, report, SUBJECTS.get(kind.describes, ""))
    if kind.parent:
        return np.logical_and(known, accepted[kind.parent][records.parent_rows])
    last = last_rows(*(records[field] for field in kind.key))
    identity = ", ".join(f"{{{field}}}" for field in kind.key)
    report.rows(DUPLICATE, records, known & ~last, f"a later record for {identity} replaces this one")
    return known & last


def _rows_in(stored: Table, wanted: Table, kind: OpfRecordKind) -> Ints:
    return matching_rows([wanted[field] for field in kind.key], [stored[field] for field in kind.key])


def _merge(stored: Table | None, records: Records, kind: OpfRecordKind, document: Document) -> Table:
    """Merge records into the stored ones.

    A field that a record leaves out keeps its stored value. The points or members of a restated record are
    replaced whole.
    """
    added = records.copy()
    if stored is None:
        return added
    # Records that were made from a table lack the fields that PSS/E does not use, and have the table's name.
    fields = {f: stored[f] if f in stored else np.zeros(len(stored), added[f].dtype) for f in added.columns}
    stored = Table(fields, name=added.name, _origin=origin_of(stored))
    if kind.parent:
        return concatenate([stored[_rows_in(document[kind.parent], stored, kind) < 0], added])
    rows = _rows_in(stored, records, kind)
    for field in records.columns:
        added[field] = np.where((rows >= 0) & ~records.given(field), stored[field][rows], records[field])
    return concatenate([stored[_rows_in(records, stored, kind) < 0], added])


def _replace_costs(net: Network, data: OpfData, restated: Records, change: bool, report: Report) -> None:
    """Set ``net.costs`` from the OPF data. A change keeps the costs that no dispatch record replaces."""
    costs, kept = costs_of(data, net, report), net.costs[:0]
    if change:
        buses, ids = peek(net.costs, "bus"), peek(net.costs, "id")
        dispatch = data.get("dispatch", restated)
        named = find_at_bus(Table({"bus": dispatch["bus"], "id": dispatch["genid"]}), buses, ids) >= 0
        kept = net.costs[~named | (peek(net.costs, "quantity") != "mw")]
    net.costs = concatenate([kept, costs])


@dataclass(frozen=True)
class _PricedUnits:
    """Generators with a cost, as parallel arrays.

    ``curve`` has each one's cost record, or one of its points.
    """

    generator: Ints
    fraction: Floats
    fuel: Floats
    curve: Table

    def scaled(self, field: str, exponent: int = 0) -> Floats:
        """Convert a coefficient c of P^n from the table's power to the generator's: c * fuel * d^(1 - n)."""
        values: Floats = self.curve[field] * self.fuel * self.fraction ** (1 - exponent)
        return values

    def take(self, rows: Ints, curve: Table) -> "_PricedUnits":
        return _PricedUnits(self.generator[rows], self.fraction[rows], self.fuel[rows], curve)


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


def _units_by_curve(data: OpfData, net: Network, report: Report) -> Iterator[tuple[int, _PricedUnits]]:
    """For each type of cost curve, the generators that have one. Tables that do not exist are reported."""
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
    fraction, tables = fractions_of(dispatch[used], table_rows[used], report), tables[table_rows[used]]
    units = _PricedUnits(generator[used], fraction, tables["fuelcost"], tables)
    for curve_type, kind in CURVES.items():
        priced = (tables["ctyp"] == curve_type) & (tables["ctbl"] != 0) & (fraction > 0)
        curve_rows = NumberIndex(np.array(numbers_in(data, kind), np.int64)).rows(tables["ctbl"])
        message = (
            "there is no cost table {ctbl} of type {ctyp}, so the generators of table {tbl} have no cost"
        )
        report.rows(UNMATCHED, tables, priced & (curve_rows < 0), message, "ctbl")
        if len(rows := np.flatnonzero(priced & (curve_rows >= 0))):
            yield curve_type, units.take(rows, data[kind][curve_rows[rows]])


def fractions_of(dispatch: Table, table_rows: Ints, report: Report) -> Floats:
    """Each machine's fraction of its table. Some programs write 0 for a table's only machine."""
    given = dispatch["disp"]
    report.rows(BAD_VALUE, dispatch, given < 0, "expected 0 or more, found {disp}", "disp")
    total, members = np.bincount(table_rows, given)[table_rows], np.bincount(table_rows)[table_rows]
    message = "the fractions of dispatch table {dsptbl} do not add up to 1, and are scaled so that they do"
    report.rows(GUESSED, dispatch, np.abs(total - 1) > 0.01, message, "disp")
    fractions: Floats = np.divide(given, total, out=1 / members, where=total > 0)
    return fractions


def _cost_rows(
    curve_type: int, units: _PricedUnits, data: OpfData, report: Report
) -> Iterator[tuple[_PricedUnits, dict[str, Any]]]:
    """The columns of ``net.costs`` for one type of curve, in batches, each with the generators it is for."""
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
        points = _repeat_for_points(units, data[name], KINDS[name].key[0])
        output = points.curve["x"] * points.fraction
        yield points, {"kind": kind, "output_mva": output, "cost": points.scaled("y", exponent)}


def _repeat_for_points(units: _PricedUnits, points: Table, key: str) -> _PricedUnits:
    """Repeat each unit for every point of its curve."""
    order = sorting.argsort(points[key], kind="stable")
    first, end = (
        sorting.searchsorted(points[key][order], units.curve[key], side) for side in ("left", "right")
    )
    counts = end - first
    unit = np.repeat(np.arange(len(counts)), counts)
    place = occurrences(unit)
    return units.take(unit, points[order[first[unit] + place]])
