"""A grammar's rules and terminals, which can be examined even where Lark can build no parser of them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from lark.load_grammar import load_grammar

from pfkit.compiler.folder_grammar import FolderGrammar
from pfkit.compiler.grammar import Grammar
from pfkit.compiler.lalr import site_of
from pfkit.syntax.diagnostics import Code, PfkitError
from pfkit.syntax.fields import Site


class Finding(NamedTuple):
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
