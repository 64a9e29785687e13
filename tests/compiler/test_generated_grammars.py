"""Whatever passes ``grammar check`` reads as Lark reads it, or raises ``PfkitError``.

The grammars are random keyword languages, half of them with templates. The expected records come from a plain
Lark parser of the same text and a walk of its tree, which shares no code with pfkit.
"""

import random
import re
from collections import Counter

import lark
import pytest

from pfkit import PfkitError
from pfkit.declare import Part, Record, Style, text
from tests.compiler.toys import checked_grammar, parse

TOKENS = 'N: /[0-9]+/\nW: /[a-z]+/\n_EOL: /\\n+/\n%ignore " "\n'
TEMPLATES = """
_maybe{item}: [item]
_after{keyword, item}: keyword item
_either{one, other}: one | other
_many{item}: item*
_twice{item}: item item
_given{keyword, item}: [keyword] _maybe{item}
held{item}: item
"""
# What each template stands for. Lark's parser gets this, as it keeps no place for an absent template.
WRITTEN_OUT = {
    "_maybe": "[{0}]",
    "_after": "({0} {1})",
    "_either": "({0} | {1})",
    "_many": "({0})*",
    "_twice": "({0} {0})",
    "_given": "([{0}] [{1}])",
    "held": "{0}",
}
TEMPLATE_USE = re.compile(rf"({'|'.join(WRITTEN_OUT)})\{{((?:[^{{}}]|(?<=ant|bee|cow)\{{_EOL\}})*)\}}")
KINDS = ("ant", "bee", "cow")
FIELDS, PART_FIELDS = "abcdef", "xy"
WORDS = ("to", "at", "by", "on", "of", "up")


class GivenTwiceError(Exception):
    pass


def through_template(rng, lead, token):
    """A keyword, which may be blank, and a token, written with templates."""
    token = "_either{N, W}" if token.startswith("(") else token
    for template in rng.choices(["held", "_maybe", "_maybe", "_twice"], k=rng.randint(0, 2)):
        token = f"{template}{{{token}}}"
    return f"{rng.choice(['_after', '_after', '_given'])}{{{lead}, {token}}}" if lead else token


def without_templates(rules):
    rules, count = rules.replace(TEMPLATES, ""), 1
    while count:
        rules, count = TEMPLATE_USE.subn(lambda use: WRITTEN_OUT[use[1]].format(*use[2].split(",")), rules)
    return rules


def random_items(rng, kind, templates):
    """The items of one record's rule, and by field the keyword that is printed before it."""
    items, before, keywords, position = [], {}, rng.sample(WORDS, len(WORDS)), 0
    while position < 5 and rng.random() < 0.8:
        name, keyword = FIELDS[position], keywords.pop()
        lead = rng.choice(["", f'"{keyword}" ', f'"{keyword}"i '])
        before[name] = f" {keyword} " if lead else ""
        token = rng.choice(["N", "W", "(N | W)", name, name])
        item = through_template(rng, lead, token) if templates and rng.random() < 0.25 else lead + token
        shape = rng.choice(["{}", "{}", "[{}]", "[{}]", "({})?", "[{} N]", "[{} [W]]", "any order"])
        if shape == "any order":
            second, other = FIELDS[position + 1], keywords.pop()
            before |= {name: f" {keyword} ", second: f" {other} "}
            shape = f'("{keyword}" {name} | "{other}" {second})*'
        items.append(shape.format(item))
        position += 1 if shape in ("{}", "[{}]", "({})?") else 2
    return " ".join([f'"{kind}"i', *items, "_EOL"]), before


def random_format(rng, templates):
    """A grammar and its records. With ``templates``, the rule of a record may be a template too."""
    uses = {kind: f"{kind}{{_EOL}}" if templates and rng.random() < 0.4 else kind for kind in KINDS}
    rules, records = [f"start: ({' | '.join(rng.sample(list(uses.values()), rng.randint(1, 3)))})*"], []
    for kind in KINDS:
        rule, before = random_items(rng, kind, templates)
        items = [text(name, "", "", quoted=False, before=before.get(name, "")) for name in FIELDS]
        if rng.random() < 0.4:
            rule += rng.choice([" {}_more?", " [{}_more]", " {}_more"]).format(kind)
            rules.append(f'{kind}_more: "+" {rng.choice(["N", "[N] W", "N W?", "[W]"])} _EOL')
            more = [text(name, "", "", quoted=False) for name in PART_FIELDS]
            items.append(Part(f"{kind}_more", more, prefix="\n+ "))
        if has_inner := rng.random() < 0.5:
            inner = rng.sample(list(uses.values()), rng.randint(1, 2))
            if templates and rng.random() < 0.5:
                rule += (
                    f" _many{{_either{{{inner[0]}, {inner[1]}}}}}" if inner[1:] else f" _many{{{inner[0]}}}"
                )
            else:
                rule += rng.choice([" ({})*", " ({})*", " [{}]"]).format(" | ".join(inner))
            rule += ' "end"i _EOL'
        rules.append(
            f"{kind}: {rule}" if uses[kind] == kind else f"{kind}{{eol}}: {rule.replace('_EOL', 'eol', 1)}"
        )
        records.append(Record(kind, "", items, prefix=f"{kind} ", ending="end\n" * has_inner))
    rules += [f"{name}: {rng.choice(['N', 'W', 'N | W'])}" for name in FIELDS]
    return "\n".join(rules) + "\n" + TEMPLATES * templates + TOKENS, records


def random_words(rng, peer, symbol="start", depth=0):
    """A sentence of the grammar. Some of its words begin with a keyword, or are one."""
    choices = [rule for rule in peer.rules if rule.origin.name == symbol]
    longest = max(choices, key=lambda rule: len(rule.expansion))
    rule = (
        min(choices, key=lambda rule: len(rule.expansion)) if depth > 7 else rng.choice([*choices, longest])
    )
    for inner in rule.expansion:
        if not inner.is_term:
            yield from random_words(rng, peer, inner.name, depth + 1)
        elif inner.name == "N":
            yield str(rng.randrange(1000))
        elif inner.name == "W":
            yield rng.choice(["tom", "attic", "endless", "antler", "q", "zed"] * 5 + ["to"])
        else:
            yield "\n" if inner.name == "_EOL" else peer.get_terminal(inner.name).pattern.value


def filled(tree, names):
    """The fields that the children of a Lark tree fill. None keeps a place, and a rule names its field."""
    values, position = {}, 0
    for child in tree.children:
        if isinstance(child, lark.Tree) and child.data not in FIELDS:
            values |= filled(child, PART_FIELDS) if child.data.endswith("_more") else {}
            continue
        if isinstance(child, lark.Tree):
            position, child = names.index(child.data), child.children[0]
        if child is not None and position < len(names):
            if names[position] in values:
                raise GivenTwiceError
            values[names[position]] = str(child)
        position += 1
    return values


def as_lark_reads(peer, content):
    """By kind, each record's fields, parent kind and parent row; or None if the text is wrong."""
    try:
        tree = peer.parse(content.decode())
        found = {kind: [] for kind in KINDS}

        def visit(node, parent):
            for child in node.children:
                if isinstance(child, lark.Tree) and child.data in KINDS:
                    visit(child, node)
            if node.data in KINDS:
                found[node.data].append((node, parent))

        visit(tree, None)
        rows = {id(node): row for own in found.values() for row, (node, _) in enumerate(own)}
        return {
            kind: [
                (filled(node, FIELDS), parent.data if parent is not tree else "", rows.get(id(parent), -1))
                for node, parent in own
            ]
            for kind, own in found.items()
            if own
        }
    except (lark.UnexpectedInput, GivenTwiceError):
        return None


def as_pfkit_reads(document):
    return {
        kind: [
            ({name: value for name, value in row.items() if value}, parent_kind, parent_row)
            for row, parent_kind, parent_row in zip(
                table.rows(), table.parent_kinds.tolist(), table.parent_rows.tolist(), strict=True
            )
        ]
        for kind, table in document.tables.items()
        if len(table)
    }


def try_edit(rng, document, peer, counts):
    """Make a random edit. It must be refused, or Lark must find just that change in the new text."""
    before, old_text = as_pfkit_reads(document), bytes(document)
    kind = rng.choice(sorted(before))
    row, edit = rng.randrange(len(before[kind])), rng.choice(["set", "set", "append", "remove"])
    name, value = rng.choice(document[kind].columns), rng.choice(["7", "new"])
    values, parent_kind, parent_row = before[kind][row]
    try:
        if edit == "set":
            document[kind].set(row, **{name: value})
        elif edit == "append":
            document[kind].append(**values, parent_kind=parent_kind, parent_row=parent_row)
        else:
            document[kind].remove(row)
    except PfkitError:
        assert bytes(document) == old_text
        counts[f"refused {edit}"] += 1
        return
    counts[edit] += 1
    after = as_lark_reads(peer, bytes(document))
    assert after == as_pfkit_reads(document)
    fields = {kind: [record[0] for record in own] for kind, own in before.items()}
    if edit == "set":
        values[name] = value
        assert after == before, (old_text, bytes(document))
    elif edit == "append":
        fields[kind].append(values)
        assert tally(fields) == tally({kind: [record[0] for record in own] for kind, own in after.items()})
    else:
        gone = tally(fields)
        gone.subtract(tally({kind: [record[0] for record in own] for kind, own in after.items()}))
        assert gone[kind, frozenset(values.items())] > 0 and min(gone.values()) >= 0, (
            old_text,
            bytes(document),
        )


def tally(fields):
    return Counter((kind, frozenset(values.items())) for kind, own in fields.items() for values in own)


def compare_one_text(rng, grammar, peer, counts):
    words = list(random_words(rng, peer))
    if words and rng.random() < 0.25:
        words[rng.randrange(len(words))] = rng.choice(["", "5", "to", "END", "\n"])
    content = " ".join(words).replace("\n ", "\n").replace(" \n", "\n").rstrip("\n ").encode() + b"\n"
    expected = as_lark_reads(peer, content)
    for engine in ("reference", "compiled"):
        if expected is None:
            with pytest.raises(PfkitError):
                parse(grammar, content, engine)
        else:
            document = parse(grammar, content, engine)
            assert as_pfkit_reads(document) == expected, (grammar.text, content)
    counts["read" if expected else "refused"] += 1
    for _ in range(2):
        if expected and as_pfkit_reads(document):
            try_edit(rng, document, peer, counts)


def compare_grammar(seed, folder, counts, templates):
    rng = random.Random(seed)
    rules, records = random_format(rng, templates)
    if grammar := checked_grammar(folder, rules, records, style=Style(delimiter=" ", empty=None)):
        try:
            peer = lark.Lark(without_templates(rules), parser="lalr", maybe_placeholders=True)
        except lark.GrammarError:  # Written out, two alternatives are the same.
            assert templates
            return
        counts["grammars"] += 1
        for _ in range(8):
            compare_one_text(rng, grammar, peer, counts)


@pytest.mark.parametrize("templates", [False, True])
def test_generated_grammars_read_and_edit_as_lark_reads_them(tmp_path, monkeypatch, templates):
    monkeypatch.setenv("PFKIT_CACHE_DIR", str(tmp_path))
    counts = Counter()
    for seed in range(40 if templates else 20):  # Fewer grammars with templates pass the check.
        compare_grammar(seed, tmp_path, counts, templates)
    least = {"grammars": 6, "read": 25, "refused": 10, "set": 5, "append": 5, "remove": 5}
    assert all(counts[name] >= count for name, count in least.items()), counts
