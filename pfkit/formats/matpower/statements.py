"""Splits MATLAB text into statements, and carries them out one at a time.

``StatementSplitter`` finds where each statement ends and which variables it assigns to. It looks only at
quotes, comments and brackets, so it also works on statements that cannot be evaluated.

``StatementRunner`` carries out assignments and follows ``if`` blocks. A statement that it cannot evaluate is
skipped, provided that it cannot change the network. The variables that it sets then have no value, so a later
statement that uses them to change the network is refused.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NoReturn

import numpy as np

from pfkit.formats.matpower.case import CELL_ARRAYS, MATRICES, NETWORK_FIELDS, Matrix, column_of, fields_of
from pfkit.formats.matpower.expressions import (
    MatlabWorkspace,
    OutsideSubsetError,
    TooMuchWorkError,
    Tree,
    Value,
    parse,
)

# A quote directly after a name, a number or a closing bracket transposes it. Any other quote opens a text.
_TOKEN = re.compile(
    r"""(?P<continuation>\.\.\.[^\r\n]*[\r\n]*)
      | (?P<comment>[%\#][^\r\n]*)
      | (?P<text>(?<![\w)\]}.'])'(?:[^'\r\n]|'')*+'|"[^"\r\n]*+")
      | (?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
      | (?P<opening>[(\[{])
      | (?P<closing>[)\]}])
      | (?P<separator>[;,])
      | [=~!<>]= | \d+ | \s+ | .""",
    re.VERBOSE,
)
_CLOSING = {"(": ")", "[": "]", "{": "}"}

_UNFOLLOWED_BLOCKS = {"for", "parfor", "while", "switch", "try"}
_BLOCK_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}
_KEYWORDS = {"if", "elseif", "else", "return", *_UNFOLLOWED_BLOCKS, *_BLOCK_ENDS}
_INSIDE_UNFOLLOWED_BLOCKS = {"case", "otherwise", "catch", "break", "continue"}
# Most functions cannot change their caller's variables. These can, and so can any script.
_SET_ANY_VARIABLE = {"eval", "evalc", "evalin", "assignin", "run", "source"}
_NOT_SCRIPTS = {"clc", "close", "figure", "format", "tic", "toc", "drawnow", "who", "whos"}
_EMPTY_STRUCTS = ("struct", "struct()", "[]")


class BracketError(Exception):
    """A closing bracket does not match an opening one."""


@dataclass
class MatlabStatement:
    """The tokens of one statement, and the names that it uses and assigns to."""

    line: int
    tokens: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # Every name in it, in order.
    outer_names: list[str] = field(default_factory=list)  # Those that are not inside subscripts or arguments.
    targets: list[str] = field(default_factory=list)  # The variables on the left of its equals sign.
    assignments: int = 0  # How many equals signs stand outside brackets.

    @property
    def text(self) -> str:
        return "".join(self.tokens).strip()


@dataclass
class StatementSplitter:
    """Splits lines into statements. A statement continues on the next line while a bracket is open."""

    open_brackets: list[str] = field(default_factory=list)
    current: MatlabStatement = field(default_factory=lambda: MatlabStatement(0))

    def split(self, text: str, line: int) -> list[MatlabStatement]:
        """The statements that end on this line."""
        finished = []
        if not self.open_brackets:
            self.current = MatlabStatement(line)
        for token in _TOKEN.finditer(text):
            if token.lastgroup == "separator" and not self.open_brackets:
                finished.append(self.current)
                self.current = MatlabStatement(line)
            elif token.lastgroup in ("continuation", "comment"):
                self.current.tokens.append(" ")
            else:
                self._add(token[0], token.lastgroup)
        if self.open_brackets:
            self.current.tokens.append("\n")
        else:
            finished.append(self.current)
        return [statement for statement in finished if statement.text]

    def _add(self, token: str, kind: str | None) -> None:
        statement = self.current
        statement.tokens.append(token)
        if kind == "opening":
            self.open_brackets.append(token)
        elif kind == "closing":
            if not self.open_brackets or _CLOSING[self.open_brackets.pop()] != token:
                raise BracketError(f"this {token} closes no bracket")
        elif kind == "name":
            statement.names.append(token)
            if self.open_brackets in ([], ["["]):
                statement.outer_names.append(token)
        elif token == "=" and not self.open_brackets:
            statement.assignments += 1
            statement.targets = statement.outer_names.copy()


def _columns(kind: str, names: list[str]) -> dict[str, int]:
    return {name.upper(): column_of(kind, name) + 1 for name in names}


def index_functions() -> dict[str, dict[str, int]]:
    """The constants that each of MATPOWER's idx_ functions returns, in the order of its outputs.

    idx_gen and idx_brch return the columns of version 1 first, and then those that were added later.
    """
    bus, gen, branch, cost = (list(fields_of(kind)) for kind in ("bus", "gen", "branch", "gencost"))
    version_1_gen, prices = gen[: gen.index("pc1")], gen[gen.index("mu_pmax") :]
    version_1_branch = [name for name in branch if "ang" not in name]
    return {
        "idx_bus": {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4} | _columns("bus", bus),
        "idx_gen": _columns("gen", version_1_gen + prices + gen),
        "idx_brch": _columns("branch", version_1_branch + branch),
        "idx_cost": {"PW_LINEAR": 1, "POLYNOMIAL": 2} | _columns("gencost", cost) | {"COST": len(cost) + 1},
    }


class BlockState(Enum):
    """The state of an open ``if``, loop or other block."""

    TAKEN = auto()
    WAITING = auto()  # No condition has held yet.
    PASSED = auto()  # An earlier branch was taken, or the whole block is skipped.
    UNKNOWN = auto()  # A loop, or a condition that cannot be evaluated: it may run any number of times.


class SkippedError(Exception):
    """A statement is not evaluated, and cannot change the network."""


def _opens_with_keyword(statement: MatlabStatement) -> bool:
    """Whether a statement starts with a keyword such as ``if``.

    Some files are all in capitals, so case is ignored. An assignment is the exception: ``Case = 1`` sets a
    variable.
    """
    word = statement.names[0] if statement.names and statement.text.startswith(statement.names[0]) else ""
    return (word if statement.assignments else word.lower()) in _KEYWORDS | _INSIDE_UNFOLLOWED_BLOCKS


@dataclass
class StatementRunner:
    """Carries out statements in a workspace, and keeps track of the open blocks and of ``return``."""

    workspace: MatlabWorkspace
    matrices: dict[str, Matrix] = field(default_factory=dict)  # The case's matrices, by variable.
    blocks: list[BlockState] = field(default_factory=list)
    returned: bool = False
    may_have_returned: bool = False

    @property
    def active(self) -> bool:
        """Whether MATLAB may run the present line."""
        return not self.returned and (
            not self.blocks or self.blocks[-1] in (BlockState.TAKEN, BlockState.UNKNOWN)
        )

    @property
    def certain(self) -> bool:
        """Whether an active line is known to run exactly once."""
        return not self.may_have_returned and BlockState.UNKNOWN not in self.blocks

    def run(self, statement: MatlabStatement) -> None:
        """Carry out one statement.

        Raise ``SkippedError`` if it is safely passed over, and ``OutsideSubsetError`` if the case must be
        refused.
        """
        word = statement.names[0].lower() if statement.names else ""
        rest = statement.text[len(word) :].strip()
        is_keyword = _opens_with_keyword(statement)
        if is_keyword and word in ("else", "try", "otherwise") and rest:  # A statement follows directly.
            for part in StatementSplitter().split(f"{word}, {rest}", statement.line):
                self.run(part)
            return
        may_assign = not is_keyword or word in ("for", "parfor")
        if _KEYWORDS & set(statement.outer_names[1:]) or statement.assignments > int(may_assign):
            raise OutsideSubsetError("it holds several statements with no comma or semicolon between them")
        for name in sorted(_SET_ANY_VARIABLE & set(statement.names) - set(statement.targets)):
            if self.active and not self._is_known(name):
                raise OutsideSubsetError(f"{name} may change any variable")
        if is_keyword:
            self._follow(word, rest, statement)
        elif self.active and statement.assignments:
            self._assign_or_skip(statement)
        elif self.active:
            self._command(statement)

    def _follow(self, keyword: str, condition: str, statement: MatlabStatement) -> None:
        """Update the open blocks for a keyword. Loops, ``switch`` and ``try`` are tracked but not run."""
        if keyword in _UNFOLLOWED_BLOCKS:
            self.blocks.append(BlockState.UNKNOWN if self.active else BlockState.PASSED)
            if self.active:
                self.skip(statement.targets[1:], statement.line, f"a {keyword} block is not followed")
        elif keyword == "if":
            self.blocks.append(BlockState.WAITING if self.active else BlockState.PASSED)
            self._choose(condition)
        elif keyword == "return":
            self.may_have_returned |= self.active and not self.certain
            self.returned |= self.active and BlockState.UNKNOWN not in self.blocks
        elif not self.blocks:
            if keyword not in _BLOCK_ENDS:
                raise OutsideSubsetError(f"{keyword} is outside any block")
            self.returned = True
        elif keyword in _BLOCK_ENDS:
            self.blocks.pop()
        elif keyword in ("elseif", "else"):
            self._choose(condition if keyword == "elseif" else "true")

    def _choose(self, condition: str) -> None:
        """Enter the next branch of an ``if`` block."""
        if self.blocks[-1] is BlockState.TAKEN:
            self.blocks[-1] = BlockState.PASSED
        elif self.blocks[-1] is BlockState.WAITING:
            self.blocks[-1] = BlockState.UNKNOWN
            if BlockState.UNKNOWN in self.blocks[:-1]:  # In a loop, the condition may differ on each pass.
                return
            try:
                values = self.workspace.numbers(parse(condition, "cell"))
            except TooMuchWorkError:
                raise
            except OutsideSubsetError as error:
                raise SkippedError(str(error)) from None
            self.blocks[-1] = BlockState.TAKEN if values.size and values.all() else BlockState.WAITING

    def _command(self, statement: MatlabStatement) -> None:
        """Handle a statement that assigns to nothing, such as a call or ``clear``."""
        name, *arguments = statement.names or [""]
        if name.lower() == "define_constants":
            for constants in index_functions().values():
                self._define(list(constants), list(constants.values()))
        elif name in ("clear", "clearvars", "global"):
            self._clear(arguments, statement)
        elif statement.text.endswith(("++", "--")):  # Octave's increment and decrement.
            self.skip([name], statement.line, "++ and -- are not understood")
        elif name == "load" and not self._is_known(name):
            raise OutsideSubsetError("load may change any variable")
        elif name == "error" and self.certain:
            raise OutsideSubsetError("MATLAB would stop here with an error")
        elif statement.text.removesuffix("()") == name and not self._is_known(name):
            raise OutsideSubsetError(f"{name[:40]} may be a script, which can change any variable")
        else:
            raise SkippedError("it assigns to no variable")

    def _is_known(self, name: str) -> bool:
        workspace = self.workspace
        variables = {stored.partition(".")[0] for stored in (*workspace.variables, *workspace.unevaluated)}
        return name in _NOT_SCRIPTS or workspace.key(name).partition(".")[0] in variables

    def _clear(self, names: list[str], statement: MatlabStatement) -> None:
        if not names or "all" in names or statement.text.split()[1:] != names:
            names = list(self.workspace.variables)
        for name in names:
            if self.workspace.case_field(name) is not None:
                raise OutsideSubsetError("it clears the case")
            self.workspace.mark_unevaluated(name, statement.line)

    def _assign_or_skip(self, statement: MatlabStatement) -> None:
        if self._starts_the_case(statement):
            return
        try:
            if not self.certain:
                raise OutsideSubsetError("it depends on a loop or a condition that pfkit cannot follow")
            self._assign(parse(statement.text, "statement"))
        except TooMuchWorkError:
            raise
        except OutsideSubsetError as error:
            self.skip(statement.targets, statement.line, str(error))

    def _starts_the_case(self, statement: MatlabStatement) -> bool:
        """Whether it is ``mpc = struct()`` or the like, before any field is set."""
        target, _, value = statement.text.replace(" ", "").partition("=")
        return (
            self.workspace.case_field(target) == ""
            and value in _EMPTY_STRUCTS
            and all(self.workspace.case_field(name) is None for name in self.workspace.variables)
        )

    def skip(self, targets: list[str], line: int, reason: str) -> NoReturn:
        """Pass over an assignment to these variables, unless one of them holds the network."""
        for name in targets:
            if self.workspace.case_field(name) in ("", *NETWORK_FIELDS):
                raise OutsideSubsetError(reason)
            if (lost := self.workspace.case_field(name)) in (*MATRICES, *CELL_ARRAYS):
                reason += f"; {lost} is left out"
            self.workspace.mark_unevaluated(name, line)
            self.matrices.pop(self.workspace.key(name), None)
        raise SkippedError(reason)

    def _assign(self, statement: Tree) -> None:
        match statement.data, statement.children:
            case "unpacking", [*names, function]:
                values = list(index_functions().get(function.lower(), {}).values())
                if len(names) > len(values):
                    raise OutsideSubsetError(f"{function[:40]} is not known to give {len(names)} values")
                self._define(names, values)
            case "assignment", [target, expression] if target.data == "name":
                value = self.workspace.value(expression)
                self.workspace.spend(np.size(value))
                self._replace(str(target.children[0]), value if isinstance(value, str) else value.copy())
            case "assignment", [target, expression]:
                self._assign_part(str(target.children[0]), target.children[1:], expression)

    def _define(self, names: list[str], values: list[int]) -> None:
        for name, value in zip(names, values, strict=False):
            self._replace(str(name), np.array([[float(value)]]))

    def _replace(self, name: str, value: Value) -> None:
        if self.workspace.case_field(name) in ("", *MATRICES, *CELL_ARRAYS):
            raise OutsideSubsetError(
                f"{name} must be written out in brackets, or changed by rows and columns"
            )
        self.workspace.assign(name, value)

    def _assign_part(self, name: str, arguments: list[Tree], expression: Tree) -> None:
        """Carry out ``name(rows, columns) = expression``."""
        matrix = self.workspace.variable(name)
        if matrix is None or isinstance(matrix, str) or matrix.dtype == bool:
            raise OutsideSubsetError(f"{name[:40]} is not a matrix whose numbers are known")
        values = self.workspace.numbers(expression)
        rows, columns = self.workspace.subscripts(matrix, arguments)
        shape = (len(rows), len(columns))
        if values.size != 1 and values.shape != shape:
            if values.shape != shape[::-1] or 1 not in shape:
                raise OutsideSubsetError("the two sides of = differ in size")
            values = values.T
        matrix[np.ix_(rows, columns)] = values
        if (key := self.workspace.key(name)) in self.matrices:
            self.matrices[key].assigned.update(columns.tolist())
