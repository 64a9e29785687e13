"""The var sources of a case, grouped by the node that they regulate and by their set point.

- A *group* is all the sources that regulate one node.
- A *subgroup* is the part of a group that has one set point.
- A *member* is a source's place in a subgroup. Most sources are one member. A source with a voltage band is
  two: one raises its output at the bottom of the band, and the other lowers it at the top.

Conflicts in the data are settled here, each with a warning: a remote bus that cannot be regulated, and plants
with different set points for one bus.
"""

from collections.abc import Sequence

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, mask_of
from pfkit.core.diagnostics import GUESSED, Code
from pfkit.solver.state import State, VarSources

SAME_SET_POINT_PU = 1e-6
LEAST_SHARE = 1e-6  # A source with no share still helps once the others are used up.
_FIRST_WEIGHT = 1e9  # Scales the weight of a source that is used up before the others move.
# Caps the range of a band source, whose members rest at limits that must be finite.
_WIDEST_BAND_RANGE_PU = 1e4


class SetPointGroups:
    """The grouping of the sources of all families, which are numbered end to end.

        by source      source_node, exponent, resting_q, fixed_q, terminal_pu
        by member      source, subgroup, node, weight, overflow_weight, own_load, low, high
        by subgroup    v_set, target, group, banded, has_plant
        by group       group_target, remote_group

    A *target* is a regulated node. ``bounds`` gives where each family's sources begin.
    """

    def __init__(self, state: State, families: Sequence[VarSources]) -> None:
        self._state, self.families = state, families
        self.bounds = np.cumsum([0, *(len(family.rows) for family in families)])
        self.source_node = state.nodes(self.gather("points"))
        self.exponent = self._repeat([family.exponent for family in families])
        # Plants and converters take one set point at a node, and have limits only under "q_limits".
        self._is_plant = self._repeat([family.control == "q_limits" for family in families])
        self._has_range = self._is_plant & (self.gather("q_max") > self.gather("q_min"))
        self._unlimited = self._is_plant & ignores_limits(state, self._has_range)
        goes_first = self._repeat([family.goes_first for family in families])
        v_set = self.gather("v_set")
        top = np.concatenate([f.v_set if f.band_top is None else f.band_top for f in families])
        self._banded = top > v_set
        target = self._targets(wanted := self._wanted_targets())
        self._agree_on_set_points(target, v_set, goes_first)
        # The sources whose regulated node or set point is not their own, because of another source.
        self.overruled: Bools = (v_set != self.gather("v_set")) | (target != wanted)
        self._stored = self.gather("q")
        # ``TerminalLimits`` may take a source out of its group, to fix its output or to hold its own voltage.
        # These are NaN for all other sources.
        self.fixed_q, self.terminal_pu = np.full((2, len(v_set)), np.nan)
        self._form_groups(target, v_set, top, goes_first)
        self.read_limits()

    def _form_groups(self, target: Ints, v_set: Floats, top: Floats, goes_first: Bools) -> None:
        """Sort the members by regulated node and set point, and number the groups and subgroups."""
        families = self.families
        # Every source is a member. One with a band is a second member too, whose set point is the band's top.
        bands = np.flatnonzero(self._banded)
        self.source = np.concatenate([np.arange(len(v_set)), bands])
        member_set, member_target = np.concatenate([v_set, top[bands]]), target[self.source]
        order = sorting.argsort(member_target, kind="stable")
        targets = member_target[order]
        new_group = _starts_run(targets)
        if not new_group.all():
            order = sorting.lexsort((member_set, member_target))
        new_subgroup = new_group | _starts_run(member_set[order])
        self.subgroup = np.empty(len(order), np.int64)
        self.subgroup[order] = np.cumsum(new_subgroup) - 1
        self.node = self.source_node[self.source]
        self.overflow_weight = np.maximum(self.gather("share"), LEAST_SHARE)[self.source]
        self.weight = np.where(
            goes_first[self.source], _FIRST_WEIGHT * self.overflow_weight.max(initial=1), self.overflow_weight
        )
        self.overflow_weight = np.where(
            goes_first[self.source], self.overflow_weight / _FIRST_WEIGHT, self.overflow_weight
        )
        # A source's own load counts only where it shares a remote node with others.
        loads = np.concatenate(
            [np.zeros(len(f.rows)) if f.own_load is None else f.own_load for f in families]
        )
        shares_remotely = (self.node != member_target) & (np.bincount(self.subgroup)[self.subgroup] > 1)
        self.own_load: Floats = np.where(shares_remotely, loads[self.source], 0.0)

        # Subgroups are in order of group, and of rising set point within each.
        self.v_set: Floats = member_set[order][new_subgroup]
        self.target: Ints = targets[new_subgroup]
        self.group: Ints = (np.cumsum(new_group) - 1)[new_subgroup]
        self.group_target: Ints = targets[new_group]
        self.banded: Bools = self.sums(~self._banded[self.source]) == 0
        self.has_plant: Bools = self.sums(self._is_plant[self.source]) > 0
        self.remote_group: Bools = np.zeros(len(self.group_target), bool)
        self.remote_group[self.group[self.subgroup[self.node != member_target]]] = True

    def gather(self, field: str) -> Array:
        """One field of ``VarSources``, for the sources of all families."""
        return np.concatenate([getattr(family, field) for family in self.families])

    def sums(self, values: Array) -> Floats:
        """Add up the members of each subgroup."""
        return np.asarray(np.bincount(self.subgroup, values, len(self.v_set)), float)

    def read_limits(self) -> None:
        """Set each member's range at 1 pu, and the output on which a source with a band rests."""
        low, high = self.gather("q_min"), self.gather("q_max")
        low[self._unlimited], high[self._unlimited] = -np.inf, np.inf
        taken = ~np.isnan(self.fixed_q)
        low[taken] = high[taken] = self.fixed_q[taken]
        banded = self._banded
        self.resting_q = np.where(banded, np.clip(self._stored, low, high), 0.0)
        down = np.maximum(low - self.resting_q, -_WIDEST_BAND_RANGE_PU)[banded]
        up = np.minimum(high - self.resting_q, _WIDEST_BAND_RANGE_PU)
        self.low = np.concatenate([np.where(banded, 0.0, low), down])
        self.high = np.concatenate([np.where(banded, up, high), np.zeros(len(down))])

    def by_family(self, chosen: Bools) -> list[tuple[VarSources, Ints, Ints]]:
        """The chosen sources, as their places within each family and among all sources."""
        parts = zip(self.families, self.bounds[:-1], self.bounds[1:], strict=True)
        return [(f, at, a + at) for f, a, b in parts if len(at := np.flatnonzero(chosen[a:b]))]

    def warn(self, code: Code, chosen: Bools, message: str) -> None:
        for family, at, _ in self.by_family(chosen):
            self._state.report.rows(code, family.table, family.rows[at], message)

    def _repeat(self, values: Sequence[object]) -> Array:
        return np.array(values).repeat(self.bounds[1:] - self.bounds[:-1])

    def _wanted_targets(self) -> Ints:
        if "remote_voltage" not in self._state.controls:
            return self.source_node
        wanted = self.gather("regulated")
        return np.where(wanted >= 0, self._state.nodes(wanted), self.source_node)

    def _targets(self, target: Ints) -> Ints:
        """The node that each source regulates. One that cannot reach its ``target`` holds its own."""
        state, own = self._state, self.source_node
        if "remote_voltage" not in state.controls:
            return own
        island = state.topology.island
        held = state.swing | mask_of(own[(target == own) & self._has_range], state.topology.size)
        must_be_local = (target != own) & (held[own] | state.swing[target] | (island[target] != island[own]))
        message = (
            "it holds its own bus, because the remote one is a swing bus or in another island, or because "
            "its own is a swing bus or is regulated by another plant"
        )
        self.warn(GUESSED, must_be_local, message)
        return np.where(must_be_local, own, target)

    def _agree_on_set_points(self, target: Ints, v_set: Floats, goes_first: Bools) -> None:
        """Give the plants and converters that regulate one node the same set point, by editing ``v_set``.

        A unit at a swing bus has priority, then a local source with a reactive range, then any with a range.
        Among equals the first wins.
        """
        state, agreed = self._state, np.full(self._state.topology.size, np.nan)
        has_range = self._has_range
        on_swing = state.topology.at_swing(self.gather("points"))
        for rank in (
            self._is_plant,
            has_range,
            has_range & (target == self.source_node),
            self._is_plant & on_swing,
        ):
            agreed[target[rank][::-1]] = v_set[rank][::-1]
        message = "another source holds the same bus at a different set point, which is used for both"
        self.warn(GUESSED, has_range & (np.abs(agreed[target] - v_set) > SAME_SET_POINT_PU), message)
        near = ~self._banded & (np.abs(agreed[target] - v_set) <= SAME_SET_POINT_PU)
        follows = (self._is_plant | goes_first | near) & ~np.isnan(agreed[target])
        v_set[follows] = agreed[target[follows]]


def _starts_run(values: Array) -> Bools:
    """Marks the first value, and each that differs from the one before."""
    starts = np.ones(len(values), bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def ignores_limits(state: State, has_range: Bools) -> Bools:
    """Which plants or converters regulate without reactive limits.

    Equal limits state a fixed output, which is kept even if limits are ignored. Only in plain Newton, with
    no controls at all, does such a source hold its voltage.
    """
    if "q_limits" in state.controls:
        return np.zeros_like(has_range)
    return has_range if state.controls else np.ones_like(has_range)
