"""The page of a short-circuit study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.table import Table, peek
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.model import Network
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
    singular,
    table_of,
)
from pfkit.reports.charts import MOST_BARS, Profile, leading, ranking
from pfkit.reports.drawing import Shade, graded, network_section
from pfkit.reports.markup import Content
from pfkit.reports.results import largest_first

_KINDS = {
    "3ph": "Three-phase",
    "slg": "Single line-to-ground",
    "ll": "Line-to-line",
    "llg": "Double line-to-ground",
}
_MOST_DETAILED = 6
_LEAST_CURRENT = 1e-6


class _Current(NamedTuple):
    """The column of currents to show: in kA if every bus has a base voltage, and otherwise in pu."""

    column: str
    unit: str


def short_circuit_page(run: PageInput) -> PageContent:
    """The fault levels of all studied buses, and a section for each fault that was detailed."""
    net, facts, tables = run
    kinds = facts["kind"].split(",")
    buses = tables["buses"] if len(kinds) == 1 else _highest_at_each_bus(tables["buses"])
    current = _Current("current_ka", "kA") if (buses["base_kv"] > 0).all() else _Current("current_pu", "pu")
    sections = [_network(net, buses, current), PageSection("Fault levels", _levels(buses, current))]
    if len(kinds) > 1:
        every_fault = tables["buses"].sorted(current.column, descending=True)
        columns = f"number name base_kv kind {current.column} power_mva x_over_r"
        sections.append(PageSection("All kinds", table_of("By current", every_fault, columns)))
    if len(tables["contributions"]):
        faulted = list(
            dict.fromkeys(zip(tables["voltages"]["fault_bus"], tables["voltages"]["fault_kind"], strict=True))
        )
        for bus, kind in faulted[:_MOST_DETAILED]:
            name = f"{_KINDS[kind]} fault" if len(kinds) > 1 else "Fault"
            sections.append(PageSection(f"{name} at bus {bus}", _one_fault(bus, kind, tables, current)))
        if len(faulted) > _MOST_DETAILED:
            cut = f"Only {_MOST_DETAILED} of {len(faulted):,} faults are detailed here."
            sections.append(PageSection("Other faults", note(cut)))
    impedance = complex(facts["fault_r_pu"], facts["fault_x_pu"])
    through = f"through {impedance.real:g}{impedance.imag:+g}j pu" if impedance else "with no fault impedance"
    if facts["method"] == "classical":
        method = f"the classical method from a {facts['prefault']} state with {facts['reactance']} reactances"
    else:
        method = f"IEC 60909 with the voltage factor {facts['voltage_factor']}"
    named = ", ".join(_KINDS[kind] for kind in kinds).capitalize()
    verdict = (
        f"{named} faults at {counted(len(buses), 'bus')}, {through}, "
        f"by {method}. The currents are not compared with any breaker's rating."
    )
    if len(kinds) > 1:
        verdict += " The drawing and the fault levels give the kind with the highest current at each bus."
    if unknown := int(np.isnan(buses["current_pu"]).sum()):
        verdict += f" There is no result for {counted(unknown, 'bus')}."
    return PageContent(verdict, "warn" if unknown else "plain", _headlines(buses, current), sections)


def _highest_at_each_bus(faults: Table) -> Table:
    by_current = faults.sorted("current_pu", descending=True)
    return by_current[sorting.unique(by_current["number"], return_index=True)[1]]


def _headlines(buses: Table, current: _Current) -> list[Headline]:
    figures = [
        ("Highest current", current.column, 1, "{:,.2f} " + current.unit),
        ("Highest peak", "peak_ka", 1, "{:,.2f} kA"),
        ("Highest fault level", "power_mva", 1, "{:,.0f} MVA"),
        ("Lowest fault level", "power_mva", -1, "{:,.0f} MVA"),
    ]
    return [
        Headline(label, pattern.format(row[column]), f"bus {bus_label(row['number'], row['name'])}")
        for label, column, sign, pattern in figures[: 3 + (len(buses) > 1)]
        for row in map(buses.row, leading(sign * buses[column], 1))
    ]


def _network(net: Network, buses: Table, current: _Current) -> PageSection:
    rows = NumberIndex(buses["number"]).rows(peek(net.buses, "number"))
    values = at_rows(buses[current.column], rows, np.nan)
    shades = [
        Shade("grey", "Not studied, or no result", np.isnan(values), 0.7),
        *graded(values, current.unit),
    ]
    pattern = "{:,.2f} " + current.unit
    return network_section(net, shades, subject="fault currents", values=values, pattern=pattern)


def _levels(buses: Table, current: _Current) -> Content:
    """Charts and a table of the currents and fault levels."""
    bars = []
    for column, caption, label, decimals in (
        (current.column, "Highest currents", f"Symmetrical RMS current ({current.unit})", 2),
        ("power_mva", "Highest fault levels", "Fault level (MVA)", 0),
    ):
        top = buses[leading(buses[column])]
        names = list(map(bus_label, top["number"], top["name"]))
        bars.append(ranking(caption, label, names, top[column], of=len(buses), decimals=decimals))
    optional = ["peak_ka", "ground_ka", "r1_pu", "x1_pu", "r0_pu", "x0_pu"]
    known = " ".join(column for column in optional if np.nan_to_num(buses[column]).any())
    columns = f"number name base_kv {current.column} power_mva x_over_r {known}"
    listing = table_of("By current", largest_first(buses, buses[current.column]), columns)
    return [
        side_by_side(bars) if len(buses) > 1 else None,
        _spread(buses, current) if len(buses) > MOST_BARS else None,
        listing,
    ]


def _spread(buses: Table, current: _Current) -> Content:
    """A chart of every fault's current. It is logarithmic, since voltage levels differ by decades."""
    values = np.where(buses[current.column] > _LEAST_CURRENT, buses[current.column], np.nan)
    profile = Profile(buses, values)
    chart = profile.chart(charts.logarithmic(f"Current ({current.unit})", values))
    chart.dots(profile.places, values[profile.rows], "blue", diameter=profile.diameter)
    left_out = len(buses) - len(profile.rows)
    remark = f"Left out: {counted(left_out, 'bus')} with no current, or none that is finite."
    return chart.figure("All faults", remark if left_out else "")


def _one_fault(bus: int, kind: str, tables: Mapping[str, Table], current: _Current) -> Content:
    """The contributions to the fault at ``bus``, and the voltages during it."""
    feeding, voltages = (
        table[(table["fault_bus"] == bus) & (table["fault_kind"] == kind)]
        for table in (tables["contributions"], tables["voltages"])
    )
    top = feeding[leading(feeding[current.column])]
    bars = ranking(
        "Contributions, which add as phasors",
        f"Current in the largest phase ({current.unit})",
        [_source_label(row) for row in top.rows()],
        top[current.column],
        of=len(feeding),
        decimals=2,
        wide=True,
    )
    lowest = largest_first(voltages, -np.min([voltages[f"v{phase}_pu"] for phase in "abc"], axis=0))
    feeding_columns = f"table far_bus id {current.column} ia_pu ia_deg ib_pu ic_pu i0_pu"
    voltage_columns = "number name base_kv va_pu vb_pu vc_pu v1_pu v2_pu v0_pu"
    listings = [
        table_of("Contributions", feeding, feeding_columns),
        table_of("Voltages during the fault, the lowest first", lowest, voltage_columns, most_rows=10),
    ]
    return [bars, listings]


def _source_label(row: Mapping[str, Any]) -> str:
    far_end = f" from bus {row['far_bus']}" if row["far_bus"] >= 0 else ""
    return f"{singular(row['table'])} {row['id'].strip()}{far_end}"
