"""The part of the model for ``net.linear_constraints``:  sum_min <= sum of coefficient * variable <= sum_max.

The variables are per unit or in radians. One that the study does not adjust counts with its stored value.
A flow is not linear in the voltages, so neither is a row that has one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, mask_of
from pfkit.core.diagnostics import BAD_VALUE, UNMATCHED
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.columns import at_rows, finite
from pfkit.network.schema.branches import WINDINGS
from pfkit.studies.opf.case import NOT_ENFORCED, Equipment
from pfkit.studies.opf.dispatch import DispatchTables
from pfkit.studies.opf.method.program import Monomial
from pfkit.studies.opf.model import HELD, Model
from pfkit.studies.opf.operating_limits import FlowLimits, complete_interfaces

_AC_ONLY = ("voltage", "generator_q", "adjustable_shunt")


class _Terms(NamedTuple):
    """Terms of one kind: the row of each, what it names (as ``_named`` finds it), and its coefficient."""

    rows: Ints
    named: Ints
    coefficient: Floats

    def take(self, at: Array) -> "_Terms":
        return _Terms(self.rows[at], self.named[at], self.coefficient[at])


def add_linear_constraints(model: Model, *, flows: FlowLimits) -> None:
    """A row for each constraint whose variables are all there."""
    case, program = model.case, model.program
    constraints, terms = case.net.linear_constraints, case.net.linear_terms
    owner = matching_rows([peek(terms, "constraint")], [peek(constraints, "number")])
    case.report.rows(UNMATCHED, terms, owner < 0, "there is no linear constraint {constraint}", "constraint")
    if not (owner >= 0).any():
        return
    terms, owner = terms[owner >= 0], owner[owner >= 0]
    variable, named = peek(terms, "variable"), _named(model, terms)
    message = "its {variable} is not in the case or is dead, so linear constraint {constraint} is left out"
    case.report.rows(NOT_ENFORCED, terms, named < 0, message)
    needs_ac = _needs_ac(model, variable, named) & (not model.is_ac)
    message = "the DC model does not have its {variable}, so linear constraint {constraint} is left out"
    case.report.rows(NOT_ENFORCED, terms, needs_ac, message)
    used = mask_of(owner, len(constraints)) & ~mask_of(owner[(named < 0) | needs_ac], len(constraints))
    low, high = peek(constraints, "sum_min"), peek(constraints, "sum_max")
    message = "no value lies between the limits of {sum_min:g} and {sum_max:g}"
    case.report.rows(BAD_VALUE, constraints, used & ~(low <= high), message, "sum_max")
    coefficient = finite(terms, "coefficient", case.report, used[owner])
    case.report.raise_errors()

    records, rows = np.flatnonzero(used), np.full(len(constraints), -1)
    rows[records] = program.add_rows(low[records], high[records])
    for kind, add in _TermWriter(model, flows).by_variable().items():
        if (own := used[owner] & (variable == kind)).any():
            add(_Terms(rows[owner[own]], named[own], coefficient[own]))
    model.name_bounds(
        "sum",
        "pu",
        1.0,
        rows[records],
        lambda at: Equipment.of_records(constraints, records[at]),
        on_rows=True,
    )


def _named(model: Model, terms: Table) -> Ints:
    """For each term, the row of the table that holds its variable, or -1. For a tap it is the branch."""
    case, net = model.case, model.case.net

    def find(table: Table, *columns: str, wanted: tuple[str, ...] = ()) -> Ints:
        return matching_rows([peek(terms, c) for c in wanted or columns], [peek(table, c) for c in columns])

    bus = find(net.buses, "number", wanted=("bus",))
    bus = np.where(at_rows(case.live[case.topology.bus_node], bus, False), bus, -1)
    ends, count = case.ends_of(terms), len(case.branches)
    transformers = np.concatenate([case.branches.indices(span) for span in ("transformers", *WINDINGS[1:])])
    flow = find(net.flow_limits, "from_bus", "to_bus", "tertiary_bus", "circuit", "id")
    reverse = ("to_bus", "from_bus", "tertiary_bus", "circuit", "id")
    backwards = find(net.flow_limits, "from_bus", "to_bus", "tertiary_bus", "circuit", "id", wanted=reverse)
    interface = find(net.interface_limits, "number")
    complete = complete_interfaces(case, net.interface_limits, net.interface_limit_branches)
    found = {
        "voltage": bus,
        "angle": bus,
        "dispatch_table": find(net.dispatch_tables, "number"),
        "generator_q": find(net.generators, "bus", "id"),
        "tap": np.where(
            (ends >= 0) & sorting.isin(ends % max(count, 1), transformers), ends % max(count, 1), -1
        ),
        "flow": np.where(ends >= 0, np.where(flow >= 0, flow, backwards), -1),
        "interface": np.where(at_rows(complete, interface, False), interface, -1),
        "adjustable_shunt": find(net.adjustable_shunts, "bus", "id"),
        "switched_shunt": find(net.switched_shunts, "bus"),
        "load_table": find(net.load_tables, "number"),
    }
    return np.select([peek(terms, "variable") == kind for kind in found], list(found.values()), -1)


def _needs_ac(model: Model, variable: Array, named: Ints) -> Bools:
    needed = sorting.isin(variable, _AC_ONLY)
    for kind, table in (("flow", model.case.net.flow_limits), ("interface", model.case.net.interface_limits)):
        needed |= at_rows(peek(table, "quantity") != "mw", np.where(variable == kind, named, -1), False)
    return np.asarray(needed)


class _TermWriter:
    """Adds the terms of each kind of variable to their rows."""

    def __init__(self, model: Model, flows: FlowLimits) -> None:
        self._model, self._case, self._flows = model, model.case, flows

    def by_variable(self) -> dict[str, Callable[[_Terms], None]]:
        model, nodes = self._model, self._case.topology.bus_node
        return {
            "voltage": lambda terms: self._add(terms, model.vm[nodes[terms.named]]),
            "angle": self._add_angles,
            "dispatch_table": self._add_dispatch,
            "generator_q": self._add_reactive_outputs,
            "tap": self._add_taps,
            "flow": self._add_flows,
            "interface": self._add_interfaces,
            "adjustable_shunt": lambda terms: self._add(terms, model.added_shunts[terms.named]),
            "switched_shunt": self._add_switched_shunts,
            "load_table": lambda terms: self._add(terms, model.load_multipliers[terms.named], 1.0),
        }

    def _add(self, terms: _Terms, variables: Ints, stored: Floats | float = 0.0) -> None:
        """Add each variable, or its stored value where it is ``HELD``."""
        held, program = variables == HELD, self._model.program
        program.add_linear(terms.rows[~held], variables[~held], terms.coefficient[~held])
        program.add_constant(terms.rows[held], (terms.coefficient * stored)[held])

    def _add_angles(self, terms: _Terms) -> None:
        """An angle is that of the result, in which the datum of each island keeps its stored angle."""
        case, va, island = self._case, self._model.va, self._case.topology.island
        nodes = case.topology.bus_node[terms.named]
        datum = matching_rows([island[nodes]], [island[case.datum_nodes]])
        stored = peek(case.net.buses, "va_deg")[case.topology.points.bus_row[case.datum_points[datum]]]
        self._add(terms, va[nodes])
        self._model.program.add_linear(terms.rows, va[case.datum_nodes[datum]], -terms.coefficient)
        self._model.program.add_constant(terms.rows, terms.coefficient * np.radians(stored))

    def _add_dispatch(self, terms: _Terms) -> None:
        """The power of a table is the sum of its running generators' outputs."""
        term, unit = np.nonzero(terms.named[:, None] == DispatchTables(self._model).table)
        self._add(terms.take(term), self._model.p[unit])

    def _add_reactive_outputs(self, terms: _Terms) -> None:
        self._add(terms, at_rows(self._model.q, matching_rows([terms.named], [self._model.units]), HELD))

    def _add_taps(self, terms: _Terms) -> None:
        """The angle of a winding that controls MW, and the inverse ratio of any other."""
        case, branches = self._case, terms.named
        variables, stored = self._model.branch_variables, case.state.parameters
        rows, control = case.branch_equipment(branches).row, np.empty(len(branches), object)
        for span, winding in zip(("transformers", *WINDINGS[1:]), WINDINGS, strict=True):
            own = sorting.isin(branches, case.branches.indices(span))
            control[own] = peek(case.net.transformers, f"{winding}_control")[rows[own]]
        shifts = (control == "mw") | (control == "mw_asymmetric")
        ratio = np.where(shifts, HELD, variables.from_ratio[branches])
        linear = ratio == HELD
        self._add(
            terms.take(linear),
            np.where(shifts, variables.from_angle[branches], HELD)[linear],
            np.where(shifts, stored.from_angle[branches], 1 / stored.from_ratio[branches])[linear],
        )
        self._model.program.add_term(
            Monomial(terms.rows[~linear], ratio[~linear], terms.coefficient[~linear], -1)
        )

    def _add_flows(self, terms: _Terms) -> None:
        limits = self._case.net.flow_limits[terms.named]
        ends = self._case.ends_of(limits)
        self._flows.add_flows(self._model, terms.rows, ends, peek(limits, "quantity"), terms.coefficient)

    def _add_interfaces(self, terms: _Terms) -> None:
        net = self._case.net
        interfaces, members = net.interface_limits[terms.named], net.interface_limit_branches
        self._flows.add_interface_flows(self._model, terms.rows, interfaces, members, terms.coefficient)

    def _add_switched_shunts(self, terms: _Terms) -> None:
        """All the switched shunts at the bus count together."""
        buses = peek(self._case.net.switched_shunts, "bus")
        term, shunt = np.nonzero(buses[terms.named, None] == buses)
        stored = self._case.state.switched_admittance.imag[shunt]
        self._add(terms.take(term), self._model.shunt_variables[shunt], stored)
