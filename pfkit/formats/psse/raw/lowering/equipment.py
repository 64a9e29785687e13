"""Lowers buses, loads, generators, shunts, lines, switching devices and substations.

It also defines ``Context``, which every step of the lowering uses.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Ints, sum_at
from pfkit.core.diagnostics import (
    APPROXIMATED,
    BAD_VALUE,
    GUESSED,
    IGNORED,
    NOWHERE,
    UNMATCHED,
    PfkitError,
    Report,
)
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, origin_of
from pfkit.formats.common.field_values import check_codes, pair
from pfkit.formats.common.left_in_file import leave
from pfkit.formats.common.mapping import Link, lowered_columns
from pfkit.formats.common.queries import bus_rows
from pfkit.formats.psse.raw import columns
from pfkit.formats.psse.raw.codes import (
    BYPASS_X_PU,
    CONTINUOUS,
    DISCRETE,
    FAMILY,
    LOAD_BUS,
    SWING_BUS,
)
from pfkit.formats.psse.raw.merged_records import Case, MergedRecords
from pfkit.network.balance import stored_balance
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.columns import NO_BUS, RATING_SETS
from pfkit.network.validation import validate

_STUCK_CLOSED = 2  # STAT of a switch; 0 is open and 1 is closed.

# A generator on a load bus counts if its output cuts the mismatch there to less than this fraction.
_MISMATCH_RATIO_LIMIT = 0.2


class Context:
    """The records being lowered, the network being built and the report, with look-ups on the bus records."""

    def __init__(self, case: Case, net: Network, report: Report) -> None:
        self.case, self.net, self.report = case, net, report
        self._bus_index = NumberIndex(case["bus"]["ibus"])

    def add(self, table: Table, records: MergedRecords, linked: Iterable[Link], **columns: Any) -> None:
        """Add a row for each record: its linked fields, and these columns."""
        if len(records):
            wanted = (link for link in linked if link.column not in columns)
            add_rows(
                table,
                records,
                **lowered_columns(table, records, wanted, self.report, records.has_field),
                **columns,
            )

    def of_bus(self, field: str, numbers: Ints) -> Array:
        """A field of the bus records, and 0 for a bus that the case lacks."""
        return at_rows(self.case["bus"][field], self._bus_index.rows(numbers), 0)

    def given_or_of_bus(self, records: MergedRecords, field: str, bus_field: str) -> Array:
        """A field where it is given, and otherwise ``bus_field`` of the record's first bus."""
        if records.given(field).all():
            return records[field]
        return records.given_or(field, self.of_bus(bus_field, records["ibus"]))

    def groups(self, records: MergedRecords) -> dict[str, Array]:
        return {field: self.given_or_of_bus(records, field, field) for field in ("area", "zone", "owner")}

    def regulated_bus(
        self, records: MergedRecords, field: str, own_field: str, node_field: str, regulates: Bools
    ) -> Ints:
        """The bus that each source regulates, or ``NO_BUS`` for its own bus without a stated node.

        As in PSS/E, a source regulates its own bus if that is a swing bus, or if the remote one is a swing
        bus or is isolated. That gets a warning.
        """
        own, wanted = records[own_field], np.abs(records[field])
        remote = (wanted != 0) & (wanted != own)
        if remote.any():
            refused = self.of_bus("ide", wanted) >= SWING_BUS
            refused = remote & regulates & (refused | (self.of_bus("ide", own) == SWING_BUS))
            message = (
                f"bus {{{field}}} cannot be regulated from bus {{{own_field}}}, which holds its own voltage"
            )
            self.report.rows(IGNORED, records, refused, message, field)
            remote &= ~refused
        return np.where(remote, wanted, np.where(records[node_field] != 0, own, NO_BUS))

    def keep(self, records: MergedRecords, fields: Iterable[str] | None = None, name: str = "") -> None:
        """Store records in ``net.unmodelled``, so that RAW and RAWX can write them again."""
        if len(records):
            columns = {field: records[field].copy() for field in fields or records.columns}
            kept = Table(columns, name=records.name, _origin=origin_of(records))
            self.net.unmodelled[f"{FAMILY}.{name or records.name}"] = kept


def lower_injections(context: Context) -> None:
    for step in (_buses, _loads, _generators, _shunts):
        step(context)


def _buses(context: Context) -> None:
    buses = context.case["bus"]
    if (buses["ide"] < 0).any():  # PSS/E lists a plant at a reactive limit as type -2, and people copy that.
        buses.put("ide", np.abs(buses["ide"]))
    context.add(context.net.buses, buses, columns.BUS)


def _loads(context: Context) -> None:
    loads = context.case["load"]
    check_codes(loads, "stat", (0, 1), context.report)
    context.add(context.net.loads, loads, columns.LOAD, **context.groups(loads))


def _generators(context: Context) -> None:
    units, droops, report = context.case["generator"], context.case["voltagedroop"], context.report
    check_codes(units, "stat", (0, 1), report)
    running = units["stat"] != 0
    context.add(context.net.voltage_droops, droops, columns.VOLTAGE_DROOP)
    context.add(
        context.net.generators,
        units,
        columns.GENERATOR,
        base_mva=units.given_or("mbase", context.net.base_mva),
        owner1=context.given_or_of_bus(units, "o1", "owner"),
        regulated_bus=context.regulated_bus(units, "ireg", "ibus", "nreg", running),
    )
    if units.has_field("droopname"):
        unknown = (units["droopname"] != "") & ~sorting.isin(units["droopname"], droops["name"])
        report.rows(UNMATCHED, units, unknown, "there is no voltage droop curve {droopname!r}", "droopname")


def _shunts(context: Context) -> None:
    """Add the fixed and switched shunts. A switched shunt's blocks end at the first empty one."""
    fixed, switched, report = context.case["fixshunt"], context.case["swshunt"], context.report
    for shunts in (fixed, switched):
        check_codes(shunts, "stat", (0, 1), report)
    context.add(context.net.shunts, fixed, columns.FIXED_SHUNT)

    ended, has_late_blocks = np.zeros((2, len(switched)), bool)
    for k in columns.SHUNT_BLOCKS:
        ended |= (switched[f"n{k}"] == 0) | (switched[f"b{k}"] == 0)
        if (late := ended & (switched[f"n{k}"] != 0) & (switched[f"b{k}"] != 0)).any():
            has_late_blocks |= late
            switched.put(f"n{k}", np.where(late, 0, switched[f"n{k}"]))
    report.rows(
        IGNORED,
        switched,
        has_late_blocks,
        "an empty block ends the list, so the blocks after it are not used",
    )
    regulates = sorting.isin(switched["modsw"], (DISCRETE, CONTINUOUS)) & (switched["stat"] != 0)
    regulated = context.regulated_bus(switched, "swreg", "ibus", "nreg", regulates)
    context.add(context.net.switched_shunts, switched, columns.SWITCHED_SHUNT, regulated_bus=regulated)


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
    owner = context.given_or_of_bus(lines, "o1", "owner")
    context.add(context.net.lines, lines, columns.LINE, owner1=owner, **changed)


def _look_up_ratings(switches: MergedRecords, context: Context) -> None:
    """Give each switching device all twelve ratings, from its rating set if it names one."""
    sets = context.case["swdratset"]
    rows = matching_rows([switches["rsetnam"]], [sets["rsetnam"]])
    unknown = (rows < 0) & (switches["rsetnam"] != "")
    context.report.rows(UNMATCHED, switches, unknown, "there is no rating set {rsetnam!r}", "rsetnam")
    for field in (f"rate{k}" for k in range(1, RATING_SETS + 1)):
        switches.put(field, switches.given_or(field, at_rows(sets[field], rows, 0.0)))


def _substations(context: Context) -> None:
    case, net = context.case, context.net
    context.add(net.substations, case["sub"], columns.SUBSTATION)
    nodes = case["subnode"]
    if len(nodes):
        stated = nodes["vm"] > 0  # The manual's default of -1 means that of the bus.
        voltage = np.where(stated, [nodes["vm"], nodes.given_or("va", 0.0)], np.nan)
        context.add(net.nodes, nodes, columns.NODE, vm_pu=voltage[0], va_deg=voltage[1])
        first_node = NumberIndex(nodes["ibus"]).rows(net.buses["number"])
        net.buses["substation"] = at_rows(nodes["isub"], first_node, 0)

    terminals = case["subterm"][case["subterm"]["inode"] != 0]  # Node 0 is a bus without a node model.
    letters, kinds = (np.array(part, TEXT) for part in zip(*columns.TERMINAL_TYPES.items(), strict=True))
    kind = matching_rows([np.strings.upper(terminals["type"])], [letters])
    message = f"expected one of {', '.join(letters)}, found {{type!r}}"
    context.report.rows(BAD_VALUE, terminals, kind < 0, message, "type")
    context.add(net.terminals, terminals, columns.TERMINAL, equipment=kinds[kind])


def resolve_generators_at_load_buses(context: Context) -> None:
    """Decide whether the generators on type 1 buses are in service.

    PSS/E leaves them out, but other programs write files that count on their output. They stay in service
    only if the stored voltages balance far better with them.
    """
    units, net = context.case["generator"], context.net
    at_load_bus = (units["stat"] != 0) & (context.of_bus("ide", units["ibus"]) == LOAD_BUS)
    if not at_load_bus.any():
        return
    if _balances_with(net, at_load_bus):
        message = "bus {ibus} is of type 1; its generator injects PG and QG, as the stored voltages need that"
        context.report.rows(GUESSED, units, at_load_bus, message)
    else:
        message = "bus {ibus} is of type 1, so its generator is out of service, as it is in PSS/E"
        context.report.rows(IGNORED, units, at_load_bus, message)
        net.generators["in_service"][at_load_bus] = False


def _balances_with(net: Network, rows: Bools) -> bool:
    """Whether the buses of these generators balance far better with their output than without it."""
    units, net, faults = net.generators[rows], net.copy(), Report()
    try:  # Errors in the case are ignored here, since validation reports them later.
        validate(net, faults, NOWHERE)
        faults.raise_errors()
        balance = stored_balance(net)
    except PfkitError:
        return False
    nodes = balance.bus_node[bus_rows(net, units)]
    output_mva = sum_at(nodes, pair(units, "p_mw", "q_mvar"), len(balance.surplus_mva))
    surplus_mva, output_mva = balance.surplus_mva[sorting.unique(nodes)], output_mva[sorting.unique(nodes)]
    return bool(np.abs(surplus_mva).sum() < _MISMATCH_RATIO_LIMIT * np.abs(surplus_mva - output_mva).sum())
