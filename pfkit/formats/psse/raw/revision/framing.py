"""Warns of signs that a RAW file was misread or is incomplete, although it parses.

RAW's sections and fields are known only by position. A missing title line, a missing section end or a wrong
revision shifts them without a syntax error. These checks compare the reading with the shapes of the records
and with the comments that writers put on section ends.
"""

import re

import numpy as np

from pfkit.core import sorting
from pfkit.core.diagnostics import GUESSED, INCOMPLETE, INFERRED, NOT_MODELLED, UNKNOWN_KEPT, Code, Report
from pfkit.formats.psse.raw.merged_records import Case, declared_fields
from pfkit.formats.psse.raw.revision.outline import (
    MOST_SECTIONS,
    Line,
    Outline,
    is_quoted,
    number,
    sections_of,
    split_line,
    terminal,
)
from pfkit.formats.psse.raw.revision.shapes import fitting_revisions, has_system_wide_section
from pfkit.formats.user_formats import format_read_as, parse_again
from pfkit.syntax.declaration import Field
from pfkit.syntax.document import Document, source_of

WRONG_REVISION = Code("wrong-revision", "warning", "The records do not look like those of the revision used.")
WRONG_SECTION = Code("wrong-section", "warning", "A section is read as another than its end comment names.")

_ANNOUNCED_AT_END = re.compile(rb"BEGIN +(GNE|INDUCTION)[^\r\n]*+(?:\s|@![^\r\n]*+)*+\Z", re.IGNORECASE)
_IDENTIFIER_WIDTH = 2
_SETTING_RECORD = re.compile(r"(?:GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER) *,.*= *[-+.\d]", re.IGNORECASE)

# What end comments call each section. The first pattern that is found counts.
_SECTION_WORDS = {
    "setting": "SYSTEM.?WIDE",
    "sub": "SUBSTATION",
    "xfradjust": "ADJUST",
    "impcortable": "CORRECTION",
    "swdratset": "RATING",
    "sysswd": "SWITCHING",
    "swshunt": "SWITCHED",
    "fixshunt": "FIXED",
    "voltagedroop": "DROOP",
    "loadtype": "LOAD TYPE",
    "itfelmt": "INTERFACE ELEMENT",
    "interface": "INTERFACE",
    "vscdc": "VSC|VOLTAGE SOURCE",
    "twotermdc": "TWO.?TERM",
    "ntermdc": "MULTI.?TERM",
    "msline": "MULTI.?SEC",
    "iatrans": "TRANSFER|INTER.?AREA",
    "acline": "(?<!TRANSFORMER )BRANCH|NON.?TRANSFORMER",
    "transformer": "TRANSFORMER",
    "indmach": "INDUCTION",
    "generator": "GENERATOR",
    **{kind: kind.upper() for kind in ("area", "zone", "owner", "facts", "gne", "load", "bus")},
}


def _outline_of(document: Document) -> Outline:
    ends = [document[kind].offsets for kind in ("end", "end_before_transformers")]
    return Outline(source_of(document), ends=sorting.sort(np.concatenate(ends))[:MOST_SECTIONS].tolist())


def check_framing(document: Document, report: Report) -> None:
    """Check a parsed file's revision, sections and titles, and report the lines that have no effect."""
    outline, revision = _outline_of(document), int(document.revision)
    # Some whole cases have IC = 1. Unlike most changes, they have buses, generators and branches.
    is_whole = all(len(document[kind]) for kind in ("bus", "generator", "acline"))
    fitting = fitting_revisions(outline, is_change=outline.says_change and not is_whole)
    if revision not in fitting:
        span = str(fitting[0]) if len(fitting) == 1 else f"{fitting[0]} to {fitting[-1]}"
        message = f"the records look like revision {span}, and are read as {revision}; fields may be misread"
        report.add(WRONG_REVISION, message, document["caseid"].place(0, "rev"))
    # Replace the warnings about end comments from before parsing. That check saw only the start of the file,
    # and did not know the sections that a user's dialect adds.
    report.diagnostics = [
        d for d in report.diagnostics if (d.code, d.path) != (WRONG_SECTION.name, document.path)
    ]
    check_end_comments(outline, revision, report, format_read_as(document))
    _check_announced_section(document, report)
    check_titles(outline, report)
    for kind, code, message in (
        (
            "end_before_transformers",
            INFERRED,
            "by this comment, the file has no section of switching devices",
        ),
        (
            "gne_with_spare_bus",
            NOT_MODELLED,
            "this GNE device has one bus and a 0 in place of a second, as PowSyBl writes it; it is left out "
            "of the solution and of any file that is written. To keep it in the file, remove that 0",
        ),
        ("setting", UNKNOWN_KEPT, "this system-wide record is not known, and has no effect"),
        (
            "unknown",
            NOT_MODELLED,
            f"this line follows the last section of revision {revision}, and is not read",
        ),
    ):
        report.rows(code, document[kind], np.ones(len(document[kind]), bool), message)


def check_titles(outline: Outline, report: Report) -> None:
    """Warn if a title looks like data. A file that lacks a title loses its first record or section end."""
    for offset in outline.title_offsets:
        if looks_like := _data_in_title(outline, offset):
            message = (
                f"this line is read as a title, but looks like {looks_like}; two title lines must follow "
                "the header, so add a blank line if one is missing"
            )
            place = outline.source.place(offset)
            if not any((d.message, d.path) == (message, place.path) for d in report.diagnostics):
                report.add(GUESSED, message, place)
            return


def _data_in_title(outline: Outline, offset: int) -> str | None:
    """What kind of data the title at this offset looks like, in words for a message, or None."""
    text, title = outline.source.text, outline.rest_of_line(offset)
    if title.startswith("0") and terminal("SECTION_END").match(text, offset):
        # Some writers do put a 0 in a title, or a date such as 00/00/01. The buses then follow as usual.
        is_lone_end = title == "0" and not any(map(_is_bus, outline.records(0)))
        return "the end of a section" if is_lone_end or re.search(r"\bEND\b", title.upper()) else None
    if _SETTING_RECORD.match(title):
        return "a system-wide record"
    return "a bus record" if _is_bus(split_line(text, offset)[0]) else None


def _is_bus(line: Line) -> bool:
    return any(
        bus["ibus"].isdigit() and is_quoted(bus["name"]) and number(bus["baskv"]) is not None
        for bus in (line.read_as("bus", 33), line.read_as("bus", 23))
    )


def check_identifiers(case: Case, report: Report) -> None:
    """Warn of identifiers that are too long. They may hold a stray quote, or part of the next field."""
    for kind, records in case.items():
        for name, field in declared_fields(kind).items() if len(records) else ():
            if field.width == _IDENTIFIER_WIDTH and records.has_field(name):
                message = (
                    f"the identifier {{{name}!r}} has more than the two characters that PSS/E allows; it is "
                    "kept whole, so it matches no equipment with a shorter one. Check its quotes"
                )
                report.rows(GUESSED, records, np.strings.str_len(records[name]) > field.width, message, name)


def _section_kinds(outline: Outline, revision: int, format: str = "raw") -> list[str]:
    """The kind that each section of the file is read as."""
    kinds = list(sections_of(revision, format))
    if "setting" in kinds and not (outline.is_empty(0) or has_system_wide_section(outline)):
        kinds.remove("setting")
    branches = outline.sections[kinds.index("acline") :][:1]
    if "sysswd" in kinds and branches and re.search("BEGIN +TRANSFORMER", outline.end_comment(branches[0])):
        kinds.remove("sysswd")
    return kinds


def count_texts_in_number_fields(outline: Outline, revision: int) -> int:
    """Count the quoted texts that stand in numeric fields, in the first record of each section.

    They suggest a wrong revision. The parser misses them, since it takes '' for a number that is left out.
    """
    count = 0
    for section, kind in enumerate(_section_kinds(outline, revision)):
        numbers = [field for field in declared_fields(kind).values() if field.type != "text"]
        for line in outline.records(section):
            record = line.read_as(kind, revision, part=kind)
            count += sum(_is_misplaced_text(record[field.name], field) for field in numbers)
    return count


def _is_misplaced_text(spelling: str, field: Field) -> bool:
    is_bus_name = field.or_text and bool(spelling[1:-1].strip())
    return is_quoted(spelling) and not is_bus_name


def check_end_comments(outline: Outline, revision: int, report: Report, format: str = "raw") -> None:
    """Warn of the first section whose end comment names another kind of record than was read.

    Writers word these comments freely, so empty sections are not checked.
    """
    for index, (kind, section) in enumerate(
        zip(_section_kinds(outline, revision, format), outline.sections, strict=False)
    ):
        ended = re.search(r"END\b(.*?)(?:,|BEGIN|START|$)", outline.end_comment(section))
        named = next((k for k, words in _SECTION_WORDS.items() if ended and re.search(words, ended[1])), kind)
        if named != kind and kind in _SECTION_WORDS and outline.records(index):
            message = (
                f"the comment ends the {named} records, but in revision {revision} these are {kind} records, "
                "and are read so; a section end may be missing or doubled, or the revision wrong"
            )
            report.add(WRONG_SECTION, message, outline.source.place(section.end))
            return


def _check_announced_section(document: Document, report: Report) -> None:
    """Warn if the file ends just after a comment that announces GNE devices or induction machines.

    A complete file may stop before those sections, but then it does not announce them.
    """
    source = source_of(document)
    if int(document.revision) in (32, 33) and (found := _ANNOUNCED_AT_END.search(source.text[-400:])):
        kind = "gne" if found[1].upper() == b"GNE" else "indmach"
        message = f"the file ends before the {kind} records that it announces; if it is whole, add 'Q'"
        if kind in document:
            report.add(INCOMPLETE, message, source.place(len(source.text) - 1))


def at_revision_of(case: Document, change: Document, report: Report) -> Document:
    """The change, parsed again in its case's revision if it states none and its records fit that.

    A change file seldom has enough records to show its own revision.
    """
    if not (case.format == change.format == "raw") or case.revision == change.revision:
        return change
    fitting = fitting_revisions(_outline_of(change), is_change=True)
    if change["caseid"]["rev"].any() or case.revision not in fitting:
        return change
    message = f"the change states no revision, and is read as revision {case.revision}, like its case"
    report.diagnostics = [d for d in report.diagnostics if d not in change.diagnostics]
    report.add(INFERRED, message, change["caseid"].place(0, "rev"))
    again = parse_again(change, case.revision)
    report.diagnostics += again.diagnostics
    return again
