"""What a worker holds, and what it does with a share of the cases."""

import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pfkit.core.arrays import TEXT, Ints
from pfkit.core.diagnostics import Diagnostic, PfkitError, Place
from pfkit.network.model import Network
from pfkit.solver.api import solve
from pfkit.solver.grid import DEAD_ISLAND, Grid
from pfkit.solver.linear.system import SingularError
from pfkit.solver.outer_loop import Attempt, Plan
from pfkit.solver.plausibility import SWING_LIMIT
from pfkit.solver.results.outcome import SolvedQuantities
from pfkit.solver.solution import ConvergenceError, Solution
from pfkit.solver.state import State
from pfkit.solver.strategy import METHODS
from pfkit.studies.contingency.fast.path import FastPath, LaneReader, ThreadArrays, obstacle
from pfkit.studies.contingency.fast.simd import LANES
from pfkit.studies.contingency.monitor import Monitor, MonitoredValues, Monitoring, unsolved
from pfkit.studies.contingency.outages import StudyCase

# The summary has columns for lost load and for the swing output, which the fast path fills too.
_NOT_REMARKED = (DEAD_ISLAND.name, SWING_LIMIT.name)


class Share(NamedTuple):
    numbers: Ints
    cases: Sequence[StudyCase]


@dataclass(frozen=True)
class Problem:
    net: Network  # It holds the solved base case.
    controls: frozenset[str]
    tolerance: float
    monitoring: Monitoring
    base_messages: frozenset[str]  # Of its diagnostics, which are no news in a case.

    def solve(self, case: StudyCase) -> Solution:
        """This defines a case's result."""
        return solve(case.applied_to(self.net), controls=self.controls, tolerance=self.tolerance)


class Study:
    """``obstacle`` says why there is no fast path, if there is none. Threads may share a study."""

    def __init__(self, problem: Problem) -> None:
        self.problem, net = problem, problem.net
        grid = Grid(net)
        state = State(net, grid, problem.controls, problem.tolerance)
        attempt = Attempt(state, grid.system, Plan("newton", False, False, METHODS["newton"]))
        attempt.run()
        self.monitor = Monitor(SolvedQuantities(attempt), problem.monitoring)
        self._own = threading.local()
        self.obstacle = attempt.failure or obstacle(attempt)
        if self.monitor.needs_flows_of(np.flatnonzero(state.topology.branches.tie)):
            self.obstacle = "a branch of zero impedance is rated or watched"
        if not self.obstacle:
            try:
                self._fast = FastPath(attempt)
                self._reader = LaneReader(self._fast, self.monitor.ratings)
            except SingularError:
                self.obstacle = "the base case's Jacobian needs pivoting"

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the problem travels. Each worker makes its own factors."""
        return Study, (self.problem,)

    def run(self, share: Share) -> list[MonitoredValues]:
        found = []
        for first in range(0, len(share.cases), LANES) if not self.obstacle else ():
            group = slice(first, first + LANES)
            with np.errstate(all="ignore"):  # A lane that has diverged may hold anything.
                found.append(self._in_lanes(Share(share.numbers[group], share.cases[group])))
        done = {number for findings in found for number in findings.cases.tolist()}
        left = zip(share.numbers.tolist(), share.cases, strict=True)
        return found + [self._alone(number, case) for number, case in left if number not in done]

    def _in_lanes(self, share: Share) -> MonitoredValues:
        if not hasattr(self._own, "work"):
            self._own.work = self._fast.workspace()
        work: ThreadArrays = self._own.work
        self._fast.solve(share.cases, work)
        numbers, solved = np.full(LANES, -1), self._reader.read(work)
        numbers[list(work.lanes)] = share.numbers[list(work.lanes)]
        findings = self.monitor.findings(solved, numbers)
        findings.columns["fast"] = np.ones(len(findings.cases), bool)
        return findings

    def _alone(self, number: int, case: StudyCase) -> MonitoredValues:
        try:
            solution = self.problem.solve(case)
        except PfkitError as error:
            status = "diverged" if isinstance(error, ConvergenceError) else "refused"
            return unsolved(number, status, error.diagnostics[0].message)
        findings = self.monitor.findings(self.monitor.solved(solution._outcome), np.array([number]))
        new = [
            _with_place(each)
            for each in solution.diagnostics
            if each.severity == "warning"
            and each.code not in _NOT_REMARKED
            and each.message not in self.problem.base_messages
        ]
        findings.columns["remark"] = np.array(["; ".join(new)], TEXT)
        return findings


def _with_place(diagnostic: Diagnostic) -> str:
    """A message may leave it to its place to say which equipment it is about."""
    place = Place(diagnostic.path and os.path.basename(diagnostic.path), diagnostic.line)
    return f"{diagnostic.message} ({place})" if diagnostic.path else diagnostic.message
