"""Terminals as one byte automaton that picks the same token as Lark's lexer.

Lark tries its terminals in order with Python's ``re``, which takes the first alternative that matches
and not the longest. Libraries that make automata from patterns give the longest, so the two engines
would differ. Here each state is an *ordered* list of threads, and a match drops the threads behind it.
A match is noted one byte late, which lets a pattern look one byte ahead.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from re import _compiler, _constants, _parser  # type: ignore[attr-defined]
from typing import Any, NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array

NO_MATCH = -1
END_OF_TEXT = 256
MOST_STATES = 20_000
_ONE_BYTE = (_constants.LITERAL, _constants.NOT_LITERAL, _constants.ANY, _constants.IN)


class PatternError(ValueError):
    """A pattern needs more than a finite automaton can do."""


class Op(Enum):
    BYTE = auto()
    PEEK = auto()
    SPLIT = auto()
    MATCH = auto()


@dataclass
class Instruction:
    op: Op
    targets: Sequence[int] = ()
    symbols: frozenset[int] = frozenset()
    terminal: int = NO_MATCH


class Lexer(NamedTuple):
    """The terminals of one parser state in Lark's order, and the keywords that may rename each."""

    terminals: tuple[int, ...]
    keywords: tuple[tuple[int, tuple[int, ...]], ...] = ()


class Automaton(NamedTuple):
    """States are numbered in steps of 256, so that ``next_state[state + byte]`` needs no multiplication."""

    next_state: Array
    match: Array  # By state // 256: the terminal that ended just before the last byte.
    match_at_end: Array  # The terminal that ends here if the text does.
    starts: Array
    first_final: int  # From this state on, no byte leads anywhere.

    def done_state(self, terminal: int) -> int:
        """The final state that matches a terminal. If there is none, a number that is no state."""
        finals = np.flatnonzero(self.match[self.first_final // 256 :] == terminal)
        return self.first_final + 256 * int(finals[0]) if len(finals) else 1


class _State(NamedTuple):
    threads: tuple[int, ...]
    keyword_threads: tuple[int, ...]
    keywords: tuple[tuple[int, tuple[int, ...]], ...]
    match: int


class Patterns:
    """The terminals of a grammar as one nondeterministic automaton."""

    def __init__(self) -> None:
        self.steps: list[Instruction] = []
        self.entries: dict[int, int] = {}

    def add(self, terminal: int, pattern: bytes) -> None:
        try:
            parsed = _parser.parse(pattern)
        except re.error as error:
            raise PatternError(f"it is not a regular expression: {error}") from None
        if parsed.getwidth()[0] == 0:
            raise PatternError("it can match no text at all")
        done = self._step(Instruction(Op.MATCH, terminal=terminal))
        self.entries[terminal] = self._sequence(parsed, parsed.state.flags, done)

    def _step(self, step: Instruction) -> int:
        if len(self.steps) > 10 * MOST_STATES:
            raise PatternError("its repeat counts are too large")
        self.steps.append(step)
        return len(self.steps) - 1

    def _sequence(self, items: Any, flags: int, then: int) -> int:
        for op, argument in reversed(list(items)):
            then = self._item(op, argument, flags, then)
        return then

    def _item(self, op: Any, argument: Any, flags: int, then: int) -> int:
        if op in _ONE_BYTE:
            return self._step(Instruction(Op.BYTE, (then,), _byte_set(op, argument, flags)))
        if op is _constants.BRANCH:
            return self._step(
                Instruction(Op.SPLIT, [self._sequence(items, flags, then) for items in argument[1]])
            )
        if op is _constants.SUBPATTERN:
            _, added, removed, items = argument
            return self._sequence(items, (flags | added) & ~removed, then)
        if op in (_constants.MAX_REPEAT, _constants.MIN_REPEAT):
            return self._repeat(argument, flags, then, greedy=op is _constants.MAX_REPEAT)
        if op in (_constants.ASSERT, _constants.ASSERT_NOT):
            direction, items = argument
            if direction < 0 or len(items) != 1 or items[0][0] not in _ONE_BYTE:
                raise PatternError("a pattern can look only one character ahead, and not behind")
            symbols = _byte_set(items[0][0], items[0][1], flags)
            if op is _constants.ASSERT_NOT:
                symbols = frozenset(range(END_OF_TEXT + 1)) - symbols
            return self._step(Instruction(Op.PEEK, (then,), symbols))
        raise PatternError("anchors, back references, atomic groups and possessive repeats are not supported")

    def _repeat(self, argument: Any, flags: int, then: int, greedy: bool) -> int:
        least, most, items = argument
        if most > 1 and items.getwidth()[0] == 0:
            raise PatternError("it repeats something that can match no text")
        order = 1 if greedy else -1
        entry = then
        if most is _constants.MAXREPEAT:
            entry = self._step(Instruction(Op.SPLIT))
            self.steps[entry].targets = (self._sequence(items, flags, entry), then)[::order]
        else:
            for _ in range(most - least):
                entry = self._step(
                    Instruction(Op.SPLIT, (self._sequence(items, flags, entry), then)[::order])
                )
        for _ in range(least):
            entry = self._sequence(items, flags, entry)
        return entry

    def advance(
        self, threads: tuple[int, ...], symbol: int, first_only: bool
    ) -> tuple[tuple[int, ...], list[int]]:
        """The threads that go on past ``symbol``, and the terminals that end before it."""
        survivors: dict[int, None] = {}
        matches, seen, pending = [], set(), list(reversed(threads))
        while pending:
            index = pending.pop()
            if index in seen:
                continue
            seen.add(index)
            step = self.steps[index]
            if step.op is Op.MATCH:
                matches.append(step.terminal)
                if first_only:
                    break
            elif step.op is Op.SPLIT or (step.op is Op.PEEK and symbol in step.symbols):
                pending.extend(reversed(step.targets))
            elif step.op is Op.BYTE and symbol in step.symbols:
                survivors[step.targets[0]] = None
        return tuple(survivors), matches


_byte_sets: dict[str, frozenset[int]] = {}


def _byte_set(op: Any, argument: Any, flags: int) -> frozenset[int]:
    """Asks ``re`` itself which bytes match, so that classes and case folding mean the same."""
    key = repr((op, argument, flags))
    if key not in _byte_sets:
        pattern = _compiler.compile(_parser.SubPattern(_parser.State(), [(op, argument)]), flags)
        _byte_sets[key] = frozenset(byte for byte in range(256) if pattern.match(bytes([byte])))
    return _byte_sets[key]


def build_automaton(patterns: Patterns, lexers: Sequence[Lexer]) -> Automaton:
    """The subset construction, from one start state for each lexer."""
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
    sets = list({step.symbols for step in patterns.steps})
    signatures = [tuple(byte in symbols for symbols in sets) for byte in range(256)]
    classes = {signature: index for index, signature in enumerate(dict.fromkeys(signatures))}
    return [signatures.index(signature) for signature in classes], [classes[s] for s in signatures]


def _start(patterns: Patterns, lexer: Lexer) -> _State:
    keywords = dict.fromkeys(keyword for _, renames in lexer.keywords for keyword in renames)
    threads = tuple(patterns.entries[terminal] for terminal in lexer.terminals)
    return _State(threads, tuple(patterns.entries[k] for k in keywords), lexer.keywords, NO_MATCH)


def _successor(patterns: Patterns, state: _State, symbol: int) -> _State:
    threads, matches = patterns.advance(state.threads, symbol, first_only=True)
    keyword_threads, spelt = patterns.advance(state.keyword_threads, symbol, first_only=False)
    match = matches[0] if matches else NO_MATCH
    # Lark renames a token whose whole text is a string terminal of the same priority.
    match = next((keyword for keyword in dict(state.keywords).get(match, ()) if keyword in spelt), match)
    keyword_threads = keyword_threads if threads else ()
    return _State(threads, keyword_threads, state.keywords if keyword_threads else (), match)
