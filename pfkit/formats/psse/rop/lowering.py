"""Joining an OPF file to the network."""

import numpy as np

from pfkit.formats.left_in_file import leave_fields
from pfkit.formats.meaning import Lowering
from pfkit.formats.numbering import last_rows
from pfkit.formats.psse.joining import (
    find_at_bus,
    is_change,
    report_unknown_lines,
    report_unmatched,
)
from pfkit.formats.psse.rop.costs import costs_of
from pfkit.formats.psse.rop.kinds import FAMILY, KINDS, SUBJECTS, Kind, OpfData, held_data, is_known
from pfkit.network.lookup import matching_rows
from pfkit.network.model import Network
from pfkit.syntax.arrays import Bools, Ints
from pfkit.syntax.codes import DUPLICATE, UNKNOWN_KEPT
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.table import Table, concatenate, peek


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
    records: Records, kind: Kind, accepted: dict[str, Bools], net: Network, data: OpfData, report: Report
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


def _rows_in(held: Table, wanted: Table, kind: Kind) -> Ints:
    return matching_rows([wanted[field] for field in kind.key], [held[field] for field in kind.key])


def _merge(held: Table | None, records: Records, kind: Kind, document: Document) -> Table:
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
