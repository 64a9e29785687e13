"""Labels beside the buses of a small drawing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pfkit.cli.report import shapes
from pfkit.cli.report.blocks import bus_label, shortened
from pfkit.cli.report.charts import FULL_WIDTH
from pfkit.cli.report.markup import Content, tag
from pfkit.network.coordinates import substation_rows
from pfkit.network.model import Network
from pfkit.syntax.arrays import Complexes, Ints
from pfkit.syntax.table import peek

MOST_LABELLED = 40

_LINE_HEIGHT, _GAP = 13, 13
_SIDES = np.array([1, -1, -1j, 1j, 1 - 1j, 1 + 1j, -1 - 1j, -1 + 1j])


def bus_labels(net: Network, at: Complexes, wires: Complexes, readings: Sequence[str]) -> Content:
    """A tip for each place, and in a small network a label too. ``wires`` has both ends of the branches."""
    names = list(map(bus_label, peek(net.buses, "number"), peek(net.buses, "name")))
    substations = substation_rows(net)
    spots: dict[complex, list[int]] = {}
    for row in np.flatnonzero(~np.isnan(at)).tolist():
        spots.setdefault(at[row], []).append(row)
    marks: list[Content] = []
    placer = _Placer(at, wires) if len(spots) <= MOST_LABELLED else None
    for spot, (first, *others) in spots.items():
        tip = "\n".join(f"{names[row]}  {readings[row]}".strip() for row in (first, *others))
        marks.append(tag("circle", tag("title", tip), style="tip", cx=spot.real, cy=spot.imag, r=7))
        if placer:
            name = shortened(names[first], 18) + (f" and {len(others)} more" if others else "")
            if others and substations[first] >= 0 and (substations[others] == substations[first]).all():
                name = shortened(peek(net.substations, "name")[substations[first]].strip(), 18) or name
            alike = all(readings[row] == readings[first] for row in others)
            marks.append(placer.beside(spot, name, readings[first] if alike else ""))
    return marks


class _Placer:
    """Puts each label on the side where it crosses the fewest branches, and never on a bus or a label."""

    def __init__(self, buses: Complexes, wires: Complexes) -> None:
        self._wires = np.linspace(wires[0], wires[1], 40).ravel()
        self._taken = buses
        self._reaches = np.full(len(buses), 5 + 5j)  # Half the width and half the height of what is there.

    def beside(self, spot: complex, name: str, reading: str) -> Content:
        """Nothing, if no side has room."""
        lines = [text for text in (name, reading) if text]
        reach = complex(max(map(shapes.text_width, lines)), _LINE_HEIGHT * len(lines)) / 2
        gap = _GAP / np.abs(_SIDES)
        centres = spot + _SIDES.real * (reach.real + gap) + 1j * _SIDES.imag * (reach.imag + gap)
        free = _overlaps(centres, self._taken, self._reaches + reach) == 0
        free &= np.abs(centres.real - FULL_WIDTH / 2) + reach.real < FULL_WIDTH / 2
        if not free.any():
            return None
        side = np.where(free, _overlaps(centres, self._wires, np.array(reach)), np.inf).argmin()
        self._taken, self._reaches = np.append(self._taken, centres[side]), np.append(self._reaches, reach)
        anchor = {1: "", 0: " middle", -1: " end"}[int(_SIDES[side].real)]
        x, y = centres[side].real - _SIDES[side].real * reach.real, centres[side].imag - reach.imag + 10
        return [
            shapes.label(text, x, y + k * _LINE_HEIGHT, ("halo" if k else "value") + anchor)
            for k, text in enumerate(lines)
        ]


def _overlaps(centres: Complexes, others: Complexes, reaches: Complexes) -> Ints:
    apart = centres[:, None] - others
    return np.asarray(((np.abs(apart.real) < reaches.real) & (np.abs(apart.imag) < reaches.imag)).sum(axis=1))
