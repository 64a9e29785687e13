"""How records, revisions and whole formats are declared.

A rule of the grammar that has a record's name is a record of that kind. The tokens that Lark keeps in
it are its fields, by position, up to its first part or inner record.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from types import EllipsisType
from typing import Any

from pfkit.syntax.fields import RevisionName, Site, Value, calling_site
from pfkit.syntax.style import Style

# A Field; a Part; a construct Struct; a During; a list of these; or, in a built-in format, a string
# of field names, which places fields that are declared elsewhere in the record.
Items = Any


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
    keyed: bool = False  # Its tokens are pairs of a field's name and its value.
    framing: bool = False  # It only frames the data, as a section end does, and is not printed itself.
    single: bool = False  # A file, or an enclosing record, has exactly one.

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
    """The rules of a format whose tables name their own kind and columns, as RAWX does.

    The first token of ``table`` is the kind. Where tables stand in a ``group``, the kinds outside
    ``main_group`` are called ``group.kind``.
    """

    table: str
    names: str
    row: str
    group: str = ""
    main_group: str = ""

    # Printed text, which is JSON unless given. A record that is ``single`` or ``keyed`` has one bare row.
    group_text: str = '  "{name}": {{\n{tables}\n  }}'
    table_text: str = '    "{name}": {{\n      "fields": [{names}],\n      "data": [\n{rows}\n      ]\n    }}'
    single_text: str = '    "{name}": {{\n      "fields": [{names}],\n      "data": {rows}\n    }}'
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
    _named_tables: NamedTables | None = None  # For built-in formats only.
    opening: str = ""  # Printed at the start of a file.
    closing: str = ""  # Printed at its end.
    end_mark: EndMark | None = None
    # For the fuzzer: by record kind; and lines that mean nothing before a record, such as a comment.
    samples: Mapping[str, Samples] = field(default_factory=dict)
    skipped_lines: tuple[str, ...] = ()
    _site: Site = field(default_factory=calling_site, repr=False)
