"""The classes with which a format is declared. ``pfkit.declare`` exports the public ones.

A ``Format`` has ``Revision``s, each with a Lark grammar, and ``Record``s, each with a list of ``Field``s.
Its ``Style`` says how values are quoted, separated and printed. The parser, the printer, the editor, the
field reference and the fuzzer all work from this one declaration.

Grammar and records are linked by name: a rule with a record's name matches one record of that kind. The
tokens that Lark keeps in the rule are the record's fields, by position, up to its first part or inner
record.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from types import EllipsisType
from typing import Any, Literal, NamedTuple, TypeAlias, TypedDict, Unpack

RevisionName: TypeAlias = int | str
Value: TypeAlias = int | float | str
# A Field; a Part; a construct Struct; a During; a list of these; or, in a built-in format, a string
# of field names, which places fields that are declared elsewhere in the record.
Items = Any


@dataclass(frozen=True, kw_only=True, eq=False)
class Style:
    """How a format writes its values: separators, quotes, and the conventions for numbers and cards."""

    # A token includes the blanks and the separator around its value, which saves two of every three
    # parser steps. These characters and white space are trimmed from both ends of the token.
    separators: str = ","
    quotes: str = "'\""  # The first is the one that is printed.
    escape: Literal["none", "doubled", "json"] = "none"  # How a quote is written inside quotes.
    placeholder: str = ""  # A word that stands for the default, such as null.
    words: Mapping[str, float] = field(default_factory=dict)  # Numbers that are words, such as Inf.
    decimal_comma: bool = False
    long_lines: bool = False  # The whole file may be one line, so the limit on a line does not apply.
    rectangular: bool = False  # The records of a kind are a matrix, so edits keep them equally long.

    # Cards.
    blanks: Literal["refused", "ignored", "zeros"] = "refused"  # Blanks inside and after a number.
    fortran_numbers: bool = False  # A lone sign or point is 0, and 1.5-2 has an exponent.
    tabs: Literal["refused", "one_column"] = "refused"
    card_lengths: tuple[int, ...] = ()  # A file without line ends may be cut into records of these lengths.

    # Printing.
    delimiter: str = ","
    empty: str | None = ""  # Stands for a field left out between others; None prints its default.
    encodings: tuple[str, ...] = ("utf-8",)  # The first that can hold a new file's text is used.

    @property
    def prints_decimal_comma(self) -> bool:
        """Where commas separate the fields too, a decimal comma is only read, inside quotes."""
        return self.decimal_comma and "," not in self.separators


class Site(NamedTuple):
    """The line of a declaration file at which something was declared."""

    path: str
    line: int


def calling_site() -> Site:
    """The nearest line on the call stack that is outside pfkit, which is the declaration's line."""
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("pfkit.", "dataclasses")):
        frame = frame.f_back
    return Site(frame.f_code.co_filename, frame.f_lineno)


class FieldOptions(TypedDict, total=False):
    """The keyword arguments of ``integer``, ``real`` and ``text``. ``Field`` describes each."""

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
    limits: tuple[float, float]
    forbidden: str | tuple[Value, ...]
    forbidden_first: str
    fit: Literal["refuse", "clip", "wrap", "default"]
    whole: bool
    expected: bool


@dataclass(frozen=True, eq=False)
class Field:
    """One field of a record: its name, type and default, and how it is read and printed."""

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
    counts: str = ""  # The record kind whose number it states. Edits update it.
    sequence: bool = False  # It numbers the records from 1. Edits update it.
    before: str = ""  # Printed in place of the delimiter before it, to continue a record on a new line.

    # Rules for writing a file, which ``compiler.field_rules`` enforces. Reading does not apply them.
    limits: tuple[float, float] | None = None  # The lowest and highest number. The default is allowed too.
    forbidden: str | tuple[Value, ...] = ()  # Values that are never written; or, as a string, characters.
    forbidden_first: str = ""  # Characters with which a text may not start.
    fit: Literal["refuse", "clip", "wrap", "default"] = "refuse"  # What is done with a number outside them.
    whole: bool = False  # A real that is written as an integer, though it is read with a point too.
    expected: bool = False  # It is written even where it has no value, because other programs need it.
    # Like ``width``, except that an edit may exceed it. For built-in fields released without a width.
    _written_width: int = 0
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


class Condition(NamedTuple):
    """A test on one field of a card, which an If or a Switch puts on the members of a branch."""

    field: Field
    holds: Callable[[Value], bool]
    samples: tuple[Value, ...]  # Values on both sides of the test, for the checker and the fuzzer.


class CardText(NamedTuple):
    """Columns of a card that hold no field: the text of a Const, or Padding, whose text is empty."""

    start: int
    end: int
    text: bytes
    conditions: tuple[Condition, ...]


class CardColumn(NamedTuple):
    """Where a field stands on a card, as offsets from 0 with the end excluded.

    The field is printed from ``start`` to ``end``. It is read from ``read_start`` to ``read_end``, which
    may be wider. A number may run across a loose edge; see ``cards.resolve_loose_edge``.
    """

    start: int
    end: int
    read_start: int
    read_end: int
    loose_start: bool
    loose_end: bool
    member: Any  # The construct that places it. Its ``field`` is the field as it is written.
    # For OneOf and Enum: each value that may be written, and the value that the tree then holds.
    codes: Mapping[Value, Value] | None = None
    conditions: tuple[Condition, ...] = ()  # Only a card that meets them all has the field.
    is_required: bool = False  # Such a card may not leave it out.


@dataclass(frozen=True, eq=False)
class During:
    """Items that only some revisions have: a range, in the order of ``Format.revisions``, or a list."""

    items: Items
    _: KW_ONLY
    since: RevisionName | None = None
    until: RevisionName | None = None
    revisions: tuple[RevisionName, ...] = ()


@dataclass(frozen=True, eq=False)
class Part:
    """A rule inside a record whose positions count from its own start, such as a second line."""

    name: str
    items: Items
    _: KW_ONLY
    prefix: str = "\n"  # Printed before its first field.
    only_if: str = ""  # It is printed only where this field is not 0 or blank.
    _site: Site = field(default_factory=calling_site, repr=False)


@dataclass(frozen=True, eq=False)
class Record:
    """A kind of record: the rule of this name, and its fields."""

    name: str
    meaning: str
    items: Items = ()
    _: KW_ONLY
    label: str = ""  # How a file that names its tables spells this one, where that is not ``name``.
    aliases: tuple[str, ...] = ()  # Other names that a heading may give its table.
    keyed: bool = False  # Its tokens are pairs of a field's name and its value.
    framing: bool = False  # It only frames the data, as a section end does, and is not printed itself.
    single: bool = False  # A file, or an enclosing record, has exactly one.
    key: tuple[str, ...] = ()  # No two written records may agree in all these fields.

    # Printed text: around all the records of this kind, and around each. ``{count}`` in an opening is
    # their number, and ``{next}`` in a closing is the next kind's heading. A card is laid over its prefix.
    opening: str = ""
    closing: str = ""
    heading: str = ""
    prefix: str = ""
    suffix: str = "\n"  # Printed after its fields and before its inner records.
    ending: str = ""  # Printed after its inner records.
    omit_empty: bool = False  # With no records, neither opening nor closing is printed.
    # For built-in formats only: the fields that cannot change the power flow, or True for all of them.
    # A fault in one is a warning. The field takes its default; if it has none, the record is left out.
    # A framing record that is descriptive is a remark that the format does not allow, and gets a warning.
    _descriptive: bool | tuple[str, ...] = ()
    _site: Site = field(default_factory=calling_site, repr=False)


@dataclass(frozen=True, eq=False)
class Revision:
    """A revision or variant: the grammar of ``base``, followed by the files that state its differences."""

    name: RevisionName
    grammar: str | tuple[str, ...] = ()
    _: KW_ONLY
    base: RevisionName | None = None
    style: Style | None = None
    meaning: str = ""
    _site: Site = field(default_factory=calling_site, repr=False)


@dataclass(frozen=True, kw_only=True)
class NamedTables:
    """The rules of a format whose tables name their own kind and columns, as RAWX and AUX do.

    The first token of ``table`` is the kind. Where tables stand in a ``group``, the kinds outside
    ``main_group`` are called ``group.kind``.
    """

    table: str
    names: str
    row: str
    kind: str = ""  # The kind of a table that has no token of its own.
    wrapped: bool = False  # A row ends when each column has a value, wherever the matches of ``row`` end.
    repeats: bool = False  # A kind may have several tables, each with columns of its own.
    group: str = ""
    main_group: str = ""

    # Printed text, which is JSON unless given. ``single_text`` is for a ``single`` or ``keyed`` record.
    group_text: str = '  "{name}": {{\n{tables}\n  }}'
    table_text: str = '    "{name}": {{\n      "fields": [{names}],\n      "data": [\n{rows}\n      ]\n    }}'
    single_text: str = ""
    name_text: str = '"{name}"'  # One column's name in a heading. ``{label}`` is the field's label.
    name_delimiter: str = ""  # Between the names of a heading, if that is not the style's delimiter.
    row_prefix: str = "        ["
    row_suffix: str = "]"
    delimiter: str = ",\n"  # Between rows, between tables and between groups.


@dataclass(frozen=True, kw_only=True)
class Samples:
    """What the grammar asks of a record kind beyond its fields' types, so that generated files are valid."""

    # A record takes one of these. It gives a field a value, ``...`` for any but 0, or None to leave it out.
    shapes: Sequence[Mapping[str, Value | EllipsisType | None]] = ({},)
    least: int = 0  # The number of records in a file, or in an enclosing record.
    most: int = 3
    one_of: str = ""  # Of the kinds that share this name, a file has exactly one.
    # A row that is printed last, in the revisions that have all its fields, and is not read as a record.
    closing_row: Mapping[str, Value] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class EndMark:
    """The terminal that ends a whole file. A file without it gets the warning ``incomplete``."""

    terminal: str
    spelling: str  # What the warning tells the user to add.
    _: KW_ONLY
    # A record kind, or a During of one. A file that has ended every section before it needs no mark.
    optional_from: Items = ()
    required_by: str = ""  # A record kind. If it is given, only a file with such a record needs the mark.


@dataclass(frozen=True, kw_only=True, eq=False)
class Format:
    """What ``format.py`` sets as ``FORMAT``, unless the folder is a dialect."""

    records: Sequence[Record]
    revisions: Sequence[Revision]
    default_revision: RevisionName | None = None  # The last one, unless given.
    style: Style = field(default_factory=Style)
    # A counting field's terminal, and the %declared terminal that the engines then supply that many times.
    counts: Mapping[str, str] = field(default_factory=dict)
    # What an error message calls each terminal.
    expectations: Mapping[str, str] = field(default_factory=dict)
    named_tables: NamedTables | None = None
    opening: str = ""  # Printed at the start of a file.
    closing: str = ""  # Printed at its end.
    end_mark: EndMark | None = None
    # For the fuzzer: by record kind; and lines that mean nothing before a record, such as a comment.
    samples: Mapping[str, Samples] = field(default_factory=dict)
    skipped_lines: tuple[str, ...] = ()
    # For the fuzzer, by name: functions that edit a document to state the same equipment in another way. One
    # may return a revision, in which the records are then printed, or the bytes of a file to compare with it.
    respellings: Mapping[str, Callable[[Any], RevisionName | bytes | None]] = field(default_factory=dict)
    _site: Site = field(default_factory=calling_site, repr=False)
