"""``Solution``, which a power flow returns, and ``ConvergenceError``, which it raises.

The tables themselves are built in ``pfkit.solver.results``.
"""

from __future__ import annotations

import html
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pfkit.core.arrays import TEXT
from pfkit.core.diagnostics import Diagnostic, PfkitError, Report, suggestion
from pfkit.core.table import Table, peek
from pfkit.network.columns import at_rows
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS
from pfkit.solver import devices
from pfkit.solver.results import equipment, summaries
from pfkit.solver.results.equipment import solved_network
from pfkit.solver.results.outcome import SolvedQuantities
from pfkit.solver.state import event_table

if TYPE_CHECKING:
    from pfkit.solver.outer_loop import Attempt
    from pfkit.solver.stored_state import Departure


def _table(build: Callable[[SolvedQuantities], Table]) -> cached_property[Table]:
    """Make a property that builds a result table when it is first used."""

    def get(solution: Solution) -> Table:
        with np.errstate(all="ignore"):  # The last state of a failure may hold anything.
            return build(solution._outcome)

    get.__doc__ = build.__doc__
    return cached_property(get)


class Solution:
    """The result of a power flow. ``docs/solver.md`` lists its tables and their columns.

    Each table is built when it is first used, from the solver's own copy of the network.
    """

    buses = _table(equipment.buses)
    generators = _table(equipment.generators)
    swing_units = _table(equipment.swing_units)
    loads = _table(equipment.loads)
    shunts = _table(equipment.shunts)
    switched_shunts = _table(equipment.switched_shunts)
    lines = _table(equipment.lines)
    transformers = _table(equipment.transformers)
    switches = _table(equipment.switches)
    nodes = _table(equipment.nodes)
    node_switches = _table(equipment.node_switches)
    areas = _table(summaries.areas)
    zones = _table(summaries.zones)
    interchange = _table(summaries.interchange)
    interfaces = _table(summaries.interfaces)
    overloads = _table(summaries.overloads)
    voltage_violations = _table(summaries.voltage_violations)

    def __init__(self, attempt: Attempt) -> None:
        state = attempt.state
        self._outcome = SolvedQuantities(attempt)
        self.converged = not attempt.failure
        self.iterations = state.iterations
        self.max_mismatch_mva = attempt.equations.worst * state.base_mva
        self.method = attempt.plan.method
        self.start = "flat" if attempt.plan.flat else "stored"
        self.controls = state.controls
        self._diagnostics = list(state.report.diagnostics)
        self._departures: list[Departure] = []
        state.report = Report()  # The errors of a failure must not stop its tables from being built.

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        """The warnings and notes, and the errors of a failure."""
        return [*self._diagnostics, *(departure.warning for departure in self._departures)]

    @cached_property
    def network(self) -> Network:
        """A copy of the network that holds the solved state."""
        return solved_network(self._outcome)

    @cached_property
    def events(self) -> Table:
        """What each control did, in order."""
        state = self._outcome.state
        return event_table(state.events, state.net.tables)

    @cached_property
    def history(self) -> Table:
        """The largest mismatch at the start, after each iteration, and after each move of the controls."""
        state = self._outcome.state
        kinds, worst, vertices, iterations = map(np.array, zip(*state.history, strict=True))
        nodes = np.where(vertices < state.topology.size, vertices, -1).astype(np.int64)
        rows = np.where(nodes >= 0, state.topology.bus_row(nodes), -1)
        columns = {
            "iteration": iterations,
            "step": kinds.astype(TEXT),
            "max_mismatch_mva": worst * state.base_mva,
            "bus": at_rows(peek(state.net.buses, "number"), rows, NO_BUS),
        }
        return Table(columns, name="history")

    @cached_property
    def losses_mw(self) -> float:
        """The active losses of all branches, DC systems and FACTS devices."""
        return summaries.losses_mw(self._outcome)

    @property
    def tables(self) -> dict[str, Table]:
        """Every result table by name, empty ones too."""
        return {name: getattr(self, name) for name in (*_TABLES, *devices.TABLES)}

    @cached_property
    def _device_tables(self) -> dict[str, Table]:
        state, tables = self._outcome.state, {}
        with np.errstate(all="ignore"):
            for family in (*self._outcome.devices, *devices.absent_devices(state)):
                tables.update(family.tables(state))
        return tables

    def __getattr__(self, name: str) -> Table:
        if name in devices.TABLES:
            return self._device_tables[name]
        known = [known for known in dir(self) if not known.startswith("_")]
        raise AttributeError(f"a solution has no {name!r}; {suggestion(name, known)}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *devices.TABLES]

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the finished results, and none of the solver."""
        built = {name: getattr(self, name) for name in (*_TABLES, *_OTHER_RESULTS)}
        return {name: value for name, value in vars(self).items() if not name.startswith("_")} | built

    def __repr__(self) -> str:
        status = "converged" if self.converged else "not converged"
        summary = f"{status} in {self.iterations} iterations, mismatch {self.max_mismatch_mva:.2g} MVA"
        if self.converged and len(units := self.swing_units):
            summary += f", swing {_against_limits(units, 'p', 'MW')}"
            summary += f" and {_against_limits(units, 'q', 'Mvar')}" * (self.method != "dc")
        return f"<Solution {summary}>"

    def _repr_html_(self) -> str:
        """The summary that a notebook shows: the totals, the warnings and the violations."""
        sentences, tables = [repr(self)[1:-1]], []
        if self.converged:
            buses = self.buses
            generation, load = (np.nansum(buses[column]) for column in ("generation_mw", "load_mw"))
            sentences.append(
                f"Generation {generation:,.1f} MW, load {load:,.1f} MW, losses {self.losses_mw:,.1f} MW"
            )
            if self.method != "dc":
                vm = np.append(buses["vm_pu"], self.nodes["vm_pu"])
                sentences.append(f"Voltages {np.nanmin(vm):.4f} to {np.nanmax(vm):.4f} pu")
            tables = [table for table in (self.overloads, self.voltage_violations) if len(table)]
            sentences.append(
                f"Overloads: {len(self.overloads)}; voltage violations: {len(self.voltage_violations)}"
            )
        sentences += [
            f"{each.severity}: {each.message}" for each in self.diagnostics if each.severity != "note"
        ]
        summary = "<br>".join(map(html.escape, sentences))
        return f"<p>{summary}</p>" + "".join(table._repr_html_() for table in tables)


def _against_limits(units: Table, quantity: str, unit: str) -> str:
    output, low, high = (units[f"{quantity}{part}_{unit.lower()}"].sum() for part in ("", "_min", "_max"))
    limits = [f"{name} {limit:z.1f}" for name, limit in (("min", low), ("max", high)) if not np.isnan(limit)]
    return f"{output:z.1f} {unit} ({', '.join(limits) or 'no limits'})"


_OTHER_RESULTS = ("diagnostics", "network", "losses_mw", "_device_tables")
_TABLES = tuple(
    name
    for name, member in vars(Solution).items()
    if isinstance(member, cached_property) and name not in _OTHER_RESULTS
)


class ConvergenceError(PfkitError):
    """No solution was found. ``solution`` holds the state at which the last iterations came nearest."""

    def __init__(self, diagnostics: Iterable[Diagnostic], solution: Solution) -> None:
        super().__init__(diagnostics)
        self.solution = solution

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.diagnostics, self.solution)
