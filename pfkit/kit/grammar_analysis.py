"""Finds the faults in a Lark grammar, and explains each with an example.

- ``bad_patterns``: a terminal whose pattern cannot be compiled to a finite automaton.
- ``collisions``: two terminals that match the same text in one parser state, or one that never matches.
- ``conflicts``: LALR(1) shift/reduce and reduce/reduce conflicts, from Lark's own analyser.

An example text comes from a breadth-first search of the compiler's automaton, so it is a short one. For a
conflict, the example is a shortest path of symbols to the state, with a text for each terminal.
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

Threads: TypeAlias = tuple[int, ...]
# Where several bytes would do, an example text uses the one that comes first here, to be readable.
_PREFERRED_BYTES = bytes(dict.fromkeys([*b"1230A \n,", *range(ord("A"), 127), *range(33, 65), *range(256)]))
_USUAL_TOKENS = (b"1,", b"1 ", b"1", b"\n")
BAD_PATTERN = Code("bad-pattern", "error", "A terminal's pattern cannot be compiled to a finite automaton.")
COLLISION = Code("terminal-collision", "error", "Two declared terminals match one text in the same place.")
CONFLICT = Code("lalr-conflict", "error", "A declared grammar can read one input in two ways.")
_SHOWN_TOKENS = 12


class GrammarFinding(NamedTuple):
    """A fault, and the place in the declaration that it is reported at."""

    code: Code
    message: str
    site: Site


def _without_parser(text: str, lark_error: PfkitError) -> tuple[list[Any], list[Any]]:
    """The terminals and rules of a grammar for which Lark could build no parser."""
    try:
        loaded, _ = load_grammar(text, "<string>", [], False)  # type: ignore[no-untyped-call]
        terminals, rules, _ = loaded.compile(["start"], set())
    except Exception:
        raise lark_error from None  # The first error is about the same fault, and has a position.
    return terminals, rules


class Rules:
    """A grammar's rules and terminals, which are available even if Lark can build no parser of them."""

    def __init__(self, grammar: Grammar) -> None:
        self.grammar = grammar
        self.lark_error: PfkitError | None = None  # Set if Lark could build no parser.
        try:
            terminals, self.rules = grammar.lark.terminals, grammar.lark.rules
        except PfkitError as lark_error:
            self.lark_error = lark_error
            terminals, self.rules = _without_parser(grammar.text, lark_error)
        self.terminals = {terminal.name: terminal for terminal in terminals}
        self.patterns = {
            t.name: t.pattern.to_regexp().encode("latin-1", "backslashreplace") for t in terminals
        }

    def written_name(self, rule: Any, near: Sequence[Any] = ()) -> str:
        """The name of a rule as its author knows it.

        Lark turns a repeat into a rule such as ``__bus_plus_3``. That is given the name of a rule that uses
        it, from ``near`` if possible.
        """
        name = str(rule.origin.name)
        if name.startswith("__"):
            users = (
                r for r in (*near, *self.rules) if rule.origin in r.expansion and r.origin != rule.origin
            )
            return self.written_name(next(users), near)
        return name

    def site(self, name: str, tried: tuple[str, ...] = ()) -> Site:
        """Where a name is declared.

        An anonymous terminal or a template's instance is placed where it is used.
        """
        if name.partition("{")[0] not in self.grammar.text or "{" in name:
            users = (rule for rule in self.rules if name in [symbol.name for symbol in rule.expansion])
            user = next((user for user in map(self.written_name, users) if user not in (name, *tried)), None)
            return self.site(user, (*tried, name)) if user else self.grammar.revision._site
        return site_of(self.grammar, name)

    def latest_site(self, names: list[str]) -> Site:
        """Where the last of several clashing names is declared, since that is most likely the new one."""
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


class _PatternSearch:
    """A breadth-first search for texts that some patterns match. Terminal k is the k-th pattern.

    A state is the set of the automaton's live threads. Only one byte is tried of each class of bytes that the
    patterns treat alike.
    """

    def __init__(self, patterns: tuple[bytes, ...]) -> None:
        self.automaton = Patterns()
        for number, pattern in enumerate(patterns):
            self.automaton.add(number, pattern)
        self.start = tuple(self.automaton.entries.values())
        sets = list({step.symbols for step in self.automaton.instructions})
        classes: dict[tuple[bool, ...], int] = {}
        for byte in _PREFERRED_BYTES:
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

    def is_alive(self, terminal: int) -> Callable[[Threads], bool]:
        """A test of whether a state has a thread of ``terminal``, whose instructions lie together."""
        ends = [index for index, step in enumerate(self.automaton.instructions) if step.terminal >= 0]
        own = range(ends[terminal], [*ends, len(self.automaton.instructions)][terminal + 1])
        return lambda threads: any(thread in own for thread in threads)

    def accepts(self, text: bytes) -> bool:
        threads = self.start
        for byte in text:
            threads, _ = self.automaton.advance(threads, byte, False)
        return bool(self.automaton.advance(threads, ord("\n"), False)[1])


@cache
def example_of(pattern: bytes) -> bytes:
    """A readable text that the pattern matches."""
    search = _PatternSearch((pattern,))
    usual = next(filter(search.accepts, _USUAL_TOKENS), None)
    return usual or next((text for text, _ in search.matches(first_only=False)), b"")


@cache
def shared_text(first: bytes, second: bytes) -> bytes | None:
    """A shortest text that both patterns match whole."""
    search = _PatternSearch((first, second))
    has_first, has_second = search.is_alive(0), search.is_alive(1)
    found = search.matches(first_only=False, alive=lambda threads: has_first(threads) and has_second(threads))
    return next((text for text, matched in found if len(matched) == 2), None)


def shown(text: bytes) -> str:
    return repr(text)[1:]


def bad_patterns(rules: Rules) -> Iterator[GrammarFinding]:
    for name, pattern in rules.patterns.items():
        try:
            Patterns().add(0, pattern)
        except PatternError as error:
            yield GrammarFinding(BAD_PATTERN, f"{name} cannot be compiled: {error}", rules.site(name))


def collisions(rules: Rules) -> Iterator[GrammarFinding]:
    """Terminals of equal priority that match one text in the same state, and those that never match.

    Without a priority to say which is meant, Lark would choose by the lengths of the patterns.
    """
    lexers = dict.fromkeys(rules.grammar.lark.parser.lexer.lexers.values())
    competing = [[terminal.name for terminal in lexer.scanner.terminals] for lexer in lexers]
    # Lark gives a word that equals a keyword to the keyword, so such a pair does not collide.
    keywords = {
        frozenset((word, keyword.name))
        for lexer in lexers
        for word, callback in lexer.callback.items()
        for keyword in callback.scanner.terminals
        if word not in rules.grammar.lark.ignore_tokens
    }
    reported = set()
    for first, second in dict.fromkeys(pair for names in competing for pair in combinations(names, 2)):
        priority = rules.terminals[first].priority
        if priority != rules.terminals[second].priority or {first, second} in keywords:
            continue
        if (text := shared_text(rules.patterns[first], rules.patterns[second])) is not None:
            reported.add(second)
            message = (
                f"{first} and {second} both match {shown(text)} in the same place, and {first} gets it; "
                f"give the one that you mean a higher priority, such as {second}.{priority + 1}"
            )
            if text.isalpha() and re.fullmatch(rules.patterns[first], text + text[-1:]):
                message += ", and end it with (?![A-Za-z0-9_]) so that it does not cut a longer word"
            yield GrammarFinding(COLLISION, message, rules.latest_site([first, second]))
    for name in _never_matched(rules, {name for names in competing for name in names} - reported):
        yield _shadowed(rules, name, next(names for names in competing if name in names))


def _never_matched(rules: Rules, names: set[str]) -> list[str]:
    """Those of ``names`` that no state of the compiled automaton accepts."""
    tables = rules.grammar.compiled.tables
    matched = set(sorting.union1d(tables.match, tables.match_at_end).tolist())
    numbered = ["$END", "$UNMATCHED", *(terminal.name for terminal in rules.grammar.lark.terminals)]
    return [name for number, name in enumerate(numbered) if name in names and number not in matched]


def _shadowed(rules: Rules, name: str, competing: list[str]) -> GrammarFinding:
    text = example_of(rules.patterns[name])
    winner = next((other for other in competing if re.match(rules.patterns[other], text + b"\n")), name)
    if winner == name:
        return GrammarFinding(COLLISION, f"{name} never matches any text", rules.site(name))
    message = (
        f"{name} never matches, because {winner} is tried first and takes a text such as {shown(text)}; "
        f"give it a higher priority, such as {name}.{rules.terminals[winner].priority + 1}"
    )
    return GrammarFinding(COLLISION, message, rules.latest_site([name, winner]))


def conflicts(rules: Rules) -> list[GrammarFinding]:
    """A finding for each set of conflicting rules. Lark's own report has only the first, and no example."""
    try:
        analyzer = LALR_Analyzer(ParserConf(rules.rules, {}, ["start"]))
    except GrammarError:  # Such as a missing start rule.
        return []
    return list(_conflicts(rules, analyzer))


def _conflicts(rules: Rules, analyzer: Any) -> Iterator[GrammarFinding]:
    """Build the LALR(1) states, and report each lookahead on which a state has more than one action."""
    analyzer.compute_lr0_states()
    analyzer.compute_reads_relations()
    analyzer.compute_includes_lookback()
    analyzer.compute_lookaheads()
    reported = set()
    for state, path in _paths(analyzer.lr0_start_states["start"]).items():
        for lookahead, reducible in sorted(state.lookaheads.items(), key=lambda pair: pair[0].name):
            highest = max(rule.options.priority or 0 for rule in reducible)
            reducing = [rule for rule in reducible if (rule.options.priority or 0) == highest]
            shifting = [
                item.rule for item in state.closure if not item.is_satisfied and item.next == lookahead
            ]
            if len(reducing) + bool(shifting) < 2:
                continue
            near = _rules_along(analyzer.lr0_start_states["start"], path)
            names = tuple(
                tuple(sorted({rules.written_name(rule, near) for rule in group}))
                for group in (reducing, shifting)
            )
            if names not in reported:
                reported.add(names)
                yield _conflict_finding(rules, path, lookahead.name, *names)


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


def _conflict_finding(
    rules: Rules, path: list[Any], lookahead: str, reducing: tuple[str, ...], shifting: tuple[str, ...]
) -> GrammarFinding:
    """Describe a conflict by the input that leads to it, and the actions that the parser could take."""

    def text_of(terminal: str) -> bytes:
        return example_of(rules.patterns[terminal]) if terminal in rules.patterns else b""

    tokens = [terminal for symbol in path for terminal in rules.shortest(symbol)]
    cut = "..." if len(tokens) > _SHOWN_TOKENS else ""
    before = shown(b"".join(map(text_of, tokens[-_SHOWN_TOKENS:])))
    following = "the end of the file" if lookahead == "$END" else f"{shown(text_of(lookahead))} ({lookahead})"
    choices = [f"end {name}" for name in reducing] + [f"go on in {name}" for name in shifting]
    if len(choices) == 1:
        choices = [f"end {reducing[0]} in two ways"]
    message = (
        f"after the input {cut}{before}, with {following} next, the parser could {' or '.join(choices)}; "
        "give one of them a terminal of its own, such as a keyword or a line end"
    )
    return GrammarFinding(CONFLICT, message, rules.latest_site([*reducing, *shifting]))
