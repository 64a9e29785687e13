"""What spreadsheets do to a file: formulas, and marks between thousands."""

import re

import numpy as np

from pfkit.syntax.arrays import TEXT, Texts
from pfkit.syntax.codes import BAD_FIELD, GUESSED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document, source_of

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
