"""Find geomagnetically induced currents, from a case and its GIC file.

With --solve, the exit status is 1 if the power flow does not converge under the reactive losses.
"""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING

from pfkit.cli import ANSWER_IS_NO, SUCCESS, options
from pfkit.cli.output import present
from pfkit.network.model import Network
from pfkit.reports.results import results_of
from pfkit.studies.gic import gic

if TYPE_CHECKING:
    from pfkit.solver.solution import Solution

EXAMPLE = """pfkit gic case.raw case.gic
pfkit gic case.raw case.gic --v-per-km 8 --direction worst --solve"""


def configure(parser: ArgumentParser) -> None:
    options.add_case_arguments(parser)
    add = parser.add_argument_group("storm").add_argument
    add("--v-per-km", type=float, default=1.0, metavar="E", help="the uniform field's strength (default 1)")
    add(
        "--direction",
        type=_direction,
        default=90.0,
        metavar="DEG",
        help="degrees clockwise from north (default 90), or worst for the greatest reactive loss",
    )
    add("--solve", action="store_true", help="solve the power flow with the reactive losses")
    options.add_solving_arguments(parser, method=False)  # The DC method ignores reactive power.
    options.add_result_arguments(parser)


def _direction(word: str) -> float | str:
    try:
        return "worst" if word.lower() == "worst" else float(word)
    except ValueError:
        raise ArgumentTypeError(f"expected degrees from north, or worst, found {word!r}") from None


def run(arguments: Namespace) -> int:
    net = options.read_case(arguments)
    storm = gic(net, v_per_km=arguments.v_per_km, direction_deg=arguments.direction)
    solution = _solve_with_losses(storm.network, arguments) if arguments.solve else None
    present(results_of(net, storm, arguments.files[0], solution=solution), arguments)
    return SUCCESS if solution is None or solution.converged else ANSWER_IS_NO


def _solve_with_losses(with_losses: Network, arguments: Namespace) -> Solution:
    from pfkit.solver.api import solve
    from pfkit.solver.solution import ConvergenceError

    try:
        return solve(with_losses, **options.solving_options(arguments))
    except ConvergenceError as error:
        return error.solution
