"""What the stored voltages and outputs show of how a case was solved, where its file does not say."""

import numpy as np

from pfkit.formats.lookup import bus_rows, regulated_rows, shunt_blocks
from pfkit.formats.values import pair
from pfkit.network.balance import stored_balance
from pfkit.network.lookup import sum_at
from pfkit.network.model import Network, NumberIndex, at_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax.arrays import Bools, Floats
from pfkit.syntax.codes import GUESSED
from pfkit.syntax.diagnostics import PfkitError, Report
from pfkit.syntax.table import Table, peek

_ON_SET_POINT_PU = 1e-4
_BEYOND_LIMIT_MVAR = 0.5
_OFF_BAND_PU = 1e-3
_INSIDE_RANGE_MVAR = 0.05
# A few idle shunts are more likely to have been given new set points since the solution.
_FEWEST_IDLE_SHUNTS = 5
_FAR_BETTER = 0.2
# In PowerWorld's solved cases, plants share across a line of 0.00017 pu, and not across one of 0.00021 pu.
_SHORT_LINE_PU = 2e-4
_SAME_MVAR = 0.005


def was_solved(net: Network) -> bool:
    """Whether the stored angles differ, as those of a flat start do not."""
    angles = peek(net.buses, "va_deg")
    return bool((angles != angles[:1]).any())


def _regulated_vm_pu(net: Network, sources: Table) -> Floats:
    return at_rows(peek(net.buses, "vm_pu"), regulated_rows(net, sources), np.nan)


def solved_beyond_limits(net: Network) -> Bools:
    """The generators of each plant that holds its set point with more Mvar than its limits allow."""
    units, at = net.generators, bus_rows(net, net.generators)
    on = peek(units, "in_service") & (at >= 0)
    if not on.any() or not was_solved(net):
        return np.zeros(len(units), bool)
    q_mvar, highest, lowest = (
        sum_at(at[on], peek(units, column)[on], len(net.buses))[at]
        for column in ("q_mvar", "q_max_mvar", "q_min_mvar")
    )
    beyond = on & ((q_mvar > highest + _BEYOND_LIMIT_MVAR) | (q_mvar < lowest - _BEYOND_LIMIT_MVAR))
    rows = np.flatnonzero(beyond)
    suspects = units[rows]
    beyond[rows] = (
        (np.abs(_regulated_vm_pu(net, suspects) - suspects["v_set_pu"]) <= _ON_SET_POINT_PU)
        & (peek(net.buses, "kind")[at[rows]] == "generator")
        & (suspects["q_control"] == "voltage")
        & ((suspects["wind_mode"] == "none") | (suspects["wind_mode"] == "limits"))
        & (suspects["droop"] == "")
        & (suspects["q_mvar"] != 0)  # Otherwise the output was never filled in.
    )
    return np.asarray(on & np.isin(at, at[beyond]))


def release_exceeded_limits(net: Network, report: Report, edited: Bools | None = None) -> None:
    """For a file that does not say whether limits apply. The plants of ``edited`` units keep theirs."""
    rows, buses = solved_beyond_limits(net), peek(net.generators, "bus")
    if edited is not None:
        rows &= ~np.isin(buses, buses[edited])
    if rows.any():
        rows &= peek(net.generators, "q_limits") == "given"
        message = (
            "the case was solved without the reactive limits of the plant at bus {bus}, so they are not "
            "enforced; set generators['q_limits'] = 'given' to apply them"
        )
        report.rows(GUESSED, net.generators, rows, message)
        net.generators["q_limits"][rows] = "unlimited"


def keep_idle_shunts_locked(net: Network, report: Report) -> None:
    """For a file that does not say whether shunts move. One that regulated would be on its set point."""
    shunts = net.switched_shunts
    if len(shunts) < _FEWEST_IDLE_SHUNTS or not was_solved(net):
        return
    lowest, highest = shunt_blocks(shunts).range_mvar()
    room_mvar = np.minimum(shunts["b_mvar"] - lowest, highest - shunts["b_mvar"])
    free = shunts["in_service"] & (shunts["mode"] == "continuous") & (room_mvar > _INSIDE_RANGE_MVAR)
    vm_pu = _regulated_vm_pu(net, shunts)
    idle = free & (np.maximum(vm_pu - shunts["band_max_pu"], shunts["band_min_pu"] - vm_pu) > _OFF_BAND_PU)
    if idle.sum() >= _FEWEST_IDLE_SHUNTS and idle.sum() > free.sum() / 2:
        message = (
            "switched shunts stay as stored, as the case was solved so (name them in the controls to move "
            "them): the one at bus {bus} is off its set point though it has room"
        )
        report.rows(GUESSED, shunts, idle, message)
        net.settings.controls -= {"continuous_shunts", "switched_shunts"}


def balances_with(net: Network, rows: Bools) -> bool:
    """Whether the buses of these generators balance far better with their output than without it."""
    try:
        balance = stored_balance(net)
    except PfkitError:  # The case has faults, which are reported in their turn.
        return False
    units = net.generators[rows]
    nodes = balance.bus_node[bus_rows(net, units)]
    output_mva = sum_at(nodes, pair(units, "p_mw", "q_mvar"), len(balance.surplus_mva))
    surplus_mva, output_mva = balance.surplus_mva[np.unique(nodes)], output_mva[np.unique(nodes)]
    return bool(np.abs(surplus_mva).sum() < _FAR_BETTER * np.abs(surplus_mva - output_mva).sum())


def join_regulated_buses(net: Network, report: Report) -> None:
    """Where remote plants at both ends of a very short line have equal shares, all hold its lower bus."""
    lines, units = net.lines, net.generators
    r_pu, x_pu = peek(lines, "r_pu"), peek(lines, "x_pu")
    tie = (r_pu == 0) & (np.abs(x_pu) <= net.settings.zero_impedance_pu)
    short = peek(lines, "in_service") & ~tie & (np.hypot(r_pu, x_pu) < _SHORT_LINE_PU)
    regulated, q_mvar = peek(units, "regulated_bus"), peek(units, "q_mvar")
    remote = peek(units, "in_service") & (regulated != NO_BUS) & (regulated != peek(units, "bus"))
    free = remote & (q_mvar > peek(units, "q_min_mvar")) & (q_mvar < peek(units, "q_max_mvar"))
    free &= np.abs(q_mvar) > _SAME_MVAR
    if not (short.any() and free.any()):
        return
    buses, first = np.unique(regulated[free], return_index=True)
    ends = np.sort([peek(lines, "from_bus")[short], peek(lines, "to_bus")[short]], axis=0)
    found = np.array([NumberIndex(buses).rows(end) for end in ends])
    lower, upper = np.flatnonzero(free)[first][found[:, (found >= 0).all(axis=0)]]
    alike = np.abs(q_mvar[lower] - q_mvar[upper]) < _SAME_MVAR
    for column in ("v_set_pu", "q_share_percent"):
        alike &= peek(units, column)[lower] == peek(units, column)[upper]
    line = NumberIndex(regulated[upper[alike]]).rows(regulated)
    joining = remote & (line >= 0)
    if joining.any():
        units["regulated_bus"][joining] = regulated[lower[alike]][line[joining]]
        message = (
            "the plant at bus {bus} shares the regulation of bus {regulated_bus}, as the case was solved so; "
            "the bus that it names is a very short line away"
        )
        report.rows(GUESSED, units, joining, message, "regulated_bus")
