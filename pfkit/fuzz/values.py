"""Random values that a field can hold exactly. They are made without the printer, which they test."""

from __future__ import annotations

import string
from random import Random

from pfkit.syntax.fields import Field, Value
from pfkit.syntax.style import Style

# Most whole numbers and identifiers are this small, so that records name one another and a base case's buses.
SMALL_NUMBERS = 5
_USUAL_REALS = (1.0, 0.1, 0.5, 1.05, 0.95, 10.0, 100.0, 230.0)
_LETTERS = string.ascii_letters + string.digits
_PUNCTUATION = " ,;:/\\'\"#%!@=-.()[]{}"
_FREE_DIGITS = 12


def draw_value(rng: Random, field: Field, style: Style, card_width: int, plain: bool) -> Value:
    """A ``plain`` value is above 0, or a single word. Any other may end a section when it stands first."""
    choices = [choice for choice in field.choices if choice or not plain] or field.choices
    if choices:
        return rng.choice(choices)
    if field.type == "text":
        return _text(rng, field, style, card_width, plain)
    if not plain and rng.random() < 0.08:
        return 0 if field.type == "integer" else 0.0
    columns = card_width or _FREE_DIGITS
    negative = not plain and columns > 2 and rng.random() < 0.1
    number = (_integer if field.type == "integer" else _real)(rng, columns - negative, not card_width)
    return -number if negative else number


def _integer(rng: Random, columns: int, free: bool) -> float:
    if rng.random() < 0.85:
        return rng.randint(1, SMALL_NUMBERS)
    return rng.randrange(1, 10 ** rng.randint(1, 6 if free else columns))


def _real(rng: Random, columns: int, free: bool) -> float:
    """One column goes to the decimal point."""
    usual = rng.choice(_USUAL_REALS)
    if rng.random() < 0.6 and len(str(usual)) <= columns:
        return usual
    if columns == 1:
        return float(rng.randint(1, 9))
    length = rng.randint(1, columns - 1)
    decimals = rng.randint(max(length - 4, 0), length)
    if free and rng.random() < 0.05:
        decimals += rng.randint(-8, 8)
    return float(f"{rng.randrange(1, 10**length)}e{-decimals}")


def _text(rng: Random, field: Field, style: Style, card_width: int, plain: bool) -> str:
    if not field.verbatim and field.quoted and rng.random() < 0.6:
        return "1" if field.width in (1, 2, 3) else str(rng.randint(1, SMALL_NUMBERS))
    room = min(card_width or field.width or 12, 40)
    alphabet = _LETTERS
    if not plain and field.quoted and not field.verbatim:
        alphabet += _punctuation(rng, style)
    # A leading K is no keyword, comment mark, exponent or number.
    text = "K" + "".join(rng.choices(alphabet, k=rng.randrange(room)))
    if len(text) + 3 <= room and field.quoted and rng.random() < 0.1:
        text += "\u00c9k" if "\u00c9".encode(style.encodings[0], "ignore") else "\u5317k"
    return text.strip()


def _punctuation(rng: Random, style: Style) -> str:
    """Without an escape, a text cannot hold every kind of quote."""
    barred = rng.choice(style.quotes) if style.escape == "none" and style.quotes else ""
    return "".join(mark for mark in _PUNCTUATION if mark not in barred)
