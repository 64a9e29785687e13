"""Finding the files of a case. Their names may be in any case, and may share a suffix: BDAT_S5.CSV."""

import re
from collections.abc import Sequence
from pathlib import Path

from pfkit.formats.folders import files_in, only_file
from pfkit.formats.meaning import Lowering, start_of
from pfkit.formats.pcflo.revision import FILES
from pfkit.formats.reading import NOT_A_CASE
from pfkit.syntax.codes import BAD_OPTION, UNREADABLE
from pfkit.syntax.document import Document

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
    return str(document.revision).partition("-")[0]


def _listing(folder: Path) -> dict[tuple[str, str], list[Path]]:
    """The input files of a folder, by kind and suffix in lower case."""
    listing: dict[tuple[str, str], list[Path]] = {}
    for path in files_in(folder):
        if (match := _NAME.fullmatch(path.name)) and (match[3] or "." not in match[2]):
            listing.setdefault((match[1].lower(), match[2].lower()), []).append(path)
    return listing
