"""``compare``: how voltages, flows, loadings and outputs differ between two solutions, the largest first.

Equipment is paired as ``diff`` pairs it. What only one case has counts as carrying nothing in the other. A
branch's flow is taken at the bus that is its from bus in the first case.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Floats, Ints
from pfkit.core.diagnostics import BAD_OPTION, fail
from pfkit.core.table import Table, concatenate, peek
from pfkit.network.columns import at_rows
from pfkit.network.comparison import paired_rows, with_numbers_of
from pfkit.network.model import Network
from pfkit.solver.solution import Solution
from pfkit.studies.common import StudyResult, check_choice

_BRANCH_TABLES = ("lines", "transformers", "switches")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SolutionChanges(StudyResult):
    """Each table has ``first_`` and ``second_`` values and their ``change_``, the largest first."""

    buses: Table  # By voltage. A bus that is dead or absent in only one case stands first.
    flows: Table  # By MW.
    loadings: Table  # The same branches, by loading.
    generators: Table  # By MW.
    _network: Network  # The first case.

    def __repr__(self) -> str:
        vm_pu, p_mw = (
            np.nan_to_num(np.abs(change)).max(initial=0)
            for change in (self.buses["change_vm_pu"], self.flows["change_p_mw"])
        )
        return f"<SolutionChanges: voltages by up to {vm_pu:.4f} pu, flows by up to {p_mw:,.1f} MW>"


def compare(
    first: Solution, second: Solution, *, by: Literal["auto", "number", "name"] = "auto"
) -> SolutionChanges:
    """What changes from the ``first`` solution to the ``second``. Buses are matched ``by`` as in ``diff``."""
    for solution in (first, second):
        if not isinstance(solution, Solution) or not solution.converged:
            fail(BAD_OPTION, "compare takes two converged solutions, as pfkit.solve returns them")
    check_choice("way to match buses", by, ("auto", "number", "name"))
    renumbered = with_numbers_of(first.network, second.network.copy(), by)
    buses, units, *branch_pairs = (
        _Pairs(name, first, second, renumbered) for name in ("buses", "generators", *_BRANCH_TABLES)
    )
    voltages = buses.table(("number", "name", "base_kv"), ("vm_pu", "va_deg"), absent=np.nan)
    lost = np.isnan(voltages["first_vm_pu"]) != np.isnan(voltages["second_vm_pu"])
    outputs = units.table(("bus", "id"), ("p_mw", "q_mvar"), absent=0.0)
    branches = concatenate([pairs.branch_table() for pairs in branch_pairs])
    return SolutionChanges(
        buses=_ranked(voltages, np.where(lost, np.inf, voltages["change_vm_pu"]), "buses"),
        flows=_ranked(branches, branches["change_p_mw"], "flows"),
        loadings=_ranked(branches, branches["change_loading_percent"], "loadings"),
        generators=_ranked(outputs, outputs["change_p_mw"], "generators"),
        _network=first.network,
        diagnostics=[*first.diagnostics, *second.diagnostics],
    )


class _Pairs:
    """One kind of equipment in two solutions: the rows of the first, and then those that the second adds."""

    def __init__(self, name: str, first: Solution, second: Solution, renumbered: Network) -> None:
        self._name, self._solutions = name, (first, second)
        self._networks = (first.network, renumbered)
        partners = paired_rows(first.network.tables[name], renumbered.tables[name])
        added = sorting.setdiff1d(np.arange(len(renumbered.tables[name])), partners)
        self._added = added
        # For each solution, the row of each pair, or -1.
        self._rows = (np.append(np.arange(len(partners)), -np.ones_like(added)), np.append(partners, added))

    def table(self, labels: tuple[str, ...], columns: tuple[str, ...], absent: float) -> Table:
        """The ``labels`` of each pair, and the two values and the change of each of ``columns``."""
        table = Table({label: self._label(label) for label in labels})
        for column in columns:
            _add_change(table, column, *(self._result(side, column, absent) for side in (0, 1)))
        return table

    def branch_table(self) -> Table:
        """The branches with the names of their buses, their flows and their loadings."""
        table = Table({"table": np.full(len(self._rows[0]), self._name, TEXT)})
        for column in ("from_bus", "from_name", "from_kv", "to_bus", "to_name", "to_kv", "circuit"):
            table[column] = self._label(column)
        for power, unit in (("p", "mw"), ("q", "mvar")):
            _add_change(table, f"{power}_{unit}", *(self._flow(side, power, unit) for side in (0, 1)))
        loadings = [self._result(side, "loading_percent", np.nan) for side in (0, 1)]
        rated = ~np.isnan(loadings).all(axis=0)
        for loading, rows in zip(loadings, self._rows, strict=True):
            loading[rated & (rows < 0)] = 0
        _add_change(table, "loading_percent", *loadings)
        return table

    def _label(self, column: str) -> Array:
        first, second = (peek(getattr(solution, self._name), column) for solution in self._solutions)
        return np.concatenate([first, second[self._added]])

    def _result(self, side: int, column: str, absent: float) -> Floats:
        """A column of one solution, with ``absent`` for equipment that is dead or that it lacks."""
        values = at_rows(peek(getattr(self._solutions[side], self._name), column), self._rows[side], absent)
        return np.where(np.isnan(values), absent, values)

    def _flow(self, side: int, power: str, unit: str) -> Floats:
        """The power that enters each branch at the first case's from bus. The second may have it reversed."""
        first_from, own_from = (self._from_bus(each) for each in (0, side))
        is_reversed = (self._rows[0] >= 0) & (own_from != first_from)
        at_from, at_to = (self._result(side, f"{power}_{end}_{unit}", 0.0) for end in ("from", "to"))
        return np.where(is_reversed, at_to, at_from)

    def _from_bus(self, side: int) -> Ints:
        return at_rows(peek(self._networks[side].tables[self._name], "from_bus"), self._rows[side], 0)


def _add_change(table: Table, column: str, *values: Floats) -> None:
    first, second = values
    table[f"first_{column}"], table[f"second_{column}"] = first, second
    table[f"change_{column}"] = second - first


def _ranked(table: Table, change: Floats, name: str) -> Table:
    ranked = table[sorting.argsort(-np.abs(change), kind="stable")]
    ranked.name = name
    return ranked
