"""The page of a PV or QV curve."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from pfkit.core.arrays import Floats
from pfkit.core.table import Table
from pfkit.reports import charts
from pfkit.reports.blocks import (
    Headline,
    PageContent,
    PageInput,
    PageSection,
    Tone,
    bus_label,
    counted,
    heading,
    shortened,
    table_of,
)
from pfkit.reports.drawing import Shade, network_section
from pfkit.reports.markup import Markup
from pfkit.reports.results import largest_first

_COLOURS = ("blue", "amber", "green", "violet", "red")
_ENDINGS = {
    "nose": "at the nose",
    "reactive_limit": "where a var source reaches its limit",
    "unfinished": "or more; no nose was reached",
    "unbounded": "",
}


def margin_page(run: PageInput) -> PageContent:
    """The margin, the curves of the weakest buses and of the worst outages, and where the weakness lies."""
    net, facts, tables = run
    unit = "mw" if "margin_mw" in facts else "mvar"
    margin, curves, buses = f"margin_{unit}", tables["curves"], tables["buses"]
    weakest, base = tables["weakest_buses"].row(0), curves[curves["outage"] == ""]
    weakest_label = bus_label(weakest["number"], weakest["name"])
    by_bus = {
        bus_label(bus, buses["name"][buses.find(bus)]): base[base["bus"] == bus]
        for bus in dict.fromkeys(base["bus"].tolist())
    }
    verdict = _verdict(facts, _power(facts[margin], unit), weakest_label)
    tone: Tone = "warn" if facts["ending"] == "unfinished" else "plain"
    headlines = [Headline("Margin", _power(facts[margin], unit), _ENDINGS[facts["ending"]])]
    sections = []
    if facts["ending"] != "unbounded":
        part = buses["participation"]
        headlines.append(
            Headline("Weakest bus", weakest_label, f"{weakest['nose_vm_pu']:.3f} pu at the nose")
        )
        sections += [
            PageSection("PV curves" if unit == "mw" else "QV curve", _chart("Base case", by_bus, unit)),
            PageSection("Weakest buses", table_of("By their part in the collapse", tables["weakest_buses"])),
            network_section(
                net, _shades(part), subject="each bus's part in the collapse", values=part, pattern="{:z.2f}"
            ),
        ]
    if len(outages := tables["outages"]):
        outages = largest_first(outages, -np.nan_to_num(outages[margin], nan=-1))
        solved = outages[~np.isnan(outages[margin])]
        if unsolved := len(outages) - len(solved):
            verdict, tone = f"{verdict} There is no margin for {counted(unsolved, 'outage')}.", "bad"
            headlines.append(Headline("Outages without a margin", f"{unsolved:,}", tone="bad"))
        for worst in solved[np.isfinite(solved[margin])][:1].rows():
            least, among = _power(worst[margin], unit), "the other outages" if unsolved else "the outages"
            headlines.append(Headline(f"Least of {among}", least, worst["name"]))
            verdict += f" Of {among}, {worst['name']} leaves the least margin: {least}."
        drawn = _outage_chart(curves, tables["curve"], solved[np.isfinite(solved[margin])], unit)
        sections.insert(1, PageSection("Outages", [drawn, table_of("The least margin first", outages)]))
    if len(limits := tables["var_limits"]):
        sections.append(PageSection("Var sources", table_of("In the order that they reach a limit", limits)))
    return PageContent(verdict, tone, headlines, sections)


def _power(value: float, unit: str) -> str:
    return "No limit" if math.isinf(value) else f"{value:,.1f} {heading(f'margin_{unit}')[1]}"


def _verdict(facts: Mapping[str, object], margin: str, weakest: str) -> str:
    if facts["ending"] == "unbounded":
        return "The load has no limit, as a swing bus or a source without limits supplies it."
    if "bus" in facts:
        opening = f"Bus {facts['bus']} can take {margin} more"
    else:
        opening = f"The load can grow by {margin}, or {facts['margin_percent']:.1f}%,"
    if facts["ending"] == "unfinished":
        return f"{opening} at least. The curve did not reach a nose."
    return f"{opening} before the voltage collapses. The weakest bus is {weakest}."


def _outage_chart(curves: Table, base: Table, outages: Table, unit: str) -> Markup | None:
    if not len(outages):
        return None
    worst = {name: curves[curves["outage"] == name] for name in outages["name"][: len(_COLOURS) - 1].tolist()}
    named = {f"{shortened(name, 40)}, bus {curve['bus'][0]}": curve for name, curve in worst.items()}
    if base["past_nose"].any():
        named = {f"Base case, bus {curves['bus'][0]}": base} | named
    return _chart("The worst outages", named, unit)


def _chart(caption: str, curves: Mapping[str, Table], unit: str) -> Markup:
    """Voltages against the added load, with a dot at each nose."""
    added = f"added_{unit}"
    across = charts.linear("Added load ({1})".format(*heading(added)), *(c[added] for c in curves.values()))
    up = charts.linear("Voltage (pu)", *(curve["vm_pu"] for curve in curves.values()))
    chart = charts.Chart(across, up, height=340)
    for colour, (name, curve) in zip(_COLOURS, curves.items(), strict=False):
        upper = curve[~curve["past_nose"]]
        chart.curve(curve[added], curve["vm_pu"], colour, name)
        chart.dots(upper[added][-1:], upper["vm_pu"][-1:], colour)
    return chart.figure(caption, "A dot marks the nose. The solutions below it are unstable.")


def _shades(participation: Floats) -> list[Shade]:
    part = np.nan_to_num(participation)
    return [
        Shade("grey", "Under 0.2", part < 0.2, 0.7),
        Shade("amber", "0.2 to 0.7", part >= 0.2),
        Shade("red large", "0.7 or more", part >= 0.7, 1.7),
    ]
