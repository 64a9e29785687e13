"""Tells a case that returns separate matrices (revision 1) from one that returns a struct (revision 2)."""

import re

from pfkit.syntax.codes import INCOMPLETE
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.source import Source

_FUNCTION = re.compile(
    rb"(?<![^\r\n])[ \t]*+function[ \t]*+(?P<several_outputs>\[[ \t]*+\w++[ \t,]++\w)?", re.I
)
# An assignment that no semicolon, bracket or comment ends.
_OPEN_STATEMENT = re.compile(rb"[^%#=]*=[^%#]*[^;,\]}%#]")
_HEAD_BYTES = 1 << 14


def infer_revision(source: Source, report: Report) -> int:
    _check_last_line(source, report)
    function = _FUNCTION.search(source.text, 0, _HEAD_BYTES)
    return 1 if function and function["several_outputs"] else 2


def _check_last_line(source: Source, report: Report) -> None:
    """A case has no end mark, but a statement that is cut short can still be valid: ``/ 1e3`` as ``/ 1``."""
    start = int(source.line_starts[-2])
    if source.packaging.added_newline and _OPEN_STATEMENT.fullmatch(source.text[start:].rstrip()):
        message = "the last statement has neither a semicolon nor a line end, so the file may be cut short"
        report.add(INCOMPLETE, message, source.place(len(source.text) - 1))
