"""The editor: changes a file's text, and verifies each change by parsing the text again.

No format has editing code of its own. Every edit takes the same steps:

1. Propose one or more candidates. A candidate is a list of patches, each of which replaces a range of
   bytes. All other bytes stay, so comments and spacing survive.
2. Apply a candidate to the text, and parse the result.
3. Check the new tree. For example, the field must read back as its new value, and every record kind must
   have the expected number of records.
4. Keep the first candidate that passes. If none does, refuse the edit and keep the old tree.

The check catches an edit that is valid text but changes the structure, such as a bus number of 0, which
ends a RAW section.

Parsing a large file after every edit would be slow. There, a plain number that replaces another is
deferred: its column shows the new value at once, and ``Editor.flush`` later applies and checks all such
patches together.

``TokenFormatter`` makes the patch for one value, imitating the digits, quotes and alignment of the old one.
"""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np

from pfkit.core.arrays import Array
from pfkit.core.diagnostics import Code, Diagnostic, PfkitError, Place, fail
from pfkit.core.table import Table
from pfkit.syntax.declaration import CardColumn, Field, NamedTables, Style, Value
from pfkit.syntax.formatting import fit_number, quote, safe_text, spell_number
from pfkit.syntax.layout import FieldSequence
from pfkit.syntax.records import Records, Tree
from pfkit.syntax.source import Source
from pfkit.syntax.values import WHITE_SPACE, read_cell

_DECIMALS = re.compile(rb"[+-]?\d*[.,](\d*)([eE])?(?:[+-]?\d+)?")

_PARSED_AT_ONCE_BYTES = 1 << 18
BAD_EDIT = Code("bad-edit", "error", "An edit would change how the rest of the file is read, and is refused.")
Check = Callable[[Tree], bool]


class Patch(NamedTuple):
    """Replaces the bytes from ``start`` up to ``end`` with ``text``."""

    start: int
    end: int
    text: bytes


class UnfitValue(ValueError):
    """The value cannot be written in its field."""


class ParserServices(Protocol):
    """What the editor needs from the compiler. It is passed in, because ``syntax`` is a lower layer."""

    def parse(self, source: Source) -> Tree: ...

    def print_record(self, kind: str, record: Table, tree: Tree, without: Collection[str] = ()) -> bytes:
        """One record, with its parts except those in ``without``. For a new named table, the whole table."""

    def openings(self, source: Source, kind: str) -> list[int]:
        """Offsets at which the parser was ready for a record of this kind."""

    def enclosing(self, kind: str) -> list[str]:
        """The kinds that a record may stand directly inside, the usual one first. "" is the top."""

    def has_marks(self, run: FieldSequence) -> bool:
        """Whether a record or part has optional items that keep their place, or names its fields."""

    def named_tables(self, kind: str) -> NamedTables | None:
        """How a kind's tables are written, if its records are rows of named tables."""

    def print_part(self, kind: str, part: FieldSequence, record: Table, tree: Tree) -> bytes: ...


class Editor:
    """Holds a document's current tree, and replaces it when an edit passes its check."""

    def __init__(self, tree: Tree, services: ParserServices, diagnostics: list[Diagnostic]) -> None:
        self.tree, self.services, self.diagnostics = tree, services, diagnostics
        # In a large file, patches of numbers are deferred. They are keyed by the offset of their token.
        self.defers = len(tree.source.text) > _PARSED_AT_ONCE_BYTES
        self._pending: list[Mapping[int, Patch]] = []
        self._checks: dict[tuple[str, str], Check] = {}

    @property
    def formatter(self) -> TokenFormatter:
        return TokenFormatter(self.tree.source, self.tree.style)

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the text is pickled. It is far smaller than its tree, and quick to parse again."""
        return _reparsed, (replace(self.flush().source), self.services, self.diagnostics)

    def defer(self, kind: str, field: str, values: Array, patches: Mapping[int, Patch]) -> None:
        """Give a column its new values now, and change the text later."""
        self._refuse_if_lossy()
        same_counts = self.same_counts()

        def check(tree: Tree) -> bool:
            return same_counts(tree) and np.array_equal(Records(tree, kind)[field], values, equal_nan=True)

        self.tree = self.tree.with_values(kind, field, values)
        self._pending.append(patches)
        self._checks[kind, field] = check

    def flush(self) -> Tree:
        """Apply and check the deferred patches, and return the tree, which then agrees with its text."""
        if self._pending:
            patches, checks = _latest(self._pending), list(self._checks.values())
            (kind, field), *_ = self._checks
            self._pending, self._checks = [], {}
            if not self.attempt([patches], lambda tree: all(check(tree) for check in checks)):
                self.tree = self.services.parse(self.tree.source)
                self.refuse(
                    "the latest edits of numbers", Place(self.tree.source.path, record=kind, field=field)
                )
        return self.tree

    def attempt(self, candidates: Iterable[Sequence[Patch]], check: Check) -> bool:
        """Keep the first candidate that parses and passes the check."""
        self._refuse_if_lossy()
        for patches in candidates:
            with suppress(PfkitError):
                tree = self.services.parse(self.tree.source.edited(_spliced(self.tree.source.text, patches)))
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
        """A check that every kind keeps its number of records, apart from ``changes``.

        ``changes`` gives the expected difference for some kinds; None there allows any difference.
        """
        wanted: dict[str, int] = {}
        for kind, cells in self.tree.kinds.items():
            change = (changes or {}).get(kind, 0)
            if change is not None and (changes is None or not cells.layout.record.framing or kind in changes):
                wanted[kind] = len(cells) + change
        return lambda tree: all(len(tree.kinds.get(kind, ())) == count for kind, count in wanted.items())

    def same_fields(self, changed: Collection[str]) -> Check:
        """A check that records of the kinds not in ``changed`` still give and omit the same fields.

        Framing records and verbatim texts are not compared.
        """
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
        tree, pending, checks = self.tree, self._pending, dict(self._checks)
        patches, diagnostics = len(pending), len(self.diagnostics)
        try:
            yield
        except BaseException:
            del pending[patches:], self.diagnostics[diagnostics:]
            self.tree, self._pending, self._checks = tree, pending, checks
            raise


def _reparsed(source: Source, services: ParserServices, diagnostics: list[Diagnostic]) -> Editor:
    return Editor(services.parse(source), services, diagnostics)


def _latest(pending: Iterable[Mapping[int, Patch]]) -> list[Patch]:
    """The last patch for each token."""
    return list({token: patch for patches in pending for token, patch in patches.items()}.values())


def _spliced(text: bytes, patches: Iterable[Patch]) -> bytes:
    """The text with the patches applied. It always ends in a line end."""
    pieces, done = [], 0
    for start, end, new in sorted(patches, key=lambda patch: patch[:2]):
        pieces += [text[done:start], new]
        done = max(done, end)
    spliced = b"".join([*pieces, text[done:]])
    return spliced if spliced.endswith((b"\n", b"\r")) else spliced + b"\n"


def checked(value: Any, field: Field) -> Value:
    """Convert a value to the field's type, or raise ``UnfitValue``."""
    if field.type == "text":
        if not isinstance(value, str):
            raise UnfitValue(f"expected text, not {value!r}")
        return value.strip(" ")
    if not isinstance(value, int | float):
        raise UnfitValue(f"expected a number, not {value!r}")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise UnfitValue("the number is too large")
    if field.type == "integer" and not (math.isfinite(value) and value == int(value)):
        raise UnfitValue(f"expected a whole number, not {value!r}")
    return int(value) if field.type == "integer" else float(value)


@dataclass(frozen=True)
class TokenFormatter:
    """Formats a new value to look like the token that it replaces."""

    source: Source
    style: Style

    def word(self, value: Value, field: Field, old: bytes = b"") -> bytes:
        """Format a value for a free format, with the decimals or quotes of the trimmed token ``old``."""
        if isinstance(value, str):
            return self._text_word(value, field, old.decode(self.source.encoding, "replace"))
        word = spell_number(value, field, self.style)
        if not word:
            raise UnfitValue(f"{value!r} cannot be written")
        if field.type == "real" and math.isfinite(value):
            if like := _DECIMALS.fullmatch(old):
                alike = f"{value:#.{len(like[1])}{(like[2] or b'f').decode()}}"
                alike = alike.replace(".", ",") if self.style.prints_decimal_comma else alike
                word = alike if float(alike.replace(",", ".")) == value and len(alike) < 24 else word
            elif old.lstrip(b"+-").isdigit() and not field.decimals:
                word = word.removesuffix(".0").removesuffix(",0")
        return word.encode()

    def _text_word(self, text: str, field: Field, old: str) -> bytes:
        self._refuse_unsafe(text, field, 0)
        if field.verbatim:
            return text.encode(self.source.encoding)
        mark = old[0] if old and old[0] in self.style.quotes else ""
        if (
            old
            and not mark
            and text.isalnum()
            and self.style.escape != "json"
            and old != self.style.placeholder
        ):
            return text.encode(self.source.encoding)
        inner = old[1:-1] if mark else ""
        padded = text.ljust(len(inner)) if inner.endswith(" ") or len(inner) == field.width else text
        return quote(padded, field, self.style, mark).encode(self.source.encoding)

    def _refuse_unsafe(self, text: str, field: Field, card_width: int) -> None:
        # If the cards are all ASCII so far, the column width of any other character is unknown.
        encoding = "ascii" if card_width and self.source.encoding == "utf-8" else self.source.encoding
        safe = safe_text(text, field, self.style, encoding, card_width)
        if text.startswith(safe) and safe != text:
            raise UnfitValue(f"{text!r} is longer than the {card_width or field.width} characters that fit")
        if safe != text:
            raise UnfitValue(f"{text!r} has a character that this field cannot hold in {encoding}")

    def in_token(self, start: int, end: int, value: Value, field: Field) -> Patch:
        """The patch that puts a value into a free-format token.

        A number stays right-aligned with the old one, as far as the blanks before it allow.
        """
        text = self.source.text
        padding = WHITE_SPACE if field.verbatim else WHITE_SPACE + self.style.separators.encode()
        token = text[start:end]
        old = token.strip(padding)
        first = start + (
            len(token) - len(token.lstrip(padding)) if old else len(token) - len(token.lstrip(b" \t"))
        )
        word = self.word(value, field, old)
        if isinstance(value, str) or not old or text[first - 1 : first] == b"\t":
            joined = not old and first > 0 and text[first - 1] not in padding and not field.verbatim
            return Patch(first, first + len(old), b" " * joined + word)
        blanks = first - start - len(text[start:first].rstrip(b" "))
        apart = first == blanks or text[first - blanks - 1] in padding
        spare = blanks if apart else max(blanks - 1, 0)
        return Patch(first - spare, first + len(old), word.rjust(spare + len(old)))

    def on_card(
        self, card: tuple[int, int], span: tuple[int, int], column: CardColumn, value: Value, field: Field
    ) -> tuple[Patch, Value]:
        """The patch that puts a value into a card's columns, and the value that will be read back.

        ``card`` is the extent of the card, and ``span`` is where the old value was read from. A card that
        is too short is padded with blanks. A number uses the field's wider reading columns only if that
        avoids rounding.
        """
        if column.codes is not None:
            code = next((code for code, meant in column.codes.items() if meant == value), None)
            if code is None:
                raise UnfitValue(f"{value!r} is not one of {', '.join(map(repr, field.choices))}")
            return self.on_card(card, span, column._replace(codes=None), code, column.member.field)[0], value
        card_start, card_end = card
        reach = card_start + column.read_end if span[1] == card_end else span[1]
        start = card_start + column.read_start if span[0] == card_end else span[0]
        first, last = max(start, card_start + column.start), min(reach, card_start + column.end)
        if isinstance(value, str):
            self._refuse_unsafe(value, field, last - first)
            word = value.encode(self.source.encoding).ljust(last - first)
        else:
            digits, error = fit_number(value, field, last - first)
            if error and fit_number(value, field, reach - start)[1] == 0:
                (digits, error), first, last = fit_number(value, field, reach - start), start, reach
            if not digits:
                raise UnfitValue(f"{value!r} does not fit in {last - first} columns")
            word = digits.encode().rjust(last - first)
        columns = (b" " * (first - start) + word).ljust(reach - start)
        read_back = read_cell(columns, field, self.style, self.source.encoding, on_card=True).value
        columns = b" " * (start - span[0]) + columns
        return Patch(*span, columns.rstrip().ljust(span[1] - span[0])), read_back
