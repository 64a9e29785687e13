"""Find short-circuit currents, at every bus or at chosen ones.

For chosen buses, the contributions and the voltages are given too.
The exit status is 1 if the power flow before the fault does not converge.
"""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace

import numpy as np

from pfkit.cli import SUCCESS, options, studies
from pfkit.cli.results import Results, present
from pfkit.core import sorting
from pfkit.core.table import Table, concatenate
from pfkit.network.model import Network
from pfkit.solver.solution import ConvergenceError
from pfkit.studies.sequence.machines import REACTANCES
from pfkit.studies.short_circuit import Fault, ShortCircuit, short_circuit
from pfkit.studies.short_circuit.fault_currents import KINDS
from pfkit.studies.short_circuit.study import METHODS, PREFAULTS

EXAMPLE = """pfkit fault case.raw case.seq
pfkit fault case.raw case.seq --kind slg --bus 154 --impedance 0.01+0.1j
pfkit fault case.raw case.seq case.iec --method iec60909 --out results"""

_LOWEST_VOLTAGES = 8


def configure(parser: ArgumentParser) -> None:
    studies.add_case_arguments(parser)
    add = parser.add_argument_group("fault").add_argument
    add("--kind", default="3ph", type=str.lower, choices=tuple(KINDS), help="(default 3ph)")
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
    """Engineers write the j first, and Python last."""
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
    numbers = study.buses["number"][~np.isnan(study.buses["current_pu"])]
    detailed = dict.fromkeys(numbers.tolist() if arguments.bus else ())
    present(_results_of(net, study, [study.at(bus) for bus in detailed], arguments), arguments)
    return SUCCESS


def _results_of(net: Network, study: ShortCircuit, faults: list[Fault], arguments: Namespace) -> Results:
    buses = study.buses
    current = "current_ka" if (buses["base_kv"] > 0).all() else "current_pu"
    extra = ["peak_ka"] if current == "current_ka" else []
    impedances = [f"{part}{sequence}_pu" for sequence in KINDS[study.kind] if sequence != 2 for part in "rx"]
    levels = buses[["number", "name", "base_kv", current, *extra, "power_mva", "x_over_r", *impedances]]
    shown = {"Faults, by current": studies.largest_first(levels, levels[current])}
    for fault in faults:
        feeding = ["table", "far_bus", "id", current, "ia_deg", "ia_pu", "ib_pu", "ic_pu", "i0_pu"]
        voltages = fault.voltages[["number", "name", "va_pu", "vb_pu", "vc_pu", "v1_pu", "v2_pu", "v0_pu"]]
        lowest = sorting.argsort(np.min([voltages[f"v{phase}_pu"] for phase in "abc"], axis=0), kind="stable")
        shown[f"Contributions to the fault at bus {fault.bus}"] = fault.contributions[feeding]
        shown[f"Lowest voltages for the fault at bus {fault.bus}"] = voltages[lowest[:_LOWEST_VOLTAGES]]
    facts = {fact: getattr(study, fact) for fact in ("kind", "method", "prefault")}
    choice = "reactance" if study.method == "classical" else "voltage_factor"
    facts[choice] = getattr(arguments, choice)
    return Results(
        title=f"Short circuits in {arguments.files[0]}",
        facts=facts | {"fault_r_pu": study.impedance_pu.real, "fault_x_pu": study.impedance_pu.imag},
        tables=lambda: (
            study.tables | {t: _stacked(faults, t) for t in ("contributions", "voltages", "currents")}
        ),
        shown=shown,
        diagnostics=[
            *net.diagnostics,
            *study.diagnostics,
            *dict.fromkeys(d for f in faults for d in f.diagnostics),
        ],
        network=net,
    )


def _stacked(faults: list[Fault], name: str) -> Table:
    """One table for all the faults, which a first column tells apart."""
    tables = [(fault.bus, getattr(fault, name)) for fault in faults]
    parts = [
        Table({"fault_bus": bus, **{column: table[column] for column in table}}) for bus, table in tables
    ]
    return concatenate(parts) if parts else Table()
