"""Decides whether a deck is in the IPF or the PSD-BPA dialect.

The choice matters where a number has blanks in it or after it: IPF reads them as zeros, and PSD-BPA ignores
them. A feature that only one dialect has settles the question. Without one, the numbers that the two read
differently are collected, and the dialect that gives fewer impossible voltages is chosen. In a tie, commands
that are closed by a backslash mean PSD-BPA.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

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
_PSD_COMMANDS = re.compile(rb"\n[/>](?:[ \t]*PF_?MAP|.*,[ \t]*(?:OPITM|OPTIM|CURRENT)\b)", re.I)
_PSD_COMMENT = re.compile(rb"\n\. *PSD-BPA *[\r\n]", re.I)
_IPF_COMMENT = re.compile(rb"\n\. IPF dialect *[\r\n]")
_LONG_AREA = re.compile(rb"\nA[ C][^\r\n]{32}(?: [^\s][^\r\n]){11}")
_PSD_CARDS = (b"L+", b"AC+", b"-999", b"BZ ", b"BZ+", b"LZ ")
_CLOSED_COMMAND = re.compile(rb"\n/[A-Z][^\r\n]*\\[ \t]*[\r\n]", re.I)
_NAMES_A_FILE = re.compile(rb"(?:DATA|CHANGES|CONTROLS?)[ \t]*,[ \t]*FILE[ \t]*=[ \t]*[^* \t]", re.I)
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


def infer_revision(source: Source, report: Report) -> str:
    """Choose the dialect, and warn if the deck leaves it open and any number depends on the choice."""
    # A line feed is put before the first line, because a pattern finds one much faster than the anchor ^.
    head, start = b"\n" + source.text[:_HEAD_BYTES].replace(b"\r", b"\n"), Place(source.path, 1, 1)
    if _IPF_COMMENT.search(head):
        return IPF
    if sign := _sign_of_psd_bpa(source, head):
        report.add(DIALECT, f"read as {PSD_BPA}, because it has {sign}", start)
        return PSD_BPA
    if source.text.startswith(b".#"):  # The heading of IPF's own exports.
        return IPF
    ambiguous = sorted(_ambiguous_numbers(source), key=lambda number: number.offset)
    against = {dialect: sum(d.count for d in ambiguous if d.refutes(dialect)) for dialect in (IPF, PSD_BPA)}
    usual = PSD_BPA if _CLOSED_COMMAND.search(head) else IPF
    dialect = min(against, key=lambda dialect: (against[dialect], dialect != usual))
    if ambiguous:
        _warn(source, dialect, ambiguous, report)
    elif dialect == PSD_BPA or _NAMES_A_FILE.search(head):
        report.add(DIALECT, f"read as {dialect}, from the way its commands are written", start)
    return dialect


def _sign_of_psd_bpa(source: Source, head: bytes) -> str:
    """Describe a feature of the deck that only PSD-BPA has, or return a blank if there is none."""
    if source.encoding in ("gbk", "gb2312", "gb18030") and not source.text.isascii():
        return "Chinese text"
    if _PSD_COMMANDS.search(head):
        return "a command that IPF lacks"
    if _PSD_COMMENT.search(head):
        return "a comment that says so"
    if _LONG_AREA.search(head):
        return "more than ten zones on an A card"
    starts = source.line_starts[:-1]
    starts = starts[source.array.take(starts + 1, mode="clip") != ord(" ")]  # Few lines use column 2.
    openings = source.array.take(starts[:, None] + np.arange(4), mode="clip").view("S4")[:, 0]
    found = (card for card in _PSD_CARDS if np.strings.startswith(openings, card).any())
    return next((f"a {card.decode().strip()} card" for card in found), "")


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
    layouts = [layout for layout in folder_named("ipf").grammar(IPF).layouts.values() if layout.runs[0].card]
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
                yield from _ambiguous_numbers_in(
                    _cards(source.text, starts[chunk], lengths[chunk], width), starts[chunk], layout
                )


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


def _ambiguous_numbers_in(cards: Bytes, starts: Ints, layout: Layout) -> Iterator[_AmbiguousNumber]:
    """Find the ambiguous numbers in cards of one kind.

    Only a field without a decimal point, or with a blank between digits, can be read in two ways. Array
    operations pick out those fields, and each distinct text among them is then read in both dialects.
    """
    flat, gap_follows = cards.ravel(), np.zeros(cards.shape, bool)
    numeral = flat - ord(".") <= ord("9") - ord(".")
    np.logical_and(numeral[:-1], flat[1:] <= ord(" "), out=gap_follows.ravel()[:-1])
    has_gaps = np.bitwise_or.reduce(gap_follows.view(np.uint64)).view(bool)
    styles = {dialect: folder_named("ipf").grammar(dialect).style for dialect in (IPF, PSD_BPA)}
    for field, column in _numbers(layout):
        if not has_gaps[column.start : column.end - 1].any():
            continue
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
                yield _AmbiguousNumber(layout.record.name, field, offset, int(count), readings)
