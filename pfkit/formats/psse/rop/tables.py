"""Converts between the OPF file's records and the network's tables for the optimal power flow.

The same data stands in two places: in a table such as ``net.voltage_limits``, and as the file's records in
``net.unmodelled["rop.voltage"]``. The network remembers both as they were read. Whichever has been edited
since then is used, table by table. If both have, the table is used, with a warning.
"""

from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array
from pfkit.core.diagnostics import GUESSED, IGNORED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, origin_of, peek
from pfkit.formats.common.mapping import (
    CaseMapping,
    Computed,
    Flag,
    Limit,
    Link,
    OptionalBus,
    coded,
    emitted_fields,
    having,
    same,
)
from pfkit.formats.psse.companions import find_at_bus, find_branches
from pfkit.formats.psse.rop.kinds import FAMILY, KINDS, OpfData, stored_opf_data
from pfkit.network.columns import at_rows
from pfkit.network.model import Network, add_rows, sharing_tables

_STATUS = Flag("status", "in_service")
_MACHINE = same(bus="bus", genid="id")
_ENDS = same(ibus="from_bus", jbus="to_bus", ckt="circuit")
_BRANCH = [*_ENDS, OptionalBus("kbus", "tertiary_bus")]
_LIMIT_TYPE = coded("ltyp", "limit_type", "report", "hard", "linear", "quadratic")
_VARIABLES = (
    *("voltage", "angle", "dispatch_table", "generator_q", "tap", "flow", "interface"),
    *("adjustable_shunt", "switched_shunt", "load_table"),
)
_TERM = [*same(eqid="constraint", coeff="coefficient"), coded("vtyp", "variable", *_VARIABLES, first=1)]
_NO_FLOW_LIMIT = 1e9


def _limits(no_limit: float = 9999.0, **columns: str) -> list[Link]:
    return [Limit(field, column, no_limit) for field, column in columns.items()]


_FLOW_BAND = _limits(_NO_FLOW_LIMIT, fmax="flow_max_mva", fmin="flow_min_mva")

# For each table, the kinds of record that it holds, and their links.
_LINKS: dict[str, dict[str, list[Link]]] = {
    "voltage_limits": {
        "voltage": [
            *same(bus="bus", slpen="penalty"),
            *_limits(vnmax="v_max_pu", vnmin="v_min_pu"),
            *_limits(vemax="emergency_v_max_pu", vemin="emergency_v_min_pu"),
            _LIMIT_TYPE,
        ]
    },
    "adjustable_shunts": {
        "adjshunt": [
            *same(bus="bus", id="id", binit="b_mvar", bcost="cost_per_mvar"),
            *_limits(bmax="b_max_mvar", bmin="b_min_mvar"),
            _STATUS,
        ]
    },
    "adjustable_loads": {"load": same(bus="bus", loadid="id", loadtbl="load_table")},
    "load_tables": {
        "loadtable": [
            *same(tbl="number", lm="multiplier", ldcost="cost_per_pu"),
            *_limits(lmmax="multiplier_max", lmmin="multiplier_min"),
            _STATUS,
        ]
    },
    "dispatch_units": {"dispatch": [*_MACHINE, *same(disp="fraction", dsptbl="dispatch_table")]},
    "dispatch_tables": {
        "dispatchtable": [Link("tbl", "number"), *_limits(pmax="p_max_mw", pmin="p_min_mw"), _STATUS]
    },
    "reserve_units": {"reserve": [*_MACHINE, *_limits(ramp="ramp_mw_per_minute", rtmwmax="capability_mw")]},
    "reactive_capabilities": {
        "capability": [
            *_MACHINE,
            *same(xd="xd_pu", ismax="stator_current_max_pu", qlimit="absorption_max_pu"),
            *same(pflag="lagging_power_factor", pflead="leading_power_factor"),
            coded("status", "field_voltage", "unused", "free", "down", "up", "fixed"),
        ]
    },
    "adjustable_reactances": {
        "adjreactance": [
            *_ENDS,
            *same(xmlt="multiplier", xcost="cost_per_pu"),
            *_limits(xmltmax="multiplier_max", xmltmin="multiplier_min"),
            _STATUS,
        ]
    },
    "reserves": {
        "periodreserve": [*same(rsvid="number", mwlimit="required_mw"), Limit("t", "time_minutes"), _STATUS]
    },
    "reserve_members": {"reserveunit": [Link("rsvid", "reserve"), *_MACHINE]},
    "flow_limits": {
        "flow": [
            *_BRANCH,
            *same(bfid="id", lpen="penalty"),
            *_FLOW_BAND,
            *_limits(_NO_FLOW_LIMIT, efmax="emergency_flow_max_mva", efmin="emergency_flow_min_mva"),
            coded("ftyp", "quantity", "mw", "mvar", "mva", "current", first=1),
            _LIMIT_TYPE,
        ]
    },
    "interface_limits": {
        "interface": [
            *same(iflwid="number", label="name", lpen="penalty"),
            *_FLOW_BAND,
            coded("ftyp", "quantity", "mw", "mvar", first=1),
            _LIMIT_TYPE,
        ]
    },
    "interface_limit_branches": {"interfacebranch": [Link("iflwid", "interface"), *_BRANCH]},
    "linear_constraints": {
        "equation": [*same(eqid="number", label="name"), *_limits(slkmax="sum_max", slkmin="sum_min")]
    },
    "linear_terms": {
        "term": _TERM,  # Its field ``number`` is a bus or a number, by the kind of variable.
        "deviceterm": [*_TERM, *same(bus="bus", id="id")],
        "tapterm": [*_TERM, *_BRANCH],
        "flowterm": [*_TERM, *_BRANCH, Link("bfid", "id")],
    },
}
_AT_BUS, _NUMBERED = ("voltage", "angle", "switched_shunt"), ("dispatch_table", "interface", "load_table")
_AT_DEVICE = ("generator_q", "adjustable_shunt")
_TERM_VARIABLES = {
    "term": (*_AT_BUS, *_NUMBERED),
    "deviceterm": _AT_DEVICE,
    "tapterm": ("tap",),
    "flowterm": ("flow",),
}
# The fields of a dispatch table that give its cost, with their values for a table that has none.
_NO_COST = {"fuelcost": 1.0, "ctyp": 1, "ctbl": 0}

MAPPING: CaseMapping = {name: next(iter(kinds.values())) for name, kinds in _LINKS.items()} | {
    "linear_terms": [
        *_TERM,
        Computed("number", having("variable", *_NUMBERED)),
        Computed("bus", having("variable", *_AT_BUS, *_AT_DEVICE)),
        Computed("id", having("variable", *_AT_DEVICE, "flow")),
        *(Computed(link.column, having("variable", "tap", "flow")) for link in _BRANCH),
    ]
}


def store_tables(net: Network, report: Report) -> None:
    """Fill the tables from the records in ``net.unmodelled``, and remember both as they are."""
    data = stored_opf_data(net)
    for name in _LINKS:
        setattr(net, name, _lowered(net, name, data, report))
    both = {FAMILY + kind: data[kind] for kinds in _LINKS.values() for kind in kinds if kind in data}
    both |= {name: getattr(net, name) for name in _LINKS}
    net._as_read = {name: table.copy() for name, table in both.items()}


def with_edited_records(net: Network, report: Report) -> Network:
    """A shallow copy whose tables take in the edits of the records in ``net.unmodelled``."""
    updated, data = sharing_tables(net), stored_opf_data(net)
    for name in _LINKS:
        if _records_are_edited(net, name) and not _table_is_edited(net, name, report):
            setattr(updated, name, _lowered(net, name, data, report))
    return updated


def current_records(net: Network, report: Report) -> OpfData:
    """The records in ``net.unmodelled``, with those of each edited table made anew from that table."""
    data = stored_opf_data(net)
    for name, kinds in _LINKS.items():
        if _table_is_edited(net, name, report):
            for kind, links in kinds.items():
                records = _emitted(getattr(net, name), kind, links, data.pop(kind, None))
                if len(records):
                    data[kind] = records
    return data


def _has_changed(now: Table, before: Table | None) -> bool:
    if before is None or not len(before) or len(now) != len(before):
        return len(now) != len(before or ())
    columns = ((peek(now, name), peek(before, name)) for name in now.columns)
    return now.columns != before.columns or any(((a != b) & ((a == a) | (b == b))).any() for a, b in columns)


def _records_are_edited(net: Network, name: str) -> bool:
    keys = (FAMILY + kind for kind in _LINKS[name])
    return any(_has_changed(net.unmodelled.get(key, Table()), net._as_read.get(key)) for key in keys)


def _table_is_edited(net: Network, name: str, report: Report) -> bool:
    """Whether a table has changed since it was read. If its records have changed too, a warning says so."""
    edited = _has_changed(getattr(net, name), net._as_read.get(name))
    if edited and _records_are_edited(net, name):
        key = FAMILY + next(iter(_LINKS[name]))
        report.add(IGNORED, f"both net.{name} and net.unmodelled[{key!r}] have changed; net.{name} is used")
    return edited


def _lowered(net: Network, name: str, data: OpfData, report: Report) -> Table:
    """The table that these records give."""
    table: Table = getattr(net, name)[:0]
    for kind, all_links in _LINKS[name].items():
        if (records := data.get(kind)) is None:
            continue
        links = [link for link in all_links if link.field in records]
        for link in links:
            link.check(records, report)
        columns = {link.column: np.array(link.lowered(records[link.field])) for link in links}
        if kind == "term":
            at_bus = sorting.isin(columns["variable"], _AT_BUS)
            columns["bus"] = np.where(at_bus, records["number"], -1)
            columns["number"] = np.where(at_bus, 0, records["number"])
        _spell_as_equipment(net, KINDS[kind].describes, columns)
        add_rows(table, records, **columns)
    if name == "dispatch_tables" and lacks_status(data):
        message = (
            "every dispatch table has the status 0 and every fraction is 0, so both fields are taken as not "
            "filled in, and the tables are in service; set net.dispatch_tables['in_service'] if they are not"
        )
        report.rows(GUESSED, data["dispatchtable"], np.arange(len(table)), message, "status")
        table["in_service"] = True
    return table


def lacks_status(data: OpfData) -> bool:
    """Whether the dispatch records have 0 for every status and fraction, as the GO Competition's files do.

    That format uses neither field. Taken as written, such a file would dispatch nothing.
    """
    fields = (("dispatch", "disp"), ("dispatchtable", "status"))
    return all(field in data.get(kind, ()) and not data[kind][field].any() for kind, field in fields)


def _spell_as_equipment(net: Network, describes: str, columns: dict[str, Array]) -> None:
    """Give ids and circuits the spelling of the equipment that they name. A file may use another case."""
    if describes in ("generator", "load", "device") and "id" in columns:
        equipment = net.loads if describes == "load" else net.generators
        rows = find_at_bus(equipment, columns["bus"], columns["id"])
        if describes == "device":
            rows = np.where(columns["variable"] == "generator_q", rows, -1)
        columns["id"][rows >= 0] = peek(equipment, "id")[rows[rows >= 0]]
    if describes == "branch" and "circuit" in columns:
        ends = [
            np.maximum(columns[end], 0) for end in ("from_bus", "to_bus", "tertiary_bus") if end in columns
        ]
        for equipment in (net.switches, net.transformers, net.lines):
            rows = find_branches(equipment, ends, columns["circuit"])
            columns["circuit"][rows >= 0] = peek(equipment, "circuit")[rows[rows >= 0]]


def _emitted(table: Table, kind: str, links: list[Link], stored: Table | None) -> Table:
    """The records of one kind. A field that no column holds comes from the stored record with that key."""
    if kind in _TERM_VARIABLES:
        table = table[having("variable", *_TERM_VARIABLES[kind])(table)]
    fields: dict[str, Any] = emitted_fields(table, links)
    if kind == "term":
        at_bus = having("variable", *_AT_BUS)(table)
        fields["number"] = np.where(at_bus, peek(table, "bus"), peek(table, "number"))
    absent = _NO_COST if kind == "dispatchtable" else {}
    if stored is not None and (others := [field for field in stored.columns if field not in fields]):
        key = KINDS[kind].key
        rows = matching_rows([fields[field] for field in key], [stored[field] for field in key])
        fields |= {field: at_rows(stored[field], rows, absent.get(field, 0)) for field in others}
    return Table(absent | fields, name=table.name, _origin=origin_of(table))
