"""Applies patches to a document's text, and keeps them only if the new tree is the intended one."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NoReturn, Protocol

import numpy as np

from pfkit.syntax.arrays import Array
from pfkit.syntax.cells import Tree
from pfkit.syntax.diagnostics import Code, Diagnostic, PfkitError, Place, fail
from pfkit.syntax.editing.respelling import Patch, Respeller
from pfkit.syntax.records import Records
from pfkit.syntax.source import Source
from pfkit.syntax.table import Table

BAD_EDIT = Code("bad-edit", "error", "An edit would change how the rest of the file is read, and is refused.")

_PARSED_AT_ONCE_BYTES = 1 << 18

Check = Callable[[Tree], bool]


class Tools(Protocol):
    """What editing needs from the compiler."""

    def parse(self, source: Source) -> Tree: ...

    def print_record(self, kind: str, record: Table, tree: Tree) -> bytes:
        """One record, with its inner parts. In a named table that the file lacks, the whole table."""

    def openings(self, source: Source, kind: str) -> list[int]:
        """Offsets at which the parser was ready for a record of this kind."""

    def enclosing(self, kind: str) -> str | None: ...

    def has_named_tables(self) -> bool: ...


class Editor:
    def __init__(self, tree: Tree, tools: Tools, diagnostics: list[Diagnostic]) -> None:
        self.tree, self.tools, self.diagnostics = tree, tools, diagnostics
        # In a large file, new numbers wait here, by their token, so that each edit need not parse it all.
        self.defers = len(tree.source.text) > _PARSED_AT_ONCE_BYTES
        self._waiting: list[Mapping[int, Patch]] = []
        self._checks: dict[tuple[str, str], Check] = {}

    @property
    def respeller(self) -> Respeller:
        return Respeller(self.tree.source, self.tree.style)

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the text is pickled. It is far smaller than its tree, and quick to parse again."""
        return _reparsed, (replace(self.settle().source), self.tools, self.diagnostics)

    def defer(self, kind: str, field: str, values: Array, patches: Mapping[int, Patch]) -> None:
        """Give a column its new values now, and change the text later."""
        self._refuse_if_lossy()
        same_counts = self.same_counts()

        def check(tree: Tree) -> bool:
            return same_counts(tree) and np.array_equal(Records(tree, kind)[field], values, equal_nan=True)

        self.tree = self.tree.with_values(kind, field, values)
        self._waiting.append(patches)
        self._checks[kind, field] = check

    def settle(self) -> Tree:
        """Apply the waiting patches."""
        if self._waiting:
            patches, checks = _latest(self._waiting), list(self._checks.values())
            (kind, field), *_ = self._checks
            self._waiting, self._checks = [], {}
            if not self.attempt([patches], lambda tree: all(check(tree) for check in checks)):
                self.tree = self.tools.parse(self.tree.source)
                self.refuse("the latest new numbers", Place(self.tree.source.path, record=kind, field=field))
        return self.tree

    def attempt(self, candidates: Iterable[Sequence[Patch]], check: Check) -> bool:
        """Keep the first candidate that parses and passes the check."""
        self._refuse_if_lossy()
        for patches in candidates:
            with suppress(PfkitError):
                tree = self.tools.parse(self.tree.source.edited(_spliced(self.tree.source.text, patches)))
                if check(tree):
                    self.tree = tree
                    return True
        return False

    def _refuse_if_lossy(self) -> None:
        if self.tree.source.packaging.lossy:
            message = "the file has damaged characters, which an edit would overwrite; type them again first"
            fail(BAD_EDIT, message, Place(self.tree.source.path))

    def refuse(self, what: str, place: Place) -> NoReturn:
        fail(BAD_EDIT, f"{what} would change how the file is read, so it is left as it was", place)

    def same_counts(self, changes: Mapping[str, int | None] | None = None) -> Check:
        """Whether every kind has its present number of records, but for ``changes``. None allows any."""
        wanted: dict[str, int] = {}
        for kind, cells in self.tree.kinds.items():
            change = (changes or {}).get(kind, 0)
            if change is not None and (changes is None or not cells.layout.record.framing or kind in changes):
                wanted[kind] = len(cells) + change
        return lambda tree: all(len(tree.kinds.get(kind, ())) == count for kind, count in wanted.items())

    def same_fields(self, changed: Collection[str]) -> Check:
        """Whether the records of the other kinds still write the fields that they did, but for free text."""
        states = {
            (kind, name): column.states
            for kind, cells in self.tree.kinds.items()
            for name, column in cells.columns.items()
            if kind not in changed and not (cells.layout.record.framing or cells.layout.fields[name].verbatim)
        }

        def is_kept(tree: Tree, kind: str, name: str) -> bool:
            column, before = tree.kinds[kind].columns.get(name), states[kind, name]
            return np.array_equal(column.states, before) if column else not before.any()

        return lambda tree: all(is_kept(tree, *key) for key in states)

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Undo the steps that were taken if a later one is refused."""
        tree, waiting, checks = self.tree, self._waiting, dict(self._checks)
        patches, diagnostics = len(waiting), len(self.diagnostics)
        try:
            yield
        except BaseException:
            del waiting[patches:], self.diagnostics[diagnostics:]
            self.tree, self._waiting, self._checks = tree, waiting, checks
            raise


def _reparsed(source: Source, tools: Tools, diagnostics: list[Diagnostic]) -> Editor:
    return Editor(tools.parse(source), tools, diagnostics)


def _latest(waiting: Iterable[Mapping[int, Patch]]) -> list[Patch]:
    return list({token: patch for patches in waiting for token, patch in patches.items()}.values())


def _spliced(text: bytes, patches: Iterable[Patch]) -> bytes:
    pieces, done = [], 0
    for start, end, new in sorted(patches, key=lambda patch: patch[:2]):
        pieces += [text[done:start], new]
        done = max(done, end)
    spliced = b"".join([*pieces, text[done:]])
    return spliced if spliced.endswith((b"\n", b"\r")) else spliced + b"\n"
