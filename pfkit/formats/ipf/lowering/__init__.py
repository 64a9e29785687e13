"""From a deck and its change files to the network."""

from __future__ import annotations

from collections.abc import Sequence

from pfkit.formats.dialects import parse_again
from pfkit.formats.ipf.deck.cards import Cards
from pfkit.formats.ipf.deck.changes import Case, holds_only_changes
from pfkit.formats.ipf.deck.control import Deck
from pfkit.formats.ipf.deck.options import Options
from pfkit.formats.ipf.lowering.areas import Areas
from pfkit.formats.ipf.lowering.branches import Branches
from pfkit.formats.ipf.lowering.buses import Buses, Codes
from pfkit.formats.ipf.lowering.curves import lower_curves
from pfkit.formats.ipf.lowering.dc import DcNetwork
from pfkit.formats.ipf.lowering.injections import (
    lower_loads,
    lower_plants,
    lower_shunts,
    lower_stepped_shunts,
    parts_of_buses,
)
from pfkit.formats.ipf.lowering.regulators import lower_regulators, lower_series_regulators
from pfkit.formats.ipf.revision import DIALECT_UNSURE, PSD_BPA
from pfkit.formats.left_in_file import leave_fields
from pfkit.formats.meaning import Lowering, start_of
from pfkit.network.model import Network
from pfkit.syntax.codes import BAD_VALUE
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.table import filled_columns

_LEFT_IN_FILE = {
    **dict.fromkeys(("line", "equivalent", "transformer", "continuation"), "date_* parallels"),
    **dict.fromkeys(("dc_bus", "multi_dc_bus"), "reactor"),
    **dict.fromkeys(("dc_line", "multi_dc_line"), "owner rating capacitance miles thermal bottleneck date_*"),
    "area": "vmax vmin",
    "switched_reactance": "owner",
    "curve_p": "unit pmax",
    "regulator": "owner date_*",
    "series_regulator": "owner bmax bmin",
}
_NO_BUSES = "the deck has no buses; if it holds changes, give the case that it changes first"


def lower(documents: Sequence[Document], lowering: Lowering) -> Network:
    first, report = documents[0], lowering.report
    deck = Deck(lowering)
    deck.read(first, "network")
    for document in documents[1:]:
        deck.read(_in_dialect_of(first, document, report), "changes")
    net = lower_deck(deck, first)
    for document in deck.documents:
        leave_fields(net, document, _LEFT_IN_FILE)
    return net


def lower_deck(deck: Deck, first: Document) -> Network:
    report = deck.lowering.report
    report.raise_errors()
    if not deck.network or holds_only_changes(deck.network):
        report.fail(BAD_VALUE, _NO_BUSES, start_of(first))
    case = Case(deck.network, report)
    for changes in deck.changes:
        case.change(changes)
    if not len(case.cards["bus"]):
        report.fail(BAD_VALUE, _NO_BUSES, start_of(first))
    net = Network(base_mva=deck.options.base_mva, title=deck.title)
    _lower_cards(net, case.cards, deck.options, report)
    return net


def _in_dialect_of(first: Document, changes: Document, report: Report) -> Document:
    """A change file seldom shows its dialect, but one that changes a PSD-BPA case is PSD-BPA."""
    doubts = [d for d in changes.diagnostics if d.code == DIALECT_UNSURE.name]
    if not doubts or first.revision != PSD_BPA:
        return changes
    report.diagnostics = [d for d in report.diagnostics if d not in doubts]
    return parse_again(changes, PSD_BPA)


def _lower_cards(net: Network, cards: Cards, options: Options, report: Report) -> None:
    buses = Buses(cards["bus"], report)
    branches = Branches(cards["branch"], buses, report)
    dc = DcNetwork(buses, cards["dc_line"], report)
    report.raise_errors()
    buses.level_ties(*branches.ties())
    areas = Areas(cards, buses, options.ai_control == "CON", report)
    owned = [cards[name] for name in ("continuation", "branch") if "owner" in filled_columns(cards[name])]
    owners = Codes([table["owner"] for table in (buses.cards, *owned)], blank_is_none=True)
    zones = Codes([buses.cards["zone"]], blank_is_none=False)

    net.settings = options.settings(areas.hold)
    buses.lower(net, areas.of_bus, zones, owners)
    areas.lower(net)
    zones.lower(net.zones)
    owners.lower(net.owners)

    parts = parts_of_buses(buses, cards["continuation"], owners)
    mode = "discrete" if options.x_bus == "WSCC" else "highest"
    lower_loads(net, buses, parts)
    stepped = lower_stepped_shunts(net, buses, parts, cards["switched_reactance"], mode, report)
    lower_shunts(net, buses, parts, stepped.has_steps)
    lower_plants(net, buses, parts, areas.slack_rows, stepped.holds_v_max, report)
    lower_curves(net, buses, cards, report)

    branches.lower(net, areas.of_bus, owners)
    branches.lower_reactors(net, cards["line_shunt"])
    lower_regulators(net, buses, branches, cards["regulator"], report)
    lower_series_regulators(net, buses, branches, cards["series_regulator"], report)
    dc.lower(net, branches, areas.of_bus, zones, owners)
    if len(groups := cards["area_output"]):
        net.unmodelled["ipf.area_output"] = groups[
            [c for c in filled_columns(groups) if c != "change"] or ["area"]
        ]
