"""The solver's controls as the lanes take them.

- ``LaneSources`` and ``LaneSlack`` set up what ``control_kernels`` needs, and apply a case's changes to it.
- ``ActuatorCheck`` finds the lanes in which a tap or a stepped shunt may have to move, which no lane can do.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints, mask_of, sum_at
from pfkit.core.table import peek
from pfkit.network.topology import Topology
from pfkit.solver.controls.active_power import DistributedSlack
from pfkit.solver.controls.actuators import REGULATED, Actuators, BranchActuators
from pfkit.solver.controls.sensitivity import SensitivityStep
from pfkit.solver.controls.switched_shunts import FollowingShunts, VoltageShunts
from pfkit.solver.controls.voltage_control import MOST_RELEASES
from pfkit.solver.jacobian_kernels import node_power
from pfkit.solver.outer_loop import Attempt
from pfkit.solver.state import State
from pfkit.studies.contingency.fast.base_case import BaseCase, branch_flows, phasors
from pfkit.studies.contingency.fast.control_kernels import (
    HIGH,
    LOW,
    MEMBER_COLUMNS,
    OUTPUT,
    SCALE,
    SCHEDULED,
    WEIGHT,
    SlackShares,
    SourceGroups,
    SourceStates,
    measure_sources,
)
from pfkit.studies.contingency.fast.network_kernels import LaneVariables
from pfkit.studies.contingency.fast.simd import LANES, empty_lanes

_TRIAL_PU = 1e-3  # The redispatch by which the gain of the distributed slack is measured.
_AT_END = 1e-12  # An actuator this near to the end of its range, or to a step, is on it.
_PAST_STEP_PU = 1e-8


class LaneSources:
    """The var sources of all cases. Threads may share it, since each has its own ``SourceStates``."""

    def __init__(self, attempt: Attempt, base: BaseCase) -> None:
        self._plants, self._base, control = attempt.plants, base, attempt.voltage_control
        self._set_points = points = control.set_points
        order = sorting.argsort(points.subgroup, kind="stable")
        self._source, self._node, self._subgroup = (
            points.source[order],
            points.node[order],
            points.subgroup[order],
        )
        self._group = group = points.group[self._subgroup]
        self._target_node = points.group_target[group]
        is_first = order < len(points.source_node)  # A source with a band has a second member.
        self._member_of, self._second_member = np.full((2, len(points.source_node)), -1)
        self._member_of[self._source[is_first]] = np.flatnonzero(is_first)
        self._second_member[self._source[~is_first]] = np.flatnonzero(~is_first)

        target, vertex = base.node_at[points.group_target], base.node_at[self._node]
        border = np.full(len(target), -1)
        border[points.remote_group] = base.vertex_at[len(base.node_at) + np.arange(control.border)]
        exponent = points.exponent[self._source].astype(np.int8)
        self.groups = SourceGroups(
            every=np.arange(len(target)),
            varying=np.flatnonzero(points.remote_group | mask_of(group[exponent > 0], len(target))),
            first_subgroup=sorting.searchsorted(points.group, np.arange(len(target) + 1)),
            target=target,
            border=border,
            target_slot=base.slots(border, target),
            on_swing=base.state.swing[points.group_target],
            first_member=sorting.searchsorted(self._subgroup, np.arange(len(points.v_set) + 1)),
            v_set=points.v_set,
            vertex=vertex,
            border_slot=base.slots(vertex, border[group]),
            exponent=exponent,
            resting_q=points.resting_q[self._source] * is_first,
        )
        self._side, self._members = control.side.copy(), np.ones((len(order), len(MEMBER_COLUMNS)))
        for column, values in ((LOW, points.low), (HIGH, points.high), (WEIGHT, points.weight)):
            self._members[:, column] = values[order]
        self._members[:, SCHEDULED] = 0
        self.remote_vertices = vertex[border[group] >= 0]

        # Without one of its sources, the solver would group the others of these groups differently.
        goes_first = np.repeat([family.goes_first for family in points.families], np.diff(points.bounds))
        entangled = (points.overruled | goes_first)[self._source]
        self._entangled = mask_of(group[entangled], len(target))[group]
        self._needs_solver = self._units_that_need_solver(base.state)

    def new_states(self) -> SourceStates:
        side, releases = np.empty((2, LANES, len(self._side)), np.int8)
        return SourceStates(side, releases, np.empty((LANES, *self._members.shape)))

    def start(self, states: SourceStates) -> None:
        states.side[:], states.releases[:], states.members[:] = self._side, 0, self._members

    def cut_off(self, split: Topology, states: SourceStates, variables: LaneVariables, lane: int) -> bool:
        """Take out the sources at dead nodes. False means that the lane cannot model the result."""
        live = split.live[self._node]
        parted = split.island[self._node] != split.island[self._target_node]
        if (parted & live).any():
            return False
        gone = np.flatnonzero(~live)
        if (self._entangled[gone] & parted[gone]).any():
            return False
        self._remove(gone, states, variables, lane)
        return True

    def set_units(
        self, on: Bools, p: Floats, states: SourceStates, variables: LaneVariables, lane: int
    ) -> Floats | None:
        """Give the plants the limits of the units that are on, at the outputs ``p``.

        Returns the Mvar of the units that do not regulate, or None if the lane cannot model the result.
        """
        plants, state = self._plants, self._base.state
        if (self._needs_solver & state.generator_on & ~on).any():
            return None
        low, high, held_q = plants.with_units(on, p)
        at, members = self._member_of[: len(low)], states.members[lane]
        if plants.capability.follows_output and len(plants.sources[1].rows):
            return None
        if not state.controls:  # Then every plant regulates, whatever its limits.
            low, high = members[at, LOW], members[at, HIGH]
        is_left = np.bincount(plants.plant_of_unit, on[plants.units], len(at)) > 0
        changes_range = (high > low) != (members[at, HIGH] > members[at, LOW])
        if (changes_range & is_left).any() or self._entangled[at[~is_left]].any():
            return None
        members[at, LOW], members[at, HIGH] = low, high
        self._remove(at[~is_left], states, variables, lane)
        return held_q

    def have_hunted(self, states: SourceStates) -> Bools:
        """The lanes in which a source has switched so often that the solver would freeze it."""
        return np.asarray(states.releases.max(axis=1, initial=0) >= MOST_RELEASES)

    def outputs(self, states: SourceStates, variables: LaneVariables, sources: Ints) -> Floats:
        """The Mvar of some sources, which are numbered over all families, with the lanes on the last axis."""
        measure_sources(self.groups, self._group[self._member_of[sources]], states, variables.mismatch)
        first, second, members = self._member_of[sources], self._second_member[sources], states.members
        q = members[:, first, OUTPUT] + self.groups.resting_q[first] * members[:, first, SCALE]
        outputs: Floats = (q + members[:, second, OUTPUT] * (second >= 0)).T
        return outputs

    def _remove(self, gone: Ints, states: SourceStates, variables: LaneVariables, lane: int) -> None:
        """Take some members out. A subgroup that has no range left stops regulating."""
        members, groups = states.members[lane], self.groups
        members[gone, : WEIGHT + 1] = 0
        for subgroup, group in zip(self._subgroup[gone].tolist(), self._group[gone].tolist(), strict=True):
            own = members[groups.first_member[subgroup] : groups.first_member[subgroup + 1]]
            if states.side[lane, subgroup] == 0 and not (own[:, HIGH] > own[:, LOW]).any():
                states.side[lane, subgroup], target, border = 1, groups.target[group], groups.border[group]
                if border >= 0:
                    variables.free[border, 1, lane] = 0
                else:  # Its angle is free unless it is dead or a swing node, and now so is its magnitude.
                    variables.free[target, 1, lane] = variables.free[target, 0, lane]

    def _units_that_need_solver(self, state: State) -> Bools:
        """The units whose outage may change more than the limits of their plant.

        They are those with a band, and those of a plant whose units differ in their settings.
        """
        plants, table = self._plants, state.net.generators
        needs = mask_of(plants.sources[1].rows, len(table))
        last = plants.sources[0].rows[plants.plant_of_unit]
        regulated, share = state.topology.points.regulated(table), peek(table, "q_share_percent")
        regulated = state.topology.bus_section[np.where(regulated >= 0, regulated, state.generator_points)]
        shares_node = np.bincount(self._group)[self._group[self._member_of[plants.plant_of_unit]]] > 1
        differs = shares_node & (share[plants.units] != share[last])
        for values in (regulated, peek(table, "v_set_pu")):
            differs |= values[plants.units] != values[last]
        needs[plants.units] = sorting.isin(plants.plant_of_unit, plants.plant_of_unit[differs])
        return needs


class LaneSlack:
    """The distributed slack of all cases. Without that control it has no units and no islands."""

    def __init__(self, attempt: Attempt, base: BaseCase) -> None:
        state = self._state = attempt.state
        self._control = control = next((c for c in attempt.controls if isinstance(c, DistributedSlack)), None)
        self.units: Ints = np.empty(0, np.int64)
        island: Ints = np.empty(0, np.int64)
        gain: Floats = np.empty(0)
        self._order, group = self.units, self.units
        self._start = np.ones((0, len(MEMBER_COLUMNS)))
        if control:
            redispatch = control.redispatch
            self._order = order = sorting.argsort(redispatch.group, kind="stable")
            self.units, group = redispatch.units[order], redispatch.group[order].astype(np.int64)
            self._start = np.ones((len(order), len(MEMBER_COLUMNS)))
            self._start[:, LOW], self._start[:, HIGH] = (
                r[order] for r in redispatch.room(redispatch.scheduled)
            )
            self._start[:, WEIGHT] = redispatch.weight[order]
            self._start[:, OUTPUT] = state.generator_p[self.units] - redispatch.scheduled[order]
            of_node = sorting.searchsorted(control.islands, state.topology.island)
            island = base.by_vertex(np.where(state.topology.live, of_node, -1), -1)
            gain = self._gains(attempt, control, group)
        first_unit = sorting.searchsorted(group, np.arange(len(gain) + 1))
        vertex = base.node_at[state.generator_nodes[self.units]]
        self._shared = first_unit, vertex, island, base.by_vertex(state.swing), gain

    def new_shares(self) -> SlackShares:
        return SlackShares(
            *self._shared, np.empty((LANES, *self._start.shape)), empty_lanes(len(self._shared[-1]))
        )

    def start(self, shares: SlackShares) -> None:
        shares.units[:] = self._start

    def cut_off(self, split: Topology, shares: SlackShares, lane: int) -> bool:
        """Take out the units at dead nodes. False means that an island has split into live parts."""
        if not self._control:
            return True
        shares.units[lane, ~split.live[self._state.generator_nodes[self.units]], : OUTPUT + 1] = 0
        return len(set(split.island[self._state.swing].tolist())) == len(shares.gain)

    def set_units(self, on: Bools, p: Floats, shares: SlackShares, lane: int) -> bool:
        """Let the units that are on start from the schedule ``p``. False means that their weights change."""
        if not self._control:
            return True
        redispatch, units, table = self._control.redispatch, shares.units[lane], self._state.net.generators
        units[:, LOW], units[:, HIGH] = (room[self._order] for room in redispatch.room(p[redispatch.units]))
        units[:, OUTPUT] = 0
        units[~on[self.units], : OUTPUT + 1] = 0
        by_schedule = np.isnan(peek(table, "p_share")) & ~np.isfinite(peek(table, "p_max_mw"))
        return not (by_schedule & on & (p != peek(table, "p_mw") / self._state.base_mva)).any()

    def moves(self, shares: SlackShares) -> Floats:
        """The change of each of ``units`` from its schedule, with the lanes on the last axis."""
        return shares.units[..., OUTPUT].T

    def _gains(self, attempt: Attempt, control: DistributedSlack, group: Ints) -> Floats:
        """By island, the rise in the units' output that relieves the swing bus of 1 pu, with the losses."""
        state, equations, weight = attempt.state, attempt.equations, self._start[:, WEIGHT]
        rise = _TRIAL_PU * weight / sum_at(group, weight, len(control.islands))[group]
        at_nodes = sum_at(state.generator_nodes[self.units], rise, equations.size)
        vm, va = equations.response(-at_nodes.astype(complex))
        voltage, power = np.empty((2, equations.size), complex)
        node_power(
            *state.topology.pattern[:2], equations.admittance, state.vm + vm, state.va + va, voltage, power
        )
        relief = (at_nodes + (equations.network_power - power).real) * state.swing
        relief = sum_at(state.topology.island, relief, equations.size)[control.islands]
        gains: Floats = _TRIAL_PU / np.clip(relief, _TRIAL_PU / 2, 2 * _TRIAL_PU)
        return gains


class ActuatorCheck:
    """Tells in which lanes the solver would leave every tap, phase shifter and stepped shunt where it is."""

    def __init__(self, attempt: Attempt, base: BaseCase, sources: LaneSources) -> None:
        kinds = {VoltageShunts: _RestingShunts, FollowingShunts: _RestingFollowers}
        self._families = [
            kinds.get(type(f), _RestingTaps)(f, base, sources) for f in actuator_families(attempt)
        ]
        places = [
            np.empty((3, 0), np.int64),
            *(np.array([f.own, f.regulated, f.branch]) for f in self._families),
        ]
        self._own, self._regulated, self._branch = np.hstack(places)
        followed = [f.regulated for f in self._families if isinstance(f, _RestingFollowers)]
        # The units whose limits are a part of what some shunt measures.
        self.followed_units = sorting.isin(
            attempt.state.generator_nodes, np.concatenate([self._own[:0], *followed])
        )

    def survives(self, split: Topology, opened: Ints) -> bool:
        """Whether every actuator that is left is still in one island with the node that it regulates."""
        if not self._families:
            return True
        parted = split.island[self._own] != split.island[self._regulated]
        return set(self._branch[parted & split.live[self._own]].tolist()) <= set(opened.tolist())

    def at_rest(self, variables: LaneVariables, states: SourceStates, closed: Floats) -> Bools:
        """Which lanes need no move. ``closed`` is 0 for the branches that a lane opens."""
        moving = [family.moving_lanes(variables, states, closed) for family in self._families]
        return ~mask_of(np.concatenate([self._own[:0], *moving]), LANES)


class _Resting(ABC):
    """The conditions under which one family of actuators stays where it is.

    An actuator stays if its measurement is within its band, if another source holds the voltage that it
    measures, or if it is at the end of its range in the direction that would help. ``own`` is its node,
    ``regulated`` the node that it looks at, and ``branch`` its branch or -1.
    """

    def __init__(self, family: Any, base: BaseCase, sources: LaneSources) -> None:
        self._base, self._sources, bounds = base, sources, family.bounds
        self.own, self.regulated = base.state.nodes(family.points), bounds.measured_node
        self.branch = np.full(len(self.own), -1)
        # A node is held if its magnitude is not free, or if the output of its remote group is.
        holder, remote = np.arange(base.size), sources.groups.border >= 0
        holder[sources.groups.target[remote]] = sources.groups.border[remote]
        self._holder = holder[base.node_at[bounds.measured_node]]
        self._free_if_held = np.where(
            bounds.measured_node < 0, -1, self._holder != base.node_at[bounds.measured_node]
        )

        # The stated band counts as well as that agreed with other actuators, which an outage may take out.
        low, high = (
            np.maximum(bounds.band_low, family.stated_band[0]),
            np.minimum(bounds.band_high, family.stated_band[1]),
        )
        at_top, at_bottom = family.value >= bounds.high - _AT_END, family.value <= bounds.low + _AT_END
        known, rises = ~family.needs_direction(np.ones(len(low), bool)), bounds.typical_sensitivity > 0
        margin = 10 * max(base.state.tolerance, 1e-9)
        self._low = np.where(known & np.where(rises, at_top, at_bottom), -np.inf, low - margin)[:, None]
        self._high = np.where(known & np.where(rises, at_bottom, at_top), np.inf, high + margin)[:, None]

    @abstractmethod
    def _off_band(self, variables: LaneVariables, states: SourceStates) -> Bools:
        """By actuator and lane, whether the measurement asks for a move."""

    def moving_lanes(self, variables: LaneVariables, states: SourceStates, closed: Floats) -> Ints:
        rows, lanes = np.nonzero(self._off_band(variables, states))
        if not len(rows):
            return lanes
        idle = variables.free[self._holder[rows], 1, lanes] == self._free_if_held[rows]
        idle |= ~variables.voltage[self._base.node_at[self.own[rows]], :, lanes].any(axis=1)  # Dead.
        idle |= (self.branch[rows] >= 0) & (closed[self.branch[rows], lanes] == 0)
        moving: Ints = lanes[~idle]
        return moving

    def _vm(self, variables: LaneVariables, nodes: Ints) -> Floats:
        return variables.magnitude.take(self._base.node_at[nodes], axis=0)

    def _outside(self, measured: Floats) -> Bools:
        return ~((measured >= self._low) & (measured <= self._high))


class _RestingTaps(_Resting):
    """Tap changers and phase shifters."""

    def __init__(self, family: BranchActuators, base: BaseCase, sources: LaneSources) -> None:
        super().__init__(family, base, sources)
        self._family, self._terminals = family, base.node_at[base.state.nodes(family.terminals)]
        self.regulated, self.branch = base.state.nodes(family.terminals[:, REGULATED]), family.branches
        self._by_flow = np.flatnonzero(family.bounds.measured_node < 0)

    def _off_band(self, variables: LaneVariables, states: SourceStates) -> Bools:
        measured = self._vm(variables, self.regulated)
        if len(rows := self._by_flow):
            # ``measurement`` gets a row for each actuator and lane.
            voltage = phasors(variables, self._terminals[rows].T).reshape(3, -1).T
            power = branch_flows(self._base, variables, self.branch[rows]).reshape(2, -1).T
            measured[rows] = self._family.measurement(rows.repeat(LANES), voltage, power).reshape(-1, LANES)
        return self._outside(measured)


class _RestingShunts(_Resting):
    """Stepped shunts that hold a voltage."""

    def __init__(self, family: VoltageShunts, base: BaseCase, sources: LaneSources) -> None:
        super().__init__(family, base, sources)
        self._own_offset = family.own_offset[:, None]

    def _off_band(self, variables: LaneVariables, states: SourceStates) -> Bools:
        own, regulated = self._vm(variables, self.own), self._vm(variables, self.regulated)
        return self._outside(np.maximum(regulated, own + self._own_offset))


class _RestingFollowers(_Resting):
    """Stepped shunts that follow a var source.

    Their steps are often larger than their bands. The solver then rounds a move to the nearest step, so a
    shunt also stays if its error is less than half of what one step would overshoot the band by.
    """

    def __init__(self, family: FollowingShunts, base: BaseCase, sources: LaneSources) -> None:
        super().__init__(family, base, sources)
        self._followed = followed = family.followed(base.state)
        self.regulated, every = followed.node, np.arange(len(family.rows))
        self._is_bank = followed.source >= sum(len(each.rows) for each in base.state.sources)
        self._base_measurement = family.measure(base.state)[:, None]
        self._width = (family.bounds.band_high - family.bounds.band_low)[:, None]
        self._step_up = (family.steps_around(every, family.value + _PAST_STEP_PU)[1] - family.value)[:, None]
        self._step_down = (family.value - family.steps_around(every, family.value - _PAST_STEP_PU)[0])[
            :, None
        ]
        on_step = np.abs(family.steps_around(every, family.value) - family.value).min(axis=0) < _AT_END
        self._step_up[~on_step] = self._step_down[~on_step] = 0

    def _off_band(self, variables: LaneVariables, states: SourceStates) -> Bools:
        followed = self._followed
        scale = self._vm(variables, followed.node) ** followed.exponent[:, None]
        span = (followed.q_max - followed.q_min)[:, None] * scale
        q = self._sources.outputs(states, variables, np.where(self._is_bank, 0, followed.source))
        measured = np.where(
            self._is_bank[:, None], self._base_measurement, (q - followed.q_min[:, None] * scale) / span
        )
        relief = self._vm(variables, self.own) ** 2 / span  # The fall in the measurement for 1 pu of shunt.
        above, below = (
            np.maximum(relief * step - self._width, 0) / 2 for step in (self._step_up, self._step_down)
        )
        return ~((measured >= self._low - below) & (measured <= self._high + above))


def actuator_families(attempt: Attempt) -> list[Actuators]:
    return [family for c in attempt.controls if isinstance(c, SensitivityStep) for family in c.families]
