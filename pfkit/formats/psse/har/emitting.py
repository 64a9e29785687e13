"""Writes the network's harmonics data as a .har file, or as the ``harmonics`` tables of RAWX."""

import math
from functools import partial

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Ints
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, concatenate, peek
from pfkit.formats.common.field_values import fields_from, not_default
from pfkit.formats.common.mapping import (
    CaseMapping,
    Computed,
    computed,
    joined,
)
from pfkit.formats.common.queries import system_rows
from pfkit.formats.meaning import Emitted
from pfkit.formats.psse.companions import nested_points
from pfkit.formats.psse.har import lowering
from pfkit.formats.psse.har.lowering import KINDS, HarmonicRecordKind
from pfkit.formats.reduction import unique_names
from pfkit.network.columns import at_rows
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.spectra import cosine_angles, spectra_in_use
from pfkit.syntax.declaration import RevisionName

_POINTS_PER_LINE = 4
_TABLES: CaseMapping = {
    "impedance_curves": computed("name order r_factor l_factor c_factor"),
    "spectra": [
        *computed("name quantity order magnitude angle_deg series default_angles"),
        # The writer itself reports a spectrum in per unit.
        Computed("unit", lambda spectra: (spectra["unit"] != "a") | (spectra["quantity"] == "current")),
    ],
    "filters": computed("bus id in_service r_pu inductor_x_pu capacitor_x_pu"),
}


def mapping(net: Network, *, is_rawx: bool) -> CaseMapping:
    """The harmonics data that is written. Only RAWX holds the sources of multi-terminal DC."""
    mappings = [_TABLES]
    for kind in KINDS:
        if is_rawx or kind.name != "mtdc":
            mappings.append({kind.table: computed(_data_columns(kind), partial(_has_record, net, kind))})
        if kind.table == "transformers":
            mappings.append({kind.table: [Computed("source_winding", partial(_has_record, net, kind))]})
    return joined(*mappings)


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    tables = _records(net, report)
    tables.pop("mtdc", None)
    for kind in ("impchr", "vltsrc", "cursrc"):
        if kind in tables:
            tables[f"{kind}pts"] = _nested(tables[kind], tables[f"{kind}pts"], net.frequency_hz)
    return [Emitted(tables)] if tables else []


def rawx_harmonics(net: Network, report: Report) -> dict[str, Table]:
    """The harmonics tables of RAWX.

    Where PSS/E's own files and the manual differ, the codes are the files'.
    """
    tables = _records(net, report)
    if "cursrc" in tables:
        tables["cursrc"]["curtyp"] = np.where(tables["cursrc"]["curtyp"] == 1, 1, 0)
    if "filter" in tables:
        tables["filter"]["czy"], tables["filter"]["cfg"] = lowering.RAWX_FILTER_AS_RLC, 0
    return {
        lowering.RAWX_GROUP + lowering.RAWX_NAMES.get(kind, kind): table for kind, table in tables.items()
    }


def _nested(heads: Table, points: Table, frequency_hz: float) -> Table:
    """Group the points under their tables for a .har file, which gives impedance curves by frequency."""
    parent = matching_rows([points["name"]], [heads["name"]])
    columns = {name: points[name] for name in points.columns if name != "name"}
    if "rn_r0" in columns:
        base_hz = frequency_hz if 0 < frequency_hz < math.inf else lowering.DEFAULT_FREQUENCY_HZ
        columns["freq"] = columns.pop("hn") * base_hz
    return Table(nested_points(columns, parent, _POINTS_PER_LINE))


def _records(net: Network, report: Report) -> dict[str, Table]:
    tables = _curves(net.impedance_curves) | _spectra(spectra_in_use(net), report) | _filters(net, report)
    for kind in KINDS:
        if len(records := _equipment(net, kind, report)):
            tables[kind.name] = concatenate([tables[kind.name], records]) if kind.name in tables else records
    return {kind: table for kind, table in tables.items() if len(table)}


def _first_of_each(points: Table) -> Ints:
    names = peek(points, "name")
    return sorting.unique(matching_rows([names], [names]))


def _curves(curves: Table) -> dict[str, Table]:
    points = fields_from(
        curves, name="name", hn="order", rn_r0="r_factor", ln_l0="l_factor", cn_c0="c_factor"
    )
    return {
        "impchr": Table({"name": peek(curves, "name")[_first_of_each(curves)]}),
        "impchrpts": Table(points),
    }


def _spectra(spectra: Table, report: Report) -> dict[str, Table]:
    """The tables of voltage and current sources and their points, with the angles of a cosine series."""
    per_unit = peek(spectra, "unit") == "pu"
    report.rows(
        DROPPED, spectra, per_unit, "the format has no spectra on the system base, as {name!r} is", "unit"
    )
    tables = {}
    for quantity, kind, size in (("voltage", "vltsrc", "vn/v0"), ("current", "cursrc", "in_i0")):
        points = spectra[(peek(spectra, "quantity") == quantity) & ~per_unit]
        heads = points[_first_of_each(points)]
        tables[kind] = Table({"name": heads["name"], "angoptn": heads["default_angles"].astype(int)})
        if quantity == "current":
            tables[kind]["curtyp"] = np.where(heads["unit"] == "a", 1, 2)
        tables[f"{kind}pts"] = Table(
            {
                "name": points["name"],
                "hn": points["order"],
                size: points["magnitude"],
                "angn": cosine_angles(points),
            }
        )
    return tables


def _filters(net: Network, report: Report) -> dict[str, Table]:
    """The filter records.

    PSS/E ignores a filter with the id of a fixed shunt at its bus, so it is renamed.
    """
    filters, shunts = net.filters, net.shunts[sorting.isin(peek(net.shunts, "bus"), peek(net.filters, "bus"))]
    both, capacitor = (
        concatenate([t[["bus", "id"]] for t in (shunts, filters)]),
        peek(filters, "capacitor_x_pu"),
    )
    columns = {
        "ibus": peek(filters, "bus"),
        "id": unique_names(both, "id", 2, report, within=[both["bus"]])[len(shunts) :],
        "hstate": peek(filters, "in_service").astype(int),
        "czy": np.full(len(filters), lowering.FILTER_AS_RLC),
        "rg": peek(filters, "r_pu"),
        "xb1": peek(filters, "inductor_x_pu"),
        "xb2": np.divide(1, capacitor, out=np.zeros(len(filters)), where=capacitor != 0),
    }
    return {"filter": Table(columns)}


def _data_columns(kind: HarmonicRecordKind) -> list[str]:
    return [
        f"{kind.end}harmonic_active",
        *kind.columns.values(),
        *(["harmonic_model"] if kind.models else []),
    ]


def _has_record(net: Network, kind: HarmonicRecordKind, table: Table) -> Bools:
    """The equipment that gets a record of this kind, as its harmonics data differs from the defaults."""
    listed = np.any([not_default(table, column) for column in _data_columns(kind)], axis=0)
    if kind.table == "converters" and listed.any():
        two_terminal = at_rows(peek(net.dc_systems, "kind"), system_rows(net, table), "") == "two_terminal"
        listed &= two_terminal == (kind.name == "twotermdc")
    return np.asarray(listed)


def _equipment(net: Network, kind: HarmonicRecordKind, report: Report) -> Table:
    """The records of one kind."""
    table, active = net.tables[kind.table], f"{kind.end}harmonic_active"
    table = table[np.flatnonzero(_has_record(net, kind, table))]
    columns = fields_from(table, **kind.keys, **kind.columns)
    if kind.table == "transformers":
        for winding, field in ((2, "jbus"), (3, "kbus")):
            first, ends = table["source_winding"] == winding, [columns["ibus"], columns[field]]
            columns["ibus"], columns[field] = np.where(first, ends[::-1], ends)
    for field in {"kbus", "termbus"} & columns.keys():
        columns[field] = np.where(columns[field] == NO_BUS, 0, columns[field])
    columns["hstate"] = table[active].astype(int)
    if kind.models:
        columns["htype"] = _model_codes(table, kind, report)
    return Table(columns, name=kind.name)


def _model_codes(table: Table, kind: HarmonicRecordKind, report: Report) -> Ints:
    codes = {model: code for code, model in kind.models.items()} | {"default": kind.default_htype}
    model = table["harmonic_model"]
    if kind.table == "loads":
        source = (table["current_spectrum"] != "") | (table["voltage_spectrum"] != "")
        resistive = (model == "resistive") | ((model == "default") & ~source)
        message = "PSS/E has no purely resistive load model, and the parallel one stands in"
        report.rows(APPROXIMATED, table, resistive, message, "harmonic_model")
        model = np.where(resistive, "parallel", model)
    return np.array(list(codes.values()))[matching_rows([model], [np.array(list(codes), TEXT)])]
