"""The P cards, which scale load and generation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pfkit.formats.ipf.deck.cards import Cards, numbered
from pfkit.formats.ipf.keys import keys, rows_of
from pfkit.network.model import at_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints, Texts
from pfkit.syntax.codes import IGNORED, OVER_LIMIT, UNMATCHED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table

MOST_FACTOR_CARDS = 10_000


def is_constant_current(continuations: Table) -> Bools:
    year = continuations["year"]
    found: Bools = (year == "*I") | ((year == "01") & (continuations["subtype"] == "A"))
    return found


@dataclass(frozen=True)
class _Target:
    """Some rows of the B or + cards, and the columns that each of a card's four factors scales there."""

    cards: Table
    rows: Bools | bool
    columns: tuple[tuple[str, ...], ...]


def scale(changes: Cards, case: Cards, report: Report) -> None:
    by_owner, by_zone = changes["owner_factor"], changes["zone_factor"]
    if not len(by_owner) + len(by_zone):
        return
    if len(by_owner) + len(by_zone) > MOST_FACTOR_CARDS:
        place = max(by_owner, by_zone, key=len).place(0)
        report.fail(OVER_LIMIT, f"the changes have more than {MOST_FACTOR_CARDS:,} P cards", place)
    buses, more = case["bus"], case["continuation"]
    zone = keys(buses["zone"])
    zones = {"bus": zone, "continuation": at_rows(zone, rows_of(more["key"], buses["key"]), -1)}
    owners = {cards.name: keys(cards["owner"]) for cards in (buses, more)}
    targets = _targets(buses, more)
    scaled: dict[tuple[str, str, tuple[str, ...]], Bools] = {}
    for cards, own, other in ((by_owner, owners, zones), (by_zone, zones, owners)):
        named, listing = ("owner", "zone") if cards is by_owner else ("zone", "owner")
        everywhere = (cards["subtype"] == "A") | ((cards["subtype"] == "N") & (cards[named] == "00"))
        codes, lists, factors = keys(cards[named]), numbered(cards, listing), _factors(cards)
        kinds = np.where(everywhere & (cards["subtype"] == "N"), "N00", cards["subtype"]).tolist()
        idle, repeated = np.ones(len(cards), bool), np.zeros(len(cards), bool)
        for row, kind in enumerate(kinds):
            for target in targets[kind]:
                name = target.cards.name
                chosen = target.rows & (everywhere[row] | (own[name] == codes[row]))
                chosen &= _listed(other[name], lists[row])
                # Of the cards of one subtype, IPF applies only the first that fits a B or + card.
                done = scaled.setdefault((kind[0], name, target.columns[0]), np.zeros(len(chosen), bool))
                idle[row] &= not chosen.any()
                repeated[row] |= (chosen & done).any()
                _multiply(target, np.flatnonzero(chosen & ~done), factors[row])
                done |= chosen
        report.rows(UNMATCHED, cards, idle, "the case holds nothing for this card to scale")
        message = "as in IPF, this card does not scale what an earlier P{subtype} card has scaled"
        report.rows(IGNORED, cards, repeated, message)


def _targets(buses: Table, more: Table) -> dict[str, list[_Target]]:
    code, year, current = more["subtype"], more["year"], is_constant_current(more)
    load = (("pload",), ("qload",))
    whole_bus = _Target(buses, True, (*load, ("pgen",), ("qmax", "qmin")))
    generation, shunts = (*load, ("pgen",), ("qmax",)), ((), (), ("gshunt",), ("bshunt",))
    ordinary = (year != "*I") & ((code != "A") | current)
    starred = sorting.isin(year, ["*I", "*P"])
    distributed = starred | ((code == "A") & sorting.isin(year, ["01", "02"]))
    not_industrial = starred & sorting.isin(code, ["N", "A"])
    everything = [whole_bus, _Target(more, ordinary, generation)]
    voltage_dependent = [_Target(more, current, load), _Target(more, distributed, shunts)]
    return {
        **dict.fromkeys("AOZ", everything),
        **dict.fromkeys("BC", voltage_dependent),
        "N": [whole_bus, _Target(more, code == "N", generation)],
        "N00": [whole_bus, _Target(more, ~sorting.isin(code, list("AFIP")), generation)],  # PN for all zones.
        "D": [_Target(more, not_industrial & current, load), _Target(more, not_industrial, shunts)],
    }


def _factors(cards: Table) -> Floats:
    """A blank active factor is 1, and a blank reactive factor is the active one."""
    factors = []
    for active, reactive in (("p_load", "q_load"), ("p_gen", "q_gen")):
        p = np.where(np.isnan(cards[active]), 1.0, cards[active])
        factors += [p, np.where(np.isnan(cards[reactive]), p, cards[reactive])]
    return np.stack(factors, axis=1)


def _listed(codes: Ints, listed: Texts) -> Bools | bool:
    listed = listed[listed != ""]
    return sorting.isin(codes, keys(listed)) if len(listed) else True


def _multiply(target: _Target, rows: Ints, factors: Floats) -> None:
    for columns, factor in zip(target.columns, factors, strict=False):
        for column in columns:
            target.cards[column][rows] *= factor
