"""Find geomagnetically induced currents, from a case and its GIC file.

With --solve, the exit status is 1 if the power flow does not converge under the reactive losses.
"""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import replace

import numpy as np

from pfkit.cli import ANSWER_IS_NO, SUCCESS, options
from pfkit.cli.results import Results, present
from pfkit.cli.studies import largest_first
from pfkit.core import sorting
from pfkit.core.table import Table
from pfkit.network.model import Network
from pfkit.studies.gic import InducedCurrents, gic

EXAMPLE = """pfkit gic case.raw case.gic
pfkit gic case.raw case.gic --v-per-km 8 --direction worst --solve"""

_TRANSFORMER_COLUMNS = ["from_bus", "to_bus", "circuit", "neutral_a", "effective_a", "loss_mvar"]
_LOWEST_VOLTAGES = 5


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
    options.add_solving_arguments(parser, method=False)  # The DC method knows no Mvar.
    options.add_result_arguments(parser)


def _direction(word: str) -> float | str:
    try:
        return "worst" if word.lower() == "worst" else float(word)
    except ValueError:
        raise ArgumentTypeError(f"expected degrees from north, or worst, found {word!r}") from None


def run(arguments: Namespace) -> int:
    net = options.read_case(arguments)
    storm = gic(net, v_per_km=arguments.v_per_km, direction_deg=arguments.direction)
    results = _results_of(net, storm, arguments.files[0])
    if arguments.solve:
        results = _with_power_flow(results, storm.network, arguments)
    present(results, arguments)
    return SUCCESS if results.facts.get("converged", True) else ANSWER_IS_NO


def _results_of(net: Network, storm: InducedCurrents, name: str) -> Results:
    facts = ("v_per_km", "direction_deg", "worst_direction_deg", "loss_mvar")
    transformers = storm.transformers[[*_TRANSFORMER_COLUMNS, "worst_direction_deg", "worst_effective_a"]]
    return Results(
        title=f"Geomagnetically induced currents in {name}",
        facts={fact: getattr(storm, fact) for fact in facts},
        tables=lambda: storm.tables,
        failed_tables=lambda: {"voltages": Table()},
        shown={
            "Substations, by ground current": largest_first(
                storm.substations, np.abs(storm.substations["ground_a"])
            ),
            "Transformers, by effective current": largest_first(transformers, transformers["effective_a"]),
        },
        diagnostics=[*net.diagnostics, *storm.diagnostics],
        network=net,
    )


def _with_power_flow(results: Results, with_losses: Network, arguments: Namespace) -> Results:
    from pfkit.solver.api import solve
    from pfkit.solver.solution import ConvergenceError

    try:
        solution = solve(with_losses, **options.solving_options(arguments))
    except ConvergenceError as error:
        solution = error.solution
    results = replace(
        results,
        facts={**results.facts, "converged": solution.converged},
        diagnostics=[*results.diagnostics, *solution.diagnostics],
    )
    if not solution.converged:
        return results
    voltages = solution.buses[["number", "name", "base_kv", "vm_pu", "va_deg"]]
    tables = {**results.tables(), "voltages": voltages}
    lowest = voltages[sorting.argsort(voltages["vm_pu"])[:_LOWEST_VOLTAGES]]
    return replace(results, tables=lambda: tables, shown={**results.shown, "Lowest voltages": lowest})
