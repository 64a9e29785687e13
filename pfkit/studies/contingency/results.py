"""What ``contingencies`` and ``scenarios`` return, and how it is put together."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Floats
from pfkit.core.table import Table, concatenate, peek
from pfkit.network.equipment import EquipmentFinder
from pfkit.network.model import Network
from pfkit.solver.results.table import with_end_names
from pfkit.solver.solution import Solution
from pfkit.studies.common import StudyResult
from pfkit.studies.contingency.monitor import (
    NO_VIOLATIONS,
    WATCHED_COLUMNS,
    MonitoredValues,
    Violations,
    joined,
)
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
    "interface_violations": 0,
}
# The kind and the buses in the name of a piece of equipment, such as "line 1 2 '1'".
_KIND_AND_BUSES = re.compile(
    r"\b(line|transformer|switch|generator|load|shunt|switched_shunt|bus)((?: \d+)+)(?= '|;|$)"
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CaseResults(StudyResult):
    """The results of many cases of one network. ``docs/contingency.md`` lists the columns."""

    summary: Table  # A row for each case.
    overloads: Table  # Those that are new or worse, the worst first.
    voltage_violations: Table
    base_overloads: Table  # Of the base case, by the same limits.
    base_voltage_violations: Table
    interface_violations: Table
    base_interface_violations: Table
    ranking: Table = field(default_factory=lambda: Table(name="ranking"))  # By the DC screening, if any.
    screened_out: int = 0  # The outages or pairs that the screening left without an AC solution.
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
        left = f"; {self.screened_out} not solved in AC" if self.screened_out else ""
        return (
            f"<CaseResults: {listed or 'no cases'}; {violation_counts(self.summary).sum()} violations{left}>"
        )


def violation_counts(summary: Table) -> Array:
    """By case, the number of new or worse violations of all kinds."""
    return np.asarray(summary["overloads"] + summary["voltage_violations"] + summary["interface_violations"])


def status_counts(summary: Table) -> dict[str, int]:
    return {status: int((summary["status"] == status).sum()) for status in STATUSES}


def descriptions(net: Network, names: Sequence[str], case_at: Callable[[int], StudyCase]) -> Array:
    """The names of some cases, with the name and kV of each bus.

    "line 1 2 '1'" becomes "line 1 (NORTH 230 kV) to 2 (MILL 230 kV) '1'". A name that the user gave is
    followed by what happens in the case.
    """
    finder = EquipmentFinder(net)
    row_of = {str(number): row for row, number in enumerate(peek(net.buses, "number").tolist())}
    bus_names, base_kv = peek(net.buses, "name"), peek(net.buses, "base_kv")

    @cache
    def bus(number: str) -> str:
        if (row := row_of.get(number)) is None:
            return number
        label = f"{bus_names[row].strip()} {f'{base_kv[row]:g} kV' if base_kv[row] > 0 else ''}".strip()
        return f"{number} ({label})" if label else number

    def described(number: int, name: str) -> str:
        if not (name.endswith("'") and _KIND_AND_BUSES.search(name)):
            events = case_at(number).text(finder)
            name = name if events in ("", name) else f"{name}: {events}"
        return _KIND_AND_BUSES.sub(
            lambda found: f"{found[1]} {' to '.join(map(bus, found[2].split()))}", name
        )

    return np.array([described(number, name) for number, name in enumerate(names)], TEXT)


class Collector:
    """Stores the cases' findings, which arrive in any order, and then makes the result tables."""

    def __init__(self, study: Study, names: Sequence[str], case_at: Callable[[int], StudyCase]) -> None:
        self._net, self._monitor, self._names = study.problem.net, study.monitor, np.array(names, TEXT)
        self._descriptions = descriptions(self._net, names, case_at)
        self._columns = {
            name: np.full(len(names), blank, TEXT if isinstance(blank, str) else None)
            for name, blank in _BLANKS.items()
        }
        self.watched = {
            table: {name: np.full((len(names), len(rows)), np.nan) for name in WATCHED_COLUMNS[table]}
            for table, rows in study.problem.monitoring.watch.items()
        }
        self._overloads, self._voltages, self._interfaces = [NO_VIOLATIONS], [NO_VIOLATIONS], [NO_VIOLATIONS]

    def add(self, findings: MonitoredValues) -> None:
        for name, values in findings.columns.items():
            self._columns[name][findings.cases] = values
        for (table, name), values in findings.watched.items():
            self.watched[table][name][findings.cases] = values
        self._overloads.append(findings.overloads)
        self._voltages.append(findings.voltage_violations)
        self._interfaces.append(findings.interface_violations)

    def tables(self) -> dict[str, Table]:
        monitor, summary = self._monitor, Table({"name": self._names, **self._columns}, name="summary")
        summary["description"] = self._descriptions
        # Within a substation, a load or a unit can be cut off while its bus stays live.
        for column in ("dead_buses", "dead_load_mw", "dead_generation_mw"):
            summary["status"][np.abs(summary[column]) > 0] = "islanded"
        overloads, voltages = joined(self._overloads), joined(self._voltages)
        tables = {
            "summary": summary,
            "overloads": self._overload_table(overloads, in_base=False),
            "voltage_violations": self._voltage_table(voltages, in_base=False),
            "base_overloads": self._overload_table(monitor.base_overloads, in_base=True),
            "base_voltage_violations": self._voltage_table(monitor.base_voltage_violations, in_base=True),
            "interface_violations": self._interface_table(joined(self._interfaces), in_base=False),
            "base_interface_violations": self._interface_table(
                monitor.base_interface_violations, in_base=True
            ),
        }
        for name, table in tables.items():
            table.name = name
            if "case" in table:
                table["case_description"] = self._descriptions[table["case"]]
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
        whole = with_end_names(concatenate(parts), self._net.buses)
        return whole[sorting.lexsort((whole["row"], np.concatenate(cases), -whole["loading_percent"]))]

    def _voltage_table(self, found: Violations, *, in_base: bool) -> Table:
        monitor, at = self._monitor, found.row
        rows = monitor.sites.bus_row[at]
        limit, deviates = monitor.voltage_limit(found)
        columns = self._case_columns(found, in_base) | {
            "row": rows,
            **{name: peek(self._net.buses, name)[rows] for name in ("number", "name", "base_kv")},
            "vm_pu": found.value,
            "limit_pu": limit,
        }
        if not in_base:
            columns["base_vm_pu"] = monitor.base_vm[at]
        columns["node"] = monitor.sites.node[at]
        if not in_base:
            columns["limit"] = np.where(deviates, "deviation", "range").astype(TEXT)
        return Table(columns)[sorting.lexsort((at, found.case, -np.abs(found.value - limit)))]

    def _interface_table(self, found: Violations, *, in_base: bool) -> Table:
        rated = self._monitor.interfaces
        rows, rating_mva = rated.rows[found.row], rated.rating_mva[found.row]
        columns = self._case_columns(found, in_base) | {
            "row": rows,
            **{name: peek(self._net.interfaces, name)[rows] for name in ("number", "name", "quantity")},
            "flow_mva": found.value * rating_mva / 100,
            "rating_mva": rating_mva,
            "loading_percent": np.abs(found.value),
        }
        if not in_base:
            columns["base_loading_percent"] = np.abs(self._monitor.base_interface_percent[found.row])
        return Table(columns)[sorting.lexsort((rows, found.case, -np.abs(found.value)))]
