"""The power flow equations of all lanes: their mismatch, their Jacobian, and steps in their unknowns.

As in ``pfkit.solver.equations``, a *vertex* has two equations and two unknowns, which are its two *parts*.
Here vertices are numbered in elimination order. At a node, in per unit and with injections positive,

    mismatch = V conj(Y V) + current_load |V| - scheduled - the output of the var sources

Y is the base case's admittance matrix plus the lane's own changes. The node's equations are P and Q, and its
unknowns are the angle and the relative change of the magnitude, d|V| / |V|. With T = Vi conj(Yij Vj), the
derivatives of the power at node i by the unknowns of node j are then -jT and T. The diagonal adds jS and S,
where S is the sum of T along the row.

Where an unknown is held, as the magnitude is at a PV bus, ``free`` is 0 and the equation is an identity row.
The vertices of the border have no admittances. Their equations come from ``control_kernels``.
"""

from typing import NamedTuple

from pfkit.core.arrays import Array, Complexes, Floats
from pfkit.core.jit import subroutine
from pfkit.studies.contingency.fast.lu_kernels import LaneMatrix, load_block, store_block
from pfkit.studies.contingency.fast.simd import broadcast, load, maximum, store


class NodeEquations(NamedTuple):
    """What all lanes share: the admittance matrix in compressed rows, and the loads of constant current."""

    start: Array
    column: Array
    admittance: Complexes
    slot: Array  # Of each entry, in the Jacobian.
    current_load: Complexes


class AdmittanceChanges(NamedTuple):
    """The entries that single lanes add to the admittance matrix. ``entry`` is an index into that matrix."""

    lane: Array
    row: Array
    entry: Array
    value: Complexes


class LaneVariables(NamedTuple):
    """The variables of all lanes, indexed [vertex, part, lane]. ``magnitude`` has no axis of parts."""

    voltage: Floats  # Real and imaginary parts. A vertex of the border keeps its two unknowns here.
    magnitude: Floats
    scheduled: Floats  # P and Q.
    free: Array  # 1 for an equation that must be met, and 0 where the unknown is held.
    mismatch: Floats  # Where an unknown is held, this is the power that the sources must add.
    step: Array  # First the right side of Newton's equations, and then their solution.


@subroutine
def evaluate_mismatch(network: NodeEquations, changes: AdmittanceChanges, variables: LaneVariables) -> None:
    """Compute the mismatch without the var sources. A voltage is e + jf, and Y V is real + j imag."""
    voltage, mismatch = variables.voltage, variables.mismatch
    for i in range(len(voltage)):
        real, imag = broadcast(0.0), broadcast(0.0)
        for k in range(network.start[i], network.start[i + 1]):
            y, j = network.admittance[k], network.column[k]
            e, f = load(voltage, (j, 0)), load(voltage, (j, 1))
            real, imag = real + y.real * e - y.imag * f, imag + y.real * f + y.imag * e
        e, f = load(voltage, (i, 0)), load(voltage, (i, 1))
        p = e * real + f * imag - load(variables.scheduled, (i, 0))
        q = f * real - e * imag - load(variables.scheduled, (i, 1))
        if network.current_load[i] != 0:
            vm = load(variables.magnitude, (i,))
            p, q = p + network.current_load[i].real * vm, q + network.current_load[i].imag * vm
        store(mismatch, (i, 0), p)
        store(mismatch, (i, 1), q)
    for k in range(len(changes.lane)):
        term = _changed_term(network, changes, voltage, k)
        mismatch[changes.row[k], 0, changes.lane[k]] += term.real
        mismatch[changes.row[k], 1, changes.lane[k]] += term.imag


@subroutine
def _changed_term(network: NodeEquations, changes: AdmittanceChanges, voltage: Floats, k: int) -> complex:
    """T for one change of an admittance."""
    lane, i, j = changes.lane[k], changes.row[k], network.column[changes.entry[k]]
    current = changes.value[k] * complex(voltage[j, 0, lane], voltage[j, 1, lane])
    term: complex = complex(voltage[i, 0, lane], voltage[i, 1, lane]) * current.conjugate()
    return term


@subroutine
def find_residuals(variables: LaneVariables, squares: Floats) -> None:
    """Put the mismatch of the free equations into ``step``, and its largest square into ``squares``."""
    worst = broadcast(0.0)
    for i in range(len(variables.step)):
        p = load(variables.mismatch, (i, 0)) * load(variables.free, (i, 0))
        q = load(variables.mismatch, (i, 1)) * load(variables.free, (i, 1))
        store(variables.step, (i, 0), p)
        store(variables.step, (i, 1), q)
        worst = maximum(worst, p * p + q * q)
    store(squares, (0,), worst)


@subroutine
def assemble_jacobian(
    network: NodeEquations, changes: AdmittanceChanges, variables: LaneVariables, jacobian: LaneMatrix
) -> None:
    """Compute the Jacobian without the var sources, and with zeros in the places of the fill."""
    voltage, values, zero = variables.voltage, jacobian.values, broadcast(0.0)
    for i in range(len(voltage)):
        for start in (jacobian.lower_start, jacobian.upper_start):
            for slot in range(start[i], start[i + 1]):
                store_block(values, slot, zero, zero, zero, zero)
        free_p, free_q = load(variables.free, (i, 0)), load(variables.free, (i, 1))
        own_e, own_f, p, q = load(voltage, (i, 0)), load(voltage, (i, 1)), zero, zero
        for k in range(network.start[i], network.start[i + 1]):
            y, j = network.admittance[k], network.column[k]
            e, f = load(voltage, (j, 0)), load(voltage, (j, 1))
            real, imag = y.real * e - y.imag * f, y.real * f + y.imag * e
            t_p, t_q = own_e * real + own_f * imag, own_f * real - own_e * imag
            store_block(
                values, network.slot[k], free_p * t_q, free_p * t_p, zero - free_q * t_p, free_q * t_q
            )
            p, q = p + t_p, q + t_q
        current, vm = network.current_load[i], load(variables.magnitude, (i,))
        a, b, c, d = load_block(values, jacobian.diagonal[i])
        store_block(
            values,
            jacobian.diagonal[i],
            a - free_p * q + (1.0 - free_p),
            b + free_p * (p + current.real * vm),
            c + free_q * p,
            d + free_q * (q + current.imag * vm) + (1.0 - free_q),
        )
    for k in range(len(changes.lane)):
        term, lane, i = _changed_term(network, changes, voltage, k), changes.lane[k], changes.row[k]
        for slot, sign in ((network.slot[changes.entry[k]], 1.0), (jacobian.diagonal[i], -1.0)):
            values[4 * slot, lane] += variables.free[i, 0, lane] * sign * term.imag
            values[4 * slot + 1, lane] += variables.free[i, 0, lane] * term.real
            values[4 * slot + 2, lane] -= variables.free[i, 1, lane] * sign * term.real
            values[4 * slot + 3, lane] += variables.free[i, 1, lane] * term.imag


@subroutine
def subtract_step(network: NodeEquations, variables: LaneVariables, moving: Floats, squares: Floats) -> None:
    """Subtract the step in the lanes that are moving, and put its largest (d|V| / |V|)^2 into ``squares``.

    A voltage is rotated by multiplying it by (1 - jt) / (1 + jt), with t half the step in angle. That factor
    has a magnitude of exactly 1, approximates exp(-2jt), and needs no sine or cosine.
    """
    voltage, longest, moves = variables.voltage, broadcast(0.0), load(moving, (0,))
    for i in range(len(voltage)):
        first = moves * load(variables.free, (i, 0)) * load(variables.step, (i, 0))
        second = moves * load(variables.free, (i, 1)) * load(variables.step, (i, 1))
        e, f = load(voltage, (i, 0)), load(voltage, (i, 1))
        if network.start[i] == network.start[i + 1]:  # A vertex of the border.
            store(voltage, (i, 0), e - first)
            store(voltage, (i, 1), f - second)
            continue
        t, longest = 0.5 * first, maximum(longest, second * second)
        scale = (1.0 - second) / (1.0 + t * t)
        cosine, sine = (1.0 - t * t) * scale, first * scale
        store(voltage, (i, 0), e * cosine + f * sine)
        store(voltage, (i, 1), f * cosine - e * sine)
        store(variables.magnitude, (i,), load(variables.magnitude, (i,)) * (1.0 - second))
    store(squares, (0,), longest)
