"""The files of a case that is a folder."""

from pathlib import Path

from pfkit.syntax.codes import BAD_OPTION, UNREADABLE
from pfkit.syntax.diagnostics import Place, fail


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
