"""The diagnostic codes that several layers share. A code with one user stands in that module.

Diagnostics as data, the report that collects them, and the error that carries them.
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


# The severity of each code that has been defined so far, those of users' formats too.
DEFINED_CODES: dict[str, Severity] = {}


@dataclass(frozen=True)
class Code:
    """A kind of diagnostic. Each is a module-level constant, from which the manual's list is made."""

    name: str
    severity: Severity
    meaning: str

    def __post_init__(self) -> None:
        if self.severity not in ("error", "warning", "note"):
            raise ValueError(f"the severity is 'error', 'warning' or 'note', not {self.severity!r}")
        DEFINED_CODES.setdefault(self.name, self.severity)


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
    """One fault, doubt or remark. ``count`` is the number of records that it stands for."""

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
    """Replace control characters, so that a file's text cannot steer a terminal."""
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
    """The end of a message about an unknown name: the nearest known one, or the choices."""
    spelt = {choice.lower(): choice for choice in known}
    choices, wanted = list(spelt), str(name).lower()
    nearest = difflib.get_close_matches(wanted, choices, n=1) or [c for c in choices if c.startswith(wanted)]
    if nearest:
        return f"did you mean {spelt[nearest[0]]!r}?"
    return f"choose from {', '.join(list(spelt.values())[:30])}{', ...' if len(choices) > 30 else ''}"


class PfkitError(Exception):
    """A fault in the input. ``diagnostics`` lists all that was found, errors first."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = sorted(diagnostics, key=lambda d: d.severity != "error")
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        errors = [d for d in self.diagnostics if d.severity == "error"]
        return "\n".join(map(str, errors or self.diagnostics))


TOO_MANY = Code("too-many-diagnostics", "note", "The list of diagnostics was cut at its limit.")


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
    """Collects diagnostics, so that one run finds every fault. It raises at the limit of errors."""

    def __init__(self, diagnostics: Iterable[Diagnostic] = ()) -> None:
        self.diagnostics = list(diagnostics)
        self._counts = Counter(d.severity for d in self.diagnostics)

    @property
    def errors(self) -> int:
        return self._counts["error"]

    def takes(self, code: Code) -> bool:
        """Whether adding this code still has an effect. Notes cannot crowd out a warning."""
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
        """Report the ``rows`` (a mask or indices) of a table, if there are any.

        ``{column}`` in the message is filled from the row, so put no text of the user's in it.
        Each error is listed. A warning or note stands once, at its first row, with the count.
        """
        indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        if code.severity == "error":
            for row in indices:
                self.add(code, message.format_map(_Row(table, int(row))), table.place(int(row), field))
        elif len(indices):
            text = message.format_map(_Row(table, indices[0]))
            more = f" (and {len(indices) - 1} more)" if len(indices) > 1 else ""
            self.add(code, text + more, table.place(int(indices[0]), field), len(indices))

    def fail(self, code: Code, message: str, place: Place = NOWHERE) -> NoReturn:
        """Raise now, with all that has been collected."""
        raise PfkitError([*self.diagnostics, diagnose(code, message, place)])

    def raise_errors(self) -> None:
        if self.errors:
            raise PfkitError(self.diagnostics)


@dataclass(frozen=True)
class _Row:
    table: LocatedRows
    row: int

    def __getitem__(self, column: str) -> Any:
        return self.table[column][self.row]


BAD_OPTION = Code("bad-option", "error", "An argument or option has a value that pfkit does not know.")
UNREADABLE = Code("unreadable", "error", "A file cannot be opened, unpacked or decoded.")
UNWRITABLE = Code("unwritable", "error", "A file cannot be written. An existing file is left as it was.")
OVER_LIMIT = Code("over-limit", "error", "The input is past one of the stated limits.")
SYNTAX = Code("syntax", "error", "The text does not follow the format's grammar.")
BAD_FIELD = Code("bad-field", "error", "A field is not of its declared type.")
MISSING_FIELD = Code("missing-field", "error", "A field that has no default is left out.")
BAD_VALUE = Code("bad-value", "error", "A value has no meaning where it stands.")
UNKNOWN_BUS = Code("unknown-bus", "error", "A record names a bus that the case lacks.")
UNSUPPORTED = Code("unsupported", "error", "Reading on without this construct would give wrong numbers.")
DOES_NOT_FIT = Code("does-not-fit", "error", "A value, or a whole case, is too large for its format.")

GUESSED = Code("guessed", "warning", "The input is unclear, and the message says how it was taken.")
IGNORED = Code("ignored", "warning", "A record or value has no effect, though its author may expect one.")
NOT_MODELLED = Code("not-modelled", "warning", "Equipment in service is left out of the solution.")
UNMATCHED = Code("unmatched", "warning", "A record describes equipment that the case lacks.")
DUPLICATE = Code("duplicate", "warning", "Two records describe the same equipment.")
INCOMPLETE = Code("incomplete", "warning", "The file ends early, or holds fewer records than it announces.")
MISSING_DATA = Code("missing-data", "warning", "A study lacks data, and the message says what stands in.")

INFERRED = Code("inferred", "note", "The file does not state something, and its content settles it.")
DEFAULTED = Code("defaulted", "note", "A value is absent, and the format's documented default is used.")
UNKNOWN_KEPT = Code("unknown-kept", "note", "Undeclared fields or records are kept but not interpreted.")

DROPPED = Code("dropped", "warning", "The target format has no place for this data.")
APPROXIMATED = Code("approximated", "warning", "Equipment is replaced by an equivalent at the stored state.")
RENAMED = Code("renamed", "warning", "A name or number is changed so that it is legal and unique.")
ROUNDED = Code("rounded", "warning", "A number has more digits than its columns hold.")
