"""Compiles a Lark grammar: Lark builds the LALR table, and its lexers become one automaton.

Rules that Lark takes, but with which a value would reach no field, or the parser would never stop.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple, NoReturn

import lark
import numpy as np
from lark.lexer import ContextualLexer, PatternStr
from lark.parsers.lalr_analysis import Shift

from pfkit.compiler.folder_errors import declared_at
from pfkit.compiler.generator import tables
from pfkit.compiler.generator.automaton import Automaton, Lexer, PatternError, Patterns, build_automaton
from pfkit.compiler.generator.tables import CompiledGrammar, Tables
from pfkit.compiler.grammar import BAD_DECLARATION, Grammar
from pfkit.core.arrays import Array
from pfkit.core.diagnostics import Code, Place, fail
from pfkit.syntax.declaration import Site

NO_FIELD_LIST = Code(
    "no-field-list", "error", "A rule of a declared grammar reads values that no field names."
)


class RuleFault(NamedTuple):
    code: Code
    rule: str
    message: str


class Contents(NamedTuple):
    """The most that a stretch of the grammar can give to the record or part around it."""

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


class Soundness:
    def __init__(self, grammar: Grammar, rules: Sequence[Any]) -> None:
        self.grammar, self.rules = grammar, rules
        self.runs = {run.rule: run for layout in grammar.layouts.values() for run in layout.runs}
        self.of_symbol: dict[str, Contents] = {}  # A symbol that no text can complete has none.
        self.inside: dict[str, Contents] = {}  # By record or part.
        before = None
        while before != self.of_symbol:
            before = dict(self.of_symbol)
            for rule in reversed(rules):
                self._take_in(rule)

    def _take_in(self, rule: Any) -> None:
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

    def faults(self) -> list[RuleFault]:
        return list(self._endless()) or [*self._outside_records(), *self._inside_records()]

    def _endless(self) -> Iterator[RuleFault]:
        incomplete = [r.origin.name for r in self.rules if r.origin.name not in self.of_symbol]
        for name in incomplete:
            own = (rule for rule in self.rules if rule.origin.name == name)
            if all(rule.origin in rule.expansion for rule in own):
                yield RuleFault(BAD_DECLARATION, name, f"{name} never ends, as each alternative holds {name}")
                return
        can_be: dict[str, set[str]] = {}
        for rule in self.rules:
            solid = [s for s in rule.expansion if not self.of_symbol.get(s.name, Contents()).can_be_empty]
            if len(solid) < 2:
                can_be.setdefault(rule.origin.name, set()).update(s.name for s in solid or rule.expansion)
        try:
            TopologicalSorter(can_be).prepare()
        except CycleError as error:
            name = max(error.args[1], key=lambda name: (not name.startswith("__"), name))
            yield RuleFault(BAD_DECLARATION, name, f"{name} can be itself alone, so reading would never end")

    def _outside_records(self) -> Iterator[RuleFault]:
        for name in self._valued_rules("start", "start", set()):
            if name.startswith("_") or name == "start":
                what = "reads values outside any record; put them in one, or start their names with _"
            else:
                what = f"has no field list, so its values would be lost; declare Record({name!r}, ...)"
            yield RuleFault(NO_FIELD_LIST, name, f"{name} {what}")
        for part in sorted(self.of_symbol.get("start", Contents()).parts):
            yield RuleFault(NO_FIELD_LIST, part, f"the part {part} stands outside its record")

    def _valued_rules(self, symbol: str, written: str, seen: set[str]) -> Iterator[str]:
        """The rules with a kept token that no record encloses. A repeat goes by the rule that has it."""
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

    def _inside_records(self) -> Iterator[RuleFault]:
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
            yield from (RuleFault(NO_FIELD_LIST, name, f"{name} {fault}") for fault in faults)


class _UncheckedLexer(ContextualLexer):
    """Skips Lark's search for colliding terminals, which is slow and depends on an optional package."""

    def __init__(self, conf: Any, *arguments: Any, **options: Any) -> None:
        conf.skip_validation = True
        super().__init__(conf, *arguments, **options)


def build_lark(grammar: Grammar) -> lark.Lark:
    """``strict`` refuses a shift/reduce conflict, which Lark would otherwise settle in silence."""
    try:
        return lark.Lark(
            grammar.text,
            parser="lalr",
            use_bytes=True,
            strict=True,
            maybe_placeholders=False,
            propagate_positions=True,
            _plugins={"ContextualLexer": _UncheckedLexer},
        )
    except (lark.LarkError, lark.exceptions.ConfigurationError, OSError, re.error) as error:
        message = str(error).strip()
        if position := re.search(r" at line (\d+) column (\d+)", message):
            place = grammar.place_of_line(int(position[1]), int(position[2]))
            fail(BAD_DECLARATION, message.replace(position[0], "").splitlines()[0], place)
        names = re.findall(r"<(\w+) :|'(\w+)'", message)
        refuse(grammar, "".join(names[0]) if names else "", " ".join(message.split()))


def place_of(grammar: Grammar, name: str) -> Place:
    """Where a rule or terminal is last defined, or else first used."""
    definitions = list(re.finditer(rf"^(%\w+ +)?[?!]?{re.escape(name)}[.{{:\s]", grammar.text, re.MULTILINE))
    found = definitions[-1] if definitions else re.search(rf"\b{re.escape(name)}\b", grammar.text)
    return grammar.place_of_line(grammar.text.count("\n", 0, found.start()) + 1 if found else 1)


def site_of(grammar: Grammar, name: str) -> Site:
    place = place_of(grammar, name)
    return Site(place.path or "", place.line or 1)


def refuse(grammar: Grammar, name: str, message: str) -> NoReturn:
    fail(BAD_DECLARATION, message, place_of(grammar, name))


def compile_grammar(grammar: Grammar) -> CompiledGrammar:
    for fault in Soundness(grammar, grammar.lark.rules).faults():
        fail(fault.code, fault.message, declared_at(site_of(grammar, fault.rule)))
    return _Compiler(grammar).compile()


class _Compiler:
    def __init__(self, grammar: Grammar) -> None:
        self.grammar = grammar
        self.parse_table = grammar.lark.parser.parser._parse_table
        self.states: list[dict[str, Any]] = [row for _, row in sorted(self.parse_table.states.items())]
        self.rules = {rule: number for number, rule in enumerate(grammar.lark.rules)}
        self.symbols = {n: k for k, n in enumerate(dict.fromkeys(rule.origin.name for rule in self.rules))}
        used = [symbol.name for rule in self.rules for symbol in rule.expansion if symbol.is_term]
        names = ["$END", "$UNMATCHED", *(t.name for t in grammar.lark.terminals), *used]
        names += grammar.format.counts.values()
        self.terminals = {name: number for number, name in enumerate(dict.fromkeys(names))}

    def compile(self) -> CompiledGrammar:
        automaton, opening_states = self.automaton(), self.opening_states()
        repeaters = [self.terminals[name] for name in self.grammar.format.counts.values()]
        actions = self.actions()
        states = np.zeros(len(self.states), tables.STATE)
        states["lexer"] = automaton.starts
        states["counted"] = (actions["kind"][:, repeaters] != tables.ERROR).any(axis=1)
        states["begins_record"][[state for group in opening_states.values() for state in group]] = True
        compiled = Tables(
            next_state=automaton.next_state,
            match=automaton.match,
            match_at_end=automaton.match_at_end,
            actions=actions,
            gotos=self.gotos(),
            terminals=self.terminal_table(automaton),
            rules=self.rule_table(),
            states=states,
            repeaters=np.array(repeaters, np.int32),
            first_final=automaton.first_final,
            start_state=self.parse_table.start_states["start"],
            end_state=self.parse_table.end_states["start"],
        )
        rule_names = list(map(str, self.symbols))
        patterns = {str(t.name): t.pattern.to_regexp() for t in self.grammar.lark.terminals}
        return CompiledGrammar(
            compiled, self.terminal_names(), self.outline(), opening_states, rule_names, patterns
        )

    def automaton(self) -> Automaton:
        patterns = Patterns()
        for terminal in self.grammar.lark.terminals:
            try:
                patterns.add(self.terminals[terminal.name], terminal.pattern.to_regexp().encode("latin-1"))
            except (PatternError, UnicodeEncodeError) as error:
                refuse(self.grammar, terminal.name, f"{terminal.name} cannot be compiled: {error}")
        lexers = self.grammar.lark.parser.lexer.lexers
        try:
            return build_automaton(patterns, [self.lexer(lexers[state]) for state in range(len(self.states))])
        except PatternError as error:
            refuse(self.grammar, "start", str(error))

    def lexer(self, lark_lexer: Any) -> Lexer:
        def numbers(scanner: Any) -> tuple[int, ...]:
            return tuple(self.terminals[terminal.name] for terminal in scanner.terminals)

        terminals = numbers(lark_lexer.scanner)  # Building the scanner also fills ``callback``.
        keywords = ((self.terminals[name], numbers(c.scanner)) for name, c in lark_lexer.callback.items())
        return Lexer(terminals, tuple(keywords))

    def actions(self) -> Array:
        actions = np.zeros((len(self.states), len(self.terminals)), tables.ACTION)
        for state, row in enumerate(self.states):
            for name, (action, target) in row.items():
                if name in self.terminals and action is Shift:
                    kind = tables.REPEAT if self.only_lengthens_list(target) else tables.SHIFT
                    actions[state, self.terminals[name]] = (kind, target)
                elif name in self.terminals:
                    actions[state, self.terminals[name]] = (tables.REDUCE, self.rules[target])
            # A record that is complete stays so, whatever follows it.
            if rule := self.sole_reduction(state):
                actions[state, tables.UNMATCHED] = (tables.REDUCE, self.rules[rule])
        return actions

    def sole_reduction(self, state: int) -> Any:
        choices = set(self.states[state].values())
        return next((rule for action, rule in choices if len(choices) == 1 and action is not Shift), None)

    def only_lengthens_list(self, state: int) -> bool:
        rule = self.sole_reduction(state)
        if rule is None or node_name(rule) in self.grammar.node_rules:
            return False
        return len(rule.expansion) == 2 and bool(rule.expansion[0] == rule.origin)

    def gotos(self) -> Array:
        gotos = np.zeros((len(self.states), len(self.symbols)), np.int32)
        for state, row in enumerate(self.states):
            for name in row.keys() & self.symbols.keys():
                _, gotos[state, self.symbols[name]] = row[name]
        return gotos

    def terminal_table(self, automaton: Automaton) -> Array:
        uses = {(s.name, not s.filter_out) for rule in self.rules for s in rule.expansion if s.is_term}
        counters = list(self.grammar.format.counts)
        table = np.zeros(len(self.terminals), tables.TERMINAL)
        for name, number in self.terminals.items():
            if {(name, True), (name, False)} <= uses:
                refuse(self.grammar, name, f"{name} is used both by its name and as a string; keep to one")
            counter = counters.index(name) if name in counters else -1
            table[number] = (
                counter,
                automaton.done_state(number),
                (name, True) in uses,
                name in self.grammar.lark.ignore_tokens,
            )
        return table

    def rule_table(self) -> Array:
        node_rules = self.grammar.node_rules
        table = np.zeros(len(self.rules), tables.RULE)
        for rule, number in self.rules.items():
            name = node_name(rule)
            if rule.options.keep_all_tokens or (name in node_rules and rule.options.expand1):
                refuse(self.grammar, name, f"{name} cannot be marked with ! or ?")
            node_rule = node_rules.index(name) if name in node_rules else -1
            table[number] = (len(rule.expansion), self.symbols[rule.origin.name], node_rule)
        return table

    def terminal_names(self) -> list[str]:
        """A string terminal goes by its text."""
        strings = {
            t.name: t.pattern for t in self.grammar.lark.terminals if isinstance(t.pattern, PatternStr)
        }
        return [repr(strings[name].value) if name in strings else name for name in self.terminals]

    def opening_states(self) -> dict[str, list[int]]:
        named = self.grammar.format._named_tables
        kinds = {*self.grammar.layouts, *([named.row] if named else [])}
        opening: dict[str, set[int]] = {}
        for rule in self.rules:
            if node_name(rule) in kinds:
                states = (state for state, row in enumerate(self.states) if rule.origin.name in row)
                opening.setdefault(node_name(rule), set()).update(states)
        return {kind: sorted(states) for kind, states in opening.items()}

    def outline(self) -> dict[str, str | None]:
        """Walk the rules depth first. The longest alternative goes first, as it has the optional items."""
        outline: dict[str, str | None] = {}
        seen: set[str] = set()

        def visit(symbol: str, enclosing: str | None) -> None:
            seen.add(symbol)
            alternatives = [rule for rule in self.rules if rule.origin.name == symbol]
            for rule in sorted(alternatives, key=lambda rule: -len(rule.expansion)):
                name = node_name(rule)
                if name in self.grammar.node_rules:
                    outline.setdefault(name, enclosing)
                for inner in rule.expansion:
                    if not inner.is_term and inner.name not in seen:
                        visit(inner.name, name if name in self.grammar.layouts else enclosing)

        visit("start", None)
        return outline
