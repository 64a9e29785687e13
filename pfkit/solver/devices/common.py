"""What the device models share: diagnostic codes, checked reading of columns, and root finding."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from pfkit.core.arrays import Array, Bools, Floats, Ints
from pfkit.core.diagnostics import BAD_VALUE, Code, Report
from pfkit.core.table import Table, peek
from pfkit.solver.state import State

# The iteration limit and the relative tolerance of the root finders.
_MOST_STEPS = 100
_TOLERANCE = 1e-14

AT_LIMIT = Code("device-limit", "warning", "A device has met one of its limits, and is off its schedule.")
STOPPED = Code("device-stopped", "warning", "A device in service cannot operate, and carries no power.")
OUT_OF_RANGE = Code(
    "device-out-of-range", "warning", "A device is solved beyond its rating, or beyond its model's range."
)

# A mode that has changed this often is hunting, and is not changed back again.
MOST_CHANGES = 6


@dataclass
class ArrayRecord:
    """A record of arrays that have one shape."""

    def take(self, index: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))


@dataclass(frozen=True)
class CheckedColumns:
    """Reads the columns of a table, and reports an error for each bad value in a ``used`` row.

    Unused and bad rows are read as 1, so that arithmetic on them does no harm.
    """

    table: Table
    used: Bools
    report: Report

    def where(self, rows: Bools) -> "CheckedColumns":
        return CheckedColumns(self.table, self.used & rows, self.report)

    def finite(self, column: str) -> Floats:
        return self._read(column, np.isfinite(peek(self.table, column)), "a finite number")

    def number(self, column: str) -> Floats:
        return self._read(column, ~np.isnan(peek(self.table, column)), "a number")

    def positive(self, column: str) -> Floats:
        values = peek(self.table, column)
        return self._read(column, (values > 0) & (values < np.inf), "a positive number")

    def size(self, column: str) -> Floats:
        values = peek(self.table, column)
        return self._read(column, (values >= 0) & (values < np.inf), "a finite number of 0 or more")

    def within(self, column: str, low: float, high: float = np.inf) -> Floats:
        values = peek(self.table, column)
        wanted = f"{low:g} or more" if high == np.inf else f"{low:g} to {high:g}"
        return self._read(column, (values >= low) & (values <= high), wanted)

    def rating(self, column: str) -> Floats:
        """A limit for which 0 means none."""
        values = self.within(column, 0)
        return np.where(self.used & (values > 0), values, np.inf)

    def refuse(self, rows: Bools, message: str, column: str | None = None) -> None:
        self.report.rows(BAD_VALUE, self.table, self.used & rows, message, column)

    def _read(self, column: str, good: Bools, wanted: str) -> Floats:
        self.refuse(~good, f"expected {wanted}, found {{{column}}}", column)
        return np.where(self.used & good, peek(self.table, column), 1.0)


def root(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Solve function(x) = 0 for many independent x at once.

    The function must rise from ``low`` to ``high``.

    It takes secant steps, and bisects where a step would leave the bracket. If there is no root between
    the bounds, the result is the bound that is nearer to one.

    SciPy's ``elementwise.find_root`` does the same. But these equations are solved inside every Jacobian,
    where its import and its overhead on a few short arrays would outweigh the rest of a power flow.
    """
    before, f_before, f = low, function(low), function(high)
    x = np.where(f_before >= 0, low, high)
    active = (f_before < 0) & (f > 0)
    for _ in range(_MOST_STEPS):
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = x - f * (x - before) / (f - f_before)
        following = np.where((secant >= low) & (secant <= high), secant, (low + high) / 2)
        before, f_before, x = x, f, np.where(active, following, x)
        active &= np.abs(x - before) > _TOLERANCE * np.abs(x)
        if not active.any():
            break
        f = function(x)
        low, high = np.where(f < 0, x, low), np.where(f > 0, x, high)
    return x


def single_root(function: Callable[[float], float], low: float, high: float) -> float:
    """Like ``root``, for one equation in plain floats."""
    before, f_before, x, f = low, function(low), high, function(high)
    if not f_before < 0 < f:
        return low if f_before >= 0 else high
    for _ in range(_MOST_STEPS):
        secant = x - f * (x - before) / (f - f_before) if f != f_before else math.nan
        before, f_before, x = x, f, secant if low <= secant <= high else (low + high) / 2
        if abs(x - before) <= _TOLERANCE * abs(x):
            break
        f = function(x)
        low, high = (x, high) if f < 0 else (low, x)
    return x


def is_live(state: State, points: Ints) -> Bools:
    return state.topology.live[state.nodes(points)]


def base_kv(state: State, points: Ints) -> Floats:
    """The base voltage at some points, and 0 where it is unknown."""
    values = peek(state.net.buses, "base_kv")[state.topology.points.bus_row[points]]
    return np.where(values > 0, values, 0.0)


def store(table: Table, results: Table, columns: tuple[str, ...], rows: Array | slice = slice(None)) -> None:
    """Copy results into the columns of the same names."""
    for column in columns:
        table[column][rows] = results[column][rows]


def store_ends(table: Table, results: Table) -> None:
    """Copy the power that a device draws at its two ends."""
    for end in ("from", "to"):
        table[f"{end}_p_mw"], table[f"{end}_q_mvar"] = results[f"p_{end}_mw"], results[f"q_{end}_mvar"]
