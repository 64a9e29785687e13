"""Warns of data that PSS/E's manual allows, but for which PowSyBl refuses the file or solves another case.

The data is written as it is, since changing it would change the case. The limits are of pypowsybl 1.16.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT
from pfkit.core.diagnostics import OTHER_READER, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import filled_columns, peek
from pfkit.formats.common.queries import at_buses, has_tertiary
from pfkit.formats.psse.raw.emitting.fitting import Target
from pfkit.network.columns import at_rows
from pfkit.network.model import Network

_REVISIONS_READ = (32, 33, 35)
_TITLE_WIDTH = 60
_REFUSED = "PowSyBl will refuse the file"


def warn_of_powsybl_limits(net: Network, target: Target, report: Report) -> None:
    """Check a network that is already fitted to the target."""
    if target.revision not in _REVISIONS_READ:
        return
    shunts, units = net.switched_shunts, net.generators
    if len(shunts):
        low, high = peek(shunts, "band_min_pu"), peek(shunts, "band_max_pu")
        holds_voltage = sorting.isin(peek(shunts, "mode"), ("discrete", "continuous", "highest"))
        message = f"{_REFUSED}, as the band of the switched shunt at bus {{bus}} is reversed or starts at 0"
        report.rows(OTHER_READER, shunts, holds_voltage & ((low <= 0) | (low > high)), message, "band_min_pu")
    for lowest, highest in (("p_min_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar")):
        message = f"{_REFUSED}, as the generator at bus {{bus}} has {lowest} above {highest}"
        report.rows(OTHER_READER, units, peek(units, lowest) > peek(units, highest), message, lowest)
    message = (
        "PowSyBl will energise the isolated bus of branch {from_bus}-{to_bus}; open the branch to prevent it"
    )
    isolated = peek(net.buses, "number")[peek(net.buses, "kind") == "isolated"]
    for table in (net.lines, net.transformers):
        first, second = (sorting.isin(peek(table, end), isolated) for end in ("from_bus", "to_bus"))
        two_ended = ~has_tertiary(table) if table is net.transformers else True
        report.rows(OTHER_READER, table, peek(table, "in_service") & two_ended & (first != second), message)
    if len(net.nodes):
        _warn_of_transformers_between_substations(net, report)
    if target.is_rawx:
        _warn_of_double_quotes(net, report)


def _warn_of_transformers_between_substations(net: Network, report: Report) -> None:
    """PowSyBl puts a transformer's ends of equal kV in one voltage level, whose nodes need one substation."""
    table, nodes = net.transformers, net.nodes
    ends = peek(table, "from_bus"), peek(table, "to_bus")
    first, second = (
        at_rows(peek(nodes, "substation"), matching_rows([end], [peek(nodes, "bus")]), 0) for end in ends
    )
    same_kv = at_buses(net, "base_kv", ends[0]) == at_buses(net, "base_kv", ends[1])
    message = f"{_REFUSED}, as the ends of transformer {{from_bus}}-{{to_bus}} are not in one substation"
    report.rows(OTHER_READER, table, same_kv & (first != second), message)


def _warn_of_double_quotes(net: Network, report: Report) -> None:
    """PowSyBl does not read JSON's escape for a double quote."""
    message = f"{_REFUSED}, as this text has a double quote; RAW has no such limit"
    if any('"' in line[:_TITLE_WIDTH] for line in net.title.splitlines()):
        report.add(OTHER_READER, f"{_REFUSED}, as the title has a double quote; RAW has no such limit")
    for table in net.tables.values():
        if "name" in filled_columns(table) and peek(table, "name").dtype == TEXT:
            report.rows(OTHER_READER, table, np.strings.find(peek(table, "name"), '"') >= 0, message, "name")
