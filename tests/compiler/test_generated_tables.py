"""Named tables that pass ``grammar check`` are read as Lark reads them, or raise ``PfkitError``.

The grammars are random, and some are odd: they have a row outside its table, for example. The expected rows
come from a plain Lark parser of the same text and a walk of its tree, which shares no code with pfkit.
"""

import random
from collections import Counter

import lark
import pytest

from pfkit import PfkitError
from pfkit.declare import NamedTables, Record, Style, integer, real, text
from tests.compiler.toys import checked_grammar, parse

TOKENS = r"""
_list{item}: item ("," item)*
note: "!" VALUE
WORD: /[A-Za-z]+/
VALUE: /[0-9.]+|"[a-z]*"|null/
%ignore /\s+/
"""
RECORDS = [
    Record("car", "", [integer("id", "", 0), real("speed", "", 5.0, aliases=("v",)), text("name", "", "")]),
    Record("note", "", [text("words", "")], prefix="! "),
]
SPELLINGS = {"id": ("7", "12"), "speed": ("1.5", "3"), "name": ('"van"', "4"), "mass": ("2.5", "8")}
FIELD_OF = {"v": "speed"}


class RefusedError(Exception):
    pass


def random_format(rng):
    """A grammar, and the arguments of its NamedTables. A text has the same form in all of them."""
    named = {"wrapped": rng.random() < 0.5, "repeats": rng.random() < 0.6}
    words = rng.choice(
        ['(WORD ","?)*', "_list{WORD}", 'WORD ["," WORD ["," WORD ["," WORD]]]', '(word ","?)+']
    )
    values = rng.choice(["VALUE+", "VALUE*", "VALUE [VALUE [VALUE [VALUE]]]", "value+", "VALUE+ note?"])
    body = rng.choice(["row*", "(row | note)*", "(row | note)*", "rows", "_rows", "[row] (note | row)*"])
    heading = rng.choice(["WORD names", "WORD names", "word names", "_heading", "[WORD] names"])
    odd = rng.choice([""] * 6 + ["top", "inlined", "second", "nested", "twice", "in note"])
    rules = [
        f"start: (table | note{' | row | names' * (odd == 'top')})*",
        f'table: "@" {heading.replace("WORD", "WORD WORD?") if odd == "second" else heading}'
        f'{" names?" * (odd == "twice")} "{{" {body} "}}"',
        f'{"?" * (odd == "inlined")}row: "[" {values}{" row?" * (odd == "nested")} "]"',
        f'names: "(" {words} ")"',
        "_heading: WORD names\nrows: (row | note)*\n_rows: (row | note)*\nword: WORD\nvalue: VALUE",
    ]
    tokens = TOKENS.replace('"!" VALUE', '"!" VALUE ("<" row ">")?') if odd == "in note" else TOKENS
    return "\n".join(rules) + tokens, named | ({"kind": "car"} if heading.startswith("[") else {}), odd


def random_text(rng, wrapped, odd):
    tables = []
    for _ in range(rng.randint(1, 3)):
        names = rng.sample(["id", rng.choice(["speed", "V"]), "Name", "mass"], rng.randint(1, 4))
        lines = [f"@ {rng.choice(['car', 'CAR', 'boat', 'bike'])} ({', '.join(names)}) {{"]
        for _ in range(rng.randint(0, 3)):
            values = [rng.choice([*SPELLINGS[field_of(name)], "null"]) for name in names]
            values = values[: rng.randrange(len(values))] if rng.random() < 0.1 else values
            cut = rng.randrange(len(values)) if wrapped and values and rng.random() < 0.3 else 0
            lines += [f"[{' '.join(part)}]" for part in (values[:cut], values[cut:]) if part]
            lines += ['! "late"'] * (rng.random() < 0.15)
        tables.append("\n".join([*lines, "}"]))
    content = "\n".join(tables) + "\n"
    oddities = {
        "top": ("}", "} [1]"),
        "second": (" (", " old ("),
        "nested": ("]", " [2]]"),
        "twice": (") {", ") (id) {"),
        "in note": ("}", '! "a" <[3]> }'),
    }
    old, new = oddities.get(odd, ("@ car", "@")) if rng.random() < 0.3 else ("", "")
    return content.replace(old, new, 1).encode()


def field_of(name):
    return FIELD_OF.get(name.lower(), name.lower())


def inside(tree):
    """The tokens, rows, lists of names and notes in a tree, through any other rules."""
    for child in tree.children:
        if isinstance(child, lark.Tree) and child.data not in ("table", "row", "names", "note"):
            yield from inside(child)
        elif child is not None:
            yield child


def tokens_of(tree):
    return [str(child) for child in inside(tree) if isinstance(child, lark.Token)]


def rows_of(table, width, wrapped):
    """The values of each row of a table. Wrapped rows are cut from the values between two notes."""
    stretches = [[]]
    for child in (child for child in inside(table) if isinstance(child, lark.Tree)):
        if child.data == "row":
            stretches[-1].append(tokens_of(child))
        stretches += [[] for _ in child.find_data("note")]
    if not wrapped:
        return [row for stretch in stretches for row in stretch]
    joined = [[value for row in stretch for value in row] for stretch in stretches]
    if any(len(values) % width for values in joined):
        raise RefusedError
    return [values[start : start + width] for values in joined for start in range(0, len(values), width)]


def as_lark_reads(peer, content, named):
    """By kind, the fields that each row gives; or None if some value of the text has no field."""
    found = {}
    try:
        tree = peer.parse(content.decode())
        placed = 0
        for table in (child for child in inside(tree) if child.data == "table"):
            parts = [child for child in inside(table) if isinstance(child, lark.Tree)]
            headings, kind = [p for p in parts if p.data == "names"], tokens_of(table) or [named["kind"]]
            if len(headings) != 1 or (found.get(kind[0].lower()) and not named["repeats"]):
                raise RefusedError
            names = list(map(field_of if kind[0].lower() == "car" else str.lower, tokens_of(headings[0])))
            placed += len(parts)
            found.setdefault(kind[0].lower(), []).extend(
                {name: typed(name, value) for name, value in zip(names, row, strict=False) if value != "null"}
                for row in rows_of(table, len(names), named["wrapped"])
            )
            placed -= sum(part.data == "note" for part in parts)
        if placed < sum(node.data in ("row", "names") for node in tree.iter_subtrees()):
            raise RefusedError
    except (lark.UnexpectedInput, RefusedError, ValueError):
        return None
    found["note"] = [{"words": tokens_of(note)[0].strip('"')} for note in tree.find_data("note")]
    return {kind: rows for kind, rows in found.items() if rows}


def typed(name, value):
    """A declared field has its type. That of an unknown column depends on its other values."""
    if name == "id" and not float(value).is_integer():
        raise RefusedError
    return float(value) if name in ("id", "speed") and value[0] != '"' else value.strip('"')


def as_pfkit_reads(document):
    return {
        kind: [
            {name: value for name, value in row.items() if table.given(name)[number]}
            for number, row in enumerate(table.rows())
        ]
        for kind, table in document.tables.items()
        if len(table)
    }


def comparable(found):
    def plain(value):
        return float(value) if isinstance(value, str) and value[:1].isdigit() else value

    return {kind: [{k: plain(v) for k, v in row.items()} for row in rows] for kind, rows in found.items()}


def try_edit(rng, document, peer, named, counts):
    """Make a random edit. It must be refused, or Lark must find just that change in the new text."""
    expected, old_text = comparable(as_pfkit_reads(document)), bytes(document)
    row, edit = rng.randrange(len(expected["car"])), rng.choice(["set", "append", "remove"])
    values = rng.choice([{"id": 9}, {"speed": 2.25}, {"name": "new"}])
    try:
        if edit == "set":
            document["car"].set(row, **values)
            expected["car"][row] |= values
        elif edit == "append":
            document["car"].append(**values)
            expected["car"].append(values)
        else:
            document["car"].remove(row)
            del expected["car"][row]
    except PfkitError:
        assert bytes(document) == old_text
        counts[f"refused {edit}"] += 1
        return
    after = comparable(as_lark_reads(peer, bytes(document), named))
    assert after == comparable(as_pfkit_reads(document)), (old_text, bytes(document))
    for kind in expected.keys() - {"note"}:  # A note goes with its row.
        assert after.get(kind, []) == expected[kind], (old_text, bytes(document))
    counts[edit] += 1


def compare_tables(seed, folder, counts):
    rng = random.Random(seed)
    rules, named, odd = random_format(rng)
    printing = {
        "table_text": "@ {name} ({names}) {{\n{rows}\n}}",
        "name_text": "{name}",
        "name_delimiter": ", ",
    }
    tables = NamedTables(table="table", names="names", row="row", delimiter="\n", **printing, **named)
    style = Style(quotes='"', placeholder="null", delimiter=" ", empty="null")
    if not (grammar := checked_grammar(folder, rules, RECORDS, named_tables=tables, style=style)):
        return
    counts["grammars"] += 1
    peer = lark.Lark(rules.replace("?row", "row"), parser="lalr", maybe_placeholders=True)
    for content in (random_text(rng, named["wrapped"], odd) for _ in range(8)):
        expected = as_lark_reads(peer, content, named)
        for engine in ("reference", "compiled"):
            if expected is None:
                with pytest.raises(PfkitError):
                    parse(grammar, content, engine)
            else:
                document = parse(grammar, content, engine)
                assert comparable(as_pfkit_reads(document)) == comparable(expected), (rules, content)
        counts["refused" if expected is None else "read"] += 1
        if expected and "car" in expected:
            try_edit(rng, document, peer, named, counts)


def test_generated_tables_read_and_edit_as_lark_reads_them(tmp_path, monkeypatch):
    monkeypatch.setenv("PFKIT_CACHE_DIR", str(tmp_path))
    counts = Counter()
    for seed in range(25):
        compare_tables(seed, tmp_path, counts)
    least = {"grammars": 12, "read": 50, "refused": 20, "set": 5, "append": 5, "remove": 5}
    assert all(counts[name] >= count for name, count in least.items()), counts
