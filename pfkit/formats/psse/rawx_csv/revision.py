"""What separates the cells."""

import re

from pfkit.formats.spreadsheets import SEPARATORS
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.source import Source

_HEAD_BYTES = 4096


def infer_revision(source: Source, report: Report) -> str:
    """Tabs may also pad the cells of another separator, so they count last."""
    heading = re.split("[\r\n]", source.decode(0, _HEAD_BYTES).lstrip("\r\n "))[0]
    return next(
        (dialect for dialect in ("semicolon", "comma", "tab") if SEPARATORS[dialect] in heading), "comma"
    )
