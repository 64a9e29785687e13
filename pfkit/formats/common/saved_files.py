"""How many columns a letter takes, in cards that were saved as Unicode.

An é is one column in a western deck and two in a Chinese one, and Unicode does not say which it was.
The cards that hold only ASCII show where the numbers belong.

What spreadsheets do to a file: formulas, and marks between thousands.

The files of a case that is a folder.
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


def files_in(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        fail(UNREADABLE, error.strerror or str(error), Place(str(folder)))


def only_file(paths: list[Path]) -> Path:
    """The one of some files of a folder, each of which could be the one that is meant."""
    if len(paths) > 1:
        names = ", ".join(path.name for path in paths[:10])
        message = f"the folder holds {names}; give the one file that is meant, or move the others"
        fail(BAD_OPTION, message, Place(str(paths[0].parent)))
    return paths[0]


SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t"}

_FORMULA_STARTS = ("=", "+", "-", "@")
_COMMENT = re.compile(rb'(?<![^\r\n])[ "]*:[^\r\n]*')


def as_text_cells(names: Texts) -> Texts:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return np.where(_like_formula(names), np.strings.add("'", names), names).astype(TEXT)


def from_text_cells(cells: Texts) -> Texts:
    names = cells.copy()
    marked = np.flatnonzero(np.strings.startswith(cells, "'"))
    marked = marked[_like_formula(cells[marked])]
    names[marked] = np.strings.replace(cells[marked], "'", "", 1)
    return names


def _like_formula(names: Texts) -> Texts:
    """A name that already has apostrophes before such a start counts too, so that it reads back the same."""
    bare = np.strings.lstrip(names, "'")
    return np.asarray(np.any([np.strings.startswith(bare, start) for start in _FORMULA_STARTS], axis=0))


def check_decimal_marks(document: Document, dialect: str, report: Report) -> None:
    """Refuse a number such as 1,200 where nothing in the file shows that its mark is a decimal one.

    The ``dialect`` names the separator: comma, semicolon or tab.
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


_ENCODINGS = ("cp1252", "latin-1", "cp1250", "cp1251", "gbk", "utf-8")
_WIDEST_CARD, _MOST_CARDS, _MOST_MODELS = 132, 100, 2000
# A letter with a number after it, in a line that has a card's runs of blanks and so is no prose.
_MOVES_NUMBERS = re.compile(r"(?=.*  ).*?[^\x00-\x7f].*\d")
# One reading is settled if every other puts so many times as many digits out of place, and so many more.
_CLEAR_FACTOR, _CLEAR_MARGIN = 1.5, 4


def aligning_encoding(source: Source, report: Report) -> str:
    """The encoding whose bytes line up the cards, or "" for the usual one. A doubt gets a warning."""
    characters = card_characters(source) if source.encoding == "utf-8" and not source.text.isascii() else ""
    lines = re.split("\r\n?|\n", characters)
    doubtful = [k for k, line in enumerate(lines) if _MOVES_NUMBERS.match(line[:_WIDEST_CARD])][:_MOST_CARDS]
    if not doubtful:
        return ""
    plain = [line.encode() for line in lines if line.isascii()]
    models, usual = _shapes(plain[:: len(plain) // _MOST_MODELS + 1]), column_encoding(characters)
    misfits = {
        encoding: _misfit([lines[k].encode(encoding) for k in doubtful], models)
        for encoding in _encodings(characters, usual)
    }
    best = min(misfits, key=misfits.__getitem__)
    bound = _CLEAR_FACTOR * misfits[best] + _CLEAR_MARGIN
    fitting = [encoding for encoding, misfit in misfits.items() if misfit < bound]
    if usual in fitting and set(fitting) <= {usual, "utf-8"}:  # Few programs count the bytes of UTF-8.
        return ""
    chosen, outcome = (usual, "may shift the numbers") if usual in fitting else (best, "lines the cards up")
    message = (
        "the cards are saved as Unicode, which leaves the width of a letter open; columns are counted as the "
        f"bytes of {chosen}, which {outcome}. To be sure, save the deck in its own encoding"
    )
    report.add(GUESSED, message, source.place(int(source.line_starts[doubtful[0]])))
    return chosen


def _encodings(characters: str, usual: str) -> list[str]:
    """One for each way of counting."""
    by_size: dict[int, str] = {}
    for encoding in (usual, *_ENCODINGS):
        with suppress(UnicodeEncodeError):
            by_size.setdefault(len(characters.encode(encoding)), encoding)
    return list(by_size.values())


def _shapes(lines: list[bytes]) -> Bytes:
    """A row for each line, with 1 where it has a digit and 2 where it has a point."""
    text = np.array(lines, f"S{_WIDEST_CARD}").view(np.uint8).reshape(-1, _WIDEST_CARD)
    return np.asarray(((text >= ord("0")) & (text <= ord("9"))) + 2 * (text == ord(".")), np.uint8)


def _misfit(cards: list[bytes], models: Bytes) -> int:
    """In how many columns the cards differ, each from the model that is most like it."""
    return sum(int((models != shape).sum(axis=1).min(initial=_WIDEST_CARD)) for shape in _shapes(cards))
