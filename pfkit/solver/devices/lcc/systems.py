"""All the line-commutated DC systems of a network, as one control."""

from collections import defaultdict

import numpy as np

from pfkit.network.model import Network
from pfkit.solver.devices.common import AT_LIMIT, MOST_CHANGES, OUT_OF_RANGE, STOPPED, Checked, is_live, store
from pfkit.solver.devices.lcc import results
from pfkit.solver.devices.lcc.bridges import Bridges
from pfkit.solver.devices.lcc.circuits import Circuits, Response
from pfkit.solver.devices.lcc.converters import (
    Converters,
    converter_points,
    has_capacitors,
    read_bridges,
    read_converters,
)
from pfkit.solver.devices.lcc.links import Links, dispatch_of
from pfkit.solver.devices.lcc.taps import read_taps
from pfkit.solver.protocol import HUNTING, Control, Transfers
from pfkit.solver.state import State
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints
from pfkit.syntax.codes import BAD_VALUE
from pfkit.syntax.diagnostics import Code
from pfkit.syntax.table import Table, peek

# With a longer overlap three valves no longer conduct at a time, and the bridge equations change.
_LONGEST_OVERLAP = np.radians(60)


class DcSystems(Control):
    def __init__(self, state: State) -> None:
        table, report = state.net.converters, state.report
        self._circuits = circuits = Circuits(state.net, report)
        self._points = converter_points(state, circuits)
        live, empty = is_live(state, self._points), peek(table, "bridges") == 0
        self._in_use = circuits.converter_on & live & ~empty
        check = Checked(table, self._in_use, report)
        message = "the converter of DC system {system} is blocked, because bus {bus} is dead"
        report.rows(STOPPED, table, circuits.converter_on & ~live, message)
        message = "the converter of DC system {system} at bus {bus} is blocked, because it has no bridges"
        report.rows(STOPPED, table, circuits.converter_on & live & empty, message, "bridges")
        bridges = read_bridges(state, check, circuits)
        converters = read_converters(state, check, circuits, bridges)
        taps = read_taps(state, check, bridges.valve_side, has_capacitors(circuits, bridges.capacitor_ohm))
        report.raise_errors()

        by_size: dict[int, list[tuple[Ints, Response]]] = defaultdict(list)
        for circuit in sorting.unique(circuits.of_converter[check.used]):
            rows = np.flatnonzero(check.used & (circuits.of_converter == circuit))
            response = circuits.response(rows, bridges.sign[rows])
            if self._can_run(state, converters.take(rows[None]), bridges.take(rows[None]), response):
                by_size[len(rows)].append((rows, response))
        self._batches = []
        for members in by_size.values():
            rows, responses = np.array([rows for rows, _ in members]), [response for _, response in members]
            self._batches.append(
                Links(state, converters.take(rows), bridges.take(rows), taps.take(rows), responses)
            )
        self.injections = [links.injection for links in self._batches]

    def start(self, state: State, flat: bool) -> None:
        for links in self._batches:
            links.start(state, flat)

    def adjust(self, state: State) -> bool:
        moved = [links.adjust(state) for links in self._batches]
        return any(moved)

    def transfers(self, state: State) -> Transfers:
        return results.transfers(state, self._circuits, self._points, self.tables(state))

    def finish(self, state: State) -> None:
        for links in self._batches:
            _account_for(state, links)

    def tables(self, state: State) -> dict[str, Table]:
        return results.tables(state, self._circuits, self._batches)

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

    def _can_run(self, state: State, converters: Converters, bridges: Bridges, response: Response) -> bool:
        """A circuit that cannot meet its schedule is an error if it is whole, and else it is blocked."""
        circuits, rows = self._circuits, converters.row[0]
        with np.errstate(all="ignore"):
            dispatch = dispatch_of(converters, bridges, [response])
            if np.ptp(bridges.sign) == 0:
                cause = "it needs both a rectifier and an inverter"
            elif not dispatch.determined:
                cause = "a converter must hold its voltage, and each other one needs an order or a voltage"
            elif not dispatch.solve(dispatch.normal).sound[0]:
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


def _account_for(state: State, links: Links) -> None:
    """Log what the converters did, and warn of each that is off its schedule or beyond its range."""
    table, converters, mode = state.net.converters, links.converters, links.mode
    _, flow, firing, _ = links.operation(state)
    scheduled = links.dispatch.solve(links.dispatch.normal)
    running = np.broadcast_to(links.running[:, None], converters.row.shape)

    def log(control: str, action: str, at: Bools, before: Floats, after: Floats, unit: str) -> None:
        state.log(
            control, action, table, converters.row[at], converters.point[at], before[at], after[at], unit
        )

    def warn(code: Code, at: Bools, message: str) -> None:
        subject = "the converter of DC system {system} at bus {bus} "
        state.report.rows(code, table, converters.row[at], subject + message)

    taps, amperes = links.taps, (1000 * scheduled.current_ka, 1000 * flow.current_ka * running)
    log("dc_taps", "moved", taps.ratio != links.stored_ratio, links.stored_ratio, taps.ratio, "pu")
    log("dc_taps", "frozen", taps.frozen, taps.ratio, taps.ratio, "pu")
    warn(HUNTING, taps.frozen, "kept moving its tap back and forth, which is left where it stood")
    binding = flow.binding & running & (np.abs(flow.voltage_kv - scheduled.voltage_kv) > 1e-3)
    log("dc_systems", "at_min_angle", binding, scheduled.voltage_kv, flow.voltage_kv, "kV")
    expected = converters.constant_gamma & taps.room(1) & taps.room(-1)
    warn(AT_LIMIT, binding & ~expected, "is at its least angle, and the DC voltage is off its schedule")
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
