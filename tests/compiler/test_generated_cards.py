"""A card that passes ``grammar check`` is read as construct reads it, or raises ``PfkitError``.

Each random card is declared twice: with ``at``, and as a peer that has only construct's own classes and
Python's ``float``. The peer gives the expected values.
"""

import random
from collections import Counter
from typing import Any, NamedTuple

import construct as c
import pytest

from pfkit import PfkitError
from pfkit.declare import Record, at, integer, real, text
from tests.compiler.toys import LINES, checked_grammar, parse

RULES = LINES + "start: (item _EOL)*\nitem: CARD"
WIDTH = 200
SPELLINGS = {integer: ("1", "2", "3"), real: ("1.5", "-2", ".25", "7."), text: ("K", "KQ", "Q 1")}
DEFAULTS = {integer: 1, real: 0.5, text: "Z"}


class Member(NamedTuple):
    """One member of a card, as pfkit's declaration and as the peer."""

    declared: Any
    peer: Any


def peer_field(kind, width, default):
    def decode(columns, _):
        if not (word := columns.decode().strip()):
            if default is None:
                raise ValueError("a required field is blank")
            return default
        if kind is integer and not float(word).is_integer():
            raise ValueError("a fraction")
        return {integer: lambda digits: int(float(digits)), real: float, text: str}[kind](word)

    return c.ExprAdapter(c.Bytes(width), decode, None)


class CardMaker:
    """Declares a random card from left to right, and notes what each stretch of columns may hold."""

    def __init__(self, rng):
        self.rng, self.position, self.count = rng, 0, 0
        self.stretches = []  # The first column of each, from 0, with its spellings.

    def name(self, stem):
        self.count += 1
        return f"{stem}{'abcdefghijklmnopqrstuvwxyz'[self.count % 26] * (1 + self.count // 26)}"

    def struct(self, depth, outer_codes=(), in_array=False, first_gap=True):
        """A Struct. ``codes`` are the earlier fields on which a branch may depend, with two values each."""
        declared, peers = [], []
        codes = [(lambda this, get=get: get(this._), values) for get, values in outer_codes]
        for index in range(self.rng.randint(1, 3) if depth else self.rng.randint(3, 6)):
            kinds = ["field"] * 4 + ["const", "padding"] + ["struct"] * (depth < 2)
            if depth < 2 and not in_array:
                kinds += ["array"] + ["branch"] * 3 * bool(codes)
            kind = self.rng.choice(kinds)
            if kind in ("const", "padding"):
                member = self.fixed_text(kind)
                declared.append(member)
                peers.append(member)
                continue
            name, gap = self.name(kind[0]), self.rng.choice([0, 0, 1, 2]) * (first_gap or index > 0)
            if kind == "field":
                self.position += gap
                peers.append(c.Padding(gap) if in_array else c.Seek(self.position))
                member = self.field(name, codes)
            elif kind == "struct":
                member = self.struct(depth + 1, codes, in_array, first_gap or index > 0)
            else:
                member = self.array(depth, peers) if kind == "array" else self.branches(depth, codes)
            declared.append(name / member.declared)
            peers.append(name / member.peer)
        return Member(c.Struct(*declared), c.Struct(*peers))

    def fixed_text(self, kind):
        width = self.rng.randint(1, 2)
        self.stretches.append(
            (self.position, ["/" * width] if kind == "const" else [" " * width, "#" * width])
        )
        self.position += width
        return c.Const(b"/" * width) if kind == "const" else c.Padding(width)

    def field(self, name, codes):
        kind, width = self.rng.choice([integer, integer, real, text]), self.rng.randint(3, 5)
        default = DEFAULTS[kind] if self.rng.random() < 0.7 else None
        placed = at(self.position + 1, self.position + width, kind(name, "", default))
        words = [*SPELLINGS[kind], *[""] * (default is not None)]
        self.stretches.append(
            (self.position, [pad(word, width) for word in words for pad in (str.ljust, str.rjust)])
        )
        self.position += width
        both, values = (placed, peer_field(kind, width, default)), (1, 2) if kind is integer else ("K", "KQ")
        if kind is integer and self.rng.random() < 0.3:
            both, values = [c.Enum(each, one=1, two=2, three=3) for each in both], ("one", "two")
        elif kind is not real and self.rng.random() < 0.3:
            both = [c.OneOf(each, [1, 2, 3] if kind is integer else ["K", "KQ", "Z"]) for each in both]
        if kind is not real:
            codes.append((c.this[name], values))
        return Member(*both)

    def array(self, depth, peers):
        """An Array of a Struct. Each repeat has the columns of the first, and follows the one before it."""
        start, first, count = self.position, len(self.stretches), self.rng.randint(1, 3)
        peers.append(c.Seek(start))
        inner = self.struct(depth + 1, in_array=True, first_gap=False)
        width, repeat = self.position - start, self.stretches[first:]
        self.stretches += [(column + k * width, words) for k in range(1, count) for column, words in repeat]
        self.position = start + count * width
        return Member(*(c.Array(count, each) for each in inner))

    def branches(self, depth, codes):
        (code, values), start, end = self.rng.choice(codes), self.position, self.position
        cases = []
        for _ in range(2):
            self.position = start if self.rng.random() < 0.6 else end
            cases.append(self.struct(depth + 1, codes))
            end = max(end, self.position)
        self.position = end
        make = self.rng.choice(
            [
                lambda one, _: c.If(lambda this: code(this) == values[0], one),
                lambda one, other: c.IfThenElse(lambda this: code(this) != values[1], one, other),
                lambda one, other: c.Switch(code, {values[0]: one, values[1]: other}),
                lambda one, other: c.Switch(code, {values[1]: one}, default=other),
            ]
        )
        return Member(*map(make, *cases))

    def card(self):
        """A random card. Branches write over one another, and one card in five is damaged or cut."""
        rng, card = self.rng, [" "] * (self.position + 6)
        for column, words in self.stretches if rng.random() < 0.5 else self.stretches[::-1]:
            word = rng.choice(words)
            card[column : column + len(word)] = word
        if rng.random() < 0.1:
            card[rng.randrange(len(card))] = rng.choice(" K4.-")
        return "".join(card[: rng.randrange(len(card))] if rng.random() < 0.1 else card).rstrip().encode()


def flattened(parsed, number=""):
    """The fields of a parsed card by their names in the tree, where those of an Array are numbered."""
    fields = {}
    for name, value in parsed.items():
        if isinstance(value, list):
            for repeat, inner in enumerate(value, 1):
                fields |= flattened(inner, str(repeat))
        elif isinstance(value, dict):
            fields |= flattened(value, number)
        elif value is not None and not name.startswith("_"):
            if type(value).__name__ == "EnumInteger":
                raise ValueError("construct keeps a number that its Enum lacks, and pfkit refuses it")
            fields[name + number] = str(value) if isinstance(value, str) else value
    return fields


def as_construct_reads(struct, card):
    try:
        return flattened(struct.parse(card.ljust(WIDTH)))
    except (c.ConstructError, ValueError):
        return None


def assert_holds(records, row, expected):
    values = records.row(row)
    assert {name: values[name] for name in expected} == expected
    assert not any(records.given(name)[row] for name in values.keys() - expected)


def try_edits(rng, document, peer, expected, counts):
    """Set a field and append the same card. Each is refused, or construct finds just that change."""
    name, old_text = rng.choice(sorted(expected)), bytes(document)
    value = rng.choice({int: [2, 3, 44], float: [2.5, -1.0], str: ["KQ", "two"]}[type(expected[name])])
    try:
        document["item"].append(**expected)
        assert as_construct_reads(peer, bytes(document).splitlines()[1]) == expected, bytes(document)
        counts["append"] += 1
    except PfkitError:
        assert bytes(document) == old_text
        counts["refused append"] += 1
    try:
        document["item"].set(0, **{name: value})
    except PfkitError:
        assert bytes(document).startswith(old_text)
        counts["refused set"] += 1
        return
    after = as_construct_reads(peer, bytes(document).splitlines()[0])
    assert_holds(document["item"], 0, after)
    assert all(after[other] == (expected | {name: value})[other] for other in after.keys() & expected)
    counts["set"] += 1


def compare_card(seed, folder, counts):
    rng = random.Random(seed)
    maker = CardMaker(rng)
    declared, peer = maker.struct(0)
    try:
        grammar = checked_grammar(folder, RULES, [Record("item", "", declared)])
    except TypeError as error:  # A folder's loader turns this into a PfkitError.
        assert "unequal width" in str(error) or "repeats would differ" in str(error)
        return
    if grammar is None:  # The card has no field.
        return
    counts["grammars"] += 1
    for card in filter(None, (maker.card() for _ in range(10))):
        expected = as_construct_reads(peer, card)
        assert as_construct_reads(declared, card) == expected, (seed, card)
        for engine in ("reference", "compiled"):
            if expected is None:
                with pytest.raises(PfkitError):
                    parse(grammar, card + b"\n", engine)
            else:
                document = parse(grammar, card + b"\n", engine)
                assert_holds(document["item"], 0, expected)
        counts["refused" if expected is None else "read"] += 1
        if expected:
            built = declared.build(declared.parse(card.ljust(WIDTH)))
            assert as_construct_reads(peer, built.replace(b"\0", b" ")) == expected, (seed, card, built)
            try_edits(rng, document, peer, expected, counts)


def test_generated_cards_read_and_edit_as_construct_reads_them(tmp_path):
    counts = Counter()
    for seed in range(30):
        compare_card(seed, tmp_path, counts)
    least = {"grammars": 15, "read": 80, "refused": 25, "set": 40, "append": 60}
    assert all(counts[name] >= count for name, count in least.items()), counts
