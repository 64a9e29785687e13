"""The page of a transfer study."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import sum_at
from pfkit.core.table import Table, peek
from pfkit.network.columns import NumberIndex
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES
from pfkit.reports.blocks import Headline, PageContent, PageInput, PageSection, Tone, counted, note, table_of
from pfkit.reports.charts import MOST_BARS, ranking
from pfkit.reports.drawing import Shade, network_section
from pfkit.reports.markup import Content
from pfkit.reports.power_flow import branch_label
from pfkit.reports.results import LIMIT_COLUMNS


def transfer_page(run: PageInput) -> PageContent:
    """The limits without and with outages, the overloads that were there before, and the dispatch."""
    net, facts, tables = run
    base, limits, outages, overloads = (tables[t] for t in ("base_limits", "limits", "outages", "overloads"))
    left_out = outages[outages["remark"] != ""]
    by_outage = facts["limit_mw"] < facts["base_limit_mw"]
    verdict = _verdict(facts["limit_mw"], limits if by_outage else base)
    tone: Tone = "bad" if facts["limit_mw"] == 0 else "plain"
    headlines = [Headline("Base case", _megawatts(facts["base_limit_mw"]), _first(base))]
    sections = [PageSection("Base case", _limits(base, f"Rating set {facts['rating']}"))]
    if len(outages):
        label = f"With {counted(len(outages), 'outage')}"
        headlines.append(
            Headline(label, _megawatts(facts["limit_mw"]), _first(limits if by_outage else base))
        )
        caption = f"The worst outage of each branch, with rating set {facts['outage_rating']}"
        unstudied = table_of("Not studied", left_out, "outage remark")
        sections.append(PageSection("With outages", [_limits(limits, caption), unstudied]))
    headlines.append(Headline("Room of the generators", _megawatts(facts["available_mw"])))
    if len(overloads):
        listing = table_of("The worst first", overloads, _columns(overloads))
        sections.append(PageSection("Overloads before any transfer", listing))
    sections.append(_drawing(net, tables["dispatch"], limits if by_outage else base))
    sections.append(PageSection("Dispatch", table_of("Change for each MW of transfer", tables["dispatch"])))
    return PageContent(verdict, tone, headlines, sections)


def _drawing(net: Network, dispatch: Table, limits: Table) -> PageSection:
    """The network with the source, the sink and the ends of the first branch to overload."""
    numbers, rising = peek(net.buses, "number"), dispatch["side"] == "source"
    injected = np.where(rising, 1, -1) * np.abs(dispatch["share"])
    by_bus = sum_at(NumberIndex(numbers).rows(dispatch["bus"]), injected, len(numbers))
    ends = sorting.isin(numbers, [limits["from_bus"][:1], limits["to_bus"][:1]])
    shades = [
        Shade("grey", "Takes no part", by_bus == 0, 0.7),
        Shade("amber", "Source", by_bus > 0),
        Shade("blue", "Sink", by_bus < 0),
        Shade("red large", "End of the limiting branch", ends, 1.7),
    ]
    subject = "each bus's share of the transfer"
    return network_section(net, shades, subject=subject, values=by_bus, pattern="{:z.1%}")


def _verdict(limit_mw: float, limits: Table) -> str:
    if math.isinf(limit_mw):
        return "No rated branch limits the transfer."
    if limit_mw == 0:
        return f"Nothing more can move, as it would add to the overload of {_kind(limits)}{_first(limits)}."
    return (
        f"By the DC method, {limit_mw:,.1f} MW more can move. The limit is {_kind(limits)}{_first(limits)}."
    )


def _megawatts(power_mw: float) -> str:
    return "No limit" if math.isinf(power_mw) else f"{power_mw:,.1f} MW"


def _kind(limits: Table) -> str:
    return "" if limits["interface"][0] else "branch "


def _label(row: Mapping[str, Any]) -> str:
    if row["interface"]:
        return f"interface {row['interface']}"
    if row["winding"]:
        return f"{branch_label(row)}, winding at bus {row[WINDING_BUSES[row['winding'] - 1]]}"
    return branch_label(row)


def _first(limits: Table) -> str:
    """The pair that limits first."""
    if not len(limits):
        return ""
    row = limits.row(0)
    return _label(row) + (f" after the outage of {row['outage']}" if row["outage"] else "")


def _columns(table: Table) -> str:
    hidden = [] if table["winding"].any() else ["tertiary_bus", "winding"]
    hidden += [] if np.any(table["outage"] != "") else ["outage"]
    hidden += [] if np.any(table["interface"] != "") else ["interface"]
    return " ".join(column for column in LIMIT_COLUMNS if column not in hidden)


def _limits(limits: Table, caption: str) -> Content:
    if not len(limits):
        return note("No rated branch takes a part of the transfer.")
    # A branch that takes almost none of the transfer would dwarf the bars that matter.
    top = limits[:MOST_BARS]
    top = top[top["limit_mw"] <= 10 * np.abs(top["limit_mw"][:3]).max()]
    bars = ranking(
        "The first branches to overload",
        "Transfer at which the branch reaches its rating (MW)",
        [_label(row) for row in top.rows()],
        top["limit_mw"],
        of=len(limits),
        colours=["red" if limit_mw <= 0 else "blue" for limit_mw in top["limit_mw"]],
        wide=True,
    )
    return [bars, table_of(caption, limits, _columns(limits), flagged={"limit_mw": limits["limit_mw"] < 0})]
