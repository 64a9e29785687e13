"""Finds the files of a PCFLO case, and recognises what each one is.

File names may be in upper or lower case, and those of one case may share a suffix, as BDAT_S5.CSV and
LDAT_S5.CSV do. A revision names the kind of file and its separator, such as ``ldat-semicolon``.
The headings, separators, tokens and cell positions that tell them apart come from the declaration.
"""

import re
from collections.abc import Sequence
from pathlib import Path, PurePath

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.diagnostics import BAD_OPTION, UNREADABLE, UNSUPPORTED, Report
from pfkit.formats.common.saved_files import files_in, only_file
from pfkit.formats.meaning import Lowering, start_of
from pfkit.formats.reading import NOT_A_CASE
from pfkit.syntax.document import Document
from pfkit.syntax.source import Source

FILES = ("bdat", "ldat", "adat", "spectra", "options")
_SAMPLE_BYTES = 1 << 16
_SAMPLE_ROWS = 20
# The number, name and type of a bus in PCFLO 5, whose fixed columns are not declared.
_FIXED_BUS = re.compile(r"[ \d]{4}.{12}[123]")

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
    lines = re.split("\r\n?|\n", source.decode(0, _SAMPLE_BYTES))
    suffixes, grammar = _suffixes(), _grammar("bdat")
    # The separator is not known yet, so each is made a comma for the test of comments and empty rows.
    skipped, commas = (
        grammar.terminal("_SKIPPED"),
        dict.fromkeys(map(ord, suffixes), grammar.style.separators),
    )
    rows = [line for line in lines if not _is_token(skipped, line.translate(commas))]
    file = _by_name(source.path) or _by_heading(lines) or _by_shape(rows[:_SAMPLE_ROWS])
    if file == "bdat" and rows and _FIXED_BUS.match(rows[0]) and not suffixes.keys() & rows[0]:
        message = "the cells have no separators; fixed columns, as PCFLO 5 has them, are not read"
        report.fail(UNSUPPORTED, message, source.place(0))
    rows = rows[-1:] if file == "options" else rows[:_SAMPLE_ROWS]  # A title may hold any character.
    return file + suffixes[_separator(rows)]


def _grammar(revision: str) -> Grammar:
    return folder_named("pcflo").grammar(revision)


def _suffixes() -> dict[str, str]:
    """Each separator, and what it adds to the name of a revision."""
    names = [str(revision.name) for revision in folder_named("pcflo").format.revisions]
    return {_grammar(name).style.separators: name.removeprefix("bdat") for name in names if "bdat" in name}


def _is_token(terminal: re.Pattern[bytes], text: str) -> bool:
    """Whether a terminal matches the text when a line end follows it."""
    return terminal.match(f"{text}\n".encode(errors="replace")) is not None


def _by_name(path: str | None) -> str | None:
    return next((file for file in FILES if PurePath(path or "").name.lower().startswith(file)), None)


def _by_heading(lines: list[str]) -> str | None:
    """The file that has a comment with the heading under which its records are printed."""
    comments = [line.lower().lstrip(' "') for line in lines]
    for file in FILES:
        grammar = _grammar(file)
        openings = (grammar.layouts[kind].record.opening.lower() for kind in grammar.kinds)
        for opening in filter(None, openings):
            mark, heading = opening[0], opening[1:].partition("\n")[0]
            if any(line[:1] == mark and line[1:].lstrip().startswith(heading) for line in comments):
                return file
    return None


def _by_shape(rows: list[str]) -> str:
    """Tell the kind of file from the cells of its first rows."""
    if any(_is_options(row) for row in rows[:2]):
        return "options"
    if not rows:
        return "bdat"
    separator = _separator(rows)
    if _is_choice("harmonic", "series", rows[0], separator):
        return "spectra"
    # A branch's circuit may look like a bus's type, but where a bus has its name a branch has a number.
    typed = all(_is_choice("bus", "type", row, separator) for row in rows)
    named = any(re.search("[A-Za-z]", _cell("bus", "name", row, separator)) for row in rows)
    return "bdat" if typed or named else "ldat"


def _is_options(row: str) -> bool:
    """Whether a row starts with an ordering method and a flag, and is not a bus that is named T or F."""
    separator = _separator([row])
    return (
        re.fullmatch(r"\d?", _cell("loadflow", "ordering", row, separator)) is not None
        and _is_token(_grammar("options").terminal("FLAG"), _cell("loadflow", "gauss_seidel", row, separator))
        and not _is_choice("bus", "type", row, separator)
    )


def _cell(kind: str, field: str, row: str, separator: str) -> str:
    """The cell of a row at the position that a field has in a kind of record, or "" if the row is shorter."""
    cells = dict(zip(_grammar("bdat").layouts[kind].fields, _unquoted(row).split(separator), strict=False))
    return cells.get(field, "").strip()


def _is_choice(kind: str, field: str, row: str, separator: str) -> bool:
    """Whether a field's cell holds one of its declared choices. A spreadsheet may write 1 as 1.0 or 1,0."""
    choices = _grammar("bdat").layouts[kind].fields[field].choices
    return re.sub(r"[.,]0*$", "", _cell(kind, field, row, separator)).upper() in map(str, choices)


def _unquoted(row: str) -> str:
    """The row without its quotes, and without the separators inside them."""
    dropped = dict.fromkeys(map(ord, ['"', *_suffixes()]))
    return re.sub(r'"[^"]*"', lambda cell: cell[0].translate(dropped), row)


def _separator(rows: list[str]) -> str:
    """The separator that occurs most often outside quotes. Decimal commas are rarer than the separator."""
    bare = [_unquoted(row).rstrip(" \t") for row in rows]
    # In a tie, a comma may be a decimal mark and a tab may be padding, so any other separator comes first.
    marks = sorted(_suffixes(), key=lambda mark: (mark == "\t", mark == ","))
    counts = {mark: sum(row.count(mark) for row in bare) for mark in marks}
    # Tabs that only pad the cells of another separator do not count.
    any_mark = f"[{re.escape(''.join(marks))}]"
    if not any(re.search(rf"(?<!{any_mark})\t+(?!{any_mark})", row) for row in bare):
        counts.pop("\t", None)
    return max(counts, key=counts.__getitem__) if any(counts.values()) else _grammar("bdat").style.separators
