"""What real files do that the paper does not allow: numbers out of their columns, and loose framing."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from pfkit.formats.meaning import start_of
from pfkit.syntax.arrays import Bools, Floats
from pfkit.syntax.codes import BAD_FIELD, GUESSED, IGNORED, INCOMPLETE, INFERRED, UNKNOWN_KEPT
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document, source_of
from pfkit.syntax.records import Records
from pfkit.syntax.values import LARGEST_INTEGER

SECTIONS = ("bus", "branch", "loss_zone", "interchange", "tie_line")

_NUMBER = re.compile(r"[-+]?(?:\d{1,15}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,2})?")
_TITLE_NUMBER = re.compile(rb"(?<![\d./-])\d+(\.\d*)?(?![\d./-])")
_BASE_START, _BASE_END = 31, 37  # Offsets of the title's MVA base.
_TOUCHING = re.compile(rb"[^\r\n]{50,128}\.\d*[.-]")
_INTO_EXPORT = re.compile(rb"[^\r\n]{19}[-.\d][.\d]")
# A branch from column 51 to where its sequence number, which is never 0, may start.
_BRANCH_TAIL = re.compile(rb"[^\r\n]{49} ([^\r\n]{0,78}(?:(?<=\S)\S*|0\b)?)")


def shifted_tails(document: Document, names: Sequence[str]) -> dict[int, list[float]]:
    """By row, the numbers after the charging, where all are there but some field has two or none.

    Their columns would cut them in the wrong places, so the card itself is split.
    """
    branch, text = document["branch"], source_of(document).text
    if document.revision != "tape":
        return {}
    doubtful = np.any([branch.worded(name) | ~branch.given(name) for name in names], axis=0)
    tails = {}
    for row, offset in zip(np.flatnonzero(doubtful).tolist(), branch.offsets[doubtful].tolist(), strict=True):
        words = found[1].decode("latin-1").split() if (found := _BRANCH_TAIL.match(text, offset)) else []
        if len(words) >= len(names) and (numbers := _in_order(words, len(names))):
            tails[row] = numbers
    return tails


def doubt_touching_numbers(document: Document, shifted: Bools, report: Report) -> None:
    """Only its columns part such numbers, and a shifted record may have left them."""
    branch = document["branch"][shifted]
    message = "numbers touch in a record that is out of its columns, so its tap may be misread"
    report.rows(GUESSED, branch, _matching(_TOUCHING, document, branch), message, "ratio")


def doubt_long_exports(document: Document, report: Report) -> None:
    """The digits before column 21 may end the name, or begin an export that is too wide."""
    if document.revision != "comma":
        areas = document["interchange"]
        message = "the name before it ends like a number and touches it; it is read from column 21 on"
        report.rows(GUESSED, areas, _matching(_INTO_EXPORT, document, areas), message, "export")


def _matching(pattern: re.Pattern[bytes], document: Document, records: Records) -> Bools:
    """The records whose text starts with the pattern."""
    text = source_of(document).text
    return np.array([bool(pattern.match(text, offset)) for offset in records.offsets.tolist()], bool)


def drifting(
    records: Records, names: Sequence[str], report: Report, *, doubtful: Bools | None = None
) -> dict[str, Floats]:
    """Neighbouring number fields. In a record where they are out of their columns, they go by their order."""
    columns = {name: records[name].astype(float) for name in names}
    worded = np.array([records.worded(name) for name in names])
    rows = np.flatnonzero(worded.any(axis=0) | (False if doubtful is None else doubtful))
    if not len(rows):
        return columns
    shifted, spellings = [], [records[rows].spellings(name).tolist() for name in names]
    for row, *fields in zip(rows.tolist(), *spellings, strict=True):
        if (numbers := _in_order(" ".join(fields).split(), len(names))) is not None:
            shifted.append(row)
            for name, number in zip(names, numbers, strict=True):
                columns[name][row] = number
            continue
        for position in np.flatnonzero(worded[:, row]).tolist():
            message = f"expected a number, found {fields[position][:40]!r}"
            report.add(BAD_FIELD, message, records.place(row, names[position]))
    message = f"the fields {names[0]} to {names[-1]} are out of their columns, and are read in order"
    report.rows(INFERRED, records, np.array(shifted, int), message, names[0])
    return columns


def _in_order(words: list[str], count: int) -> list[float] | None:
    """A number for each field. With fewer, it is unknown which are left out, unless all are 0."""
    if not all(_NUMBER.fullmatch(word) for word in words[:count]):
        return None
    numbers = [float(word) for word in words[:count]]
    if any(abs(number) >= LARGEST_INTEGER for number in numbers):  # One of them may be a bus's number.
        return None
    return numbers if len(numbers) == count else None if any(numbers) else [0.0] * count


def system_base(document: Document, report: Report) -> float:
    """The title's MVA base, which is often out of its columns and sometimes absent."""
    title, source = document["title"], source_of(document)
    if len(title):
        stated, start = float(title["mva_base"][0]), int(title.offsets[0])
        if document.revision == "comma" and stated > 0:
            return stated
        line = source.text[start : min(source.line_end(start), start + 132)]
        candidates = [found for found in _TITLE_NUMBER.finditer(line) if _may_be_base(found)]
        if candidates:
            base = float(min(candidates, key=lambda found: (not found[1], _distance(found)))[0])
            if base != stated:
                message = f"the MVA base is not in its columns, and is taken to be {base:g}"
                report.add(GUESSED, message, title.place(0, "mva_base"))
            return base
    report.add(
        GUESSED,
        "the title gives no MVA base, so 100 is taken",
        title.place(0) if len(title) else start_of(document),
    )
    return 100.0


def _distance(found: re.Match[bytes]) -> int:
    """How many columns lie between a number and those of the base; below 0 if it is in them."""
    return max(_BASE_START - found.end(), found.start() - _BASE_END)


def _may_be_base(found: re.Match[bytes]) -> bool:
    """A whole number elsewhere in a title is more likely a year or a count of buses."""
    value, line = float(found[0]), found.string
    if line[found.end() :].lstrip().upper().startswith(b"MVA"):
        return value > 0
    if found[1]:
        return value > 0 and (_distance(found) < 8 or np.log10(value).is_integer())
    return value > 0 and _distance(found) < 0 and (np.log10(value).is_integer() or _alone_in_columns(found))


def _alone_in_columns(found: re.Match[bytes]) -> bool:
    line = found.string
    return line[_BASE_START - 1 : _BASE_END + 1].strip() == found[0] and not 1900 <= float(found[0]) < 2100


def check_framing(document: Document, report: Report) -> None:
    """Counts are too often wrong to refuse a file for, but records that seem to be lost get a warning."""
    for kind in SECTIONS:
        header, held = document[f"{kind}_header"], len(document[kind])
        if (announced := int(header["items"].sum())) > held:
            message = f"the header announces {announced} records, and {held} follow"
            report.add(INCOMPLETE, message, header.place(0, "items"))
    if len(document["bus"]) > 1 and not len(document["branch_header"]):
        report.add(INCOMPLETE, "the file has no branch data", start_of(document))
    unknown, trailer = document["unknown"], document["trailer"]
    report.rows(IGNORED, unknown, np.arange(len(unknown)), "this line is in none of the five sections")
    if (np.strings.find(np.strings.upper(trailer["text"]), "FOLLOW") >= 0).any():
        report.add(IGNORED, "the sections after END OF DATA are not read", trailer.place(0), len(trailer))
    elif len(trailer):
        report.add(UNKNOWN_KEPT, "the text after END OF DATA is not read", trailer.place(0), len(trailer))
