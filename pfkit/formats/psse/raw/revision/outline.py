"""A look at a RAW file whose revision is not known: its header, and how each section starts and ends."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from pfkit.syntax.source import Source

_LINE = re.compile(rb"([^\r\n]*)(?:\r\n?|\n)")
_SECTION_END = re.compile(
    rb"""[\r\n]([ \t]*(?:0+|' *0? *'|" *0? *")(?:[ \t,]|\xc2?\xa0)*(?:(?:/|end)[^\r\n]*)?)(?=[\r\n])""",
    re.IGNORECASE,
)
_QUIT = re.compile(rb"(?:^|[\r\n])[ \t]*(?:Q|'Q')[ \t,]*[/\r\n]", re.IGNORECASE)
_FIELD = re.compile(r"""[ \t]*(?:('.*?'(?![A-Za-z'])|".*?"|[^ \t,/]+)[ \t]*,?|,)""")
_LONGEST_LINE = 2000


def fields_of(line: str) -> list[str]:
    """The fields of a line as they are spelled. One that is left out is empty."""
    fields, at = [], 0
    while match := _FIELD.match(line, at):
        fields.append(match[1] or "")
        at = match.end()
    return fields


def number(field: str) -> float | None:
    try:
        return float(field.upper().replace("D", "E"))
    except ValueError:
        return None


def is_quoted(field: str) -> bool:
    return field[:1] in ("'", '"')


@dataclass(frozen=True)
class Section:
    start: int
    end: int  # The offset of the zero that ends it, or the end of the text.
    closed: bool


class Outline:
    def __init__(self, source: Source, *, reach: int | None = None, ends: list[int] | None = None) -> None:
        """The section ends are given, or are searched for in the first ``reach`` bytes."""
        self.source, self._ends = source, ends
        self.complete = reach is None or reach >= len(source.text)
        self._reach = len(source.text) if self.complete else reach or 0
        self.header_offset, self.header = next(self.data_lines(0), (0, ""))
        titles = (line for line in self._lines(self.header_offset) if not line[1].startswith(b"@!"))
        opening = list(islice(titles, 3))
        self.titles = [line[1][:_LONGEST_LINE].decode("latin-1") for line in opening[1:]]
        self.body = opening[-1].end() if opening else 0

    @property
    def says_change(self) -> bool:
        return self._header_field(0) == 1

    @property
    def stated_revision(self) -> int:
        return int(self._header_field(2))

    def _header_field(self, position: int) -> float:
        """0 where the header leaves the field out."""
        fields = fields_of(self.header)[position : position + 1]
        value = number(fields[0]) if fields else None
        return value if value and abs(value) < 1000 else 0.0

    def _lines(self, start: int) -> Iterator[re.Match[bytes]]:
        return _LINE.finditer(self.source.text, start)

    def data_lines(self, start: int, end: int | None = None) -> Iterator[tuple[int, str]]:
        """The offset and text of each line that is neither blank nor a comment."""
        for line in self._lines(start):
            if end is not None and line.end(1) > end:
                return
            text = line[1][:_LONGEST_LINE].strip()
            if text and not text.startswith((b"@!", b"/")):
                yield line.start(), text.decode("latin-1")

    @cached_property
    def sections(self) -> list[Section]:
        text, ends = self.source.text, self._ends
        if ends is None:
            found = _SECTION_END.finditer(text, max(self.body - 1, 0), self._reach)
            ends = [match.start(1) for match in islice(found, 100)]
        starts = [self.body, *(next(self._lines(end)).end() for end in ends)]
        closed = [Section(start, end, True) for start, end in zip(starts, ends, strict=False)]
        return [*closed, Section(starts[-1], len(text), False)]

    def records(self, section: int, most: int = 1) -> list[list[str]]:
        """The fields of a section's first lines."""
        if section >= len(self.sections):
            return []
        lines = islice(self.data_lines(self.sections[section].start, self.sections[section].end), most)
        return [fields_of(line) for _, line in lines if not _QUIT.match(line.encode("latin-1") + b"\n")]

    def is_empty(self, section: int) -> bool:
        return section < len(self.sections) and self.sections[section].closed and not self.records(section)

    def end_comment(self, section: Section) -> str:
        return next(self.data_lines(section.end), (0, ""))[1].upper()
