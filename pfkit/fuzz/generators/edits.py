"""Random edits of a parsed file: a field to set, a record to append, and records to remove."""

from __future__ import annotations

from random import Random

from pfkit.compiler.grammar import Grammar
from pfkit.fuzz.generators.mutators import draw_tokens, filled_kinds
from pfkit.fuzz.generators.records import (
    data_kinds,
    deciding_fields,
    draw_record,
    draw_value,
    is_derived,
    parents_of,
)
from pfkit.fuzz.trial import Appended, Removed, TrialEdit
from pfkit.syntax.records import Records, Tree


def draw_edit(rng: Random, tree: Tree, grammar: Grammar) -> TrialEdit | None:
    """A new value for a field on which no other depends."""
    for token in rng.sample(tokens := draw_tokens(rng, tree, 4), len(tokens)):
        field = token.field
        if token.kind not in grammar.kinds:  # A table that only the file names.
            continue
        if not (field.name in deciding_fields(grammar, token.kind) or is_derived(field) or field.choices):
            column = tree.kinds[token.kind].columns[field.name]
            placed = column.block.run.columns[column.position] if token.on_card and column.block.run else None
            width = placed.end - placed.start if placed else 0
            value = draw_value(rng, field, tree.style, width, plain=True)
            if str(value).isascii():
                return TrialEdit(token.kind, token.row, field.name, value)
    return None


def draw_appended(rng: Random, tree: Tree, grammar: Grammar) -> Appended:
    """Half are of a kind that the file has. An inner record may name its parent."""
    filled = [kind for kind, _ in filled_kinds(tree) if kind in grammar.kinds]
    kind = rng.choice(filled if filled and rng.random() < 0.5 else data_kinds(grammar))
    values = dict(draw_record(rng, grammar, kind).values)
    for name, value in values.items():
        if isinstance(value, str):  # The file's encoding may have no other letters.
            values[name] = value.encode("ascii", "ignore").decode()
    if (outers := [outer for outer in parents_of(grammar, kind) if outer in filled]) and rng.random() < 0.5:
        parents = Records(tree, rng.choice(outers))
        parent = parents.row(rng.randrange(len(parents)))
        values |= {
            field.name: parent[field.name]
            for field in grammar.layouts[kind].inherited
            if field.name in parent
        }
    return Appended(kind, values)


def draw_removed(rng: Random, tree: Tree, grammar: Grammar) -> Removed | None:
    if not (kinds := [(kind, cells) for kind, cells in filled_kinds(tree) if kind in grammar.kinds]):
        return None
    kind, cells = rng.choice(kinds)
    count = rng.choice((1, rng.randint(1, len(cells))))
    return Removed(kind, sorted(rng.sample(range(len(cells)), count)))
