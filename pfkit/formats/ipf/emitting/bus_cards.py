"""The B, + and X cards.

The generation of each bus, which settles its subtype, and its capability curve.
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
from pfkit.formats.ipf.emitting.deck_names import DeckNames, cards, numbered_fields
from pfkit.formats.ipf.emitting.fitting import CURVE_POINTS, WIDEST_SHUNT, X_BLOCKS, blocks, regulating_units
from pfkit.formats.ipf.keys import as_printed
from pfkit.formats.ipf.lowering.branch_cards import is_bus_tie
from pfkit.formats.ipf.lowering.bus_cards import default_limits
from pfkit.formats.ipf.revision import IPF
from pfkit.network.graph import components
from pfkit.network.identity import occurrences

_WIDEST_MVAR, _WIDEST_PMAX_MW = 99999, 9999


class BusGeneration:
    """Arrays with a row for each bus. ``v_hold`` is 0 where a bus holds no voltage."""

    def __init__(self, sheet: DeckNames) -> None:
        net, units = sheet.net, sheet.net.generators
        self._sheet, self._at, size = sheet, sheet.rows(peek(units, "bus")), len(net.buses)
        sheet.report.rows(
            APPROXIMATED, units, occurrences(self._at) > 0, "it is added to the others at bus {bus}"
        )
        regulating = regulating_units(net)
        swing = peek(net.buses, "kind") == "swing"
        regulating |= swing[self._at] & (self._total(regulating) == 0)[self._at]
        last = np.full(size, -1)
        last[self._at[regulating]] = np.flatnonzero(regulating)
        regulates = last >= 0

        self.p_mw, self.q_mvar = self._total(peek(units, "p_mw")), self._total(peek(units, "q_mvar"))
        p_max = self._total(peek(units, "p_max_mw"))
        self.p_max_mw = sheet.within(
            net.buses, np.where(np.isfinite(p_max), p_max, 0), _WIDEST_PMAX_MW, "p_max_mw"
        )
        low, high = sorting.sort([peek(units, "q_min_mvar"), peek(units, "q_max_mvar")], axis=0)
        q_min, q_max = (self._total(np.where(regulating, q, peek(units, "q_mvar"))) for q in (low, high))
        unlimited = self._total(regulating & (peek(units, "q_limits") == "unlimited")) > 0
        unlimited |= np.isinf(q_min) & np.isinf(q_max)
        q_min, q_max = (np.where(unlimited & np.isinf(q), 0, q) for q in (q_min * regulates, q_max))
        self.q_min, self.q_max = (
            sheet.within(net.buses, q, _WIDEST_MVAR, "q_max_mvar") for q in (q_min, q_max)
        )

        self.remote, self.v_hold, self.percent = np.full(size, -1), np.zeros(size), np.zeros(size)
        self.remote[regulates] = sheet.rows(peek(units, "regulated_bus")[last[regulates]])
        self.v_hold[regulates] = peek(units, "v_set_pu")[last[regulates]]
        remote = self.remote >= 0
        self.percent[remote] = peek(units, "q_share_percent")[last[remote]]
        self.percent[remote] *= (
            100
            / np.maximum(sum_at(self.remote[remote], self.percent[remote], size), 1e-9)[self.remote[remote]]
        )
        self.subtype = np.select([swing, remote, unlimited, regulates], list("SGEQ"), "").astype(TEXT)
        self._keep_tied_set_points()

    def _total(self, values: Floats | Bools) -> Floats:
        return sum_at(self._at, values, len(self._sheet.net.buses))

    def _keep_tied_set_points(self) -> None:
        """A reader gives tied BQ buses their highest voltage, so those that differ become BG buses."""
        net, sheet = self._sheet.net, self._sheet
        ties = is_bus_tie(peek(net.lines, "r_pu") * 0.9, peek(net.lines, "x_pu") * 0.9)
        first, second = (sheet.rows(peek(net.lines, end)[ties]) for end in ("from_bus", "to_bus"))
        group, plants = components(len(net.buses), first, second), self.subtype == "Q"
        some = np.zeros(len(group))
        some[group[plants]] = self.v_hold[plants]
        uneven = plants & sorting.isin(group, group[plants & (self.v_hold != some[group])])
        self.subtype[uneven], self.remote[uneven] = "G", np.flatnonzero(uneven)


def curve_cards(sheet: DeckNames) -> dict[str, Table]:
    units, curves = sheet.net.generators, sheet.net.capability_curves
    users = peek(units, "bus")[(peek(units, "q_limits") == "curve") & regulating_units(sheet.net)]
    curves = curves[sorting.isin(peek(curves, "bus"), users)]
    curves = curves[sorting.lexsort((curves["p_mw"], curves["bus"]))]
    buses, first, curve = sorting.unique(curves["bus"], return_index=True, return_inverse=True)
    rows, above_zero = sheet.rows(buses), curves["p_mw"] > 0
    tables = {}
    for kind, column in (("curve_p", "p_mw"), ("curve_qmax", "q_max_mvar"), ("curve_qmin", "q_min_mvar")):
        points = np.zeros((len(buses), CURVE_POINTS))
        points[:, 0] = 0 if kind == "curve_p" else curves[column][first]
        points[curve[above_zero], occurrences(curve[above_zero]) + 1] = curves[column][above_zero]
        tables[kind] = cards(
            len(rows), print_order=rows, **sheet.bus(rows), **numbered_fields("point", points)
        )
    return tables


_AMOUNTS = ("pload", "qload", "gshunt", "bshunt", "pgen", "qmax")
# Where rounding loses more than this share of the system base, a +A card carries the rest.
_LARGEST_ROUNDING_PU = 5e-4
_MOST_CARRYING_CARDS, _WIDEST_POWER = 90, 99999


class BusCards:
    """The fields of each bus's own card, and the + cards that follow it."""

    def __init__(self, sheet: DeckNames, zones: Texts) -> None:
        self._sheet, self._zones, buses = sheet, zones, sheet.net.buses
        self._plants = plants = BusGeneration(sheet)
        self.subtype = plants.subtype
        self._own = {name: np.zeros(len(buses)) for name in _AMOUNTS} | {
            "pgen": plants.p_mw,
            "qmax": plants.q_max,
        }
        self._more: list[Table] = []
        self._holds = sorting.isin(self.subtype, list("EQS"))
        self._v_max = np.where(self._holds, plants.v_hold, peek(buses, "v_max_pu"))
        self._v_min = np.where(self._holds, 0, peek(buses, "v_min_pu"))
        self._controlled = self._holds.copy()
        self._remote = plants.remote.copy()  # The bus that a BG or BX bus controls, or -1.
        remote = plants.remote >= 0
        self.ask_for_band(
            buses[remote], plants.remote[remote], plants.v_hold[remote], plants.v_hold[remote], "C"
        )
        self._add_voltage_bands()
        self._switched = self._add_switched_shunts()
        self._add_loads()
        self._add_shunts()

    def ask_for_band(self, asking: Table, rows: Ints, low: Floats, high: Floats, subtype: str = "") -> None:
        """A control's band is the voltage limits of its bus, so the first control to name a bus sets them.

        A load bus whose band is a single voltage takes the subtype.
        """
        first = ~self._controlled[rows] & (occurrences(rows) == 0)
        self._v_min[rows[first]], self._v_max[rows[first]] = low[first], high[first]
        self._controlled[rows] = True
        self.subtype[rows[first & (low == high) & (self.subtype[rows] == "")]] = subtype
        differs = (self._v_max[rows] != high) | (np.where(self._holds, self._v_max, self._v_min)[rows] != low)
        message = "it takes the voltage band of another control of the same bus"
        self._sheet.report.rows(APPROXIMATED, asking, differs, message)

    def cards(self) -> dict[str, Table]:
        sheet, buses, plants = self._sheet, self._sheet.net.buses, self._plants
        self._carry_rounding()
        rows, swing = np.arange(len(buses)), self.subtype == "S"
        fields = {
            "print_order": rows,
            "owner": sheet.owner(peek(buses, "owner")),
            "zone": self._zones,
            "pmax": plants.p_max_mw,
            "qmin": plants.q_min,
            "percent": plants.percent,
            **sheet.bus(rows),
            **sheet.bus(self._remote, "remote_name", "remote_kv"),
            **self._own,
            **self._solved_state(),
        }
        v_min, v_max = self._voltage_fields()
        # Four columns hold a tenth of a degree from -99.9 to 999.9.
        angle = (np.nan_to_num(peek(buses, "va_deg")) + 99.9) % 360 - 99.9
        converters = sorting.isin(peek(buses, "number"), peek(sheet.net.converters, "bus"))
        return {
            "bus": cards(len(rows), subtype=self.subtype, vmax=v_max, vmin=v_min, **fields)[
                ~swing & ~converters
            ],
            "swing_bus": cards(len(rows), vmax=v_max, angle=angle.round(9), **fields)[swing],
            "continuation": concatenate(self._more),
            "switched_reactance": self._switched,
            **curve_cards(sheet),
        }

    def _voltage_fields(self) -> tuple[Floats, Floats]:
        """Limits that are IPF's own are left blank."""
        buses, point = self._sheet.net.buses, sorting.isin(self.subtype, list("CEQST"))
        low, high = default_limits(self._sheet.kv, self._zones)
        written_min = np.where(point, np.minimum(low, self._v_max), self._v_min)
        written_max = np.where(point, np.maximum(high, self._v_max), self._v_max)
        lost = (written_min != peek(buses, "v_min_pu")) | (written_max != peek(buses, "v_max_pu"))
        message = "the columns of its voltage limits hold the set point or band of a control"
        self._sheet.report.rows(DROPPED, buses, lost & self._controlled, message, "v_max_pu")
        v_min, v_max = (
            np.nan_to_num(v, posinf=0, neginf=0).clip(0, 9.999) for v in (self._v_min, self._v_max)
        )
        return np.where(point | (v_min == low), 0, v_min), np.where(~point & (v_max == high), 0, v_max)

    def _solved_state(self) -> dict[str, Floats]:
        buses, plants = self._sheet.net.buses, self._plants
        vm, va = (np.nan_to_num(peek(buses, column)) for column in ("vm_pu", "va_deg"))
        if not va[self.subtype != "S"].any():
            return {}
        if self._sheet.revision != IPF:
            self._sheet.report.add(
                DROPPED, "PSD-BPA has no place for solved voltages", buses.place(0, "vm_pu"), len(buses)
            )
            return {}
        return {
            "solved_vm": vm.round(6),
            "solved_va": va.round(5),
            "solved_pgen": plants.p_mw.round(1),
            "solved_qgen": plants.q_mvar.round(1),
        }

    def _continue(self, rows: Ints, subtype: Any, year: Any, owner: Any = "", **amounts: Floats) -> None:
        fields = dict.fromkeys(_AMOUNTS, 0.0) | amounts | self._sheet.bus(rows)
        self._more.append(
            cards(len(rows), print_order=rows, subtype=subtype, year=year, owner=owner, **fields)
        )

    def _on_own_card(self, table: Table, rows: Ints, suitable: Bools) -> Bools:
        """The first suitable row at each bus that has the bus's owner."""
        owner = peek(table, "owner")
        chosen = suitable & ((owner == 0) | (owner == peek(self._sheet.net.buses, "owner")[rows]))
        chosen[chosen] = occurrences(rows[chosen]) == 0
        return np.asarray(chosen)

    def _add_loads(self) -> None:
        sheet, loads = self._sheet, self._sheet.net.loads
        rows, owner = sheet.rows(peek(loads, "bus")), sheet.owner(peek(loads, "owner"))
        code = np.select([~peek(loads, "scalable"), peek(loads, "interruptible")], ["A", "I"], "")
        p, q, current_p, current_q = (
            peek(loads, f"{k}{c}") for k in ("", "current_") for c in ("p_mw", "q_mvar")
        )
        constant, current = (p != 0) | (q != 0), (current_p != 0) | (current_q != 0)
        own = self._on_own_card(loads, rows, constant & (code == ""))
        self._own["pload"][rows[own]], self._own["qload"][rows[own]] = p[own], q[own]
        more = constant & ~own
        years = labels(occurrences(rows[more]) % 99 + 1)
        self._continue(rows[more], code[more], years, owner[more], pload=p[more], qload=q[more])
        self._continue(
            rows[current],
            code[current],
            "*I",
            owner[current],
            pload=current_p[current],
            qload=current_q[current],
        )

    def _add_shunts(self) -> None:
        """On a bus that holds its voltage, only the shunt of a +A card is fixed."""
        sheet, shunts = self._sheet, self._sheet.net.shunts
        rows, g, b = sheet.rows(peek(shunts, "bus")), peek(shunts, "g_mw"), peek(shunts, "b_mvar")
        own = self._on_own_card(shunts, rows, (b == 0) | ~sorting.isin(self.subtype, list("EQSX"))[rows])
        self._own["gshunt"][rows[own]] += g[own]
        self._own["bshunt"][rows[own]] += b[own]
        more = ~own & ((g != 0) | (b != 0))
        years = np.strings.add("S", labels(occurrences(rows[more]) % 10))
        owner = sheet.owner(peek(shunts, "owner")[more])
        self._continue(
            rows[more],
            np.where(self._holds[rows[more]], "A", "C"),
            years,
            owner,
            gshunt=g[more],
            bshunt=b[more],
        )

    def _add_voltage_bands(self) -> None:
        units = self._sheet.net.generators
        units = units[peek(units, "q_control") == "band"]
        rows = self._sheet.rows(units["bus"])
        self.subtype[rows] = "V"
        self.ask_for_band(units, rows, units["band_min_pu"], units["band_max_pu"])

    def _add_switched_shunts(self) -> Table:
        sheet, shunts = self._sheet, self._sheet.net.switched_shunts
        rows, (steps, sizes) = sheet.rows(peek(shunts, "bus")), blocks(shunts)
        stepped = peek(shunts, "mode") != "with_plant"
        reactors, capacitors = shunt_blocks(shunts).range_mvar()
        # The shunts of a BQ bus cancel, so a plant that has reactors and capacitors needs a BX bus.
        both = ~stepped & (reactors < 0) & (capacitors > 0)
        self._v_min[rows[both]] = np.minimum(peek(sheet.net.buses, "v_min_pu"), self._v_max)[rows[both]]
        remote = np.where(stepped, regulated_rows(sheet.net, shunts), rows)
        low, high = sorting.sort([shunts["band_min_pu"], shunts["band_max_pu"]], axis=0)[:, stepped]
        listed = stepped | both
        self._own["bshunt"][rows] = np.where(listed, peek(shunts, "b_mvar"), reactors + capacitors)
        self.subtype[rows[listed]] = "X"
        self.ask_for_band(shunts[stepped], remote[stepped], low, high)
        rows, remote = rows[listed], remote[listed]
        self._remote[rows[remote != rows]] = remote[remote != rows]  # IPF does not read it from the X card.
        return cards(
            len(rows),
            print_order=rows,
            **sheet.bus(rows),
            **sheet.bus(remote, "remote_name", "remote_kv"),
            **numbered_fields("steps", steps[listed, :X_BLOCKS]),
            **numbered_fields("mvar", sizes[listed, :X_BLOCKS]),
        )

    def _carry_rounding(self) -> None:
        """Put on +A cards what the columns of the others cannot hold.

        Five columns hold 1234.5 MW only to the nearest MW, and such errors add up at the swing bus.
        """
        more = concatenate(self._more)
        self._more, carried = [more], more["year"] != "*I"
        lost = {}
        for name, own in self._own.items():
            amounts = np.nan_to_num(more[name][carried])
            lost[name] = _left_over(name, own)
            np.add.at(lost[name], more["print_order"][carried], _left_over(name, amounts))
            self._own[name] = _clipped(name, own)
            more[name][carried] = _clipped(name, more[name][carried])
        lost["qmax"][self._holds | (self.subtype == "G")] = 0
        lost["pgen"][self.subtype == "S"] = 0
        for card in itertools.count():
            beyond = np.abs(list(lost.values())).max(axis=0) > _LARGEST_ROUNDING_PU * self._sheet.net.base_mva
            if not beyond.any():
                return
            if card == _MOST_CARRYING_CARDS:
                message = "the load, shunt or generation at bus {number} is too large for IPF's cards"
                self._sheet.report.rows(DOES_NOT_FIT, self._sheet.net.buses, beyond, message)
                return
            rows = np.flatnonzero(beyond)
            amounts_of = {
                name: as_printed("bus", name, _clipped(name, lost[name][rows].round(6))) for name in lost
            }
            self._continue(rows, "A", "00" if card == 0 else str(9 + card), **amounts_of)
            for name, values in amounts_of.items():
                lost[name][rows] -= values


def _clipped(name: str, values: Floats) -> Floats:
    widest = WIDEST_SHUNT if name.endswith("shunt") else _WIDEST_POWER
    return values.clip(-(widest // 10), widest)


def _left_over(name: str, values: Floats) -> Floats:
    return values - as_printed("bus", name, _clipped(name, values))
