"""Builds the network from a deck and its change files.

``lower`` reads the control files, applies the changes and lowers the cards that are then in force. Areas and
their export schedules (the A and I cards) are lowered here. Buses, branches and DC systems each have a module
of their own.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints, sum_at
from pfkit.core.diagnostics import BAD_VALUE, Code, Report
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.left_in_file import leave_fields
from pfkit.formats.ipf.columns import TOLERANCE_MW
from pfkit.formats.ipf.deck.cards import Cards
from pfkit.formats.ipf.deck.changes import CardsInForce, is_change_deck, zones_of_areas
from pfkit.formats.ipf.deck.control import Deck, IpfOptions
from pfkit.formats.ipf.keys import keys, rows_of
from pfkit.formats.ipf.lowering.branch_cards import BranchCards, lower_regulators, lower_series_regulators
from pfkit.formats.ipf.lowering.bus_cards import (
    Buses,
    CodeNumbers,
    bus_injections,
    lower_curves,
    lower_loads,
    lower_plants,
    lower_shunts,
    lower_stepped_shunts,
)
from pfkit.formats.ipf.lowering.dc_cards import DcNetwork
from pfkit.formats.ipf.revision import DIALECT_UNSURE, PSD_BPA
from pfkit.formats.meaning import Lowering, start_of
from pfkit.formats.user_formats import parse_again
from pfkit.network.columns import at_rows
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.document import Document

AREAS_OFF = Code(
    "areas-off", "warning", "The area cards do not fit the network, so area interchange is not controlled."
)

LARGEST_IMBALANCE_MW = 0.1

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
    """Build the network of the first document, with the others applied to it as change files."""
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
    """Apply the changes of a deck that has been read, and build its network."""
    report = deck.lowering.report
    report.raise_errors()
    if not deck.network or is_change_deck(deck.network):
        report.fail(BAD_VALUE, _NO_BUSES, start_of(first))
    case = CardsInForce(deck.network, report)
    for changes in deck.changes:
        case.change(changes)
    if not len(case.cards["bus"]):
        report.fail(BAD_VALUE, _NO_BUSES, start_of(first))
    net = Network(base_mva=deck.options.base_mva, title=deck.title)
    _lower_cards(net, case.cards, deck.options, report)
    return net


def _in_dialect_of(first: Document, changes: Document, report: Report) -> Document:
    """Parse a change file again as PSD-BPA, if its own dialect is unclear and the case is PSD-BPA."""
    unsure = [d for d in changes.diagnostics if d.code == DIALECT_UNSURE.name]
    if not unsure or first.revision != PSD_BPA:
        return changes
    report.diagnostics = [d for d in report.diagnostics if d not in unsure]
    return parse_again(changes, PSD_BPA)


def _lower_cards(net: Network, cards: Cards, options: IpfOptions, report: Report) -> None:
    """Fill the network's tables from the cards in force."""
    buses = Buses(cards["bus"], report)
    branches = BranchCards(cards["branch"], buses, report)
    dc = DcNetwork(buses, cards["dc_line"], report)
    report.raise_errors()
    buses.equalise_tied_set_points(*branches.ties())
    areas = Areas(cards, buses, options.ai_control == "CON", report)
    owned = [cards[name] for name in ("continuation", "branch") if "owner" in filled_columns(cards[name])]
    owners = CodeNumbers([peek(table, "owner") for table in (buses.cards, *owned)], blank_is_none=True)
    zones = CodeNumbers([buses.cards["zone"]], blank_is_none=False)

    net.settings = options.settings(areas.valid)
    buses.lower(net, areas.of_bus, zones, owners)
    areas.lower(net)
    zones.lower(net.zones)
    owners.lower(net.owners)

    injections = bus_injections(buses, cards["continuation"], owners)
    mode = "discrete" if options.x_bus == "WSCC" else "highest"
    lower_loads(net, buses, injections)
    stepped = lower_stepped_shunts(net, buses, injections, cards["switched_reactance"], mode, report)
    lower_shunts(net, buses, injections, stepped.has_steps)
    lower_plants(net, buses, injections, areas.slack_rows, stepped.holds_v_max, report)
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


class Areas:
    """The areas of the A cards, and the transfers of the I cards.

    An area is a list of zones. Areas are numbered from 1 in the order of their cards, and the buses that are
    in none make up one more. ``valid`` says whether the cards fit the network well enough for IPF to control
    the exports.
    """

    def __init__(self, cards: Cards, buses: Buses, controlled: bool, report: Report) -> None:
        self._cards, self._interties, self._buses = cards["area"], cards["intertie"], buses
        self._controlled, self._report = controlled, report
        self.valid = len(self._cards) > 0
        self.of_bus: Ints = (
            self._areas_of_buses(zones_of_areas(cards)) if self.valid else np.ones(len(buses), int)
        )
        slack = buses.ac_rows(self._cards, "slack_key")
        self._invalidate(self._cards, slack < 0, "there is no bus '{slack_name}' of {slack_kv:g} kV")
        outside = (slack >= 0) & (self.of_bus[slack] != np.arange(len(slack)) + 1)
        self._invalidate(self._cards, outside, "the bus '{slack_name}' is outside the area '{area}'")
        self.slack_rows: Ints = np.where(outside, -1, slack)
        self._seller, self._buyer = (self._rows(self._interties, end) for end in ("area1", "area2"))
        self._exports = self._scheduled_exports()

    def lower(self, net: Network) -> None:
        add_rows(
            net.areas,
            self._cards,
            number=np.arange(len(self._cards)) + 1,
            name=self._cards["area"].copy(),
            slack_bus=at_rows(self._buses.number, self.slack_rows, NO_BUS),
            export_mw=self._exports,
            tolerance_mw=TOLERANCE_MW,
        )
        known = (self._seller >= 0) & (self._buyer >= 0)
        add_rows(
            net.transfers,
            self._interties[known],
            from_area=self._seller[known] + 1,
            to_area=self._buyer[known] + 1,
            p_mw=self._interties["export"][known],
        )

    def _rows(self, cards: Table, column: str) -> Ints:
        rows = rows_of(keys(cards[column]), keys(self._cards["area"]))
        self._invalidate(cards, rows < 0, f"there is no area '{{{column}}}'")
        return rows

    def _areas_of_buses(self, members: Table) -> Ints:
        area, zone = self._rows(members, "area"), keys(members["zone"])
        bus_zone = self._buses.zone_keys
        twice = area != area[rows_of(zone, zone)]
        if twice.any():
            twice &= sorting.isin(zone, bus_zone)
        self._invalidate(members, twice, "the zone '{zone}' is in two areas")
        rows = at_rows(area, rows_of(bus_zone, zone), -1)
        self._invalidate(self._buses.cards, rows < 0, "the zone '{zone}' is in no area")
        return np.where(rows >= 0, rows, len(self._cards)) + 1

    def _scheduled_exports(self) -> Floats:
        """The export of each area in MW. If there are any I cards, they replace the A cards' exports."""
        exports, count = self._cards["export"].copy(), len(self._cards)
        if len(self._interties):
            known = (self._seller >= 0) & (self._buyer >= 0)
            mw = self._interties["export"][known]
            exports = sum_at(self._seller[known], mw, count) - sum_at(self._buyer[known], mw, count)
        if abs(total := exports.sum()) > LARGEST_IMBALANCE_MW:
            self._invalidate(
                self._cards, np.arange(count) == 0, f"the exports add up to {total:g} MW, not to 0"
            )
        return exports

    def _invalidate(self, cards: Table, rows: Bools, message: str) -> None:
        """Turn area interchange control off if any row is at fault, and warn if it was asked for."""
        if rows.any():
            self.valid = False
            if self._controlled:
                self._report.rows(AREAS_OFF, cards, rows, f"{message}, so area interchange is not controlled")
