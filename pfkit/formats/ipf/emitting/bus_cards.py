"""Makes the cards of the buses: B, + (continuation), X (switched shunt) and QP, QX, QN (capability curve).

A B card has room for one load, one shunt, one plant and one pair of voltages. ``BusGeneration`` adds up the
generators of each bus and chooses its subtype. ``BusCards`` fills in the rest, and puts what does not fit on
+ cards. The subtypes are listed in ``lowering.bus_cards``.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Floats, Ints, Texts, sum_at
from pfkit.core.diagnostics import APPROXIMATED, DOES_NOT_FIT, DROPPED
from pfkit.core.table import Table, concatenate, peek
from pfkit.formats.common.queries import labels, regulated_rows, shunt_blocks
from pfkit.formats.ipf.columns import X_BLOCKS
from pfkit.formats.ipf.emitting.capabilities import (
    CURVE_POINTS,
    WIDEST_SHUNT,
    blocks,
    regulating_units,
)
from pfkit.formats.ipf.emitting.deck_names import DeckNames, cards, numbered_fields
from pfkit.formats.ipf.keys import as_printed, keys
from pfkit.formats.ipf.lowering.branch_cards import is_bus_tie
from pfkit.formats.ipf.lowering.bus_cards import default_limits
from pfkit.formats.ipf.revision import IPF
from pfkit.network.graph import components
from pfkit.network.identity import occurrences
from pfkit.network.model import Network

_WIDEST_MVAR, _WIDEST_PMAX_MW = 99999, 9999

_USABLE_LIMITS_PU = (0.5, 1.5)

_AMOUNTS = ("pload", "qload", "gshunt", "bshunt", "pgen", "qmax")
# Where rounding loses more than this share of the system base, a +A card carries the rest.
_LARGEST_ROUNDING_PU = 5e-4
_MOST_CARRYING_CARDS, _WIDEST_POWER = 90, 99999
# By the table of a control, the column that a warning about its voltage band names.
_BAND_COLUMNS = {
    "transformers": "w1_v_max_pu",
    "switched_shunts": "band_max_pu",
    "series_regulators": "v_max_pu",
}


class BusCards:
    """The fields of each bus's own card, and the + cards that follow it."""

    def __init__(self, deck: DeckNames, zones: Texts) -> None:
        """Place the generation, shunts and loads. Controls come first, as they decide each bus's subtype."""
        self._deck, self._zones, buses = deck, zones, deck.net.buses
        self._plants = plants = BusGeneration(deck)
        self.subtype = plants.subtype
        self._own = {name: np.zeros(len(buses)) for name in _AMOUNTS} | {
            "pgen": plants.p_mw,
            "qmax": plants.q_max,
        }
        self._continuations: list[Table] = []
        self._has_set_point = sorting.isin(self.subtype, list("EQS"))
        self._v_max = np.where(self._has_set_point, plants.v_hold, peek(buses, "v_max_pu"))
        self._v_min = np.where(self._has_set_point, 0, peek(buses, "v_min_pu"))
        self._controlled = self._has_set_point.copy()
        self._remote = plants.remote.copy()  # The bus that a BG or BX bus controls, or -1.
        remote = plants.remote >= 0
        self.set_voltage_band(
            buses[remote], plants.remote[remote], plants.v_hold[remote], plants.v_hold[remote], "C"
        )
        self._add_voltage_bands()
        self._switched = self._add_switched_shunts()
        self._add_loads()
        self._add_shunts()
        self.solved_voltages = self._solved_voltages()

    def set_voltage_band(
        self, controls: Table, rows: Ints, low: Floats, high: Floats, subtype: str = ""
    ) -> None:
        """Set the voltage limits of the buses in ``rows`` to the bands of the controls that regulate them.

        IPF takes a control's band from the B card of its bus, so the first control to name a bus sets it, and
        a later one that differs gets a warning. A load bus whose band is a single voltage takes ``subtype``.
        """
        first = ~self._controlled[rows] & (occurrences(rows) == 0)
        self._v_min[rows[first]], self._v_max[rows[first]] = low[first], high[first]
        self._controlled[rows] = True
        self.subtype[rows[first & (low == high) & (self.subtype[rows] == "")]] = subtype
        differs = (self._v_max[rows] != high) | (
            np.where(self._has_set_point, self._v_max, self._v_min)[rows] != low
        )
        message = "a bus has one voltage band, so this control takes that of another control of the same bus"
        self._deck.report.rows(APPROXIMATED, controls, differs, message, _BAND_COLUMNS.get(controls.name))

    def cards(self) -> dict[str, Table]:
        """The finished cards. Call this after every control has set its voltage band."""
        deck, buses, plants = self._deck, self._deck.net.buses, self._plants
        self._carry_rounding()
        rows, swing = np.arange(len(buses)), self.subtype == "S"
        fields = {
            "print_order": rows,
            "owner": deck.owner(peek(buses, "owner")),
            "zone": self._zones,
            "pmax": plants.p_max_mw,
            "qmin": plants.q_min,
            "percent": plants.percent,
            **deck.bus(rows),
            **deck.bus(self._remote, "remote_name", "remote_kv"),
            **self._own,
            **self.solved_voltages,
        }
        if self.solved_voltages:
            fields |= {"solved_pgen": plants.p_mw.round(1), "solved_qgen": plants.q_mvar.round(1)}
        self._report_lost_state()
        v_min, v_max = self._voltage_fields()
        # Four columns hold a tenth of a degree from -99.9 to 999.9.
        angle = (np.nan_to_num(peek(buses, "va_deg")) + 99.9) % 360 - 99.9
        converters = sorting.isin(peek(buses, "number"), peek(deck.net.converters, "bus"))
        return {
            "bus": cards(len(rows), subtype=self.subtype, vmax=v_max, vmin=v_min, **fields)[
                ~swing & ~converters
            ],
            "swing_bus": cards(len(rows), vmax=v_max, angle=angle.round(9), **fields)[swing],
            "continuation": concatenate(self._continuations),
            "switched_reactance": self._switched,
            **curve_cards(deck),
        }

    def _voltage_fields(self) -> tuple[Floats, Floats]:
        """The V MIN and V MAX (or V HOLD) fields. A limit that equals IPF's default is left blank."""
        buses, point = self._deck.net.buses, sorting.isin(self.subtype, list("CEQST"))
        low, high = default_limits(self._deck.kv, keys(self._zones))
        written_min = np.where(point, np.minimum(low, self._v_max), self._v_min)
        written_max = np.where(point, np.maximum(high, self._v_max), self._v_max)
        v_min, v_max = self._usable_limits(point)
        for column, replaced, cut in (
            ("v_max_pu", written_max, v_max != self._v_max),
            ("v_min_pu", written_min, v_min != self._v_min),
        ):
            message = "this limit of bus {number} is replaced by the set point or band of a control"
            self._deck.report.rows(
                DROPPED, buses, (replaced != peek(buses, column)) & self._controlled, message, column
            )
            message = (
                "this limit of bus {number} is cut, because BPA's program starts from between the limits"
            )
            self._deck.report.rows(APPROXIMATED, buses, cut, message, column)
        return np.where(point | (v_min == low), 0, v_min), np.where(~point & (v_max == high), 0, v_max)

    def _usable_limits(self, point: Bools) -> tuple[Floats, Floats]:
        """The voltage limits, cut to a range from which BPA's program can start. A set point is not cut."""
        v_min, v_max = (np.nan_to_num(v).clip(0, 9.999) for v in (self._v_min, self._v_max))
        cut_min, cut_max = v_min.clip(*_USABLE_LIMITS_PU), v_max.clip(*_USABLE_LIMITS_PU)
        return np.where(point | (v_min == 0), v_min, cut_min), np.where(point | (v_max == 0), v_max, cut_max)

    def _solved_voltages(self) -> dict[str, Floats]:
        """The fields of the solved voltages, or none if there is no solution or no place for it."""
        net = self._deck.net
        if self._deck.revision != IPF or not _is_solved(net):
            return {}
        vm, va = (np.nan_to_num(peek(net.buses, column)) for column in ("vm_pu", "va_deg"))
        return {"solved_vm": vm.round(6), "solved_va": va.round(5)}

    def _report_lost_state(self) -> None:
        """Report the stored voltages and Mvar in whose place a reader will find starting values."""
        deck, buses, units = self._deck, self._deck.net.buses, self._deck.net.generators
        if self.solved_voltages:
            deck.report_changed(
                buses, "vm_pu", np.where(self.subtype == "S", self._v_max, peek(buses, "vm_pu"))
            )
            return
        if _is_solved(deck.net):
            for column in ("vm_pu", "va_deg"):
                message = "PSD-BPA has no place for solved voltages"
                deck.report.add(DROPPED, message, buses.place(0, column), len(buses))
        else:
            deck.report_changed(
                buses, "vm_pu", np.where(sorting.isin(self.subtype, list("CEQST")), self._v_max, 1.0)
            )
        deck.report_changed(units, "q_mvar", np.where(regulating_units(deck.net), 0.0, peek(units, "q_mvar")))

    def _add_continuations(
        self, rows: Ints, subtype: Any, year: Any, owner: Any = "", **amounts: Floats
    ) -> None:
        fields = dict.fromkeys(_AMOUNTS, 0.0) | amounts | self._deck.bus(rows)
        self._continuations.append(
            cards(len(rows), print_order=rows, subtype=subtype, year=year, owner=owner, **fields)
        )

    def _on_own_card(self, table: Table, rows: Ints, suitable: Bools) -> Bools:
        """Choose the loads or shunts that go on B cards: at each bus, the first suitable one of its owner."""
        owner = peek(table, "owner")
        chosen = suitable & ((owner == 0) | (owner == peek(self._deck.net.buses, "owner")[rows]))
        chosen[chosen] = occurrences(rows[chosen]) == 0
        return np.asarray(chosen)

    def _add_loads(self) -> None:
        """Put one constant-power load on each B card, and all other loads on + cards."""
        deck, loads = self._deck, self._deck.net.loads
        rows, owner = deck.rows(peek(loads, "bus")), deck.owner(peek(loads, "owner"))
        code = np.select([~peek(loads, "scalable"), peek(loads, "interruptible")], ["A", "I"], "")
        p, q, current_p, current_q = (
            peek(loads, f"{k}{c}") for k in ("", "current_") for c in ("p_mw", "q_mvar")
        )
        constant, current = (p != 0) | (q != 0), (current_p != 0) | (current_q != 0)
        own = self._on_own_card(loads, rows, constant & (code == ""))
        self._own["pload"][rows[own]], self._own["qload"][rows[own]] = p[own], q[own]
        extra = constant & ~own
        years = labels(occurrences(rows[extra]) % 99 + 1)
        self._add_continuations(rows[extra], code[extra], years, owner[extra], pload=p[extra], qload=q[extra])
        self._add_continuations(
            rows[current],
            code[current],
            "*I",
            owner[current],
            pload=current_p[current],
            qload=current_q[current],
        )

    def _add_shunts(self) -> None:
        """Put the fixed shunts on B and + cards.

        On a bus that holds its voltage, IPF adjusts a shunt unless it is on a +A card, so such a card is used
        there.
        """
        deck, shunts = self._deck, self._deck.net.shunts
        rows, g, b = deck.rows(peek(shunts, "bus")), peek(shunts, "g_mw"), peek(shunts, "b_mvar")
        own = self._on_own_card(shunts, rows, (b == 0) | ~sorting.isin(self.subtype, list("EQSX"))[rows])
        self._own["gshunt"][rows[own]] += g[own]
        self._own["bshunt"][rows[own]] += b[own]
        extra = ~own & ((g != 0) | (b != 0))
        years = np.strings.add("S", labels(occurrences(rows[extra]) % 10))
        owner = deck.owner(peek(shunts, "owner")[extra])
        self._add_continuations(
            rows[extra],
            np.where(self._has_set_point[rows[extra]], "A", "C"),
            years,
            owner,
            gshunt=g[extra],
            bshunt=b[extra],
        )

    def _add_voltage_bands(self) -> None:
        units = self._deck.net.generators
        units = units[peek(units, "q_control") == "band"]
        rows = self._deck.rows(units["bus"])
        self.subtype[rows] = "V"
        self.set_voltage_band(units, rows, units["band_min_pu"], units["band_max_pu"])

    def _add_switched_shunts(self) -> Table:
        """Put the switched shunts on the B cards, and return the X cards of those that need a BX bus."""
        deck, shunts = self._deck, self._deck.net.switched_shunts
        rows, (steps, sizes) = deck.rows(peek(shunts, "bus")), blocks(shunts)
        stepped = peek(shunts, "mode") != "with_plant"
        reactors, capacitors = shunt_blocks(shunts).range_mvar()
        # The shunts of a BQ bus cancel, so a plant that has reactors and capacitors needs a BX bus.
        both = ~stepped & (reactors < 0) & (capacitors > 0)
        self._v_min[rows[both]] = np.minimum(peek(deck.net.buses, "v_min_pu"), self._v_max)[rows[both]]
        remote = np.where(stepped, regulated_rows(deck.net, shunts), rows)
        low, high = sorting.sort([shunts["band_min_pu"], shunts["band_max_pu"]], axis=0)[:, stepped]
        listed = stepped | both
        fixed = ~listed & (self.subtype[rows] == "G")
        message = "bus {bus} is written as a BG bus, whose shunt stays at its present Mvar"
        deck.report.rows(APPROXIMATED, shunts, fixed, message, "mode")
        self._own["bshunt"][rows] = np.where(listed | fixed, peek(shunts, "b_mvar"), reactors + capacitors)
        self.subtype[rows[listed]] = "X"
        self.set_voltage_band(shunts[stepped], remote[stepped], low, high)
        rows, remote = rows[listed], remote[listed]
        self._remote[rows[remote != rows]] = remote[remote != rows]  # IPF does not read it from the X card.
        return cards(
            len(rows),
            print_order=rows,
            **deck.bus(rows),
            **deck.bus(remote, "remote_name", "remote_kv"),
            **numbered_fields("steps", steps[listed, :X_BLOCKS]),
            **numbered_fields("mvar", sizes[listed, :X_BLOCKS]),
        )

    def _carry_rounding(self) -> None:
        """Add +A cards for the amounts that rounding or clipping removes from the other cards.

        Five columns hold 1234.5 MW only to the nearest MW, and such errors add up at the swing bus.
        """
        extra = concatenate(self._continuations)
        self._continuations, carried = [extra], extra["year"] != "*I"
        lost = {}
        for name, own in self._own.items():
            amounts = np.nan_to_num(extra[name][carried])
            lost[name] = _left_over(name, own)
            np.add.at(lost[name], extra["print_order"][carried], _left_over(name, amounts))
            self._own[name] = _clipped(name, own)
            extra[name][carried] = _clipped(name, extra[name][carried])
        lost["qmax"][self._has_set_point | (self.subtype == "G")] = 0
        lost["pgen"][self.subtype == "S"] = 0
        for card in itertools.count():
            beyond = np.abs(list(lost.values())).max(axis=0) > _LARGEST_ROUNDING_PU * self._deck.net.base_mva
            if not beyond.any():
                return
            if card == _MOST_CARRYING_CARDS:
                message = "the load, shunt or generation at bus {number} is too large for IPF's cards"
                self._deck.report.rows(DOES_NOT_FIT, self._deck.net.buses, beyond, message)
                return
            rows = np.flatnonzero(beyond)
            amounts_of = {
                name: as_printed("bus", name, _clipped(name, lost[name][rows].round(6))) for name in lost
            }
            self._add_continuations(rows, "A", "00" if card == 0 else str(9 + card), **amounts_of)
            for name, values in amounts_of.items():
                lost[name][rows] -= values


class BusGeneration:
    """The total generation at each bus, and the bus subtype that its voltage control needs.

    Every array has a row for each bus. ``v_hold`` is the set point, and is 0 where a bus holds no voltage.
    """

    def __init__(self, deck: DeckNames) -> None:
        """Add up the units at each bus. The last one that regulates gives the set point and remote bus."""
        net, units = deck.net, deck.net.generators
        self._deck, self._at, size = deck, deck.rows(peek(units, "bus")), len(net.buses)
        deck.report.rows(
            APPROXIMATED,
            units,
            occurrences(self._at) > 0,
            "this generator is added to the others at bus {bus}",
        )
        regulating = regulating_units(net)
        swing = peek(net.buses, "kind") == "swing"
        regulating |= swing[self._at] & (self._total(regulating) == 0)[self._at]
        last = np.full(size, -1)
        last[self._at[regulating]] = np.flatnonzero(regulating)
        regulates = last >= 0

        self.p_mw, self.q_mvar = self._total(peek(units, "p_mw")), self._total(peek(units, "q_mvar"))
        p_max = self._total(peek(units, "p_max_mw"))
        self.p_max_mw = deck.within(
            net.buses, np.where(np.isfinite(p_max), p_max, 0), _WIDEST_PMAX_MW, "p_max_mw"
        )
        # A unit that does not regulate adds its fixed Mvar to both reactive limits.
        low, high = sorting.sort([peek(units, "q_min_mvar"), peek(units, "q_max_mvar")], axis=0)
        q_min, q_max = (self._total(np.where(regulating, q, peek(units, "q_mvar"))) for q in (low, high))
        unlimited = self._total(regulating & (peek(units, "q_limits") == "unlimited")) > 0
        unlimited |= np.isinf(q_min) & np.isinf(q_max)
        unlimited |= self._exceeds_unenforced_limits(q_min, q_max, regulates & ~unlimited & ~swing)
        self.remote, self.v_hold, self.percent = np.full(size, -1), np.zeros(size), np.zeros(size)
        self.remote[regulates] = deck.rows(peek(units, "regulated_bus")[last[regulates]])
        remote = self.remote >= 0
        # A BG bus enforces its limits, and a blank one is 0. So it gets the widest that fit.
        blank = unlimited & (swing | ~remote)
        q_min, q_max = (np.where(blank & np.isinf(q), 0, q) for q in (q_min * regulates, q_max))
        self.q_min, self.q_max = (
            deck.within(net.buses, q, _WIDEST_MVAR, "q_max_mvar") for q in (q_min, q_max)
        )

        self.v_hold[regulates] = peek(units, "v_set_pu")[last[regulates]]
        self.percent[remote] = peek(units, "q_share_percent")[last[remote]]
        # The percentages of the plants that hold one bus are scaled to add up to 100.
        self.percent[remote] *= (
            100
            / np.maximum(sum_at(self.remote[remote], self.percent[remote], size), 1e-9)[self.remote[remote]]
        )
        self.subtype = np.select([swing, remote, unlimited, regulates], list("SGEQ"), "").astype(TEXT)
        self._keep_tied_set_points()
        self._report_lost_settings(regulating)

    def _total(self, values: Floats | Bools) -> Floats:
        return sum_at(self._at, values, len(self._deck.net.buses))

    def _report_lost_settings(self, regulating: Bools) -> None:
        """Report the settings of buses and units that the B card of their bus does not give back."""
        net, units, at = self._deck.net, self._deck.net.generators, self._at
        idle = (peek(net.buses, "kind") == "generator") & (self.subtype == "")
        message = "no generator holds the voltage of bus {number}, so it is written as a load bus"
        self._deck.report.rows(APPROXIMATED, net.buses, idle, message, "kind")
        on_curve = sorting.isin(peek(units, "bus"), peek(net.capability_curves, "bus"))
        limits = np.where(sorting.isin(self.subtype, list("ES"))[at], "unlimited", "given")
        banded = peek(units, "q_control") == "band"
        upper_limit = np.where(banded, peek(units, "band_max_pu"), peek(net.buses, "v_max_pu")[at])
        read_back = {
            "id": np.full(len(units), "1"),
            "owner1": peek(net.buses, "owner")[at],
            "v_set_pu": np.where(regulating, self.v_hold[at], upper_limit),
            "q_max_mvar": np.where(regulating, self.q_max[at], peek(units, "q_mvar")),
            "q_min_mvar": np.where(regulating, self.q_min[at], peek(units, "q_mvar")),
            "q_share_percent": np.where(self.remote[at] >= 0, self.percent[at], 100.0),
            "q_limits": np.where((limits == "given") & on_curve & regulating, "curve", limits),
        }
        for column, values in read_back.items():
            self._deck.report_changed(units, column, values)

    def _exceeds_unenforced_limits(self, q_min: Floats, q_max: Floats, limited: Bools) -> Bools:
        """Mark and report the plants whose stored Mvar are beyond limits that the network does not enforce.

        A deck cannot turn reactive limits off, so these become BE buses, which state limits but ignore them.
        """
        net = self._deck.net
        if "q_limits" in net.settings.controls or not _is_solved(net):
            return np.zeros(len(limited), bool)
        beyond = limited & ((self.q_mvar < q_min) | (self.q_mvar > q_max))
        message = "the stored Mvar at bus {bus} are beyond the plant's limits, so it becomes a BE bus"
        self._deck.report.rows(APPROXIMATED, net.generators, beyond[self._at], message, "q_limits")
        return np.asarray(beyond)

    def _keep_tied_set_points(self) -> None:
        """Write a BQ bus as a BG bus that controls itself, if it is tied to a plant with another set point.

        BPA's program would otherwise give them all one set point.
        """
        net, deck = self._deck.net, self._deck
        ties = is_bus_tie(peek(net.lines, "r_pu") * 0.9, peek(net.lines, "x_pu") * 0.9)
        first, second = (deck.rows(peek(net.lines, end)[ties]) for end in ("from_bus", "to_bus"))
        group, plants = components(len(net.buses), first, second), sorting.isin(self.subtype, list("EQS"))
        some = np.zeros(len(group))
        some[group[plants]] = self.v_hold[plants]
        uneven = (self.subtype == "Q") & sorting.isin(group, group[plants & (self.v_hold != some[group])])
        self.subtype[uneven], self.remote[uneven] = "G", np.flatnonzero(uneven)


def curve_cards(deck: DeckNames) -> dict[str, Table]:
    """The QP, QX and QN cards of the plants whose reactive limits come from a curve."""
    units, curves = deck.net.generators, deck.net.capability_curves
    users = peek(units, "bus")[(peek(units, "q_limits") == "curve") & regulating_units(deck.net)]
    curves = curves[sorting.isin(peek(curves, "bus"), users)]
    curves = curves[sorting.lexsort((curves["p_mw"], curves["bus"]))]
    buses, first, curve = sorting.unique(curves["bus"], return_index=True, return_inverse=True)
    rows, above_zero = deck.rows(buses), curves["p_mw"] > 0
    tables = {}
    for kind, column in (("curve_p", "p_mw"), ("curve_qmax", "q_max_mvar"), ("curve_qmin", "q_min_mvar")):
        points = np.zeros((len(buses), CURVE_POINTS))
        points[:, 0] = 0 if kind == "curve_p" else curves[column][first]
        points[curve[above_zero], occurrences(curve[above_zero]) + 1] = curves[column][above_zero]
        tables[kind] = cards(
            len(rows), print_order=rows, **deck.bus(rows), **numbered_fields("point", points)
        )
    return tables


def _is_solved(net: Network) -> bool:
    """Whether the network stores a solution, which shows in the angles of the buses that are not swings."""
    return bool(np.nan_to_num(peek(net.buses, "va_deg"))[peek(net.buses, "kind") != "swing"].any())


def _clipped(name: str, values: Floats) -> Floats:
    """Clip to what a field's columns can print. A minus sign takes one of the columns."""
    widest = WIDEST_SHUNT if name.endswith("shunt") else _WIDEST_POWER
    return values.clip(-(widest // 10), widest)


def _left_over(name: str, values: Floats) -> Floats:
    return values - as_printed("bus", name, _clipped(name, values))
