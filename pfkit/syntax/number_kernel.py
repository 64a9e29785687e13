"""The numba kernel that formats numbers for a free format. ``formatting`` handles those it leaves out."""

import numpy as np

from pfkit.core.arrays import Array, Bytes, Floats
from pfkit.core.jit import kernel, subroutine

WIDEST = 24
LEFT_OUT, LEFT_TO_PYTHON = 0, -1

# Any decimal of 15 digits is unchanged by conversion to binary and back. Printing no more than that also
# hides rounding errors in the last bit.
_SIGNIFICANT = 15
_POWERS_OF_TEN = np.array([10.0**power for power in range(23)])


@subroutine
def _decimal(size: float) -> tuple[int, int]:
    """``size`` as digits and the number of them after the point, without trailing zeros."""
    if size == np.floor(size):
        return int(size), 0
    decimals = _SIGNIFICANT
    while size * _POWERS_OF_TEN[decimals] >= _POWERS_OF_TEN[_SIGNIFICANT]:
        decimals -= 1
    while size * _POWERS_OF_TEN[decimals] < _POWERS_OF_TEN[_SIGNIFICANT - 1]:
        decimals += 1
    digits = int(size * _POWERS_OF_TEN[decimals] + 0.5)
    while decimals >= 4 and digits % 10_000 == 0:
        digits, decimals = digits // 10_000, decimals - 4
    while decimals >= 1 and digits % 10 == 0:
        digits, decimals = digits // 10, decimals - 1
    return digits, decimals


@kernel
def spell_numbers(values: Floats, whole: bool, words: Bytes, lengths: Array) -> None:
    """Write each value at the right end of its row of ``words``. NaN is left out."""
    for row in range(len(values)):
        size = abs(values[row])
        if not (size == 0 or 1e-6 <= size < 1e15):
            lengths[row] = LEFT_OUT if np.isnan(size) else LEFT_TO_PYTHON
            continue
        digits, decimals = _decimal(size)
        if decimals == 0 and not whole:
            digits, decimals = 10 * digits, 1
        position, written = WIDEST, 0
        while digits > 0 or written <= decimals:
            if written == decimals > 0:
                position -= 1
                words[row, position] = ord(".")
            position -= 1
            words[row, position] = ord("0") + digits % 10
            digits, written = digits // 10, written + 1
        if values[row] < 0:
            position -= 1
            words[row, position] = ord("-")
        lengths[row] = WIDEST - position
