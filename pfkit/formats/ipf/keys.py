"""Integer hash keys for the things that cards identify by name, such as a bus by its name and base kV.

Comparing integers lets whole columns of cards be matched at once. The module also has ``as_printed``, which
rounds numbers as the columns of a card do.
"""

import numpy as np

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, Texts
from pfkit.core.jit import kernel
from pfkit.core.table import Table
from pfkit.formats.ipf.revision import IPF
from pfkit.syntax.formatting import fit_number

_MOST_COLUMNS, _MOST_WORDS = 4, 5  # The longest name has ten letters, of up to four bytes each.
# With random odd weights, two different rows share a key about once in 10^18 pairs.
_WEIGHTS = np.random.default_rng(0).integers(0, 2**63, (_MOST_COLUMNS, _MOST_WORDS)) | 1
_SLOT_WEIGHT = int(_WEIGHTS[0, 0])


def keys(*columns: Array) -> Ints:
    """Hash each row of some columns of short text or of integers to one key. A blank text has the key 0."""
    total = np.zeros(len(columns[0]), np.int64)
    for column, weights in zip(columns, _WEIGHTS[: len(columns)], strict=True):
        distinct = column[:1] if column.strides == (0,) else column  # A column that no card fills.
        words = distinct[:, None] if column.dtype.kind == "i" else _words(distinct)
        for word, weight in zip(words.T, weights, strict=False):
            mixed = word >> 31
            mixed ^= word
            mixed *= weight
            total += mixed
    return total


def _words(texts: Texts) -> Ints:
    """View the bytes of texts as 64-bit integers, with a row for each text."""
    try:
        words = texts.astype("S16").view(np.int64).reshape(-1, 2)
    except UnicodeEncodeError:
        return np.strings.encode(texts).astype(f"S{8 * _MOST_WORDS}").view(np.int64).reshape(-1, _MOST_WORDS)
    return words if words[:, 1].max(initial=0) else words[:, :1]  # Most texts are short, and 0 adds nothing.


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
    """A hash table that finds rows by key, since keys are too scattered for ``NumberIndex`` to find quickly.

    ``first_rows`` has, for each stored key, the first row with that key.
    """

    def __init__(self, stored: Ints) -> None:
        self._stored, self._bits = _writable(stored), (4 * len(stored) + 1).bit_length()
        self._table = np.full(1 << self._bits, -1, np.int32)
        self.first_rows = self._probe(self._stored, store=True)

    def rows(self, wanted: Ints) -> Ints:
        """The first row that has each wanted key, or -1."""
        return self._probe(_writable(wanted), store=False)

    def _probe(self, wanted: Ints, *, store: bool) -> Ints:
        rows = np.empty(len(wanted), np.int64)
        _probe_table(self._table, self._bits, self._stored, wanted, store, rows)
        return rows


def _writable(values: Ints) -> Ints:
    """The values as a plain array, since numba compiles a kernel again for a read-only or strided one."""
    return np.require(values, np.int64, ["C", "W"])


@kernel
def _probe_table(table: Ints, bits: int, stored: Ints, wanted: Ints, store: bool, rows: Ints) -> None:
    """Find each wanted key by linear probing. With ``store``, a missing one is put into the table.

    A slot of ``table`` holds a row of ``stored``, or -1. Some slot must stay empty.
    """
    last = len(table) - 1
    for k in range(len(wanted)):
        slot = (wanted[k] * _SLOT_WEIGHT >> (64 - bits)) & last
        while table[slot] >= 0 and stored[table[slot]] != wanted[k]:
            slot = (slot + 1) & last
        if store and table[slot] < 0:
            table[slot] = k
        rows[k] = table[slot]


def rows_of(wanted: Ints, stored: Ints) -> Ints:
    return KeyIndex(stored).rows(wanted) if len(wanted) else np.zeros(0, np.int64)


def repeats(identities: Ints) -> Bools:
    """The rows whose key an earlier row has."""
    return np.not_equal(KeyIndex(identities).first_rows, np.arange(len(identities)))


def as_printed(kind: str, name: str, values: Floats) -> Floats:
    """Round values to what a reader will get back once they are printed in this field of this record kind."""
    run = folder_named("ipf").grammar(IPF).layouts[kind].runs[0]
    field, column = next(pair for pair in zip(run.fields, run.columns, strict=True) if pair[0].name == name)
    distinct, inverse = sorting.unique(values, return_inverse=True)
    words = (fit_number(value, field, column.end - column.start)[0] for value in distinct.tolist())
    read = (word if "." in word else f"{word}e-{field.decimals}" if word else "nan" for word in words)
    return np.array(list(map(float, read)))[inverse]
