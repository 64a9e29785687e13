"""Putting the fields of matched records into their equipment."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfkit.formats.psse.joining import Joined
from pfkit.syntax.arrays import TEXT, Array, Bools
from pfkit.syntax.table import peek


@dataclass(frozen=True)
class Fields:
    """In a ``change``, a field that a record leaves out keeps the value that the equipment has."""

    joined: Joined
    change: bool

    def __getitem__(self, field: str) -> Array:
        return self.joined.records[field]

    def held(self, column: str) -> Array:
        return peek(self.joined.equipment, column)[self.joined.rows]

    def put(self, column: str, field: str, otherwise: Any = None, *, scale: Any = 1.0) -> Array:
        """A number, or ``otherwise`` where the field is left out and has no plain default."""
        given = self.joined.records.given(field)
        values = self[field] * scale
        return self.put_where(
            column, given, values if otherwise is None else np.where(given, values, otherwise)
        )

    def put_where(self, column: str, given: Bools, values: Array) -> Array:
        if self.change:
            held = self.held(column)
            unknown = held == "unknown" if held.dtype == TEXT else held != held
            values = np.where(given | unknown, values, held)
        self.joined.set(**{column: values})
        return values
