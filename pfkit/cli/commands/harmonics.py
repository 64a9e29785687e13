"""Find harmonic distortion by current injection, or scan the network's impedance against frequency.

The exit status is 1 if the power flow at the fundamental does not converge.
"""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from dataclasses import replace
from typing import Any

from pfkit.cli import SUCCESS, options, pcflo, studies
from pfkit.cli.output import present
from pfkit.core.diagnostics import BAD_OPTION, fail
from pfkit.network.model import Network
from pfkit.reports.results import results_of
from pfkit.solver.solution import ConvergenceError
from pfkit.studies.harmonics import Harmonics, ImpedanceScan, harmonics, impedance_scan
from pfkit.studies.sequence import SEQUENCES

EXAMPLE = """pfkit harmonics case.raw case.har
pfkit harmonics case.raw case.har --scan 3,4 --orders 1:25:0.1
pfkit harmonics pcflo_folder --base-kv 13.8 --pcflo-out results"""

_MOST_ORDERS = 100_000


def configure(parser: ArgumentParser) -> None:
    """Add the options of the network model, which both studies take, and those of a scan."""
    studies.add_case_arguments(parser)
    add = parser.add_argument_group("model").add_argument
    add("--highest-order", type=float, metavar="H", help="the last order of the distortion (default 50)")
    add(
        "--long-lines",
        action=BooleanOptionalAction,
        help="correct all lines, or none; by default, as the data says",
    )
    add(
        "--no-skin-effect",
        dest="skin_effect",
        action="store_false",
        help="keep resistances of lines constant",
    )
    add = parser.add_argument_group("impedance scan").add_argument
    add(
        "--scan",
        action="extend",
        type=studies.buses,
        metavar="BUS",
        help="a number, a comma list, a name, or all; may be repeated",
    )
    add("--orders", type=_orders, help="FIRST:LAST:STEP or a comma list (default 1:50:0.1)")
    add("--sequence", choices=SEQUENCES, help="the sequence network to scan (default positive)")
    options.add_result_arguments(parser)
    pcflo.add_output_argument(parser)


def _orders(words: str) -> list[float]:
    if ":" not in words:
        return [studies.positive(word) for word in words.split(",")]
    if words.count(":") != 2:
        raise ArgumentTypeError(f"expected FIRST:LAST:STEP, found {words!r}")
    first, last, step = map(studies.positive, words.split(":"))
    if not 0 <= (steps := (last - first) / step) < _MOST_ORDERS:
        raise ArgumentTypeError(f"expected from 1 to {_MOST_ORDERS:,} rising orders, found {words!r}")
    return [round(first + k * step, 9) for k in range(int(steps + 1e-9) + 1)]


def run(arguments: Namespace) -> int:
    net = studies.read_case(arguments)
    scans = bool(arguments.scan) or "impedance_scan" in net.studies["kind"].tolist()
    if not scans and (arguments.orders or arguments.sequence):
        fail(BAD_OPTION, "--orders and --sequence belong to a scan; name its buses with --scan")
    if scans and arguments.highest_order is not None:
        fail(BAD_OPTION, "a scan takes its orders from --orders, and not from --highest-order")
    model = {"long_lines": arguments.long_lines, "skin_effect": arguments.skin_effect}
    if not scans:
        return run_distortion(net, arguments, highest_order=arguments.highest_order, **model)
    everywhere = any(str(bus).lower() == "all" for bus in arguments.scan or ())
    buses = net.buses["number"] if everywhere else arguments.scan
    return run_scan(
        net, arguments, arguments.sequence or "positive", buses=buses, orders=arguments.orders, **model
    )


def run_distortion(net: Network, arguments: Namespace, **model: Any) -> int:
    try:
        result = harmonics(net, controls=options.controls(arguments), **model)
    except ConvergenceError as error:
        return studies.present_failure(net, error, arguments, Harmonics)
    pcflo.write_distortion(net, result, arguments)
    present(results_of(net, result, arguments.files[0]), arguments)
    return SUCCESS


def run_scan(net: Network, arguments: Namespace, sequence: str, **model: Any) -> int:
    """Scan one sequence and present it. For --pcflo-out all three are scanned, as its files hold them all."""
    transfers = not net.studies["diagonal_only"].all()
    try:
        scans = {
            name: impedance_scan(
                net, sequence=name, transfers=transfers, controls=options.controls(arguments), **model
            )
            for name in (SEQUENCES if arguments.pcflo_out else [sequence])
        }
    except ConvergenceError as error:
        return studies.present_failure(net, error, arguments, ImpedanceScan)
    pcflo.write_scans(net, scans, arguments)
    of_all_scans = dict.fromkeys(d for scan in scans.values() for d in scan.diagnostics)
    results = results_of(net, scans[sequence], arguments.files[0])
    present(replace(results, diagnostics=[*net.diagnostics, *of_all_scans]), arguments)
    return SUCCESS
