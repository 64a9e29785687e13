"""Lines and transformers, from the L, L+, E and T cards."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfkit.formats.ipf.deck.cards import identities, numbers_of
from pfkit.formats.ipf.keys import end_keys, keys, repeats, rows_of
from pfkit.formats.ipf.lowering.buses import Buses, Codes
from pfkit.formats.numbering import counted
from pfkit.formats.values import or_else
from pfkit.network.model import Network, add_rows, at_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints, Texts
from pfkit.syntax.codes import BAD_VALUE, GUESSED, UNMATCHED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, filled_columns, peek

LOWEST_RATIO, HIGHEST_RATIO = 0.6, 1.4
_TIE_SUSCEPTANCE_PU = 1000.001
# The circuit of a branch whose code is blank, beside a parallel whose code is 1. No card can hold it.
BLANK_CIRCUIT = "00"


def mva_per_ampere(kv: Floats) -> Floats:
    return kv * (3**0.5 / 1000)


def is_bus_tie(r_pu: Floats, x_pu: Floats) -> Bools:
    return np.asarray(np.abs(x_pu) >= _TIE_SUSCEPTANCE_PU * (r_pu**2 + x_pu**2))


def is_phase_shifter(cards: Table) -> Bools:
    found: Bools = (peek(cards, "subtype") == "P") | (peek(cards, "tap2") == 0)
    return found


def metered_at_second(cards: Table, buses: Buses, first: Ints, second: Ints) -> Bools:
    """Unless the card says, it is the one end of another owner, or else the first in the alphabet."""
    owner, name = buses.cards["owner"], buses.cards["name"]
    foreign1, foreign2 = owner[first] != cards["owner"], owner[second] != cards["owner"]
    earlier = (name[second] < name[first]) | (
        (name[second] == name[first]) & (buses.kv[second] < buses.kv[first])
    )
    assumed = np.where(foreign1 != foreign2, foreign2, earlier)
    return np.asarray(np.where(sorting.isin(cards["meter"], [1, 2]), cards["meter"] == 2, assumed))


def _sections(cards: Table) -> Ints:
    """Some programs number every branch as section 1. A section that has no other is a whole branch."""
    section = peek(cards, "section").clip(min=0)
    if (rows := np.flatnonzero(section)).size:
        chains = keys(end_keys(cards), cards["circuit"])[rows]
        section[rows[~sorting.isin(chains, chains[repeats(chains)])]] = 0
    return section


class Branches:
    """The L, E and T cards. ``lines`` and ``transformers`` lie row for row with the network's tables."""

    def __init__(self, cards: Table, buses: Buses, report: Report) -> None:
        self.cards, self._buses, self._report = cards, buses, report
        self.first, self.second = buses.required(cards, "key1"), buses.required(cards, "key2")
        looped = (self.first == self.second) & (self.first >= 0)
        report.rows(BAD_VALUE, cards, looped, "both ends are the bus '{name1}'", "name2")
        is_transformer = cards["type"] == "T"
        self.lines, self.transformers = np.flatnonzero(~is_transformer), np.flatnonzero(is_transformer)
        self.section = _sections(cards)
        short = (cards["r"] == 0) & (cards["x"] == 0)
        report.rows(BAD_VALUE, cards, short & is_transformer, "a transformer needs an impedance", "x")
        message = "IPF refuses a line without impedance; here it joins its buses"
        report.rows(GUESSED, cards, short & ~is_transformer, message, "x")

    def ties(self) -> tuple[Ints, Ints]:
        """The two buses of each bus tie."""
        rows = self.lines[(is_bus_tie(self.cards["r"], self.cards["x"]) & (self.section == 0))[self.lines]]
        return self.first[rows], self.second[rows]

    def lower(self, net: Network, area: Ints, owners: Codes) -> None:
        shared = self._shared_columns(area, owners)
        for rows, lower in ((self.lines, self._lower_lines), (self.transformers, self._lower_transformers)):
            # A slice copies no text, and most decks have all their lines before their transformers.
            together = len(rows) and rows[-1] - rows[0] == len(rows) - 1
            chosen = slice(rows[0], rows[-1] + 1) if together else rows
            lower(net, {name: values[chosen] for name, values in shared.items()})

    def _shared_columns(self, area: Ints, owners: Codes) -> dict[str, Any]:
        cards, number = self.cards, self._buses.number
        ties = np.flatnonzero(area[self.first] != area[self.second])
        from_loss_share = (peek(cards, "meter") == 2).astype(float)
        from_loss_share[ties] = metered_at_second(
            cards[ties], self._buses, self.first[ties], self.second[ties]
        )
        columns = {
            "from_bus": number[self.first],
            "to_bus": number[self.second],
            "r_pu": cards["r"],
            "x_pu": cards["x"],
            "section": self.section,
            "from_loss_share": from_loss_share,
        }
        if "circuit" in filled_columns(cards):
            columns["circuit"] = self._circuits()
        if "owner" in filled_columns(cards):
            columns["owner1"] = owners.of(cards["owner"])
        return columns

    def _circuits(self) -> Texts:
        circuits = self.cards["circuit"].copy()
        if (blank := circuits == "").any():
            ends = end_keys(self.cards)
            circuits[blank & sorting.isin(ends, ends[circuits == "1"])] = BLANK_CIRCUIT
            circuits[circuits == ""] = "1"
        return circuits

    def _lower_lines(self, net: Network, columns: dict[str, Any]) -> None:
        cards, rows = self.cards, self.lines

        def column(name: str) -> Any:
            return peek(cards, name)[rows]

        uneven = (cards["type"] == "E")[rows]
        if uneven.any() or "g" in filled_columns(cards):
            columns |= {"from_g_pu": column("g"), "to_g_pu": np.where(uneven, column("g2"), column("g"))}
        if uneven.any():
            columns |= {"from_b_pu": np.where(uneven, column("b"), 0), "to_b_pu": column("b2")}
        to_mva = mva_per_ampere(self._buses.kv[self.first[rows]])
        for k, name in enumerate(("rating", "thermal", "bottleneck"), 1):
            if name in filled_columns(cards):
                columns[f"rate{k}_mva"] = column(name) * to_mva
        for name, field in (("length", "miles"), ("name", "description")):
            if field in filled_columns(cards):
                columns[name] = column(field)
        add_rows(net.lines, cards[["x"]][rows], charging_pu=np.where(uneven, 0, 2 * column("b")), **columns)

    def _lower_transformers(self, net: Network, columns: dict[str, Any]) -> None:
        cards = numbers_of(self.cards, self.transformers)
        shifter = is_phase_shifter(cards)
        message = "with no second tap this is a phase shifter, and {tap1:g} is its angle in degrees"
        self._report.rows(
            GUESSED, cards, shifter & (cards["subtype"] != "P") & (cards["tap1"] > 90), message, "tap1"
        )
        t1, t2 = self._ratios(cards, shifter)
        # Half of the magnetising admittance stands at each bus.
        half = np.where(shifter, 0.5, 0.5 / (t1 * t2))
        for end in ("from", "to"):
            columns |= {f"{end}_g_pu": half * cards["g"], f"{end}_b_pu": 0 - half * np.abs(cards["b"])}
        for k, name in enumerate(("rating", "thermal", "emergency", "bottleneck"), 1):
            if name in filled_columns(cards):
                columns[f"w1_rate{k}_mva"] = cards[name]
        angle = np.where(shifter, cards["tap1"], 0)
        add_rows(net.transformers, cards, w1_ratio_pu=t1, w2_ratio_pu=t2, w1_angle_deg=angle, **columns)

    def _ratios(self, cards: Table, shifter: Bools) -> tuple[Floats, Floats]:
        kv1, kv2 = (self._buses.kv[end[self.transformers]] for end in (self.first, self.second))
        tap1, tap2 = np.where(shifter, kv1, cards["tap1"]), or_else(cards["tap2"], kv2)
        self._report.rows(BAD_VALUE, cards, (tap1 <= 0) | (tap2 <= 0), "a tap must be above 0 kV", "tap1")
        self._report.raise_errors()

        def usual(first: Floats, second: Floats) -> Bools:
            ratios = np.array([first / kv1, second / kv2])
            return np.asarray(((ratios >= LOWEST_RATIO) & (ratios <= HIGHEST_RATIO)).all(axis=0))

        odd = ~usual(tap1, tap2)
        swapped = odd & ~shifter & usual(tap2, tap1)
        message = "the taps {tap1:g} and {tap2:g} kV fit the buses only in the other order, and are swapped"
        self._report.rows(GUESSED, cards, swapped, message, "tap1")
        message = (
            "IPF refuses taps so far from the base voltages ({tap1:g}, {tap2:g} kV); they are taken as given"
        )
        self._report.rows(GUESSED, cards, odd & ~swapped, message, "tap1")
        return np.where(swapped, tap2, tap1) / kv1, np.where(swapped, tap1, tap2) / kv2

    def lower_reactors(self, net: Network, reactors: Table) -> None:
        """The reactors of an L+ card switch with their line. Those of a section stand at the buses."""
        if not len(reactors):
            return
        found = rows_of(identities("line_shunt", reactors), identities("branch", self.cards)[self.lines])
        message = "no line has this identity, so its reactors are fixed shunts at the buses"
        self._report.rows(UNMATCHED, reactors, (found < 0) & (reactors["section"] == 0), message)
        on_line = at_rows(self.section[self.lines], found, 1) == 0
        turned = reactors["key1"] != at_rows(self.cards["key1"][self.lines], found, 0)
        for end, at_from in (("1", ~turned), ("2", turned)):
            mvar = reactors[f"mvar{end}"]
            for column, chosen in (("from_b_pu", on_line & at_from), ("to_b_pu", on_line & ~at_from)):
                np.subtract.at(net.lines[column], found[chosen], mvar[chosen] / net.base_mva)
            loose, rows = self._buses.attached(reactors[~on_line & (mvar != 0)], f"key{end}")
            add_rows(net.shunts, loose, bus=self._buses.number[rows], b_mvar=-loose[f"mvar{end}"])
        net.shunts["id"] = counted(net.shunts["bus"])
