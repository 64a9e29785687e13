"""The known formats: those built in, those of installed packages, and the folders that were loaded.

Only the manifests are read at the start. A declaration is loaded when a file of its format is parsed.

The grammar folders of installed packages, which name them in the entry point group ``pfkit.grammars``.
"""

from __future__ import annotations

import importlib.util
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from weakref import WeakKeyDictionary

from pfkit.compiler.folder_errors import BAD_DECLARATION
from pfkit.compiler.registry.folder import BUILT_IN, MANIFEST, GrammarFolder, Manifest
from pfkit.core.diagnostics import BAD_OPTION, fail, suggestion

GROUP = "pfkit.grammars"


def installed_folders() -> Iterator[tuple[str, Path]]:
    """Each package's name, and the folder that its entry point names as a Python package."""
    if not _group_is_used():
        return
    from importlib.metadata import entry_points

    for point in entry_points(group=GROUP):
        package = point.dist.name if point.dist else point.name
        try:
            spec = importlib.util.find_spec(point.value)
        except Exception:  # Finding a.b runs the code of a.
            spec = None
        if spec is None or not spec.submodule_search_locations:
            message = (
                f"the package {package} names {point.value!r} in {GROUP}, and that is no folder to import"
            )
            fail(BAD_DECLARATION, f"{message}; mend the package or uninstall it")
        yield package, Path(next(iter(spec.submodule_search_locations))).resolve()


def _group_is_used() -> bool:
    """A glance that spares nearly every run the import of ``importlib.metadata``, and its parsing."""
    for folder in sys.path:
        with suppress(OSError):
            for name in os.listdir(folder or "."):
                if name.endswith((".dist-info", ".egg-info")) and _uses_group(os.path.join(folder, name)):
                    return True
    return False


def _uses_group(metadata: str) -> bool:
    try:
        with open(os.path.join(metadata, "entry_points.txt"), "rb") as file:
            return GROUP.encode() in file.read()
    except OSError:
        return False


__all__ = [
    "BUILT_IN",
    "GrammarFolder",
    "LoadedGrammar",
    "entries",
    "family_of",
    "folder_named",
    "load_grammar",
    "loaded_folders",
    "read_entry",
    "register",
    "restoring_catalogue",
]

_loaded: dict[str, GrammarFolder] = {}
_contents: WeakKeyDictionary[GrammarFolder, dict[Path, bytes]] = WeakKeyDictionary()


def entries() -> dict[str, GrammarFolder]:
    """By name, with each parent before its dialects."""
    return _standing() | _loaded


def folder_named(name: str) -> GrammarFolder:
    known = entries()
    if str(name).lower() not in known:
        advice = suggestion(name, known)
        if os.path.isfile(os.path.join(str(name), MANIFEST)):
            advice = f"load that folder with --grammar {name} (load_grammar), and give its format's name"
        fail(BAD_OPTION, f"there is no format {name!r}; {advice}")
    return known[name.lower()]


def family_of(name: str | None) -> str | None:
    """The format that a dialect derives from in the end. Any other name is its own family."""
    entry = entries().get(name or "")
    return entry.lineage[-1] if entry else name


class LoadedGrammar:
    """What ``load_grammar`` returns. In a ``with`` block, the format is known until the block ends."""

    def __init__(self, entry: GrammarFolder, was_known: bool) -> None:
        self.name = entry.name
        self._entry, self._was_known = entry, was_known

    def unload(self) -> None:
        """Forget the format, and any dialects of it."""
        if _loaded.get(self.name) is self._entry:
            _forget(self.name)

    def __enter__(self) -> LoadedGrammar:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._was_known:
            self.unload()

    def __repr__(self) -> str:
        return f"<LoadedGrammar {self.name} from {self._entry.folder}>"


def load_grammar(folder: str | os.PathLike[str]) -> LoadedGrammar:
    """Add the format or dialect that a folder declares. This runs the folder's Python code.

    Loading a folder again reads it afresh if it was edited, and otherwise does nothing. A folder takes the
    place of an installed package's format of the same name, but not that of another folder.
    """
    before = entries()
    with restoring_catalogue(only_on_error=True):
        entry = register(Path(folder))
        entry.grammar().compiled  # noqa: B018 (A fault shows now, and not at the first file.)
    return LoadedGrammar(entry, before.get(entry.name) is entry)


def register(folder: Path) -> GrammarFolder:
    """Make a folder's format known, without running its code yet."""
    folder, known = folder.expanduser().resolve(), entries()
    if folder.name == MANIFEST:
        folder = folder.parent
    same = next((entry for entry in known.values() if entry.folder.resolve() == folder), None)
    if same and (same.is_built_in or _contents.get(same) == _content_of(folder)):
        return same
    others = {name: entry for name, entry in known.items() if entry is not same}
    entry = read_entry(folder, others)
    if entry.name in entry.lineage[1:] or (entry.name in others and not others[entry.name].package):
        _refuse_taken(entry, others[entry.name])
    if same:
        _forget(same.name)
    _loaded[entry.name], _contents[entry] = entry, _content_of(folder)
    return entry


def loaded_folders() -> list[str]:
    """What another process must load, in this order, to know the same formats."""
    return [str(entry.folder) for entry in _loaded.values()]


@contextmanager
def restoring_catalogue(*, only_on_error: bool = False) -> Iterator[None]:
    """Undo the loading and unloading that the block does."""
    before, undo = dict(_loaded), True
    try:
        yield
        undo = not only_on_error
    finally:
        if undo:
            _loaded.clear()
            _loaded.update(before)


def read_entry(folder: Path, known: Mapping[str, GrammarFolder], package: str = "") -> GrammarFolder:
    manifest = Manifest.of(folder)
    keys = manifest.keys()
    parent = keys.pop("parent", "").lower()
    if parent and parent not in known:
        manifest.refuse("parent", f"no format {parent!r} is loaded; {suggestion(parent, known)}")
    if parent and "likely" in keys:
        manifest.refuse("likely", "a dialect inherits these; only certain and extensions set its files apart")
    entry = GrammarFolder(manifest, parent=known.get(parent), package=package, **keys)
    if not entry.is_built_in:
        manifest.check_patterns("certain", entry.certain)
        manifest.check_patterns("likely", entry.likely)
    return entry


@cache
def _standing() -> dict[str, GrammarFolder]:
    built_in = (read_entry(manifest.parent, {}) for manifest in sorted(BUILT_IN.glob(f"*/{MANIFEST}")))
    known = {entry.name: entry for entry in built_in}
    waiting = {folder: package for package, folder in sorted(installed_folders())}
    while waiting:
        ready = (folder for folder in waiting if Manifest.of(folder).keys().get("parent", "") in ("", *known))
        folder = next(ready, next(iter(waiting)))
        entry = read_entry(folder, known, waiting.pop(folder))
        if entry.name in known:
            _refuse_taken(entry, known[entry.name])
        known[entry.name] = entry
    return known


def _refuse_taken(entry: GrammarFolder, holder: GrammarFolder) -> None:
    owner = "a built-in format" if holder.is_built_in else f"the folder {holder.folder}"
    entry.manifest.refuse("name", f"the name {entry.name!r} is taken by {owner}; choose another")


def _forget(name: str) -> None:
    for entry in list(_loaded.values()):
        if name in entry.lineage:
            del _loaded[entry.name]


def _content_of(folder: Path) -> dict[Path, bytes]:
    patterns = ("*.toml", "*.py", "*.lark", "*/*.py", "*/*.lark")
    paths = (path for pattern in patterns for path in folder.glob(pattern))
    return {path: path.read_bytes() for path in paths if path.is_file() and os.access(path, os.R_OK)}
