"""Diagnostics: how pfkit reports errors, warnings and notes about its input.

A ``Code`` is a kind of diagnostic, and a ``Diagnostic`` is one occurrence of it, with its place in a file.
A ``Report`` collects the diagnostics of one run. If any of them is an error, they are raised together in a
``PfkitError``.

The codes that several layers share are defined here, after ``Code``. Any other code is defined in the one
module that reports it.
"""

from __future__ import annotations

import difflib
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NoReturn, Protocol

import numpy as np

from pfkit.core import limits
from pfkit.core.arrays import Array

Severity = Literal["error", "warning", "note"]


# The severity of each code that has been defined so far, including those of users' formats.
DEFINED_CODES: dict[str, Severity] = {}


@dataclass(frozen=True)
class Code:
    """A kind of diagnostic. Each is a module-level constant; the manual's list is generated from them."""

    name: str
    severity: Severity
    meaning: str

    def __post_init__(self) -> None:
        if self.severity not in ("error", "warning", "note"):
            raise ValueError(f"the severity is 'error', 'warning' or 'note', not {self.severity!r}")
        DEFINED_CODES.setdefault(self.name, self.severity)


TOO_MANY = Code("too-many-diagnostics", "note", "The list of diagnostics was cut at its limit.")
BAD_OPTION = Code("bad-option", "error", "An argument or option has a value that pfkit does not know.")
UNREADABLE = Code("unreadable", "error", "A file cannot be opened, unpacked or decoded.")
UNWRITABLE = Code("unwritable", "error", "A file cannot be written. An existing file is left as it was.")
OVER_LIMIT = Code("over-limit", "error", "The input is past one of the stated limits.")
SYNTAX = Code("syntax", "error", "The text does not follow the format's grammar.")
BAD_FIELD = Code("bad-field", "error", "A field is not of its declared type.")
MISSING_FIELD = Code("missing-field", "error", "A field that has no default is left out.")
BAD_VALUE = Code("bad-value", "error", "A value is not allowed in its field or record.")
UNKNOWN_BUS = Code("unknown-bus", "error", "A record names a bus that the case lacks.")
UNSUPPORTED = Code(
    "unsupported",
    "error",
    "The input uses a feature that pfkit lacks, and ignoring it would give wrong results.",
)
DOES_NOT_FIT = Code("does-not-fit", "error", "A value, or a whole case, is too large for its format.")

GUESSED = Code("guessed", "warning", "The input is ambiguous, and the message says how it was interpreted.")
IGNORED = Code("ignored", "warning", "A record or value has no effect, though its author may expect one.")
NOT_MODELLED = Code("not-modelled", "warning", "Equipment in service is left out of the solution.")
UNMATCHED = Code("unmatched", "warning", "A record describes equipment that the case lacks.")
DUPLICATE = Code("duplicate", "warning", "Two records describe the same equipment.")
INCOMPLETE = Code("incomplete", "warning", "The file ends early, or holds fewer records than it announces.")
MISSING_DATA = Code(
    "missing-data", "warning", "A study lacks data, and the message says what is used instead."
)

INFERRED = Code("inferred", "note", "The file does not state something, so it is inferred from the content.")
DEFAULTED = Code("defaulted", "note", "A value is absent, and the format's documented default is used.")
UNKNOWN_KEPT = Code("unknown-kept", "note", "Undeclared fields or records are kept but not interpreted.")

DROPPED = Code("dropped", "warning", "The target format has no place for this data.")
APPROXIMATED = Code("approximated", "warning", "Equipment is replaced by an equivalent at the stored state.")
RENAMED = Code("renamed", "warning", "A name or number is changed so that it is legal and unique.")
OUT_OF_RANGE = Code("out-of-range", "warning", "A number is changed to one that the target format allows.")
OTHER_READER = Code(
    "other-reader", "warning", "A written file is valid, but a well-known reader refuses or misreads it."
)
ROUNDED = Code("rounded", "warning", "A number has more digits than its columns hold.")


@dataclass(frozen=True)
class Place:
    """Where something stands in a file. Lines and columns count from 1."""

    path: str | None = None
    line: int | None = None
    column: int | None = None
    record: str | None = None
    field: str | None = None
    excerpt: str | None = None

    def __str__(self) -> str:
        return ":".join(str(part) for part in (self.path, self.line, self.column) if part is not None)


NOWHERE = Place()


@dataclass(frozen=True, kw_only=True)
class Diagnostic:
    """One error, warning or note. ``count`` is the number of records that it applies to."""

    severity: Severity
    code: str
    message: str
    path: str | None = None
    line: int | None = None
    column: int | None = None
    record: str | None = None
    field: str | None = None
    excerpt: str | None = None
    count: int = 1

    def __str__(self) -> str:
        place = str(Place(self.path, self.line, self.column))
        subject = ", field ".join(part for part in (self.record, self.field) if part)
        parts = (place, f"{self.severity}[{self.code}]", subject, self.message)
        heading = printable(": ".join(part for part in parts if part))
        return f"{heading}\n{self.excerpt}" if self.excerpt else heading


def printable(text: str) -> str:
    """Replace control characters, so that a file's text cannot send commands to a terminal."""
    if text.isprintable():
        return text
    return "".join(" " if c.isspace() else c if c.isprintable() else "\ufffd" for c in text)


def point_at(before: str, after: str) -> str:
    """Show a source line with a caret between its two parts. A long line is cut to a window."""
    reach = 70
    before = printable(before if len(before) <= reach else "..." + before[-reach:])
    after = printable(after if len(after) <= reach else after[:reach] + "...")
    cells = sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in before)
    return f"    {before}{after}".rstrip() + f"\n    {' ' * cells}^"


def suggestion(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name. It offers the nearest known name, or lists them."""
    by_lower_case = {choice.lower(): choice for choice in known}
    choices, wanted = list(by_lower_case), str(name).lower()
    nearest = difflib.get_close_matches(wanted, choices, n=1) or [c for c in choices if c.startswith(wanted)]
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    return f"choose from {', '.join(list(by_lower_case.values())[:30])}{', ...' if len(choices) > 30 else ''}"


class PfkitError(Exception):
    """An error in the input. ``diagnostics`` lists everything that was found, errors first."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = sorted(diagnostics, key=lambda d: d.severity != "error")
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        errors = [d for d in self.diagnostics if d.severity == "error"]
        return "\n".join(map(str, errors or self.diagnostics))


def diagnose(code: Code, message: str, place: Place = NOWHERE, count: int = 1) -> Diagnostic:
    return Diagnostic(severity=code.severity, code=code.name, message=message, count=count, **vars(place))


def fail(code: Code, message: str, place: Place = NOWHERE) -> NoReturn:
    """Raise a single error."""
    raise PfkitError([diagnose(code, message, place)])


class LocatedRows(Protocol):
    """What a report needs from a ``Table``: its columns by name, and where each row stands in its file."""

    def __getitem__(self, column: str, /) -> Array: ...
    def place(self, row: int, field: str | None = None) -> Place: ...


class Report:
    """Collects diagnostics, so that one run can list every error. It raises at the limit on errors."""

    def __init__(self, diagnostics: Iterable[Diagnostic] = ()) -> None:
        self.diagnostics = list(diagnostics)
        self._counts = Counter(d.severity for d in self.diagnostics)

    @property
    def errors(self) -> int:
        return self._counts["error"]

    def takes(self, code: Code) -> bool:
        """Whether a diagnostic of this code would still be recorded. Each severity has its own limit."""
        return self._counts[code.severity] <= limits.DIAGNOSTICS

    def add(self, code: Code, message: str, place: Place = NOWHERE, count: int = 1) -> None:
        if self._counts[code.severity] < limits.DIAGNOSTICS:
            self.diagnostics.append(diagnose(code, message, place, count))
        elif self.takes(code):
            self.diagnostics.append(diagnose(TOO_MANY, f"further {code.severity}s are left out"))
        self._counts[code.severity] += 1
        if self.errors >= limits.ERRORS:
            self.diagnostics.append(diagnose(TOO_MANY, f"stopped after {limits.ERRORS} errors"))
            self.raise_errors()

    def rows(
        self, code: Code, table: LocatedRows, rows: Array, message: str, field: str | None = None
    ) -> None:
        """Report some rows of a table, given as a mask or as indices. If there are none, do nothing.

        ``{column}`` in the message is replaced by the row's value, so never put text from the user's file
        into the message itself. An error is reported for each row. A warning or note is reported once, at
        the first row, with the number of rows.
        """
        indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        if code.severity == "error":
            for row in indices:
                self.add(code, message.format_map(_Row(table, int(row))), table.place(int(row), field))
        elif len(indices):
            text = message.format_map(_Row(table, indices[0]))
            more = and_more(len(indices))
            self.add(code, text + more, table.place(int(indices[0]), field), len(indices))

    def fail(self, code: Code, message: str, place: Place = NOWHERE) -> NoReturn:
        """Raise now, with all that has been collected."""
        raise PfkitError([*self.diagnostics, diagnose(code, message, place)])

    def raise_errors(self) -> None:
        if self.errors:
            raise PfkitError(self.diagnostics)


@dataclass(frozen=True)
class _Row:
    """One row of a table as a mapping, for ``str.format_map``."""

    table: LocatedRows
    row: int

    def __getitem__(self, column: str) -> Any:
        return self.table[column][self.row]


def and_more(count: int) -> str:
    """The end of a message that names the first of ``count`` items."""
    return f" (and {count - 1} more)" if count > 1 else ""
