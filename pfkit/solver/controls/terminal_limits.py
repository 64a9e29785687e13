"""Plants that regulate a remote bus only as far as the voltage limits of their own bus allow."""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints, mask_of
from pfkit.core.table import peek
from pfkit.solver.controls.actuators import OUT_OF_BAND
from pfkit.solver.controls.set_point_groups import SetPointGroups
from pfkit.solver.controls.var_sharing import share_out
from pfkit.solver.equations import Equations
from pfkit.solver.protocol import HUNTING, Control
from pfkit.solver.state import State

_MOST_RETURNS = 8  # To the remote bus.


def remote_plants(levels: SetPointGroups) -> Ints:
    """The plants with a set point whose own node nothing regulates. They are the first family of sources."""
    own = levels.source_node[: len(levels.families[0].rows)]
    alone = np.bincount(own)[own] == 1
    return np.flatnonzero(alone & ~sorting.isin(own, levels.group_target))


class TerminalLimits(Control):
    """A plant whose own voltage would pass a limit leaves its group, and holds that voltage instead.

    It returns once the group asks less of it. One that lacks the Mvar for this is *spent*, and stays at
    the end of its range.
    """

    label = "the voltage limits of regulating plants"

    def __init__(self, equations: Equations, sources: Ints) -> None:
        self._equations, self._levels, self._sources = equations, equations.regulation.levels, sources
        self._plants, state = self._levels.families[0], equations.state
        self._nodes = self._levels.source_node[sources]
        rows = state.topology.points.bus_row[self._plants.points[sources]]
        low, high = (peek(state.net.buses, column)[rows] for column in ("v_min_pu", "v_max_pu"))
        self._v_min, self._v_max = np.where(low > 0, low, 0), np.where(high > 0, high, np.inf)
        self._side = np.zeros(len(sources), np.int8)  # 1 at the upper voltage limit, -1 at the lower.
        self._spent = np.zeros(len(sources), bool)
        self._returns = np.zeros(len(sources), np.int64)

    def adjust(self, state: State) -> bool:
        plants, margin, vm = self._plants, self._margin(), state.vm[self._nodes]
        q, low, high = (values[self._sources] for values in (plants.q, plants.q_min, plants.q_max))
        beyond = vm - vm.clip(self._v_min, self._v_max)
        leaves = (self._side == 0) & (np.abs(beyond) > margin) & (high > low)
        self._side[leaves] = np.sign(beyond[leaves])
        side, last_q = self._side, np.where(self._side > 0, low, high)
        limit_pu = np.where(side > 0, self._v_max, self._v_min)
        spent = np.where(
            self._spent,
            (vm - limit_pu) * side > -margin,
            (side != 0) & ((last_q - q) * side > np.where(leaves, -margin, margin)),
        )
        returns = self._asked_for_less(state) & ~leaves & ~spent & (self._returns < _MOST_RETURNS)
        changed = leaves | returns | (spent != self._spent)
        if not changed.any():
            return False
        self._log(state, leaves, "at_terminal_voltage")
        self._log(state, returns, "released")
        self._side, self._spent, self._returns = side * ~returns, spent, self._returns + returns
        holds = (self._side != 0) & ~spent
        self._levels.terminal_pu[self._sources] = np.where(holds, limit_pu, np.nan)
        self._levels.fixed_q[self._sources] = np.where(holds, 0, np.where(spent, last_q, np.nan))
        state.lever_rounds += 1
        self._equations.regulation.regroup(self._sources[changed], side[changed], margin)
        return True

    def finish(self, state: State) -> None:
        table, rows = self._plants.table, self._plants.rows[self._sources]
        self._plants.at_limit[self._sources[self._spent]] = -self._side[self._spent]
        frozen = self._asked_for_less(state)
        message = "the voltage limit of bus {bus} keeps its plant from doing more for bus {regulated_bus}"
        state.report.rows(OUT_OF_BAND, table, rows[(self._side != 0) & ~frozen], message)
        message = "it kept leaving and meeting the voltage limit of bus {bus}, and is left at the limit"
        state.report.rows(HUNTING, table, rows[frozen], message)
        self._log(state, frozen, "frozen")

    def _margin(self) -> float:
        return 10 * max(self._equations.state.tolerance, self._equations.excess)

    def _asked_for_less(self, state: State) -> Bools:
        """The plants that hold a voltage limit, and would leave it if they were in their groups again."""
        holds = (self._side != 0) & ~self._spent
        excess = self._plants.q[self._sources] - self._shares(state, holds)
        return np.asarray(holds & (np.where(holds, excess, 0) * self._side > self._margin()))

    def _shares(self, state: State, holds: Bools) -> Floats:
        """What each plant's group would ask of it. One that is off its set point asks for all there is."""
        levels, plants, at = self._levels, self._plants, self._sources[holds]
        regulation, level = self._equations.regulation, levels.level[self._sources]
        low, high = levels.low.copy(), levels.high.copy()
        low[at], high[at] = plants.q_min[at], plants.q_max[at]
        total = regulation.total + np.bincount(levels.level[at], plants.q[at], len(levels.v_set))
        members = np.flatnonzero(mask_of(level, len(total))[levels.level])
        shares = np.zeros(len(low))
        shares[members] = share_out(
            total, levels.level[members], levels.weight[members], low[members], high[members]
        ).value
        wanted = np.where(state.vm[levels.target[level]] < levels.v_set[level], np.inf, -np.inf)
        wanted = np.where(regulation.side[level] == 0, shares[self._sources], wanted)
        return np.asarray(wanted.clip(low[self._sources], high[self._sources]))

    def _log(self, state: State, chosen: Bools, action: str) -> None:
        plants, at = self._plants, self._sources[chosen]
        q_mvar = plants.q[at] * state.base_mva
        state.log(
            "q_limits", action, plants.table, plants.rows[at], plants.points[at], q_mvar, q_mvar, "Mvar"
        )
