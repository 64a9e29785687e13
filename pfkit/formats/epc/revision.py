"""Detects the revision of an EPC file, which no file states.

Most layouts only append fields to the standard one. Two move fields, and must be recognised before parsing:

- ``powerio`` has its own comment near the top, and its own form of generator or transformer record.
- ``owners12`` has twelve owners on branches and transformers. The number of fields does not show this,
  because later standard layouts are as long. So the first branch and the first transformer are read as if
  they had twelve owners. Owners 9 to 12 must then be whole numbers, and their shares decimals.

The test for twelve owners takes its tokens from the grammar, and its field positions from the declaration.
"""

import re
from functools import cache

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.diagnostics import INFERRED, Report
from pfkit.syntax.layout import lay_out
from pfkit.syntax.source import Source

_DECIMAL = re.compile(rb"\d*[.EeDd][-+\dEeDd]*")
_MOST_FIELDS = 200  # No record has as many.
# A generator without its base voltage, or a transformer with a section number.
_POWERIO_RECORD = re.compile(rb'" (?:\d++ "xfmr"|"[^"\r\n]*+" "gen") :')
_POWERIO_COMMENT, _PREFACE_BYTES = b"powerio export", 4096


def infer_revision(source: Source, report: Report) -> str:
    if _POWERIO_COMMENT in source.text[:_PREFACE_BYTES] and (start := _powerio_record(source.text)):
        report.add(INFERRED, "the records have the layout that powerio writes", source.place(start))
        return "powerio"
    for kind in ("branch", "transformer"):
        start = _group_start(source.text, kind.encode())
        if start is not None and _has_twelve_owners(kind, _first_values(source.text, start)):
            message = f"the {kind} records have twelve owners, so the revision is owners12"
            report.add(INFERRED, message, source.place(start))
            return "owners12"
    return "standard"


@cache
def _terminal(name: str) -> re.Pattern[bytes]:
    return folder_named("epc").grammar("standard").terminal(name)


@cache
def _names_with_twelve_owners(kind: str) -> list[str]:
    """The names of the fields after the colon, in the ``owners12`` layout."""
    epc = folder_named("epc").format
    record = next(record for record in epc.records if record.name == kind)
    layout = lay_out(record, "owners12", [revision.name for revision in epc.revisions])
    return [field.name for field in layout.runs[-1].fields]


def _has_twelve_owners(kind: str, values: list[bytes]) -> bool:
    fields = dict(zip(_names_with_twelve_owners(kind), values, strict=False))
    return all(
        fields.get(f"o{k}", b"").isdigit() and _DECIMAL.fullmatch(fields.get(f"p{k}", b""))
        for k in range(9, 13)
    )


def _first_values(text: bytes, keyword_offset: int) -> list[bytes]:
    """The fields after the colon in the first record of a group."""
    heading = _terminal("_CAPTIONS").match(text, keyword_offset)
    if heading is None:
        return []
    _, offset = _fields_at(text, heading.end())
    colon = _terminal("_COLON").match(text, offset)
    return _fields_at(text, colon.end())[0] if colon else []


def _fields_at(text: bytes, offset: int) -> tuple[list[bytes], int]:
    """The fields up to a colon or the end of the record, and the offset at which they end."""
    fields: list[bytes] = []
    for _ in range(_MOST_FIELDS):
        if match := _terminal("FIELD").match(text, offset):
            fields.append(match[0].strip())
        elif not (match := _terminal("_CONTINUATION").match(text, offset)):
            break
        offset = match.end()
    return fields, offset


def _powerio_record(text: bytes) -> int | None:
    for long_id in (b'"gen" :', b'"xfmr" :'):
        last = text.rfind(long_id)
        if last > 0 and (match := _POWERIO_RECORD.search(text, max(last - 40, 0), last + len(long_id))):
            return match.start()
    return None


def _group_start(text: bytes, keyword: bytes) -> int | None:
    """The offset of the line that opens a group. A case-sensitive search goes first, as it is quicker."""
    for flags in (re.NOFLAG, re.IGNORECASE):
        for match in re.finditer(keyword + rb"[ \t]++data", text, flags):
            if text[max(match.start() - 80, 0) : match.start()].rstrip(b" \t")[-1:] in b"\r\n":
                return match.start()
    return None
