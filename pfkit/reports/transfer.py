"""The page of a transfer study."""

from __future__ import annotations

import math

import numpy as np

from pfkit.core.table import Table
from pfkit.reports.blocks import Headline, PageContent, PageInput, PageSection, Tone, counted, note, table_of
from pfkit.reports.charts import MOST_BARS, ranking
from pfkit.reports.markup import Content
from pfkit.reports.power_flow import branch_label


def transfer_page(run: PageInput) -> PageContent:
    """The limits without and with outages, the overloads that were there before, and the dispatch."""
    _, facts, tables = run
    base, limits, outages, overloads = (tables[t] for t in ("base_limits", "limits", "outages", "overloads"))
    left_out = outages[outages["remark"] != ""]
    by_outage = facts["limit_mw"] < facts["base_limit_mw"]
    verdict = _verdict(facts["limit_mw"], limits if by_outage else base)
    doubts = []
    if facts["available_mw"] < facts["limit_mw"]:
        doubts.append(f"The generators have room for only {facts['available_mw']:,.1f} MW.")
    if len(overloads):
        doubts.append("Some branches are overloaded before any transfer.")
    if len(left_out):
        doubts.append(f"{counted(len(left_out), 'outage')} could not be studied.")
    tone: Tone = "bad" if facts["limit_mw"] == 0 else "warn" if doubts else "plain"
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
    sections.append(PageSection("Dispatch", table_of("Change for each MW of transfer", tables["dispatch"])))
    return PageContent(" ".join([verdict, *doubts]), tone, headlines, sections)


def _verdict(limit_mw: float, limits: Table) -> str:
    if math.isinf(limit_mw):
        return "No rated branch limits the transfer."
    if limit_mw == 0:
        return f"Nothing more can move, as it would add to the overload of branch {_first(limits)}."
    return f"By the DC method, {limit_mw:,.1f} MW more can move. The limit is branch {_first(limits)}."


def _megawatts(power_mw: float) -> str:
    return "No limit" if math.isinf(power_mw) else f"{power_mw:,.1f} MW"


def _first(limits: Table) -> str:
    """The pair that limits first."""
    if not len(limits):
        return ""
    row = limits.row(0)
    return branch_label(row) + (f" after the outage of {row['outage']}" if row["outage"] else "")


def _columns(table: Table) -> str:
    windings = "tertiary_bus winding" if table["winding"].any() else ""
    outage = "outage" if np.any(table["outage"] != "") else ""
    return f"limit_mw table from_bus to_bus circuit {windings} {outage} flow_mw rating_mva factor"


def _limits(limits: Table, caption: str) -> Content:
    if not len(limits):
        return note("No rated branch takes a part of the transfer.")
    # A branch that takes almost none of the transfer would dwarf the bars that matter.
    top = limits[:MOST_BARS]
    top = top[top["limit_mw"] <= 10 * np.abs(top["limit_mw"][:3]).max()]
    bars = ranking(
        "The first branches to overload",
        "Transfer at which the branch reaches its rating (MW)",
        [branch_label(row) for row in top.rows()],
        top["limit_mw"],
        of=len(limits),
        colours=["red" if limit_mw <= 0 else "blue" for limit_mw in top["limit_mw"]],
        wide=True,
    )
    return [bars, table_of(caption, limits, _columns(limits), flagged={"limit_mw": limits["limit_mw"] < 0})]
