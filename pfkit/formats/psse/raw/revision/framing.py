"""Signs that a RAW file which parses was still misread, or is not all there."""

import re

import numpy as np

from pfkit.compiler.catalogue import entry_named
from pfkit.formats.dialects import format_read_as, parse_again
from pfkit.formats.psse.raw.revision.outline import Outline
from pfkit.formats.psse.raw.revision.shapes import fitting_revisions, has_system_wide_section
from pfkit.syntax.codes import INCOMPLETE, INFERRED, NOT_MODELLED, UNKNOWN_KEPT
from pfkit.syntax.diagnostics import Code, Report
from pfkit.syntax.document import Document, source_of

WRONG_REVISION = Code("wrong-revision", "warning", "The records do not look like those of the revision used.")
WRONG_SECTION = Code("wrong-section", "warning", "A section is read as another than its end comment names.")

_ANNOUNCED_AT_END = re.compile(rb"BEGIN +(GNE|INDUCTION)[^\r\n]*+(?:\s|@![^\r\n]*+)*+\Z", re.IGNORECASE)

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
    return Outline(source_of(document), ends=np.sort(np.concatenate(ends))[:100].tolist())


def check_framing(document: Document, report: Report) -> None:
    outline, revision = _outline_of(document), int(document.revision)
    fitting = fitting_revisions(
        outline, is_change=bool(document["caseid"]["ic"].any()) and not len(document["acline"])
    )
    if revision not in fitting:
        span = str(fitting[0]) if len(fitting) == 1 else f"{fitting[0]} to {fitting[-1]}"
        message = f"the records look like revision {span}, and are read as {revision}; fields may be misread"
        report.add(WRONG_REVISION, message, document["caseid"].place(0, "rev"))
    # They were judged before parsing too, but from a glance, and without the sections of a dialect.
    report.diagnostics = [
        d for d in report.diagnostics if (d.code, d.path) != (WRONG_SECTION.name, document.path)
    ]
    check_end_comments(outline, revision, report, format_read_as(document))
    _check_announced_section(document, report)
    for kind, code, message in (
        (
            "end_before_transformers",
            INFERRED,
            "by this comment, the file has no section of switching devices",
        ),
        ("setting", UNKNOWN_KEPT, "this system-wide record is not known, and has no effect"),
        (
            "unknown",
            NOT_MODELLED,
            f"this line follows the last section of revision {revision}, and is not read",
        ),
    ):
        report.rows(code, document[kind], np.ones(len(document[kind]), bool), message)


def _section_kinds(outline: Outline, revision: int, format: str = "raw") -> list[str]:
    """The kind that each section of the file is read as."""
    grammar = entry_named(format).grammar(revision)
    kinds = [kind for kind in grammar.kinds if grammar.layouts[kind].record.heading]
    if "setting" in kinds and not (outline.is_empty(0) or has_system_wide_section(outline)):
        kinds.remove("setting")
    branches = outline.sections[kinds.index("acline") :][:1]
    if "sysswd" in kinds and branches and re.search("BEGIN +TRANSFORMER", outline.end_comment(branches[0])):
        kinds.remove("sysswd")
    return kinds


def check_end_comments(outline: Outline, revision: int, report: Report, format: str = "raw") -> None:
    """Writers word these comments as they like, so only a section that holds records is judged by its own."""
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
    """A whole file may stop before its GNE devices or induction machines, but not after announcing them."""
    source = source_of(document)
    if int(document.revision) in (32, 33) and (found := _ANNOUNCED_AT_END.search(source.text[-400:])):
        kind = "gne" if found[1].upper() == b"GNE" else "indmach"
        message = f"the file ends before the {kind} records that it announces; if it is whole, add 'Q'"
        if kind in document:
            report.add(INCOMPLETE, message, source.place(len(source.text) - 1))


def at_revision_of(case: Document, change: Document, report: Report) -> Document:
    """A change seldom has enough records to show its revision. If it states none, it has that of its case."""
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
