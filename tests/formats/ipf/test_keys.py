"""The keys by which cards are matched."""

import numpy as np

from pfkit.core.arrays import TEXT
from pfkit.formats.ipf.keys import keys, rows_of


def test_the_first_row_with_each_key_is_found_where_slots_are_shared():
    rng = np.random.default_rng(1)
    pool = rng.integers(-(2**63), 2**63, 3000)
    held, first = rng.choice(pool, 5000), {}
    for row, key in enumerate(held.tolist()):
        first.setdefault(key, row)
    assert rows_of(pool, held).tolist() == [first.get(key, -1) for key in pool.tolist()]
    assert rows_of(np.array([0, 7]), held[:0]).tolist() == [-1, -1]


def test_a_name_has_one_key_whatever_stands_beside_it():
    plain, mixed = (keys(np.array(["NORTHEAST1", "NORTHEAST2", other], TEXT)) for other in ("X", "华北电网"))
    assert plain[0] == mixed[0] != mixed[1] == plain[1]
