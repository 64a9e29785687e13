"""Reads an input file and prepares its text for parsing. All input passes through here.

``load`` enforces the size limit, and removes gzip compression, a byte-order mark and trailing padding. It
detects the encoding, and converts one that is not a superset of ASCII to UTF-8. Each step is recorded in a
``Packaging``, so that the file can be written back as it was. ``as_cards`` is a further step for
fixed-column formats.
"""

from __future__ import annotations

import codecs
import gzip
import io
import math
import os
import re
import zlib
from contextlib import suppress
from dataclasses import replace
from typing import IO, TypeAlias

import numpy as np

from pfkit.core import limits
from pfkit.core.diagnostics import BAD_OPTION, OVER_LIMIT, UNREADABLE, Code, Place, Report, and_more, fail
from pfkit.core.files import note_input
from pfkit.syntax.source import Packaging, Source

Input: TypeAlias = str | os.PathLike[str] | bytes | bytearray | memoryview | IO[bytes]

BINARY = Code("binary-file", "error", "The file is not text. Its program has to export it first.")
ENCODING = Code("encoding", "note", "The file is not UTF-8, and its encoding was detected from its bytes.")
CARD_WIDTHS = Code(
    "card-widths",
    "note",
    "Cards are saved as Unicode, so the column width of non-ASCII characters is assumed.",
)
DAMAGED_TEXT = Code("damaged-text", "warning", "Some bytes are not a valid character in the file's encoding.")

_CHUNK_BYTES = 1 << 22
_SAMPLE_BYTES = 4096
# An encoding is accepted if it gives this many valid non-ASCII characters for each damaged place. GBK needs
# the most, because most pairs of high bytes are valid GBK, while other encodings are seldom valid UTF-8.
_VALID_PER_DAMAGE_IF_STATED, _VALID_PER_DAMAGE_IN_UTF8, _VALID_PER_DAMAGE_IN_GBK = 2, 3, 8
_DAMAGE = re.compile("\ufffd+")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_BINARY_ADVICE = {
    ".sav": "a saved case of PSS/E or PSLF is binary; export it from there as RAW or EPC text",
    ".pwb": "a PowerWorld case is binary; export it from there as RAW or EPC text",
    ".mat": "a MATLAB data file is binary; write the case as .m text with savecase",
    ".bse": "an IPF base file is binary; export it from there as network data text",
    ".xls": "a spreadsheet is binary; save it as CSV text",
    ".xlsx": "a spreadsheet is binary; save it as CSV text",
    ".zip": "this is an archive; unpack it first",
}


def load(source: Input, encoding: str | None, report: Report) -> Source:
    """Read a path, bytes or a binary file into a ``Source``.

    A byte-order mark decides the encoding. Without one, ``encoding`` does; if that is None, the encoding is
    detected from the bytes.
    """
    path, original = _read(source)
    gzipped = original.startswith(b"\x1f\x8b")
    content = _gunzip(original, path) if gzipped else original
    mark, marked = next(((m, e) for m, e in _BYTE_ORDER_MARKS if content.startswith(m)), (b"", None))
    content = content[len(mark) :]
    stated = marked or (encoding and _codec_name(encoding, content))
    own = stated or _wide_encoding(content[:_SAMPLE_BYTES])
    packaging = Packaging(own or "utf-8", gzipped, mark)
    transcoded = own is not None and "A\n".encode(own) != b"A\n"
    if transcoded:
        content, packaging = _as_utf8(content, packaging, path, report)
    text, tail = _split_tail(content)
    _refuse_binary(text, path)
    if not transcoded and not text.isascii():
        if own is None:
            packaging = replace(packaging, encoding=detect_encoding(text))
        _decoded(text, packaging.encoding, path, report, is_sure=bool(marked) or not encoding)
    if not stated and packaging.encoding != "utf-8":
        report.add(ENCODING, f"read as {packaging.encoding}; give the encoding if that is wrong", Place(path))
    added_newline = not text.endswith((b"\n", b"\r"))
    text += _line_end_of(text) if added_newline else b""
    packaging = replace(packaging, tail=tail, added_newline=added_newline)
    return Source(path, text, "utf-8" if transcoded else packaging.encoding, packaging, original)


def as_cards(source: Source, card_lengths: tuple[int, ...], report: Report, encoding: str = "") -> Source:
    """Prepare a fixed-column file: make each byte one column, and split fixed-length records into lines.

    A text editor that saves cards as UTF-8 keeps them aligned on the screen, where a Chinese character
    takes two columns. The text is therefore converted to an encoding whose byte counts are those widths,
    such as GBK.
    """
    if source.encoding == "utf-8" and not source.text.isascii():
        characters = card_characters(source)
        encoding = encoding or column_encoding(characters)
        lossy = source.packaging.lossy or characters.encode() != source.text
        packaging = replace(source.packaging, lossy=lossy)
        source = replace(source, text=characters.encode(encoding), encoding=encoding, packaging=packaging)
        message = (
            f"columns are counted as the bytes of {encoding}; if the deck was aligned in another encoding, "
            "save it in that encoding"
        )
        report.add(CARD_WIDTHS, message, source.place(int(np.argmax(source.array > 127))))
    if source.packaging.added_newline and len(source.line_starts) == 2:
        body = source.text[:-1]
        if lengths := [n for n in card_lengths if len(body) > n and len(body) % n == 0]:
            length = max(lengths, key=lambda n: _alignment(body, n))
            text = b"".join(body[at : at + length] + b"\n" for at in range(0, len(body), length))
            return replace(source, text=text, packaging=replace(source.packaging, card_length=length))
    return source


def card_characters(source: Source) -> str:
    """The characters of cards in UTF-8, with a question mark in each column of a damaged one."""
    characters = source.text.decode("utf-8", "replace")
    if "\ufffd" not in characters:
        return characters
    if column_encoding(characters.replace("\ufffd", "")) != "gbk":
        return characters.replace("\ufffd", "?")
    # A Chinese character has three bytes, each of which may be replaced, and takes two columns.
    return _DAMAGE.sub(lambda damage: "??" * math.ceil(len(damage[0]) / 3), characters)


def column_encoding(characters: str) -> str:
    """The encoding in which each byte of these characters is one column of a card."""
    for encoding in ("cp1252", "latin-1", "cp1250", "cp1251", "gbk"):
        with suppress(UnicodeEncodeError):
            characters.encode(encoding)
            return encoding
    return "utf-8"


def keeps_its_columns(cards: Source) -> bool:
    """Whether edited cards, once saved as Unicode and read again, will have the same column widths."""
    if not cards.packaging.encoding.startswith("utf") or cards.text.isascii():
        return True
    characters = cards.text.decode(cards.encoding, "replace")
    return len(characters.encode(column_encoding(characters))) == len(cards.text)


def _alignment(body: bytes, length: int) -> float:
    """Score a record length by how consistently the records have blanks in the same columns."""
    return float((np.frombuffer(body, np.uint8).reshape(-1, length) == ord(" ")).mean(axis=0).var())


def refuse_long_lines(source: Source) -> None:
    if len(source.text) > limits.LINE_BYTES:
        too_long = np.flatnonzero(np.diff(source.line_starts) > limits.LINE_BYTES)
        if len(too_long):
            place = source.place(int(source.line_starts[too_long[0]]))
            fail(OVER_LIMIT, f"the line is longer than {limits.LINE_BYTES:,} bytes", place)


def _read(source: Input) -> tuple[str | None, bytes]:
    """The path, if there is one, and all the bytes of an input."""
    if isinstance(source, bytes | bytearray | memoryview):
        _check_size(len(source), None)
        return None, bytes(source)
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read"):
            raise TypeError(f"expected a path, bytes or a binary file, not {type(source).__name__}")
        name = getattr(source, "name", None)
        path = name if isinstance(name, str) else None
        return path, _read_stream(source, path)
    path = os.fspath(source)
    try:
        with open(path, "rb") as file:
            note_input(path)
            size = os.fstat(file.fileno()).st_size
            _check_size(size, path)
            return path, file.read() if size else _read_stream(file, path)
    except (OSError, ValueError) as error:
        if "\n" in path:
            fail(UNREADABLE, "a string is taken as a path; pass the text of a case as bytes")
        fail(UNREADABLE, getattr(error, "strerror", None) or str(error), Place(path))


def _read_stream(stream: IO[bytes], path: str | None) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        if isinstance(chunk, str):
            raise TypeError("open the file in binary mode, so that pfkit can detect its encoding")
        content.write(chunk)
        _check_size(content.tell(), path)
    return content.getvalue()


def _check_size(size: int, path: str | None) -> None:
    if size > limits.FILE_BYTES:
        fail(OVER_LIMIT, f"the file holds more than {limits.FILE_BYTES:,} bytes", Place(path, 1, 1))


def _gunzip(content: bytes, path: str | None) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while file.read(_CHUNK_BYTES):  # Measured first, so that a file past the limit takes no memory.
                _check_size(file.tell(), path)
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        fail(UNREADABLE, f"the gzip data is damaged: {error}", Place(path, 1, 1))


def _codec_name(encoding: str, content: bytes) -> str:
    try:
        name = codecs.lookup(encoding).name
        "".encode(name)
    except LookupError:
        fail(BAD_OPTION, f"there is no text encoding {encoding!r}")
    if name in ("utf-16", "utf-32"):
        return f"{name}-be" if content.startswith(b"\0") else f"{name}-le"
    return name.removesuffix("-sig")


def _wide_encoding(sample: bytes) -> str | None:
    """Detect UTF-16 without a byte-order mark, or EBCDIC, in which a blank is the byte 0x40."""
    pairs = len(sample) // 2
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if pairs and sample[zeros::2].count(0) > 0.8 * pairs and sample[others::2].count(0) < 0.1 * pairs:
            return encoding
    if sample.count(0x40) > len(sample) / 5 and 0x20 not in sample and not sample.isascii():
        return "cp037"
    return None


def _as_utf8(
    content: bytes, packaging: Packaging, path: str | None, report: Report
) -> tuple[bytes, Packaging]:
    characters = _decoded(content, packaging.encoding, path, report, is_sure=False)
    packaging = replace(packaging, lossy=not _decodes(content, packaging.encoding))
    if "\x85" in characters and "\n" not in characters:
        return characters.replace("\x85", "\n").encode(), replace(packaging, next_line_ends=True)
    return characters.encode(), packaging


def _decoded(content: bytes, encoding: str, path: str | None, report: Report, *, is_sure: bool) -> str:
    """Decode the text, with a warning if a few characters are damaged.

    Many damaged characters mean that the encoding is wrong, which is an error unless ``is_sure`` is set.
    """
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        lines = re.split("\r\n?|\n", content[: error.start].decode(encoding, "replace"))
        place, reason = Place(path, len(lines), len(lines[-1]) + 1), error.reason
    if not is_sure and not _is_only_damaged(content, encoding, reason):
        fail(UNREADABLE, f"the text is not {encoding}: {reason}", place)
    characters = content.decode(encoding, "replace")
    count = len(_DAMAGE.findall(characters))
    more = and_more(count)
    message = (
        f"a character here is not {encoding}, so a name that holds it is misread, and on a card the columns "
        f"after it may have moved; type it again{more}"
    )
    report.add(DAMAGED_TEXT, message, place, count)
    return characters


def _is_only_damaged(content: bytes, encoding: str, reason: str) -> bool:
    """Whether the stated encoding is probably right, although some bytes do not decode."""
    if encoding.startswith(("utf-16", "utf-32")):
        characters = content.decode(encoding, "replace")
        return reason != "truncated data" and characters.count("\ufffd") <= characters.count("\n")
    return not _decodes(content, "utf-8") and _mostly_decodes(content, encoding, _VALID_PER_DAMAGE_IF_STATED)


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _mostly_decodes(content: bytes, encoding: str, valid_per_damage: int) -> bool:
    """Whether the valid characters of several bytes outnumber the damaged places by this factor."""
    characters = content.decode(encoding, "replace")
    undamaged, places = _DAMAGE.subn("", characters)
    valid = len(undamaged) - len(undamaged.encode("ascii", "ignore"))
    return len(characters) < len(content) and valid >= valid_per_damage * places


def detect_encoding(text: bytes) -> str:
    """Detect the encoding: UTF-8, GBK, Windows-1252 or Latin-1.

    In Chinese text the bytes above 127 come in pairs. In western text they mostly stand alone.
    """
    if text.isascii() or _decodes(text, "utf-8") or _mostly_decodes(text, "utf-8", _VALID_PER_DAMAGE_IN_UTF8):
        return "utf-8"
    high = np.frombuffer(text, np.uint8) > 127
    alone = np.count_nonzero(high & ~np.roll(high, 1) & ~np.roll(high, -1))
    if alone < np.count_nonzero(high) / 4 and _mostly_decodes(text, "gbk", _VALID_PER_DAMAGE_IN_GBK):
        return "gbk"
    return "cp1252" if _decodes(text, "cp1252") else "latin-1"


def _split_tail(content: bytes) -> tuple[bytes, bytes]:
    """Split off the end of a file: the Ctrl-Z of DOS, and zero bytes that pad the last block."""
    window = max(len(content) - (1 << 16), 0)
    end = window + len(content[window:].rstrip(b"\x1a\0 \t\r\n"))
    mark = re.compile(b"[\x1a\0]").search(content, end)
    return (content[: mark.start()], content[mark.start() :]) if mark else (content, b"")


def _refuse_binary(text: bytes, path: str | None) -> None:
    if b"\0" in text[:_SAMPLE_BYTES]:
        suffix = os.path.splitext(path or "")[1].lower()
        advice = (
            "the file is binary; export the case as text, such as RAW or EPC, from the program that saved it"
        )
        fail(BINARY, _BINARY_ADVICE.get(suffix, advice), Place(path, 1, 1))


def _line_end_of(text: bytes) -> bytes:
    match = re.search(b"\r\n?|\n", text)
    return match[0] if match else b"\n"
