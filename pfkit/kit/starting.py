"""``pfkit grammar new``: creates a working grammar folder from the templates in ``starters``."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path

from pfkit.compiler.registry.catalogue import (
    GrammarFolder,
    entries,
    folder_named,
    load_grammar,
    restoring_catalogue,
)
from pfkit.compiler.registry.folder import FORMAT_NAME
from pfkit.core.diagnostics import BAD_OPTION, UNWRITABLE, Place, fail
from pfkit.core.files import write_files
from pfkit.kit.cases import find_cases

_LONGEST_NAME = 32  # The template for a card format must fit the name before column 41.


def start_folder(
    folder: Path, *, parent: str | None = None, name: str | None = None, cards: bool = False
) -> list[Path]:
    """Write a dialect of ``parent``, or a new format, with a test case. Return the paths of the files."""
    name = name or re.sub(r"[^a-z0-9_-]+", "-", folder.resolve().name.lower()).strip("-_")
    if not FORMAT_NAME.fullmatch(name) or len(name) > _LONGEST_NAME:
        rule = f"up to {_LONGEST_NAME} lower-case letters, digits, - and _, and starts with a letter"
        fail(BAD_OPTION, f"{name!r} cannot name a format; give --name, which has {rule}")
    if name in entries():
        fail(BAD_OPTION, f"the name {name!r} is taken; give another with --name")
    files = _dialect_files(folder_named(parent)) if parent else _format_files(cards)
    words = {"NAME": name, "MARK": name.upper(), "WIDE MARK": name.upper().ljust(40)}
    contents = {folder / _filled(path, words): _filled(text, words).encode() for path, text in files.items()}
    _make_folders(folder, list(contents))
    write_files(contents)
    with restoring_catalogue():
        load_grammar(folder)
        for case in find_cases(folder, new_too=True):
            case.update()
    return sorted(path for path in folder.rglob("*") if path.is_file())


def _make_folders(folder: Path, files: list[Path]) -> None:
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            fail(UNWRITABLE, "this exists already; give a new or empty folder", Place(str(folder)))
        for path in files:
            path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        fail(UNWRITABLE, f"the folder cannot be made: {error.strerror}", Place(str(folder)))


def _starters(name: str) -> dict[str, dict[str, str]]:
    return tomllib.loads((Path(__file__).with_name("starters") / f"{name}.toml").read_text("utf-8"))


def _format_files(cards: bool) -> dict[str, str]:
    starters = _starters("formats")
    return starters["shared"] | starters["cards" if cards else "free"]


def _dialect_files(parent: GrammarFolder) -> dict[str, str]:
    starters = _starters("dialects")
    own = starters[parent.name if parent.is_built_in and parent.name in starters else "other"]
    files = starters["shared"] | starters.get(own.pop("like", ""), {}) | own
    words = {"PARENT": parent.name, "ADDITION": files.pop("addition", "")}
    return {path: _filled(text, words) for path, text in files.items()}


def _filled(text: str, words: dict[str, str]) -> str:
    """Replace each ``@WORD@`` in a template. ``@EMPTY 3@`` stands for three empty sections."""
    text = re.sub(r"@EMPTY (\d+)@\n", lambda found: "0\n" * int(found[1]), text)
    return re.sub(r"@([A-Z ]+)@", lambda found: words.get(found[1], found[0]), text)
