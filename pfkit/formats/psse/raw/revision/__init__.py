"""Telling a RAW file's revision."""

import re

from pfkit.compiler.parser import parse_source
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.diagnostics import GUESSED, INFERRED, PfkitError, Report
from pfkit.formats.psse.raw.revision.framing import (
    check_end_comments,
    check_titles,
    count_texts_in_number_fields,
)
from pfkit.formats.psse.raw.revision.outline import Outline, field_names
from pfkit.formats.psse.raw.revision.shapes import REVISIONS, fitting_revisions
from pfkit.formats.reading import lower
from pfkit.syntax.source import Source

# PowerWorld's "Simulator Version 23" is its own release.
_STAMP = re.compile(
    r"(?:PSS\S{0,5}E[- ]*|RAWD|(?<!SIMULATOR )\bVER(?:SION)?\.? *|\bREV(?:ISION)?\.? *)(\d\d)(?!\d)",
    re.IGNORECASE,
)
_TITLE_STAMP = re.compile(r"\bVER +(\d\d)\b")
_GLANCE_BYTES = 1 << 15  # How far a stated revision is checked before parsing. The lowering checks the rest.
_MOST_COMMON = (33, 30, 35, 34, 36, 26, 29, 32, 31, 28, 27, 25, 24, 23)


def infer_revision(source: Source, report: Report) -> int:
    glance = Outline(source, reach=_GLANCE_BYTES)
    revision = _revision_of(glance, report)
    # These are checked before parsing, as they explain the errors that it then finds.
    check_titles(glance, report)
    check_end_comments(glance, revision, report)
    return revision


def _revision_of(glance: Outline, report: Report) -> int:
    source = glance.source
    stated, is_change = glance.stated_revision, glance.says_change
    if stated in fitting_revisions(glance, is_change=is_change):
        return stated
    outline, place = Outline(source), source.place(glance.header_offset, "caseid", "rev")
    fitting = fitting_revisions(outline, is_change=is_change)
    if stated:
        revision = min(fitting, key=lambda candidate: abs(candidate - stated))
        if stated in REVISIONS and not _reads_better(outline, revision, than=stated):
            return stated
        problem = "the file cannot be read with it" if stated in REVISIONS else "that is not known"
        message = f"the header says revision {stated}, but {problem}; it is read as revision {revision}"
        report.add(GUESSED, message, place)
        return revision
    stamp = _stamp(outline)
    revision = stamp if stamp in fitting else _likeliest(outline, fitting)
    evidence = "its header comment and its records" if stamp in fitting else "its records"
    if stamp in fitting or fitting[-1] <= 30 or fitting[0] >= 31:
        report.add(
            INFERRED, f"the header has no revision; by {evidence}, the file is revision {revision}", place
        )
    else:
        message = f"neither the header nor the records tell the revision; it is read as revision {revision}"
        report.add(GUESSED, message, place)
    return revision


def _reads_better(outline: Outline, revision: int, *, than: int) -> bool:
    """Whether the file cannot be read with the revision ``than``, and has fewer errors with the other."""
    errors = _count_errors(outline, than)
    return any(errors) and _count_errors(outline, revision) < errors


def _count_errors(outline: Outline, revision: int) -> tuple[int, int]:
    """The errors in parsing the file, and then in making its network. A change has none without its case."""
    document = None
    try:
        document = parse_source(outline.source, folder_named("raw").grammar(revision), Report())
        if not outline.says_change:
            lower(document)
    except PfkitError as error:
        errors = sum(diagnostic.severity == "error" for diagnostic in error.diagnostics)
        return (errors, 0) if document is None else (0, errors)
    return 0, count_texts_in_number_fields(outline, revision)


def _stamp(outline: Outline) -> int:
    """The release that the header's comment names. A title counts only for its VER, as it may be a copy."""
    titles = " ".join(map(outline.rest_of_line, outline.title_offsets))
    found = _STAMP.search(outline.header_comment) or _TITLE_STAMP.search(titles)
    return int(found[1]) if found else 0


def _likeliest(outline: Outline, fitting: list[int]) -> int:
    """The revisions that are left read this file alike, so the lengths of its records choose among them."""
    buses, loads = outline.records(0), outline.records(1)
    hint = 0
    if buses and len(buses[0]) == len(field_names("bus", 32)) and loads:
        hint = next((r for r in (31, 32) if len(loads[0]) == len(field_names("load", r))), 0)
    elif buses and len(buses[0].read_as("bus", 29)["name"]) == len("'12345678'"):
        hint = 29
    return next(revision for revision in (hint, *_MOST_COMMON) if revision in fitting)
