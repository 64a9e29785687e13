"""Areas and their schedules, from the A and I cards."""

from __future__ import annotations

import numpy as np

from pfkit.formats.ipf.deck.cards import Cards
from pfkit.formats.ipf.deck.renaming import zones_of_areas
from pfkit.formats.ipf.keys import keys, rows_of
from pfkit.formats.ipf.lowering.buses import Buses
from pfkit.network.lookup import sum_at
from pfkit.network.model import Network, add_rows, at_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Floats, Ints
from pfkit.syntax.diagnostics import Code, Report
from pfkit.syntax.table import Table

AREAS_OFF = Code("areas-off", "warning", "The area cards do not fit the network, so exports are not held.")

LARGEST_IMBALANCE_MW = 0.1
_TOLERANCE_MW = 0.001


class Areas:
    """Areas are numbered from 1 in the order of their cards. Buses that are in none make a last area.

    ``hold`` says whether the cards are sound enough for IPF to control the exports.
    """

    def __init__(self, cards: Cards, buses: Buses, controlled: bool, report: Report) -> None:
        self._cards, self._interties, self._buses = cards["area"], cards["intertie"], buses
        self._controlled, self._report = controlled, report
        self.hold = len(self._cards) > 0
        self.of_bus: Ints = (
            self._areas_of_buses(zones_of_areas(cards)) if self.hold else np.ones(len(buses), int)
        )
        slack = buses.ac_rows(self._cards, "slack_key")
        self._fault(self._cards, slack < 0, "there is no bus '{slack_name}' of {slack_kv:g} kV")
        outside = (slack >= 0) & (self.of_bus[slack] != np.arange(len(slack)) + 1)
        self._fault(self._cards, outside, "the bus '{slack_name}' is outside the area '{area}'")
        self.slack_rows: Ints = np.where(outside, -1, slack)
        self._seller, self._buyer = (self._rows(self._interties, end) for end in ("area1", "area2"))
        self._exports = self._scheduled_exports()

    def lower(self, net: Network) -> None:
        add_rows(
            net.areas,
            self._cards,
            number=np.arange(len(self._cards)) + 1,
            name=self._cards["area"].copy(),
            slack_bus=at_rows(self._buses.number, self.slack_rows, NO_BUS),
            export_mw=self._exports,
            tolerance_mw=_TOLERANCE_MW,
        )
        known = (self._seller >= 0) & (self._buyer >= 0)
        add_rows(
            net.transfers,
            self._interties[known],
            from_area=self._seller[known] + 1,
            to_area=self._buyer[known] + 1,
            p_mw=self._interties["export"][known],
        )

    def _rows(self, cards: Table, column: str) -> Ints:
        rows = rows_of(keys(cards[column]), keys(self._cards["area"]))
        self._fault(cards, rows < 0, f"there is no area '{{{column}}}'")
        return rows

    def _areas_of_buses(self, members: Table) -> Ints:
        area, zone = self._rows(members, "area"), keys(members["zone"])
        bus_zone = keys(self._buses.cards["zone"])
        twice = (area != area[rows_of(zone, zone)]) & sorting.isin(zone, bus_zone)
        self._fault(members, twice, "the zone '{zone}' is in two areas")
        rows = at_rows(area, rows_of(bus_zone, zone), -1)
        self._fault(self._buses.cards, rows < 0, "the zone '{zone}' is in no area")
        return np.where(rows >= 0, rows, len(self._cards)) + 1

    def _scheduled_exports(self) -> Floats:
        exports, count = self._cards["export"].copy(), len(self._cards)
        if len(self._interties):
            known = (self._seller >= 0) & (self._buyer >= 0)
            mw = self._interties["export"][known]
            exports = sum_at(self._seller[known], mw, count) - sum_at(self._buyer[known], mw, count)
        if abs(total := exports.sum()) > LARGEST_IMBALANCE_MW:
            self._fault(self._cards, np.arange(count) == 0, f"the exports add up to {total:g} MW, not to 0")
        return exports

    def _fault(self, cards: Table, rows: Bools, message: str) -> None:
        if rows.any():
            self.hold = False
            if self._controlled:
                self._report.rows(AREAS_OFF, cards, rows, f"{message}, so no export is held")
