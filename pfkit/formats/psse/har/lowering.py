"""Adds harmonics data to the network, from a .har file or from the ``harmonics`` tables of RAWX.

The data has named tables (impedance curves, and the spectra of voltage and current sources), records that
give equipment a harmonic model and those tables, and passive filters. ``KINDS`` maps each kind of equipment
record to its columns, for both reading and writing.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Floats, Ints
from pfkit.core.diagnostics import BAD_VALUE, DEFAULTED, DUPLICATE, GUESSED, IGNORED, UNMATCHED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import check_codes
from pfkit.formats.common.queries import last_rows, repeated_rows
from pfkit.formats.meaning import Lowering
from pfkit.formats.psse import companions
from pfkit.network.columns import at_rows
from pfkit.network.model import Network, add_rows
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

DEFAULT_FREQUENCY_HZ = 60.0
RAWX_GROUP = "harmonics."
# The kinds that RAWX calls by another name.
RAWX_NAMES = {"twotermdc": "2tdc", "filter": "passive filter"}
# The code of a filter that is given as R, inductive X and capacitive B.
FILTER_AS_RLC, RAWX_FILTER_AS_RLC = 3, 4

_COLUMNS = {
    "hquality": "harmonic_quality",
    "hireg": "harmonic_control_a",
    "hpk": "harmonic_reference_mva",
    "zharm": "impedance_curve",
    "vharm": "voltage_spectrum",
    "iharm": "current_spectrum",
}
_BASIC = {0: "plain", 1: "series", 2: "series_quality", 3: "curve"}
_LOAD_LIKE = _BASIC | {4: "parallel_quality", 5: "cigre", 6: "parallel", 9: "none"}


@dataclass(frozen=True)
class HarmonicRecordKind:
    """One kind of equipment record, and the table of the network that it describes."""

    name: str
    table: str
    keys: Mapping[str, str]  # The fields that name the equipment, each with its column.
    fields: str  # Its data fields, separated by blanks. Each is a key of _COLUMNS.
    models: Mapping[int, str] = field(default_factory=dict)  # The harmonic model for each HTYPE.
    default_htype: int = 0  # The HTYPE that is written for the model "default".
    end: str = ""  # The prefix of its columns, for one end of a VSC line.

    @property
    def columns(self) -> dict[str, str]:
        return {name: self.end + _COLUMNS[name] for name in self.fields.split()}


_AT_BUS = {"ibus": "bus", "id": "id"}
_BRANCH = {"ibus": "from_bus", "jbus": "to_bus", "ckt": "circuit"}
_CONVERTER = {"name": "system", "acbus": "bus"}

KINDS = [
    HarmonicRecordKind(
        "load",
        "loads",
        _AT_BUS,
        "hquality hireg hpk zharm vharm iharm",
        _LOAD_LIKE
        | {7: "ieee_series", 8: "ieee_parallel", 10: "ieee_skin", 11: "ieee_motor", 12: "ieee_two_branch"}
        | {13: "cigre_passive", 14: "cigre_motive", 15: "area_motor"}
        | {16: "psse_16"},  # PSS/E's own sample has it, and the manual does not.
        default_htype=9,
    ),
    HarmonicRecordKind(
        "generator",
        "generators",
        _AT_BUS,
        "hquality zharm vharm iharm",
        _BASIC | {4: "ieee", 5: "cigre", 6: "hydro_quebec", 9: "none"},
    ),
    HarmonicRecordKind(
        "ntbranch",
        "lines",
        _BRANCH,
        "hquality zharm",
        {0: "plain", 1: "series", 2: "series_quality", 3: "parallel", 4: "parallel_quality"},
    ),
    HarmonicRecordKind(
        "trbranch",
        "transformers",
        _BRANCH | {"kbus": "tertiary_bus"},
        "hquality zharm iharm",
        dict(enumerate(("plain", "electra_167", "ieee_399", "electra_164", "arrillaga", "funk", "curve"))),
    ),
    HarmonicRecordKind("twotermdc", "converters", _CONVERTER, "vharm iharm"),
    HarmonicRecordKind("mtdc", "converters", _CONVERTER, "vharm iharm"),
    *(
        HarmonicRecordKind(
            "vscdc", "vsc_lines", {"name": "name", "acbus": f"{end}bus"}, "vharm iharm", end=end
        )
        for end in ("from_", "to_")
    ),
    HarmonicRecordKind(
        "facts",
        "facts",
        {"name": "name", "sendbus": "from_bus", "termbus": "to_bus"},
        "hquality zharm vharm iharm",
        _LOAD_LIKE,
        default_htype=9,
    ),
    HarmonicRecordKind(
        "indmach", "induction_machines", _AT_BUS, "hquality zharm vharm iharm", _BASIC | {9: "none"}
    ),
]


Tables: TypeAlias = Callable[[str], Records]  # Gives the records of a kind, from either format.


def extend(net: Network, document: Document, lowering: Lowering) -> None:
    report, header, points = lowering.report, document["header"], document["impchrpts"]
    message = "version {harfilevrsn} is read as version 2"
    report.rows(GUESSED, header, header["harfilevrsn"] != 2, message, "harfilevrsn")
    companions.report_unknown_lines(document["unknown"], report)
    frequency_hz = net.frequency_hz
    if not 0 < frequency_hz < math.inf:
        frequency_hz = DEFAULT_FREQUENCY_HZ
        message = f"the case states no frequency, and {frequency_hz:g} Hz is taken"
        report.rows(DEFAULTED, points, np.arange(len(points)), message, "freq")

    def tables(kind: str) -> Records:
        return document[kind if kind in document else RAWX_GROUP + kind]

    _lower(net, tables, points["freq"] / frequency_hz, report)


def lower_rawx_harmonics(net: Network, document: Document, report: Report) -> None:
    def tables(kind: str) -> Records:
        return document[RAWX_GROUP + RAWX_NAMES.get(kind, kind)]

    filters = tables("filter")
    message = "only the series configuration 0 is known, and {cfg} is taken as that"
    report.rows(GUESSED, filters, filters["cfg"] != 0, message, "cfg")
    message = "the code {czy} is read as in a .har file, though RAWX may number the units otherwise"
    report.rows(GUESSED, filters, filters["czy"] != RAWX_FILTER_AS_RLC, message, "czy")
    _lower(net, tables, tables("impchrpts")["hn"], report)


def _lower(net: Network, tables: Tables, curve_orders: Floats, report: Report) -> None:
    _lower_curves(net, tables("impchr"), tables("impchrpts"), curve_orders, report)
    _lower_spectra(net, "voltage", tables("vltsrc"), tables("vltsrcpts"), report)
    _lower_spectra(net, "current", tables("cursrc"), tables("cursrcpts"), report)
    for kind in KINDS:
        if len(records := tables(kind.name)):
            _describe(net, kind, _join(net, kind, records, report), report)
    if len(tables("filter")):
        _lower_filters(net, tables("filter"), report)


def _check_tables(heads: Records, points: Records, orders: Floats, report: Report) -> None:
    repeated = repeated_rows(heads["name"])
    report.rows(BAD_VALUE, heads, repeated, "another table has the name {name!r}", "name")
    report.rows(BAD_VALUE, points, ~(orders > 0), "expected an order or frequency above 0")


def _replace(table: Table, same_kind: Bools | bool, points: Records) -> None:
    """Remove the rows of the tables that these points define again."""
    table.remove(same_kind & (matching_rows([peek(table, "name")], [points["name"]]) >= 0))


def _lower_curves(net: Network, heads: Records, points: Records, orders: Floats, report: Report) -> None:
    if not len(points):
        return
    _check_tables(heads, points, orders, report)
    _replace(net.impedance_curves, True, points)
    factors = {"r_factor": points["rn_r0"], "l_factor": points["ln_l0"], "c_factor": points["cn_c0"]}
    add_rows(net.impedance_curves, points, name=points["name"], order=orders, **factors)


def _lower_spectra(net: Network, quantity: str, heads: Records, points: Records, report: Report) -> None:
    """Add the spectra of voltage or current sources, in percent of the fundamental or in amperes.

    If a table that is not in amperes gives its fundamental, the other orders are scaled by that.
    """
    if not len(points):
        return
    name, order = points["name"], points["hn"]
    _check_tables(heads, points, order, report)
    head = matching_rows([name], [heads["name"]])
    report.rows(
        DEFAULTED, points, head < 0, "the table {name!r} is not listed, and takes the defaults", "name"
    )
    repeated = repeated_rows(name, order)
    report.rows(DUPLICATE, points, repeated, "{name!r} has order {hn:g} again; the terms add up", "hn")
    size = points["in_i0" if quantity == "current" else "vn/v0"]
    amperes = np.zeros(len(points), bool)
    if quantity == "current":
        check_codes(heads, "curtyp", (0, 1, 2), report)
        amperes = at_rows(heads["curtyp"], head, 0) == 1
    fundamental = at_rows(size[order == 1], matching_rows([name], [name[order == 1]]), 0.0)
    if quantity == "voltage":
        message = "{name!r} has no fundamental to show whether it holds ratios, and is taken as percent"
        report.rows(GUESSED, points, fundamental == 0, message)
    _replace(net.spectra, peek(net.spectra, "quantity") == quantity, points)
    add_rows(
        net.spectra,
        points,
        name=name,
        quantity=quantity,
        order=order,
        magnitude=size * (100 / np.where(amperes | (fundamental == 0), 100, fundamental)),
        angle_deg=points["angn"],
        unit=np.where(amperes, "a", "percent"),
        default_angles=at_rows(heads["angoptn"], head, 0) != 0,
    )


def _join(net: Network, kind: HarmonicRecordKind, records: Records, report: Report) -> companions.Joined:
    """Match records to equipment: by bus and id, by buses and circuit, or by name and bus."""
    equipment = net.tables[kind.table]
    if "id" in kind.keys:
        return companions.join_at_bus(records, equipment, report)
    if "ckt" in kind.keys:
        return companions.join_branches(records, equipment, report, [k for k in kind.keys if k != "ckt"])
    bus = "acbus" if "acbus" in kind.keys else "sendbus"

    def find(column: str) -> Ints:
        names = peek(equipment, kind.keys["name"])
        return companions.find_labelled([records[bus]], records["name"], [peek(equipment, column)], names)

    if kind.end:  # Each end of a VSC line is joined in turn. The from end reports what matches neither.
        at_to_end = find("to_bus") >= 0
        records = records[at_to_end if kind.end == "to_" else ~at_to_end]
    return companions.join(
        records, equipment, find(kind.keys[bus]), report, f"device {{name!r}} at bus {{{bus}}}"
    )


def _describe(net: Network, kind: HarmonicRecordKind, joined: companions.Joined, report: Report) -> None:
    """Copy the records' fields to their equipment, and warn of tables that are named but not defined."""
    records = joined.records
    joined.set(**{column: records[name] for name, column in kind.columns.items()})
    joined.set(**{f"{kind.end}harmonic_active": records["hstate"] != 0})
    if kind.table == "transformers":  # The currents enter at the bus that the record names first.
        joined.set(source_winding=1 + joined.order.argmin(axis=0))
    if kind.models:
        known = matching_rows([records["htype"]], [np.array(list(kind.models))])
        message = "the harmonic type {htype} is not known, and the study's default model is taken"
        report.rows(GUESSED, records, known < 0, message, "htype")
        joined.set(harmonic_model=at_rows(np.array(list(kind.models.values()), TEXT), known, "default"))
    names, quantity = peek(net.spectra, "name"), peek(net.spectra, "quantity")
    defined = {
        "zharm": peek(net.impedance_curves, "name"),
        "vharm": names[quantity == "voltage"],
        "iharm": names[quantity == "current"],
    }
    for name in (name for name in defined if name in kind.columns):
        unknown = (records[name] != "") & (matching_rows([records[name]], [defined[name]]) < 0)
        report.rows(UNMATCHED, records, unknown, f"there is no table {{{name}!r}} with points", name)


def _lower_filters(net: Network, records: Records, report: Report) -> None:
    """Add the passive filters. RG, XB1 and XB2 are three elements in series, and CZY gives their units.

        0      R, X and X in pu
        1      G, B and B in pu
        2      G, B and B in MW and Mvar at 1 pu
        3, 4   R, inductive X and capacitive B in pu

    An element of 0 is absent.
    """
    unknown = ~sorting.isin(records["ibus"], peek(net.buses, "number"))
    companions.report_unmatched(records, unknown, report, "bus {ibus}")
    taken = companions.find_at_bus(net.shunts, records["ibus"], records["id"]) >= 0
    report.rows(
        IGNORED, records, taken, "a fixed shunt at bus {ibus} has the id {id!r}, so the filter is ignored"
    )
    empty = (records["rg"] == 0) & (records["xb1"] == 0) & (records["xb2"] == 0)
    report.rows(IGNORED, records, empty, "the filter has no elements")
    last = last_rows(records["ibus"], records["id"])
    report.rows(DUPLICATE, records, ~last, "a later filter at bus {ibus} has this id, and replaces this one")
    check_codes(records, "czy", range(5), report)
    records = records[~unknown & ~taken & ~empty & last]
    net.filters.remove(
        matching_rows([net.filters["bus"], net.filters["id"]], [records["ibus"], records["id"]]) >= 0
    )
    units, given = records["czy"], np.array([records["rg"], records["xb1"], records["xb2"]])
    inverse = np.divide(
        np.where(units == 2, net.base_mva, 1), given, out=np.zeros(given.shape), where=given != 0
    )
    admittances = (units == 1) | (units == 2)
    reactances = np.where(admittances, -inverse[1:], given[1:])
    reactances[1] = np.where(units >= FILTER_AS_RLC, -inverse[2], reactances[1])
    add_rows(
        net.filters,
        records,
        bus=records["ibus"],
        id=records["id"],
        in_service=records["hstate"] != 0,
        r_pu=np.where(admittances, inverse[0], given[0]),
        inductor_x_pu=reactances.clip(min=0).sum(axis=0),
        capacitor_x_pu=(-reactances).clip(min=0).sum(axis=0),
    )
