"""Tells the revision of a RAWX file, with the grammar's own terminals and the declared names.

RAWX names its fields, so a wrong guess misreads nothing.
"""

import re

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.compiler.runtime.named_tables import name_in
from pfkit.core.diagnostics import Report
from pfkit.syntax.source import Source

_OLDER, _NEWER = 35, 36
_HEAD_BYTES = 1 << 16


def infer_revision(source: Source, report: Report) -> int:
    """The revision from ``general.version``, or else ``caseid.rev``, or else from names that only 36 has."""
    folder, head = folder_named("rawx"), source.text[:_HEAD_BYTES]
    older = folder.grammar(_OLDER)
    for stated in (_version(older, head), _case_header(older, head).get("rev", "")):
        if digits := re.match("[0-9]{2}", stated):
            return _NEWER if int(digits[0]) >= _NEWER else _OLDER
    new_names = "|".join(_new_names(older, folder.grammar(_NEWER)))
    return _NEWER if re.search(f'"(?:{new_names})"'.encode(), source.text) else _OLDER


def _version(grammar: Grammar, head: bytes) -> str:
    start = _after_key(grammar, "_KEY", b"version", head)
    return "".join(_values(grammar, head, start)[:1]) if start else ""


def _case_header(grammar: Grammar, head: bytes) -> dict[str, str]:
    """The row of the table ``caseid``, by field name."""
    start = _after_key(grammar, "OBJECT_KEY", b"caseid", head)
    fields, data = (grammar.terminal(key).search(head, start) for key in ("_FIELDS", "_DATA"))
    if not (start and fields and data):
        return {}
    names = (name.lower() for name in _values(grammar, head, fields.end()))
    return dict(zip(names, _values(grammar, head, data.end()), strict=False))


def _after_key(grammar: Grammar, terminal: str, name: bytes, head: bytes) -> int:
    """The offset after the first key of this name, or 0 if there is none."""
    starts = (found.start() for found in re.finditer(b'"%b"' % name, head, re.IGNORECASE))
    keys = (grammar.terminal(terminal).match(head, start) for start in starts)
    return next((key.end() for key in keys if key), 0)


def _values(grammar: Grammar, head: bytes, offset: int) -> list[str]:
    """The run of values at an offset, after any opening brackets."""
    begin, value = grammar.terminal("_BEGIN"), grammar.terminal("VALUE")
    while bracket := begin.match(head, offset):
        offset = bracket.end()
    values = []
    while token := value.match(head, offset):
        values.append(name_in(token[0], grammar.style, "latin-1"))
        offset = token.end()
    return values


def _new_names(older: Grammar, newer: Grammar) -> list[str]:
    """The tables that the newer revision adds, and the fields that it adds to the other tables."""
    names: set[str] = set()
    for kind, layout in newer.layouts.items():
        names.update(layout.fields if older.layouts[kind].fields else [kind])
    for layout in older.layouts.values():
        names.difference_update(layout.fields)
    return sorted(names)
