"""The oracles that check parsing, and the checks of error positions that other oracles share."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePath
from random import Random

from pfkit.compiler.folder_errors import BAD_DECLARATION
from pfkit.compiler.parser import Engine
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.diagnostics import OVER_LIMIT, SYNTAX, Diagnostic, PfkitError, Report
from pfkit.fuzz.context import RECORDS, SAFETY, FuzzContext, Seed
from pfkit.fuzz.generators.mutators import respelt_file
from pfkit.fuzz.generators.records import printed
from pfkit.fuzz.trees import Values, first_difference, known_difference, written_values
from pfkit.fuzz.trial import Trial, Violation, require_same
from pfkit.syntax.loading import as_cards, load


def values_come_back(trial: Trial, context: FuzzContext) -> None:
    """Generated records that are printed and parsed have the same values. The file becomes a seed."""
    grammar, report = folder_named(trial.format).grammar(trial.revision), Report()
    content = context.produced[""] = printed(trial.records, grammar, report)
    for change in report.diagnostics:
        raise Violation(f"{change.record}.{change.field}: the printer says that {change.message}")
    document = context.parse(trial, content)
    context.compared.add(RECORDS)
    require_same(known_difference(trial.records, document, grammar))
    context.keep(context.generated, Seed(content, document))


def engines_agree(trial: Trial, context: FuzzContext) -> None:
    """The compiled and the reference parser give the same values and diagnostics."""
    (compiled, from_compiled), (reference, from_reference) = (
        _outcome(trial, context, e) for e in ("compiled", "reference")
    )
    context.compared.add(RECORDS if reference else SAFETY)
    # The reference engine stops at the first syntax error, and builds no tree to find other faults in.
    if syntax_errors := [d for d in from_reference if d.code in (SYNTAX.name, OVER_LIMIT.name)]:
        if not _ends_early(from_compiled):
            first = next((d for d in from_compiled if d.code == syntax_errors[0].code), None)
            if first is None or (first.line, first.column) != (
                syntax_errors[0].line,
                syntax_errors[0].column,
            ):
                raise Violation(f"the first syntax error: reference\n{syntax_errors[0]}\ncompiled\n{first}")
    elif from_compiled != from_reference:
        unshared = next(
            (d for d in (*from_compiled, *from_reference) if (d in from_compiled) != (d in from_reference)),
            from_compiled[0],
        )
        engine = "compiled" if unshared in from_compiled else "reference"
        raise Violation(f"{unshared.code}: only the {engine} engine says\n{unshared}")
    require_same(first_difference(reference, compiled))


def _ends_early(diagnostics: list[Diagnostic]) -> bool:
    """Whether parsing stopped at a limit. Recovery from a syntax error can reach one, and hide the error."""
    return any(d.code in ("too-many-diagnostics", OVER_LIMIT.name) for d in diagnostics)


def _outcome(trial: Trial, context: FuzzContext, engine: Engine) -> tuple[Values, list[Diagnostic]]:
    try:
        document = context.parse(trial, trial.content, engine)
    except PfkitError as error:
        return {}, error.diagnostics
    return written_values(document, framing=True), document.diagnostics


def respelling_changes_nothing(trial: Trial, context: FuzzContext) -> None:
    """A file that is spelt in another valid way has the same format, revision and values."""
    try:
        original = context.original(trial)
    except PfkitError:
        return  # Every seed parses, so this file was broken by shrinking.
    content = trial.respelt or respelt_file(Random(trial.respelling_seed), trial.respelling, original)
    context.produced[trial.name] = content
    respelt = context.parse(trial, content)
    if (original.format, original.revision) != (respelt.format, respelt.revision):
        raise Violation(f"{trial.respelling}: {original!r} is now read as {respelt!r}")
    context.compared.add(RECORDS)
    require_same(first_difference(written_values(original), written_values(respelt)))
    context.cover(respelt, trial.format)


def damage_is_refused(trial: Trial, context: FuzzContext) -> None:
    """A damaged file either parses, or gives errors with positions inside it."""
    try:
        context.cover(context.parse(trial, trial.content), trial.format)
    except PfkitError as error:
        require_positions(error, trial, {"": trial.content})


def require_input_at_fault(error: PfkitError) -> None:
    """Fail if the error blames the declaration, as it does for an exception in an extension's own code."""
    for found in (d for d in error.diagnostics if d.code == BAD_DECLARATION.name):
        raise error.__cause__ or Violation(f"the declaration: {found}")


def require_positions(error: PfkitError, trial: Trial, files: Mapping[str, bytes]) -> None:
    """There must be at least one error, and each must have a line and column inside one of ``files``."""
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
