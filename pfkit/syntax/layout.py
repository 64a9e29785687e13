"""Resolves a record's declaration for one revision, to say which field stands where.

The result is a ``Layout``. It divides the record's fields into runs. A "run" (``FieldSequence``) is the
fields of one grammar rule, whose positions count from the start of that rule. A one-line record has one
run, and each ``Part``, such as a transformer's second line, adds another.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Ints
from pfkit.core.table import Column
from pfkit.syntax.declaration import (
    CardColumn,
    CardText,
    Condition,
    During,
    Field,
    Items,
    Part,
    Record,
    RevisionName,
)

if TYPE_CHECKING:
    from pfkit.syntax.cards import CompiledCard


@dataclass(eq=False)
class FieldSequence:
    """The fields of one rule, in order: a record's own, or those of one of its parts."""

    rule: str
    part: Part | None = None
    fields: list[Field] = field(default_factory=list)
    card: Any = None  # The construct Struct, if its one token is a card.
    columns: list[CardColumn] = field(default_factory=list)
    texts: list[CardText] = field(default_factory=list)

    @cached_property
    def conditions(self) -> list[Condition]:
        """The conditions of its card's branches, in the order of the Struct."""
        members: list[CardColumn | CardText] = [*self.columns, *self.texts]
        return list(dict.fromkeys(condition for member in members for condition in member.conditions))

    @cached_property
    def key(self) -> str:
        """Names the run in the compiled tables. Two records may give different fields to one part's rule."""
        return " ".join([self.rule, *(field.name for field in self.fields)])


def rows_that_meet(conditions: Sequence[Condition], values_of: Callable[[Field], Array], rows: int) -> Bools:
    """Which cards meet all the conditions. Each is tested once for each distinct value of its field."""
    met = np.ones(rows, bool)
    for condition in conditions:
        distinct, inverse = sorting.unique(values_of(condition.field)[met], return_inverse=True)
        met[met] = np.array([condition.holds(value) for value in distinct.tolist()], bool)[inverse]
    return met


@dataclass(eq=False)
class Layout:
    """The fields of one record kind in one revision."""

    record: Record
    runs: list[FieldSequence]
    inherited: list[Field]
    declared: dict[str, Field]  # The fields of every revision.

    @cached_property
    def fields(self) -> dict[str, Field]:
        """The fields of this revision."""
        return {f.name: f for f in (*self.inherited, *(f for run in self.runs for f in run.fields))}

    @cached_property
    def schema(self) -> dict[str, Column]:
        return {f.name: _column_of(f) for f in (self.declared | self.fields).values()}

    def sequence_numbers(self, field: Field, count: int) -> Ints:
        """Number ``count`` records from 1. On a card the numbers wrap to 0 when they no longer fit."""
        numbers = np.arange(1, count + 1)
        for run in self.runs:
            if run.card is not None and field in run.fields:
                column = run.columns[run.fields.index(field)]
                numbers %= 10 ** (column.end - column.start)
        return numbers


def lay_out(record: Record, revision: RevisionName, order: Sequence[RevisionName]) -> Layout:
    """Build a record's layout for one revision.

    ``order`` lists the format's revisions, oldest first, which is needed to apply ``since`` and ``until``.
    """
    declared = {f.name: f for f in all_fields(record.items)}
    items = list(in_force(record.items, revision, order))
    moved = {name for item in items if isinstance(item, str) for name in item.split()}
    layout = Layout(record, [FieldSequence(record.name)], [], declared)
    for item in items:
        run = layout.runs[-1]
        if isinstance(item, Part):
            layout.runs.append(FieldSequence(item.name, item))
        elif isinstance(item, str):
            run.fields.extend(declared[name] for name in item.split())
        elif not isinstance(item, Field):
            run.card, run.texts = item, _compiled(item).texts
            placed = [(f, c) for f, c in _compiled(item).fields if _applies(f, revision, order)]
            run.fields, run.columns = [f for f, _ in placed], [c for _, c in placed]
        elif item.name not in moved:
            (layout.inherited if item.inherited else run.fields).append(item)
    return layout


def _compiled(card: Any) -> CompiledCard:
    from pfkit.syntax.cards import compile_card  # Only formats with cards pay for importing construct.

    return compile_card(card)


def in_force(items: Items, revision: RevisionName, order: Sequence[RevisionName]) -> Iterator[Any]:
    """The items of a revision, flattened. A part comes just before its own items."""
    if isinstance(items, list | tuple):
        for item in items:
            yield from in_force(item, revision, order)
        return
    if isinstance(items, Field | During) and not _applies(items, revision, order):
        return
    if not isinstance(items, During):
        yield items
    if isinstance(items, During | Part):
        yield from in_force(items.items, revision, order)


def _applies(item: Field | During, revision: RevisionName, order: Sequence[RevisionName]) -> bool:
    if isinstance(item, During) and item.revisions:
        return revision in item.revisions
    first = 0 if item.since is None else order.index(item.since)
    last = len(order) if item.until is None else order.index(item.until)
    return first <= order.index(revision) <= last


def all_fields(items: Items) -> Iterator[Field]:
    """The declared fields of every revision, including those in parts and on cards."""
    if isinstance(items, Field):
        yield items
    elif isinstance(items, list | tuple):
        for item in items:
            yield from all_fields(item)
    elif isinstance(items, During | Part):
        yield from all_fields(items.items)
    elif not isinstance(items, str):
        yield from (f for f, _ in _compiled(items).fields)


@lru_cache(maxsize=4096)  # A named table gets a new layout for each heading.
def _column_of(field: Field) -> Column:
    types = {"integer": int, "real": float, "text": str}
    return Column(field.name, types[field.type](field.absent_value), field.meaning)
