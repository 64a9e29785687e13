"""The oracles that judge parsing."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePath
from random import Random

from pfkit.compiler.folder_errors import BAD_DECLARATION
from pfkit.compiler.parser import Engine
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.diagnostics import OVER_LIMIT, SYNTAX, Diagnostic, PfkitError, Report
from pfkit.fuzz.context import FuzzContext, Seed
from pfkit.fuzz.generators.mutators import respelt_file
from pfkit.fuzz.generators.records import printed
from pfkit.fuzz.trees import Values, first_difference, known_difference, written_values
from pfkit.fuzz.trial import Trial, Violation, require_same
from pfkit.syntax.loading import as_cards, load


def values_come_back(trial: Trial, bench: FuzzContext) -> None:
    grammar, report = folder_named(trial.format).grammar(trial.revision), Report()
    content = bench.made[""] = printed(trial.records, grammar, report)
    for change in report.diagnostics:
        raise Violation(f"{change.record}.{change.field}: the printer says that {change.message}")
    document = bench.parse(trial, content)
    require_same(known_difference(trial.records, document, grammar))
    bench.keep(bench.generated, Seed(content, document))


def engines_agree(trial: Trial, bench: FuzzContext) -> None:
    (compiled, said), (reference, also_said) = (_outcome(trial, bench, e) for e in ("compiled", "reference"))
    # The reference engine stops at the first syntax error, and builds no tree to find other faults in.
    if stops := [d for d in also_said if d.code in (SYNTAX.name, OVER_LIMIT.name)]:
        if not _ends_early(said):
            first = next((d for d in said if d.code == stops[0].code), None)
            if first is None or (first.line, first.column) != (stops[0].line, stops[0].column):
                raise Violation(f"the first syntax error: reference\n{stops[0]}\ncompiled\n{first}")
    elif said != also_said:
        lone = next((d for d in (*said, *also_said) if (d in said) != (d in also_said)), said[0])
        raise Violation(
            f"{lone.code}: only the {'compiled' if lone in said else 'reference'} engine says\n{lone}"
        )
    require_same(first_difference(reference, compiled))


def _ends_early(diagnostics: list[Diagnostic]) -> bool:
    """Reading on past a syntax error can meet a limit, which is then reported in its place."""
    return any(d.code in ("too-many-diagnostics", OVER_LIMIT.name) for d in diagnostics)


def _outcome(trial: Trial, bench: FuzzContext, engine: Engine) -> tuple[Values, list[Diagnostic]]:
    try:
        document = bench.parse(trial, trial.content, engine)
    except PfkitError as error:
        return {}, error.diagnostics
    return written_values(document, framing=True), document.diagnostics


def respelling_changes_nothing(trial: Trial, bench: FuzzContext) -> None:
    try:
        original = bench.original(trial)
    except PfkitError:
        return  # Shrinking has broken it. Every seed parses.
    content = trial.respelt or respelt_file(Random(trial.respelling_seed), trial.respelling, original)
    bench.made[trial.name] = content
    respelt = bench.parse(trial, content)
    if (original.format, original.revision) != (respelt.format, respelt.revision):
        raise Violation(f"{trial.respelling}: {original!r} is now read as {respelt!r}")
    require_same(first_difference(written_values(original), written_values(respelt)))
    bench.cover(respelt, trial.format)


def damage_is_refused(trial: Trial, bench: FuzzContext) -> None:
    try:
        bench.cover(bench.parse(trial, trial.content), trial.format)
    except PfkitError as error:
        require_positions(error, trial, {"": trial.content})


def require_input_at_fault(error: PfkitError) -> None:
    """An exception in an extension's own code reaches its user as a fault of the declaration."""
    for found in (d for d in error.diagnostics if d.code == BAD_DECLARATION.name):
        raise error.__cause__ or Violation(f"the declaration: {found}")


def require_positions(error: PfkitError, trial: Trial, files: Mapping[str, bytes]) -> None:
    require_input_at_fault(error)
    errors = [d for d in error.diagnostics if d.severity == "error"]
    if not errors:
        raise Violation(f"no error: a PfkitError lists none\n{error}")
    for found in errors:
        content = files.get(PurePath(found.path or "").name)
        if content is None or not _is_inside(found.line or 0, found.column or 0, content, trial):
            raise Violation(f"{found.code} {found.record or ''}: no position inside the file\n{found}")


def _is_inside(line: int, column: int, content: bytes, trial: Trial) -> bool:
    if line < 1 or column < 1:
        return False
    try:
        source = load(content, None, Report())
    except PfkitError:  # It has no lines to count.
        return (line - 1) + (column - 1) <= len(content)
    cards = as_cards(source, folder_named(trial.format).format.style.card_lengths, Report())
    lines = (cards if cards.packaging.card_length else source).text.splitlines()
    return line <= len(lines) and column <= len(lines[line - 1]) + 1
