"""Finding the files of a case. Their names may be in any case, and they may be gzipped."""

from pathlib import Path

from pfkit.formats.folders import files_in, only_file

MAIN_TABLE = "caseid"


def table_of(path: Path) -> str:
    """Blank for a file that is not CSV."""
    stem, _, extension = path.name.lower().removesuffix(".gz").rpartition(".")
    return stem if extension == "csv" else ""


def file_of(table: str, paths: list[Path]) -> Path | None:
    found = [path for path in paths if table_of(path) == table]
    return only_file(found) if found else None


def locate(folder: Path) -> Path | None:
    return file_of(MAIN_TABLE, files_in(folder))
