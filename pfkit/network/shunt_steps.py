"""Works out which steps of a switched shunt are switched in, and the zero-sequence admittance they give.

A switched shunt states only its total Mvar, while its zero-sequence data is given for a step of each block.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Complexes, Floats, Ints
from pfkit.core.diagnostics import GUESSED, Report
from pfkit.core.table import Table, peek
from pfkit.network.schema.injections import SHUNT_BLOCKS

_SAME_MVAR = 0.011  # Files store a shunt's setting to 0.01 Mvar.
_MOST_COMBINATIONS = 100_000


def zero_sequence_mva(table: Table, report: Report) -> tuple[Complexes, Bools]:
    """The zero-sequence Mvar of each switched shunt, and whether its data gives that.

    The same steps are switched in as in the positive sequence (PSS/E's data formats, 3.9).
    """
    size, zero = block_values(table, "step_mvar"), block_values(table, "step0_mvar")
    has_data = np.asarray(~np.isnan(zero).all(axis=0))
    steps, certain = steps_switched_in(table, has_data, zero)
    used = steps > 1e-9
    given = np.asarray(used.any(axis=0) & ~(used & np.isnan(zero)).any(axis=0))
    # If every block has the same ratio of B0 to B1, it does not matter which of them make up the setting.
    ratio = zero / np.where(size != 0, size, np.nan)
    alike = np.fmax.reduce(ratio) - np.fmin.reduce(ratio) < 1e-9
    reached = np.abs((steps * size).sum(axis=0) - peek(table, "b_mvar")) < _SAME_MVAR
    doubtful = ~reached | (~certain & ~alike & (peek(table, "mode") != "continuous"))
    message = (
        "the {b_mvar:g} Mvar of the switched shunt at bus {bus} do not match exactly one combination of its "
        "steps, so its zero sequence takes the first blocks that give them, as far as they go"
    )
    report.rows(GUESSED, table, peek(table, "in_service") & given & doubtful, message, "b_mvar")
    return 1j * (steps * np.nan_to_num(zero)).sum(axis=0) * given, given


def block_values(table: Table, column: str) -> Array:
    """One field of every block, with a row for each block and a column for each switched shunt."""
    return np.array([peek(table, f"block{k}_{column}") for k in range(1, SHUNT_BLOCKS + 1)])


def in_any_order(table: Table) -> Bools:
    switching = (peek(table, "order") == "nearest") & (peek(table, "mode") != "continuous")
    return np.asarray(switching & peek(table, "in_service") & (peek(table, "b_mvar") != 0))


def steps_switched_in(table: Table, wanted: Bools, effect: Floats) -> tuple[Floats, Bools]:
    """How many steps of each block make up ``b_mvar``, and whether that is certain.

    Normally the blocks of one sign are switched in the order listed. For the ``wanted`` shunts that may
    switch in any order, every combination is tried. ``effect`` is the quantity of interest for one step of
    each block; combinations with the same total of it count as one.
    """
    present, size = peek(table, "b_mvar"), block_values(table, "step_mvar")
    available = (block_values(table, "steps") * block_values(table, "in_service")).clip(min=0) * (size != 0)
    whole = np.maximum(available * size * np.sign(present), 0)
    before = np.cumsum(whole, axis=0) - whole
    steps = available * np.clip((np.abs(present) - before) / np.where(whole > 0, whole, np.inf), 0, 1)
    certain = np.abs((np.round(steps) * size).sum(axis=0) - present) < _SAME_MVAR
    for row in np.flatnonzero(wanted & in_any_order(table)):
        found = _combinations(present[row], available[:, row], size[:, row], effect[:, row])
        if len(found) and not certain[row]:
            steps[:, row] = found[0]
        certain[row] = len(found) == 1
    return steps, certain


def _combinations(mvar: float, available: Ints, size: Floats, effect: Floats) -> Ints:
    """The combinations of steps that add up to ``mvar``, or none if there are too many to try.

    There is one row for each distinct total of ``effect``, and those with the fewest steps come first.
    """
    counts = np.zeros((1, len(size)), np.int64)
    # NaN becomes a huge value, so that a block with missing data differs from one whose effect is 0.
    totals_of = np.stack([size, np.nan_to_num(effect, nan=1e9)], axis=1)
    for block in np.flatnonzero(available):
        choices = available[block] + 1
        if len(counts) * int(choices) > _MOST_COMBINATIONS:
            return counts[:0]
        counts = np.tile(counts, (choices, 1))
        counts[:, block] = np.repeat(np.arange(choices), len(counts) // choices)
        counts = counts[sorting.argsort(counts.sum(axis=1), kind="stable")]
        counts = counts[
            sorting.sort(sorting.unique(np.round(counts @ totals_of, 4), axis=0, return_index=True)[1])
        ]
    return counts[np.abs(counts @ size - mvar) < _SAME_MVAR]
