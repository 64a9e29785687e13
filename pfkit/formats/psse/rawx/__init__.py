"""PSS/E RAWX, which is RAW as JSON. It shares RAW's lowering and emitting."""

import re

from pfkit.core.diagnostics import Report
from pfkit.formats.meaning import Meaning, deferred
from pfkit.formats.psse import COMPANIONS
from pfkit.syntax.source import Source

_HEAD_BYTES = 1 << 16
_VERSION = re.compile(rb'"version"\s*:\s*"?(\d\d)', re.IGNORECASE)
_HEADER = re.compile(
    rb'"caseid"\s*:\s*\{\s*"fields"\s*:\s*\[([^\]]*?)"rev"[^\]]*\][\s,]*"data"\s*:[\s\[]*([^\]]*)',
    re.IGNORECASE,
)
_KEYS_OF_36 = (b'"rsetnam"', b'"bp"', b'"itfelmt"', b'"ratmax1"', b'"swdratnam"')

_RAW = "pfkit.formats.psse.raw"


def infer_revision(source: Source, report: Report) -> int:
    """The revision from ``general.version``, or else ``caseid.rev``, or else from names that only 36 has.

    RAWX names its fields, so a wrong guess misreads nothing.
    """
    head = source.text[:_HEAD_BYTES]
    if version := _VERSION.search(head):
        return 36 if int(version[1]) >= 36 else 35
    if header := _HEADER.search(head):
        position = header[1].count(b",")
        stated = b"".join(header[2].split(b",")[position : position + 1]).strip()[:2]
        if stated.isdigit():
            return 36 if int(stated) >= 36 else 35
    return 36 if any(key in source.text for key in _KEYS_OF_36) else 35


MEANING = Meaning(
    lower=deferred(_RAW, "lowering.lower"),
    emit=deferred(__name__, "emitting.emit"),
    infer_revision=infer_revision,
    update=deferred(_RAW, "updating.update"),
    companions=COMPANIONS,
    changes=("raw", "rawx-csv"),
)
