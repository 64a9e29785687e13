"""Integer keys for what cards identify by name, so that whole columns can be matched at once.

What is left of a number on a card.
"""

import numpy as np

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, Texts
from pfkit.core.table import Table
from pfkit.formats.ipf.revision import IPF
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.syntax.formatting import fit_number


def as_printed(kind: str, name: str, values: Floats) -> Floats:
    """The values that a reader will find in this field of this record kind."""
    run = folder_named("ipf").grammar(IPF).layouts[kind].runs[0]
    field, column = next(pair for pair in zip(run.fields, run.columns, strict=True) if pair[0].name == name)
    distinct, inverse = sorting.unique(values, return_inverse=True)
    words = (fit_number(value, field, column.end - column.start)[0] for value in distinct.tolist())
    read = (word if "." in word else f"{word}e-{field.decimals}" if word else "nan" for word in words)
    return np.array(list(map(float, read)))[inverse]


_MOST_COLUMNS, _MOST_WORDS = 4, 5  # The longest name has ten letters, of up to four bytes each.
# With random odd weights, two different rows share a key about once in 10^18 pairs.
_WEIGHTS = np.random.default_rng(0).integers(0, 2**63, (_MOST_COLUMNS, _MOST_WORDS)) | 1


def keys(*columns: Array) -> Ints:
    """One key for each row of some columns of short text or of integers. A blank text has the key 0."""
    total = np.zeros(len(columns[0]), np.int64)
    for column, weights in zip(columns, _WEIGHTS[: len(columns)], strict=True):
        for word, weight in zip(
            [column] if column.dtype.kind == "i" else _words(column), weights, strict=False
        ):
            total += (word ^ (word >> 31)) * weight
    return total


def _words(texts: Texts) -> Ints:
    """The bytes of each text as whole numbers, with a row for each eight."""
    try:
        return texts.astype("S16").view(np.int64).reshape(-1, 2).T
    except UnicodeEncodeError:
        return (
            np.strings.encode(texts).astype(f"S{8 * _MOST_WORDS}").view(np.int64).reshape(-1, _MOST_WORDS).T
        )


def either_order(first: Ints, second: Ints) -> Ints:
    """One key for two."""
    return keys(np.minimum(first, second), np.maximum(first, second))


def bus_keys(cards: Table, name: str, kv: str) -> Ints:
    """A bus is its name and the value of its base voltage, however that is spelled."""
    return keys(cards[name], np.rint(np.nan_to_num(cards[kv]).clip(-1e9, 1e9) * 1e4).astype(np.int64))


def end_keys(cards: Table) -> Ints:
    """One key for the two buses of a branch, in either order."""
    return either_order(cards["key1"], cards["key2"])


class KeyIndex:
    """Finds rows by key in a hash table, as keys are too scattered for ``NumberIndex`` to find quickly."""

    def __init__(self, held: Ints) -> None:
        self._held, self._bits = held, (4 * len(held) + 1).bit_length()
        slots = self._slots(held)
        self._table = np.full(1 << self._bits, -1, np.int32)
        self._table[slots[::-1]] = np.arange(len(held))[::-1]
        self._crowded_out = np.flatnonzero(held[self._table[slots]] != held)
        self._others = NumberIndex(held[self._crowded_out])

    def _slots(self, keys: Ints) -> Ints:
        return np.asarray((keys * _WEIGHTS[0, 0] >> (64 - self._bits)) & ((1 << self._bits) - 1))

    def rows(self, wanted: Ints) -> Ints:
        """The first row that has each wanted key, or -1."""
        rows = self._table[self._slots(wanted)].astype(np.int64)
        missed = np.flatnonzero(at_rows(self._held, rows, 0) != wanted)
        rows[missed] = at_rows(self._crowded_out, self._others.rows(wanted[missed]), -1)
        return rows


def rows_of(wanted: Ints, held: Ints) -> Ints:
    return KeyIndex(held).rows(wanted) if len(wanted) else np.zeros(0, np.int64)


def repeats(identities: Ints) -> Bools:
    """The rows whose key an earlier row has."""
    ordered = sorting.sort(identities)
    repeated = np.zeros(len(identities), bool)
    if (ordered[1:] == ordered[:-1]).any():
        repeated[:] = True
        repeated[sorting.unique(identities, return_index=True)[1]] = False
    return repeated
