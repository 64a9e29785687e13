"""Find the margin to voltage collapse, and the weakest buses, by a continuation power flow.

By default all load grows at constant power factor and the swing bus supplies it, which gives a PV curve.
With --bus, reactive load is added there, which gives a QV curve.
The exit status is 1 only if the base case does not converge.
"""

from argparse import ArgumentParser, Namespace

from pfkit.cli import SUCCESS, options, studies
from pfkit.cli.commands.contingency import add_outage_arguments, outages_of
from pfkit.cli.output import present
from pfkit.cli.progress import add_running_arguments, executor_for, progress_bar
from pfkit.core.diagnostics import BAD_OPTION, fail
from pfkit.network.selection import SELECTION_HELP
from pfkit.reports.results import results_of
from pfkit.solver.solution import ConvergenceError
from pfkit.studies.margins import VoltageMargin, pv_curve, qv_curve

EXAMPLE = """pfkit margin case.raw --source "area 1" --sink "area 2" --report margin.html
pfkit margin case.raw --bus 205 --outage "line 201 202 1" --outage "generator 206\""""


def configure(parser: ArgumentParser) -> None:
    options.add_case_arguments(parser)
    add = parser.add_argument_group("curve", f"BUSES is a selection, {SELECTION_HELP}").add_argument
    add("--source", metavar="BUSES", help="whose generators supply the load; by default, the swing bus")
    add("--sink", metavar="BUSES", help="whose load grows; by default, all")
    add("--bus", help="trace the QV curve of this bus, given by number or name")
    add_outage_arguments(parser, "none")
    options.add_solving_arguments(parser, method=False, default_controls="file,q_limits")
    options.add_scaling_argument(parser)
    options.add_result_arguments(parser)
    add_running_arguments(parser)


def run(arguments: Namespace) -> int:
    """Trace the curves, and present them."""
    ends = {"source": arguments.source, "sink": arguments.sink}
    if arguments.bus is not None and any(end is not None for end in ends.values()):
        fail(BAD_OPTION, "--bus gives a QV curve, which has no --source or --sink")
    outages, net = outages_of(arguments), options.read_case(arguments)
    result: VoltageMargin
    try:
        with executor_for(arguments) as executor, progress_bar("Curves", arguments) as progress:
            solving = options.solving_options(arguments)
            solving.update(outages=outages or None, executor=executor, progress=progress)
            if arguments.bus is None:
                result = pv_curve(net, **ends, **solving)
            else:
                bus = int(arguments.bus) if arguments.bus.isdecimal() else arguments.bus
                result = qv_curve(net, bus, **solving)
    except ConvergenceError as error:
        return studies.present_failure(net, error, arguments, VoltageMargin)
    present(results_of(net, result, arguments.files[0]), arguments)
    return SUCCESS
