"""Solve a case, and then each outage from that solution, and rank the violations that the outages cause.

Islanding and divergence are results. The exit status is 1 only if the base case does not converge.
PSS/E's .sub, .mon and .con files may follow the case, in any order.
A list has an outage on each line, as in "Both circuits: line 1 2 1; line 1 2 2". "# " starts a comment.
"""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

from pfkit.cli import SUCCESS, options, studies
from pfkit.cli.output import present
from pfkit.cli.progress import add_running_arguments, executor_for, progress_bar
from pfkit.core.diagnostics import BAD_OPTION, Place, Report, fail, suggestion
from pfkit.network.events import GROUPS, automatic_from_text
from pfkit.reports.results import results_of
from pfkit.solver.solution import ConvergenceError
from pfkit.studies.contingency import CaseResults, contingencies
from pfkit.studies.contingency.outages import BAD_OUTAGE, OWN, Listed
from pfkit.syntax.loading import load

EXAMPLE = """pfkit contingency case.raw study.sub study.mon study.con
pfkit contingency case.raw --controls locked --rating 2
pfkit contingency case.raw --each generators --outage "line 1 2 1; line 1 2 2" --out results"""

_EACH_HELP = (
    f"a comma list of {', '.join((*GROUPS, OWN))}; a kind may follow 'double' or 'parallel', and the list "
    "may end in a selection, as in 'lines,generators in area 1 kv 100-400' or 'double ties from zone 2'"
)
_SCOPE = re.compile(r"\s(?:in|from)\s.*|$", re.IGNORECASE)
_COMMENT = re.compile(r"^\s*#|\s#(?!\S)")  # A name or circuit may hold "#2".
_CELL = re.compile(r'"((?:[^"]|"")*)"[,;\s]*')
_CURLED = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
_NAMED = re.compile(r"(.*):\s*([a-zA-Z_]{4}.*|)")


def configure(parser: ArgumentParser) -> None:
    options.add_case_arguments(parser)
    add_outage_arguments(parser, "each branch")
    add = parser.add_argument_group("violations").add_argument
    add("--rating", type=int, default=1, metavar="N", help="the rating set (default 1)")
    add("--emergency-voltages", action="store_true", help="use the buses' emergency voltage limits")
    add("--max-violations", type=int, default=50, metavar="N", help="listed for one outage (default 50)")
    add(
        "--monitor",
        action="append",
        metavar="TEXT",
        help='what to check, such as "area 1 kv 100-400", "ties zone 5", "line 1 2", "voltages 0.95 1.05", '
        '"deviations 0.03 0.06 area 1" or "interface WEST 200: line 1 2; line 4 3"',
    )
    add = parser.add_argument_group("screening and islands").add_argument
    add(
        "--screen",
        type=int,
        metavar="N",
        help="rank the outages by the DC method, and solve the worst N in AC",
    )
    add("--pairs", action="store_true", help="with --screen, rank every pair of the outages")
    add("--island-swings", action="store_true", help="give each island that has generation a swing bus")
    options.add_scaling_argument(parser)
    options.add_solving_arguments(parser, method=False)
    options.add_result_arguments(parser)
    add_running_arguments(parser)


def run(arguments: Namespace) -> int:
    """Gather the outages from the options, solve them, and present the results."""
    outages = outages_of(arguments)
    net = options.read_case(arguments)
    try:
        with executor_for(arguments) as executor, progress_bar("Outages", arguments) as progress:
            results = contingencies(
                net,
                outages or None,
                **options.solving_options(arguments),
                rating=arguments.rating,
                emergency_voltages=arguments.emergency_voltages,
                max_violations=arguments.max_violations,
                monitor=arguments.monitor,
                screen=arguments.screen,
                pairs=arguments.pairs,
                island_swings=arguments.island_swings,
                executor=executor,
                progress=progress,
            )
    except ConvergenceError as error:
        return studies.present_failure(net, error, arguments, CaseResults)
    present(results_of(net, results, arguments.files[0]), arguments)
    return SUCCESS


def add_outage_arguments(parser: ArgumentParser, default: str, when: str = "by default") -> None:
    """Add the options that name outages, which the commands for transfers, margins and the OPF have too."""
    title = f"outages ({when}, those of a .con file, or else {default})"
    add = parser.add_argument_group(title).add_argument
    add("--each", action="append", default=[], metavar="KINDS", help=_EACH_HELP)
    add("--outage", action="append", default=[], metavar="TEXT", help='such as "line 1 2 1; generator 5"')
    add("--outages", action="append", default=[], metavar="FILE", help="a list of outages")


def outages_of(arguments: Namespace) -> list[str | Listed]:
    listed = [outage for name in arguments.outages for outage in _listed_in(name)]
    return [*_kinds(arguments.each), *arguments.outage, *listed]


def _kinds(lists: list[str]) -> list[str]:
    """The items of each ``--each``. A selection at the end of a list applies to all its kinds."""
    items = []
    for text in lists:
        kinds = _SCOPE.split(text)[0]
        for kind in map(str.strip, kinds.split(",")):
            items.append(kind + text.removeprefix(kinds))
            if items[-1] != OWN and automatic_from_text(items[-1]) is None:
                fail(BAD_OPTION, f"--each cannot take {items[-1]!r}; {suggestion(kind, (*GROUPS, OWN))}")
    return list(dict.fromkeys(items))


def _listed_in(name: str) -> Iterator[Listed]:
    """The outages in a file of ``--outages``, each with its label and its line."""
    if name.lower().endswith(".con"):
        fail(BAD_OPTION, "--outages takes a plain list; name a .con file after the case instead", Place(name))
    source = load(options.source_named(name), None, Report())
    lines = (line.decode(source.encoding, "replace") for line in source.text.splitlines())
    texts = [_COMMENT.split(_unquoted(line))[0].strip() for line in lines]
    if not any(texts):
        fail(BAD_OUTAGE, "the file lists no outage", Place(source.path, 1, 1))
    for number, text in enumerate(texts, 1):
        if text:
            label, outage = named.groups() if (named := _NAMED.fullmatch(text)) else ("", text)
            yield Listed(label.strip(), outage, Place(source.path, number, 1))


def _unquoted(line: str) -> str:
    """Undo a spreadsheet's quotes around a cell, and straighten a word processor's curly quotes."""
    cell = _CELL.fullmatch(line)
    return (cell[1].replace('""', '"') if cell else line).translate(_CURLED)
