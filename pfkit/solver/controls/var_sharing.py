"""Share a total among members in proportion to their weights, within their limits.

It divides Mvar among the sources that regulate a bus, and MW among the units that are redispatched. Member i
of a group gets

    value[i] = clip(weight[i] x, low[i], high[i])

where x makes the values add up to the group's total. x is found by the pegging method of Bitran and Hax:
share without limits; compare the total violation of the upper limits with that of the lower; fix the members
on the larger side at their limits; and repeat with the others.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Floats, Ints


class Shares(NamedTuple):
    """Each member's share, and its derivative by the total."""

    value: Floats
    slope: Floats  # The part of a small rise in its group's total that each member takes.


def share_out(
    total: Floats,
    group: Ints,
    weight: Floats,
    low: Floats,
    high: Floats,
    overflow_weight: Floats | None = None,
) -> Shares:
    """Divide the totals of all groups at once. ``total`` is by group, and the other arrays by member.

    Weights are positive. What lies beyond the sum of the limits is shared by ``overflow_weight``, or else by
    ``weight``.
    """

    def sums(values: Floats) -> Floats:
        return np.asarray(np.bincount(group, values, len(total))[group], float)

    wanted = total[group]
    if np.bincount(group).max(initial=0) <= 1:
        return Shares(wanted, np.ones(len(group)))
    reachable = np.clip(wanted, sums(low), sums(high))
    free, value = np.ones(len(group), bool), np.zeros(len(group))
    while True:
        free_weight = sums(weight * free)
        slope = weight * free / np.where(free_weight > 0, free_weight, 1)
        value = np.where(free, slope * (reachable - sums(np.where(free, 0, value))), value)
        clipped = np.clip(value, low, high)
        violation = value - clipped
        pegged = (violation != 0) & (violation * sums(violation) >= 0) & free
        if not pegged.any():
            break
        value[pegged] = clipped[pegged]
        free &= ~pegged
    overflow_weight = weight if overflow_weight is None else overflow_weight
    overflow_weight = overflow_weight / sums(overflow_weight)
    beyond = (wanted != reachable) | (free_weight == 0)
    return Shares(value + overflow_weight * (wanted - reachable), np.where(beyond, overflow_weight, slope))
