"""The version of a GIC file, which its first record states."""

from pfkit.formats.psse.opening import version_statement
from pfkit.syntax.codes import UNSUPPORTED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.source import Source


def infer_revision(source: Source, report: Report) -> int:
    stated = version_statement(source, b"GICFILEVRSN")
    version = int(stated[1] or 0) if stated else 0
    if version in (3, 4, 5):
        return version
    found = f"is version {version}" if version else "has no GICFILEVRSN= record, as in version 1"
    place = source.place(stated.start(1) if stated else 0)
    report.fail(UNSUPPORTED, f"this GIC file {found}; versions 3 to 5 can be read", place)
