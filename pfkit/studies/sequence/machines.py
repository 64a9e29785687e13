"""The impedances of generators and induction machines in each sequence.

The data is on each machine's own base. ``generator_impedances`` and ``motor_impedances`` give it on the
system base, as seen from the bus. A neutral grounding impedance counts three times in the zero sequence. An
impedance of 0 means that the machine has no path in that sequence.
"""

import numpy as np

from pfkit.core.arrays import Bools, Complexes, Floats
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, MISSING_DATA, Report
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.admittance import system_base
from pfkit.network.columns import Choice, NumberIndex, at_rows, finite, finite_pair
from pfkit.network.model import Network
from pfkit.solver.devices.common import CheckedColumns
from pfkit.solver.devices.induction_machines import read_circuits
from pfkit.studies.sequence.elements import NEGATIVE, ZERO, given_impedance, is_open, pair, psse_defaults

REACTANCES = ("subtransient", "transient", "synchronous")
_GENERATOR = "generator {id} at bus {bus} has no "


def generator_impedances(
    net: Network, sequence: int, report: Report, reactance: str = "subtransient"
) -> Complexes:
    """Each generator's impedance as seen from its bus, through any implicit step-up transformer.

    A converter-based generator has none.
    """
    table = net.generators
    machines = peek(table, "in_service") & (peek(table, "fault_curve") == "")
    own = own_impedances(net, sequence, machines, report, reactance)
    return seen_from_bus(net, sequence, own, report)


def motor_impedances(
    net: Network, sequence: int, report: Report, reactance: str = "subtransient"
) -> Complexes:
    """Each induction machine's impedance, from its locked-rotor current.

    With the synchronous reactance it has no positive sequence, since it feeds no sustained fault current.
    """
    table = net.induction_machines
    on = peek(table, "in_service")

    def locked(state: str) -> Complexes:
        return from_ratios(peek(table, f"{state}_current_pu"), finite(table, f"{state}_r_over_x", report, on))

    subtransient = locked("subtransient")
    if (lacking := on & (subtransient == 0)).any():
        message = "the motor {id} at bus {bus} has no locked-rotor current, so its equivalent circuit is used"
        report.rows(MISSING_DATA, table, lacking, message, "subtransient_current_pu")
        subtransient = np.where(lacking, _from_circuit(CheckedColumns(table, lacking, report)), subtransient)
    size = machine_sizes(net, table) / _shaft_over_apparent(table, on, report)
    if sequence == ZERO:
        own = pair(table, "r0_pu", "x0_pu")[0]
        own.imag = np.where(np.isnan(peek(table, "x0_pu")), subtransient.imag, own.imag)
        grounded = _has_zero_path(table, report, "grounded_wye")
        message = (
            "the motor {id} at bus {bus} has no zero-sequence reactance, and is given its locked-rotor one"
        )
        report.rows(MISSING_DATA, table, on & grounded & np.isnan(peek(table, "x0_pu")), message, "x0_pu")
        return np.asarray((own + 3 * _grounding(table)) * (on & grounded) / size)
    if sequence != NEGATIVE and reactance == "synchronous":
        return np.zeros(len(table), complex)
    own = locked("negative" if sequence == NEGATIVE else reactance)
    return np.asarray(np.where(own != 0, own, subtransient) * on * rated_pu(net, table) ** 2 / size)


def machine_sizes(net: Network, table: Table) -> Floats:
    """Each machine's base, per unit of the system's."""
    base_mva = peek(table, "base_mva")
    return np.where(base_mva > 0, base_mva / system_base(net), 1.0)


def bus_kv(net: Network, table: Table, column: str = "bus") -> Floats:
    rows = NumberIndex(peek(net.buses, "number")).rows(peek(table, column))
    return at_rows(peek(net.buses, "base_kv"), rows, 0.0)


def rated_pu(net: Network, table: Table) -> Floats:
    """Each machine's rated voltage, per unit of its bus's base."""
    rated_kv, base_kv = peek(table, "rated_kv"), bus_kv(net, table)
    known = (rated_kv > 0) & (base_kv > 0)
    return np.where(known, rated_kv / np.where(known, base_kv, 1), 1.0)


def from_ratios(current_pu: Floats, r_over_x: Floats) -> Complexes:
    """The impedance that draws this current at 1 pu, and 0 where the current is not given."""
    known = current_pu > 0
    return np.where(known, (r_over_x + 1j) / np.hypot(r_over_x, 1) / np.where(known, current_pu, 1), 0)


def own_impedances(
    net: Network, sequence: int, used: Bools, report: Report, reactance: str = "subtransient"
) -> Complexes:
    """The impedances of the ``used`` generators, on their own bases and without neutral grounding."""
    table = net.generators
    if sequence == ZERO:
        return _zero(net, used & ~has_step_up(table), report)
    if sequence == NEGATIVE:
        negative, given = given_impedance(table, "r2_pu", "x2_pu")
        message = _GENERATOR + "negative-sequence impedance, and is given its subtransient one"
        report.rows(MISSING_DATA, table, used & ~given & ~np.isnan(peek(table, "x1_pu")), message, "x2_pu")
        return np.where(given, negative * used, _subtransient(net, used & ~given, report))
    impedance = _subtransient(net, used, report)
    if reactance != "subtransient":
        slower = peek(table, f"{reactance}_x_pu")
        message = _GENERATOR + f"{reactance} reactance, and is given its subtransient one"
        report.rows(MISSING_DATA, table, used & ~(slower > 0), message, f"{reactance}_x_pu")
        impedance.imag = np.where(used & (slower > 0), slower, impedance.imag)
    return impedance


def has_step_up(table: Table) -> Bools:
    return np.not_equal(peek(table, "step_up_x_pu"), 0)


def step_up_ratios(table: Table) -> Floats:
    ratio = peek(table, "step_up_ratio_pu")
    return np.where(has_step_up(table) & (ratio > 0), ratio, 1.0)


def seen_from_bus(
    net: Network, sequence: int, own: Complexes, report: Report, step_up_factor: Floats | float = 1.0
) -> Complexes:
    """Add the grounding and any implicit step-up transformer to ``own``, and convert to the system base.

    An implicit step-up transformer is a delta at the machine and a grounded wye at the bus.
    """
    table = net.generators
    stepped = peek(table, "in_service") & has_step_up(table)
    step_up = finite_pair(table, "step_up_r_pu", "step_up_x_pu", report, stepped) * step_up_factor
    message = _GENERATOR + "step-up ratio above 0, and it is taken as 1"
    report.rows(
        MISSING_DATA, table, stepped & ~(peek(table, "step_up_ratio_pu") > 0), message, "step_up_ratio_pu"
    )
    if sequence == ZERO:
        impedance = np.where(stepped, step_up, own + 3 * _grounding(table) * (own != 0))
    else:
        impedance = own + step_up * (own != 0)
    return np.asarray(impedance * step_up_ratios(table) ** 2 / machine_sizes(net, table))


def _grounding(table: Table) -> Complexes:
    return pair(table, "grounding_r_pu", "grounding_x_pu")[0]


def _has_zero_path(table: Table, report: Report, *connections: str) -> Bools:
    opened = is_open(table, "r0_pu", "x0_pu") | is_open(table, "grounding_r_pu", "grounding_x_pu")
    return Choice(table, "connection", report).among(*connections) & ~opened


def _subtransient(net: Network, used: Bools, report: Report) -> Complexes:
    table = net.generators
    impedance, given = given_impedance(table, "r1_pu", "x1_pu")
    message = "generator {id} at bus {bus} has a negative subtransient reactance, which is taken as given"
    report.rows(GUESSED, table, used & (impedance.imag < 0), message, "x1_pu")
    if "source_x_pu" in filled_columns(table) or psse_defaults(net):
        impedance = np.where(given, impedance, pair(table, "source_r_pu", "source_x_pu")[0])
    lacking, message = used & ~given, _GENERATOR + "subtransient impedance, and is "
    report.rows(
        MISSING_DATA, table, lacking & (impedance != 0), message + "given its source impedance", "x1_pu"
    )
    report.rows(MISSING_DATA, table, lacking & (impedance == 0), message + "left out", "x1_pu")
    return impedance * used


def _zero(net: Network, used: Bools, report: Report) -> Complexes:
    table = net.generators
    impedance, given = given_impedance(table, "r0_pu", "x0_pu")
    # A machine with a grounding impedance and none of its own still has a path.
    only_grounding = ~given & (peek(table, "x0_pu") == 0) & (_grounding(table) != 0)
    impedance[only_grounding], given[only_grounding] = 1e-12j, True
    grounded = used & _has_zero_path(table, report, "grounded_wye", "unknown")
    fallback = "taken as ungrounded"
    if psse_defaults(net):
        fallback = "given its subtransient one, as in PSS/E"
        given |= peek(table, "x0_pu") == 0  # There, zeros mean ungrounded.
        impedance = np.where(given, impedance, _subtransient(net, grounded & ~given, Report()))
    message = _GENERATOR + "zero-sequence impedance, and is " + fallback
    report.rows(MISSING_DATA, table, grounded & ~given, message, "x0_pu")
    return impedance * grounded


def _from_circuit(check: CheckedColumns) -> Complexes:
    """The subtransient impedance of an induction machine, from its equivalent circuit.

    At the first instant the flux in the cages cannot change, so only their leakage reactances count.
    """
    c = read_circuits(check)
    cages = np.where(c.second_cage > 0, c.x1 * c.x2 / np.maximum(c.x1 + c.x2, 1e-12), c.x1)
    rotor = c.x3 + cages
    return np.asarray(c.ra + 1j * (c.xa + c.xm * rotor / (c.xm + rotor)))


def _shaft_over_apparent(table: Table, on: Bools, report: Report) -> Floats:
    """Shaft power over apparent power for a machine that is rated by its shaft power, and else 1."""
    mechanical = on & Choice(table, "base_kind", report).among("mechanical")
    share = peek(table, "rated_power_factor") * peek(table, "efficiency_percent") / 100
    subject = "the motor {id} at bus {bus} "
    message = subject + "has no power factor and efficiency, so its shaft rating is used as its MVA"
    report.rows(MISSING_DATA, table, mechanical & np.isnan(share), message, "rated_power_factor")
    message = subject + "needs a power factor up to 1 and an efficiency up to 100%, both above 0"
    report.rows(BAD_VALUE, table, mechanical & ((share <= 0) | (share > 1)), message, "rated_power_factor")
    return np.where(mechanical & (share > 0), share, 1.0)
