"""The output of the swing units against their limits, which the power flow does not enforce."""

import math
from typing import NamedTuple

import numpy as np

from pfkit.solver.controls.plants import Plants
from pfkit.solver.engine import Attempt
from pfkit.solver.state import State
from pfkit.syntax.diagnostics import Code
from pfkit.syntax.table import peek

SWING_LIMIT = Code(
    "swing-beyond-limits", "warning", "The units at a swing bus supply more or less than their limits allow."
)

_NO_LIMIT = 9999.0  # What files hold, in MW or Mvar, in place of an infinite limit.
_MARGIN_PU = 1e-3  # Files round outputs and limits to about this.


class Limits(NamedTuple):
    """In MW or Mvar. A limit that is not stated is NaN."""

    low: float
    high: float


class _Duty(NamedTuple):
    """What the units at one swing bus supply, and their limits together. ``row`` is the first unit."""

    row: int
    output: float
    limits: Limits


def active_limits_mw(state: State, unit: int) -> Limits:
    table = state.net.generators
    return _stated(float(peek(table, "p_min_mw")[unit]), float(peek(table, "p_max_mw")[unit]))


def reactive_limits_mvar(state: State, plants: Plants, unit: int) -> Limits:
    return _stated(float(plants.q_min[unit]) * state.base_mva, float(plants.q_max[unit]) * state.base_mva)


def _stated(low: float, high: float) -> Limits:
    """A limit that is infinite or 9999 is not stated, nor is a pair that is reversed or was left at zero."""
    if low > high or (high == 0 and low in (0, -math.inf)):
        return Limits(math.nan, math.nan)
    return Limits(*(math.nan if math.isinf(x) or math.isclose(abs(x), _NO_LIMIT) else x for x in (low, high)))


def report_swing_limits(attempt: Attempt) -> None:
    """The units at a bus are judged together, since only a convention splits the balance among them.

    They are so few that plain numbers are quicker than arrays.
    """
    state, plants = attempt.state, attempt.plants
    units_at: dict[int, list[int]] = {}
    for unit in np.flatnonzero(plants.swinging).tolist():
        units_at.setdefault(int(state.generator_nodes[unit]), []).append(unit)
    regulating = plants.sources[0]
    own = plants.swinging[regulating.rows]
    regulated_q = dict(zip(regulating.rows[own].tolist(), regulating.q[own].tolist(), strict=True))
    active, reactive = [], []
    for node, units in units_at.items():
        p_pu = attempt.equations.unmet[node].real + sum(state.generator_p[unit] for unit in units)
        q_pu = sum(state.generator_q[unit] + regulated_q.get(unit, 0.0) for unit in units)
        p_limits = _together([active_limits_mw(state, unit) for unit in units])
        q_limits = _together([reactive_limits_mvar(state, plants, unit) for unit in units])
        active.append(_Duty(units[0], p_pu * state.base_mva, p_limits))
        reactive.append(_Duty(units[0], q_pu * state.base_mva, q_limits))
    _report(state, active, "MW", "redispatch other units, or apply distributed_slack")
    if not state.lossless:
        _report(state, reactive, "Mvar", "check its voltage set point")


def _together(limits: list[Limits]) -> Limits:
    return Limits(sum(each.low for each in limits), sum(each.high for each in limits))


def _report(state: State, duties: list[_Duty], unit: str, advice: str) -> None:
    margin = _MARGIN_PU * state.base_mva
    beyond = [d for d in duties if d.output > d.limits.high + margin or d.output < d.limits.low - margin]
    if not beyond:
        return
    row, output, (low, high) = beyond[0]
    limit = f"above the maximum of {high:z.1f}" if output > high else f"below the minimum of {low:z.1f}"
    more = f" (and {len(beyond) - 1} more)" if len(beyond) > 1 else ""
    message = (
        f"swing bus {peek(state.net.generators, 'bus')[row]} supplies {output:z.1f} {unit}, "
        f"{limit} {unit} of its units; {advice}{more}"
    )
    state.report.add(SWING_LIMIT, message, state.net.generators.place(row), len(beyond))
