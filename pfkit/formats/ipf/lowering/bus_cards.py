"""Lowers the buses and the equipment at them.

``Buses`` numbers the B cards and works out their voltage limits. Loads, shunts and generation come from the B
cards and their + (continuation) cards, switched shunts from the X cards, and reactive capability curves from
the QP, QX and QN cards.

The letter after the B, called the subtype, says how a bus is controlled:

    blank, F  a load bus
    C, T      a load bus whose voltage is controlled by a BG bus, or by a tap changer
    S         the swing bus
    E, Q      a plant that holds its own voltage, without or with reactive limits
    G         a plant that holds the voltage of another bus
    V         a plant that acts only when its voltage leaves its limits
    X         a bus with a switched shunt
    D, M      a bus of a two-terminal or multi-terminal DC system

One field is the set point (V HOLD) on the subtypes C, E, Q, S and T, and the upper limit (V MAX) on the
others.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Floats, Ints, Texts, mask_of, sum_at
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
from pfkit.formats.ipf.deck.cards import BUS_FIELDS, Cards, numbered, numeric_columns
from pfkit.formats.ipf.deck.changes import is_constant_current
from pfkit.formats.ipf.keys import KeyIndex, keys, rows_of
from pfkit.network.columns import at_rows
from pfkit.network.graph import components
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.columns import NO_BUS

# IPF starts a plant's voltage this fraction of the way from V MAX down to V MIN. A plant that has no voltage
# to hold stays there.
_START_FRACTION = 0.4

# How many chords approximate the arc of constant MVA on each side of a capability curve.
_CHORDS = 8

_AMOUNTS = ("pload", "qload", "gshunt", "bshunt", "pgen", "qmax", "qmin")


class Buses:
    """The B cards, with the number and voltage limits of each, and the look-up of a bus by name.

    Every array has a row for each card. A DC node without a converter is not an AC bus, so its number is
    ``NO_BUS``.
    """

    def __init__(self, cards: Table, report: Report) -> None:
        """Number the buses, and fill in blank voltage limits and set points from IPF's defaults."""
        self.cards, self._report = cards, report
        self._index = KeyIndex(cards["key"])
        self._subtype = cards["subtype"].astype("U1").view(np.uint32)
        self.is_ac = ~self.are("M")
        self.is_ac[~self.is_ac] = peek(cards, "commutating_name")[~self.is_ac] != ""
        self.number: Ints = np.where(self.is_ac, np.cumsum(self.is_ac), NO_BUS)
        self.kv: Floats = cards["kv"]
        report.rows(BAD_VALUE, cards, ~(self.kv > 0), "the bus '{name}' needs a base voltage above 0", "kv")
        self.zone_keys = keys(peek(cards, "zone"))
        self._default_min, self._default_max = default_limits(self.kv, self.zone_keys)
        self.v_min = or_else(peek(cards, "vmin"), self._default_min)
        self.v_max = or_else(peek(cards, "vmax"), self._default_max)
        reverse = (self.v_min > self.v_max) & ~self.has_set_point
        message = "V MIN of the bus '{name}' is above its V MAX, so they are swapped, as in IPF"
        report.rows(GUESSED, cards, reverse, message, "vmin")
        self.v_min[reverse], self.v_max[reverse] = self.v_max[reverse], self.v_min[reverse]
        self.v_start: Floats = self.v_max - _START_FRACTION * (self.v_max - self.v_min)
        self.v_hold = np.where(self.are("S") & (peek(cards, "vmax") == 0), self.v_start, self.v_max)
        message = "the bus '{name}' has no V HOLD, so its set point comes from IPF's limits for {kv:g} kV"
        report.rows(DEFAULTED, cards, self.has_set_point & (peek(cards, "vmax") == 0), message, "vmax")

    def __len__(self) -> int:
        return len(self.cards)

    def are(self, subtypes: str) -> Bools:
        """Mark the buses whose subtype is one of these letters."""
        return np.asarray(np.any([self._subtype == ord(letter) for letter in subtypes], axis=0))

    @cached_property
    def has_set_point(self) -> Bools:
        return self.are("CEQST")

    def band(self, rows: Ints) -> tuple[Floats, Floats]:
        """The voltages between which another device keeps these buses."""
        fixed = self.has_set_point[rows]
        return np.where(fixed, self.v_hold[rows], self.v_min[rows]), self.v_hold[rows]

    def equalise_tied_set_points(self, first: Ints, second: Ints) -> None:
        """Give the BQ buses that are joined by these bus ties one set point, the highest among them.

        They cannot hold different voltages. IPF also gives them one, but which one depends on its internal
        order of the buses.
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

    def lower(self, net: Network, area: Ints, zones: CodeNumbers, owners: CodeNumbers) -> None:
        """Add the AC buses. They start at the solved voltages after column 80, if the cards have them."""
        cards, own = self.cards, self.has_set_point
        vm = np.where(own, self.v_hold, 1.0)
        va = np.where(self.are("S"), peek(cards, "angle"), 0.0)
        if "solved_vm" in filled_columns(cards):
            solved = (cards["solved_vm"] > 0.3) & (cards["solved_vm"] < 2) & ~self.are("S")
            vm, va = np.where(solved, cards["solved_vm"], vm), np.where(solved, cards["solved_va"], va)
            # A converter whose card has no solved voltage starts at that of its AC side.
            beside = self.rows(cards, "commutating_key")
            vm, va = (np.where((beside >= 0) & ~solved, values[beside], values) for values in (vm, va))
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
            zone=zones.of_keys(self.zone_keys),
            owner=owners.of(peek(cards, "owner")),
            v_max_pu=np.where(own, np.maximum(self._default_max, self.v_hold), self.v_max),
            v_min_pu=np.where(own, np.minimum(self.v_min, self.v_hold), self.v_min),
        )
        if not self.is_ac.all():
            net.buses.remove(~self.is_ac)


class _Limits(NamedTuple):
    """The default voltage limits for a range of base voltages, in the listed zones or else in all."""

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


def default_limits(kv: Floats, zone_keys: Ints) -> tuple[Floats, Floats]:
    """IPF's built-in V MIN and V MAX for each bus, in per unit."""
    low, high = np.empty((2, len(kv)))
    for limits in _DEFAULT_LIMITS:
        rows = (kv >= limits.lowest_kv) & (kv <= limits.highest_kv)
        if limits.zones:
            rows &= np.any([zone_keys == key for key in keys(np.array(limits.zones, TEXT))], axis=0)
        low[rows], high[rows] = limits.v_min_pu, limits.v_max_pu
    return low, high


def highest_in_group(values: Floats, rows: Ints, group: Ints) -> Floats:
    """For each of these rows, the highest value among those of them that are in its group."""
    highest = np.full(len(group), -np.inf)
    np.maximum.at(highest, group[rows], values[rows])
    return highest[group[rows]]


def _distinct(codes: Texts) -> Texts:
    """The distinct codes, in the order in which they first appear."""
    key = keys(codes)
    changes = np.flatnonzero(np.diff(key, prepend=key[:1] + 1))  # Cards with one code mostly stand together.
    return codes[changes[sorting.sort(sorting.unique(key[changes], return_index=True)[1])]]


class CodeNumbers:
    """Gives numbers to the codes of zones or owners.

    If all the codes are different numbers above 0, they are kept. Otherwise they are numbered 1, 2, 3 in
    order of appearance.
    """

    def __init__(self, columns: list[Texts], *, blank_is_none: bool) -> None:
        written = np.concatenate([_distinct(column) for column in columns])
        self.names = _distinct(written[written != ""] if blank_is_none else written)
        own = [int(name) if name.isascii() and name.isdigit() else 0 for name in self.names.tolist()]
        numeric = 0 not in own and len(set(own)) == len(own)
        self.numbers: Ints = np.array(own, np.int64) if numeric else np.arange(len(own)) + 1

    def of(self, codes: Texts) -> Ints:
        return self.of_keys(keys(codes))

    def of_keys(self, code_keys: Ints) -> Ints:
        return at_rows(self.numbers, rows_of(code_keys, keys(self.names)), 0)

    def lower(self, table: Table) -> None:
        add_rows(table, len(self.names), number=self.numbers.copy(), name=self.names.copy())


def lower_curves(net: Network, buses: Buses, cards: Cards, report: Report) -> None:
    """Add the reactive capability curves. Each needs a QP card (MW), a QX (Q max) and a QN (Q min)."""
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
    """The points of one curve, as the rows P, Q max and Q min.

    Each side follows the tabulated points up to P = MVA * power factor. Beyond that it follows the circle P^2
    + Q^2 = MVA^2, which is approximated by chords.
    """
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


def bus_injections(buses: Buses, continuations: Table, owners: CodeNumbers) -> Table:
    """One table of the load, shunt and generation on every B card and then on every + card.

    ``row`` is the row of the card's bus. The flags say what the subtype and code year of a + card mean.
    """
    attached_cards, rows = buses.attached(continuations)
    injections = Table(name="bus")
    own = {name: buses.cards[name] for name in _AMOUNTS}
    add_rows(
        injections,
        buses.cards,
        **own,
        row=np.arange(len(buses)),
        owner=owners.of(peek(buses.cards, "owner")),
        **dict.fromkeys(("continued", "current", "fixed_shunt", "interruptible", "equivalent"), False),
    )
    if len(attached_cards):
        add_rows(
            injections,
            attached_cards,
            **{name: attached_cards[name] for name in _AMOUNTS},
            row=rows,
            owner=owners.of(attached_cards["owner"]),
            continued=True,
            current=is_constant_current(attached_cards),
            fixed_shunt=(attached_cards["subtype"] == "A")
            | sorting.isin(attached_cards["year"], ["*I", "*P"]),
            interruptible=attached_cards["subtype"] == "I",
            equivalent=attached_cards["subtype"] == "A",
        )
    return injections


def lower_loads(net: Network, buses: Buses, injections: Table) -> None:
    loads = injections[(injections["pload"] != 0) | (injections["qload"] != 0)]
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


def lower_shunts(net: Network, buses: Buses, injections: Table, stepped: Bools) -> None:
    """Add the shunts of the B and + cards.

    On a BE, BQ or BS bus the susceptance is adjustable and works with the plant, unless a + card marks it as
    fixed. ``stepped`` marks the BX buses that have an X card. The susceptance on their B card is the starting
    value of the switched shunt, so it is left out here.
    """
    row, b_mvar = injections["row"], injections["bshunt"]
    with_plant = buses.are("EQS")[row] & ~injections["fixed_shunt"]
    fixed_b = np.where(with_plant | (stepped[row] & ~injections["continued"]), 0, b_mvar)
    fixed = (injections["gshunt"] != 0) | (fixed_b != 0)
    add_rows(
        net.shunts,
        injections[fixed],
        bus=buses.number[row[fixed]],
        id=sequential_ids(row[fixed]),
        g_mw=injections["gshunt"][fixed],
        b_mvar=fixed_b[fixed],
        owner=injections["owner"][fixed],
    )
    # IPF adds up the adjustable shunts of a bus, so a reactor and a capacitor there cancel.
    adjustable = sum_at(row[with_plant], b_mvar[with_plant], len(buses))
    rows = np.flatnonzero(adjustable)
    add_rows(
        net.switched_shunts,
        numeric_columns(buses.cards, rows),
        bus=buses.number[rows],
        mode="with_plant",
        b_mvar=adjustable[rows],
        band_min_pu=buses.v_hold[rows],
        band_max_pu=buses.v_hold[rows],
        block1_steps=1,
        block1_step_mvar=adjustable[rows],
    )


class SteppedBuses(NamedTuple):
    """Two masks, with a row for each bus, that say how the BX buses are controlled."""

    has_steps: Bools  # It has an X card, so the shunt on its B card is only a starting value.
    holds_v_max: Bools  # It has a reactive range too, and holds its own V MAX as a BQ bus would.


def lower_stepped_shunts(
    net: Network, buses: Buses, injections: Table, cards: Table, mode: str, report: Report
) -> SteppedBuses:
    """Add a switched shunt for each X card.

    ``mode`` is the control mode of those that work without a plant.
    """
    cards, rows = buses.attached(cards)
    on_bx = buses.are("X")[rows]
    report.rows(IGNORED, cards, ~on_bx, "the bus '{name}' is not of type BX, so its X card is ignored")
    cards, rows = cards[on_bx], rows[on_bx]
    stepped = mask_of(rows, len(buses))
    message = "the BX bus '{name}' has no X card, so its shunt is fixed"
    report.rows(IGNORED, buses.cards, buses.are("X") & ~stepped, message)
    regulated = _controlled_by_steps(buses, cards, rows, report)

    has_range = buses.are("X") & (
        sum_at(injections["row"], injections["qmax"] - injections["qmin"], len(buses)) != 0
    )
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
    """The row of the bus that each X card's shunt controls.

    Both the BX and the X card may name the controlled bus. BPA's program uses only the BX card's.
    """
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
class _VoltageTarget:
    """The bus that each plant regulates, and its voltage band in per unit.

    Where ``low`` equals ``high``, that is a set point. Otherwise the plant acts only outside the band.
    """

    regulated: Ints
    low: Floats
    high: Floats


def lower_plants(
    net: Network, buses: Buses, injections: Table, area_slacks: Ints, holds_v_max: Bools, report: Report
) -> None:
    """Add one generator for each bus that has generation, controls a voltage or is an area's slack.

    The generation on a bus's B and + cards is added up. Where the Mvar are not variable, the Q MAX field is
    the scheduled output.
    """
    row, count = injections["row"], len(buses)
    p, q_max, q_min = (sum_at(row, injections[name], count) for name in ("pgen", "qmax", "qmin"))
    # On a load bus, a negative Q MIN cancels the scheduled Mvar. IPF does not look at the Q MIN of a + card.
    cancelled = (injections["qmin"] < 0) & ~injections["continued"]
    scheduled = sum_at(row, np.where(cancelled, 0, injections["qmax"]), count)
    limited = buses.are("EGQSX")
    message = "a load bus has no reactive limits, so with a negative qmin it generates no Mvar"
    report.rows(IGNORED, injections, ~limited[row] & cancelled & (injections["qmax"] != 0), message, "qmin")
    variable = buses.are("EGQSV") | (buses.are("X") & (q_max != q_min))
    q = np.where(buses.are("X") & (q_max == q_min), q_max, np.where(limited & variable, 0, scheduled))
    rows = np.flatnonzero(variable | (p != 0) | (q != 0) | mask_of(area_slacks[area_slacks >= 0], count))

    cards, target = (
        numeric_columns(buses.cards, rows),
        _voltage_targets(buses, rows, holds_v_max[rows], report),
    )
    variable, q_max, q_min, q = variable[rows], q_max[rows], q_min[rows], q[rows]
    banded, free = variable & (target.low < target.high), buses.are("V")[rows]
    solved = variable & ~banded & (peek(cards, "solved_vm") > 0)
    swing = buses.are("S")[rows] & (peek(cards, "solved_pgen") != 0)
    remote = target.regulated != rows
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
        v_set_pu=target.high.copy(),
        q_max_mvar=np.where(free, np.inf, np.where(variable, q_max, q)),
        q_min_mvar=np.where(free, -np.inf, np.where(variable, q_min, q)),
        p_max_mw=or_else(peek(cards, "pmax"), np.inf),
        regulated_bus=np.where(remote, buses.number[target.regulated], NO_BUS),
        q_share_percent=_shares(peek(cards, "percent"), p[rows], q_max, target.regulated, remote),
        q_control=words_of(variable.astype(np.int64) + banded, ("fixed", "voltage", "band")),
        q_limits=words_of(buses.are("ES")[rows], ("given", "unlimited")),
        band_min_pu=np.where(banded, target.low, 0),
        band_max_pu=np.where(banded, target.high, np.inf),
        owner1=injections["owner"][rows],
    )


def _voltage_targets(buses: Buses, rows: Ints, holds_v_max: Bools, report: Report) -> _VoltageTarget:
    """The voltage target of each plant. A BG bus regulates the bus that it names, and others their own."""
    regulated, (low, high) = rows.copy(), buses.band(rows)
    low = np.where(holds_v_max, high, low)
    plants = np.flatnonzero(buses.are("G")[rows])
    own, cards = rows[plants], buses.cards[rows[plants]]
    message = "the BG bus '{name}' names no controlled bus, so it holds its own V MAX"
    report.rows(GUESSED, cards, cards["remote_name"] == "", message, "remote_name")
    remote = _remote_rows(buses, cards, own)
    self_regulated = (remote != own) & buses.are("EGQS")[remote]
    message = "'{remote_name}' holds its own voltage, so the BG bus '{name}' stays at its starting voltage"
    report.rows(IGNORED, cards, self_regulated, message, "remote_name")
    regulated[plants] = np.where(self_regulated, own, remote)
    # Where the controlled bus has a band, IPF raises its voltage as far as the band and the plant allow.
    low[plants] = high[plants] = np.where(self_regulated, buses.v_start[own], buses.v_hold[remote])
    return _VoltageTarget(regulated, low, high)


def _shares(percent: Floats, p_mw: Floats, q_max: Floats, regulated: Ints, remote: Bools) -> Floats:
    """Each plant's percentage of the Mvar that hold a remote bus.

    The cards' percentages count only if all the plants that hold the bus have one. Otherwise IPF shares by MW
    output. A plant that makes no MW goes by its part of the total Q MAX. If no plant has MW or Q MAX, they
    share equally.
    """

    def total(values: Floats | Bools) -> Floats:
        return np.asarray(np.bincount(regulated, values * remote)[regulated], float)

    def part(values: Floats) -> Floats:
        return np.asarray(values / or_else(total(values), 1.0))

    all_stated = total((percent <= 0) | (percent > 100)) == 0
    by_output = or_else(part(p_mw.clip(min=0)), part(q_max.clip(min=0)))
    by_output = part(np.where(total(by_output) > 0, by_output, 1.0))
    return np.where(remote, np.where(all_stated, percent, 100 * by_output), 100.0)
