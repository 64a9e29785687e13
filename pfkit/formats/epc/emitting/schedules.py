"""The one scheduled voltage of each bus, which in EPC serves every generator and SVD that regulates it."""

from typing import NamedTuple

import numpy as np

from pfkit.formats.lookup import bus_rows, regulated_rows, stored_vm_pu
from pfkit.network.model import Network
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints, Texts
from pfkit.syntax.codes import APPROXIMATED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import peek

_SAME_PU = 1e-9


class Regulation(NamedTuple):
    """For each generator or shunt: its bus row, and the row that it holds at a set point."""

    at: Ints
    target: Ints
    set_point: Floats
    active: Bools


def _bus_kinds(net: Network) -> Texts:
    return peek(net.buses, "kind")[bus_rows(net, net.generators)]


def on_load_buses(net: Network) -> Bools:
    """The generators whose output is fixed by the type of their bus."""
    return np.equal(_bus_kinds(net), "load")


def on_unlimited_buses(net: Network) -> Bools:
    """The generators whose bus can have the type -2, as none of its units has limits."""
    at, limited = bus_rows(net, net.generators), peek(net.generators, "q_limits") != "unlimited"
    return np.equal(_bus_kinds(net), "generator") & ~sorting.isin(at, at[limited])


def leading_units(net: Network) -> tuple[Ints, Bools]:
    """For each generator, the unit whose settings it runs by, and whether it regulates."""
    units, kinds = net.generators, _bus_kinds(net)
    at = bus_rows(net, units)
    active = peek(units, "in_service") & ((kinds == "generator") | (kinds == "swing"))
    last = np.zeros(len(net.buses), np.int64)
    last[at[active]] = np.flatnonzero(active)
    return np.where(active, last[at], np.arange(len(units))), active


def plant_regulation(net: Network) -> Regulation:
    at, target = bus_rows(net, net.generators), regulated_rows(net, net.generators)
    leader, active = leading_units(net)
    return Regulation(at, target[leader], peek(net.generators, "v_set_pu")[leader], active)


def can_regulate_remotely(net: Network) -> Bools:
    """Where set points for a bus differ, its own plant wins, and else the one nearest the stored voltage."""
    at, target, set_point, active = plant_regulation(net)
    stored, held = stored_vm_pu(net), np.ones(len(at), bool)
    while True:
        order = sorting.lexsort((-np.abs(set_point - stored[target]), target == at, active))
        scheduled = np.zeros(len(net.buses))
        scheduled[target[order]] = set_point[order]
        outvoted = active & (target != at) & (np.abs(scheduled[target] - set_point) > _SAME_PU)
        if not outvoted.any():
            return held
        held &= ~outvoted
        target, set_point = np.where(outvoted, at, target), np.where(outvoted, stored[at], set_point)


def scheduled_voltages(net: Network, report: Report) -> Floats:
    """The voltage of each bus record. Shunts that it would move from their stored state are locked."""
    units, shunts, plants = net.generators, net.switched_shunts, plant_regulation(net)
    mode, top, bottom = shunts["mode"], peek(shunts, "band_max_pu"), peek(shunts, "band_min_pu")
    moves = peek(shunts, "in_service") & (mode != "locked")
    continuous, centre = moves & (mode == "continuous"), (top + bottom) / 2
    target = regulated_rows(net, shunts)
    has_band = np.isfinite(centre) & (centre > 0) & ((top != 1) | (bottom != 1) | moves)
    scheduled = stored_vm_pu(net)
    # From the weakest claim to the strongest.
    scheduled[target[has_band]] = centre[has_band]
    idle = ~plants.active & (plants.set_point > 0)
    scheduled[plants.target[idle]] = plants.set_point[idle]
    for claiming in (moves & has_band, continuous & has_band):
        scheduled[target[claiming]] = centre[claiming]
    scheduled[plants.target[plants.active]] = plants.set_point[plants.active]

    differs = np.abs(scheduled[plants.target] - peek(units, "v_set_pu")) > _SAME_PU
    report.rows(APPROXIMATED, units, differs, "it takes the one scheduled voltage of the bus", "v_set_pu")
    shifted = ~(np.abs(scheduled[target] - centre) <= _SAME_PU)
    sharers = np.bincount(
        np.append(plants.target[plants.active], target[continuous]), minlength=len(scheduled)
    )
    reweighted = (sharers[target] > 1) & (peek(shunts, "q_share_percent") != 100)
    locked = continuous & (shifted | reweighted)
    message = "it cannot keep its band or its share beside the others that regulate the bus, and is locked"
    report.rows(APPROXIMATED, shunts, locked, message, "mode")
    mode[locked] = "locked"
    message = "the band is centred on the one scheduled voltage of the bus"
    report.rows(APPROXIMATED, shunts, shifted & has_band & ~locked, message, "band_max_pu")
    return scheduled
