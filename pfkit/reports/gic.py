"""The page of a study of geomagnetically induced currents."""

from __future__ import annotations

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Floats
from pfkit.core.table import Table
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.reports import charts
from pfkit.reports.blocks import (
    Headline,
    PageContent,
    PageInput,
    PageSection,
    Tone,
    bus_label,
    side_by_side,
    table_of,
)
from pfkit.reports.charts import HALF_WIDTH, Chart, leading, ranking
from pfkit.reports.drawing import Shade, network_section
from pfkit.reports.markup import Content, Markup
from pfkit.reports.power_flow import Voltages, branch_label
from pfkit.reports.results import largest_first

_TRANSFORMER_COLUMNS = (
    "from_bus to_bus circuit neutral_a effective_a loss_mvar worst_direction_deg worst_effective_a"
)
_LEAST_A = 0.005  # A smaller current is printed as zero.


def gic_page(run: PageInput) -> PageContent:
    """The currents in substations and transformers, the field's direction, and any solved voltages."""
    net, facts, tables = run
    substations = tables["substations"]
    rows = NumberIndex(substations["number"]).rows(tables["buses"]["substation"])
    ground_a = at_rows(substations["ground_a"], rows, np.nan)
    subject = "the ground current of each bus's substation"
    sections = [
        network_section(net, _shades(ground_a), subject=subject, values=ground_a, pattern="{:z,.1f} A"),
        PageSection("Substations", _substations(substations)),
        PageSection("Transformers", _transformers(tables["transformers"])),
        PageSection("Direction of the field", _directions(tables["directions"], facts["direction_deg"])),
    ]
    verdict = (
        f"In a field of {facts['v_per_km']:g} V/km at {facts['direction_deg']:.4g}° from north, "
        f"the transformers draw {facts['loss_mvar']:,.1f} Mvar."
    )
    tone: Tone = "plain"
    headlines = _headlines(run)
    if not facts.get("converged", True):
        verdict, tone = verdict + " The power flow with these losses did not converge.", "bad"
    elif "voltages" in tables:
        voltages = Voltages(net.buses, tables["voltages"]["vm_pu"])
        verdict += f" The power flow with these losses converged. {voltages.verdict()}"
        tone = "warn" if voltages.outside.any() else "plain"
        headlines += voltages.headlines()[:1]
        order = sorting.argsort(voltages.vm_pu, kind="stable")
        flagged = {"vm_pu": voltages.outside[order]}
        lowest = table_of("The lowest first", tables["voltages"][order], flagged=flagged)
        sections.append(PageSection("Voltages with the losses", [voltages.profile(), lowest]))
    return PageContent(verdict, tone, headlines, sections)


def _headlines(run: PageInput) -> list[Headline]:
    substations, transformers = run.tables["substations"], run.tables["transformers"]
    headlines = [
        Headline("Reactive loss", f"{run.facts['loss_mvar']:,.1f} Mvar"),
        Headline("Worst direction", f"{run.facts['worst_direction_deg']:.1f}°", "clockwise from north"),
    ]
    for row in map(substations.row, leading(np.abs(substations["ground_a"]), 1)):
        where = f"substation {bus_label(row['number'], row['name'])}"
        headlines.append(Headline("Largest ground current", f"{row['ground_a']:z,.1f} A", where))
    for row in map(transformers.row, leading(transformers["effective_a"], 1)):
        where = f"transformer {branch_label(row)}"
        headlines.append(Headline("Largest effective current", f"{row['effective_a']:,.1f} A", where))
    return headlines


def _shades(ground_a: Floats) -> list[Shade]:
    size = np.nan_to_num(np.abs(ground_a))
    large = charts.round_step(max(float(size.max(initial=0)) / 5, _LEAST_A))
    return [
        Shade("grey", "No ground current", size < _LEAST_A, 0.7),
        Shade("amber", f"Into the earth, under {large:g} A", ground_a >= _LEAST_A),
        Shade("blue", f"Out of the earth, under {large:g} A", ground_a <= -_LEAST_A),
        Shade("amber large", f"Into the earth, {large:g} A or more", ground_a >= large, 1.7),
        Shade("blue large", f"Out of the earth, {large:g} A or more", ground_a <= -large, 1.7),
    ]


def _substations(substations: Table) -> Content:
    size = np.abs(substations["ground_a"])
    top = substations[leading(size)]
    bars = ranking(
        "Largest ground currents",
        "Current into the earth (A, three phases)",
        list(map(bus_label, top["number"], top["name"])),
        top["ground_a"],
        of=len(substations),
        colours=["amber" if amperes > 0 else "blue" for amperes in top["ground_a"]],
        wide=True,
    )
    return [bars, table_of("By ground current", largest_first(substations, size))]


def _transformers(transformers: Table) -> Content:
    bars = []
    for column, caption in (
        ("effective_a", "In this field"),
        ("worst_effective_a", "In its worst direction"),
    ):
        top = transformers[leading(transformers[column])]
        names = [branch_label(row) for row in top.rows()]
        bars.append(
            ranking(caption, "Effective current (A per phase)", names, top[column], of=len(transformers))
        )
    ranked = largest_first(transformers, transformers["effective_a"])
    return [side_by_side(bars), table_of("By effective current", ranked, _TRANSFORMER_COLUMNS)]


def _directions(directions: Table, studied_deg: float) -> Markup:
    """Charts of the loss and the largest current against the direction of the field.

    Unless lines have given induced voltages, opposite fields act alike and the table covers only 180°.
    """
    degrees = directions["direction_deg"]
    span = 180 if degrees.max(initial=0) < 180 else 360
    ticks = {float(tick): str(tick) for tick in range(0, span + 1, span // 6)}
    across = charts.Axis("Direction (degrees clockwise from north)", 0, span, ticks)
    figures = []
    for column, caption, label in (
        ("loss_mvar", "Total reactive loss", "Loss (Mvar)"),
        ("largest_effective_a", "Largest effective current", "Current (A per phase)"),
    ):
        chart = Chart(across, charts.linear(label, directions[column], 0), width=HALF_WIDTH, height=250)
        chart.vertical_lines(
            studied_deg % span, "limit", "This study" + ", reversed" * (studied_deg % 360 >= span)
        )
        chart.curve(degrees, directions[column], "blue")
        figures.append(chart.figure(caption))
    return side_by_side(figures)
