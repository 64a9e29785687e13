"""Solve the power flow of a case in any format. The exit status is 1 if it does not converge."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from pfkit.cli import ANSWER_IS_NO, SUCCESS, options, pcflo
from pfkit.cli.output import present
from pfkit.compiler.registry.catalogue import entries, folder_named
from pfkit.core.diagnostics import BAD_OPTION, Diagnostic, Place, fail
from pfkit.core.files import sparing_inputs
from pfkit.formats.reading import extension_of, lower
from pfkit.network.model import Network
from pfkit.reports.results import results_of
from pfkit.solver.api import solve
from pfkit.solver.solution import ConvergenceError
from pfkit.syntax.document import Document

EXAMPLE = """pfkit solve case.raw
pfkit solve case.raw --controls locked --start flat --out results
pfkit solve case.epc --update solved.epc"""


def configure(parser: ArgumentParser) -> None:
    options.add_case_arguments(parser)
    options.add_scaling_argument(parser)
    options.add_solving_arguments(parser)
    options.add_result_arguments(parser)
    parser.add_argument(
        "--update",
        type=options.output_path,
        metavar="FILE",
        help="write a copy of the case with the solved state in it",
    )
    parser.add_argument(
        "--power-flow",
        action="store_true",
        help="solve the power flow, not the study that a PCFLO case asks for",
    )
    pcflo.add_output_argument(parser)


def run(arguments: Namespace) -> int:
    """Solve the case and present it. A PCFLO case that asks for another study gets that study."""
    document = _document_to_update(arguments) if arguments.update else None
    if document is None:
        net = options.read_case(arguments)
    else:
        net = lower(document, allow_outside=arguments.allow_outside)
    if len(net.studies) and not (arguments.power_flow or arguments.update):
        return _run_pcflo_study(net, arguments)
    try:
        solution = solve(net, **options.solving_options(arguments))
    except ConvergenceError as error:
        solution = error.solution
    diagnostics = [*net.diagnostics, *solution.diagnostics]
    if document is not None and solution.converged:
        diagnostics += _update(document, solution.network, arguments.update)
    if solution.converged:
        pcflo.write_load_flow(net, solution, arguments)
    present(replace(results_of(net, solution, arguments.files[0]), diagnostics=diagnostics), arguments)
    return SUCCESS if solution.converged else ANSWER_IS_NO


def _run_pcflo_study(net: Network, arguments: Namespace) -> int:
    """Run the harmonic, scan or short-circuit study that a PCFLO case asks for."""
    from pfkit.cli.commands import harmonics

    if flag := next((flag for flag in options.given_solving_flags(arguments) if flag != "--controls"), None):
        fail(
            BAD_OPTION,
            f"the case asks for a study that takes no {flag}; add --power-flow to solve the power flow",
        )
    kind = net.studies["kind"][0]
    if kind == "harmonics":
        return harmonics.run_distortion(net, arguments)
    if kind == "impedance_scan":
        return harmonics.run_scan(net, arguments, "positive")
    return pcflo.run_short_circuit(net, arguments)


def _document_to_update(arguments: Namespace) -> Document:
    """Parse the one file for --update. The target's extension must not be that of another format."""
    if len(arguments.files) > 1:
        fail(BAD_OPTION, "--update takes one file, since the others' changes would not be in the copy")
    if arguments.scale:
        fail(
            BAD_OPTION, "--update stores only a solved state; for a scaled case, use 'pfkit convert --solve'"
        )
    document = options.parse_case(arguments)
    extension = extension_of(arguments.update)
    formats_of_extension = {
        grammar_folder.name for grammar_folder in entries().values() if extension in grammar_folder.extensions
    }
    is_own_format = formats_of_extension.intersection(folder_named(document.format).lineage)
    if formats_of_extension and not is_own_format and extension != extension_of(document.path or ""):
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
    with sparing_inputs():  # A fresh guard, which lets --update overwrite the case that was read.
        document.write(target)
    return diagnostics
