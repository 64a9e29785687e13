"""A chart of one value at every bus."""

from __future__ import annotations

import numpy as np

from pfkit.cli.report import axes
from pfkit.cli.report.blocks import bus_label, shortened
from pfkit.cli.report.charts import Chart
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Floats
from pfkit.syntax.table import Table, peek

_MOST_NAMED, _MOST_NUMBERED = 8, 20


class Profile:
    """The buses that have a value, by falling base voltage, and within each level by rising value."""

    def __init__(self, buses: Table, values: Floats) -> None:
        known, kv = np.flatnonzero(np.isfinite(values)), peek(buses, "base_kv")
        self.rows = known[sorting.lexsort((values[known], -kv[known]))]
        self.places = np.arange(len(known))
        self.diameter = float(np.clip(16 * max(len(known), 1) ** -0.25, 3, 9))
        self._buses, self._kv = buses, kv[self.rows]
        self._starts = np.flatnonzero(np.diff(self._kv, prepend=np.inf))
        self._sizes = np.diff(self._starts, append=len(known))

    def chart(self, up: axes.Axis) -> Chart:
        """The axes, with no marks yet."""
        if 0 < len(self.rows) <= _MOST_NUMBERED:
            return Chart(self._by_bus(), up)
        chart = Chart(self._by_level(), up)
        chart.upright(self._starts[self._sizes > len(self.rows) / 100] - 0.5, "grid")
        return chart

    def _by_bus(self) -> axes.Axis:
        numbers, names = peek(self._buses, "number")[self.rows], peek(self._buses, "name")[self.rows]
        if len(self.rows) > _MOST_NAMED:
            return axes.categories("Bus", [str(number) for number in numbers])
        return axes.categories("Bus", [shortened(name, 15) for name in map(bus_label, numbers, names)])

    def _by_level(self) -> axes.Axis:
        """A tick at the middle of each voltage level that has room for one, the widest levels first."""
        ticks: dict[float, str] = {}
        for level in sorting.argsort(-self._sizes, kind="stable")[:40]:
            start = self._starts[level]
            middle = start + (self._sizes[level] - 1) / 2
            if all(abs(middle - other) > len(self.rows) / 22 for other in ticks):
                ticks[middle] = f"{self._kv[start]:g}" if self._kv[start] > 0 else "unknown"
        return axes.Axis("Buses, grouped by base voltage (kV)", -0.5, max(len(self.rows), 1) - 0.5, ticks)
