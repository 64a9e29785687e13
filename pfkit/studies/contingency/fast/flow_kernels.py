"""The SIMD kernels that find loadings, losses and large angles in all lanes.

A branch's loading is the greater of those at its two ends, in percent of the rating. It is that of the
current where ratings are currents, and otherwise that of the apparent power. In the kernels, ``first`` and
``second`` are the vertices at each branch's ends, and a voltage is e + jf.
"""

import numpy as np

from pfkit.core.arrays import Array, Complexes, Floats
from pfkit.network.admittance import TwoPorts
from pfkit.studies.contingency.fast.simd import broadcast, load, maximum, simd_kernel, sqrt, store
from pfkit.studies.contingency.limits import Ratings


@simd_kernel
def find_loadings(
    first: Array,
    second: Array,
    ports: TwoPorts,
    ratings: Ratings,
    voltage: Floats,
    loading: Floats,
    losses: Floats,
) -> None:
    """Compute each branch's loading and the total losses (per unit) in every lane.

    On entry, ``loading`` must be 0 for a branch that the lane opens, and otherwise 1.
    """
    total = broadcast(0.0)
    for k in range(len(first)):
        worst, closed = broadcast(0.0), load(loading, (k,))
        for near, far, own, mutual, percent in (
            (first[k], second[k], ports.ff[k], ports.ft[k], ratings.at_from[k]),
            (second[k], first[k], ports.tt[k], ports.tf[k], ratings.at_to[k]),
        ):
            e, f = load(voltage, (near, 0)), load(voltage, (near, 1))
            far_e, far_f = load(voltage, (far, 0)), load(voltage, (far, 1))
            real = own.real * e - own.imag * f + mutual.real * far_e - mutual.imag * far_f
            imag = own.real * f + own.imag * e + mutual.real * far_f + mutual.imag * far_e
            total = total + closed * (e * real + f * imag)
            square = (real * real + imag * imag) * (percent * percent)
            worst = maximum(worst, square if ratings.by_current[k] else square * (e * e + f * f))
        store(loading, (k,), sqrt(worst) * closed)
    store(losses, (0,), total)


@simd_kernel
def find_large_angles(
    first: Array, second: Array, shift: Complexes, voltage: Floats, closed: Floats, found: Floats
) -> None:
    """Set ``found`` above 0 in each lane that has more than 90 degrees across a closed branch.

    ``shift`` is exp(j phase shift), or 0 for a branch to pass over. The angle net of the shift is beyond
    90 degrees where Re(V_from conj(V_to shift)) is negative.
    """
    worst = broadcast(0.0)
    for k in range(len(first)):
        e, f = load(voltage, (first[k], 0)), load(voltage, (first[k], 1))
        far_e, far_f = load(voltage, (second[k], 0)), load(voltage, (second[k], 1))
        opposed = shift[k].imag * (e * far_f - f * far_e) - shift[k].real * (e * far_e + f * far_f)
        worst = maximum(worst, opposed * load(closed, (k,)))
    store(found, (0,), worst)


@simd_kernel
def find_voltage_range(vertices: Array, base_vm: Floats, magnitude: Floats, found: Floats) -> None:
    """Put into the first rows of ``found`` each lane's lowest voltage, its highest, and its largest move."""
    minus_lowest, highest, moved = broadcast(-np.inf), broadcast(0.0), broadcast(0.0)
    for i in vertices:
        vm = load(magnitude, (i,))
        minus_lowest, highest = maximum(minus_lowest, 0.0 - vm), maximum(highest, vm)
        moved = maximum(moved, maximum(vm - base_vm[i], base_vm[i] - vm))
    store(found, (0,), 0.0 - minus_lowest)
    store(found, (1,), highest)
    store(found, (2,), moved)
