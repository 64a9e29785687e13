"""Finds the files of a PCFLO case, and recognises what each one is.

File names may be in upper or lower case, and those of one case may share a suffix, as BDAT_S5.CSV and
LDAT_S5.CSV do. A revision names the kind of file and its separator, such as ``ldat-semicolon``.
"""

import re
from collections.abc import Sequence
from pathlib import Path, PurePath

from pfkit.core.diagnostics import BAD_OPTION, UNREADABLE, UNSUPPORTED, Report
from pfkit.formats.common.saved_files import files_in, only_file
from pfkit.formats.meaning import Lowering, start_of
from pfkit.formats.reading import NOT_A_CASE
from pfkit.syntax.document import Document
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

# PCFLO's own temporary files end in .TMP, and hold no text.
_NAME = re.compile(rf"({'|'.join(FILES)})(.*?)(\.csv|\.txt)?(\.gz)?", re.IGNORECASE)
_TEMPLATES = "_header"


def locate(folder: Path) -> Path | None:
    """The folder's BDAT file: the one without a suffix, or else the only one."""
    cases = {suffix: paths for (file, suffix), paths in _listing(folder).items() if file == "bdat"}
    cases.pop(_TEMPLATES, None)
    if not cases:
        return None
    return only_file(cases.get("") or [path for paths in cases.values() for path in paths])


def case_files(documents: Sequence[Document], lowering: Lowering) -> dict[str, Document]:
    """The documents by kind of file. Those that were not given are looked for beside BDAT."""
    first, report = documents[0], lowering.report
    if file_of(first) != "bdat":
        message = f"this is a case's {file_of(first).upper()} file; give its folder or its BDAT file"
        report.fail(NOT_A_CASE, message, start_of(first))
    files: dict[str, Document] = {}
    for document in documents:
        if files.setdefault(file_of(document), document) is not document:
            report.fail(
                BAD_OPTION, f"a case has only one {file_of(document).upper()} file", start_of(document)
            )
    match = _NAME.fullmatch(Path(first.path or "").name)
    suffix = match[2] if match else ""
    beside = _listing(Path(first.path).parent) if first.path else {}
    for file in FILES:
        if file not in files and (paths := beside.get((file, suffix.lower()))):
            name = only_file(paths).name
            files[file] = lowering.include(first, name, start_of(first), format="pcflo")
    if "ldat" not in files and len(first["bus"]) > 1:
        report.fail(UNREADABLE, f"there is no file LDAT{suffix}.CSV beside this one", start_of(first))
    return files


def file_of(document: Document) -> str:
    """Which of a case's files a document is, such as ``bdat``."""
    return str(document.revision).partition("-")[0]


def _listing(folder: Path) -> dict[tuple[str, str], list[Path]]:
    """The input files of a folder, by kind and suffix in lower case."""
    listing: dict[tuple[str, str], list[Path]] = {}
    for path in files_in(folder):
        if (match := _NAME.fullmatch(path.name)) and (match[3] or "." not in match[2]):
            listing.setdefault((match[1].lower(), match[2].lower()), []).append(path)
    return listing


def infer_revision(source: Source, report: Report) -> str:
    """Tell the kind of file from its name, else its heading, else its rows, and find its separator."""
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
    """Tell the kind of file from the cells of its first rows."""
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
    """The separator that occurs most often outside quotes. Decimal commas are rarer than the separator."""
    bare = [_unquoted(row).rstrip(" \t") for row in rows]
    counts = {mark: sum(row.count(mark) for row in bare) for mark in (";", ",", "\t")}
    # Tabs that only pad the cells of another separator do not count.
    counts["\t"] = sum(len(re.findall(r"(?<![,;\t])\t+(?![,;\t])", row)) for row in bare) and counts["\t"]
    return max(counts, key=counts.__getitem__) if any(counts.values()) else ","
