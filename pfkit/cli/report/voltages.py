"""Bus voltages against their limits."""

from __future__ import annotations

import numpy as np

from pfkit.cli.report import axes
from pfkit.cli.report.blocks import Headline, bus_label, counted
from pfkit.cli.report.charts import leading
from pfkit.cli.report.drawing import Shade
from pfkit.cli.report.markup import Markup
from pfkit.cli.report.profile import Profile
from pfkit.solver.results.violations import ON_LIMIT_PU
from pfkit.syntax.arrays import Bools, Floats
from pfkit.syntax.table import Table, peek

_LIMITS_DRAWN_PU = (0.5, 1.5)  # Files write 0, or a large number, for no limit.


class Voltages:
    """Solved voltages, with the limits of the network's ``buses``, which lie row for row with them."""

    def __init__(self, buses: Table, vm_pu: Floats) -> None:
        self.buses, self.vm_pu = buses, vm_pu
        self.min_pu, self.max_pu = peek(buses, "v_min_pu"), peek(buses, "v_max_pu")
        self.low: Bools = vm_pu < self.min_pu - ON_LIMIT_PU
        self.high: Bools = (vm_pu > self.max_pu + ON_LIMIT_PU) & (self.max_pu > 0)
        self.outside = self.low | self.high

    def verdict(self, sections_outside: int = 0) -> str:
        """``sections_outside`` counts the violations on sections that are split from their bus."""
        counts = {"bus": int(self.outside.sum()), "bus section": sections_outside}
        if places := [counted(count, noun) for noun, count in counts.items() if count]:
            return f"Voltage is outside its limits at {' and '.join(places)}."
        return "Every voltage is within its limits."

    def shades(self) -> list[Shade]:
        vm = self.vm_pu
        return [
            Shade("grey", "Dead", np.isnan(vm)),
            Shade("grade1", "1.03 pu and above", vm >= 1.03),
            Shade("grade2", "1.00 to 1.03 pu", vm < 1.03),
            Shade("grade3", "0.97 to 1.00 pu", vm < 1.0),
            Shade("grade4", "Below 0.97 pu", vm < 0.97),
            Shade("violet", "Above its limit", self.high, 1.5),
            Shade("red", "Below its limit", self.low, 1.5),
        ]

    def headlines(self) -> list[Headline]:
        numbers, names = peek(self.buses, "number"), peek(self.buses, "name")
        return [
            Headline(
                label,
                f"{self.vm_pu[row]:.4f} pu",
                f"bus {bus_label(numbers[row], names[row])}",
                "bad" if self.outside[row] else "plain",
            )
            for label, sign in (("Lowest voltage", -1), ("Highest voltage", 1))
            for row in leading(sign * self.vm_pu, 1)
        ]

    def profile(self) -> Markup:
        profile = Profile(self.buses, self.vm_pu)
        rows, places, diameter = profile.rows, profile.places, profile.diameter
        limits = np.array([self.min_pu[rows], self.max_pu[rows]])
        limits[(limits < _LIMITS_DRAWN_PU[0]) | (limits > _LIMITS_DRAWN_PU[1])] = np.nan
        chart = profile.chart(axes.linear("Voltage (pu)", self.vm_pu, limits))
        for limit in limits:
            first = np.flatnonzero(np.diff(limit, prepend=np.nan) != 0)
            chart.limits(first - 0.5, np.append(first, len(rows))[1:] - 0.5, limit[first], "Normal limits")
        vm, low, high = self.vm_pu[rows], self.low[rows], self.high[rows]
        chart.dots(places[~(low | high)], vm[~(low | high)], "blue", "Within limits", diameter)
        chart.dots(places[high], vm[high], "violet", "Above its limit", diameter + 2)
        chart.dots(places[low], vm[low], "red", "Below its limit", diameter + 2)
        dead = len(self.vm_pu) - len(rows)
        return chart.figure("Voltage profile", f"Left out: {counted(dead, 'dead bus')}." if dead else "")
