"""The output of the swing units against their limits, which the power flow does not enforce."""

import numpy as np

from pfkit.solver.controls.plants import Plants
from pfkit.solver.engine import Attempt
from pfkit.solver.state import State
from pfkit.syntax.arrays import Floats, Ints
from pfkit.syntax.diagnostics import Code
from pfkit.syntax.table import peek

SWING_LIMIT = Code(
    "swing-beyond-limits", "warning", "The units at a swing bus supply more or less than their limits allow."
)

_NO_LIMIT = 9999.0  # What files hold, in MW or Mvar, in place of an infinite limit.
_MARGIN_PU = 1e-3  # Files round outputs and limits to about this.


def active_limits_mw(state: State, units: Ints) -> tuple[Floats, Floats]:
    table = state.net.generators
    return _stated(peek(table, "p_min_mw")[units], peek(table, "p_max_mw")[units])


def reactive_limits_mvar(state: State, plants: Plants, units: Ints) -> tuple[Floats, Floats]:
    return _stated(plants.q_min[units] * state.base_mva, plants.q_max[units] * state.base_mva)


def _stated(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """NaN replaces a limit that is infinite or 9999, and a pair that is reversed or was left at zero."""
    blank = (low > high) | ((high == 0) & ((low == 0) | (low == -np.inf)))

    def stated(limit: Floats) -> Floats:
        return np.where(blank | np.isinf(limit) | (np.abs(np.abs(limit) - _NO_LIMIT) < 1e-6), np.nan, limit)

    return stated(low), stated(high)


def report_swing_limits(attempt: Attempt) -> None:
    """The units at a bus are judged together, since only a convention splits the balance among them."""
    state, plants = attempt.state, attempt.plants
    units = np.flatnonzero(plants.swinging)
    nodes = state.generator_nodes[units]
    _, first, group = np.unique(nodes, return_index=True, return_inverse=True)

    def judge(output_pu: Floats, limits: tuple[Floats, Floats], unit: str, advice: str) -> None:
        output = output_pu * state.base_mva
        low, high = (np.bincount(group, limit) for limit in limits)
        excess = np.fmax(output - high, low - output)
        if count := int((excess > _MARGIN_PU * state.base_mva).sum()):
            worst = int(np.nanargmax(excess))
            row, over = int(units[first[worst]]), output[worst] > high[worst]
            limit = (
                f"above the maximum of {high[worst]:z.1f}"
                if over
                else f"below the minimum of {low[worst]:z.1f}"
            )
            more = f" (and {count - 1} more)" if count > 1 else ""
            message = (
                f"swing bus {peek(state.net.generators, 'bus')[row]} supplies {output[worst]:z.1f} {unit}, "
                f"{limit} {unit} of its units{more}; {advice}"
            )
            state.report.add(SWING_LIMIT, message, state.net.generators.place(row), count)

    if not len(units):
        return
    p_pu = np.bincount(group, state.generator_p[units]) + attempt.equations.unmet.real[nodes[first]]
    judge(p_pu, active_limits_mw(state, units), "MW", "redispatch other units, or apply distributed_slack")
    if not state.lossless:
        regulating = plants.sources[0]
        own = plants.swinging[regulating.rows]
        q_pu = np.bincount(group, state.generator_q[units])
        np.add.at(q_pu, np.searchsorted(nodes[first], state.nodes(regulating.points[own])), regulating.q[own])
        judge(q_pu, reactive_limits_mvar(state, plants, units), "Mvar", "check its voltage set point")
