"""The kernels of an iteration: the power that the network takes at each node, its derivatives, and a step."""

import math

import numpy as np

from pfkit.core.arrays import Array, Complexes, Floats, Ints
from pfkit.core.jit import fused_kernel, kernel, subroutine
from pfkit.network.admittance import TwoPorts

# A quarter turn as the sum of two floats. The first has few digits, so its multiples are exact.
_QUARTER_TURN, _QUARTER_TURN_REST = 1.5707963267341256, 6.077100506506192e-11
# The Taylor series of sin(x) / x and of cos(x), in powers of x^2 from the highest down.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1))


@subroutine
def _cos_and_sin(angle: float) -> tuple[float, float]:
    """The cosine and sine, to rounding. Unlike calls of the C library, a loop of these can use SIMD.

    Whole quarter turns are taken out, which leaves at most 45 degrees for the series.
    """
    quarters = np.rint(angle * (2 / math.pi))
    x = angle - quarters * _QUARTER_TURN - quarters * _QUARTER_TURN_REST
    cosine, sine = 0.0, 0.0
    for n in range(len(_SINE)):
        cosine, sine = cosine * (x * x) + _COSINE[n], sine * (x * x) + _SINE[n]
    sine *= x
    quadrant = quarters - 4 * np.floor(quarters / 4)
    if quadrant == 1 or quadrant == 3:
        cosine, sine = -sine, cosine
    return (-cosine, -sine) if quadrant >= 2 else (cosine, sine)


@subroutine
def _times(a: complex, b: complex) -> complex:
    """The product a b. ``fused_kernel`` says why numba's own is not used."""
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


@fused_kernel
def to_rectangular(vm: Floats, va: Floats, voltage: Complexes) -> None:
    """Set ``voltage`` to vm exp(j va)."""
    for i in range(len(vm)):
        cosine, sine = _cos_and_sin(va[i])
        voltage[i] = complex(vm[i] * cosine, vm[i] * sine)


@kernel
def subtract_free(step: Floats, free: Floats, least_vm: float, va: Floats, vm: Floats) -> None:
    """Subtract a step from the angles and magnitudes that are free. No magnitude goes below ``least_vm``."""
    for i in range(len(vm)):
        va[i] -= step[i, 0] * free[i, 0]
        magnitude = vm[i] - step[i, 1] * free[i, 1]
        vm[i] = least_vm if magnitude < least_vm else magnitude


@kernel
def largest_change(step: Floats, vm: Floats) -> float:
    """The most that a step changes a magnitude: per unit, or above 1 pu as a fraction of that magnitude."""
    largest = 0.0
    for i in range(len(vm)):
        if abs(step[i, 1]) > largest:
            change = abs(step[i, 1]) / (vm[i] if vm[i] > 1 else 1.0)
            largest = change if change > largest else largest
    return largest


@kernel
def power_balance(
    taken: Floats, scheduled: Floats, drawn: Floats, free: Floats, balance: Floats, mismatch: Floats
) -> None:
    """Set ``balance`` to taken - scheduled + drawn, and ``mismatch`` to the same where it is ``free``.

    Each array has P and then Q for one node after another.
    """
    for k in range(len(taken)):
        balance[k] = taken[k] - scheduled[k] + drawn[k]
        mismatch[k] = balance[k] * free[k]


@fused_kernel
def node_power(
    start: Array,
    column: Array,
    admittance: Complexes,
    vm: Floats,
    va: Floats,
    voltage: Complexes,
    power: Complexes,
) -> None:
    """Set ``voltage`` to V and ``power`` to S = V conj(Y V)."""
    to_rectangular(vm, va, voltage)
    for i in range(len(vm)):
        current = 0j
        for p in range(start[i], start[i + 1]):
            current += _times(admittance[p], voltage[column[p]])
        power[i] = _times(voltage[i], current.conjugate())


@fused_kernel
def jacobian(
    start: Array,
    column: Array,
    admittance: Complexes,
    vm: Floats,
    voltage: Complexes,
    power: Complexes,
    free: Floats,
    blocks: Floats,
) -> None:
    """Set the block [dP/dva, dP/dvm, dQ/dva, dQ/dvm] of each entry of the admittance matrix.

    With T = Vi conj(Yij Vj), dSi/dva_j = -j T and dSi/dvm_j = T / vm_j; the diagonal adds j Si and
    Si / vm_i. ``free[i]`` is 1 for an equation of P or Q, and 0 where an identity row holds va or vm.
    """
    for i in range(len(vm)):
        free_p, free_q, own_voltage = free[i, 0], free[i, 1], voltage[i]
        for p in range(start[i], start[i + 1]):
            term = _times(own_voltage, _times(admittance[p], voltage[column[p]]).conjugate())
            per_volt = 1.0 / vm[column[p]]
            blocks[p, 0], blocks[p, 1] = free_p * term.imag, free_p * term.real * per_volt
            blocks[p, 2], blocks[p, 3] = -free_q * term.real, free_q * term.imag * per_volt
        diagonal, own_power, per_volt = start[i], power[i], 1.0 / vm[i]
        blocks[diagonal, 0] += 1.0 - free_p - free_p * own_power.imag
        blocks[diagonal, 1] += free_p * own_power.real * per_volt
        blocks[diagonal, 2] += free_q * own_power.real
        blocks[diagonal, 3] += 1.0 - free_q + free_q * own_power.imag * per_volt


@fused_kernel
def branch_power(
    from_node: Ints,
    to_node: Ints,
    ports: TwoPorts,
    voltage: Complexes,
    at_from: Complexes,
    at_to: Complexes,
) -> None:
    """Set the power that enters each branch at its ends. This is ``TwoPorts.flows`` in one pass."""
    for k in range(len(from_node)):
        v_from, v_to = voltage[from_node[k]], voltage[to_node[k]]
        i_from = _times(ports.ff[k], v_from) + _times(ports.ft[k], v_to)
        i_to = _times(ports.tf[k], v_from) + _times(ports.tt[k], v_to)
        at_from[k], at_to[k] = _times(v_from, i_from.conjugate()), _times(v_to, i_to.conjugate())
