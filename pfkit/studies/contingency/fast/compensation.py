"""Chord iteration with compensation, for one case in each SIMD lane.

**The equations.** A *vertex* is a node, or a group of sources that regulates a remote voltage. Vertices are
numbered in elimination order. At each, in per unit and with injections positive,

    mismatch = V conj(Y V) + K m - scheduled

Y is the base case's admittance matrix plus the lane's own changes. For a node, m is the voltage magnitude.
For a group, m is its reactive output, and its equation says that the regulated voltage equals the set point.
K holds the terms that are linear in m: constant-current loads and remote regulation.

Each vertex has two equations (part 0 is P, and part 1 is Q) and two unknowns (the angle and m). Where an
unknown is held, as the magnitude is at a PV bus, the equation of power is replaced by "this unknown does not
change". The vector r is the mismatch with zeros in those places.

**The step.** Newton's step s would solve J s = r, with the case's own Jacobian J. Here J is taken to be J0,
that of the base case, except in a few *changed* equations. Let E be the columns of the identity matrix that
select those equations, and ' the transpose.

    Z = J0^-1 E                    once: a substitution for each changed equation
    y = J0^-1 r                    at each step: one substitution (the chord step)
    (E' J Z) c = E' (J y - r)      a small dense system for the weights c
    s = y - Z c                    which is subtracted from the unknowns

For any c, J0 s = r holds in the unchanged equations. The weights make J s = r hold in the changed ones, with
their rows of J taken at the present voltages. This is the compensation method, a low-rank update that needs
no new factorisation.

**Precision.** The mismatch is exact and in double precision. An error in a step only slows convergence, so
the factors and the steps are in single precision.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Complexes, Floats
from pfkit.core.jit import subroutine
from pfkit.studies.contingency.fast.simd import LANES, broadcast, load, maximum, simd_kernel, store

SINGLE = np.float32
MOST_STEPS = 60
MOST_STALLED_STEPS = 4  # A case is given up after more than this many steps that hardly lower its mismatch.


class CsrMatrix(NamedTuple):
    """A sparse matrix in compressed sparse row form."""

    start: Array
    column: Array
    value: Array


class BaseCaseFactors(NamedTuple):
    """The LU factors of J0, in 2x2 blocks. The diagonal blocks of L are stored inverted."""

    lower: CsrMatrix
    upper: CsrMatrix
    inverse_pivot: Array


class AdmittanceChanges(NamedTuple):
    """The entries that the lanes add to the admittance matrix, sorted by row."""

    lane: Array
    row: Array
    column: Array
    value: Complexes


class LaneVariables(NamedTuple):
    """The variables of all lanes, indexed [vertex, part, lane]. ``magnitude`` has no axis of parts."""

    voltage: Floats  # Real and imaginary parts.
    magnitude: Floats  # m.
    scheduled: Floats  # P and Q. A group has its voltage set point in place of Q.
    free: Array  # 1 for an equation of power, and 0 where the angle or magnitude is held.
    mismatch: Floats  # Where an unknown is held, this is the power that the sources must add.
    step: Array  # First r, which the substitution replaces by y.


class Compensation(NamedTuple):
    """The arrays of the low-rank correction."""

    changed: Array  # E: each lane's changed equations, numbered 2 * vertex + part, and padded with -1.
    responses: Array  # Z, by column.
    weights: Array  # c.
    system: Floats  # Room for one lane's E' J Z and its right side.


def iterate(
    admittance: CsrMatrix,
    linear_terms: CsrMatrix,
    factors: BaseCaseFactors,
    y_changes: AdmittanceChanges,
    variables: LaneVariables,
    compensation: Compensation,
    wanted: Array,
    tolerance: float,
) -> Array:
    """Iterate the ``wanted`` lanes until their mismatch is within tolerance, and return which converged.

    The lanes are independent: what happens in one has no effect on another.
    """
    for column, response in enumerate(compensation.responses):  # Z = J0^-1 E
        equations = compensation.changed[:, column]
        lanes = np.flatnonzero(equations >= 0)
        response.fill(0)
        response.reshape(-1, LANES)[equations[lanes], lanes] = 1
        _substitute(factors, response)
    squares, moving = np.empty((1, LANES)), wanted.astype(float)[None]
    least, stalled = np.full(LANES, np.inf), np.zeros(LANES, np.int64)
    for steps in range(MOST_STEPS + 1):
        _evaluate_mismatch(admittance, linear_terms, y_changes, variables, squares)
        if steps == MOST_STEPS or not _stop_finished_lanes(
            squares[0], tolerance**2, least, stalled, moving[0]
        ):
            break
        _substitute(factors, variables.step)
        _find_weights(admittance, linear_terms, y_changes, variables, compensation, moving[0])
        _apply_step(admittance.start, variables, compensation.responses, compensation.weights, moving)
    converged: Array = wanted & (squares[0] <= tolerance**2)
    return converged


@simd_kernel
def _stop_finished_lanes(
    squares: Floats, enough: float, least: Floats, stalled: Array, moving: Floats
) -> bool:
    """Clear ``moving`` in the lanes that have converged or stalled, and return whether any still moves.

    ``squares`` is the square of each lane's largest mismatch, and ``least`` its value at the last step that
    made progress.
    """
    left = False
    for lane in range(LANES):
        if squares[lane] < 0.8 * least[lane]:
            least[lane] = squares[lane]
        else:
            stalled[lane] += 1
        if squares[lane] <= enough or stalled[lane] > MOST_STALLED_STEPS:
            moving[lane] = 0.0
        left |= moving[lane] != 0
    return left


@subroutine
def _power_term(voltage: Floats, lane: int, i: int, j: int, admittance: complex) -> complex:
    """Vi conj(Yij Vj) in one lane."""
    current = admittance * complex(voltage[j, 0, lane], voltage[j, 1, lane])
    return complex(voltage[i, 0, lane], voltage[i, 1, lane]) * current.conjugate()


@simd_kernel
def _evaluate_mismatch(
    admittance: CsrMatrix,
    linear_terms: CsrMatrix,
    y_changes: AdmittanceChanges,
    variables: LaneVariables,
    squares: Floats,
) -> None:
    """Compute the mismatch, put r into ``step``, and put each lane's largest |r|^2 into ``squares``.

    A voltage is e + jf, and the current Y V is real + j imag.
    """
    y_change, worst = 0, broadcast(0.0)
    for i in range(len(variables.magnitude)):
        real, imag = broadcast(0.0), broadcast(0.0)
        for k in range(admittance.start[i], admittance.start[i + 1]):
            y, j = admittance.value[k], admittance.column[k]
            e, f = load(variables.voltage, (j, 0)), load(variables.voltage, (j, 1))
            real, imag = real + y.real * e - y.imag * f, imag + y.real * f + y.imag * e
        e, f = load(variables.voltage, (i, 0)), load(variables.voltage, (i, 1))
        p = e * real + f * imag - load(variables.scheduled, (i, 0))
        q = f * real - e * imag - load(variables.scheduled, (i, 1))
        for k in range(linear_terms.start[i], linear_terms.start[i + 1]):
            m = load(variables.magnitude, (linear_terms.column[k],))
            p, q = p + linear_terms.value[k].real * m, q + linear_terms.value[k].imag * m
        store(variables.mismatch, (i, 0), p)
        store(variables.mismatch, (i, 1), q)
        while y_change < len(y_changes.row) and y_changes.row[y_change] == i:
            term = _power_term(
                variables.voltage,
                y_changes.lane[y_change],
                i,
                y_changes.column[y_change],
                y_changes.value[y_change],
            )
            variables.mismatch[i, 0, y_changes.lane[y_change]] += term.real
            variables.mismatch[i, 1, y_changes.lane[y_change]] += term.imag
            y_change += 1
        p, q = (
            load(variables.mismatch, (i, 0)) * load(variables.free, (i, 0)),
            load(variables.mismatch, (i, 1)) * load(variables.free, (i, 1)),
        )
        store(variables.step, (i, 0), p)
        store(variables.step, (i, 1), q)
        worst = maximum(worst, p * p + q * q)
    store(squares, (0,), worst)


@simd_kernel
def _substitute(factors: BaseCaseFactors, x: Array) -> None:
    """Replace x by J0^-1 x, by forward and back substitution. Each block is loaded once for all lanes."""
    lower, upper, pivot = factors
    for i in range(len(x)):
        a, b = load(x, (i, 0)), load(x, (i, 1))
        for k in range(lower.start[i], lower.start[i + 1]):
            c, d = load(x, (lower.column[k], 0)), load(x, (lower.column[k], 1))
            a = a - lower.value[k, 0] * c - lower.value[k, 1] * d
            b = b - lower.value[k, 2] * c - lower.value[k, 3] * d
        store(x, (i, 0), pivot[i, 0] * a + pivot[i, 1] * b)
        store(x, (i, 1), pivot[i, 2] * a + pivot[i, 3] * b)
    for i in range(len(x) - 1, -1, -1):
        a, b = load(x, (i, 0)), load(x, (i, 1))
        for k in range(upper.start[i], upper.start[i + 1]):
            c, d = load(x, (upper.column[k], 0)), load(x, (upper.column[k], 1))
            a = a - upper.value[k, 0] * c - upper.value[k, 1] * d
            b = b - upper.value[k, 2] * c - upper.value[k, 3] * d
        store(x, (i, 0), a)
        store(x, (i, 1), b)


@subroutine
def _power_term_change(
    variables: LaneVariables, x: Array, lane: int, i: int, j: int, admittance: complex
) -> complex:
    """The first-order change in Vi conj(Yij Vj) when the angles and magnitudes change by x."""
    growth = x[i, 1, lane] / variables.magnitude[i, lane] + x[j, 1, lane] / variables.magnitude[j, lane]
    return _power_term(variables.voltage, lane, i, j, admittance) * complex(
        growth, x[i, 0, lane] - x[j, 0, lane]
    )


@simd_kernel
def _find_weights(
    admittance: CsrMatrix,
    linear_terms: CsrMatrix,
    y_changes: AdmittanceChanges,
    variables: LaneVariables,
    compensation: Compensation,
    moving: Floats,
) -> None:
    """Solve (E' J Z) c = E' (J y - r) in each lane, with J at the present voltages and y in ``step``.

    J is never formed. Each element of the small system is one row of J times a column of Z, or times y for
    the right side, and is summed from the changes in that vertex's power terms.
    """
    changed, responses, weights, system = compensation
    for lane in range(LANES):
        rank = 0
        for column in range(len(responses)):
            weights[column, lane] = 0.0
            rank += changed[lane, column] >= 0 and moving[lane] != 0
        for row in range(rank):
            i, part = changed[lane, row] // 2, changed[lane, row] % 2
            for column in range(rank + 1):
                x = responses[column] if column < rank else variables.step
                change = (
                    0j
                    if column < rank
                    else -complex(variables.mismatch[i, 0, lane], variables.mismatch[i, 1, lane])
                )
                for k in range(admittance.start[i], admittance.start[i + 1]):
                    change += _power_term_change(
                        variables, x, lane, i, admittance.column[k], admittance.value[k]
                    )
                for k in range(len(y_changes.row)):
                    if y_changes.lane[k] == lane and y_changes.row[k] == i:
                        change += _power_term_change(
                            variables, x, lane, i, y_changes.column[k], y_changes.value[k]
                        )
                for k in range(linear_terms.start[i], linear_terms.start[i + 1]):
                    change += linear_terms.value[k] * x[linear_terms.column[k], 1, lane]
                power = change.imag if part else change.real
                system[row, column] = power if variables.free[i, part, lane] else x[i, part, lane]
        _eliminate(system, rank)
        for row in range(rank):
            weights[row, lane] = system[row, rank] / system[row, row]


@subroutine
def _eliminate(system: Floats, size: int) -> None:
    """Gauss-Jordan elimination with partial pivoting. The right side is the column after the matrix."""
    for k in range(size):
        pivot = k
        for row in range(k + 1, size):
            if abs(system[row, k]) > abs(system[pivot, k]):
                pivot = row
        for column in range(k, size + 1):
            system[k, column], system[pivot, column] = system[pivot, column], system[k, column]
        for row in range(size):
            if row != k:
                multiplier = system[row, k] / system[k, k]
                for column in range(k, size + 1):
                    system[row, column] -= multiplier * system[k, column]


@simd_kernel
def _apply_step(
    start: Array, variables: LaneVariables, responses: Array, weights: Array, moving: Floats
) -> None:
    """Subtract the step y - Z c from the free unknowns of the lanes that are moving.

    A voltage is rotated by multiplying it by (1 - jt) / (1 + jt), with t half the step in angle. That factor
    has a magnitude of exactly 1, approximates exp(-2jt), and needs no sine or cosine.
    """
    for i in range(len(variables.magnitude)):
        angle, fall = load(variables.step, (i, 0)), load(variables.step, (i, 1))
        for column in range(len(responses)):
            weight, response = load(weights, (column,)), responses[column]
            angle, fall = angle - weight * load(response, (i, 0)), fall - weight * load(response, (i, 1))
        t = 0.5 * angle * load(variables.free, (i, 0)) * load(moving, (0,))
        old = load(variables.magnitude, (i,))
        new = old - fall * load(variables.free, (i, 1)) * load(moving, (0,))
        store(variables.magnitude, (i,), new)
        if start[i] < start[i + 1]:  # The vertex of a remote group has no voltage.
            scale = new / (old * (1.0 + t * t))
            cosine, sine = (1.0 - t * t) * scale, 2.0 * t * scale
            e, f = load(variables.voltage, (i, 0)), load(variables.voltage, (i, 1))
            store(variables.voltage, (i, 0), e * cosine + f * sine)
            store(variables.voltage, (i, 1), f * cosine - e * sine)
