"""Solve a batch of cases: by the fast path where it can, and otherwise with ``pfkit.solve``.

A ``Problem`` is the data that is sent to a worker. From it, each worker builds a ``Study``, which holds the
factors of the base case.
"""

import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pfkit.core.arrays import TEXT, Bools, Ints, mask_of
from pfkit.core.diagnostics import Code, Diagnostic, PfkitError, Place, Report
from pfkit.network.model import Network
from pfkit.network.topology import Topology
from pfkit.solver.api import solve
from pfkit.solver.grid import DEAD_ISLAND, Grid
from pfkit.solver.linear.system import SingularError
from pfkit.solver.outer_loop import Attempt, Plan
from pfkit.solver.plausibility import SWING_LIMIT
from pfkit.solver.results.outcome import SolvedQuantities
from pfkit.solver.solution import ConvergenceError, Solution
from pfkit.solver.state import State
from pfkit.solver.strategy import METHODS, Strategy
from pfkit.studies.contingency.fast.path import FastPath, ThreadArrays, why_not_fast
from pfkit.studies.contingency.fast.reader import LaneReader, why_no_tie_flows
from pfkit.studies.contingency.fast.simd import LANES
from pfkit.studies.contingency.islands import with_island_swings
from pfkit.studies.contingency.monitor import Monitor, MonitoredValues, Monitoring, unsolved
from pfkit.studies.contingency.outages import StudyCase

ISLAND_SWING = Code("island-swing", "warning", "An island that an outage cuts off was given a swing bus.")

# These warnings are left out of ``remark``, since the summary has columns for lost load and swing output.
_NOT_REMARKED = (DEAD_ISLAND.name, SWING_LIMIT.name)
_SAME_VOLTAGE_PU = 1e-7


class CaseBatch(NamedTuple):
    """The cases of one task, and their numbers in the study."""

    numbers: Ints
    cases: Sequence[StudyCase]


@dataclass(frozen=True)
class Problem:
    """The base case and the options that all cases share."""

    net: Network  # It holds the solved base case.
    controls: frozenset[str]
    tolerance: float
    monitoring: Monitoring
    base_messages: frozenset[str]  # Its diagnostics' messages, which are not repeated for each case.
    island_swings: bool = False  # Whether an island with generation gets a swing bus of its own.
    # The base solution, if solving ``net`` again does not repeat it. Otherwise workers do without it.
    base: SolvedQuantities | None = None

    def solve(self, case: StudyCase, solver: Callable[[Network], Solution] | None = None) -> Solution:
        """Solve one case with ``pfkit.solve`` or this solver. The fast path must give the same result."""
        net = case.applied_to(self.net)
        solver = solver or partial(solve, controls=self.controls, tolerance=self.tolerance)
        if not self.island_swings:
            return solver(net)
        net, units = with_island_swings(net, self._live_generators)
        try:
            solution = solver(net)
        except ConvergenceError as error:
            raise ConvergenceError(
                [*error.diagnostics, *_island_swings(net, units)], error.solution
            ) from None
        solution.diagnostics[:0] = _island_swings(net, units, solution)
        return solution

    @cached_property
    def _live_generators(self) -> Bools:
        """An island that is dead in the base case stays dead."""
        topology = Topology(self.net)
        return topology.live[topology.node_of_point[topology.points.of(self.net.generators, "generator")]]


def _island_swings(net: Network, units: Ints, solution: Solution | None = None) -> list[Diagnostic]:
    """Say which units became the swing of an island, and what they give in the solution."""
    report = Report()
    for row in units.tolist():
        unit = net.generators.row(row)
        message = f"generator {unit['bus']} '{unit['id'].strip()}' is the swing unit of an island"
        if solution:
            p_mw = solution.generators["p_mw"][row]
            message += f", and goes from {unit['p_mw']:z.1f} to {p_mw:z.1f} MW"
            if not unit["p_min_mw"] <= round(p_mw, 1) <= unit["p_max_mw"]:
                message += f", outside its range of {unit['p_min_mw']:z.1f} to {unit['p_max_mw']:z.1f} MW"
        report.add(ISLAND_SWING, message)
    return report.diagnostics


class Study:
    """Solves the cases of one problem. Threads may share it.

    ``why_not_fast`` says why no case can take the fast path, and is blank if some can.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, net = problem, problem.net
        self._grid = grid = Grid(net)
        state = State(net, grid, problem.controls, problem.tolerance)
        attempt = Attempt(state, grid.system, Plan("newton", False, False, METHODS["newton"]))
        attempt.run()
        self._voltage = state.vm * np.exp(1j * state.va)
        self.monitor = Monitor(problem.base or SolvedQuantities(attempt), net, problem.monitoring)
        self._per_thread = threading.local()
        self._generates = mask_of(state.generator_points[state.generator_on], len(state.topology.points))
        self.why_not_fast = attempt.failure or why_not_fast(attempt) or self._prepare_lanes(attempt)

    def repeats(self, base: SolvedQuantities) -> bool:
        """Whether the solved network, solved again, has stayed at this solution. Controls may move on."""
        state = base.state
        if len(state.vm) != len(self._voltage):
            return False
        moved = np.abs(state.vm * np.exp(1j * state.va) - self._voltage)[state.topology.live]
        return bool((moved <= _SAME_VOLTAGE_PU).all())

    def _prepare_lanes(self, attempt: Attempt) -> str:
        """Set up the fast path, or return the reason why that cannot be done."""
        if len(self.problem.net.interface_devices) and len(self.monitor.interfaces.rows):
            return "interfaces are rated, and some have DC lines"
        try:
            self._fast = FastPath(attempt)
        except SingularError:
            return "the base case's Jacobian needs pivoting"
        ties = self.monitor.with_wanted_flows(np.flatnonzero(attempt.state.topology.branches.tie))
        if reason := why_no_tie_flows(self._fast, ties):
            return reason
        self._reader = LaneReader(self._fast, self.monitor.ratings, ties)
        return ""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the problem. Each worker computes its own factors."""
        return Study, (self.problem,)

    def run(self, batch: CaseBatch) -> list[MonitoredValues]:
        """Try the cases on the fast path, ``LANES`` at a time, and then solve the rest one by one."""
        found = []
        for first in range(0, len(batch.cases), LANES) if not self.why_not_fast else ():
            group = slice(first, first + LANES)
            with np.errstate(all="ignore"):  # A lane that has diverged may hold anything.
                found.append(self._solve_in_lanes(CaseBatch(batch.numbers[group], batch.cases[group])))
        done = {number for findings in found for number in findings.cases.tolist()}
        left = zip(batch.numbers.tolist(), batch.cases, strict=True)
        return found + [self._solve_alone(number, case) for number, case in left if number not in done]

    def _solve_in_lanes(self, batch: CaseBatch) -> MonitoredValues:
        if not hasattr(self._per_thread, "work"):
            self._per_thread.work = ThreadArrays(self._fast)
        work: ThreadArrays = self._per_thread.work
        self._fast.solve(batch.cases, work)
        numbers, solved = np.full(LANES, -1), self._reader.read(work)
        numbers[list(work.lanes)] = batch.numbers[list(work.lanes)]
        for lane, points in solved.dead_points.items() if self.problem.island_swings else ():
            if self._generates[points].any():  # A new swing bus needs the ordinary solver.
                numbers[lane] = -1
        networks = {
            lane: (batch.cases[lane].applied_to(self.problem.net), self.monitor.topology.points)
            for lane in solved.dead_points
            if batch.cases[lane].columns
        }
        findings = self.monitor.findings(solved._replace(networks=networks), numbers)
        findings.columns["fast"] = np.ones(len(findings.cases), bool)
        return findings

    def _solve_on_base_pattern(self, net: Network) -> Solution:
        """Do as ``pfkit.solve`` does, but keep the base case's ordering and the pattern of its factors.

        An opened branch stays in that pattern, with zeros. The network is not copied, since nobody edits it,
        and it is not compared with its stored state, which a case is meant to leave.
        """
        with np.errstate(all="ignore"):
            grid, base = Grid(net), self._grid
            if _fits_pattern(grid.topology, base.topology):
                if not hasattr(self._per_thread, "system"):
                    self._per_thread.system = base.system.twin()
                grid.topology.pattern, grid.system = base.topology.pattern, self._per_thread.system
                grid.system.label = None  # A result must not depend on the factors of the case before.
            attempt = Strategy(
                net=net,
                grid=grid,
                controls=self.problem.controls,
                tolerance=self.problem.tolerance,
                start="auto",
                method="newton",
                most_iterations=METHODS["newton"],
            ).run()
            solution = Solution(attempt)
        if attempt.failure:
            raise ConvergenceError(solution.diagnostics, solution)
        return solution

    def _solve_alone(self, number: int, case: StudyCase) -> MonitoredValues:
        """Solve one case with the ordinary solver, and keep its new warnings as the remark."""
        try:
            solution = self.problem.solve(case, self._solve_on_base_pattern)
        except PfkitError as error:
            status = "diverged" if isinstance(error, ConvergenceError) else "refused"
            swings = [each.message for each in error.diagnostics if each.code == ISLAND_SWING.name]
            return unsolved(number, status, "; ".join([error.diagnostics[0].message, *swings]))
        findings = self.monitor.findings(self.monitor.solved(solution._outcome), np.array([number]))
        new = [
            _with_place(each)
            for each in solution.diagnostics
            if each.severity == "warning"
            and each.code not in _NOT_REMARKED
            and each.message not in self.problem.base_messages
        ]
        findings.columns["remark"] = np.array(["; ".join(new)], TEXT)
        if any(each.code == ISLAND_SWING.name for each in solution.diagnostics):
            findings.columns["status"] = np.array(["islanded"], TEXT)
        return findings


def _fits_pattern(topology: Topology, base: Topology) -> bool:
    """Whether a case's branches join the base case's nodes, and it closes none that the base pattern lacks.

    Switching in a substation may renumber its nodes, even if their count stays the same.
    """
    pairs = (
        (topology.node_of_point, base.node_of_point),
        (topology.branches.from_node, base.branches.from_node),
        (topology.branches.to_node, base.branches.to_node),
    )
    if not all(np.array_equal(*pair) for pair in pairs):
        return False
    return not (topology.branches.closed & ~base.branches.closed).any()


def _with_place(diagnostic: Diagnostic) -> str:
    """The message with its file and line, which may be all that identifies the equipment."""
    place = Place(diagnostic.path and os.path.basename(diagnostic.path), diagnostic.line)
    return f"{diagnostic.message} ({place})" if diagnostic.path else diagnostic.message
