"""Other ways to save or type a file, none of which may change a value."""

from __future__ import annotations

import codecs
import gzip
import re
from collections.abc import Callable
from decimal import Decimal
from random import Random

from pfkit.compiler.grammar import Grammar
from pfkit.fuzz.tokens import Token, draw_tokens, filled_kinds, packaged, spliced
from pfkit.fuzz.trees import grammar_of, tree_of
from pfkit.syntax.cells import Tree
from pfkit.syntax.document import Document
from pfkit.syntax.loading import column_encoding
from pfkit.syntax.style import Style
from pfkit.syntax.values import State

Respelling = Callable[[Random, Tree, Grammar], bytes]

_LINE_END = re.compile(rb"\r\n?|\n")
_DECIMAL = re.compile(rb"-?\d*\.\d+")


def _unwrapped(tree: Tree) -> bytes:
    """The text as a plain file. The engines may have it in an encoding that its bytes would not tell."""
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
    unended = re.sub(rb"(?<=[^\r\n])(?:\r\n?|\n)\Z", b"", text) if len(tree.source.line_starts) > 2 else text
    return rng.choice((text + b"\x1a", text + b"\0" * 40, unended))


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
    """A blank line or a comment, before records that start their line. Beside free text, it may be text."""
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
        if token.state is State.GIVEN and not token.field.verbatim:
            old = text[token.start : token.end]
            new = _on_card(rng, old, token) if token.on_card else _in_free_format(rng, old, token, tree.style)
            text = spliced(text, token.start, token.end, new)
    return packaged(tree, text)


def _on_card(rng: Random, columns: bytes, token: Token) -> bytes:
    """A number with a decimal point may stand anywhere in its columns. It keeps clear of their edges."""
    number = columns.strip(b" ")
    spare = len(columns) - len(number)
    if token.field.type != "real" or not _DECIMAL.fullmatch(number) or spare < 2:
        return columns
    return (b" " * rng.randrange(1, spare) + number).ljust(len(columns))


def _in_free_format(rng: Random, word: bytes, token: Token, style: Style) -> bytes:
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
    elif word[:1] and word[:1] in style.quotes.encode() and not set(word[1:-1]) & set(style.quotes.encode()):
        quote = rng.choice(style.quotes).encode()
        word = quote + word[1:-1] + b" " * rng.choice((0, 0, 2)) + quote
    return b" " * rng.choice((0, 0, 3)) + word + b" " * rng.choice((0, 0, 2))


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
