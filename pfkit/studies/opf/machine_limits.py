"""The parts of the model for reserves, and for the reactive capability of synchronous machines.

A member of a reserve holds r, which it can give within the reserve's time T:

    0 <= r <= ramp T,        P + r <= capability,        sum of r >= required

A machine with a round rotor has the stator current I, and the field voltage E behind its reactance Xd.
Per unit on the machine base, with the terminal voltage V,

    I^2 = (P^2 + Q^2) / V^2,        E^2 = V^2 + 2 Xd Q + Xd^2 I^2

The highest E is that of the rated point: V = 1, and the highest I at the lagging power factor. Absorption is
limited by the straight line from its limit at P = 0 to the highest I at the leading power factor.
"""

from collections.abc import Callable

import numpy as np

from pfkit.core.arrays import Floats, Ints, mask_of, sum_at
from pfkit.core.diagnostics import APPROXIMATED, BAD_VALUE, MISSING_DATA, UNMATCHED
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.identity import occurrences
from pfkit.studies.opf.case import NOT_ENFORCED, Equipment
from pfkit.studies.opf.generators import capability_records, rows_of_units
from pfkit.studies.opf.infeasibility import INFEASIBLE
from pfkit.studies.opf.method.program import NO_BLOCK, ROW_TOLERANCE, Monomial, Product
from pfkit.studies.opf.model import LimitSet, Model

_NO_LIMIT_MW = 9999.0


def add_reserves(model: Model) -> None:
    """The reserve that each running member holds, and the row that sums those of each reserve."""
    case, program, base = model.case, model.program, model.case.base_mva
    reserves, ramps = case.net.reserves, case.net.reserve_units
    required = peek(reserves, "required_mw") / base
    active = np.flatnonzero(peek(reserves, "in_service") & (required != 0))
    if not len(active):
        return
    reserve, unit, record = _reserve_members(model, active)
    capability = peek(ramps, "capability_mw")[record] / base
    ramp, minutes = peek(ramps, "ramp_mw_per_minute")[record], peek(reserves, "time_minutes")[active[reserve]]
    reach = np.where((ramp == 0) | (minutes == 0), 0.0, ramp * minutes / base)  # The other may be infinite.
    message = "the ramp rate, the capability and the time of the reserve must be numbers, and not negative"
    case.report.rows(BAD_VALUE, ramps, record[~((reach >= 0) & (capability >= 0))], message)
    case.report.raise_errors()
    most = np.clip(capability - program.lower[model.p[unit]], 0, reach)
    _check_reserves(model, active, sum_at(reserve, most, len(active)))
    able = most > 0
    reserve, unit, record = reserve[able], unit[able], record[able]
    capability, reach, most = capability[able], reach[able], most[able]
    _report_capabilities(model, unit, record, capability)
    held = program.add_variables(0.0, reach, np.minimum(most / 2, required[active[reserve]]))
    headroom = program.add_rows(-np.inf, capability)
    program.add_linear(headroom, held, 1.0)
    program.add_linear(headroom, model.p[unit], 1.0)
    totals = program.add_rows(required[active], np.inf)
    program.add_linear(totals[reserve], held, 1.0)

    def members(at: Ints) -> Equipment:
        return Equipment.of_records(ramps, record[at])

    model.name_bounds(
        "reserve", "MW", 1 / base, totals, lambda at: Equipment.of_records(reserves, active[at]), on_rows=True
    )
    model.name_bounds("p_with_reserve", "MW", 1 / base, headroom, members, on_rows=True)
    model.limits.append(
        LimitSet(
            name="ramp_max",
            unit="MW",
            side=1,
            on_rows=False,
            indices=held,
            values=reach * base,
            per_unit=1 / base,
            equipment=members,
        )
    )


def _reserve_members(model: Model, active: Ints) -> tuple[Ints, Ints, Ints]:
    """For each running member: its position in ``active``, its unit, and its row in ``reserve_units``."""
    net, report = model.case.net, model.case.report
    members, numbers = net.reserve_members, peek(net.reserves, "number")
    listed = matching_rows([peek(members, "reserve")], [numbers]) >= 0
    report.rows(UNMATCHED, members, ~listed, "there is no reserve {reserve}", "reserve")
    reserve, unit = (
        matching_rows([peek(members, "reserve")], [numbers[active]]),
        rows_of_units(model, members),
    )
    record = matching_rows([unit], [rows_of_units(model, net.reserve_units)])
    used = (reserve >= 0) & (unit >= 0) & (occurrences(reserve * (len(model.units) + 1) + unit) == 0)
    message = "generator {id} at bus {bus} has no ramp rate in net.reserve_units, so it holds no reserve"
    report.rows(MISSING_DATA, members, used & (record < 0), message)
    used &= record >= 0
    return reserve[used], unit[used], record[used]


def _report_capabilities(model: Model, unit: Ints, record: Ints, capability: Floats) -> None:
    """Warn of the members of reserves whose capability is below their highest output, or is not given."""
    report, ramps = model.case.report, model.case.net.reserve_units
    highest = model.program.upper[model.p[unit]]
    message = "generator {id} at bus {bus} holds reserve, so it is kept within its {capability_mw:g} MW"
    report.rows(APPROXIMATED, ramps, record[highest > capability + ROW_TOLERANCE], message)
    message = (
        "generator {id} at bus {bus} has no capability_mw, so its reserve may count MW above its highest "
        "output; give it one"
    )
    unlimited_pu = _NO_LIMIT_MW / model.case.base_mva
    report.rows(MISSING_DATA, ramps, record[(capability >= unlimited_pu) & (highest < unlimited_pu)], message)


def _check_reserves(model: Model, active: Ints, most: Floats) -> None:
    """Fail if the members cannot hold a reserve even at their lowest outputs."""
    reserves, base = model.case.net.reserves, model.case.base_mva
    for at in np.flatnonzero(~(most + ROW_TOLERANCE >= peek(reserves, "required_mw")[active] / base)):
        row = reserves.row(int(active[at]))
        message = (
            f"reserve {row['number']} needs {row['required_mw']:g} MW, but its running members can give only "
            f"{most[at] * base:g} MW in {row['time_minutes']:g} minutes"
        )
        model.case.report.fail(INFEASIBLE, message, reserves.place(int(active[at])))


def add_reactive_capability(model: Model) -> None:
    """The limits of stator current, field voltage and absorption of the machines that have them."""
    table = model.case.net.reactive_capabilities
    wanted = (peek(table, "field_voltage") != "unused") & (rows_of_units(model, table) >= 0)
    if not model.is_ac:
        message = "the DC model has no Mvar, so the reactive capability is left out"
        model.case.report.rows(NOT_ENFORCED, table, wanted, message)
        return
    records = capability_records(model)
    message = (
        "this capability is left out, because generator {id} at bus {bus} has another, or a fixed output, "
        "a power factor or a curve"
    )
    model.case.report.rows(NOT_ENFORCED, table, wanted & ~mask_of(records[records >= 0], len(table)), message)
    if (records >= 0).any():
        machines = _Machines(model, np.flatnonzero(records >= 0), records[records >= 0])
        machines.limit_stator()
        machines.limit_field()
        machines.limit_absorption()


class _Machines:
    """Running generators with their rows of ``net.reactive_capabilities``."""

    def __init__(self, model: Model, positions: Ints, records: Ints) -> None:
        case, self._model, self._positions = model.case, model, positions
        self._records, self._units = records, model.units[positions]
        self._data = data = case.net.reactive_capabilities[records]
        _check_capabilities(model, data)
        base = peek(case.net.generators, "base_mva")[self._units]
        # The factor that converts powers from the system base.
        self._to_machine = np.where(base > 0, case.base_mva / base, 1.0)
        self._xd, self._current = peek(data, "xd_pu"), peek(data, "stator_current_max_pu")
        self._p, self._q = model.p[positions], model.q[positions]
        self._vm = model.vm[case.state.generator_nodes[self._units]]

    def _equipment(self, at: Ints) -> Equipment:
        return Equipment.of_records(self._model.case.net.reactive_capabilities, self._records[at])

    def _add_squared_current(self, rows: Ints, factor: Floats | float) -> None:
        for power in (self._p, self._q):
            self._model.program.add_term(Product(rows, power, self._vm, factor * self._to_machine**2, 2, -2))

    def _name(
        self,
        name: str,
        side: int,
        rows: Ints,
        values: Floats | Callable[[Floats], Floats],
        per_unit: Floats,
        unit: str = "pu",
    ) -> None:
        self._model.limits.append(
            LimitSet(
                name=name,
                unit=unit,
                side=side,
                on_rows=True,
                indices=rows,
                values=values,
                per_unit=per_unit,
                equipment=self._equipment,
            )
        )

    def limit_stator(self) -> None:
        rows = self._model.program.add_rows(-np.inf, self._current**2)
        self._add_squared_current(rows, 1.0)
        self._name("stator_current_max", 1, rows, self._current, 2 * self._current)

    def _field_voltage(self, p: Floats, q: Floats, vm: Floats | float) -> Floats:
        return np.asarray(np.hypot(vm + self._xd * q / vm, self._xd * p / vm))

    def _stored_field_voltage(self, needed: Ints) -> Floats:
        case = self._model.case
        points, at = case.topology.points, case.state.generator_points[self._units]
        by_point = peek(case.net.buses, "vm_pu")[points.bus_row]
        # A section that open switches part from its bus has the stored voltage of its substation node.
        nodes, own_points = case.topology.node_of_point, points.of_substation_nodes
        parted = nodes[own_points] != nodes[points.bus_row[own_points]]
        by_point[own_points[parted]] = peek(case.net.nodes, "vm_pu")[parted]
        vm = by_point[at]
        message = (
            "the field voltage of generator {id} is that of the stored state, so bus {bus} needs a voltage"
        )
        case.report.rows(BAD_VALUE, self._data, needed[~(vm[needed] > 0)], message)
        p, q = (
            peek(case.net.generators, column)[self._units] / case.base_mva for column in ("p_mw", "q_mvar")
        )
        return self._field_voltage(p * self._to_machine, q * self._to_machine, vm)

    def limit_field(self) -> None:
        """Keep E below its rated value, and on the side of its stored value that its mode allows."""
        program, mode = self._model.program, peek(self._data, "field_voltage")
        factor = peek(self._data, "lagging_power_factor")
        rated = self._field_voltage(self._current * factor, self._current * np.sqrt(1 - factor**2), 1.0)
        stored = self._stored_field_voltage(np.flatnonzero(mode != "free"))
        low = np.where((mode == "fixed") | (mode == "up"), stored, -np.inf)
        high = np.select(
            [mode == "fixed", mode == "down", mode == "up"],
            [stored, np.minimum(stored, rated), np.maximum(stored, rated)],
            rated,
        )
        blocks = np.where(low == high, self._model.unit_blocks[self._positions], NO_BLOCK)
        rows = program.add_rows(low * np.abs(low), high**2, blocks)
        program.add_term(Monomial(rows, self._vm, 1.0, 2))
        program.add_linear(rows, self._q, 2 * self._xd * self._to_machine)
        self._add_squared_current(rows, self._xd**2)
        self._name("field_voltage_min", -1, rows, low, 2 * np.maximum(low, 0))
        self._name("field_voltage_max", 1, rows, high, 2 * high)

    def limit_absorption(self) -> None:
        """Q >= intercept + slope P."""
        program, base = self._model.program, self._model.case.base_mva
        factor, absorbed = peek(self._data, "leading_power_factor"), peek(self._data, "absorption_max_pu")
        slope = (absorbed - self._current * np.sqrt(1 - factor**2)) / (self._current * factor)
        intercept = -absorbed / self._to_machine
        rows = program.add_rows(intercept, np.inf)
        program.add_linear(rows, self._q, 1.0)
        program.add_linear(rows, self._p, -slope)
        per_mvar = np.full(len(rows), 1 / base)
        self._name(
            "capability_min", -1, rows, lambda x: (intercept + slope * x[self._p]) * base, per_mvar, "Mvar"
        )


def _check_capabilities(model: Model, data: Table) -> None:
    report = model.case.report
    for column in ("xd_pu", "stator_current_max_pu"):
        good = np.isfinite(peek(data, column)) & (peek(data, column) > 0)
        report.rows(BAD_VALUE, data, ~good, f"expected a number above 0, found {{{column}}}", column)
    for column in ("lagging_power_factor", "leading_power_factor"):
        good = (peek(data, column) > 0) & (peek(data, column) <= 1)
        report.rows(BAD_VALUE, data, ~good, f"expected above 0 and at most 1, found {{{column}}}", column)
    good = np.isfinite(peek(data, "absorption_max_pu")) & (peek(data, "absorption_max_pu") >= 0)
    report.rows(BAD_VALUE, data, ~good, "expected 0 or more, found {absorption_max_pu}", "absorption_max_pu")
    report.raise_errors()
