"""Small formats that exercise the compiler and know nothing of power systems."""

from contextlib import suppress

import pytest

from pfkit import PfkitError
from pfkit.compiler.grammar import Grammar
from pfkit.compiler.parser import parse_source
from pfkit.core.diagnostics import Report
from pfkit.declare import Format, Revision
from pfkit.kit.checking import _check_grammar
from pfkit.syntax.loading import load

LINES = r"""
_EOL: /[ \t]*(?:\r\n?|\n)/
FIELD: /[ \t]*(?:(?:'[^'\r\n]*'|[^ \t\r\n,']+)(?:[ \t]*,)?|,)/
CARD: /[^\r\n]+/
"""


def toy(folder, rules, records, **options):
    path = folder / "toy.lark"
    path.write_text(rules)
    revision = Revision(1)
    return Grammar("toy", Format(records=records, revisions=[revision], **options), revision, (path,))


def checked_grammar(folder, rules, records, **options):
    """The grammar, or None if ``grammar check`` finds fault with it."""
    with suppress(PfkitError):
        grammar = toy(folder, rules, records, **options)
        if not _check_grammar(grammar, set()):
            return grammar
    return None


def parse(grammar, text, engine="compiled"):
    report = Report()
    return parse_source(load(text, None, report), grammar, report, engine)


def outcome(grammar, text, engine):
    """The tree as plain values, or the place of the first error."""
    try:
        document = parse(grammar, text, engine)
    except PfkitError as error:
        syntax = [d for d in error.diagnostics if d.code == "syntax"]
        return [(d.code, d.line, d.column) for d in syntax[:1] or error.diagnostics]
    return repr({kind: table.rows() for kind, table in document.tables.items()})


def errors(grammar, text):
    with pytest.raises(PfkitError) as caught:
        parse(grammar, text)
    return [d for d in caught.value.diagnostics if d.severity == "error"]
