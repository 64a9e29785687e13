"""The network as an optimal power flow sees it: the power flow's own nodes, branches, loads and shunts.

DC systems, FACTS devices and induction machines are not optimised. Each enters as the constant power that it
has in a power flow. Everything here is per unit on the system base.
"""

from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Complexes, Floats, Ints, sum_at
from pfkit.core.diagnostics import BAD_VALUE, Code, Report
from pfkit.core.table import Origin, Table, origin_of, peek
from pfkit.network.identity import BRANCHES
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.solver.flows import device_injections
from pfkit.solver.grid import Grid
from pfkit.solver.metering import member_ends
from pfkit.solver.methods import laplacian
from pfkit.solver.outer_loop import Attempt, Plan
from pfkit.solver.results.outcome import SolvedQuantities
from pfkit.solver.results.summaries import interface_dc_mva
from pfkit.solver.state import State
from pfkit.solver.strategy import METHODS, Strategy

NOT_OPTIMISED = Code("not-optimised", "warning", "Equipment is held as it is, though moving it might pay.")
NOT_ENFORCED = Code("not-enforced", "warning", "An optimal power flow leaves out a limit that the case has.")

# The controls that a power flow may apply without leaving the optimum.
KEPT_CONTROLS = frozenset({"q_limits", "remote_voltage", "dc_taps"})
DEVICE_TABLES = ("converters", "vsc_lines", "facts", "induction_machines")

_FULL_TURN_DEG = 360.0
_TOLERANCE_PU = 1e-8


class Equipment(NamedTuple):
    """Some rows of the network's tables, with the buses by which a result names them."""

    table: np.ndarray  # The name of each one's table.
    row: Ints
    bus: Ints
    to_bus: Ints
    id: np.ndarray  # The id or circuit.
    origin: Origin

    @staticmethod
    def at_buses(table: Table, rows: Ints) -> "Equipment":
        """Rows of ``net.buses``, or of a table of equipment at one bus."""
        bus = peek(table, "bus" if "bus" in table else "number")[rows]
        ids = peek(table, "id")[rows] if "id" in table else np.full(len(rows), "", TEXT)
        names = np.full(len(rows), table.name, TEXT)
        return Equipment(names, rows, bus, np.full(len(rows), -1), ids, origin_of(table).take(rows))

    @staticmethod
    def of_records(table: Table, rows: Ints) -> "Equipment":
        """Rows of a table of controls or limits. One that has a number has that as its id, and no bus."""

        def first_of(*columns: str, absent: int | str) -> np.ndarray:
            found = [peek(table, column)[rows] for column in columns if column in table]
            return found[0] if found else np.full(len(rows), absent)

        buses = first_of("bus", "from_bus", absent=NO_BUS), first_of("to_bus", absent=NO_BUS)
        ids = first_of("circuit", "id", "number", absent="").astype(TEXT)
        return Equipment(np.full(len(rows), table.name, TEXT), rows, *buses, ids, origin_of(table).take(rows))

    def columns(self) -> dict[str, np.ndarray]:
        """The columns by which a result's table names the equipment."""
        return {"table": self.table, "row": self.row, "bus": self.bus, "to_bus": self.to_bus, "id": self.id}


class DevicePower(NamedTuple):
    """The constant power of the devices."""

    injected: Complexes  # By node.
    in_interfaces: Complexes  # By row of ``net.interfaces``, what its DC lines carry. NaN if one is missing.

    @staticmethod
    def none(net: Network, grid: Grid) -> "DevicePower":
        """That of a network without devices."""
        lacking = sorting.isin(peek(net.interfaces, "number"), peek(net.interface_devices, "interface"))
        return DevicePower(
            np.zeros(grid.topology.size, complex), np.where(lacking, complex(np.nan, np.nan), 0)
        )


class OpfCase:
    """The data of one optimal power flow. Arrays go by node or by branch, as the topology numbers them."""

    def __init__(self, net: Network, grid: Grid, held: DevicePower, report: Report) -> None:
        self.net, self.grid, self.held, self.report = net, grid, held, report
        self.state = state = State(net, grid, frozenset({"q_limits"}), _TOLERANCE_PU)
        state.report = report
        self.base_mva, self.topology, self.branches = state.base_mva, grid.topology, grid.topology.branches
        self.size, self.live = self.topology.size, self.topology.live
        self.closed: Bools = self.branches.closed & self.live[self.branches.from_node]
        self.conducts: Bools = self.closed & ~self.branches.tie
        # One swing bus of each island is the datum of its angles.
        swings = self.topology.swing_points
        _, first = sorting.unique(self.topology.island[state.nodes(swings)], return_index=True)
        self.datum_points = swings[first]
        self.datum_nodes = state.nodes(self.datum_points)

    def demand(self) -> tuple[Complexes, Complexes, Complexes]:
        """What each node draws at 1 pu as constant power, constant current and constant admittance."""
        power, current = self.state.loads.node_parts()
        return (
            (power - self.held.injected) * self.live,
            current * self.live,
            self.state.node_shunts().conj() * self.live,
        )

    def ratings(self, rating_set: int = 1) -> tuple[Floats, Bools]:
        """The rating at the from and to end of each branch, and whether it is a current.

        A rating of 0 or infinity, which means none, is given as 0. A leg has none at the star point.
        """
        net, span, three = self.net, self.branches.span, self.branches.three_winding
        rating, is_current = np.zeros((2, len(self.branches))), np.zeros(len(self.branches), bool)
        for name in ("lines", "switches", "node_switches"):
            rating[:, span[name]] = self._checked(net.tables[name], f"rate{rating_set}_mva", name)
            is_current[span[name]] = net.settings.line_ratings_are_currents
        first, second, third = (
            self._checked(net.transformers, f"{w}_rate{rating_set}_mva") for w in WINDINGS
        )
        rating[:, span["transformers"]] = first, np.where(second > 0, second, first)
        legs = self.branches.legs()
        rating[0, legs], rating[1, legs] = (first[three], second[three], third[three]), 0
        is_current[span["transformers"]] = is_current[legs] = net.settings.transformer_ratings_are_currents
        return np.where(self.closed & (rating > 0) & (rating < np.inf), rating / self.base_mva, 0), is_current

    def dc_ratings(self, rating_set: int = 1) -> Floats:
        """The lower of the ratings at the two ends of each branch. It is infinite for a tie, or if none."""
        ratings, _ = self.ratings(rating_set)
        return np.asarray(np.where((ratings > 0) & self.conducts, ratings, np.inf).min(axis=0))

    def angle_limits(self) -> tuple[Floats, Floats]:
        """The lowest and highest angle across each branch, in radians. They are infinite if it has none."""
        low, high = np.full(len(self.branches), -np.inf), np.full(len(self.branches), np.inf)
        for name in ("lines", "transformers"):
            table, at = self.net.tables[name], self.branches.span[name]
            least, most = (self._checked(table, f"angle_diff_{side}_deg", name) for side in ("min", "max"))
            message = "the angle limits are reversed: {angle_diff_min_deg} is above {angle_diff_max_deg}"
            self.report.rows(
                BAD_VALUE, table, self.closed[at] & (least > most), message, "angle_diff_min_deg"
            )
            low[at] = np.where(self.closed[at] & (least > -_FULL_TURN_DEG), np.radians(least), -np.inf)
            high[at] = np.where(self.closed[at] & (most < _FULL_TURN_DEG), np.radians(most), np.inf)
        return low, high

    def _checked(self, table: Table, column: str, span: str = "transformers") -> Floats:
        values = peek(table, column)
        unknown = np.isnan(values) & self.closed[self.branches.span[span]]
        self.report.rows(BAD_VALUE, table, unknown, "expected a number, found nan", column)
        return values

    def ends_of(self, table: Table) -> Ints:
        """The branch end at which each row is measured, or -1. The to ends follow all the from ends."""
        return member_ends(self.state, table)[0]

    def branch_equipment(self, branches: Ints) -> Equipment:
        """The rows that some branches came from.

        A section is named by the ends of its whole line. A leg is named by its winding's bus, and then by the
        star bus or, if the case has none, by another of the transformer's buses.
        """
        points = self.topology.points
        names, ids = np.empty((2, len(branches)), TEXT)
        at_ends = np.array([self.branches.from_point[branches], self.branches.to_point[branches]])
        ends, hidden = peek(self.net.buses, "number")[points.bus_row[at_ends]], at_ends >= points.first_hidden
        rows, origins, places = np.zeros(len(branches), np.int64), [], []
        for span, at in self.branches.span.items():
            own = np.flatnonzero((branches >= at.start) & (branches < at.stop))
            table = self.net.tables["transformers" if span in WINDINGS else span]
            rows[own] = branches[own] - at.start
            if span in WINDINGS:
                rows[own] = self.branches.three_winding[rows[own]]
            names[own], ids[own] = (
                table.name,
                peek(table, "name" if span == "facts" else "circuit")[rows[own]],
            )
            if span in BRANCHES:
                stated = [peek(table, column)[rows[own]] for column in ("from_bus", "to_bus")]
                ends[:, own] = np.where(hidden[:, own], stated, ends[:, own])
            origins.append(origin_of(table).take(rows[own]))
            places.append(own)
        origin = Origin.joined(origins).take(sorting.argsort(np.concatenate(places), kind="stable"))
        return Equipment(names, rows, ends[0], ends[1], ids, origin)

    def least_squares(self, across: Floats, pull: Floats, towards: Floats) -> Floats:
        """Node values u whose differences over the branches are near ``across``.

        They minimise the sum of |y| (u_from - u_to - across)^2 and of pull * (u - towards)^2.
        """
        branches = self.branches
        weight = np.where(self.conducts, np.abs(self.state.ports.ft), 0.0)
        matrix = laplacian(self.state, weight)
        matrix[self.topology.pattern.diagonal] += pull
        right = pull * towards + sum_at(branches.from_node, weight * across, self.size)
        right -= sum_at(branches.to_node, weight * across, self.size)
        solve = self.grid.system.spare.solve_complex
        return solve(matrix.astype(complex), (right * self.live).astype(complex), ~self.live).real

    def no_load_angles(self) -> Floats:
        """Angles that drive little power through the phase shifters."""
        shift = self.state.parameters.from_angle - self.state.parameters.to_angle
        if not shift.any():
            return np.zeros(self.size)
        pull = np.bincount(self.datum_nodes, minlength=self.size).astype(float)
        return self.least_squares(shift, pull, np.zeros(self.size))


def has_devices(net: Network) -> bool:
    return any(len(net.tables[name]) for name in DEVICE_TABLES)


def power_flow(net: Network, grid: Grid, method: str) -> Attempt:
    """Solve from the stored state, with the taps, shunts and dispatch standing still."""
    strategy = Strategy(
        net=net,
        grid=grid,
        controls=net.settings.controls & KEPT_CONTROLS,
        start="auto",
        tolerance=_TOLERANCE_PU,
        method=method,
        most_iterations=METHODS[method],
    )
    return strategy.run()


def device_power(attempt: Attempt) -> DevicePower:
    """The power of the devices in a power flow. If that failed, it is their power at its start."""
    if attempt.failure:
        failed = attempt.state
        state = State(failed.net, Grid(failed.net), failed.controls, failed.tolerance)
        attempt = Attempt(state, attempt.equations.system, Plan(attempt.plan.method, True, False, 1))
        attempt.start()
    state, devices = attempt.state, attempt.devices
    sources = [family for device in devices for family in device.sources]
    injections = [each for device in devices for each in device.injections if len(each.points)]
    injected = sum_at(
        state.topology.node_of_point, device_injections(state, sources, injections), len(state.vm)
    )
    in_interfaces = interface_dc_mva(SolvedQuantities(attempt))
    return DevicePower(state.in_mva(injected) / state.base_mva, in_interfaces / state.base_mva)
