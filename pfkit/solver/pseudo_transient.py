"""Pseudo-transient continuation, for cases where Newton's method fails or finds an unstable solution.

In each step, every node gets a temporary voltage support that injects

    Q = k (vm at the last step - vm)

and the equations are solved with the controls acting. This is an implicit Euler step of d(vm)/dt = -(Q
mismatch), with a time step of 1 / k. So the voltages move gradually towards a stable solution, and taps and
shunts can act on the way. That solves a case which has no solution until they have moved.

The stiffness k is reduced while the steps are short. A step that fails or is too long is undone, and k is
raised. Once k is negligible the support is removed, and the ordinary outer loop finishes the solution.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfkit.solver.equations import Equations, VoltageSupport
from pfkit.solver.methods import newton

# The first and last stiffness, as multiples of the power of an average node.
_FIRST_STIFFNESS, _LAST_STIFFNESS = 10.0, 0.02
# The stiffness is reduced until a step moves a voltage by the first of these. A step longer than the second
# is undone.
_USUAL_STEP_PU, _LONGEST_STEP_PU = 0.04, 0.12
_FASTEST_WEAKENING, _STIFFENING = 3.0, 4.0
_MOST_STEPS, _MOST_SETBACKS, _ROUNDS_IN_A_STEP, _ITERATIONS_IN_A_ROUND = 40, 3, 6, 10
_TOLERANCE_PU = 1e-4
_RUNAWAY_PU = 0.45  # A voltage that has changed by this much is taken never to settle.
_REPORTED_CHANGE_PU = 0.15  # If the voltages do not settle, a bus that has changed by this much is reported.


class PseudoTransientResult(NamedTuple):
    """How the continuation ended. If the voltages ran away, ``bus_row`` is where they changed most."""

    settled: bool
    bus_row: int | None = None
    rising: bool = False


def run_pseudo_transient(equations: Equations, adjust: Callable[[], bool]) -> PseudoTransientResult:
    """Take steps until the voltages settle or run away.

    ``adjust`` lets the controls act, and tells whether any did.
    """
    state, buses = equations.state, equations.state.topology.bus_node
    powers = state.loads.at_nodes(state.vm)[0], state.node_shunts(), state.generation()
    node_power = sum(np.abs(power[state.topology.live]).mean() for power in powers)
    stiffness, setbacks, first_vm = _FIRST_STIFFNESS, 0, state.vm[buses]
    for _ in range(_MOST_STEPS):
        ran_away = np.abs(state.vm[buses] - first_vm).max() > _RUNAWAY_PU
        if ran_away or stiffness < _LAST_STIFFNESS or setbacks > _MOST_SETBACKS:
            break
        before = equations.save()
        equations.set_support(VoltageSupport(stiffness * node_power, before.vm))
        state.actuator_rounds += 1  # A control that reverses in a new step does not count as hunting.
        solved = _settle(equations, adjust)
        length = np.abs(state.vm - before.vm)[buses].max()
        if solved and (length < _LONGEST_STEP_PU or stiffness >= _FIRST_STIFFNESS):
            stiffness *= np.clip(length / _USUAL_STEP_PU, 1 / _FASTEST_WEAKENING, 1)
        else:
            equations.restore(before)
            stiffness, setbacks = stiffness * _STIFFENING, setbacks + 1
    equations.set_support(None)
    change = state.vm[buses] - first_vm
    row = int(np.abs(change).argmax())
    settled = bool(stiffness < _LAST_STIFFNESS and abs(change[row]) <= _RUNAWAY_PU)
    if settled or not abs(change[row]) > _REPORTED_CHANGE_PU:
        return PseudoTransientResult(settled)
    return PseudoTransientResult(False, row, bool(change[row] > 0))


def _settle(equations: Equations, adjust: Callable[[], bool]) -> bool:
    """Solve one step, with a few rounds of the controls. Tell whether Newton's method converged."""
    for _ in range(_ROUNDS_IN_A_STEP):
        if not newton(equations, _TOLERANCE_PU, _ITERATIONS_IN_A_ROUND):
            return False
        equations.voltage_control.measure(equations.power_mismatch.imag)
        if not adjust():
            break
    return True
