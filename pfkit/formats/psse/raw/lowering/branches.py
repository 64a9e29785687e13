"""Lines, switching devices and substations."""

import numpy as np

from pfkit.formats.checks import check_codes
from pfkit.formats.left_in_file import leave
from pfkit.formats.psse.raw import columns
from pfkit.formats.psse.raw.codes import (
    BYPASS_X_PU,
)
from pfkit.formats.psse.raw.lowering.context import Context
from pfkit.formats.psse.raw.sheet import Sheet
from pfkit.network.lookup import matching_rows
from pfkit.network.model import NumberIndex, at_rows
from pfkit.network.schema.columns import RATING_SETS
from pfkit.syntax.arrays import TEXT, Array
from pfkit.syntax.codes import APPROXIMATED, BAD_VALUE, UNMATCHED

_STUCK_CLOSED = 2  # The status of a switch, after open and closed.


def lower_branches(context: Context) -> None:
    _lines(context)
    case, net = context.case, context.net
    switches = (("sysswd", net.switches, columns.SWITCH), ("subswd", net.node_switches, columns.NODE_SWITCH))
    for kind, table, linked in switches:
        check_codes(case[kind], "stat", range(_STUCK_CLOSED + 1), context.report)
        leave(net, case[kind], case[kind]["stat"] == _STUCK_CLOSED, "stat")
        _look_up_ratings(case[kind], context)
        context.add(table, case[kind], linked)
    context.add(net.line_groups, case["msline"], columns.LINE_GROUP)
    _substations(context)


def _lines(context: Context) -> None:
    lines, changed = context.case["acline"], dict[str, Array]()
    check_codes(lines, "stat", (0, 1), context.report)
    if (bypassed := lines["bp"] != 0).any():
        message = f"the line is bypassed, so its series impedance is taken as j{BYPASS_X_PU:g} pu"
        context.report.rows(APPROXIMATED, lines, bypassed, message, "bp")
        context.keep(lines[bypassed], ("ibus", "jbus", "ckt", "rpu", "xpu"), "bypassed")
        changed = {
            "r_pu": np.where(bypassed, 0.0, lines["rpu"]),
            "x_pu": np.where(bypassed, BYPASS_X_PU, lines["xpu"]),
        }
    owner = context.or_of_bus(lines, "o1", "owner")
    context.add(context.net.lines, lines, columns.LINE, owner1=owner, **changed)


def _look_up_ratings(switches: Sheet, context: Context) -> None:
    """Give each switching device all twelve ratings, from its rating set if it names one."""
    sets = context.case["swdratset"]
    rows = matching_rows([switches["rsetnam"]], [sets["rsetnam"]])
    unknown = (rows < 0) & (switches["rsetnam"] != "")
    context.report.rows(UNMATCHED, switches, unknown, "there is no rating set {rsetnam!r}", "rsetnam")
    for field in (f"rate{k}" for k in range(1, RATING_SETS + 1)):
        switches.put(field, switches.otherwise(field, at_rows(sets[field], rows, 0.0)))


def _substations(context: Context) -> None:
    case, net = context.case, context.net
    context.add(net.substations, case["sub"], columns.SUBSTATION)
    nodes = case["subnode"]
    if len(nodes):
        stated = nodes["vm"] > 0  # The manual's default of -1 means that of the bus.
        voltage = np.where(stated, [nodes["vm"], nodes.otherwise("va", 0.0)], np.nan)
        context.add(net.nodes, nodes, columns.NODE, vm_pu=voltage[0], va_deg=voltage[1])
        first_node = NumberIndex(nodes["ibus"]).rows(net.buses["number"])
        net.buses["substation"] = at_rows(nodes["isub"], first_node, 0)

    terminals = case["subterm"][case["subterm"]["inode"] != 0]  # Node 0 is a bus without a node model.
    letters, kinds = (np.array(part, TEXT) for part in zip(*columns.TERMINAL_TYPES.items(), strict=True))
    kind = matching_rows([np.strings.upper(terminals["type"])], [letters])
    message = f"expected one of {', '.join(letters)}, found {{type!r}}"
    context.report.rows(BAD_VALUE, terminals, kind < 0, message, "type")
    context.add(net.terminals, terminals, columns.TERMINAL, equipment=kinds[kind])
