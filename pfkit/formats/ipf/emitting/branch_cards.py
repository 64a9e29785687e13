"""Makes the cards of branches (L, E and T) and of their controls (R and RZ).

An R card has no circuit, so one card controls all the transformers between two buses. It has no voltage band
either: that goes on the B card of the controlled bus, through ``BusCards.set_voltage_band``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, Texts, sum_at
from pfkit.core.diagnostics import APPROXIMATED, DROPPED
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import not_default, pair
from pfkit.formats.common.mapping import emitted_fields
from pfkit.formats.common.queries import both_branches, pair_keys
from pfkit.formats.ipf.columns import (
    IMPEDANCE,
    LINE_LENGTH,
    LINE_NAME,
    SERIES_REGULATOR,
    TRANSFORMER_RATINGS,
    fits_an_r_card,
    moved_ratio,
    shifts_phase,
)
from pfkit.formats.ipf.emitting.bus_cards import BusCards
from pfkit.formats.ipf.emitting.capabilities import TAP_SETTINGS
from pfkit.formats.ipf.emitting.deck_names import DeckNames, cards
from pfkit.formats.ipf.lowering.branch_cards import BLANK_CIRCUIT, flow_shares, mva_per_ampere
from pfkit.formats.reduction import unique_circuits
from pfkit.network.columns import at_rows
from pfkit.network.identity import occurrences

_WIDEST_RATING = 9999
_ON_STEP = 0.02  # A tap within this fraction of a step is on that step.

_MOST_TAPS, _WIDEST_FLOW, _WIDEST_AMPERES = 99, 99999, 9999


def branch_cards(deck: DeckNames) -> tuple[dict[str, Table], Texts]:
    """Return the L, E and T cards, and the circuit code that each line was given."""
    net = deck.net
    for table in (net.lines, net.transformers):
        looped = peek(table, "from_bus") == peek(table, "to_bus")
        deck.report.rows(DROPPED, table, looped, "a card cannot join bus {from_bus} to itself")
        table.remove(looped)
    of_lines, of_transformers = np.split(_circuits(deck), [len(net.lines)])
    return {
        **_line_cards(deck, of_lines),
        "transformer": _transformer_cards(deck, of_transformers),
    }, of_lines


def _circuits(deck: DeckNames) -> Texts:
    branches = both_branches(deck.net)
    branches["circuit"][branches["circuit"] == BLANK_CIRCUIT] = ""
    return unique_circuits(branches, 1, deck.report, _last_character)


def _last_character(circuit: str) -> str:
    return "".join(character for character in circuit if character.isascii() and character.isalnum())[-1:]


def _identity(deck: DeckNames, table: Table, circuits: Texts) -> dict[str, Any]:
    first, second = deck.rows(peek(table, "from_bus")), deck.rows(peek(table, "to_bus"))
    area = peek(deck.net.buses, "area")
    return {
        **deck.ends(first, second),
        "owner": deck.owner(peek(table, "owner1")),
        "meter": np.where(peek(table, "from_loss_share") > 0.5, 2, area[first] != area[second]),
        "circuit": circuits,
        "section": peek(table, "section"),
    }


def _line_cards(deck: DeckNames, circuits: Texts) -> dict[str, Table]:
    """An L card for each line whose two ends have equal shunts, and an E card for each other line."""
    lines = deck.net.lines
    fields = _identity(deck, lines, circuits)
    first, second = (
        pair(lines, f"{end}_g_pu", f"{end}_b_pu") + 0.5j * peek(lines, "charging_pu")
        for end in ("from", "to")
    )
    fields |= emitted_fields(lines, IMPEDANCE) | {"g": first.real, "b": first.imag}
    for k, field in enumerate(("rating", "thermal", "bottleneck"), 1):
        amperes = peek(lines, f"rate{k}_mva") / mva_per_ampere(fields["kv1"])
        fields[field] = deck.within(lines, amperes, _WIDEST_RATING, f"rate{k}_mva")
    symmetric = first == second
    described = [LINE_NAME, LINE_LENGTH] if deck.net.format == "ipf" else [LINE_NAME]
    for link in described:
        lost = not_default(lines, link.column) & ~symmetric
        deck.report.rows(DROPPED, lines, lost, f"an E card has no place for a {link.column}", link.column)
    return {
        "line": cards(len(lines), **emitted_fields(lines, described), **fields)[symmetric],
        "equivalent": cards(len(lines), g2=second.real, b2=second.imag, **fields)[~symmetric],
    }


def _transformer_cards(deck: DeckNames, circuits: Texts) -> Table:
    """A T or TP card for each transformer, with its taps in kV."""
    table = deck.net.transformers
    fields, shifter = _identity(deck, table, circuits), shifts_phase(table)
    t1, t2 = peek(table, "w1_ratio_pu"), peek(table, "w2_ratio_pu")
    moved = moved_ratio(table)  # Moving a ratio to bus 2 multiplies the impedance by its square.
    impedance = pair(table, "r_pu", "x_pu") * moved**2
    magnetising = 2 * pair(table, "from_g_pu", "from_b_pu") * np.where(shifter, 1.0, t1 * t2)
    return cards(
        len(table),
        subtype=np.where(shifter, "P", ""),
        r=impedance.real,
        x=impedance.imag,
        g=magnetising.real,
        b=-magnetising.imag,
        tap1=np.where(shifter, peek(table, "w1_angle_deg"), t1 * fields["kv1"]),
        tap2=np.where(shifter & (t1 == t2), 0, t2 / moved * fields["kv2"]),
        **fields,
        **{
            link.field: deck.within(table, peek(table, link.column), _WIDEST_RATING, link.column)
            for link in TRANSFORMER_RATINGS
        },
    )


def regulator_cards(deck: DeckNames, buses: BusCards, line_circuits: Texts) -> dict[str, Table]:
    return {
        "regulator": _RegulatedTaps(deck).cards(buses),
        "series_regulator": _series_regulator_cards(deck, buses, line_circuits),
    }


class _RegulatedTaps:
    """The transformers that get an R card, each with the one winding that moves."""

    def __init__(self, deck: DeckNames) -> None:
        """Choose the first controlled bank between each two buses, and report the controls that are lost."""
        self._deck, table, report = deck, deck.net.transformers, deck.report
        on1, on2 = fits_an_r_card(table, "w1"), fits_an_r_card(table, "w2")
        control, written = np.where(on1, peek(table, "w1_control"), peek(table, "w2_control")), on1 | on2
        valve_side = [
            sorting.isin(peek(table, end), peek(deck.net.converters, "bus")) for end in ("from_bus", "to_bus")
        ]
        written &= (control != "dc") | valve_side[0] | valve_side[1]
        for column, kept in (("w1_control", on1 & written), ("w2_control", on2 & written)):
            lost = (peek(table, column) != "none") & ~kept
            report.rows(
                DROPPED, table, lost, "an R card cannot express this control, so the tap is fixed", column
            )
        ends = pair_keys(deck.rows(peek(table, "from_bus")), deck.rows(peek(table, "to_bus")))
        first_bank = written.copy()
        first_bank[written] = occurrences(ends[written]) == 0
        self.table, self.on_w2, self.control = table[first_bank], ~on1[first_bank], control[first_bank]
        alike = written & (control == at_rows(self.control, matching_rows([ends], [ends[first_bank]]), ""))
        self._flows = self._total_flows(ends, first_bank, alike, ~on1)
        message = "one R card controls all the transformers between two buses"
        report.rows(
            APPROXIMATED, table, ~first_bank & sorting.isin(ends, ends[first_bank]), message, "w1_control"
        )

    def _total_flows(self, ends: Ints, first_bank: Bools, alike: Bools, on_w2: Bools) -> Floats:
        """The least and greatest flow of each R card, from its bus 1 through all its parallel banks.

        ``alike`` marks the banks that have the card's kind of control. Their limits are added up, and divided
        by their share of the flow to allow for the other banks.
        """
        table, count = self._deck.net.transformers, len(self.table)
        card = matching_rows([ends], [ends[first_bank]])
        rows = np.flatnonzero(card >= 0)
        banks, card, alike, on_w2 = table[rows], card[rows], alike[rows], on_w2[rows]
        reverse = peek(banks, "from_bus") != peek(self.table, "from_bus")[card]
        limits = [
            np.where(on_w2, -peek(banks, f"w2_flow_{end}_mva"), peek(banks, f"w1_flow_{end}_mva"))
            for end in ("min", "max")
        ]
        bands = sorting.sort(np.where(reverse, -1, 1) * np.array(limits), axis=0)
        share = sum_at(card, flow_shares(peek(banks, "r_pu"), peek(banks, "x_pu"), card) * alike, count)
        return np.array([sum_at(card[alike], limit[alike], count) / share for limit in bands]).round(9)

    def _column(self, name: str) -> Array:
        return np.where(self.on_w2, peek(self.table, f"w2_{name}"), peek(self.table, f"w1_{name}"))

    def _locked_between_steps(self) -> Bools:
        """Mark and report the taps that do not move and are not on a step.

        BPA's program would put them on the nearest step, even though LTC locks them.
        """
        settings = self._deck.net.settings
        moving = [control for name, control in TAP_SETTINGS.items() if name in settings.controls]
        for_mw = np.strings.startswith(self.control, "mw")
        tap, low, step = (
            np.where(for_mw, self._column(f"angle{part}_deg"), self._column(f"ratio{part}_pu"))
            for part in ("", "_min", "_step")
        )
        position = np.divide(tap - low, step, out=np.zeros(len(step)), where=step > 0)
        between = np.abs(position - np.rint(position)) > _ON_STEP
        rows = between & ~sorting.isin(np.where(for_mw, "mw", self.control), moving)
        message = "the tap is locked between two steps, so it is written as continuous to stay there"
        self._report_step(rows, message)
        return np.asarray(rows)

    def _report_step(self, rows: Bools, message: str) -> None:
        """Report a change of step, under the column of the angle or of the ratio."""
        for_mw = np.strings.startswith(self.control, "mw")
        for w, moves in (("w1", rows & ~self.on_w2), ("w2", rows & self.on_w2)):
            self._deck.report.rows(APPROXIMATED, self.table, moves & ~for_mw, message, f"{w}_ratio_step_pu")
            self._deck.report.rows(APPROXIMATED, self.table, moves & for_mw, message, f"{w}_angle_step_deg")

    def cards(self, buses: BusCards) -> Table:
        """The R cards. The voltage band of each is passed on to the B card of its controlled bus."""
        deck, table, control = self._deck, self.table, self.control
        first, second = deck.rows(peek(table, "from_bus")), deck.rows(peek(table, "to_bus"))
        for_mw, for_mvar, for_voltage = (
            np.strings.startswith(control, "mw"),
            control == "mvar",
            control == "voltage",
        )
        kv = deck.kv[np.where(self.on_w2, second, first)]
        low, high, step = (
            np.where(for_mw, self._column(f"angle_{part}_deg"), self._column(f"ratio_{part}_pu") * kv)
            for part in ("min", "max", "step")
        )
        steps = np.divide(np.abs(high - low), step, out=np.full(len(step), -1.0), where=step > 0)
        taps = np.rint(steps) + 1
        self._report_step(taps > _MOST_TAPS, "a tap of more than 99 positions is written as continuous")
        continuous = (taps > _MOST_TAPS) | self._locked_between_steps()
        uneven = ~continuous & (np.abs(steps - np.rint(steps)) > _ON_STEP)
        self._report_step(uneven, "the tap's range is not a whole number of steps, so the step is changed")
        elsewhere = (self._column("regulated_side") == "other") != for_mvar
        message = "an R card measures the flow at the other end, or makes an asymmetric shift symmetric"
        deck.report.rows(
            APPROXIMATED,
            table,
            ((for_mw | for_mvar) & elsewhere) | (control == "mw_asymmetric"),
            message,
            "w1_control",
        )

        regulated = deck.rows(self._column("regulated_bus"))
        band = sorting.sort([self._column("v_min_pu"), self._column("v_max_pu")], axis=0)[:, for_voltage]
        buses.set_voltage_band(table[for_voltage], regulated[for_voltage], band[0], band[1], "T")
        valve_side = np.where(
            sorting.isin(peek(table, "to_bus"), peek(deck.net.converters, "bus")), second, first
        )
        least, most = self._flows * (for_mw | for_mvar)
        single_flow = least == most
        return cards(
            len(table),
            subtype=np.select(
                [for_mw & single_flow, for_mw, for_mvar & single_flow, for_mvar], list("PMQN"), ""
            ),
            side=1 + self.on_w2,
            tap_max=high,
            tap_min=low,
            taps=np.where(continuous, 0, taps),
            flow_max=deck.within(table, most, _WIDEST_FLOW, "w1_flow_max_mva"),
            flow_min=deck.within(table, np.where(single_flow, 0, least), _WIDEST_FLOW, "w1_flow_min_mva"),
            **deck.ends(first, second),
            **deck.bus(np.where(for_voltage, regulated, valve_side), "remote_name", "remote_kv"),
        )


def _series_regulator_cards(deck: DeckNames, buses: BusCards, line_circuits: Texts) -> Table:
    """The RZ cards. A card that controls a voltage must name the controlled bus first."""

    def identity(table: Table) -> list[Array]:
        ends = pair_keys(deck.rows(peek(table, "from_bus")), deck.rows(peek(table, "to_bus")))
        return [ends, peek(table, "circuit"), peek(table, "section")]

    table = deck.net.series_regulators
    lines = matching_rows(identity(table), identity(deck.net.lines)) if len(table) else np.zeros(0, int)
    control, regulated = peek(table, "control"), deck.rows(peek(table, "regulated_bus"))
    first, second = deck.rows(peek(table, "from_bus")), deck.rows(peek(table, "to_bus"))
    reverse = (control == "voltage") & (regulated == second)
    first, second = np.where(reverse, [second, first], [first, second])
    for_voltage = np.strings.startswith(control, "voltage") & ((regulated < 0) | (regulated == first))
    acts = peek(table, "in_service") & ("series_regulators" in deck.net.settings.controls)
    written = (lines >= 0) & acts & (for_voltage | (control == "mw"))
    deck.report.rows(
        APPROXIMATED,
        table,
        ~written,
        "this regulator gets no RZ card, so its line is fixed at its present setting",
    )
    regulators = table[written & for_voltage]
    buses.set_voltage_band(
        regulators, first[written & for_voltage], regulators["v_min_pu"], regulators["v_max_pu"], "T"
    )
    table, for_mw = table[written], ~for_voltage[written]
    return cards(
        len(table),
        circuit=line_circuits[lines[written]],
        section=table["section"],
        pmax=deck.within(table, np.where(for_mw, table["p_max_mw"], 0), _WIDEST_FLOW, "p_max_mw"),
        pmin=deck.within(table, np.where(for_mw, table["p_min_mw"], 0), _WIDEST_FLOW, "p_min_mw"),
        rating=deck.within(table, np.nan_to_num(table["i_max_a"], posinf=0), _WIDEST_AMPERES, "i_max_a"),
        **emitted_fields(table, SERIES_REGULATOR),
        **deck.ends(first[written], second[written]),
    )
