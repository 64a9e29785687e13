"""Writes a solved state back into the RAW or RAWX document that the network came from.

Only voltages, generator outputs, taps and switched shunt settings change, in the file's own units.
"""

from dataclasses import dataclass

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Floats, Ints
from pfkit.core.diagnostics import Report
from pfkit.core.table import Table, peek
from pfkit.formats.common.update import FieldUpdates, paired_rows, report_unpaired
from pfkit.formats.psse.bus_names import BusNames
from pfkit.formats.psse.raw.codes import (
    IN_KV,
    MULTI_TERMINAL_PREFIX,
    OF_NOMINAL,
)
from pfkit.formats.psse.raw.columns import WINDING_BUS_FIELDS
from pfkit.formats.psse.raw.merged_records import MergedRecords, no_records
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES
from pfkit.syntax.document import Document

_DECIMALS = 8  # Enough for the stored state to balance, and short enough to read.


def update(document: Document, net: Network, report: Report) -> None:
    updater = _Updater(document, net, report)
    updater.buses_and_plants()
    updater.transformers()
    updater.converters()
    updater.edits.apply(document, report)


@dataclass
class _Updater:
    """Pairs records with rows of the network, and collects the field edits in ``edits``."""

    document: Document
    net: Network
    report: Report

    def __post_init__(self) -> None:
        self.edits = FieldUpdates(_DECIMALS)
        buses = self.document["bus"]
        self._names = BusNames(buses["ibus"], buses["name"], buses["baskv"])

    def records_of(self, kind: str) -> MergedRecords:
        if kind not in self.document:
            return no_records(kind)
        records = MergedRecords(kind, self.document[kind], from_document=True)
        records.resolve_names(self._names, self.report)
        return records

    def rows_of(self, records: MergedRecords, table: Table, **keys: str) -> Ints:
        """The row of the network's table for each record, or -1. Equal keys pair up in their order."""
        wanted = [
            records[field] if records[field].dtype == TEXT else np.abs(records[field]) for field in keys
        ]
        existing = [
            np.maximum(peek(table, c), 0) if c == "tertiary_bus" else peek(table, c) for c in keys.values()
        ]
        return paired_rows(wanted, existing)

    def copy(self, records: MergedRecords, table: Table, rows: Ints, **columns: str) -> None:
        for field, column in columns.items():
            self.edits.change(records.name, field, at_rows(peek(table, column), rows, np.nan), records[field])

    def matched(self, kind: str, table: Table, **keys: str) -> tuple[MergedRecords, Table, Ints]:
        """The records of a kind, the table, and each record's row in it.

        Those without a partner are reported.
        """
        records = self.records_of(kind)
        rows = self.rows_of(records, table, **keys)
        report_unpaired(records, table, rows, self.report)
        return records, table, rows

    def buses_and_plants(self) -> None:
        net = self.net
        self.copy(*self.matched("bus", net.buses, ibus="number"), vm="vm_pu", va="va_deg")
        units = self.matched("generator", net.generators, ibus="bus", machid="id")
        self.copy(*units, pg="p_mw", qg="q_mvar", vs="v_set_pu")
        self.copy(*self.matched("swshunt", net.switched_shunts, ibus="bus", shntid="id"), binit="b_mvar")
        self.copy(
            *self.matched("subnode", net.nodes, isub="substation", inode="node"), vm="vm_pu", va="va_deg"
        )

    def transformers(self) -> None:
        table, ends = self.net.transformers, {"ibus": "from_bus", "jbus": "to_bus", "ckt": "circuit"}
        if "transformer" not in self.document:  # Up to revision 27 they are among the branches.
            branches = self.records_of("acline")
            rows = self.rows_of(branches, table, **ends)
            tapped = (rows >= 0) | (branches["ratio"] != 0)
            report_unpaired(branches[tapped], table, rows[tapped], self.report)
            self.copy(branches, table, rows, ratio="w1_ratio_pu", angle="w1_angle_deg")
            return
        records, _, rows = self.matched("transformer", table, **ends, kbus=WINDING_BUSES[2])
        with_three = np.where(records["kbus"] != 0, rows, -1)
        self.copy(records, table, with_three, vmstar="star_vm_pu", anstar="star_va_deg")
        for w in (1, 2, 3):
            unit = self._winding_unit(records, w)
            ratio = at_rows(peek(table, f"w{w}_ratio_pu"), with_three if w == 3 else rows, np.nan)
            default = np.where(records["cw"] == IN_KV, unit, 1.0)
            self.edits.change(records.name, f"windv{w}", ratio * unit, records.given_or(f"windv{w}", default))
            self.copy(records, table, rows if w == 1 else with_three, **{f"ang{w}": f"w{w}_angle_deg"})

    def _winding_unit(self, records: MergedRecords, w: int) -> Floats:
        """The value of WINDV that stands for a ratio of 1 pu, under each record's CW."""
        buses = self.document["bus"]
        base_kv = at_rows(
            buses["baskv"], NumberIndex(buses["ibus"]).rows(records[WINDING_BUS_FIELDS[w]]), 0.0
        )
        nominal_kv = records[f"nomv{w}"]
        of_nominal = np.divide(base_kv, nominal_kv, out=np.ones(len(records)), where=nominal_kv > 0)
        return np.select([records["cw"] == IN_KV, records["cw"] == OF_NOMINAL], [base_kv, of_nominal], 1.0)

    def converters(self) -> None:
        table, lines = self.net.converters, self.records_of("twotermdc")
        for end, role in (("r", "rectifier"), ("i", "inverter")):
            lines.put("role", role)
            rows = self.rows_of(lines, table, name="system", role="role", **{f"ip{end}": "bus"})
            self.copy(lines, table, rows, **{f"tap{end}": "tap_pu"})
        stations = self.records_of("ntermdcconv")
        names = stations["name"]
        stations.put(
            "name", np.where(sorting.isin(names, lines["name"]), MULTI_TERMINAL_PREFIX + names, names)
        )
        self.copy(stations, table, self.rows_of(stations, table, name="system", ib="bus"), tap="tap_pu")
