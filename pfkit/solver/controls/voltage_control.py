"""Voltage control by continuous var sources, with PV/PQ switching at their reactive limits.

``set_point_groups`` arranges the sources: a *group* regulates one node, and a *subgroup* is the part of a
group that has one set point. With Q its total output and V the regulated voltage, each subgroup must end in
one of three states:

    side =  0    V  = v_set    Q_min <= Q <= Q_max    it regulates
    side =  1    V <= v_set    Q = Q_max              at its upper limit
    side = -1    V >= v_set    Q = Q_min              at its lower limit

At most one subgroup of a group regulates. Those with higher set points are then at their upper limits, and
those with lower ones at their lower limits. After each solution, ``adjust`` puts at its limit a subgroup
whose Q is beyond it (PV to PQ), and releases one whose V has crossed its set point (PQ to PV). One that has
been released ``MOST_RELEASES`` times is frozen at its limit. Sources at a swing node have no limits.

If all the sources of a group are at the regulated node, that is a PV node, and Q is read from its mismatch.
Otherwise the group is *remote*: Q is an unknown in the border of the equations, with the equation V - v_set =
0. In both cases ``var_sharing`` divides Q among the members.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, mask_of, sum_at
from pfkit.solver.controls.actuators import HUNTING
from pfkit.solver.controls.set_point_groups import SetPointGroups
from pfkit.solver.controls.var_sharing import Shares, share_out
from pfkit.solver.linear.system import NO_ENTRIES, Entries, active, reactive
from pfkit.solver.state import State, VarSources

MOST_RELEASES = 5
# In the Jacobian only, a remote voltage droops this much with output. It leaves the solution as it is,
# and gives a pivot to a group that has no effect on its voltage.
_JACOBIAN_DROOP_PU = 1e-8
# One step may take a remote group beyond a limit by this fraction of its range, or of 1 pu if that is less.
# Further out, a small unit behind its transformer would collapse its own terminal voltage.
_OVERSHOOT = 0.25
_STORED_Q_PU, _STORED_V_PU = 1e-4, 1e-5  # How exactly files store an output and a voltage.


class Switching(NamedTuple):
    """The side that each subgroup is on, and whether it is frozen there."""

    side: Array
    frozen: Bools


class VoltageControl:
    """The state of all continuous var sources. ``side`` and ``total`` are indexed by subgroup.

    The outage fast path has the rules of ``adjust`` again, in ``fast/control_kernels.py``. Change both.
    """

    def __init__(self, state: State, families: Sequence[VarSources]) -> None:
        self._state = state
        self.set_points = set_points = SetPointGroups(state, families)
        self.side = np.zeros(len(set_points.v_set), np.int8)
        self.total = np.zeros(len(set_points.v_set))  # The output of each subgroup that regulates.
        self.border = int(set_points.remote_group.sum())
        self.at_terminals = False  # While set, remote sources hold their own terminals instead.
        # For each subgroup of a remote group, the number of that group's vertex in the border.
        self._slot = (np.cumsum(set_points.remote_group) - 1)[set_points.group]
        self._remote = set_points.remote_group[set_points.group]
        self._on_swing = state.swing[set_points.target]
        self._releases = np.zeros(len(set_points.v_set), np.int64)
        self.may_limit_within_step, self.limited_within_step, self.has_frozen = True, False, False
        self._actuator_rounds = 0
        # The sources that hold their own nodes, outside their groups.
        self._holding_terminal = np.empty(0, np.int64)
        # Whether the sources' injections depend on the unknowns, and so change in every iteration.
        self.varies = bool(self.border or set_points.exponent.any())

    def start(self, flat: bool) -> None:
        """Choose the subgroup of each group that regulates. From stored voltages, some begin at a limit."""
        set_points, vm = self.set_points, self._state.vm
        low, high = self._subgroup_limits()
        # The regulating subgroup is the one with the plants, or else another that has a range and no band.
        candidates = np.flatnonzero(~set_points.banded & ((high > low) | self._on_swing))
        candidates = candidates[sorting.argsort(set_points.has_plant[candidates], kind="stable")]
        first = np.full(len(set_points.group_target), -1)
        first[set_points.group[candidates]] = candidates
        resting = np.zeros(len(first))  # For a group of band sources only: a voltage in the bands.
        np.maximum.at(
            resting, set_points.group, np.where(set_points.banded & (high > 0), set_points.v_set, 0)
        )
        reference = np.where(first >= 0, set_points.v_set[first], resting) if len(first) else resting
        self.side[:] = np.where(set_points.v_set > reference[set_points.group], 1, -1)
        self.side[first[first >= 0]] = 0
        self.total = set_points.sums(
            ((set_points.gather("q") - set_points.resting_q) * self._scale())[set_points.source]
        )
        if not flat:
            # Begin at a limit if the stored output is on it, and the stored voltage is on that limit's side.
            error, free = vm[set_points.target] - set_points.v_set, (self.side == 0) & ~self._on_swing
            self.side[free & (self.total > high - _STORED_Q_PU) & (error < -_STORED_V_PU)] = 1
            self.side[free & (self.total < low + _STORED_Q_PU) & (error > _STORED_V_PU)] = -1
        self._log((self.side != 0) & ~set_points.banded & (high > low) & ~self._on_swing)
        self.total = np.clip(self.total, low, high)

    def held(self) -> tuple[Ints, Floats]:
        """The PV nodes and their voltages."""
        set_points, regulating = self.set_points, self.side == 0
        local = regulating & ~self._remote
        if not self.at_terminals:
            nodes = np.append(set_points.target[local], set_points.source_node[self._holding_terminal])
            return nodes, np.append(set_points.v_set[local], set_points.terminal_pu[self._holding_terminal])
        members = (regulating & self._remote)[set_points.subgroup]
        nodes = np.concatenate([set_points.node[members], set_points.target[local]])
        return nodes, np.concatenate(
            [set_points.v_set[set_points.subgroup[members]], set_points.v_set[local]]
        )

    def regulated_nodes(self) -> Ints:
        return np.append(
            self.set_points.target[self.side == 0], self.set_points.source_node[self._holding_terminal]
        )

    def injection(self) -> tuple[Floats, Floats]:
        """The Mvar at each node and its derivative by voltage, without that of the sources at PV nodes."""
        set_points, state = self.set_points, self._state
        low, high = self._limits()
        side = self.side[set_points.subgroup]
        q = np.where(side > 0, high, np.where(side < 0, low, 0.0))
        q[: len(set_points.resting_q)] += set_points.resting_q * self._scale()
        slope = q * set_points.exponent[set_points.source] / state.vm[set_points.node]
        if self.border and not self.at_terminals:
            members = (side == 0) & self._remote[set_points.subgroup]
            q[members] += self._shares(members).value
        return sum_at(set_points.node, q, len(state.vm)), sum_at(set_points.node, slope, len(state.vm))

    def residuals(self) -> Floats:
        """The voltage error of each remote group."""
        errors, regulating = np.zeros(self.border), self._active_remote()
        errors[self._slot[regulating]] = (
            self._state.vm[self.set_points.target[regulating]] - self.set_points.v_set[regulating]
        )
        return errors

    def entries(self, first_vertex: int) -> Entries:
        """The border of the Jacobian. Its pattern is the same whichever subgroups regulate."""
        if not self.border:
            return NO_ENTRIES
        set_points, regulating = self.set_points, self._active_remote()
        vertex, on = first_vertex + np.arange(self.border), mask_of(self._slot[regulating], self.border)
        output, remote, sharing = (
            reactive(vertex),
            self._remote[set_points.subgroup],
            regulating[set_points.subgroup],
        )
        slope = np.zeros(len(set_points.node))
        slope[sharing] = self._shares(sharing).slope
        q_by_output = (
            reactive(set_points.node[remote]),
            output[self._slot[set_points.subgroup[remote]]],
            -slope[remote],
        )
        error_by_vm = output, reactive(set_points.group_target[set_points.remote_group]), on.astype(float)
        error_by_output = output, output, np.where(on, _JACOBIAN_DROOP_PU, 1.0)
        unused_half = active(vertex), active(vertex), 1.0
        parts = q_by_output, error_by_vm, error_by_output, unused_half
        return Entries.joined([Entries.of(*part) for part in parts])

    def move(self, step: Floats) -> None:
        """Add the border's part of a step to the outputs of the remote groups."""
        regulating = self._active_remote()
        self.total[regulating] += step[self._slot[regulating]]

    def limit_within_step(self, step: Floats) -> bool:
        """Put at its limit a remote group that a step would take far beyond it, and tell whether any was.

        Only those that go in the same direction as the worst are limited, since the others may just be
        compensating for them.
        """
        if not (self.border and self.may_limit_within_step):
            return False
        low, high = self._subgroup_limits()
        aim, slack = self.total + step[self._slot], np.minimum(high - low, 1.0) * _OVERSHOOT
        beyond = np.where(self._active_remote(), aim - np.clip(aim, low - slack, high + slack), 0.0)
        way = np.sign(beyond[np.abs(beyond).argmax()])
        moved = self._switch(beyond * way > 0, np.sign(np.nan_to_num(beyond)))
        self.limited_within_step |= moved
        return moved

    def measure(self, q_mismatch: Floats) -> None:
        """Update each source's ``q`` and ``at_limit`` from a solution.

        The total at a PV node is its reactive mismatch. That of a remote group is already known.
        """
        set_points, regulating = self.set_points, self.side == 0
        self.total = np.where(regulating & ~self._remote, q_mismatch[set_points.target], self.total)
        if self.at_terminals:
            at_node = np.bincount(set_points.node, regulating[set_points.subgroup], len(q_mismatch)).clip(
                min=1
            )
            self.total = np.where(
                regulating & self._remote,
                set_points.sums((q_mismatch / at_node)[set_points.node]),
                self.total,
            )
        low, high = self._limits()
        members = regulating[set_points.subgroup]
        q = np.where(self.side[set_points.subgroup] > 0, high, low)
        shares = self._shares(members)
        q[members] = shares.value
        stuck = ~members
        stuck[members] = shares.slope == 0
        # Add up the members of each source. It is at a limit if none of its members can move.
        count = len(set_points.resting_q)
        q = sum_at(set_points.source, q, count)
        top, bottom = (sum_at(set_points.source, limit, count) for limit in (high, low))
        side = np.where(
            top > bottom, (q >= top).astype(np.int8) - (q <= bottom), self.side[set_points.subgroup[:count]]
        )
        at_limit = np.where(sum_at(set_points.source, ~stuck, count) == 0, side, 0).astype(np.int8)
        q += set_points.resting_q * self._scale()
        q[self._holding_terminal], at_limit[self._holding_terminal] = (
            q_mismatch[set_points.source_node[self._holding_terminal]],
            0,
        )
        for family, start, stop in zip(
            set_points.families, set_points.bounds[:-1], set_points.bounds[1:], strict=True
        ):
            family.q, family.at_limit = q[start:stop], at_limit[start:stop]

    def adjust(self, margin: float, worst_first: bool) -> bool:
        """Switch subgroups between regulating and their limits, and tell whether any switched.

        ``worst_first`` limits only those with at least half of the largest violation, and releases none until
        no violation is left.
        """
        low, high = self._subgroup_limits()
        beyond = np.where(
            (self.side == 0) & ~self._on_swing, self.total - np.clip(self.total, low, high), 0.0
        )
        limited = np.abs(beyond) > max(margin, np.abs(beyond).max(initial=0) / 2 * worst_first)
        released = not (worst_first and limited.any()) and self.release(margin)
        return self._switch(limited, np.sign(beyond)) or released

    def release(self, margin: float) -> bool:
        """Let each subgroup regulate again whose voltage has passed its set point by this margin."""
        if self._actuator_rounds != self._state.actuator_rounds:
            self._actuator_rounds = self._state.actuator_rounds
            self._releases = np.minimum(self._releases, MOST_RELEASES - 1)
        low, high = self._subgroup_limits()
        released = self._to_release(margin) & (high > low) & (self._releases < MOST_RELEASES)
        if not released.any():
            return False
        released = self._nearest_of_each_group(released)
        self._releases += released
        # Another subgroup may have been regulating while this one was frozen. It goes to the limit that this
        # one leaves, so that only one regulates.
        left = np.bincount(self.set_points.group, self.side * released)[self.set_points.group]
        self._switch((self.side == 0) & (left != 0), left)
        self.total = np.where(released, np.where(self.side > 0, high, low), self.total)
        return self._switch(released, np.zeros_like(self.side))

    def switching(self) -> Switching:
        return Switching(self.side.copy(), self._releases >= MOST_RELEASES)

    def resume(self, saved: Switching) -> None:
        """Go back to an earlier switching, and count the releases afresh."""
        self.side, self._releases = saved.side.copy(), saved.frozen * MOST_RELEASES
        self._actuator_rounds = self._state.actuator_rounds  # So the frozen subgroups stay frozen.

    def has_hunted(self, since: Switching) -> bool:
        """Whether a subgroup has become frozen since an earlier switching."""
        return bool((self.switching().frozen & ~since.frozen).any())

    def regroup(self, sources: Ints, way: Array, margin: float) -> None:
        """Update limits and totals after some sources have left or rejoined their subgroups.

        ``way`` is 1 for a source at the upper limit of its terminal voltage, and -1 for one at the lower.
        """
        set_points, (old_low, old_high) = self.set_points, self._subgroup_limits()
        set_points.read_limits()
        self._holding_terminal = np.flatnonzero(~np.isnan(set_points.terminal_pu))
        (low, high), at = self._subgroup_limits(), set_points.subgroup[sources]
        empty = (low == high)[at] | (old_low == old_high)[at]
        self.side[at[empty]] = way[empty]
        self.release(margin)
        q = (set_points.gather("q") - set_points.resting_q * self._scale())[set_points.source]
        self.total = set_points.sums(np.clip(q, *self._limits()))

    def finish(self, margin: float) -> None:
        """Log the band sources that have no range left, and warn of the subgroups that were frozen."""
        set_points = self.set_points
        has_range = np.less(*self._subgroup_limits())
        if (idle := set_points.banded & ~has_range).any():
            # A source that rests at an end of its range cannot act when its voltage leaves the band that way.
            way = np.where(mask_of(set_points.subgroup[: len(set_points.resting_q)], len(idle)), 1, -1)
            exhausted = idle & ((set_points.v_set - self._state.vm[set_points.target]) * way > margin)
            self.side[exhausted] = way[exhausted]
            self._log(exhausted)
        frozen = self._to_release(margin) & has_range & (self._releases >= MOST_RELEASES)
        self.has_frozen = bool(frozen.any())
        if self.has_frozen:
            message = "a var source kept switching on and off its reactive limit, and is left there"
            set_points.warn(HUNTING, self._sources_of(frozen), message)
            self._log(frozen, "frozen")

    def _to_release(self, margin: float) -> Bools:
        """Mark the subgroups at the upper limit with V above the set point, or at the lower with V below."""
        set_points, regulating = self.set_points, self.side == 0
        vm = self._state.vm[set_points.group_target]
        vm[set_points.group[regulating]] = set_points.v_set[regulating]  # Where it will be, if it is not yet.
        wrong_side: Bools = (vm[set_points.group] - set_points.v_set) * self.side > margin
        return wrong_side & ~self._on_swing

    def _nearest_of_each_group(self, chosen: Bools) -> Bools:
        """Of several subgroups that a voltage has passed, the one that it passed first."""
        at = np.flatnonzero(chosen)
        at = at[sorting.argsort(self.set_points.v_set[at] * self.side[at], kind="stable")]
        return mask_of(at[sorting.unique(self.set_points.group[at], return_index=True)[1]], len(chosen))

    def _active_remote(self) -> Bools:
        regulating: Bools = (self.side == 0) & self._remote & (not self.at_terminals)
        return regulating

    def _scale(self) -> Floats:
        """The factor on each source's limits at its present voltage."""
        set_points = self.set_points
        if not self.varies:
            return np.ones(len(set_points.resting_q))
        return np.asarray(self._state.vm[set_points.source_node] ** set_points.exponent)

    def _limits(self) -> tuple[Floats, Floats]:
        if not self.varies:
            return self.set_points.low, self.set_points.high
        scale = self._scale()[self.set_points.source]
        return self.set_points.low * scale, self.set_points.high * scale

    def _subgroup_limits(self) -> tuple[Floats, Floats]:
        low, high = self._limits()
        return self.set_points.sums(low), self.set_points.sums(high)

    def _shares(self, members: Bools) -> Shares:
        """Divide each subgroup's total among these members, after each has supplied its own load."""
        set_points, (low, high) = self.set_points, self._limits()
        at = np.flatnonzero(members)
        load, low, high = set_points.own_load[at], low[at], high[at]
        total = self.total - set_points.sums(set_points.own_load)
        net = share_out(
            total,
            set_points.subgroup[at],
            set_points.weight[at],
            low - load,
            high - load,
            set_points.overflow_weight[at],
        )
        if not load.any():
            return net
        # Adding the load back may round, and a source at a limit must be exactly on it.
        at_limits = [net.value == low - load, net.value == high - load]
        return Shares(np.select(at_limits, [low, high], net.value + load), net.slope)

    def _sources_of(self, chosen: Bools) -> Bools:
        return mask_of(
            self.set_points.source[chosen[self.set_points.subgroup]], len(self.set_points.resting_q)
        )

    def _switch(self, chosen: Bools, side: Array) -> bool:
        """Put the chosen subgroups on these sides, log it, and tell whether there were any."""
        if not chosen.any():
            return False
        self.side = np.where(chosen, side, self.side).astype(np.int8)
        low, high = self._subgroup_limits()
        rests = self.set_points.banded & (self.side != 0) & (np.where(self.side > 0, high, low) == 0)
        self._log(chosen & ~rests)
        self._log(chosen & rests, "moved")  # Back to its stored output, which is no limit.
        return True

    def _log(self, chosen: Bools, action: str = "") -> None:
        if not chosen.any():
            return
        set_points, base, (low, high) = self.set_points, self._state.base_mva, self._limits()
        old, resting_q = set_points.gather("q"), set_points.resting_q * self._scale()
        for side, name in ((1, "at_max"), (-1, "at_min"), (0, "released")):
            members = (chosen & (self.side == side))[set_points.subgroup]
            new = old.copy()
            if side:
                limit = (high if side > 0 else low)[members]
                new[set_points.source[members]] = resting_q[set_points.source[members]] + limit
            for family, at, among_all in set_points.by_family(self._sources_of(chosen & (self.side == side))):
                values = old[among_all] * base, new[among_all] * base
                rows, points = family.rows[at], family.points[at]
                self._state.log(family.control, action or name, family.table, rows, points, *values, "Mvar")
