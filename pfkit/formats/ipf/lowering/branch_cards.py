"""Lowers branches and their controls.

``BranchCards`` turns the L, E and T cards into lines and transformers, and the L+ cards into line reactors.
``lower_regulators`` adds the tap changers and phase shifters of the R cards, and ``lower_series_regulators``
the series compensation of the RZ cards.

Impedances and admittances are in per unit on the system base. An L card gives the shunt admittance at each
end, which is half of the line's total. Line ratings are in amperes, and taps in kV.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints, Texts
from pfkit.core.diagnostics import APPROXIMATED, BAD_VALUE, GUESSED, IGNORED, UNMATCHED, Report
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.field_values import or_else
from pfkit.formats.common.mapping import lowered_columns
from pfkit.formats.common.queries import sequential_ids
from pfkit.formats.ipf.columns import IMPEDANCE, LINE_LENGTH, LINE_NAME, SERIES_REGULATOR, TRANSFORMER_RATINGS
from pfkit.formats.ipf.deck.cards import identities, numeric_columns
from pfkit.formats.ipf.keys import end_keys, keys, repeats, rows_of
from pfkit.formats.ipf.lowering.bus_cards import Buses, CodeNumbers
from pfkit.network.columns import at_rows
from pfkit.network.model import Network, add_rows

LOWEST_RATIO, HIGHEST_RATIO = 0.6, 1.4
_TIE_SUSCEPTANCE_PU = 1000.001
# A blank circuit is normally read as 1. It gets this id if a parallel branch is already circuit 1. A card has
# only one column for the circuit, so no other branch can have this id.
BLANK_CIRCUIT = "00"

# Rounding to the columns of a card may leave a tap this far outside its range.
_RANGE_TOLERANCE = 1e-3
_LEAST_IMPEDANCE_PU = 1e-9


class BranchCards:
    """The L, E and T cards.

    ``first`` and ``second`` are the rows of each card's buses. ``lines`` and ``transformers`` are rows of the
    cards, in the order of the network's two tables.
    """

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
        message = "IPF refuses a line without impedance; pfkit reads it as a zero-impedance tie"
        report.rows(GUESSED, cards, short & ~is_transformer, message, "x")

    def ties(self) -> tuple[Ints, Ints]:
        """The two buses of each bus tie."""
        rows = self.lines[(is_bus_tie(self.cards["r"], self.cards["x"]) & (self.section == 0))[self.lines]]
        return self.first[rows], self.second[rows]

    def lower(self, net: Network, area: Ints, owners: CodeNumbers) -> None:
        shared = self._shared_columns(area, owners)
        for rows, lower in ((self.lines, self._lower_lines), (self.transformers, self._lower_transformers)):
            # A slice copies no text, and most decks have all their lines before their transformers.
            together = len(rows) and rows[-1] - rows[0] == len(rows) - 1
            chosen = slice(rows[0], rows[-1] + 1) if together else rows
            lower(net, {name: values[chosen] for name, values in shared.items()})

    def _shared_columns(self, area: Ints, owners: CodeNumbers) -> dict[str, Any]:
        """The network columns that lines and transformers have in common, with a row for each card."""
        cards, number = self.cards, self._buses.number
        ties = np.flatnonzero(area[self.first] != area[self.second])
        from_loss_share = (peek(cards, "meter") == 2).astype(float)
        from_loss_share[ties] = metered_at_second(
            cards, ties, self._buses, self.first[ties], self.second[ties]
        )
        columns = {
            "from_bus": number[self.first],
            "to_bus": number[self.second],
            **{link.column: cards[link.field] for link in IMPEDANCE},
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
        """Add the L cards, and the E cards, whose two ends have different shunt admittances."""
        cards, rows = self.cards, self.lines

        def column(name: str) -> Any:
            return peek(cards, name)[rows]

        asymmetric = (cards["type"] == "E")[rows]
        if asymmetric.any() or "g" in filled_columns(cards):
            columns |= {"from_g_pu": column("g"), "to_g_pu": np.where(asymmetric, column("g2"), column("g"))}
        if asymmetric.any():
            columns |= {"from_b_pu": np.where(asymmetric, column("b"), 0), "to_b_pu": column("b2")}
        to_mva = mva_per_ampere(self._buses.kv[self.first[rows]])
        for k, name in enumerate(("rating", "thermal", "bottleneck"), 1):
            if name in filled_columns(cards):
                columns[f"rate{k}_mva"] = column(name) * to_mva
        for link in (LINE_LENGTH, LINE_NAME):
            if link.field in filled_columns(cards):
                columns[link.column] = column(link.field)
        add_rows(
            net.lines, cards[["x"]][rows], charging_pu=np.where(asymmetric, 0, 2 * column("b")), **columns
        )

    def _lower_transformers(self, net: Network, columns: dict[str, Any]) -> None:
        """Add the T cards. On a phase shifter, the field of the first tap is the angle in degrees."""
        cards = numeric_columns(self.cards, self.transformers)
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
        rated = [link for link in TRANSFORMER_RATINGS if link.field in filled_columns(cards)]
        columns |= lowered_columns(net.transformers, cards, rated, self._report)
        angle = np.where(shifter, cards["tap1"], 0)
        add_rows(net.transformers, cards, w1_ratio_pu=t1, w2_ratio_pu=t2, w1_angle_deg=angle, **columns)

    def _ratios(self, cards: Table, shifter: Bools) -> tuple[Floats, Floats]:
        """The per-unit ratio of each winding, which is its tap in kV over the base kV of its bus."""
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
        """Add the reactors of the L+ cards.

        They become end shunts of their line, so that they switch with it. Those of a section, or of a line
        that does not exist, become fixed shunts at the buses.
        """
        if not len(reactors):
            return
        found = rows_of(identities("line_shunt", reactors), identities("branch", self.cards)[self.lines])
        message = "no line has these buses and circuit, so its reactors are fixed shunts at the buses"
        self._report.rows(UNMATCHED, reactors, (found < 0) & (reactors["section"] == 0), message)
        on_line = at_rows(self.section[self.lines], found, 1) == 0
        reverse = reactors["key1"] != at_rows(self.cards["key1"][self.lines], found, 0)
        for end, at_from in (("1", ~reverse), ("2", reverse)):
            mvar = reactors[f"mvar{end}"]
            for column, chosen in (("from_b_pu", on_line & at_from), ("to_b_pu", on_line & ~at_from)):
                np.subtract.at(net.lines[column], found[chosen], mvar[chosen] / net.base_mva)
            at_bus, rows = self._buses.attached(reactors[~on_line & (mvar != 0)], f"key{end}")
            add_rows(net.shunts, at_bus, bus=self._buses.number[rows], b_mvar=-at_bus[f"mvar{end}"])
        net.shunts["id"] = sequential_ids(net.shunts["bus"])


def mva_per_ampere(kv: Floats) -> Floats:
    return kv * (3**0.5 / 1000)


def is_bus_tie(r_pu: Floats, x_pu: Floats) -> Bools:
    """Mark the branches whose series susceptance is over 1000 pu, which IPF treats as bus ties."""
    return np.asarray(np.abs(x_pu) >= _TIE_SUSCEPTANCE_PU * (r_pu**2 + x_pu**2))


def is_phase_shifter(cards: Table) -> Bools:
    found: Bools = (peek(cards, "subtype") == "P") | (peek(cards, "tap2") == 0)
    return found


def metered_at_second(cards: Table, rows: Ints, buses: Buses, first: Ints, second: Ints) -> Bools:
    """Mark those of these rows whose branches, from ``first`` to ``second``, are metered at bus 2.

    If the card does not say, the meter is at the only end whose owner differs from the branch's. Failing
    that, it is at the bus that comes first in the alphabet.
    """
    bus_owner, name = keys(peek(buses.cards, "owner")), buses.cards["name"]
    owner, meter = keys(peek(cards, "owner"))[rows], peek(cards, "meter")[rows]
    foreign1, foreign2 = bus_owner[first] != owner, bus_owner[second] != owner
    name1, name2 = name[first], name[second]
    earlier = (name2 < name1) | ((name2 == name1) & (buses.kv[second] < buses.kv[first]))
    assumed = np.where(foreign1 != foreign2, foreign2, earlier)
    return np.asarray(np.where(sorting.isin(meter, [1, 2]), meter == 2, assumed))


def _sections(cards: Table) -> Ints:
    """The section number of each card, with 0 for a whole branch.

    Some programs number every branch as section 1, so a section that has no other counts as a whole branch.
    """
    section = peek(cards, "section").clip(min=0)
    if (rows := np.flatnonzero(section)).size:
        chains = keys(end_keys(cards), cards["circuit"])[rows]
        section[rows[~sorting.isin(chains, chains[repeats(chains)])]] = 0
    return section


def lower_regulators(net: Network, buses: Buses, branches: BranchCards, cards: Table, report: Report) -> None:
    """Set the transformer controls from the R cards.

    One R card controls all the transformers between its buses. Its flow is their total, and is divided among
    them by ``flow_shares``.
    """
    if not len(cards):
        return
    banks = branches.cards[branches.transformers]
    found = rows_of(end_keys(banks), end_keys(cards))
    shifts = sorting.isin(cards["subtype"], ["P", "M"])
    rows = np.flatnonzero((found >= 0) & (shifts[found] == is_phase_shifter(banks)))
    unused = ~sorting.isin(np.arange(len(cards)), found[rows])
    message = "no transformer of the kind that this card controls joins '{name1}' and '{name2}'"
    report.rows(UNMATCHED, cards, unused, message)
    cards, shifts = cards[found[rows]], shifts[found[rows]]
    no_range = cards["tap_max"] == cards["tap_min"]
    no_range |= ~shifts & (np.minimum(cards["tap_max"], cards["tap_min"]) <= 0)
    report.rows(IGNORED, cards, no_range, "the R card gives no range, so the tap is fixed", "tap_max")
    reverse = cards["key1"] != banks["key1"][rows]
    _report_unequal_taps(net.transformers, rows, cards, reverse, report)
    share = flow_shares(banks["r"][rows], banks["x"][rows], found[rows])
    cards["flow_max"], cards["flow_min"] = cards["flow_max"] * share, cards["flow_min"] * share
    for chosen, lower in ((shifts & ~no_range, _lower_shifters), (~shifts & ~no_range, _lower_tap_changers)):
        lower(net.transformers, rows[chosen], cards[chosen], reverse[chosen], buses, report)


def flow_shares(r_pu: Floats, x_pu: Floats, group: Ints) -> Floats:
    """The part of its group's flow that each parallel bank carries when all are on the same tap."""
    admittance = 1 / np.hypot(r_pu, x_pu).clip(min=_LEAST_IMPEDANCE_PU)
    return np.asarray(admittance / np.bincount(group, admittance)[group])


def _report_unequal_taps(table: Table, rows: Ints, cards: Table, reverse: Bools, report: Report) -> None:
    first, second, angle = (
        peek(table, name)[rows] for name in ("w1_ratio_pu", "w2_ratio_pu", "w1_angle_deg")
    )
    taps = np.where(reverse, [second, first, -angle], [first, second, angle])
    first_bank = rows_of(end_keys(cards), end_keys(cards))
    message = (
        "the transformers between '{name1}' and '{name2}' have different taps, which are kept; "
        "IPF would give them all the taps of the first"
    )
    alike = np.asarray(np.isclose(taps, taps[:, first_bank]).all(axis=0))
    report.rows(APPROXIMATED, cards, ~alike, message)


def _lower_shifters(table: Table, rows: Ints, cards: Table, reverse: Bools, _: Buses, report: Report) -> None:
    """Set the MW control of phase shifters.

    ``reverse`` marks R cards in the opposite order to their T card.
    """
    sign = np.where(reverse, -1.0, 1.0)
    low, high = sorting.sort([sign * cards["tap_min"], sign * cards["tap_max"]], axis=0)
    _set(
        table,
        rows,
        "w1",
        control="mw",
        control_enabled=_in_range(table["w1_angle_deg"][rows], low, high, cards, report),
        regulated_side=np.where(reverse, "other", "own"),
        angle_min_deg=low,
        angle_max_deg=high,
        angle_step_deg=_step(low, high, cards),
        **_flow_band(cards, sign),
    )


def _lower_tap_changers(
    table: Table, rows: Ints, cards: Table, reverse: Bools, buses: Buses, report: Report
) -> None:
    """Set the control of tap changers, on the winding whose tap moves.

    A tap beside a DC bus serves the converter. Otherwise RQ and RN cards control Mvar flow, and the others
    control the voltage of the bus that they name.
    """
    first, second = buses.rows(cards, "key1"), buses.rows(cards, "key2")
    moves_second = _moves_second(cards)
    kv = np.where(moves_second, cards["kv2"], cards["kv1"])
    low, high = sorting.sort([cards["tap_min"] / kv, cards["tap_max"] / kv], axis=0)
    on_w2 = moves_second != reverse
    ratio = np.where(on_w2, table["w2_ratio_pu"][rows], table["w1_ratio_pu"][rows])
    for_mvar, for_dc = (
        sorting.isin(cards["subtype"], ["Q", "N"]),
        buses.are("DM")[[first, second]].any(axis=0),
    )
    for_voltage = ~for_mvar & ~for_dc
    regulated = buses.ac_rows(cards, "remote_key")
    buses.report_unknown(
        UNMATCHED, cards, for_voltage & (regulated < 0), "remote_key", ", so the tap is fixed"
    )
    self_regulated = for_voltage & (regulated >= 0) & buses.are("ES")[regulated]
    report.rows(
        IGNORED, cards, self_regulated, "'{remote_name}' controls its own voltage, so the tap is fixed"
    )
    enabled = ~self_regulated & (~for_voltage | (regulated >= 0))
    enabled &= for_dc | _in_range(np.where(for_dc, low, ratio), low, high, cards, report)
    v_min, v_max = buses.band(regulated)
    columns = {
        "control": np.where(for_dc, "dc", np.where(for_mvar, "mvar", "voltage")),
        "control_enabled": enabled,
        "regulated_bus": np.where(for_voltage & (regulated >= 0), buses.number[regulated], -1),
        "regulated_side": np.where(for_mvar, "other", "auto"),  # Mvar are measured at the fixed tap.
        "ratio_min_pu": low,
        "ratio_max_pu": high,
        "ratio_step_pu": _step(low, high, cards),
        "v_min_pu": np.where(for_voltage, v_min, 0.9),
        "v_max_pu": np.where(for_voltage, v_max, 1.1),
        **_flow_band(cards, np.where(moves_second, -1.0, 1.0) * for_mvar),
    }
    for winding, chosen in (("w1", ~on_w2), ("w2", on_w2)):
        _set(table, rows[chosen], winding, **{name: values[chosen] for name, values in columns.items()})


def _moves_second(cards: Table) -> Bools:
    """Mark the R cards whose moving tap is at bus 2.

    If the card does not say, the tap is at the bus whose base kV is in the tap range, or nearer to it. In a
    tie, it is at the bus that comes last in the alphabet.
    """
    low, high = sorting.sort([cards["tap_min"], cards["tap_max"]], axis=0)
    off1, off2 = (np.abs(np.log(kv.clip(low, high) / kv)) for kv in (cards["kv1"], cards["kv2"]))
    same_name = cards["name1"] == cards["name2"]
    later = np.where(same_name, cards["kv2"] > cards["kv1"], cards["name2"] > cards["name1"])
    assumed = np.where(off1 == off2, later, off2 < off1)
    return np.where(sorting.isin(cards["side"], [1, 2]), cards["side"] == 2, assumed)


def _in_range(setting: Floats, low: Floats, high: Floats, cards: Table, report: Report) -> Bools:
    inside = (setting >= low - _RANGE_TOLERANCE) & (setting <= high + _RANGE_TOLERANCE)
    message = "the tap on the T card is outside this range, so it is fixed"
    report.rows(IGNORED, cards, ~inside, message, "tap_max")
    return inside


def _step(low: Floats, high: Floats, cards: Table) -> Floats:
    return np.where(cards["taps"] > 1, (high - low) / (cards["taps"] - 1).clip(min=1), 0.0)


def _flow_band(cards: Table, sign: Floats) -> dict[str, Floats]:
    """The least and greatest flow that each card allows.

    RN and RM give two limits; RQ and RP give a flow and a tolerance on either side of it.

    ``sign`` turns a flow from bus 1 into one from the winding's own bus.
    """
    first, second = cards["flow_max"], cards["flow_min"]
    limits = np.where(
        sorting.isin(cards["subtype"], ["N", "M"]), [first, second], [first + second, first - second]
    )
    low, high = sorting.sort(sign * limits, axis=0) + 0.0
    return {"flow_min_mva": low, "flow_max_mva": high}


def _set(table: Table, rows: Ints, winding: str, **columns: Any) -> None:
    for name, values in columns.items() if len(rows) else ():
        table[f"{winding}_{name}"][rows] = values


def lower_series_regulators(
    net: Network, buses: Buses, branches: BranchCards, cards: Table, report: Report
) -> None:
    """Add the RZ cards, which adjust a line to control its MW flow or the voltage of the card's first bus."""
    if not len(cards):
        return
    lines = rows_of(
        identities("series_regulator", cards), identities("branch", branches.cards)[branches.lines]
    )
    report.rows(
        UNMATCHED, cards, lines < 0, "no line has these buses, circuit and section, so the card is ignored"
    )
    cards, lines = cards[lines >= 0], lines[lines >= 0]
    first, second, for_voltage = buses.rows(cards, "key1"), buses.rows(cards, "key2"), cards["law"] > 1
    has_flows = (cards["pmax"] != 0) | (cards["pmin"] != 0)
    message = "the card keeps the voltage of '{name1}' within that bus's limits, and not its MW"
    report.rows(IGNORED, cards, for_voltage & has_flows, message, "pmax")
    v_min, v_max = buses.band(first)
    add_rows(
        net.series_regulators,
        cards,
        from_bus=buses.number[first],
        to_bus=buses.number[second],
        circuit=net.lines["circuit"][lines],
        section=branches.section[branches.lines[lines]],
        p_max_mw=np.where(for_voltage, np.inf, cards["pmax"]),
        p_min_mw=np.where(for_voltage, -np.inf, cards["pmin"]),
        i_max_a=or_else(cards["rating"], np.inf),
        v_max_pu=np.where(for_voltage, v_max, 1.1),
        v_min_pu=np.where(for_voltage, v_min, 0.9),
        **lowered_columns(net.series_regulators, cards, SERIES_REGULATOR, report),
    )
