"""The power that the network takes at each node, and its derivatives in polar form."""

import math

from pfkit.core.arrays import Array, Complexes, Floats
from pfkit.core.jit import kernel


@kernel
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
    for i in range(len(vm)):
        voltage[i] = complex(vm[i] * math.cos(va[i]), vm[i] * math.sin(va[i]))
    for i in range(len(vm)):
        current = 0j
        for p in range(start[i], start[i + 1]):
            current += admittance[p] * voltage[column[p]]
        power[i] = voltage[i] * current.conjugate()


@kernel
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
        free_p, free_q = free[i, 0], free[i, 1]
        for p in range(start[i], start[i + 1]):
            term = voltage[i] * (admittance[p] * voltage[column[p]]).conjugate()
            per_volt = 1.0 / vm[column[p]]
            blocks[p, 0], blocks[p, 1] = free_p * term.imag, free_p * term.real * per_volt
            blocks[p, 2], blocks[p, 3] = -free_q * term.real, free_q * term.imag * per_volt
        diagonal = start[i]
        blocks[diagonal, 0] += 1.0 - free_p - free_p * power[i].imag
        blocks[diagonal, 1] += free_p * power[i].real / vm[i]
        blocks[diagonal, 2] += free_q * power[i].real
        blocks[diagonal, 3] += 1.0 - free_q + free_q * power[i].imag / vm[i]
