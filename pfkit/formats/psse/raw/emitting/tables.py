"""A network as the tables of RAWX, from which RAW's records are then arranged."""

from dataclasses import dataclass

import numpy as np

from pfkit.formats.lookup import has_tertiary
from pfkit.formats.psse.gic.codes import has_gic_data
from pfkit.formats.psse.raw import columns, device_columns
from pfkit.formats.psse.raw.codes import (
    AT_SECOND_BUS,
    BRANCH_MEMBER,
    BYPASS_X_PU,
    FAMILY,
    LABEL_KINDS,
    REVERSED,
    THREE_WINDING_MEMBER,
)
from pfkit.formats.psse.raw.emitting.dc import dc_records
from pfkit.formats.psse.raw.emitting.devices import facts_fields, vsc_fields
from pfkit.formats.psse.raw.emitting.fitting import Target
from pfkit.formats.psse.raw.emitting.losses import report_losses
from pfkit.formats.psse.raw.emitting.settings import emit_settings
from pfkit.formats.psse.raw.emitting.shunts import switched_shunt_fields
from pfkit.formats.psse.raw.emitting.transformers import transformer_fields
from pfkit.formats.psse.raw.keys import KEYS, key_columns
from pfkit.formats.psse.raw.links import Fields, Link, emitted_fields
from pfkit.formats.psse.raw.sheet import CUSTOM, declared_fields
from pfkit.network.lookup import key_codes, matching_rows
from pfkit.network.model import Network, NumberIndex, at_rows
from pfkit.network.schema.columns import NO_BUS, RATING_SETS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Array
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek

_RATES = [f"rate{k}" for k in range(1, RATING_SETS + 1)]
# The tables that are one record for each row, field for column.
_PLAIN: dict[str, tuple[str, list[Link]]] = {
    "bus": ("buses", columns.BUS),
    "load": ("loads", columns.LOAD),
    "fixshunt": ("shunts", columns.FIXED_SHUNT),
    "voltagedroop": ("voltage_droops", columns.VOLTAGE_DROOP),
    "generator": ("generators", columns.GENERATOR),
    "acline": ("lines", columns.LINE),
    "sysswd": ("switches", columns.SWITCH),
    "area": ("areas", columns.AREA),
    "impcor": ("impedance_corrections", columns.CORRECTION),
    "msline": ("line_groups", columns.LINE_GROUP),
    "zone": ("zones", columns.ZONE),
    "iatrans": ("transfers", columns.TRANSFER),
    "owner": ("owners", columns.OWNER),
    "indmach": ("induction_machines", device_columns.INDUCTION_MACHINE),
    "interface": ("interfaces", columns.INTERFACE),
    "sub": ("substations", columns.SUBSTATION),
    "subnode": ("nodes", columns.NODE),
    "subswd": ("node_switches", columns.NODE_SWITCH),
    "subterm": ("terminals", columns.TERMINAL),
}


def case_tables(net: Network, target: Target, report: Report) -> dict[str, Fields]:
    """The network must have been fitted to the target."""
    report_losses(net, target, report)
    tables, points = net.tables, net.impedance_corrections
    tables["impedance_corrections"] = points[sorting.lexsort((peek(points, "tap"), peek(points, "number")))]
    if target.has_companions and has_gic_data(net):  # The GIC file lists the substations that have no nodes.
        with_nodes = sorting.isin(peek(net.substations, "number"), peek(net.nodes, "substation"))
        tables["substations"] = net.substations[with_nodes]
    records = {
        kind: emitted_fields(tables[name], linked)
        for kind, (name, linked) in _PLAIN.items()
        if len(tables[name])
    }
    records |= emit_settings(net, target.revision, report) | dc_records(net)
    if len(net.transformers):
        records["transformer"] = transformer_fields(net, report)
    if len(net.switched_shunts):
        records["swshunt"] = switched_shunt_fields(net, target.revision, report)
    if len(net.vsc_lines):
        records["vscdc"] = vsc_fields(net.vsc_lines)
    if len(net.facts):
        records["facts"] = facts_fields(net.facts)
    emitter = _Emitter(net, target, records)
    emitter.fill_from_buses()
    emitter.restore_kept()
    emitter.rate_switches()
    emitter.add_interface_members()
    emitter.name_terminal_types()
    return records


@dataclass(frozen=True)
class _Emitter:
    net: Network
    target: Target
    records: dict[str, Fields]

    def kept(self, name: str) -> Table | None:
        return self.net.unmodelled.get(f"{FAMILY}.{name}")

    def fill_from_buses(self) -> None:
        """Spell out what the model leaves at 0: the area, zone and owner of the bus, and the system base."""
        buses = self.records["bus"]
        buses["owner"] = np.maximum(buses["owner"], 1)
        buses["vm"], buses["va"] = np.nan_to_num(buses["vm"], nan=1.0), np.nan_to_num(buses["va"])
        index = NumberIndex(buses["ibus"])
        for kind in self.records.keys() & {"load", "indmach", "generator", "acline", "transformer"}:
            fields = self.records[kind]
            rows = index.rows(fields["ibus"])
            for field, of_bus in (("area", "area"), ("zone", "zone"), ("owner", "owner"), ("o1", "owner")):
                if field in fields:
                    fields[field] = np.where(fields[field] == 0, buses[of_bus][rows], fields[field])
            if "mbase" in fields:
                fields["mbase"] = np.where(fields["mbase"] > 0, fields["mbase"], self.net.base_mva)

    def restore_kept(self) -> None:
        """Put back the records and fields that the lowering set aside."""
        for kind in (*LABEL_KINDS, "gne"):
            if kept := self.kept(kind):
                self.records[kind] = {name: kept[name] for name in kept.columns}
        for kind in ("twotermdc", "interface"):
            self._join(kind, self.kept(kind))
        if (bypassed := self.kept("bypassed")) and self.target.revision >= 36 and "acline" in self.records:
            lines = self.records["acline"]
            rows = self._rows_in("acline", bypassed)
            still = (rows >= 0) & (lines["rpu"] == 0) & (lines["xpu"] == BYPASS_X_PU)
            lines |= {field: np.where(still, bypassed[field][rows], lines[field]) for field in ("rpu", "xpu")}
            lines["bp"] = still.astype(np.int64)
        if self.target.is_rawx:
            for kind in KEYS:
                self._join(kind, self.kept(f"{kind}.custom"))
            for name, table in self.net.unmodelled.items():
                if name.startswith(prefix := f"{FAMILY}.{CUSTOM}"):
                    self.records[name.removeprefix(prefix)] = {field: table[field] for field in table.columns}

    def _rows_in(self, kind: str, kept: Table) -> Array:
        own = Table({field: self.records[kind][field] for field in KEYS[kind]})
        return matching_rows(key_columns(kind, own), key_columns(kind, kept))

    def _join(self, kind: str, kept: Table | None) -> None:
        if not kept or not set(KEYS[kind]) <= self.records.get(kind, {}).keys():
            return
        rows, declared = self._rows_in(kind, kept), declared_fields(kind)
        for field in (name for name in kept.columns if name not in KEYS[kind]):
            blank = "" if kept[field].dtype == TEXT else np.nan
            absent = declared[field].absent_value if field in declared else blank
            self.records[kind][field] = np.where(rows >= 0, kept[field][rows], absent)

    def rate_switches(self) -> None:
        """Up to revision 35 a switching device has its ratings, and from 36 the name of a set of them."""
        for kind in sorted(self.records.keys() & {"sysswd", "subswd"}):
            fields = self.records[kind]
            if self.target.revision >= 36:
                fields["rsetnam"] = self._rating_sets(
                    fields["rsetnam"], [fields[rate] for rate in _RATES], kind
                )
            for rate in _RATES:
                if self.target.revision >= 36 or rate not in declared_fields(kind):
                    del fields[rate]

    def _rating_sets(self, names: Array, rates: list[Array], stem: str) -> Array:
        """The name of a set with each device's ratings. Sets are added where none has them."""
        blank: Fields = {
            "rsetnam": np.zeros(0, TEXT),
            "desc": np.zeros(0, TEXT),
            **dict.fromkeys(_RATES, np.zeros(0)),
        }
        sets = self.records.get("swdratset", blank)
        size = len(sets["rsetnam"])
        sets = {name: sets.get(name, np.zeros(size, empty.dtype)) for name, empty in blank.items()}
        known = matching_rows([names, *rates], [sets[name] for name in ("rsetnam", *_RATES)]) >= 0
        new = ~known & np.any(rates, axis=0)
        _, first, group = sorting.unique(
            key_codes([rate[new] for rate in rates]), return_index=True, return_inverse=True
        )
        added = np.strings.add(f"{stem.upper()} ", (size + 1 + np.arange(len(first))).astype(TEXT))
        more = {"rsetnam": added, "desc": np.zeros(len(added), TEXT)}
        more |= {name: rate[new][first] for name, rate in zip(_RATES, rates, strict=True)}
        if len(added):
            self.records["swdratset"] = {name: np.concatenate([sets[name], more[name]]) for name in blank}
        names = np.where(known, names, "")
        names[new] = added[group]
        return names

    def add_interface_members(self) -> None:
        interfaces, branches = self.net.interfaces, self.net.interface_branches
        rows = NumberIndex(peek(interfaces, "number")).rows(peek(branches, "interface"))
        branches, rows = branches[rows >= 0], rows[rows >= 0]
        fields = emitted_fields(branches, columns.INTERFACE_BRANCH) | {
            "name": peek(interfaces, "name")[rows],
            "type": np.where(peek(branches, "tertiary_bus") == NO_BUS, BRANCH_MEMBER, THREE_WINDING_MEMBER),
            "dirctn": np.where(peek(branches, "weight") < 0, REVERSED, 1),
            "imet": np.where(peek(branches, "metered_end") == "to", AT_SECOND_BUS, 1),
            "weight": np.abs(peek(branches, "weight")),
        }
        if others := self.kept("itfelmt"):
            others = others[sorting.isin(others["name"], peek(interfaces, "name"))]
            fields = {name: np.concatenate([values, others[name]]) for name, values in fields.items()}
        if len(fields["name"]):
            self.records["itfelmt"] = fields

    def name_terminal_types(self) -> None:
        terminals, transformers = self.net.terminals, self.net.transformers
        if not len(terminals):
            return
        letters, kinds = (np.array(part, TEXT) for part in zip(*columns.TERMINAL_TYPES.items(), strict=True))
        letter = at_rows(letters, matching_rows([peek(terminals, "equipment")], [kinds]), "")
        two = transformers[~has_tertiary(transformers)]
        wanted = [
            *sorting.sort([peek(terminals, "bus"), peek(terminals, "second_bus")], axis=0),
            peek(terminals, "id"),
        ]
        held = [*sorting.sort([peek(two, "from_bus"), peek(two, "to_bus")], axis=0), peek(two, "circuit")]
        self.records["subterm"]["type"] = np.where(
            (letter == "B") & (matching_rows(wanted, held) >= 0), "2", letter
        )
