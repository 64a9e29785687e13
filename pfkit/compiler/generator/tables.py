"""The tables that a grammar compiles to. One kernel runs them all."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfkit.core.arrays import Array

# Kinds of action. REPEAT is a shift and the reduction ``list: list ITEM`` at once, which leaves the
# stack as it was. It is the only step that most fields cost.
ERROR, SHIFT, REDUCE, REPEAT = range(4)

# Two terminals that no pattern matches: the end of the text, and text that no terminal matches.
END, UNMATCHED = range(2)

ACTION = np.dtype([("kind", np.int32), ("target", np.int32)], align=True)
# ``done_state`` is the state of the automaton that says: this terminal ended before the last byte.
TERMINAL = np.dtype(
    [("counter", np.int32), ("done_state", np.uint32), ("kept", bool), ("ignored", bool)], align=True
)
RULE = np.dtype([("length", np.int32), ("symbol", np.int32), ("node_rule", np.int32)], align=True)
STATE = np.dtype([("lexer", np.uint32), ("counted", bool), ("begins_record", bool)], align=True)


class Tables(NamedTuple):
    """The arrays that the parsing kernel reads: the lexer's automaton and the LALR tables."""

    next_state: Array  # The byte automaton; see ``automaton.Automaton``.
    match: Array
    match_at_end: Array
    actions: Array  # ACTION, by state and terminal.
    gotos: Array  # By state and rule symbol.
    terminals: Array  # TERMINAL
    rules: Array  # RULE
    states: Array  # STATE
    repeaters: Array  # By counter: the terminal that is supplied while it is above 0.
    first_final: int
    start_state: int
    end_state: int


@dataclass(frozen=True)
class CompiledGrammar:
    """The kernel's tables, and what Python code needs to know of the grammar without loading Lark."""

    tables: Tables
    terminal_names: list[str]
    # Every node rule that the grammar reaches, in its order, with the record that encloses it.
    outline: dict[str, str | None]
    # For each record kind, the states in which one can begin.
    opening_states: dict[str, list[int]]
    rule_names: list[str]  # By rule symbol.
    # Each terminal's regular expression, for code that has to look at a text before it can be parsed.
    patterns: dict[str, str]
