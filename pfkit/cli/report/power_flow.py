"""The page of a solved power flow."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pfkit.cli.report import axes
from pfkit.cli.report.blocks import Findings, Headline, Run, Section, counted, note, side_by_side, singular
from pfkit.cli.report.charts import HALF_WIDTH, Chart, leading, ranking
from pfkit.cli.report.convergence import events_section, mismatch_chart
from pfkit.cli.report.drawing import HEAVY_PERCENT, Shade, network_section
from pfkit.cli.report.markup import Content, Markup
from pfkit.cli.report.tables import MOST_ROWS, table_of
from pfkit.cli.report.voltages import Voltages
from pfkit.cli.studies import largest_first
from pfkit.syntax.arrays import Bools, Floats
from pfkit.syntax.table import Table, concatenate

_BRANCH_TABLES = ("lines", "transformers", "switches")
_FLOW_COLUMNS = "from_bus to_bus circuit p_from_mw q_from_mvar loss_mw rating_mva loading_percent"
_BUS_COLUMNS = "number name base_kv vm_pu va_deg generation_mw generation_mvar load_mw load_mvar"
_AREA_COLUMNS = "number name generation_mw load_mw loss_mw export_mw scheduled_export_mw"
_DEVICE_TABLES = {
    "dc_systems": "DC systems",
    "vsc_lines": "VSC lines",
    "facts": "FACTS devices",
    "induction_machines": "Induction machines",
}
_EXTREME_ROWS = 5
_SWING_MARGIN_MVA = 0.1


def findings(run: Run) -> Findings:
    net, tables = run.net, run.tables
    buses, branches = tables["buses"], _branches(tables)
    # The DC method puts 1 pu at every bus, which must not pass for a healthy profile.
    voltages = None if "dc" in tables["history"]["step"].tolist() else Voltages(net.buses, buses["vm_pu"])
    live = np.isfinite(buses["vm_pu"])
    drawing = network_section(
        net,
        voltages.shades() if voltages else [Shade("grey", "Dead", ~live), Shade("blue", "Live", live)],
        subject="bus voltages and branch loadings" if voltages else "branch loadings",
        values=voltages.vm_pu if voltages else None,
        loadings={name: tables[name]["loading_percent"] for name in _BRANCH_TABLES},
    )
    sections = [drawing]
    if voltages:
        sections.append(Section("Voltages", [voltages.profile(), _voltage_tables(voltages, tables)]))
    sections.append(Section("Loadings", _loadings(branches, tables)))
    swing, beyond = tables["swing_units"], _beyond_limits(tables["swing_units"], has_mvar=bool(voltages))
    if len(swing):
        sections.append(Section("Swing units", table_of("Output and limits", swing, flagged=beyond)))
    if len(tables["areas"]) > 1:
        sections.append(Section("Areas", table_of("Balance of each area", tables["areas"], _AREA_COLUMNS)))
    if any(devices := [table_of(caption, tables[name]) for name, caption in _DEVICE_TABLES.items()]):
        sections.append(Section("Devices", devices))
    sections += [Section("Convergence", mismatch_chart(tables["history"])), events_section(tables["events"])]
    troubled = len(tables["overloads"]) or len(tables["voltage_violations"]) or not live.all()
    strained = int(np.logical_or.reduce(list(beyond.values())).sum())
    swing_verdict = f" {counted(strained, 'swing unit')} {'is' if strained == 1 else 'are'} beyond a limit."
    return Findings(
        _verdict(tables, branches, voltages) + (swing_verdict if strained else ""),
        "warn" if troubled or strained else "good",
        _headlines(run.facts, voltages, branches),
        sections,
    )


def branch_label(row: Mapping[str, object]) -> str:
    return f"{row['from_bus']}\N{EN DASH}{row['to_bus']} ({str(row['circuit']).strip()})"


def loading_colours(percent: Floats) -> list[str]:
    return ["red" if each > 100 else "amber" if each >= HEAVY_PERCENT else "blue" for each in percent]


def _beyond_limits(swing: Table, *, has_mvar: bool) -> dict[str, Bools]:
    """By column, the swing units whose output is beyond a limit by enough to show."""
    columns = [("p_mw", "p_min_mw", "p_max_mw")] + [("q_mvar", "q_min_mvar", "q_max_mvar")] * has_mvar
    return {
        output: np.fmax(swing[output] - swing[high], swing[low] - swing[output]) > _SWING_MARGIN_MVA
        for output, low, high in columns
    }


def _branches(tables: Mapping[str, Table]) -> Table:
    """Those in service, the most loaded first, and then the unrated by their MW."""
    parts = []
    for name in _BRANCH_TABLES:
        parts.append(tables[name][_FLOW_COLUMNS.split()][tables[name]["in_service"]])
        parts[-1]["kind"] = singular(name)
    branches = concatenate(parts)
    branches = largest_first(branches, np.abs(branches["p_from_mw"]))
    return largest_first(branches, branches["loading_percent"])


def _verdict(tables: Mapping[str, Table], branches: Table, voltages: Voltages | None) -> str:
    if voltages:
        iterations = int(tables["history"]["iteration"].max())
        sections = int(np.count_nonzero(tables["voltage_violations"]["node"]))
        sentences = [f"Converged in {counted(iterations, 'iteration')}.", voltages.verdict(sections)]
    else:
        sentences = ["Solved by the DC method, which gives no voltage magnitudes, Mvar or losses."]
    unrated = int(np.isnan(branches["loading_percent"]).sum())
    if overloads := len(tables["overloads"]):
        sentences.append(f"{counted(overloads, 'branch')} {'is' if overloads == 1 else 'are'} overloaded.")
    elif unrated < len(branches):
        sentences.append("No rated branch is overloaded." if unrated else "No branch is overloaded.")
    else:
        sentences.append("No branch has a rating.")
    if dead := int(np.isnan(tables["buses"]["vm_pu"]).sum()):
        sentences.append(f"{counted(dead, 'bus')} {'is' if dead == 1 else 'are'} dead.")
    return " ".join(sentences)


def _headlines(facts: Mapping[str, float], voltages: Voltages | None, branches: Table) -> list[Headline]:
    totals = {"Generation": "generation_mw", "Load": "load_mw"}
    totals |= {"Losses": "losses_mw"} if voltages else {}
    headlines = [Headline(label, f"{facts[fact]:z,.1f} MW") for label, fact in totals.items()]
    if voltages:
        headlines += voltages.headlines()
    for row in map(branches.row, leading(branches["loading_percent"], 1)):
        percent, where = row["loading_percent"], f"{row['kind']} {branch_label(row)}"
        headlines.append(
            Headline("Highest loading", f"{percent:,.1f}%", where, "bad" if percent > 100 else "plain")
        )
    return headlines


def _voltage_tables(voltages: Voltages, tables: Mapping[str, Table]) -> Content:
    buses, outside, violations = tables["buses"], voltages.outside, tables["voltage_violations"]
    every_row = np.ones(len(violations), bool)
    listings = [table_of("Outside their limits, the worst first", violations, flagged={"vm_pu": every_row})]
    if len(buses) <= MOST_ROWS:
        return [listings, table_of("Buses", buses, _BUS_COLUMNS, flagged={"vm_pu": outside})]
    for caption, sign in (("lowest", -1), ("highest", 1)):
        rows = leading(sign * voltages.vm_pu, _EXTREME_ROWS)
        flagged = {"vm_pu": outside[rows]}
        listings.append(
            table_of(f"The {len(rows)} {caption} voltages", buses[rows], _BUS_COLUMNS, flagged=flagged)
        )
    return listings


def _loadings(branches: Table, tables: Mapping[str, Table]) -> Content:
    percent = branches["loading_percent"]
    top, rated = branches[leading(percent)], percent[np.isfinite(percent)]
    few = len(top) == len(rated)
    bars = ranking(
        "Most loaded branches",
        "Loading (% of the first rating)",
        [branch_label(row) for row in top.rows()],
        top["loading_percent"],
        of=len(rated),
        colours=loading_colours(top["loading_percent"]),
        limit=100,
        wide=few,
    )
    unrated, overloads = len(percent) - len(rated), tables["overloads"]
    interfaces = largest_first(tables["interfaces"], tables["interfaces"]["loading_percent"])
    return [
        bars if few else side_by_side(bars, _duration_curve(rated)),
        note(f"Branches without a rating, and so without a loading: {unrated:,}.") if unrated else None,
        table_of(
            "Branches in service, the most loaded first",
            branches,
            f"kind {_FLOW_COLUMNS}",
            flagged={"loading_percent": percent > 100},
            most_rows=MOST_ROWS if len(branches) <= MOST_ROWS or len(overloads) > 15 else 15,
        ),
        table_of("Overloaded switches in substations", overloads[overloads["table"] == "node_switches"]),
        table_of("Interfaces", interfaces, flagged={"loading_percent": interfaces["loading_percent"] > 100}),
    ]


def _duration_curve(falling_percent: Floats) -> Markup:
    count = len(falling_percent)
    across = axes.linear("Rated branches, from the most loaded", 0, count, whole=True)
    up = axes.linear("Loading (%)", falling_percent, 0, 100)
    chart = Chart(across, up, width=HALF_WIDTH, height=304, right=24)
    chart.limits(0, across.high, 100, "")
    chart.curve(np.arange(count) + 1, falling_percent, "blue")
    return chart.figure("All loadings")
