"""Brings a network's values within the ranges of PSS/E's manual, where that takes more than one field.

The ranges themselves are declared in ``grammars/raw``. The printer fits a value that stands alone, and
refuses any other. So the numbers that other records point at, and the values that must change together, are
fitted here first.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools
from pfkit.core.diagnostics import DEFAULTED, OUT_OF_RANGE, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.common.queries import has_tertiary
from pfkit.formats.reduction import fit_group_numbers, unique_names
from pfkit.network.model import Network
from pfkit.network.schema.columns import NO_BUS

_HIGHEST_NUMBER = {
    "area": 9999,
    "zone": 9999,
    "owner": 9999,
    "substation": 99_999,
    "correction_table": 99_999,
}
_LEAST_X_PU = 1e-7
_FOLLOWING_MODES = ("plant", "vsc", "shunt", "facts")


def fit_ranges(net: Network, report: Report) -> None:
    """Fit a network that is already reduced to the equipment which RAW holds."""
    for group, highest in _HIGHEST_NUMBER.items():
        fit_group_numbers(net, group, 1, highest, report)
    message = "bus {number} has no owner, and PSS/E needs one, so it is written with owner 1"
    report.rows(DEFAULTED, net.buses, peek(net.buses, "owner") == 0, message, "owner")
    for table, rows in ((net.lines, True), (net.transformers, ~has_tertiary(net.transformers))):
        _give_reactance(table, rows, report)
    if len(transfers := net.transfers):
        areas = [peek(transfers, "from_area"), peek(transfers, "to_area")]
        transfers["id"] = unique_names(
            transfers, "id", 1, report, within=areas, safe=lambda id: id.strip() or "1"
        )
    if len(net.switched_shunts):
        _fit_followers(net, report)


def _give_reactance(branches: Table, among: Bools | bool, report: Report) -> None:
    """PSS/E refuses X = 0, so a pure resistance gets a reactance that is too small to matter."""
    if (resistive := among & (peek(branches, "x_pu") == 0)).any():
        message = f"PSS/E refuses X = 0, so branch {{from_bus}}-{{to_bus}} gets {_LEAST_X_PU:g} pu"
        report.rows(OUT_OF_RANGE, branches, resistive, message, "x_pu")
        branches["x_pu"][resistive] = _LEAST_X_PU


def _fit_followers(net: Network, report: Report) -> None:
    """Fit the switched shunts that follow another device (MODSW 3 to 6), as section 1.25 of the manual asks.

    SWREG names the device's bus even if that is the shunt's own. The band lies from 0 to 1. A shunt stands
    after the shunt that it follows.
    """
    shunts = net.switched_shunts
    follows = sorting.isin(peek(shunts, "mode"), _FOLLOWING_MODES)
    if not follows.any():
        return
    at_own_bus = follows & (peek(shunts, "regulated_bus") == NO_BUS)
    shunts["regulated_bus"][at_own_bus] = peek(shunts, "bus")[at_own_bus]
    for column in ("band_min_pu", "band_max_pu"):
        band = peek(shunts, column)
        outside = follows & ((band < 0) | (band > 1))
        message = (
            "the band of the switched shunt at bus {bus} is cut to the range of the device that it follows"
        )
        report.rows(OUT_OF_RANGE, shunts, outside, message, column)
        shunts[column] = np.where(outside, band.clip(0, 1), band)
    follows_shunt = peek(shunts, "mode") == "shunt"
    wanted = [peek(shunts, "regulated_bus"), peek(shunts, "regulated_device")]
    leader = matching_rows(wanted, [peek(shunts, "bus"), peek(shunts, "id")])
    leader = np.where(leader >= 0, leader, matching_rows(wanted[:1], [peek(shunts, "bus")]))
    if (follows_shunt & (leader > np.arange(len(shunts)))).any():
        net.switched_shunts = shunts[sorting.argsort(follows_shunt, kind="stable")]
