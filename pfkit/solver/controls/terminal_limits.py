"""Plants that regulate a remote bus only as far as the voltage limits of their own bus allow.

This applies with ``settings.terminal_voltage_limits`` and the control "q_limits".
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints, mask_of
from pfkit.core.table import peek
from pfkit.solver.controls.actuators import HUNTING, OUT_OF_BAND
from pfkit.solver.controls.set_point_groups import SetPointGroups
from pfkit.solver.controls.var_sharing import share_out
from pfkit.solver.equations import Equations
from pfkit.solver.protocol import Control
from pfkit.solver.state import State

_MOST_RETURNS = 8  # How often a plant may return to regulating the remote bus before it is frozen.


class TerminalLimits(Control):
    """The outer loop that keeps the terminal voltages of remote plants within their limits.

    A plant whose own voltage passes a limit leaves its group, and holds that limit instead. It returns once
    its share in the group would keep it within the limit. One that lacks the Mvar to hold the limit is
    *exhausted*, and stays at the end of its reactive range.
    """

    label = "the voltage limits of regulating plants"

    def __init__(self, equations: Equations, sources: Ints) -> None:
        self._equations, self._set_points, self._sources = (
            equations,
            equations.voltage_control.set_points,
            sources,
        )
        self._plants, state = self._set_points.families[0], equations.state
        self._nodes = self._set_points.source_node[sources]
        rows = state.topology.points.bus_row[self._plants.points[sources]]
        low, high = (peek(state.net.buses, column)[rows] for column in ("v_min_pu", "v_max_pu"))
        self._v_min, self._v_max = np.where(low > 0, low, 0), np.where(high > 0, high, np.inf)
        self._side = np.zeros(len(sources), np.int8)  # 1 at the upper voltage limit, -1 at the lower.
        self._exhausted = np.zeros(len(sources), bool)
        self._returns = np.zeros(len(sources), np.int64)

    def adjust(self, state: State) -> bool:
        """Let plants leave their groups, return to them or become exhausted, and tell whether any did."""
        plants, margin, vm = self._plants, self._margin(), state.vm[self._nodes]
        q, low, high = (values[self._sources] for values in (plants.q, plants.q_min, plants.q_max))
        beyond = vm - vm.clip(self._v_min, self._v_max)
        leaves = (self._side == 0) & (np.abs(beyond) > margin) & (high > low)
        self._side[leaves] = np.sign(beyond[leaves])
        side, last_q = self._side, np.where(self._side > 0, low, high)
        limit_pu = np.where(side > 0, self._v_max, self._v_min)
        exhausted = np.where(
            self._exhausted,
            (vm - limit_pu) * side > -margin,
            (side != 0) & ((last_q - q) * side > np.where(leaves, -margin, margin)),
        )
        returns = self._asked_for_less(state) & ~leaves & ~exhausted & (self._returns < _MOST_RETURNS)
        changed = leaves | returns | (exhausted != self._exhausted)
        if not changed.any():
            return False
        self._log(state, leaves, "at_terminal_voltage")
        self._log(state, returns, "released")
        self._side, self._exhausted, self._returns = side * ~returns, exhausted, self._returns + returns
        holds = (self._side != 0) & ~exhausted
        self._set_points.terminal_pu[self._sources] = np.where(holds, limit_pu, np.nan)
        self._set_points.fixed_q[self._sources] = np.where(holds, 0, np.where(exhausted, last_q, np.nan))
        state.actuator_rounds += 1
        self._equations.voltage_control.regroup(self._sources[changed], side[changed], margin)
        return True

    def finish(self, state: State) -> None:
        table, rows = self._plants.table, self._plants.rows[self._sources]
        self._plants.at_limit[self._sources[self._exhausted]] = -self._side[self._exhausted]
        frozen = self._asked_for_less(state)
        message = "the voltage limit of bus {bus} keeps its plant from doing more for bus {regulated_bus}"
        state.report.rows(OUT_OF_BAND, table, rows[(self._side != 0) & ~frozen], message)
        message = "it kept reaching and leaving the voltage limit of bus {bus}, and is left at the limit"
        state.report.rows(HUNTING, table, rows[frozen], message)
        self._log(state, frozen, "frozen")

    def _margin(self) -> float:
        return 10 * max(self._equations.state.tolerance, self._equations.excess)

    def _asked_for_less(self, state: State) -> Bools:
        """The plants that hold a voltage limit, and would leave it if they were in their groups again."""
        holds = (self._side != 0) & ~self._exhausted
        excess = self._plants.q[self._sources] - self._shares(state, holds)
        return np.asarray(holds & (np.where(holds, excess, 0) * self._side > self._margin()))

    def _shares(self, state: State, holds: Bools) -> Floats:
        """The output that each plant would have in its group. If that is off its set point, it is a limit."""
        set_points, plants, at = self._set_points, self._plants, self._sources[holds]
        voltage_control, subgroup = self._equations.voltage_control, set_points.subgroup[self._sources]
        low, high = set_points.low.copy(), set_points.high.copy()
        low[at], high[at] = plants.q_min[at], plants.q_max[at]
        total = voltage_control.total + np.bincount(
            set_points.subgroup[at], plants.q[at], len(set_points.v_set)
        )
        members = np.flatnonzero(mask_of(subgroup, len(total))[set_points.subgroup])
        shares = np.zeros(len(low))
        shares[members] = share_out(
            total, set_points.subgroup[members], set_points.weight[members], low[members], high[members]
        ).value
        wanted = np.where(state.vm[set_points.target[subgroup]] < set_points.v_set[subgroup], np.inf, -np.inf)
        wanted = np.where(voltage_control.side[subgroup] == 0, shares[self._sources], wanted)
        return np.asarray(wanted.clip(low[self._sources], high[self._sources]))

    def _log(self, state: State, chosen: Bools, action: str) -> None:
        plants, at = self._plants, self._sources[chosen]
        q_mvar = plants.q[at] * state.base_mva
        state.log(
            "q_limits", action, plants.table, plants.rows[at], plants.points[at], q_mvar, q_mvar, "Mvar"
        )


def remote_plants(set_points: SetPointGroups) -> Ints:
    """The plants whose own node has no other plant and is regulated by nothing.

    They are given as indices of sources. The plants are the first family.
    """
    own = set_points.source_node[: len(set_points.families[0].rows)]
    alone = np.bincount(own)[own] == 1
    return np.flatnonzero(alone & ~sorting.isin(own, set_points.group_target))
