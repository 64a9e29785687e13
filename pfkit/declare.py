"""The public names with which a format is declared. ``docs/declarations.md`` is the reference.

from pfkit.declare import Format, Record, Revision, integer, real, text
"""

from typing import Any, Literal

from pfkit.compiler.registry.dialect import AddedFields, Dialect
from pfkit.syntax.declaration import (
    During,
    EndMark,
    Format,
    NamedTables,
    Part,
    Record,
    Revision,
    Samples,
    Style,
    integer,
    real,
    text,
)
from pfkit.syntax.declaration import Field as _Field

__all__ = [
    "AddedFields",
    "Dialect",
    "During",
    "EndMark",
    "Format",
    "NamedTables",
    "Part",
    "Record",
    "Revision",
    "Samples",
    "Style",
    "at",
    "integer",
    "real",
    "text",
]


def at(
    first: int,
    last: int,
    field: _Field,
    *,
    read: tuple[int, int] | None = None,
    loose: Literal["", "start", "end", "both"] = "",
) -> Any:
    """A field in the columns ``first`` to ``last`` of a card, as a member of a construct ``Struct``.

    ``read=(first, last)`` gives wider columns to read it from. At a ``loose`` edge (``"start"``, ``"end"``
    or ``"both"``), a decimal number that lies across it goes whole to the side that has most of it.
    """
    from pfkit.syntax.cards import place_field  # Only formats with cards pay for importing construct.

    return place_field(first, last, field, read, loose)
