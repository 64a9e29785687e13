"""Change cards, applied in IPF's order: renames, area and zone deletes, factors, D, adds and R, then M."""

from __future__ import annotations

import numpy as np

from pfkit.formats.ipf.deck.cards import NETWORK, ONLY_CHANGES, Cards, identities, is_written, without_repeats
from pfkit.formats.ipf.deck.factors import scale
from pfkit.formats.ipf.deck.modifying import modify
from pfkit.formats.ipf.deck.renaming import rename, zones_of_areas
from pfkit.formats.ipf.keys import end_keys, keys, rows_of
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Ints
from pfkit.syntax.codes import BAD_VALUE, GUESSED, IGNORED, UNMATCHED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, concatenate, extend, filled_columns, origin_of, peek

_CURVES = ("curve_p", "curve_qmax", "curve_qmin")


def holds_only_changes(groups: list[Cards]) -> bool:
    """Whether network data are really a change deck: they have changes, and no swing bus."""
    if any(
        ((group["bus"]["subtype"] == "S") & (peek(group["bus"], "change") == "")).any() for group in groups
    ):
        return False
    return any(
        len(cards) and (name in ONLY_CHANGES or sorting.isin(cards["change"], list("DMR")).any())
        for group in groups
        for name, cards in group.items()
    )


class Case:
    """The cards in force, and those that were deleted and may be restored."""

    def __init__(self, groups: list[Cards], report: Report) -> None:
        self.report = report
        self.cards = {name: self._network_data(name, [group[name] for group in groups]) for name in NETWORK}
        self._deleted = {name: cards[:0] for name, cards in self.cards.items()}
        self._deleted_with_bus = dict(self._deleted)
        for group in groups:
            if stray := [group[name] for name in ONLY_CHANGES if len(group[name])]:
                message = "this card stands among the network data, and is applied as a change"
                report.add(GUESSED, message, stray[0].place(0), sum(map(len, stray)))
                self._change_wholesale(group)

    def change(self, changes: Cards) -> None:
        self._change_wholesale(changes)
        present = [name for name in NETWORK if len(changes[name])]
        for name in present:
            known = sorting.isin(
                changes[name]["change"], ["", "D", "M", "R", *{"area": "E", "area_zones": "+"}.get(name, "")]
            )
            self.report.rows(BAD_VALUE, changes[name], ~known, "'{change}' is not a change code", "change")
        if (changes["area"]["change"] == "E").any():
            for name in ("area", "area_zones", "intertie"):
                self.cards[name] = self.cards[name][:0]
        for codes, step in (("D", self._delete), ("R", self._restore), ("+", self._add), ("M", self._modify)):
            for name in present:
                chosen = sorting.isin(changes[name]["change"], ["", "+"] if codes == "+" else [codes])
                if chosen.any():
                    step(name, changes[name][chosen])

    def _network_data(self, name: str, parts: list[Table]) -> Table:
        cards = parts[0] if len(parts) == 1 else concatenate(parts)
        if "change" in filled_columns(cards):
            coded = sorting.isin(cards["change"], ["D", "M", "R"])
            message = "outside a change deck, the code D skips its card, and M and R do nothing"
            self.report.rows(IGNORED, cards, coded, message, "change")
            cards = cards[cards["change"] != "D"]
        if name == "curve_p":
            message = "IPF reads a curve's flag and number of units only in a change deck"
            self.report.rows(IGNORED, cards, (cards["units"] > 1) | (cards["flag"] == "*"), message)
            cards["units"], cards["flag"] = 0, ""
        return without_repeats(name, cards, self.report)

    def _change_wholesale(self, changes: Cards) -> None:
        rename(changes, [self.cards, self._deleted, self._deleted_with_bus], self.report)
        areas, zones = changes["area_delete"], changes["zone_delete"]
        if len(areas) or len(zones):
            members, present = zones_of_areas(self.cards), self.cards["bus"]["zone"]
            unknown_area = ~sorting.isin(areas["area"], members["area"])
            self.report.rows(UNMATCHED, areas, unknown_area, "there is no area '{area}'", "area")
            self.report.rows(
                UNMATCHED, zones, ~sorting.isin(zones["zone"], present), "no bus is in zone '{zone}'"
            )
            doomed = np.append(zones["zone"], members["zone"][sorting.isin(members["area"], areas["area"])])
            self._delete_buses(sorting.isin(keys(present), keys(doomed)))
        scale(changes, self.cards, self.report)

    def _delete(self, name: str, changes: Table) -> None:
        named = self._named(name, self.cards[name], changes, "delete")
        if name == "bus":
            self._delete_buses(named)
            return
        gone = self._move(name, named, self.cards, self._deleted)
        if name == "area":
            self._forget_areas(gone)
        elif name == "curve_p":
            for other in _CURVES[1:]:
                self._move(
                    other, sorting.isin(self.cards[other]["key"], gone["key"]), self.cards, self._deleted
                )
        elif name == "branch":
            self._delete_accessories(gone)

    def _delete_buses(self, chosen: Bools) -> None:
        gone = self._move("bus", chosen, self.cards, self._deleted)["key"]
        for name, cards in self.cards.items():
            self._move(name, _at_buses(cards, gone, every=False), self.cards, self._deleted_with_bus)

    def _delete_accessories(self, gone: Table) -> None:
        """A regulator goes with the last of its transformers, and reactors and RZ cards with their line."""
        branches = self.cards["branch"]
        bare = sorting.setdiff1d(end_keys(gone), end_keys(branches)[branches["type"] == "T"])
        self._move(
            "regulator", sorting.isin(end_keys(self.cards["regulator"]), bare), self.cards, self._deleted
        )
        for name in ("line_shunt", "series_regulator"):
            named = sorting.isin(identities(name, self.cards[name]), identities("branch", gone))
            self._move(name, named, self.cards, self._deleted)

    def _forget_areas(self, gone: Table) -> None:
        more, ties = self.cards["area_zones"], self.cards["intertie"]
        self.cards["area_zones"] = more[~sorting.isin(more["area"], gone["area"])]
        self.cards["intertie"] = ties[
            ~sorting.isin(ties["area1"], gone["area"]) & ~sorting.isin(ties["area2"], gone["area"])
        ]

    def _restore(self, name: str, changes: Table) -> None:
        if name.startswith("area"):
            self.report.rows(IGNORED, changes, np.ones(len(changes), bool), "an area cannot be restored")
            return
        with_bus, deleted = self._deleted_with_bus[name], self._deleted[name]
        # A card may restore what has just come back with its bus.
        self._named(name, concatenate([deleted, with_bus, self.cards[name]]), changes, "restore")
        back = self._move(name, _matches(name, deleted, changes)[0], self._deleted, self.cards)
        self._move(name, _matches(name, with_bus, changes)[0], self._deleted_with_bus, self.cards)
        if name == "bus":
            for other, cards in self._deleted_with_bus.items():
                viable = _at_buses(cards, self.cards["bus"]["key"], every=True)
                viable &= _at_buses(cards, back["key"], every=False)
                self._move(other, viable, self._deleted_with_bus, self.cards)
        elif name == "branch":
            reactors = identities("line_shunt", self._deleted["line_shunt"])
            self._move(
                "line_shunt", sorting.isin(reactors, identities(name, back)), self._deleted, self.cards
            )
        self.cards[name] = without_repeats(name, self.cards[name], self.report)

    def _add(self, name: str, changes: Table) -> None:
        cards = self.cards[name]
        if name in _CURVES:  # A new curve replaces the old.
            cards = cards[~sorting.isin(cards["key"], changes["key"])]
        columns = {column: changes[column] for column in filled_columns(changes)}
        blank_is_zero = {k: np.where(is_written(v), v, np.zeros_like(v)) for k, v in columns.items()}
        extend(cards, blank_is_zero, origin_of(changes))
        self.cards[name] = without_repeats(name, cards, self.report)

    def _modify(self, name: str, changes: Table) -> None:
        cards = self.cards[name]
        rows = rows_of(identities(name, changes), identities(name, cards))
        self.report.rows(UNMATCHED, changes, rows < 0, "the case holds nothing of this identity to modify")
        modify(cards, rows[rows >= 0], changes[rows >= 0], self.report)
        if name == "bus":
            switched, unswitched = self.cards["switched_reactance"], cards[rows[rows >= 0]]
            unswitched = unswitched[unswitched["subtype"] != "X"]
            self.cards["switched_reactance"] = switched[~sorting.isin(switched["key"], unswitched["key"])]

    def _named(self, name: str, cards: Table, changes: Table, verb: str) -> Bools:
        named, found = _matches(name, cards, changes)
        if name != "bus":  # What went with a bus of the same deck is no fault.
            found |= _matches(name, self._deleted_with_bus[name], changes)[1]
        self.report.rows(UNMATCHED, changes, ~found, f"the case holds nothing of this identity to {verb}")
        return named

    @staticmethod
    def _move(name: str, chosen: Bools, source: Cards, target: Cards) -> Table:
        moved = source[name][chosen]
        if len(moved):
            source[name], target[name] = source[name][~chosen], concatenate([target[name], moved])
        return moved


def _at_buses(cards: Table, buses: Ints, *, every: bool) -> Bools:
    """The cards of which every bus, or any bus, is one of these."""
    ends = [sorting.isin(peek(cards, key), buses) for key in ("key", "key1", "key2") if key in cards]
    count = np.sum([*ends, np.zeros(len(cards), bool)], axis=0)
    return np.asarray(count == len(ends) if every else count > 0)


def _matches(name: str, cards: Table, changes: Table) -> tuple[Bools, Bools]:
    """The cards that the changes name, and the changes that name any.

    The circuit * stands for all parallels, and the section 0 for all sections.
    """
    ways = [(identities(name, cards), identities(name, changes), np.ones(len(changes), bool))]
    if "circuit" in cards:
        ways.append((end_keys(cards), end_keys(changes), changes["circuit"] == "*"))
        held, wanted = (keys(end_keys(table), table["circuit"]) for table in (cards, changes))
        ways.append((held, wanted, changes["section"] == 0))
    named, found = np.zeros(len(cards), bool), np.zeros(len(changes), bool)
    for held, wanted, applies in ways:
        named |= sorting.isin(held, wanted[applies])
        found |= applies & sorting.isin(wanted, held)
    return named, found
