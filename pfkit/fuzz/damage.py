"""Damage to a file: by field, by record, by section and by byte."""

from __future__ import annotations

from collections.abc import Collection
from random import Random

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.scanner import scan
from pfkit.fuzz.tokens import draw_tokens, filled_kinds, packaged, spliced
from pfkit.syntax.cells import Tree

# Numbers are still read, so their damage reaches the lowering and the solver.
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


def damaged(rng: Random, tree: Tree, *, gently: bool = False) -> bytes:
    """Gentle damage tends to leave a file that still parses."""
    text = tree.source.text
    if gently:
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
    """Lost, or repeated."""
    start, end = _extent(rng, tree, whole_section=False)
    return spliced(tree.source.text, start, end, tree.source.text[start:end] * rng.choice((0, 2)))


def _section(rng: Random, tree: Tree) -> bytes:
    """Emptied, repeated, moved, joined to the next, or the last that the file holds."""
    text, (start, end) = tree.source.text, _extent(rng, tree, whole_section=True)
    section, rest = text[start:end], spliced(text, start, end, b"")
    target = int(rng.choice(tree.source.line_starts))
    unended = spliced(text, end, tree.source.line_end(end), b"")
    moved = spliced(rest, target, target, section)
    return rng.choice((rest, spliced(text, end, end, section), moved, unended, text[:end]))


def _line(rng: Random, text: bytes) -> bytes:
    lines = text.splitlines(keepends=True)
    row = rng.randrange(len(lines))
    line, cut = lines[row], rng.randrange(len(lines[row]))
    lines[row] = rng.choice(
        (b"", line * 2, line[:cut] + b"\n", line[cut:], line.rstrip(), b" " + line, rng.choice(lines))
    )
    return b"".join(lines)


def _byte(rng: Random, content: bytes) -> bytes:
    at = rng.randint(0, len(content))
    if rng.random() < 0.15:
        return content[:at]
    new = bytes([rng.choice(_BYTES) if rng.random() < 0.7 else rng.randrange(256)])
    return spliced(content, at, at + rng.choice((0, 1, 1, 8)), new * rng.choice((0, 1, 1, 1, 1, 600)))


def grafted(rng: Random, host: Tree, donor: Tree, grammar: Grammar, only: Collection[str] = ()) -> bytes:
    """A case with the records of a generated file added, each kind at a place where the parser takes it."""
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
