"""Compare two cases of any formats by equipment: what the second adds, removes and changes.

With --solve, compare their power flows instead, with the largest changes first.
The exit status is 1 if they differ.
"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from pfkit.cli import ANSWER_IS_NO, SUCCESS, options
from pfkit.cli.output import present
from pfkit.core.diagnostics import BAD_OPTION, fail
from pfkit.network.comparison import diff
from pfkit.network.model import Network
from pfkit.reports.results import Results, results_of

EXAMPLE = """pfkit diff summer.raw winter.raw
pfkit diff before.raw after.raw --solve
pfkit diff case.raw case.epc --tolerance 1e-4 --ignore 'name,*rate*,buses.v*'"""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("first", metavar="A", help="a case")
    parser.add_argument("second", metavar="B", help="the case to compare with it")
    add = parser.add_argument
    add("--tolerance", type=float, default=1e-6, help="relative, and absolute below 1 (default 1e-6)")
    add("--ignore", default="", metavar="PATTERNS", help="a comma list of tables, columns or table.column")
    add(
        "--by",
        choices=("auto", "number", "name"),
        default="auto",
        help="match buses by number, or name and kV",
    )
    add("--solve", action="store_true", help="solve both, and compare voltages, flows and loadings")
    add("--controls", help="with --solve, those of both power flows, as for 'pfkit solve'")
    options.add_reading_arguments(parser)
    options.add_result_arguments(parser)


def run(arguments: Namespace) -> int:
    first, second = (options.read_case(arguments, [name]) for name in (arguments.first, arguments.second))
    if arguments.solve:
        return _compare_solutions(first, second, arguments)
    if arguments.controls:
        fail(BAD_OPTION, "--controls needs --solve")
    if arguments.report:
        fail(BAD_OPTION, "--report needs --solve")
    ignore = [pattern.strip() for pattern in arguments.ignore.split(",") if pattern.strip()]
    table = diff(first, second, tolerance=arguments.tolerance, ignore=ignore, by=arguments.by)
    facts = {change: int((table["change"] == change).sum()) for change in ("added", "removed", "changed")}
    results = Results(
        title=f"{arguments.first} and {arguments.second}",
        facts=facts,
        tables=lambda: {"differences": table},
        shown={"Differences": table},
        diagnostics=[*first.diagnostics, *second.diagnostics],
    )
    present(results, arguments)
    return ANSWER_IS_NO if len(table) else SUCCESS


def _compare_solutions(first: Network, second: Network, arguments: Namespace) -> int:
    """Solve both cases and present the changes. They differ if a voltage or a flow does, in per unit."""
    from pfkit.solver.api import solve
    from pfkit.studies.solution_changes import compare

    if arguments.ignore:
        fail(BAD_OPTION, "--ignore cannot be given with --solve")
    solutions = (solve(net, controls=arguments.controls or "file") for net in (first, second))
    changes = compare(*solutions, by=arguments.by)
    results = results_of(first, changes, f"{arguments.first} to {arguments.second}")
    present(replace(results, diagnostics=[*second.diagnostics, *results.diagnostics]), arguments)
    facts = results.facts
    largest_pu = max(facts["max_change_vm_pu"], facts["max_change_p_mw"] / first.base_mva)
    return ANSWER_IS_NO if largest_pu > arguments.tolerance or facts["buses_live_in_one"] else SUCCESS
