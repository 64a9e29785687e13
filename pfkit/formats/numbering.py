"""Identifiers for equipment whose format has none: 1, 2, 3 at each bus, or between each pair of buses."""

import numpy as np

from pfkit.network.identity import occurrences
from pfkit.network.lookup import key_codes
from pfkit.syntax import sorting
from pfkit.syntax.arrays import TEXT, Array, Bools, Ints, Texts


def pair_keys(first: Ints, second: Ints) -> Ints:
    """One key for two bus numbers in either order."""
    return np.asarray(np.minimum(first, second) * 2_147_483_659 + np.maximum(first, second))


def labels(numbers: Ints) -> Texts:
    """Numbers as text. Nearly all are 1, and filling a column is much quicker than spelling it."""
    texts, others = np.full(len(numbers), "1", TEXT), np.flatnonzero(numbers != 1)
    texts[others] = numbers[others].astype(TEXT)
    return texts


def counted(keys: Ints) -> Texts:
    """The identifiers 1, 2, 3 among the rows that have one key."""
    return labels(occurrences(keys) + 1)


def numbered_on(keys: Ints, numbers: Ints, lacking: Bools) -> Ints:
    """The numbers, with those that are ``lacking`` counted on from the highest that has their key."""
    group = sorting.unique(keys, return_inverse=True)[1]
    highest, numbers = np.zeros(len(keys), np.int64), numbers.copy()
    np.maximum.at(highest, group, numbers)
    numbers[lacking] = highest[group[lacking]] + 1 + occurrences(group[lacking])
    return numbers


def repeated_rows(*keys: Array) -> Bools:
    """The rows whose values in these columns an earlier row has."""
    return np.greater(occurrences(key_codes(keys)), 0)


def last_rows(*keys: Array) -> Bools:
    """The rows whose values in these columns no later row has."""
    return ~repeated_rows(*(key[::-1] for key in keys))[::-1]
