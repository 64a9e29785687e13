"""A look at the first lines of a companion file: a change code and a revision, or a stated version."""

import re
from typing import NamedTuple

from pfkit.syntax.codes import GUESSED
from pfkit.syntax.diagnostics import Place, Report
from pfkit.syntax.source import Source

_SKIPPED = rb"(?:[ \t]*+(?:(?:@!|/)[^\r\n]*+)?[\r\n])*+"
_HEADER = rb"[ \t]*\d*(?:[ \t,]+(?P<revision>\d{1,9}))?[^\r\n]*"
_OPENING = re.compile(_SKIPPED + _HEADER + _SKIPPED + rb"[ \t]*(?P<next_line>[^\r\n]*)")
_SETTINGS = re.compile(rb"[A-PR-Z]|0[ \t]*/[ \t]*END[ \t]+(?:OF[ \t]+)?SYSTEM", re.IGNORECASE)
OLDEST, WITH_SETTINGS, NEWEST = 30, 34, 36


class Opening(NamedTuple):
    stated: int  # 0 where the header has no revision.
    next_line: bytes
    place: Place

    @property
    def has_settings(self) -> bool:
        return bool(_SETTINGS.match(self.next_line))

    def known_revision(self, report: Report) -> int:
        revision = min(max(self.stated, OLDEST), NEWEST)
        if self.stated and self.stated != revision:
            report.add(GUESSED, f"revision {self.stated} is not known, and is read as {revision}", self.place)
        return revision


def opening_of(source: Source) -> Opening:
    found = _OPENING.match(source.text)
    assert found  # Every part of the pattern is optional.
    return Opening(int(found["revision"] or 0), found["next_line"], source.place(0))


def version_statement(source: Source, keyword: bytes) -> re.Match[bytes] | None:
    """A line such as GICFILEVRSN=4. The group holds its digits, if it has any."""
    return re.search(
        rb"""(?:\A|[\r\n])[ \t]*%b[ \t]*=[ \t'"]*(\d{0,9})""" % keyword, source.text, re.IGNORECASE
    )
