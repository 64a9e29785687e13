"""The drawing of a network, on which a study colours the buses and branches.

Labels beside the buses of a small drawing.

Where to draw buses that have no coordinates: each by its distance in branches from the others.

A place is a complex number, with east real and north imaginary. Nothing here is random.

The sheet that a network is drawn on: a map with a graticule, or a plain one for a schematic.

Everything that is drawn as a line between two buses.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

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
from pfkit.reports.markup import Content, tag

_AC_ENDS = (
    ("lines", "to_bus"),
    ("transformers", "to_bus"),
    ("transformers", "tertiary_bus"),
    ("switches", "to_bus"),
    ("facts", "to_bus"),
)


@dataclass(frozen=True)
class DrawnBranches:
    first: Ints  # Rows of the buses.
    second: Ints
    closed: Bools
    is_dc: Bools
    loading_percent: Floats
    kv: Floats  # Of the lower end.


class _Links(NamedTuple):
    table: str
    from_bus: Ints
    to_bus: Ints
    is_dc: bool


def branches_of(net: Network, loadings: Mapping[str, Floats]) -> DrawnBranches:
    """``loadings`` are percentages, by table and row for row with it."""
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


_MARGIN = 58
_LEAST_DEGREES = 0.01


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
        """A network that crosses the 180th meridian stays in one piece."""
        if not self.is_map:
            return places
        return np.asarray(places - 360 * np.rint((places.real - self._meridian) / 360))


def _degrees(value: float, positive: str, negative: str) -> str:
    return f"{round(abs(value), 6):g}°{positive if value >= 0 else negative}"


_PIVOTS = 40
_MOST_REFINED = 600  # Refining costs the square of the number of buses.
_REFINEMENTS = 80
_RELAXATIONS = 60
_GOLDEN_ANGLE = 2.399963


def schematic(count: int, first: Ints, second: Ints) -> Complexes:
    """Places for ``count`` buses, in which a branch from a first to a second bus is about 1 long."""
    from scipy.sparse.csgraph import dijkstra

    if count < 3:
        return np.arange(count, dtype=complex)
    graph = _in_one_piece(count, first, second)
    # Twins, such as two leaves on one bus, would otherwise stay on one spot.
    places = _pivot_scaling(graph) + 0.05 * np.exp(1j * _GOLDEN_ANGLE * np.arange(count))
    if count <= _MOST_REFINED:
        places = _least_stress(places, dijkstra(graph, unweighted=True))
    else:
        places = _relaxed(places, graph)
    places -= places.mean()
    return np.asarray(places * np.exp(-0.5j * np.angle(np.sum(places**2))))  # The long way lies level.


def _in_one_piece(count: int, first: Ints, second: Ints) -> Any:
    """The symmetric graph of the branches, with each other island hung from the edge of the largest."""
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    def graph(a: Ints, b: Ints) -> Any:
        ends = np.array([np.append(a, b), np.append(b, a)], np.int32)
        return sparse.csr_array((np.ones(ends.shape[1]), ends), shape=(count, count))

    branches = graph(first, second)
    island = connected_components(branches)[1]
    members, largest = sorting.unique(island, return_index=True)[1], np.bincount(island).argmax()
    edge = breadth_first_order(branches, members[largest], return_predecessors=False)[-1]
    others = np.delete(members, largest)
    return graph(np.append(first, others), np.append(second, np.full(len(others), edge)))


def _pivot_scaling(graph: Any) -> Complexes:
    """Classical scaling of the distances from a few buses that lie far apart (Brandes and Pich's method)."""
    from scipy.sparse.csgraph import dijkstra

    count = graph.shape[0]
    nearest, rows = np.full(count, np.inf), []
    for _ in range(min(count, _PIVOTS)):
        rows.append(dijkstra(graph, indices=nearest.argmax(), unweighted=True))
        nearest = np.minimum(nearest, rows[-1])
    squares = np.array(rows) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    strengths, directions = np.linalg.eigh(centred @ centred.T)
    east, north = (directions[:, k] @ centred / max(strengths[k], 1.0) ** 0.25 for k in (-1, -2))
    places = east + 1j * north
    return np.asarray(places * squares.max() ** 0.5 / (2 * np.abs(places).max()))


def _least_stress(places: Complexes, distances: Floats) -> Complexes:
    """Stress majorisation: the least sum of (drawn distance / distance in branches - 1) squared."""
    np.fill_diagonal(distances, np.inf)
    weights, pulls = distances**-2, 1 / distances
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(places))
    for _ in range(_REFINEMENTS):
        apart = places[:, None] - places
        force = (apart * (pulls / (np.abs(apart) + 1e-9))).sum(axis=1)
        places = np.einsum("ij,j", inverse, force)
    return places


def _relaxed(places: Complexes, graph: Any) -> Complexes:
    """Move each bus towards one branch's length from its neighbours, which opens what scaling left folded."""
    bus, neighbour = graph.nonzero()
    starts, degree = graph.indptr[:-1], np.diff(graph.indptr)
    for _ in range(_RELAXATIONS):
        apart = places[bus] - places[neighbour]
        wanted = places[neighbour] + 0.6 * apart / (np.abs(apart) + 1e-9)
        places = (places + np.add.reduceat(wanted, starts) / degree) / 2
    return places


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
        reach = complex(max(map(charts.text_width, lines)), _LINE_HEIGHT * len(lines)) / 2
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
            charts.label(text, x, y + k * _LINE_HEIGHT, ("halo" if k else "value") + anchor)
            for k, text in enumerate(lines)
        ]


def _overlaps(centres: Complexes, others: Complexes, reaches: Complexes) -> Ints:
    apart = centres[:, None] - others
    return np.asarray(((np.abs(apart.real) < reaches.real) & (np.abs(apart.imag) < reaches.imag)).sum(axis=1))


HEAVY_PERCENT = 80
MOST_BRANCHES = 12_000

_MOST_WITH_TIPS = 600
_MOST_RINGS = 40


class Shade(NamedTuple):
    """A colour for some of the buses. A later shade wins over an earlier one, and is drawn above it."""

    colour: str
    name: str
    buses: Bools
    emphasis: float = 1.0


def graded(values: Floats, unit: str) -> list[Shade]:
    """Five shades of equal width from 0. The last has no upper end, so that outliers do not set the scale."""
    positive = values[np.isfinite(values) & (values > 0)]
    step = charts.round_step(float(np.percentile(positive, 90)) / 7) if len(positive) else 1.0
    lows = step * np.arange(5)
    names = [f"{low:,g} to {high:,g} {unit}" for low, high in pairwise(lows)]
    names.append(f"{lows[-1]:,g} {unit} and above")
    return [Shade(f"grade{k}", names[k], values >= low, 0.8 + k / 8) for k, low in enumerate(lows)]


def network_section(
    net: Network,
    shades: Sequence[Shade],
    *,
    subject: str,
    values: Floats | None = None,
    pattern: str = "{:.3f} pu",
    loadings: Mapping[str, Floats] | None = None,
) -> PageSection:
    """``values`` are written beside the buses by ``pattern``. ``loadings`` are percentages, by table."""
    count, branches = len(net.buses), branches_of(net, loadings or {})
    places, canvas = _placed(net, branches)
    at, drawn = canvas.pixels(places), _drawn(branches)
    (*wires, heavy, overloaded), line_keys = _branch_marks(branches, drawn, at)
    buses, bus_keys = _bus_marks(shades, at)
    rings = _rings(branches, at)
    if count <= _MOST_WITH_TIPS:
        readings = [""] * count if values is None else [pattern.format(v) if v == v else "" for v in values]
        labels = bus_labels(net, at, at[[branches.first, branches.second]], readings)
        marks = [wires, heavy, overloaded, buses, rings, labels]
    else:  # So many buses would hide the branches that matter.
        marks = [wires, buses, heavy, overloaded, rings]
    caption = f"{'Map' if canvas.is_map else 'Schematic'}: {subject}"
    sheet = charts.picture(FULL_WIDTH, canvas.height, caption, canvas.graticule(), marks, style="sheet")
    remarks = note(_remarks(canvas, places, drawn, has_rings=bool(rings)))
    figure = tag("figure", tag("figcaption", caption), sheet, legend(bus_keys + line_keys), remarks)
    return PageSection("Network", figure)


def _placed(net: Network, branches: DrawnBranches) -> tuple[Complexes, Canvas]:
    """A map needs coordinates for half of the buses, and more than one place."""
    count, places = len(net.buses), bus_coordinates(net)
    known = places[~np.isnan(places)]
    is_map = 2 * len(known) >= count and len(sorting.unique(known)) > 1
    if not is_map:
        places = schematic(count, branches.first, branches.second)
    return places, Canvas(places, is_map=is_map, tallest=min(260 + 14 * count, 700))


def _drawn(branches: DrawnBranches) -> Bools:
    """DC links and heavily loaded branches come first, and then those of the highest voltages."""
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
    """A layer for each kind of branch, and the legend."""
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
