"""Compiles a Lark grammar to the arrays that the parsing kernel runs.

Lark builds the LALR(1) table and a lexer for each parser state. This module numbers the terminals and
rules, copies the table into arrays, and has ``automaton`` merge the lexers into one DFA.

It reads private parts of Lark: the parser's ``_parse_table``, the contextual lexer's ``lexers`` with their
``scanner`` and ``callback``, and the option ``_plugins``. ``pyproject.toml`` therefore bounds Lark's
version.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any, NoReturn

import lark
import numpy as np
from lark.lexer import ContextualLexer, PatternStr
from lark.load_grammar import load_grammar
from lark.parsers.lalr_analysis import Shift

from pfkit.compiler.folder_errors import BAD_DECLARATION, declared_at
from pfkit.compiler.generator import tables
from pfkit.compiler.generator.automaton import Automaton, Lexer, PatternError, Patterns, build_automaton
from pfkit.compiler.generator.declared import DeclaredGrammar
from pfkit.compiler.generator.places import FieldPlaces, keep_places
from pfkit.compiler.generator.rule_checks import RuleChecker, node_name
from pfkit.compiler.generator.tables import CompiledGrammar, Tables
from pfkit.core.arrays import Array
from pfkit.core.diagnostics import Place, fail
from pfkit.syntax.declaration import Site

_MOST_SHIFTS = 64  # A rule that ends in itself would shift without end.


def compile_grammar(grammar: DeclaredGrammar, lark_parser: Any) -> CompiledGrammar:
    """Check a grammar's rules, and build its tables from the parser that ``build_lark`` made."""
    for fault in RuleChecker(grammar, lark_parser.rules).faults():
        fail(fault.code, fault.message, declared_at(site_of(grammar, fault.rule)))
    return _TableBuilder(grammar, lark_parser).compile()


class _UncheckedLexer(ContextualLexer):
    """Skips Lark's search for colliding terminals, which is slow and depends on an optional package."""

    def __init__(self, conf: Any, *arguments: Any, **options: Any) -> None:
        conf.skip_validation = True
        super().__init__(conf, *arguments, **options)


def build_lark(grammar: DeclaredGrammar) -> lark.Lark:
    """Build Lark's parser, and report an error in the grammar at its file and line.

    ``strict`` makes a shift/reduce conflict an error. Lark would otherwise resolve it silently.
    """
    try:
        loaded, _ = load_grammar(grammar.text, "<string>", [], False)  # type: ignore[no-untyped-call]
        keep_places(loaded, grammar.node_rules)
        return lark.Lark(
            loaded,
            parser="lalr",
            use_bytes=True,
            strict=True,
            maybe_placeholders=True,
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


def place_of(grammar: DeclaredGrammar, name: str) -> Place:
    """Where a rule or terminal is last defined, or else first used."""
    definitions = list(re.finditer(rf"^(%\w+ +)?[?!]?{re.escape(name)}[.{{:\s]", grammar.text, re.MULTILINE))
    found = definitions[-1] if definitions else re.search(rf"\b{re.escape(name)}\b", grammar.text)
    return grammar.place_of_line(grammar.text.count("\n", 0, found.start()) + 1 if found else 1)


def site_of(grammar: DeclaredGrammar, name: str) -> Site:
    place = place_of(grammar, name)
    return Site(place.path or "", place.line or 1)


def refuse(grammar: DeclaredGrammar, name: str, message: str) -> NoReturn:
    fail(BAD_DECLARATION, message, place_of(grammar, name))


def _further_shifts(actions: Array, states: Array, state: int) -> int:
    """How often in a row one terminal, whose ``actions`` these are, is shifted with this state's lexer."""
    count, lexer = 0, states[state]["lexer"]
    while count < _MOST_SHIFTS and actions[state]["kind"] == tables.SHIFT:
        if states[state]["lexer"] != lexer or states[state]["counted"]:
            break
        count, state = count + 1, actions[state]["target"]
    return count


class _TableBuilder:
    """Translates Lark's parser into the arrays of ``tables``."""

    def __init__(self, grammar: DeclaredGrammar, lark_parser: Any) -> None:
        self.grammar, self.lark_parser = grammar, lark_parser
        self.parse_table = lark_parser.parser.parser._parse_table
        self.states: list[dict[str, Any]] = [row for _, row in sorted(self.parse_table.states.items())]
        self.rules = {rule: number for number, rule in enumerate(lark_parser.rules)}
        self.places = FieldPlaces(grammar, lark_parser.rules)
        self.symbols = {n: k for k, n in enumerate(dict.fromkeys(rule.origin.name for rule in self.rules))}
        used = [symbol.name for rule in self.rules for symbol in rule.expansion if symbol.is_term]
        names = ["$END", "$UNMATCHED", *(t.name for t in lark_parser.terminals), *used]
        names += grammar.format.counts.values()
        self.terminals = {name: number for number, name in enumerate(dict.fromkeys(names))}

    def compile(self) -> CompiledGrammar:
        """Build all the tables."""
        automaton, opening_states = self.automaton(), self.opening_states()
        repeaters = [self.terminals[name] for name in self.grammar.format.counts.values()]
        actions, terminals = self.actions(), self.terminal_table()
        states = np.zeros(len(self.states), tables.STATE)
        states["lexer"] = automaton.starts
        states["counted"] = (actions["kind"][:, repeaters] != tables.ERROR).any(axis=1)
        states["begins_record"][[state for group in opening_states.values() for state in group]] = True
        compiled = Tables(
            next_state=automaton.next_state,
            match=automaton.match,
            match_at_end=automaton.match_at_end,
            runs=self.run_automata(automaton, actions, terminals, states),
            actions=actions,
            gotos=self.gotos(),
            terminals=terminals,
            rules=self.rule_table(),
            marks=np.array([mark for rule in self.rules for mark in self.places.marks(rule)], tables.MARK),
            states=states,
            repeaters=np.array(repeaters, np.int32),
            first_final=automaton.first_final,
            start_state=self.parse_table.start_states["start"],
            end_state=self.parse_table.end_states["start"],
        )
        rule_names = list(map(str, self.symbols))
        patterns = {str(t.name): t.pattern.to_regexp() for t in self.lark_parser.terminals}
        return CompiledGrammar(
            compiled,
            self.terminal_names(),
            self.outline(),
            opening_states,
            rule_names,
            patterns,
            enclosing=self.enclosing(),
            contents={kind: self.contents(kind) for kind in self.grammar.layouts},
            in_tables=self.in_tables(),
            field_rules=self.places.names,
            named_fields=self.places.named,
            companions=self.places.companions(),
        )

    def automaton(self) -> Automaton:
        patterns = Patterns()
        for terminal in self.lark_parser.terminals:
            try:
                patterns.add(self.terminals[terminal.name], terminal.pattern.to_regexp().encode("latin-1"))
            except (PatternError, UnicodeEncodeError) as error:
                refuse(self.grammar, terminal.name, f"{terminal.name} cannot be compiled: {error}")
        lexers = self.lark_parser.parser.lexer.lexers
        try:
            return build_automaton(patterns, [self.lexer(lexers[state]) for state in range(len(self.states))])
        except PatternError as error:
            refuse(self.grammar, "start", str(error))

    def lexer(self, lark_lexer: Any) -> Lexer:
        def numbers(scanner: Any) -> tuple[int, ...]:
            return tuple(self.terminals[terminal.name] for terminal in scanner.terminals)

        terminals = numbers(lark_lexer.scanner)  # Building the scanner also fills ``callback``.
        keywords = (
            (self.terminals[name], numbers(callback.scanner))
            for name, callback in lark_lexer.callback.items()
            if name not in self.lark_parser.ignore_tokens  # Lark skips such a token even if it is a keyword.
        )
        return Lexer(terminals, tuple(keywords))

    def actions(self) -> Array:
        """The action table, by state and terminal. An entry that Lark leaves empty is ERROR."""
        actions = np.zeros((len(self.states), len(self.terminals)), tables.ACTION)
        for state, row in enumerate(self.states):
            for name, (action, target) in row.items():
                if name in self.terminals and action is Shift:
                    kind = tables.REPEAT if self.only_lengthens_list(target) else tables.SHIFT
                    actions[state, self.terminals[name]] = (kind, target)
                elif name in self.terminals:
                    actions[state, self.terminals[name]] = (tables.REDUCE, self.rules[target])
            # Reduce even if no terminal matches next, so that bad text does not undo a complete record.
            if rule := self.sole_reduction(state):
                actions[state, tables.UNMATCHED] = (tables.REDUCE, self.rules[rule])
        return actions

    def sole_reduction(self, state: int) -> Any:
        """The rule that a state reduces, if that is all it can do, or else None."""
        choices = set(self.states[state].values())
        return next((rule for action, rule in choices if len(choices) == 1 and action is not Shift), None)

    def only_lengthens_list(self, state: int) -> bool:
        """Whether a state only reduces ``list: list ITEM``, so that a shift to it can be a REPEAT."""
        rule = self.sole_reduction(state)
        if rule is None or node_name(rule) in self.grammar.node_rules or self.places.marks(rule):
            return False
        return len(rule.expansion) == 2 and bool(rule.expansion[0] == rule.origin)

    def gotos(self) -> Array:
        gotos = np.zeros((len(self.states), len(self.symbols)), np.int32)
        for state, row in enumerate(self.states):
            for name in row.keys() & self.symbols.keys():
                _, gotos[state, self.symbols[name]] = row[name]
        return gotos

    def run_automata(self, automaton: Automaton, actions: Array, terminals: Array, states: Array) -> Array:
        """Build a run automaton for each kept terminal that repeats, and fill in ``run`` and ``shifts``."""
        numbers: dict[tuple[int, int], int] = {}
        states["run"] = -1
        shifting = (actions["kind"] == tables.SHIFT) | (actions["kind"] == tables.REPEAT)
        plain = terminals["kept"] & ~terminals["ignored"] & (terminals["counter"] < 0)
        for state, terminal in np.argwhere(shifting & plain).tolist():
            kind, target = actions[state, terminal].tolist()
            after = states[target]
            after["shifts"] = _further_shifts(actions[:, terminal], states, target)
            if after["shifts"] or (kind == tables.REPEAT and not after["counted"]):
                after["run"] = numbers.setdefault((int(after["lexer"]), terminal), len(numbers))
        return np.array([automaton.run_automaton(*run) for run in numbers], tables.RUN_STEP).reshape(-1, 256)

    def terminal_table(self) -> Array:
        uses = {(s.name, not s.filter_out) for rule in self.rules for s in rule.expansion if s.is_term}
        counters = list(self.grammar.format.counts)
        table = np.zeros(len(self.terminals), tables.TERMINAL)
        for name, number in self.terminals.items():
            if {(name, True), (name, False)} <= uses:
                refuse(self.grammar, name, f"{name} is used both by its name and as a string; keep to one")
            counter = counters.index(name) if name in counters else -1
            table[number] = (
                counter,
                (name, True) in uses,
                name in self.lark_parser.ignore_tokens,
            )
        return table

    def rule_table(self) -> Array:
        node_rules = self.grammar.node_rules
        table, last_mark = np.zeros(len(self.rules), tables.RULE), 0
        for rule, number in self.rules.items():
            name = node_name(rule)
            if rule.options.keep_all_tokens or (name in node_rules and rule.options.expand1):
                refuse(self.grammar, name, f"{name} cannot be marked with ! or ?")
            node_rule = node_rules.index(name) if name in node_rules else -1
            first_mark, last_mark = last_mark, last_mark + len(self.places.marks(rule))
            table[number] = (
                len(rule.expansion),
                self.symbols[rule.origin.name],
                node_rule,
                first_mark,
                last_mark,
            )
        return table

    def terminal_names(self) -> list[str]:
        """The name of each terminal, for messages. A string terminal is shown as its text."""
        strings = {t.name: t.pattern for t in self.lark_parser.terminals if isinstance(t.pattern, PatternStr)}
        return [repr(strings[name].value) if name in strings else name for name in self.terminals]

    def opening_states(self) -> dict[str, list[int]]:
        named = self.grammar.format.named_tables
        kinds = {*self.grammar.layouts, *([named.row] if named else [])}
        opening: dict[str, set[int]] = {}
        for rule in self.rules:
            if node_name(rule) in kinds:
                states = (state for state, row in enumerate(self.states) if rule.origin.name in row)
                opening.setdefault(node_name(rule), set()).update(states)
        return {kind: sorted(states) for kind, states in opening.items()}

    def enclosing(self) -> dict[str, list[str]]:
        """For each node rule, the kinds of record that it may stand directly inside, or "" for the top."""
        found: dict[str, dict[str, None]] = {
            name: {first or "": None} for name, first in self.outline().items()
        }
        visits = [("start", "")]
        for symbol, outer in visits:
            for rule in self.places.alternatives[symbol]:
                if (name := node_name(rule)) in found:
                    found[name][outer] = None
                around = name if name in self.grammar.layouts else outer
                inner = dict.fromkeys((s.name, around) for s in rule.expansion if not s.is_term)
                visits += [visit for visit in inner if visit not in visits]
        return {name: list(outers) for name, outers in found.items()}

    def contents(self, kind: str) -> list[str]:
        """The parts and inner records of a record, in the order of its longest alternative."""
        found: dict[str, None] = {}
        seen: set[str] = set()

        def visit(rules: Iterable[Any]) -> None:
            for rule in sorted(rules, key=lambda rule: -len(rule.expansion)):
                for symbol in (s.name for s in rule.expansion if not s.is_term and s.name not in seen):
                    seen.add(symbol)
                    inner = self.places.alternatives[symbol]
                    found.update(
                        (node_name(r), None) for r in inner if node_name(r) in self.grammar.node_rules
                    )
                    visit(r for r in inner if node_name(r) not in self.grammar.layouts)

        visit(rule for rule in self.rules if node_name(rule) == kind)
        return list(found)

    def in_tables(self) -> list[str]:
        named = self.grammar.format.named_tables
        rules = self.places.reached(named.table) if named else []
        inner = (
            r for rule in rules for s in rule.expansion for r in self.places.alternatives.get(s.name, ())
        )
        return sorted(set(map(node_name, inner)) & self.grammar.layouts.keys())

    def outline(self) -> dict[str, str | None]:
        """List the node rules in the grammar's order, each with the record that encloses it.

        The rules are walked depth first. The longest alternative is taken first, because it has the
        optional items.
        """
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
