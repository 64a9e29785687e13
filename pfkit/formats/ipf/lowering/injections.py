"""Loads, shunts and plants, from the B, + and X cards."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfkit.formats.ipf.deck.cards import numbered, numbers_of
from pfkit.formats.ipf.deck.factors import is_constant_current
from pfkit.formats.ipf.lowering.buses import Buses, Codes
from pfkit.formats.lookup import Blocks
from pfkit.formats.numbering import counted
from pfkit.formats.values import or_else, words_of
from pfkit.network.lookup import sum_at
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints
from pfkit.syntax.codes import APPROXIMATED, GUESSED, IGNORED, UNMATCHED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek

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
        id=counted(loads["row"]),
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
        id=counted(row[fixed]),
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
