"""Where each bus is: its substation, and its place on the earth."""

import numpy as np

from pfkit.core.arrays import Complexes, Ints
from pfkit.core.table import Table, peek
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.model import Network


def substation_rows(net: Network) -> Ints:
    """For each bus, its row of ``net.substations``, or -1. A bus that has nodes is in their substation."""
    numbers = peek(net.buses, "substation").copy()
    rows = NumberIndex(peek(net.buses, "number")).rows(peek(net.nodes, "bus"))
    numbers[rows[rows >= 0]] = peek(net.nodes, "substation")[rows >= 0]
    return NumberIndex(peek(net.substations, "number")).rows(numbers)


def bus_coordinates(net: Network) -> Complexes:
    """Longitude + j latitude of each bus, in degrees: its substation's, or else its own, or else NaN."""
    of_substation = at_rows(_stated(net.substations), substation_rows(net), np.nan)
    return np.where(np.isnan(of_substation), _stated(net.buses), of_substation)


def _stated(table: Table) -> Complexes:
    """The coordinates in a table. Impossible values give NaN, as do two zeros, which mean unknown."""
    east, north = peek(table, "longitude_deg"), peek(table, "latitude_deg")
    known = (np.abs(north) <= 90) & (np.abs(east) <= 360) & ((east != 0) | (north != 0))
    return np.where(known, np.nan_to_num(east) + 1j * np.nan_to_num(north), np.nan)
