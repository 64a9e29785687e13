"""Newton's method with the switching of reactive limits, for one case in each lane.

Each lane repeats:

    factorise the Jacobian
    repeat
        take a step with those factors (a chord step)
        compute the mismatch, and let the distributed slack move
        if the mismatch is small, switch the var sources that are beyond their limits or set points
    until a source has switched, or the steps converge too slowly

A factorisation costs the same for one lane as for all. So a lane that needs new factors waits until all the
others need them too, or have finished. What a lane computes then does not depend on the other lanes.

The whole loop is one kernel, so that threads do not wait for Python's lock.
"""

import math
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Floats
from pfkit.core.jit import subroutine
from pfkit.solver.methods import LONGEST_STEP_PU
from pfkit.studies.contingency.fast import control_kernels as controls
from pfkit.studies.contingency.fast import network_kernels as equations
from pfkit.studies.contingency.fast.lu_kernels import LaneMatrix, factorise, substitute
from pfkit.studies.contingency.fast.simd import LANES, simd_kernel

MOST_FACTORISATIONS = 25
MOST_STALLED_STEPS = 3  # A lane is given up after more than this many steps that do not lower its mismatch.
# Limits are checked once the mismatch is below this. A violation counts only if it is larger than the
# mismatch and, as in the solver, ten times the tolerance.
NEAR_PU, MARGIN_FACTOR = 1e-3, 10
MOST_CHORD_STEPS = 25  # A lane asks for new factors if it would otherwise need more than this many steps.

# What a lane is doing. A CHANGED one has a new case or has switched, and needs its mismatch and then factors.
GIVEN_UP, CONVERGED, STEPPING, WAITING, CHANGED = range(5)


class LaneProgress(NamedTuple):
    """How far the iteration has come in each lane."""

    status: Array
    before: Floats  # The largest mismatch before the last step.
    stalled: Array
    slack_move: Floats
    moving: Floats  # Work space of the shape (1, LANES), as is the next.
    squares: Floats

    @staticmethod
    def of(lanes: list[int]) -> "LaneProgress":
        """The start, with only these lanes in use."""
        (status, stalled), (before, slack_move) = np.zeros((2, LANES), np.int64), np.zeros((2, LANES))
        status[lanes] = CHANGED
        return LaneProgress(status, before, stalled, slack_move, *np.empty((2, 1, LANES)))


@simd_kernel
def iterate(
    network: equations.NodeEquations,
    changes: equations.AdmittanceChanges,
    variables: equations.LaneVariables,
    jacobian: LaneMatrix,
    groups: controls.SourceGroups,
    sources: controls.SourceStates,
    slack: controls.SlackShares,
    devices: controls.DeviceModels,
    progress: LaneProgress,
    tolerance: float,
    switching: bool,
) -> None:
    """Iterate the lanes that are in use. Those that reach the tolerance end as ``CONVERGED``."""
    status, factorisations = progress.status, 0
    while True:
        _evaluate(network, changes, variables, groups, sources, slack, devices, progress)
        for lane in range(LANES):
            worst = max(math.sqrt(progress.squares[0, lane]), progress.slack_move[lane] / MARGIN_FACTOR)
            if status[lane] == CHANGED:
                status[lane] = WAITING
            elif status[lane] == STEPPING:
                status[lane] = _after_step(progress, lane, worst, tolerance)
                checks = switching and status[lane] != GIVEN_UP and worst <= max(NEAR_PU, tolerance)
                margin = max(worst, MARGIN_FACTOR * tolerance)
                if checks and controls.switch_sources(groups, sources, variables, lane, margin):
                    status[lane] = CHANGED
            progress.before[lane] = worst

        if not _any(status, STEPPING):
            if _any(status, CHANGED):
                continue
            if factorisations == MOST_FACTORISATIONS or not _any(status, WAITING):
                break
            _factorise(network, changes, variables, jacobian, groups, sources, devices, status)
            factorisations += 1
        _take_step(network, variables, jacobian, progress)


@subroutine
def _evaluate(
    network: equations.NodeEquations,
    changes: equations.AdmittanceChanges,
    variables: equations.LaneVariables,
    groups: controls.SourceGroups,
    sources: controls.SourceStates,
    slack: controls.SlackShares,
    devices: controls.DeviceModels,
    progress: LaneProgress,
) -> None:
    """Compute the right side of Newton's equations, after the distributed slack has moved."""
    status = progress.status
    for lane in range(LANES):
        if status[lane] == STEPPING or status[lane] == CHANGED:
            chosen = groups.every if status[lane] == CHANGED else groups.varying
            controls.schedule_sources(groups, chosen, sources, variables, lane)
    equations.evaluate_mismatch(network, changes, variables)
    controls.add_devices(devices, variables)
    controls.find_imbalances(slack, variables)
    for lane in range(LANES):
        if status[lane] == STEPPING or status[lane] == CHANGED:
            progress.slack_move[lane] = controls.share_slack(slack, variables, lane)
    equations.find_residuals(variables, progress.squares)


@subroutine
def _factorise(
    network: equations.NodeEquations,
    changes: equations.AdmittanceChanges,
    variables: equations.LaneVariables,
    jacobian: LaneMatrix,
    groups: controls.SourceGroups,
    sources: controls.SourceStates,
    devices: controls.DeviceModels,
    status: Array,
) -> None:
    """Factorise the Jacobians, and let the lanes that are waiting step again."""
    equations.assemble_jacobian(network, changes, variables, jacobian)
    controls.add_device_derivatives(devices, variables, jacobian)
    for lane in range(LANES):
        controls.add_source_derivatives(groups, sources, variables, jacobian, lane)
        status[lane] = STEPPING if status[lane] == WAITING else status[lane]
    factorise(jacobian)


@subroutine
def _any(status: Array, wanted: int) -> bool:
    found = False
    for lane in range(LANES):
        found |= status[lane] == wanted
    return found


@subroutine
def _after_step(progress: LaneProgress, lane: int, worst: float, tolerance: float) -> int:
    """What a lane does next, after a step that has left this largest mismatch."""
    if worst <= tolerance:
        return CONVERGED
    rate = worst / progress.before[lane]
    progress.stalled[lane] += rate >= 1
    if progress.stalled[lane] > MOST_STALLED_STEPS or not worst < np.inf:
        return GIVEN_UP
    # Later chord steps leave about twice the fraction that the first one does.
    return WAITING if worst * min(2 * rate, 1.0) ** MOST_CHORD_STEPS > tolerance else STEPPING


@subroutine
def _take_step(
    network: equations.NodeEquations,
    variables: equations.LaneVariables,
    factors: LaneMatrix,
    progress: LaneProgress,
) -> None:
    """Step in the lanes that are ``STEPPING``."""
    for lane in range(LANES):
        progress.moving[0, lane] = progress.status[lane] == STEPPING
    substitute(factors, variables.step)
    equations.subtract_step(network, variables, progress.moving, progress.squares)
    for lane in range(LANES):
        # The solver would shorten such a step, and so might come to another solution.
        if not progress.squares[0, lane] <= LONGEST_STEP_PU**2:
            progress.status[lane] = GIVEN_UP
