"""The drawing of a network, on which a study colours the buses and branches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pfkit.cli.report import axes, layout, shapes
from pfkit.cli.report.blocks import Section, counted, legend, note
from pfkit.cli.report.branches import Branches, branches_of
from pfkit.cli.report.canvas import Canvas
from pfkit.cli.report.charts import FULL_WIDTH, leading
from pfkit.cli.report.labels import MOST_LABELLED, bus_labels
from pfkit.cli.report.markup import Content, tag
from pfkit.network.coordinates import bus_coordinates
from pfkit.network.model import Network
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools, Complexes, Floats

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
    step = axes.round_step(float(np.percentile(positive, 90)) / 7) if len(positive) else 1.0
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
) -> Section:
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
    sheet = shapes.picture(FULL_WIDTH, canvas.height, caption, canvas.graticule(), marks, style="sheet")
    remarks = note(_remarks(canvas, places, drawn, has_rings=bool(rings)))
    figure = tag("figure", tag("figcaption", caption), sheet, legend(bus_keys + line_keys), remarks)
    return Section("Network", figure)


def _placed(net: Network, branches: Branches) -> tuple[Complexes, Canvas]:
    """A map needs coordinates for half of the buses, and more than one place."""
    count, places = len(net.buses), bus_coordinates(net)
    known = places[~np.isnan(places)]
    is_map = 2 * len(known) >= count and len(sorting.unique(known)) > 1
    if not is_map:
        places = layout.schematic(count, branches.first, branches.second)
    return places, Canvas(places, is_map=is_map, tallest=min(260 + 14 * count, 700))


def _drawn(branches: Branches) -> Bools:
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
    branches: Branches, drawn: Bools, at: Complexes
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
                shapes.segments(start.real, start.imag, end.real, end.imag, style, width + extra_width)
            )
        layers.append(layer)
    return layers, [
        (f"line {style}", name) for style, name, chosen, _ in kinds if name and (chosen & drawn).any()
    ]


def _rings(branches: Branches, at: Complexes) -> Content:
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
            marks.append(shapes.dots(here.real, here.imag, shade.colour, diameter * shade.emphasis))
            keys.append((f"dot {shade.colour}", f"{shade.name} ({len(here):,})"))
    return marks, keys
