"""The page of a contingency study."""

from __future__ import annotations

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats
from pfkit.core.table import Table
from pfkit.network.model import Network
from pfkit.reports import charts
from pfkit.reports.blocks import (
    MOST_ROWS,
    Headline,
    PageContent,
    PageInput,
    PageSection,
    Tone,
    counted,
    note,
    shortened,
    table_of,
)
from pfkit.reports.charts import MOST_BARS, Chart, leading, ranking
from pfkit.reports.drawing import Shade, network_section
from pfkit.reports.markup import Content, Markup, markup
from pfkit.reports.power_flow import loading_colours
from pfkit.reports.results import BRANCH_LABELS, for_reading, largest_first, ranking_for_reading
from pfkit.studies.contingency.results import violation_counts

_RANKED_COLUMNS = "description status overloads worst_overload_percent voltage_violations min_vm_pu max_vm_pu"
_ISLANDED_COLUMNS = "description dead_buses dead_load_mw dead_generation_mw"
_OVERLOAD_COLUMNS = f"table {' '.join(BRANCH_LABELS)} case_description base_loading_percent loading_percent"
_VOLTAGE_COLUMNS = "number name base_kv case_description base_vm_pu vm_pu limit_pu limit"
_INTERFACE_COLUMNS = (
    "number name quantity case_description flow_mva rating_mva base_loading_percent loading_percent"
)


def contingency_page(run: PageInput) -> PageContent:
    """The outages ranked by what they cause, and each branch and bus in its worst outage."""
    summary, overloads, voltages = (run.tables[k] for k in ("summary", "overloads", "voltage_violations"))
    case = _word_for_a_case(run)
    voltage_columns = _VOLTAGE_COLUMNS.replace("name", "node name", int(voltages["node"].any()))
    unsolved = (summary["status"] == "diverged") | (summary["status"] == "refused")
    solved, islanded = summary[~unsolved], summary[summary["status"] == "islanded"]
    islanded = largest_first(islanded, islanded["dead_generation_mw"])
    # Rank by new or worse overloads. If the base case has an overload, the summary's highest loading is
    # nearly the same for every outage.
    new_percent = np.full(len(summary), np.nan)
    np.fmax.at(new_percent, overloads["case"], overloads["loading_percent"])
    listings = {
        "No solution": table_of(
            "Not checked against any limit", summary[unsolved], "description status remark"
        ),
        f"Ranked {case}s": _ranked(solved, new_percent[~unsolved], case) if len(solved) else None,
        "Overloads": _by_equipment("branch", case, overloads, _OVERLOAD_COLUMNS, summary["overloads"].sum()),
        "Voltages": _by_equipment(
            "bus", case, voltages, voltage_columns, summary["voltage_violations"].sum()
        ),
        "Interfaces": _by_equipment(
            "interface",
            case,
            run.tables["interface_violations"],
            _INTERFACE_COLUMNS,
            summary["interface_violations"].sum(),
        ),
        "Screening": table_of("Ranked by the DC method", ranking_for_reading(run.tables["ranking"])),
        "Islanding": table_of(
            "By lost load", largest_first(islanded, islanded["dead_load_mw"]), _ISLANDED_COLUMNS
        ),
        "Remarks": table_of("Solved with a warning", solved[solved["remark"] != ""], "description remark"),
        "Base case": markup(
            [
                table_of(f"Overloads before any {case}", for_reading(run.tables["base_overloads"])),
                table_of(f"Voltage violations before any {case}", run.tables["base_voltage_violations"]),
                table_of(f"Interface violations before any {case}", run.tables["base_interface_violations"]),
            ]
        ),
    }
    sections = [PageSection(heading, listing) for heading, listing in listings.items() if listing]
    sections.insert(0, _network(run.net, overloads, voltages, case))
    return PageContent(*_verdict(run, unsolved), _headlines(summary, case), sections)


def _word_for_a_case(run: PageInput) -> str:
    return "scenario" if "scenarios" in run.facts else "outage"


def _verdict(run: PageInput, unsolved: Bools) -> tuple[str, Tone]:
    facts, summary = run.facts, run.tables["summary"]
    voltages = f"the {'emergency' if facts['emergency_voltages'] else 'normal'} voltage limits"
    if facts["partly_monitored"]:
        voltages = "the listed voltage limits, and only the listed branches and buses are checked"
    cases = counted(len(summary), _word_for_a_case(run))
    verdict = (
        f"Of {cases}: {facts['with_violations']:,} with new or worse violations, "
        f"{facts['islanded']:,} with islanding, and {unsolved.sum():,} with no solution. "
        f"The limits are rating set {facts['rating']} and {voltages}."
    )
    if remarked := int(np.count_nonzero(summary["remark"][~unsolved] != "")):
        verdict += f" Read the remarks on {remarked:,} of those that solved, before you use their figures."
    if facts["screened_out"]:
        verdict += (
            f" The DC screening left {counted(facts['screened_out'], 'more outage')} without an AC solution."
        )
    if (~unsolved).any() and np.isnan(summary["max_loading_percent"]).all():
        verdict += f" No {'monitored ' * facts['partly_monitored']}branch has a rating in that set."
    if in_base := sum(len(table) for name, table in run.tables.items() if name.startswith("base_")):
        verdict += f" The base case has {counted(in_base, 'violation')}, counted again only where made worse."
    has_problems = facts["with_violations"] or facts["islanded"] or in_base or remarked
    return verdict, "bad" if unsolved.any() else "warn" if has_problems else "good"


def _headlines(summary: Table, case: str) -> list[Headline]:
    figures = (
        ("Highest loading", "max_loading_percent", 1, "{:,.1f}%"),
        ("Lowest voltage", "min_vm_pu", -1, "{:.4f} pu"),
        ("Highest voltage", "max_vm_pu", 1, "{:.4f} pu"),
        ("Most load lost", "dead_load_mw", 1, "{:,.1f} MW"),
    )
    prefix = "outage: " if case == "outage" else ""  # A scenario's name says what it is.
    return [Headline(f"{case.capitalize()}s", f"{len(summary):,}")] + [
        Headline(label, pattern.format(row[column]), prefix + shortened(row["name"], 26))
        for label, column, sign, pattern in figures
        for row in map(summary.row, leading(sign * summary[column], 1))
        if row[column]
    ]


def _network(net: Network, overloads: Table, voltages: Table, case: str) -> PageSection:
    loadings = {}
    for name in set(overloads["table"].tolist()):
        own = overloads[overloads["table"] == name]
        loadings[name] = np.full(len(net.tables[name]), np.nan)
        np.fmax.at(loadings[name], own["row"], own["loading_percent"])
    rows, low = np.arange(len(net.buses)), voltages["vm_pu"] < voltages["limit_pu"]
    shades = [
        Shade("grey", "No voltage violation listed", rows >= 0, 0.8),
        Shade("violet", "Above its limit", sorting.isin(rows, voltages["row"][~low]), 1.4),
        Shade("red", "Below its limit", sorting.isin(rows, voltages["row"][low]), 1.4),
    ]
    return network_section(net, shades, subject=f"what some {case} takes past a limit", loadings=loadings)


def _ranked(solved: Table, new_percent: Floats, case: str) -> Content:
    """Charts and a table of the solved outages, the worst first.

    ``new_percent`` is the loading of each outage's worst overload that is new or worse, or NaN.
    """
    cases = f"{case.capitalize()}s"
    if np.isnan(new_percent).all():
        caption, percent = f"{cases}, by the highest loading that follows", solved["max_loading_percent"]
    else:
        caption, percent = f"{cases} that cause or worsen an overload, by the worst", new_percent
    top = leading(percent)
    bars = ranking(
        caption,
        "Loading (% of the rating)",
        solved["name"][top].tolist(),
        percent[top],
        of=int(np.isfinite(percent).sum()),
        colours=loading_colours(percent[top]),
        limit=100,
        wide=True,
    )
    solved["worst_overload_percent"] = new_percent
    harmless = violation_counts(solved) == 0
    ranked = solved[sorting.lexsort((solved["min_vm_pu"], -percent, harmless))]
    flagged = {column: ranked[column] > 0 for column in ("overloads", "voltage_violations")}
    rows = int(np.clip(np.count_nonzero(~harmless), MOST_BARS, MOST_ROWS))
    listing = table_of(
        "Those with new or worse violations first", ranked, _RANKED_COLUMNS, flagged=flagged, most_rows=rows
    )
    return [bars, _voltage_range(solved, case), listing]


def _voltage_range(solved: Table, case: str) -> Markup:
    solved = largest_first(solved, -solved["min_vm_pu"])
    rank, lowest, highest = np.arange(len(solved)) + 1, solved["min_vm_pu"], solved["max_vm_pu"]
    across = charts.linear(f"{case.capitalize()}s, from that with the lowest voltage", 0, rank, whole=True)
    chart = Chart(across, charts.linear("Voltage (pu)", lowest, highest), height=240, right=24)
    diameter = 7 if len(solved) <= 4 * MOST_BARS else 4
    chart.dots(rank, highest, "green", "Highest of any bus", diameter)
    chart.dots(rank, lowest, "blue", "Lowest of any bus", diameter)
    return chart.figure(f"Voltage range after each {case}")


def _by_equipment(noun: str, case: str, violations: Table, columns: str, total: int) -> Content:
    """A table of each branch, bus or interface in its worst outage. ``violations`` come worst first."""
    if not len(violations):
        return None
    # Rows are told apart by their table if they are branches, and by their section if they are buses.
    kind = next(column for column in ("table", "node", "row") if column in violations)
    kinds = sorting.unique(violations[kind], return_inverse=True)[1]
    key = kinds * (violations["row"].max() + 1) + violations["row"]
    _, first, count = sorting.unique(key, return_index=True, return_counts=True)
    worst = violations[sorting.sort(first)]
    worst[f"{case}s"] = count[sorting.argsort(first)]
    cut = (
        f"The study kept only the worst {len(violations):,} of {total:,} violations, "
        "so this table and the drawing may lack some."
    )
    listing = table_of(
        f"Each {noun} in its worst {case}, and how many take it past its limit", worst, f"{columns} {case}s"
    )
    return [listing, note(cut) if len(violations) < total else None]
