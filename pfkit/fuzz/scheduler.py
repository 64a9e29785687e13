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


def _weights(grammar_folder: GrammarFolder, external: bool) -> dict[str, float]:
    """The oracles that apply to a format, with their weights. Those that produce seeds come first."""
    meaning = meaning_of(grammar_folder)
    writes_cases = meaning.lower and meaning.emit
    if external:
        return {"values": 10.0, **({"acceptance": 30.0} if writes_cases else {}), "survival": 60.0}
    weights = {**({"network": 0.6} if writes_cases else {}), **_SYNTAX_WEIGHTS, **_EDITING_WEIGHTS}
    if meaning.lower or meaning.extend:
        weights |= _LOWERING_WEIGHTS | (_WRITING_WEIGHTS if meaning.emit else {})
    return weights | (_UPDATING_WEIGHTS if meaning.lower and meaning.update else {})


def _own_kinds(grammar_folder: GrammarFolder) -> list[str]:
    """The record kinds that a dialect adds or extends. Half its files get one, as they are least tested."""
    dialect = grammar_folder.declaration
    if not isinstance(dialect, Dialect):
        return []
    return [*(record.name for record in dialect.records), *(added.kind for added in dialect.fields)]


class Scheduler:
    """Makes the trials of a campaign. Later ones mutate the ``corpus`` and the files of earlier ones."""

    def __init__(
        self,
        grammar_folder: GrammarFolder,
        context: FuzzContext,
        corpus: Sequence[Seed] = (),
        revision: RevisionName | None = None,
    ) -> None:
        """Find the oracles and revisions to try, and the formats that a case can be written in."""
        self.grammar_folder, self.context, self.corpus = grammar_folder, context, corpus
        self.meaning, self.weights = (
            meaning_of(grammar_folder),
            _weights(grammar_folder, bool(context.command)),
        )
        revisions = (
            grammar_folder.format.revisions if revision is None else [grammar_folder.revision(revision)]
        )
        self.revisions = [each.name for each in revisions]
        meanings = {name: meaning_of(other) for name, other in entries().items()}
        self.targets = [name for name, meaning in meanings.items() if meaning.lower and meaning.emit]
        self.own_kinds = _own_kinds(grammar_folder)
        self.untried = list(self.weights)  # So that a short campaign has every oracle.

    def draw(self, rng: Random) -> Trial:
        """The next trial. It becomes a ``values`` trial if its oracle needs a seed and there is none."""
        if self.untried:
            oracle = self.untried.pop(0)
        else:
            (oracle,) = rng.choices(list(self.weights), list(self.weights.values()))
        fresh = Trial(oracle=oracle, format=self.grammar_folder.name, revision=rng.choice(self.revisions))
        if oracle in ("network", "acceptance"):
            return replace(fresh, network=draw_network(rng))
        seeds = self._seeds(rng, oracle)
        if oracle == "values" or not seeds:
            records = draw_records(
                rng, self.grammar_folder.grammar(fresh.revision), self._preferred_kinds(rng)
            )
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
        return self._for_lowering(rng, trial, seed)

    def _preferred_kinds(self, rng: Random) -> list[str]:
        return [rng.choice(self.own_kinds)] if self.own_kinds and rng.random() < 0.5 else []

    def _seeds(self, rng: Random, oracle: str) -> Sequence[Seed]:
        """The seeds to choose from. Files of random records are smaller, but whole cases can be lowered."""
        cases = [seeds for seeds in (self.context.written, self.corpus) if seeds]
        lowers = oracle not in _SYNTAX_WEIGHTS | _EDITING_WEIGHTS and self.meaning.lower
        share = 1.0 if lowers and oracle in ("rewriting", "updating") else 0.85 if lowers else 0.2
        return rng.choice(cases) if cases and rng.random() < share else self.context.generated

    def _respelt(self, rng: Random, trial: Trial, seed: Seed) -> Trial:
        way = draw_respelling(rng)
        recognised = seed in self.context.written and not seed.name and rng.random() < 0.5
        return replace(trial, respelling=way, respelling_seed=rng.getrandbits(32), recognised=recognised)

    def _edited(self, rng: Random, trial: Trial, seed: Seed) -> Trial:
        trial = replace(trial, content=respelt_file(rng, draw_respelling(rng), seed.document))
        tree, grammar = tree_of(seed.document), self.grammar_folder.grammar(trial.revision)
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

    def _for_lowering(self, rng: Random, trial: Trial, seed: Seed) -> Trial:
        """A trial whose file is likely to parse, though its records may make no sense as a network."""
        if self.meaning.lower is None:
            trial = replace(trial, network=draw_base_case(rng))
        elif trial.oracle == "writing" and rng.random() < 0.5:
            trial = replace(trial, target=rng.choice(self.targets))
        if trial.oracle == "rewriting" or (trial.oracle == "updating" and rng.random() < 0.6):
            return trial
        tree, grammar = tree_of(seed.document), self.grammar_folder.grammar(trial.revision)
        preferred = self._preferred_kinds(rng)
        if (preferred or rng.random() < 0.4) and (donor := self._donor(rng, trial, preferred)):
            return replace(trial, content=grafted(rng, tree, donor, grammar, preferred))
        return replace(trial, content=damaged(rng, tree, mild=rng.random() < 0.85))

    def _donor(self, rng: Random, trial: Trial, kinds: list[str]) -> Tree | None:
        """A generated file that has these kinds, in the trial's revision if there is one."""
        trees = [(each.document.revision, tree_of(each.document)) for each in self.context.generated]
        having = [(revision, tree) for revision, tree in trees if all(tree.kinds.get(k) for k in kinds)]
        alike = [tree for revision, tree in having if revision == trial.revision]
        donors = alike or [tree for _, tree in having if kinds]
        return rng.choice(donors) if donors else None
