"""One attempt at a solution: the outer loop of the controls around Newton's method.

The inner loop (``methods``) solves the power flow equations with the taps, the stepped shunts and the choice
of PV buses fixed. The outer loop then lets the controls inspect that solution:

    repeat
        solve the equations
        ask the loops below in order, and stop at the first that changes something
    until none does, and the mismatch is within the tolerance

A *loop* is a group of controls that are all asked about the same solution. It does not iterate by itself:
after any change, the next round starts again from the first loop.

1. Reactive limits: switching between PV and PQ (``VoltageControl``).
2. Capability curves, droop, and the modes and limits of the devices.
3. The voltage limits at the terminals of plants that regulate a remote bus.
4. Area interchange, distributed slack, taps, phase shifters and series regulators, all in one round.
5. Stepped shunts that hold a voltage.
6. Stepped shunts that follow another var source.

So each loop acts only on a solution that satisfies all those before it. ``Attempt`` sets up the first two,
and ``outer_loops`` lists the others. While the controls are still moving, the equations are solved to a
coarse tolerance. Once none moves, they are solved to the full tolerance and the controls are asked again.

If the equations do not converge, loops 2 to 6 are not asked. ``_recover`` changes which var sources are at
their limits, and the attempt fails if that does not help. ``pseudo_transient`` is the exception: it asks the
controls on its way to a solution, so they can rescue a case that has none until they have moved.

The DC method skips loops 1 and 2, and applies only the controls in ``methods.DC_CONTROLS``.
"""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from pfkit.network.columns import at_rows
from pfkit.solver import start
from pfkit.solver.controls.active_power import AreaInterchange, DistributedSlack
from pfkit.solver.controls.actuators import Actuators
from pfkit.solver.controls.plants import Plants
from pfkit.solver.controls.sensitivity import SensitivityStep
from pfkit.solver.controls.switched_shunts import ContinuousShunts, stepped_shunts
from pfkit.solver.controls.taps import MvarTaps, PhaseShifters, VoltageTaps
from pfkit.solver.controls.terminal_limits import TerminalLimits, remote_plants
from pfkit.solver.controls.voltage_control import VoltageControl
from pfkit.solver.devices import devices
from pfkit.solver.equations import Equations, Unknowns
from pfkit.solver.linear.system import BlockSystem, SingularError
from pfkit.solver.methods import fast_decoupled, newton, report_simplifications, solve_angles
from pfkit.solver.protocol import Control
from pfkit.solver.pseudo_transient import PseudoTransientResult, run_pseudo_transient
from pfkit.solver.state import State

# The controls of transformers, by their names in ``CONTROLS``.
_TAPS: dict[str, Callable[[State], Actuators]] = {
    "voltage_taps": VoltageTaps,
    "mvar_taps": MvarTaps,
    "phase_shifters": PhaseShifters,
}

# While controls are still moving, the equations are solved only to this mismatch.
COARSE_TOLERANCE_PU = 1e-5
MOST_ROUNDS = 400
_DC_ROUNDING_PU = 1e-6  # A larger mismatch after a DC solution means that its matrix is singular.
# A source that is wrongly held at a limit can leave the equations without a solution. After a failed
# iteration, those whose voltages are this far past their set points are released, at most this many times.
RECOVERY_MARGIN_PU, MOST_RECOVERIES = 0.005, 2


class Plan(NamedTuple):
    """The method, start and variations of one attempt."""

    method: str
    flat: bool
    worst_first: bool  # Whether reactive limits are applied a few at a time.
    most_iterations: int
    decoupled_first: bool = True  # Whether a flat start begins with fast-decoupled iterations.
    limit_within_step: bool = True  # Whether a remote plant may be put at its limit within an iteration.
    pseudo_transient: bool = False  # Whether it begins with pseudo-transient continuation.
    # Whether a failed iteration starts again, with the worst sources at their limits.
    restart_at_limits: bool = False
    no_load: bool = False  # Whether a flat start is corrected for the transformers' ratios.


class Attempt:
    """One run of the outer loop, from one start, with its own state, controls and equations.

    After ``run``, ``failure`` is blank if it succeeded, and otherwise says what went wrong. ``near`` is a
    solution of the same grid with other injections, whose voltages replace those of the start.
    """

    def __init__(self, state: State, system: BlockSystem, plan: Plan, near: State | None = None) -> None:
        self.state, self.plan, self.near, self.failure = state, plan, near, ""
        state.lossless = plan.method == "dc"
        self.plants = Plants(state)
        self.shunts = ContinuousShunts(state, self.plants.sources[0])
        self.devices = devices(state)
        inner: list[Control] = [self.plants, self.plants.droop, self.shunts, *self.devices]
        state.sources = [family for control in inner for family in control.sources]
        state.report.raise_errors()
        self.voltage_control = VoltageControl(state, state.sources)
        self.voltage_control.may_limit_within_step = plan.limit_within_step
        state.injections = [i for control in inner for i in control.injections if len(i.points)]
        self.equations = Equations(state, system, self.voltage_control)
        outer = outer_loops(self.equations, self.plants, self.devices)
        self.controls = list(chain(inner, *outer))
        self._loops = outer if state.lossless else [inner, *outer]  # The DC method applies no limits.
        state.report.raise_errors()
        self.limits_moved = self.decoupled_start_failed = False
        self.unlimited_vm_pu = np.nan  # The lowest voltage of a solution before any limit was applied.
        self.transient = PseudoTransientResult(settled=False)
        self.stored: start.StoredState | None = None  # Set by a start from the stored voltages.
        self._last_acted, self._recoveries = "", 0

    def run(self) -> None:
        """Solve, and set ``failure``."""
        with np.errstate(all="ignore"):  # A diverging iteration overflows, and is caught by its mismatch.
            try:
                self.start()
                self.failure = self._solve_dc() if self.plan.method == "dc" else self._solve_ac()
            except SingularError:
                self.failure = "the equations are singular"
        if not self.failure:
            self._finish()

    def _finish(self) -> None:
        if not self.state.lossless:
            if self.plan.flat:
                start.unwind_angles(self.state)
            self.voltage_control.finish(self._margin())
        for control in chain(*self._loops):
            control.finish(self.state)

    def start(self) -> None:
        """Set the starting voltages, and find the mismatch there. ``run`` begins with this."""
        flat = self.plan.flat
        (start.set_flat if flat else start.set_stored)(self.equations)
        if self.near:
            self.state.vm[:], self.state.va[:] = self.near.vm, self.near.va
        for control in self.controls:
            control.start(self.state, flat)
        if not (flat or self.near):
            self.stored = start.StoredState(self.state, self.plants, self.shunts, self.devices)
        if self.devices:
            self.voltage_control.set_points.read_limits()
        self.voltage_control.start(flat)
        self.equations.refresh()
        if self.stored:
            self.stored.reuse(self.equations)
        if self.plan.no_load:
            start.set_no_load(self.equations)
        self.equations.record("start")

    def _solve_ac(self) -> str:
        """Run the outer loop. Return the reason for a failure, or blank."""
        state, equations, plan = self.state, self.equations, self.plan
        iterate = newton if plan.method == "newton" else fast_decoupled
        if plan.flat and plan.decoupled_first and plan.method == "newton":
            self._decoupled_start()
        if plan.pseudo_transient:
            self.transient = run_pseudo_transient(equations, self.adjust)
            if not self.transient.settled:
                return "the voltages do not settle"
        coarse = max(COARSE_TOLERANCE_PU, state.tolerance)
        tolerance = coarse if state.controls else state.tolerance
        initial = equations.save() if plan.restart_at_limits else None
        for _ in range(MOST_ROUNDS):
            converged = iterate(equations, tolerance, plan.most_iterations)
            self.voltage_control.measure(equations.power_mismatch.imag)
            if not converged:
                if not self._recover(initial):
                    cause = f" after {self._last_acted} acted" if self._last_acted else ""
                    return f"the iteration does not converge{cause}"
            elif self.adjust():
                equations.record("controls")
                tolerance = max(min(coarse, equations.excess / 100), state.tolerance)
            elif equations.excess <= state.tolerance:
                return ""
            else:
                tolerance = state.tolerance
        return self._unsettled()

    def _decoupled_start(self) -> None:
        flat = self.equations.save()
        self.decoupled_start_failed = not start.decoupled_start(self.equations)
        if self.decoupled_start_failed and self.plan.pseudo_transient:
            # It may have ended on the lower half of the PV curve.
            self.equations.restore(flat)

    def _unsettled(self) -> str:
        return f"the controls do not settle in {MOST_ROUNDS} rounds; the last to act: {self._last_acted}"

    def adjust(self) -> bool:
        """Let the first loop that is not satisfied act, and tell whether any did."""
        if not (self.limits_moved or self.voltage_control.limited_within_step):
            self.unlimited_vm_pu = self.state.vm.min()
        if self.state.controls and self.voltage_control.adjust(self._margin(), self.plan.worst_first):
            self.limits_moved, self._last_acted = True, "reactive limits"
            self.equations.refresh_voltage_control()
            return True
        if moved := self._adjust_loops():
            self.equations.refresh()
        return moved

    def _adjust_loops(self) -> bool:
        for loop in self._loops:
            if movers := [control.label for control in loop if control.adjust(self.state)]:
                self._last_acted = " and ".join(dict.fromkeys(movers))
                return True
        return False

    def _recover(self, initial: Unknowns | None) -> bool:
        """After a failed iteration, change which sources are at their limits, and tell whether any changed.

        With ``initial``, those furthest beyond their limits are held there, and the voltages go back to
        ``initial``. Otherwise those that seem wrongly held are released.
        """
        self._recoveries += 1
        if self._recoveries > MOST_RECOVERIES:
            return False
        if initial and (moved := self.voltage_control.adjust(RECOVERY_MARGIN_PU, worst_first=True)):
            self.limits_moved = True
            self.equations.restore(initial)
        elif moved := self.voltage_control.release(RECOVERY_MARGIN_PU):
            self.equations.refresh_voltage_control()
        return moved

    def _margin(self) -> float:
        """The least violation of a limit or set point that counts, given the present mismatch."""
        return 10 * max(self.state.tolerance, self.equations.excess)

    def _solve_dc(self) -> str:
        """Run the outer loop around the DC method. Return the reason for a failure, or blank."""
        state, equations = self.state, self.equations
        report_simplifications(state)
        state.vm[:] = 1
        equations.evaluate()
        demand = state.generation().real - (equations.network_power - equations.power_mismatch).real
        demand += state.node_shunts().real
        for _ in range(MOST_ROUNDS):
            equations.adopt_active(solve_angles(state, equations.system, state.generation().real - demand))
            equations.record("dc")
            if not equations.worst < max(state.tolerance, _DC_ROUNDING_PU):
                raise SingularError
            if not self._adjust_loops():
                return ""
        return self._unsettled()


def outer_loops(equations: Equations, plants: Plants, devices: Sequence[Control]) -> list[list[Control]]:
    """Build loops 3 to 6 of the list above, for the controls that are switched on.

    The controls in one inner list act in the same round, on the same solution.
    """
    state = equations.state
    net, controls = state.net, state.controls
    dispatch: list[Control] = []
    unscheduled = np.ones(len(net.generators), bool)
    if "area_interchange" in controls and len(net.areas):
        dispatch.append(areas := AreaInterchange(equations, devices))
        unscheduled = ~at_rows(areas.held, areas.generator_area, False)
    if "distributed_slack" in controls:
        dispatch.append(DistributedSlack(equations, unscheduled))
    taps = [make(state) for name, make in _TAPS.items() if name in controls and len(net.transformers)]
    taps += [actuators for device in devices for actuators in device.actuators]
    loops = [[*dispatch, SensitivityStep(equations, taps)]]
    keeps_limits = net.settings.terminal_voltage_limits and "q_limits" in controls
    if keeps_limits and len(remote := remote_plants(equations.voltage_control.set_points)):
        loops.insert(0, [TerminalLimits(equations, remote)])
    if "switched_shunts" in controls and len(net.switched_shunts):
        loops += [[SensitivityStep(equations, [shunts])] for shunts in stepped_shunts(state, plants.totals())]
    return loops
