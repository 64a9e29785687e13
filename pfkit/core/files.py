"""Safe file writing: a failed write leaves the old file intact, and inputs can be protected."""

import io
import os
import secrets
import shutil
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from pfkit.core.diagnostics import BAD_OPTION, UNWRITABLE, Place, fail

_ANY_WRITE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_inputs: ContextVar[set[str] | None] = ContextVar("inputs", default=None)


@contextmanager
def sparing_inputs() -> Iterator[None]:
    """Within this block, refuse to overwrite any case file that was read within it."""
    outer = _inputs.set(set())
    try:
        yield
    finally:
        _inputs.reset(outer)


def note_input(path: str) -> None:
    """Record that a case file was read, for ``sparing_inputs``."""
    if (inputs := _inputs.get()) is not None:
        inputs.add(os.path.realpath(path))


def check_target(target: object) -> None:
    """Refuse what is neither a path nor a file that takes bytes."""
    if isinstance(target, io.TextIOBase):
        fail(BAD_OPTION, "the file is open for text; open it with mode 'wb'")
    if not isinstance(target, str | os.PathLike) and not hasattr(target, "write"):
        fail(BAD_OPTION, f"expected a path or a binary file to write to, not {type(target).__name__}")


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    write_files({Path(path): content})


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file to a temporary name, and rename them only when all are complete."""
    staged: dict[Path, Path] = {}
    path = Path()
    try:
        for path, content in contents.items():
            _refuse_unwritable(path)
            if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
                path.write_bytes(content)
                continue
            target = Path(os.path.realpath(path))  # A symbolic link stays a link.
            staged[target] = target.with_name(f".pfkit-{secrets.token_hex(8)}.tmp")
            _write_synced(staged[target], content)
            if target.exists():
                shutil.copymode(target, staged[target])
        for path, temporary in staged.items():
            temporary.replace(path)
    except BrokenPipeError:
        raise
    except (OSError, ValueError) as error:
        fail(UNWRITABLE, getattr(error, "strerror", None) or str(error), Place(str(path)))
    finally:
        for temporary in staged.values():
            with suppress(OSError):
                temporary.unlink()


def _refuse_unwritable(path: Path) -> None:
    if path.is_dir():
        fail(UNWRITABLE, "this is a folder", Place(str(path)))
    if not path.is_file():
        return
    if any(os.path.exists(other) and path.samefile(other) for other in _inputs.get() or ()):
        fail(UNWRITABLE, "this is one of the inputs; give the output another name", Place(str(path)))
    if not path.stat().st_mode & _ANY_WRITE or not os.access(path, os.W_OK):  # A rename would ignore this.
        fail(UNWRITABLE, "the file is read-only", Place(str(path)))


def _write_synced(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
