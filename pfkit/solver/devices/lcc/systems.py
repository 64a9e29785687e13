"""All the line-commutated DC systems of a network, as one ``Control``.

``DcSystems`` reads the data, checks that each circuit can run, and groups circuits of equal size into
batches of ``DcLinks``. The functions below it give the result tables, the power that counts towards area
interchange, and the events and warnings.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Floats, Ints, sum_at
from pfkit.core.diagnostics import BAD_VALUE, Code
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.columns import Choice, at_rows
from pfkit.network.model import Network
from pfkit.solver.controls.actuators import HUNTING
from pfkit.solver.devices.common import (
    AT_LIMIT,
    MOST_CHANGES,
    OUT_OF_RANGE,
    STOPPED,
    CheckedColumns,
    is_live,
    store,
)
from pfkit.solver.devices.lcc.converter_equations import Bridges
from pfkit.solver.devices.lcc.converter_taps import read_taps
from pfkit.solver.devices.lcc.converters import (
    CircuitResponse,
    Circuits,
    Converters,
    converter_points,
    has_capacitors,
    is_two_terminal,
    read_bridges,
    read_converters,
)
from pfkit.solver.devices.lcc.links import DcLinks, operating_point_solver
from pfkit.solver.protocol import Control, Transfers
from pfkit.solver.results.table import result_table
from pfkit.solver.state import State

# With a longer overlap, two commutations run at once, and the bridge equations do not hold.
_LONGEST_OVERLAP = np.radians(60)


class DcSystems(Control):
    """The control for the tables ``dc_systems``, ``converters``, ``dc_buses`` and ``dc_lines``."""

    def __init__(self, state: State) -> None:
        """Read the converters, and put the circuits that can run into batches by their size."""
        table, report = state.net.converters, state.report
        self._circuits = circuits = Circuits(state.net, report)
        self._points = converter_points(state, circuits)
        live, empty = is_live(state, self._points), peek(table, "bridges") == 0
        self._in_use = circuits.converter_on & live & ~empty
        check = CheckedColumns(table, self._in_use, report)
        message = "the converter of DC system {system} is blocked, because bus {bus} is dead"
        report.rows(STOPPED, table, circuits.converter_on & ~live, message)
        message = "the converter of DC system {system} at bus {bus} is blocked, because it has no bridges"
        report.rows(STOPPED, table, circuits.converter_on & live & empty, message, "bridges")
        bridges = read_bridges(state, check, circuits)
        converters = read_converters(state, check, circuits, bridges)
        taps = read_taps(state, check, bridges.valve_side, has_capacitors(circuits, bridges.capacitor_ohm))
        report.raise_errors()

        by_size: dict[int, list[tuple[Ints, CircuitResponse]]] = defaultdict(list)
        for circuit in sorting.unique(circuits.of_converter[check.used]):
            rows = np.flatnonzero(check.used & (circuits.of_converter == circuit))
            response = circuits.response(rows, bridges.sign[rows])
            if self._can_run(state, converters.take(rows[None]), bridges.take(rows[None]), response):
                by_size[len(rows)].append((rows, response))
        self._batches = []
        for members in by_size.values():
            rows, responses = np.array([rows for rows, _ in members]), [response for _, response in members]
            self._batches.append(
                DcLinks(state, converters.take(rows), bridges.take(rows), taps.take(rows), responses)
            )
        self.injections = [links.injection for links in self._batches]

    def start(self, state: State, flat: bool) -> None:
        for links in self._batches:
            links.start(state, flat)

    def adjust(self, state: State) -> bool:
        moved = [links.adjust(state) for links in self._batches]
        return any(moved)

    def transfers(self, state: State) -> Transfers:
        return transfers(state, self._circuits, self._points, self.tables(state))

    def finish(self, state: State) -> None:
        for links in self._batches:
            _log_and_warn(state, links)

    def tables(self, state: State) -> dict[str, Table]:
        return tables(state, self._circuits, self._batches)

    def write_back(self, state: State, net: Network) -> None:
        tables = self.tables(state)
        running = tables["converters"]["mode"] != "blocked"
        store(net.converters, tables["converters"], ("p_mw", "q_mvar"))
        store(net.dc_buses, tables["dc_buses"], ("v_kv",), tables["dc_buses"]["v_kv"] != 0)
        if not state.lossless:
            store(net.converters, tables["converters"], ("angle_deg",), running)
        for links in self._batches:
            own = ~links.bridges.valve_side
            net.converters["tap_pu"][links.converters.row[own]] = links.taps.own[own]

    def _can_run(
        self, state: State, converters: Converters, bridges: Bridges, response: CircuitResponse
    ) -> bool:
        """Whether a circuit can meet its schedule.

        If it cannot with all its equipment in service, the data is in error. If part of it is out of
        service, the rest is blocked with a warning.
        """
        circuits, rows = self._circuits, converters.row[0]
        with np.errstate(all="ignore"):
            dc_solver = operating_point_solver(converters, bridges, [response])
            if np.ptp(bridges.sign) == 0:
                cause = "it needs both a rectifier and an inverter"
            elif not dc_solver.determined:
                cause = "a converter must hold its voltage, and each other one needs an order or a voltage"
            elif not dc_solver.solve(dc_solver.normal).feasible[0]:
                cause = "no DC voltages and currents in the converters' directions meet its orders"
            else:
                return True
        system, table = circuits.system[rows[0]], state.net.converters
        of_system = circuits.system == system
        lines = peek(state.net.dc_lines, "system") == peek(table, "system")[rows[0]]
        if self._in_use[of_system].all() and circuits.line_on[lines].all():
            state.report.rows(BAD_VALUE, table, rows[:1], f"DC system {{system}} cannot operate: {cause}")
        else:
            message = f"what is left of DC system {{system}} is blocked: {cause}"
            state.report.rows(STOPPED, table, rows, message)
        return False


def tables(state: State, circuits: Circuits, batches: Sequence[DcLinks]) -> dict[str, Table]:
    """The four result tables of line-commutated DC.

    Equipment that is blocked or out of service has zeros.
    """
    net, count = state.net, len(state.net.converters)
    drawn, (v_kv, i_ka, angle, overlap) = np.zeros(count, complex), np.zeros((4, count))
    tap, mode = peek(net.converters, "tap_pu").copy(), np.full(count, "blocked", TEXT)
    bus_kv, line_ka = np.zeros(len(net.dc_buses)), np.zeros(len(net.dc_lines))
    for links in batches:
        (supply, operating_point, firing, drawn_mva), on = links.operation(state), links.running
        rows = links.converters.row[on]
        drawn[rows], v_kv[rows], i_ka[rows] = (
            drawn_mva[on],
            operating_point.voltage_kv[on],
            operating_point.current_ka[on],
        )
        angle[rows], overlap[rows] = (firing.angle + supply.shift)[on], firing.overlap[on]
        tap[links.converters.row] = links.taps.ratio
        mode[rows] = np.select(
            [operating_point.binding, links.mode.switched], ["min_angle", "current_mode"], "scheduled"
        )[on]
        for circuit in np.flatnonzero(on):
            response, coordinates = links.responses[circuit], operating_point.coordinates[circuit]
            bus_kv[response.buses] = response.bus_kv @ coordinates
            line_ka[response.lines] = response.line_ka @ coordinates
    drawn = state.in_mva(drawn / state.base_mva)
    converters = result_table(
        net.converters,
        ("system", "bus", "role", "in_service"),
        mode=mode,
        p_mw=drawn.real,
        q_mvar=drawn.imag,
        v_kv=v_kv,
        i_a=1000 * i_ka,
        angle_deg=np.degrees(angle),
        overlap_deg=np.degrees(overlap),
        tap_pu=tap,
    )
    return {
        "dc_systems": _systems(state, circuits, drawn.real),
        "converters": converters,
        "dc_buses": result_table(net.dc_buses, ("system", "number", "name"), v_kv=bus_kv),
        "dc_lines": result_table(
            net.dc_lines,
            ("system", "from_dc_bus", "to_dc_bus", "circuit", "in_service"),
            i_a=1000 * line_ka,
            p_from_mw=at_rows(bus_kv, circuits.from_bus, 0) * line_ka,
            p_to_mw=0 - at_rows(bus_kv, circuits.to_bus, 0) * line_ka,
            loss_mw=circuits.line_ohm * line_ka**2,
        ),
    }


def _systems(state: State, circuits: Circuits, p_mw: Floats) -> Table:
    table, rectifies = state.net.dc_systems, peek(state.net.converters, "role") == "rectifier"
    known = circuits.system >= 0
    taken = sum_at(circuits.system[known], (p_mw * rectifies)[known], len(table))
    given = 0 - sum_at(circuits.system[known], (p_mw * ~rectifies)[known], len(table))
    keys = ("name", "kind", "in_service")
    return result_table(table, keys, rectifier_mw=taken, inverter_mw=given, loss_mw=taken - given)


def transfers(state: State, circuits: Circuits, points: Ints, results: dict[str, Table]) -> Transfers:
    """The power that the DC systems carry between areas.

    Metering works on AC points, so each DC bus is assigned to a point in its area. Power can then cross a
    boundary in a converter or in a DC line. A two-terminal line is assigned wholly to the end that is not
    metered, whose area so bears all its losses.
    """
    net, on = state.net, circuits.converter_on
    assigned_point = np.zeros(len(net.dc_buses), np.int64)
    assigned_point[circuits.of_bus[circuits.pole_bus[on]]] = points[on]
    assigned_point = assigned_point[circuits.of_bus]
    assigned_point[circuits.pole_bus[on]] = points[on]
    areas = peek(net.dc_buses, "area")
    in_area = matching_rows([areas], [peek(net.buses, "area")])
    assigned_point = np.where((areas != 0) & (in_area >= 0), in_area, assigned_point)

    at_rectifier = Choice(net.dc_systems, "metered_end", state.report).among("rectifier")
    metered = at_rows(at_rectifier, circuits.system, False) == (peek(net.converters, "role") == "rectifier")
    bears_losses = on & is_two_terminal(state, circuits) & ~metered
    whole = np.full(len(assigned_point), -1)
    whole[circuits.of_converter[bears_losses]] = points[bears_losses]
    assigned_point = np.where(whole[circuits.of_bus] >= 0, whole[circuits.of_bus], assigned_point)

    lines, closed = results["dc_lines"], circuits.line_on
    metered_mw = lines["p_from_mw"] - peek(net.dc_lines, "from_loss_share") * lines["loss_mw"]
    return Transfers(
        np.concatenate([points[on], assigned_point[circuits.from_bus[closed]]]),
        np.concatenate([assigned_point[circuits.pole_bus[on]], assigned_point[circuits.to_bus[closed]]]),
        np.concatenate([results["converters"]["p_mw"][on], metered_mw[closed]]) / state.base_mva,
    )


def _log_and_warn(state: State, links: DcLinks) -> None:
    """Log what the converters did, and warn of each that is off its schedule or beyond its range."""
    table, converters, mode = state.net.converters, links.converters, links.mode
    _, operating_point, firing, _ = links.operation(state)
    scheduled = links.dc_solver.solve(links.dc_solver.normal)
    running = np.broadcast_to(links.running[:, None], converters.row.shape)

    def log(control: str, action: str, at: Bools, before: Floats, after: Floats, unit: str) -> None:
        state.log(
            control, action, table, converters.row[at], converters.point[at], before[at], after[at], unit
        )

    def warn(code: Code, at: Bools, message: str) -> None:
        subject = "the converter of DC system {system} at bus {bus} "
        state.report.rows(code, table, converters.row[at], subject + message)

    taps, amperes = links.taps, (1000 * scheduled.current_ka, 1000 * operating_point.current_ka * running)
    log("dc_taps", "moved", taps.ratio != links.stored_ratio, links.stored_ratio, taps.ratio, "pu")
    log("dc_taps", "frozen", taps.frozen, taps.ratio, taps.ratio, "pu")
    warn(HUNTING, taps.frozen, "kept moving its tap back and forth, so the tap is frozen")
    binding = (
        operating_point.binding & running & (np.abs(operating_point.voltage_kv - scheduled.voltage_kv) > 1e-3)
    )
    log("dc_systems", "at_min_angle", binding, scheduled.voltage_kv, operating_point.voltage_kv, "kV")
    expected = converters.constant_gamma & taps.can_move(1) & taps.can_move(-1)
    warn(AT_LIMIT, binding & ~expected, "is at its minimum angle, and the DC voltage is off its schedule")
    log("dc_systems", "margin", mode.reduced & running, *amperes, "A")
    warn(AT_LIMIT, mode.reduced & running, "has its order reduced by the margin")
    log("dc_systems", "current_mode", mode.switched & running, *amperes, "A")
    warn(AT_LIMIT, mode.switched & running, "holds current in place of power: the DC voltage is too low")
    hunting = (links.changes >= MOST_CHANGES)[:, None] & (mode.reduced | mode.switched) & running
    warn(HUNTING, hunting, "kept changing its mode, and is left at the lower order")
    log("dc_systems", "blocked", ~running, *amperes, "A")
    warn(STOPPED, ~running, "is blocked: the AC voltages are too low for its circuit to operate")
    warn(OUT_OF_RANGE, running & (firing.overlap > _LONGEST_OVERLAP), "has an overlap above 60 degrees")
    rating_a = peek(table, "rating_a")[converters.row]
    warn(OUT_OF_RANGE, (rating_a > 0) & (amperes[1] > rating_a), "carries more than its {rating_a:g} A")
