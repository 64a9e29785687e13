"""``Source``: a file's text as the parser sees it, with what is needed to restore the original bytes."""

from __future__ import annotations

import gzip
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bytes, Ints
from pfkit.core.diagnostics import Place, point_at
from pfkit.core.jit import kernel

# The powers of two below 2^64 leave different remainders when divided by 67. This has the exponent for each.
_EXPONENT = np.zeros(67, np.int64)
_EXPONENT[[2**exponent % 67 for exponent in range(64)]] = range(64)


@kernel
def _list_after_bits(words: Array, places: Ints) -> None:
    """List the place after each bit that is set, counting from the lowest bit of the first word.

    Finding the line ends this way takes half the time of ``np.flatnonzero``.
    """
    count = 0
    for k in range(len(words)):
        word = words[k]
        while word:
            rest = word & (word - np.uint64(1))  # Without its lowest bit.
            places[count] = 64 * k + _EXPONENT[(word - rest) % np.uint64(67)] + 1
            word, count = rest, count + 1


@dataclass(frozen=True)
class Packaging:
    """How the file was stored. ``loading`` removes all this, and ``bytes(source)`` puts it back."""

    encoding: str  # The file's own.
    gzipped: bool = False
    byte_order_mark: bytes = b""
    tail: bytes = b""  # Ctrl-Z and padding after the text.
    added_newline: bool = False
    next_line_ends: bool = False  # Lines end in EBCDIC's NEL.
    card_length: int = 0  # Records have this length and no line ends.
    lossy: bool = False  # Damaged characters were replaced, so the text cannot give the file's bytes back.


@dataclass(frozen=True, eq=False)
class Source:
    """The text of one file.

    ``text`` always ends in a line end, and its ``encoding`` is a superset of ASCII. All offsets count bytes
    of ``text``.
    """

    path: str | None
    text: bytes
    encoding: str
    packaging: Packaging
    original: bytes | None = None  # The file's bytes, as long as the text is unedited.

    @cached_property
    def array(self) -> Bytes:
        return np.frombuffer(self.text, np.uint8)

    @cached_property
    def line_starts(self) -> Ints:
        """The offset of each line, and last the text's length. LF, CRLF and CR each end a line."""
        text, chunk = self.array, 1 << 18  # A chunk at a time stays in the processor's cache.
        has_returns, words = b"\r" in self.text, np.zeros(-(-len(text) // 64), "<u8")
        for at in range(0, len(text), chunk):
            piece = text[at : at + chunk]
            ends_line = piece == 10
            if has_returns:
                following, lone_return = text[at + 1 : at + 1 + chunk], piece == 13
                lone_return[: len(following)] &= following != 10
                ends_line |= lone_return
            bits = np.packbits(ends_line, bitorder="little")
            words.view(np.uint8)[at // 8 : at // 8 + len(bits)] = bits
        starts = np.zeros(1 + int(np.bitwise_count(words).sum()), np.int64)
        _list_after_bits(words.astype(np.uint64, copy=False), starts[1:])
        return starts

    @cached_property
    def newline(self) -> bytes:
        """The line end of the first line."""
        end = int(self.line_starts[1])
        return b"\r\n" if self.text[max(end - 2, 0) : end] == b"\r\n" else self.text[end - 1 : end]

    def lines_at(self, offsets: Array) -> Ints:
        """The line of each offset, counted from 1."""
        starts = self.line_starts
        if np.ndim(offsets) == 1 and len(offsets) > 100:
            # Records mostly have equal numbers of lines, and to test that is much quicker than a search.
            first, second = self.lines_at(offsets[:2]).tolist()
            step, stop = second - first, first + (second - first) * len(offsets)
            if first > 0 and step > 0 and stop - step < len(starts):
                begin, end = starts[first - 1 : stop - 1 : step], starts[first:stop:step]
                if ((begin <= offsets) & (offsets < end)).all():
                    return np.arange(first, stop, step, dtype=np.int32)
        lines = sorting.searchsorted(starts, offsets, "right")
        return np.minimum(lines, len(starts) - 1).astype(np.int32)

    def line_end(self, offset: int) -> int:
        """The offset just past the line that holds ``offset``, and past its line end."""
        return int(self.line_starts[self.lines_at(np.array(offset))])

    def decode(self, start: int, end: int) -> str:
        return self.text[start:end].decode(self.encoding, "replace")

    def place(self, offset: int, record: str | None = None, field: str | None = None) -> Place:
        line = int(self.lines_at(np.array(offset)))
        start, end = self.line_starts[line - 1 : line + 1].tolist()
        while end > start and self.text[end - 1] in b"\r\n":
            end -= 1
        offset = min(offset, end)
        before, after = self.decode(start, offset), self.decode(offset, min(end, offset + 400))
        return Place(self.path, line, len(before) + 1, record, field, point_at(before, after))

    def edited(self, text: bytes) -> Source:
        keeps_bytes = self.packaging.lossy and text == self.text
        return replace(self, text=text, original=self.original if keeps_bytes else None)

    def bytes_for(self, path: str) -> bytes:
        """The bytes to write to ``path``.

        They are compressed if the name ends in .gz, and uncompressed if only the old name did. If neither
        name does, the compression stays as it was.
        """
        content, gzipped = bytes(self), self.packaging.gzipped
        if path.lower().endswith(".gz"):
            return content if gzipped else gzip.compress(content, mtime=0)
        return gzip.decompress(content) if gzipped and (self.path or "").lower().endswith(".gz") else content

    def __bytes__(self) -> bytes:
        if self.original is not None:
            return self.original
        packaging, text = self.packaging, self.text
        if packaging.card_length:
            text = b"".join(line.ljust(packaging.card_length) for line in text.splitlines())
        elif packaging.added_newline:
            text = text.removesuffix(b"\n").removesuffix(b"\r")
        text += packaging.tail
        if packaging.encoding != self.encoding or packaging.next_line_ends:
            characters = text.decode(self.encoding)
            characters = characters.replace("\n", "\x85") if packaging.next_line_ends else characters
            text = characters.encode(packaging.encoding)
        content = packaging.byte_order_mark + text
        return gzip.compress(content, mtime=0) if packaging.gzipped else content
