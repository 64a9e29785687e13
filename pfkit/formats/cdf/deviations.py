"""Detects the layout of a CDF file, and reads the files that depart from the 1973 paper.

Real files often have numbers outside their columns. Where the declared columns cannot give a record's
numbers, the functions here split its text at blanks and take the numbers in order. They also find the MVA
base in a shifted title, and check the record counts. Each such reading gets a diagnostic.

The "tail" of a branch record is everything after the line charging: ratings, control bus and tap data.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.arrays import Bools, Floats
from pfkit.core.diagnostics import BAD_FIELD, GUESSED, IGNORED, INCOMPLETE, INFERRED, UNKNOWN_KEPT, Report
from pfkit.formats.meaning import start_of
from pfkit.syntax.document import Document, source_of
from pfkit.syntax.records import Records
from pfkit.syntax.source import Source
from pfkit.syntax.values import LARGEST_INTEGER

SECTIONS = ("bus", "branch", "loss_zone", "interchange", "tie_line")

_NUMBER = re.compile(r"[-+]?(?:\d{1,15}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,2})?")
_TITLE_NUMBER = re.compile(rb"(?<![\d./-])\d+(\.\d*)?(?:[eE]\+?\d)?(?![\d./-])")
_TOUCHING_NUMBERS = re.compile(rb"\.\d*[.-]")  # As in 0.90431.10435 or 3000.0-3000.0.
_INSIDE_A_NUMBER = re.compile(rb"[-.\d][.\d]")
_CARD_OF_NUMBERS = re.compile(rb"[ \d.+\-Ee]*")
_COMMAS_IN_A_NAME = 6  # A bus record with more commas than this has them between its fields.
_NEAR_COLUMNS = 8  # How far from its columns the base of a shifted title is expected.


def infer_revision(source: Source, report: Report) -> str:
    """Detect the layout, which is tape, cards or comma, from the first two lines of bus data."""
    tape, cards, comma = (folder_named("cdf").grammar(revision) for revision in ("tape", "cards", "comma"))
    first, second = _first_bus_lines(tape, source.text)
    if first.count(comma.style.delimiter.strip().encode()) > _COMMAS_IN_A_NAME:
        return "comma"
    if not first or tape.terminal("DELIMITER").match(second):
        return "tape"
    fits_a_card = max(len(first), len(second)) <= min(cards.style.card_lengths)
    return "cards" if fits_a_card and _is_second_bus_card(cards, second) else "tape"


def _first_bus_lines(tape: Grammar, text: bytes) -> list[bytes]:
    """The two lines after the header of the bus data, not counting skipped lines. A missing line is empty."""
    lines = []
    line = re.search(rb"(?<![^\r\n])(?:%b)[^\r\n]*" % tape.terminal("_BUS").pattern, text)
    for _ in range(2):
        line_end = line and tape.terminal("_EOL").match(text, line.end())
        line = line_end and tape.terminal("CARD").match(text, line_end.end())
        lines.append(line[0].rstrip() if line else b"")
    return lines


def _is_second_bus_card(cards: Grammar, line: bytes) -> bool:
    """Whether a line has only numbers in that card's data columns, and then blanks up to its number."""
    run = cards.layouts["bus"].runs[-1]
    card_number = run.columns[[field.name for field in run.fields].index("second_card")]
    data_end = max(column.read_end for column in run.columns if column.start < card_number.start)
    is_numeric = _CARD_OF_NUMBERS.fullmatch(line[:data_end]) is not None
    return is_numeric and not line[data_end : card_number.start].strip(b" ")


@cache
def _columns(kind: str, field: str) -> range:
    """Where the declaration puts a field on tape, counted from 0."""
    run = folder_named("cdf").grammar("tape").layouts[kind].runs[0]
    column = run.columns[[declared.name for declared in run.fields].index(field)]
    return range(column.start, column.end)


def _lines(document: Document, records: Records) -> list[bytes]:
    """The source line of each record."""
    source = source_of(document)
    return [
        bytes(source.text[start : source.line_end(start)]).rstrip(b"\r\n")
        for start in records.offsets.tolist()
    ]


def shifted_tails(document: Document, names: Sequence[str]) -> dict[int, list[float]]:
    """The numbers after the charging, by row, for the branch records that are out of their columns.

    Such a record has enough numbers, but some field's columns hold two of them or none. Its text is split at
    blanks.
    """
    branch = document["branch"]
    if document.revision != "tape":
        return {}
    rows = np.flatnonzero(np.any([branch.worded(name) | ~branch.given(name) for name in names], axis=0))
    tails = {}
    for row, line in zip(rows.tolist(), _lines(document, branch[rows]), strict=True):
        words = _words_after_charging(line.decode("latin-1"))
        if len(words) >= len(names) and (numbers := _in_order(words, len(names))):
            tails[row] = numbers
    return tails


def _words_after_charging(line: str) -> list[str]:
    """The words from the first rating on, without the sequence number."""
    start, end = _columns("branch", "rating1").start, _columns("branch", "sequence").start
    if line[start - 1 : start] != " ":
        return []
    tail, overhang = line[start:end], line[end:].partition(" ")[0]
    # The last number may run into the columns of the sequence number, which itself is never 0.
    if not tail.endswith(" ") or overhang.partition(".")[0] == "0":
        tail += overhang
    return tail.split()


def warn_of_touching_numbers(document: Document, shifted: Bools, report: Report) -> None:
    """Warn of shifted records in which numbers touch, since only columns can separate those."""
    branch = document["branch"][shifted]
    start, end = _columns("branch", "rating1").start, _columns("branch", "sequence").stop
    touching = [bool(_TOUCHING_NUMBERS.search(line, start, end)) for line in _lines(document, branch)]
    message = "numbers touch in a record that is out of its columns, so its tap may be misread"
    report.rows(GUESSED, branch, np.array(touching, bool), message, "ratio")


def warn_of_long_exports(document: Document, report: Report) -> None:
    """Warn where digits touch the export's first column.

    They may be the end of the bus name, or the start of an export that is too wide for its field.
    """
    if document.revision != "comma":
        areas, start = document["interchange"], _columns("interchange", "export").start
        crosses = [bool(_INSIDE_A_NUMBER.match(line, start - 1)) for line in _lines(document, areas)]
        message = (
            f"the name before it ends like a number and touches it; it is read from column {start + 1} on"
        )
        report.rows(GUESSED, areas, np.array(crosses, bool), message, "export")


def read_in_order(
    records: Records, names: Sequence[str], report: Report, *, doubtful: Bools | None = None
) -> dict[str, Floats]:
    """The values of some adjacent numeric fields, allowing for numbers that are out of their columns.

    If a record has a field that is not one number, or is marked ``doubtful``, the text of all these fields is
    split at blanks and the numbers are taken in order.
    """
    columns = {name: records[name].astype(float) for name in names}
    not_numeric = np.array([records.worded(name) for name in names])
    rows = np.flatnonzero(not_numeric.any(axis=0) | (False if doubtful is None else doubtful))
    if not len(rows):
        return columns
    shifted, spellings = [], [records[rows].spellings(name).tolist() for name in names]
    for row, *fields in zip(rows.tolist(), *spellings, strict=True):
        if (numbers := _in_order(" ".join(fields).split(), len(names))) is not None:
            shifted.append(row)
            for name, number in zip(names, numbers, strict=True):
                columns[name][row] = number
            continue
        for position in np.flatnonzero(not_numeric[:, row]).tolist():
            message = f"expected a number, found {fields[position][:40]!r}"
            report.add(BAD_FIELD, message, records.place(row, names[position]))
    message = f"the fields {names[0]} to {names[-1]} are out of their columns, and are read in order"
    report.rows(INFERRED, records, np.array(shifted, int), message, names[0])
    return columns


def _in_order(words: list[str], count: int) -> list[float] | None:
    """The first ``count`` words as numbers, or None if they cannot be used.

    Too few words are accepted only if all are 0, because it is not known which fields were left out.
    """
    if not all(_NUMBER.fullmatch(word) for word in words[:count]):
        return None
    numbers = [float(word) for word in words[:count]]
    if any(abs(number) >= LARGEST_INTEGER for number in numbers):  # One of them may be a bus number.
        return None
    return numbers if len(numbers) == count else None if any(numbers) else [0.0] * count


class _TitleNumber(NamedTuple):
    """A number in the title line, which is a candidate for the MVA base."""

    value: float
    columns: range
    has_point: bool
    before_mva: bool  # Whether the word MVA follows it.

    def distance(self, field: str) -> int:
        """How many columns lie between the number and a field of the title; below 0 if they overlap."""
        declared = _columns("title", field)
        return max(declared.start - self.columns.stop, self.columns.start - declared.stop)

    @property
    def near_base(self) -> bool:
        return self.distance("mva_base") < _NEAR_COLUMNS

    @property
    def like_a_year(self) -> bool:
        return 1900 <= self.value < 2100

    @property
    def may_be_base(self) -> bool:
        """Whether the number could be the MVA base of a shifted title.

        A whole number outside the base's columns is more likely a year or a count of buses, unless MVA
        follows it.
        """
        power_of_ten = self.value > 0 and np.log10(self.value).is_integer()
        if self.before_mva:
            return self.value > 0
        if self.has_point:
            return self.value > 0 and (self.near_base or (power_of_ten and self.value > 1))
        return power_of_ten and self.distance("mva_base") < 0


def system_base(document: Document, report: Report) -> float:
    """The MVA base: the number in its columns, or else the likeliest number in the title, or else 100."""
    title = document["title"]
    if not len(title):
        report.add(GUESSED, "there is no title to give the MVA base, so 100 is taken", start_of(document))
        return 100.0
    if document.revision == "comma" and title["mva_base"][0] > 0:
        return float(title["mva_base"][0])
    line = _lines(document, title)[0]
    numbers = _title_numbers(line)
    candidates = [number for number in numbers if number.may_be_base]
    if (stated := _stated_base(line, numbers)) and not _is_another_field(stated, numbers):
        return stated.value
    if not candidates:
        report.add(GUESSED, "the title gives no MVA base, so 100 is taken", title.place(0))
        return 100.0
    best = min(
        candidates, key=lambda found: (not found.near_base, not found.has_point, found.distance("mva_base"))
    )
    columns = _columns("title", "mva_base")
    message = (
        f"the MVA base is not in columns {columns.start + 1} to {columns.stop}, "
        f"so the {best.value:g} in column {best.columns.start + 1} is taken"
    )
    report.add(GUESSED, message, title.place(0, "mva_base"))
    return best.value


def _title_numbers(line: bytes) -> list[_TitleNumber]:
    line = line[: _columns("branch", "sequence").stop]  # The end of a tape record.
    return [
        _TitleNumber(
            value=float(found[0]),
            columns=range(*found.span()),
            has_point=bool(found[1]),
            before_mva=line[found.end() :].lstrip().upper().startswith(b"MVA"),
        )
        for found in _TITLE_NUMBER.finditer(line)
    ]


def _stated_base(line: bytes, numbers: list[_TitleNumber]) -> _TitleNumber | None:
    """The number that is alone in the base's columns. It may overhang them by one column."""
    columns = _columns("title", "mva_base")
    for number in numbers:
        inside = columns.start - 1 <= number.columns.start and number.columns.stop <= columns.stop + 1
        beside = line[columns.start : number.columns.start] + line[number.columns.stop : columns.stop]
        if inside and number.value > 0 and (number.before_mva or not beside.strip(b" ,")):
            return number
    return None


def _is_another_field(stated: _TitleNumber, numbers: list[_TitleNumber]) -> bool:
    """Whether the title is shifted so that another field is in the base's columns.

    That may be the year, or a number at the end of the sender's name.
    """
    if stated.has_point:
        return False
    in_year_columns = [number for number in numbers if number.distance("year") < 0]
    if in_year_columns:
        return any(
            number.has_point and number.value > 0 and not number.like_a_year for number in in_year_columns
        )
    earlier = [number for number in numbers if number.columns.stop < stated.columns.start]
    return stated.like_a_year and any(number.has_point and number.near_base for number in earlier)


def check_framing(document: Document, report: Report) -> None:
    """Warn of missing records and of lines that are not read.

    A wrong count is not an error, because many real files have one.
    """
    for kind in SECTIONS:
        header, found_count = document[f"{kind}_header"], len(document[kind])
        if (announced := int(header["items"].sum())) > found_count:
            message = f"the header announces {announced} records, and {found_count} follow"
            report.add(INCOMPLETE, message, header.place(0, "items"))
    if len(document["bus"]) > 1 and not len(document["branch_header"]):
        report.add(INCOMPLETE, "the file has no branch data", start_of(document))
    unknown, trailer = document["unknown"], document["trailer"]
    report.rows(IGNORED, unknown, np.arange(len(unknown)), "this line is in none of the five sections")
    if (np.strings.find(np.strings.upper(trailer["text"]), "FOLLOW") >= 0).any():
        report.add(IGNORED, "the sections after END OF DATA are not read", trailer.place(0), len(trailer))
    elif len(trailer):
        report.add(UNKNOWN_KEPT, "the text after END OF DATA is not read", trailer.place(0), len(trailer))
