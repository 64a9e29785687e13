"""Works out which field each token of a rule fills, where that is not simply the next one.

Two things in a grammar move a token from the next position:

- An optional item in square brackets keeps its place. Where it is absent, it leaves a *gap* for each token.
- A rule with the name of a field sends its token to that field.

Both engines put a *mark* among the tokens for each of these, and the binder follows the marks. This module
says where the marks go. It also lists the *shapes* of a record, which are the sequences of tokens and marks
that its rule can give. They tell the printer which fields it may leave out.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import deepcopy
from itertools import islice
from typing import Any, Literal, NamedTuple, TypeAlias

from lark import Tree
from lark.grammar import NonTerminal
from lark.load_grammar import _EMPTY

from pfkit.compiler.generator.declared import DeclaredGrammar
from pfkit.compiler.generator.rule_checks import node_name
from pfkit.compiler.generator.tables import GAP, name_marks
from pfkit.syntax.layout import FieldSequence

_MOST_SHAPES = 4096


def keep_places(loaded: Any, node_rules: Collection[str]) -> None:
    """Make each ``[x]`` of a loaded Lark grammar leave one gap for each token of ``x``.

    Lark itself counts a rule as one item, or as none if it is inlined, however many tokens it holds. The gaps
    in a template depend on its arguments, so it is copied for arguments that are not one token each.
    """
    counter = _TokenCounter(loaded.rule_defs, node_rules)
    pending = [(name, name, (1,) * len(params)) for name, params, _, _ in loaded.rule_defs]
    loaded.rule_defs = []
    for new_name, name, widths in pending:
        _, params, written, options = counter.rules[name]
        tree, arguments = deepcopy(written), dict(zip(params, widths, strict=True))
        for optional in list(tree.find_data("maybe")):
            gaps = [_EMPTY] * counter.width(optional, arguments, (name,))
            optional.set("expansions", [*optional.children, type(optional)("expansion", gaps)])
        for use in list(tree.find_data("template_usage")):
            template = use.children[0].name
            given = tuple(counter.width(argument, arguments, (name,)) for argument in use.children[1:])
            if set(given) != {1} and counter.has_options(template):
                copy = f"{template}__{'_'.join(map(str, given))}"
                use.children[0] = NonTerminal(copy)
                if copy not in counter.rules:
                    counter.rules[copy] = counter.rules[template]
                    pending.append((copy, template, given))
        loaded.rule_defs.append((new_name, params, tree, options))


class _TokenCounter:
    """Counts the tokens that an item of a loaded Lark grammar gives to the record around it.

    ``outer`` names the rules that are being counted already, which ends a recursion.
    """

    def __init__(self, rule_defs: Sequence[Any], node_rules: Collection[str]) -> None:
        self.rules, self.node_rules = {str(rule[0]): rule for rule in rule_defs}, node_rules

    def has_options(self, template: str, outer: tuple[str, ...] = ()) -> bool:
        """Whether a template, or one that it uses, has an item in square brackets."""
        if template in outer or template not in self.rules:
            return False
        _, _, tree, _ = self.rules[template]
        used = (use.children[0].name for use in tree.find_data("template_usage"))
        return any(tree.find_data("maybe")) or any(
            self.has_options(name, (*outer, template)) for name in used
        )

    def rule_width(self, name: str, widths: Sequence[int], outer: tuple[str, ...]) -> int:
        if name not in self.rules:
            return 0
        written_name, params, tree, _ = self.rules[name]
        if written_name in self.node_rules or written_name in outer:
            return 0
        return self.width(tree, dict(zip(params, widths, strict=False)), (*outer, written_name))

    def width(self, item: Any, arguments: Mapping[str, int], outer: tuple[str, ...]) -> int:
        """The most tokens that an item can give, with these widths of a template's arguments."""
        if not isinstance(item, Tree):
            if item is _EMPTY or item.is_term:
                return int(item is not _EMPTY and not item.filter_out)
            return arguments[item.name] if item.name in arguments else self.rule_width(item.name, (), outer)
        children: list[Any] = item.children or [_EMPTY]
        first, *rest = children
        if item.data in ("literal", "range"):
            return int(item.data == "range" or first.type == "REGEXP")
        if item.data == "template_usage":
            return self.rule_width(first.name, [self.width(each, arguments, outer) for each in rest], outer)
        if item.data == "alias":
            return 0 if rest[0].name in self.node_rules else self.width(first, arguments, outer)
        if item.data == "expr":
            times = int(rest[-1]) if rest[0] == "~" else int(rest[0] == "?")
            return times * self.width(first, arguments, outer)
        widths = [self.width(child, arguments, outer) for child in item.children]
        return max(widths) if item.data == "expansions" else sum(widths)


class Step(NamedTuple):
    """One item of a shape. ``open`` and ``close`` stand around a rule that may name a field."""

    kind: Literal["token", "keyword", "gap", "open", "close", "node"]
    name: str = ""


Shape: TypeAlias = tuple[Step, ...]


def gaps_in(rule: Any) -> list[int]:
    """For each gap of an alternative, the number of symbols before it."""
    empty = rule.options.empty_indices
    return [empty[:index].count(False) for index, is_gap in enumerate(empty) if is_gap]


class FieldPlaces:
    """The places of the fields in one grammar's free-format records and parts."""

    def __init__(self, grammar: DeclaredGrammar, rules: Sequence[Any]) -> None:
        self.node_rules, self.rules = grammar.node_rules, rules
        self.alternatives: dict[str, list[Any]] = {}
        for rule in rules:
            self.alternatives.setdefault(rule.origin.name, []).append(rule)
        self.runs = {
            run.key: run
            for layout in grammar.layouts.values()
            for run in layout.runs
            if run.card is None and not layout.record.keyed
        }
        inlined = {node_name(rule) for rule in rules if rule.options.expand1 and not rule.alias}
        fields = {field.name for run in self.runs.values() for field in run.fields if field.name[:1] != "_"}
        self._candidates = (fields & set(map(node_name, rules))) - inlined - set(self.node_rules)
        self._known: dict[tuple[str, int, bool], list[Shape]] = {}
        # By record or part, the fields that rules name in it.
        self.named = {name: named for name, run in self.runs.items() if (named := self._named_in(run))}
        self.names = sorted({name for named in self.named.values() for name in named})

    def marks(self, rule: Any) -> list[tuple[int, int]]:
        """The marks of an alternative in order, each after the number of symbols before it."""
        marks = [(symbols, GAP) for symbols in gaps_in(rule)]
        if node_name(rule) not in self.names:
            return marks
        opening, closing = name_marks(self.names.index(node_name(rule)))
        return [(0, opening), *marks, (len(rule.expansion), closing)]

    def companions(self) -> dict[str, list[list[int]]]:
        """By record or part with marks, and by field: the positions that are written whenever it is.

        One more list at the end has the positions that are always written.
        """
        found = {}
        for name, run in self.runs.items():
            if name not in self.named and not any(map(gaps_in, self.reached(run.rule))):
                continue
            filled = [{position for position, _ in self._filled(run, shape)} for shape in self._of(run.rule)]
            found[name] = [
                sorted(set.intersection(*[s for s in filled if position in s] or [set(range(position + 1))]))
                for position in range(len(run.fields))
            ] + [sorted(set.intersection(*filled or [set()]))]
        return found

    def shifting(self, words: Collection[str]) -> Iterator[tuple[str, str, str]]:
        """Each rule in which one token fills either of two fields, with the names of those fields.

        A token is known by its terminal, the keywords just before it, how many such came earlier, and
        the fields that were skipped before it. One with no keyword is known only if its terminal occurs once.
        ``words`` are the terminals that count as keywords, which punctuation does not.
        """
        for run in self.runs.values():
            positions: dict[tuple[Shape, int, tuple[int, ...]], set[int]] = {}
            every = self._of(run.rule, keywords=True)
            shapes = {tuple(s for s in shape if s.kind != "keyword" or s.name in words) for shape in every}
            several = {step for shape in shapes for step, count in Counter(shape).items() if count > 1}
            for shape in shapes:
                seen: Counter[Shape] = Counter()
                filled = list(self._filled(run, shape))
                for position, lead in filled:
                    seen[lead] += 1
                    skipped = tuple(sorted(set(range(position)) - {taken for taken, _ in filled}))
                    is_known = lead[0].kind == "keyword" or (
                        lead[0].kind == "token" and lead[0] not in several
                    )
                    if is_known and position < len(run.fields):
                        positions.setdefault((lead, seen[lead], skipped), set()).add(position)
            if both := min((sorted(found) for found in positions.values() if len(found) > 1), default=None):
                yield run.rule, run.fields[both[0]].name, run.fields[both[1]].name

    def misnamed(self) -> Iterator[tuple[str, str]]:
        """Each record or part that uses a rule with the name of one of its fields, and does not go by it."""
        for run in self.runs.values():
            unused = {field.name for field in run.fields} & self._candidates - set(
                self.named.get(run.key, ())
            )
            if unused and (used := unused & set(map(node_name, self.reached(run.rule)))):
                yield run.rule, min(used)

    def _filled(self, run: FieldSequence, shape: Shape) -> Iterator[tuple[int, Shape]]:
        """The position that each token of a shape fills, with the steps since the token before."""
        names, named = [field.name for field in run.fields], self.named.get(run.key, ())
        position, lead = 0, list[Step]()
        for step in shape:
            if step.kind in ("open", "close") and step.name in named:
                position = names.index(step.name) + (step.kind == "close")
                lead = [step] if step.kind == "open" else []
            elif step.kind == "keyword":
                lead.append(step)
            elif step.kind == "token":
                yield position, (*lead, step)
                lead = []
            position += step.kind in ("token", "gap")

    def _named_in(self, run: FieldSequence) -> list[str]:
        """The fields that rules name in a record or part.

        A rule that is used for several tokens, as in ``value value``, is a kind of token and names nothing.
        Items that may come in any order, as in ``("A" a | "B" b)*``, do name their fields.
        """
        names = {field.name for field in run.fields} & self._candidates
        names &= set(map(node_name, self.reached(run.rule))) if names else set()
        names = {name for name in names if all(map(_is_one_token, self._of(name)))}
        repeated, orders = set(), set()
        for shape in self._of(run.rule) if names else ():
            used = Counter(step.name for step in shape if step.kind == "open" and step.name in names)
            repeated |= {name for name, count in used.items() if count > 1}
            orders |= {(first, later) for k, first in enumerate(used) for later in list(used)[k + 1 :]}
        any_order = {first for first, later in orders if (later, first) in orders}
        return sorted(names - (repeated - any_order))

    def reached(self, name: str) -> list[Any]:
        """The alternatives of a record or part, and of the helper rules that it uses."""
        reached, seen = [rule for rule in self.rules if node_name(rule) == name], set[str]()
        for rule in reached:
            for symbol in {symbol.name for symbol in rule.expansion} - seen:
                seen.add(symbol)
                reached += (
                    r for r in self.alternatives.get(symbol, ()) if node_name(r) not in self.node_rules
                )
        return reached

    def _of(self, name: str, keywords: bool = False) -> list[Shape]:
        """The shapes of the rules of a name. A recursive rule is entered again at most once."""
        own = (rule for rule in self.rules if node_name(rule) == name)
        return list(dict.fromkeys(s for rule in own for s in self._expanded(rule, {}, keywords)))

    def _expanded(self, rule: Any, left: Mapping[str, int], keywords: bool) -> list[Shape]:
        gaps = gaps_in(rule)
        shapes: list[Shape] = [(Step("gap"),) * gaps.count(0)]
        for count, symbol in enumerate(rule.expansion, 1):
            tails, after = (
                self._of_symbol(symbol, left, keywords),
                (Step("gap"),) * gaps.count(count),
            )
            shapes = list(islice((head + tail + after for head in shapes for tail in tails), _MOST_SHAPES))
        return shapes

    def _of_symbol(self, symbol: Any, left: Mapping[str, int], keywords: bool) -> list[Shape]:
        if symbol.is_term and symbol.filter_out:
            return [(Step("keyword", symbol.name),) * keywords]
        if symbol.is_term:
            return [(Step("token", symbol.name),)]
        key = symbol.name, left.get(symbol.name, 1), keywords
        if key[1] >= 0 and key not in self._known:
            shapes: list[Shape] = []
            for rule in self.alternatives[symbol.name]:
                if (name := node_name(rule)) in self.node_rules:
                    shapes.append((Step("node"),))
                    continue
                inner = self._expanded(rule, {**left, symbol.name: key[1] - 1}, keywords)
                marked = name in self._candidates
                shapes += [(Step("open", name), *s, Step("close", name)) if marked else s for s in inner]
            self._known[key] = list(dict.fromkeys(shapes))[:_MOST_SHAPES]
        return self._known.get(key, [])


def _is_one_token(shape: Shape) -> bool:
    kinds = [step.kind for step in shape]
    return "node" not in kinds and kinds.count("token") <= 1
