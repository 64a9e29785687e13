"""Splits a RAW file of unknown revision into its header and the first lines of each section.

The text is split with the grammar's own terminals, and fields are named from the declaration.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.syntax.layout import lay_out
from pfkit.syntax.source import Source

_BASE_REVISION = 33  # Every other revision's grammar is this one's and its differences.
_MOST_FIELDS = 200  # No record has as many.
MOST_SECTIONS = 100


@cache
def terminal(name: str) -> re.Pattern[bytes]:
    return folder_named("raw").grammar(_BASE_REVISION).terminal(name)


def sections_of(revision: int, format: str = "raw") -> tuple[str, ...]:
    """The record kind of each section, in the order of the file."""
    grammar = folder_named(format).grammar(revision)
    return tuple(kind for kind in grammar.kinds if grammar.layouts[kind].record.heading)


@cache
def field_names(kind: str, revision: int, part: str | None = None) -> tuple[str, ...]:
    """A record's fields in a revision, in their order; or those of one of its later lines."""
    raw = folder_named("raw").format
    record = next(record for record in raw.records if record.name == kind)
    runs = lay_out(record, revision, [each.name for each in raw.revisions]).runs
    return tuple(field.name for run in runs if part in (None, run.rule) for field in run.fields)


class LineFields(dict[str, str]):
    """The fields of a line by name, as they are spelled. One that the line does not reach reads as empty."""

    def __missing__(self, name: str) -> str:
        return ""


class Line(list[str]):
    """The fields of a line as they are spelled, without the empty ones at its end."""

    width = 0  # The number of its fields, with those empty ones.

    def read_as(self, kind: str, revision: int, part: str | None = None) -> LineFields:
        return LineFields(zip(field_names(kind, revision, part), self, strict=False))

    def is_too_long_for(self, kind: str, revision: int) -> bool:
        return len(self) > len(field_names(kind, revision))


def split_line(text: bytes, start: int = 0) -> tuple[Line, int]:
    """The fields from ``start`` on, and the offset at which they end."""
    line, next_field = Line(), terminal("FIELD").match
    while len(line) < _MOST_FIELDS and (match := next_field(text, start)):
        line.append(match[0].strip(b" \t,").decode("latin-1"))
        start = match.end()
    line.width = len(line)
    while line and not line[-1]:
        line.pop()
    return line, start


def number(field: str) -> float | None:
    try:
        return float(field.upper().replace("D", "E"))
    except ValueError:
        return None


def is_quoted(field: str) -> bool:
    return field[:1] in ("'", '"')


@dataclass(frozen=True)
class Section:
    """The byte range of one section. It is ``closed`` if a section end follows it."""

    start: int
    end: int  # The offset of the zero that ends it, or the end of the text.
    closed: bool


class Outline:
    """The header, titles and sections of a RAW file, found without parsing it."""

    def __init__(self, source: Source, *, reach: int | None = None, ends: list[int] | None = None) -> None:
        """The section ends are given, or are searched for in the first ``reach`` bytes."""
        self.source, self._ends, self._reach = source, ends, reach or len(source.text)
        self.header_offset = self._past("_PREAMBLE", 0)
        header, fields_end = split_line(source.text, self.header_offset)
        self._header = header.read_as("caseid", _BASE_REVISION)
        self.header_width = header.width
        self.header_comment = self.rest_of_line(fields_end)
        first_title = self._past("_HEADER_END", fields_end)
        second_title = self._past("_COMMENT_LINES", self._past("TITLE", first_title))
        self.title_offsets = (first_title, second_title)
        self.body = self._past("_PREAMBLE", self._past("TITLE", second_title))

    def _past(self, name: str, offset: int) -> int:
        """The offset after a terminal, if it stands here."""
        match = terminal(name).match(self.source.text, offset)
        return match.end() if match else offset

    def rest_of_line(self, offset: int) -> str:
        return self.source.text[offset : self._past("TITLE", offset)].strip().decode("latin-1")

    @property
    def says_change(self) -> bool:
        return number(self._header["ic"]) == 1

    @property
    def stated_revision(self) -> int:
        """The header's revision, or 0 if it has none."""
        value = number(self._header["rev"])
        return int(value) if value and abs(value) < 1000 else 0

    @cached_property
    def sections(self) -> list[Section]:
        text, ends = self.source.text, self._ends
        if ends is None:
            at_line_start = re.compile(rb"[\r\n](%b)" % terminal("SECTION_END").pattern)
            found = at_line_start.finditer(text, max(self.body - 1, 0), self._reach)
            ends = [match.start(1) for match in islice(found, MOST_SECTIONS)]
        starts = [self.body, *(self._past("_EOL", self._past("SECTION_END", end)) for end in ends)]
        closed = [Section(start, end, True) for start, end in zip(starts, ends, strict=False)]
        return [*closed, Section(starts[-1], len(text), False)]

    def _lines(self, section: Section) -> Iterator[Line]:
        offset = section.start
        while offset < section.end and not terminal("_QUIT").match(self.source.text, offset):
            line, fields_end = split_line(self.source.text, self._past("STRAY_REMARK", offset))
            if line:
                yield line
            offset = self._past("_EOL", fields_end)
            if offset == fields_end:  # The line has too many fields to be a record.
                return

    def records(self, section: int, most: int = 1) -> list[Line]:
        """A section's first lines."""
        return list(islice(self._lines(self.sections[section]), most)) if section < len(self.sections) else []

    def is_empty(self, section: int) -> bool:
        return section < len(self.sections) and self.sections[section].closed and not self.records(section)

    def end_comment(self, section: Section) -> str:
        return self.rest_of_line(section.end).upper()
