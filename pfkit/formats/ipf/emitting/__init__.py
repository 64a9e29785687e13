"""Writes a network as a control file with its cards inline.

The network is first reduced to what the cards can express (``capabilities``). ``deck_names`` then gives the
buses, owners, zones and areas their names, and the other modules each make one group of cards. This module
adds the control statements and puts everything in order.
"""

from __future__ import annotations

import re

import numpy as np

from pfkit.core.diagnostics import APPROXIMATED, Report
from pfkit.core.table import Table, peek
from pfkit.formats.common.mapping import joined
from pfkit.formats.ipf.columns import LINE_LENGTH, MAPPING
from pfkit.formats.ipf.deck.control import TAP_CONTROLS, IpfOptions
from pfkit.formats.ipf.emitting.branch_cards import branch_cards, regulator_cards
from pfkit.formats.ipf.emitting.bus_cards import BusCards
from pfkit.formats.ipf.emitting.capabilities import TAP_SETTINGS, capabilities_for
from pfkit.formats.ipf.emitting.dc_cards import dc_cards, rebuild_on_valve_side
from pfkit.formats.ipf.emitting.deck_names import DeckNames, Regions
from pfkit.formats.ipf.emitting.program_rules import follow_program_rules, report_program_limits
from pfkit.formats.ipf.revision import IPF, PSD_BPA
from pfkit.formats.meaning import Emitted
from pfkit.formats.reduction import reduce_to, report_settings, report_unmapped
from pfkit.network.model import Network
from pfkit.syntax.declaration import RevisionName

_CASE_ID_LENGTH = 10


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    net = rebuild_on_valve_side(net, report)
    net = reduce_to(net, capabilities_for(net), report)
    if revision == IPF:
        follow_program_rules(net, report)
    deck = DeckNames(net, str(revision), report)
    report_unmapped(
        net, joined(MAPPING, {"lines": [LINE_LENGTH]}) if net.format == "ipf" else MAPPING, report
    )
    regions = Regions(deck)
    buses = BusCards(deck, regions.zone_of_bus)
    branches, circuits = branch_cards(deck)
    regulators = regulator_cards(deck, buses, circuits)
    dc = dc_cards(deck, regions.zone_of_bus, buses.solved_voltages)
    cards = {**regions.cards(), **buses.cards(), **dc, **branches, **regulators}
    deck.report_owners(cards)
    if revision == IPF:
        report_program_limits(net, cards, report)
    statements = _statements(deck, cards, regions.controlled)
    return [Emitted(_in_order(statements, cards, len(deck.net.buses)))]


def _statements(deck: DeckNames, cards: dict[str, Table], areas_controlled: bool) -> dict[str, Table]:
    """The records of the case statement, the title comments and the commands."""
    net, closes = deck.net, deck.revision == PSD_BPA
    ltc = _ltc(deck)
    report_settings(net, IpfOptions(ltc=ltc).settings(areas_controlled), deck.report)
    options = _miscellaneous_options(deck, cards, ltc)
    commands = [
        ("/", "MVA_BASE", f"{net.base_mva:.15g}"),
        ("/", "NETWORK_DATA", ""),
        ("/", "SOLUTION", ""),
        (">", "LTC", ltc),
        (">", "AI_CONTROL", "CON" if areas_controlled else "OFF"),
        *([(">", "MISC_CNTRL", "")] if options else []),
    ]
    marks, names, values = zip(*commands, strict=True)
    closers = [{"/": "\\", ">": "<"}[mark] if closes else "" for mark in marks]
    case_id = "-".join(re.findall("[A-Za-z0-9]+", net.title))[:_CASE_ID_LENGTH].strip("-") or "CASE"
    # Without a comment, Chinese text would be taken as a sign of PSD-BPA.
    dialect = "PSD-BPA" if closes else "IPF dialect" if deck.encoding == "gbk" else ""
    remarks = [*net.title.splitlines(), dialect]
    return {
        "case": Table({"kind": ["POWERFLOW"]}),
        "case_option": Table({"parent_row": [0], "name": ["CASEID"], "value": [case_id]}),
        "comment": Table({"text": np.array([f". {line}" for line in remarks if line.strip()], str)}),
        "command": Table({"mark": marks, "name": names, "value": values, "closer": closers}),
        "option": Table(
            {
                "parent_row": np.full(len(options), len(commands) - 1),
                "name": np.array(list(options), str),
                "value": np.array(list(options.values()), str),
            }
        ),
    }


def _miscellaneous_options(deck: DeckNames, cards: dict[str, Table], ltc: str) -> dict[str, str]:
    """The options of the MISC_CNTRL command. All but X_BUS only steer the iteration of BPA's program."""
    net, options = deck.net, {}
    mode = peek(net.switched_shunts, "mode")
    if (mode == "discrete").any():
        options["X_BUS"] = "WSCC"
        message = "a deck has one rule for all stepped shunts, so this one moves only outside its band"
        deck.report.rows(APPROXIMATED, net.switched_shunts, mode == "highest", message, "mode")
    if deck.revision != IPF:
        return options
    # A flat start puts the moving taps in the middle of their ranges, and gives tied plants one voltage.
    # It stays on with X_BUS = WSCC, which would otherwise move the shunts towards 0 Mvar.
    taps_move = len(cards["regulator"]) and (_tap_controls(net) - {"dc"}) & {
        control for name, control in TAP_SETTINGS.items() if name in TAP_CONTROLS[ltc]
    }
    plants = cards["bus"][cards["bus"]["subtype"] == "G"]
    tied_plants = ((plants["remote_name"] == plants["name"]) & (plants["remote_kv"] == plants["kv"])).any()
    if (taps_move or tied_plants) and "X_BUS" not in options:
        options["VFLATSTART"] = "OFF"
    # The usual DC iteration aborts if a converter needs more voltage than its locked tap gives on the way.
    if len(net.converters) and "dc_taps" not in TAP_CONTROLS[ltc]:
        options["DCLP"] = "ON"
    return options


def _tap_controls(net: Network) -> set[str]:
    return {word for w in ("w1", "w2") for word in peek(net.transformers, f"{w}_control").tolist()}


def _ltc(deck: DeckNames) -> str:
    """The value of LTC that moves the same taps as the network's settings, or else the nearest."""
    controls = _tap_controls(deck.net)
    present = {name for name, control in TAP_SETTINGS.items() if control in controls}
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
