"""Writes a solved state back into the deck that it came from, changing only the fields concerned.

The deck is lowered again to learn which card each piece of equipment came from. Generator outputs, taps and
BX shunts are set on their cards, and in the IPF dialect so are the solved voltages. A value that other cards
also affect is left alone, with a warning.
"""

from typing import NoReturn

import numpy as np

from pfkit.core.arrays import Bools, Floats
from pfkit.core.diagnostics import DROPPED, ROUNDED, UNSUPPORTED, Place, Report, fail
from pfkit.core.table import origin_of
from pfkit.formats.common.queries import bus_rows
from pfkit.formats.common.update import Counterparts, FieldUpdates, Match
from pfkit.formats.ipf.deck.control import Deck
from pfkit.formats.ipf.keys import as_printed, rows_of
from pfkit.formats.ipf.lowering import lower_deck
from pfkit.formats.ipf.lowering.branch_cards import is_phase_shifter
from pfkit.formats.ipf.revision import IPF
from pfkit.formats.meaning import Lowering
from pfkit.network.model import Network
from pfkit.syntax.document import Document

_DECIMALS = 10  # More than any field has, because the values are already rounded for printing.
_NO_CHANGE = 1e-6
# The column of the network that each field holds, which a warning names.
_COLUMNS = {"pgen": "p_mw", "tap1": "w1_ratio_pu", "tap2": "w2_ratio_pu", "bshunt": "b_mvar"}
_BUS_KINDS, _CONVERTER_KINDS = ("bus", "swing_bus"), ("dc_bus", "multi_dc_bus")


def update(document: Document, net: Network, report: Report) -> None:
    """Edit the document so that its cards have the solved state of ``net``."""
    deck = Deck(Lowering(Report(), _refuse_other_file))
    deck.read(document, "network")
    stored = lower_deck(deck, document)
    case, cards = (
        Counterparts(document, stored, net, report),
        _CardEdits(document, bool(deck.changes), report),
    )
    for kind in _BUS_KINDS:
        cards.outputs(case.match("generators", kind))
    for kind in (*_BUS_KINDS, *_CONVERTER_KINDS):
        cards.voltages(case.match("buses", kind))
    cards.taps(case.match("transformers", "transformer"))
    # The shunt on a BX card is the present setting, so it is updated. On other buses it is a rating.
    shunts = stored.switched_shunts
    own_card = rows_of(origin_of(stored.buses).line, origin_of(document["bus"]).line)[
        bus_rows(stored, shunts)
    ]
    cards.shunts(case.match("switched_shunts", "bus", np.where(shunts["mode"] != "with_plant", own_card, -1)))
    rated = case.match("switched_shunts", "bus", np.where(shunts["mode"] == "with_plant", own_card, -1))
    message = "the card of bus {bus} holds this shunt's rating, so it has no place for the solved setting"
    report.rows(DROPPED, rated.stored, np.isfinite(rated.moved("b_mvar")), message, "b_mvar")
    if len(stored.series_regulators):
        lines, message = (
            case.match("lines", "line"),
            "the solved setting of this line's series regulator (RZ card) is not written",
        )
        moved = np.isfinite([lines.moved(column) for column in ("x_pu", "from_b_pu", "to_b_pu")])
        report.rows(DROPPED, lines.stored, np.asarray(moved.any(axis=0)), message)
    cards.edits.apply(document, report)


def _refuse_other_file(_: Document, name: str, place: Place, **__: object) -> NoReturn:
    fail(
        UNSUPPORTED, f"the cards of {name!r} cannot be updated from here; write the case as a new file", place
    )


class _CardEdits:
    """Collects the field edits for each kind of equipment, rounded to fit the columns of the cards."""

    def __init__(self, document: Document, has_changes: bool, report: Report) -> None:
        self.document, self.has_changes, self.report = document, has_changes, report
        self.edits = FieldUpdates(_DECIMALS)

    def voltages(self, buses: Match) -> None:
        live = np.isfinite(buses.solved["vm_pu"])
        if self.document.revision == IPF:
            self._put(buses, "solved_vm", buses.solved["vm_pu"].round(7), live)
            self._put(buses, "solved_va", buses.solved["va_deg"].round(6), live)
        else:
            for column, what in (("vm_pu", "voltages"), ("va_deg", "angles")):
                self.report.rows(
                    DROPPED, buses.stored, live, f"PSD-BPA has no place for solved {what}", column
                )

    def outputs(self, plants: Match) -> None:
        before, after = plants.stored["p_mw"], plants.solved["p_mw"]
        if not self.has_changes:  # The + cards keep their part, and the bus's own card takes the difference.
            own = self.document[plants.kind]["pgen"][plants.rows]
            before, after = own, after - before + own
        self._put_if_changed(plants, "pgen", before, after)
        moved = np.abs(plants.solved["q_mvar"] - plants.stored["q_mvar"]) > _NO_CHANGE
        if self.document.revision == IPF:
            self._put(plants, "solved_pgen", plants.solved["p_mw"].round(1))
            self._put(plants, "solved_qgen", plants.solved["q_mvar"].round(1))
            scheduled = plants.stored["q_control"] != "voltage"
            message = "the card of bus {bus} schedules its Mvar, and that schedule is left as it was"
            self.report.rows(DROPPED, plants.stored, moved & scheduled, message, "q_mvar")
        else:
            self.report.rows(DROPPED, plants.stored, moved, "PSD-BPA has no place for solved Mvar", "q_mvar")

    def taps(self, banks: Match) -> None:
        cards, states = self.document[banks.kind][banks.rows], (banks.stored, banks.solved)
        shifter = is_phase_shifter(cards)
        first = (np.where(shifter, s["w1_angle_deg"], s["w1_ratio_pu"] * cards["kv1"]) for s in states)
        self._put_if_changed(banks, "tap1", *first)
        message = "its card holds either a first tap or a phase shift, so the other is not written"
        for column, lacking in (("w1_ratio_pu", shifter), ("w1_angle_deg", ~shifter)):
            self.report.rows(
                DROPPED, banks.stored, lacking & np.isfinite(banks.moved(column)), message, column
            )
        self._put_if_changed(banks, "tap2", *(state["w2_ratio_pu"] * cards["kv2"] for state in states))

    def shunts(self, shunts: Match) -> None:
        before, after = shunts.stored["b_mvar"], shunts.solved["b_mvar"]
        if not self.has_changes:  # A start beyond the steps was read as the nearest of them.
            own = self.document[shunts.kind]["bshunt"][shunts.rows]
            before = np.where(np.abs(after - before) > _NO_CHANGE, own, before)
        self._put_if_changed(shunts, "bshunt", before, after)

    def _put(self, match: Match, name: str, values: Floats, among: Bools | bool = True) -> None:
        chosen = np.isfinite(values) & among
        self.edits.put(match.kind, match.rows[chosen], **{name: as_printed(match.kind, name, values[chosen])})

    def _put_if_changed(self, match: Match, name: str, before: Floats, after: Floats) -> None:
        """Set a field that the solution has changed, provided that this card alone gave the old value."""
        moved = np.abs(after - before) > _NO_CHANGE
        direct = moved & np.isclose(self.document[match.kind][name][match.rows], before)
        message = "other cards also affect this value, so it is left as it was; write the case as a new file"
        self.report.rows(DROPPED, match.stored, moved & ~direct, message, _COLUMNS[name])
        rounded = ~np.isclose(as_printed(match.kind, name, after[direct]), after[direct], rtol=1e-9)
        message = "the solved value is rounded to fit its columns"
        self.report.rows(ROUNDED, match.stored[direct], rounded, message, name)
        self._put(match, name, after, direct)
