"""Makes new files from a parsed seed file, in four ways.

- ``damaged`` breaks a field, a record, a section, a line or some bytes.
- ``grafted`` adds records from another file, so that the result is likely to parse.
- ``with_odd_numbers`` spells numbers in a rare way, which the format may or may not allow.
- ``respelt_file`` saves or types the file in another valid way, which must change no value.
"""

from __future__ import annotations

import codecs
import gzip
import re
from collections.abc import Callable, Collection
from decimal import Decimal
from functools import cache
from random import Random
from typing import NamedTuple

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.runtime.scanner import scan
from pfkit.fuzz.trees import grammar_of, tree_of
from pfkit.syntax.declaration import Field, Style
from pfkit.syntax.document import Document
from pfkit.syntax.loading import column_encoding
from pfkit.syntax.records import Cells, Tree
from pfkit.syntax.values import CellState, trimmed

# These still parse as numbers, so this damage reaches the lowering and the solver.
_NUMBERS = (
    *b"0 0 0.0 -1 1 2 3 4 7 -2 0.5 -0.0 99 9999 999999".split(),
    *b"2147483648 9007199254740991 1e9 -1e20 1e-12 1e308 -1e308 1e-308".split(),
)
_WORDS = (
    *b"| |1e999|nan|Inf|-|.|1.2.3|1 2|1,5|0x1F|1/0|null|Q".split(b"|"),
    *b"""' " '' "" 'A' "A" "{0}" '{x}' \xff\xfe""".split(),
    "\u5317\u4eac".encode(),
    b"9" * 400,
)
_BYTES = b"\0\t\n\r\x1a \"'(),-./0:;=[\\]{}!#%@\x80\xff"
Respelling = Callable[[Random, Tree, Grammar], bytes]
_LINE_END = re.compile(rb"\r\n?|\n")
_DECIMAL = re.compile(rb"-?\d*\.\d+")


class Token(NamedTuple):
    """Where one field stands in the text: its columns on a card, and elsewhere only its characters."""

    kind: str
    row: int
    field: Field
    start: int
    end: int
    on_card: bool
    state: CellState


def filled_kinds(tree: Tree) -> list[tuple[str, Cells]]:
    """The kinds of data record that the file has, with their cells."""
    return [
        (k, cells) for k, cells in tree.kinds.items() if len(cells.start) and not cells.layout.record.framing
    ]


def draw_tokens(rng: Random, tree: Tree, attempts: int) -> list[Token]:
    """Some random distinct tokens. The last in the text comes first, so replacing one moves no later one."""
    kinds = [(kind, cells) for kind, cells in filled_kinds(tree) if cells.columns]
    found = {}
    for kind, cells in rng.choices(kinds, k=attempts) if kinds else ():
        row, column = rng.randrange(len(cells)), rng.choice(list(cells.columns.values()))
        block, state = column.block, CellState(column.states[row])
        if state is CellState.ABSENT or (span := block.span(row, column.position)) is None:
            continue
        (start, end), declared = span, block.fields[column.position]
        if not block.on_card:
            spelling = trimmed(tree.source.text[start:end], declared, tree.style, False)
            start = tree.source.text.index(spelling, start)
            end = start + len(spelling)
        found[start] = Token(kind, row, declared, start, end, block.on_card, state)
    return [found[start] for start in sorted(found, reverse=True)]


def spliced(text: bytes, start: int, end: int, new: bytes) -> bytes:
    return text[:start] + new + text[end:]


def packaged(tree: Tree, text: bytes) -> bytes:
    """A changed text as a file in the encoding and wrapping of the original."""
    try:
        return bytes(tree.source.edited(text))
    except UnicodeError:
        return text


def damaged(rng: Random, tree: Tree, *, mild: bool = False) -> bytes:
    """The file with random damage. ``mild`` damage tends to leave a file that still parses."""
    text = tree.source.text
    if mild:
        return packaged(tree, _field(rng, tree, _NUMBERS) if rng.random() < 0.75 else _record(rng, tree))
    way = rng.randrange(6)
    if way == 0:
        text = _field(rng, tree, _NUMBERS + _WORDS)
    elif way < 3:
        text = _record(rng, tree) if way == 1 else _section(rng, tree)
    elif way == 3:
        text = _line(rng, text)
    content = packaged(tree, text)
    for _ in range(rng.randint(1, 3) if way > 3 else 0):
        content = _byte(rng, content)
    return content


def _field(rng: Random, tree: Tree, words: tuple[bytes, ...]) -> bytes:
    """Replace a few fields, mostly by one of ``words``."""
    text, tokens = tree.source.text, draw_tokens(rng, tree, rng.randint(1, 5))
    for token in tokens:
        other = rng.choice(tokens)
        word = tree.source.text[other.start : other.end].strip() if rng.random() < 0.1 else rng.choice(words)
        if token.field.choices and rng.random() < 0.5:
            word = str(rng.choice(token.field.choices)).encode()
        width = token.end - token.start
        text = spliced(text, token.start, token.end, word[:width].rjust(width) if token.on_card else word)
    return text


def _extent(rng: Random, tree: Tree, whole_section: bool) -> tuple[int, int]:
    if not (kinds := filled_kinds(tree)):
        return 0, len(tree.source.text)
    _, cells = rng.choice(kinds)
    first, last = (0, -1) if whole_section else [rng.randrange(len(cells))] * 2
    return int(cells.start[first]), int(cells.end[last])


def _record(rng: Random, tree: Tree) -> bytes:
    """Delete or repeat one record."""
    start, end = _extent(rng, tree, whole_section=False)
    return spliced(tree.source.text, start, end, tree.source.text[start:end] * rng.choice((0, 2)))


def _section(rng: Random, tree: Tree) -> bytes:
    """Empty, repeat or move one section, or remove its end line, or cut the file off after it."""
    text, (start, end) = tree.source.text, _extent(rng, tree, whole_section=True)
    section, rest = text[start:end], spliced(text, start, end, b"")
    target = int(rng.choice(tree.source.line_starts))
    unterminated = spliced(text, end, tree.source.line_end(end), b"")
    moved = spliced(rest, target, target, section)
    return rng.choice((rest, spliced(text, end, end, section), moved, unterminated, text[:end]))


def _line(rng: Random, text: bytes) -> bytes:
    """Delete, repeat, cut, indent or replace one line, or join it to the next."""
    lines = text.splitlines(keepends=True)
    row = rng.randrange(len(lines))
    line, cut = lines[row], rng.randrange(len(lines[row]))
    lines[row] = rng.choice(
        (b"", line * 2, line[:cut] + b"\n", line[cut:], line.rstrip(), b" " + line, rng.choice(lines))
    )
    return b"".join(lines)


def _byte(rng: Random, content: bytes) -> bytes:
    """Insert, delete or replace bytes at one place, or cut the file off there."""
    at = rng.randint(0, len(content))
    if rng.random() < 0.15:
        return content[:at]
    new = bytes([rng.choice(_BYTES) if rng.random() < 0.7 else rng.randrange(256)])
    return spliced(content, at, at + rng.choice((0, 1, 1, 8)), new * rng.choice((0, 1, 1, 1, 1, 600)))


def grafted(rng: Random, host: Tree, donor: Tree, grammar: Grammar, only: Collection[str] = ()) -> bytes:
    """The ``host`` file with up to two kinds of the ``donor``'s records, added where they parse."""
    entered_at = scan(host.source, grammar.compiled).entered_at
    additions = []
    for kind, cells in ((kind, cells) for kind, cells in filled_kinds(donor) if kind in host.kinds):
        offsets = entered_at[grammar.compiled.opening_states.get(kind, [])]
        if cells.parent_kind is None and not cells.layout.record.single and (kind in only or not only):
            section = donor.source.text[cells.start[0] : cells.end[-1]].rstrip(b"\r\n") + b"\n"
            if len(own := host.kinds[kind]):
                additions.append((host.source.line_end(int(own.end[-1]) - 1), section))
            elif offsets.max(initial=-1) >= 0:
                additions.append((int(offsets.max()), section))
    text = host.source.text
    for offset, section in sorted(rng.sample(additions, min(len(additions), 2)), reverse=True):
        text = spliced(text, offset, offset, section)
    return packaged(host, text)


ODD_NUMBERS: dict[str, Callable[[Random, bytes, Style], bytes]] = {
    "quoted": lambda rng, number, style: number.center(len(number) + 2, (style.quotes[:1] or " ").encode()),
    "signed": lambda rng, number, style: number if number.startswith(b"-") else b"+0" + number,
    "long": lambda rng, number, style: number + b"%d" % rng.getrandbits(rng.randint(36, 70)),
    "exponent": lambda rng, number, style: number + b"%c%+d" % (rng.choice(b"eE"), rng.randint(-25, 25)),
    "no point": lambda rng, number, style: number.replace(b".", b""),
    "Fortran": lambda rng, number, style: number + rng.choice((b"-1", b"+1", b" 1")),
}


def with_odd_numbers(rng: Random, tree: Tree, way: str) -> bytes:
    """The file with many of its decimals spelt in one of the ways of ``ODD_NUMBERS``."""
    text = tree.source.text
    for token in draw_tokens(rng, tree, 80):
        number, width = text[token.start : token.end].strip(), token.end - token.start
        if token.field.type == "real" and _DECIMAL.fullmatch(number):
            odd = ODD_NUMBERS[way](rng, number, tree.style)
            if not token.on_card:
                text = spliced(text, token.start, token.end, odd)
            elif len(odd) <= width:
                text = spliced(text, token.start, token.end, odd.rjust(width))
    return packaged(tree, text)


def _unwrapped(tree: Tree) -> bytes:
    """The text as an uncompressed file. Text that the parser holds in another encoding becomes UTF-8."""
    source = tree.source
    return (
        source.text
        if source.encoding == source.packaging.encoding
        else source.decode(0, len(source.text)).encode()
    )


def _line_ends(rng: Random, tree: Tree, grammar: Grammar) -> bytes:
    return packaged(tree, _LINE_END.sub(rng.choice((b"\r\n", b"\r", b"\n")), tree.source.text))


def _ending(rng: Random, tree: Tree, grammar: Grammar) -> bytes:
    """DOS's end mark, a block padded with zeros, or a last line without its line end."""
    text = _unwrapped(tree)
    unterminated = (
        re.sub(rb"(?<=[^\r\n])(?:\r\n?|\n)\Z", b"", text) if len(tree.source.line_starts) > 2 else text
    )
    return rng.choice((text + b"\x1a", text + b"\0" * 40, unterminated))


def _encoding(rng: Random, tree: Tree, grammar: Grammar) -> bytes:
    characters = tree.source.text.decode(tree.source.encoding, "replace")
    if grammar.has_cards and len(characters.encode(column_encoding(characters))) != len(tree.source.text):
        return bytes(tree.source)  # An accented letter takes two columns in GBK and one in Unicode.
    mark, encoding = rng.choice(
        ((codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le"), (codecs.BOM_UTF16_BE, "utf-16-be"))
    )
    return mark + characters.encode(encoding)


def _compression(rng: Random, tree: Tree, grammar: Grammar) -> bytes:
    return gzip.compress(_unwrapped(tree), 1, mtime=0)


def _trailing_blanks(rng: Random, tree: Tree, grammar: Grammar) -> bytes:
    lines = tree.source.text.splitlines()
    return packaged(
        tree, b"".join(line + b" " * rng.choice((0, 1, 30)) * bool(line) + b"\n" for line in lines)
    )


def _skipped_lines(rng: Random, tree: Tree, grammar: Grammar) -> bytes:
    """Insert blank or comment lines before records, but not beside free text, which could absorb them."""
    text, starts = tree.source.text, set()
    kinds = [cells for _, cells in filled_kinds(tree)] if grammar.format.skipped_lines else []
    free_text = [cells for cells in kinds if any(f.verbatim for f in cells.layout.fields.values())]
    for cells in (cells for cells in kinds if cells.parent_kind is None and cells not in free_text):
        start = int(cells.start[rng.randrange(len(cells))])
        line_start = max(text.rfind(b"\n", 0, start), text.rfind(b"\r", 0, start)) + 1
        if not text[line_start:start].strip() and not any(start in other.end for other in free_text):
            starts.add(line_start)
    for start in sorted(starts, reverse=True):
        text = spliced(
            text, start, start, rng.choice(grammar.format.skipped_lines).encode() + tree.source.newline
        )
    return packaged(tree, text)


def _fields(rng: Random, tree: Tree, grammar: Grammar) -> bytes:
    text = tree.source.text
    for token in draw_tokens(rng, tree, 12):
        if token.state is CellState.GIVEN and not token.field.verbatim:
            old = text[token.start : token.end]
            new = _on_card(rng, old, token) if token.on_card else _in_free_format(rng, old, token, grammar)
            text = spliced(text, token.start, token.end, new)
    return packaged(tree, text)


def _on_card(rng: Random, columns: bytes, token: Token) -> bytes:
    """Move a number with a decimal point within its columns, keeping it clear of their edges."""
    number = columns.strip(b" ")
    spare = len(columns) - len(number)
    if token.field.type != "real" or not _DECIMAL.fullmatch(number) or spare < 2:
        return columns
    return (b" " * rng.randrange(1, spare) + number).ljust(len(columns))


def _in_free_format(rng: Random, word: bytes, token: Token, grammar: Grammar) -> bytes:
    """Write a number in another notation, or a text in other quotes, and vary the blanks around it."""
    quotes = _quotes(grammar)
    if token.field.type == "real" and _DECIMAL.fullmatch(word):
        scientific = f"{Decimal(word.decode()):E}".encode()
        word = rng.choice(
            (
                word + b"00",
                re.sub(rb"^(-?)0\.", rb"\1.", word),
                word.rstrip(b"0") if word.strip(b"-.0") else word,
                scientific,
                scientific.lower(),
                scientific.replace(b"E", b"D"),
            )
        )
    elif word[:1] and word[:1] in quotes.encode() and not set(word[1:-1]) & set(quotes.encode()):
        quote = rng.choice(quotes).encode()
        word = quote + word[1:-1] + b" " * rng.choice((0, 0, 2)) + quote
    return b" " * rng.choice((0, 0, 3)) + word + b" " * rng.choice((0, 0, 2))


@cache
def _quotes(grammar: Grammar) -> str:
    """The style's quotes, and any other that a terminal of the grammar takes in the same way."""

    def encloses(terminal: re.Pattern[bytes], quote: str) -> bool:
        closed, unclosed = f"{quote}K ,K{quote}", f"{quote}K ,KK"
        return bool(terminal.fullmatch(closed.encode())) and not terminal.fullmatch(unclosed.encode())

    declared = grammar.style.quotes
    if not (others := [quote for quote in "'\"" if declared and quote not in declared]):
        return declared
    texts = [t for t in map(grammar.terminal, grammar.compiled.patterns) if encloses(t, declared[0])]
    return declared + "".join(quote for quote in others if any(encloses(t, quote) for t in texts))


RESPELLINGS: dict[str, Respelling] = {
    "fields": _fields,
    "skipped lines": _skipped_lines,
    "trailing blanks": _trailing_blanks,
    "line ends": _line_ends,
    "ending": _ending,
    "encoding": _encoding,
    "compression": _compression,
}


def respelt_file(rng: Random, way: str, document: Document) -> bytes:
    return RESPELLINGS[way](rng, tree_of(document), grammar_of(document))


def draw_respelling(rng: Random) -> str:
    return "fields" if rng.random() < 0.4 else rng.choice(list(RESPELLINGS))
