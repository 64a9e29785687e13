"""Kernels that cut cards into fields, and convert ordinary numbers and texts.

They must agree with ``syntax.values``. A number is read as an integer mantissa m and a power of ten p. If m
< 2^53 and |p| <= 22, both m and 10^|p| are exact in floating point, so one multiplication or division gives
the correctly rounded value. A plain decimal of up to 18 significant digits is divided in twice the precision.
Any other number is marked, and left to Python.
"""

from typing import Any, NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Bytes, Floats, Ints
from pfkit.core.jit import kernel, subroutine

# ABSENT and GIVEN equal those of ``values.CellState``. LONG is a plain number with too many digits to
# convert exactly here, and IRREGULAR is anything else that is left to Python.
ABSENT, GIVEN, LONG, IRREGULAR = 0, 1, 4, 5

# The role of a byte in a field. Trimming removes the roles from WHITE up to a field's ``trims``.
ORDINARY, WHITE, SEPARATOR, QUOTE, POINT, ESCAPE = range(6)

FIELD = np.dtype(
    [
        ("default", np.float64),
        ("number_row", np.int32),  # Its row in the matrix of numbers, and -1 for text.
        ("decimals", np.int32),
        ("zero_fill", np.int32),  # The width that blanks fill with zeros, or 0.
        ("trims", np.uint8),  # WHITE, or SEPARATOR to trim those too.
        ("integer", bool),
    ],
    align=True,
)
CARD_COLUMN = np.dtype(
    [("start", np.int32), ("end", np.int32), ("loose_start", bool), ("loose_end", bool)], align=True
)

# Both are exact in binary, so one multiplication or division rounds correctly.
_POWERS_OF_TEN = np.array([10.0**power for power in range(23)])
_LARGEST_MANTISSA = 2**53
_ROWS_AT_ONCE = 128
# A *word* is eight bytes of text in one integer, the first in its lowest byte. Times this, a byte fills one.
_EVERY_BYTE = np.uint64(0x0101010101010101)
_POINT_AS_DIGIT = np.uint64(ord(".") ^ ord("0"))
_OTHER, _WHOLE, _WITH_POINT = range(3)  # What ``_short_number`` has found.


class Punctuation(NamedTuple):
    """The characters and the word that have a special meaning in a format's fields."""

    roles: Bytes  # By byte.
    placeholder: Bytes


class Tokens(NamedTuple):
    """The tokens of a block: the offsets of all tokens, and each row's first token and count."""

    start: Array
    end: Array
    first: Ints  # By row.
    per_row: Ints


@subroutine
def _byte(text: Bytes, position: int) -> int:
    return text[np.uint64(position)]  # type: ignore[no-any-return]


@subroutine
def _trim(text: Bytes, start: int, end: int, roles: Bytes, trims: int) -> tuple[int, int]:
    while start < end and WHITE <= roles[_byte(text, start)] <= trims:
        start += 1
    while start < end and WHITE <= roles[_byte(text, end - 1)] <= trims:
        end -= 1
    return start, end


@subroutine
def _is_placeholder(text: Bytes, start: int, end: int, placeholder: Bytes) -> bool:
    same = 0
    while same < min(end - start, len(placeholder)) and _byte(text, start + same) == placeholder[same]:
        same += 1
    return same == len(placeholder) == end - start


@subroutine
def _digits(text: Bytes, position: int, end: int, number: int) -> tuple[int, int]:
    """Append the digits at ``position`` to ``number``. The caller discards a result of over 18 digits."""
    while position < end and ord("0") <= _byte(text, position) <= ord("9"):
        number = 10 * number + (int(_byte(text, position)) - ord("0"))
        position += 1
    return position, number


@subroutine
def _sign(text: Bytes, position: int, end: int) -> tuple[int, int]:
    if position < end and _byte(text, position) == ord("-"):
        return position + 1, -1
    return position + (position < end and _byte(text, position) == ord("+")), 1


@subroutine
def _number(text: Bytes, start: int, end: int, roles: Bytes, decimals: int, zeros: int) -> tuple[int, float]:
    """Convert a trimmed token, and return its state and value.

    ``decimals`` is the number of implied decimals, and ``zeros`` the number of trailing blanks that count
    as zeros. Both apply only if no decimal point is written.
    """
    first_digit, sign = _sign(text, start, end)
    position, mantissa = _digits(text, first_digit, end, 0)
    digits, power = position - first_digit, -decimals
    if position < end and roles[_byte(text, position)] == POINT:
        point = position + 1
        position, mantissa = _digits(text, point, end, mantissa)
        digits, power = digits + position - point, point - position
    elif position == end:
        power += zeros
    if position < end and ord("d") <= _byte(text, position) | 0x20 <= ord("e"):
        first_digit, exponent_sign = _sign(text, position + 1, end)
        position, exponent = _digits(text, first_digit, end, 0)
        if not 1 <= position - first_digit <= 3:
            return IRREGULAR, 0.0
        power += exponent_sign * exponent
    if position < end or digits == 0:
        return IRREGULAR, 0.0
    if digits > 18 or mantissa >= _LARGEST_MANTISSA or abs(power) >= len(_POWERS_OF_TEN):
        return LONG, 0.0
    size = mantissa / _POWERS_OF_TEN[-power] if power < 0 else mantissa * _POWERS_OF_TEN[power]
    return GIVEN, sign * size


@subroutine
def _word_before(text: Bytes, end: int) -> np.uint64:
    """The eight bytes before ``end``, which must be at least 8."""
    word = np.uint64(0)
    for k in range(8):  # The compiler makes one load of this.
        word |= np.uint64(_byte(text, end - 8 + k)) << np.uint64(8 * k)
    return word


@subroutine
def _value_of_digits(digits: np.uint64) -> np.int64:
    """The number whose eight digits are the bytes of a word. It joins them in twos, fours and eights."""
    twos = (digits * np.uint64(10) + (digits >> np.uint64(8))) & np.uint64(0x00FF00FF00FF00FF)
    fours = (twos * np.uint64(100) + (twos >> np.uint64(16))) & np.uint64(0x0000FFFF0000FFFF)
    return np.int64((fours * np.uint64(10_000) + (fours >> np.uint64(32))) & np.uint64(0xFFFFFFFF))


@subroutine
def _short_number(text: Bytes, start: int, end: int) -> tuple[int, float]:
    """Convert the commonest kind of number without a loop over its bytes, by arithmetic on one word.

    That is up to eight digits and points, with at most one point, perhaps after a minus sign. Returns
    ``_WHOLE`` or ``_WITH_POINT`` and the value, or ``_OTHER`` for any other token.
    """
    one, eight, byte = np.uint64(1), np.uint64(8), np.uint64(0xFF)
    negative = _byte(text, start) == ord("-")
    length = end - start - negative
    if not 0 < length <= 8 or end < 8:
        return _OTHER, 0.0
    before = np.uint64(64 - 8 * length)
    digits = (_word_before(text, end) ^ _EVERY_BYTE * np.uint64(ord("0"))) >> before << before
    # Adding 118 sets the top bit of a byte above 9. So this has a 1 in each byte that is not a digit.
    point = (digits + _EVERY_BYTE * np.uint64(118) | digits) >> np.uint64(7) & _EVERY_BYTE
    decimals = np.uint64(0)
    if point:
        if point & (point - one) or digits & point * byte != point * _POINT_AS_DIGIT or length == 1:
            return _OTHER, 0.0
        whole, fraction = point - one, ~(point * byte + point - one)  # Masks of the bytes on its two sides.
        digits = (digits & whole) << eight | digits & fraction
        decimals = (fraction & _EVERY_BYTE) * _EVERY_BYTE >> np.uint64(56)  # The top byte sums all eight.
    size = _value_of_digits(digits) / _POWERS_OF_TEN[decimals]
    return _WITH_POINT if point else _WHOLE, -size if negative else size


@subroutine
def _halves(value: float) -> tuple[float, float]:
    """Split a number into two of 26 bits, whose products are exact (Dekker, 1971)."""
    scaled = value * 134217729.0
    high = scaled - (scaled - value)
    return high, value - high


@subroutine
def _long_decimal(text: Bytes, start: int, end: int) -> tuple[int, float]:
    """Convert digits with a point, which are too many for ``_number``.

    The quotient m / 10^p is corrected by its exact remainder. If the result is so close to halfway between
    two floats that the correction's own rounding could decide, the number stays LONG.
    """
    position, sign = _sign(text, start, end)
    while _byte(text, end - 1) == ord("0") and end - 1 > position:
        end -= 1
    mantissa, point = 0, -1
    for at in range(position, end):
        digit = np.int64(_byte(text, at)) - ord("0")
        if _byte(text, at) == ord("."):
            point = at
        elif not 0 <= digit <= 9 or mantissa >= 10**17:
            return LONG, 0.0
        else:
            mantissa = 10 * mantissa + int(digit)
    if point < 0 or end - 1 - point >= len(_POWERS_OF_TEN):
        return LONG, 0.0
    rounded, divisor = float(mantissa), _POWERS_OF_TEN[end - 1 - point]
    quotient = rounded / divisor
    if mantissa < _LARGEST_MANTISSA:
        return GIVEN, sign * quotient
    product = quotient * divisor
    (q_high, q_low), (d_high, d_low) = _halves(quotient), _halves(divisor)
    product_error = ((q_high * d_high - product) + q_high * d_low + q_low * d_high) + q_low * d_low
    correction = (((rounded - product) - product_error) + (mantissa - int(rounded))) / divisor
    if quotient + correction * (1 - 1e-9) != quotient + correction * (1 + 1e-9):
        return LONG, 0.0
    return GIVEN, sign * (quotient + correction)


@subroutine
def _unusual_number(
    text: Bytes, start: int, end: int, roles: Bytes, field: Any, state: int
) -> tuple[int, float]:
    """Convert a long decimal or a number in quotes, for which ``_number`` gave this state."""
    if state == LONG:
        return _long_decimal(text, start, end)
    quoted = field["trims"] == SEPARATOR and roles[_byte(text, start)] == QUOTE
    if not quoted or end - start < 3 or _byte(text, end - 1) != _byte(text, start):
        return IRREGULAR, 0.0
    start, end = _trim(text, start + 1, end - 1, roles, WHITE)
    state, value = _number(text, start, end, roles, field["decimals"], 0)
    return GIVEN if state == GIVEN else IRREGULAR, value


@subroutine
def _convert(
    text: Bytes, padded_start: int, padded_end: int, field: Any, marks: Punctuation
) -> tuple[int, float]:
    """The state of one token, and its value if the field is a number."""
    roles, value = marks.roles, 0.0
    start, end = _trim(text, padded_start, padded_end, roles, field["trims"])
    if start == end:
        state = ABSENT
    elif field["number_row"] < 0:
        quoted = field["trims"] == SEPARATOR and roles[_byte(text, start)] == QUOTE
        closed = end - start > 1 and _byte(text, end - 1) == _byte(text, start)
        state = IRREGULAR if quoted and not closed else GIVEN
        if quoted and roles[ord("\\")] == ESCAPE:
            for inner in range(start, end):
                state = IRREGULAR if _byte(text, inner) == ord("\\") else state
    else:
        form, value = _short_number(text, start, end)
        if form == _WHOLE and field["decimals"] == 0 and field["zero_fill"] == 0:
            return GIVEN, value
        if form == _WITH_POINT and not field["integer"] and roles[ord(".")] == POINT:
            return GIVEN, value
        zeros = max(field["zero_fill"] - (end - padded_start), 0)
        state, value = _number(text, start, end, roles, field["decimals"], zeros)
        if state != GIVEN:
            state, value = _unusual_number(text, start, end, roles, field, state)
        if field["integer"] and (
            state != GIVEN or value != np.floor(value) or abs(value) >= _LARGEST_MANTISSA
        ):
            state = IRREGULAR
    may_be_word = field["trims"] == SEPARATOR and (state == IRREGULAR or field["number_row"] < 0)
    if may_be_word and _is_placeholder(text, start, end, marks.placeholder):
        state = ABSENT
    return state, value if state == GIVEN else field["default"]


@subroutine
def _span(tokens: Tokens, row: np.uint64, position: int) -> tuple[int, int]:
    """Where a field's token starts and ends. A row that lacks it gives an empty one."""
    if position >= tokens.per_row[row]:
        return 0, 0
    token = np.uint64(tokens.first[row] + position)
    return int(np.int64(tokens.start[token])), int(np.int64(tokens.end[token]))


@kernel
def convert_fields(
    text: Bytes, tokens: Tokens, fields: Array, punctuation: Punctuation, numbers: Floats, states: Bytes
) -> bool:
    """Fill ``numbers`` and ``states``, and tell whether any cell is left to Python.

    It goes down one column after another, for as many rows as stay in the processor's cache. The tokens of
    a column are alike, so branches are predicted well, and a short one that repeats the last is not converted
    again. The last row of ``numbers`` is spare, and takes the meaningless values of the text fields.
    """
    any_left, rows, one = False, len(tokens.first), np.uint64(1)
    for top in range(0, rows, _ROWS_AT_ONCE):
        bottom = np.uint64(min(top + _ROWS_AT_ONCE, rows))
        for position in range(len(fields)):
            field, row = fields[position], np.uint64(top)
            own_states, values = states[position], numbers[field["number_row"]]
            while row < bottom:
                start, end = _span(tokens, row, position)
                state, value = _convert(text, start, end, field, punctuation)
                any_left |= state > GIVEN
                own_states[row], values[row] = state, value
                row, length = row + one, end - start
                if not 0 <= length <= 8 or end < 8:
                    continue
                word = _word_before(text, end)
                own_bytes = ~np.uint64(0) << np.uint64(64 - 8 * length) if length else np.uint64(0)
                while row < bottom:
                    start, end = _span(tokens, row, position)
                    if end - start != length or end < 8 or (_word_before(text, end) ^ word) & own_bytes:
                        break
                    own_states[row], values[row] = state, value
                    row += one
    return any_left


@kernel
def gather_words(
    text: Bytes, starts: Array, ends: Array, roles: Bytes, trims: int, words: Bytes, irregular: Array
) -> None:
    """Copy each token's trimmed, unquoted text into a row of ``words``, which holds zeros.

    ``irregular`` marks those that are too long or need decoding, whose rows stay empty.
    """
    for row in range(len(starts)):
        start, end = _trim(text, int(np.int64(starts[row])), int(np.int64(ends[row])), roles, trims)
        if trims == SEPARATOR and end - start > 1 and roles[_byte(text, start)] == QUOTE:
            start, end = _trim(text, start + 1, end - 1, roles, WHITE)
        word, is_irregular = words[row], end - start > words.shape[1]
        for k in range(0 if is_irregular else end - start):
            word[k] = byte = _byte(text, start + k)
            is_irregular |= (byte == 0) | (byte > 127) | (roles[byte] == QUOTE) | (roles[byte] == ESCAPE)
        irregular[row] = is_irregular
        for k in range(len(word) if is_irregular else 0):
            word[k] = 0


@subroutine
def _is_numeral(byte: int) -> bool:
    return ord("0") <= byte <= ord("9") or byte == ord(".")


@subroutine
def _resolve_loose_edge(text: Bytes, card_start: int, card_end: int, edge: int) -> int:
    """The compiled form of ``syntax.cards.resolve_loose_edge``."""
    if edge >= card_end or not _is_numeral(_byte(text, edge)):
        return edge
    start, end, points = edge, edge, 0
    while start > card_start and _is_numeral(_byte(text, start - 1)):
        start -= 1
    while end < card_end and _is_numeral(_byte(text, end)):
        end += 1
    for position in range(start, end):
        points += _byte(text, position) == ord(".")
    if start > card_start and (_byte(text, start - 1) == ord("-") or _byte(text, start - 1) == ord("+")):
        start -= 1
    if start == edge or points != 1:
        return edge
    return start if edge - start <= end - edge else end


@kernel
def slice_cards(
    text: Bytes, card_starts: Ints, card_ends: Ints, columns: Array, starts: Array, ends: Array
) -> None:
    """Make a token of each column of each card. A short card gives short or empty tokens."""
    width = len(columns)
    for row in range(len(card_starts)):
        card_start, card_end = card_starts[row], card_ends[row]
        for position in range(width):
            column, token = columns[position], np.uint64(row * width + position)
            starts[token] = min(card_start + column["start"], card_end)
            ends[token] = min(card_start + column["end"], card_end)
    for position in range(width):
        column = columns[position]
        for row in range(len(card_starts) if column["loose_start"] or column["loose_end"] else 0):
            card_start, card_end, token = card_starts[row], card_ends[row], np.uint64(row * width + position)
            start, end = card_start + column["start"], card_start + column["end"]
            if column["loose_start"]:
                start = _resolve_loose_edge(text, card_start, card_end, start)
            if column["loose_end"]:
                end = _resolve_loose_edge(text, card_start, card_end, end)
            starts[token], ends[token] = min(start, card_end), min(max(start, end), card_end)
