"""What ``contingencies`` and ``scenarios`` return, and how it is put together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Floats
from pfkit.core.table import Table, concatenate, peek
from pfkit.solver.solution import Solution
from pfkit.studies.common import StudyResult
from pfkit.studies.contingency.monitor import NO_VIOLATIONS, WATCHED_COLUMNS, MonitoredValues, Violations
from pfkit.studies.contingency.outages import BRANCH_TABLES, StudyCase
from pfkit.studies.contingency.worker import Problem, Study

STATUSES = ("solved", "islanded", "diverged", "refused")
_BLANKS = {
    "status": "solved",
    "overloads": 0,
    "voltage_violations": 0,
    "max_loading_percent": np.nan,
    "min_vm_pu": np.nan,
    "max_vm_pu": np.nan,
    "losses_mw": np.nan,
    "swing_mw": np.nan,
    "dead_buses": 0,
    "dead_load_mw": np.nan,
    "dead_generation_mw": np.nan,
    "fast": False,
    "remark": "",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CaseResults(StudyResult):
    """The results of many cases of one network. ``docs/contingency.md`` lists the columns."""

    summary: Table  # A row for each case.
    overloads: Table  # Those that are new or worse, the worst first.
    voltage_violations: Table
    base_overloads: Table  # Of the base case, by the same limits.
    base_voltage_violations: Table
    watched: dict[str, dict[str, Floats]]  # By table and column, then by case and watched row.
    base: Solution  # The solution that the cases start from.
    _problem: Problem
    _case_at: Callable[[int], StudyCase]

    def solve(self, case: int | str) -> Solution:
        """The whole solution of one case, by its row or name in ``summary``. It may not converge."""
        row = self.summary.find(case) if isinstance(case, str) else range(len(self.summary))[case]
        return self._problem.solve(self._case_at(row))

    def __repr__(self) -> str:
        listed = ", ".join(f"{n} {status}" for status, n in status_counts(self.summary).items() if n)
        violations = self.summary["overloads"].sum() + self.summary["voltage_violations"].sum()
        return f"<CaseResults: {listed or 'no cases'}; {violations} violations>"


def status_counts(summary: Table) -> dict[str, int]:
    return {status: int((summary["status"] == status).sum()) for status in STATUSES}


class Collector:
    """Stores the cases' findings, which arrive in any order, and then makes the result tables."""

    def __init__(self, study: Study, names: Sequence[str]) -> None:
        self._net, self._monitor, self._names = study.problem.net, study.monitor, np.array(names, TEXT)
        self._columns = {
            name: np.full(len(names), blank, TEXT if isinstance(blank, str) else None)
            for name, blank in _BLANKS.items()
        }
        self.watched = {
            table: {name: np.full((len(names), len(rows)), np.nan) for name in WATCHED_COLUMNS[table]}
            for table, rows in study.problem.monitoring.watch.items()
        }
        self._overloads, self._voltages = [NO_VIOLATIONS], [NO_VIOLATIONS]

    def add(self, findings: MonitoredValues) -> None:
        for name, values in findings.columns.items():
            self._columns[name][findings.cases] = values
        for (table, name), values in findings.watched.items():
            self.watched[table][name][findings.cases] = values
        self._overloads.append(findings.overloads)
        self._voltages.append(findings.voltage_violations)

    def tables(self) -> dict[str, Table]:
        monitor, summary = self._monitor, Table({"name": self._names, **self._columns}, name="summary")
        # Within a substation, a load or a unit can be cut off while its bus stays live.
        for column in ("dead_buses", "dead_load_mw", "dead_generation_mw"):
            summary["status"][np.abs(summary[column]) > 0] = "islanded"
        overloads, voltages = _joined(self._overloads), _joined(self._voltages)
        tables = {
            "summary": summary,
            "overloads": self._overload_table(overloads, in_base=False),
            "voltage_violations": self._voltage_table(voltages, in_base=False),
            "base_overloads": self._overload_table(monitor.base_overloads, in_base=True),
            "base_voltage_violations": self._voltage_table(monitor.base_voltage_violations, in_base=True),
        }
        for name, table in tables.items():
            table.name = name
        return tables

    def _case_columns(self, found: Violations, in_base: bool) -> dict[str, Array]:
        return {} if in_base else {"case": found.case, "case_name": self._names[found.case]}

    def _overload_table(self, found: Violations, *, in_base: bool) -> Table:
        """The table of overloads, with the highest loading first."""
        topology, parts, cases = self._monitor.topology, [], []
        for name in BRANCH_TABLES:
            table, span = getattr(self._net, name), topology.branches.span[name]
            own = Violations(*(c[(found.row >= span.start) & (found.row < span.stop)] for c in found))
            rows, points = own.row - span.start, topology.branches.from_point[own.row]
            bus = peek(self._net.buses, "number")[topology.points.bus_row[points]]  # Of a node switch.
            ends = {e: peek(table, e)[rows] if e in table else bus.copy() for e in ("from_bus", "to_bus")}
            columns = self._case_columns(own, in_base) | {
                "table": np.full(len(rows), name, TEXT),
                "row": rows,
                **ends,
                "circuit": peek(table, "circuit")[rows],
                "loading_percent": own.value,
            }
            if not in_base:
                columns["base_loading_percent"] = self._monitor.base_loading[own.row]
            parts.append(Table(columns))
            cases.append(own.case)
        whole = concatenate(parts)
        return whole[sorting.lexsort((whole["row"], np.concatenate(cases), -whole["loading_percent"]))]

    def _voltage_table(self, found: Violations, *, in_base: bool) -> Table:
        monitor, at = self._monitor, found.row
        rows = monitor.sites.bus_row[at]
        limit = np.where(found.value < monitor.v_min[at], monitor.v_min[at], monitor.v_max[at])
        columns = self._case_columns(found, in_base) | {
            "row": rows,
            **{name: peek(self._net.buses, name)[rows] for name in ("number", "name", "base_kv")},
            "vm_pu": found.value,
            "limit_pu": limit,
        }
        if not in_base:
            columns["base_vm_pu"] = monitor.base_vm[at]
        columns["node"] = monitor.sites.node[at]
        return Table(columns)[sorting.lexsort((at, found.case, -np.abs(found.value - limit)))]


def _joined(parts: Sequence[Violations]) -> Violations:
    return Violations(*(np.concatenate(column) for column in zip(*parts, strict=True)))
