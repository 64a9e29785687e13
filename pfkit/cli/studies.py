"""What the commands that run a study share."""

from __future__ import annotations

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import fields, replace
from typing import TYPE_CHECKING

from pfkit.cli import ANSWER_IS_NO, options
from pfkit.cli.output import present
from pfkit.core.table import Table
from pfkit.network.model import Network
from pfkit.reports.results import results_of

if TYPE_CHECKING:
    from pfkit.solver.solution import ConvergenceError
    from pfkit.studies.common import StudyResult


def add_case_arguments(parser: ArgumentParser) -> None:
    options.add_case_arguments(parser)
    add = parser.add_argument
    add("--base-kv", type=positive, metavar="KV", help="for buses that have no base voltage, as in PCFLO")
    add("--controls", default="file", help="the power flow's controls, as for 'pfkit solve'")


def read_case(arguments: Namespace) -> Network:
    net = options.read_case(arguments)
    if arguments.base_kv:
        net.buses["base_kv"][~(net.buses["base_kv"] > 0)] = arguments.base_kv
    return net


def present_failure(
    net: Network, error: ConvergenceError, arguments: Namespace, *results: type[StudyResult]
) -> int:
    """Present a power flow that did not converge, as ``solve`` does, and return the exit status.

    ``results`` are the classes that the study would have returned. ``--out`` empties their tables' files.
    """
    failure = results_of(net, error.solution, arguments.files[0])
    missing_tables = {
        field.name: Table() for result in results for field in fields(result) if field.type is Table
    }
    diagnostics = [*net.diagnostics, *error.diagnostics]
    present(replace(failure, diagnostics=diagnostics, failed_tables=lambda: missing_tables), arguments)
    return ANSWER_IS_NO


def positive(word: str) -> float:
    try:
        if 0 < (number := float(word)) < math.inf:
            return number
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected a number above 0, found {word!r}")


def buses(word: str) -> list[int | str]:
    """Parse a comma list of bus numbers, or one bus name, which may itself hold a comma."""
    parts = [part.strip() for part in word.split(",")]
    return [*map(int, parts)] if all(part.isdecimal() for part in parts) else [word]
