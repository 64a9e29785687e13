"""A format's reference page in Markdown, for ``pfkit grammar page`` and for pfkit's own manual."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from pfkit.compiler.registry.catalogue import GrammarFolder
from pfkit.kit.describing import Description, FieldRow, format_row

_HEADING = ("Field", "Place", "Type", "Unit", "Default", "Meaning")


def reference_page(
    grammar_folder: GrammarFolder, introduction: str = "", like: GrammarFolder | None = None
) -> str:
    """Every record and field of a format. Those that it shares with ``like`` are only named and linked."""
    description, other = Description(grammar_folder), like and Description(like)
    records = description.records()
    parts = [
        f"# {_plain(grammar_folder.title)}: records and fields",
        f"{introduction} Revisions: {format_row(grammar_folder).revisions}.".lstrip(),
        ", ".join(f"[{row.record}](#{row.record.replace('.', '')})" for row in records),
    ]
    for row in records:
        inside = f" Inside `{row.inside}`." if row.inside else ""
        revisions = "" if row.revisions == "all" else f" Revisions: {row.revisions}."
        parts += [f"## {row.record}", f"{_plain(row.meaning)}.{inside}{revisions}"]
        rows = description.fields(row.record)
        known = other.fields(row.record) if other and row.record in other.grammars_by_kind else []
        shared = {field._replace(place="by name") for field in known}
        if like and (names := ", ".join(f"`{field.field}`" for field in rows if field in shared)):
            parts.append(f"As in [{like.name.upper()}]({like.file_stem}.md#{row.record}): {names}.")
        if fields := list(_field_rows([field for field in rows if field not in shared])):
            parts.append(markdown_table(_HEADING, fields))
    return "\n\n".join(parts)


def markdown_table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [heading, ["---"] * len(heading), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |" for row in cells)


def _plain(text: str) -> str:
    """Declared words, kept from being taken as Markdown."""
    return re.sub(r"([*<\[`$])", r"\\\1", text)


def _field_name(row: FieldRow) -> str:
    return f"`{row.field}`" + (f" ({row.label})" if row.label else "")


def _field_rows(rows: list[FieldRow]) -> Iterator[tuple[str, ...]]:
    """A run of numbered fields, such as rate1 to rate12, takes one row."""
    families: dict[str, list[FieldRow]] = {}
    for row in rows:
        families.setdefault(re.sub(r"\d+(?=\D*$)", "#", row.field), []).append(row)
    runs = [
        list(run)
        for family in families.values()
        for _, run in groupby(family, lambda row: (row.default, re.sub(r"\d+", "#", f"{row[2:]}")))
    ]
    last_of = {run[0]: run[-1] for run in runs if len(run) > 2}
    covered = {row for run in runs if len(run) > 2 for row in run[1:]}
    for row in (row for row in rows if row not in covered):
        name, meaning = _field_name(row), _plain(row.meaning)
        if last := last_of.get(row):
            name, meaning = f"{name} to {_field_name(last)}", f"{meaning}, and so on"
        yield name, row.place, row.type, _plain(row.unit), _plain(row.default), meaning
