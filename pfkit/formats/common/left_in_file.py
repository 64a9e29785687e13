"""Tracks data that a file has and the network model does not, such as dates and project numbers.

Lowering lists each such field in ``net.unmodelled["left_in_file"]``. Writing the network reports each entry
as dropped.
"""

import fnmatch
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pfkit.core.arrays import TEXT, Bools
from pfkit.core.diagnostics import DROPPED, UNKNOWN_KEPT, Place, Report
from pfkit.core.table import Origin, Table, extend
from pfkit.network.model import Network
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

# The key in ``net.unmodelled``. The table has a row for each field, with the columns ``record``, ``field``
# and ``count``. A row's source line is that of the first record that has the field.
LEFT_IN_FILE = "left_in_file"


def leave_fields(net: Network, document: Document, fields: Mapping[str, str]) -> None:
    """List the fields that the network does not keep, where a record gives them a value.

    ``fields`` maps a record kind to glob patterns of field names, separated by blanks.
    """
    for kind in (kind for kind in fields if kind in document and len(document[kind])):
        records = document[kind]
        for pattern in fields[kind].split():
            for name in fnmatch.filter(records.columns, pattern):
                leave(net, records, _stated(records, name), name)


def _stated(records: Records, field: str) -> Bools:
    """The records that give the field a value other than its default, 0 or -1."""
    rows = records.given(field)
    for blank in (records._schema[field].default, 0, -1):
        if rows.any() and isinstance(blank, str) == (records[field].dtype == TEXT):
            rows &= records[field] != blank
    return rows


def leave_unknown(net: Network, document: Document) -> None:
    """List the lines of no known kind, and the fields that follow the declared ones."""
    if "unknown" in document:
        leave(net, document["unknown"], np.ones(len(document["unknown"]), bool), "")
    notes = [found for found in document.diagnostics if found.code == UNKNOWN_KEPT.name]
    if notes:
        places = [Place(note.path, note.line, record=note.record) for note in notes]
        _add(net, places, [note.count for note in notes])


def leave(net: Network, records: Table, rows: Bools, field: str) -> None:
    """List one field as not kept by the network, for the records in ``rows``."""
    if rows.any():
        first = records.place(int(rows.argmax()))
        _add(net, [Place(first.path, first.line, record=records.name, field=field)], [int(rows.sum())])


def _add(net: Network, places: list[Place], counts: list[int]) -> None:
    """Add an entry for each of some places in one file."""
    table = net.unmodelled.setdefault(LEFT_IN_FILE, Table(name=LEFT_IN_FILE))
    columns = {"record": [p.record or "" for p in places], "field": [p.field or "" for p in places]}
    lines = np.array([place.line or 0 for place in places])
    extend(table, columns | {"count": counts}, Origin.in_file(places[0].path, lines))


def report_left_in_file(net: Network, report: Report) -> None:
    """Report each listed field as dropped."""
    table = net.unmodelled.get(LEFT_IN_FILE, Table())
    for row, left in enumerate(table.rows()):
        what = "it" if left["field"] else "undeclared data"
        message = f"only the document holds {what}, and not the network; {left['count']} records lose it"
        place = replace(table.place(row), record=left["record"] or None, field=left["field"] or None)
        report.add(DROPPED, message, place, left["count"])
