"""LALR conflicts, each with a shortest input that leads to it.

Terminals that the compiler cannot take, and terminals that get in each other's way.

Example texts for a grammar's terminals, found on the compiler's own automaton.

A grammar's rules and terminals, which can be examined even where Lark can build no parser of them.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from lark.common import ParserConf
from lark.exceptions import GrammarError
from lark.load_grammar import load_grammar
from lark.parsers.lalr_analysis import LALR_Analyzer

from pfkit.compiler.generator.automaton import END_OF_TEXT, MOST_STATES, PatternError, Patterns
from pfkit.compiler.generator.lalr import site_of
from pfkit.compiler.grammar import Grammar
from pfkit.compiler.registry.folder import FolderGrammar
from pfkit.core import sorting
from pfkit.core.diagnostics import Code, PfkitError
from pfkit.syntax.declaration import Site


class GrammarFinding(NamedTuple):
    code: Code
    message: str
    site: Site


def _without_parser(text: str, refusal: PfkitError) -> tuple[list[Any], list[Any]]:
    try:
        loaded, _ = load_grammar(text, "<string>", [], False)  # type: ignore[no-untyped-call]
        terminals, rules, _ = loaded.compile(["start"], set())
    except Exception:
        raise refusal from None  # It is the same fault, and has its place.
    return terminals, rules


class Rules:
    def __init__(self, grammar: Grammar) -> None:
        self.grammar = grammar
        self.refusal: PfkitError | None = None  # Why Lark built no parser.
        try:
            terminals, self.rules = grammar.lark.terminals, grammar.lark.rules
        except PfkitError as refusal:
            self.refusal = refusal
            terminals, self.rules = _without_parser(grammar.text, refusal)
        self.terminals = {terminal.name: terminal for terminal in terminals}
        self.patterns = {
            t.name: t.pattern.to_regexp().encode("latin-1", "backslashreplace") for t in terminals
        }

    def written_name(self, rule: Any, near: Sequence[Any] = ()) -> str:
        """Lark makes a rule ``__bus_plus_3`` of a repeat. It goes by a user, from ``near`` if it can."""
        name = str(rule.origin.name)
        if name.startswith("__"):
            users = (
                r for r in (*near, *self.rules) if rule.origin in r.expansion and r.origin != rule.origin
            )
            return self.written_name(next(users), near)
        return name

    def site(self, name: str) -> Site:
        """An anonymous terminal stands at a rule that uses it, and a template's instance at its use."""
        if name.partition("{")[0] not in self.grammar.text or "{" in name:
            users = (rule for rule in self.rules if name in [symbol.name for symbol in rule.expansion])
            user = next((user for user in map(self.written_name, users) if user != name), None)
            return self.site(user) if user else self.grammar.revision._site
        return site_of(self.grammar, name)

    def latest_site(self, names: list[str]) -> Site:
        """Of things at odds, the one declared last is most likely the new one."""
        order = [str(path) for path in self.grammar.files]
        sites = map(self.site, names)
        site = max(sites, key=lambda site: (order.index(site.path) if site.path in order else -1, site.line))
        if isinstance(self.grammar, FolderGrammar) and not Path(site.path).is_relative_to(
            self.grammar.folder
        ):
            return self.grammar.own_site(names)
        return site

    def shortest(self, symbol: Any) -> list[str]:
        """The fewest terminals that a symbol stands for."""
        return [symbol.name] if symbol.is_term else self._shortest.get(symbol.name, [])

    @cached_property
    def _shortest(self) -> dict[str, list[str]]:
        best: dict[str, list[str]] = {}
        improved = True
        while improved:
            improved = False
            for rule in self.rules:
                if all(symbol.is_term or symbol.name in best for symbol in rule.expansion):
                    tokens = [t for s in rule.expansion for t in ([s.name] if s.is_term else best[s.name])]
                    if rule.origin.name not in best or len(tokens) < len(best[rule.origin.name]):
                        best[rule.origin.name], improved = tokens, True
        return best


Threads: TypeAlias = tuple[int, ...]

# Of the bytes that patterns do not tell apart, examples take the first in this order.
_LEGIBLE = bytes(dict.fromkeys([*b"1230A \n,", *range(ord("A"), 127), *range(33, 65), *range(256)]))
_USUAL_TOKENS = (b"1,", b"1 ", b"1", b"\n")


class _Search:
    """Some patterns, each with its place in the list as its terminal."""

    def __init__(self, patterns: tuple[bytes, ...]) -> None:
        self.automaton = Patterns()
        for number, pattern in enumerate(patterns):
            self.automaton.add(number, pattern)
        self.start = tuple(self.automaton.entries.values())
        sets = list({step.symbols for step in self.automaton.instructions})
        classes: dict[tuple[bool, ...], int] = {}
        for byte in _LEGIBLE:
            classes.setdefault(tuple(byte in symbols for symbols in sets), byte)
        self.symbols = [*classes.values(), END_OF_TEXT]

    def matches(
        self, *, first_only: bool, alive: Callable[[Threads], bool] = bool
    ) -> Iterator[tuple[bytes, list[int]]]:
        """Texts from the shortest on, each with the terminals that match all of it."""
        queue, seen = deque([(self.start, b"")]), {self.start}
        while queue and len(seen) < MOST_STATES:
            threads, text = queue.popleft()
            for symbol in self.symbols:
                survivors, matched = self.automaton.advance(threads, symbol, first_only)
                if matched:
                    yield text, matched
                if survivors not in seen and symbol != END_OF_TEXT and alive(survivors):
                    seen.add(survivors)
                    queue.append((survivors, text + bytes([symbol])))

    def holds(self, terminal: int) -> Callable[[Threads], bool]:
        """Whether a terminal has a thread left. Its steps start with its match, and end before the next."""
        ends = [index for index, step in enumerate(self.automaton.instructions) if step.terminal >= 0]
        own = range(ends[terminal], [*ends, len(self.automaton.instructions)][terminal + 1])
        return lambda threads: any(thread in own for thread in threads)

    def takes(self, text: bytes) -> bool:
        threads = self.start
        for byte in text:
            threads, _ = self.automaton.advance(threads, byte, False)
        return bool(self.automaton.advance(threads, ord("\n"), False)[1])


@cache
def example_of(pattern: bytes) -> bytes:
    search = _Search((pattern,))
    usual = next(filter(search.takes, _USUAL_TOKENS), None)
    return usual or next((text for text, _ in search.matches(first_only=False)), b"")


@cache
def shared_text(first: bytes, second: bytes) -> bytes | None:
    """A shortest text that both patterns match whole."""
    search = _Search((first, second))
    has_first, has_second = search.holds(0), search.holds(1)
    found = search.matches(first_only=False, alive=lambda threads: has_first(threads) and has_second(threads))
    return next((text for text, matched in found if len(matched) == 2), None)


def shown(text: bytes) -> str:
    return repr(text)[1:]


BAD_PATTERN = Code("bad-pattern", "error", "A declared terminal needs more than a finite automaton can do.")
COLLISION = Code("terminal-collision", "error", "Two declared terminals match one text in the same place.")


def bad_patterns(rules: Rules) -> Iterator[GrammarFinding]:
    for name, pattern in rules.patterns.items():
        try:
            Patterns().add(0, pattern)
        except PatternError as error:
            yield GrammarFinding(BAD_PATTERN, f"{name} cannot be compiled: {error}", rules.site(name))


def collisions(rules: Rules) -> Iterator[GrammarFinding]:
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
            yield GrammarFinding(COLLISION, message, rules.latest_site([first, second]))
    for name in _never_matched(rules, {name for names in rivals for name in names} - blamed):
        yield _shadowed(rules, name, next(names for names in rivals if name in names))


def _never_matched(rules: Rules, names: set[str]) -> list[str]:
    """The compiled automaton has a state for each terminal that any text can give."""
    tables = rules.grammar.compiled.tables
    matched = set(sorting.union1d(tables.match, tables.match_at_end).tolist())
    numbered = ["$END", "$UNMATCHED", *(terminal.name for terminal in rules.grammar.lark.terminals)]
    return [name for number, name in enumerate(numbered) if name in names and number not in matched]


def _shadowed(rules: Rules, name: str, rivals: list[str]) -> GrammarFinding:
    text = example_of(rules.patterns[name])
    winner = next((rival for rival in rivals if re.match(rules.patterns[rival], text + b"\n")), name)
    if winner == name:
        return GrammarFinding(COLLISION, f"{name} never matches any text", rules.site(name))
    message = (
        f"{name} never matches, because {winner} is tried first and takes a text such as {shown(text)}; "
        f"give it a higher priority, such as {name}.{rules.terminals[winner].priority + 1}"
    )
    return GrammarFinding(COLLISION, message, rules.latest_site([name, winner]))


CONFLICT = Code("lalr-conflict", "error", "A declared grammar can read one input in two ways.")

_SHOWN_TOKENS = 12


def conflicts(rules: Rules) -> list[GrammarFinding]:
    """One for each set of rules at odds. Lark's own report stops at the first, and has no example."""
    try:
        analyzer = LALR_Analyzer(ParserConf(rules.rules, {}, ["start"]))
    except GrammarError:  # Such as a missing start rule.
        return []
    return list(_conflicts(rules, analyzer))


def _conflicts(rules: Rules, analyzer: Any) -> Iterator[GrammarFinding]:
    analyzer.compute_lr0_states()
    analyzer.compute_reads_relations()
    analyzer.compute_includes_lookback()
    analyzer.compute_lookaheads()
    reported = set()
    for state, path in _paths(analyzer.lr0_start_states["start"]).items():
        for ahead, reducible in sorted(state.lookaheads.items(), key=lambda pair: pair[0].name):
            highest = max(rule.options.priority or 0 for rule in reducible)
            ending = [rule for rule in reducible if (rule.options.priority or 0) == highest]
            going_on = [item.rule for item in state.closure if not item.is_satisfied and item.next == ahead]
            if len(ending) + bool(going_on) < 2:
                continue
            near = _rules_along(analyzer.lr0_start_states["start"], path)
            names = tuple(
                tuple(sorted({rules.written_name(rule, near) for rule in group}))
                for group in (ending, going_on)
            )
            if names not in reported:
                reported.add(names)
                yield _explained(rules, path, ahead.name, *names)


def _paths(start: Any) -> dict[Any, list[Any]]:
    """Each state, with the fewest symbols that reach it."""
    paths: dict[Any, list[Any]] = {start: []}
    states = [start]
    for state in states:
        for symbol, following in sorted(state.transitions.items(), key=lambda pair: pair[0].name):
            if following not in paths:
                paths[following] = [*paths[state], symbol]
                states.append(following)
    return paths


def _rules_along(state: Any, path: list[Any]) -> list[Any]:
    """The rules that are under way at the end of a path, innermost first."""
    begun: list[Any] = []
    for symbol in path:
        state = state.transitions[symbol]
        begun += sorted((item.rule for item in state.kernel), key=str)
    return [*sorted((item.rule for item in state.closure), key=str), *reversed(begun)]


def _explained(
    rules: Rules, path: list[Any], ahead: str, ending: tuple[str, ...], going_on: tuple[str, ...]
) -> GrammarFinding:
    def text_of(terminal: str) -> bytes:
        return example_of(rules.patterns[terminal]) if terminal in rules.patterns else b""

    tokens = [terminal for symbol in path for terminal in rules.shortest(symbol)]
    cut = "..." if len(tokens) > _SHOWN_TOKENS else ""
    before = shown(b"".join(map(text_of, tokens[-_SHOWN_TOKENS:])))
    following = "the end of the file" if ahead == "$END" else f"{shown(text_of(ahead))} ({ahead})"
    choices = [f"end {name}" for name in ending] + [f"go on in {name}" for name in going_on]
    if len(choices) == 1:
        choices = [f"end {ending[0]} in two ways"]
    message = (
        f"after the input {cut}{before}, with {following} next, the parser could {' or '.join(choices)}; "
        "give one of them a terminal of its own, such as a keyword or a line end"
    )
    return GrammarFinding(CONFLICT, message, rules.latest_site([*ending, *going_on]))
