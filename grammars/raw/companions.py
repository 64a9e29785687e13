"""Helpers that declare PSS/E's companion files, which share RAW's syntax."""

from pfkit.declare import EndMark, Format, Record, integer

from .format import FORMAT
from .shared import BUS_NUMBER, section

__all__ = ["BUS_NUMBER", "companion_format", "section", "version_header"]

_QUIT = EndMark("_QUIT", "Q", optional_from="unknown")
_FRAMING = [record for record in FORMAT.records if record.name in ("end", "stray_remark", "unknown")]


def companion_format(*, records, expectations=None, closing="Q\n", end_mark=_QUIT, **options):
    """A format with RAW's fields, comments and section ends."""
    return Format(
        records=[*records, *_FRAMING],
        style=FORMAT.style,
        expectations={**FORMAT.expectations, **(expectations or {})},
        closing=closing,
        end_mark=end_mark,
        skipped_lines=FORMAT.skipped_lines,
        **options,
    )


def version_header(keyword, default=None, **options):
    """A first line such as GICFILEVRSN=4."""
    version = integer(keyword.lower(), "Version of the file", default, **options)
    return Record("header", "File identification", version, single=True, prefix=f"{keyword}=")
