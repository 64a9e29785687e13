"""Find how many more MW can move from a source to a sink before the first overload, by the DC method.

The limit is given for the base case and with outages, with the pairs of branch and outage that set it.
"""

from argparse import ArgumentParser, Namespace

from pfkit.cli import SUCCESS, options, studies
from pfkit.cli.commands.contingency import add_outage_arguments, outages_of
from pfkit.cli.output import present
from pfkit.cli.progress import progress_bar
from pfkit.core.diagnostics import BAD_OPTION, fail
from pfkit.network.selection import SELECTION_HELP
from pfkit.reports.results import results_of
from pfkit.solver.solution import ConvergenceError
from pfkit.studies.sensitivity.transfer import SINK_CHANGES, TransferLimits, transfer

EXAMPLE = """pfkit transfer case.raw --source "area 1" --sink "area 2" --outage-rating 2
pfkit transfer case.raw study.sub --source WEST --sink EAST --monitored "kv 200-" --report transfer.html"""


def configure(parser: ArgumentParser) -> None:
    options.add_case_arguments(parser)
    add = parser.add_argument_group("transfer", f"BUSES is a selection, {SELECTION_HELP}").add_argument
    add("--source", required=True, metavar="BUSES", help="where generation rises")
    add("--sink", required=True, metavar="BUSES", help="where generation falls or load rises")
    add(
        "--sink-change",
        default="auto",
        choices=SINK_CHANGES,
        help="auto (default): generation, if it has any",
    )
    add("--controls", default="file", help="the DC power flow's controls, as for 'pfkit solve'")
    add_outage_arguments(parser, "each branch")
    add = parser.add_argument_group("limits").add_argument
    add("--no-outages", action="store_true", help="study only the base case")
    add("--monitored", metavar="BUSES", help="check only the branches with an end there")
    add("--rating", type=int, default=1, metavar="N", help="the rating set (default 1)")
    add("--outage-rating", type=int, metavar="N", help="the set after an outage (default: the same)")
    add(
        "--min-factor",
        type=float,
        default=0.0,
        metavar="PART",
        help="check only branches that take this part",
    )
    options.add_scaling_argument(parser)
    options.add_result_arguments(parser)


def run(arguments: Namespace) -> int:
    """Find the limits, and present them."""
    outages = outages_of(arguments)
    if outages and arguments.no_outages:
        fail(BAD_OPTION, "--no-outages cannot go with --each, --outage or --outages")
    net = options.read_case(arguments)
    named = ("sink_change", "monitored", "rating", "outage_rating", "min_factor")
    try:
        with progress_bar("Outages", arguments) as progress:
            limits = transfer(
                net,
                arguments.source,
                arguments.sink,
                outages=[] if arguments.no_outages else outages or None,
                **{name: getattr(arguments, name) for name in named},
                controls=options.controls(arguments),
                progress=progress,
            )
    except ConvergenceError as error:
        return studies.present_failure(net, error, arguments, TransferLimits)
    present(results_of(net, limits, arguments.files[0]), arguments)
    return SUCCESS
