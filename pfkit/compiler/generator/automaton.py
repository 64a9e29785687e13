"""Compiles a grammar's terminals into one deterministic finite automaton (DFA) over bytes.

The DFA must pick the same token as Lark's lexer. Lark tries its terminals in order with Python's ``re``,
which takes the first alternative that matches. Libraries that build automata take the longest match, so
none of them can be used. The steps are:

1. ``Patterns`` parses each regular expression with ``re``'s own parser, and compiles it to instructions of
   a nondeterministic automaton (Thompson's construction). A "thread" is a position in those instructions.
2. ``build_automaton`` makes the DFA by the subset construction, with one change. A DFA state is an ordered
   list of threads, the most preferred first, and not a set. When a thread matches, the threads after it are
   dropped. This gives the first match, and greedy and lazy repeats, as in ``re``.

A match is recorded one byte late, in the state after the byte that follows the token. That lets a pattern
look one byte ahead. Each parser state has its own start state, for the terminals that it accepts.

``re._parser``, ``re._compiler`` and ``re._constants`` are private to Python. If they are missing, or parse
a known pattern differently, importing this module fails with a message that says so.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from pfkit.compiler.generator.tables import RUN_STEP, RUN_STOP
from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools

_RE_CHANGED = (
    "pfkit compiles grammars with private parts of Python's re module, and this version of Python has "
    "changed them; upgrade pfkit, or use an earlier Python"
)
try:
    from re import _compiler, _constants, _parser  # type: ignore[attr-defined]
except ImportError as missing:
    raise ImportError(_RE_CHANGED) from missing

NO_MATCH = -1
END_OF_TEXT = 256
MOST_STATES = 20_000

_byte_sets: dict[str, frozenset[int]] = {}


class PatternError(ValueError):
    """A pattern needs more than a finite automaton can do."""


class Op(Enum):
    """The kinds of instruction."""

    BYTE = auto()  # Consume a byte that is in ``symbols``.
    PEEK = auto()  # Continue only if the next byte is in ``symbols``, without consuming it.
    SPLIT = auto()  # Continue at every target, preferring the earlier ones.
    MATCH = auto()  # The pattern of ``terminal`` has matched.


@dataclass
class Instruction:
    """One state of the nondeterministic automaton. ``targets`` are the instructions that follow."""

    op: Op
    targets: Sequence[int] = ()
    symbols: frozenset[int] = frozenset()
    terminal: int = NO_MATCH


class Lexer(NamedTuple):
    """The terminals of one parser state in Lark's order, and the keywords that may replace each."""

    terminals: tuple[int, ...]
    keywords: tuple[tuple[int, tuple[int, ...]], ...] = ()


class Automaton(NamedTuple):
    """The DFA. State numbers are multiples of 256, so that a step is ``next_state[state + byte]``."""

    next_state: Array
    match: Array  # By state // 256: the terminal that ended just before the last byte.
    match_at_end: Array  # The terminal that ends here if the text does.
    starts: Array
    first_final: int  # From this state on, no byte leads anywhere.

    def run_automaton(self, start: int, terminal: int) -> Array:
        """The ``RUN_STEP`` of each byte, for consecutive tokens of a terminal that each begin in ``start``.

        It covers the tokens whose end is certain at the very next byte. Of the states that lead to such an
        end it keeps those nearest to the start, and any other becomes ``RUN_STOP``.
        """
        following = self.next_state.reshape(-1, 256) // 256
        done = (self.match == terminal) & (np.arange(len(following)) >= self.first_final // 256)
        states = _states_leading_to(done, following, start // 256)[:RUN_STOP]
        numbers = np.full(len(following), RUN_STOP, np.uint64)
        numbers[states] = np.arange(len(states))
        ends = done[following[states]]
        # The byte that shows the end of one token is the first of the next.
        targets = numbers[np.where(ends, following[states[0]], following[states])]
        shifts = 4 * np.arange(len(states), dtype=np.uint64)[:, None]
        steps = np.zeros(256, RUN_STEP)
        steps["next"], steps["ends"] = (targets << shifts).sum(axis=0), (ends << shifts).sum(axis=0)
        steps["next"] |= np.uint64(RUN_STOP << 4 * RUN_STOP)  # Once stopped, it stays so.
        return steps


def _states_leading_to(goal: Bools, following: Array, start: int) -> list[int]:
    """``start``, and then in breadth-first order the states on a path from it to a ``goal`` state."""
    states = [start]
    for state in states:
        states += [s for s in dict.fromkeys(following[state].tolist()) if not goal[s] and s not in states]
    leads = goal.copy()
    while (added := leads[following[states]].any(axis=1) & ~leads[states]).any():
        leads[states] |= added
    return [state for state in states if leads[state] or state == start]


class _State(NamedTuple):
    """A DFA state during construction. Keywords are followed in threads of their own."""

    threads: tuple[int, ...]
    keyword_threads: tuple[int, ...]
    keywords: tuple[tuple[int, tuple[int, ...]], ...]
    match: int


class Patterns:
    """The terminals of a grammar as one nondeterministic automaton."""

    def __init__(self) -> None:
        self.instructions: list[Instruction] = []
        self.entries: dict[int, int] = {}

    def add(self, terminal: int, pattern: bytes) -> None:
        """Compile one terminal's pattern."""
        try:
            parsed = _parser.parse(pattern)
        except re.error as error:
            raise PatternError(f"it is not a regular expression: {error}") from None
        if parsed.getwidth()[0] == 0:
            raise PatternError("it can match the empty string")
        done = self._emit(Instruction(Op.MATCH, terminal=terminal))
        self.entries[terminal] = self._sequence(parsed, parsed.state.flags, done)

    def _emit(self, instruction: Instruction) -> int:
        if len(self.instructions) > 10 * MOST_STATES:
            raise PatternError("its repeat counts are too large")
        self.instructions.append(instruction)
        return len(self.instructions) - 1

    def _sequence(self, items: Any, flags: int, then: int) -> int:
        for op, argument in reversed(list(items)):
            then = self._item(op, argument, flags, then)
        return then

    def _item(self, op: Any, argument: Any, flags: int, then: int) -> int:
        """Compile one item of a parsed pattern, to continue at ``then``. Return its first instruction."""
        if _is_one_byte(op):
            return self._emit(Instruction(Op.BYTE, (then,), _byte_set(op, argument, flags)))
        if op is _constants.BRANCH:
            return self._emit(
                Instruction(Op.SPLIT, [self._sequence(items, flags, then) for items in argument[1]])
            )
        if op is _constants.SUBPATTERN:
            _, added, removed, items = argument
            return self._sequence(items, (flags | added) & ~removed, then)
        if op in (_constants.MAX_REPEAT, _constants.MIN_REPEAT):
            return self._repeat(argument, flags, then, greedy=op is _constants.MAX_REPEAT)
        if op in (_constants.ASSERT, _constants.ASSERT_NOT):
            direction, items = argument
            if direction < 0 or len(items) != 1 or not _is_one_byte(items[0][0]):
                raise PatternError("a pattern can look only one character ahead, and not behind")
            symbols = _byte_set(items[0][0], items[0][1], flags)
            if op is _constants.ASSERT_NOT:
                symbols = frozenset(range(END_OF_TEXT + 1)) - symbols
            return self._emit(Instruction(Op.PEEK, (then,), symbols))
        raise PatternError("anchors, back references, atomic groups and possessive repeats are not supported")

    def _repeat(self, argument: Any, flags: int, then: int, greedy: bool) -> int:
        least, most, items = argument
        if most > 1 and items.getwidth()[0] == 0:
            raise PatternError("it repeats something that can match the empty string")
        order = 1 if greedy else -1
        entry = then
        if most is _constants.MAXREPEAT:
            entry = self._emit(Instruction(Op.SPLIT))
            self.instructions[entry].targets = (self._sequence(items, flags, entry), then)[::order]
        else:
            for _ in range(most - least):
                entry = self._emit(
                    Instruction(Op.SPLIT, (self._sequence(items, flags, entry), then)[::order])
                )
        for _ in range(least):
            entry = self._sequence(items, flags, entry)
        return entry

    def advance(
        self, threads: tuple[int, ...], symbol: int, first_only: bool
    ) -> tuple[tuple[int, ...], list[int]]:
        """Feed one byte to the threads. Return those that survive, and the terminals that end before it.

        With ``first_only``, a match drops all the threads that are less preferred.
        """
        survivors: dict[int, None] = {}
        matches, seen, pending = [], set(), list(reversed(threads))
        while pending:
            index = pending.pop()
            if index in seen:
                continue
            seen.add(index)
            instruction = self.instructions[index]
            if instruction.op is Op.MATCH:
                matches.append(instruction.terminal)
                if first_only:
                    break
            elif instruction.op is Op.SPLIT or (instruction.op is Op.PEEK and symbol in instruction.symbols):
                pending.extend(reversed(instruction.targets))
            elif instruction.op is Op.BYTE and symbol in instruction.symbols:
                survivors[instruction.targets[0]] = None
        return tuple(survivors), matches


def _is_one_byte(op: Any) -> bool:
    return op in (_constants.LITERAL, _constants.NOT_LITERAL, _constants.ANY, _constants.IN)


def _byte_set(op: Any, argument: Any, flags: int) -> frozenset[int]:
    """The bytes that a one-byte item matches. ``re`` tests each, so classes and case mean the same."""
    key = repr((op, argument, flags))
    if key not in _byte_sets:
        pattern = _compiler.compile(_parser.SubPattern(_parser.State(), [(op, argument)]), flags)
        _byte_sets[key] = frozenset(byte for byte in range(256) if pattern.match(bytes([byte])))
    return _byte_sets[key]


def build_automaton(patterns: Patterns, lexers: Sequence[Lexer]) -> Automaton:
    """Build the DFA by the subset construction, with one start state for each lexer.

    The final states, from which no byte leads on, are numbered last, so that the kernel detects one by a
    single comparison.
    """
    representatives, class_of_byte = _byte_classes(patterns)
    starts = [_start(patterns, lexer) for lexer in lexers]
    states = list(dict.fromkeys(starts))
    numbers = {state: number for number, state in enumerate(states)}
    transitions = []
    for state in states:
        successors = [_successor(patterns, state, byte) for byte in representatives]
        for successor in successors:
            if successor not in numbers:
                numbers[successor] = len(states)
                states.append(successor)
        transitions.append([numbers[successor] for successor in successors])
        if len(states) > MOST_STATES:
            raise PatternError(f"the terminals need more than {MOST_STATES:,} states")
    final = np.array([not state.threads for state in states])
    order = sorting.argsort(final, kind="stable")
    renumbered = (sorting.argsort(order) * 256).astype(np.uint32)
    return Automaton(
        next_state=renumbered[np.array(transitions)[order][:, class_of_byte]].ravel(),
        match=np.array([state.match for state in states], np.int32)[order],
        match_at_end=np.array([_successor(patterns, s, END_OF_TEXT).match for s in states], np.int32)[order],
        starts=renumbered[[numbers[state] for state in starts]],
        first_final=int(np.count_nonzero(~final)) * 256,
    )


def _byte_classes(patterns: Patterns) -> tuple[list[int], list[int]]:
    """One byte for each set of bytes that no pattern tells apart, and each byte's place in that list."""
    sets = list({instruction.symbols for instruction in patterns.instructions})
    signatures = [tuple(byte in symbols for symbols in sets) for byte in range(256)]
    classes = {signature: index for index, signature in enumerate(dict.fromkeys(signatures))}
    return [signatures.index(signature) for signature in classes], [classes[s] for s in signatures]


def _start(patterns: Patterns, lexer: Lexer) -> _State:
    keywords = dict.fromkeys(keyword for _, renames in lexer.keywords for keyword in renames)
    threads = tuple(patterns.entries[terminal] for terminal in lexer.terminals)
    return _State(threads, tuple(patterns.entries[k] for k in keywords), lexer.keywords, NO_MATCH)


def _successor(patterns: Patterns, state: _State, symbol: int) -> _State:
    threads, matches = patterns.advance(state.threads, symbol, first_only=True)
    keyword_threads, matched_keywords = patterns.advance(state.keyword_threads, symbol, first_only=False)
    match = matches[0] if matches else NO_MATCH
    # Lark renames a token whose whole text is a string terminal of the same priority.
    match = next(
        (keyword for keyword in dict(state.keywords).get(match, ()) if keyword in matched_keywords), match
    )
    keyword_threads = keyword_threads if threads else ()
    return _State(threads, keyword_threads, state.keywords if keyword_threads else (), match)


def _check_re_internals() -> None:
    """Raise unless a pattern with the main constructs compiles to instructions that match it."""
    patterns = Patterns()
    try:
        patterns.add(0, rb"(?i:a|bc)[0-9]+?[^x]{1,2}(?!y)")
        threads: tuple[int, ...] = (patterns.entries[0],)
        for byte in b"BC1z":
            threads, _ = patterns.advance(threads, byte, first_only=True)
        matches = [patterns.advance(threads, byte, first_only=True)[1] for byte in b"xy"]
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise ImportError(_RE_CHANGED) from error
    if matches != [[0], []]:
        raise ImportError(_RE_CHANGED)


_check_re_internals()
