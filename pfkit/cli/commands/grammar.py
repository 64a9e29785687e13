"""List and show the formats, and create, check and test a folder that declares another.

The exit status of check and test is 1 if they find a fault.
"""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from pathlib import Path
from textwrap import shorten
from typing import Any

from pfkit.cli import ANSWER_IS_NO, SUCCESS, terminal
from pfkit.cli.commands.check import counts_of
from pfkit.cli.output import present
from pfkit.compiler.registry.catalogue import GrammarFolder, entries, folder_named, load_grammar, register
from pfkit.compiler.registry.folder import MANIFEST
from pfkit.core.diagnostics import BAD_OPTION, UNREADABLE, PfkitError, Place, fail, printable
from pfkit.core.files import write_file
from pfkit.core.table import Table
from pfkit.formats.reading import parse
from pfkit.kit.cases import TextCase, find_cases, outline_lines
from pfkit.kit.describing import Description, format_row
from pfkit.reports.results import Results

EXAMPLE = """pfkit grammar show raw bus
pfkit grammar new acme --from raw
pfkit grammar check acme
pfkit grammar test acme"""


def configure(parser: ArgumentParser) -> None:
    """Add the subcommands, each with its own help and example."""
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")

    def action(name: str, summary: str, example: str) -> Any:
        return actions.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"example:\n  pfkit grammar {name} {example}".rstrip(),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,
        ).add_argument

    action("list", "list the formats", "")
    add = action("show", "show a format's records, or a record's fields", "raw bus --revision 33")
    add("format", metavar="FORMAT")
    add("record", metavar="RECORD", nargs="?")
    add("--revision", help="only this revision")
    add("--lark", action="store_true", help="print the Lark grammar of the revision, or of the default one")
    add = action("new", "create a folder that works as it stands", "acme --from raw")
    add("folder", metavar="DIR")
    add("--from", dest="parent", metavar="FORMAT", help="make a dialect of this format")
    add("--cards", action="store_true", help="make a new format of fixed columns, not a free format")
    add("--name", help="the format's name; by default, the folder's")
    add = action("tree", "print the records and fields that a file is parsed into", "case.raw --grammar acme")
    add("file", metavar="FILE")
    add("--format", help="the file's format; by default, recognised from its content")
    add("--revision", help="the file's revision; by default, inferred")
    add("--encoding", help="the file's encoding; by default, detected")
    add = action("page", "write a folder's reference page, in Markdown", "acme acme/reference.md")
    add("folder", metavar="DIR", help="a grammar folder, or the name of a known format")
    add("page", metavar="FILE", nargs="?", help="by default, the page is printed")
    add = action("check", "explain the faults in a folder's declarations", "acme")
    add("folder", metavar="DIR", help="a grammar folder, or the name of a known format")
    add = action("test", "run the cases that have a .expect file", "acme --update")
    add("folder", metavar="DIR", help="a grammar folder, any folder of cases, or one case")
    add("--update", action="store_true", help="write each expectation from what is read now")


def run(arguments: Namespace) -> int:
    actions = {"list": _list, "show": _show, "new": _new, "check": _check, "test": _test}
    return (actions | {"tree": _tree, "page": _page})[arguments.action](arguments)


def _present_rows(heading: str, rows: Sequence[Any], facts: dict[str, Any], arguments: Namespace) -> int:
    """Print rows as JSON with every column, or as a table without the empty columns."""
    if arguments.json:
        terminal.show_json({**facts, heading: [row._asdict() for row in rows], "diagnostics": []})
        return SUCCESS
    terminal.show_facts(facts)
    if rows:
        columns = zip(rows[0]._fields, zip(*rows, strict=True), strict=True)
        terminal.show_table(heading, Table({name: values for name, values in columns if any(values)}))
    return SUCCESS


def _list(arguments: Namespace) -> int:
    rows = [format_row(grammar_folder) for grammar_folder in entries().values()]
    if not arguments.json:
        rows = [row._replace(revisions=shorten(row.revisions, 32, placeholder=" ...")) for row in rows]
    return _present_rows("formats", rows, {}, arguments)


def _show(arguments: Namespace) -> int:
    grammar_folder = folder_named(arguments.format)
    if arguments.lark:
        return _show_lark(grammar_folder, arguments)
    description = Description(grammar_folder, arguments.revision)
    facts = {"format": grammar_folder.name, "title": grammar_folder.title}
    if arguments.record is None:
        return _present_rows("records", description.records(framing=True), facts, arguments)
    kind = arguments.record if arguments.record in description.grammars_by_kind else arguments.record.lower()
    fields = description.fields(kind)
    record = next(row for row in description.records(framing=True) if row.record == kind)
    return _present_rows(
        "fields", fields, facts | {k: v for k, v in record._asdict().items() if v}, arguments
    )


def _show_lark(grammar_folder: GrammarFolder, arguments: Namespace) -> int:
    grammar = grammar_folder.grammar(arguments.revision)
    names = (f"{path.parent.name}/{path.name}" for path in grammar.files)
    text = "\n".join(f"// ---- {name}\n{text}" for name, text in zip(names, grammar.texts, strict=True))
    if arguments.json:
        terminal.show_json({"format": grammar_folder.name, "lark": text, "diagnostics": []})
    else:
        print(text, end="")
    return SUCCESS


def _new(arguments: Namespace) -> int:
    from pfkit.kit.starting import start_folder

    if arguments.parent and arguments.cards:
        fail(BAD_OPTION, "a dialect has its parent's layout; give --from or --cards, not both")
    files = start_folder(
        Path(arguments.folder), parent=arguments.parent, name=arguments.name, cards=arguments.cards
    )
    if arguments.json:
        terminal.show_json({"files": list(map(str, files)), "diagnostics": []})
    else:
        print(
            *files,
            f"\nEdit these, then run 'pfkit grammar check' and 'pfkit grammar test' on {arguments.folder}.",
            sep="\n",
        )
    return SUCCESS


def _tree(arguments: Namespace) -> int:
    document = parse(
        arguments.file, format=arguments.format, revision=arguments.revision, encoding=arguments.encoding
    )
    facts: dict[str, Any] = {"format": document.format, "revision": document.revision}
    if arguments.json:
        facts["tree"] = list(outline_lines(document))
    else:
        sys.stdout.writelines(f"{printable(line)}\n" for line in outline_lines(document))
    present(Results(title="", facts=facts, diagnostics=document.diagnostics), arguments)
    return SUCCESS


def _page(arguments: Namespace) -> int:
    from pfkit.kit.pages import reference_page

    is_folder = (Path(arguments.folder) / MANIFEST).is_file()
    page = reference_page(
        folder_named(load_grammar(arguments.folder).name if is_folder else arguments.folder)
    )
    if arguments.page:
        write_file(Path(arguments.page), f"{page}\n".encode())
    if arguments.json:
        terminal.show_json({"page": page, "diagnostics": []})
    else:
        print(f"wrote {arguments.page}" if arguments.page else page)
    return SUCCESS


def _check(arguments: Namespace) -> int:
    from pfkit.kit.checking import check_format

    folder = Path(arguments.folder)
    is_folder = (folder / MANIFEST).is_file() or (folder.name == MANIFEST and folder.is_file())
    if not is_folder and arguments.folder not in entries():
        fail(UNREADABLE, f"this is no format's name, and no folder with a {MANIFEST}", Place(str(folder)))
    try:
        diagnostics = check_format(register(folder) if is_folder else folder_named(arguments.folder))
    except PfkitError as error:
        diagnostics = error.diagnostics
    facts = counts_of(diagnostics)
    present(Results(title=arguments.folder, facts=facts, diagnostics=diagnostics), arguments)
    return ANSWER_IS_NO if facts["errors"] or facts["warnings"] else SUCCESS


def _test(arguments: Namespace) -> int:
    target = Path(arguments.folder)
    cases = _cases_of(target, arguments.update)
    if arguments.update:
        changed = [case for case in cases if case.update()]
        for case in () if arguments.json else changed:
            print(f"wrote {case.expectation}{', which expects errors' if case.expects_errors() else ''}")
        present(Results(title="", facts={"cases": len(cases), "updated": len(changed)}), arguments)
        return SUCCESS
    failures = {str(case.path): lines for case in cases if (lines := case.differences())}
    facts = {"cases": len(cases), "failed": len(failures)}
    if arguments.json:
        terminal.show_json({**facts, "differences": failures, "diagnostics": []})
    else:
        sys.stdout.writelines(f"{printable(line)}\n" for lines in failures.values() for line in (*lines, ""))
        terminal.show_facts(facts)
    return ANSWER_IS_NO if failures else SUCCESS


def _cases_of(target: Path, update: bool) -> list[TextCase]:
    """The test cases in ``target``. If it is a grammar folder or lies in one, that folder is loaded."""
    if not target.exists():
        fail(UNREADABLE, "there is no such folder or case", Place(str(target)))
    inside = [
        folder.parent for folder in (target.resolve(), *target.resolve().parents) if folder.name == "cases"
    ]
    if folder := next((folder for folder in (target, *inside) if (folder / MANIFEST).is_file()), None):
        load_grammar(folder)
    cases = find_cases(target, new_too=update)
    if not cases:
        message = "there are no cases; put an input file in its cases folder, and run this with --update"
        fail(UNREADABLE, message, Place(str(target)))
    if not update and (untested := len(find_cases(target, new_too=True)) - len(cases)):
        print(f"pfkit: {untested} of the files have no .expect file; --update writes them", file=sys.stderr)
    return cases
