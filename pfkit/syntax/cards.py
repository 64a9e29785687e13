"""Cards: records whose fields stand in fixed columns.

A card is declared as a construct ``Struct``, such as ``Struct(at(1, 4, integer(...)), at(6, 17,
text(...)))``. The reference engine parses cards with that Struct. The compiled engine and the printer use
the table of columns that ``card_columns`` extracts from it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, get_args

import construct

from pfkit.syntax.declaration import CardColumn, Field, Style
from pfkit.syntax.values import Cell, read_cell

Loose = Literal["", "start", "end", "both"]


@dataclass(frozen=True)
class CardReading:
    """Passed to ``Struct.parse`` as ``reading=``. Each column then gives a ``Cell`` with its bounds."""

    style: Style
    encoding: str


class FieldColumns(construct.Construct):  # type: ignore[misc]
    """The construct for one field of a card."""

    def __init__(self, field: Field, width: int, margins: tuple[int, int], loose: Loose) -> None:
        super().__init__()
        self.field, self.width, self.margins, self.loose = field, width, margins, loose

    def placed(self, offset: int) -> CardColumn:
        before, after = self.margins
        loose_start, loose_end = self.loose in ("start", "both"), self.loose in ("end", "both")
        end = offset + self.width
        return CardColumn(offset, end, offset - before, end + after, loose_start, loose_end)

    def _sizeof(self, context: Any, path: str) -> int:
        return self.width

    def _parse(self, stream: Any, context: Any, path: str) -> Any:
        column, card = self.placed(stream.tell()), stream.getvalue()
        start = resolve_loose_edge(card, column.read_start) if column.loose_start else column.read_start
        end = max(start, resolve_loose_edge(card, column.read_end) if column.loose_end else column.read_end)
        stream.seek(column.end)
        reading = context._params.get("reading")
        style, encoding = (reading.style, reading.encoding) if reading else (Style(), "utf-8")
        cell: Cell = read_cell(card[start:end].ljust(end - start), self.field, style, encoding, on_card=True)
        if reading:
            return cell, start, end
        if cell.fault:
            raise construct.ValidationError(cell.fault, path=path)
        return cell.value


def place_field(first: int, last: int, field: Field, read: tuple[int, int] | None, loose: Loose) -> Any:
    """See ``declare.at``."""
    if not (isinstance(first, int) and isinstance(last, int) and isinstance(field, Field)):
        raise TypeError("at takes the first column, the last column, and then a field")
    if loose not in get_args(Loose):
        raise ValueError(f"loose is 'start', 'end' or 'both', not {loose!r}")
    read_first, read_last = read or (first, last)
    if read and not 1 <= read_first <= first <= last <= read_last:
        raise ValueError(f"read={read} must take in the columns {first} to {last}")
    columns = FieldColumns(field, last - first + 1, (first - read_first, read_last - last), loose)
    return field.name / construct.Pointer(first - 1, columns)


def resolve_loose_edge(card: bytes, edge: int) -> int:
    """Find where a field really ends when a decimal number lies across its loose edge.

    The edge moves to the nearer end of the number, so the whole number goes to the field that has most of
    it. If the digits there have no decimal point, or more than one, the edge stays.
    """
    start = end = min(edge, len(card))
    while start > 0 and card[start - 1] in b"0123456789.":
        start -= 1
    while end < len(card) and card[end] in b"0123456789.":
        end += 1
    if start > 0 and card[start - 1] in b"+-":
        start -= 1
    if not start < edge < end or card.count(b".", start, end) != 1:
        return edge
    return start if edge - start <= end - edge else end


def card_columns(card: Any) -> list[tuple[Field, CardColumn]]:
    """List the fields of a card's Struct, each with its columns."""
    placed = []
    for member in card.subcons:
        pointer = member.subcon if isinstance(member, construct.Renamed) else member
        if not isinstance(pointer, construct.Pointer) or not isinstance(pointer.subcon, FieldColumns):
            raise TypeError(f"a card holds only fields placed with at(), not {member!r}")
        placed.append((pointer.subcon.field, pointer.subcon.placed(pointer.offset)))
    return placed
