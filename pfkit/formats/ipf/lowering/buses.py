"""The buses of a case: their numbers, their voltage limits, and the codes of their zones and owners."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pfkit.formats.ipf.deck.cards import BUS_FIELDS
from pfkit.formats.ipf.keys import KeyIndex, keys, rows_of
from pfkit.formats.values import or_else, words_of
from pfkit.network.graph import components
from pfkit.network.model import Network, add_rows, at_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Bools, Floats, Ints, Texts
from pfkit.syntax.codes import BAD_VALUE, DEFAULTED, GUESSED, UNKNOWN_BUS, UNMATCHED
from pfkit.syntax.diagnostics import Code, Report
from pfkit.syntax.table import Table, filled_columns, peek


class _Limits(NamedTuple):
    lowest_kv: float
    highest_kv: float
    zones: tuple[str, ...]
    v_min_pu: float
    v_max_pu: float


# IPF's built-in voltage limits. A later row overrides an earlier one.
_DEFAULT_LIMITS = (
    _Limits(-np.inf, np.inf, (), 0.95, 1.052),
    _Limits(500, 500, (), 1.0, 1.1),
    _Limits(1100, 1100, (), 1.0, 1.1),
    _Limits(6.6, 6.6, ("M1",), 0.95, 1.065),
    _Limits(50, 50, ("16",), 0.95, 1.05),
    _Limits(60, 60, ("17",), 0.95, 1.05),
    _Limits(63, 63, ("20",), 0.93, 1.08),
    _Limits(100, 100, ("M4",), 0.95, 1.07),
    _Limits(115, 115, ("M4",), 0.95, 1.07),
    _Limits(132, 161, ("17", "20"), 0.95, 1.09),
    _Limits(230, 230, ("17", "20"), 0.95, 1.07),
)
# A plant starts this far down from the top of its range, and stays there if it has nothing to hold.
_START_FRACTION = 0.4


def default_limits(kv: Floats, zones: Texts) -> tuple[Floats, Floats]:
    low, high = np.empty((2, len(kv)))
    zone_keys = keys(zones)
    for limits in _DEFAULT_LIMITS:
        rows = np.flatnonzero((kv >= limits.lowest_kv) & (kv <= limits.highest_kv))
        if limits.zones:
            rows = rows[sorting.isin(zone_keys[rows], keys(np.array(limits.zones, TEXT)))]
        low[rows], high[rows] = limits.v_min_pu, limits.v_max_pu
    return low, high


def highest_in_group(values: Floats, rows: Ints, group: Ints) -> Floats:
    """For each of these rows, the highest value among those of them that are in its group."""
    highest = np.full(len(group), -np.inf)
    np.maximum.at(highest, group[rows], values[rows])
    return highest[group[rows]]


def _distinct(codes: Texts) -> Texts:
    """In the order in which they first come."""
    key = keys(codes)
    changes = np.flatnonzero(np.diff(key, prepend=key[:1] + 1))  # Cards with one code mostly stand together.
    return codes[changes[sorting.sort(sorting.unique(key[changes], return_index=True)[1])]]


class Codes:
    """Numbers for zones or owners: the codes themselves if all are numbers, or else 1, 2, 3 as they come."""

    def __init__(self, columns: list[Texts], *, blank_is_none: bool) -> None:
        written = np.concatenate([_distinct(column) for column in columns])
        self.names = _distinct(written[written != ""] if blank_is_none else written)
        own = [int(name) if name.isascii() and name.isdigit() else 0 for name in self.names.tolist()]
        numeric = 0 not in own and len(set(own)) == len(own)
        self.numbers: Ints = np.array(own, np.int64) if numeric else np.arange(len(own)) + 1

    def of(self, codes: Texts) -> Ints:
        return at_rows(self.numbers, rows_of(keys(codes), keys(self.names)), 0)

    def lower(self, table: Table) -> None:
        add_rows(table, len(self.names), number=self.numbers.copy(), name=self.names.copy())


class Buses:
    """The B cards, row for row. A passive DC node is no AC bus, so its number is ``NO_BUS``."""

    def __init__(self, cards: Table, report: Report) -> None:
        self.cards, self._report = cards, report
        self._index = KeyIndex(cards["key"])
        self._subtype = cards["subtype"].astype("U1").view(np.uint32)
        self.is_ac = ~self.are("M") | (peek(cards, "commutating_name") != "")
        self.number: Ints = np.where(self.is_ac, np.cumsum(self.is_ac), NO_BUS)
        self.kv: Floats = cards["kv"]
        report.rows(BAD_VALUE, cards, ~(self.kv > 0), "the bus '{name}' needs a base voltage above 0", "kv")
        self._default_min, self._default_max = default_limits(self.kv, cards["zone"])
        self.v_min = or_else(peek(cards, "vmin"), self._default_min)
        self.v_max = or_else(peek(cards, "vmax"), self._default_max)
        reverse = (self.v_min > self.v_max) & ~self.has_set_point
        message = "V MIN of the bus '{name}' is above its V MAX, so they are swapped, as in IPF"
        report.rows(GUESSED, cards, reverse, message, "vmin")
        self.v_min[reverse], self.v_max[reverse] = self.v_max[reverse], self.v_min[reverse]
        self.v_start: Floats = self.v_max - _START_FRACTION * (self.v_max - self.v_min)
        self.v_hold = np.where(self.are("S") & (peek(cards, "vmax") == 0), self.v_start, self.v_max)
        message = "the bus '{name}' has no voltage to hold, so IPF's limits for {kv:g} kV give one"
        report.rows(DEFAULTED, cards, self.has_set_point & (peek(cards, "vmax") == 0), message, "vmax")

    def __len__(self) -> int:
        return len(self.cards)

    def are(self, subtypes: str) -> Bools:
        return np.asarray(np.any([self._subtype == ord(letter) for letter in subtypes], axis=0))

    @cached_property
    def has_set_point(self) -> Bools:
        return self.are("CEQST")

    def band(self, rows: Ints) -> tuple[Floats, Floats]:
        """The voltages between which another device keeps these buses."""
        held = self.has_set_point[rows]
        return np.where(held, self.v_hold[rows], self.v_min[rows]), self.v_hold[rows]

    def level_ties(self, first: Ints, second: Ints) -> None:
        """BQ buses that these bus ties join cannot hold different voltages, and take the highest.

        IPF also gives them one voltage, but which one depends on its internal order of the buses.
        """
        plants = np.flatnonzero(self.are("Q"))
        highest = highest_in_group(self.v_hold, plants, components(len(self), first, second))
        message = (
            "a bus tie joins '{name}' to a BQ bus with a higher voltage, which it holds too; "
            "IPF may take either, so give both the same V HOLD"
        )
        self._report.rows(GUESSED, self.cards, plants[highest > self.v_hold[plants]], message, "vmax")
        self.v_hold[plants] = highest

    def rows(self, cards: Table, key: str = "key") -> Ints:
        """The row of the AC or DC bus that each card names, or -1."""
        return self._index.rows(peek(cards, key))

    def ac_rows(self, cards: Table, key: str = "key") -> Ints:
        rows = self.rows(cards, key)
        return np.where(at_rows(self.is_ac, rows, False), rows, -1)

    def required(self, cards: Table, key: str) -> Ints:
        """The AC bus that each card names. A card that names none is an error."""
        rows = self.ac_rows(cards, key)
        self.report_unknown(UNKNOWN_BUS, cards, rows < 0, key)
        return rows

    def attached(self, cards: Table, key: str = "key") -> tuple[Table, Ints]:
        """The cards whose AC bus exists, and its row. The others get a warning."""
        rows = self.ac_rows(cards, key)
        self.report_unknown(UNMATCHED, cards, rows < 0, key, ", so the card is ignored")
        return cards[rows >= 0], rows[rows >= 0]

    def report_unknown(self, code: Code, cards: Table, unknown: Bools, key: str, outcome: str = "") -> None:
        name, kv = BUS_FIELDS[key]
        self._report.rows(
            code, cards, unknown, f"there is no bus '{{{name}}}' of {{{kv}:g}} kV{outcome}", name
        )

    def lower(self, net: Network, area: Ints, zones: Codes, owners: Codes) -> None:
        cards, own = self.cards, self.has_set_point
        vm = np.where(own, self.v_hold, 1.0)
        va = np.where(self.are("S"), peek(cards, "angle"), 0.0)
        if "solved_vm" in filled_columns(cards):
            solved = (cards["solved_vm"] > 0.3) & (cards["solved_vm"] < 2) & ~self.are("S")
            vm, va = np.where(solved, cards["solved_vm"], vm), np.where(solved, cards["solved_va"], va)
            # A converter's card has no place for a solved voltage, so it starts at that of its AC side.
            beside = self.rows(cards, "commutating_key")
            vm, va = (np.where(beside >= 0, values[beside], values) for values in (vm, va))
        add_rows(
            net.buses,
            cards,
            number=self.number.copy(),
            name=cards["name"].copy(),
            base_kv=self.kv.copy(),
            kind=words_of(self.are("EGQ") + 2 * self.are("S"), ("load", "generator", "swing")),
            vm_pu=vm,
            va_deg=va,
            area=area,
            zone=zones.of(cards["zone"]),
            owner=owners.of(cards["owner"]),
            v_max_pu=np.where(own, np.maximum(self._default_max, self.v_hold), self.v_max),
            v_min_pu=np.where(own, np.minimum(self.v_min, self.v_hold), self.v_min),
        )
        if not self.is_ac.all():
            net.buses.remove(~self.is_ac)
