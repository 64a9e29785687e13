"""Writes a network as a control file with its cards inline.

The network is first reduced to what the cards can express (``capabilities``). ``deck_names`` then gives the
buses, owners, zones and areas their names, and the other modules each make one group of cards. This module
adds the control statements and puts everything in order.
"""

from __future__ import annotations

import re

import numpy as np

from pfkit.core.diagnostics import Report
from pfkit.core.table import Table, peek
from pfkit.formats.ipf.deck.control import TAP_CONTROLS, IpfOptions
from pfkit.formats.ipf.emitting.branch_cards import branch_cards, regulator_cards
from pfkit.formats.ipf.emitting.bus_cards import BusCards
from pfkit.formats.ipf.emitting.capabilities import KEPT, KEPT_FROM_IPF, capabilities_for
from pfkit.formats.ipf.emitting.dc_cards import dc_cards, rebuild_on_valve_side
from pfkit.formats.ipf.emitting.deck_names import DeckNames, Regions
from pfkit.formats.ipf.revision import PSD_BPA
from pfkit.formats.meaning import Emitted
from pfkit.formats.reduction import reduce_to, report_dropped, report_settings
from pfkit.network.model import Network
from pfkit.syntax.declaration import RevisionName

_CASE_ID_LENGTH = 10
_TAPS = {"voltage_taps": "voltage", "mvar_taps": "mvar", "phase_shifters": "mw", "dc_taps": "dc"}


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    net = rebuild_on_valve_side(net, report)
    deck = DeckNames(reduce_to(net, capabilities_for(net), report), str(revision), report)
    report_dropped(deck.net, KEPT | KEPT_FROM_IPF if net.format == "ipf" else KEPT, report)
    regions = Regions(deck)
    buses = BusCards(deck, regions.zone_of_bus)
    branches, circuits = branch_cards(deck)
    regulators = regulator_cards(deck, buses, circuits)
    dc = dc_cards(deck, regions.zone_of_bus)
    cards = {**regions.cards(), **buses.cards(), **dc, **branches, **regulators}
    statements = _statements(deck, regions.controlled)
    return [Emitted(_in_order(statements, cards, len(deck.net.buses)))]


def _statements(deck: DeckNames, areas_controlled: bool) -> dict[str, Table]:
    """The records of the case statement, the title comments and the commands."""
    net, closes = deck.net, deck.revision == PSD_BPA
    ltc = _ltc(deck)
    report_settings(net, IpfOptions(ltc=ltc).settings(areas_controlled), deck.report)
    stepped = peek(net.switched_shunts, "mode") == "discrete"
    commands = [
        ("/", "MVA_BASE", f"{net.base_mva:.15g}"),
        ("/", "NETWORK_DATA", ""),
        ("/", "SOLUTION", ""),
        (">", "LTC", ltc),
        (">", "AI_CONTROL", "CON" if areas_controlled else "OFF"),
        *([(">", "MISC_CNTRL", "")] if stepped.any() else []),
    ]
    marks, names, values = zip(*commands, strict=True)
    closers = [{"/": "\\", ">": "<"}[mark] if closes else "" for mark in marks]
    case_id = "-".join(re.findall("[A-Za-z0-9]+", net.title))[:_CASE_ID_LENGTH].strip("-") or "CASE"
    remarks = [*net.title.splitlines(), "PSD-BPA" * closes]
    x_bus = Table({"parent_row": [len(commands) - 1], "name": ["X_BUS"], "value": ["WSCC"]})
    return {
        "case": Table({"kind": ["POWERFLOW"]}),
        "case_option": Table({"parent_row": [0], "name": ["CASEID"], "value": [case_id]}),
        "comment": Table({"text": np.array([f". {line}" for line in remarks if line.strip()], str)}),
        "command": Table({"mark": marks, "name": names, "value": values, "closer": closers}),
        "option": x_bus if stepped.any() else x_bus[:0],
    }


def _ltc(deck: DeckNames) -> str:
    """The value of LTC that moves the same taps as the network's settings, or else the nearest."""
    transformers = deck.net.transformers
    controls = {*peek(transformers, "w1_control").tolist(), *peek(transformers, "w2_control").tolist()}
    present = {name for name, control in _TAPS.items() if control in controls}
    wanted = present & deck.net.settings.controls
    return min(TAP_CONTROLS, key=lambda value: len((TAP_CONTROLS[value] & present) ^ wanted))


def _in_order(statements: dict[str, Table], cards: dict[str, Table], buses: int) -> dict[str, Table]:
    """Set the order of printing: opening statements, areas, buses, branches, and then /SOLUTION.

    The buses keep the network's order, and each is followed by its own + and X cards.
    """
    statements["case"]["print_order"], statements["comment"]["print_order"] = -4, -3
    statements["command"]["print_order"] = np.where(np.arange(len(statements["command"])) < 2, -2, buses + 1)
    for kind, table in cards.items():
        if "print_order" not in table:
            table["print_order"] = -1 if kind.startswith(("area", "intertie")) else buses
    return statements | {kind: table for kind, table in cards.items() if len(table)}
