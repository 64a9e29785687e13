"""Solve up to eight cases together, one in each lane, and read their results.

``FastPath.solve`` takes these steps:

1. Start every lane from the base solution, and apply its case: opened branches, changed injections, and dead
   islands. A case with any other change gets no lane.
2. List each lane's changed equations, and iterate (see ``compensation``).
3. In each lane that has converged, ``LaneSources`` checks the reactive limits by the solver's own rules. If a
   source switches, the lane goes back to step 2.
4. Drop the lanes that the ordinary solver might solve differently, or would warn about.

The caller gives every case that is left out or dropped to ``pfkit.solve``. ``LaneReader`` presents the solved
lanes to the monitor.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Complexes, Floats, Ints, mask_of, sum_at
from pfkit.core.diagnostics import Report
from pfkit.core.table import peek
from pfkit.network.admittance import TwoPorts, shunt_admittances
from pfkit.network.topology import Topology
from pfkit.solver.controls.active_power import AreaInterchange
from pfkit.solver.controls.sensitivity import SensitivityStep
from pfkit.solver.controls.terminal_limits import TerminalLimits
from pfkit.solver.controls.voltage_control import MOST_RELEASES, VoltageControl
from pfkit.solver.outer_loop import Attempt
from pfkit.solver.plausibility import HIGH_VOLTAGE_PU, LOW_VOLTAGE_PU
from pfkit.solver.protocol import Control
from pfkit.solver.results.summaries import voltage_sites
from pfkit.solver.state import State
from pfkit.studies.contingency.fast.base_case import (
    LinearisedBaseCase,
    RemoteGroups,
    active_remote_subgroups,
    remote_targets,
)
from pfkit.studies.contingency.fast.compensation import (
    SINGLE,
    AdmittanceChanges,
    Compensation,
    LaneVariables,
    iterate,
)
from pfkit.studies.contingency.fast.flow_kernels import Ratings, find_large_angles, find_loadings
from pfkit.studies.contingency.fast.simd import LANES, empty_lanes
from pfkit.studies.contingency.islands import IslandFinder
from pfkit.studies.contingency.monitor import SolvedCases
from pfkit.studies.contingency.outages import BRANCH_TABLES, StudyCase

# If a voltage moves further than these from the base case, the sources' limits may depend on the steps taken.
LARGEST_VM_MOVE_PU = 0.1
LARGEST_PHASOR_MOVE_PU = 0.5  # A turn of about 30 degrees.


# Beyond these limits, the ordinary solver is quicker.
MOST_CHANGED_EQUATIONS = 32
MOST_ROUNDS = 20

# The columns that a scenario may change on the fast path.
_INJECTIONS = {("loads", "p_mw"), ("loads", "q_mvar"), ("generators", "p_mw")}


def why_not_fast(attempt: Attempt) -> str:
    """The reason why no case of this network can take the fast path, or "" if there is none."""
    if attempt.devices or attempt.equations.injections:
        return "the network has DC systems, FACTS devices, induction machines, series regulators or droop"
    if any(isinstance(control, TerminalLimits) for control in attempt.controls):
        return "plants that regulate remote buses have voltage limits of their own"
    if attempt.state.net.settings.share_net_mvar and attempt.voltage_control.border:
        return "plants that regulate remote buses share their Mvar net of their own loads"
    plain = (attempt.plants, attempt.plants.droop, attempt.shunts)
    if acting := [c.label for c in attempt.controls if c not in plain and not _is_idle(c)]:
        return f"{acting[0]} can act, which controls='locked' prevents"
    return ""


class ThreadArrays:
    """One thread's working arrays. After ``FastPath.solve``, ``variables`` and ``lanes`` hold the result."""

    def __init__(self, vertices: int, branches: int) -> None:
        voltage, scheduled, mismatch = empty_lanes(3, vertices, 2)
        free, step = empty_lanes(2, vertices, 2, dtype=SINGLE)
        self.variables = LaneVariables(voltage, empty_lanes(vertices), scheduled, free, mismatch, step)
        self.loading = empty_lanes(branches)
        self.closed = empty_lanes(branches)  # 0 for a branch that the lane's case opens, and otherwise 1.
        self.lanes: dict[int, Lane] = {}
        self._responses = empty_lanes(0, vertices, 2, dtype=SINGLE)

    def compensation(self, changed: dict[int, Ints]) -> Compensation:
        """Set up the compensation for these changed equations, which are given by lane."""
        rank = max(map(len, changed.values()))
        if rank > len(self._responses):
            self._responses = empty_lanes(rank, *self._responses.shape[1:3], dtype=SINGLE)
        equations = np.full((LANES, rank), -1)
        for lane, own in changed.items():
            equations[lane, : len(own)] = own
        return Compensation(
            equations, self._responses[:rank], empty_lanes(rank, dtype=SINGLE), np.empty((rank, rank + 1))
        )


class LaneSources(VoltageControl):
    """The voltage control of one lane: a copy of the solver's, which switches by the same rules.

    Lanes must not affect one another. So each gets its own copy of every array of the ``VoltageControl``, and
    its own ``VarSources``, to which ``measure`` assigns the outputs. The arrays of the set-point groups stay
    shared, and ``FastPath`` makes them read-only, so that an attempt to change one raises an error.
    """

    def __init__(
        self,
        started: VoltageControl,
        state: State,
        base: LinearisedBaseCase,
        variables: LaneVariables,
        lane: int,
    ) -> None:
        for name, value in vars(started).items():
            setattr(self, name, value.copy() if isinstance(value, np.ndarray) else value)
        self._releases.fill(0)
        self.set_points = copy.copy(started.set_points)
        self.set_points.families = [copy.copy(family) for family in started.set_points.families]
        self._state = copy.copy(state)
        self._base, self._at = base, LaneVariables(*(array[..., lane] for array in variables))
        # The part of the sources' Mvar that is in the lane's schedule.
        self._scheduled_q = base.base_constant_q.copy()

    @property
    def depends_on_path(self) -> bool:
        """Whether the solver, which takes different steps, might end with other sources at limits."""
        state, base = self._state, self._base
        if not state.controls:
            return False
        moved = np.abs(state.vm - base.state.vm).max(where=state.topology.live, initial=0)
        # Far from a solution, the solver puts a remote group at a limit that a step would overshoot.
        members = base.node_at[base.remote.node[state.topology.live[base.remote.node]]]
        turned = np.linalg.norm(self._at.voltage[members] - base.voltage[members], axis=1).max(initial=0)
        return bool(
            moved > LARGEST_VM_MOVE_PU
            or turned > LARGEST_PHASOR_MOVE_PU
            or (self._releases >= MOST_RELEASES).any()
        )

    def impose(self) -> None:
        """Put the held voltages, and the outputs of the other sources, into the lane's equations."""
        base, variables, state = self._base, self._at, self._state
        nodes, v_set = self.held()
        held = base.node_at[nodes]
        variables.voltage[held] *= (v_set / variables.magnitude[held])[:, None]
        variables.magnitude[held] = v_set
        free = state.topology.live & ~state.swing
        free[nodes] = False
        variables.free[base.node_at, 1] = free
        remote_set, totals = remote_targets(self, base.remote)
        variables.free[base.group_at, 1], variables.scheduled[base.group_at, 1] = remote_set > 0, remote_set
        variables.magnitude[base.group_at] = totals
        q_error = self._q_error()
        moved = np.flatnonzero(q_error)
        variables.scheduled[base.node_at[moved], 1] += q_error[moved]
        self._scheduled_q = self._scheduled_q + q_error

    def settled(self, tolerance: float) -> bool:
        """Check the limits at a converged solution, and return whether that solution is final.

        If it is not, the lane's equations are updated for another round.
        """
        base, variables = self._base, self._at
        active, groups = active_remote_subgroups(self, base.remote)
        self.total[active] = variables.magnitude[base.group_at[groups]]
        q_error = self._q_error()
        self.measure(variables.mismatch[base.node_at, 1] - q_error)
        switched = bool(self._state.controls) and self.adjust(10 * self._state.tolerance, False)
        if not switched and np.abs(q_error).max() <= tolerance:
            return True
        self.impose()
        return False

    def _q_error(self) -> Floats:
        """The sources' true Mvar at each live node, less what the lane's equations assume.

        The equations keep the base case's shares and susceptances, which can change when a source meets or
        leaves a limit.
        """
        base, magnitude, state = self._base, self._at.magnitude, self._state
        state.vm = magnitude[base.node_at]
        constant = base.constant_q(self.injection()[0], state.vm, magnitude[base.group_at])
        q_error: Floats = (constant - self._scheduled_q) * state.topology.live
        return q_error

    def _log(self, chosen: Bools, action: str = "") -> None:
        """A lane keeps no events."""


@dataclass
class Lane:
    """The case that occupies one lane."""

    opened: Ints  # Branches.
    split: Topology | None  # The islands that are left, if the case splits one.
    sources: LaneSources | None = None  # None if the sources stay as they are in the base case.


class FastPath:
    """Solves cases in lanes, starting from the solved attempt at the base case.

    Threads may share it, since each has its own ``workspace``.
    """

    def __init__(self, attempt: Attempt) -> None:
        self._attempt, self.state, topology = attempt, attempt.state, attempt.state.topology
        self.base = base = LinearisedBaseCase(attempt)
        _make_read_only(attempt.voltage_control.set_points)
        self._island_finder, branches = IslandFinder(topology), topology.branches
        self.ends = base.node_at[np.array([branches.from_node, branches.to_node])]
        self._legs = dict(zip(branches.three_winding.tolist(), branches.legs().T.tolist(), strict=True))
        self._source_nodes = mask_of(attempt.voltage_control.set_points.source_node, topology.size)
        self._source_nodes[base.remote.target] = True
        swing_buses = mask_of(topology.points.bus_row[topology.swing_points], len(self.state.net.buses))
        self.swinging = attempt.plants.swinging
        self._at_swing = self.state.swing[self.state.generator_nodes]
        self._at_swing |= swing_buses[topology.points.bus_row[self.state.generator_points]]
        checked = mask_of(np.append(topology.bus_node, self.state.loads.nodes), topology.size)
        self._checked_vertices = sorting.sort(base.node_at[checked & topology.live])
        self._least_vm = max(base.least_vm, LOW_VOLTAGE_PU)
        parameters = self.state.parameters
        in_use = parameters.conducts & topology.live[branches.from_node]
        self._shift = in_use * np.exp(1j * (parameters.from_angle - parameters.to_angle))
        self._start = [_in_every_lane(a) for a in (base.voltage, base.magnitude, base.scheduled, base.free)]

    def workspace(self) -> ThreadArrays:
        return ThreadArrays(self.base.size, len(self.state.topology.branches))

    def solve(self, cases: Sequence[StudyCase], work: ThreadArrays) -> None:
        """Solve at most ``LANES`` cases. ``work.lanes`` then has those that were solved, by their index."""
        for array, start in zip(work.variables, self._start, strict=False):
            np.copyto(array, start)
        work.lanes = {
            k: lane for k, case in enumerate(cases) if (lane := self._set_up(case, work.variables, k))
        }
        base, y_changes, unsettled = self.base, self._admittance_changes(work.lanes), dict(work.lanes)
        # With controls, the error in the sources' Mvar adds to the mismatch, so each gets half the tolerance.
        tolerance = self.state.tolerance / (2 if self.state.controls else 1)
        solved: dict[int, Lane] = {}
        for _ in range(MOST_ROUNDS):
            changed = {k: self._changed_equations(lane, work.variables, k) for k, lane in unsettled.items()}
            changed = {k: own for k, own in changed.items() if len(own) <= MOST_CHANGED_EQUATIONS}
            if not changed:
                break
            compensation, wanted = work.compensation(changed), mask_of(np.array(list(changed)), LANES)
            converged = iterate(
                base.admittance,
                base.linear_terms,
                base.factors,
                y_changes,
                work.variables,
                compensation,
                wanted,
                tolerance,
            )
            unsettled = {}
            for k in np.flatnonzero(converged).tolist():
                sources = work.lanes[k].sources
                final = sources is None or sources.settled(tolerance)
                if sources is None or not sources.depends_on_path:
                    (solved if final else unsettled)[k] = work.lanes[k]
        work.closed.fill(1)
        for k, lane in solved.items():
            work.closed[lane.opened, k] = 0
        plausible = self._plausible(work)
        work.lanes = {k: lane for k, lane in solved.items() if plausible[k]}

    def _plausible(self, work: ThreadArrays) -> Bools:
        """Which lanes have no extreme voltage or angle. For the others, the solver gives a warning."""
        vm, large_angle = (
            work.variables.magnitude.take(self._checked_vertices, axis=0).T.copy(),
            np.empty((1, LANES)),
        )
        first, second = self.ends
        find_large_angles(first, second, self._shift, work.variables.voltage, work.closed, large_angle)
        in_range = (vm.min(axis=1) >= self._least_vm) & (vm.max(axis=1) <= HIGH_VOLTAGE_PU)
        return np.asarray(in_range & (large_angle[0] == 0))

    def _set_up(self, case: StudyCase, variables: LaneVariables, k: int) -> Lane | None:
        """Apply a case to lane ``k``, or return None if the fast path cannot model it."""
        state, base = self.state, self.base
        opened, units = self._opened(case), case.rows_out("generators")
        if (
            opened is None
            or not case.columns.keys() <= _INJECTIONS
            or (units and self._at_swing[units].any())
        ):
            return None
        lane = Lane(opened, self._island_finder.after(opened) if len(opened) else None)
        started, generation = self._attempt, base.generation
        if self._changes_sources(case, lane):
            if (attempt := self._restart_sources(case, lane)) is None:
                return None
            started, generation = attempt, attempt.state.generation()
        elif ("generators", "p_mw") in case.columns:
            generation = sum_at(state.generator_nodes, self._generator_p(case), len(generation))
            generation = generation + 1j * base.generation.imag
        if generation is not base.generation or case.columns:
            change = generation - base.generation - self._load_change(case)
            variables.scheduled[base.node_at, :, k] += change.view(float).reshape(-1, 2)
        if lane.split:
            dead = base.node_at[~lane.split.live]
            variables.free[dead, :, k] = variables.voltage[dead, :, k] = 0
        if state.controls or started is not self._attempt:
            own = copy.copy(started.state)
            own.topology = lane.split or own.topology
            lane.sources = LaneSources(started.voltage_control, own, base, variables, k)
            if started is not self._attempt:
                lane.sources.impose()
        return lane

    def _opened(self, case: StudyCase) -> Ints | None:
        """The closed branches that a case opens, or None if it has an outage that a lane cannot model.

        Those are outages of a tie or a node switch, which may split a node, and of anything that is neither a
        branch nor a generator.
        """
        branches, opened = self.state.topology.branches, []
        for table, row in case.outages:
            if table == "transformers" and row in self._legs:
                opened += self._legs[row]
            elif table in BRANCH_TABLES and table != "node_switches":
                opened.append(branches.span[table].start + row)
            elif table != "generators":
                return None
        if any(branches.tie[branch] for branch in opened):
            return None
        return np.array([branch for branch in opened if branches.closed[branch]], np.int64)

    def _changes_sources(self, case: StudyCase, lane: Lane) -> bool:
        """Whether the case removes a var source, changes its limits, or cuts it off from its remote bus."""
        if case.rows_out("generators"):
            return True
        if ("generators", "p_mw") in case.columns and self._attempt.plants.capability.follows_output:
            return True
        if not lane.split or not self.state.controls:
            return False
        remote, island = self.base.remote, lane.split.island
        parted = island[remote.node] != island[remote.target[remote.group]]
        return bool(parted.any() or (self._source_nodes & ~lane.split.live).any())

    def _restart_sources(self, case: StudyCase, lane: Lane) -> Attempt | None:
        """Have the solver set up the var sources that remain in this case.

        Returns None if they do not fit the base case's equations, or if the solver has a new diagnostic.
        """
        base, state = self.state, copy.copy(self.state)
        state.topology, state.report, state.events = lane.split or base.topology, Report(), []
        state.generator_on = base.generator_on & state.topology.live[base.generator_nodes]
        state.generator_on[case.rows_out("generators")] = False
        state.generator_p = self._generator_p(case) * state.generator_on
        _, state.switched_admittance = shunt_admittances(base.net, base.topology, "switched_shunts", Report())
        attempt = Attempt(state, self._attempt.equations.system, self._attempt.plan)
        attempt.voltage_control.start(False)
        live = state.topology.live[base.nodes(base.switched_points)]
        known = {diagnostic.message for diagnostic in base.report.diagnostics}
        fits = (
            not why_not_fast(attempt)
            and np.array_equal(state.switched_admittance[live], base.switched_admittance[live])
            and all(diagnostic.message in known for diagnostic in state.report.diagnostics)
            and _are_whole_groups(RemoteGroups(attempt.voltage_control), self.base.remote)
        )
        return attempt if fits else None

    def _generator_p(self, case: StudyCase) -> Floats:
        """The swing units keep the schedule of the base case, since they supply the balance anyway."""
        state, given = self.state, case.columns.get(("generators", "p_mw"))
        if given is None:
            return state.generator_p
        return np.where(self.swinging, state.generator_p, given * state.generator_on / state.base_mva)

    def _load_change(self, case: StudyCase) -> Complexes:
        state, table = self.state, self.state.net.loads
        change = np.zeros(len(table), complex)
        for column, part in (("p_mw", change.real), ("q_mvar", change.imag)):
            if ("loads", column) in case.columns:
                difference = case.columns["loads", column] - peek(table, column)
                np.divide(difference, state.base_mva, out=part, where=peek(table, "in_service"))
        return sum_at(state.loads.nodes, change, state.topology.size)

    def _admittance_changes(self, lanes: dict[int, Lane]) -> AdmittanceChanges:
        """The four entries for each opened branch that cancel it in the admittance matrix."""
        opened = np.concatenate([np.empty(0, np.int64), *(lane.opened for lane in lanes.values())])
        owner = np.array([k for k, lane in lanes.items() for _ in lane.opened], np.int64)
        ends = self.ends[:, opened]
        rows, columns = ends[[0, 0, 1, 1]].ravel(), ends[[0, 1, 0, 1]].ravel()
        order = sorting.argsort(rows, kind="stable")
        values = -np.concatenate(self.state.ports.take(opened))
        return AdmittanceChanges(
            owner[order % max(len(owner), 1)], rows[order], columns[order], values[order]
        )

    def _changed_equations(self, lane: Lane, variables: LaneVariables, k: int) -> Ints:
        """The equations of lane ``k`` that need compensation, numbered 2 * vertex + part.

        They are the equations of power at the ends of the opened branches, and the Q equation of each vertex
        that has changed between PV and PQ. A dead node keeps its base equations, since nothing live depends
        on it.
        """
        base, free = self.base, variables.free.reshape(-1, LANES)[:, k]
        ends = {2 * vertex + part for vertex in self.ends[:, lane.opened].ravel().tolist() for part in (0, 1)}
        changed = {equation for equation in ends if free[equation]}
        if lane.sources:
            switched = variables.free[:, 1, k] != base.free[:, 1]
            if lane.split:
                switched[base.node_at[~lane.split.live]] = False
            changed.update((2 * np.flatnonzero(switched) + 1).tolist())
        return np.array(sorted(changed), np.int64)


class LaneReader:
    """Converts solved lanes to the form that the monitor takes. Threads may share it."""

    def __init__(self, path: FastPath, ratings: Ratings) -> None:
        self._path, self._ratings, state = path, ratings, path.state
        # No lane opens a switch in a substation, so its sections are the base's.
        sites = voltage_sites(state)
        self._site_nodes = state.nodes(sites.points)
        self._bus_at = path.base.node_at[self._site_nodes]
        self._left_out = np.flatnonzero(~(sites.monitored & state.topology.live[self._site_nodes]))
        self._swing_at = path.base.node_at[state.swing]
        self._swing_schedule = state.generator_p[path.swinging].sum()

    def read(self, work: ThreadArrays) -> SolvedCases:
        """The results of all lanes. They are valid only until the workspace is used again."""
        state, variables = self._path.state, work.variables
        vm, losses, dead_points = variables.magnitude.take(self._bus_at, axis=0), np.empty((1, LANES)), {}
        vm[self._left_out] = np.nan
        np.copyto(work.loading, work.closed)
        for k, lane in work.lanes.items():
            if lane.split:
                dead_points[k] = np.flatnonzero(~lane.split.live[state.topology.node_of_point])
                vm[~lane.split.live[self._site_nodes], k] = np.nan
        first, second = self._path.ends
        find_loadings(first, second, state.ports, self._ratings, variables.voltage, work.loading, losses)
        return SolvedCases(
            vm=vm,
            loading=work.loading,
            losses_mw=losses[0] * state.base_mva,
            swing_mw=(variables.mismatch[self._swing_at, 0].sum(axis=0) + self._swing_schedule)
            * state.base_mva,
            dead_points=dead_points,
            va_deg=lambda buses: np.where(np.isnan(vm[buses]), np.nan, self._va_deg(work, buses)),
            from_mva=lambda branches: self._entering_mva(work, branches)[0],
            to_mva=lambda branches: self._entering_mva(work, branches)[1],
        )

    def _va_deg(self, work: ThreadArrays, buses: Ints) -> Floats:
        """The buses' angles, taken within 180 degrees of their base angles, which may be of any size."""
        state = self._path.state
        base = state.va[state.topology.bus_node[buses], None]
        turned: Floats = np.angle(_phasors(work, self._bus_at[buses]) * np.exp(-1j * base))
        return np.degrees(base + turned)

    def _entering_mva(self, work: ThreadArrays, branches: Ints) -> Complexes:
        """By end, branch and lane, the power that enters these branches."""
        state = self._path.state
        ports = TwoPorts(*(values[branches, None] for values in state.ports))
        power = np.array(ports.flows(*(_phasors(work, ends[branches]) for ends in self._path.ends)))
        for k, lane in work.lanes.items():
            power[:, sorting.isin(branches, lane.opened), k] = 0
        return state.in_mva(power)


def _is_idle(control: Control) -> bool:
    if isinstance(control, SensitivityStep):
        return not control.families
    return isinstance(control, AreaInterchange) and not control.held.any()


def _are_whole_groups(left: RemoteGroups, base: RemoteGroups) -> bool:
    """Whether each remote group that is left has the members that it has in the base case."""
    kept = sorting.isin(base.target[base.group], left.target)
    return np.array_equal(base.node[kept], left.node) and np.array_equal(
        base.target[base.group[kept]], left.target[left.group]
    )


def _make_read_only(shared: object) -> None:
    for value in vars(shared).values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False


def _in_every_lane(values: Array) -> Array:
    return np.repeat(values[..., None], LANES, axis=-1)


def _phasors(work: ThreadArrays, vertices: Ints) -> Complexes:
    voltage: Complexes = work.variables.voltage[vertices, 0] + 1j * work.variables.voltage[vertices, 1]
    return voltage
