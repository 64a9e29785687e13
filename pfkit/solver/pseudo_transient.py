"""A slow way to a solution, for cases in which the plain iteration fails or finds an unstable one.

Each node is braced by an imagined condenser, which supplies Mvar in proportion to the fall of its voltage
since the last step. The voltages then drift as those of a real system would, towards a stable solution, and
the controls act on the way. The bracing weakens as the drift ends. This is pseudo-transient continuation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfkit.solver.equations import Equations, VoltageSupport
from pfkit.solver.methods import newton

# The stiffness, as a multiple of the power of an average node, at which the bracing starts and ends.
_FIRST_STIFFNESS, _LAST_STIFFNESS = 10.0, 0.02
# The bracing weakens until a step moves a voltage by the first of these. A step beyond the second is undone.
_USUAL_STEP_PU, _LONGEST_STEP_PU = 0.04, 0.12
_FASTEST_WEAKENING, _STIFFENING = 3.0, 4.0
_MOST_STEPS, _MOST_SETBACKS, _ROUNDS_IN_A_STEP, _ITERATIONS_IN_A_ROUND = 40, 3, 6, 10
_TOLERANCE_PU = 1e-4
_RUNAWAY_PU = 0.45  # A voltage that has drifted this far is taken never to come to rest.
_REPORTED_CHANGE_PU = 0.15  # One that has drifted this far, and has not come to rest, is named.


class PseudoTransientResult(NamedTuple):
    """How the drift ended. If the voltages ran away, ``bus_row`` is where they went furthest."""

    settled: bool
    bus_row: int | None = None
    rising: bool = False


def run_pseudo_transient(equations: Equations, adjust: Callable[[], bool]) -> PseudoTransientResult:
    """Let the voltages drift. ``adjust`` lets the controls act, and tells whether any did."""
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
        state.actuator_rounds += 1  # To follow the drift is not to hunt.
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
    for _ in range(_ROUNDS_IN_A_STEP):
        if not newton(equations, _TOLERANCE_PU, _ITERATIONS_IN_A_ROUND):
            return False
        equations.voltage_control.measure(equations.power_mismatch.imag)
        if not adjust():
            break
    return True
