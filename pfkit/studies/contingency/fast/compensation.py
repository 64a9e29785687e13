"""Solve several cases at once, one in each lane, on the factors of the base case's Jacobian.

At each vertex, ``unmet = V conj(Y V) + K m - scheduled``, where m is the magnitude. The *links* K hold what
is linear in it: constant-current loads, and remote regulation, for which a vertex's m is a group's Mvar.
A *pair* is P and Q, angle and magnitude, or a real and an imaginary part. Vertices are in elimination order.

The mismatch r is exact. Only the steps are approximate, so they are found in single precision, and a case's
Jacobian J is taken as that of the base, J0, but for the few *changed* equations E. With y = J0^-1 r and
Z = J0^-1 E, the step y - Z c meets the others for any c, and meets these if (E' J Z) c = E' (J y - r).
This is the compensation method.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Complexes, Floats
from pfkit.core.jit import kernel, subroutine
from pfkit.studies.contingency.fast.simd import LANES, larger, load, spread, store

SINGLE = np.float32
MOST_STEPS = 60
PATIENCE = 4  # A case is given up after this many steps that hardly lower its mismatch.


class CsrMatrix(NamedTuple):
    """Compressed rows."""

    start: Array
    column: Array
    value: Array


class BaseCaseFactors(NamedTuple):
    lower: CsrMatrix
    upper: CsrMatrix
    inverse_pivot: Array


class AdmittanceChanges(NamedTuple):
    """What each lane adds to the admittance matrix."""

    lane: Array
    row: Array
    column: Array
    value: Complexes


class Vertices(NamedTuple):
    """By vertex, then by the parts of a pair (but for the magnitude), and last by lane."""

    voltage: Floats
    magnitude: Floats
    scheduled: Floats
    free: Array  # 1 for an equation of power, and 0 where the angle or magnitude is held.
    unmet: Floats
    step: Array


class Compensation(NamedTuple):
    changed: Array  # By lane: its changed equations, as twice the vertex plus the part; then -1.
    responses: Array  # Z, by column.
    weights: Array  # c.
    system: Floats  # Room for one lane's E' J Z and its right side.


def iterate(
    admittance: CsrMatrix,
    links: CsrMatrix,
    factors: BaseCaseFactors,
    edits: AdmittanceChanges,
    at: Vertices,
    compensation: Compensation,
    wanted: Array,
    tolerance: float,
) -> Array:
    """Step the wanted lanes to the tolerance, and tell which got there. No lane depends on another."""
    for column, response in enumerate(compensation.responses):
        equations = compensation.changed[:, column]
        lanes = np.flatnonzero(equations >= 0)
        response.fill(0)
        response.reshape(-1, LANES)[equations[lanes], lanes] = 1
        _substitute(factors, response)
    squares, moving = np.empty((1, LANES)), wanted.astype(float)[None]
    least, stalled = np.full(LANES, np.inf), np.zeros(LANES, np.int64)
    for steps in range(MOST_STEPS + 1):
        _evaluate(admittance, links, edits, at, squares)
        if steps == MOST_STEPS or not _go_on(squares[0], tolerance**2, least, stalled, moving[0]):
            break
        _substitute(factors, at.step)
        _find_weights(admittance, links, edits, at, compensation, moving[0])
        _retreat(admittance.start, at, compensation.responses, compensation.weights, moving)
    converged: Array = wanted & (squares[0] <= tolerance**2)
    return converged


@kernel
def _go_on(squares: Floats, enough: float, least: Floats, stalled: Array, moving: Floats) -> bool:
    """Stop the lanes that have converged or stalled, and tell whether any is left."""
    left = False
    for lane in range(LANES):
        if squares[lane] < 0.8 * least[lane]:
            least[lane] = squares[lane]
        else:
            stalled[lane] += 1
        if squares[lane] <= enough or stalled[lane] > PATIENCE:
            moving[lane] = 0.0
        left |= moving[lane] != 0
    return left


@subroutine
def _term(voltage: Floats, lane: int, i: int, j: int, admittance: complex) -> complex:
    """Vi conj(Yij Vj) in one lane."""
    current = admittance * complex(voltage[j, 0, lane], voltage[j, 1, lane])
    return complex(voltage[i, 0, lane], voltage[i, 1, lane]) * current.conjugate()


@kernel
def _evaluate(
    admittance: CsrMatrix, links: CsrMatrix, edits: AdmittanceChanges, at: Vertices, squares: Floats
) -> None:
    """Set ``unmet``, the mismatch in ``step``, and the square of the largest mismatch."""
    edit, worst = 0, spread(0.0)
    for i in range(len(at.magnitude)):
        real, imag = spread(0.0), spread(0.0)
        for k in range(admittance.start[i], admittance.start[i + 1]):
            y, j = admittance.value[k], admittance.column[k]
            e, f = load(at.voltage, (j, 0)), load(at.voltage, (j, 1))
            real, imag = real + y.real * e - y.imag * f, imag + y.real * f + y.imag * e
        e, f = load(at.voltage, (i, 0)), load(at.voltage, (i, 1))
        p = e * real + f * imag - load(at.scheduled, (i, 0))
        q = f * real - e * imag - load(at.scheduled, (i, 1))
        for k in range(links.start[i], links.start[i + 1]):
            m = load(at.magnitude, (links.column[k],))
            p, q = p + links.value[k].real * m, q + links.value[k].imag * m
        store(at.unmet, (i, 0), p)
        store(at.unmet, (i, 1), q)
        while edit < len(edits.row) and edits.row[edit] == i:
            term = _term(at.voltage, edits.lane[edit], i, edits.column[edit], edits.value[edit])
            at.unmet[i, 0, edits.lane[edit]] += term.real
            at.unmet[i, 1, edits.lane[edit]] += term.imag
            edit += 1
        p, q = load(at.unmet, (i, 0)) * load(at.free, (i, 0)), load(at.unmet, (i, 1)) * load(at.free, (i, 1))
        store(at.step, (i, 0), p)
        store(at.step, (i, 1), q)
        worst = larger(worst, p * p + q * q)
    store(squares, (0,), worst)


@kernel
def _substitute(factors: BaseCaseFactors, x: Array) -> None:
    """Replace x by the solution of L U x = x. Each block is loaded once for all lanes."""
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
def _term_change(at: Vertices, x: Array, lane: int, i: int, j: int, admittance: complex) -> complex:
    """The change in Vi conj(Yij Vj) with a change x in angles and magnitudes."""
    growth = x[i, 1, lane] / at.magnitude[i, lane] + x[j, 1, lane] / at.magnitude[j, lane]
    return _term(at.voltage, lane, i, j, admittance) * complex(growth, x[i, 0, lane] - x[j, 0, lane])


@kernel
def _find_weights(
    admittance: CsrMatrix,
    links: CsrMatrix,
    edits: AdmittanceChanges,
    at: Vertices,
    compensation: Compensation,
    moving: Floats,
) -> None:
    """Solve (E' J Z) c = E' (J y - r) in each lane, with J at the present voltages and y in ``step``."""
    changed, responses, weights, system = compensation
    for lane in range(LANES):
        rank = 0
        for column in range(len(responses)):
            weights[column, lane] = 0.0
            rank += changed[lane, column] >= 0 and moving[lane] != 0
        for row in range(rank):
            i, part = changed[lane, row] // 2, changed[lane, row] % 2
            for column in range(rank + 1):
                x = responses[column] if column < rank else at.step
                change = 0j if column < rank else -complex(at.unmet[i, 0, lane], at.unmet[i, 1, lane])
                for k in range(admittance.start[i], admittance.start[i + 1]):
                    change += _term_change(at, x, lane, i, admittance.column[k], admittance.value[k])
                for k in range(len(edits.row)):
                    if edits.lane[k] == lane and edits.row[k] == i:
                        change += _term_change(at, x, lane, i, edits.column[k], edits.value[k])
                for k in range(links.start[i], links.start[i + 1]):
                    change += links.value[k] * x[links.column[k], 1, lane]
                power = change.imag if part else change.real
                system[row, column] = power if at.free[i, part, lane] else x[i, part, lane]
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


@kernel
def _retreat(start: Array, at: Vertices, responses: Array, weights: Array, moving: Floats) -> None:
    """Subtract y - Z c from the unknowns.

    A voltage is turned by (1 - jt) / (1 + jt), with t half the angle. That keeps its size and needs no sine.
    """
    for i in range(len(at.magnitude)):
        angle, fall = load(at.step, (i, 0)), load(at.step, (i, 1))
        for column in range(len(responses)):
            weight, response = load(weights, (column,)), responses[column]
            angle, fall = angle - weight * load(response, (i, 0)), fall - weight * load(response, (i, 1))
        t = 0.5 * angle * load(at.free, (i, 0)) * load(moving, (0,))
        old = load(at.magnitude, (i,))
        new = old - fall * load(at.free, (i, 1)) * load(moving, (0,))
        store(at.magnitude, (i,), new)
        if start[i] < start[i + 1]:  # The vertex of a remote group has no voltage.
            scale = new / (old * (1.0 + t * t))
            cosine, sine = (1.0 - t * t) * scale, 2.0 * t * scale
            e, f = load(at.voltage, (i, 0)), load(at.voltage, (i, 1))
            store(at.voltage, (i, 0), e * cosine + f * sine)
            store(at.voltage, (i, 1), f * cosine - e * sine)
