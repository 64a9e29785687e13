"""Branch ratings, and the SIMD kernels that find loadings, losses and large angles in all lanes.

A branch's loading is the greater of those at its two ends, in percent of the rating. It is that of the
current where ratings are currents, and otherwise that of the apparent power. In the kernels, ``first`` and
``second`` are the vertices at each branch's ends, and a voltage is e + jf.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Bools, Complexes, Floats
from pfkit.core.diagnostics import MISSING_DATA, Code, Report, and_more
from pfkit.core.table import peek
from pfkit.network.admittance import TwoPorts
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.topology import Branches
from pfkit.studies.contingency.fast.simd import broadcast, load, maximum, simd_kernel, sqrt, store

NO_RATINGS = Code("no-ratings", "note", "No branch has a rating, so a study can find no overload.")


class Ratings(NamedTuple):
    """For each end of each branch, the loading in percent that a flow of 1 pu causes; 0 if unrated."""

    at_from: Floats
    at_to: Floats
    by_current: Bools

    @property
    def rated(self) -> Bools:
        return (self.at_from > 0) | (self.at_to > 0)


def branch_ratings(net: Network, branches: Branches, rating: int) -> Ratings:
    """Read one rating set for the topology's branches."""
    column, span = f"rate{rating}_mva", branches.span
    mva, by_current = (
        np.zeros((2, len(branches))),
        np.full(len(branches), net.settings.line_ratings_are_currents),
    )
    for name in ("lines", "switches", "node_switches"):
        mva[:, span[name]] = peek(getattr(net, name), column)
    windings = np.array([peek(net.transformers, f"{winding}_{column}") for winding in WINDINGS])
    mva[:, span["transformers"]] = windings[0], np.where(windings[1] == 0, windings[0], windings[1])
    legs = branches.legs()
    mva[0, legs], mva[1, legs] = windings[:, branches.three_winding], 0
    by_current[span["transformers"]] = by_current[legs] = net.settings.transformer_ratings_are_currents
    at_from, at_to = np.divide(100 * net.base_mva, mva, out=np.zeros_like(mva), where=mva > 0)
    return Ratings(at_from, at_to, by_current)


def report_unrated(net: Network, branches: Branches, rating: int, report: Report) -> None:
    """Report the branches that are rated in set 1 but not in the chosen set, or that none is rated.

    Files often fill only the first set, and a study of another would then seem to have no overloads.
    """
    first, chosen = (branch_ratings(net, branches, k).rated & branches.closed for k in (1, rating))
    if count := int(np.count_nonzero(first & ~chosen)):
        name, row = branches.source(int(np.argmax(first & ~chosen)))
        message = f"the branch has a rating in set 1 but none in set {rating}, so its loading is not checked"
        more = and_more(count)
        report.add(MISSING_DATA, message + more, getattr(net, name).place(row), count)
    elif not chosen.any():
        report.add(NO_RATINGS, "no branch has a rating, so no loading is checked")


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
