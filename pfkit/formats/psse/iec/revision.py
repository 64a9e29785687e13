"""The version of an IEC file. Version 1 does not state it."""

from pfkit.formats.psse.opening import version_statement
from pfkit.syntax.codes import UNSUPPORTED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.source import Source


def infer_revision(source: Source, report: Report) -> int:
    stated = version_statement(source, b"IECFILEVRSN")
    if stated and stated[1] not in (b"", b"1", b"2"):
        message = f"this IEC file is version {int(stated[1])}; versions 1 and 2 can be read"
        report.fail(UNSUPPORTED, message, source.place(stated.start(1)))
    return 2 if stated else 1
