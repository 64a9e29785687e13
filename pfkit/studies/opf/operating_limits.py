"""The parts of the model for limits on voltages, branch flows and interfaces, which may be soft.

Each limit is a row,  low <= value <= high.  Its ``limit_type`` decides how that is kept:

    hard         as it stands
    linear       low <= value - over + under <= high,  at the cost  penalty (over + under)
    quadratic    the same,  at the cost  penalty (over^2 + under^2)
    report       not at all; the row has no bounds, and only its value is read

The excesses ``over`` and ``under`` are variables, per unit. A hard limit on a voltage is a bound of its
variable instead, which ``bus_voltage_limits`` prepares.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Floats, Ints, mask_of
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, UNMATCHED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Origin, Table, origin_of, peek
from pfkit.network.columns import at_rows, finite
from pfkit.network.identity import occurrences
from pfkit.network.model import Network
from pfkit.solver.grid import Grid
from pfkit.studies.opf.ac import BranchEnds
from pfkit.studies.opf.case import NOT_ENFORCED, DevicePower, Equipment, OpfCase
from pfkit.studies.opf.dc import DcBranches
from pfkit.studies.opf.method.program import OBJECTIVE, Functions, Monomial, Term
from pfkit.studies.opf.model import Model

UNITS = {"mw": "MW", "mvar": "Mvar", "mva": "MVA", "current": "MVA"}

_NO_VOLTAGE_LIMIT_PU = 9999.0
# An excess needs a bound in the model that explains a shortage, because it costs nothing there.
_MOST_EXCESS_PU = 1e3
_EXCEEDED_PU = 1e-5
# PSS/E's rules for limits that nearly coincide: a branch's flow is fixed, and an interface gets a band.
_FIXED_FLOW_MVA, _NARROW_INTERFACE_MW, _INTERFACE_MARGIN_MW = 1e-4, 1e-3, 0.1
# Keeps a magnitude smooth where the flow is 0. It adds under 1e-6 pu to any flow above 0.005 pu.
_SMOOTHING_PU = 1e-4


class _Bands(NamedTuple):
    """Limits of one unit, each from a row of ``table``. ``low`` and ``high`` are in that unit."""

    name: str
    unit: str
    table: Table
    records: Ints
    low: Floats
    high: Floats
    limit_type: Array
    penalty: Floats

    @staticmethod
    def of(name: str, unit: str, table: Table, records: Ints, low: Floats, high: Floats) -> "_Bands":
        """The limits of some rows, where ``low`` and ``high`` lie row for row with the whole table."""
        soft = "limit_type" in table
        limit_type = peek(table, "limit_type")[records] if soft else np.full(len(records), "hard", TEXT)
        penalty = peek(table, "penalty")[records] if soft else np.zeros(len(records))
        return _Bands(name, unit, table, records, low[records], high[records], limit_type, penalty)


def _add_bands(model: Model, bands: _Bands) -> Ints:
    """Add a row for each limit, with its excesses and their penalty. The caller adds the limited value."""
    program, per_unit = model.program, 1.0 if bands.unit == "pu" else 1 / model.case.base_mva
    soft = (bands.limit_type == "linear") | (bands.limit_type == "quadratic")
    _check_bands(model, bands, soft)
    soft &= bands.penalty > 0
    hard = bands.limit_type == "hard"
    low = np.where(hard | soft, bands.low * per_unit, -np.inf)
    high = np.where(hard | soft, bands.high * per_unit, np.inf)
    rows = program.add_rows(low, high)
    is_upper, owner = np.nonzero(soft & np.isfinite([low, high]))
    excess, sign = program.add_variables(np.zeros(len(owner)), _MOST_EXCESS_PU, 0.1), 1.0 - 2 * is_upper
    program.add_linear(rows[owner], excess, sign)

    def equipment(at: Ints) -> Equipment:
        return Equipment.of_records(bands.table, bands.records[at])

    def charge(_: Model) -> None:
        linear, penalty = bands.limit_type[owner] == "linear", bands.penalty[owner]
        program.add_linear(OBJECTIVE, excess[linear], penalty[linear])
        program.add_term(Monomial(OBJECTIVE, excess[~linear], penalty[~linear], 2))

    def exceeded(x: Floats) -> Table:
        without_excess = x.copy()
        without_excess[excess] = 0.0
        values = Functions(program).evaluate(without_excess).rows[rows] / per_unit
        return _exceeded_table(bands, values, per_unit, equipment)

    model.name_bounds(bands.name, bands.unit, per_unit, rows, equipment, on_rows=True)
    model.charges.append(charge)
    if not hard.all():
        model.exceeded.append(exceeded)
    return rows


def _check_bands(model: Model, bands: _Bands, soft: Bools) -> None:
    report = model.case.report
    usable = (bands.low <= bands.high) & (bands.low < np.inf) & (bands.high > -np.inf)
    report.rows(
        BAD_VALUE, bands.table, bands.records[~usable], "no value lies between its lower and upper limit"
    )
    wrong = soft & ~(np.isfinite(bands.penalty) & (bands.penalty >= 0))
    report.rows(
        BAD_VALUE, bands.table, bands.records[wrong], "expected 0 or more, found {penalty}", "penalty"
    )
    report.raise_errors()


def _exceeded_table(
    bands: _Bands, values: Floats, per_unit: float, equipment: Callable[[Ints], Equipment]
) -> Table:
    """The limits other than hard ones that the values exceed, with the penalty of each."""
    allowed = np.clip(values, bands.low, bands.high)
    excess_pu = np.abs(values - allowed) * per_unit
    at = np.flatnonzero((excess_pu > _EXCEEDED_PU) & (bands.limit_type != "hard"))
    weighed = np.select(
        [bands.limit_type == "linear", bands.limit_type == "quadratic"], [excess_pu, excess_pu**2]
    )
    owner = equipment(at)
    columns = {
        "limit": np.where(values > allowed, f"{bands.name}_max", f"{bands.name}_min")[at],
        **owner.columns(),
        "value": allowed[at],
        "actual": values[at],
        "unit": np.full(len(at), bands.unit, TEXT),
        "cost": np.where(weighed > 0, weighed * bands.penalty, 0.0)[at],
        "line": owner.origin.line.astype(np.int64),
    }
    return Table(columns, name="exceeded", _origin=owner.origin)


def _voltage_band(table: Table, emergency: bool) -> tuple[Floats, Floats]:
    low, high = (peek(table, f"{'emergency_' * emergency}v_{side}_pu") for side in ("min", "max"))
    return np.where(low <= 0, -np.inf, low), np.where(high >= _NO_VOLTAGE_LIMIT_PU, np.inf, high)


def bus_voltage_limits(case: OpfCase, *, emergency: bool) -> Table:
    """The hard limits of each bus: those in ``net.voltage_limits`` if it is listed there, or else its own.

    Each row has the file and line that its limits came from.
    """
    buses, records = case.net.buses, case.net.voltage_limits
    if not len(records) and not emergency:
        return buses
    (low, high), (least, most) = _voltage_band(buses, emergency), _voltage_band(records, emergency)
    rows, hard = case.topology.points.bus_rows(records), peek(records, "limit_type") == "hard"
    low[rows], high[rows] = -np.inf, np.inf
    np.maximum.at(low, rows[hard], least[hard])
    np.minimum.at(high, rows[hard], most[hard])
    source = np.arange(len(buses))
    source[rows[hard]] = len(buses) + np.flatnonzero(hard)
    origin = Origin.joined([origin_of(buses), origin_of(records)]).take(source)
    return Table(
        {"number": peek(buses, "number"), "v_min_pu": low, "v_max_pu": high}, name="buses", _origin=origin
    )


def add_soft_voltage_limits(model: Model, *, emergency: bool) -> None:
    """The limits in ``net.voltage_limits`` that are not hard. Each live section of a split bus has them."""
    case, table = model.case, model.case.net.voltage_limits
    if not model.is_ac:
        message = "the DC model has no voltage magnitudes, so their limits are left out"
        case.report.rows(NOT_ENFORCED, table, np.arange(len(table)), message)
        return
    if not len(soft := np.flatnonzero(peek(table, "limit_type") != "hard")):
        return
    owners, nodes = _live_sections(case, case.topology.points.bus_rows(table)[soft])
    if len(records := soft[owners]):
        rows = _add_bands(model, _Bands.of("v", "pu", table, records, *_voltage_band(table, emergency)))
        model.program.add_linear(rows, model.vm[nodes], 1.0)


def _live_sections(case: OpfCase, bus_rows: Ints) -> tuple[Ints, Ints]:
    """For each live section of these buses, the position of its bus in ``bus_rows``, and its node."""
    points = case.topology.points
    visible = np.flatnonzero(case.live[case.topology.node_of_point[: points.first_hidden]])
    sections = sorting.unique(points.bus_row[visible] * case.size + case.topology.node_of_point[visible])
    section_buses, nodes = np.divmod(sections, case.size)
    first, end = (sorting.searchsorted(section_buses, bus_rows, side) for side in ("left", "right"))
    owners = np.repeat(np.arange(len(bus_rows)), end - first)
    return owners, nodes[first[owners] + occurrences(owners)]


class Magnitude(Term):
    """Adds factor * sqrt(P^2 + Q^2) / V^k. The exponent k is 1 for a current, and 0 for an apparent power."""

    def __init__(self, rows: Ints, p: Ints, q: Ints, vm: Ints, factor: Floats, is_current: Bools) -> None:
        super().__init__(rows[:, None], np.column_stack([p, q, vm]))
        self._factor, self._k = factor, is_current.astype(float)

    def _value_and_log_slopes(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The value F, the derivatives g of log F, and P^2 + Q^2."""
        p, q, v = x[self.variables].T
        squared = p**2 + q**2 + _SMOOTHING_PU**2
        value = self._factor * np.sqrt(squared) / v**self._k
        return value, np.column_stack([p / squared, q / squared, -self._k / v]), squared

    def evaluate(self, x: Floats, values: Floats, gradients: Floats) -> None:
        value, slopes, _ = self._value_and_log_slopes(x)
        values[:, 0], gradients[:, 0] = value, value[:, None] * slopes

    def differentiate_twice(self, x: Floats, weights: Floats, hessians: Floats) -> None:
        """The Hessian is F (g g^T + g'), where g' is the Jacobian of g."""
        value, slopes, squared = self._value_and_log_slopes(x)
        hessians[:] = slopes[:, :, None] * slopes[:, None, :]
        hessians[:, :2, :2] = np.eye(2) / squared[:, None, None] - hessians[:, :2, :2]
        hessians[:, 2, 2] += self._k / x[self.variables[:, 2]] ** 2
        hessians *= (weights[:, 0] * value)[:, None, None]


class FlowLimits:
    """The parts that limit flows in branches and interfaces. ``dc`` is None in an AC model.

    A branch end is numbered as ``OpfCase.ends_of`` does. An open branch has no flow.
    """

    def __init__(self, dc: DcBranches | None, *, emergency: bool, enforce_interfaces: bool) -> None:
        self._dc, self._emergency, self._enforce_interfaces = dc, emergency, enforce_interfaces

    def add_flows(self, model: Model, rows: Ints, ends: Ints, quantity: Array, factor: Floats) -> None:
        """Add ``factor`` times the flow into each end to its row. A DC model takes every flow as MW."""
        at_to, branches = np.divmod(ends, len(model.case.branches))
        if self._dc:
            self._dc.add_flows(model, rows, branches, np.where(at_to, -factor, factor))
            return
        closed, directed = model.case.closed[branches], (quantity == "mw") | (quantity == "mvar")
        own, turned = closed & directed, factor * np.where(quantity == "mvar", -1j, 1.0)
        BranchEnds.of(model, branches[own], at_to[own]).scaled(turned[own]).add_power(model, rows[own, None])
        if (own := closed & ~directed).any():
            metered = BranchEnds.of(model, branches[own], at_to[own])
            p, q = _add_power_variables(model, metered)
            is_current = quantity[own] == "current"
            model.program.add_term(
                Magnitude(rows[own], p, q, model.vm[metered.node], factor[own], is_current)
            )

    def add_branch_limits(self, model: Model) -> None:
        """A row for each limit in ``net.flow_limits`` whose branch is closed."""
        case, table = model.case, model.case.net.flow_limits
        if not len(table):
            return
        ends, quantity = case.ends_of(table), peek(table, "quantity")
        message = (
            "there is no branch from {from_bus} to {to_bus} with circuit {circuit}, so its limit is unused"
        )
        case.report.rows(UNMATCHED, table, ends < 0, message)
        used = at_rows(np.tile(case.conducts, 2), ends, False)
        low, high = self._flow_band(case, used)
        is_magnitude = (quantity == "mva") | (quantity == "current")
        if self._dc:
            left_out = used & ((quantity == "mvar") | (is_magnitude & (low > 0)))
            message = "the DC model cannot keep a limit on Mvar, or a lower limit on MVA or current"
            case.report.rows(NOT_ENFORCED, table, left_out, message)
            used &= quantity != "mvar"
            low = np.where(is_magnitude, -high, low)
        else:
            low = np.where(is_magnitude & (low <= 0), -np.inf, low)
        for kind, unit in UNITS.items():
            if len(records := np.flatnonzero(used & (quantity == kind))):
                name = "current" if kind == "current" else "flow"
                rows = _add_bands(model, _Bands.of(name, unit, table, records, low, high))
                self.add_flows(model, rows, ends[records], quantity[records], np.ones(len(rows)))

    def _flow_band(self, case: OpfCase, used: Bools) -> tuple[Floats, Floats]:
        """The normal or the emergency limits of each row of ``net.flow_limits``."""
        table = case.net.flow_limits
        band = np.array([peek(table, f"flow_{side}_mva") for side in ("min", "max")])
        if self._emergency:
            emergency = np.array([peek(table, f"emergency_flow_{side}_mva") for side in ("min", "max")])
            unstated = ~emergency.any(axis=0) & band.any(axis=0)
            message = "both emergency limits are 0, which is taken to mean that the normal ones apply"
            case.report.rows(GUESSED, table, used & unstated, message)
            band = np.where(unstated, band, emergency)
        low, high = np.where(np.abs(band[1] - band[0]) < _FIXED_FLOW_MVA, band.mean(axis=0), band)
        return low, high

    def add_interface_limits(self, model: Model) -> None:
        """A row for each of ``net.interface_limits``, and for each rated row of ``net.interfaces``."""
        net = model.case.net
        if len(table := net.interface_limits):
            low, high = peek(table, "flow_min_mva"), peek(table, "flow_max_mva")
            narrow = (np.abs(high - low) < _NARROW_INTERFACE_MW) & (peek(table, "quantity") == "mw")
            middle = (low + high) / 2
            low = np.where(narrow, middle - _INTERFACE_MARGIN_MW, low)
            high = np.where(narrow, middle + _INTERFACE_MARGIN_MW, high)
            self._add_interfaces(
                model, table, net.interface_limit_branches, (low, high), np.zeros(len(table))
            )
        if (rating := peek(net.interfaces, "rate1_mva")).any():
            rating = np.where(rating <= 0, np.inf, rating)
            held = model.case.held.in_interfaces
            by_dc = np.where(peek(net.interfaces, "quantity") == "mvar", held.imag, held.real)
            self._add_interfaces(model, net.interfaces, net.interface_branches, (-rating, rating), by_dc)

    def _add_interfaces(
        self, model: Model, table: Table, members: Table, band: tuple[Floats, Floats], by_dc: Floats
    ) -> None:
        """Keep each interface in its band. ``by_dc`` is the flow of its DC lines, per unit."""
        report, quantity, (low, high) = model.case.report, peek(table, "quantity"), band
        used = (low != -np.inf) | (high != np.inf)
        complete = complete_interfaces(model.case, table, members) & ~np.isnan(by_dc)
        message = "interface {number} has no branch, or a member that is not there, so its limits are unused"
        report.rows(NOT_ENFORCED, table, used & ~complete, message)
        used &= complete
        if self._dc:
            message = "the DC model has no Mvar, so the limits of interface {number} are left out"
            report.rows(NOT_ENFORCED, table, used & (quantity == "mvar"), message)
            used &= quantity != "mvar"
        for kind in ("mw", "mvar"):
            if len(records := np.flatnonzero(used & (quantity == kind))):
                bands = _Bands.of("interface", UNITS[kind], table, records, low, high)
                if not self._enforce_interfaces:
                    bands = bands._replace(limit_type=np.full(len(records), "report", TEXT))
                rows = _add_bands(model, bands)
                model.program.add_constant(rows, by_dc[records])
                self.add_interface_flows(model, rows, table[records], members, np.ones(len(rows)))

    def add_interface_flows(
        self, model: Model, rows: Ints, interfaces: Table, members: Table, factor: Floats
    ) -> None:
        """Add ``factor`` times the flow of each of these interfaces to its row."""
        owner, member = np.nonzero(peek(interfaces, "number")[:, None] == peek(members, "interface"))
        members, weight = members[member], factor[owner]
        if "weight" in members:
            direction = np.where(
                (peek(members, "metered_end") == "to") & (peek(members, "tertiary_bus") < 0), -1, 1
            )
            weight = (
                weight * direction * finite(members, "weight", model.case.report, np.ones(len(owner), bool))
            )
        quantity = peek(interfaces, "quantity")[owner]
        self.add_flows(model, rows[owner], model.case.ends_of(members), quantity, weight)


def complete_interfaces(case: OpfCase, interfaces: Table, members: Table) -> Bools:
    """Marks the interfaces that have branches, all of which the network has."""
    owner = matching_rows([peek(members, "interface")], [peek(interfaces, "number")])
    lacking = owner[(owner >= 0) & (case.ends_of(members) < 0)]
    listed = sorting.isin(peek(interfaces, "number"), peek(members, "interface"))
    return np.asarray(listed & ~mask_of(lacking, len(interfaces)))


def limits_a_tie(net: Network, grid: Grid) -> bool:
    """Whether a limit needs the flow of a tie. The model has that flow only if the ties are separated."""
    rated = peek(net.interfaces, "number")[peek(net.interfaces, "rate1_mva") > 0]
    members = net.interface_branches[sorting.isin(peek(net.interface_branches, "interface"), rated)]
    tables = (net.flow_limits, net.interface_limit_branches, members)
    if not any(map(len, tables)):
        return False
    case = OpfCase(net, grid, DevicePower.none(net, grid), Report())
    return any(at_rows(np.tile(case.branches.tie, 2), case.ends_of(table), False).any() for table in tables)


def _add_power_variables(model: Model, ends: BranchEnds) -> tuple[Ints, Ints]:
    """Variables that equal the P and the Q that enter each end. Neither starts at 0, the kink of |S|."""
    program = model.program
    blocks = program.add_blocks(len(ends.node), leaf=True)
    p, q = (program.add_variables(-np.inf, np.inf, 0.1, blocks) for _ in range(2))
    rows = np.column_stack([program.add_rows(0.0, 0.0, blocks) for _ in range(2)])
    program.add_linear(rows, np.column_stack([p, q]), -1.0)
    ends.add_power(model, rows)
    return p, q
