"""Tells a case that returns separate matrices (revision 1) from one that returns a struct (revision 2)."""

import re

from pfkit.syntax.diagnostics import Report
from pfkit.syntax.source import Source

_FUNCTION = re.compile(
    rb"(?<![^\r\n])[ \t]*+function[ \t]*+(?P<several_outputs>\[[ \t]*+\w++[ \t,]++\w)?", re.I
)
_HEAD_BYTES = 1 << 14


def infer_revision(source: Source, report: Report) -> int:
    function = _FUNCTION.search(source.text, 0, _HEAD_BYTES)
    return 1 if function and function["several_outputs"] else 2
