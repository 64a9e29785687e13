"""Integer hash keys for the things that cards identify by name, such as a bus by its name and base kV.

Comparing integers lets whole columns of cards be matched at once. The module also has ``as_printed``, which
rounds numbers as the columns of a card do.
"""

import numpy as np

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, Texts
from pfkit.core.table import Table
from pfkit.formats.ipf.revision import IPF
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.syntax.formatting import fit_number

_MOST_COLUMNS, _MOST_WORDS = 4, 5  # The longest name has ten letters, of up to four bytes each.
# With random odd weights, two different rows share a key about once in 10^18 pairs.
_WEIGHTS = np.random.default_rng(0).integers(0, 2**63, (_MOST_COLUMNS, _MOST_WORDS)) | 1


def keys(*columns: Array) -> Ints:
    """Hash each row of some columns of short text or of integers to one key. A blank text has the key 0."""
    total = np.zeros(len(columns[0]), np.int64)
    for column, weights in zip(columns, _WEIGHTS[: len(columns)], strict=True):
        for word, weight in zip(
            [column] if column.dtype.kind == "i" else _words(column), weights, strict=False
        ):
            if word.any():  # Most texts leave their later words empty.
                total += (word ^ (word >> 31)) * weight
    return total


def _words(texts: Texts) -> Ints:
    """View the bytes of texts as 64-bit integers. Row k has bytes 8k to 8k + 7 of every text."""
    try:
        return texts.astype("S16").view(np.int64).reshape(-1, 2).T
    except UnicodeEncodeError:
        return (
            np.strings.encode(texts).astype(f"S{8 * _MOST_WORDS}").view(np.int64).reshape(-1, _MOST_WORDS).T
        )


def either_order(first: Ints, second: Ints) -> Ints:
    """Combine two keys into one that does not depend on their order."""
    return keys(np.minimum(first, second), np.maximum(first, second))


def bus_keys(cards: Table, name: str, kv: str) -> Ints:
    """The key of each bus, from its name and the value of its base kV. So 230 and 230. are the same bus."""
    return keys(cards[name], np.rint(np.nan_to_num(cards[kv]).clip(-1e9, 1e9) * 1e4).astype(np.int64))


def end_keys(cards: Table) -> Ints:
    """One key for the two buses of a branch, in either order."""
    return either_order(cards["key1"], cards["key2"])


class KeyIndex:
    """A hash table that finds rows by key.

    Keys are too scattered for ``NumberIndex`` to find quickly, so it gets only those that collide in the
    table.
    """

    def __init__(self, stored: Ints) -> None:
        self._stored, self._bits = stored, (4 * len(stored) + 1).bit_length()
        slots = self._slots(stored)
        self._table = np.full(1 << self._bits, -1, np.int32)
        self._table[slots[::-1]] = np.arange(len(stored))[::-1]
        self._collided = np.flatnonzero(stored[self._table[slots]] != stored)
        self._others = NumberIndex(stored[self._collided])

    def _slots(self, keys: Ints) -> Ints:
        return np.asarray((keys * _WEIGHTS[0, 0] >> (64 - self._bits)) & ((1 << self._bits) - 1))

    def rows(self, wanted: Ints) -> Ints:
        """The first row that has each wanted key, or -1."""
        rows = self._table[self._slots(wanted)].astype(np.int64)
        missed = np.flatnonzero(at_rows(self._stored, rows, 0) != wanted)
        rows[missed] = at_rows(self._collided, self._others.rows(wanted[missed]), -1)
        return rows


def rows_of(wanted: Ints, stored: Ints) -> Ints:
    return KeyIndex(stored).rows(wanted) if len(wanted) else np.zeros(0, np.int64)


def repeats(identities: Ints) -> Bools:
    """The rows whose key an earlier row has."""
    return np.not_equal(rows_of(identities, identities), np.arange(len(identities)))


def as_printed(kind: str, name: str, values: Floats) -> Floats:
    """Round values to what a reader will get back once they are printed in this field of this record kind."""
    run = folder_named("ipf").grammar(IPF).layouts[kind].runs[0]
    field, column = next(pair for pair in zip(run.fields, run.columns, strict=True) if pair[0].name == name)
    distinct, inverse = sorting.unique(values, return_inverse=True)
    words = (fit_number(value, field, column.end - column.start)[0] for value in distinct.tolist())
    read = (word if "." in word else f"{word}e-{field.decimals}" if word else "nan" for word in words)
    return np.array(list(map(float, read)))[inverse]
