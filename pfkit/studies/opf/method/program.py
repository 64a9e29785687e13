"""A sparse nonlinear program, built up a piece at a time.

    minimise f(x)   subject to   row_lower <= c(x) <= row_upper,   lower <= x <= upper

Each *row* c_i is a sum of constants, linear entries and nonlinear *terms*. So is the objective f, which is
addressed as the row ``OBJECTIVE``. Equal bounds make a row an equality, or fix a variable.

The linear algebra works on *blocks* of up to four unknowns, and pivots only inside a block. An unknown is a
variable or the multiplier of an equality. So an equality should share a block with a variable that it depends
on strongly. One that is given no block is eliminated last, which suits a few rows of any width.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pfkit.core.arrays import Array, Bools, Floats, Ints
from pfkit.core.jit import kernel
from pfkit.network.graph import INDEX

OBJECTIVE = -1
NO_BLOCK = -1
ROW_TOLERANCE = 1e-6

# exp() overflows a little above 709, and the interior-point method squares what it is given.
_LARGEST_EXPONENT = 300.0


class Term(ABC):
    """A batch of smooth functions of one form, each of which adds to a few rows.

    Function e reads the variables ``variables[e]``, and adds one value to each of the rows ``rows[e]``.
    Either may hold an index twice.
    """

    def __init__(self, rows: Ints, variables: Ints) -> None:
        self.rows, self.variables = rows, variables.astype(INDEX, order="C")

    @abstractmethod
    def evaluate(self, x: Floats, values: Floats, gradients: Floats) -> None:
        """Fill ``values[e, row]`` and ``gradients[e, row, variable]``."""

    @abstractmethod
    def differentiate_twice(self, x: Floats, weights: Floats, hessians: Floats) -> None:
        """Fill ``hessians[e]`` with the second derivatives of the sum of ``weights[e] * values[e]``."""


class _OneVariable(Term):
    """A function of one variable, with a coefficient and an exponent, that adds to one row."""

    def __init__(self, rows: ArrayLike, variables: Ints, coefficient: ArrayLike, exponent: ArrayLike) -> None:
        super().__init__(np.broadcast_to(rows, len(variables))[:, None], variables[:, None])
        self.coefficient, self.exponent = np.asarray(coefficient, float), np.asarray(exponent, float)

    @abstractmethod
    def derivative(self, x: Floats, order: int) -> Floats:
        """The derivative of order 0, 1 or 2, at these values of the variables."""

    def evaluate(self, x: Floats, values: Floats, gradients: Floats) -> None:
        own = x[self.variables[:, 0]]
        values[:, 0], gradients[:, 0, 0] = self.derivative(own, 0), self.derivative(own, 1)

    def differentiate_twice(self, x: Floats, weights: Floats, hessians: Floats) -> None:
        hessians[:, 0, 0] = weights[:, 0] * self.derivative(x[self.variables[:, 0]], 2)


class Monomial(_OneVariable):
    """coefficient * x ** exponent, for an exponent other than 0 and 1."""

    def derivative(self, x: Floats, order: int) -> Floats:
        n = self.exponent
        return np.asarray(self.coefficient * (1, n, n * (n - 1))[order] * x ** (n - order))


class Exponential(_OneVariable):
    """coefficient * exp(exponent * x)."""

    def derivative(self, x: Floats, order: int) -> Floats:
        growth = np.exp(np.minimum(self.exponent * x, _LARGEST_EXPONENT))
        return np.asarray(self.coefficient * self.exponent**order * growth)


class Product(Term):
    """coefficient * x ** m * y ** n, for two variables x and y, that adds to one row."""

    def __init__(
        self, rows: Ints, x: Ints, y: Ints, coefficient: ArrayLike, m: ArrayLike, n: ArrayLike
    ) -> None:
        super().__init__(rows[:, None], np.column_stack([x, y]))
        self._coefficient, self._exponents = np.asarray(coefficient, float), (np.asarray(m), np.asarray(n))

    def _derivative(self, x: Floats, *orders: int) -> Floats:
        """The derivative of these orders by the first and by the second variable."""
        product = self._coefficient
        for own, n, order in zip(x[self.variables].T, self._exponents, orders, strict=True):
            factor = (1, n, n * (n - 1))[order]
            product = product * factor * own ** np.where(factor == 0, 0, n - order)
        return product

    def evaluate(self, x: Floats, values: Floats, gradients: Floats) -> None:
        values[:, 0] = self._derivative(x, 0, 0)
        gradients[:, 0, 0], gradients[:, 0, 1] = self._derivative(x, 1, 0), self._derivative(x, 0, 1)

    def differentiate_twice(self, x: Floats, weights: Floats, hessians: Floats) -> None:
        hessians[:, 0, 0] = weights[:, 0] * self._derivative(x, 2, 0)
        hessians[:, 1, 1] = weights[:, 0] * self._derivative(x, 0, 2)
        hessians[:, 0, 1] = hessians[:, 1, 0] = weights[:, 0] * self._derivative(x, 1, 1)


class Program:
    """The variables, rows and terms of a program. The arguments of each method are broadcast together."""

    def __init__(self) -> None:
        self.lower, self.upper, self.start = np.empty((3, 0))
        self.row_lower, self.row_upper, self.row_tolerance = np.empty((3, 0))
        self.block, self.row_block, self.datums = np.empty((3, 0), np.int64)
        self.is_leaf: Bools = np.empty(0, bool)
        self.terms: list[Term] = []
        self.linear: list[list[Array]] = []
        self.constants: list[list[Array]] = []

    def add_blocks(self, count: int, *, leaf: bool) -> Ints:
        """Make empty blocks. A *leaf* hangs on a few other blocks, and is eliminated before them."""
        self.is_leaf = np.append(self.is_leaf, np.full(count, leaf))
        return np.arange(len(self.is_leaf) - count, len(self.is_leaf))

    def add_variables(self, lower: ArrayLike, upper: ArrayLike, start: ArrayLike, block: Any = None) -> Ints:
        """Add variables and return their indices. Without a ``block``, each is a leaf by itself."""
        if block is None:
            block = self.add_blocks(np.broadcast(lower, upper, start).size, leaf=True)
        return self._extend(lower=lower, upper=upper, start=start, block=block)

    def add_rows(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        block: ArrayLike = NO_BLOCK,
        tolerance: ArrayLike = ROW_TOLERANCE,
    ) -> Ints:
        """Add empty rows and return their indices. ``tolerance`` is how far an optimum may violate them."""
        return self._extend(row_lower=lower, row_upper=upper, row_block=block, row_tolerance=tolerance)

    def add_constant(self, rows: ArrayLike, values: ArrayLike) -> None:
        self.constants.append(_flattened(rows, values))

    def add_linear(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike) -> None:
        self.linear.append(_flattened(rows, variables, coefficients))

    def add_term(self, term: Term) -> None:
        if len(term.rows):
            self.terms.append(term)

    def add_datums(self, variables: Ints) -> None:
        """Keep these variables at their start, each as the datum of a set of which only differences matter.

        Fixing them would do the same, but could leave their blocks singular.
        """
        self.datums = np.append(self.datums, variables)

    def _extend(self, **columns: ArrayLike) -> Ints:
        first, added = len(getattr(self, next(iter(columns)))), _flattened(*columns.values())
        for name, values in zip(columns, added, strict=True):
            setattr(self, name, np.append(getattr(self, name), values))
        return first + np.arange(len(added[0]))


def _flattened(*arrays: ArrayLike) -> list[Array]:
    return [array.ravel() for array in np.broadcast_arrays(*arrays)]


class SparsePlaces(NamedTuple):
    """Where a sparse matrix has entries. Those at the same place are summed."""

    row: Array
    column: Array


@dataclass(frozen=True)
class Evaluation:
    """The functions of a program at one point."""

    objective: float
    rows: Floats
    jacobian: Floats  # Entry for entry with ``Functions.jacobian``.


class Functions:
    """Evaluates a finished program and its derivatives.

    The Jacobian has a row for each row of the program, and then one for the objective. The Hessian lists both
    of its triangles.
    """

    def __init__(self, program: Program) -> None:
        self.variable_count, self.row_count = len(program.lower), len(program.row_lower)
        self._terms, terms = program.terms, program.terms
        self._constant = np.zeros(self.row_count + 1)
        for rows, values in program.constants:
            np.add.at(self._constant, rows, values)
        self.constant_cost = float(self._constant[OBJECTIVE])
        self._coefficients = np.concatenate([np.empty(0), *(values for _, _, values in program.linear)])
        self._term_rows = [(term.rows % (self.row_count + 1)).astype(INDEX, order="C") for term in terms]
        self.jacobian = _joined(
            [(rows % (self.row_count + 1), variables) for rows, variables, _ in program.linear]
            + [(r[:, :, None], t.variables[:, None, :]) for r, t in zip(self._term_rows, terms, strict=True)]
        )
        self.hessian = _joined([(t.variables[:, :, None], t.variables[:, None, :]) for t in terms])

    def evaluate(self, x: Floats) -> Evaluation:
        totals, jacobian = self._constant.copy(), np.empty(len(self.jacobian.row))
        used = len(self._coefficients)
        jacobian[:used] = self._coefficients
        _multiply(self.jacobian.row, self.jacobian.column, self._coefficients, x, totals)
        for term, rows in zip(self._terms, self._term_rows, strict=True):
            values, size = np.empty(rows.shape), rows.size * term.variables.shape[1]
            term.evaluate(x, values, jacobian[used : used + size].reshape(*rows.shape, -1))
            add_at(rows.ravel(), values.ravel(), totals)
            used += size
        return Evaluation(float(totals[OBJECTIVE]), totals[:OBJECTIVE], jacobian)

    def second_derivatives(self, x: Floats, multipliers: Floats, objective_weight: float) -> Floats:
        """The Hessian of ``objective_weight * f + multipliers @ c``, entry for entry with ``hessian``."""
        weights, hessian, used = np.append(multipliers, objective_weight), np.empty(len(self.hessian.row)), 0
        for term, rows in zip(self._terms, self._term_rows, strict=True):
            count, width = term.variables.shape
            own = hessian[used : used + count * width**2].reshape(count, width, width)
            term.differentiate_twice(x, weights.take(rows), own)
            used += own.size
        return hessian

    def gradient(self, at: Evaluation, multipliers: Floats, objective_weight: float) -> Floats:
        """The gradient of ``objective_weight * f + multipliers @ c``."""
        gradient, weights = np.zeros(self.variable_count), np.append(multipliers, objective_weight)
        _multiply(self.jacobian.column, self.jacobian.row, at.jacobian, weights, gradient)
        return gradient

    def row_changes(self, at: Evaluation, dx: Floats) -> Floats:
        """The change of each row along ``dx``, to first order."""
        changes = np.zeros(self.row_count + 1)
        _multiply(self.jacobian.row, self.jacobian.column, at.jacobian, dx, changes)
        return changes[:OBJECTIVE]


def _joined(pieces: list[tuple[Array, Array]]) -> SparsePlaces:
    flat = [_flattened(*piece) for piece in pieces]
    empty = np.empty(0, INDEX)
    return SparsePlaces(*(np.concatenate([empty, *(each[k].astype(INDEX) for each in flat)]) for k in (0, 1)))


@kernel
def add_at(places: Array, values: Floats, totals: Floats) -> None:
    for entry in range(len(values)):
        totals[places[entry]] += values[entry]


@kernel
def _multiply(row: Array, column: Array, values: Floats, x: Floats, product: Floats) -> None:
    for entry in range(len(values)):
        product[row[entry]] += values[entry] * x[column[entry]]
