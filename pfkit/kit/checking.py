"""``pfkit grammar check``: every fault of a declaration, each at its own line."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from pfkit.compiler.folder_errors import BAD_DECLARATION, declared_at
from pfkit.compiler.generator.rule_checks import NO_FIELD_LIST, RuleChecker, node_name
from pfkit.compiler.grammar import Grammar
from pfkit.compiler.registry.catalogue import GrammarFolder
from pfkit.core.diagnostics import Code, Diagnostic, PfkitError, diagnose, suggestion
from pfkit.formats.registry import meaning_of
from pfkit.kit.grammar_analysis import GrammarFinding, Rules, bad_patterns, collisions, conflicts
from pfkit.syntax.declaration import RevisionName

UNUSED_RECORD = Code(
    "unused-record", "warning", "A declared record or part has no rule that a file can reach."
)


def check_format(entry: GrammarFolder) -> list[Diagnostic]:
    """What does not hold in every revision says in which it does."""
    try:
        grammars = entry.unvalidated_grammars()
        found = entry.field_report().diagnostics
    except PfkitError as error:
        return error.diagnostics
    revisions: dict[Diagnostic, list[RevisionName]] = {}
    by_text: dict[tuple[str, tuple[str, ...]], list[Diagnostic]] = {}
    reached: set[str] = set()
    for grammar in grammars:
        try:
            key = grammar.text, grammar.node_rules
            if key not in by_text:
                by_text[key] = _check_grammar(grammar, reached)
            faults = by_text[key]
        except PfkitError as error:
            faults = error.diagnostics
        for diagnostic in faults:
            revisions.setdefault(diagnostic, []).append(grammar.revision.name)
    found += [_in_revisions(diagnostic, names, len(grammars)) for diagnostic, names in revisions.items()]
    if not revisions:
        found += map(_diagnostic, _unused(entry, grammars, reached))
    try:
        meaning_of(entry)
    except PfkitError as error:
        found += error.diagnostics
    return list(dict.fromkeys(found))


def _diagnostic(finding: GrammarFinding) -> Diagnostic:
    return diagnose(finding.code, finding.message, declared_at(finding.site))


def _in_revisions(diagnostic: Diagnostic, names: list[RevisionName], total: int) -> Diagnostic:
    if len(names) == total:
        return diagnostic
    return replace(diagnostic, message=f"{diagnostic.message} (revision {', '.join(map(str, names))})")


def _check_grammar(grammar: Grammar, reached: set[str]) -> list[Diagnostic]:
    """Each step needs the one before it to have passed."""
    rules = Rules(grammar)
    reached.update(map(node_name, rules.rules))
    findings = list(bad_patterns(rules))
    if rules.refusal and not (findings := findings or conflicts(rules)):
        raise rules.refusal
    soundness = RuleChecker(grammar, rules.rules)
    findings += [
        GrammarFinding(fault.code, fault.message, rules.site(fault.rule)) for fault in soundness.faults()
    ]
    findings = findings or list(collisions(rules))
    return list(map(_diagnostic, (*findings, *_without_fields(soundness), *_unknown_counts(rules))))


def _without_fields(soundness: RuleChecker) -> Iterator[GrammarFinding]:
    for kind, layout in soundness.grammar.layouts.items():
        has_values = kind in soundness.inside and soundness.inside[kind].values
        if has_values and not layout.declared and not layout.record.framing:
            message = (
                f"the rule {kind} reads values, and the record has no field list; give one, or framing=True"
            )
            yield GrammarFinding(NO_FIELD_LIST, message, layout.record._site)


def _unknown_counts(rules: Rules) -> Iterator[GrammarFinding]:
    used = {symbol.name for rule in rules.rules for symbol in rule.expansion if symbol.is_term}
    counts = rules.grammar.format.counts
    supplied = {repeater for counter, repeater in counts.items() if counter in used}
    for name in sorted(used - rules.terminals.keys() - supplied):
        message = f"{name} has no pattern, and counts names no terminal of the grammar that supplies it"
        yield GrammarFinding(BAD_DECLARATION, message, rules.site(name))


def _unused(entry: GrammarFolder, grammars: list[Grammar], reached: set[str]) -> Iterator[GrammarFinding]:
    if entry.format._named_tables:
        return
    inherited = {record.name for record in entry.parent.format.records} if entry.parent else set()
    sites = {
        run.rule: (run.part or layout.record)._site
        for grammar in grammars
        for layout in grammar.layouts.values()
        for run in layout.runs
        if layout.record.name not in inherited or run.part
    }
    # A dotted name is that of a table in a group, which another format holds, as RAWX does those of har.
    for name in (name for name in sites if name not in reached and "." not in name):
        advice = suggestion(name, sorted(rule for rule in reached if not rule.startswith("_")))
        near = f"; {advice}" if advice.startswith("did you mean") else ""
        yield GrammarFinding(UNUSED_RECORD, f"no rule named {name} is reached from start{near}", sites[name])
