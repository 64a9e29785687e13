"""Applies change cards to the network data.

``CardsInForce`` applies each group of changes in IPF's order, whatever their order in the file:

- Z, ZA and ZB cards rename zones, areas and buses (``rename``). Each acts on the result of those before it.
- DA and DZ cards delete the buses of whole areas and zones.
- P cards scale load and generation (``scale``).
- Cards with the change code D delete equipment.
- Cards with the code R restore equipment, and those with no code add it.
- Cards with the code M modify it (``modify``). A blank field keeps its value, and a written one replaces it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Floats, Ints, Texts
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, IGNORED, OVER_LIMIT, UNMATCHED, UNSUPPORTED, Report
from pfkit.core.table import Table, concatenate, extend, filled_columns, origin_of, peek
from pfkit.formats.ipf.deck.cards import (
    BUS_FIELDS,
    FAMILIES,
    NETWORK,
    ONLY_CHANGES,
    Cards,
    before_first_blank,
    identities,
    is_written,
    numbered,
    without_repeats,
)
from pfkit.formats.ipf.keys import bus_keys, end_keys, keys, rows_of
from pfkit.network.columns import at_rows

MOST_FACTOR_CARDS = 10_000

_OWN_BUSES = ("key", "key1", "key2")
# The fields that an M card does not copy.
_NOT_MODIFIED = {
    "change",
    "type",
    "area1",
    "area2",
    *BUS_FIELDS,
    *(f for key in _OWN_BUSES for f in BUS_FIELDS[key]),
}
# On an M card a blank means no change, so a field is set to blank by writing zeros.
_BLANKING = {"subtype": "0", "zone": "00"}

_CURVES = ("curve_p", "curve_qmax", "curve_qmin")


class CardsInForce:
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
                self._apply_bulk_changes(group)

    def change(self, changes: Cards) -> None:
        """Apply one group of change cards, in the order that the module's docstring gives."""
        self._apply_bulk_changes(changes)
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
        """Join one family's network data, without repeated cards and those that have the change code D."""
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

    def _apply_bulk_changes(self, changes: Cards) -> None:
        """Apply the cards that act on many others: renames, area and zone deletions, and scaling."""
        rename(changes, [self.cards, self._deleted, self._deleted_with_bus], self.report)
        areas, zones = changes["area_delete"], changes["zone_delete"]
        if len(areas) or len(zones):
            members, present = zones_of_areas(self.cards), self.cards["bus"]["zone"]
            unknown_area = ~sorting.isin(areas["area"], members["area"])
            self.report.rows(UNMATCHED, areas, unknown_area, "there is no area '{area}'", "area")
            self.report.rows(
                UNMATCHED, zones, ~sorting.isin(zones["zone"], present), "no bus is in zone '{zone}'"
            )
            deleted_zones = np.append(
                zones["zone"], members["zone"][sorting.isin(members["area"], areas["area"])]
            )
            self._delete_buses(sorting.isin(keys(present), keys(deleted_zones)))
        scale(changes, self.cards, self.report)

    def _delete(self, name: str, changes: Table) -> None:
        """Apply one family's cards with the change code D, and delete what depends on them too."""
        named = self._named(name, self.cards[name], changes, "delete")
        if name == "bus":
            self._delete_buses(named)
            return
        gone = self._move(name, named, self.cards, self._deleted)
        if name == "area":
            self._delete_area_details(gone)
        elif name == "curve_p":
            for other in _CURVES[1:]:
                self._move(
                    other, sorting.isin(self.cards[other]["key"], gone["key"]), self.cards, self._deleted
                )
        elif name == "branch":
            self._delete_dependent_cards(gone)

    def _delete_buses(self, chosen: Bools) -> None:
        gone = self._move("bus", chosen, self.cards, self._deleted)["key"]
        for name, cards in self.cards.items():
            self._move(name, _at_buses(cards, gone, every=False), self.cards, self._deleted_with_bus)

    def _delete_dependent_cards(self, gone: Table) -> None:
        """Delete the cards that depend on deleted branches.

        An R card goes with the last transformer between its buses. L+ and RZ cards go with their line.
        """
        branches = self.cards["branch"]
        bare = sorting.setdiff1d(end_keys(gone), end_keys(branches)[branches["type"] == "T"])
        self._move(
            "regulator", sorting.isin(end_keys(self.cards["regulator"]), bare), self.cards, self._deleted
        )
        for name in ("line_shunt", "series_regulator"):
            named = sorting.isin(identities(name, self.cards[name]), identities("branch", gone))
            self._move(name, named, self.cards, self._deleted)

    def _delete_area_details(self, gone: Table) -> None:
        zones, ties = self.cards["area_zones"], self.cards["intertie"]
        self.cards["area_zones"] = zones[~sorting.isin(zones["area"], gone["area"])]
        self.cards["intertie"] = ties[
            ~sorting.isin(ties["area1"], gone["area"]) & ~sorting.isin(ties["area2"], gone["area"])
        ]

    def _restore(self, name: str, changes: Table) -> None:
        """Apply one family's cards with the change code R.

        A restored bus brings back what was deleted with it, if all the buses of that equipment are then
        present. A restored line brings back its reactors.
        """
        if name.startswith("area"):
            self.report.rows(IGNORED, changes, np.ones(len(changes), bool), "an area cannot be restored")
            return
        with_bus, deleted = self._deleted_with_bus[name], self._deleted[name]
        # The cards in force are searched too, as one may have just been restored with its bus.
        self._named(name, concatenate([deleted, with_bus, self.cards[name]]), changes, "restore")
        back = self._move(name, _matches(name, deleted, changes)[0], self._deleted, self.cards)
        self._move(name, _matches(name, with_bus, changes)[0], self._deleted_with_bus, self.cards)
        if name == "bus":
            for other, cards in self._deleted_with_bus.items():
                restorable = _at_buses(cards, self.cards["bus"]["key"], every=True)
                restorable &= _at_buses(cards, back["key"], every=False)
                self._move(other, restorable, self._deleted_with_bus, self.cards)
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
        self.report.rows(
            UNMATCHED,
            changes,
            rows < 0,
            "the case has no equipment that matches this card, so there is nothing to modify",
        )
        modify(cards, rows[rows >= 0], changes[rows >= 0], self.report)
        if name == "bus":
            switched, unswitched = self.cards["switched_reactance"], cards[rows[rows >= 0]]
            unswitched = unswitched[unswitched["subtype"] != "X"]
            self.cards["switched_reactance"] = switched[~sorting.isin(switched["key"], unswitched["key"])]

    def _named(self, name: str, cards: Table, changes: Table, verb: str) -> Bools:
        """Mark the cards that the changes name, and warn of each change that names none."""
        named, found = _matches(name, cards, changes)
        if name != "bus":  # A change may name a card that was deleted along with its bus.
            found |= _matches(name, self._deleted_with_bus[name], changes)[1]
        self.report.rows(
            UNMATCHED,
            changes,
            ~found,
            f"the case has no equipment that matches this card, so there is nothing to {verb}",
        )
        return named

    @staticmethod
    def _move(name: str, chosen: Bools, source: Cards, target: Cards) -> Table:
        moved = source[name][chosen]
        if len(moved):
            source[name], target[name] = source[name][~chosen], concatenate([target[name], moved])
        return moved


def is_change_deck(groups: list[Cards]) -> bool:
    """Whether cards read as network data are really a change deck: they have changes and no swing bus."""
    if any((peek(group["bus"], "change")[group["bus"]["subtype"] == "S"] == "").any() for group in groups):
        return False
    return any(
        len(cards) and (name in ONLY_CHANGES or sorting.isin(cards["change"], list("DMR")).any())
        for group in groups
        for name, cards in group.items()
    )


def _at_buses(cards: Table, buses: Ints, *, every: bool) -> Bools:
    """The cards of which every bus, or any bus, is one of these."""
    ends = [sorting.isin(peek(cards, key), buses) for key in ("key", "key1", "key2") if key in cards]
    count = np.sum([*ends, np.zeros(len(cards), bool)], axis=0)
    return np.asarray(count == len(ends) if every else count > 0)


def _matches(name: str, cards: Table, changes: Table) -> tuple[Bools, Bools]:
    """Match changes to cards. Return a mask of the cards named, and one of the changes that found a card.

    The circuit * stands for all parallel branches, and the section 0 for all sections.
    """
    ways = [(identities(name, cards), identities(name, changes), np.ones(len(changes), bool))]
    if "circuit" in cards:
        ways.append((end_keys(cards), end_keys(changes), changes["circuit"] == "*"))
        existing, wanted = (keys(end_keys(table), table["circuit"]) for table in (cards, changes))
        ways.append((existing, wanted, changes["section"] == 0))
    named, found = np.zeros(len(cards), bool), np.zeros(len(changes), bool)
    for existing, wanted, applies in ways:
        named |= sorting.isin(existing, wanted[applies])
        found |= applies & sorting.isin(wanted, existing)
    return named, found


def zones_of_areas(cards: Cards) -> Table:
    """A row with ``area`` and ``zone`` for each zone that an area's cards list."""
    parts = []
    for table in (cards["area"], cards["area_zones"]):
        zones = numbered(table, "zone")
        listed = before_first_blank(zones) & ((zones != "") | (table.name == "area"))
        part = table[np.nonzero(listed)[0]][["area"]]
        part["zone"] = zones[listed]
        parts.append(part)
    return concatenate(parts)


def rename(changes: Cards, stores: list[Cards], report: Report) -> None:
    """Apply the Z, ZA and ZB cards to every store of cards.

    The first store has the cards in force. The others have deleted cards, which may yet be restored.
    """
    tables = [table for store in stores for table in store.values() if len(table)]
    if len(zones := changes["zone_rename"]):
        old, new = numbered(zones, "old"), numbered(zones, "new")
        listed = before_first_blank(old)
        old, new = _final_zones(old[listed], new[listed])
        for table, column in _columns(tables, "zone"):
            # The blanks after the first zone of a list are not zones.
            used = (table[column] != "") | (column == "zone") | ((column, table.name) == ("zone1", "area"))
            _replace(table[column], old, new, used)
    if len(areas := changes["area_rename"]):
        existing = keys(stores[0]["area"]["area"])
        first, last = _chains(areas, keys(areas["area"]), keys(areas["new_area"]), existing, report)
        for table, column in _columns(tables, "area"):
            _replace(table[column], areas["area"][first], areas["new_area"][last], True)
    if len(buses := changes["bus_rename"]):
        _rename_buses(buses, stores[0]["bus"], tables, report)


def _rename_buses(renames: Table, buses: Table, tables: list[Table], report: Report) -> None:
    renames["new_kv"] = np.where(renames["new_kv"] > 0, renames["new_kv"], renames["kv"])
    new_keys = bus_keys(renames, "new_name", "new_kv")
    first, last = _chains(renames, renames["key"], new_keys, buses["key"], report)
    old_keys, renames, new_keys = renames["key"][first], renames[last], new_keys[last]
    for table in tables:
        for key, (name, kv) in BUS_FIELDS.items():
            if key in table:
                rows = rows_of(table[key], old_keys)
                for column, new in ((key, new_keys), (name, renames["new_name"]), (kv, renames["new_kv"])):
                    table[column][rows >= 0] = new[rows[rows >= 0]]


def _final_zones(old: Texts, new: Texts) -> tuple[Texts, Texts]:
    """Each zone that is renamed, and the code that it has after all the renamings."""
    final: dict[str, str] = {}
    for before, after in zip(old[::-1].tolist(), new[::-1].tolist(), strict=True):
        final[before] = final.get(after, after)
    return np.array(list(final), TEXT), np.array(list(final.values()), TEXT)


def _chains(renames: Table, old: Ints, new: Ints, existing: Ints, report: Report) -> tuple[Ints, Ints]:
    """Follow successive renamings. For each bus or area, return the rows of its first and last card."""
    in_use = set(existing.tolist())
    chains: dict[int, tuple[int, int]] = {}  # Keyed by the latest name.
    unknown, taken = np.zeros((2, len(renames)), bool)
    for row, (before, after) in enumerate(zip(old.tolist(), new.tolist(), strict=True)):
        if before not in in_use:
            unknown[row] = True
        elif after in in_use:
            taken[row] = True
        else:
            in_use ^= {before, after}
            first_row, _ = chains.pop(before, (row, row))
            chains[after] = first_row, row
    report.rows(UNMATCHED, renames, unknown, "the case has no bus or area of this name to rename")
    report.rows(IGNORED, renames, taken, "the new name is in use, so the old one stays")
    first, last = np.array(list(chains.values()), np.int64).reshape(-1, 2).T
    return first, last


def _columns(tables: list[Table], prefix: str) -> Iterator[tuple[Table, str]]:
    for table in tables:
        yield from ((table, column) for column in table.columns if column.rstrip("0123456789") == prefix)


def _replace(column: Texts, old: Texts, new: Texts, used: Bools | bool) -> None:
    rows = np.where(used, rows_of(keys(column), keys(old)), -1)
    column[rows >= 0] = new[rows[rows >= 0]]


def is_constant_current(continuations: Table) -> Bools:
    """Mark the + cards whose load is of constant current: code year *I, or a +A card with year 01."""
    year = continuations["year"]
    found: Bools = (year == "*I") | ((year == "01") & (continuations["subtype"] == "A"))
    return found


@dataclass(frozen=True)
class _ScalingTarget:
    """Some rows of the B or + cards, and the columns that each of a card's four factors scales there."""

    cards: Table
    rows: Bools | bool
    columns: tuple[tuple[str, ...], ...]


def scale(changes: Cards, case: Cards, report: Report) -> None:
    """Apply the P cards, which multiply load, generation and shunts by factors.

    A card names an owner or a zone, and may be narrowed by a list of zones or owners. Its subtype decides
    which B and + cards it scales, and which of their fields (``_targets``).
    """
    by_owner, by_zone = changes["owner_factor"], changes["zone_factor"]
    if not len(by_owner) + len(by_zone):
        return
    if len(by_owner) + len(by_zone) > MOST_FACTOR_CARDS:
        place = max(by_owner, by_zone, key=len).place(0)
        report.fail(OVER_LIMIT, f"the changes have more than {MOST_FACTOR_CARDS:,} P cards", place)
    buses, continuations = case["bus"], case["continuation"]
    zone = keys(buses["zone"])
    zones = {"bus": zone, "continuation": at_rows(zone, rows_of(continuations["key"], buses["key"]), -1)}
    owners = {cards.name: keys(cards["owner"]) for cards in (buses, continuations)}
    targets = _targets(buses, continuations)
    scaled: dict[tuple[str, str, tuple[str, ...]], Bools] = {}
    for cards, own, other in ((by_owner, owners, zones), (by_zone, zones, owners)):
        named, listing = ("owner", "zone") if cards is by_owner else ("zone", "owner")
        everywhere = (cards["subtype"] == "A") | ((cards["subtype"] == "N") & (cards[named] == "00"))
        codes, lists, factors = keys(cards[named]), numbered(cards, listing), _factors(cards)
        kinds = np.where(everywhere & (cards["subtype"] == "N"), "N00", cards["subtype"]).tolist()
        unmatched, repeated = np.ones(len(cards), bool), np.zeros(len(cards), bool)
        for row, kind in enumerate(kinds):
            for target in targets[kind]:
                name = target.cards.name
                chosen = target.rows & (everywhere[row] | (own[name] == codes[row]))
                chosen &= _listed(other[name], lists[row])
                # Of the cards of one subtype, IPF applies only the first that fits a B or + card.
                done = scaled.setdefault((kind[0], name, target.columns[0]), np.zeros(len(chosen), bool))
                unmatched[row] &= not chosen.any()
                repeated[row] |= (chosen & done).any()
                _multiply(target, np.flatnonzero(chosen & ~done), factors[row])
                done |= chosen
        report.rows(UNMATCHED, cards, unmatched, "no bus or + card matches this P card, so it scales nothing")
        message = "as in IPF, this card does not scale what an earlier P{subtype} card has scaled"
        report.rows(IGNORED, cards, repeated, message)


def _targets(buses: Table, continuations: Table) -> dict[str, list[_ScalingTarget]]:
    """What each subtype of P card scales. ``continuations`` are the + cards."""
    code, year, current = continuations["subtype"], continuations["year"], is_constant_current(continuations)
    load = (("pload",), ("qload",))
    whole_bus = _ScalingTarget(buses, True, (*load, ("pgen",), ("qmax", "qmin")))
    generation, shunts = (*load, ("pgen",), ("qmax",)), ((), (), ("gshunt",), ("bshunt",))
    ordinary = (year != "*I") & ((code != "A") | current)
    starred = sorting.isin(year, ["*I", "*P"])
    distributed = starred | ((code == "A") & sorting.isin(year, ["01", "02"]))
    not_industrial = starred & sorting.isin(code, ["N", "A"])
    everything = [whole_bus, _ScalingTarget(continuations, ordinary, generation)]
    voltage_dependent = [
        _ScalingTarget(continuations, current, load),
        _ScalingTarget(continuations, distributed, shunts),
    ]
    return {
        **dict.fromkeys("AOZ", everything),
        **dict.fromkeys("BC", voltage_dependent),
        "N": [whole_bus, _ScalingTarget(continuations, code == "N", generation)],
        "N00": [
            whole_bus,
            _ScalingTarget(continuations, ~sorting.isin(code, list("AFIP")), generation),
        ],  # PN for all zones.
        "D": [
            _ScalingTarget(continuations, not_industrial & current, load),
            _ScalingTarget(continuations, not_industrial, shunts),
        ],
    }


def _factors(cards: Table) -> Floats:
    """The four factors of each P card: P load, Q load, P generation and Q generation.

    A blank P factor is 1, and a blank Q factor equals its P factor.
    """
    factors = []
    for active, reactive in (("p_load", "q_load"), ("p_gen", "q_gen")):
        p = np.where(np.isnan(cards[active]), 1.0, cards[active])
        factors += [p, np.where(np.isnan(cards[reactive]), p, cards[reactive])]
    return np.stack(factors, axis=1)


def _listed(codes: Ints, listed: Texts) -> Bools | bool:
    listed = listed[listed != ""]
    return sorting.isin(codes, keys(listed)) if len(listed) else True


def _multiply(target: _ScalingTarget, rows: Ints, factors: Floats) -> None:
    for columns, factor in zip(target.columns, factors, strict=False):
        for column in columns:
            target.cards[column][rows] *= factor


def modify(cards: Table, rows: Ints, changes: Table, report: Report) -> None:
    """Copy the written fields of each M card to its row of ``cards``.

    If two set one field, the later wins.
    """
    if cards.name in ("branch", "dc_line"):
        other_type = cards["type"][rows] != changes["type"]
        report.rows(BAD_VALUE, changes, other_type, "the card that this one modifies is of another type")
    if "key1" in cards:
        _reverse_ends(changes, cards[rows], report)
    elif cards.name == "intertie":
        _negate(changes, cards["area1"][rows] != changes["area1"], "export")
    for name in filled_columns(changes):
        if name not in _NOT_MODIFIED and name not in FAMILIES[cards.name].identity:
            values, written = changes[name], is_written(changes[name])
            if name in _BLANKING:
                values = np.where(values == _BLANKING[name], "", values)
            cards[name][rows[written]] = values[written]
    for key, fields in BUS_FIELDS.items():
        if key in cards and key not in _OWN_BUSES:
            cards[key] = bus_keys(cards, *fields)


def _reverse_ends(changes: Table, originals: Table, report: Report) -> None:
    """Rewrite the changes that name their buses in the opposite order to the original card.

    Fields that belong to one end are swapped, and flows and angles change sign.
    """
    reverse = changes["key1"] != originals["key1"]
    for end in ("meter", "side"):
        if end in changes:
            changes[end] = np.where(reverse & (changes[end] > 0), 3 - changes[end], changes[end])
    if changes.name == "branch":
        shifter = (originals["type"] == "T") & ((originals["subtype"] == "P") | (originals["tap2"] == 0))
        message = "name the buses of a phase shifter in their original order to change its second tap"
        report.rows(UNSUPPORTED, changes, reverse & shifter & (changes["tap2"] > 0), message, "tap2")
        _negate(changes, reverse & shifter, "tap1")
        _swap(changes, reverse & ~shifter, "tap1", "tap2")
        _swap(changes, reverse & (originals["type"] == "E"), "g", "g2")
        _swap(changes, reverse & (originals["type"] == "E"), "b", "b2")
    elif changes.name == "line_shunt":
        _swap(changes, reverse, "mvar1", "mvar2")
    elif changes.name == "dc_line":
        _negate(changes, reverse, "power")
    elif changes.name == "series_regulator":
        _negate(changes, reverse, "pmax", "pmin")
        _swap(changes, reverse, "pmax", "pmin")
    elif changes.name == "regulator":
        subtype = np.where(changes["subtype"] == "", originals["subtype"], changes["subtype"])
        angles, limited = (
            reverse & sorting.isin(subtype, ["P", "M"]),
            reverse & sorting.isin(subtype, ["N", "M"]),
        )
        _negate(changes, angles, "tap_max", "tap_min")
        _swap(changes, angles, "tap_max", "tap_min")
        _negate(changes, reverse, "flow_max", "flow_min")
        _swap(changes, limited, "flow_max", "flow_min")


def _swap(changes: Table, rows: Bools, first: str, second: str) -> None:
    changes[first][rows], changes[second][rows] = changes[second][rows], changes[first][rows]


def _negate(changes: Table, rows: Bools, *columns: str) -> None:
    for column in columns:
        changes[column][rows] *= -1
