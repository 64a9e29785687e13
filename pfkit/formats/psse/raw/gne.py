"""GNE devices. RAW lists a device's buses and values after it, and RAWX has a column for each."""

import numpy as np

from pfkit.formats.psse.bus_names import BusNames
from pfkit.formats.psse.raw.sheet import Sheet, declared_fields
from pfkit.network.identity import occurrences
from pfkit.syntax import sorting
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.table import Table

# Each inner record, with its field, the stem of its columns, and the field that counts it.
_LISTS = (
    ("gnebus", "bus", "bus", "nterm"),
    ("gnereal", "value", "real", "nreal"),
    ("gneintg", "value", "intg", "nintg"),
    ("gnechar", "value", "char", "nchar"),
)
_VALUES_PER_LINE = 10


def widen(devices: Sheet, document: Document, names: BusNames, report: Report) -> None:
    for kind, field, stem, _ in _LISTS:
        records = document[kind]
        values = names.resolve(records, field, report)
        position = occurrences(records.parent_rows)
        order = sorting.argsort(position, kind="stable")
        for k, rows in enumerate(np.split(order, np.flatnonzero(np.diff(position[order])) + 1), 1):
            column, given = np.zeros(len(devices), values.dtype), np.zeros(len(devices), bool)
            column[records.parent_rows[rows]], given[records.parent_rows[rows]] = values[rows], True
            devices.put(f"{stem}{k}", column, given)


def nested(devices: Table) -> dict[str, Table]:
    """The RAW records of devices that are held as RAWX has them."""
    records = {"gne": devices[[name for name in devices.columns if name in declared_fields("gne")]]}
    rows = devices.rows()
    for kind, field, stem, count in _LISTS:
        default = declared_fields(kind)[field].absent_value
        listed = [
            (parent, k, row[f"{stem}{k + 1}"])
            for parent, row in enumerate(rows)
            for k in range(min(int(row.get(count, declared_fields("gne")[count].absent_value)), len(row)))
            if f"{stem}{k + 1}" in row
        ]
        if listed:
            parents, positions, values = (np.array(column) for column in zip(*listed, strict=True))
            starts_line = (positions % _VALUES_PER_LINE == 0) & (kind != "gnebus")
            values = values.astype(type(default))
            records[kind] = Table({field: values, "parent_row": parents, "line_break": starts_line})
    return records
