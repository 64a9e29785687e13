"""What the oracles work with, and what they leave for later runs: valid files, and coverage."""

from __future__ import annotations

import io
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pfkit.compiler.catalogue import entry_named
from pfkit.compiler.parser import Engine
from pfkit.formats.meaning import meaning_of
from pfkit.formats.reading import parse
from pfkit.formats.writing import write
from pfkit.fuzz.coverage import reached_items
from pfkit.fuzz.trees import grammar_of, tree_of
from pfkit.fuzz.trial import Trial
from pfkit.network.model import Network
from pfkit.syntax.diagnostics import Diagnostic
from pfkit.syntax.document import Document

_KEPT_SEEDS = 24


@dataclass(frozen=True, eq=False)
class Seed:
    """A valid file, from which others are made."""

    content: bytes
    document: Document
    name: str = ""  # As in a ``Trial``.
    beside: Mapping[str, bytes] = field(default_factory=dict)


@dataclass
class Bench:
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
        if meaning_of(entry_named(trial.format)).locate is None:
            stream = io.BytesIO()
            losses = write(net, stream, format=trial.format, revision=trial.revision)
            self.made = {"": stream.getvalue()}
        else:
            folder = self.folder({})
            losses = write(net, folder, format=trial.format, revision=trial.revision)
            self.made = {path.name: path.read_bytes() for path in sorted(folder.iterdir())}
        return self.made, losses
