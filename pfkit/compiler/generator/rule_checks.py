"""Finds rules that Lark accepts but pfkit cannot use: they would lose a value, or never finish parsing.

``RuleChecker`` summarises what each rule can produce as a ``Contents``. Rules are recursive, so it
recomputes the summaries until none changes, as is done for FIRST sets. The errors are then read from the
summaries.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from pfkit.compiler.folder_errors import BAD_DECLARATION
from pfkit.compiler.generator.declared import DeclaredGrammar
from pfkit.core.diagnostics import Code

NO_FIELD_LIST = Code(
    "no-field-list", "error", "A rule of a declared grammar reads values that no field names."
)


class RuleError(NamedTuple):
    """An error in a grammar, and the rule that has it."""

    code: Code
    rule: str
    message: str


class Contents(NamedTuple):
    """A summary of all that a sequence of grammar symbols can add to the record or part around it."""

    values: int = 0  # Kept tokens, where 2 stands for any more.
    has_node: bool = False  # A record or a part.
    value_after_node: bool = False
    parts: frozenset[str] = frozenset()
    repeated_parts: frozenset[str] = frozenset()
    can_be_empty: bool = False

    def followed_by(self, later: Contents) -> Contents:
        return Contents(
            min(self.values + later.values, 2),
            self.has_node or later.has_node,
            self.value_after_node or later.value_after_node or (self.has_node and later.values > 0),
            self.parts | later.parts,
            self.repeated_parts | later.repeated_parts | (self.parts & later.parts),
            self.can_be_empty and later.can_be_empty,
        )

    def or_else(self, other: Contents) -> Contents:
        return Contents(
            max(self.values, other.values),
            self.has_node or other.has_node,
            self.value_after_node or other.value_after_node,
            self.parts | other.parts,
            self.repeated_parts | other.repeated_parts,
            self.can_be_empty or other.can_be_empty,
        )


def node_name(rule: Any) -> str:
    """What Lark calls the tree that a rule makes."""
    return str(rule.alias or rule.options.template_source or rule.origin.name)


class RuleChecker:
    """Checks the rules of one grammar against its declared records."""

    def __init__(self, grammar: DeclaredGrammar, rules: Sequence[Any]) -> None:
        self.grammar, self.rules = grammar, rules
        self.runs = {run.rule: run for layout in grammar.layouts.values() for run in layout.runs}
        self.of_symbol: dict[str, Contents] = {}  # A symbol that no text can complete has none.
        self.inside: dict[str, Contents] = {}  # By record or part.
        before = None
        while before != self.of_symbol:
            before = dict(self.of_symbol)
            for rule in reversed(rules):
                self._update_from(rule)

    def _update_from(self, rule: Any) -> None:
        """Merge one alternative into its rule's summary, once all its symbols have summaries."""
        if not all(symbol.is_term or symbol.name in self.of_symbol for symbol in rule.expansion):
            return
        each = (
            Contents(int(not s.filter_out)) if s.is_term else self.of_symbol[s.name] for s in rule.expansion
        )
        contents, name = reduce(Contents.followed_by, each, Contents(can_be_empty=True)), node_name(rule)
        if name in self.grammar.node_rules:
            self.inside[name] = contents.or_else(self.inside.get(name, contents))
            node = Contents(has_node=True, can_be_empty=contents.can_be_empty)
            if name in self.runs and self.runs[name].part:
                node = node._replace(parts=contents.parts | {name}, repeated_parts=contents.repeated_parts)
            contents = node
        self.of_symbol[rule.origin.name] = contents.or_else(self.of_symbol.get(rule.origin.name, contents))

    def faults(self) -> list[RuleError]:
        return list(self._endless_rules()) or [
            *self._outside_records(),
            *self._inside_records(),
            *self._table_rules(),
        ]

    def _endless_rules(self) -> Iterator[RuleError]:
        """Find a rule with no way out of its recursion, or one that can derive just itself."""
        incomplete = [r.origin.name for r in self.rules if r.origin.name not in self.of_symbol]
        for name in incomplete:
            own = (rule for rule in self.rules if rule.origin.name == name)
            if all(rule.origin in rule.expansion for rule in own):
                yield RuleError(BAD_DECLARATION, name, f"{name} never ends, as each alternative holds {name}")
                return
        derives_alone: dict[str, set[str]] = {}
        for rule in self.rules:
            non_nullable = [
                s for s in rule.expansion if not self.of_symbol.get(s.name, Contents()).can_be_empty
            ]
            if len(non_nullable) < 2:
                derives_alone.setdefault(rule.origin.name, set()).update(
                    s.name for s in non_nullable or rule.expansion
                )
        try:
            TopologicalSorter(derives_alone).prepare()
        except CycleError as error:
            name = max(error.args[1], key=lambda name: (not name.startswith("__"), name))
            yield RuleError(BAD_DECLARATION, name, f"{name} can be itself alone, so reading would never end")

    def _outside_records(self) -> Iterator[RuleError]:
        for name in self._valued_rules("start", "start", set()):
            if name.startswith("_") or name == "start":
                what = "reads values outside any record; put them in one, or start their names with _"
            else:
                what = f"has no field list, so its values would be lost; declare Record({name!r}, ...)"
            yield RuleError(NO_FIELD_LIST, name, f"{name} {what}")
        for part in sorted(self.of_symbol.get("start", Contents()).parts):
            yield RuleError(NO_FIELD_LIST, part, f"the part {part} stands outside its record")

    def _valued_rules(self, symbol: str, written: str, seen: set[str]) -> Iterator[str]:
        """The rules that keep a token outside any record.

        Lark makes helper rules for repeats. Such a rule is reported under ``written``, the user's rule that
        holds it.
        """
        seen.add(symbol)
        written = written if symbol.startswith("__") else symbol.partition("{")[0]
        own = [
            r for r in self.rules if r.origin.name == symbol and node_name(r) not in self.grammar.node_rules
        ]
        symbols = [inner for rule in own for inner in rule.expansion]
        if any(inner.is_term and not inner.filter_out for inner in symbols):
            yield written
        for inner in symbols:
            if not inner.is_term and inner.name not in seen:
                yield from self._valued_rules(inner.name, written, seen)

    def _table_rules(self) -> Iterator[RuleError]:
        if (named := self.grammar.format.named_tables) is None:
            return
        for name in filter(None, (named.table, named.names, named.row, named.group)):
            if name not in self.inside or name in self.runs:
                message = (
                    f"named_tables needs a rule {name} that start reaches, and that is no record or part"
                )
                yield RuleError(BAD_DECLARATION, name, message)
        if named.table in self.inside and not (self.inside[named.table].values or named.kind):
            message = f"{named.table} has no token that names the record kind; add one, or give kind="
            yield RuleError(BAD_DECLARATION, named.table, message)
        for outer in ("start", *self.inside):
            for name in self._nodes_in(outer) & {named.names, named.row} if outer != named.table else ():
                message = (
                    f"{name} can stand in {outer}, where its values would be lost; keep it in {named.table}"
                )
                yield RuleError(NO_FIELD_LIST, outer, message)

    def _nodes_in(self, outer: str) -> set[str]:
        """The records, parts and table rules that can stand directly inside one of them, or inside start."""
        found, pending = set(), [rule for rule in self.rules if node_name(rule) == outer]
        for rule in pending:
            for inner in (each for each in self.rules if each.origin in rule.expansion):
                if node_name(inner) in self.grammar.node_rules:
                    found.add(node_name(inner))
                elif inner not in pending:
                    pending.append(inner)
        return found

    def _inside_records(self) -> Iterator[RuleError]:
        for name, contents in self.inside.items():
            faults = []
            if contents.value_after_node:
                faults.append("has values after a part or an inner record; make those a Part too")
            if contents.values > 1 and name in self.runs and self.runs[name].card is not None:
                faults.append("is a card, so it has one token; join them, or make each further card a Part")
            if layout := self.grammar.layouts.get(name):
                foreign = contents.parts - {run.rule for run in layout.runs}
                faults += [f"holds {part}, and declares no such Part" for part in sorted(foreign)]
                repeated = sorted(contents.repeated_parts)
                faults += [f"can repeat its part {part}; make that a Record" for part in repeated]
            yield from (RuleError(NO_FIELD_LIST, name, f"{name} {fault}") for fault in faults)
