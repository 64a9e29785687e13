"""Find short-circuit currents, at every bus or at chosen ones.

For chosen buses, the contributions and the voltages are given too.
The exit status is 1 if the power flow before the fault does not converge.
"""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace

import numpy as np

from pfkit.cli import SUCCESS, options, studies
from pfkit.cli.output import present
from pfkit.reports.results import results_of
from pfkit.solver.solution import ConvergenceError
from pfkit.studies.sequence.machines import REACTANCES
from pfkit.studies.short_circuit import Fault, ShortCircuit, short_circuit
from pfkit.studies.short_circuit.fault_currents import KINDS
from pfkit.studies.short_circuit.study import METHODS, PREFAULTS

EXAMPLE = """pfkit fault case.raw case.seq --kind 3ph,slg
pfkit fault case.raw case.seq --kind slg --bus 154 --impedance 0.01+0.1j
pfkit fault case.raw case.seq case.iec --method iec60909 --out results"""


class _CommaChoices(tuple[str, ...]):
    """Choices for argparse that may also be given as a comma list."""

    def __contains__(self, word: object) -> bool:
        return set(str(word).split(",")) <= set(self)


def configure(parser: ArgumentParser) -> None:
    """Add the options that describe the fault and choose the method."""
    studies.add_case_arguments(parser)
    add = parser.add_argument_group("fault").add_argument
    kinds = _CommaChoices((*KINDS, "all"))
    add("--kind", default="3ph", type=str.lower, choices=kinds, help="or a comma list (default 3ph)")
    add(
        "--bus",
        action="extend",
        type=studies.buses,
        metavar="BUS",
        help="a number, a comma list or a name; may be repeated",
    )
    add("--impedance", type=_impedance, default=0j, metavar="PU", help="of the fault, such as 0.01+0.1j")
    add("--method", default="classical", choices=METHODS, help="(default classical)")
    add(
        "--prefault",
        default="auto",
        choices=PREFAULTS,
        help="auto solves the power flow, if the method has one",
    )
    add(
        "--reactance",
        default=REACTANCES[0],
        choices=REACTANCES,
        help="of the machines (default subtransient)",
    )
    add(
        "--voltage-factor",
        type=_factor,
        default="max",
        metavar="C",
        help="for IEC: max (default), min or a number",
    )
    options.add_result_arguments(parser)


def _impedance(word: str) -> complex:
    """Parse a complex number. The j may come first, as engineers write it, or last, as Python does."""
    try:
        return complex(re.sub(r"(?<![\d.])j(.+)", r"\1j", "".join(word.lower().split())))
    except ValueError:
        raise ArgumentTypeError(f"expected an impedance such as 0.01+0.1j, found {word!r}") from None


def _factor(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word.lower()


def run(arguments: Namespace) -> int:
    """Find the fault currents. Each bus that --bus names, and that has a result, is also solved in detail."""
    net = studies.read_case(arguments)
    try:
        study = short_circuit(
            net,
            kind=arguments.kind,
            buses=arguments.bus,
            impedance_pu=arguments.impedance,
            method=arguments.method,
            prefault=arguments.prefault,
            reactance=arguments.reactance,
            voltage_factor=arguments.voltage_factor,
            controls=options.controls(arguments),
        )
    except ConvergenceError as error:
        return studies.present_failure(net, error, arguments, ShortCircuit, Fault)
    solved = study.buses[~np.isnan(study.buses["current_pu"]) & bool(arguments.bus)]
    detailed = dict.fromkeys(zip(solved["number"].tolist(), solved["kind"].tolist(), strict=True))
    faults = [study.at(bus, kind=kind) for bus, kind in detailed]
    present(results_of(net, study, arguments.files[0], faults=faults), arguments)
    return SUCCESS
