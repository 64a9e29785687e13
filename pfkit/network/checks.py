"""What ``pfkit check`` looks for: data that can be read, but is probably wrong.

The checks find duplicate records, inverted limits, implausible values, islands with no swing bus, and buses
whose power does not balance at the stored voltages. Errors that make a network unusable are found by
``validation``.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Floats, sum_at
from pfkit.core.diagnostics import DUPLICATE, Code, Diagnostic, PfkitError, Report, and_more
from pfkit.core.sorting import key_codes
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.balance import Balance, impedance_rounding_mva, stored_balance
from pfkit.network.columns import NumberIndex
from pfkit.network.identity import BRANCHES, keys_of, occurrences, repeated_branches
from pfkit.network.model import Network, check_network
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.topology import Topology
from pfkit.network.validation import validated_copy

NO_SWING_BUS = Code("island-without-swing", "warning", "An island has no swing bus, so it is not energised.")
INVERTED_LIMITS = Code("inverted-limits", "warning", "A lower limit is above its upper limit.")
IMPLAUSIBLE = Code("implausible", "warning", "A value is far from usual; its unit may be wrong.")
UNBALANCED = Code("unbalanced", "warning", "Power does not balance at a bus at the stored voltages.")
STALE_OUTPUT = Code(
    "stale-output",
    "note",
    "A stored generator output, which solving replaces, does not fit the stored voltages.",
)

_MAX_LISTED = 20
_BALANCED_WITHIN_MVA = 0.5
_AT_SET_POINT_WITHIN_PU = 1e-4
# The tables in which no two rows may have the same key.
_UNIQUE = (
    *("loads", "generators", "shunts", "switched_shunts", "induction_machines", "lines", "transformers"),
    *("switches", "areas", "zones", "owners", "substations", "nodes", "dc_systems"),
)
# The usual range of a value, by table and column.
_PLAUSIBLE = {
    ("buses", "vm_pu"): (0.5, 1.5),
    ("buses", "base_kv"): (0.0, 1500.0),
    ("generators", "v_set_pu"): (0.8, 1.25),
    ("lines", "r_pu"): (-1.0, 50.0),
    ("lines", "x_pu"): (-50.0, 50.0),
    ("lines", "charging_pu"): (-5.0, 50.0),
    ("transformers", "r_pu"): (-1.0, 50.0),
    ("transformers", "x_pu"): (-50.0, 50.0),
    **{("transformers", f"{winding}_ratio_pu"): (0.5, 2.0) for winding in WINDINGS},
}


@np.errstate(all="ignore")  # An absurd value overflows, and is reported as implausible.
def check(net: Network) -> list[Diagnostic]:
    """The faults of a network as it is now, edits included. They are returned, and never raised.

    What reading found is in ``net.diagnostics``, and is not repeated.
    """
    check_network(net)
    report = Report()
    try:
        net = validated_copy(net, report)
        for name, table in net.tables.items():
            if len(table):
                _check_table(net, name, table, report)
        for table, repeated in repeated_branches(net):
            message = "a branch of another kind also joins buses {from_bus} and {to_bus} as circuit {circuit}"
            _report_each(report, DUPLICATE, table, repeated, message)
        _check_islands(net, report)
        _check_balance(net, report)
    except PfkitError as error:
        return list(dict.fromkeys([*error.diagnostics, *report.diagnostics]))
    return report.diagnostics


def _report_each(
    report: Report, code: Code, table: Table, rows: Bools, message: str, field: str | None = None
) -> None:
    """Report the first rows with a diagnostic each, and all the rest with one more."""
    indices = np.flatnonzero(rows)
    for group in np.split(indices, range(1, min(len(indices), _MAX_LISTED))):
        report.rows(code, table, group, message, field)


def _check_table(net: Network, name: str, table: Table, report: Report) -> None:
    """Report duplicate keys, branches from a bus to itself, inverted limits and implausible values."""
    if name in _UNIQUE:
        keys = keys_of(table)
        repeated = occurrences(key_codes(list(keys.values()))) > 0
        named = ", ".join(
            f"{column} {{{column}}}" for column in keys if column not in ("section", "tertiary_bus")
        )
        _report_each(report, DUPLICATE, table, repeated, f"an earlier record has the same {named}")
    used = peek(table, "in_service") if "in_service" in table else np.ones(len(table), bool)
    if name == "buses":
        used = peek(table, "kind") != "isolated"
    if name in BRANCHES:
        looped = used & (peek(table, "from_bus") == peek(table, "to_bus"))
        _report_each(report, IMPLAUSIBLE, table, looped, "both ends are at bus {to_bus}", "to_bus")
    filled = filled_columns(table)
    for low in (column for column in filled if "_min_" in column):
        if (high := low.replace("_min_", "_max_")) in SCHEMA[name]:
            inverted = used & (peek(table, low) > peek(table, high))
            if low[:2] in WINDINGS:
                inverted &= peek(table, f"{low[:2]}_control") != "none"
            _report_each(
                report, INVERTED_LIMITS, table, inverted, f"{{{low}:g}} is above {high}, {{{high}:g}}", low
            )
    for column in (column for column in filled if (name, column) in _PLAUSIBLE):
        # The ranges of impedances and charging are stated on 100 MVA, so convert them to the system base.
        scale = {"r_pu": 1, "x_pu": 1, "charging_pu": -1}.get(column, 0)
        least, most = (limit * (net.base_mva / 100) ** scale for limit in _PLAUSIBLE[name, column])
        outside = used & ((peek(table, column) < least) | (peek(table, column) > most))
        _report_each(
            report,
            IMPLAUSIBLE,
            table,
            outside,
            f"{{{column}:g}} is outside {least:g} to {most:g}; check its unit",
            column,
        )


def _check_islands(net: Network, report: Report) -> None:
    topology = Topology(net)
    dead = ~topology.live[topology.bus_node] & (peek(net.buses, "kind") != "isolated")
    _, first, sizes = sorting.unique(
        topology.island[topology.bus_node[dead]], return_index=True, return_counts=True
    )
    for row, size in zip(np.flatnonzero(dead)[first].tolist(), sizes.tolist(), strict=True):
        others = f" and the {size - 1} connected to it" if size > 1 else ""
        report.add(
            NO_SWING_BUS,
            f"no swing bus reaches bus {net.buses['number'][row]}{others}, so that island is not energised",
            net.buses.place(row),
            size,
        )


def _check_balance(net: Network, report: Report) -> None:
    """Report the buses whose power does not balance at the stored voltages.

    A case whose angles are nearly all equal holds a flat start and no solution, so it is not checked. Nor
    are buses with a DC converter, a FACTS device or an induction machine. The tolerance allows for the
    rounding of the voltages and impedances in the file. A mismatch that solving would remove by changing a
    generator's output gives only a note.
    """
    vm_pu, va_deg = peek(net.buses, "vm_pu"), peek(net.buses, "va_deg")
    if np.count_nonzero(va_deg != np.median(va_deg)) <= len(va_deg) // 10:
        return
    balance, index = stored_balance(net), NumberIndex(peek(net.buses, "number"))
    checked = balance.checked.copy()
    for table in (net.converters, net.vsc_lines, net.facts, net.induction_machines):
        for column in {"bus", "from_bus", "to_bus"} & set(table.columns):
            rows = index.rows(peek(table, column))
            checked[balance.bus_node[rows[rows >= 0]]] = False
    rounding_pu = _last_digit(vm_pu) + np.radians(_last_digit(va_deg))
    allowed_mva = _BALANCED_WITHIN_MVA + 2 * rounding_pu * balance.self_admittance_mva
    off = checked & (np.abs(balance.surplus_mva) > allowed_mva)
    if not off.any():
        return
    allowed_mva += impedance_rounding_mva(net)
    off &= np.abs(balance.surplus_mva) > allowed_mva
    stale = off & (np.abs(_surplus_after_solving_outputs(net, balance, index)) <= allowed_mva)
    _report_unbalanced(net, balance, off & ~stale, report)
    message = "the stored output of the generators at bus {number} does not fit the stored voltages"
    report.rows(STALE_OUTPUT, net.buses, stale[balance.bus_node], f"{message}; solving replaces it")


def _surplus_after_solving_outputs(net: Network, balance: Balance, index: NumberIndex) -> Complexes:
    """The surplus that is left at each node if generators take the outputs that a power flow would allow.

    A swing bus may supply any power. A plant that holds its set point may supply any Mvar within its limits.
    A plant whose voltage is below its set point is at its upper limit, and one above it at its lower limit.
    """
    units, size = net.generators, len(balance.surplus_mva)
    vm_pu, kind = peek(net.buses, "vm_pu"), peek(net.buses, "kind")
    own, remote = (index.rows(peek(units, column)) for column in ("bus", "regulated_bus"))
    error_pu = vm_pu[np.where(remote >= 0, remote, own)] - peek(units, "v_set_pu")
    at_set_point = np.abs(error_pu) <= max(_AT_SET_POINT_WITHIN_PU, min(_last_digit(vm_pu), 1e-3) / 2)
    limited = (peek(units, "q_limits") != "unlimited") & (kind[own] != "swing")
    regulating = peek(units, "in_service") & (peek(units, "q_control") == "voltage") & (kind[own] != "load")
    free = regulating & (at_set_point | limited)

    q_max_mvar = np.where(limited, peek(units, "q_max_mvar"), np.inf)
    q_min_mvar = np.where(limited, peek(units, "q_min_mvar"), -np.inf)
    most_mvar = np.where(at_set_point | (error_pu < 0), q_max_mvar, q_min_mvar)
    least_mvar = np.where(at_set_point | (error_pu > 0), q_min_mvar, q_max_mvar)
    nodes, stored_mvar = balance.bus_node[own[free]], peek(units, "q_mvar")[free]
    left: Complexes = balance.surplus_mva.copy()
    left.imag += np.clip(
        -left.imag,
        sum_at(nodes, least_mvar[free] - stored_mvar, size),
        sum_at(nodes, most_mvar[free] - stored_mvar, size),
    )
    left[balance.bus_node[own[free & (kind[own] == "swing")]]] = 0
    return left


def _report_unbalanced(net: Network, balance: Balance, off: Bools, report: Report) -> None:
    """Report the nodes marked in ``off``, the worst first. Each is named by its first bus."""
    nodes, rows = sorting.unique(balance.bus_node, return_index=True)
    worst = sorted(
        zip(rows[off[nodes]].tolist(), balance.surplus_mva[nodes[off[nodes]]].tolist(), strict=True),
        key=lambda pair: -abs(pair[1]),
    )
    for rank, (row, surplus) in enumerate(worst[:_MAX_LISTED], 1):
        rest = len(worst) - rank if rank == _MAX_LISTED else 0
        message = (
            f"bus {net.buses['number'][row]} has a mismatch of {surplus.real:z.1f} MW "
            f"and {surplus.imag:z.1f} Mvar at the stored voltages (positive is a surplus)"
        )
        report.add(UNBALANCED, message + and_more(rest + 1), net.buses.place(row), rest + 1)


def _last_digit(values: Floats) -> float:
    """The step to which the file has rounded these values."""
    return 10.0 ** -next(
        (d for d in range(2, 8) if np.allclose(values, values.round(d), rtol=0, atol=1e-12, equal_nan=True)),
        8,
    )
