"""The three methods that solve the equations while the controls stand still: the inner loop.

Newton's method solves J dx = mismatch and subtracts dx. Where it converges fast enough, it reuses the last
factors of J (chord steps). Long steps are scaled down.

The fast-decoupled method, in its XB form (Stott and Alsac), alternates between two constant matrices:

    B' d(va) = (P mismatch) / vm     B' is made of 1 / x alone
    B" d(vm) = (Q mismatch) / vm     B" is -Im(Y) without the phase shifts

The DC method takes 1 pu at every node, no Mvar and no losses. One linear solution gives the angles from

    P = (va_from - va_to - shift) / (x ratio_from ratio_to)
"""

import numpy as np

from pfkit.core.arrays import Floats, sum_at
from pfkit.core.diagnostics import GUESSED, NOT_MODELLED
from pfkit.network.admittance import LEAST_IMPEDANCE_PU, BranchParameters, TwoPorts, assemble, two_ports
from pfkit.solver.equations import Equations
from pfkit.solver.jacobian_kernels import largest_change
from pfkit.solver.linear.system import ACTIVE, REACTIVE, BlockSystem, SingularError
from pfkit.solver.state import State

# A step is scaled down so that no voltage magnitude changes by more than this. Above 1 pu, where the star
# point of a transformer may be, the limit is this fraction of the magnitude.
LONGEST_STEP_PU = 0.25
# Newton's method gives up after this many steps without a new least mismatch.
MOST_STALLED_STEPS = 6
DIVERGED_PU = 1e12  # Either method gives up at once at this mismatch.
# A chord step costs a quarter of a full one. Another follows if it leaves at most this fraction of the
# mismatch.
CHORD_RATE = 0.3

# The controls that the DC method applies. Most of the others act only on Mvar and voltage magnitudes.
DC_CONTROLS = frozenset({"area_interchange", "distributed_slack"})
_SUBJECTS = {
    "lines": "line {from_bus}-{to_bus}",
    "transformers": "transformer {from_bus}-{to_bus}",
    "facts": "FACTS device {name}",
}


def newton(equations: Equations, tolerance: float, most_iterations: int) -> bool:
    """Run Newton's method, and tell whether it reached the tolerance.

    On failure the unknowns are left where the mismatch was least.
    """
    state = equations.state
    last_iteration = state.iterations + most_iterations
    if _hides_a_redispatch(equations, tolerance):
        if not equations.has_factors:  # A start that was a solution already has needed none.
            equations.factorise()
        _chord_steps(equations, equations.excess / 2, state.iterations + 1)
    if equations.has_factors:  # From before the controls moved, or from the solver's last solution.
        _chord_steps(equations, tolerance, state.iterations + most_iterations // 3)
    least, best, stalled = np.inf, None, 0
    while not equations.excess <= tolerance and state.iterations < last_iteration:
        before = equations.worst
        if before < least:
            least, best, stalled = before, equations.save(), 0
        elif (stalled := stalled + 1) > MOST_STALLED_STEPS or not before < DIVERGED_PU:
            break
        try:
            _newton_step(equations)
        except SingularError:
            break
        # A chord step should leave about twice the fraction of the mismatch that this step left. Take chord
        # steps if three of them would reach the tolerance.
        if equations.worst < before and equations.worst * (2 * equations.worst / before) ** 3 < tolerance:
            _chord_steps(equations, tolerance, last_iteration)
    if equations.excess <= tolerance:
        return True
    if best is not None and not equations.worst < least:
        equations.restore(best)
    return False


def _hides_a_redispatch(equations: Equations, tolerance: float) -> bool:
    """Whether a control has just moved power among so many units that no one mismatch shows it.

    Without a step the swing bus would not see that move, and the control would make it again and again.
    """
    if equations.excess > tolerance or equations.state.history[-1].kind != "controls":
        return False
    return bool(abs(equations.mismatch[: equations.size, ACTIVE].sum()) > 5 * tolerance)


def _newton_step(equations: Equations) -> None:
    """Take one full step. If it would take a remote group far past a limit, apply the limit first."""
    equations.factorise()
    step = equations.system.solve(equations.mismatch)
    while equations.voltage_control.limit_within_step(-step[equations.size :, REACTIVE]):
        equations.refresh_voltage_control()
        equations.factorise()
        step = equations.system.solve(equations.mismatch)
    _take_step(equations, step)
    equations.record("newton")


def _chord_steps(equations: Equations, tolerance: float, last_iteration: int) -> None:
    """Step with the old factors while the mismatch falls fast. A step that does not halve it is undone."""
    while equations.excess > tolerance and equations.state.iterations < last_iteration:
        before, saved = equations.worst, equations.save()
        _take_step(equations, equations.system.solve(equations.mismatch))
        if not equations.worst < before / 2:
            equations.restore(saved)
            return
        equations.record("chord")
        if equations.worst > before * CHORD_RATE:
            return


def _take_step(equations: Equations, step: Floats) -> None:
    if (length := largest_change(step, equations.state.vm)) > LONGEST_STEP_PU:
        step *= LONGEST_STEP_PU / length
    equations.subtract_step(step)
    equations.evaluate()


def fast_decoupled(equations: Equations, tolerance: float, most_iterations: int) -> bool:
    """Run the fast-decoupled method, and tell whether it reached the tolerance.

    On failure the unknowns are left where the mismatch was least.
    """
    least, best = equations.worst, equations.save()
    try:
        _factorise(equations)
        for _ in range(most_iterations):
            if equations.excess <= tolerance or not equations.worst < DIVERGED_PU:
                break
            _half_step(equations, ACTIVE)
            _half_step(equations, REACTIVE)
            equations.record("decoupled")
            if equations.worst < least:
                least, best = equations.worst, equations.save()
    except SingularError:
        pass
    if equations.excess <= tolerance:
        return True
    equations.restore(best)
    return False


def _half_step(equations: Equations, half: int) -> None:
    """Correct the angles from P, or the magnitudes from Q."""
    size, vm = equations.size, equations.state.vm
    while True:
        right = equations.mismatch.copy()
        right[:size, half] /= vm
        right[:size, 1 - half] = 0
        step = equations.system.spare.solve(right)
        if half == ACTIVE or not equations.voltage_control.limit_within_step(-step[size:, REACTIVE]):
            break
        equations.refresh_voltage_control()
        _factorise(equations)
    by_magnitude = step[:size, REACTIVE]
    np.clip(by_magnitude, -LONGEST_STEP_PU, LONGEST_STEP_PU, out=by_magnitude)
    equations.subtract_step(step)
    equations.evaluate()


def _factorise(equations: Equations) -> None:
    """Factorise B' and B'' together, as the two diagonal entries of each 2x2 block of one matrix."""
    state, pattern = equations.state, equations.system.pattern
    unshifted = state.parameters.copy()
    unshifted.from_angle[:] = unshifted.to_angle[:] = 0
    b_prime = laplacian(state, susceptances(state))
    b_double_prime = -assemble(state.topology, two_ports(unshifted), state.node_shunts()).imag
    blocks = np.zeros((len(pattern.column), 4))
    diagonals = blocks[:, ::3]
    diagonals[:] = np.stack([b_prime, b_double_prime], axis=1) * equations.free[pattern.rows()]
    diagonals[pattern.diagonal] += 1 - equations.free[: equations.size]
    equations.system.spare.factorise(blocks, equations.added_entries(), equations.border)


def susceptances(state: State) -> Floats:
    """The weights of the fast-decoupled matrix B'. A branch without reactance counts by its resistance."""
    r, x = state.parameters.impedance.real, state.parameters.impedance.imag
    x = np.where(np.abs(x) < LEAST_IMPEDANCE_PU, np.maximum(np.abs(r), LEAST_IMPEDANCE_PU), x)
    return state.parameters.conducts / x


def laplacian(state: State, weight: Floats) -> Floats:
    """The entries, on the topology's pattern, of the matrix that these branch weights make."""
    own = weight.astype(complex)
    return assemble(state.topology, TwoPorts(own, -own, -own, own)).real


def dc_flows(state: State) -> Floats:
    """The active power through each branch, at the present angles."""
    branches, parameters = state.topology.branches, state.parameters
    shift = parameters.from_angle - parameters.to_angle
    return dc_susceptances(parameters) * (state.va[branches.from_node] - state.va[branches.to_node] - shift)


def solve_angles(state: State, system: BlockSystem, injected: Floats) -> Floats:
    """Set the angles by the DC method, and return the active mismatch that is left at each node."""
    size, branches = state.topology.size, state.topology.branches

    def power_mismatch() -> Floats:
        flow = dc_flows(state)
        leaving: Floats = sum_at(branches.from_node, flow, size) - sum_at(branches.to_node, flow, size)
        return leaving - injected

    free = state.topology.live & ~state.swing
    matrix = laplacian(state, dc_susceptances(state.parameters)).astype(complex)
    state.va -= system.spare.solve_complex(matrix, (power_mismatch() * free).astype(complex), ~free).real
    return power_mismatch()


def report_simplifications(state: State) -> None:
    """Warn of the branches whose data the DC method replaces or leaves out."""
    branches, parameters = state.topology.branches, state.parameters
    live = branches.closed & state.topology.live[branches.from_node]
    r, x = np.abs(parameters.impedance.real), np.abs(parameters.impedance.imag)
    resistive = live & parameters.conducts & (x < LEAST_IMPEDANCE_PU) & (r >= LEAST_IMPEDANCE_PU)
    conductance = live & ((parameters.from_shunt.real != 0) | (parameters.to_shunt.real != 0))
    for name, subject in _SUBJECTS.items():
        table, at = state.net.tables[name], branches.span[name]
        message = f"{subject} has resistance but no reactance, so the DC method gives it no angle difference"
        state.report.rows(GUESSED, table, resistive[at], message)
        message = f"the DC method leaves out the MW that the shunt conductance of {subject} draws"
        state.report.rows(NOT_MODELLED, table, conductance[at], message)


def dc_susceptances(parameters: BranchParameters) -> Floats:
    """The weight of each branch in the DC method. It is 0 for a tie or an open branch."""
    x = parameters.impedance.imag
    x = np.where(np.abs(x) < LEAST_IMPEDANCE_PU, LEAST_IMPEDANCE_PU, x)
    return parameters.conducts / (x * parameters.from_ratio * parameters.to_ratio)
