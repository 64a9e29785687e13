"""Evaluates MATLAB expressions from their syntax trees. Nothing in a file is ever executed.

Every number is a two-dimensional array, as in MATLAB. Only element-by-element operations are supported. An
expression that MATLAB would treat otherwise, such as a matrix product, raises ``OutsideSubsetError``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.arrays import Array, Ints

Tree: TypeAlias = Any  # A lark.Tree. Lark is imported only for a file that has statements.
Value: TypeAlias = Array | str

MAX_DEPTH = 100

_CONSTANTS = {"pi": math.pi, "inf": math.inf, "nan": math.nan, "true": True, "false": False}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_LOGIC = {
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


class OutsideSubsetError(Exception):
    """The text is outside the subset of MATLAB that is evaluated. The caller adds its line and reports it."""


class TooMuchWorkError(OutsideSubsetError):
    """The evaluation has passed its limit on work or depth. This always ends the reading."""


@dataclass
class MatlabWorkspace:
    """The variables, and the evaluation of expressions over them.

    Each field of the case is a variable with a name such as ``mpc.bus``.
    """

    work_left: int  # The numbers that may still be computed. It bounds both time and memory.
    variables: dict[str, Value] = field(default_factory=dict)
    unevaluated: dict[str, int] = field(default_factory=dict)  # Variables without a value, and their lines.
    struct: str = "mpc"  # The variable that holds the case, in lower case.
    outputs: dict[str, str] = field(default_factory=dict)  # In version 1, the field that each variable is.

    def key(self, name: str) -> str:
        """The name under which a variable is stored.

        Names are case-sensitive, as in MATLAB, except for the fields of the case, no two of which differ only
        in case.
        """
        if name in self.outputs:
            return f"{self.struct}.{self.outputs[name]}"
        return name.lower() if name.lower().partition(".")[0] == self.struct else name

    def case_field(self, name: str) -> str | None:
        """The field of the case that a name lies in: blank for the whole case, None for another variable."""
        struct, _, fields = self.key(name).partition(".")
        return fields.partition(".")[0] if struct == self.struct else None

    def assign(self, name: str, value: Value) -> None:
        self.clear(name)
        self.variables[self.key(name)] = value

    def mark_unevaluated(self, name: str, line: int) -> None:
        self.clear(name)
        self.unevaluated[self.key(name)] = line

    def clear(self, name: str) -> None:
        """Remove a variable, and its fields if it is a struct."""
        key = self.key(name)
        self.spend((len(self.variables) + len(self.unevaluated)) // 100)
        self.unevaluated.pop(key, None)
        for stored in [stored for stored in self.variables if f"{stored}.".startswith(f"{key}.")]:
            del self.variables[stored]

    def variable(self, name: str) -> Value | None:
        if line := self.unevaluated.get(self.key(name)):
            raise OutsideSubsetError(f"{name[:40]} is set on line {line}, which pfkit cannot evaluate")
        return self.variables.get(self.key(name))

    def spend(self, count: float) -> None:
        """Count computed numbers against the limit on work."""
        if count > self.work_left:
            raise TooMuchWorkError("the statements compute far more numbers than the file holds")
        self.work_left -= int(count)

    def value(self, tree: Tree, depth: int = 0) -> Value:
        if depth > MAX_DEPTH:
            raise TooMuchWorkError(f"an expression is more than {MAX_DEPTH} operations deep")
        if tree.data == "string":
            return str(tree.children[0][1:-1])
        if tree.data == "name":
            return self._named(tree.children[0])
        try:
            with np.errstate(all="ignore", invalid="raise"):
                return self._computed(tree, depth + 1)
        except FloatingPointError:
            raise OutsideSubsetError("the result is not a real number") from None

    def numbers(self, tree: Tree, depth: int = 0) -> Array:
        value = self.value(tree, depth)
        if isinstance(value, str):
            raise OutsideSubsetError("text is given where a number is needed")
        self.spend(value.size)
        return value

    def scalar(self, tree: Tree, depth: int = 0) -> float:
        value = self.numbers(tree, depth)
        if value.size != 1:
            raise OutsideSubsetError(f"{value.size} numbers are given where one is needed")
        return float(value[0, 0])

    def subscripts(self, matrix: Value, arguments: list[Tree], depth: int = 0) -> tuple[Ints, Ints]:
        """The rows and columns, from 0, that ``matrix(rows, columns)`` selects."""
        if isinstance(matrix, str) or len(arguments) != 2:
            raise OutsideSubsetError("only a matrix can be indexed, by rows and columns")
        rows, columns = (self._positions(a, n, depth) for a, n in zip(arguments, matrix.shape, strict=True))
        self.spend(len(rows) * len(columns) + len(rows) + len(columns))
        return rows, columns

    def _positions(self, tree: Tree, size: int, depth: int) -> Ints:
        if tree.data == "every":
            return np.arange(size)
        index = self.numbers(tree, depth)
        wanted = (_find(index) if index.dtype == bool else index).ravel("F")
        if not (good := (wanted >= 1) & (wanted <= size) & (wanted == np.rint(wanted))).all():
            raise OutsideSubsetError(f"the index {wanted[~good][0]:g} is not among 1 to {size}")
        return wanted.astype(np.int64) - 1

    def _named(self, name: str) -> Value:
        if (value := self.variable(name)) is not None:
            return value
        if name.lower() in _CONSTANTS:
            return np.array([[_CONSTANTS[name.lower()]]])
        raise OutsideSubsetError(f"{name[:40]} has no numeric value here")

    def _computed(self, tree: Tree, depth: int) -> Array:
        match tree.data, tree.children:
            case "number", [digits]:
                return np.array([[float(digits.lower().replace("d", "e"))]])
            case "row", members:
                return np.array([[self.scalar(member, depth) for member in members]], float)
            case "range", [first, last]:
                return self._range(self.scalar(first, depth), self.scalar(last, depth))
            case "unary", [sign, operand]:
                values = self.numbers(operand, depth)
                return np.logical_not(values) if sign == "~" else values * (-1.0 if sign == "-" else 1.0)
            case "binary", [left, operator, right]:
                return _combined(self.numbers(left, depth), str(operator), self.numbers(right, depth))
            case "call", [name, *arguments]:
                return self._call(name, arguments, depth)
        raise OutsideSubsetError("a colon is given where a number is needed")

    def _range(self, first: float, last: float) -> Array:
        if not (first.is_integer() and last.is_integer()):
            raise OutsideSubsetError("a range needs whole numbers")
        self.spend(max(last - first + 1, 0))
        return first + np.arange(max(last - first + 1, 0))[None, :]

    def _call(self, name: str, arguments: list[Tree], depth: int) -> Array:
        if (matrix := self.variable(name)) is not None:
            rows, columns = self.subscripts(matrix, arguments, depth)
            part: Array = np.asarray(matrix)[np.ix_(rows, columns)]
            return part
        if name.lower() not in _FUNCTIONS or len(arguments) != 1:
            known = ", ".join(_FUNCTIONS)
            raise OutsideSubsetError(f"{name[:40]} is not a matrix, or one of the functions {known}")
        return _FUNCTIONS[name.lower()](self.numbers(arguments[0], depth).astype(float))


def _find(values: Array) -> Array:
    """MATLAB's ``find``: the positions of the nonzero elements, counted from 1 down the columns."""
    positions = np.flatnonzero(values.ravel("F")) + 1.0
    return positions[None, :] if len(values) == 1 else positions[:, None]


_FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "isinf": np.isinf,
    "isnan": np.isnan,
    "find": _find,
}


@cache
def _parser() -> Any:
    import lark

    grammar = (folder_named("matpower").folder / "statement.lark").read_text("utf-8")
    return lark.Lark(grammar, parser="lalr", start=["statement", "cell"], maybe_placeholders=False)


def parse(text: str, start: str) -> Tree:
    """Parse an assignment if ``start`` is "statement", or an expression if it is "cell"."""
    import lark

    try:
        return _parser().parse(text, start).children[0]
    except lark.UnexpectedInput as error:
        at_end = getattr(getattr(error, "token", None), "type", "") == "$END"
        rest = text[error.pos_in_stream :].partition("\n")[0][:24]
        raise OutsideSubsetError("it ends too soon" if at_end else f"{rest!r} is not understood") from None


def _combined(left: Array, operator: str, right: Array) -> Array:
    """Apply a binary operator element by element. The operands must be of one size, or one a scalar."""
    left_scalar, right_scalar = left.size == 1, right.size == 1
    by_element = {"*": left_scalar or right_scalar, "/": right_scalar, "^": left_scalar and right_scalar}
    if not by_element.get(operator, True):
        raise OutsideSubsetError(f"{operator} is matrix algebra here; .{operator} works element by element")
    if not (left_scalar or right_scalar or left.shape == right.shape):
        raise OutsideSubsetError(f"the two sides of {operator} differ in size")
    operation = _LOGIC.get(operator) or _ARITHMETIC[operator.lstrip(".")]
    return np.asarray(operation(left.astype(float), right.astype(float)))
