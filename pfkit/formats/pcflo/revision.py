"""Which of a case's files a text is, and what separates its cells."""

import re
from pathlib import PurePath

from pfkit.syntax.codes import UNSUPPORTED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.source import Source

_HEADINGS = {
    "bdat": "bus data",
    "ldat": "line and transformer data",
    "adat": "area interchange data",
    "spectra": "harmonic current spectral data",
    "options": r"[a-z ]* solution options|harmonic impedance scan",
}
FILES = tuple(_HEADINGS)
_SEPARATORS = {",": "", ";": "-semicolon", "\t": "-tab"}
_SAMPLE_BYTES = 1 << 16
_NO_DATA = re.compile(r'[ "]*:.*|"?sep=.*|[ \t",;]*', re.IGNORECASE)
_FIXED_BUS = re.compile(r"[ \d]{4}[^,;\t]{12}[123][^,;\t]*")
_OPTIONS_ROW = re.compile(
    r'[ "]*\d?[ "]*[,;\t][ ".]*(t|f|true|false)[ ".]*([,;\t](?![ "]*[123][ "]*([,;\t]|$)).*)?', re.IGNORECASE
)


def infer_revision(source: Source, report: Report) -> str:
    text = source.decode(0, _SAMPLE_BYTES)
    rows = [line for line in re.split("\r\n?|\n", text) if not _NO_DATA.fullmatch(line)]
    file = _by_name(source.path) or _by_heading(text) or _by_shape(rows)
    if file == "bdat" and rows and _FIXED_BUS.fullmatch(rows[0]):
        message = "the cells have no separators; fixed columns, as PCFLO 5 has them, are not read"
        report.fail(UNSUPPORTED, message, source.place(0))
    rows = rows[-1:] if file == "options" else rows[:20]  # A title may hold any character.
    return file + _SEPARATORS[_separator(rows)]


def _by_name(path: str | None) -> str | None:
    return next((file for file in FILES if PurePath(path or "").name.lower().startswith(file)), None)


def _by_heading(text: str) -> str | None:
    found = (f for f, words in _HEADINGS.items() if re.search(rf'(?i)(?:^|[\r\n])[ "]*: *(?:{words})', text))
    return next(found, None)


def _by_shape(rows: list[str]) -> str:
    if any(_OPTIONS_ROW.fullmatch(row) for row in rows[:2]):
        return "options"
    if not rows:
        return "bdat"
    separator = _separator(rows[:20])
    table = [[cell.strip() for cell in _unquoted(row).split(separator)] for row in rows[:20]]
    if table[0][0].lower() in ("sin", "cos"):
        return "spectra"
    # A branch's circuit may look like a bus's type, but its second cell is a bus and never a name.
    typed = all(len(cells) > 2 and re.fullmatch(r"[123]([.,]0*)?", cells[2]) for cells in table)
    return "bdat" if typed or any(re.search("[A-Za-z]", "".join(cells[1:2])) for cells in table) else "ldat"


def _unquoted(row: str) -> str:
    return re.sub(r'"[^"]*"', lambda cell: re.sub(r'[",;\t]', "", cell[0]), row)


def _separator(rows: list[str]) -> str:
    """The one that every row has most surely. A decimal comma is rarer than the separator around it."""
    bare = [_unquoted(row).rstrip(" \t") for row in rows]
    counts = {mark: sum(row.count(mark) for row in bare) for mark in (";", ",", "\t")}
    # Tabs that only pad the cells of another separator do not count.
    counts["\t"] = sum(len(re.findall(r"(?<![,;\t])\t+(?![,;\t])", row)) for row in bare) and counts["\t"]
    return max(counts, key=counts.__getitem__) if any(counts.values()) else ","
