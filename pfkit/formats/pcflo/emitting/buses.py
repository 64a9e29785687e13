"""BDAT: everything at one bus becomes one record."""

import numpy as np

from pfkit.formats.equivalents import unique_names
from pfkit.formats.lookup import bus_rows
from pfkit.formats.pcflo import codes
from pfkit.formats.pcflo.codes import PQ, PV, SWING
from pfkit.formats.spreadsheets import as_text_cells
from pfkit.formats.values import pair
from pfkit.network.lookup import sum_at
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.arrays import Array, Bools, Complexes, Floats
from pfkit.syntax.codes import APPROXIMATED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, filled_columns, peek

_NAME_WIDTH = 12
# Two limits of 0 would read as no limits.
_TOKEN_RANGE_MVAR = 1e-9


class _AtBuses:
    """The rows of one table, gathered at their buses."""

    def __init__(self, net: Network, table: Table) -> None:
        self.rows, self.size = bus_rows(net, table), len(net.buses)
        self.any: Bools = np.bincount(self.rows, minlength=self.size) > 0

    def sum(self, values: Array) -> Array:
        return sum_at(self.rows, values, self.size)

    def last(self, values: Array | float) -> Floats:
        """The value of the last row at each bus, and NaN, which leaves a field out, where there is none."""
        found = np.full(self.size, np.nan)
        found[self.rows] = values
        return found

    def report_merged(self, table: Table, report: Report) -> None:
        merged = self.last(np.arange(len(table)))[self.rows] != np.arange(len(table))
        report.rows(APPROXIMATED, table, merged, "it is added to the others at bus {bus}")


def bus_records(net: Network, shunts: Table, devices: Table, report: Report, *, sequence_data: bool) -> Table:
    buses = net.buses
    columns: dict[str, Array] = {
        "number": peek(buses, "number"),
        "name": as_text_cells(unique_names(buses, "name", _NAME_WIDTH, report, distinct=False)),
        "area": peek(buses, "area"),
    }
    columns |= _generation(net, report) | _loads(net, report, sequence_data)
    at = _AtBuses(net, shunts)
    columns["shunt_q_load"] = 0 - at.sum(peek(shunts, "b_mvar"))
    if sequence_data:
        columns |= _machines(net, report)
        columns["shunt_connection"] = at.last(
            np.where(np.nan_to_num(peek(shunts, "b0_mvar")) != 0, 1, codes.UNGROUNDED)
        )
    at = _AtBuses(net, devices)
    columns |= {field: at.last(devices[field]) for field in devices.columns if field != "bus"}
    return Table(columns)


def _generation(net: Network, report: Report) -> dict[str, Array]:
    units, kind = net.generators, peek(net.buses, "kind")
    at = _AtBuses(net, units)
    at.report_merged(units, report)
    regulates = at.any & (kind != "load")
    q_max, q_min = at.sum(peek(units, "q_max_mvar")), at.sum(peek(units, "q_min_mvar"))
    q_max[(q_max == 0) & (q_min == 0)] = _TOKEN_RANGE_MVAR
    remote, stored = at.last(peek(units, "regulated_bus")), peek(net.buses, "vm_pu")
    return {
        "type": np.select([kind == "swing", regulates], [SWING, PV], PQ),
        "p_gen": at.sum(peek(units, "p_mw")),
        "q_gen": at.sum(peek(units, "q_mvar")),
        "desired_voltage": np.where(
            regulates, at.last(peek(units, "v_set_pu")), np.where(stored < 2, stored, 0)
        ),
        "q_max": np.where(at.any & np.isfinite(q_max), q_max, np.nan),
        "q_min": np.where(at.any & np.isfinite(q_min), q_min, np.nan),
        "remote_bus": np.where(regulates & (remote != NO_BUS), remote, np.nan),
    }


def _loads(net: Network, report: Report, sequence_data: bool) -> dict[str, Array]:
    loads = net.loads
    at = _AtBuses(net, loads)
    at.report_merged(loads, report)
    behind = pair(loads, "distributed_p_mw", "distributed_q_mvar")
    message = "distributed generation is netted from the load while it is on"
    report.rows(APPROXIMATED, loads, behind != 0, message, "distributed_p_mw")
    drawn = at.sum(pair(loads, "p_mw", "q_mvar") - behind * peek(loads, "distributed_in_service"))
    columns = {"p_load": drawn.real, "q_load": drawn.imag}
    if sequence_data:
        grounded = peek(loads, "connection") == "grounded_wye"
        columns["load_connection"] = at.last(np.where(grounded, 1, codes.UNGROUNDED))
    return columns


def _machines(net: Network, report: Report) -> dict[str, Array]:
    """The units at a bus stand in parallel. Only a single unit keeps its grounding apart."""
    units = net.generators
    at, machine_base = _AtBuses(net, units), peek(units, "base_mva")
    rebased = codes.BASE_MVA / np.where(machine_base > 0, machine_base, net.base_mva)

    def given(real: str, imaginary: str) -> Complexes:
        parts = np.nan_to_num([peek(units, real), peek(units, imaginary)]) * rebased
        return np.asarray(parts[0] + 1j * parts[1])

    positive = given("r1_pu", "x1_pu")
    if "source_x_pu" in filled_columns(units):
        message = "the source impedance stands in for the subtransient one"
        report.rows(APPROXIMATED, units, positive == 0, message, "x1_pu")
        positive = np.where(positive != 0, positive, given("source_r_pu", "source_x_pu"))
    alone = at.sum(np.ones(len(units)))[at.rows] == 1
    connection = peek(units, "connection")
    grounded = (connection == "grounded_wye") | (connection == "unknown")
    zero, grounding = given("r0_pu", "x0_pu"), given("grounding_r_pu", "grounding_x_pu")
    impedances = {
        "1": positive,
        "2": given("r2_pu", "x2_pu"),
        "0": np.where(alone, zero, (zero + 3 * grounding) * (grounded & (zero != 0))),
    }
    columns = {
        "machine_connection": np.where(at.any, np.where(at.sum(grounded) > 0, 1, codes.UNGROUNDED), np.nan),
        "grounding_r": at.last(grounding.real * alone),
        "grounding_x": at.last(grounding.imag * alone),
    }
    for sequence, z in impedances.items():
        y = at.sum(np.divide(1, z, out=np.zeros(len(z), complex), where=z != 0))
        total = np.divide(1, y, out=np.full(len(y), complex(np.nan, np.nan)), where=y != 0)
        columns[f"r{sequence}"], columns[f"x{sequence}"] = total.real + 0.0, total.imag
    return columns
