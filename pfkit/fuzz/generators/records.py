"""Makes random records from a format's declaration alone, and prints the file that holds them.

Each value is one that its field can hold exactly. The values are chosen without the printer's help, because
they are used to test it.
"""

from __future__ import annotations

import math
import string
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import Any, NamedTuple

import numpy as np

from pfkit.compiler.field_rules import breaks_rules
from pfkit.compiler.grammar import Grammar
from pfkit.compiler.printer import PARENT_KIND, PARENT_ROW, closing_row, print_records
from pfkit.core.arrays import TEXT
from pfkit.core.diagnostics import Report
from pfkit.core.table import Table
from pfkit.syntax.declaration import Field, Samples, Style, Value
from pfkit.syntax.layout import FieldSequence

# Most whole numbers and identifiers are this small, so that records name one another and a base case's buses.
SMALL_NUMBERS = 5
_USUAL_REALS = (1.0, 0.1, 0.5, 1.05, 0.95, 10.0, 100.0, 230.0)
_LETTERS = string.ascii_letters + string.digits
_PUNCTUATION = " ,;:/\\'\"#%!@=-.()[]{}"
_FREE_DIGITS = 12
_ATTEMPTS = 30  # Draws of a value that must keep its field's rules, or of a record that needs a new key.


_ANY = Samples()
_MOST_KINDS = 3  # Besides the required kinds. Many small files find more faults than a few large ones.


def draw_value(rng: Random, field: Field, style: Style, card_width: int, plain: bool) -> Value:
    """A random value that fits ``field``. ``card_width`` is its number of columns, or 0 in free format.

    A ``plain`` value is a number above 0 or a single word. A record's first field needs one, because another
    value could be read as the end of the section.
    """
    for _ in range(_ATTEMPTS):
        value = _any_value(rng, field, style, card_width, plain)
        if _keeps_rules(value, field):
            return value
    if field.type == "text":
        return next(letter for letter in "K" + _LETTERS if _keeps_rules(letter, field))
    low, high = field.limits or (-math.inf, math.inf)
    near_limits = (low, high, low + 1, high - 1, (low + high) / 2, field.absent_value)
    return next(n for n in near_limits if math.isfinite(float(n)) and _keeps_rules(n, field))


def _keeps_rules(value: Value, field: Field) -> bool:
    if isinstance(value, str):
        parts = set(value) if isinstance(field.forbidden, str) else {value}
        return not (parts & set(field.forbidden) or set(value[:1]) & set(field.forbidden_first))
    return not ((field.limits or field.forbidden) and breaks_rules(np.array([value]), field)[0])


def _any_value(rng: Random, field: Field, style: Style, card_width: int, plain: bool) -> Value:
    choices = [choice for choice in field.choices if choice or not plain] or field.choices
    if choices:
        return rng.choice(choices)
    if field.type == "text":
        return _text(rng, field, style, card_width, plain)
    if not plain and rng.random() < 0.08:
        return 0 if field.type == "integer" else 0.0
    columns = card_width or _FREE_DIGITS
    negative = not plain and columns > 2 and rng.random() < 0.1
    number = (_integer if field.type == "integer" or field.whole else _real)(
        rng, columns - negative, not card_width
    )
    return -number if negative else number


def _integer(rng: Random, columns: int, free: bool) -> float:
    if rng.random() < 0.85:
        return rng.randint(1, SMALL_NUMBERS)
    return rng.randrange(1, 10 ** rng.randint(1, 6 if free else columns))


def _real(rng: Random, columns: int, free: bool) -> float:
    """A positive real that fits in ``columns``, of which the decimal point takes one."""
    usual = rng.choice(_USUAL_REALS)
    if rng.random() < 0.6 and len(str(usual)) <= columns:
        return usual
    if columns == 1:
        return float(rng.randint(1, 9))
    length = rng.randint(1, columns - 1)
    decimals = rng.randint(max(length - 4, 0), length)
    if free and rng.random() < 0.05:
        decimals += rng.randint(-8, 8)
    return float(f"{rng.randrange(1, 10**length)}e{-decimals}")


def _text(rng: Random, field: Field, style: Style, card_width: int, plain: bool) -> str:
    if not field.verbatim and field.quoted and rng.random() < 0.6:
        return "1" if field.width in (1, 2, 3) else str(rng.randint(1, SMALL_NUMBERS))
    room = min(card_width or field.width or 12, 40)
    alphabet = _LETTERS
    if not plain and field.quoted and not field.verbatim:
        alphabet += _punctuation(rng, style)
    # Text that starts with K cannot be read as a keyword, a comment, an exponent or a number.
    text = "K" + "".join(rng.choices(alphabet, k=rng.randrange(room)))
    if len(text) + 3 <= room and field.quoted and rng.random() < 0.1:
        text += "\u00c9k" if "\u00c9".encode(style.encodings[0], "ignore") else "\u5317k"
    return text.strip()


def _punctuation(rng: Random, style: Style) -> str:
    """The punctuation for a quoted text. A style without escapes needs one kind of quote left out."""
    barred = rng.choice(style.quotes) if style.escape == "none" and style.quotes else ""
    return "".join(mark for mark in _PUNCTUATION if mark not in barred)


@dataclass(frozen=True)
class KnownRecord:
    """A record with the values that it writes. All of one kind in a file write the same fields."""

    kind: str
    values: Mapping[str, Value]
    inner: Sequence[KnownRecord] = field(default_factory=tuple)


class Slot(NamedTuple):
    """A field that all generated records of a kind write, and the limits on its value."""

    field: Field
    card_width: int
    plain: bool
    fixed: Value | None


def samples_of(grammar: Grammar, kind: str) -> Samples:
    if grammar.layouts[kind].record.single:
        return Samples(shapes=grammar.format.samples.get(kind, _ANY).shapes, least=1, most=1)
    return grammar.format.samples.get(kind, _ANY)


def data_kinds(grammar: Grammar) -> list[str]:
    return [kind for kind in grammar.kinds if not grammar.layouts[kind].record.framing]


def parents_of(grammar: Grammar, kind: str) -> list[str]:
    """The kinds that a record may stand directly inside. A blank stands for the top of the file."""
    return grammar.compiled.enclosing.get(kind, [""])


def kinds_inside(grammar: Grammar, enclosing: str) -> list[str]:
    """The kinds that may stand directly inside this one, less those that may follow any row of a table."""
    kinds = (kind for kind in data_kinds(grammar) if kind not in grammar.compiled.in_tables)
    inside = [kind for kind in kinds if enclosing in parents_of(grammar, kind)]
    order = grammar.compiled.contents.get(enclosing, []) if enclosing else []  # As the printer has them.
    return sorted(inside, key=lambda kind: order.index(kind) if kind in order else len(order))


def is_derived(declared: Field) -> bool:
    """Whether the printer fills in the field: a count, a sequence number or a value of the parent."""
    return bool(declared.counts or declared.sequence or declared.inherited)


def deciding_fields(grammar: Grammar, kind: str) -> set[str]:
    """The fields whose values decide a record's kind, or which lines it has."""
    conditions = {run.part.only_if for run in grammar.layouts[kind].runs if run.part}
    conditions |= {test.field.name for run in grammar.layouts[kind].runs for test in run.conditions}
    return conditions.union(*samples_of(grammar, kind).shapes)


def draw_records(rng: Random, grammar: Grammar, wanted: Collection[str] = ()) -> list[KnownRecord]:
    """The records of a file, of the ``wanted`` kinds and a few others."""
    return _RecordGenerator(rng, grammar, wanted).records_in(None)


def draw_record(rng: Random, grammar: Grammar, kind: str) -> KnownRecord:
    return _RecordGenerator(rng, grammar, ()).record(kind)


class _RecordGenerator:
    """Makes the records of one file. It chooses once for each kind which fields are written."""

    def __init__(self, rng: Random, grammar: Grammar, wanted: Collection[str]) -> None:
        self.rng, self.grammar, self.wanted = rng, grammar, wanted
        self.slots: dict[str, list[Slot]] = {}
        self.open_kinds: list[str] = []  # Those of the records that enclose the one being made.

    def records_in(self, enclosing: str | None) -> list[KnownRecord]:
        records = []
        for kind in self._kinds_in(enclosing):
            samples = samples_of(self.grammar, kind)
            least = max(samples.least, min(enclosing is None, samples.most))
            records += self._with_distinct_keys(kind, self.rng.randint(least, samples.most))
        return records

    def _with_distinct_keys(self, kind: str, count: int) -> list[KnownRecord]:
        """``count`` records of one kind, or fewer if its key has too few values."""
        layout = self.grammar.layouts[kind]
        if not layout.record.key:
            return [self.record(kind) for _ in range(count)]
        by_key: dict[tuple[Value | None, ...], KnownRecord] = {}
        for _ in range(count * _ATTEMPTS):
            record = self.record(kind)
            by_key.setdefault(tuple(record.values.get(name) for name in layout.record.key), record)
            if len(by_key) == count:
                break
        return list(by_key.values())

    def _kinds_in(self, enclosing: str | None) -> list[str]:
        """The kinds to make inside a record, or at the top. A kind stands inside itself only once."""
        in_tables = self.grammar.compiled.in_tables
        if in_tables and enclosing and self.grammar.tables_of(enclosing) and self.rng.random() < 0.2:
            return in_tables
        kinds = [
            kind for kind in kinds_inside(self.grammar, enclosing or "") if self.open_kinds.count(kind) < 2
        ]
        if enclosing is not None or not kinds:
            return kinds
        chosen = {*self.wanted, *self.rng.choices(kinds, k=self.rng.randint(1, _MOST_KINDS))}
        alternatives: dict[str, list[str]] = {}
        for kind in kinds:
            samples = samples_of(self.grammar, kind)
            if samples.one_of or samples.least:
                alternatives.setdefault(samples.one_of or kind, []).append(kind)
                chosen.discard(kind)
        chosen.update(self.rng.choice(group) for group in alternatives.values())
        return [kind for kind in kinds if kind in chosen]

    def record(self, kind: str) -> KnownRecord:
        if kind not in self.slots:
            self.slots[kind] = self._slots(kind)
        values = {
            slot.field.name: draw_value(self.rng, slot.field, self.grammar.style, slot.card_width, slot.plain)
            if slot.fixed is None
            else slot.fixed
            for slot in self.slots[kind]
        }
        self.open_kinds.append(kind)
        inner = self.records_in(kind)
        self.open_kinds.pop()
        return KnownRecord(kind, values, inner)

    def _slots(self, kind: str) -> list[Slot]:
        layout = self.grammar.layouts[kind]
        shape = dict(self.rng.choice(samples_of(self.grammar, kind).shapes))
        for run in layout.runs:
            self._choose_branches(run, shape)
            if run.part and run.part.only_if and run.part.only_if not in shape:
                shape[run.part.only_if] = self.rng.choice((..., None))
        slots: list[Slot] = []
        for run in layout.runs:
            if not (run.part and run.part.only_if) or shape[run.part.only_if]:
                slots += self._slots_of_run(run, shape)
        return slots

    def _choose_branches(self, run: FieldSequence, shape: dict[str, Any]) -> None:
        """Add to ``shape`` a value for each deciding field of a card, and the fields that follow from it."""
        for declared, column in zip(run.fields, run.columns, strict=False):
            samples = [v for test in run.conditions if test.field is declared for v in test.samples]
            chosen = ((test, shape.get(test.field.name)) for test in column.conditions)
            if not all(test.holds(test.field.absent_value if v is None else v) for test, v in chosen):
                shape[declared.name] = None
            elif samples and shape.get(declared.name, ...) is ...:
                shape[declared.name] = self.rng.choice(samples)
            elif column.is_required:
                shape.setdefault(declared.name, ...)

    def _slots_of_run(self, run: FieldSequence, shape: Mapping[str, Any]) -> Iterator[Slot]:
        """Choose which fields of one field sequence are written. The ``shape`` forces or forbids some."""
        share = self.rng.choice((0.1, 0.3, 0.6, 1.0))
        written = [
            shape[f.name] is not None
            if f.name in shape
            else f.required or f.expected or not k or self.rng.random() < share
            for k, f in enumerate(run.fields)
        ]
        if self.grammar.style.empty is None and run.card is None and any(written):
            # The format has no way to leave out a field before another.
            length = len(written) - written[::-1].index(True) if share > 0.3 else _needed(run, shape)
            written = [k < length for k in range(len(written))]
        for position, declared in enumerate(run.fields):
            if written[position] and not is_derived(declared):
                column = run.columns[position] if run.card is not None else None
                wanted = shape.get(declared.name)
                plain = position == 0 or wanted is ...
                yield Slot(
                    declared,
                    column.end - column.start if column else 0,
                    plain,
                    None if wanted is ... else wanted,
                )


def _needed(run: FieldSequence, shape: Mapping[str, Any]) -> int:
    return max(
        (k for k, f in enumerate(run.fields, 1) if f.required or f.expected or shape.get(f.name)), default=1
    )


class ParentRecord(NamedTuple):
    """The record that encloses another."""

    kind: str
    row: int


TOP = ParentRecord("", -1)


def by_kind(records: Sequence[KnownRecord]) -> dict[str, list[tuple[KnownRecord, ParentRecord]]]:
    """Each kind's records in the order in which they end, as in a document, each with its parent."""
    ended: dict[str, list[tuple[KnownRecord, KnownRecord | None]]] = {}
    places = {id(None): TOP}

    def visit(group: Sequence[KnownRecord], parent: KnownRecord | None) -> None:
        for record in group:
            rows = ended.setdefault(record.kind, [])
            visit(record.inner, record)
            places[id(record)] = ParentRecord(record.kind, len(rows))
            rows.append((record, parent))

    visit(records, None)
    return {kind: [(record, places[id(parent)]) for record, parent in rows] for kind, rows in ended.items()}


def printed(records: Sequence[KnownRecord], grammar: Grammar, report: Report) -> bytes:
    kinds = by_kind(records)
    for kind in grammar.kinds:
        if closing := closing_row(kind, grammar):
            outers = parents_of(grammar, kind)
            parents = [
                ParentRecord(outer, row) for outer in outers for row in range(len(kinds.get(outer, ())))
            ]
            kinds.setdefault(kind, []).extend((KnownRecord(kind, closing), parent) for parent in parents)
    tables = {kind: _table(rows, grammar.layouts[kind].fields) for kind, rows in kinds.items() if rows}
    return print_records(tables, grammar, report)


def _table(rows: list[tuple[KnownRecord, ParentRecord]], fields: Mapping[str, Field]) -> Table:
    columns = {PARENT_ROW: np.array([parent.row for _, parent in rows])}
    if PARENT_KIND not in fields:
        columns[PARENT_KIND] = np.array([parent.kind for _, parent in rows], TEXT)
    for name in rows[0][0].values:
        values = [record.values.get(name, math.nan) for record, _ in rows]
        columns[name] = np.array(values, TEXT if fields[name].type == "text" else float)
    return Table(columns)
