"""Terminals that the compiler cannot take, and terminals that get in each other's way."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import combinations

from pfkit.compiler.automaton import PatternError, Patterns
from pfkit.kit.rules import Finding, Rules
from pfkit.kit.texts import example_of, shared_text, shown
from pfkit.syntax import sorting
from pfkit.syntax.diagnostics import Code

BAD_PATTERN = Code("bad-pattern", "error", "A declared terminal needs more than a finite automaton can do.")
COLLISION = Code("terminal-collision", "error", "Two declared terminals match one text in the same place.")


def bad_patterns(rules: Rules) -> Iterator[Finding]:
    for name, pattern in rules.patterns.items():
        try:
            Patterns().add(0, pattern)
        except PatternError as error:
            yield Finding(BAD_PATTERN, f"{name} cannot be compiled: {error}", rules.site(name))


def collisions(rules: Rules) -> Iterator[Finding]:
    """A priority says which terminal is meant. Without one, Lark goes by the lengths of the patterns."""
    lexers = dict.fromkeys(rules.grammar.lark.parser.lexer.lexers.values())
    rivals = [[terminal.name for terminal in lexer.scanner.terminals] for lexer in lexers]
    blamed = set()
    for first, second in dict.fromkeys(pair for names in rivals for pair in combinations(names, 2)):
        priority = rules.terminals[first].priority
        if priority != rules.terminals[second].priority:
            continue
        if (text := shared_text(rules.patterns[first], rules.patterns[second])) is not None:
            blamed.add(second)
            message = (
                f"{first} and {second} both match {shown(text)} in the same place, and {first} gets it; "
                f"give the one that you mean a higher priority, such as {second}.{priority + 1}"
            )
            yield Finding(COLLISION, message, rules.latest_site([first, second]))
    for name in _never_matched(rules, {name for names in rivals for name in names} - blamed):
        yield _shadowed(rules, name, next(names for names in rivals if name in names))


def _never_matched(rules: Rules, names: set[str]) -> list[str]:
    """The compiled automaton has a state for each terminal that any text can give."""
    tables = rules.grammar.compiled.tables
    matched = set(sorting.union1d(tables.match, tables.match_at_end).tolist())
    numbered = ["$END", "$UNMATCHED", *(terminal.name for terminal in rules.grammar.lark.terminals)]
    return [name for number, name in enumerate(numbered) if name in names and number not in matched]


def _shadowed(rules: Rules, name: str, rivals: list[str]) -> Finding:
    text = example_of(rules.patterns[name])
    winner = next((rival for rival in rivals if re.match(rules.patterns[rival], text + b"\n")), name)
    if winner == name:
        return Finding(COLLISION, f"{name} never matches any text", rules.site(name))
    message = (
        f"{name} never matches, because {winner} is tried first and takes a text such as {shown(text)}; "
        f"give it a higher priority, such as {name}.{rules.terminals[winner].priority + 1}"
    )
    return Finding(COLLISION, message, rules.latest_site([name, winner]))
