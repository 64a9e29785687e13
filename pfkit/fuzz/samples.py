"""Generated files together with their known values, for use in users' own tests."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.diagnostics import Report
from pfkit.fuzz.generators.records import by_kind, draw_records, printed
from pfkit.syntax.declaration import RevisionName, Value


@dataclass(frozen=True, kw_only=True)
class Sample:
    """A file that follows its format's grammar. Its records need not make a network."""

    format: str
    revision: RevisionName
    content: bytes
    records: Mapping[str, Sequence[Mapping[str, Value]]]  # By kind, the fields that each record writes.


def generate(format: str, *, seed: int = 0, revision: RevisionName | None = None) -> Sample:
    """A small file of random records, in a random revision unless one is given."""
    return draw_sample(Random(seed), format, revision)


def draw_sample(rng: Random, format: str, revision: RevisionName | None) -> Sample:
    grammar_folder = folder_named(format)
    grammar = grammar_folder.grammar(
        rng.choice(grammar_folder.format.revisions).name if revision is None else revision
    )
    records = draw_records(rng, grammar)
    return Sample(
        format=grammar_folder.name,
        revision=grammar.revision.name,
        content=printed(records, grammar, Report()),
        records={kind: [record.values for record, _ in rows] for kind, rows in by_kind(records).items()},
    )
