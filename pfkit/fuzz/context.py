"""The state that the trials of a campaign share: a scratch folder, seed files and coverage.

A seed is a valid file that an earlier trial made, and that later trials edit or damage. Coverage is the set
of grammar rules, record kinds and fields that the parsed files have reached.
"""

from __future__ import annotations

import io
import shutil
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.parser import Engine
from pfkit.compiler.registry.catalogue import GrammarFolder, folder_named
from pfkit.compiler.runtime.scanner import scan
from pfkit.core.arrays import Ints
from pfkit.core.diagnostics import Diagnostic
from pfkit.core.table import Table
from pfkit.formats.reading import parse
from pfkit.formats.registry import meaning_of
from pfkit.formats.writing import write
from pfkit.fuzz.generators.networks import Equipment
from pfkit.fuzz.trees import grammar_of, tree_of
from pfkit.fuzz.trial import Trial
from pfkit.network.model import Network
from pfkit.network.schema import SCHEMA
from pfkit.syntax.declaration import RevisionName
from pfkit.syntax.document import Document
from pfkit.syntax.records import Tree

PARTS = RULE, RECORD, FIELD = ("rule", "record", "field")
# What a run can compare. SAFETY stands for an oracle that expects no values, only a proper answer.
SUBJECTS = RECORDS, COLUMNS, VOLTAGES, ADMITTANCES, STATE, SAFETY = (
    "records",
    "columns",
    "voltages",
    "admittances",
    "state",
    "safety",
)

_KEPT_SEEDS = 24


class Item(NamedTuple):
    """Something that coverage counts: a rule, a record kind or a field."""

    part: str
    name: str


def declared_items(grammar_folder: GrammarFolder, only: RevisionName | None) -> list[Item]:
    """All that a file could reach, in one revision or in all. Inherited fields are not written in files."""
    items: list[Item] = []
    for revision in grammar_folder.format.revisions if only is None else [grammar_folder.revision(only)]:
        grammar = grammar_folder.grammar(revision.name)
        items += [Item(RULE, name) for name in _rules(grammar)[0] if name]
        for kind in grammar.kinds:
            fields = (f for run in grammar.layouts[kind].runs for f in run.fields)
            items += [Item(RECORD, kind), *(Item(FIELD, f"{kind}.{f.name}") for f in fields)]
    return list(dict.fromkeys(items))


def reached_items(tree: Tree, grammar: Grammar) -> set[tuple[str, str]]:
    """The rules, record kinds and fields that this parsed file uses."""
    names, symbol_of_state = _rules(grammar)
    symbols = symbol_of_state[scan(tree.source, grammar.compiled).entered_at >= 0]
    reached = {(RULE, "start"), *((RULE, names[symbol]) for symbol in symbols.tolist())}
    for kind, cells in tree.kinds.items():
        if len(cells.start):
            reached.add((RECORD, kind))
            reached.update((FIELD, f"{kind}.{n}") for n, c in cells.columns.items() if any(c.states.tolist()))
    return reached


@cache
def _rules(grammar: Grammar) -> tuple[list[str], Ints]:
    """The names of the rules, and for each parser state the index of the rule that is reduced to enter it.

    Rules that Lark generates have a blank name. A state that is entered by a token has the index -1, which
    also gives a blank name.
    """
    gotos = grammar.compiled.tables.gotos
    names = ["" if n.startswith("__") else n.partition("{")[0] for n in grammar.compiled.rule_names]
    symbol_of_state = np.full(len(gotos), -1)
    states, symbols = np.nonzero(gotos)
    symbol_of_state[gotos[states, symbols]] = symbols
    return [*names, ""], symbol_of_state


def coverage_table(declared: list[Item], reached: Collection[tuple[str, str]]) -> Table:
    items = sorted(declared, key=lambda item: PARTS.index(item.part))
    columns = {
        "part": np.array([item.part for item in items], str),
        "name": np.array([item.name for item in items], str),
        "reached": np.array([item in reached for item in items], bool),
    }
    return Table(columns, name="coverage")


def columns_table(compared: Collection[str]) -> Table:
    """Every column of the model, and whether it is among the ``compared``, which are "table.column"."""
    names = [(table, column) for table, columns in SCHEMA.items() for column in columns]
    columns = {
        "table": np.array([table for table, _ in names], str),
        "column": np.array([column for _, column in names], str),
        "compared": np.array([".".join(name) in compared for name in names], bool),
    }
    return Table(columns, name="columns")


@dataclass(frozen=True, eq=False)
class Seed:
    """A valid file, from which others are made."""

    content: bytes
    document: Document
    name: str = ""  # This and ``beside`` are for a case that is a folder, as in ``Trial``.
    beside: Mapping[str, bytes] = field(default_factory=dict)
    base_case: Equipment = field(default_factory=list)  # For a companion file: the case that it describes.


@dataclass
class FuzzContext:
    """What an oracle needs to parse and write files, and what it leaves for later trials."""

    scratch: Path
    command: Sequence[str] = ()  # Another program, to try in place of pfkit.
    command_seconds: float = 10.0
    generated: list[Seed] = field(default_factory=list)  # Files of random records.
    written: list[Seed] = field(default_factory=list)  # Files written from random networks.
    reached: set[tuple[str, str]] = field(default_factory=set)
    produced: dict[str, bytes] = field(default_factory=dict)  # The files that this trial made.
    compared: set[str] = field(default_factory=set)  # The subjects that this trial compared.
    compared_columns: set[str] = field(default_factory=set)  # And the model's columns, as "table.column".
    read_only: set[RevisionName | None] = field(default_factory=set)  # Revisions that the writer refused.

    def parse(self, trial: Trial, content: bytes, engine: Engine = "compiled") -> Document:
        if trial.recognised:
            return parse(content, engine=engine)
        return parse(content, format=trial.format, revision=trial.revision, engine=engine)

    def original(self, trial: Trial) -> Document:
        """The trial's content, which is not parsed again if it is a seed. The caller must not edit it."""
        for seed in (*self.generated, *self.written):
            if seed.content is trial.content and not trial.recognised:
                return seed.document
        return self.parse(trial, trial.content)

    def cover(self, document: Document, format: str) -> None:
        if document.format == format:
            self.reached |= reached_items(tree_of(document), grammar_of(document))

    def note_columns(self, columns: Collection[str]) -> None:
        if columns:
            self.compared.add(COLUMNS)
            self.compared_columns.update(columns)

    def keep(self, seeds: list[Seed], seed: Seed) -> None:
        self.cover(seed.document, seed.document.format)
        seeds[:] = [*seeds[-_KEPT_SEEDS:], seed]

    def folder(self, files: Mapping[str, bytes]) -> Path:
        """A scratch folder with only these files. The next call replaces it."""
        folder = self.scratch / "case"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        for name, content in files.items():
            (folder / name).write_bytes(content)
        return folder

    def write(self, net: Network, trial: Trial) -> tuple[dict[str, bytes], list[Diagnostic]]:
        """Write ``net``, and return its files by name and the losses.

        Unless the case is a folder, its own file has a blank name. Only the ``columns`` oracle has the
        companion files written too.
        """
        meaning = meaning_of(folder_named(trial.format))
        if meaning.locate is None and meaning.companions and trial.oracle == "columns":
            case = self.folder({}) / "case"
            losses = write(net, case, format=trial.format, revision=trial.revision)
            paths = sorted(case.parent.iterdir())
            self.produced = {"" if path == case else path.name: path.read_bytes() for path in paths}
        elif meaning.locate is None:
            stream = io.BytesIO()
            losses = write(net, stream, format=trial.format, revision=trial.revision)
            self.produced = {"": stream.getvalue()}
        else:
            folder = self.folder({})
            losses = write(net, folder, format=trial.format, revision=trial.revision)
            self.produced = {path.name: path.read_bytes() for path in sorted(folder.iterdir())}
        return self.produced, losses
