"""Builds a network from an EPC document.

This module reads the solution parameters, areas, zones, owners, interfaces and transactions. The equipment is
lowered by ``bus_records``, ``branch_records`` and ``device_records``, which find its buses with
``references``.
"""

from collections.abc import Sequence

import numpy as np

from pfkit.core.arrays import Array
from pfkit.core.diagnostics import (
    BAD_VALUE,
    DEFAULTED,
    DUPLICATE,
    IGNORED,
    INCOMPLETE,
    NOT_MODELLED,
    SYNTAX,
    UNKNOWN_KEPT,
    Report,
)
from pfkit.core.table import Table, concatenate, origin_of
from pfkit.formats.common.field_values import bus_or_none
from pfkit.formats.common.left_in_file import leave, leave_fields
from pfkit.formats.common.mapping import Link, lowered_columns
from pfkit.formats.common.queries import at_buses
from pfkit.formats.epc import fields
from pfkit.formats.epc.fields import AREA_ZONE
from pfkit.formats.epc.lowering.branch_records import find_chains, lower_branches, lower_transformers
from pfkit.formats.epc.lowering.bus_records import coordinates, lower_buses, lower_injections
from pfkit.formats.epc.lowering.device_records import lower_dc, lower_gcds
from pfkit.formats.epc.lowering.references import BusFinder
from pfkit.formats.meaning import Lowering, start_of
from pfkit.formats.reading import only_document
from pfkit.network.model import Network, add_rows
from pfkit.syntax.document import Document

_DATES = "d_in d_out projid"
# The fields that the network has no place for, as glob patterns. Results that a solution computes again
# are not listed.
_LEFT_IN_FILE = {
    "bus": f"{_DATES} long_id level stisol sdmon dvmax ba",
    "generator": f"{_DATES} [rx]comp [ht]_bus gov_flag agc_flag dispatch_flag air_temp turbine_type pmax2",
    "load": f"{_DATES} field*",
    "shunt": f"{_DATES} o[2-4] reg_bus",
    "svd": f"{_DATES} o[2-4]",
    "motor": f"{_DATES} flag type mbase pf bcap l? lpp tp*0 ra h rt zpp? [ab]lt?",
    "branch": f"{_DATES} type o9 o1?",
    "transformer": f"{_DATES} o9 o1? aloss[st]",
    "line": f"{_DATES} pole ws? cond? ncb [rxb]0 a?",
    "dc_bus": _DATES,
    "dc_line": f"{_DATES} c r? len o?",
    "dc_converter": f"{_DATES} id long_id vmin_comm vtm?? aloss xsmooth o?",
    "gcd": f"{_DATES} type r ptol yth *base accel aloss angmax vtap vtm?? ?lim o[2-4]",
    "owner": "sch_* ar",
}

_DEFAULT_PARAMETERS = {
    "tap": 1,
    "phas": 1,
    "area": 0,
    "svd": 1,
    "dctap": 1,
    "gcd": 1,
    "jump": 0,
    "toler": 0.1,
    "sbase": 100,
}


def lower(documents: Sequence[Document], lowering: Lowering) -> Network:
    document = only_document(documents, lowering.report)
    net = lower_document(document, lowering.report)
    _list_fields_left_in_file(net, document)
    return net


def lower_document(document: Document, report: Report) -> Network:
    """Build the network. ``update`` also uses this, to find the state that a document stores."""
    _check_framing(document, report)
    parameters = _parameters(document, report)
    title = "\n".join([*document["title"]["text"], *document["comment"]["text"]]).strip()
    net = Network(base_mva=parameters["sbase"], title=title)
    net.settings.controls = fields.controls_of(parameters)
    net.settings.exports_count_loads = True  # An area's pnet is its generation less its own demand.
    net.settings.zero_impedance_pu = parameters["jump"]
    if not len(document["bus"]):
        report.fail(BAD_VALUE, "the case has no bus data", start_of(document))
    buses = BusFinder(document["bus"], report)
    lower_buses(net, document["bus"], report)
    chains = find_chains(document, buses, report)
    lower_transformers(net, document, buses, report)
    lower_branches(net, chains, buses, report)
    lower_injections(net, document, buses, report)
    lower_dc(net, document, buses, report)
    lower_gcds(net, chains["gcd"], buses, report, controlled=bool(parameters["gcd"]))
    _lower_groups(net, document, report)
    _lower_interfaces(net, document, buses, report)
    _lower_transactions(net, document, report)
    buses.leave_out_unconnected(net)
    for kind in fields.UNMODELLED:
        if kind != "transaction" and len(document[kind]):
            net.unmodelled[f"epc.{kind}"] = document[kind].copy()
    report.raise_errors()
    return net


def _list_fields_left_in_file(net: Network, document: Document) -> None:
    """List the data that the network does not keep, so that writing can report it."""
    leave_fields(net, document, _LEFT_IN_FILE)
    for records in (document[kind] for kind in _LEFT_IN_FILE if len(document[kind])):
        if "nst" in records:  # The writer sets the normal status to the present one.
            leave(net, records, records.given("nst") & ((records["nst"] > 0) != (records["st"] > 0)), "nst")
        if records.name in ("branch", "transformer", "line"):  # The writer uses the from bus's area and zone.
            for link in AREA_ZONE:
                field, of_bus = link.field, at_buses(net, link.column, records["f_bus"])
                leave(net, records, np.not_equal(records[field], 0) & (records[field] != of_bus), field)


def _parameters(document: Document, report: Report) -> dict[str, float]:
    """The solution parameters by name, with defaults for those that are absent."""
    records = document["parameter"]
    names = ["gcd" if name == "ped" else name for name in np.strings.lower(records["name"]).tolist()]
    unknown = np.array([name not in _DEFAULT_PARAMETERS for name in names], bool)
    report.rows(UNKNOWN_KEPT, records, unknown, "'{name}' is not a known solution parameter", "name")
    no_base = np.array([name == "sbase" for name in names], bool) & (records["value"] <= 0)
    if no_base.any():
        report.rows(BAD_VALUE, records, no_base, "the system base must be above 0 MVA", "value")
        report.raise_errors()
    last_row = {name: row for row, name in enumerate(names)}
    replaced = np.array([last_row[name] != row for row, name in enumerate(names)], bool)
    report.rows(DUPLICATE, records, replaced, "{name} is given again, and its last value is used", "name")
    if "sbase" not in names:
        report.add(DEFAULTED, "there is no sbase, so the system base is 100 MVA", start_of(document))
    given = dict(zip(names, records["value"].tolist(), strict=True))
    return {name: float(value) for name, value in (_DEFAULT_PARAMETERS | given).items()}


def _check_framing(document: Document, report: Report) -> None:
    """Report signs of lost or skipped records: an unclosed title, short groups and unknown groups."""
    for kind in ("title", "comment"):
        lines = np.strings.lower(document[kind]["text"])
        inside_text = np.strings.startswith(lines, "solution parameters") & (np.strings.str_len(lines) < 24)
        report.rows(
            SYNTAX, document[kind], inside_text, f"the ! that ends the {kind} is missing before this line"
        )
    for kind in document.tables:
        if kind.endswith("_heading") and kind != "unknown_heading":
            _check_count(document, kind.removesuffix("_heading"), report)
    for kind, code, message in (
        ("vs_converter", NOT_MODELLED, "voltage source converters have no public layout, and are left out"),
        ("unknown_heading", UNKNOWN_KEPT, "the group '{text}' is not declared"),
        ("unknown", NOT_MODELLED, "this group is not known, so any equipment in it is left out"),
        ("after_end", IGNORED, "what follows 'end' is not read"),
    ):
        report.rows(code, document[kind], np.arange(len(document[kind])), message)


def _check_count(document: Document, kind: str, report: Report) -> None:
    headings = document[f"{kind}_heading"]
    found = len(document[kind]) + (len(document["transaction_v15"]) if kind == "transaction" else 0)
    if len(headings) and found < (announced := int(headings["count"].sum())):
        message = f"{announced} {kind} records are announced, and {found} follow"
        report.add(INCOMPLETE, message, headings.place(0, "count"))


def _add(table: Table, records: Table, links: Sequence[Link], report: Report, **columns: Array) -> None:
    add_rows(table, records, **lowered_columns(table, records, links, report), **columns)


def _lower_groups(net: Network, document: Document, report: Report) -> None:
    areas, stations = document["area"], document["substation"]
    _add(net.areas, areas, fields.AREA, report, slack_bus=bus_or_none(areas["swing"]))
    _add(net.zones, document["zone"], fields.ZONE, report)
    _add(net.owners, document["owner"], fields.OWNER, report)
    _add(net.substations, stations, fields.SUBSTATION, report, **coordinates(stations))


def _lower_interfaces(net: Network, document: Document, buses: BusFinder, report: Report) -> None:
    members = document["interface_branch"]
    from_bus, to_bus = (buses.numbers(buses.referenced(members, end)) for end in ("f_", "t_"))
    _add(net.interfaces, document["interface"], fields.INTERFACE, report)
    _add(net.interface_branches, members, fields.INTERFACE_BRANCH, report, from_bus=from_bus, to_bus=to_bus)


def _lower_transactions(net: Network, document: Document, report: Report) -> None:
    """Add transactions between two areas as transfers. The others go to ``net.unmodelled``."""
    names = document["transaction"].columns
    both = [document[kind] for kind in ("transaction", "transaction_v15")]
    transactions = concatenate(
        [Table({n: r[n] for n in names}, name="transaction", _origin=origin_of(r)) for r in both]
    )
    from_area, to_area = (
        np.strings.startswith(np.strings.lower(transactions[t]), "a") for t in ("from_type", "to_type")
    )
    transfers = transactions[from_area & to_area]
    _add(net.transfers, transfers, fields.TRANSACTION, report, in_service=transfers["st"] > 0)
    if len(transfers) < len(transactions):
        net.unmodelled["epc.transaction"] = transactions[~(from_area & to_area)]
