"""Solve up to eight cases together, one in each lane.

``FastPath.solve`` takes these steps:

1. Start every lane from the base solution, and apply its case: opened branches, changed injections, and dead
   islands. A case with any other change gets no lane.
2. Iterate, with the reactive limits and the distributed slack (see ``newton``).
3. Drop the lanes in which a tap, a shunt or a device would act, and those that the ordinary solver might
   solve differently, or would warn about.

The caller gives every case that is left out or dropped to ``pfkit.solve``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Ints, mask_of, sum_at
from pfkit.core.table import peek
from pfkit.network.topology import Topology
from pfkit.solver.controls.active_power import AreaInterchange, DistributedSlack
from pfkit.solver.controls.sensitivity import SensitivityStep
from pfkit.solver.controls.terminal_limits import TerminalLimits
from pfkit.solver.devices.series_regulators import SeriesRegulators
from pfkit.solver.outer_loop import Attempt
from pfkit.solver.plausibility import HIGH_VOLTAGE_PU, LOW_VOLTAGE_PU
from pfkit.solver.protocol import Control
from pfkit.studies.contingency.fast.base_case import BaseCase, in_parts, phasors
from pfkit.studies.contingency.fast.controls import ActuatorCheck, LaneSlack, LaneSources, actuator_families
from pfkit.studies.contingency.fast.devices import LaneDevices
from pfkit.studies.contingency.fast.flow_kernels import find_large_angles, find_voltage_range
from pfkit.studies.contingency.fast.newton import CONVERGED, LaneProgress, iterate
from pfkit.studies.contingency.fast.simd import LANES, empty_lanes
from pfkit.studies.contingency.islands import IslandFinder
from pfkit.studies.contingency.outages import BRANCH_TABLES, StudyCase

# If a voltage moves further than these from the base case, the solution may depend on the steps taken.
LARGEST_VM_MOVE_PU = 0.1
LARGEST_PHASOR_MOVE_PU = 0.5  # A turn of about 30 degrees.
_SUSPECT_PU = 0.85  # Without controls, a large move counts only if it ends below this.

# The columns that a scenario may change on the fast path.
_INJECTIONS = {("loads", "p_mw"), ("loads", "q_mvar"), ("generators", "p_mw")}


def why_not_fast(attempt: Attempt) -> str:
    """The reason why no case of this network can take the fast path, or "" if there is none."""
    if any(isinstance(control, SeriesRegulators) for control in attempt.devices) or len(
        attempt.plants.droop.units
    ):
        return "the network has series regulators or plants with droop"
    if any(isinstance(control, TerminalLimits) for control in attempt.controls):
        return "plants that regulate remote buses have voltage limits of their own"
    if attempt.state.net.settings.share_net_mvar and attempt.voltage_control.border:
        return "plants that regulate remote buses share their Mvar net of their own loads"
    if any((family.value != family.stored).any() for family in actuator_families(attempt)):
        return "taps or switched shunts move whenever the base case is solved again"
    if attempt.plants.capability.follows_output and "distributed_slack" in attempt.state.controls:
        return "the distributed slack may move units whose reactive limits depend on their output"
    modelled = (attempt.plants, attempt.plants.droop, attempt.shunts, *attempt.devices)
    if acting := [c.label for c in attempt.controls if c not in modelled and not _fits_lanes(c)]:
        return f"{acting[0]} can act, which controls='locked' prevents"
    return ""


def _fits_lanes(control: Control) -> bool:
    if isinstance(control, AreaInterchange):
        return not control.held.any()
    return isinstance(control, SensitivityStep | DistributedSlack)


@dataclass
class Lane:
    """The case that occupies one lane."""

    opened: Ints  # Branches.
    split: Topology | None  # The islands that are left, if the case splits one.
    generation: Complexes | None = None  # By generator, if the case changes any: the schedule and held Mvar.
    load_change: Complexes | None = None  # By load, if the case changes any.


class ThreadArrays:
    """One thread's working arrays. After ``FastPath.solve``, they hold the solutions of the ``lanes``."""

    def __init__(self, path: "FastPath") -> None:
        self.variables, self.jacobian = path.base.new_variables(), path.base.new_jacobian()
        self.sources, self.slack = path.sources.new_states(), path.slack.new_shares()
        self.devices = path.devices.new_models()
        # ``closed`` is 0 for a branch that the lane's case opens, and otherwise 1.
        self.loading, self.closed = empty_lanes(2, len(path.state.topology.branches))
        self.lanes: dict[int, Lane] = {}


class FastPath:
    """Solves cases in lanes, starting from the solved attempt at the base case.

    Threads may share it, since each has its own ``ThreadArrays``.
    """

    def __init__(self, attempt: Attempt) -> None:
        self.state, topology = attempt.state, attempt.state.topology
        self.base = base = BaseCase(attempt)
        self.sources, self.slack = LaneSources(attempt, base), LaneSlack(attempt, base)
        self.devices, self._actuators = LaneDevices(attempt, base), ActuatorCheck(attempt, base, self.sources)
        self._island_finder, branches = IslandFinder(topology), topology.branches
        self._legs = dict(zip(branches.three_winding.tolist(), branches.legs().T.tolist(), strict=True))
        self._needs_solver = branches.tie | self.devices.converter_transformers
        swing_buses = mask_of(topology.points.bus_row[topology.swing_points], len(self.state.net.buses))
        self.swinging, self._follows_output = (
            attempt.plants.swinging,
            attempt.plants.capability.follows_output,
        )
        # The lanes know only the sum of a plant's Mvar, and of the swing units' MW.
        spread = self.swinging & ~sorting.isin(self.state.generator_points, topology.swing_points)
        spread[attempt.plants.units] |= attempt.plants.away_from_plant(self.state)
        self.spread_plant_nodes = self.state.generator_nodes[spread]
        self._at_swing = self.state.swing[self.state.generator_nodes]
        self._at_swing |= swing_buses[topology.points.bus_row[self.state.generator_points]]
        self.scheduled_p = peek(self.state.net.generators, "p_mw") / self.state.base_mva
        checked = mask_of(np.append(topology.bus_node, self.state.loads.nodes), topology.size)
        self._checked_vertices = sorting.sort(base.node_at[checked & topology.live])
        self._least_vm = max(base.least_vm, LOW_VOLTAGE_PU)
        parameters = self.state.parameters
        in_use = parameters.conducts & topology.live[branches.from_node]
        self._shift = in_use * np.exp(1j * (parameters.from_angle - parameters.to_angle))

    def solve(self, cases: Sequence[StudyCase], work: ThreadArrays) -> None:
        """Solve at most ``LANES`` cases. ``work.lanes`` then has those that were solved, by their index."""
        base, state = self.base, self.state
        base.start(work.variables)
        self.sources.start(work.sources)
        self.slack.start(work.slack)
        lanes = {k: lane for k, case in enumerate(cases) if (lane := self._set_up(case, work, k))}
        opened = np.concatenate([np.empty(0, np.int64), *(lane.opened for lane in lanes.values())])
        owners = np.array([k for k, lane in lanes.items() for _ in range(len(lane.opened))], np.int64)
        progress = LaneProgress.of(list(lanes))
        # The error of a device's polynomial adds to the mismatch, so each then gets half the tolerance.
        tolerance = float(state.tolerance) / (2 if len(self.devices.nodes) else 1)
        iterate(
            base.network,
            base.opening(opened, owners),
            work.variables,
            work.jacobian,
            self.sources.groups,
            work.sources,
            work.slack,
            work.devices,
            progress,
            tolerance,
            bool(state.controls),
        )
        work.closed.fill(1)
        work.closed[opened, owners] = 0
        solved = (progress.status == CONVERGED) & self._plausible(work)
        solved &= self.devices.within_regions(
            work.devices, partial(self.sources.outputs, work.sources, work.variables)
        )
        solved &= self._actuators.at_rest(work.variables, work.sources, work.closed)
        work.lanes = {k: lane for k, lane in lanes.items() if solved[k]}

    def _plausible(self, work: ThreadArrays) -> Bools:
        """Which lanes have a solution that the solver would also find, and would not warn about."""
        base, variables, found = self.base, work.variables, np.empty((4, LANES))
        find_voltage_range(self._checked_vertices, base.magnitude, variables.magnitude, found)
        find_large_angles(base.ends[0], base.ends[1], self._shift, variables.voltage, work.closed, found[3:])
        lowest, highest, moved, large_angle = found
        plausible: Bools = (lowest >= self._least_vm) & (highest <= HIGH_VOLTAGE_PU) & (large_angle == 0)
        if not self.state.controls:
            for lane in np.flatnonzero(plausible & (moved > LARGEST_VM_MOVE_PU)):
                vm = variables.magnitude[:, lane]
                plausible[lane] = (base.magnitude - vm).max(
                    where=vm < _SUSPECT_PU, initial=0
                ) <= LARGEST_VM_MOVE_PU
            return plausible
        plausible &= (moved <= LARGEST_VM_MOVE_PU) & ~self.sources.have_hunted(work.sources)
        if len(members := self.sources.remote_vertices):
            # Far from a solution, the solver puts a remote group at a limit that a step would overshoot.
            voltage = phasors(variables, members)
            turned = np.abs(voltage - base.voltage[members, None]) * (voltage != 0)
            plausible &= turned.max(axis=0) <= LARGEST_PHASOR_MOVE_PU
        return plausible

    def _set_up(self, case: StudyCase, work: ThreadArrays, k: int) -> Lane | None:
        """Apply a case to lane ``k``, or return None if the fast path cannot model it."""
        state, opened, units = self.state, self._opened(case), case.rows_out("generators")
        if (
            opened is None
            or not case.columns.keys() <= _INJECTIONS
            or (units and self._at_swing[units].any())
        ):
            return None
        lane = Lane(opened, self._island_finder.after(opened) if len(opened) else None)
        if (units or ("generators", "p_mw") in case.columns) and not self._set_units(case, lane, work, k):
            return None
        if case.columns:
            lane.load_change = self._load_change(case)
            self._add_to_schedule(-sum_at(state.loads.nodes, lane.load_change, state.topology.size), work, k)
        if lane.split and not self._cut_off(lane.split, opened, work, k):
            return None
        return lane

    def _opened(self, case: StudyCase) -> Ints | None:
        """The closed branches that a case opens, or None if it has an outage that a lane cannot model.

        Those are outages of a tie or a node switch, which may split a node, of a converter's transformer, and
        of anything that is neither a branch nor a generator.
        """
        branches, opened = self.state.topology.branches, []
        for table, row in case.outages:
            if table == "transformers" and row in self._legs:
                opened += self._legs[row]
            elif table in BRANCH_TABLES and table != "node_switches":
                opened.append(branches.span[table].start + row)
            elif table != "generators":
                return None
        if any(self._needs_solver[branch] for branch in opened):
            return None
        return np.array([branch for branch in opened if branches.closed[branch]], np.int64)

    def _set_units(self, case: StudyCase, lane: Lane, work: ThreadArrays, k: int) -> bool:
        """Apply the case's generator outages and outputs, and tell whether the lane can model them."""
        state, given = self.state, case.columns.get(("generators", "p_mw"))
        on = state.generator_on.copy()
        on[case.rows_out("generators")] = False
        p = np.where(on, self.scheduled_p if given is None else given / state.base_mva, 0.0)
        changes_limits = ~on if given is None or not self._follows_output else state.generator_on
        if (self._actuators.followed_units & state.generator_on & changes_limits).any():
            return False
        held_q = self.sources.set_units(on, p, work.sources, work.variables, k)
        if held_q is None or not self.slack.set_units(on, p, work.slack, k):
            return False
        lane.generation = p + 1j * held_q
        at_nodes = sum_at(state.generator_nodes, lane.generation, state.topology.size)
        self._add_to_schedule(at_nodes - self.base.generation, work, k)
        return True

    def _cut_off(self, split: Topology, opened: Ints, work: ThreadArrays, k: int) -> bool:
        """Take the dead nodes out of a lane, and tell whether it can model the islands that are left."""
        dead = self.base.node_at[~split.live]
        work.variables.free[dead, :, k] = work.variables.voltage[dead, :, k] = 0
        return (
            self.devices.survive(split)
            and self._actuators.survives(split, opened)
            and self.sources.cut_off(split, work.sources, work.variables, k)
            and self.slack.cut_off(split, work.slack, k)
        )

    def _add_to_schedule(self, change: Complexes, work: ThreadArrays, k: int) -> None:
        nodes = np.flatnonzero(change)
        work.variables.scheduled[self.base.node_at[nodes], :, k] += in_parts(change[nodes])

    def _load_change(self, case: StudyCase) -> Complexes:
        state, table = self.state, self.state.net.loads
        change = np.zeros(len(table), complex)
        for column, part in (("p_mw", change.real), ("q_mvar", change.imag)):
            if ("loads", column) in case.columns:
                difference = case.columns["loads", column] - peek(table, column)
                np.divide(difference, state.base_mva, out=part, where=peek(table, "in_service"))
        return change
