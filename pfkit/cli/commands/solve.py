"""Solve the power flow of a case in any format. The exit status is 1 if it does not converge."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import replace

import numpy as np

from pfkit.cli import ANSWER_IS_NO, SUCCESS, options, pcflo
from pfkit.cli.results import SHOWN_ROWS, Results, present, without_rows
from pfkit.compiler.registry.catalogue import entries, folder_named
from pfkit.core import sorting
from pfkit.core.diagnostics import BAD_OPTION, Diagnostic, Place, fail
from pfkit.core.files import sparing_inputs
from pfkit.core.table import Table
from pfkit.formats.reading import extension_of, lower
from pfkit.network.model import Network
from pfkit.solver.api import solve
from pfkit.solver.solution import ConvergenceError, Solution
from pfkit.syntax.document import Document

EXAMPLE = """pfkit solve case.raw
pfkit solve case.raw --controls locked --start flat --out results
pfkit solve case.epc --update solved.epc"""

_BUS_COLUMNS = [
    "number",
    "name",
    "base_kv",
    "vm_pu",
    "va_deg",
    "generation_mw",
    "generation_mvar",
    "load_mw",
    "load_mvar",
]
_FLOW_COLUMNS = ["from_bus", "to_bus", "circuit", "p_from_mw", "q_from_mvar", "loss_mw", "loading_percent"]
_AREA_COLUMNS = ["number", "name", "generation_mw", "load_mw", "loss_mw", "export_mw", "scheduled_export_mw"]
_EXTREME_ROWS = 5


def configure(parser: ArgumentParser) -> None:
    options.add_case_arguments(parser)
    options.add_solving_arguments(parser)
    options.add_result_arguments(parser)
    parser.add_argument(
        "--update",
        type=options.output_path,
        metavar="FILE",
        help="write a copy of the case with the solved state in it",
    )
    parser.add_argument(
        "--power-flow", action="store_true", help="solve only that, whichever study a PCFLO case asks for"
    )
    pcflo.add_output_argument(parser)


def run(arguments: Namespace) -> int:
    document = _document_to_update(arguments) if arguments.update else None
    if document is None:
        net = options.read_case(arguments)
    else:
        net = lower(document, allow_outside=arguments.allow_outside)
    if len(net.studies) and not (arguments.power_flow or arguments.update):
        return pcflo.run_study(net, arguments)
    try:
        solution = solve(net, **options.solving_options(arguments))
    except ConvergenceError as error:
        solution = error.solution
    diagnostics = [*net.diagnostics, *solution.diagnostics]
    if document is not None and solution.converged:
        diagnostics += _update(document, solution.network, arguments.update)
    if solution.converged:
        pcflo.write_load_flow(net, solution, arguments)
    present(results_of(net, solution, diagnostics, arguments.files[0]), arguments)
    return SUCCESS if solution.converged else ANSWER_IS_NO


def _document_to_update(arguments: Namespace) -> Document:
    if len(arguments.files) > 1:
        fail(BAD_OPTION, "--update takes one file, since the others' changes would not be in the copy")
    document = options.parse_case(arguments)
    extension = extension_of(arguments.update)
    meant = {entry.name for entry in entries().values() if extension in entry.extensions}
    own = meant.intersection(folder_named(document.format).lineage)
    if meant and not own and extension != extension_of(document.path or ""):
        advice = "for another format, use 'pfkit convert --solve'"
        fail(
            BAD_OPTION,
            f"--update writes a copy, which is {document.format}; {advice}",
            Place(arguments.update),
        )
    return document


def _update(document: Document, solved: Network, target: str) -> list[Diagnostic]:
    from pfkit.formats.writing import update

    diagnostics = update(document, solved)
    with sparing_inputs():  # A block of its own, since a case may be updated in place.
        document.write(target)
    return diagnostics


def results_of(net: Network, solution: Solution, diagnostics: list[Diagnostic], name: str) -> Results:
    facts: dict[str, object] = {
        "converged": solution.converged,
        "iterations": solution.iterations,
        "max_mismatch_mva": solution.max_mismatch_mva,
        "controls": solution.controls,
    }
    results = Results(title=f"Power flow of {name}", facts=facts, diagnostics=diagnostics, network=net)
    if not solution.converged:
        return replace(
            results,
            tables=lambda: {"history": solution.history, "events": solution.events},
            failed_tables=lambda: solution.tables,
            shown={"Iterations": solution.history},
        )
    totals = {
        "generation_mw": float(np.nansum(solution.buses["generation_mw"])),
        "load_mw": float(np.nansum(solution.buses["load_mw"])),
        "losses_mw": solution.losses_mw,
    }
    return replace(results, facts=facts | totals, tables=lambda: solution.tables, shown=_shown(solution))


def _shown(solution: Solution) -> dict[str, Table]:
    """A small case whole, and of a large one what stands out."""
    buses = solution.buses[_BUS_COLUMNS]
    if len(buses) <= SHOWN_ROWS:
        shown = {
            "Buses": buses,
            "Lines": solution.lines[_FLOW_COLUMNS],
            "Transformers": solution.transformers[_FLOW_COLUMNS],
        }
    else:
        shown = {
            "Lowest voltages": buses[sorting.argsort(buses["vm_pu"])[:_EXTREME_ROWS]],
            "Highest voltages": buses[sorting.argsort(-buses["vm_pu"])[:_EXTREME_ROWS]],
        }
    shown["Swing units"] = solution.swing_units
    if len(solution.areas) > 1:
        shown["Areas"] = solution.areas[_AREA_COLUMNS]
    return shown | {
        "Overloads": without_rows(solution.overloads),
        "Voltage violations": without_rows(solution.voltage_violations),
        "Control events": without_rows(solution.events),
    }
