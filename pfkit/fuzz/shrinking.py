"""Shrinks a failing trial by delta debugging, to a smaller input that fails with the same signature."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from pfkit.compiler.grammar import Grammar
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.fuzz.generators.records import KnownRecord, by_kind, deciding_fields, samples_of
from pfkit.fuzz.oracles import Defect
from pfkit.fuzz.trial import Appended, Trial

Piece = TypeVar("Piece")

_MOST_ATTEMPTS = 300
_MOST_SECONDS = 30.0
_WORDS = re.compile(rb"[^ ,\r\n]+[ ,]*|[ ,]+|[\r\n]")


def shrunk(trial: Trial, defect: Defect, judge: Callable[[Trial], Defect | None]) -> tuple[Trial, Defect]:
    """The smallest trial that was found, and its defect. Records, lines, equipment and words are removed."""
    shrinker = _Shrinker(trial, defect, judge)
    if trial.records:
        shrinker.records()
    if trial.content:
        shrinker.reduce(trial.content.splitlines(keepends=True), shrinker.with_content)
    if trial.oracle != "acceptance":  # Another program may rightly refuse a part of a network.
        shrinker.reduce(trial.network, lambda kept: replace(shrinker.trial, network=kept))
    if trial.appended:
        shrinker.appended(trial.appended)
    shrinker.reduce(_WORDS.findall(shrinker.trial.content), shrinker.with_content)
    return shrinker.trial, shrinker.defect


class _Shrinker:
    """Holds the smallest failing trial so far, and the attempts and time that remain."""

    def __init__(self, trial: Trial, defect: Defect, judge: Callable[[Trial], Defect | None]) -> None:
        self.trial, self.defect, self.judge = trial, defect, judge
        self.attempts_left, self.deadline = _MOST_ATTEMPTS, time.monotonic() + _MOST_SECONDS

    def reduce(self, pieces: Sequence[Piece], rebuild: Callable[[list[Piece]], Trial]) -> None:
        """Remove runs of ``pieces``, halving their length. A removal stands if the defect remains."""
        kept, length = list(pieces), len(pieces)
        while length and kept:
            for start in reversed(range(0, len(kept), length)):
                if self.attempts_left <= 0 or time.monotonic() > self.deadline:
                    return
                self.attempts_left -= 1
                fewer = kept[:start] + kept[start + length :]
                defect = self.judge(candidate := rebuild(fewer))
                if defect and defect.signature == self.defect.signature:
                    kept, self.trial, self.defect = fewer, candidate, defect
            length //= 2

    def with_content(self, pieces: list[bytes]) -> Trial:
        return replace(self.trial, content=b"".join(pieces))

    def records(self) -> None:
        """Remove optional records and then optional fields, so that the file stays valid."""
        grammar, records = folder_named(self.trial.format).grammar(self.trial.revision), self.trial.records
        everything = [record for rows in by_kind(records).values() for record, _ in rows]
        optional = [id(record) for record in everything if not samples_of(grammar, record.kind).least]
        self.reduce(optional, lambda kept: self._without(records, {*optional} - {*kept}, ()))
        fewer = self.trial.records
        fields = list(_optional_fields(fewer, grammar))
        self.reduce(fields, lambda kept: self._without(fewer, (), {*fields} - {*kept}))

    def appended(self, record: Appended) -> None:
        (kind, values), grammar = record, folder_named(self.trial.format).grammar(self.trial.revision)
        optional = [name for _, name in _optional_fields([KnownRecord(kind, values)], grammar)]

        def with_only(kept: list[str]) -> Trial:
            fewer = {name: value for name, value in values.items() if name in kept or name not in optional}
            return replace(self.trial, appended=Appended(kind, fewer))

        self.reduce(optional, with_only)

    def _without(
        self, records: Sequence[KnownRecord], ids: Collection[int], fields: Collection[tuple[str, str]]
    ) -> Trial:
        def pruned(group: Sequence[KnownRecord]) -> list[KnownRecord]:
            return [
                KnownRecord(
                    r.kind, {n: v for n, v in r.values.items() if (r.kind, n) not in fields}, pruned(r.inner)
                )
                for r in group
                if id(r) not in ids
            ]

        return replace(self.trial, records=pruned(records))


def _optional_fields(records: Sequence[KnownRecord], grammar: Grammar) -> Iterator[tuple[str, str]]:
    for kind, ((first, _), *_) in by_kind(records).items():
        runs, deciding = grammar.layouts[kind].runs, deciding_fields(grammar, kind)
        for field in (field for run in runs for field in run.fields[1:]):
            can_be_absent = field.default is not None or (field.otherwise and grammar.style.empty is not None)
            if field.name in first.values and can_be_absent and field.name not in deciding:
                yield kind, field.name
