"""The power at the ends of branches whose ratio, phase shift or reactance is a variable.

Take one end, with the voltage v at the angle a and the ratio t at the angle phi there, and u, b, s and psi at
the far end. The branch has the charging B, the shunt y at this end, and a multiplier m on its series
reactance. With Z = r - j x m, the conjugate of its impedance, the power that enters is

    S = conj(y) v^2  -  j (B/2) v^2 / t^2  +  v^2 / (t^2 Z)  -  v u exp(j (a - phi - b + psi)) / (t s Z)

Each of these four products F has one factor for each variable. So, with g_i the derivative of log F by the
variable i, its derivatives are

    dF/di = F g_i,        d2F/di dk = F g_i g_k,  plus F dg_i/di where i = k

These terms are slower than those in ``ac``, which serve the branches whose parameters are all constant.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array, Bools, Complexes, Floats, Ints
from pfkit.network.admittance import LEAST_IMPEDANCE_PU, BranchParameters
from pfkit.studies.opf.method.program import Term
from pfkit.studies.opf.model import HELD, BranchVariables, Model

# The variables of an end, in order.
_A, _V, _B, _U, _T, _S, _PHI, _PSI, _M = range(9)
# For each of the four products, the exponents of v, u, t, s and Z.
_RAISED = [_V, _U, _T, _S, _M]
_EXPONENTS = np.array([[2, 0, 0, 0, 0], [2, 0, -2, 0, 0], [2, 0, -2, 0, -1], [1, 1, -1, -1, -1]])
# The one product that depends on the angles, and the sign of each angle in it.
_MUTUAL, _ANGLES, _SIGNS = 3, [_A, _B, _PHI, _PSI], np.array([1, -1, -1, 1])


def _held_values(parameters: BranchParameters) -> Floats:
    """The stored parameters of each branch, in the order of ``BranchVariables``."""
    p = parameters
    return np.array([p.from_ratio, p.to_ratio, p.from_angle, p.to_angle, np.ones(len(p.impedance))])


def parameters_at(model: Model, x: Floats) -> BranchParameters:
    """The parameters of all branches, with the variable ones at their values in ``x``."""
    parameters, variables = model.case.state.parameters.copy(), np.array(model.branch_variables)
    values = BranchVariables(*np.where(variables == HELD, _held_values(parameters), x[variables]))
    parameters.from_ratio[:], parameters.to_ratio[:] = values.from_ratio, values.to_ratio
    parameters.from_angle[:], parameters.to_angle[:] = values.from_angle, values.to_angle
    parameters.impedance.imag *= values.reactance_multiplier
    return parameters


class VariableEnds(NamedTuple):
    """Some ends of branches. In ``variables``, the end's angle fills the place of a held parameter."""

    variables: Ints
    is_variable: Bools
    held: Floats
    impedance: Complexes
    coefficients: Complexes  # Of the four products.

    @staticmethod
    def of(model: Model, branches: Ints, at_to: Bools, voltages: Ints, factor: Complexes) -> "VariableEnds":
        """The ends whose power is ``factor * S``. ``voltages`` has the variables (a, v, b, u) of each."""
        parameters = model.case.state.parameters.take(branches)

        def near_end_first(rows: Array) -> Array:
            return np.where(at_to, rows[[1, 0, 3, 2, 4]], rows).T

        variables = np.hstack([voltages, near_end_first(np.array(model.branch_variables)[:, branches])])
        held = np.hstack([np.zeros(voltages.shape), near_end_first(_held_values(parameters))])
        shunt, z = np.where(at_to, parameters.to_shunt, parameters.from_shunt), parameters.impedance
        series = parameters.conducts.astype(float)
        coefficients = np.column_stack([shunt.conj(), -0.5j * parameters.charging, series, -series])
        return VariableEnds(
            variables=np.where(variables == HELD, voltages[:, :1], variables),
            is_variable=variables != HELD,
            held=held,
            impedance=np.where(np.abs(z) < LEAST_IMPEDANCE_PU, 1j * LEAST_IMPEDANCE_PU, z),
            coefficients=coefficients * factor[:, None],
        )

    def power(self, x: Floats) -> tuple[Complexes, Complexes]:
        """S and its gradient, by end."""
        products, slopes, _ = self._products(x)
        return products.sum(axis=1), np.einsum("ep,epi->ei", products, slopes)

    def hessians(self, x: Floats, weight: Complexes) -> Floats:
        """The second derivatives of Re(weight * S), by end."""
        products, slopes, bends = self._products(x)
        products *= weight[:, None]
        hessians = ((products[:, :, None] * slopes).swapaxes(1, 2) @ slopes).real
        hessians[:, _RAISED, _RAISED] += np.einsum("ep,epi->ei", products, bends).real
        return np.asarray(hessians)

    def _products(self, x: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """F by end and product; g by variable too; and dg_i/di for the variables in ``_RAISED``."""
        at = np.where(self.is_variable, x[self.variables], self.held)
        bases = at[:, _RAISED].astype(complex)
        bases[:, -1] = self.impedance.real - 1j * self.impedance.imag * at[:, _M]
        rates = self.is_variable[:, _RAISED] / bases  # The derivative of the log of each base.
        rates[:, -1] *= -1j * self.impedance.imag
        products = self.coefficients * (bases[:, None, :] ** _EXPONENTS).prod(axis=2)
        products[:, _MUTUAL] *= np.exp(1j * (at[:, _ANGLES] @ _SIGNS))
        slopes = np.zeros((*products.shape, at.shape[1]), complex)
        slopes[:, :, _RAISED] = _EXPONENTS * rates[:, None, :]
        slopes[:, _MUTUAL, _ANGLES] = 1j * _SIGNS * self.is_variable[:, _ANGLES]
        return products, slopes, -_EXPONENTS * rates[:, None, :] ** 2


class VariableEndPower(Term):
    """Adds P to the first row of each end, and Q to the second, if ``rows`` has two columns."""

    def __init__(self, rows: Ints, ends: VariableEnds) -> None:
        super().__init__(rows, ends.variables)
        self._ends, self._parts = ends, np.array([1, -1j])[: rows.shape[1]]  # Q is Re(-j S).

    def evaluate(self, x: Floats, values: Floats, gradients: Floats) -> None:
        power, gradient = self._ends.power(x)
        values[:] = (power[:, None] * self._parts).real
        gradients[:] = (gradient[:, None, :] * self._parts[:, None]).real

    def differentiate_twice(self, x: Floats, weights: Floats, hessians: Floats) -> None:
        hessians[:] = self._ends.hessians(x, weights @ self._parts)


class SquaredVariableEndPower(Term):
    """Adds |S|^2 to one row for each end."""

    def __init__(self, rows: Ints, ends: VariableEnds) -> None:
        super().__init__(rows[:, None], ends.variables)
        self._ends = ends

    def evaluate(self, x: Floats, values: Floats, gradients: Floats) -> None:
        power, gradient = self._ends.power(x)
        values[:, 0], gradients[:, 0] = np.abs(power) ** 2, 2 * (power.conj()[:, None] * gradient).real

    def differentiate_twice(self, x: Floats, weights: Floats, hessians: Floats) -> None:
        """The Hessian of |S|^2 is 2 Re(conj(S) S'') + 2 Re(conj(S') S'^T)."""
        (power, gradient), twice = self._ends.power(x), 2 * weights[:, 0]
        outer = (gradient.conj()[:, :, None] * gradient[:, None, :]).real
        hessians[:] = self._ends.hessians(x, twice * power.conj()) + twice[:, None, None] * outer
