"""One table of columns gives a record in all three forms: tape, cards and commas."""

from typing import Any, NamedTuple

from construct import Struct

from pfkit.declare import During, Part, at, integer
from pfkit.syntax.declaration import Field

FIRST_CARD_COLUMNS = 75


class Columns(NamedTuple):
    """Where a field stands on tape, and the wider columns in which real files put it."""

    first: int
    last: int
    field: Field
    read: tuple[int, int] | None = None
    loose: str = ""


def on_tape(first: int, last: int, field: Field, **options: Any) -> Columns:
    return Columns(first, last, field, **options)


def _card(columns: list[Columns], skipped: int, width: int) -> list[Any]:
    """The fields of one card, which holds ``width`` tape columns after the first ``skipped``."""
    placed = []
    for first, last, field, read, loose in columns:
        if skipped < first <= skipped + width:
            read_first, read_last = (column - skipped for column in read or (first, last))
            if read_last >= width:  # A sequence number may touch it, and is no part of it.
                read_last, loose = width, {"both": "start", "end": ""}.get(loose, loose)
            window = max(read_first, 1), read_last
            placed.append(at(first - skipped, last - skipped, field, read=window, loose=loose))
    return placed


def _number(name: str, meaning: str, **options: Any) -> Field:
    return integer(name, meaning, otherwise="none", or_text=True, **options)


def forms(columns: list[Columns], *, second_card: str = "", only_if: str = "") -> list[During]:
    """``second_card`` names the rule for tape columns 76 to 128, in a record that has them."""
    sequence = _number(
        "sequence", "Counts the section's records from 1, and starts again after 9999", sequence=True
    )
    card_number = _number("card", "Which of its record's cards this is")
    deck: list[Any] = [
        Struct(*_card(columns, 0, FIRST_CARD_COLUMNS), at(76, 76, card_number), at(77, 80, sequence))
    ]
    if second_card:
        repeated = [
            at(76, 76, _number("second_card", "The same on the second card")),
            at(77, 80, _number("second_sequence", "The sequence number again", sequence=True)),
        ]
        second = Struct(*_card(columns, FIRST_CARD_COLUMNS, 53), *repeated)
        deck.append(Part(second_card, second, only_if=only_if))
    return [
        During(Struct(*_card(columns, 0, 132), at(129, 132, sequence, loose="start")), revisions=("tape",)),
        During(deck, revisions=("cards",)),
        During([column.field for column in columns], revisions=("comma",)),
    ]


def single_line(columns: list[Columns]) -> list[During]:
    """A record without a sequence number."""
    return [
        During(Struct(*_card(columns, 0, 132)), revisions=("tape", "cards")),
        During([column.field for column in columns], revisions=("comma",)),
    ]
