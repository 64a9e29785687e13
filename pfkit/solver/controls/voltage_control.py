"""Voltage regulation by continuous var sources, within their reactive limits.

At most one level of a group regulates. Those with higher set points are at their upper limits, and
those with lower ones at their lower limits. A group whose sources all stand at its node makes that node
a PV bus. A remote group adds an unknown, its output, and an equation, that of the regulated voltage.
"""

from collections.abc import Sequence

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, mask_of, sum_at
from pfkit.solver.controls.set_point_groups import SetPointGroups
from pfkit.solver.controls.var_sharing import Shares, share_out
from pfkit.solver.linear.system import NO_ENTRIES, Entries, active, reactive
from pfkit.solver.protocol import HUNTING, VarSources
from pfkit.solver.state import State

MOST_RELEASES = 5
# In the Jacobian only, a remote voltage droops this much with output. It leaves the solution as it is,
# and gives a pivot to a group that has no effect on its voltage.
_DROOP_PU = 1e-8
# The part of its range (of 1 pu at most) by which one step may take a remote group beyond a limit. Further
# out, a small unit behind its transformer would collapse its own terminal voltage.
_OVERSHOOT = 0.25
_STORED_Q_PU, _STORED_V_PU = 1e-4, 1e-5  # How exactly files store an output and a voltage.


class VoltageControl:
    """``side`` is 0 for a level that regulates, and 1 or -1 for one at its upper or lower limit."""

    def __init__(self, state: State, families: Sequence[VarSources]) -> None:
        self._state = state
        self.levels = levels = SetPointGroups(state, families)
        self.side = np.zeros(len(levels.v_set), np.int8)
        self.total = np.zeros(len(levels.v_set))  # The output of each level that regulates.
        self.border = int(levels.remote_group.sum())
        self.at_terminals = False  # While set, remote sources hold their own terminals instead.
        self._slot = (np.cumsum(levels.remote_group) - 1)[levels.group]
        self._remote = levels.remote_group[levels.group]
        self._on_swing = state.swing[levels.target]
        self._releases = np.zeros(len(levels.v_set), np.int64)
        self.may_restrain, self.has_restrained, self.has_frozen = True, False, False
        self._lever_rounds = 0
        self._apart = np.empty(0, np.int64)  # The sources that hold their own nodes, outside their groups.
        self.varies = bool(self.border or levels.exponent.any())  # Whether injections follow the unknowns.

    def start(self, flat: bool) -> None:
        """Choose the level of each group that regulates. From stored voltages, some begin at a limit."""
        levels, vm = self.levels, self._state.vm
        low, high = self._level_limits()
        able = np.flatnonzero(~levels.banded & ((high > low) | self._on_swing))
        able = able[sorting.argsort(levels.leading[able], kind="stable")]
        first = np.full(len(levels.group_target), -1)
        first[levels.group[able]] = able
        resting = np.zeros(len(first))  # A voltage inside the bands of a group that has nothing else.
        np.maximum.at(resting, levels.group, np.where(levels.banded & (high > 0), levels.v_set, 0))
        reference = np.where(first >= 0, levels.v_set[first], resting) if len(first) else resting
        self.side[:] = np.where(levels.v_set > reference[levels.group], 1, -1)
        self.side[first[first >= 0]] = 0
        self.total = levels.sums(((levels.gather("q") - levels.rest) * self._scale())[levels.source])
        if not flat:
            error, free = vm[levels.target] - levels.v_set, (self.side == 0) & ~self._on_swing
            self.side[free & (self.total > high - _STORED_Q_PU) & (error < -_STORED_V_PU)] = 1
            self.side[free & (self.total < low + _STORED_Q_PU) & (error > _STORED_V_PU)] = -1
        self._log((self.side != 0) & ~levels.banded & (high > low) & ~self._on_swing)
        self.total = np.clip(self.total, low, high)

    def held(self) -> tuple[Ints, Floats]:
        """The PV nodes and their voltages."""
        levels, regulating = self.levels, self.side == 0
        local = regulating & ~self._remote
        if not self.at_terminals:
            nodes = np.append(levels.target[local], levels.source_node[self._apart])
            return nodes, np.append(levels.v_set[local], levels.terminal_pu[self._apart])
        members = (regulating & self._remote)[levels.level]
        nodes = np.concatenate([levels.node[members], levels.target[local]])
        return nodes, np.concatenate([levels.v_set[levels.level[members]], levels.v_set[local]])

    def regulated_nodes(self) -> Ints:
        return np.append(self.levels.target[self.side == 0], self.levels.source_node[self._apart])

    def injection(self) -> tuple[Floats, Floats]:
        """The Mvar at each node and its derivative by voltage, without that of the sources at PV nodes."""
        levels, state = self.levels, self._state
        low, high = self._limits()
        side = self.side[levels.level]
        q = np.where(side > 0, high, np.where(side < 0, low, 0.0))
        q[: len(levels.rest)] += levels.rest * self._scale()
        slope = q * levels.exponent[levels.source] / state.vm[levels.node]
        if self.border and not self.at_terminals:
            members = (side == 0) & self._remote[levels.level]
            q[members] += self._shares(members).value
        return sum_at(levels.node, q, len(state.vm)), sum_at(levels.node, slope, len(state.vm))

    def residuals(self) -> Floats:
        """The voltage error of each remote group."""
        errors, regulating = np.zeros(self.border), self._active_remote()
        errors[self._slot[regulating]] = (
            self._state.vm[self.levels.target[regulating]] - self.levels.v_set[regulating]
        )
        return errors

    def entries(self, first_vertex: int) -> Entries:
        """The border of the Jacobian. Its pattern is the same whichever levels regulate."""
        if not self.border:
            return NO_ENTRIES
        levels, regulating = self.levels, self._active_remote()
        vertex, on = first_vertex + np.arange(self.border), mask_of(self._slot[regulating], self.border)
        output, remote, sharing = reactive(vertex), self._remote[levels.level], regulating[levels.level]
        slope = np.zeros(len(levels.node))
        slope[sharing] = self._shares(sharing).slope
        q_by_output = reactive(levels.node[remote]), output[self._slot[levels.level[remote]]], -slope[remote]
        error_by_vm = output, reactive(levels.group_target[levels.remote_group]), on.astype(float)
        error_by_output = output, output, np.where(on, _DROOP_PU, 1.0)
        unused_half = active(vertex), active(vertex), 1.0
        parts = q_by_output, error_by_vm, error_by_output, unused_half
        return Entries.joined([Entries.of(*part) for part in parts])

    def move(self, step: Floats) -> None:
        regulating = self._active_remote()
        self.total[regulating] += step[self._slot[regulating]]

    def restrain(self, step: Floats) -> bool:
        """Put at its limit a remote group that a step would take far beyond it.

        Those that go the way of the worst come first, since the others may only be making room for them.
        """
        if not (self.border and self.may_restrain):
            return False
        low, high = self._level_limits()
        aim, slack = self.total + step[self._slot], np.minimum(high - low, 1.0) * _OVERSHOOT
        beyond = np.where(self._active_remote(), aim - np.clip(aim, low - slack, high + slack), 0.0)
        way = np.sign(beyond[np.abs(beyond).argmax()])
        moved = self._switch(beyond * way > 0, np.sign(np.nan_to_num(beyond)))
        self.has_restrained |= moved
        return moved

    def measure(self, unmet_q: Floats) -> None:
        """Take the output at PV nodes from the Mvar that each node lacks, and tell the sources theirs."""
        levels, regulating = self.levels, self.side == 0
        self.total = np.where(regulating & ~self._remote, unmet_q[levels.target], self.total)
        if self.at_terminals:
            at_node = np.bincount(levels.node, regulating[levels.level], len(unmet_q)).clip(min=1)
            self.total = np.where(
                regulating & self._remote, levels.sums((unmet_q / at_node)[levels.node]), self.total
            )
        low, high = self._limits()
        members = regulating[levels.level]
        q = np.where(self.side[levels.level] > 0, high, low)
        shares = self._shares(members)
        q[members] = shares.value
        stuck = ~members
        stuck[members] = shares.slope == 0
        count = len(levels.rest)
        q = sum_at(levels.source, q, count)
        top, bottom = (sum_at(levels.source, limit, count) for limit in (high, low))
        side = np.where(
            top > bottom, (q >= top).astype(np.int8) - (q <= bottom), self.side[levels.level[:count]]
        )
        at_limit = np.where(sum_at(levels.source, ~stuck, count) == 0, side, 0).astype(np.int8)
        q += levels.rest * self._scale()
        q[self._apart], at_limit[self._apart] = unmet_q[levels.source_node[self._apart]], 0
        for family, start, stop in zip(levels.families, levels.bounds[:-1], levels.bounds[1:], strict=True):
            family.q, family.at_limit = q[start:stop], at_limit[start:stop]

    def adjust(self, margin: float, gently: bool) -> bool:
        """Hold at its limit each level that is beyond it, and release each whose voltage has come back.

        ``gently`` takes only the worst violations, and releases nothing until none is left.
        """
        low, high = self._level_limits()
        beyond = np.where(
            (self.side == 0) & ~self._on_swing, self.total - np.clip(self.total, low, high), 0.0
        )
        limited = np.abs(beyond) > max(margin, np.abs(beyond).max(initial=0) / 2 * gently)
        released = not (gently and limited.any()) and self.release(margin)
        return self._switch(limited, np.sign(beyond)) or released

    def release(self, margin: float) -> bool:
        """Let each level regulate again whose voltage has passed its set point by this margin."""
        if self._lever_rounds != self._state.lever_rounds:
            self._lever_rounds = self._state.lever_rounds
            self._releases = np.minimum(self._releases, MOST_RELEASES - 1)
        low, high = self._level_limits()
        released = self._to_release(margin) & (high > low) & (self._releases < MOST_RELEASES)
        if not released.any():
            return False
        released = self._nearest_of_each_group(released)
        self._releases += released
        # A level that has stood in for a frozen one of its group goes to the limit that this one leaves.
        left = np.bincount(self.levels.group, self.side * released)[self.levels.group]
        self._switch((self.side == 0) & (left != 0), left)
        self.total = np.where(released, np.where(self.side > 0, high, low), self.total)
        return self._switch(released, np.zeros_like(self.side))

    def regroup(self, sources: Ints, way: Array, margin: float) -> None:
        """Take up that some sources have left or joined their levels, at the top (1) or the bottom (-1)."""
        levels, (old_low, old_high) = self.levels, self._level_limits()
        levels.read_limits()
        self._apart = np.flatnonzero(~np.isnan(levels.terminal_pu))
        (low, high), at = self._level_limits(), levels.level[sources]
        empty = (low == high)[at] | (old_low == old_high)[at]
        self.side[at[empty]] = way[empty]
        self.release(margin)
        q = (levels.gather("q") - levels.rest * self._scale())[levels.source]
        self.total = levels.sums(np.clip(q, *self._limits()))

    def finish(self, margin: float) -> None:
        levels = self.levels
        has_range = np.less(*self._level_limits())
        if (idle := levels.banded & ~has_range).any():
            # A source that rests at an end of its range cannot act when its voltage leaves the band that way.
            way = np.where(mask_of(levels.level[: len(levels.rest)], len(idle)), 1, -1)
            spent = idle & ((levels.v_set - self._state.vm[levels.target]) * way > margin)
            self.side[spent] = way[spent]
            self._log(spent)
        frozen = self._to_release(margin) & has_range & (self._releases >= MOST_RELEASES)
        self.has_frozen = bool(frozen.any())
        if self.has_frozen:
            message = "it kept leaving and meeting its reactive limit, and is left at the limit"
            levels.warn(HUNTING, self._sources_of(frozen), message)
            self._log(frozen, "frozen")

    def _to_release(self, margin: float) -> Bools:
        """The levels at a limit that pushes their voltage away from their set point."""
        levels, regulating = self.levels, self.side == 0
        vm = self._state.vm[levels.group_target]
        vm[levels.group[regulating]] = levels.v_set[regulating]  # Where it will be, if it is not yet.
        wrong_side: Bools = (vm[levels.group] - levels.v_set) * self.side > margin
        return wrong_side & ~self._on_swing

    def _nearest_of_each_group(self, chosen: Bools) -> Bools:
        """Of several levels that a voltage has passed, the one that it passed first."""
        at = np.flatnonzero(chosen)
        at = at[sorting.argsort(self.levels.v_set[at] * self.side[at], kind="stable")]
        return mask_of(at[sorting.unique(self.levels.group[at], return_index=True)[1]], len(chosen))

    def _active_remote(self) -> Bools:
        regulating: Bools = (self.side == 0) & self._remote & (not self.at_terminals)
        return regulating

    def _scale(self) -> Floats:
        """The factor on each source's limits at its present voltage."""
        levels = self.levels
        if not self.varies:
            return np.ones(len(levels.rest))
        return np.asarray(self._state.vm[levels.source_node] ** levels.exponent)

    def _limits(self) -> tuple[Floats, Floats]:
        scale = self._scale()[self.levels.source]
        return self.levels.low * scale, self.levels.high * scale

    def _level_limits(self) -> tuple[Floats, Floats]:
        low, high = self._limits()
        return self.levels.sums(low), self.levels.sums(high)

    def _shares(self, members: Bools) -> Shares:
        levels, (low, high) = self.levels, self._limits()
        at = np.flatnonzero(members)
        load, low, high = levels.own_load[at], low[at], high[at]
        total = self.total - levels.sums(levels.own_load)
        net = share_out(total, levels.level[at], levels.weight[at], low - load, high - load, levels.spill[at])
        if not load.any():
            return net
        # Adding the load back may round, and a source at a limit must be exactly on it.
        at_limits = [net.value == low - load, net.value == high - load]
        return Shares(np.select(at_limits, [low, high], net.value + load), net.slope)

    def _sources_of(self, chosen: Bools) -> Bools:
        return mask_of(self.levels.source[chosen[self.levels.level]], len(self.levels.rest))

    def _switch(self, chosen: Bools, side: Array) -> bool:
        if not chosen.any():
            return False
        self.side = np.where(chosen, side, self.side).astype(np.int8)
        low, high = self._level_limits()
        rests = self.levels.banded & (self.side != 0) & (np.where(self.side > 0, high, low) == 0)
        self._log(chosen & ~rests)
        self._log(chosen & rests, "moved")  # Back to its stored output, which is no limit.
        return True

    def _log(self, chosen: Bools, action: str = "") -> None:
        if not chosen.any():
            return
        levels, base, (low, high) = self.levels, self._state.base_mva, self._limits()
        old, rest = levels.gather("q"), levels.rest * self._scale()
        for side, name in ((1, "at_max"), (-1, "at_min"), (0, "released")):
            members = (chosen & (self.side == side))[levels.level]
            new = old.copy()
            if side:
                limit = (high if side > 0 else low)[members]
                new[levels.source[members]] = rest[levels.source[members]] + limit
            for family, at, among_all in levels.by_family(self._sources_of(chosen & (self.side == side))):
                values = old[among_all] * base, new[among_all] * base
                rows, points = family.rows[at], family.points[at]
                self._state.log(family.control, action or name, family.table, rows, points, *values, "Mvar")
