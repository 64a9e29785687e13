"""Validates the Python declarations in a user's grammar folder. A folder that fails is not loaded.

- ``validate_arguments`` checks one declaration's arguments against their type annotations. Python does not,
  and a slip such as ``blanks="zero"`` would silently misread files.
- ``validate_structure`` checks that a format is built of the right objects, and refers only to records and
  revisions that exist.
- ``validate_fields`` checks each record's fields in every revision: names, defaults and card columns.
"""

from __future__ import annotations

import codecs
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import combinations
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, NoReturn, Union, get_args, get_origin, get_type_hints

from pfkit.compiler.folder_errors import BAD_DECLARATION, declared_at, locating_exceptions
from pfkit.compiler.printer import DIRECTIVE_COLUMNS
from pfkit.compiler.registry.dialect import Dialect, flattened, is_card
from pfkit.core.diagnostics import Code, Report, fail, suggestion
from pfkit.syntax.declaration import (
    CardColumn,
    CardText,
    Condition,
    During,
    EndMark,
    Field,
    Format,
    Items,
    NamedTables,
    Part,
    Record,
    RevisionName,
    Site,
    Style,
)
from pfkit.syntax.layout import FieldSequence, Layout, all_fields, in_force, lay_out

_WORDS = {str: "a text", int: "a whole number", float: "a number", bool: "True or False", NoneType: "None"}
_hints: Callable[[type], dict[str, Any]] = cache(get_type_hints)

BAD_DEFAULT = Code("bad-default", "error", "A declared default or choice is not of its field's type.")
BAD_COLUMNS = Code("bad-columns", "error", "Two fields of a declared card overlap, or one has no columns.")
_TYPES: dict[str, tuple[type, ...]] = {"integer": (int,), "real": (int, float), "text": (str,)}
FieldError = tuple[Code, str, Field | None]


def validate_arguments(declared: Any, site: Site) -> None:
    """Raise unless each argument of a ``pfkit.declare`` or ``pfkit.lowering`` object has its type."""
    for name, hint in _hints(type(declared)).items():
        if name in vars(declared) and not _fits(value := getattr(declared, name), hint):
            found = shown if len(shown := repr(value)) <= 40 else f"this {type(value).__name__}"
            fail(BAD_DECLARATION, f"{name} is {_described(hint)}, not {found}", declared_at(site))


def _fits(value: Any, hint: Any) -> bool:
    origin, inner = get_origin(hint), get_args(hint)
    if origin is Literal:
        return isinstance(value, str) and value in inner
    if origin in (Union, UnionType):
        return any(_fits(value, choice) for choice in inner)
    if origin in (Sequence, tuple):
        return isinstance(value, list | tuple) and all(_fits(item, inner[0]) for item in value)
    if origin is Mapping:
        key, item = inner
        return isinstance(value, Mapping) and all(_fits(k, key) and _fits(v, item) for k, v in value.items())
    if origin is Callable:
        return callable(value)
    return hint is Any or isinstance(value, (int, float) if hint is float else hint)


def _described(hint: Any) -> str:
    origin, inner = get_origin(hint), get_args(hint)
    if origin is Literal:
        return f"one of {', '.join(map(repr, inner))}"
    if origin in (Union, UnionType):
        return " or ".join(map(_described, inner))
    if origin in (Sequence, tuple):
        return f"a list, each item {_described(inner[0])}"
    if origin is Mapping:
        return f"a dict, each value {_described(inner[1])}"
    return "a function" if origin is Callable else _WORDS.get(hint) or f"{hint.__name__}(...)"


def _refuse(site: Site, message: str) -> NoReturn:
    fail(BAD_DECLARATION, message, declared_at(site))


def validate_structure(declared: Format | Dialect, parent: Format | None) -> None:
    """Raise unless the declaration is built of the right objects, and all that it refers to exists."""
    validate_arguments(declared, declared._site)
    if isinstance(declared, Format):
        _validate_revisions(declared)
    order = [revision.name for revision in getattr(parent or declared, "revisions", ())]
    if isinstance(declared, Dialect):
        _validate_declarations(declared.grammar, order, declared._site)
        for added in declared.fields:
            validate_arguments(added, added._site)
            _validate_declarations(During(added.items, revisions=added.revisions), order, added._site)
            if members := [item for item in flattened(added.items) if hasattr(item, "subcon")]:
                from construct import Struct

                _validate_declarations(Struct(*members), order, added._site)
    names = [record.name for record in declared.records]
    for position, record in enumerate(declared.records):
        if record.name in names[:position]:
            _refuse(record._site, f"the record {record.name!r} is declared twice")
        _validate_record(record)
        try:
            _validate_declarations(record.items, order, record._site)
        except TypeError as error:  # A member of a card that cannot be compiled.
            _refuse(record._site, str(error))
    kinds = [*names, *(record.name for record in (parent.records if parent else ()))]
    for kind, samples in declared.samples.items():
        if kind not in kinds:
            _refuse(declared._site, f"samples names no record {kind!r}; {suggestion(kind, kinds)}")
        validate_arguments(samples, declared._site)


def _validate_revisions(declared: Format) -> None:
    """Check a format's revisions, their styles and bases, and its end mark."""
    _validate_style(declared.style, declared._site)
    for revision in declared.revisions:
        validate_arguments(revision, revision._site)
    bases = {revision.name: revision.base for revision in declared.revisions}
    if not bases or len({str(name).lower() for name in bases}) < len(declared.revisions):
        _refuse(declared._site, "a format has one revision or more, each with a name of its own")
    if declared.default_revision not in (None, *bases):
        _refuse(declared._site, f"there is no revision {declared.default_revision!r}")
    if declared.named_tables:
        _validate_named_tables(declared.named_tables, declared._site)
    if declared.end_mark:
        _validate_end_mark(declared, declared.end_mark)
    for revision in declared.revisions:
        if revision.style:
            _validate_style(revision.style, revision._site)
        if revision.base is None and not revision.grammar:
            _refuse(revision._site, "a revision needs a grammar file or a base")
        chain = [revision.name]
        while (base := bases[chain[-1]]) is not None:
            if base in chain or base not in bases:
                _refuse(revision._site, f"the base {base!r} is {'circular' if base in chain else 'unknown'}")
            chain.append(base)


def _validate_named_tables(named: NamedTables, site: Site) -> None:
    validate_arguments(named, site)
    for template, keys in (
        (named.table_text, ("name", "names", "rows")),
        (named.single_text, ("name", "names", "rows")),
        (named.group_text, ("name", "tables")),
        (named.name_text, ("name", "label")),
    ):
        try:
            template.format(**dict.fromkeys(keys, ""))
        except (KeyError, IndexError, ValueError):
            _refuse(site, f"{template!r} may hold {{{'}, {'.join(keys)}}}; double any other brace")


def _validate_end_mark(declared: Format, mark: EndMark) -> None:
    validate_arguments(mark, declared._site)
    _validate_declarations(
        mark.optional_from, [revision.name for revision in declared.revisions], declared._site
    )
    kinds = [record.name for record in declared.records]
    for kind in (*flattened(mark.optional_from), *filter(None, [mark.required_by])):
        if not isinstance(kind, During) and kind not in kinds:
            _refuse(declared._site, f"end_mark names no record {kind!r}; {suggestion(kind, kinds)}")


def _validate_style(style: Style, site: Site) -> None:
    validate_arguments(style, site)
    if not (style.separators + style.quotes).isascii():
        _refuse(site, "separators and quotes are ASCII characters")
    for encoding in style.encodings or ("",):
        codecs.lookup(encoding)


def _validate_record(record: Record) -> None:
    if not isinstance(record.meaning, str):
        _refuse(record._site, "a Record takes its name, its meaning in words, and then its fields")
    validate_arguments(record, record._site)
    for item in flattened(record.items):
        if not (isinstance(item, Field | Part | During) or is_card(item)):
            advice = "; put the fields of a card in a Struct(...)" if hasattr(item, "subcon") else ""
            _refuse(record._site, f"a record holds fields, parts and cards, not {item!r}{advice}")


def _validate_declarations(items: Items, order: Sequence[RevisionName], otherwise: Site) -> None:
    """Check the arguments of each field, ``Part`` and ``During``, including those on cards."""
    for item in flattened(items):
        if is_card(item):
            _validate_declarations(list(all_fields(item)), order, otherwise)
        elif isinstance(item, Field | Part | During):
            site = getattr(item, "_site", None) or otherwise
            if isinstance(item, Field) and not isinstance(item.meaning, str):
                _refuse(site, "a field takes its name, its meaning in words, and then its default")
            validate_arguments(item, site)
            if not isinstance(item, Part):
                _validate_range(item, order, site)


def _validate_range(item: Field | During, order: Sequence[RevisionName], site: Site) -> None:
    ends, listed = (
        [name for name in (item.since, item.until) if name is not None],
        getattr(item, "revisions", ()),
    )
    for name in (*ends, *listed):
        if name not in order:
            _refuse(site, f"there is no revision {name!r}; choose from {', '.join(map(repr, order))}")
    if ends and listed:
        _refuse(site, "give either revisions, or since and until")
    if ends != sorted(ends, key=order.index):
        _refuse(site, f"since={item.since!r} comes after until={item.until!r}")


def validate_fields(declared: Format, parent: Format | None, folder: Path) -> Report:
    """Report each error in a format's fields once, whichever revisions it is in.

    Records that a dialect inherits unchanged are skipped.
    """
    report, order = Report(), [revision.name for revision in declared.revisions]
    inherited = {record.name: record for record in parent.records} if parent else {}
    for record in declared.records:
        if inherited.get(record.name) is record:
            continue
        with locating_exceptions(folder, record._site):
            errors = [f for name in order for f in _field_errors(lay_out(record, name, order), declared)]
            errors += (fault for name in order for fault in _unplaced_fields(record, name, order))
            errors += _template_errors(record)
            if original := inherited.get(record.name):
                errors += _override_errors(
                    lay_out(original, order[0], order), lay_out(record, order[0], order)
                )
        for code, message, field in dict.fromkeys(errors):
            own = field and field._site and field._site.path.startswith(str(folder))
            site = field._site if field and field._site and own else record._site
            report.add(code, message, declared_at(site, record.name, field.name if field else None))
    return report


def _field_errors(layout: Layout, declared: Format) -> Iterator[FieldError]:
    """Check the names, defaults, options and columns of one record's fields in one revision."""
    fields = [*layout.inherited, *(field for run in layout.runs for field in run.fields)]
    kinds, seen = [record.name for record in declared.records], set()
    for field in fields:
        if field.name in seen:
            yield BAD_DECLARATION, "the record has two fields of this name", field
        seen.add(field.name)
        if field.counts and field.counts not in kinds:
            yield (
                BAD_DECLARATION,
                f"counts= names no declared record; {suggestion(field.counts, kinds)}",
                field,
            )
        if field.name in DIRECTIVE_COLUMNS:
            yield BAD_DECLARATION, "this name is reserved for a column that directs the printer", field
        if field.decimals < 0 or (field.decimals and field.type != "real"):
            yield BAD_DECLARATION, "decimals is 0 or more, and only for a real", field
        if field.inherited and field.name not in _placed_names(declared):
            yield BAD_DECLARATION, "it is inherited, and no other record has a field of this name", field
        for role, value in (("default", field.default), *(("choice", choice) for choice in field.choices)):
            if value is not None and type(value) not in _TYPES[field.type]:
                yield BAD_DEFAULT, f"the field is {field.type}, so its {role} cannot be {value!r}", field
    yield from _rule_errors(layout)
    for run in layout.runs:
        yield from _column_errors(run)
        if run.part and (name := run.part.only_if) and name not in layout.declared:
            yield BAD_DECLARATION, f"only_if names no field; {suggestion(name, layout.declared)}", None


def _rule_errors(layout: Layout) -> Iterator[FieldError]:
    for field in layout.fields.values():
        if fault := _fault_in_rules(field):
            yield BAD_DECLARATION, fault, field
    for name in layout.record.key:
        if name not in layout.declared:
            yield BAD_DECLARATION, f"key names no field; {suggestion(name, layout.declared)}", None


def _fault_in_rules(field: Field) -> str:
    """What is wrong with the field's rules for writing, or no text."""
    if field.type == "text":
        if field.limits or field.whole or field.fit != "refuse":
            return "limits, fit and whole are only for a number"
        are_texts = isinstance(field.forbidden, str | tuple) and all(
            isinstance(v, str) for v in field.forbidden
        )
        return "" if are_texts else "for a text, forbidden is a string of characters or a tuple of texts"
    if field.forbidden_first or not _are_numbers(field.forbidden):
        return "for a number, forbidden is a tuple of numbers, and there is no forbidden_first"
    limits = field.limits
    if limits is not None and not (_are_numbers(limits) and len(limits) == 2 and limits[0] <= limits[1]):
        return "limits is a tuple of the lowest and the highest number"
    if field.fit not in ("refuse", "clip", "wrap", "default"):
        return 'fit is "refuse", "clip", "wrap" or "default"'
    if field.fit == "wrap" and not (limits and 0 < limits[1] - limits[0] < float("inf")):
        return 'fit="wrap" needs finite limits that differ'
    if field.fit == "clip" and not limits:
        return 'fit="clip" needs limits'
    return 'fit="default" needs a default' if field.fit == "default" and field.required else ""


def _are_numbers(values: object) -> bool:
    return isinstance(values, tuple) and all(isinstance(value, int | float) for value in values)


def _placed_names(declared: Format) -> set[str]:
    return {f.name for record in declared.records for f in all_fields(record.items) if not f.inherited}


def _unplaced_fields(
    record: Record, revision: RevisionName, order: Sequence[RevisionName]
) -> Iterator[FieldError]:
    """Find fields that are listed beside a card but have no columns on it."""
    layout = lay_out(record, revision, order)
    read = {f.name for run in layout.runs for f in run.fields[: len(run.columns) if run.card else None]}
    for item in in_force(record.items, revision, order):
        if isinstance(item, Field) and not item.inherited and item.name not in read:
            yield BAD_COLUMNS, "the record is a card, so place the field with at(first, last, ...)", item


def _column_errors(run: FieldSequence) -> Iterator[FieldError]:
    if run.card is None:
        return
    placed = list(zip(run.fields, run.columns, strict=False))
    for field, column in placed:
        if not 0 <= column.start < column.end:
            yield BAD_COLUMNS, "columns count from 1, and the last is not before the first", field
    for condition in (condition for condition in run.conditions if condition.field not in run.fields):
        yield BAD_DECLARATION, "a branch depends on it, so every revision must have it", condition.field
    members: list[tuple[Field | None, CardColumn | CardText]] = [*((None, t) for t in run.texts), *placed]
    for (earlier, a), (later, b) in combinations(members, 2):
        if max(a.start, b.start) < min(a.end, b.end) and _can_both_hold(a.conditions + b.conditions):
            other = f"{earlier.name if earlier else 'a Const or Padding'}, in {a.start + 1}-{a.end}"
            yield BAD_COLUMNS, f"columns {b.start + 1}-{b.end} overlap those of {other}", later


def _can_both_hold(conditions: Sequence[Condition]) -> bool:
    """Whether one card can meet all these conditions, as far as their sample values show."""
    for field in {condition.field for condition in conditions}:
        tests = [condition for condition in conditions if condition.field is field]
        values = [value for test in tests for value in test.samples]
        values += [] if field.required else [field.absent_value]
        if not any(all(test.holds(value) for test in tests) for value in values):
            return False
    return True


def _template_errors(record: Record) -> Iterator[FieldError]:
    for text in (record.opening, record.closing):
        try:
            text.format(count=0, next="")
        except (KeyError, IndexError, ValueError):
            yield BAD_DECLARATION, f"{text!r} may hold {{count}} and {{next}}; double any other brace", None


def _override_errors(original: Layout, changed: Layout) -> Iterator[FieldError]:
    """Check a dialect's record against the parent's that it replaces.

    It must keep every field, because the parent's lowering reads them. A new field needs a default, because
    the parent's writer does not supply it.
    """
    if lost := [name for name in original.declared if name not in changed.declared]:
        yield BAD_DECLARATION, f"it replaces the parent's record, and lacks {', '.join(lost)}", None
    for name, field in changed.declared.items():
        if name not in original.declared and field.required:
            yield BAD_DECLARATION, "an added field needs a default, as the parent's files lack it", field
