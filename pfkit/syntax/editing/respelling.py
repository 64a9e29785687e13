"""A new value in the manner of the token that it replaces: its digits, quotes and alignment."""

from __future__ import annotations

import math
import re
import sys
from dataclasses import dataclass
from typing import Any, NamedTuple

from pfkit.syntax.fields import Field, Value
from pfkit.syntax.layout import CardColumn
from pfkit.syntax.source import Source
from pfkit.syntax.spelling import fit_number, quote, safe_text, spell_number
from pfkit.syntax.style import Style
from pfkit.syntax.values import WHITE_SPACE, read_cell

_DECIMALS = re.compile(rb"[+-]?\d*[.,](\d*)([eE])?(?:[+-]?\d+)?")


class Patch(NamedTuple):
    start: int
    end: int
    text: bytes


class Unfit(ValueError):
    """The value cannot stand in its field."""


def checked(value: Any, field: Field) -> Value:
    """The value in the field's own type."""
    if field.type == "text":
        if not isinstance(value, str):
            raise Unfit(f"expected text, not {value!r}")
        return value.strip(" ")
    if not isinstance(value, int | float):
        raise Unfit(f"expected a number, not {value!r}")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise Unfit("the number is too large")
    if field.type == "integer" and not (math.isfinite(value) and value == int(value)):
        raise Unfit(f"expected a whole number, not {value!r}")
    return int(value) if field.type == "integer" else float(value)


@dataclass(frozen=True)
class Respeller:
    source: Source
    style: Style

    def word(self, value: Value, field: Field, old: bytes = b"") -> bytes:
        """The value in free format, like the trimmed token ``old``."""
        if isinstance(value, str):
            return self._text_word(value, field, old.decode(self.source.encoding, "replace"))
        word = spell_number(value, field, self.style)
        if not word:
            raise Unfit(f"{value!r} cannot be written")
        if field.type == "real" and math.isfinite(value):
            if like := _DECIMALS.fullmatch(old):
                alike = f"{value:#.{len(like[1])}{(like[2] or b'f').decode()}}"
                alike = alike.replace(".", ",") if self.style.prints_decimal_comma else alike
                word = alike if float(alike.replace(",", ".")) == value and len(alike) < 24 else word
            elif old.lstrip(b"+-").isdigit() and not field.decimals:
                word = word.removesuffix(".0").removesuffix(",0")
        return word.encode()

    def _text_word(self, text: str, field: Field, old: str) -> bytes:
        self._refuse_unsafe(text, field, 0)
        if field.verbatim:
            return text.encode(self.source.encoding)
        mark = old[0] if old and old[0] in self.style.quotes else ""
        if (
            old
            and not mark
            and text.isalnum()
            and self.style.escape != "json"
            and old != self.style.placeholder
        ):
            return text.encode(self.source.encoding)
        inner = old[1:-1] if mark else ""
        padded = text.ljust(len(inner)) if inner.endswith(" ") or len(inner) == field.width else text
        return quote(padded, field, self.style, mark).encode(self.source.encoding)

    def _refuse_unsafe(self, text: str, field: Field, card_width: int) -> None:
        # On a card that is plain ASCII so far, nothing tells how wide any other character would be.
        encoding = "ascii" if card_width and self.source.encoding == "utf-8" else self.source.encoding
        safe = safe_text(text, field, self.style, encoding, card_width)
        if text.startswith(safe) and safe != text:
            raise Unfit(f"{text!r} is longer than the {card_width or field.width} characters that fit")
        if safe != text:
            raise Unfit(f"{text!r} has a character that this field cannot hold in {encoding}")

    def in_token(self, start: int, end: int, value: Value, field: Field) -> Patch:
        """A number keeps the right edge of the old one, as far as the blanks before it allow."""
        text = self.source.text
        padding = WHITE_SPACE if field.verbatim else WHITE_SPACE + self.style.separators.encode()
        token = text[start:end]
        old = token.strip(padding)
        first = start + (
            len(token) - len(token.lstrip(padding)) if old else len(token) - len(token.lstrip(b" \t"))
        )
        word = self.word(value, field, old)
        if isinstance(value, str) or not old or text[first - 1 : first] == b"\t":
            joined = not old and first > 0 and text[first - 1] not in padding and not field.verbatim
            return Patch(first, first + len(old), b" " * joined + word)
        blanks = first - start - len(text[start:first].rstrip(b" "))
        apart = first == blanks or text[first - blanks - 1] in padding
        spare = blanks if apart else max(blanks - 1, 0)
        return Patch(first - spare, first + len(old), word.rjust(spare + len(old)))

    def on_card(
        self, card: tuple[int, int], span: tuple[int, int], column: CardColumn, value: Value, field: Field
    ) -> tuple[Patch, Value]:
        """The patch, and the value that will be read back. ``span`` is where the old value was read from."""
        card_start, card_end = card
        reach = card_start + column.read_end if span[1] == card_end else span[1]
        start = card_start + column.read_start if span[0] == card_end else span[0]
        first, last = max(start, card_start + column.start), min(reach, card_start + column.end)
        if isinstance(value, str):
            self._refuse_unsafe(value, field, last - first)
            word = value.encode(self.source.encoding).ljust(last - first)
        else:
            digits, error = fit_number(value, field, last - first)
            if error and fit_number(value, field, reach - start)[1] == 0:
                (digits, error), first, last = fit_number(value, field, reach - start), start, reach
            if not digits:
                raise Unfit(f"{value!r} does not fit in {last - first} columns")
            word = digits.encode().rjust(last - first)
        columns = (b" " * (first - start) + word).ljust(reach - start)
        read_back = read_cell(columns, field, self.style, self.source.encoding, on_card=True).value
        columns = b" " * (start - span[0]) + columns
        return Patch(*span, columns.rstrip().ljust(span[1] - span[0])), read_back
