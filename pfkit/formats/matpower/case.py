"""A case as MATPOWER keeps it in memory: a base and a set of numeric matrices.

Both a case file and a PYPOWER dictionary are turned into a ``MatpowerCase``, so they share one lowering.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core import limits
from pfkit.core.arrays import Array, Bools, Floats, Ints, Texts
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, IGNORED, PfkitError, Place, Report
from pfkit.core.table import Table
from pfkit.formats.common.mapping import (
    Link,
    same,
)
from pfkit.formats.common.queries import labels
from pfkit.network.model import Network
from pfkit.network.schema import SCHEMA
from pfkit.syntax.declaration import Field
from pfkit.syntax.values import LARGEST_INTEGER

MATRICES = ("bus", "gen", "branch", "areas", "gencost", "dcline")
NETWORK_FIELDS = ("basemva", "version", "bus", "gen", "branch", "dcline")  # A power flow reads no others.
CELL_ARRAYS = {"gentype": "type", "genfuel": "fuel", "bus_name": "name"}  # Each with its record's field.

PQ, PV, REF, NONE = 1, 2, 3, 4
BUS_KINDS = {PQ: "load", PV: "generator", REF: "swing", NONE: "isolated"}
PIECEWISE_LINEAR, POLYNOMIAL = 1, 2
CONTROLS: frozenset[str] = frozenset()  # runpf enforces no limits unless it is told to.
RATINGS = {"rate_a": "rate1_mva", "rate_b": "rate2_mva", "rate_c": "rate3_mva"}
# The columns of gen that only an optimal power flow reads.
DISPATCH_COLUMNS = (
    *("pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max"),
    *("ramp_agc", "ramp_10", "ramp_30", "ramp_q"),
)


class Bound(Link):
    """A column of a matrix in which Inf is allowed, and means that there is no limit."""


def _bounds(**columns: str) -> list[Link]:
    return [Bound(name, column) for name, column in columns.items()]


# The columns of the matrices that convert on their own. ``emitting.mapping`` adds those that need more.
BUS = [
    *same(base_kv="base_kv", vm="vm_pu", va="va_deg", bus_area="area", zone="zone"),
    *_bounds(vmax="v_max_pu", vmin="v_min_pu"),
]
GEN = [
    *same(pg="p_mw", qg="q_mvar", vg="v_set_pu"),
    *_bounds(qmax="q_max_mvar", qmin="q_min_mvar", pmax="p_max_mw", pmin="p_min_mw"),
    Link("mbase", "base_mva"),
]
BRANCH = same(br_r="r_pu", br_x="x_pu", br_b="charging_pu")
DCLINE = [
    *same(loss1="loss_fraction", vf="from_v_set_pu", vt="to_v_set_pu"),
    *_bounds(qmaxf="from_q_max_mvar", qminf="from_q_min_mvar", qmaxt="to_q_max_mvar", qmint="to_q_min_mvar"),
]


def dc_line_names(count: int) -> Texts:
    return np.strings.add("DC ", labels(np.arange(1, count + 1)))


@cache
def fields_of(kind: str) -> dict[str, Field]:
    """The declared columns of a matrix, in order."""
    return folder_named("matpower").grammar().layouts[kind].fields


def column_of(kind: str, name: str) -> int:
    """The index of a named column of a matrix, counted from 0."""
    return list(fields_of(kind)).index(name)


@dataclass
class Matrix:
    """One matrix of a case, with its columns by name and checks that report the place of a bad value."""

    kind: str
    values: Floats
    source: Table  # Row for row with ``values``; it says where each row came from.
    # Its first row among the document's records of this kind. It is above 0 if the file sets the matrix
    # twice.
    first_row: int = 0
    assigned: set[int] = field(default_factory=set)  # The columns that statements have changed.

    @staticmethod
    def empty(kind: str) -> Matrix:
        return Matrix(kind, np.zeros((0, len(fields_of(kind)))), Table(name=kind))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, name: str) -> Floats:
        """A column, or its default where the matrix is too narrow to have it."""
        column = column_of(self.kind, name)
        if column < self.values.shape[1]:
            return self.values[:, column]
        return np.full(len(self), fields_of(self.kind)[name].absent_value, float)

    def refuse(self, rows: Bools, name: str, expected: str, report: Report) -> None:
        for row in np.flatnonzero(rows)[: limits.ERRORS].tolist():
            message = f"expected {expected}, found {self[name][row]:g}"
            report.add(BAD_VALUE, message, self.source.place(row, name))

    def finite(
        self, name: str, report: Report, *, unused: Bools | bool = False, default: float = 0
    ) -> Floats:
        """A column in which NaN and Inf are errors.

        In the ``unused`` rows they become ``default`` instead.
        """
        values = self[name]
        if (good := np.isfinite(values)).all():
            return values
        self.refuse(~good & np.logical_not(unused), name, "a finite number", report)
        message = (
            f"this is not a finite number; the solution does not depend on it, so it is read as {default:g}"
        )
        report.rows(GUESSED, self.source, ~good & unused, message, name)
        return np.where(good, values, default)

    def lowered(
        self, table: Table, links: Iterable[Link], report: Report, **unused: Bools | bool
    ) -> dict[str, Array]:
        """The linked columns of a table. ``unused`` is that argument of ``finite``, for each column."""
        columns: dict[str, Array] = {}
        for link in links:
            name, default = link.field, SCHEMA[table.name][link.column].default
            if isinstance(default, int):
                columns[link.column] = self.group(name, report)
            elif isinstance(link, Bound):
                columns[link.column] = self.limit(name, float(default), report)
            else:
                rows = unused.get(name, False)
                columns[link.column] = self.finite(name, report, unused=rows, default=float(default))
        return columns

    def group(self, name: str, report: Report) -> Ints:
        """A column of area or zone numbers."""
        values = self.finite(name, report, unused=True, default=1)
        return self._whole(values, name, report)

    def whole(self, name: str, report: Report) -> Ints:
        return self._whole(self[name], name, report)

    def _whole(self, values: Floats, name: str, report: Report) -> Ints:
        good = (np.abs(values) < LARGEST_INTEGER) & (values == np.rint(values))
        if not good.all():
            self.refuse(~good, name, "a whole number", report)
            values = np.where(good, values, 0)
        return values.astype(np.int64)

    def limit(self, name: str, none: float, report: Report) -> Floats:
        """A column of limits. NaN is replaced by ``none``, the value that means no limit, with a warning."""
        unknown = np.isnan(self[name])
        report.rows(GUESSED, self.source, unknown, f"NaN is taken as {none:g}", name)
        return np.where(unknown, none, self[name]) if unknown.any() else self[name]


@dataclass
class MatpowerCase:
    """The fields of MATPOWER's ``mpc`` struct. Indexing by name gives a matrix, which is empty if absent."""

    base_mva: float
    title: str = ""
    matrices: dict[str, Matrix] = field(default_factory=dict)
    cell_arrays: dict[str, Table] = field(default_factory=dict)
    others: dict[str, Table] = field(default_factory=dict)  # Fields that the case format does not define.

    def __getitem__(self, kind: str) -> Matrix:
        return self.matrices[kind] if kind in self.matrices else Matrix.empty(kind)

    def texts(self, name: str, owner: str, report: Report) -> Texts | None:
        """The texts of a cell array, or None unless it has one for each row of the matrix ``owner``."""
        cells, wanted = self.cell_arrays.get(name), len(self[owner])
        if cells is None or not len(cells):
            return None
        if len(cells) != wanted:
            report.add(
                IGNORED, f"{name} has {len(cells)} entries, and {owner} has {wanted} rows", cells.place(0)
            )
            return None
        return cells[CELL_ARRAYS[name]]


@contextmanager
def optional_matrix(name: str, report: Report) -> Iterator[Report]:
    """Give a separate report for a matrix that no power flow reads. Its first error becomes a warning."""
    own = Report()
    try:
        yield own
    except PfkitError:
        if not own.errors:
            raise
    if error := next((found for found in own.diagnostics if found.severity == "error"), None):
        place = Place(error.path, error.line, error.column, error.record, error.field)
        report.add(IGNORED, f"{name} is left out: {error.message}", place)


def keep_columns(net: Network, kind: str, keys: Table, columns: dict[str, Array]) -> None:
    """Keep columns that the model lacks in ``net.unmodelled``, with the ``keys`` of their equipment."""
    for name, values in columns.items():
        keys[name] = values
    net.unmodelled[f"matpower.{kind}"] = keys
