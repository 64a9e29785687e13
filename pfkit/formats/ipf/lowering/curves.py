"""Reactive capability curves, from the QP, QX and QN cards."""

import numpy as np

from pfkit.formats.ipf.deck.cards import Cards, numbered
from pfkit.formats.ipf.keys import rows_of
from pfkit.formats.ipf.lowering.buses import Buses
from pfkit.network.model import Network, add_rows
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Floats
from pfkit.syntax.codes import IGNORED
from pfkit.syntax.diagnostics import Report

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
