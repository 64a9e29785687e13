"""Compare two cases of any formats by equipment: what the second adds, removes and changes.

The exit status is 1 if they differ.
"""

from argparse import ArgumentParser, Namespace

from pfkit.cli import ANSWER_IS_NO, SUCCESS, options
from pfkit.cli.output import present
from pfkit.network.comparison import diff
from pfkit.reports.results import Results

EXAMPLE = """pfkit diff summer.raw winter.raw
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
    options.add_reading_arguments(parser)
    options.add_result_arguments(parser, report=False)


def run(arguments: Namespace) -> int:
    first, second = (options.read_case(arguments, [name]) for name in (arguments.first, arguments.second))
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
