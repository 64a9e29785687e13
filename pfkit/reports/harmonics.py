"""The pages of harmonic distortion and of an impedance scan."""

from __future__ import annotations

import numpy as np

from pfkit.core import sorting
from pfkit.core.table import Table, peek
from pfkit.reports import charts
from pfkit.reports.blocks import (
    Headline,
    PageContent,
    PageInput,
    PageSection,
    bus_label,
    counted,
    note,
    side_by_side,
    table_of,
)
from pfkit.reports.charts import HALF_WIDTH, SERIES, Chart, leading, ranking
from pfkit.reports.drawing import Shade, graded, network_section
from pfkit.reports.markup import Content, Markup
from pfkit.reports.results import largest_first

_BUS_COLUMNS = (
    "number name base_kv thd_percent thd_limit_percent worst_order worst_percent order_limit_percent ieee519"
)
_BRANCH_COLUMNS = "kind from_bus to_bus circuit current_pu rms_pu thd_percent"
_VERDICT_COLOURS = {"exceeded": "red", "within": "blue", "unknown": "grey"}
_MOST_SPECTRA = 4


def distortion_page(run: PageInput) -> PageContent:
    """The voltage THD against the limits of IEEE 519, the worst spectra, and the branch currents."""
    buses, branches = run.tables["buses"], run.tables["branches"]
    thd, exceeded = buses["thd_percent"], buses["ieee519"] == "exceeded"
    shades = [
        Shade("grey", "Dead", np.isnan(thd)),
        *graded(thd, "%"),
        Shade("red", "Beyond IEEE 519", exceeded, 1.4),
    ]
    by_current = largest_first(branches, branches["rms_pu"] ** 2 - branches["current_pu"] ** 2)
    sections = [
        network_section(run.net, shades, subject="voltage THD", values=thd, pattern="{:.2f}%"),
        PageSection("Voltage distortion", _voltage_distortion(buses)),
        PageSection("Spectra", _spectra(buses, run.tables["voltages"])),
        PageSection("Currents", table_of("By harmonic current", by_current, _BRANCH_COLUMNS)),
    ]
    over, unjudged = int(exceeded.sum()), int(np.count_nonzero((buses["ieee519"] == "unknown") & (thd >= 0)))
    verdict = (
        f"Voltage distortion is beyond the limits of IEEE 519 at {over:,} of {counted(len(buses), 'bus')}."
    )
    if not over:
        verdict = "No bus is found to be beyond the voltage limits of IEEE 519."
    if unjudged:
        verdict += f" {counted(unjudged, 'bus')} without a base voltage could not be judged."
    return PageContent(verdict, "warn" if over or unjudged else "good", _headlines(buses, over), sections)


def _headlines(buses: Table, over: int) -> list[Headline]:
    headlines = []
    for row in map(buses.row, leading(buses["thd_percent"], 1)):
        where = f"bus {bus_label(row['number'], row['name'])}"
        headlines.append(Headline("Highest THD", f"{row['thd_percent']:.2f}%", where))
    for row in map(buses.row, leading(np.where(buses["worst_order"] > 0, buses["worst_percent"], np.nan), 1)):
        where = f"order {row['worst_order']:g} at bus {bus_label(row['number'], row['name'])}"
        headlines.append(Headline("Largest harmonic", f"{row['worst_percent']:.2f}%", where))
    return [*headlines, Headline("Buses beyond IEEE 519", f"{over:,}", tone="bad" if over else "plain")]


def _voltage_distortion(buses: Table) -> Content:
    """A bar chart and a table of the buses' THD, with values beyond a limit marked."""
    top = buses[leading(buses["thd_percent"])]
    bars = ranking(
        "Highest voltage THD; red is beyond a limit of IEEE 519",
        "THD (% of the fundamental)",
        list(map(bus_label, top["number"], top["name"])),
        top["thd_percent"],
        of=len(buses),
        colours=[_VERDICT_COLOURS[verdict] for verdict in top["ieee519"]],
        decimals=2,
        wide=True,
    )
    ranked = largest_first(buses, buses["thd_percent"])
    ranked = ranked[sorting.argsort(ranked["ieee519"] != "exceeded", kind="stable")]
    flagged = {
        "thd_percent": ranked["thd_percent"] > ranked["thd_limit_percent"],
        "worst_percent": ranked["worst_percent"] > ranked["order_limit_percent"],
        "ieee519": ranked["ieee519"] == "exceeded",
    }
    return [bars, table_of("Buses beyond a limit first, then by THD", ranked, _BUS_COLUMNS, flagged=flagged)]


def _spectra(buses: Table, voltages: Table) -> Content:
    """A chart of voltage by harmonic order for each of the most distorted buses."""
    figures = []
    for bus in map(buses.row, leading(buses["thd_percent"], _MOST_SPECTRA)):
        spectrum = voltages[(voltages["bus"] == bus["number"]) & (voltages["order"] != 1)]
        order, percent, limit = spectrum["order"], spectrum["percent"], bus["order_limit_percent"]
        across = charts.linear("Harmonic order", order + 0.5, 0, whole=True)
        up = charts.linear("Voltage (% of the fundamental)", percent, 0, limit)
        chart = Chart(across, up, width=HALF_WIDTH, height=230)
        chart.limits(0, across.high, limit, "IEEE 519 limit for one order")
        width = min(260 / across.high, 12)
        chart.columns(order[~(percent > limit)], percent[~(percent > limit)], "blue", width=width)
        chart.columns(order[percent > limit], percent[percent > limit], "red", width=width)
        name = bus_label(bus["number"], bus["name"])
        figures.append(chart.figure(f"Bus {name}: THD {bus['thd_percent']:.2f}%"))
    cut = f"The {len(figures)} most distorted of {len(buses):,} buses."
    return [side_by_side(figures), note(cut) if len(figures) < len(buses) else None]


def scan_page(run: PageInput) -> PageContent:
    """The impedance against harmonic order, and the resonances."""
    impedances, resonances = run.tables["impedances"], run.tables["resonances"]
    peaks = resonances[resonances["kind"] == "parallel"]
    scanned, orders = sorting.unique(impedances["bus"]), impedances["order"]
    verdict = (
        f"The {run.facts['sequence']}-sequence impedance of {counted(len(scanned), 'bus')}, from order "
        f"{orders.min():g} to {orders.max():g}, has {counted(len(peaks), 'parallel resonance')} "
        f"and {counted(len(resonances) - len(peaks), 'series resonance')}."
    )
    headlines = [Headline("Buses scanned", f"{len(scanned):,}")]
    for label, size in (("Highest peak", peaks["z_pu"]), ("First peak", -peaks["order"])):
        for row in map(peaks.row, leading(size, 1)):
            detail = f"{row['z_pu']:.4g} pu at bus {row['bus']}"
            headlines.append(Headline(label, f"order {row['order']:g}", detail))
    ranked = largest_first(resonances, np.where(resonances["kind"] == "parallel", resonances["z_pu"], -1))
    listing = table_of("The highest peaks first, then the troughs", ranked)
    chosen = sorting.isin(peek(run.net.buses, "number"), scanned)
    shades = [Shade("grey", "Other buses", ~chosen), Shade("blue", "Scanned", chosen, 1.4)]
    sections = [
        PageSection("Impedance", _scan_charts(impedances, peaks)),
        PageSection("Resonances", listing or note("There is no peak or trough at the scanned orders.")),
        network_section(run.net, shades, subject="the scanned buses"),
    ]
    return PageContent(verdict, "plain", headlines, sections)


def _scan_charts(impedances: Table, peaks: Table) -> list[Markup]:
    """Charts of magnitude and angle against order, for the buses with the highest impedances."""
    numbers, of_row = sorting.unique(impedances["bus"], return_inverse=True)
    highest = np.zeros(len(numbers))
    np.maximum.at(highest, of_row, np.nan_to_num(impedances["z_pu"], posinf=0))
    drawn = sorting.sort(numbers[leading(highest, len(SERIES))])
    points = impedances[sorting.isin(impedances["bus"], drawn)]
    points = points[sorting.argsort(points["order"], kind="stable")]
    # With no path to ground the impedance is infinite, which must not be drawn as the top of the axis.
    z_pu = np.where(np.isfinite(points["z_pu"]), points["z_pu"], np.nan)
    across = charts.linear("Harmonic order", points["order"])
    size = Chart(across, charts.logarithmic("Impedance (pu)", z_pu), height=320)
    ticks = {float(degrees): str(degrees) for degrees in range(-90, 91, 45)}
    passive = not (np.abs(points["angle_deg"]) > 90.001).any()
    angle = Chart(
        across,
        charts.Axis("Angle (°)", -90, 90, ticks) if passive else charts.linear("Angle (°)", -180, 180),
        height=200,
    )
    for number, colour in zip(drawn, SERIES, strict=False):
        rows, own = points["bus"] == number, peaks[peaks["bus"] == number]
        for chart, values in ((size, z_pu), (angle, np.where(np.isnan(z_pu), np.nan, points["angle_deg"]))):
            chart.curve(points["order"][rows], values[rows], colour, f"Bus {number}")
            if np.count_nonzero(rows) == 1:
                chart.dots(points["order"][rows], values[rows], colour)
        size.dots(own["order"], own["z_pu"], colour)
    remarks = ["Dots mark the parallel resonances."] if len(peaks) else []
    if len(drawn) < len(numbers):
        remarks.append(f"Drawn are the {len(drawn)} of {len(numbers):,} buses with the highest impedances.")
    if np.isnan(z_pu).any():
        remarks.append("A curve is missing where its bus is dead or has no path to ground.")
    return [size.figure("Magnitude", " ".join(remarks)), angle.figure("Angle; positive is inductive")]
