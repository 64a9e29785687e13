"""Write a case in another format. What that cannot hold is replaced by an equivalent, and reported.

The exit status is 1 if --strict refuses, or if --verify finds another solution.
"""

import sys
from argparse import ArgumentParser, Namespace

import numpy as np

from pfkit.cli import ANSWER_IS_NO, SUCCESS, options, terminal
from pfkit.cli.output import present
from pfkit.compiler.registry.catalogue import family_of
from pfkit.core.arrays import Floats
from pfkit.core.diagnostics import BAD_OPTION, Code, Diagnostic, PfkitError, diagnose, fail
from pfkit.formats.reading import read
from pfkit.formats.writing import LOSSY, write
from pfkit.network.model import LOCKED, Network
from pfkit.reports.results import Results
from pfkit.solver.api import solve
from pfkit.solver.solution import ConvergenceError, Solution

EXAMPLE = """pfkit convert case.epc case.raw --to-revision 33 --solve --verify
pfkit convert case.raw case.seq folder --to pcflo"""

SOLUTIONS_DIFFER = Code("solutions-differ", "error", "A converted case does not solve to the same voltages.")
# Cards hold four or five digits, which moves a solution by about this much.
_SAME_WITHIN_PU, _SAME_WITHIN_DEG = 5e-3, 0.5


def configure(parser: ArgumentParser) -> None:
    options.add_case_arguments(parser)
    parser.add_argument(
        "target", metavar="OUT", help="the file to write, for PCFLO the folder, or - for standard output"
    )
    add_writing_arguments(parser)
    parser.add_argument("--solve", action="store_true", help="solve first, and write the solved state")
    parser.add_argument(
        "--verify", action="store_true", help="solve both cases, and print the largest difference"
    )
    options.add_solving_arguments(parser)


def add_writing_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("writing").add_argument
    add("--to", metavar="FORMAT", help="the format to write; by default, that of the extension")
    add("--to-revision", metavar="REVISION", help="its revision or dialect")
    add("--strict", action="store_true", help="write nothing if anything would be lost")


def run(arguments: Namespace) -> int:
    """Convert the case. A refusal under --strict, or a power flow that fails, gives the status 1."""
    if arguments.target == "-" and (arguments.json or arguments.verify):
        fail(BAD_OPTION, "--json and --verify need a file to write, and not standard output")
    if (flags := options.given_solving_flags(arguments)) and not (arguments.solve or arguments.verify):
        fail(BAD_OPTION, f"{flags[0]} has no effect without --solve or --verify")
    net = options.read_case(arguments)
    diagnostics = list(net.diagnostics)
    try:
        facts = _convert(net, arguments, diagnostics)
    except PfkitError as error:
        if not isinstance(error, ConvergenceError) and all(d.code != LOSSY.name for d in error.diagnostics):
            raise
        terminal.show_failure(PfkitError([*diagnostics, *error.diagnostics]), arguments)
        return ANSWER_IS_NO
    if arguments.target == "-":
        terminal.show_diagnostics(diagnostics, arguments)
    else:
        present(Results(title=arguments.target, facts=facts, diagnostics=diagnostics), arguments)
    return ANSWER_IS_NO if any(d.severity == "error" for d in diagnostics) else SUCCESS


def _convert(net: Network, arguments: Namespace, diagnostics: list[Diagnostic]) -> dict[str, object]:
    """Solve, write and verify as the options ask, and return the facts to print.

    Each step adds to ``diagnostics``, so that the caller still has them if a later step fails.
    """
    if arguments.solve:
        solution = solve(net, **options.solving_options(arguments))
        net = solution.network
        diagnostics += solution.diagnostics
    target = sys.stdout.buffer if arguments.target == "-" else arguments.target
    losses = write(net, target, format=arguments.to, revision=arguments.to_revision, strict=arguments.strict)
    diagnostics += losses
    facts = {"written": arguments.target, "losses": sum(d.severity != "note" for d in losses)}
    if not arguments.verify:
        return facts
    pu, degrees = _largest_differences(net, arguments)
    if not (pu <= _SAME_WITHIN_PU and degrees <= _SAME_WITHIN_DEG):
        advice = "" if arguments.solve else "; equivalents hold at the stored state, so try --solve"
        diagnostics.append(diagnose(SOLUTIONS_DIFFER, f"the two solutions differ{advice}"))
    return facts | {"max_difference_pu": pu, "max_difference_deg": degrees}


def _largest_differences(net: Network, arguments: Namespace) -> tuple[float, float]:
    """Solve the case and its written copy, and return the largest differences in pu and degrees.

    Both get the same controls. By default taps and shunts stay as stored, since not every format moves them.
    """
    solving = options.solving_options(arguments)
    if solving["controls"] == "file":
        solving["controls"] = net.settings.controls & LOCKED
    again = read(arguments.target, format=arguments.to, revision=arguments.to_revision)
    (vm, va), (other_vm, other_va) = (_live_voltages(solve(case, **solving)) for case in (net, again))
    if len(other_vm) < len(vm):
        return np.inf, np.inf
    # Buses keep their order, and added ones come last.
    degrees = (other_va[: len(va)] - va + 180) % 360 - 180
    if family_of(again.format) == "pcflo":  # PCFLO cannot store the swing bus's angle.
        degrees -= np.median(degrees)
    return float(np.abs(other_vm[: len(vm)] - vm).max()), float(np.abs(degrees).max())


def _live_voltages(solution: Solution) -> tuple[Floats, Floats]:
    live = solution.buses[~np.isnan(solution.buses["vm_pu"])]
    return live["vm_pu"], live["va_deg"]
