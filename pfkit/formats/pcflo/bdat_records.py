"""Makes the records of BDAT, for ``emitting``.

BDAT has one record for each bus, so the generators and the loads there are combined. A bus has room for one
pure susceptance and one nonlinear device.
"""

import numpy as np

from pfkit.core.arrays import Array, Bools, Complexes, Floats, Ints, sum_at
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, Report
from pfkit.core.table import Table, concatenate, filled_columns, peek
from pfkit.formats.common.field_values import pair
from pfkit.formats.common.mapping import (
    emitted_fields,
)
from pfkit.formats.common.queries import (
    bus_rows,
)
from pfkit.formats.common.saved_files import as_text_cells
from pfkit.formats.pcflo import lowering
from pfkit.formats.pcflo.lowering import PQ, PV, SWING
from pfkit.formats.reduction import (
    unique_names,
)
from pfkit.network.identity import occurrences
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.columns import NO_BUS

_NAME_WIDTH = 12
# Two reactive limits of 0 would be read as no limits, so this is written as the upper one.
_TOKEN_RANGE_MVAR = 1e-9


class AtBuses:
    """Combines the rows of an equipment table into one value for each bus."""

    def __init__(self, net: Network, table: Table) -> None:
        self.rows, self.size = bus_rows(net, table), len(net.buses)
        self.any: Bools = np.bincount(self.rows, minlength=self.size) > 0

    def sum(self, values: Array) -> Array:
        return sum_at(self.rows, values, self.size)

    def last(self, values: Array | float) -> Floats:
        """The value of the last row at each bus. A bus without one gets NaN, which is written as a blank."""
        found = np.full(self.size, np.nan)
        found[self.rows] = values
        return found

    def report_merged(self, table: Table, report: Report) -> None:
        merged = self.last(np.arange(len(table)))[self.rows] != np.arange(len(table))
        report.rows(
            APPROXIMATED, table, merged, "this equipment is added to the rest of its kind at bus {bus}"
        )


def bus_records(net: Network, shunts: Table, devices: Table, report: Report, *, sequence_data: bool) -> Table:
    """The records of BDAT. ``shunts`` and ``devices`` have at most one row for each bus."""
    buses = net.buses
    columns: dict[str, Array] = {
        **emitted_fields(buses, lowering.BUS),
        "name": as_text_cells(unique_names(buses, "name", _NAME_WIDTH, report, distinct=False)),
    }
    columns |= _generation(net, report) | _loads(net, report, sequence_data)
    at = AtBuses(net, shunts)
    columns["shunt_q_load"] = 0 - at.sum(peek(shunts, "b_mvar"))
    if sequence_data:
        columns |= _machines(net, report)
        columns["shunt_connection"] = at.last(
            np.where(np.nan_to_num(peek(shunts, "b0_mvar")) != 0, 1, lowering.UNGROUNDED)
        )
    at = AtBuses(net, devices)
    columns |= {field: at.last(devices[field]) for field in devices.columns if field != "bus"}
    return Table(columns)


def _generation(net: Network, report: Report) -> dict[str, Array]:
    """The bus type, generation, reactive limits and desired voltage of each bus."""
    units, kind = net.generators, peek(net.buses, "kind")
    at = AtBuses(net, units)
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
    at = AtBuses(net, loads)
    at.report_merged(loads, report)
    distributed = pair(loads, "distributed_p_mw", "distributed_q_mvar")
    message = "distributed generation is netted from the load while it is on"
    report.rows(APPROXIMATED, loads, distributed != 0, message, "distributed_p_mw")
    drawn = at.sum(pair(loads, "p_mw", "q_mvar") - distributed * peek(loads, "distributed_in_service"))
    columns = {"p_load": drawn.real, "q_load": drawn.imag}
    if sequence_data:
        grounded = peek(loads, "connection") == "grounded_wye"
        columns["load_connection"] = at.last(np.where(grounded, 1, lowering.UNGROUNDED))
    return columns


def _machines(net: Network, report: Report) -> dict[str, Array]:
    """The sequence impedances of the generators at each bus, combined in parallel.

    A single unit keeps its grounding impedance in its own fields. With several, three times each grounding
    impedance is added to that unit's zero-sequence impedance.
    """
    units = net.generators
    at, machine_base = AtBuses(net, units), peek(units, "base_mva")
    rebased = lowering.BASE_MVA / np.where(machine_base > 0, machine_base, net.base_mva)

    def given(real: str, imaginary: str) -> Complexes:
        parts = np.nan_to_num([peek(units, real), peek(units, imaginary)]) * rebased
        return np.asarray(parts[0] + 1j * parts[1])

    positive = given("r1_pu", "x1_pu")
    if "source_x_pu" in filled_columns(units):
        message = "the source impedance is written in place of the missing subtransient impedance"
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
        "machine_connection": np.where(
            at.any, np.where(at.sum(grounded) > 0, 1, lowering.UNGROUNDED), np.nan
        ),
        "grounding_r": at.last(grounding.real * alone),
        "grounding_x": at.last(grounding.imag * alone),
    }
    for sequence, z in impedances.items():
        y = at.sum(np.divide(1, z, out=np.zeros(len(z), complex), where=z != 0))
        total = np.divide(1, y, out=np.full(len(y), complex(np.nan, np.nan)), where=y != 0)
        columns[f"r{sequence}"], columns[f"x{sequence}"] = total.real + 0.0, total.imag
    return columns


def split_shunts(shunts: Table) -> tuple[Table, Table]:
    """Divide the shunts between BDAT, which takes one pure susceptance at each bus, and LDAT."""
    in_parallel = peek(shunts, "harmonic_model") == "parallel"
    conductances, susceptances = shunts[in_parallel].copy(), shunts[in_parallel].copy()
    conductances["b_mvar"], conductances["b0_mvar"] = 0.0, 0 * conductances["b0_mvar"]
    susceptances["g_mw"], susceptances["g0_mw"] = 0.0, 0 * susceptances["g0_mw"]
    zero = np.nan_to_num(susceptances["b0_mvar"])
    plain = (susceptances["b_mvar"] != 0) & ((zero == 0) | (zero == susceptances["b_mvar"]))
    plain[plain] = occurrences(susceptances["bus"][plain]) == 0
    rest = concatenate([shunts[~in_parallel], conductances, susceptances[~plain]])
    return susceptances[plain], rest


def take_devices(loads: Table, device_type: Ints, report: Report) -> Table:
    """Remove the loads that become nonlinear devices, and return their BDAT fields, with a column ``bus``."""
    taken = device_type > 0
    devices = loads[taken]
    loads.remove(taken)
    model = peek(devices, "harmonic_model")
    message = "a nonlinear device has no impedance at harmonics, so this load's model is dropped"
    report.rows(DROPPED, devices, (model != "none") & (model != "default"), message, "harmonic_model")
    generates = peek(devices, "distributed_in_service")
    for column in ("distributed_p_mw", "distributed_q_mvar"):
        message = "this load's distributed generation is switched off, and is left out"
        report.rows(DROPPED, devices, ~generates & (peek(devices, column) != 0), message, column)

    load = pair(devices, "p_mw", "q_mvar")
    generation = pair(devices, "distributed_p_mw", "distributed_q_mvar") * generates
    leading = np.where(load.real != 0, load, generation)
    q_per_p = np.divide(leading.imag, leading.real, out=np.zeros(len(devices)), where=leading.real != 0)
    left_mvar = (load - generation).imag - (load - generation).real * q_per_p
    left = np.abs(left_mvar) > 1e-9
    message = "the reactive power that a power factor cannot give becomes a linear load, with no harmonics"
    report.rows(APPROXIMATED, devices, left, message, "q_mvar")
    add_rows(loads, devices[left], bus=devices["bus"][left], q_mvar=left_mvar[left])
    fields = {
        "bus": devices["bus"],
        "nonlinear_p_gen": generation.real,
        "nonlinear_p_load": load.real,
        "power_factor": np.where(q_per_p < 0, -1, 1) / np.hypot(1, q_per_p),
        "device_type": device_type[taken],
        "device_shift": devices["device_shift_deg"],
    }
    return Table(fields)
