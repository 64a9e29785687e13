"""Telling the two layouts that move fields from the others, which only append them.

The number of fields does not tell twelve owners, as later layouts are as long. Four more pairs of a whole
number and a decimal do, where the others have the ohms flag and what follows it.
"""

import re

from pfkit.syntax.codes import INFERRED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.source import Source

_FIELDS_BEFORE_NINTH_OWNER = {b"branch": 40, b"transformer": 65}

_LINE_END = rb"[ \t]*+(?:\r\n?|\n)(?:[ \t]*+(?:[#@][^\r\n]*+)?(?:\r\n?|\n))*+"
_GAP = rb"(?:[ \t]*+/" + _LINE_END + rb")*+[ \t]*+"
_FIELD = rb'(?:%b(?:"[^"\r\n]*+"|[^\s"/:]++))' % _GAP
_OWNER = rb"(?:%b\d++(?![.EeDd])%b\d*+[.EeDd][-+\dEeDd]*+)" % (_GAP, _GAP)
_TWELVE_OWNERS = {
    keyword: re.compile(rb"[^\r\n]*+%b%b++%b:%b{%d}%b{4}" % (_LINE_END, _FIELD, _GAP, _FIELD, count, _OWNER))
    for keyword, count in _FIELDS_BEFORE_NINTH_OWNER.items()
}
# A generator without its base voltage, or a transformer with a section number.
_POWERIO_RECORD = re.compile(rb'" (?:\d++ "xfmr"|"[^"\r\n]*+" "gen") :')
_POWERIO_COMMENT, _PREFACE_BYTES = b"powerio export", 4096


def infer_revision(source: Source, report: Report) -> str:
    if _POWERIO_COMMENT in source.text[:_PREFACE_BYTES] and (start := _powerio_record(source.text)):
        report.add(INFERRED, "the fields stand as powerio writes them", source.place(start))
        return "powerio"
    for keyword, pattern in _TWELVE_OWNERS.items():
        start = _group_start(source.text, keyword)
        if start is not None and pattern.match(source.text, start):
            message = f"the {keyword.decode()} records have twelve owners, so the revision is owners12"
            report.add(INFERRED, message, source.place(start))
            return "owners12"
    return "standard"


def _powerio_record(text: bytes) -> int | None:
    for long_id in (b'"gen" :', b'"xfmr" :'):
        last = text.rfind(long_id)
        if last > 0 and (match := _POWERIO_RECORD.search(text, max(last - 40, 0), last + len(long_id))):
            return match.start()
    return None


def _group_start(text: bytes, keyword: bytes) -> int | None:
    """Where a keyword first opens a line. A search that minds the case is far quicker, so it goes first."""
    for flags in (re.NOFLAG, re.IGNORECASE):
        for match in re.finditer(keyword + rb"[ \t]++data", text, flags):
            if text[max(match.start() - 80, 0) : match.start()].rstrip(b" \t")[-1:] in b"\r\n":
                return match.start()
    return None
