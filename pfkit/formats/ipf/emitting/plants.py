"""The generation of each bus, which settles its subtype, and its capability curve."""

from __future__ import annotations

import numpy as np

from pfkit.formats.ipf.emitting.holds import CURVE_POINTS, regulating_units
from pfkit.formats.ipf.emitting.sheet import Sheet, cards, numbered_fields
from pfkit.formats.ipf.lowering.branches import is_bus_tie
from pfkit.network.graph import components
from pfkit.network.identity import occurrences
from pfkit.network.lookup import sum_at
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Bools, Floats
from pfkit.syntax.codes import APPROXIMATED
from pfkit.syntax.table import Table, peek

_WIDEST_MVAR, _WIDEST_PMAX_MW = 99999, 9999


class Plants:
    """Arrays with a row for each bus. ``v_hold`` is 0 where a bus holds no voltage."""

    def __init__(self, sheet: Sheet) -> None:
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


def curve_cards(sheet: Sheet) -> dict[str, Table]:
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
