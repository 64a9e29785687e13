"""Decides whether a deck is in the IPF or the PSD-BPA dialect.

The choice matters where a number has blanks in it or after it: IPF reads them as zeros, and PSD-BPA ignores
them. A feature that only one dialect has settles the question. Without one, the numbers that the two read
differently are collected, and the dialect that gives fewer impossible voltages is chosen. In a tie, commands
that are closed by a backslash mean PSD-BPA.

Lines are split with the grammar's own terminals, and columns are those of the declaration.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core import sorting
from pfkit.core.arrays import Bytes, Ints
from pfkit.core.diagnostics import Code, Place, Report
from pfkit.syntax.declaration import CardColumn, Field
from pfkit.syntax.layout import Layout
from pfkit.syntax.source import Source
from pfkit.syntax.values import CellState, read_cell

IPF, PSD_BPA = "ipf", "psd-bpa"

DIALECT = Code("dialect", "note", "A BPA deck is read as IPF or as PSD-BPA, as its content suggests.")
DIALECT_UNSURE = Code(
    "dialect-unsure",
    "warning",
    "A BPA deck does not show its dialect, and the two read its numbers differently.",
)

_CHUNK_CARDS = 4096  # Cards are scanned in chunks that fit in the processor's cache.
_HEAD_BYTES = 1 << 16
# The grammar gives no meaning to the names in a command, and reads these cards as unknown lines.
_PSD_KEYWORD, _PSD_OPTIONS = b"PFMAP", {b"OPITM", b"OPTIM", b"CURRENT"}
_FILE_KEYWORDS = (b"DATA", b"CHANGES", b"CONTROL", b"CONTROLS")
_UNDECLARED_PSD_CARDS = (b"-999", b"BZ ", b"BZ+", b"LZ ")
# A reading outside these ranges is evidence against the dialect that gives it.
_PLAUSIBLE = {"vmax": (0.5, 1.5), "vmin": (0.5, 1.5), "kv": (0.1, 1200.0)}


@dataclass(frozen=True)
class _AmbiguousNumber:
    """A number that the dialects read differently. It stands for ``count`` cards with the same text there."""

    kind: str
    field: Field
    offset: int
    count: int
    readings: dict[str, float]

    def refutes(self, dialect: str) -> bool:
        """Whether this dialect's reading is implausible while the other's is plausible."""
        low, high = _PLAUSIBLE.get(self.field.name, (-np.inf, np.inf))
        return not low <= self.readings[dialect] <= high and any(
            low <= value <= high for value in self.readings.values()
        )


@dataclass(frozen=True)
class _Command:
    """A command of a control file. Its names are in upper case, without blanks or underscores."""

    keyword: bytes
    options: dict[bytes, bytes]
    is_closed: bool  # As PSD-BPA writes it, with no blank after the slash and a backslash at the end.

    @property
    def is_of_psd_bpa(self) -> bool:
        options = {name.rstrip(b"0123456789.") for name in self.options}  # A value may lack its equals sign.
        return self.keyword.startswith(_PSD_KEYWORD) or bool(options & _PSD_OPTIONS)

    @property
    def names_a_file(self) -> bool:
        file = self.options.get(b"FILE") or b"*"  # A star means that the cards follow.
        return self.keyword.endswith(_FILE_KEYWORDS) and not file.startswith(b"*")


def infer_revision(source: Source, report: Report) -> str:
    """Choose the dialect, and warn if the deck leaves it open and any number depends on the choice."""
    # A line feed is put before the first line, because a pattern finds one much faster than the anchor ^.
    head = b"\n" + source.text[:_HEAD_BYTES].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    start = Place(source.path, 1, 1)
    if _has_comment(head, b"IPF DIALECT"):
        return IPF
    commands = list(_commands(head))
    if sign := _sign_of_psd_bpa(source, head, commands):
        report.add(DIALECT, f"read as {PSD_BPA}, because it has {sign}", start)
        return PSD_BPA
    if source.text.startswith(b".#"):  # The heading of IPF's own exports.
        return IPF
    ambiguous = sorted(_ambiguous_numbers(source), key=lambda number: number.offset)
    against = {dialect: sum(d.count for d in ambiguous if d.refutes(dialect)) for dialect in (IPF, PSD_BPA)}
    usual = PSD_BPA if any(command.is_closed for command in commands) else IPF
    dialect = min(against, key=lambda dialect: (against[dialect], dialect != usual))
    if ambiguous:
        _warn(source, dialect, ambiguous, report)
    elif dialect == PSD_BPA or any(command.names_a_file for command in commands):
        report.add(DIALECT, f"read as {dialect}, from the way its commands are written", start)
    return dialect


def _grammar(dialect: str) -> Grammar:
    return folder_named("ipf").grammar(dialect)


def _opening_lines(terminal: str, head: bytes) -> Iterator[re.Match[bytes]]:
    """Each place where a terminal opens a line. Its text is group 1."""
    return re.finditer(rb"\n(%b)" % _grammar(IPF).terminal(terminal).pattern, head)


def _has_comment(head: bytes, words: bytes) -> bool:
    return any(comment[1][1:].strip().upper() == words for comment in _opening_lines("COMMENT", head))


def _commands(head: bytes) -> Iterator[_Command]:
    """Split the commands into their names and values."""
    grammar = _grammar(IPF)
    parts = tuple(grammar.terminal(name).pattern for name in ("NAME", "_EQUALS", "VALUE", "_SEPARATOR"))
    item = re.compile(rb"(?P<name>%b)(?:(?:%b)(?P<value>%b)?)?(?:%b)*" % parts)
    command_mark = str(grammar.layouts["command"].fields["mark"].choices[0]).encode()
    for mark in _opening_lines("MARK", head):
        items, offset = {}, mark.end()
        while found := item.match(head, offset):
            items[found["name"].upper().translate(None, b" \t_")] = (found["value"] or b"").strip()
            offset = found.end()
        closer = grammar.terminal("CLOSER").match(head, offset)
        is_compact = mark[1] == command_mark and head[mark.end() : mark.end() + 1].isalpha()
        is_closed = is_compact and closer is not None and closer[0].strip() == b"\\"
        keyword = next(iter(items), b"")
        yield _Command(keyword, {name: value for name, value in items.items() if name != keyword}, is_closed)


def _sign_of_psd_bpa(source: Source, head: bytes, commands: list[_Command]) -> str:
    """Describe a feature of the deck that only PSD-BPA has, or return a blank if there is none."""
    if source.encoding in ("gbk", "gb2312", "gb18030") and not source.text.isascii():
        return "Chinese text"
    if any(command.is_of_psd_bpa for command in commands):
        return "a command that IPF lacks"
    if _has_comment(head, b"PSD-BPA"):
        return "a comment that says so"
    most_zones = len(_zone_columns(IPF))
    one_more = _zone_columns(PSD_BPA)[: most_zones + 1]
    if any(_lists_zones(card[1], one_more) for card in _opening_lines("AREA", head)):
        return f"more than {most_zones} zones on an A card"
    card = _card_of_psd_bpa(source)
    return f"a {card} card" if card else ""


def _zone_columns(dialect: str) -> list[CardColumn]:
    run = _grammar(dialect).layouts["area"].runs[0]
    return [
        column for field, column in zip(run.fields, run.columns, strict=True) if field.name.startswith("zone")
    ]


def _lists_zones(card: bytes, zones: list[CardColumn]) -> bool:
    """Whether an area card has a zone in each of these columns, with a blank before each."""
    return all(re.fullmatch(rb" \S", card[zone.start - 1 : zone.start + 1]) for zone in zones)


def _card_of_psd_bpa(source: Source) -> str:
    """The first columns of a card that only PSD-BPA has, or a blank if there is none."""
    starts = source.line_starts[:-1]
    starts = starts[source.array.take(starts + 1, mode="clip") != ord(" ")]  # Few lines use column 2.
    openings = source.array.take(starts[:, None] + np.arange(4), mode="clip").view("S4")[:, 0]
    ipf, psd_bpa = _grammar(IPF).compiled.patterns, _grammar(PSD_BPA).compiled.patterns
    # What a terminal matches in PSD-BPA's grammar, and not in IPF's. The pattern (?!) matches nothing.
    cards = [f"(?!{ipf.get(name, '(?!)')})(?:{own})" for name, own in psd_bpa.items() if own != ipf.get(name)]
    declared = re.compile("|".join(cards).encode("latin-1"))
    for opening in dict.fromkeys(openings.tolist()):
        if declared.match(opening) or opening.startswith(_UNDECLARED_PSD_CARDS):
            return str(opening.split()[0].decode("latin-1"))
    return ""


def _warn(source: Source, dialect: str, ambiguous: list[_AmbiguousNumber], report: Report) -> None:
    first, count = ambiguous[0], sum(number.count for number in ambiguous)
    message = (
        f"{count} {'number depends' if count == 1 else 'numbers depend'} on the dialect: this one is "
        f"{first.readings[IPF]:g} in {IPF}, where blanks are zeros, and {first.readings[PSD_BPA]:g} in "
        f"{PSD_BPA}; the deck is read as {dialect}, unless you give the revision"
    )
    report.add(DIALECT_UNSURE, message, source.place(first.offset, first.kind, first.field.name), count)


def _ambiguous_numbers(source: Source) -> Iterator[_AmbiguousNumber]:
    """Find the numbers that the dialects read differently, one kind of card at a time."""
    starts, lengths = source.line_starts[:-1], np.diff(source.line_starts)
    upper = np.frombuffer(bytes(range(256)).upper(), np.uint8)
    first, second = (upper.take(source.array.take(starts + column, mode="clip")) for column in (0, 1))
    untaken, begins_a_line = np.ones(len(starts), bool), np.bincount(first, minlength=256) > 0
    layouts = [layout for layout in _grammar(IPF).layouts.values() if layout.runs[0].card]
    for layout in sorted(layouts, key=lambda layout: -len(layout.record.prefix)):
        prefix = layout.record.prefix.encode()
        if not begins_a_line[prefix[0]]:
            continue
        of_kind = untaken & (first == prefix[0]) & ((second == prefix[-1]) | (len(prefix) == 1))
        untaken &= ~of_kind
        lines = np.flatnonzero(of_kind)
        if numbers := _numbers(layout):
            width = max(column.end for _, column in numbers)
            for chunk in (lines[at : at + _CHUNK_CARDS] for at in range(0, len(lines), _CHUNK_CARDS)):
                cards = _cards(source.text, starts[chunk], lengths[chunk], width)
                yield from _ambiguous_numbers_in(cards, starts[chunk], layout.record.name, numbers)


def _cards(text: bytes, starts: Ints, lengths: Ints, width: int) -> Bytes:
    """The cards as a byte matrix with a row for each, padded with zeros to a multiple of eight bytes."""
    width += -width % 8
    if starts[-1] + width > len(text):
        text, starts = text[starts[0] :] + bytes(width), starts - starts[0]
    windows = np.ndarray(len(text) - width + 1, f"V{width}", text, strides=1)  # Each is copied in one piece.
    cards = windows[starts].view(np.uint8).reshape(-1, width)
    up_to = np.tri(width + 1, width, -1, np.uint8)  # Row n is a mask of the first n columns.
    cards *= up_to.take(lengths, axis=0, mode="clip")
    return cards


def _numbers(layout: Layout) -> list[tuple[Field, CardColumn]]:
    """The numbers of a card that bear on the power flow."""
    placed = zip(layout.runs[0].fields, layout.runs[0].columns, strict=True)
    return [(field, column) for field, column in placed if field.type != "text" and not field.or_text]


def _ambiguous_numbers_in(
    cards: Bytes, starts: Ints, kind: str, numbers: list[tuple[Field, CardColumn]]
) -> Iterator[_AmbiguousNumber]:
    """Find the ambiguous numbers in cards of one kind.

    Only a field without a decimal point, or with a blank between digits, can be read in two ways. Array
    operations pick out those fields, and each distinct text among them is then read in both dialects.
    """
    flat, gap_follows = cards.ravel(), np.zeros(cards.shape, bool)
    numeral = flat - ord(".") <= ord("9") - ord(".")
    np.logical_and(numeral[:-1], flat[1:] <= ord(" "), out=gap_follows.ravel()[:-1])
    has_gaps = np.bitwise_or.reduce(gap_follows.view(np.uint64)).view(bool).tolist()
    for field, column in numbers:
        if not any(has_gaps[column.start : column.end - 1]):
            continue
        styles = {dialect: _grammar(dialect).style for dialect in (IPF, PSD_BPA)}
        rows = np.flatnonzero(gap_follows[:, column.start : column.end - 1].any(axis=1))
        cells = np.maximum(cards[rows, column.start : column.end], ord(" "))
        after_gap = np.logical_or.accumulate(gap_follows[rows, column.start : column.end - 1], axis=1)
        suspect = ~(cells == ord(".")).any(axis=1) | (after_gap & (cells[:, 1:] > ord(" "))).any(axis=1)
        words = np.ascontiguousarray(cells[suspect]).view(f"S{cells.shape[1]}")[:, 0]
        for word, row, count in zip(
            *sorting.unique(words, return_index=True, return_counts=True), strict=True
        ):
            read = {name: read_cell(word, field, style, "latin-1", True) for name, style in styles.items()}
            if read[IPF].value != read[PSD_BPA].value and all(
                c.state == CellState.GIVEN for c in read.values()
            ):
                offset = int(starts[rows[suspect][row]]) + column.start
                readings = {name: float(cell.value) for name, cell in read.items()}
                yield _AmbiguousNumber(kind, field, offset, int(count), readings)
