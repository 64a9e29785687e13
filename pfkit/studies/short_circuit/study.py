"""``short_circuit`` and its results.

The study checks its options and data, finds the state before the fault, builds the chosen method's networks,
and computes the current of a fault at each bus. The voltages and currents elsewhere in the network are
computed only on request, by ``ShortCircuit.at``.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from numbers import Complex, Real
from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Ints
from pfkit.core.diagnostics import (
    BAD_OPTION,
    BAD_VALUE,
    MISSING_DATA,
    NOT_MODELLED,
    UNSUPPORTED,
    Code,
    Report,
    fail,
)
from pfkit.core.table import Table, concatenate, filled_columns, peek
from pfkit.network.columns import finite
from pfkit.network.model import Network
from pfkit.network.schema.injections import SHUNT_BLOCKS
from pfkit.network.validation import check_for_study
from pfkit.solver.solution import Solution
from pfkit.studies.common import Buses, StudyResult, bus_rows, check_choice, is_number, listed
from pfkit.studies.sequence import POSITIVE
from pfkit.studies.sequence.machines import REACTANCES
from pfkit.studies.sequence.transformers import report_unshifted
from pfkit.studies.short_circuit.fault_currents import KINDS, OneFault, bus_table, fault_levels
from pfkit.studies.short_circuit.fault_network import FaultGrid, flat_state, report_left_out, solved_state
from pfkit.studies.short_circuit.iec60909 import VOLTAGE_FACTORS, Iec60909
from pfkit.studies.short_circuit.methods import Classical, FaultMethod

# These columns may be NaN, which means not given, but they may not be infinite.
_NEVER_INFINITE = {
    "buses": ("base_kv",),
    "generators": ("base_mva", "rated_kv", "fault1_current_pu", "fault2_current_pu", "fault0_current_pu"),
    "loads": ("p2_mw", "q2_mvar", "p0_mw", "q0_mvar"),
    "switched_shunts": tuple(f"block{k}_step0_mvar" for k in range(1, SHUNT_BLOCKS + 1)),
    "transformers": ("nameplate12_mva", "nameplate23_mva", "nameplate31_mva"),
}


NO_SOURCE = Code("no-source", "error", "No machine with an impedance feeds the fault.")

METHODS = ("classical", "iec60909")
PREFAULTS = ("auto", "solved", "flat")


@dataclass(frozen=True, kw_only=True, eq=False)
class Fault(StudyResult):
    """The network during one fault. A current is what the equipment delivers to the bus of its row."""

    bus: int
    kind: str
    voltages: Table = field(repr=False)  # Row for row with the network's buses.
    currents: Table = field(repr=False)  # A row for each terminal of the equipment in service.
    contributions: Table = field(repr=False)  # Those rows that feed the faulted bus, largest first.


@dataclass(frozen=True, kw_only=True, eq=False)
class ShortCircuit(StudyResult):
    """The result of a short-circuit study.

    ``buses`` has a row for each fault. ``docs/short-circuit.md`` lists the columns.
    """

    kind: str  # With commas between, if there are several.
    method: str
    prefault: str
    impedance_pu: complex
    buses: Table = field(repr=False)
    solution: Solution | None = field(repr=False)  # The power flow before the fault, unless that is flat.
    _reactance: str = field(repr=False)
    _voltage_factor: str | float = field(repr=False)
    _network: Network = field(repr=False)
    _solve_at: Callable[[int | str, str], Fault] = field(repr=False)

    def at(self, bus: int | str, *, kind: str | None = None) -> Fault:
        """The voltages and currents everywhere for a fault at a bus, given by number or name.

        ``kind`` is needed only if the study has several.
        """
        kinds = self.kind.split(",")
        if kind is None and len(kinds) > 1:
            fail(BAD_OPTION, f"the study has several kinds of fault, so say which, as in kind={kinds[0]!r}")
        check_choice("kind of fault in this study", kind or self.kind, kinds)
        return self._solve_at(bus, kind or self.kind)


def short_circuit(
    net: Network,
    *,
    kind: str | Iterable[str] = "3ph",
    buses: Buses | None = None,
    impedance_pu: complex = 0,
    method: str = "classical",
    prefault: str = "auto",
    reactance: str = "subtransient",
    voltage_factor: str | float = "max",
    controls: str | Iterable[str] = "file",
) -> ShortCircuit:
    """The current of a fault at each of ``buses`` in turn, or at every bus. ``net`` is left unchanged.

    ``kind`` is ``3ph``, ``slg``, ``ll``, ``llg``, a list of them, or ``all``.
    The classical method starts from the power flow, solved
    with ``controls``, or from a flat state, and takes the machines' subtransient, transient or synchronous
    ``reactance``. The method ``iec60909`` takes a ``voltage_factor`` of ``"max"``, ``"min"`` or a number.
    """
    check_for_study(net)
    kinds = _chosen_kinds(kind)
    _check_options(impedance_pu, method, prefault, reactance, voltage_factor)
    if not peek(net.sequence_options, "three_phase").all():
        fail(
            UNSUPPORTED,
            "the sequence data is of a centre-tapped two-phase system, but only three phases are supported",
            net.sequence_options.place(0),
        )
    rows, report = np.arange(len(net.buses)) if buses is None else bus_rows(net, buses), Report()
    check_values(net, report)
    if prefault == "auto":  # PCFLO's short-circuit study has no power flow.
        is_flat = method == "iec60909" or (peek(net.studies, "kind") == "short_circuit").any()
        prefault = "flat" if is_flat else "solved"
    if prefault == "flat" and not (isinstance(controls, str) and controls == "file"):
        fail(BAD_OPTION, "controls cannot be given with a flat prefault state, which has no power flow")
    state = flat_state(net, report) if prefault == "flat" else solved_state(net, controls, report)
    classical = method == "classical"
    build = partial(Classical, state, reactance) if classical else partial(Iec60909, state, voltage_factor)
    chosen = build(report)
    grid = chosen.model().grid
    report_left_out(grid.net, report)
    _check_sources(grid, rows, report)
    nodes = grid.topology.bus_node[rows]
    tables = []
    for each in kinds:
        levels = fault_levels(chosen, nodes, each, complex(impedance_pu))
        report.raise_errors()
        tables.append(bus_table(grid.net, rows, nodes, levels))
        tables[-1]["kind"] = each
    return ShortCircuit(
        kind=",".join(kinds),
        method=method,
        prefault=prefault,
        impedance_pu=complex(impedance_pu),
        buses=concatenate(tables),
        solution=state.solution,
        diagnostics=report.diagnostics,
        _reactance=reactance,
        _voltage_factor=voltage_factor,
        _network=grid.net,
        _solve_at=_FaultSolver(build, complex(impedance_pu), chosen),
    )


def _chosen_kinds(kind: object) -> list[str]:
    """The kinds of fault that the option names, each once."""
    kinds: list[str] = []
    for word in (kind.split(",") if isinstance(kind, str) else listed(kind)) or [kind]:
        check_choice("kind of fault", word, (*KINDS, "all"))
        kinds += KINDS if word == "all" else [str(word)]
    return list(dict.fromkeys(kinds))


def check_values(net: Network, report: Report) -> None:
    """Check the columns that only a fault study reads. They may have been edited since reading."""
    for name, columns in _NEVER_INFINITE.items():
        table = net.tables[name]
        for column in (column for column in columns if column in filled_columns(table)):
            finite(table, column, report, ~np.isnan(peek(table, column)))
    for column in ("at", "active_pu", "reactive_pu"):
        finite(net.fault_curves, column, report, np.ones(len(net.fault_curves), bool))
    table = net.generators
    for column, least, used in (
        ("peak_factor", 1, peek(table, "iec_kind") == "doubly_fed"),
        ("fault_limit_pu", 0, peek(table, "fault_curve") != ""),
    ):
        wrong = peek(table, "in_service") & used & ~(peek(table, column) >= least)
        report.rows(BAD_VALUE, table, wrong, f"expected {least} or more, found {{{column}}}", column)
    report.raise_errors()


@dataclass
class _FaultSolver:
    """Solves the whole network for one fault, on behalf of ``ShortCircuit.at``.

    ``method`` is left out of a pickle, and is built again when it is needed.
    """

    build: Callable[[Report], FaultMethod]
    impedance: complex
    method: FaultMethod | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _FaultSolver, (self.build, self.impedance)

    def __call__(self, bus: int | str, kind: str) -> Fault:
        """Solve the network with a fault at this bus."""
        self.method = self.method or self.build(Report())
        grid = self.method.model().grid
        rows = bus_rows(grid.net, [bus])
        nodes, number = grid.topology.bus_node[rows], int(peek(grid.net.buses, "number")[rows[0]])
        node = int(nodes[0])
        if not grid.fed[node]:
            fail(NO_SOURCE, f"bus {number} is dead, or no machine with an impedance feeds it")
        model = self.method.model(node if len(self.method.special_nodes(nodes)) else None)
        levels = fault_levels(self.method, nodes, kind, self.impedance)
        fault = OneFault(model, levels, int(rows[0]), kind)
        currents, feeds = fault.currents()
        largest_first = np.flatnonzero(feeds)[sorting.argsort(-currents["current_pu"][feeds], kind="stable")]
        report = Report()
        if kind != "3ph":
            report_unshifted(grid.net, report)
        return Fault(
            bus=number,
            kind=kind,
            voltages=fault.voltages(),
            currents=currents,
            contributions=currents[largest_first],
            diagnostics=report.diagnostics,
        )


def _check_options(
    impedance: object, method: object, prefault: object, reactance: object, factor: object
) -> None:
    """Refuse an option that is invalid, or that does not go with the chosen method."""
    check_choice("method", method, METHODS)
    check_choice("prefault state", prefault, PREFAULTS)
    check_choice("reactance", reactance, REACTANCES)
    if not (isinstance(impedance, Complex) and is_number(abs(impedance)) and complex(impedance).real >= 0):
        fail(
            BAD_OPTION,
            f"the fault impedance is a finite number with no negative resistance, not {impedance!r}",
        )
    named = isinstance(factor, str) and factor in VOLTAGE_FACTORS
    if not named and not (isinstance(factor, Real) and is_number(factor) and 0.5 <= float(factor) <= 1.5):
        fail(BAD_OPTION, f"the voltage factor is 'max', 'min' or a number from 0.5 to 1.5, not {factor!r}")
    if method == "classical" and factor != "max":
        fail(BAD_OPTION, "a voltage factor can be given only with the method iec60909")
    if method == "iec60909" and (prefault == "solved" or reactance != "subtransient"):
        fail(
            BAD_OPTION,
            "the method iec60909 has no solved prefault state, and takes the subtransient reactance",
        )


def _check_sources(grid: FaultGrid, rows: Ints, report: Report) -> None:
    """Fail if no machine feeds any fault, and report the buses that none feeds."""
    topology, buses = grid.topology, grid.net.buses
    if not topology.live.any():
        report.fail(NO_SOURCE, "the network has no swing bus, so every bus is dead")
    if not grid.fed.any():
        report.fail(
            NO_SOURCE, "no generator has an impedance; give a sequence file, or set generators['x1_pu']"
        )
    nodes = topology.bus_node[rows]
    message = "no machine with an impedance is in the island of bus {number}, so its fault has no result"
    report.rows(MISSING_DATA, buses, rows[topology.live[nodes] & ~grid.fed[nodes]], message)
    machines = grid.generators.nodes[grid.generators.admittance(POSITIVE) != 0]
    message = "bus {number} is dead, since its island has generators but no swing bus"
    without_swing = ~topology.live[nodes] & sorting.isin(topology.island[nodes], topology.island[machines])
    report.rows(NOT_MODELLED, buses, rows[without_swing & topology.points.in_service[rows]], message)
    swings = topology.node_of_point[topology.swing_points]
    without_generator = swings[
        ~sorting.isin(swings, grid.generators.nodes[peek(grid.net.generators, "in_service")])
    ]
    message = "swing bus {number} has no generator, and feeds no fault current"
    report.rows(MISSING_DATA, buses, topology.bus_row(without_generator), message)
