"""Finds the revision of a RAW file before it is parsed.

The header's revision is used if the first records fit it. It is overruled only if the file cannot be read
with it, and has fewer errors with the revision that the records suggest. If the header has none, the records
narrow the choice, and a release named in the header's comment chooses among the rest.

``outline`` splits the text, ``shapes`` says which revisions the records fit, and ``framing`` looks for signs
that a file was misread.
"""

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

# "Simulator Version 23" is a release of PowerWorld and not of PSS/E, so it must not match.
_RELEASE_IN_COMMENT = re.compile(
    r"(?:PSS\S{0,5}E[- ]*|RAWD|(?<!SIMULATOR )\bVER(?:SION)?\.? *|\bREV(?:ISION)?\.? *)(\d\d)(?!\d)",
    re.IGNORECASE,
)
_RELEASE_IN_TITLE = re.compile(r"\bVER +(\d\d)\b")
# How much of the file is checked against a stated revision before parsing. The lowering checks the rest.
_PREVIEW_BYTES = 1 << 15
_MOST_COMMON = (33, 30, 35, 34, 36, 26, 29, 32, 31, 28, 27, 25, 24, 23)


def infer_revision(source: Source, report: Report) -> int:
    preview = Outline(source, reach=_PREVIEW_BYTES)
    revision = _revision_of(preview, report)
    # These warnings come before parsing, because they explain the syntax errors that would follow.
    check_titles(preview, report)
    check_end_comments(preview, revision, report)
    return revision


def _revision_of(preview: Outline, report: Report) -> int:
    """Choose the revision, and report how unless it is the header's. ``preview`` covers the file's start."""
    source = preview.source
    stated, is_change = preview.stated_revision, preview.says_change
    if stated in fitting_revisions(preview, is_change=is_change):
        return stated
    outline, place = Outline(source), source.place(preview.header_offset, "caseid", "rev")
    fitting = fitting_revisions(outline, is_change=is_change)
    if stated:
        revision = min(fitting, key=lambda candidate: abs(candidate - stated))
        if stated in REVISIONS and not _reads_better(outline, revision, than=stated):
            return stated
        problem = "the file cannot be read with it" if stated in REVISIONS else "that is not known"
        message = f"the header says revision {stated}, but {problem}; it is read as revision {revision}"
        report.add(GUESSED, message, place)
        return revision
    release = _release_in_comments(outline)
    revision = release if release in fitting else _likeliest(outline, fitting)
    evidence = "its header comment and its records" if release in fitting else "its records"
    if release in fitting or fitting[-1] <= 30 or fitting[0] >= 31:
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
    """The numbers of errors in parsing the file, and in lowering it. A change file is not lowered."""
    document = None
    try:
        document = parse_source(outline.source, folder_named("raw").grammar(revision), Report())
        if not outline.says_change:
            lower(document)
    except PfkitError as error:
        errors = sum(diagnostic.severity == "error" for diagnostic in error.diagnostics)
        return (errors, 0) if document is None else (0, errors)
    return 0, count_texts_in_number_fields(outline, revision)


def _release_in_comments(outline: Outline) -> int:
    """The PSS/E release that the header's comment names, or 0.

    In a title only "VER nn" counts, since titles are often copied from an older case.
    """
    titles = " ".join(map(outline.rest_of_line, outline.title_offsets))
    found = _RELEASE_IN_COMMENT.search(outline.header_comment) or _RELEASE_IN_TITLE.search(titles)
    return int(found[1]) if found else 0


def _likeliest(outline: Outline, fitting: list[int]) -> int:
    """Choose among revisions that read this file alike, by its first bus and load or else by popularity."""
    buses, loads = outline.records(0), outline.records(1)
    hint = 0
    if buses and len(buses[0]) == len(field_names("bus", 32)) and loads:
        hint = next((r for r in (31, 32) if len(loads[0]) == len(field_names("load", r))), 0)
    elif buses and len(buses[0].read_as("bus", 29)["name"]) == len("'12345678'"):
        hint = 29
    return next(revision for revision in (hint, *_MOST_COMMON) if revision in fitting)
