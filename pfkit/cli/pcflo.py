"""PCFLO's own result files, which ``--pcflo-out`` writes, and its short-circuit study."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from pfkit.cli import SUCCESS, options
from pfkit.cli.output import present
from pfkit.core.diagnostics import Report
from pfkit.core.table import Table
from pfkit.reports.results import Results

if TYPE_CHECKING:
    from pfkit.network.model import Network
    from pfkit.solver.solution import Solution
    from pfkit.studies.harmonics import Harmonics, ImpedanceScan


def add_output_argument(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--pcflo-out",
        type=options.output_path,
        metavar="DIR",
        help="write PCFLO's tables there: VSOLN, ISOLN and the like",
    )


def run_short_circuit(net: Network, arguments: Namespace) -> int:
    """Run PCFLO's short-circuit study, which finds the impedance matrix of each sequence.

    The currents of solid faults are given too, though PCFLO leaves those to a second program.
    """
    from pfkit.formats.pcflo import results
    from pfkit.studies.harmonics.scan import impedance_matrix
    from pfkit.studies.sequence import SEQUENCES, SequenceNetworks

    report, near = Report(), bool(net.studies["diagonal_only"][0])
    networks = SequenceNetworks(net, report)
    matrices = {k: impedance_matrix(networks, k, neighbours_only=near) for k in range(len(SEQUENCES))}
    if arguments.pcflo_out:
        files = results.impedance_files(net.buses, matrices, polar=False)
        results.write_results(Path(arguments.pcflo_out), files)
    buses = net.buses[["number", "name"]]
    for sequence in (1, 2, 0):
        own = matrices[sequence][matrices[sequence]["from_bus"] == matrices[sequence]["to_bus"]]
        buses[f"r{sequence}_pu"], buses[f"x{sequence}_pu"] = own["r_pu"], own["x_pu"]
    currents = _fault_currents(net, report)
    summary = Results(
        title=f"Short circuits in {arguments.files[0]}",
        facts={"study": "short_circuit"},
        tables=lambda: (
            {"buses": buses, "faults": currents} | {f"z{k}": matrix for k, matrix in matrices.items()}
        ),
        shown={"Thevenin impedances": buses, "Currents of solid faults ('pfkit fault' gives more)": currents},
        diagnostics=[*net.diagnostics, *dict.fromkeys(report.diagnostics)],
        network=net,
    )
    present(summary, arguments)
    return SUCCESS


def _fault_currents(net: Network, report: Report) -> Table:
    """The current of each kind of fault at each bus. Empty if no machine has an impedance."""
    from pfkit.studies.sequence import POSITIVE, generator_impedances
    from pfkit.studies.short_circuit import short_circuit
    from pfkit.studies.short_circuit.fault_currents import KINDS

    if not generator_impedances(net, POSITIVE, report).any():
        return Table()
    currents = net.buses[["number", "name"]]
    for kind in KINDS:
        study = short_circuit(net, kind=kind)
        currents[f"current_{kind}_pu"] = study.buses["current_pu"]
        report.diagnostics += study.diagnostics
    return currents


def write_load_flow(net: Network, solution: Solution, arguments: Namespace) -> None:
    if arguments.pcflo_out:
        from pfkit.formats.pcflo import results

        tables = solution.buses, solution.lines, solution.transformers, solution.areas
        results.write_results(Path(arguments.pcflo_out), results.load_flow_files(*tables, net.base_mva))


def write_distortion(net: Network, result: Harmonics, arguments: Namespace) -> None:
    if arguments.pcflo_out:
        from pfkit.formats.pcflo import results

        tables = result.buses, result.branches, result.voltages, result.currents
        results.write_results(Path(arguments.pcflo_out), results.harmonic_files(*tables, net.base_mva))


def write_scans(net: Network, scans: dict[str, ImpedanceScan], arguments: Namespace) -> None:
    if arguments.pcflo_out:
        from pfkit.formats.pcflo import results
        from pfkit.studies.sequence import SEQUENCES

        elements = {SEQUENCES.index(name): _elements(scan) for name, scan in scans.items()}
        results.write_results(
            Path(arguments.pcflo_out), results.impedance_files(net.buses, elements, polar=True)
        )


def _elements(scan: ImpedanceScan) -> Table:
    """A scan's transfer impedances if it has any, and otherwise its own impedances in the same columns."""
    if len(scan.transfers):
        return scan.transfers
    own = scan.impedances
    return Table(
        {"from_bus": own["bus"], "to_bus": own["bus"]}
        | {name: own[name] for name in ("order", "r_pu", "x_pu")}
    )
