"""RAW's numeric codes, and the other conventions that reading and writing share.

The comment beside a group of codes names the field that holds them. The two functions convert GNE
(user-defined) devices between their two layouts: RAW lists a device's buses and values after it, and RAWX has
a column for each.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.diagnostics import Report
from pfkit.core.table import Table
from pfkit.formats.psse.bus_names import BusNames
from pfkit.formats.psse.raw.merged_records import MergedRecords, declared_fields
from pfkit.network.identity import occurrences
from pfkit.syntax.document import Document

LOAD_BUS, PLANT_BUS, SWING_BUS, ISOLATED_BUS = 1, 2, 3, 4  # IDE.
OF_BUS_BASE, IN_KV, OF_NOMINAL = 1, 2, 3  # CW.
ON_SYSTEM_BASE, AS_LOAD_LOSS = 1, 3  # CZ.
AS_NO_LOAD_LOSS = 2  # CM.
HOLDS_VOLTAGE, HOLDS_MVAR, HOLDS_MW, HOLDS_MW_ASYMMETRIC = 1, 2, 3, 5  # COD.
LOCKED, DISCRETE, CONTINUOUS = 0, 1, 2  # MODSW.
POWER_ORDER, CURRENT_ORDER = 1, 2  # MDC.
DC_VOLTAGE, AC_VOLTAGE = 1, 1  # TYPE and MODE of a VSC converter.
AS_IMPEDANCE, AS_POLAR_VOLTAGE, AS_RECTANGULAR_VOLTAGE = 3, 4, (7, 8)  # MODE of a FACTS device.
BRANCH_MEMBER, THREE_WINDING_MEMBER = 1, 2  # TYPE of an interface element.
DC_LINE_MEMBER, VSC_MEMBER = 5, 6
REVERSED, AT_SECOND_BUS = 2, 2  # DIRECTION and METER of an interface element.

# Up to revision 30, a minus sign on these fields says that their end is metered.
SIGNED_ENDS = {"acline": "jbus", "msline": "jbus", "ntermdclink": "jdc"}
DUMMY_BUSES = range(1, 10)  # DUM1 to DUM9 of a multi-section line.
BYPASS_X_PU = 1e-4
# Goes before a multi-terminal line's name if a two-terminal line has the same name.
MULTI_TERMINAL_PREFIX = "MT "

FAMILY = "psse"  # The prefix of RAW's tables in ``net.unmodelled``.
LABEL_KINDS = ("rating", "swdratnam", "swdratset", "loadtype")  # Stored unchanged in ``net.unmodelled``.

# The lists of a GNE device: record kind, field, prefix of the RAWX columns, and the field with the count.
_LISTS = (
    ("gnebus", "bus", "bus", "nterm"),
    ("gnereal", "value", "real", "nreal"),
    ("gneintg", "value", "intg", "nintg"),
    ("gnechar", "value", "char", "nchar"),
)
_VALUES_PER_LINE = 10


def add_gne_columns(devices: MergedRecords, document: Document, names: BusNames, report: Report) -> None:
    """Copy the lists that follow each GNE device in RAW into columns, such as ``bus1`` and ``real1``."""
    for kind, field, stem, _ in _LISTS:
        records = document[kind]
        values = names.resolve(records, field, report)
        position = occurrences(records.parent_rows)
        order = sorting.argsort(position, kind="stable")
        for k, rows in enumerate(np.split(order, np.flatnonzero(np.diff(position[order])) + 1), 1):
            column, given = np.zeros(len(devices), values.dtype), np.zeros(len(devices), bool)
            column[records.parent_rows[rows]], given[records.parent_rows[rows]] = values[rows], True
            devices.put(f"{stem}{k}", column, given)


def gne_records(devices: Table) -> dict[str, Table]:
    """Split GNE devices with RAWX's columns into RAW's records: the device, and then its lists."""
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
