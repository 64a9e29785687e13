"""Copes with the ways in which users and their programs save a case.

- A case may be a folder of files: ``files_in`` and ``only_file``.
- A spreadsheet runs a cell that looks like a formula, and may save numbers with decimal commas or thousands
  separators: ``as_text_cells``, ``from_text_cells`` and ``check_decimal_marks``.
- An editor may save fixed-column cards as Unicode, which loses the width of each letter:
  ``aligning_encoding``.
"""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from pfkit.core.arrays import TEXT, Bytes, Texts
from pfkit.core.diagnostics import BAD_FIELD, BAD_OPTION, GUESSED, UNREADABLE, Place, Report, fail
from pfkit.syntax.document import Document, source_of
from pfkit.syntax.loading import card_characters, column_encoding
from pfkit.syntax.source import Source

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t"}

_FORMULA_STARTS = ("=", "+", "-", "@")
_COMMENT = re.compile(rb'(?<![^\r\n])[ "]*:[^\r\n]*')

_ENCODINGS = ("cp1252", "latin-1", "cp1250", "cp1251", "gbk", "utf-8")
_WIDEST_CARD, _MOST_CARDS, _MOST_ASCII_CARDS = 132, 100, 2000
# A non-ASCII letter with a digit somewhere after it. The line must have two blanks in a row, as cards do.
_MOVES_NUMBERS = re.compile(r"(?=.*  ).*?[^\x00-\x7f].*\d")
# An encoding is ruled out if it misaligns at least FACTOR * (the best encoding's count) + MARGIN columns.
_CLEAR_FACTOR, _CLEAR_MARGIN = 1.5, 4


def files_in(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        fail(UNREADABLE, error.strerror or str(error), Place(str(folder)))


def only_file(paths: list[Path]) -> Path:
    """The single file among some candidates in a folder. Several candidates are an error."""
    if len(paths) > 1:
        names = ", ".join(path.name for path in paths[:10])
        message = f"the folder holds {names}; give the one file that is meant, or move the others"
        fail(BAD_OPTION, message, Place(str(paths[0].parent)))
    return paths[0]


def as_text_cells(names: Texts) -> Texts:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return np.where(_like_formula(names), np.strings.add("'", names), names).astype(TEXT)


def from_text_cells(cells: Texts) -> Texts:
    """Remove the apostrophes that ``as_text_cells`` adds."""
    names = cells.copy()
    marked = np.flatnonzero(np.strings.startswith(cells, "'"))
    marked = marked[_like_formula(cells[marked])]
    names[marked] = np.strings.replace(cells[marked], "'", "", 1)
    return names


def _like_formula(names: Texts) -> Texts:
    """Whether each name starts like a formula.

    Leading apostrophes are skipped, so that a name which already has one is read back unchanged.
    """
    bare = np.strings.lstrip(names, "'")
    return np.asarray(np.any([np.strings.startswith(bare, start) for start in _FORMULA_STARTS], axis=0))


def check_decimal_marks(document: Document, dialect: str, report: Report) -> None:
    """Refuse a number such as 1,200 if the file suggests that it has a thousands separator.

    A decimal comma in a comma-separated file is also refused, or gets a warning if it is quoted. ``dialect``
    names the cell separator: comma, semicolon or tab.
    """
    source = source_of(document)
    text = _COMMENT.sub(lambda comment: b" " * len(comment[0]), source.text)
    if dialect == "comma" and not re.search(rb'\d,\d+ *"', text):
        if not re.search(rb"\d\.\d", text) and (split := re.search(rb"(?<![^,])-?\d+,0\d+(?=[,\r\n])", text)):
            message = "this looks like a decimal comma, which here separates cells; save with semicolons"
            report.fail(BAD_FIELD, message, source.place(split.start()))
        return
    edge = {"comma": rb'"', "semicolon": rb'[;"\r\n]', "tab": rb'[\t"\r\n]'}[dialect]
    commas = list(re.finditer(rb"(?<=%b) *[-+]?\d*,\d+(?:[Ee][-+]?\d+)? *(?=%b)" % (edge, edge), text))
    points = list(re.finditer(rb'(?<=[,;\t"]) *[-+]?\d*\.\d+(?:[Ee][-+]?\d+)? *(?=[,;\t"\r\n])', text))
    for numbers, others in ((commas, points), (points, commas)):
        if numbers and all(re.fullmatch(rb" *[-+]?[1-9]\d{0,2}[.,]\d{3} *", n[0]) for n in numbers):
            place, shown = source.place(numbers[0].start()), numbers[0][0].decode().strip()
            if others:
                message = (
                    f"the mark in {shown} may separate thousands, as other numbers have another decimal mark"
                )
                report.fail(BAD_FIELD, f"{message}; save the file without separators of thousands", place)
            if numbers is commas and dialect == "comma":
                report.add(GUESSED, f"the comma in {shown} is taken as a decimal mark", place)


def aligning_encoding(source: Source, report: Report) -> str:
    """The encoding in which to count the columns of a Unicode deck, or "" for the usual one.

    An é takes one column in a western deck and two in a Chinese one, and Unicode does not say which it was.
    So each candidate encoding is tried, to see which best lines up the digits and decimal points with those
    of the cards that are pure ASCII. There is a warning unless the usual encoding is the clear choice.
    """
    characters = card_characters(source) if source.encoding == "utf-8" and not source.text.isascii() else ""
    lines = re.split("\r\n?|\n", characters)
    non_ascii = [k for k, line in enumerate(lines) if _MOVES_NUMBERS.match(line[:_WIDEST_CARD])][:_MOST_CARDS]
    if not non_ascii:
        return ""
    plain = [line.encode() for line in lines if line.isascii()]
    ascii_patterns, usual = (
        _digit_patterns(plain[:: len(plain) // _MOST_ASCII_CARDS + 1]),
        column_encoding(characters),
    )
    misalignments = {
        encoding: _misalignment([lines[k].encode(encoding) for k in non_ascii], ascii_patterns)
        for encoding in _encodings(characters, usual)
    }
    best = min(misalignments, key=misalignments.__getitem__)
    bound = _CLEAR_FACTOR * misalignments[best] + _CLEAR_MARGIN
    fitting = [encoding for encoding, misalignment in misalignments.items() if misalignment < bound]
    if usual in fitting and set(fitting) <= {usual, "utf-8"}:  # Few programs count the bytes of UTF-8.
        return ""
    chosen, outcome = (usual, "may shift the numbers") if usual in fitting else (best, "lines the cards up")
    message = (
        "the cards are saved as Unicode, which leaves the width of a letter open; columns are counted as the "
        f"bytes of {chosen}, which {outcome}. To be sure, save the deck in its own encoding"
    )
    report.add(GUESSED, message, source.place(int(source.line_starts[non_ascii[0]])))
    return chosen


def _encodings(characters: str, usual: str) -> list[str]:
    """The candidate encodings. Of those that give the text the same length, only the first is kept."""
    by_size: dict[int, str] = {}
    for encoding in (usual, *_ENCODINGS):
        with suppress(UnicodeEncodeError):
            by_size.setdefault(len(characters.encode(encoding)), encoding)
    return list(by_size.values())


def _digit_patterns(lines: list[bytes]) -> Bytes:
    """A row for each line, with 1 where it has a digit and 2 where it has a point."""
    text = np.array(lines, f"S{_WIDEST_CARD}").view(np.uint8).reshape(-1, _WIDEST_CARD)
    return np.asarray(((text >= ord("0")) & (text <= ord("9"))) + 2 * (text == ord(".")), np.uint8)


def _misalignment(cards: list[bytes], ascii_patterns: Bytes) -> int:
    """The total number of columns in which each card differs from the ASCII card most like it."""
    return sum(
        int((ascii_patterns != pattern).sum(axis=1).min(initial=_WIDEST_CARD))
        for pattern in _digit_patterns(cards)
    )
