"""Lets a dialect keep the names that a later release has given to something of its parent.

If both define a rule, a terminal, a record or a field of one name, the parent's is renamed within the
dialect: ``battery`` becomes ``battery_built_in``. The parent's lowering still sees its own under the old
name; see ``formats.user_formats``.
"""

from __future__ import annotations

import copy
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pfkit.compiler.registry.dialect import Dialect, flattened
from pfkit.syntax.declaration import During, Field, Format, Items, Part, Record
from pfkit.syntax.layout import all_fields

# A comment, a string, a pattern or a name in a Lark file. Only a name is captured.
_LARK_WORD = re.compile(r'//.*|"(?:\\.|[^"\\])*"i?|/(?:\\.|[^/\\\n])+/[a-z]*|%\w+|(\w+)')
_DEFINITION = re.compile(r"^[ \t]*[?!]*(\w+)(?:\{[^}]*\})?(?:\.-?\d+)?[ \t]*:", re.MULTILINE)


@dataclass(frozen=True)
class Clashes:
    """The names that a dialect and its parent both define."""

    rules: frozenset[str]  # Rules, terminals and record kinds.
    fields: Mapping[str, frozenset[str]]  # By record kind.

    def rule(self, name: str) -> str:
        """What the dialect calls a rule, terminal or record kind of its parent."""
        return _set_aside(name) if name in self.rules else name

    def field(self, kind: str, name: str) -> str:
        """What the dialect calls a field of its parent."""
        return _set_aside(name) if name in self.fields.get(kind, ()) else name

    def in_grammar(self, text: str) -> str:
        """One of the parent's Lark files, with the dialect's names for its rules."""
        return _LARK_WORD.sub(lambda word: self.rule(word[1]) if word[1] else word[0], text)

    def in_format(self, parent: Format) -> Format:
        """The parent's declaration, with the dialect's names for its records and fields."""
        if not (self.rules or self.fields):
            return parent
        mark = parent.end_mark and replace(
            parent.end_mark,
            terminal=self.rule(parent.end_mark.terminal),
            optional_from=self._in_items(parent.end_mark.optional_from, None),
            required_by=self.rule(parent.end_mark.required_by),
        )
        samples = {
            self.rule(kind): replace(
                each,
                shapes=[self.in_columns(kind, shape) for shape in each.shapes],
                closing_row=self.in_columns(kind, each.closing_row),
            )
            for kind, each in parent.samples.items()
        }
        return replace(
            parent,
            records=[self._in_record(record) for record in parent.records],
            counts={self.rule(counter): self.rule(repeater) for counter, repeater in parent.counts.items()},
            expectations={self.rule(name): words for name, words in parent.expectations.items()},
            end_mark=mark,
            samples=samples,
            respellings={},  # They use the parent's own names.
        )

    def in_columns(self, kind: str, columns: Mapping[str, Any]) -> dict[str, Any]:
        return {self.field(kind, name): values for name, values in columns.items()}

    def _in_record(self, record: Record) -> Record:
        kind = record.name
        named = {kind, *(item.name for item in flattened(record.items) if isinstance(item, Part))}
        if kind not in self.fields and not self.rules & (
            named | {f.counts for f in all_fields(record.items)}
        ):
            return record
        key = tuple(self.field(kind, name) for name in record.key)
        return replace(record, name=self.rule(kind), items=self._in_items(record.items, kind), key=key)

    def _in_items(self, items: Items, kind: str | None) -> Items:
        """Rename within the items of a record, or, without ``kind``, within a list of record kinds."""
        if isinstance(items, list | tuple):
            return [self._in_items(item, kind) for item in items]
        if isinstance(items, During):
            return replace(items, items=self._in_items(items.items, kind))
        if kind is None:
            return self.rule(items)
        if isinstance(items, str):
            return " ".join(self.field(kind, name) for name in items.split())
        if isinstance(items, Part):
            inner, only_if = self._in_items(items.items, kind), self.field(kind, items.only_if)
            return replace(items, name=self.rule(items.name), items=inner, only_if=only_if)
        if isinstance(items, Field):
            return replace(items, name=self.field(kind, items.name), counts=self.rule(items.counts))
        return type(items)(*(self._in_member(member, kind) for member in items.subcons))

    def _in_member(self, member: Any, kind: str) -> Any:
        if not hasattr(getattr(member, "subcon", None), "field"):
            return member
        placed = copy.copy(member.subcon)
        placed.field = self._in_items(placed.field, kind)
        return placed.field.name / placed


def _set_aside(name: str) -> str:
    return name + ("_BUILT_IN" if name.isupper() else "_built_in")


def find_clashes(parent: Format, dialect: Dialect, grammars: Iterable[tuple[str, str]]) -> Clashes:
    """``grammars`` has the parent's Lark text and the dialect's for each revision.

    A rule that the dialect changes with ``%override`` or ``%extend`` is no clash, and neither is a record
    that replaces the parent's. Where tables need no rules, a record clashes if it lacks the parent's fields.
    """
    rules: set[str] = set()
    for parent_text, own_text in grammars:
        rules |= set(_DEFINITION.findall(parent_text)) & set(_DEFINITION.findall(own_text))
    inherited = {record.name: _field_names(record.items) for record in parent.records}
    for record in dialect.records if parent.named_tables else ():
        if inherited.get(record.name, set()) - _field_names(record.items):
            rules.add(record.name)
    fields: dict[str, frozenset[str]] = {}
    replaced = {record.name for record in dialect.records}
    for added in (added for added in dialect.fields if added.kind not in replaced):
        names = {getattr(item, "name", "") for item in flattened(added.items)}
        if shared := names & inherited.get(added.kind, set()):
            fields[added.kind] = fields.get(added.kind, frozenset()) | shared
    return Clashes(frozenset(rules), fields)


def _field_names(items: Items) -> set[str]:
    return {field.name for field in all_fields(items)}
