"""``Document``: a parsed file, as tables of records that can be edited and written back byte for byte."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from types import MappingProxyType
from typing import IO, Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Texts
from pfkit.core.diagnostics import BAD_OPTION, Diagnostic, fail, suggestion
from pfkit.core.files import check_target, write_file
from pfkit.core.table import one_for_each, refuse_other_order, row_indices
from pfkit.syntax.declaration import RevisionName
from pfkit.syntax.editing.appending import append_records
from pfkit.syntax.editing.editor import Editor, ParserServices
from pfkit.syntax.editing.removing import remove_records
from pfkit.syntax.editing.setting import add_parts, editable_field, set_field
from pfkit.syntax.records import Records, Tree
from pfkit.syntax.source import Source


class Document:
    """A table for each kind of record, over the file's own bytes.

    ``bytes(doc)`` is the file. An edit changes only its own record, so comments and spacing survive.
    """

    def __init__(
        self,
        format: str,
        revision: RevisionName,
        tree: Tree,
        diagnostics: list[Diagnostic],
        services: ParserServices,
    ) -> None:
        self.format = format
        self.revision = revision
        self.path = tree.source.path
        self.diagnostics = diagnostics
        self._editor = Editor(tree, services, diagnostics)
        self._tables: dict[str, Records] = {}

    @property
    def tables(self) -> Mapping[str, Records]:
        """Every record kind that this revision has, whether or not the file holds any."""
        return MappingProxyType({kind: self[kind] for kind in self._editor.tree.kinds})

    def __getitem__(self, kind: str) -> Records:
        if kind not in self._tables:
            tree = self._editor.tree
            if kind not in tree.kinds and kind not in tree.foreign:
                raise KeyError(f"{self.format} has no record {kind!r}; {suggestion(kind, tree.kinds)}")
            self._tables[kind] = _EditableRecords(self._editor, kind)
        return self._tables[kind]

    def __contains__(self, kind: object) -> bool:
        return kind in self._editor.tree.kinds

    def __iter__(self) -> Iterator[str]:
        return iter(self._editor.tree.kinds)

    def __bytes__(self) -> bytes:
        return bytes(source_of(self))

    def write(self, target: str | os.PathLike[str] | IO[bytes]) -> None:
        """Write to a path or a binary file. If that fails, a file that was there stays as it was.

        A name that ends in ``.gz`` is compressed, and a copy of such a file under another name is not.
        """
        check_target(target)
        if isinstance(target, str | os.PathLike):
            write_file(target, source_of(self).bytes_for(os.fspath(target)))
        else:
            target.write(bytes(self))

    def copy(self) -> Document:
        """An independent copy. Edits of one do not affect the other."""
        tree = self._editor.flush()
        return Document(self.format, self.revision, tree, list(self.diagnostics), self._editor.services)

    __copy__ = copy

    def __repr__(self) -> str:
        counts = ", ".join(
            f"{len(cells)} {kind}" for kind, cells in self._editor.tree.kinds.items() if len(cells)
        )
        return f"<Document {self.format} {self.revision}: {counts or 'empty'}>"


def check_document(document: object) -> None:
    if not isinstance(document, Document):
        fail(BAD_OPTION, f"expected a Document, such as pfkit.parse(...), not {type(document).__name__}")


def as_one_edit(document: Document) -> AbstractContextManager[None]:
    """If anything in this context fails, the document is left as it was."""
    return document._editor.all_or_nothing()


def source_of(document: Document) -> Source:
    return document._editor.flush().source


class _EditableRecords(Records):
    """The table that ``doc[kind]`` returns. A refused edit leaves the document unchanged."""

    def __init__(self, editor: Editor, kind: str) -> None:
        self.name, self._editor = kind, editor

    @property
    def _tree(self) -> Tree:  # type: ignore[override]
        return self._editor.tree

    def set(self, row: int | Array, /, **fields: Any) -> None:
        """Change fields of a row, or of the rows of a mask or index array. A value may be one for each."""
        rows = row_indices(row, len(self))
        for name, value in fields.items():
            editable_field(self._editor.tree, self.name, name)
            refuse_other_order(value, rows)
        with self._editor.all_or_nothing():
            columns = {}
            for name, value in fields.items():
                values = one_for_each(name, np.asarray(value, object), len(rows))
                columns[name] = [v.item() if isinstance(v, np.generic) else v for v in values.tolist()]
            add_parts(self._editor, self.name, rows, columns)
            for name, plain in columns.items():
                set_field(self._editor, self.name, rows, name, plain)

    def __setitem__(self, column: str, values: Any) -> None:
        self.set(np.arange(len(self)), **{column: values})

    def append(self, **fields: Any) -> None:
        """Add a record after the others of its kind, or one for each value of the fields that are arrays.

        An inner record names its parent by inherited fields, or by ``parent_kind`` and ``parent_row``.
        """
        self._editor.flush()
        with self._editor.all_or_nothing():
            append_records(self._editor, self.name, fields)

    def remove(self, row: int | Array, /) -> None:
        """Delete a record with its inner records, or the records of a mask or index array."""
        if len(rows := sorting.unique(row_indices(row, len(self)))):
            self._editor.flush()
            with self._editor.all_or_nothing():
                remove_records(self._editor, self.name, rows)

    def spellings(self, field: str) -> Texts:
        self._editor.flush()
        return super().spellings(field)
