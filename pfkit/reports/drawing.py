"""The drawing of a network, on which a study colours the buses and branches.

``network_section`` puts the buses at their coordinates (a map) or where ``graph_layout`` places them (a
schematic). ``Canvas`` scales those places to pixels. Branches, buses and labels are then drawn in layers.

A place is a complex number, with east real and north imaginary. On a map it is in degrees.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Floats, Ints
from pfkit.core.table import peek
from pfkit.network.columns import NumberIndex
from pfkit.network.coordinates import bus_coordinates, substation_rows
from pfkit.network.model import Network
from pfkit.reports import charts
from pfkit.reports.blocks import PageSection, bus_label, counted, legend, note, shortened
from pfkit.reports.charts import FULL_WIDTH, leading
from pfkit.reports.graph_layout import schematic
from pfkit.reports.markup import Content, tag

_AC_ENDS = (
    ("lines", "to_bus"),
    ("transformers", "to_bus"),
    ("transformers", "tertiary_bus"),
    ("switches", "to_bus"),
    ("facts", "to_bus"),
)


_MARGIN = 58
_LEAST_DEGREES = 0.01
MOST_LABELLED = 40
_LINE_HEIGHT, _GAP = 13, 13
_SIDES = np.array([1, -1, -1j, 1j, 1 - 1j, 1 + 1j, -1 - 1j, -1 + 1j])
HEAVY_PERCENT = 80
MOST_BRANCHES = 12_000
_MOST_WITH_TIPS = 600
_MOST_RINGS = 40
_MOST_MAIN_BUSES, _MAIN_BUS_SPACING = 16, 110  # The spacing is in pixels.


class Shade(NamedTuple):
    """A colour for some of the buses. A later shade wins over an earlier one, and is drawn above it."""

    colour: str
    name: str
    buses: Bools
    emphasis: float = 1.0


def network_section(
    net: Network,
    shades: Sequence[Shade],
    *,
    subject: str,
    values: Floats | None = None,
    pattern: str = "{:.3f} pu",
    loadings: Mapping[str, Floats] | None = None,
) -> PageSection:
    """The page's "Network" section, with the buses coloured by ``shades``.

    ``values`` has a number for each bus, which is formatted by ``pattern`` and shown beside it. ``loadings``
    has the branches' loadings in percent, by table. ``subject`` goes in the caption.
    """
    count, branches = len(net.buses), branches_of(net, loadings or {})
    places, canvas = _place_buses(net, branches)
    at, drawn = canvas.pixels(places), _choose_branches(branches)
    (*ordinary, heavy, overloaded), line_keys = _branch_marks(branches, drawn, at)
    buses, bus_keys = _bus_marks(shades, at)
    rings = _rings(branches, at)

    def reading(row: int) -> str:
        return "" if values is None or np.isnan(values[row]) else pattern.format(values[row])

    if count <= _MOST_WITH_TIPS:
        labels = bus_labels(net, at, at[[branches.first, branches.second]], list(map(reading, range(count))))
        marks = [ordinary, heavy, overloaded, buses, rings, labels]
    else:  # So many buses would hide the branches that matter.
        marks = [ordinary, buses, heavy, overloaded, rings]
    if len(sorting.unique(at[~np.isnan(at)])) > MOST_LABELLED or count > _MOST_WITH_TIPS:
        marks.append(_main_bus_labels(net, at, _main_buses(net, branches, at), reading))
    caption = f"{'Map' if canvas.is_map else 'Schematic'}: {subject}"
    picture = charts.picture(FULL_WIDTH, canvas.height, caption, canvas.graticule(), marks, style="sheet")
    remarks = note(_remarks(canvas, places, drawn, has_rings=bool(rings)))
    figure = tag("figure", tag("figcaption", caption), picture, legend(bus_keys + line_keys), remarks)
    return PageSection("Network", figure)


def graded(values: Floats, unit: str) -> list[Shade]:
    """Five shades of equal width from 0. The last has no upper end, so that outliers do not set the scale."""
    positive = values[np.isfinite(values) & (values > 0)]
    step = charts.round_step(float(np.percentile(positive, 90)) / 7) if len(positive) else 1.0
    lows = step * np.arange(5)
    names = [f"{low:,g} to {high:,g} {unit}" for low, high in pairwise(lows)]
    names.append(f"{lows[-1]:,g} {unit} and above")
    return [Shade(f"grade{k}", names[k], values >= low, 0.8 + k / 8) for k, low in enumerate(lows)]


def _place_buses(net: Network, branches: DrawnBranches) -> tuple[Complexes, Canvas]:
    """Each bus's place, and the canvas. A map needs coordinates for half the buses, not all the same."""
    count, places = len(net.buses), bus_coordinates(net)
    known = places[~np.isnan(places)]
    is_map = 2 * len(known) >= count and len(sorting.unique(known)) > 1
    if not is_map:
        places = schematic(count, branches.first, branches.second)
    return places, Canvas(places, is_map=is_map, tallest=min(260 + 14 * count, 700))


def _choose_branches(branches: DrawnBranches) -> Bools:
    """Which branches to draw: first DC links and heavily loaded ones, then by falling voltage."""
    order = sorting.lexsort((-branches.kv, ~(branches.loading_percent >= HEAVY_PERCENT) & ~branches.is_dc))
    drawn = np.zeros(len(order), bool)
    drawn[order[:MOST_BRANCHES]] = True
    return drawn


def _remarks(canvas: Canvas, places: Complexes, drawn: Bools, *, has_rings: bool) -> str:
    remarks = ["The counts are of buses. Thicker lines have higher voltages."]
    if has_rings:
        remarks.append("Rings mark the worst overloads that are too short to see.")
    if not canvas.is_map:
        remarks.append("The layout follows the connections, and is not geographic.")
    if unplaced := np.count_nonzero(np.isnan(places)):
        remarks.append(f"Left out, with their branches: {counted(int(unplaced), 'bus')} without coordinates.")
    if not drawn.all():
        remarks.append(
            f"Only {MOST_BRANCHES:,} of {len(drawn):,} branches are drawn: "
            "DC links and heavily loaded branches first, and then those of the highest voltages."
        )
    return " ".join(remarks)


def _branch_marks(
    branches: DrawnBranches, drawn: Bools, at: Complexes
) -> tuple[list[Content], list[tuple[str, str]]]:
    """An SVG layer for each class of branch, and the legend. A line's width grows with its voltage."""
    loading, closed = branches.loading_percent, branches.closed
    kinds = [
        ("wire open", "Out of service", ~closed, 0.0),
        ("green dashed", "DC link", closed & branches.is_dc, 0.4),
        ("wire", "", closed & ~branches.is_dc & ~(loading >= HEAVY_PERCENT), 0.0),
        (
            "amber",
            f"Loaded {HEAVY_PERCENT} to 100%",
            closed & (loading >= HEAVY_PERCENT) & (loading <= 100),
            1.0,
        ),
        ("red", "Overloaded", closed & (loading > 100), 1.6),
    ]
    thinnest = 1.2 if len(at) <= MOST_LABELLED else 0.8 if len(at) <= _MOST_WITH_TIPS else 0.45
    widths = thinnest * (1 + 0.6 * np.digitize(branches.kv, [100, 200, 300, 450]))
    layers: list[Content] = []
    for style, _, chosen, extra_width in kinds:
        layer = []
        for width in sorting.unique(widths[chosen & drawn]):
            rows = chosen & drawn & (widths == width)
            start, end = at[branches.first[rows]], at[branches.second[rows]]
            layer.append(
                charts.segments(start.real, start.imag, end.real, end.imag, style, width + extra_width)
            )
        layers.append(layer)
    return layers, [
        (f"line {style}", name) for style, name, chosen, _ in kinds if name and (chosen & drawn).any()
    ]


def _rings(branches: DrawnBranches, at: Complexes) -> Content:
    """Circle the worst overloads that are too short to see, as a transformer on a map is."""
    start, end = at[branches.first], at[branches.second]
    hidden = (branches.loading_percent > 100) & (np.abs(end - start) < 12)
    centres = (start + end)[leading(np.where(hidden, branches.loading_percent, np.nan), _MOST_RINGS)] / 2
    return [tag("circle", style="ring red", cx=centre.real, cy=centre.imag, r=11) for centre in centres]


def _bus_marks(shades: Sequence[Shade], at: Complexes) -> tuple[Content, list[tuple[str, str]]]:
    diameter = float(np.clip(26 * len(at) ** -0.25, 2.4, 14))
    shade_of = np.full(len(at), -1)
    for k, shade in enumerate(shades):
        shade_of[shade.buses] = k
    marks, keys = [], []
    for k, shade in enumerate(shades):
        if len(here := at[shade_of == k]):
            marks.append(charts.dots(here.real, here.imag, shade.colour, diameter * shade.emphasis))
            keys.append((f"dot {shade.colour}", f"{shade.name} ({len(here):,})"))
    return marks, keys


@dataclass(frozen=True)
class DrawnBranches:
    """Everything that is drawn as a line between two buses, with an array element for each."""

    first: Ints  # This and ``second`` are rows of the bus table.
    second: Ints
    closed: Bools
    is_dc: Bools
    loading_percent: Floats
    kv: Floats  # The lower of the base voltages at the two ends.


class _Links(NamedTuple):
    """The bus numbers at the two ends of each row of one table."""

    table: str
    from_bus: Ints
    to_bus: Ints
    is_dc: bool


def branches_of(net: Network, loadings: Mapping[str, Floats]) -> DrawnBranches:
    """The lines to draw for a network. ``loadings`` are percentages, by table and row for row with it."""
    index, parts = NumberIndex(peek(net.buses, "number")), []
    for links in _links(net):
        first, second = index.rows(links.from_bus), index.rows(links.to_bus)
        closed, is_dc = peek(net.tables[links.table], "in_service"), np.full(len(first), links.is_dc)
        loading = loadings.get(links.table, np.full(len(first), np.nan))
        joins = (first >= 0) & (second >= 0) & (first != second)
        parts.append([column[joins] for column in (first, second, closed, is_dc, loading)])
    first, second, closed, is_dc, loading = map(np.concatenate, zip(*parts, strict=True))
    kv = peek(net.buses, "base_kv")
    return DrawnBranches(first, second, closed, is_dc, loading, np.minimum(kv[first], kv[second]))


def _links(net: Network) -> Iterator[_Links]:
    for name, far_end in _AC_ENDS:
        yield _Links(name, peek(net.tables[name], "from_bus"), peek(net.tables[name], far_end), is_dc=False)
    yield _Links("vsc_lines", peek(net.vsc_lines, "from_bus"), peek(net.vsc_lines, "to_bus"), is_dc=True)
    # A DC system is drawn as a star from its first converter.
    buses = peek(net.converters, "bus")
    _, first, system = sorting.unique(peek(net.converters, "system"), return_index=True, return_inverse=True)
    yield _Links("converters", buses[first[system]], buses, is_dc=True)


class Canvas:
    """Fits places to the page, at one scale in both directions. A pixel is x + jy, with y downwards.

    A map is equirectangular, and true to scale at its middle latitude.
    """

    def __init__(self, places: Complexes, *, is_map: bool, tallest: float) -> None:
        known = places[~np.isnan(places)]
        self.is_map, self._meridian = is_map, float(known[0].real)
        known = self._unwrapped(known)
        east, north = known.real, known.imag
        self._centre = complex(east.max() + east.min(), north.max() + north.min()) / 2
        self._narrowing = max(math.cos(math.radians(self._centre.imag)), 0.05) if is_map else 1.0
        least = _LEAST_DEGREES if is_map else 1.0
        width, height = max(np.ptp(east) * self._narrowing, least), max(np.ptp(north), least)
        self._scale = float(min((FULL_WIDTH - 4 * _MARGIN) / width, (tallest - 2 * _MARGIN) / height))
        self.height = round(float(np.ptp(north)) * self._scale) + 2 * _MARGIN

    def pixels(self, places: Complexes) -> Complexes:
        offset = (self._unwrapped(places) - self._centre) * self._scale
        return np.asarray(
            FULL_WIDTH / 2 + offset.real * self._narrowing + 1j * (self.height / 2 - offset.imag)
        )

    def graticule(self) -> list[Content]:
        """The lines of latitude and longitude of a map, with their labels."""
        if not self.is_map:
            return []
        reach = complex(FULL_WIDTH / self._narrowing, self.height) / self._scale / 2
        low, high = self._centre - 0.93 * reach, self._centre + 0.93 * reach
        step = charts.round_step(reach.real / 5)
        east = step * np.arange(math.ceil(low.real / step), high.real / step)
        north = step * np.arange(math.ceil(max(low.imag, -90) / step), min(high.imag, 90) / step)
        x = FULL_WIDTH / 2 + (east - self._centre.real) * self._scale * self._narrowing
        y = self.height / 2 - (north - self._centre.imag) * self._scale
        return [
            charts.segments(x, 0 * x, x, 0 * x + self.height, "grid"),
            charts.segments(0 * y, y, 0 * y + FULL_WIDTH, y, "grid"),
            [
                charts.label(_degrees((value + 180) % 360 - 180, "E", "W"), at + 4, self.height - 6)
                for value, at in zip(east, x, strict=True)
            ],
            [charts.label(_degrees(value, "N", "S"), 6, at - 4) for value, at in zip(north, y, strict=True)],
        ]

    def _unwrapped(self, places: Complexes) -> Complexes:
        """Shift longitudes by whole turns, so that a network across the 180th meridian stays together."""
        if not self.is_map:
            return places
        return np.asarray(places - 360 * np.rint((places.real - self._meridian) / 360))


def _degrees(value: float, positive: str, negative: str) -> str:
    return f"{round(abs(value), 6):g}°{positive if value >= 0 else negative}"


def bus_labels(net: Network, at: Complexes, branch_ends: Complexes, readings: Sequence[str]) -> Content:
    """A tooltip for each place, and in a small network a label too. Buses at one place share them.

    ``at`` has the buses' pixels, ``branch_ends`` those of both ends of the branches, and ``readings`` each
    bus's value as text.
    """
    names = list(map(bus_label, peek(net.buses, "number"), peek(net.buses, "name")))
    substations = substation_rows(net)
    spots: dict[complex, list[int]] = {}
    for row in np.flatnonzero(~np.isnan(at)).tolist():
        spots.setdefault(at[row], []).append(row)
    marks: list[Content] = []
    placer = _LabelPlacer(at, branch_ends) if len(spots) <= MOST_LABELLED else None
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


def _main_buses(net: Network, branches: DrawnBranches, at: Complexes) -> list[int]:
    """The buses to label in a large drawing: those of the highest kV and most branches, spaced out."""
    degree = np.bincount(np.append(branches.first, branches.second), minlength=len(at))
    left = sorting.lexsort((-degree, -peek(net.buses, "base_kv")))
    left, chosen = left[~np.isnan(at[left])], list[int]()
    while len(left) and len(chosen) < _MOST_MAIN_BUSES:
        chosen.append(int(left[0]))
        left = left[np.abs(at[left] - at[left[0]]) > _MAIN_BUS_SPACING]
    return chosen


def _main_bus_labels(net: Network, at: Complexes, rows: list[int], reading: Callable[[int], str]) -> Content:
    """A small ring and a label for each of some buses. The labels may cover the other buses."""
    placer = _LabelPlacer(at[rows], np.empty((2, 0), complex))
    marks: list[Content] = []
    for row in rows:
        name = shortened(bus_label(peek(net.buses, "number")[row], peek(net.buses, "name")[row]), 24)
        ring = tag("circle", style="ring ink", cx=at[row].real, cy=at[row].imag, r=5)
        marks += [ring, placer.beside(at[row], name, reading(row))]
    return marks


class _LabelPlacer:
    """Puts each label on the side where it crosses the fewest branches, and never on a bus or a label."""

    def __init__(self, buses: Complexes, branch_ends: Complexes) -> None:
        self._branch_points = np.linspace(branch_ends[0], branch_ends[1], 40).ravel()
        self._taken = buses
        self._reaches = np.full(len(buses), 5 + 5j)  # Half the width and height of each thing placed.

    def beside(self, spot: complex, name: str, reading: str) -> Content:
        """A label beside ``spot``, or None if no side has room."""
        lines = [text for text in (name, reading) if text]
        reach = complex(max(map(charts.text_width, lines)), _LINE_HEIGHT * len(lines)) / 2
        gap = _GAP / np.abs(_SIDES)
        centres = spot + _SIDES.real * (reach.real + gap) + 1j * _SIDES.imag * (reach.imag + gap)
        free = _overlaps(centres, self._taken, self._reaches + reach) == 0
        free &= np.abs(centres.real - FULL_WIDTH / 2) + reach.real < FULL_WIDTH / 2
        if not free.any():
            return None
        side = np.where(free, _overlaps(centres, self._branch_points, np.array(reach)), np.inf).argmin()
        self._taken, self._reaches = np.append(self._taken, centres[side]), np.append(self._reaches, reach)
        anchor = {1: "", 0: " middle", -1: " end"}[int(_SIDES[side].real)]
        x, y = centres[side].real - _SIDES[side].real * reach.real, centres[side].imag - reach.imag + 10
        return [
            charts.label(text, x, y + k * _LINE_HEIGHT, ("halo" if k else "value") + anchor)
            for k, text in enumerate(lines)
        ]


def _overlaps(centres: Complexes, others: Complexes, reaches: Complexes) -> Ints:
    """For each of ``centres``, how many of ``others`` are within ``reaches`` in both x and y."""
    apart = centres[:, None] - others
    return np.asarray(((np.abs(apart.real) < reaches.real) & (np.abs(apart.imag) < reaches.imag)).sum(axis=1))
