"""The page of an optimal power flow."""

from __future__ import annotations

import numpy as np

from pfkit.core.arrays import Floats
from pfkit.core.table import Table
from pfkit.network.model import Network
from pfkit.reports import charts
from pfkit.reports.blocks import Headline, PageContent, PageInput, PageSection, bus_label, counted, table_of
from pfkit.reports.charts import leading
from pfkit.reports.drawing import Shade, network_section
from pfkit.reports.results import largest_first, network_limits_first, unsecured_first

_GRADES = 5
_LIMIT_COLUMNS = "limit table bus to_bus id value unit shadow_price line"
_SETTING_COLUMNS = "setting bus to_bus id winding stored relaxed value min max unit"
_EXCEEDED_COLUMNS = "limit table bus to_bus id value actual unit cost line"
_BRANCH_COLUMNS = "table from_bus to_bus circuit p_from_mw q_from_mvar loading_percent"


def opf_page(run: PageInput) -> PageContent:
    """The prices on the drawing, the limits that bind, and the dispatch."""
    net, facts, tables = run
    buses, generators, branches = tables["buses"], tables["generators"], tables["branches"]
    prices, of_cost = buses["price_per_mwh"], facts["minimised"] == "cost"
    unit = "per MWh" if of_cost else "MW per MW"
    limits, on_branches = network_limits_first(tables["binding"]), tables["binding"]["to_bus"] >= 0
    drawing = network_section(
        net,
        _shades(prices, unit),
        subject="the price at each bus" if of_cost else "the marginal losses of load at each bus",
        values=prices,
        pattern="{:z,.2f}" if of_cost else "{:z.4f}",
        loadings=_loadings(net, branches),
    )
    moved = largest_first(generators, np.abs(generators["change_mw"]))
    loaded = largest_first(branches, branches["loading_percent"])
    limit_columns = _LIMIT_COLUMNS + (" outage" if "outages" in tables else "")
    sections = [
        drawing,
        PageSection("Binding limits", table_of("Those of branches first", limits, limit_columns)),
        PageSection("Dispatch", table_of("By change of output", moved)),
        PageSection("Prices", table_of("The highest first", largest_first(buses, prices))),
        PageSection("Branches", table_of("By loading", loaded, _BRANCH_COLUMNS)),
    ]
    if "adjusted" in tables:
        settings = table_of(
            "Taps, phase shifters, shunts, loads and reactances", tables["adjusted"], _SETTING_COLUMNS
        )
        sections.append(PageSection("Settings", settings))
    if exceeded := tables.get("exceeded"):
        listed = table_of("Soft limits, and those that are only reported", exceeded, _EXCEEDED_COLUMNS)
        sections.insert(2, PageSection("Exceeded limits", listed))
    if "outages" in tables:
        outages = table_of("Those not secured first, and then by loading", unsecured_first(tables["outages"]))
        sections.append(PageSection("Outages", outages))
    least = f"{facts['objective']:z,.2f} {'per hour' if of_cost else 'MW'}"
    verdict = (
        f"The least {'cost is' if of_cost else 'losses are'} {least} ({facts['method'].upper()} model). "
        f"It is held by {counted(len(limits), 'limit')}, {on_branches.sum():,} of them on branches."
    )
    if exceeded:
        verdict += f" It exceeds {counted(len(exceeded), 'limit')}."
    if "outages" in tables:
        secured = tables["outages"]["status"] == "secured"
        verdict += f" It is secure against {secured.sum():,} of {counted(len(secured), 'outage')}."
    headlines = [Headline("Cost" if of_cost else "Losses", least)]
    if of_cost and facts["method"] == "ac":
        headlines.append(Headline("Losses", f"{facts['losses_mw']:z,.1f} MW"))
    for label, sign in (("Lowest price", -1), ("Highest price", 1)):
        for bus in map(buses.row, leading(sign * prices - np.nanmin(sign * prices) + 1, 1)):
            where = f"bus {bus_label(bus['number'], bus['name'])}"
            headlines.append(Headline(label, f"{round(bus['price_per_mwh'], 6):z,.4g} {unit}", where))
    return PageContent(verdict, "plain", headlines, [section for section in sections if section.content])


def _shades(prices: Floats, unit: str) -> list[Shade]:
    """Five equal bands of price. The outer two are open, so that outliers do not set the scale."""
    low, high = np.nanpercentile(prices, [5, 95])
    step = charts.round_step(max((high - low) / (_GRADES + 1), 1e-3 * abs(high), 1e-6))
    edges = step * (np.floor((low + high) / 2 / step) + np.arange(_GRADES - 1) - 1)
    shades = [Shade("grade0", f"Under {edges[0]:z,g} {unit}", prices < edges[0], 0.8)]
    for k, edge in enumerate(edges, start=1):
        name = f"{edge:z,g} to {edges[k]:z,g} {unit}" if k < len(edges) else f"{edge:z,g} {unit} and above"
        shades.append(Shade(f"grade{k}", name, prices >= edge, 0.8 + k / 8))
    return shades


def _loadings(net: Network, branches: Table) -> dict[str, Floats]:
    """The loading of each line, transformer and switch. One that is at its rating is not an overload."""
    loadings = {}
    for name in ("lines", "transformers", "switches"):
        own, loadings[name] = branches[branches["table"] == name], np.full(len(net.tables[name]), np.nan)
        np.fmax.at(loadings[name], own["row"], own["loading_percent"].round(2))
    return loadings
