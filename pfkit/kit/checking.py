"""``pfkit grammar check``: every fault of a declaration, each at its own line."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from pfkit.compiler.folder_errors import BAD_DECLARATION, declared_at
from pfkit.compiler.generator.places import FieldPlaces
from pfkit.compiler.generator.rule_checks import NO_FIELD_LIST, RuleChecker, node_name
from pfkit.compiler.grammar import Grammar
from pfkit.compiler.registry.catalogue import GrammarFolder, name_clashes
from pfkit.compiler.registry.folder import BUILT_IN
from pfkit.core.diagnostics import Code, Diagnostic, PfkitError, diagnose, suggestion
from pfkit.formats.registry import meaning_of
from pfkit.kit.grammar_analysis import GrammarFinding, Rules, bad_patterns, collisions, conflicts, example_of
from pfkit.syntax.declaration import RevisionName

UNUSED_RECORD = Code(
    "unused-record", "warning", "A declared record or part has no rule that a file can reach."
)
UNSURE_FIELD = Code("unsure-field", "warning", "A declared field may get a value that is not meant for it.")


def check_format(grammar_folder: GrammarFolder) -> list[Diagnostic]:
    """The faults of a format in all its revisions. A fault that only some revisions have names them."""
    try:
        grammars = grammar_folder.unvalidated_grammars()
        found = grammar_folder.field_report().diagnostics
    except PfkitError as error:
        return error.diagnostics
    revisions: dict[Diagnostic, list[RevisionName]] = {}
    by_text: dict[tuple[str, tuple[str, ...]], list[Diagnostic]] = {}
    reached: set[str] = set()
    for grammar in grammars:
        try:
            key = grammar.text, tuple(run.key for layout in grammar.layouts.values() for run in layout.runs)
            if key not in by_text:
                by_text[key] = _check_grammar(grammar, reached)
            faults = by_text[key]
        except PfkitError as error:
            faults = error.diagnostics
        for diagnostic in faults:
            revisions.setdefault(diagnostic, []).append(grammar.revision.name)
    found += [_in_revisions(diagnostic, names, len(grammars)) for diagnostic, names in revisions.items()]
    if not revisions:
        found += map(_diagnostic, _unused(grammar_folder, grammars, reached))
    try:
        meaning_of(grammar_folder)
    except PfkitError as error:
        found += error.diagnostics
    return list(dict.fromkeys([*found, *name_clashes(grammar_folder)]))


def _diagnostic(finding: GrammarFinding) -> Diagnostic:
    return diagnose(finding.code, finding.message, declared_at(finding.site))


def _in_revisions(diagnostic: Diagnostic, names: list[RevisionName], total: int) -> Diagnostic:
    if len(names) == total:
        return diagnostic
    return replace(diagnostic, message=f"{diagnostic.message} (revision {', '.join(map(str, names))})")


def _check_grammar(grammar: Grammar, reached: set[str]) -> list[Diagnostic]:
    """The faults of one grammar. The names of the rules that it can reach are added to ``reached``.

    Patterns and conflicts are checked first. Collisions are looked for only if nothing else is wrong.
    """
    rules = Rules(grammar)
    reached.update(map(node_name, rules.rules))
    findings = list(bad_patterns(rules))
    if rules.lark_error and not (findings := findings or conflicts(rules)):
        raise rules.lark_error
    checker = RuleChecker(grammar, rules.rules)
    findings += [
        GrammarFinding(fault.code, fault.message, rules.site(fault.rule)) for fault in checker.faults()
    ]
    findings = findings or [*collisions(rules), *_shifting_fields(rules), *_lost_inheritance(grammar)]
    return list(map(_diagnostic, (*findings, *_without_fields(checker), *_unknown_counts(rules))))


def _shifting_fields(rules: Rules) -> Iterator[GrammarFinding]:
    """Find tokens whose field depends on what is left out. The built-in grammars do that on purpose."""
    words = {name for name, pattern in rules.patterns.items() if example_of(pattern).strip().isalpha()}
    places = FieldPlaces(rules.grammar, rules.rules)
    messages = {
        rule: f"one token of {rule} fills {first} or {second}, depending on what is left out before it; "
        "write the optional item as [x], or name the field with a rule"
        for rule, first, second in places.shifting(words)
    } | {
        rule: f"the rule {name} can give {rule} several tokens, so they go by position and not to the field "
        f"{name}; rename the rule, or let it give one token"
        for rule, name in places.misnamed()
    }
    for rule, message in messages.items():
        if not Path((site := rules.site(rule)).path).is_relative_to(BUILT_IN):
            yield GrammarFinding(UNSURE_FIELD, message, site)


def _lost_inheritance(grammar: Grammar) -> Iterator[GrammarFinding]:
    """Find inherited fields that some place of their record cannot supply, or supplies as another type."""
    for kind in grammar.kinds:
        for field in () if kind in grammar.compiled.in_tables else grammar.layouts[kind].inherited:
            outers = list(grammar.compiled.enclosing.get(kind, ()))
            for outer in outers:
                source = grammar.layouts[outer].declared.get(field.name) if outer else None
                message = ""
                if outer and (source is None or source.inherited):
                    outers += [
                        further for further in grammar.compiled.enclosing[outer] if further not in outers
                    ]
                elif source is None and field.required:
                    message = (
                        f"{kind} may stand where no record around it has {field.name}; give it a default"
                    )
                elif source and source.type != field.type:
                    message = (
                        f"{kind} inherits {field.name} as {field.type}, and in {outer} it is {source.type}"
                    )
                if message:
                    yield GrammarFinding(
                        UNSURE_FIELD, message, field._site or grammar.layouts[kind].record._site
                    )


def _without_fields(checker: RuleChecker) -> Iterator[GrammarFinding]:
    for kind, layout in checker.grammar.layouts.items():
        has_values = kind in checker.inside and checker.inside[kind].values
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
        message = f"{name} has no pattern, and no entry of counts supplies it from a terminal of the grammar"
        yield GrammarFinding(BAD_DECLARATION, message, rules.site(name))


def _unused(
    grammar_folder: GrammarFolder, grammars: list[Grammar], reached: set[str]
) -> Iterator[GrammarFinding]:
    """The records and parts that no rule reaches in any revision. Inherited records are not reported."""
    if grammar_folder.format.named_tables:
        return
    parent = grammar_folder.inherited_format
    inherited = {record.name for record in parent.records} if parent else set()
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
