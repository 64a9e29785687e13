"""Chooses each run's oracle and makes its input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from random import Random

from pfkit.compiler.registry.catalogue import GrammarFolder, entries
from pfkit.compiler.registry.dialect import Dialect
from pfkit.formats.registry import meaning_of
from pfkit.fuzz.context import FuzzContext, Seed
from pfkit.fuzz.generators.edits import draw_appended, draw_edit, draw_removed
from pfkit.fuzz.generators.mutators import damaged, draw_respelling, grafted, respelt_file
from pfkit.fuzz.generators.networks import draw_base_case, draw_network
from pfkit.fuzz.generators.records import draw_records
from pfkit.fuzz.trees import tree_of
from pfkit.fuzz.trial import Trial
from pfkit.syntax.declaration import RevisionName
from pfkit.syntax.records import Tree

# Each oracle's share of the runs. Those that lower, solve or write cost ten to fifty times the others.
_SYNTAX_WEIGHTS = {"values": 20.0, "respelling": 22.0, "damage": 26.0, "engines": 6.0}
_EDITING_WEIGHTS = {"printing": 4.0, "appending": 4.0, "removing": 2.0}
_LOWERING_WEIGHTS = {"lowering": 12.0, "solving": 1.0}
_WRITING_WEIGHTS = {"writing": 1.0, "rewriting": 0.4}
_UPDATING_WEIGHTS = {"updating": 1.0}


def _weights(entry: GrammarFolder, external: bool) -> dict[str, float]:
    """Those that make seeds stand first."""
    meaning = meaning_of(entry)
    writes_cases = meaning.lower and meaning.emit
    if external:
        return {"values": 10.0, **({"acceptance": 30.0} if writes_cases else {}), "survival": 60.0}
    weights = {**({"network": 0.6} if writes_cases else {}), **_SYNTAX_WEIGHTS, **_EDITING_WEIGHTS}
    if meaning.lower or meaning.extend:
        weights |= _LOWERING_WEIGHTS | (_WRITING_WEIGHTS if meaning.emit else {})
    return weights | (_UPDATING_WEIGHTS if meaning.lower and meaning.update else {})


def _own_kinds(entry: GrammarFolder) -> list[str]:
    """Those that a dialect adds, or adds fields to. Half its files have them, as they are the least tried."""
    dialect = entry.declaration
    if not isinstance(dialect, Dialect):
        return []
    return [*(record.name for record in dialect.records), *(added.kind for added in dialect.fields)]


class Scheduler:
    """Later runs respell and damage the files that earlier ones made, and the ``corpus``."""

    def __init__(
        self,
        entry: GrammarFolder,
        bench: FuzzContext,
        corpus: Sequence[Seed] = (),
        revision: RevisionName | None = None,
    ) -> None:
        self.entry, self.bench, self.corpus = entry, bench, corpus
        self.meaning, self.weights = meaning_of(entry), _weights(entry, bool(bench.command))
        revisions = entry.format.revisions if revision is None else [entry.revision(revision)]
        self.revisions = [each.name for each in revisions]
        meanings = {name: meaning_of(other) for name, other in entries().items()}
        self.targets = [name for name, meaning in meanings.items() if meaning.lower and meaning.emit]
        self.own_kinds = _own_kinds(entry)
        self.untried = list(self.weights)  # So that a short campaign has every oracle.

    def draw(self, rng: Random) -> Trial:
        if self.untried:
            oracle = self.untried.pop(0)
        else:
            (oracle,) = rng.choices(list(self.weights), list(self.weights.values()))
        fresh = Trial(oracle=oracle, format=self.entry.name, revision=rng.choice(self.revisions))
        if oracle in ("network", "acceptance"):
            return replace(fresh, network=draw_network(rng))
        seeds = self._seeds(rng, oracle)
        if oracle == "values" or not seeds:
            records = draw_records(rng, self.entry.grammar(fresh.revision), self._favoured(rng))
            return replace(fresh, oracle="values", records=records)
        seed = rng.choice(seeds)
        trial = replace(
            fresh, revision=seed.document.revision, content=seed.content, name=seed.name, beside=seed.beside
        )
        if oracle == "respelling":
            return self._respelt(rng, trial, seed)
        if oracle in _EDITING_WEIGHTS:
            return self._edited(rng, trial, seed)
        if oracle in ("damage", "engines", "survival"):
            return self._damaged(rng, trial, seed)
        return self._meaningless(rng, trial, seed)

    def _favoured(self, rng: Random) -> list[str]:
        return [rng.choice(self.own_kinds)] if self.own_kinds and rng.random() < 0.5 else []

    def _seeds(self, rng: Random, oracle: str) -> Sequence[Seed]:
        """Random records are smaller, and cases lower further."""
        cases = [seeds for seeds in (self.bench.written, self.corpus) if seeds]
        lowers = oracle not in _SYNTAX_WEIGHTS | _EDITING_WEIGHTS and self.meaning.lower
        share = 1.0 if lowers and oracle in ("rewriting", "updating") else 0.85 if lowers else 0.2
        return rng.choice(cases) if cases and rng.random() < share else self.bench.generated

    def _respelt(self, rng: Random, trial: Trial, seed: Seed) -> Trial:
        way, recognised = (
            draw_respelling(rng),
            seed in self.bench.written and not seed.name and rng.random() < 0.5,
        )
        return replace(trial, respelling=way, respelling_seed=rng.getrandbits(32), recognised=recognised)

    def _edited(self, rng: Random, trial: Trial, seed: Seed) -> Trial:
        trial = replace(trial, content=respelt_file(rng, draw_respelling(rng), seed.document))
        tree, grammar = tree_of(seed.document), self.entry.grammar(trial.revision)
        if trial.oracle == "appending":
            return replace(trial, appended=draw_appended(rng, tree, grammar))
        if trial.oracle == "removing":
            return replace(trial, removed=draw_removed(rng, tree, grammar))
        return replace(trial, edit=draw_edit(rng, tree, grammar))

    def _damaged(self, rng: Random, trial: Trial, seed: Seed) -> Trial:
        if trial.oracle != "damage" and rng.random() < 0.3:
            return replace(trial, content=respelt_file(rng, draw_respelling(rng), seed.document))
        trial = replace(trial, content=damaged(rng, tree_of(seed.document)))
        if trial.oracle == "damage" and rng.random() < 0.3:
            return replace(trial, revision=None, recognised=rng.random() < 0.3)
        return trial

    def _meaningless(self, rng: Random, trial: Trial, seed: Seed) -> Trial:
        """A file that is likely to parse, whatever its records say."""
        if self.meaning.lower is None:
            trial = replace(trial, network=draw_base_case(rng))
        elif trial.oracle == "writing" and rng.random() < 0.5:
            trial = replace(trial, target=rng.choice(self.targets))
        if trial.oracle == "rewriting" or (trial.oracle == "updating" and rng.random() < 0.6):
            return trial
        tree, grammar = tree_of(seed.document), self.entry.grammar(trial.revision)
        favoured = self._favoured(rng)
        if (favoured or rng.random() < 0.4) and (donor := self._donor(rng, trial, favoured)):
            return replace(trial, content=grafted(rng, tree, donor, grammar, favoured))
        return replace(trial, content=damaged(rng, tree, gently=rng.random() < 0.85))

    def _donor(self, rng: Random, trial: Trial, kinds: list[str]) -> Tree | None:
        """A generated file that has these kinds, in the trial's revision if there is one."""
        trees = [(each.document.revision, tree_of(each.document)) for each in self.bench.generated]
        having = [(revision, tree) for revision, tree in trees if all(tree.kinds.get(k) for k in kinds)]
        alike = [tree for revision, tree in having if revision == trial.revision]
        donors = alike or [tree for _, tree in having if kinds]
        return rng.choice(donors) if donors else None
