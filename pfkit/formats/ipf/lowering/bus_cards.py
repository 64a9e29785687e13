"""Loads, shunts and plants, from the B, + and X cards.

Reactive capability curves, from the QP, QX and QN cards.

The buses of a case: their numbers, their voltage limits, and the codes of their zones and owners.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Floats, Ints, Texts, sum_at
from pfkit.core.diagnostics import (
    APPROXIMATED,
    BAD_VALUE,
    DEFAULTED,
    GUESSED,
    IGNORED,
    UNKNOWN_BUS,
    UNMATCHED,
    Code,
    Report,
)
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.field_values import or_else, words_of
from pfkit.formats.common.queries import Blocks, sequential_ids
from pfkit.formats.ipf.deck.cards import BUS_FIELDS, Cards, numbered, numbers_of
from pfkit.formats.ipf.deck.changes import is_constant_current
from pfkit.formats.ipf.keys import KeyIndex, keys, rows_of
from pfkit.network.columns import at_rows
from pfkit.network.graph import components
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.columns import NO_BUS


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


# The chords that stand for the arc of constant MVA, on each side.
_CHORDS = 8


def lower_curves(net: Network, buses: Buses, cards: Cards, report: Report) -> None:
    curves, rows = buses.attached(cards["curve_p"])
    for side in (cards["curve_qmax"], cards["curve_qmin"]):
        report.rows(
            IGNORED, side, ~sorting.isin(side["key"], cards["curve_p"]["key"]), "this curve has no QP card"
        )
    if not len(curves):
        return
    above, below = (rows_of(curves["key"], cards[name]["key"]) for name in ("curve_qmax", "curve_qmin"))
    whole, regulates = (above >= 0) & (below >= 0), buses.are("EGQSX")[rows]
    report.rows(IGNORED, curves, ~whole, "a curve needs QP, QX and QN cards, so this one is ignored")
    report.rows(IGNORED, curves, ~regulates, "the bus '{name}' has no reactive limits for a curve to set")
    plant = rows_of(buses.number[rows], net.generators["bus"])
    used = whole & regulates & (plant >= 0) & (curves["flag"] != "*")
    curves, highs, lows = curves[used], cards["curve_qmax"][above[used]], cards["curve_qmin"][below[used]]
    if not len(curves):
        return
    tabulated = np.stack([numbered(table, "point") for table in (curves, highs, lows)], axis=1)
    factors = np.abs(np.stack([highs["power_factor"], lows["power_factor"]], axis=1))
    shapes = [_points(*curve) for curve in zip(tabulated, curves["mva"], factors, strict=True)]
    owner = np.repeat(np.arange(len(curves)), [shape.shape[1] for shape in shapes])
    p, q_max, q_min = np.concatenate(shapes, axis=1) * curves["units"].clip(min=1)[owner]
    bus = buses.number[rows[used]][owner]
    add_rows(net.capability_curves, curves[owner], bus=bus, p_mw=p, q_max_mvar=q_max, q_min_mvar=q_min)
    limits = net.generators["q_limits"]
    limits[plant[used]] = np.where(limits[plant[used]] == "given", "curve", limits[plant[used]])


def _points(tabulated: Floats, mva: float, power_factors: Floats) -> Floats:
    """The rows P, Q max and Q min of one curve. Above each power factor, the MVA rating is the limit."""
    p, *limits = tabulated[:, np.append(True, tabulated[0, 1:] != 0)]
    order = sorting.argsort(p, kind="stable")
    p, limits = p[order], [q[order] for q in limits]
    if not mva > 0:
        return np.array([p, *limits])
    arcs = [mva * np.cos(np.linspace(0, np.arccos(f), _CHORDS + 1)) for f in power_factors if 0 < f <= 1]
    knots = sorting.unique(np.concatenate([p[p < mva] if arcs else p, *arcs]))
    sides = []
    for q, factor, sign in zip(limits, power_factors, (1, -1), strict=True):
        on_arc = (0 < factor <= 1) & (knots >= mva * factor * (1 - 1e-12))
        sides.append(
            np.where(on_arc, sign * np.sqrt((mva**2 - knots**2).clip(min=0)), np.interp(knots, p, q))
        )
    return np.array([knots, *sides])


_AMOUNTS = ("pload", "qload", "gshunt", "bshunt", "pgen", "qmax", "qmin")


def parts_of_buses(buses: Buses, continuations: Table, owners: Codes) -> Table:
    """The B cards and then the + cards, with what they have in common. ``row`` is the row of the bus."""
    more, rows = buses.attached(continuations)
    parts = Table(name="bus")
    own = {name: buses.cards[name] for name in _AMOUNTS}
    add_rows(
        parts,
        buses.cards,
        **own,
        row=np.arange(len(buses)),
        owner=owners.of(buses.cards["owner"]),
        **dict.fromkeys(("continued", "current", "fixed_shunt", "interruptible", "equivalent"), False),
    )
    if len(more):
        add_rows(
            parts,
            more,
            **{name: more[name] for name in _AMOUNTS},
            row=rows,
            owner=owners.of(more["owner"]),
            continued=True,
            current=is_constant_current(more),
            fixed_shunt=(more["subtype"] == "A") | sorting.isin(more["year"], ["*I", "*P"]),
            interruptible=more["subtype"] == "I",
            equivalent=more["subtype"] == "A",
        )
    return parts


def lower_loads(net: Network, buses: Buses, parts: Table) -> None:
    loads = parts[(parts["pload"] != 0) | (parts["qload"] != 0)]
    current = loads["current"]
    add_rows(
        net.loads,
        loads,
        bus=buses.number[loads["row"]],
        id=sequential_ids(loads["row"]),
        p_mw=np.where(current, 0, loads["pload"]),
        q_mvar=np.where(current, 0, loads["qload"]),
        current_p_mw=np.where(current, loads["pload"], 0),
        current_q_mvar=np.where(current, loads["qload"], 0),
        owner=loads["owner"],
        interruptible=loads["interruptible"],
        scalable=~loads["equivalent"],
    )


def lower_shunts(net: Network, buses: Buses, parts: Table, stepped: Bools) -> None:
    """``stepped`` marks the BX buses that have an X card, whose own shunt is only where the steps start."""
    row, b_mvar = parts["row"], parts["bshunt"]
    with_plant = buses.are("EQS")[row] & ~parts["fixed_shunt"]
    fixed_b = np.where(with_plant | (stepped[row] & ~parts["continued"]), 0, b_mvar)
    fixed = (parts["gshunt"] != 0) | (fixed_b != 0)
    add_rows(
        net.shunts,
        parts[fixed],
        bus=buses.number[row[fixed]],
        id=sequential_ids(row[fixed]),
        g_mw=parts["gshunt"][fixed],
        b_mvar=fixed_b[fixed],
        owner=parts["owner"][fixed],
    )
    # IPF adds up the adjustable shunts of a bus, so a reactor and a capacitor there cancel.
    adjustable = sum_at(row[with_plant], b_mvar[with_plant], len(buses))
    rows = np.flatnonzero(adjustable)
    add_rows(
        net.switched_shunts,
        numbers_of(buses.cards, rows),
        bus=buses.number[rows],
        mode="with_plant",
        b_mvar=adjustable[rows],
        band_min_pu=buses.v_hold[rows],
        band_max_pu=buses.v_hold[rows],
        block1_steps=1,
        block1_step_mvar=adjustable[rows],
    )


class SteppedBuses(NamedTuple):
    """What the BX buses do, with a row for each bus."""

    has_steps: Bools  # It has an X card, so its own shunt is only where the steps start.
    holds_v_max: Bools  # It has a reactive range too, and holds its own V MAX as a BQ bus would.


def lower_stepped_shunts(
    net: Network, buses: Buses, parts: Table, cards: Table, mode: str, report: Report
) -> SteppedBuses:
    """Lower the X cards. ``mode`` is that of a shunt which has no plant to work with."""
    cards, rows = buses.attached(cards)
    on_bx = buses.are("X")[rows]
    report.rows(IGNORED, cards, ~on_bx, "the bus '{name}' is not of type BX, so its X card is ignored")
    cards, rows = cards[on_bx], rows[on_bx]
    stepped = sorting.isin(np.arange(len(buses)), rows)
    message = "the BX bus '{name}' has no X card, so its shunt is fixed"
    report.rows(IGNORED, buses.cards, buses.are("X") & ~stepped, message)
    regulated = _controlled_by_steps(buses, cards, rows, report)

    has_range = buses.are("X") & (sum_at(parts["row"], parts["qmax"] - parts["qmin"], len(buses)) != 0)
    holds_v_max = has_range.copy()
    holds_v_max[rows] &= (regulated == rows) & (mode == "highest")
    message = "the BX bus '{name}' has a reactive range, so as in IPF it holds V MAX, and its shunt may end "
    report.rows(APPROXIMATED, cards, holds_v_max[rows], message + "between two steps")
    message = "the BX bus '{name}' uses its reactive range only to keep its own voltage within its limits; "
    report.rows(GUESSED, buses.cards, has_range & ~holds_v_max, message + "IPF may use more of it")

    steps, sizes = numbered(cards, "steps"), numbered(cards, "mvar")
    low, high = buses.band(regulated)
    add_rows(
        net.switched_shunts,
        cards,
        bus=buses.number[rows],
        mode=words_of(holds_v_max[rows].astype(np.int64), (mode, "with_plant")),
        b_mvar=buses.cards["bshunt"][rows].clip(
            *Blocks(steps, sizes, np.ones(steps.shape, bool)).range_mvar()
        ),
        band_min_pu=low,
        band_max_pu=high,
        regulated_bus=np.where(regulated == rows, NO_BUS, buses.number[regulated]),
        **{f"block{k}_steps": column for k, column in enumerate(steps.T, 1)},
        **{f"block{k}_step_mvar": column for k, column in enumerate(sizes.T, 1)},
    )
    return SteppedBuses(stepped, holds_v_max)


def _controlled_by_steps(buses: Buses, cards: Table, rows: Ints, report: Report) -> Ints:
    """Both the BX and the X card may name the controlled bus. BPA's program uses only the BX card's."""
    on_bx = _remote_rows(buses, buses.cards[rows], rows)
    on_x = _remote_rows(buses, cards, on_bx)
    bx_is_blank = peek(buses.cards, "remote_name")[rows] == ""
    message = (
        "only the X card says that '{name}' controls '{remote_name}', which is applied; "
        "IPF would control '{name}' itself, so name '{remote_name}' on the BX card too"
    )
    report.rows(GUESSED, cards, (on_x != on_bx) & bx_is_blank, message, "remote_name")
    message = "the BX card of '{name}' names another controlled bus, which is used, as in IPF"
    report.rows(IGNORED, cards, (on_x != on_bx) & ~bx_is_blank, message, "remote_name")
    return np.where(bx_is_blank, on_x, on_bx)


def _remote_rows(buses: Buses, cards: Table, otherwise: Ints) -> Ints:
    remote = buses.ac_rows(cards, "remote_key")
    unknown = (remote < 0) & (peek(cards, "remote_name") != "")
    buses.report_unknown(UNMATCHED, cards, unknown, "remote_key", ", so the bus controls itself")
    return np.where(remote >= 0, remote, otherwise)


@dataclass(frozen=True)
class _Duty:
    """What each plant regulates. Where ``low`` is below ``high``, it acts only outside that band."""

    regulated: Ints
    low: Floats
    high: Floats


def lower_plants(
    net: Network, buses: Buses, parts: Table, area_slacks: Ints, holds_v_max: Bools, report: Report
) -> None:
    """The generation on a bus's B and + cards makes one plant."""
    row, count = parts["row"], len(buses)
    p, q_max, q_min = (sum_at(row, parts[name], count) for name in ("pgen", "qmax", "qmin"))
    cancelled = (parts["qmin"] < 0) & ~parts["continued"]  # IPF does not look at the Q MIN of a + card.
    scheduled = sum_at(row, np.where(cancelled, 0, parts["qmax"]), count)
    limited = buses.are("EGQSX")
    message = "a load bus has no reactive limits, so with a negative qmin it generates no Mvar"
    report.rows(IGNORED, parts, ~limited[row] & cancelled & (parts["qmax"] != 0), message, "qmin")
    variable = buses.are("EGQSV") | (buses.are("X") & (q_max != q_min))
    q = np.where(buses.are("X") & (q_max == q_min), q_max, np.where(limited & variable, 0, scheduled))
    rows = np.flatnonzero(variable | (p != 0) | (q != 0) | sorting.isin(np.arange(count), area_slacks))

    cards, duty = numbers_of(buses.cards, rows), _duties(buses, rows, holds_v_max[rows], report)
    variable, q_max, q_min, q = variable[rows], q_max[rows], q_min[rows], q[rows]
    banded, free = variable & (duty.low < duty.high), buses.are("V")[rows]
    solved = variable & ~banded & (peek(cards, "solved_vm") > 0)
    swing = buses.are("S")[rows] & (peek(cards, "solved_pgen") != 0)
    remote = duty.regulated != rows
    if holds_v_max.any():
        net.buses["kind"][holds_v_max[buses.is_ac]] = "generator"
    add_rows(
        net.generators,
        cards,
        bus=buses.number[rows],
        p_mw=np.where(swing, peek(cards, "solved_pgen"), p[rows]),
        q_mvar=np.where(
            solved, peek(cards, "solved_qgen"), np.where(banded & ~free, q.clip(q_min, q_max), q)
        ),
        v_set_pu=duty.high.copy(),
        q_max_mvar=np.where(free, np.inf, np.where(variable, q_max, q)),
        q_min_mvar=np.where(free, -np.inf, np.where(variable, q_min, q)),
        p_max_mw=or_else(peek(cards, "pmax"), np.inf),
        regulated_bus=np.where(remote, buses.number[duty.regulated], NO_BUS),
        q_share_percent=_shares(peek(cards, "percent"), p[rows], q_max, duty.regulated, remote),
        q_control=words_of(variable.astype(np.int64) + banded, ("fixed", "voltage", "band")),
        q_limits=words_of(buses.are("ES")[rows], ("given", "unlimited")),
        band_min_pu=np.where(banded, duty.low, 0),
        band_max_pu=np.where(banded, duty.high, np.inf),
        owner1=parts["owner"][rows],
    )


def _duties(buses: Buses, rows: Ints, holds_v_max: Bools, report: Report) -> _Duty:
    regulated, (low, high) = rows.copy(), buses.band(rows)
    low = np.where(holds_v_max, high, low)
    plants = np.flatnonzero(buses.are("G")[rows])
    own, cards = rows[plants], buses.cards[rows[plants]]
    message = "the BG bus '{name}' names no controlled bus, so it holds its own V MAX"
    report.rows(GUESSED, cards, cards["remote_name"] == "", message, "remote_name")
    remote = _remote_rows(buses, cards, own)
    taken = (remote != own) & buses.are("EGQS")[remote]
    message = "'{remote_name}' holds its own voltage, so the BG bus '{name}' stays at its starting voltage"
    report.rows(IGNORED, cards, taken, message, "remote_name")
    regulated[plants] = np.where(taken, own, remote)
    # Where the controlled bus has a band, IPF raises its voltage as far as the band and the plant allow.
    low[plants] = high[plants] = np.where(taken, buses.v_start[own], buses.v_hold[remote])
    return _Duty(regulated, low, high)


def _shares(percent: Floats, p_mw: Floats, q_max: Floats, regulated: Ints, remote: Bools) -> Floats:
    """The percentages count only if all the plants that hold a bus have one. Otherwise IPF goes by MW.

    A plant that makes no MW goes by its part of the total Q MAX. If none has either, they share equally.
    """

    def total(values: Floats | Bools) -> Floats:
        return np.asarray(np.bincount(regulated, values * remote)[regulated], float)

    def part(values: Floats) -> Floats:
        return np.asarray(values / or_else(total(values), 1.0))

    all_stated = total((percent <= 0) | (percent > 100)) == 0
    by_output = or_else(part(p_mw.clip(min=0)), part(q_max.clip(min=0)))
    by_output = part(np.where(total(by_output) > 0, by_output, 1.0))
    return np.where(remote, np.where(all_stated, percent, 100 * by_output), 100.0)
