"""Formats numbers and texts for writing. This is the reverse of ``values``, which reads them.

A "word" is the written form of one value. To format a whole column at once, its words are kept in a matrix
of bytes with one row for each record. Zero bytes are padding, and a row of zeros is an omitted field. The
printer puts such matrices side by side and deletes the zeros to get whole records.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Bytes, Floats, Texts
from pfkit.syntax import number_kernel
from pfkit.syntax.declaration import Field, NamedTables, Style

_CONTROLS = "\x00-\x1f\x7f\x85\u2028\u2029"
_WIDEST_PLAIN = 80
_ASCII_CONTROLS = bytes([*range(1, 32), 127])


class Formatted(NamedTuple):
    """A formatted column, with masks of the rows that could not be written exactly."""

    words: Bytes
    altered: Bools  # The value was rounded, or the text was changed to be safe.
    unfit: Bools  # There is no way to write it.


def matrix_of(words: Sequence[bytes]) -> Bytes:
    array = np.array(words, "S")
    return array.view(np.uint8).reshape(len(array), array.itemsize)


def words_of(matrix: Bytes) -> list[bytes]:
    return [
        word.replace(b"\0", b"") for word in np.ascontiguousarray(matrix).view(f"S{matrix.shape[1]}").ravel()
    ]


def with_rows(matrix: Bytes, rows: Bools, words: Sequence[bytes]) -> Bytes:
    """Replace some rows: all by one word, or each by its own."""
    if not rows.any():
        return matrix
    replacement = matrix_of(words)
    wider = np.zeros((len(matrix), max(matrix.shape[1], replacement.shape[1])), np.uint8)
    wider[~rows, : matrix.shape[1]] = matrix[~rows]
    wider[rows, : replacement.shape[1]] = replacement
    return wider


def spell_numbers(values: Floats, field: Field, style: Style) -> Formatted:
    """Format a column of numbers for a free format, to 15 significant digits."""
    words, lengths = np.zeros((len(values), number_kernel.WIDEST), np.uint8), np.empty(len(values), np.int8)
    number_kernel.spell_numbers(np.array(values, np.float64), field.type == "integer", words, lengths)
    words, rare = (
        words[:, number_kernel.WIDEST - lengths.max(initial=1) :],
        lengths == number_kernel.LEFT_TO_PYTHON,
    )
    spellings = [spell_number(value, field, style, exact=False) for value in values[rare].tolist()]
    unfit = np.zeros(len(values), bool)
    unfit[rare] = [not spelling for spelling in spellings]
    if field.type == "integer":
        unfit |= (lengths > 0) & (values != np.floor(values))
    words = with_rows(words, rare, [spelling.encode() for spelling in spellings])
    if style.prints_decimal_comma:
        words[words == ord(".")] = ord(",")
    return Formatted(words, np.zeros(len(values), bool), unfit)


def spell_number(value: float, field: Field, style: Style, exact: bool = True) -> str:
    """One number in free format, or no text if it cannot be written."""
    if not math.isfinite(value):
        return next((word for word, number in style.words.items() if repr(number) == repr(value)), "")
    if field.type == "integer":
        return str(int(value)) if value == int(value) and abs(value) < 2**53 else ""
    short = float(f"{value:.15g}")
    mantissa, mark, exponent = repr(value if exact or math.isinf(short) else short).upper().partition("E")
    spelling = (mantissa if "." in mantissa else mantissa + ".0") + mark + exponent
    return spelling.replace(".", ",") if style.prints_decimal_comma else spelling


def fit_numbers(values: Floats, field: Field, width: int) -> Formatted:
    """Format a column of numbers for a card, right-aligned, with as many digits as fit."""
    distinct, inverse = sorting.unique(values, return_inverse=True)
    fitted = [fit_number(value, field, width) for value in distinct.tolist()]
    words = matrix_of([word.rjust(width).encode() if word else b"" for word, _ in fitted])
    errors = np.array([error for _, error in fitted])
    with np.errstate(invalid="ignore"):
        rounded = errors > 1e-12 * np.abs(distinct)
    return Formatted(words[inverse], rounded[inverse], np.isinf(errors)[inverse])


def fit_number(value: float, field: Field, width: int) -> tuple[str, float]:
    """The most accurate text for a number in ``width`` columns, and its absolute error.

    The error is infinite if nothing fits. A written decimal point is preferred to an implied one or an
    exponent, unless that form more than halves the error.
    """
    if math.isnan(value):
        return "", 0.0
    if math.isinf(value) or (field.type == "integer" and value != int(value)):
        return "", math.inf
    best, least = "", math.inf
    for word, read_back in _card_spellings(value, field, width):
        if len(word) <= width and (error := abs(read_back - value)) < least / 2:
            best, least = word, error
            if error <= 1e-15 * abs(value):
                break
    return best, least


def _card_spellings(value: float, field: Field, width: int) -> list[tuple[str, float]]:
    """Ways to write a number on a card, in order of preference, each with the value read back."""
    if field.type == "integer":
        return [(str(int(value)), value)]
    words = [repr(float(f"{value:.15g}") + 0.0)] if 1e-4 <= abs(value) < 1e15 or value == 0 else []
    if not words or len(words[0]) > width:
        whole_digits = len(f"{math.trunc(abs(value)) or ''}") + (value < 0)
        for decimals in {max(width - whole_digits - 1, 0), max(width - whole_digits - 2, 0)}:
            words.append(re.sub(r"^(-?)0\.(?=\d)", r"\1.", f"{value:#.{decimals}f}".rstrip("0")))
    spellings = sorted(((word, float(word)) for word in words), key=lambda pair: abs(pair[1] - value))
    if abs(value) < 1e15:
        implied = round(value * 10**field.decimals)
        spellings.append((str(implied), float(f"{implied}e-{field.decimals}")))
    for decimals in range(max(width - 4, 0), -1, -1) if not 1e-3 <= abs(value) < 10 ** (width - 1) else ():
        word = re.sub(r"0*E\+?(-?)0?", r"E\1", f"{value:#.{decimals}E}")
        spellings.append((word, float(word)))
    return spellings


def spell_texts(values: Texts, field: Field, style: Style, encoding: str, card_width: int = 0) -> Formatted:
    """Format a column of texts: quoted for a free format, or padded to the width of a card's field."""
    if not card_width and (plain := _plain_texts(values, field, style)):
        return plain
    distinct, inverse = _distinct(values)
    safe = [safe_text(text, field, style, encoding, card_width) for text in distinct]
    if card_width:
        words = [text.encode(encoding).ljust(card_width) for text in safe]
    else:
        words = [quote(text, field, style).encode(encoding) for text in safe]
    altered = np.array([new.strip() != old.strip() for new, old in zip(safe, distinct, strict=True)], bool)
    return Formatted(matrix_of(words)[inverse], altered[inverse], np.zeros(len(values), bool))


def _plain_texts(values: Texts, field: Field, style: Style) -> Formatted | None:
    """The fast path of ``spell_texts``. It returns None unless every text is ASCII that needs no escape."""
    lengths = np.strings.str_len(values)
    width = min(int(lengths.max(initial=1)), field.width or _WIDEST_PLAIN + 1)
    if field.verbatim or not field.quoted or not style.quotes or width > _WIDEST_PLAIN:
        return None
    try:
        words = values.astype(f"S{width}").view(np.uint8).reshape(len(values), width)
    except UnicodeEncodeError:
        return None
    harmful = _ASCII_CONTROLS + f"\\{style.quotes}".encode()
    if len(words.tobytes().translate(None, harmful)) < words.size:
        return None
    if style.escape == "none":
        words[words[:, 0] == 0, 0] = ord(" ")
    marks = np.full((len(values), 1), ord(style.quotes[0]), np.uint8)
    return Formatted(np.hstack([marks, words, marks]), lengths > width, np.zeros(len(values), bool))


def _distinct(values: Texts) -> tuple[list[str], list[int]]:
    index: dict[str, int] = {}
    inverse = [index.setdefault(text, len(index)) for text in values.tolist()]
    return list(index), inverse


def safe_text(text: str, field: Field, style: Style, encoding: str, card_width: int = 0) -> str:
    """The nearest text that the field can hold, and that cannot be mistaken for the file's structure."""
    if not (text.isascii() and text.isprintable()):
        spared = "(?!\t)" if field.verbatim and not card_width else ""  # A cell may end in its separator.
        text = re.sub(f"{spared}[{_CONTROLS}]", " ", text).encode(encoding, "replace").decode(encoding)
    if card_width:
        text = text.encode(encoding)[:card_width].decode(encoding, "ignore")
    elif field.width:
        text = text[: field.width]
    unsafe = ""
    if not card_width and not field.verbatim:
        if not field.quoted:
            unsafe += " " + style.separators + style.quotes
        elif style.escape == "none" and all(mark in text for mark in style.quotes):
            unsafe += style.quotes[:1]
    for character in unsafe:
        text = text.replace(character, "_")
    return text


def escaped_name(name: str, style: Style) -> str:
    """The name of a table or column as it stands between quotes."""
    return json.dumps(name, ensure_ascii=False)[1:-1] if style.escape == "json" else name


def heading_word(field: Field, named: NamedTables, style: Style, alias: int | None = None) -> str:
    """How a heading lists a field: by its name or label, or by the alias with this index if it has one."""
    name, label = field.name, field.label or field.name
    if alias is not None and alias < len(field.aliases):
        label = field.aliases[alias]
    return named.name_text.format(name=escaped_name(name, style), label=escaped_name(label, style))


def quote(text: str, field: Field, style: Style, preferred: str = "") -> str:
    if field.verbatim or not field.quoted or not style.quotes:
        return text
    if style.escape == "json":
        return json.dumps(text, ensure_ascii=False)
    mark = preferred or style.quotes[0]
    if mark in text and style.escape == "none":
        mark = next(other for other in style.quotes if other not in text)
    elif mark in text:
        text = text.replace(mark, mark * 2)
    # Some programs take an empty pair of quotes for a missing field.
    return mark + (text or " " * (style.escape == "none")) + mark
