"""How a field is declared. Its reader, printer, manual entry and fuzz values all follow from this."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias, TypedDict, Unpack

RevisionName: TypeAlias = int | str
Value: TypeAlias = int | float | str


class Site(NamedTuple):
    """The line of a declaration file at which something was declared."""

    path: str
    line: int


def calling_site() -> Site:
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("pfkit.", "dataclasses")):
        frame = frame.f_back
    return Site(frame.f_code.co_filename, frame.f_lineno)


class FieldOptions(TypedDict, total=False):
    unit: str
    width: int
    label: str
    otherwise: str
    choices: tuple[Value, ...]
    aliases: tuple[str, ...]
    since: RevisionName
    until: RevisionName
    decimals: int
    or_text: bool
    verbatim: bool
    quoted: bool
    inherited: bool
    counts: str
    sequence: bool
    before: str


@dataclass(frozen=True, eq=False)
class Field:
    name: str
    type: Literal["integer", "real", "text"]
    meaning: str
    default: Value | None = None
    unit: str = ""
    width: int = 0  # The most characters that a text may have; 0 means any number.
    label: str = ""  # The name in the vendor's manual, where it is not ``name`` in upper case.
    otherwise: str = ""  # In words, a default that depends on other data. The lowering applies it.
    choices: tuple[Value, ...] = ()  # The values that have a meaning, for the manual and the fuzzer.
    aliases: tuple[str, ...] = ()  # Other spellings of its name, where a file names its fields.
    since: RevisionName | None = None
    until: RevisionName | None = None
    decimals: int = 0  # Digits after an implied decimal point, as in Fortran's Fw.d.
    or_text: bool = False  # A number that may be a name or an expression, which the lowering resolves.
    verbatim: bool = False  # A text in which quotes and separators mean nothing, such as a title.
    quoted: bool = True  # Whether a text is printed in quotes.
    inherited: bool = False  # It has no place of its own, and repeats that of the enclosing record.
    counts: str = ""  # The record kind whose number it states. Edits keep it true.
    sequence: bool = False  # It numbers the records from 1. Edits keep it true.
    before: str = ""  # Printed in place of the delimiter before it, to continue a record on a new line.
    _site: Site | None = field(default=None, repr=False)

    @property
    def required(self) -> bool:
        return self.default is None and not self.otherwise

    @property
    def absent_value(self) -> Value:
        """What the tree's column holds where the file leaves the field out."""
        if self.default is not None:
            return self.default
        return "" if self.type == "text" else 0 if self.type == "integer" else math.nan


def integer(name: str, meaning: str, default: int | None = None, **options: Unpack[FieldOptions]) -> Field:
    """A whole number. With neither ``default`` nor ``otherwise``, a field is required."""
    return Field(name, "integer", meaning, default, _site=calling_site(), **options)


def real(name: str, meaning: str, default: float | None = None, **options: Unpack[FieldOptions]) -> Field:
    """A decimal number."""
    return Field(name, "real", meaning, default, _site=calling_site(), **options)


def text(name: str, meaning: str, default: str | None = None, **options: Unpack[FieldOptions]) -> Field:
    """A name, a code or free text. Its value has no quotes and no outer blanks."""
    return Field(name, "text", meaning, default, _site=calling_site(), **options)
