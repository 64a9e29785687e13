"""Reports an error in a user's grammar folder at the line of the folder that caused it."""

from __future__ import annotations

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pfkit.core.diagnostics import Code, PfkitError, Place, diagnose, point_at
from pfkit.syntax.declaration import Site

BAD_DECLARATION = Code("bad-declaration", "error", "A format's declaration cannot be loaded or compiled.")


def declared_at(site: Site, record: str | None = None, field: str | None = None) -> Place:
    """The place of a declaration, with its line as the excerpt."""
    try:
        line = Path(site.path).read_text("utf-8-sig", "replace").split("\n")[site.line - 1].rstrip()
    except (OSError, IndexError):
        return Place(site.path, site.line, 1, record, field)
    words = line.lstrip()
    return Place(site.path, site.line, 1 + len(line) - len(words), record, field, point_at("", words))


@contextmanager
def locating_exceptions(folder: Path, otherwise: Site) -> Iterator[None]:
    """Turn an exception into a ``PfkitError`` at the innermost line of its traceback in ``folder``.

    If the traceback has no such line, the error is placed at ``otherwise``.
    """
    try:
        yield
    except (PfkitError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        sites = [
            Site(frame.filename, frame.lineno or 1) for frame in traceback.extract_tb(error.__traceback__)
        ]
        words = str(error.args[0] if isinstance(error, KeyError) and error.args else error)
        if isinstance(error, SyntaxError):
            sites.append(Site(error.filename or "", error.lineno or 1))
            words = error.msg
        site = next((site for site in reversed(sites) if Path(site.path).is_relative_to(folder)), otherwise)
        message = f"{type(error).__name__}: {words}"
        raise PfkitError([diagnose(BAD_DECLARATION, message, declared_at(site))]) from error
