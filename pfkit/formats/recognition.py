"""Telling a file's format from its content. Its extension only breaks a tie."""

from contextlib import suppress
from pathlib import PurePath

import regex

from pfkit.compiler.catalogue import Entry, entries
from pfkit.formats.meaning import meaning_of
from pfkit.syntax.codes import GUESSED
from pfkit.syntax.diagnostics import Code, Place, Report, fail
from pfkit.syntax.source import Source

UNKNOWN_FORMAT = Code("unknown-format", "error", "The content fits no known format, or fits several.")

_SAMPLE_BYTES = 1 << 16
# No pattern needs a hundredth of this. It stops one that backtracks without end, which `re` cannot do.
_PATTERN_SECONDS = 0.5


def recognise(source: Source) -> Entry:
    place = Place(source.path, 1, 1)
    sample = source.text[:_SAMPLE_BYTES].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if len(source.text) <= _SAMPLE_BYTES and not sample.strip():
        fail(UNKNOWN_FORMAT, "the file is empty", place)
    everything = [entry for entry in entries().values() if entry.parent is None]
    hinted = [entry for entry in everything if extension_of(source.path or "") in entry.extensions]
    for group, certain in ((hinted, True), (everything, True), (hinted, False), (everything, False)):
        if fitting := [
            entry for entry in group if _holds(entry.certain if certain else entry.likely, sample)
        ]:
            # A folder's certain mark comes first, so that no later built-in format can take its files.
            fitting = [entry for entry in fitting if certain and not entry.is_built_in] or fitting
            break
    fitting = fitting or hinted or [e for e in entries().values() if e.parent and _is_marked(e, source)]
    if len(fitting) != 1:
        names = ", ".join(entry.name for entry in fitting or everything)
        problem = "the content fits more than one format" if fitting else "the content fits no known format"
        fail(UNKNOWN_FORMAT, f"{problem}; give the format, one of {names}", place)
    return dialect_for(fitting[0], source)


def check_extension(source: Source, entry: Entry, report: Report) -> None:
    """Companion files look much alike: the first section of IEC data, alone, passes for capability curves."""
    extension = extension_of(source.path or "")
    named = [each for each in entries().values() if extension in each.extensions]
    if not named or entry in named or entry.parent:
        return
    if all(meaning_of(each).lower is None for each in (entry, *named)):
        message = (
            f"the name says {named[0].name}, but the content looks like {entry.name} and is read so; "
            f"if the file is {named[0].name}, it may be cut short"
        )
        report.add(GUESSED, message, Place(source.path, 1, 1))


def dialect_for(entry: Entry, source: Source) -> Entry:
    """The loaded dialect whose marks a file of this format has, or else one that states no marks."""
    dialects = [each for each in entries().values() if each.parent and each.parent.name == entry.name]
    fitting = [dialect for dialect in dialects if _is_marked(dialect, source)]
    fitting = fitting or [dialect for dialect in dialects if not (dialect.certain or dialect.extensions)]
    if len(fitting) > 1:
        names = ", ".join(each.name for each in (*fitting, entry))
        message = f"the content fits more than one dialect; give the format, one of {names}"
        fail(UNKNOWN_FORMAT, message, Place(source.path, 1, 1))
    return dialect_for(fitting[0], source) if fitting else entry


def _is_marked(dialect: Entry, source: Source) -> bool:
    """The whole file is searched, since an added section usually stands last."""
    if extension_of(source.path or "") in dialect.extensions:
        return True
    return bool(dialect.certain) and _holds(
        dialect.certain, source.text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    )


def extension_of(path: str) -> str:
    return PurePath(path.lower().removesuffix(".gz")).suffix


def _holds(patterns: list[str], sample: bytes) -> bool:
    flags = regex.MULTILINE | regex.IGNORECASE
    for pattern in patterns:
        with suppress(TimeoutError):
            if regex.search(pattern.encode(), sample, flags, timeout=_PATTERN_SECONDS):
                return True
    return False
