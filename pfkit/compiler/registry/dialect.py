"""Dialects: formats that are declared as their differences from a parent. ``derive`` merges the two."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NoReturn

from pfkit.compiler.folder_errors import BAD_DECLARATION, declared_at
from pfkit.core.diagnostics import fail, suggestion
from pfkit.syntax.declaration import (
    During,
    Field,
    Format,
    Items,
    Part,
    Record,
    RevisionName,
    Samples,
    Site,
    calling_site,
)


@dataclass(frozen=True, eq=False)
class AddedFields:
    """Fields after the last of a parent's record, or placed with ``at`` in free columns of its card."""

    kind: str
    items: Items
    _: KW_ONLY
    part: str = ""  # Of a record with parts: the one that they end, or the kind's name for its first line.
    revisions: tuple[RevisionName, ...] = ()  # By default, all.
    _site: Site = field(default_factory=calling_site, repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class Dialect:
    """What ``format.py`` sets as ``FORMAT`` where ``format.toml`` names a parent."""

    # Lark files that follow those of each of the parent's revisions. ``During`` keeps one to some of them.
    grammar: Items = ()
    records: Sequence[Record] = ()  # One with the name of a parent's record takes its place.
    fields: Sequence[AddedFields] = ()
    counts: Mapping[str, str] = field(default_factory=dict)
    expectations: Mapping[str, str] = field(default_factory=dict)
    samples: Mapping[str, Samples] = field(default_factory=dict)
    respellings: Mapping[str, Callable[[Any], RevisionName | None]] = field(default_factory=dict)
    _site: Site = field(default_factory=calling_site, repr=False)


def derive(parent: Format, dialect: Dialect) -> Format:
    """The complete format of a dialect: its parent's, with the dialect's records and fields added."""
    records = {record.name: record for record in (*parent.records, *dialect.records)}
    for added in dialect.fields:
        if added.kind not in records:
            _refuse(added, f"the parent has no record {added.kind!r}; {suggestion(added.kind, records)}")
        records[added.kind] = _with_fields(records[added.kind], added)
    return replace(
        parent,
        records=list(records.values()),
        counts={**parent.counts, **dialect.counts},
        expectations={**parent.expectations, **dialect.expectations},
        samples={**parent.samples, **dialect.samples},
        respellings={**parent.respellings, **dialect.respellings},
        _site=dialect._site,
    )


def flattened(items: Items) -> Iterator[Any]:
    """The items of every revision. A ``Part`` or ``During`` comes just before its own."""
    if isinstance(items, list | tuple):
        for item in items:
            yield from flattened(item)
        return
    yield items
    if isinstance(items, During | Part):
        yield from flattened(items.items)


def is_card(item: Any) -> bool:
    return "subcons" in getattr(item, "__dict__", ())  # A named member passes on its content's attributes.


def _with_fields(record: Record, added: AddedFields) -> Record:
    lines = [record.name, *(item.name for item in flattened(record.items) if isinstance(item, Part))]
    if added.part and added.part not in lines:
        _refuse(added, f"{record.name} has no part {added.part!r}; {suggestion(added.part, lines)}")
    if not added.part and len(set(lines)) > 1:
        _refuse(added, f"say which line gets the fields, with part= one of {', '.join(dict.fromkeys(lines))}")
    items = list(flattened(added.items))
    if all(isinstance(item, Field | During) for item in items):
        return replace(record, items=_with_listed(record, added), _site=added._site)
    if not all(hasattr(item, "subcon") for item in items):
        _refuse(added, "give either fields or at(...) members; for some revisions only, give revisions=")
    return replace(record, items=_with_placed(record, added, items), _site=added._site)


def _refuse(added: AddedFields, message: str) -> NoReturn:
    fail(BAD_DECLARATION, message, declared_at(added._site))


def _with_listed(record: Record, added: AddedFields) -> Items:
    """The record's items, with free-format fields added at the end of the chosen line."""
    new = During(added.items, revisions=added.revisions)
    if added.part not in ("", record.name):
        return _mapped(record.items, record.name, lambda line, item: _lengthened(item, added.part, new))
    items = list(record.items) if isinstance(record.items, list | tuple) else [record.items]
    has_part = [any(isinstance(inner, Part) for inner in flattened(item)) for item in items]
    end = [*has_part, True].index(True)
    return [*items[:end], new, *items[end:]]


def _lengthened(item: Any, part: str, new: During) -> Any:
    return replace(item, items=[item.items, new]) if isinstance(item, Part) and item.name == part else item


def _with_placed(record: Record, added: AddedFields, members: list[Any]) -> Items:
    """The record's items, with fields added to its card.

    The wider card is put after the original. Where both apply to a revision, the layout takes the later
    one.
    """
    widened = []

    def widen(line: str, item: Any) -> Any:
        if not is_card(item) or line != (added.part or record.name):
            return item
        widened.append(type(item)(*item.subcons, *members))
        return [item, During(widened[-1], revisions=added.revisions)]

    items = _mapped(record.items, record.name, widen)
    if not widened:
        _refuse(added, f"{record.name} is not a card, so list fields without at()")
    return items


def _mapped(items: Items, line: str, change: Callable[[str, Any], Any]) -> Items:
    """Apply ``change`` to each item, innermost first, with the name of the record or part that holds it."""
    if isinstance(items, list | tuple):
        return [_mapped(item, line, change) for item in items]
    if isinstance(items, During | Part):
        items = replace(items, items=_mapped(items.items, getattr(items, "name", line), change))
    return change(line, items)
