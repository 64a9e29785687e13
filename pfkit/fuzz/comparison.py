"""Compares a network with the one that is read back from its file, value by value.

A value may be lost only if a warning of the writer names its table and column. ``Excuses`` holds those
warnings. A column counts as *compared* if some row had more than its default there, and no warning excused
it, so that a wrong value would have been noticed.

A writer often warns of some rows of a column that it does hold, and a faulty one may warn of its own mistake.
So the network that was read is written and read once more. It has only what the format holds, and almost no
warning excuses a change to it.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Ints
from pfkit.core.diagnostics import RENAMED, ROUNDED, Diagnostic
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.field_values import not_default
from pfkit.formats.common.queries import at_buses, regulates_remote_bus
from pfkit.network.identity import key_columns, occurrences
from pfkit.network.model import Network, renumber_buses
from pfkit.network.schema import SCHEMA

# How far a number may move, relative to its size. The coarsest cards have three or four digits.
RELATIVE_TOLERANCE = 2e-3
# If the writer says that it rounded: half the last digit of the coarsest cards, by the column's unit.
_ROUNDING = {"_mw": 0.06, "_mvar": 0.06, "_mva": 0.51, "_deg": 0.06, "_kv": 0.06, "_pu": 6e-5}

# The columns that need no warning. Results are found again by solving, and a sine series is written as the
# same cosine series.
_EXEMPT = re.compile(
    r"transformers\.star_v.*|nodes\.v[ma]_.*|dc_buses\.v_kv|converters\.angle_deg"
    r"|(converters|vsc_lines|facts|induction_machines)\.(from_|to_)?(p_mw|q_mvar)"
    r"|spectra\.(series|angle_deg)"
)
_ON_SYSTEM_BASE = re.compile(r"(lines|transformers)\.((from_|to_)?[rxgb]\d*|charging0?)_pu")

# An equivalent changes several columns together, and its warning names one of them, or None for whole rows.
# Each warning has the pattern of the other columns. Those of another table have it before a colon.
_CHANGED_WITH: dict[tuple[str | None, str | None], str] = {
    ("buses", "kind"): "generators:q_(control|m.*)",
    **{("loads", field): "p_mw|q_mvar" for field in (None, "id")},
    ("loads", "current_p_mw"): "(current_)?(p_mw|q_mvar)",
    ("loads", "admittance_p_mw"): "admittance_q_mvar|p_mw|q_mvar",
    ("loads", "distributed_p_mw"): "distributed_.*|p_mw|q_mvar",
    ("loads", "harmonic_model"): "motor_fraction",
    ("shunts", None): ".*",
    **{("generators", field): "buses:kind" for field in (None, "v_set_pu")},
    ("generators", "id"): "costs:id",
    ("generators", "q_control"): "q_[lms].*|band_.*|droop|wind_mode|v_set_pu|regulated_bus",
    ("generators", "q_limits"): "q_m.*",
    ("generators", "wind_mode"): "q_m.*|power_factor|q_control",
    ("generators", "regulated_bus"): "v_set_pu",
    ("generators", "base_mva"): "([rx][012]|grounding_[rx])_pu",
    **{("switched_shunts", field): "block.*|vernier_.*" for field in (None, "block1_steps")},
    **{("switched_shunts", f"block{k}_in_service"): f"block{k}_.*" for k in range(1, 11)},
    ("switched_shunts", "mode"): "band_.*|regulated_device",
    ("switched_shunts", "band_max_pu"): "band_min_pu",
    **{(t, f"{end}_b_pu"): f"{end}_[gb]0?_pu" for t in ("lines", "transformers") for end in ("from", "to")},
    ("transformers", "charging_pu"): "(from|to)_b_pu",
    ("transformers", "tertiary_bus"): "generators:unit_.*",
    ("transformers", "w1_correction_table"): r".*correction_table|(w._w._)?[rx]\d*_pu",
    ("transformers", "w2_ratio_pu"): "w1_ratio_.*|([rx]0?|charging)_pu",
    ("transformers", "w1_v_max_pu"): "w1_v_min_pu",
    ("transformers", "w1_flow_max_mva"): "w1_flow_min_mva",
    ("series_regulators", "v_max_pu"): "v_min_pu",
    ("transformers", "w2_angle_deg"): "w1_angle_.*",
    ("transformers", "w1_connection"): "w._(connection|earthing_.*|grounding_.*)|neutral_.*|core_.*",
    ("transformers", "w1_grounding_x_pu"): "w._grounding_.*|(w._w._)?[rx]0_pu",
    ("transformers", "x0_pu"): "(w._w._)?[rx]0_pu",
    ("transformers", "w2_grounding_x_pu"): "w._grounding_.*",
    ("nodes", None): "generators:unit_tertiary_bus",
    ("facts", "section"): "from_bus|to_bus",
    ("dc_systems", None): "transformers:w._control",
    ("dc_buses", "number"): "(converters|dc_lines):.*dc_bus",
    ("converters", "ac_base_kv"): "ratio_pu",
    ("converters", "p_set_at"): "control|p_set_mw",
    ("converters", "control"): "[piv]_set_.*",
    ("spectra", "name"): "loads:current_spectrum",
    ("fault_curves", "name"): "generators:fault_curve",
    ("costs", None): ".*",
    **{(table, "number"): "name" for table in ("areas", "zones", "owners")},
}
# The parts of equipment that go with it, when a warning says that it is replaced.
_PART_OF = {
    **dict.fromkeys(("dc_buses", "dc_lines", "converters"), "dc_systems"),
    "series_regulators": "lines",
    **dict.fromkeys(("capability_curves", "costs"), "generators"),
    **dict.fromkeys(("impedance_corrections", "interface_branches", "terminals"), "transformers"),
}

# What a second write may change too. A generator's limits follow from its curve at its present output, and
# the losses of a two-terminal line go to one end.
_ALWAYS_CHANGED = {("generators", "q_limits"), ("dc_lines", "from_loss_share")}


class Excuses:
    """The tables and columns that the warnings of one write name."""

    def __init__(self, losses: Iterable[Diagnostic], *, counted: bool = False) -> None:
        """If the warnings are ``counted``, each excuses only as many numbers as its ``count``.

        A writer that says that it renamed the rows of a table must then also keep their names distinct.
        """
        warnings = [loss for loss in losses if loss.severity == "warning"]
        self.named = {(loss.record, loss.field) for loss in warnings}
        self._counts = Counter[tuple[str | None, str | None]]()
        for loss in warnings if counted else ():
            self._counts[loss.record, loss.field] += loss.count
        self.renamed = {(d.record, d.field) for d in warnings if counted and d.code == RENAMED.name}
        self.exempt: re.Pattern[str] | None = _EXEMPT
        self.tables = {table for table, _ in self.named}
        self.rounded = any(loss.code == ROUNDED.name for loss in warnings)
        # The printer names a field of the file, and not a column, when it must cut or recode a name.
        self._names_changed = any(
            loss.code == RENAMED.name and loss.record not in SCHEMA for loss in warnings
        )
        self._equivalents = [(key[0], _CHANGED_WITH[key]) for key in self.named if key in _CHANGED_WITH]

    @classmethod
    def of_second_write(cls, losses: Iterable[Diagnostic]) -> Excuses:
        """The few warnings that count when a network is written in the format from which it was read."""
        excuses = cls(d for d in losses if d.code == ROUNDED.name or (d.record, d.field) in _ALWAYS_CHANGED)
        excuses.exempt = None
        return excuses

    def cover_column(self, table: str, column: str) -> bool:
        is_named = (table, column) in self.named or (column == "name" and self._names_changed)
        return is_named or self._changes_with_another(table, column)

    def most_rows(self, table: str, column: str) -> int | None:
        """In how many rows an excused column may change, or None for any number."""
        return None if self._changes_with_another(table, column) else self._counts.get((table, column))

    def _changes_with_another(self, table: str, column: str) -> bool:
        return any(
            (table == warned) != (":" in pattern)
            and re.fullmatch(pattern, column if table == warned else f"{table}:{column}")
            for warned, pattern in self._equivalents
        )

    def cover_rows(self, table: str) -> bool:
        """Whether rows of this table may be replaced by other equipment."""
        return bool(self.tables & {table, _PART_OF.get(table, table)})

    def rounding(self, column: str) -> float:
        """How far a number of this column may move, besides the relative tolerance."""
        return next(
            (size for unit, size in _ROUNDING.items() if self.rounded and column.endswith(unit)), 1e-8
        )


@dataclass
class Comparison:
    """The result of ``compare``. Columns are named as "table.column"."""

    silent_losses: list[str] = field(default_factory=list)  # Each starts with its column and a colon.
    compared: set[str] = field(default_factory=set)
    counts: Counter[str] = field(default_factory=Counter)  # The values "read back" and those "reported".


def compare(net: Network, again: Network, excuses: Excuses) -> Comparison:
    """Look for each stated value of ``net`` in ``again``, whose buses may be renumbered to match."""
    _restore_bus_numbers(again, net, excuses)
    result = Comparison()
    for name, table in net.tables.items():
        if not len(table):
            continue
        rows, partners = _counterparts(table, again.tables[name])
        kept = np.bincount(rows, minlength=len(table)) > 0
        if "in_service" in table and {(name, None), (name, "in_service")} & excuses.named:
            kept &= peek(table, "in_service")
        for row in np.flatnonzero(~kept & ~_may_be_replaced(net, again, table, excuses)):
            result.silent_losses.append(f"{name}: row {row} is lost without a warning")
        if name == "loads" and ("shunts", None) in excuses.named and not len(again.shunts):
            kept &= ~sorting.isin(table["bus"], net.shunts["bus"])  # The shunt has become part of the load.
        for column in _comparable_columns(net, again, table, excuses):
            stated = _stated_rows(net, table, column) & kept
            if SCHEMA[name][column].refers_to == "buses" and "buses" in excuses.tables:
                stated &= sorting.isin(peek(table, column), again.buses["number"])  # Its bus may be dropped.
            if stated.any():
                found = peek(again.tables[name], column)[partners]
                _compare_column(table, column, stated, rows, found, excuses, result)
    return result


def _compare_column(
    table: Table, column: str, stated: Bools, rows: Ints, found: Array, excuses: Excuses, result: Comparison
) -> None:
    """Add one column to the result. Each of ``found`` is the value of a counterpart of one of ``rows``."""
    values = peek(table, column)
    if found.dtype.kind == "f":
        same = np.isclose(found, values[rows], RELATIVE_TOLERANCE, excuses.rounding(column))
    else:
        same = found == values[rows]
    lost = np.flatnonzero(stated & (np.bincount(rows[same], minlength=len(table)) == 0))
    result.counts["read back"] += int(np.count_nonzero(stated)) - len(lost)
    if excuses.cover_column(table.name, column):
        result.counts["reported"] += len(lost)
        most = excuses.most_rows(table.name, column)
        if found.dtype.kind == "f" and most is not None and len(lost) > most:
            message = f"{len(lost)} rows are read back with other values, and the warnings count {most}"
            result.silent_losses.append(f"{table.name}.{column}: {message}")
        if column == "name" and (table.name, column) in excuses.renamed:
            before, after = len(set(values[rows].tolist())), len(set(found.tolist()))
            if after < before:
                result.silent_losses.append(f"{table.name}.name: {before} distinct names become {after}")
        return
    result.compared.add(f"{table.name}.{column}")
    for row in lost:
        read = " or ".join(map(repr, found[rows == row].tolist()))
        message = f"row {row} has {values.tolist()[row]!r}, and is read back as {read} without a warning"
        result.silent_losses.append(f"{table.name}.{column}: {message}")


def unexcused_columns(net: Network, excuses: Excuses) -> Iterator[str]:
    """The columns that have more than their defaults, and that no warning names."""
    for name, table in net.tables.items():
        for column in filled_columns(table) if len(table) and (name, None) not in excuses.named else ():
            if not_default(table, column).any() and not excuses.cover_column(name, column):
                yield f"{name}.{column}"


def _comparable_columns(net: Network, again: Network, table: Table, excuses: Excuses) -> Iterator[str]:
    """The columns of a table, less those that a format with a system base of its own must rescale."""
    for column in filled_columns(table):
        name = f"{table.name}.{column}"
        is_rescaled = net.base_mva != again.base_mva and _ON_SYSTEM_BASE.fullmatch(name)
        if not (is_rescaled or (excuses.exempt and excuses.exempt.fullmatch(name))):
            yield column


def _restore_bus_numbers(again: Network, net: Network, excuses: Excuses) -> None:
    """Match the buses by name, if the writer says that it did not keep their numbers."""
    if ("buses", "number") in excuses.named and np.all(peek(net.buses, "name") != ""):
        rows = sorting.matching_rows([peek(again.buses, "name")], [peek(net.buses, "name")])
        rows[occurrences(rows) > 0] = -1
        unused = net.buses["number"].max(initial=0) + 1 + np.arange(len(rows))
        renumber_buses(again, np.where(rows >= 0, net.buses["number"][rows], unused))


def _counterparts(table: Table, other: Table) -> tuple[Ints, Ints]:
    """Every pair of a row and a row of ``other`` at the same place. Ids are compared as values."""
    keys = [key for key in key_columns(table.name) if key not in ("id", "circuit")]
    same = np.ones((len(table), len(other)), bool)
    for key in keys:
        same &= peek(table, key)[:, None] == peek(other, key)
    rows, partners = np.nonzero(same)
    return rows, partners


def _may_be_replaced(net: Network, again: Network, table: Table, excuses: Excuses) -> Bools:
    """The rows that a warning allows to be missing: it names their table, or moves or renames their bus."""
    allowed = np.full(len(table), excuses.cover_rows(table.name))
    if "tertiary_bus" in table and "transformers" in excuses.tables:  # It names one that may be split.
        allowed |= not_default(table, "tertiary_bus")
    for end in (end for end in ("bus", "tertiary_bus") if end in table and "nodes" in excuses.tables):
        allowed |= sorting.isin(peek(table, end), net.nodes["bus"])
    if ("buses", "number") in excuses.named:
        missing = sorting.setdiff1d(net.buses["number"], again.buses["number"])
        for key in (key for key in key_columns(table.name) if key.endswith("bus")):
            allowed |= sorting.isin(peek(table, key), missing)
    return allowed


def _stated_rows(net: Network, table: Table, column: str) -> Bools:
    """The rows with a value, less those in which it only repeats what other data says.

    The side of a tap's regulated bus follows from a terminal bus, and a load bus fixes a generator's output.
    A generator's set point may stand for the stored voltage of its bus.
    """
    rows = not_default(table, column)
    if isinstance(SCHEMA[table.name][column].default, bool) and column != "in_service" and rows.any():
        # Both values of a flag must come back. A writer may open what is at an isolated bus.
        rows = np.ones(len(table), bool)
    if column.endswith("regulated_side"):
        rows &= regulates_remote_bus(table, column[:3])
    if (table.name, column) == ("buses", "vm_pu"):
        rows &= ~sorting.isin(table["number"], net.generators["bus"])
    if column == "q_control":
        rows &= (table[column] != "fixed") | (at_buses(net, "kind", table["bus"], "") != "load")
    return rows
