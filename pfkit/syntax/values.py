"""Converts the text of one field to its value.

``read_cell`` defines what every field means. The reference engine calls it for each field. The compiled
engine converts ordinary numbers and texts in a kernel, which must give the same results, and calls it for
the rest.
"""

import json
import math
import re
from enum import IntEnum
from typing import NamedTuple

from pfkit.syntax.declaration import CardColumn, Field, Style, Value

WHITE_SPACE = b" \t\r\n"
LARGEST_INTEGER = 2**53

_NUMBER = re.compile(rb"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d{1,5}))?")
# Fortran's F format also takes a sign or a point with no digit, the exponent letter Q, and a signed exponent
# with no letter. It would take a word such as E5 for 0 as well, but that is a name in the wrong columns.
_FORTRAN_NUMBER = re.compile(
    rb"(?=[-+.\d])([+-]?\d*\.?\d*)(?:(?:[eEdDqQ]|(?<=[.\d])(?=[+-]))([+-]?\d{1,5}))?"
)


class CellState(IntEnum):
    """What one record has in one field."""

    ABSENT = 0
    GIVEN = 1
    WORDED = 2  # Text in a number field that allows it.
    FAULTY = 3


class Cell(NamedTuple):
    """One field of one record, as read. ``fault`` is the error message if the state is FAULTY."""

    state: CellState
    value: Value
    fault: str = ""


def trimmed(token: bytes, field: Field, style: Style, on_card: bool) -> bytes:
    plain = on_card or field.verbatim
    return token.strip(WHITE_SPACE if plain else WHITE_SPACE + style.separators.encode())


def read_cell(token: bytes, field: Field, style: Style, encoding: str, on_card: bool = False) -> Cell:
    """Trim, unquote and convert one token. An empty token gives the field's default."""
    plain = on_card or field.verbatim
    spelling = trimmed(token, field, style, on_card)
    if not spelling or (not plain and spelling == style.placeholder.encode()):
        return Cell(CellState.ABSENT, field.absent_value)
    try:
        words = spelling.decode(encoding, "replace")
        words = words if plain else unquoted(words, style)
    except ValueError as error:
        return Cell(CellState.FAULTY, field.absent_value, str(error))
    if field.type == "text":
        return Cell(CellState.GIVEN, _with_plain_line_ends(words) if field.verbatim else words)
    if not words:
        return Cell(CellState.ABSENT, field.absent_value)
    return _number_cell(_without_blanks(token, style) if on_card else words.encode(), words, field, style)


def _with_plain_line_ends(words: str) -> str:
    """A text of several lines does not depend on the file's line ends, or on blanks before them."""
    lines = words.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return "\n".join(line.rstrip(" \t") for line in lines)


def read_column(token: bytes, field: Field, column: CardColumn, style: Style, encoding: str) -> Cell:
    """Convert the columns of a field on a card. That of a OneOf or an Enum must hold one of its codes."""
    cell = read_cell(token, column.member.field, style, encoding, on_card=True)
    if column.codes is None:
        return cell
    if cell.state is not CellState.GIVEN:
        return cell._replace(value=field.absent_value)
    if cell.value not in column.codes:
        message = f"expected one of {', '.join(map(repr, column.codes))}, found {cell.value!r}"
        return Cell(CellState.FAULTY, field.absent_value, message)
    return cell._replace(value=column.codes[cell.value])


def unquoted(spelling: str, style: Style) -> str:
    quote = spelling[0]
    if quote not in style.quotes:
        return spelling
    if len(spelling) < 2 or spelling[-1] != quote:
        raise ValueError(f"expected a closing {quote}")
    inner = spelling[1:-1]
    if style.escape == "doubled":
        inner = inner.replace(quote * 2, quote)
    elif style.escape == "json" and "\\" in inner:
        inner = _json_string(spelling)
    return inner.strip(WHITE_SPACE.decode())


def _json_string(spelling: str) -> str:
    try:
        return str(json.loads(spelling, strict=False)).encode("utf-8", "replace").decode()
    except json.JSONDecodeError:
        raise ValueError("expected a JSON string; write a backslash as \\\\") from None


def _without_blanks(columns: bytes, style: Style) -> bytes:
    """Apply the format's rule for blanks inside a number on a card."""
    digits = columns.replace(b"\t", b" ").lstrip()
    if style.blanks == "refused":
        return digits.rstrip()
    if style.blanks == "ignored":
        return digits.replace(b" ", b"")
    # Zeros after an exponent would multiply it by ten, which no author means.
    has_exponent = re.search(rb"[eEdDqQ]|.[+-]", digits)
    return (digits.rstrip() if has_exponent else digits).replace(b" ", b"0")


def _number_cell(digits: bytes, words: str, field: Field, style: Style) -> Cell:
    """Convert a number field, or say why it is invalid. ``words`` is the text to show in the error."""
    number = _number(digits, field, style)
    if (
        number is not None
        and field.type == "integer"
        and not (number.is_integer() and abs(number) < LARGEST_INTEGER)
    ):
        number = None
    if number is None and field.or_text:
        return Cell(CellState.WORDED, field.absent_value)
    shown = repr(words if len(words) <= 40 else words[:37] + "...")
    if "\xa0" in words:
        shown += ", which holds a no-break space; replace it with a blank"
    if field.type == "real":
        if number is None:
            return Cell(CellState.FAULTY, field.absent_value, f"expected a number, found {shown}")
        return Cell(CellState.GIVEN, number)
    if number is None:
        return Cell(CellState.FAULTY, field.absent_value, f"expected a whole number, found {shown}")
    return Cell(CellState.GIVEN, int(number))


def _number(digits: bytes, field: Field, style: Style) -> float | None:
    pattern = _FORTRAN_NUMBER if style.fortran_numbers else _NUMBER
    match = pattern.fullmatch(digits.replace(b",", b".") if style.decimal_comma else digits)
    if not match:
        word = digits.decode("latin-1").lower()
        return next((value for name, value in style.words.items() if name.lower() == word), None)
    mantissa, exponent = match[1].decode(), int(match[2] or 0)
    if not mantissa.strip("+-."):
        return 0.0
    number = float(f"{mantissa}e{exponent - (0 if '.' in mantissa else field.decimals)}")
    return number if math.isfinite(number) else None
