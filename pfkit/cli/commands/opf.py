"""Find the dispatch and voltages that keep all limits at the least cost or losses.

The costs come from a MATPOWER case, or from a ROP file that follows a RAW case. The exit status is 1 if there
is no optimum.
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from pfkit.cli import ANSWER_IS_NO, SUCCESS, options
from pfkit.cli.commands.contingency import add_outage_arguments, outages_of
from pfkit.cli.output import present
from pfkit.core.diagnostics import Diagnostic, PfkitError
from pfkit.core.table import Table
from pfkit.reports.results import Results, results_of

EXAMPLE = """pfkit opf case.m
pfkit opf case.raw case.rop --write optimum.raw --report optimum.html
pfkit opf case.m --adjust taps,switched_shunts
pfkit opf case.m --method dc --secure --outage-rating 2"""

_TABLES = ("buses", "generators", "branches", "binding", "adjusted", "exceeded", "outages")


def configure(parser: ArgumentParser) -> None:
    options.add_case_arguments(parser)
    add = parser.add_argument_group("model").add_argument
    add("--method", choices=("ac", "dc"), default="ac", help="the network's equations (default ac)")
    add("--objective", choices=("cost", "losses"), default="cost", help="what is minimised (default cost)")
    add(
        "--dc-model",
        choices=("matpower", "pglib"),
        default="matpower",
        help="the branch model of --method dc (default matpower)",
    )
    add(
        "--adjust",
        action="append",
        default=[],
        metavar="KINDS",
        help="also choose these: a comma list of taps, phase_shifters and switched_shunts, or all",
    )
    add(
        "--emergency-limits", action="store_true", help="use the emergency limits of voltages and flow limits"
    )
    add(
        "--unenforced-interfaces",
        action="store_true",
        help="only report the interfaces that exceed their limits",
    )
    add("--secure", action="store_true", help="with --method dc, keep the ratings after each outage too")
    add("--outage-rating", type=int, default=1, metavar="N", help="the rating set after outages (default 1)")
    add_outage_arguments(parser, "each branch", when="with --secure alone")
    options.add_scaling_argument(parser)
    options.add_result_arguments(parser)
    parser.add_argument(
        "--write",
        type=options.output_path,
        metavar="FILE",
        help="write the optimum as a solved case, in the format of the file's extension",
    )


def run(arguments: Namespace) -> int:
    from pfkit.formats.writing import write
    from pfkit.studies.opf import opf
    from pfkit.studies.opf.infeasibility import INFEASIBLE, NO_OPTIMUM

    outages = outages_of(arguments)
    net = options.read_case(arguments)
    try:
        optimum = opf(
            net,
            method=arguments.method,
            objective=arguments.objective,
            dc_model=arguments.dc_model,
            adjust=[kind.strip() for text in arguments.adjust for kind in text.split(",")],
            emergency_limits=arguments.emergency_limits,
            enforce_interfaces=not arguments.unenforced_interfaces,
            secure=arguments.secure,
            outages=outages or None,
            outage_rating=arguments.outage_rating,
        )
    except PfkitError as error:
        if error.diagnostics[0].code not in (INFEASIBLE.name, NO_OPTIMUM.name):
            raise
        present(_failure(arguments.files[0], [*net.diagnostics, *error.diagnostics]), arguments)
        return ANSWER_IS_NO
    results = replace(results_of(net, optimum, arguments.files[0]), failed_tables=_empty_tables)
    if arguments.write:
        results = replace(
            results, diagnostics=[*results.diagnostics, *write(optimum.network, arguments.write)]
        )
    present(results, arguments)
    return SUCCESS


def _empty_tables() -> dict[str, Table]:
    """Every table that an optimum may have, so that --out leaves none of an earlier run."""
    return {table: Table() for table in _TABLES}


def _failure(name: str, diagnostics: list[Diagnostic]) -> Results:
    return Results(
        title=f"Optimal power flow of {name}",
        facts={"optimal": False},
        failed_tables=_empty_tables,
        diagnostics=diagnostics,
    )
