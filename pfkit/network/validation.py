"""Finds the errors that make a network unusable, such as unknown buses and repeated bus numbers.

``validate`` runs after reading, and ``validated_copy`` before a network that may have been edited is written
or checked. Data that is usable but suspect is the business of ``checks``.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools
from pfkit.core.diagnostics import BAD_VALUE, NOWHERE, UNKNOWN_BUS, UNMATCHED, Code, Place, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.columns import Choice, NumberIndex
from pfkit.network.identity import remove_equipment, report_orphans
from pfkit.network.model import Network, add_rows, check_network
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.columns import NO_BUS

DUPLICATE_BUS = Code("duplicate-bus", "error", "Two buses have the same number.")
NOT_A_NUMBER = Code(
    "not-a-number", "warning", "A column that needs a number holds NaN or infinity. A writer may replace it."
)

_LEAST_BASE_MVA, _MOST_BASE_MVA = 1e-6, 1e9
# The columns that connect equipment. Any other bus column only points at a bus, as a control does.
_CONNECTIONS = {"bus", "from_bus", "to_bus", "tertiary_bus", "star_bus"}
_WINDING_BUSES = {"w1": "from_bus", "w2": "to_bus", "w3": "tertiary_bus"}
_OPTIONAL = {("transformers", "tertiary_bus"), ("transformers", "star_bus"), ("facts", "to_bus")}
# The columns in which infinity has no meaning, unlike in a limit or a resistance to ground.
_NEVER_INFINITE = {
    "p_mw",
    "q_mvar",
    "v_set_pu",
    "vm_pu",
    "va_deg",
    "base_kv",
    "r_pu",
    "x_pu",
    "g_mw",
    "b_mvar",
}
_EQUIPMENT = {
    *("loads", "generators", "shunts", "switched_shunts", "induction_machines"),
    *("lines", "transformers", "switches", "converters", "vsc_lines", "facts"),
}
# The end of a message that begins by saying which bus is missing.
LEFT_OUT = ", so this equipment, which is out of service, is left out"


def validate(net: Network, report: Report, start: Place) -> None:
    """Check a network that has just been read. Open equipment at a missing bus is left out with a warning."""
    _leave_out_unconnected(net, report)
    _add_buses_of_open_windings(net, report)
    _check_base_and_buses(net, report, start)


def _leave_out_unconnected(net: Network, report: Report) -> None:
    index = NumberIndex(peek(net.buses, "number"))
    for name, table in net.tables.items():
        if name not in _EQUIPMENT or not len(table):
            continue
        for column in [column for column in filled_columns(table) if column in _CONNECTIONS]:
            unconnected = _unknown_buses(table, column, index)
            if unconnected.any() and (unconnected := unconnected & _out_of_service(net, table)).any():
                report.rows(UNMATCHED, table, unconnected, f"there is no bus {{{column}}}{LEFT_OUT}", column)
                leave_out(net, name, unconnected)


def _add_buses_of_open_windings(net: Network, report: Report) -> None:
    """Add an isolated bus where an open winding of a three-winding transformer names a missing one.

    The other two windings still carry power, so the transformer cannot be left out. No bus is added if other
    equipment connects to the same number.
    """
    table = net.transformers
    three_winding = peek(table, "tertiary_bus") != NO_BUS
    if not three_winding.any():
        return
    index = NumberIndex(peek(net.buses, "number"))
    is_open = {
        column: three_winding & ~peek(table, f"{w}_in_service") for w, column in _WINDING_BUSES.items()
    }
    needed = [
        peek(other, column)[~is_open[column] if other is table and column in is_open else slice(None)]
        for other in net.tables.values()
        for column in filled_columns(other)
        if _connects(other, column)
    ]
    for column, opened in is_open.items():
        buses = peek(table, column)
        missing = opened & (buses > 0) & (index.rows(buses) < 0)
        if missing.any() and (missing := missing & ~sorting.isin(buses, np.concatenate(needed))).any():
            message = (
                f"there is no bus {{{column}}}; the winding at it is open, so it is added as an isolated bus"
            )
            report.rows(UNMATCHED, table, missing, message, column)
            numbers = sorting.setdiff1d(buses[missing], peek(net.buses, "number"))
            add_rows(net.buses, len(numbers), number=numbers, kind="isolated")


def _out_of_service(net: Network, table: Table) -> Bools:
    out = ~peek(table, "in_service")
    if table.name == "converters":
        out |= _on_blocked_system(net, table)
    return np.asarray(out)


def _on_blocked_system(net: Network, converters: Table) -> Bools:
    systems = net.dc_systems
    blocked = peek(systems, "name")[~peek(systems, "in_service")]
    return matching_rows([peek(converters, "system")], [blocked]) >= 0


def leave_out(net: Network, name: str, rows: Bools) -> None:
    """Remove equipment that is out of service. A converter of a blocked DC line takes that line with it."""
    if name == "converters":
        systems = peek(net.converters, "system")
        lost = [systems[rows & _on_blocked_system(net, net.converters)]]
        rows = rows | (matching_rows([systems], lost) >= 0)
        for table, column in ((net.dc_systems, "name"), (net.dc_buses, "system"), (net.dc_lines, "system")):
            table.remove(matching_rows([peek(table, column)], lost) >= 0)
    remove_equipment(net, name, rows)


def _check_base_and_buses(net: Network, report: Report, start: Place) -> None:
    """Check the system base and the bus numbers, and report every reference to an unknown bus.

    Equipment that connects to an unknown bus is an error. Any other reference, such as a regulated bus, is
    cleared with a warning.
    """
    if not net.base_mva > 0:
        report.add(BAD_VALUE, f"the system base must be above 0 MVA, not {net.base_mva:g}", start)
    elif not _LEAST_BASE_MVA <= net.base_mva <= _MOST_BASE_MVA:
        allowed = f"from {_LEAST_BASE_MVA:g} to {_MOST_BASE_MVA:g} MVA"
        report.add(BAD_VALUE, f"the system base must be {allowed}, not {net.base_mva:g}", start)
    if not len(net.buses):
        report.fail(BAD_VALUE, "the case has no buses", start)
    numbers = peek(net.buses, "number")
    index = NumberIndex(numbers)
    report.rows(BAD_VALUE, net.buses, numbers < 0, "the bus number {number} is negative")
    report.rows(
        DUPLICATE_BUS,
        net.buses,
        index.rows(numbers) != np.arange(len(numbers)),
        "bus {number} is defined twice",
    )
    for name, table in net.tables.items():
        for column in filled_columns(table) if len(table) else ():
            if SCHEMA[name][column].refers_to == "buses":
                _check_buses(table, column, index, report)


def validated_copy(net: Network, report: Report) -> Network:
    """Check a network that its user may have edited, and return a copy to work on. Errors are raised."""
    check_network(net)
    net = net.copy()
    _check_base_and_buses(net, report, NOWHERE)
    _check_choices(net, report)
    report.raise_errors()
    for name, table in net.tables.items():
        for column in filled_columns(table) if len(table) else ():
            default = SCHEMA[name][column].default
            if isinstance(default, float) and not np.isnan(default):
                bad = ~np.isfinite(table[column]) if column in _NEVER_INFINITE else np.isnan(table[column])
                report.rows(NOT_A_NUMBER, table, bad, f"expected a number, found {{{column}}}", column)
    report_orphans(net, report)
    return net


def check_for_study(net: Network) -> None:
    """Refuse an argument that is not a network, or that has a misspelt value in a column of choices.

    A study would otherwise take the misspelt value for one of the other choices.
    """
    check_network(net)
    report = Report()
    _check_choices(net, report)
    report.raise_errors()


def _check_choices(net: Network, report: Report) -> None:
    """Report the values that a column of choices does not allow. An edit in place can put them there."""
    for name, table in net.tables.items():
        for column in filled_columns(table) if len(table) else ():
            if SCHEMA[name][column].choices:
                Choice(table, column, report)


def _connects(table: Table, column: str) -> bool:
    return column in _CONNECTIONS and table.name in _EQUIPMENT


def _unknown_buses(table: Table, column: str, index: NumberIndex) -> Bools:
    buses = peek(table, column)
    unknown = index.rows(buses) < 0
    if not _connects(table, column) or (table.name, column) in _OPTIONAL:
        unknown &= buses != NO_BUS
    return unknown


def _check_buses(table: Table, column: str, index: NumberIndex, report: Report) -> None:
    unknown = _unknown_buses(table, column, index)
    if _connects(table, column):
        report.rows(UNKNOWN_BUS, table, unknown, f"there is no bus {{{column}}}", column)
    elif unknown.any():
        report.rows(
            UNMATCHED, table, unknown, f"there is no bus {{{column}}}, so the field is ignored", column
        )
        table[column][unknown] = NO_BUS
