"""Chooses each run's oracle and makes its input."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from random import Random

from pfkit.compiler.registry.catalogue import GrammarFolder, entries
from pfkit.compiler.registry.dialect import Dialect
from pfkit.formats.registry import meaning_of
from pfkit.fuzz.context import FuzzContext, Seed
from pfkit.fuzz.generators.edits import draw_appended, draw_edit, draw_removed
from pfkit.fuzz.generators.mutators import (
    ODD_NUMBERS,
    damaged,
    draw_respelling,
    grafted,
    respelt_file,
    with_odd_numbers,
)
from pfkit.fuzz.generators.networks import (
    CASE,
    Equipment,
    draw_base_case,
    draw_network,
    draw_transformer_network,
)
from pfkit.fuzz.generators.plain_cases import on_known_bases, plain_case, plain_cases
from pfkit.fuzz.generators.records import draw_records
from pfkit.fuzz.generators.unusual_values import (
    device_cases,
    unusual_cases,
    whole_case,
    with_unusual_numbers,
)
from pfkit.fuzz.oracles.declarations import OWN_DEFAULTS
from pfkit.fuzz.trees import tree_of
from pfkit.fuzz.trial import Trial
from pfkit.network.schema import SCHEMA
from pfkit.syntax.declaration import RevisionName
from pfkit.syntax.records import Tree

# Each oracle's share of the runs. Those that lower, solve or write cost ten to fifty times the others.
_SYNTAX_WEIGHTS = {"values": 20.0, "respelling": 22.0, "damage": 26.0, "engines": 6.0}
_EDITING_WEIGHTS = {"printing": 4.0, "appending": 4.0, "removing": 2.0}
_LOWERING_WEIGHTS = {"lowering": 12.0, "solving": 1.0}
_WRITING_WEIGHTS = {"writing": 1.0, "rewriting": 0.4}
_UPDATING_WEIGHTS = {"updating": 1.0}
# The number of networks among which the unusual values are shared out.
_UNUSUAL_CASES = 4
_OTHER_REVISIONS = 3  # In which a whole case is written at the start, at most.
_MOST_RESPELT = 4  # Of the corpus files, at the start of a campaign.
_MOST_COMPANIONS = _UNUSUAL_CASES + 2  # Of the written ones, that is one for each whole case.
_NETWORK_ORACLES = ("network", "columns", "acceptance")  # Their input is a network to write.


def _weights(grammar_folder: GrammarFolder, external: bool) -> dict[str, float]:
    """The oracles that apply to a format, with their weights. Those that produce seeds come first."""
    meaning = meaning_of(grammar_folder)
    writes_cases = meaning.lower and meaning.emit
    if external:
        return {"values": 10.0, **({"acceptance": 30.0} if writes_cases else {}), "survival": 60.0}
    weights = {**({"network": 0.6} if writes_cases else {}), **_SYNTAX_WEIGHTS, **_EDITING_WEIGHTS}
    if meaning.lower or meaning.extend:
        weights |= _LOWERING_WEIGHTS | (_WRITING_WEIGHTS if meaning.emit else {})
        weights |= {"columns": 0.2} if meaning.emit else {}
    if (meaning.lower or meaning.extend) and grammar_folder.format.respellings:
        weights["equivalence"] = 0.5
    if grammar_folder.is_built_in and grammar_folder.name in OWN_DEFAULTS:
        weights["defaults"] = 0.0  # Its input never varies, so it runs only at the start.
    return weights | (_UPDATING_WEIGHTS if meaning.lower and meaning.update else {})


def _own_kinds(grammar_folder: GrammarFolder) -> list[str]:
    """The record kinds that a dialect adds or extends. Half its files get one, as they are least tested."""
    dialect = grammar_folder.declaration
    if not isinstance(dialect, Dialect):
        return []
    return [*(record.name for record in dialect.records), *(added.kind for added in dialect.fields)]


def _small_case(rng: Random) -> Equipment:
    """A network for a writer that refuses whole cases, with about half of its real columns changed."""
    case = draw_network(rng)
    columns = [f"{table}.{name}" for table in dict(case) for name in SCHEMA[table] if name != "base_kv"]
    return with_unusual_numbers(rng, case, set(rng.sample(columns, len(columns) // 2)))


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
        self.takes_whole_cases = True  # Until the writer refuses those that have every kind of equipment.

    def probes(self) -> Iterator[Trial]:
        """Trials that write a single bus in each revision, and so fill ``context.read_only``."""
        network: Equipment = [
            ("buses", {"number": 1, "kind": "swing", "base_kv": 230.0}),
            ("generators", {"bus": 1}),
        ]
        for revision in self.revisions if self.meaning.lower and self.meaning.emit else ():
            yield Trial(oracle="writing", format=self.grammar_folder.name, revision=revision, network=network)

    @property
    def writable(self) -> list[RevisionName]:
        return [revision for revision in self.revisions if revision not in self.context.read_only]

    def trials(self, rng: Random) -> Iterator[Trial]:
        """The campaign's trials, without end. Each must be judged before the next is asked for.

        The first ones take every oracle, every column and every respelling in turn, so that a short campaign
        has them all.
        """
        if not self.writable:
            unfit = (*_NETWORK_ORACLES, "defaults")
            self.weights = {oracle: share for oracle, share in self.weights.items() if oracle not in unfit}
        for oracle in (oracle for oracle in self.weights if oracle not in ("columns", "equivalence")):
            yield self._draw(rng, oracle)
        if "columns" in self.weights:
            yield from self._every_column(rng)
        yield from self._every_respelling(rng)
        while True:
            yield self._draw(rng, rng.choices(list(self.weights), list(self.weights.values()))[0])

    def _fullest_revision(self) -> RevisionName:
        """The revision that is likely to hold most: the highest number, or else the default."""
        numbered = [revision for revision in self.writable if isinstance(revision, int)]
        default = self.grammar_folder.revision(None).name
        return max(numbered) if numbered else default if default in self.writable else self.writable[-1]

    def _other_revisions(self, rng: Random, most: int) -> list[RevisionName]:
        """The first revision that can be written and a choice of the others, without the fullest."""
        if self.meaning.locate:
            return []  # These are the files of one folder, which are written together.
        others = [revision for revision in self.writable if revision != self._fullest_revision()]
        return others[:1] + rng.sample(others[1:], len(others[1:]))[: most - 1]

    def _whole_cases(self, rng: Random) -> list[Equipment]:
        """Cases with every kind of equipment. The first has every number changed, and the system base.

        The others share out all the changes. A companion file cannot name a section, so it gets none. It gets
        one more case, with only the groundings changed, as all the changes together need its rarest codes.
        """
        first = [*with_unusual_numbers(rng, whole_case("1")), (CASE, {"base_mva": 80.0})]
        cases = [first, *unusual_cases(rng.getrandbits(32), _UNUSUAL_CASES)]
        if self.meaning.lower:
            return cases
        groundings = {
            f"transformers.{c}" for c in SCHEMA["transformers"] if "grounding" in c or "neutral" in c
        }
        cases.append(with_unusual_numbers(rng, whole_case("1"), groundings))
        return [[(table, row) for table, row in case if not row.get("section")] for case in cases]

    def _every_column(self, rng: Random) -> Iterator[Trial]:
        """Networks that together have an unusual value in every column. A small one follows each refusal.

        They are written in the fullest revision, and the first of them in a few others too. Single
        devices and plain cases follow, as a writer replaces much of a whole case by equivalents.
        """
        trial = Trial(oracle="columns", format=self.grammar_folder.name, revision=self._fullest_revision())
        cases, self.takes_whole_cases = self._whole_cases(rng), False
        for case in cases:
            yield replace(trial, network=case)
            if self.context.produced:
                self.takes_whole_cases = True
            else:
                yield replace(trial, network=_small_case(rng))
        for revision in self._other_revisions(rng, _OTHER_REVISIONS):
            case = cases[0] if self.takes_whole_cases else _small_case(rng)
            yield replace(trial, revision=revision, network=case)
        if self.meaning.lower:
            devices = device_cases(rng) if self.takes_whole_cases else []
            # A writer keeps some values, such as lengths of no stated unit, only from its own format.
            plain = [[*case, (CASE, {"format": trial.format})] for case in plain_cases()]
            yield from (replace(trial, network=case) for case in (*devices, *plain))

    def _every_respelling(self, rng: Random) -> Iterator[Trial]:
        """Write a network in which every conversion of units matters, and then respell it in every way.

        Without such a file, a written companion, the corpus or generated records are respelt. A written case
        is also rewritten and updated, as those oracles compare little in a small one.
        """
        seeds = [] if self.meaning.lower else self.context.written[:_MOST_COMPANIONS]
        if "network" in self.weights:
            earlier, default = list(self.context.written), self.grammar_folder.revision(None).name
            revision = default if default in self.writable else self.writable[-1]
            network = draw_transformer_network(rng)
            trial = Trial(
                oracle="network", format=self.grammar_folder.name, revision=revision, network=network
            )
            yield trial
            seeds = [seed for seed in self.context.written if seed not in earlier]
            for other in self._other_revisions(rng, len(self.writable)):
                yield replace(trial, revision=other if other != revision else self._fullest_revision())
            if "updating" in self.weights:
                # In the plain case, no warning of the writer excuses a part of the state.
                yield from (
                    replace(trial, oracle="updating", network=n) for n in (network, plain_case(False))
                )
            if "rewriting" in self.weights and seeds:
                yield self._of_seed("rewriting", seeds[0])
        seeds = seeds or [*self.corpus[:_MOST_RESPELT]] or self.context.generated[-1:]
        for way in self.grammar_folder.format.respellings if "equivalence" in self.weights else ():
            for seed in seeds:
                yield replace(self._of_seed("equivalence", seed), respelling=way)
        for way in ODD_NUMBERS if "engines" in self.weights and seeds else ():
            seed = max(seeds, key=lambda seed: len(seed.content))
            content = with_odd_numbers(rng, tree_of(seed.document), way)
            yield replace(self._of_seed("engines", seed), content=content)

    def _of_seed(self, oracle: str, seed: Seed) -> Trial:
        return Trial(
            oracle=oracle,
            format=self.grammar_folder.name,
            revision=seed.document.revision,
            content=seed.content,
            name=seed.name,
            beside=seed.beside,
            network=on_known_bases(seed.base_case) if oracle == "equivalence" else [],
        )

    def _network(self, rng: Random, oracle: str) -> Equipment:
        if oracle != "columns":
            return (
                draw_transformer_network(rng)
                if oracle == "network" and rng.random() < 0.3
                else draw_network(rng)
            )
        if self.takes_whole_cases:
            return rng.choice(self._whole_cases(rng))
        return _small_case(rng)

    def _draw(self, rng: Random, oracle: str) -> Trial:
        """A trial of this oracle. It becomes a ``values`` trial if it needs a seed and there is none."""
        fresh = Trial(oracle=oracle, format=self.grammar_folder.name, revision=rng.choice(self.revisions))
        if oracle in _NETWORK_ORACLES:
            return replace(fresh, revision=rng.choice(self.writable), network=self._network(rng, oracle))
        if oracle == "defaults":
            return replace(fresh, revision=self._fullest_revision())
        seeds = self._seeds(rng, oracle)
        if oracle == "values" or not seeds:
            records = draw_records(
                rng, self.grammar_folder.grammar(fresh.revision), self._preferred_kinds(rng)
            )
            return replace(fresh, oracle="values", records=records)
        seed = rng.choice(seeds)
        trial = self._of_seed(oracle, seed)
        if self.meaning.lower is None and oracle not in _SYNTAX_WEIGHTS | _EDITING_WEIGHTS:
            trial = replace(trial, network=seed.base_case or draw_base_case(rng))
        if oracle == "equivalence":
            way = rng.choice(list(self.grammar_folder.format.respellings))
            return replace(trial, respelling=way, network=on_known_bases(trial.network))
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
        share = (
            1.0 if lowers and oracle in ("rewriting", "updating", "equivalence") else 0.85 if lowers else 0.2
        )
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
        if trial.oracle == "engines" and rng.random() < 0.3:
            way = rng.choice(list(ODD_NUMBERS))
            return replace(trial, content=with_odd_numbers(rng, tree_of(seed.document), way))
        trial = replace(trial, content=damaged(rng, tree_of(seed.document)))
        if trial.oracle == "damage" and rng.random() < 0.3:
            return replace(trial, revision=None, recognised=rng.random() < 0.3)
        return trial

    def _for_lowering(self, rng: Random, trial: Trial, seed: Seed) -> Trial:
        """A trial whose file is likely to parse, though its records may make no sense as a network."""
        if self.meaning.lower and trial.oracle == "writing" and rng.random() < 0.5:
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
