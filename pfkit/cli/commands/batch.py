"""Check, solve or convert every case in some folders. One bad file does not stop the rest.

The exit status is 1 if any file fails, does not converge, or has faults that check finds.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from pfkit.cli import ANSWER_IS_NO, SUCCESS, options, terminal
from pfkit.cli.commands.convert import add_writing_arguments
from pfkit.cli.progress import add_running_arguments, executor_for, progress_bar
from pfkit.studies.batch import ACTIONS, STATUSES, batch

EXAMPLE = """pfkit batch solve cases --controls locked
pfkit batch convert cases --recursive --to raw --to-revision 33 --out converted"""


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("action", choices=ACTIONS, help="what to do with each case")
    add("sources", nargs="+", metavar="PATH", help="folders and files")
    add("--recursive", "-r", action="store_true", help="take the cases in subfolders too")
    add("--out", metavar="DIR", help="the folder that convert writes into; it may hold no input")
    add_writing_arguments(parser)
    options.add_reading_arguments(parser)
    options.add_solving_arguments(parser)
    add_running_arguments(parser)


def run(arguments: Namespace) -> int:
    """Process every case, and print a summary with a row for each file."""
    with executor_for(arguments) as executor, progress_bar("Files", arguments) as progress:
        results = batch(
            arguments.sources,
            arguments.action,
            recursive=arguments.recursive,
            out=arguments.out,
            to=arguments.to,
            to_revision=arguments.to_revision,
            strict=arguments.strict,
            reading=options.reading_options(arguments),
            solving=options.solving_options(arguments),
            executor=executor,
            progress=progress,
        )
    summary = results.summary
    # A diagnostic about a whole case has no path. Among many files it needs one.
    diagnostics = [
        replace(diagnostic, path=diagnostic.path or name)
        for name, own in zip(summary["file"].tolist(), results.diagnostics, strict=True)
        for diagnostic in own
    ]
    counts = {status: int((summary["status"] == status).sum()) for status in STATUSES}
    terminal.show_diagnostics(diagnostics, arguments)
    if arguments.json:
        terminal.show_json({"files": len(summary), **counts, "summary": summary, "diagnostics": diagnostics})
    else:
        terminal.show_facts({"files": len(summary)} | {status: n for status, n in counts.items() if n})
        terminal.show_table("Summary", summary)
    return SUCCESS if counts["ok"] and counts["ok"] + counts["skipped"] == len(summary) else ANSWER_IS_NO
