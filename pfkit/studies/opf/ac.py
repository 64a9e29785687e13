"""The parts of the AC model: voltages in polar form, the power balance, and branch ratings.

Take one end of a branch, with the voltage v at the angle a there, and u at the angle b at the far end. With
Y_own and Y_mutual from the branch's two-port, the power that enters is

    S = conj(Y_own) v^2 + v u M,        M = conj(Y_mutual) exp(j (a - b))

Its derivatives by (a, v, b, u) are (j v u M,  2 conj(Y_own) v + u M,  -j v u M,  v M). Flows are not
variables: these expressions go straight into the balance rows, and into the row of each rating,

    |S|^2 / rating^2 <= 1,        or, for a current,  |S|^2 / rating^2 - v^2 <= 0
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Complexes, Floats, Ints
from pfkit.core.diagnostics import BAD_VALUE
from pfkit.core.jit import kernel, subroutine
from pfkit.core.table import Table, peek
from pfkit.network.admittance import two_ports
from pfkit.studies.opf.case import Equipment, OpfCase
from pfkit.studies.opf.method.program import OBJECTIVE, ROW_TOLERANCE, Monomial, Term
from pfkit.studies.opf.model import LimitSet, Model
from pfkit.studies.opf.variable_branches import (
    SquaredVariableEndPower,
    VariableEndPower,
    VariableEnds,
    parameters_at,
)

_Gradient: TypeAlias = tuple[complex, complex, complex, complex]


class BranchEnds(NamedTuple):
    """Some ends of branches, each with its variables (a, v, b, u), conj(Y_own) and conj(Y_mutual).

    ``add_power`` and ``add_squared_power`` serve every branch, whether or not it has a variable parameter.
    """

    branch: Ints
    at_to: Bools
    node: Ints
    variables: Ints
    own: Complexes
    mutual: Complexes
    factor: Complexes  # What the ends have been scaled by.

    @staticmethod
    def of(model: Model, branches: Ints, at_to: Array) -> "BranchEnds":
        """The from end of each branch, or its to end where ``at_to`` is true."""
        ports, ends = model.case.state.ports.take(branches), model.case.branches
        first, second = ends.from_node[branches], ends.to_node[branches]
        near, far = np.where(at_to, second, first), np.where(at_to, first, second)
        variables = np.column_stack([model.va[near], model.vm[near], model.va[far], model.vm[far]])
        own, mutual = np.where(at_to, ports.tt, ports.ff), np.where(at_to, ports.tf, ports.ft)
        at_to, factor = np.broadcast_to(at_to, len(near)).astype(bool), np.ones(len(near), complex)
        return BranchEnds(branches, at_to, near, variables, own.conj(), mutual.conj(), factor)

    def scaled(self, factor: Array | complex) -> "BranchEnds":
        """The ends whose power is ``factor * S``. The factor -1j puts Q in the place of P."""
        return self._replace(own=self.own * factor, mutual=self.mutual * factor, factor=self.factor * factor)

    def add_power(self, model: Model, rows: Ints) -> None:
        """Add the P of each end to its row in the first column, and Q to that in the second, if any."""
        varies, constant, variable = self._split(model)
        model.program.add_term(EndPower(rows[~varies], constant))
        model.program.add_term(VariableEndPower(rows[varies], variable))

    def add_squared_power(self, model: Model, rows: Ints) -> None:
        """Add the |S|^2 of each end to its row."""
        varies, constant, variable = self._split(model)
        model.program.add_term(SquaredEndPower(rows[~varies], constant))
        model.program.add_term(SquaredVariableEndPower(rows[varies], variable))

    def _take(self, ends: Bools) -> "BranchEnds":
        columns: list[Array] = [column[ends] for column in self]
        return BranchEnds(*columns)

    def _split(self, model: Model) -> tuple[Bools, "BranchEnds", VariableEnds]:
        """Which ends are of branches with a variable parameter; then the other ends, and those."""
        varies = model.branch_variables.any_of(self.branch)
        constant = self._take(~varies) if varies.any() else self
        at = np.flatnonzero(varies)
        variable = VariableEnds.of(
            model, self.branch[at], self.at_to[at], self.variables[at], self.factor[at]
        )
        return varies, constant, variable


class EndPower(Term):
    """Adds P to the first row of each end, and Q to the second, if ``rows`` has two columns."""

    def __init__(self, rows: Ints, ends: BranchEnds) -> None:
        super().__init__(rows, ends.variables)
        self._ends = self.variables, ends.own, ends.mutual

    def evaluate(self, x: Floats, values: Floats, gradients: Floats) -> None:
        _powers(x, *self._ends, values, gradients)

    def differentiate_twice(self, x: Floats, weights: Floats, hessians: Floats) -> None:
        _power_hessians(x, *self._ends, weights, hessians)


class SquaredEndPower(Term):
    """Adds |S|^2 to one row for each end."""

    def __init__(self, rows: Ints, ends: BranchEnds) -> None:
        super().__init__(rows[:, None], ends.variables)
        self._ends = self.variables, ends.own, ends.mutual

    def evaluate(self, x: Floats, values: Floats, gradients: Floats) -> None:
        _squares(x, *self._ends, values, gradients)

    def differentiate_twice(self, x: Floats, weights: Floats, hessians: Floats) -> None:
        _square_hessians(x, *self._ends, weights, hessians)


def add_magnitudes(model: Model, *, buses: Table) -> None:
    """The voltage magnitude of each node within its limits, and its balance of reactive power.

    ``buses`` has the limits of each bus. A node has the tightest of them. A star point or a joint between
    sections has none.
    """
    case, program = model.case, model.program
    low, low_bus = _tightest(case, buses, "v_min_pu", -1)
    high, high_bus = _tightest(case, buses, "v_max_pu", 1)
    low = np.maximum(low, 0.0)
    message = "no voltage at bus {number} is within its limits, and those of any bus that is tied to it"
    case.report.rows(
        BAD_VALUE, buses, high_bus[case.live & ~((low <= high) & (high > 0))], message, "v_max_pu"
    )
    case.report.raise_errors()
    low[~case.live] = high[~case.live] = 1.0
    model.vm = program.add_variables(low, high, _no_load_magnitudes(case, low, high), model.node_blocks)
    model.q_balance = program.add_rows(0.0, 0.0, model.node_blocks)
    for name, side, values, owner in (("v_min", -1, low, low_bus), ("v_max", 1, high, high_bus)):
        model.limits.append(_voltage_limits(model, buses, name, side, values, owner))


def _tightest(case: OpfCase, buses: Table, column: str, side: int) -> tuple[Floats, Ints]:
    """The tightest limit of each node, and the row of the bus that sets it."""
    points = case.topology.points
    nodes, rows = case.topology.node_of_point[: points.first_hidden], points.bus_row[: points.first_hidden]
    values = peek(buses, column)[rows]
    case.report.rows(BAD_VALUE, buses, rows[np.isnan(values) & case.live[nodes]], "expected a number", column)
    loosest_first = sorting.argsort(-side * values, kind="stable")
    limit, owner = np.full(case.size, side * np.inf), case.topology.bus_row(np.arange(case.size))
    limit[nodes[loosest_first]], owner[nodes[loosest_first]] = values[loosest_first], rows[loosest_first]
    return limit, owner


def _voltage_limits(
    model: Model, buses: Table, name: str, side: int, values: Floats, owner: Ints
) -> LimitSet:
    return LimitSet(
        name=name,
        unit="pu",
        side=side,
        on_rows=False,
        indices=model.vm,
        values=values,
        per_unit=1.0,
        equipment=lambda nodes: Equipment.at_buses(buses, owner[nodes]),
    )


def _no_load_magnitudes(case: OpfCase, low: Floats, high: Floats) -> Floats:
    """A start that drives little current through off-nominal ratios. Some cases fail from a flat one.

    Each magnitude is also drawn to the middle of its band, the more so the narrower that is.
    """
    width, parameters = high - low, case.state.parameters
    banded = width < 1
    middle = np.where(banded, (low + high) / 2, 1.0)
    pull = np.where(banded, 0.1 / np.maximum(width, 1e-3) ** 2, 1e-3)
    log_ratio = np.log(parameters.from_ratio / parameters.to_ratio)
    margin = 0.1 * np.minimum(width, 1.0)
    return np.clip(np.exp(case.least_squares(log_ratio, pull, np.log(middle))), low + margin, high - margin)


def add_demand(model: Model) -> None:
    """What the loads, shunts and held devices draw: S_power + S_current v + S_admittance v^2."""
    program = model.program
    power, current, admittance = model.case.demand()
    for rows, part in ((model.p_balance, np.real), (model.q_balance, np.imag)):
        program.add_constant(rows, part(power))
        nodes = np.flatnonzero(part(current))
        program.add_linear(rows[nodes], model.vm[nodes], part(current)[nodes])
        nodes = np.flatnonzero(part(admittance))
        program.add_term(Monomial(rows[nodes], model.vm[nodes], part(admittance)[nodes], 2))


def _all_ends(model: Model) -> BranchEnds:
    """Both ends of each closed branch that takes any power. A tie takes that of its charging and shunts."""
    case, ports = model.case, model.case.state.ports
    branches = np.flatnonzero(case.conducts | (case.closed & ((ports.ff != 0) | (ports.tt != 0))))
    return BranchEnds.of(model, np.repeat(branches, 2), np.tile([False, True], len(branches)))


def add_branches(model: Model) -> None:
    """The power that enters the branches, in the balance of their nodes."""
    case, ends = model.case, _all_ends(model)
    rows = np.column_stack([model.p_balance[ends.node], model.q_balance[ends.node]])
    ends.add_power(model, rows)

    def flows(x: Floats) -> tuple[Complexes, Complexes]:
        voltage = x[model.vm] * np.exp(1j * x[model.va]) * case.live
        ports = two_ports(parameters_at(model, x)) if model.has_variable_branches else case.state.ports
        return ports.flows(voltage[case.branches.from_node], voltage[case.branches.to_node])

    model.flows = flows


def add_losses(model: Model) -> None:
    """The objective of least losses: the MW that enter all the branches at both ends."""
    ends = _all_ends(model).scaled(model.case.base_mva)
    ends.add_power(model, np.full((len(ends.node), 1), OBJECTIVE))


def add_ratings(model: Model) -> None:
    """A row for each rated end of a branch."""
    case, program = model.case, model.program
    ratings, is_current = case.ratings()
    branches, at_to = np.nonzero((ratings * case.conducts).T)
    rating, is_current = ratings[at_to, branches], is_current[branches]
    ends = BranchEnds.of(model, branches, at_to)
    # An excess of e in the row is one of e * rating / 2 in the flow.
    tolerance = ROW_TOLERANCE * np.minimum(1.0, 1 / rating)
    rows = program.add_rows(-np.inf, np.where(is_current, 0.0, 1.0), tolerance=tolerance)
    ends.scaled(1 / rating).add_squared_power(model, rows)
    vm = model.vm[ends.node]
    program.add_term(Monomial(rows[is_current], vm[is_current], -1.0, 2))
    rating_mva = rating * case.base_mva
    model.limits.append(
        LimitSet(
            name="rating",
            unit="MVA",
            side=1,
            on_rows=True,
            indices=rows,
            values=rating_mva,
            per_unit=lambda x: 2 * np.where(is_current, x[vm] ** 2, 1.0) / rating_mva,
            equipment=lambda at: case.branch_equipment(branches[at]),
        )
    )


@subroutine
def _at_end(x: Floats, variables: Array, mutual: complex) -> tuple[float, float, complex]:
    """v, u and M."""
    angle = x[variables[0]] - x[variables[2]]
    return x[variables[1]], x[variables[3]], mutual * complex(np.cos(angle), np.sin(angle))


@subroutine
def _power(v: float, u: float, own: complex, m: complex) -> tuple[complex, _Gradient]:
    """S and its gradient."""
    by_angle = 1j * v * u * m
    return own * (v * v) + m * (v * u), (by_angle, own * (2 * v) + m * u, -by_angle, m * v)


@subroutine
def _set_hessian(hessian: Floats, v: float, u: float, own: complex, m: complex) -> None:
    """The second derivatives of Re(own v^2 + v u m), where m turns with a - b."""
    aa, av, au = -v * u * m.real, -u * m.imag, -v * m.imag
    hessian[0, 0], hessian[0, 1], hessian[0, 2], hessian[0, 3] = aa, av, -aa, au
    hessian[1, 0], hessian[1, 1], hessian[1, 2], hessian[1, 3] = av, 2 * own.real, -av, m.real
    hessian[2, 0], hessian[2, 1], hessian[2, 2], hessian[2, 3] = -aa, -av, aa, -au
    hessian[3, 0], hessian[3, 1], hessian[3, 2], hessian[3, 3] = au, m.real, -au, 0.0


@kernel
def _powers(
    x: Floats, variables: Array, own: Complexes, mutual: Complexes, values: Floats, gradients: Floats
) -> None:
    for end in range(len(own)):
        v, u, m = _at_end(x, variables[end], mutual[end])
        power, gradient = _power(v, u, own[end], m)
        values[end, 0] = power.real
        for i in range(4):
            gradients[end, 0, i] = gradient[i].real
        if values.shape[1] == 2:
            values[end, 1] = power.imag
            for i in range(4):
                gradients[end, 1, i] = gradient[i].imag


@kernel
def _power_hessians(
    x: Floats, variables: Array, own: Complexes, mutual: Complexes, weights: Floats, hessians: Floats
) -> None:
    """The weighted sum wp P + wq Q is Re((wp - j wq) S)."""
    for end in range(len(own)):
        v, u, m = _at_end(x, variables[end], mutual[end])
        weight = complex(weights[end, 0], -weights[end, 1] if weights.shape[1] == 2 else 0.0)
        _set_hessian(hessians[end], v, u, weight * own[end], weight * m)


@kernel
def _squares(
    x: Floats, variables: Array, own: Complexes, mutual: Complexes, values: Floats, gradients: Floats
) -> None:
    for end in range(len(own)):
        v, u, m = _at_end(x, variables[end], mutual[end])
        power, gradient = _power(v, u, own[end], m)
        values[end, 0] = power.real**2 + power.imag**2
        for i in range(4):
            gradients[end, 0, i] = 2 * (power.conjugate() * gradient[i]).real


@kernel
def _square_hessians(
    x: Floats, variables: Array, own: Complexes, mutual: Complexes, weights: Floats, hessians: Floats
) -> None:
    """The Hessian of |S|^2 is 2 Re(conj(S) S'') + 2 Re(conj(S') S'^T)."""
    for end in range(len(own)):
        v, u, m = _at_end(x, variables[end], mutual[end])
        power, gradient = _power(v, u, own[end], m)
        twice = 2 * weights[end, 0]
        weight = twice * power.conjugate()
        _set_hessian(hessians[end], v, u, weight * own[end], weight * m)
        for i in range(4):
            for j in range(4):
                hessians[end, i, j] += twice * (gradient[i].conjugate() * gradient[j]).real
