"""Joining an OPF file to the network.

Each generator's cost, from its dispatch record, that record's table and that table's curve.

Machines that share a table each give the fraction d of its power P, and bear that fraction of its cost:
``cost(p) = fuel * d * curve(p / d)``.

The revision of an OPF file. All that depends on it is whether system-wide data comes first.
"""

import re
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
from pfkit.core.table import Table, concatenate, peek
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
    held_data,
    is_known,
    numbers_in,
)
from pfkit.network.columns import NumberIndex
from pfkit.network.identity import occurrences
from pfkit.network.model import Network, add_rows
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.source import Source

_VOLTAGES = re.compile(rb"[1-9]|0[ \t]*/[ \t]*END[ \t]+(?:OF[ \t]+)?BUS VOLTAGE", re.IGNORECASE)


def infer_revision(source: Source, report: Report) -> int:
    opening = opening_of(source)
    if opening.stated < WITH_SETTINGS and opening.has_settings:
        revision, evidence = WITH_SETTINGS, "system-wide data comes first"
    elif opening.stated >= WITH_SETTINGS and _VOLTAGES.match(opening.next_line):
        revision, evidence = WITH_SETTINGS - 1, "there is no system-wide data"
    else:
        return opening.known_revision(report)
    report.add(INFERRED, f"{evidence}, so it is read as revision {revision}", opening.place)
    return revision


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


def extend(net: Network, document: Document, lowering: Lowering) -> None:
    report = lowering.report
    change = is_change(document["header"], "icode", report)
    data = held_data(net) if change else {}
    accepted: dict[str, Bools] = {}
    for name, kind in KINDS.items():
        records = document[name]
        accepted[name] = _accept(records, kind, accepted, net, data, report)
        merged = _merge(data.pop(name, None), records[accepted[name]], kind, document)
        net.unmodelled.pop(FAMILY + name, None)
        if len(merged):
            data[name] = net.unmodelled[FAMILY + name] = merged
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


def _rows_in(held: Table, wanted: Table, kind: OpfRecordKind) -> Ints:
    return matching_rows([wanted[field] for field in kind.key], [held[field] for field in kind.key])


def _merge(held: Table | None, records: Records, kind: OpfRecordKind, document: Document) -> Table:
    """A change keeps the fields that it leaves out. A record that it restates gets its members anew."""
    added = records.copy()
    if held is None:
        return added
    if kind.parent:
        return concatenate([held[_rows_in(document[kind.parent], held, kind) < 0], added])
    rows = _rows_in(held, records, kind)
    for field in records.columns:
        added[field] = np.where((rows >= 0) & ~records.given(field), held[field][rows], records[field])
    return concatenate([held[_rows_in(records, held, kind) < 0], added])


def _replace_costs(net: Network, data: OpfData, restated: Records, change: bool, report: Report) -> None:
    """A change leaves the costs of the generators that no OPF record names."""
    costs, kept = costs_of(data, net, report), net.costs[:0]
    if change:
        buses, ids = peek(net.costs, "bus"), peek(net.costs, "id")
        dispatch = data.get("dispatch", restated)
        named = find_at_bus(Table({"bus": dispatch["bus"], "id": dispatch["genid"]}), buses, ids) >= 0
        kept = net.costs[~named | (peek(net.costs, "quantity") != "mw")]
    net.costs = concatenate([kept, costs])
