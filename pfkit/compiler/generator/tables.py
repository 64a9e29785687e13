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
TERMINAL = np.dtype([("counter", np.int32), ("kept", bool), ("ignored", bool)], align=True)
# A rule's marks are those from ``first_mark`` up to ``last_mark`` in the table of marks.
RULE = np.dtype(
    [(name, np.int32) for name in ("length", "symbol", "node_rule", "first_mark", "last_mark")], align=True
)
MARK = np.dtype([("symbols_before", np.uint32), ("code", np.uint32)], align=True)
# If the terminal that leads to a state may follow again, ``run`` is the row of ``Tables.runs`` that reads
# more of it, and otherwise -1. After a REPEAT it reads any number. After a SHIFT it reads up to ``shifts``,
# the number of further shifts of that terminal with the same lexer, as in ``FIELD~10``.
STATE = np.dtype(
    [
        ("lexer", np.uint32),
        ("run", np.int32),
        ("shifts", np.int32),
        ("counted", bool),
        ("begins_record", bool),
    ],
    align=True,
)

# A *run automaton* reads token after token of one terminal. It has at most 16 states, and all its transitions
# on one byte are packed into one word, four bits for each state. So the word can be fetched before the
# state is known, and a step costs only a shift. ``ends`` has a 1 for each state in which a token ends
# just before this byte.
RUN_STEP = np.dtype([("next", np.uint64), ("ends", np.uint64)], align=True)
RUN_STOP = 15  # The state that leaves the present token to the full automaton. The first state is 0.


# A mark stands among the tokens, with its code in place of a token's end; see ``places``. No offset is as
# large as a code.
GAP = 1 << 31


def name_marks(number: int) -> tuple[int, int]:
    """The codes of the marks before and after a rule that names a field, by its place in ``field_rules``."""
    return GAP + 2 * number + 1, GAP + 2 * number + 2


class Tables(NamedTuple):
    """The arrays that the parsing kernel reads: the lexer's automaton and the LALR tables."""

    next_state: Array  # The byte automaton; see ``automaton.Automaton``.
    match: Array
    match_at_end: Array
    runs: Array  # RUN_STEP, by run automaton and byte.
    actions: Array  # ACTION, by state and terminal.
    gotos: Array  # By state and rule symbol.
    terminals: Array  # TERMINAL
    rules: Array  # RULE
    marks: Array  # MARK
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
    # Every node rule that the grammar reaches, in its order, with the first record that encloses it.
    outline: dict[str, str | None]
    # For each record kind, the states in which one can begin.
    opening_states: dict[str, list[int]]
    rule_names: list[str]  # By rule symbol.
    # Each terminal's regular expression, for code that has to look at a text before it can be parsed.
    patterns: dict[str, str]
    # For each node rule, every kind of record that it may stand directly inside. "" is the top of the file.
    enclosing: dict[str, list[str]]
    # For each record kind, its parts and inner records in the grammar's order.
    contents: dict[str, list[str]]
    in_tables: list[str]  # The record kinds that may stand among the rows of a named table.
    field_rules: list[str]  # The rules that name a field.
    named_fields: dict[str, list[str]]  # By ``FieldSequence.key``, the fields that rules name in it.
    companions: dict[str, list[list[int]]]  # See ``FieldPlaces.companions``.
