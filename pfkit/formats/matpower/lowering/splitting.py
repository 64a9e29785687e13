"""Splits MATLAB text into statements, and finds what each assigns to.

This needs only quotes, comments and brackets, so it also works on statements that cannot be evaluated.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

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


class BracketError(Exception):
    """A closing bracket does not match an opening one."""


@dataclass
class Statement:
    line: int
    tokens: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # All that it mentions, in order.
    outer_names: list[str] = field(default_factory=list)  # Those that are not inside subscripts or arguments.
    targets: list[str] = field(default_factory=list)  # The variables on the left of its equals sign.
    assignments: int = 0  # How many equals signs stand outside brackets.

    @property
    def text(self) -> str:
        return "".join(self.tokens).strip()


@dataclass
class Splitter:
    """Takes one line at a time. A statement goes on to the next line while a bracket is open."""

    open_brackets: list[str] = field(default_factory=list)
    current: Statement = field(default_factory=lambda: Statement(0))

    def split(self, text: str, line: int) -> list[Statement]:
        """The statements that end on this line."""
        finished = []
        if not self.open_brackets:
            self.current = Statement(line)
        for token in _TOKEN.finditer(text):
            if token.lastgroup == "separator" and not self.open_brackets:
                finished.append(self.current)
                self.current = Statement(line)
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
