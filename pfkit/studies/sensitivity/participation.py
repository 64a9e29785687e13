"""Which generators and loads take part in a transfer or a growth of load, and with which shares.

Generators rise in proportion to their room below ``p_max_mw``, and fall in proportion to their room above
``p_min_mw``, so that all reach their limits together. Loads grow in proportion to their size.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Bools, Complexes, Floats, sum_at
from pfkit.core.diagnostics import GUESSED, Code, Report
from pfkit.core.table import peek
from pfkit.network.columns import Choice
from pfkit.network.schema.injections import LOAD_PARTS
from pfkit.solver.state import State

BEYOND_GENERATION = Code(
    "beyond-generation", "warning", "A transfer or margin is more than its generators have room for."
)


class Participation(NamedTuple):
    """The share of each row of a table. The shares add up to 1, or are all 0 if no row can take part."""

    table: str
    shares: Floats
    room_mw: float  # How far they can go in all. It is infinite if no limit is known.

    def at_points(self, state: State) -> Floats:
        """The shares by point. In the state after an outage, those of equipment that is lost are missing."""
        points, running = state.generator_points, state.generator_on
        if self.table == "loads":
            points = state.loads.points
            running = peek(state.net.loads, "in_service") & state.topology.live[state.loads.nodes]
        rows = np.flatnonzero(running[: len(self.shares)])  # An outage may have added loads.
        return sum_at(points[rows], self.shares[rows], len(state.topology.points))


def of_generators(state: State, p_mw: Floats, buses: Bools, report: Report, *, rising: bool) -> Participation:
    """The shares of the running units at some buses, whose outputs are ``p_mw``.

    A unit without a lower limit can fall to 0. If one has no upper limit, or none has any room, they share by
    their outputs instead.
    """
    table, points = state.net.generators, state.generator_points
    held = Choice(table, "dispatch", report).among("fixed", "down" if rising else "up")
    chosen = state.generator_on & buses[state.topology.points.bus_row[points]] & ~held
    p_min = peek(table, "p_min_mw")
    room = peek(table, "p_max_mw") - p_mw if rising else p_mw - np.where(np.isfinite(p_min), p_min, 0)
    weights = np.where(chosen, room.clip(min=0), 0)
    room_mw = float(np.nan_to_num(weights.sum(), nan=np.inf, posinf=np.inf))
    if chosen.any() and not 0 < room_mw < np.inf:
        weights = np.where(chosen, np.abs(p_mw), 0)
        reason = "have no room left" if room_mw == 0 else "do not all have an upper limit"
        way = "by their outputs" if weights.any() else "equally"
        side = "rise" if rising else "fall"
        report.add(GUESSED, f"the generators that are to {side} {reason}, so they share {way}")
        weights = weights if weights.any() else chosen.astype(float)
    return Participation("generators", weights / (weights.sum() or 1), room_mw)


def of_loads(state: State, buses: Bools) -> Participation:
    """The shares of the loads at some buses, by their MW at 1 pu."""
    total = (p_mw := load_at_1pu(state, buses).real).sum()
    return Participation("loads", p_mw / total if total > 0 else 0 * p_mw, np.inf)


def load_at_1pu(state: State, buses: Bools) -> Complexes:
    """The MW and Mvar of each load at some buses, without its distributed generation. Others have 0."""
    table, loads = state.net.loads, state.loads
    chosen = buses[state.topology.points.bus_row[loads.points]] & state.topology.live[loads.nodes]
    parts = (peek(table, f"{p}p_mw") + 1j * peek(table, f"{p}q_mvar") for p in LOAD_PARTS)
    return np.where(chosen & peek(table, "in_service"), sum(parts), 0)
