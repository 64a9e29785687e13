"""The catalogue of known formats, by name.

A format is built in, or supplied by an installed package through the entry point group ``pfkit.grammars``,
or added by ``load_grammar``. Only the ``format.toml`` files are read at the start. A format's declaration
is imported when it is first needed.

A user's folder may have a name that a later release gave to a built-in format. The folder then hides
that format.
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

from pfkit.compiler.folder_errors import BAD_DECLARATION, declared_at
from pfkit.compiler.registry.folder import BUILT_IN, MANIFEST, GrammarFolder, Manifest
from pfkit.core.diagnostics import BAD_OPTION, Code, Diagnostic, diagnose, fail, suggestion

GROUP = "pfkit.grammars"
NAME_CLASH = Code(
    "name-clash", "note", "A user's folder and a built-in format use the same name, and the folder's is used."
)

__all__ = [
    "BUILT_IN",
    "GrammarFolder",
    "LoadedGrammar",
    "entries",
    "family_of",
    "folder_named",
    "load_grammar",
    "loaded_folders",
    "name_clashes",
    "read_folder",
    "register",
    "restoring_catalogue",
]
_loaded: dict[str, GrammarFolder] = {}
_contents: WeakKeyDictionary[GrammarFolder, dict[Path, bytes]] = WeakKeyDictionary()


def entries() -> dict[str, GrammarFolder]:
    """All known formats by name, with each parent before its dialects."""
    return _permanent_formats() | _loaded


def folder_named(name: str) -> GrammarFolder:
    known = entries()
    if str(name).lower() not in known:
        advice = suggestion(name, known)
        if os.path.isfile(os.path.join(str(name), MANIFEST)):
            advice = f"load that folder with --grammar {name} (load_grammar), and give its format's name"
        fail(BAD_OPTION, f"there is no format {name!r}; {advice}")
    return known[name.lower()]


def family_of(name: str | None) -> str | None:
    """The format at the root of a dialect's parents. Any other name is returned as it is."""
    format_folder = entries().get(name or "")
    return format_folder.lineage[-1] if format_folder else name


class LoadedGrammar:
    """What ``load_grammar`` returns. In a ``with`` block, the format is known until the block ends."""

    def __init__(self, format_folder: GrammarFolder, was_known: bool) -> None:
        self.name = format_folder.name
        self._format_folder, self._was_known = format_folder, was_known

    def unload(self) -> None:
        """Forget the format, and any dialects of it."""
        if _loaded.get(self.name) is self._format_folder:
            _forget(self.name)

    def __enter__(self) -> LoadedGrammar:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._was_known:
            self.unload()

    def __repr__(self) -> str:
        return f"<LoadedGrammar {self.name} from {self._format_folder.folder}>"


def load_grammar(folder: str | os.PathLike[str]) -> LoadedGrammar:
    """Add the format or dialect that a folder declares. This runs the folder's Python code.

    Loading a folder again reads it afresh if it was edited, and otherwise does nothing. A folder takes the
    place of an installed package's format of the same name, or of a built-in format that may be newer than
    the folder, but not that of another folder.
    """
    before = entries()
    with restoring_catalogue(only_on_error=True):
        format_folder = register(Path(folder))
        format_folder.grammar().compiled  # noqa: B018 (Report errors now, not at the first file.)
    return LoadedGrammar(format_folder, before.get(format_folder.name) is format_folder)


def register(folder: Path) -> GrammarFolder:
    """Make a folder's format known, without running its code yet."""
    folder, known = folder.expanduser().resolve(), entries()
    if folder.name == MANIFEST:
        folder = folder.parent
    same = next(
        (format_folder for format_folder in known.values() if format_folder.folder.resolve() == folder), None
    )
    if same and (same.is_built_in or _contents.get(same) == _content_of(folder)):
        return same
    others = {name: format_folder for name, format_folder in known.items() if format_folder is not same}
    format_folder = read_folder(folder, others)
    holder = others.get(format_folder.name)
    if holder and (holder.name in format_folder.lineage[1:] or not (holder.package or holder.is_newcomer)):
        _refuse_taken(format_folder, holder)
    if same:
        _forget(same.name)
    _loaded[format_folder.name], _contents[format_folder] = format_folder, _content_of(folder)
    return format_folder


def name_clashes(format_folder: GrammarFolder) -> list[Diagnostic]:
    """A note for each name that a user's folder takes over from a built-in format."""
    if format_folder.is_built_in:
        return []
    messages = []
    for built_in in _built_in_formats().values():
        if built_in.name == format_folder.name:
            messages.append(("name", f"the built-in format {built_in.name} is hidden by this folder's name"))
        elif built_in.is_newcomer and built_in.name not in format_folder.lineage:
            messages += [
                ("extensions", f"{extension} files are taken as {format_folder.name}, not as {built_in.name}")
                for extension in format_folder.extensions
                if extension in built_in.extensions
            ]
    clashes = format_folder.clashes
    taken = [(name, clashes.rule(name)) for name in clashes.rules]
    taken += [
        (f"{k}.{name}", clashes.field(k, name)) for k, names in clashes.fields.items() for name in names
    ]
    messages += [
        ("parent", f"the parent has a {name} too; this folder's keeps the name, and the parent's is {other}")
        for name, other in sorted(taken)
    ]
    site = format_folder.manifest.site
    return [diagnose(NAME_CLASH, message, declared_at(site(key))) for key, message in messages]


def loaded_folders() -> list[str]:
    """What another process must load, in this order, to know the same formats."""
    return [str(format_folder.folder) for format_folder in _loaded.values()]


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


def read_folder(folder: Path, known: Mapping[str, GrammarFolder], package: str = "") -> GrammarFolder:
    """Read a folder's ``format.toml``. Its parent, if it names one, must be in ``known``."""
    manifest = Manifest.of(folder)
    keys = manifest.keys()
    parent = keys.pop("parent", "").lower()
    if parent and parent not in known:
        manifest.refuse("parent", f"no format {parent!r} is loaded; {suggestion(parent, known)}")
    if parent and "likely" in keys:
        manifest.refuse("likely", "a dialect inherits these; only certain and extensions set its files apart")
    format_folder = GrammarFolder(manifest, parent=known.get(parent), package=package, **keys)
    if not format_folder.is_built_in:
        manifest.check_patterns("certain", format_folder.certain)
        manifest.check_patterns("likely", format_folder.likely)
    return format_folder


@cache
def _built_in_formats() -> dict[str, GrammarFolder]:
    folders = (read_folder(manifest.parent, {}) for manifest in BUILT_IN.glob(f"*/{MANIFEST}"))
    return {folder.name: folder for folder in sorted(folders, key=lambda folder: folder.name)}


@cache
def _permanent_formats() -> dict[str, GrammarFolder]:
    """The built-in formats and those of installed packages. Parents are read before their dialects."""
    known = dict(_built_in_formats())
    waiting = {folder: package for package, folder in sorted(installed_folders())}
    for folder in waiting:  # Hide these first, so that a package's dialect waits for the package's parent.
        if (holder := known.get(Manifest.of(folder).keys()["name"])) and holder.is_newcomer:
            del known[holder.name]
    while waiting:
        ready = (folder for folder in waiting if Manifest.of(folder).keys().get("parent", "") in ("", *known))
        folder = next(ready, next(iter(waiting)))
        format_folder = read_folder(folder, known, waiting.pop(folder))
        if format_folder.name in known:
            _refuse_taken(format_folder, known[format_folder.name])
        known[format_folder.name] = format_folder
    return known


def _refuse_taken(format_folder: GrammarFolder, holder: GrammarFolder) -> None:
    owner = "a built-in format" if holder.is_built_in else f"the folder {holder.folder}"
    format_folder.manifest.refuse(
        "name", f"the name {format_folder.name!r} is taken by {owner}; choose another"
    )


def _forget(name: str) -> None:
    for format_folder in list(_loaded.values()):
        if name in format_folder.lineage:
            del _loaded[format_folder.name]


def _content_of(folder: Path) -> dict[Path, bytes]:
    patterns = ("*.toml", "*.py", "*.lark", "*/*.py", "*/*.lark")
    paths = (path for pattern in patterns for path in folder.glob(pattern))
    return {path: path.read_bytes() for path in paths if path.is_file() and os.access(path, os.R_OK)}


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
    """Whether any installed package mentions the group. This avoids the slow ``importlib.metadata``."""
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
