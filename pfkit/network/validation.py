"""The faults that make a network unusable, found when one is read or written. ``checks`` looks further."""

import numpy as np

from pfkit.network.lookup import Choice
from pfkit.network.model import Network, NumberIndex, check_network
from pfkit.network.references import report_orphans
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.codes import BAD_VALUE, UNKNOWN_BUS, UNMATCHED
from pfkit.syntax.diagnostics import NOWHERE, Code, Place, Report
from pfkit.syntax.table import Table, filled_columns, peek

DUPLICATE_BUS = Code("duplicate-bus", "error", "Two buses have the same number.")
NOT_A_NUMBER = Code(
    "not-a-number", "warning", "A column that needs a number holds NaN or infinity. A writer may replace it."
)

_LEAST_BASE_MVA, _MOST_BASE_MVA = 1e-6, 1e9
# The columns that connect equipment. Any other bus column only points at a bus, as a control does.
_CONNECTIONS = {"bus", "from_bus", "to_bus", "tertiary_bus", "star_bus"}
_OPTIONAL = {("transformers", "tertiary_bus"), ("transformers", "star_bus"), ("facts", "to_bus")}
# In a limit or a resistance to ground, infinity has a meaning. In these it has none.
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


def validate(net: Network, report: Report, start: Place) -> None:
    """Report unknown and repeated buses. A pointer to an unknown bus is cleared, with a warning."""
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
        DUPLICATE_BUS, net.buses, index.rows(numbers) != np.arange(len(numbers)), "bus {number} stands twice"
    )
    for name, table in net.tables.items():
        for column in filled_columns(table) if len(table) else ():
            if SCHEMA[name][column].refers_to == "buses":
                _check_buses(table, column, index, report)


def validated_copy(net: Network, report: Report) -> Network:
    """A copy to work on, of a network that its user may have edited. An error in it is raised."""
    check_network(net)
    net = net.copy()
    validate(net, report, NOWHERE)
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
    """Refuse what is no network, and a misspelt word, which a study would take for another choice."""
    check_network(net)
    report = Report()
    _check_choices(net, report)
    report.raise_errors()


def _check_choices(net: Network, report: Report) -> None:
    """Report a word that its column does not have, which an edit in place can put there."""
    for name, table in net.tables.items():
        for column in filled_columns(table) if len(table) else ():
            if SCHEMA[name][column].choices:
                Choice(table, column, report)


def _check_buses(table: Table, column: str, index: NumberIndex, report: Report) -> None:
    buses = table[column]
    unknown = index.rows(buses) < 0
    connects = column in _CONNECTIONS and table.name in _EQUIPMENT
    if not connects or (table.name, column) in _OPTIONAL:
        unknown &= buses != NO_BUS
    if connects:
        report.rows(UNKNOWN_BUS, table, unknown, f"there is no bus {{{column}}}", column)
    elif unknown.any():
        report.rows(
            UNMATCHED, table, unknown, f"there is no bus {{{column}}}, so the field is ignored", column
        )
        buses[unknown] = NO_BUS
