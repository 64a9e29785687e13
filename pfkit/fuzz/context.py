"""What the oracles work with, and what they leave for later runs: valid files, and coverage.

Which rules, record kinds and fields the files have reached.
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
from pfkit.fuzz.trees import grammar_of, tree_of
from pfkit.fuzz.trial import Trial
from pfkit.network.model import Network
from pfkit.syntax.declaration import RevisionName
from pfkit.syntax.document import Document
from pfkit.syntax.records import Tree

PARTS = RULE, RECORD, FIELD = ("rule", "record", "field")


class Item(NamedTuple):
    part: str
    name: str


def declared_items(entry: GrammarFolder, only: RevisionName | None) -> list[Item]:
    """Those of one revision, or of all. An inherited field has no place in a file."""
    items: list[Item] = []
    for revision in entry.format.revisions if only is None else [entry.revision(only)]:
        grammar = entry.grammar(revision.name)
        items += [Item(RULE, name) for name in _rules(grammar)[0] if name]
        for kind in grammar.kinds:
            fields = (f for run in grammar.layouts[kind].runs for f in run.fields)
            items += [Item(RECORD, kind), *(Item(FIELD, f"{kind}.{f.name}") for f in fields)]
    return list(dict.fromkeys(items))


def reached_items(tree: Tree, grammar: Grammar) -> set[tuple[str, str]]:
    names, symbol_of_state = _rules(grammar)
    symbols = symbol_of_state[scan(tree.source, grammar.compiled).entered_at >= 0]
    reached = {(RULE, names[symbol]) for symbol in symbols.tolist()}
    for kind, cells in tree.kinds.items():
        if len(cells.start):
            reached.add((RECORD, kind))
            reached.update((FIELD, f"{kind}.{n}") for n, c in cells.columns.items() if any(c.states.tolist()))
    return reached


@cache
def _rules(grammar: Grammar) -> tuple[list[str], Ints]:
    """The rules' names, and for each parser state the rule whose completion leads to it.

    The name is blank for the rules that Lark adds, and last for the states that a token leads to.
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


_KEPT_SEEDS = 24


@dataclass(frozen=True, eq=False)
class Seed:
    """A valid file, from which others are made."""

    content: bytes
    document: Document
    name: str = ""  # As in a ``Trial``.
    beside: Mapping[str, bytes] = field(default_factory=dict)


@dataclass
class FuzzContext:
    scratch: Path
    command: Sequence[str] = ()  # Another program, to try in place of pfkit.
    command_seconds: float = 10.0
    generated: list[Seed] = field(default_factory=list)  # Of random records.
    written: list[Seed] = field(default_factory=list)  # Of networks.
    reached: set[tuple[str, str]] = field(default_factory=set)
    made: dict[str, bytes] = field(default_factory=dict)  # The files that the present trial printed or wrote.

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

    def keep(self, seeds: list[Seed], seed: Seed) -> None:
        self.cover(seed.document, seed.document.format)
        seeds[:] = [*seeds[-_KEPT_SEEDS:], seed]

    def folder(self, files: Mapping[str, bytes]) -> Path:
        """A folder with only these files. It lasts until the next is asked for."""
        folder = self.scratch / "case"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        for name, content in files.items():
            (folder / name).write_bytes(content)
        return folder

    def write(self, net: Network, trial: Trial) -> tuple[dict[str, bytes], list[Diagnostic]]:
        """The files of a case by name. The name is blank, unless the case is a folder."""
        if meaning_of(folder_named(trial.format)).locate is None:
            stream = io.BytesIO()
            losses = write(net, stream, format=trial.format, revision=trial.revision)
            self.made = {"": stream.getvalue()}
        else:
            folder = self.folder({})
            losses = write(net, folder, format=trial.format, revision=trial.revision)
            self.made = {path.name: path.read_bytes() for path in sorted(folder.iterdir())}
        return self.made, losses
