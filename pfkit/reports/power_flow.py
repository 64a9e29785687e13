"""The pages of a power flow: one for a solution, and one for a case that did not converge.

Other studies' pages also use ``Voltages``, ``branch_label`` and ``loading_colours``.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats
from pfkit.core.table import Table, concatenate, peek
from pfkit.reports import charts
from pfkit.reports.blocks import (
    MOST_ROWS,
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
from pfkit.reports.charts import HALF_WIDTH, Chart, Profile, leading, ranking
from pfkit.reports.drawing import HEAVY_PERCENT, Shade, network_section
from pfkit.reports.markup import Content, Markup
from pfkit.reports.results import BRANCH_LABELS, for_reading, largest_first
from pfkit.solver.results.summaries import ON_LIMIT_PU

_LIMITS_DRAWN_PU = (0.5, 1.5)  # Files write 0, or a large number, for no limit.


_STEPS = {
    "start": ("grey", "Start"),
    "decoupled": ("green", "Fast-decoupled"),
    "newton": ("blue", "Newton"),
    "chord": ("violet", "Newton, on the last factors"),
    "controls": ("amber", "Controls moved"),
    "dc": ("blue", "DC"),
}
_BRANCH_TABLES = ("lines", "transformers", "switches")
_FLOW_COLUMNS = " ".join(BRANCH_LABELS) + " p_from_mw q_from_mvar loss_mw rating_mva loading_percent"
_BUS_COLUMNS = "number name base_kv vm_pu va_deg generation_mw generation_mvar load_mw load_mvar"
_AREA_COLUMNS = "number name generation_mw load_mw loss_mw export_mw scheduled_export_mw"
_DEVICE_TABLES = {
    "dc_systems": "DC systems",
    "vsc_lines": "VSC lines",
    "facts": "FACTS devices",
    "induction_machines": "Induction machines",
}
_NODE_SWITCH = "switch {from_node}\N{EN DASH}{to_node} in substation {substation}"
_EXTREME_ROWS = 5
_SWING_MARGIN_MVA = 0.1
_SHOWN_STEP_PU = 1e-4  # The last digit of a voltage in a headline.


class Voltages:
    """Solved voltages, with the limits of the network's ``buses``, which lie row for row with them."""

    def __init__(self, buses: Table, vm_pu: Floats) -> None:
        self.buses, self.vm_pu = buses, vm_pu
        self.min_pu, self.max_pu = peek(buses, "v_min_pu"), peek(buses, "v_max_pu")
        self.low: Bools = vm_pu < self.min_pu - ON_LIMIT_PU
        self.high: Bools = (vm_pu > self.max_pu + ON_LIMIT_PU) & (self.max_pu > 0)
        self.outside = self.low | self.high

    def verdict(self, sections_outside: int = 0) -> str:
        """A sentence on the voltage limits. ``sections_outside`` counts violations on split bus sections."""
        counts = {"bus": int(self.outside.sum()), "bus section": sections_outside}
        if places := [counted(count, noun) for noun, count in counts.items() if count]:
            return f"Voltage is outside its limits at {' and '.join(places)}."
        return "Every voltage is within its limits."

    def shades(self) -> list[Shade]:
        vm = self.vm_pu
        return [
            Shade("grey", "Dead", np.isnan(vm)),
            Shade("grade1", "1.03 pu and above", vm >= 1.03),
            Shade("grade2", "1.00 to 1.03 pu", vm < 1.03),
            Shade("grade3", "0.97 to 1.00 pu", vm < 1.0),
            Shade("grade4", "Below 0.97 pu", vm < 0.97),
            Shade("violet", "Above its limit", self.high, 1.5),
            Shade("red", "Below its limit", self.low, 1.5),
        ]

    def headlines(self, nodes: Table | None = None) -> list[Headline]:
        """The lowest and the highest voltage, at a bus or at one of the solved substation ``nodes``."""
        numbers, names = peek(self.buses, "number"), peek(self.buses, "name")
        headlines = []
        for label, sign in (("Lowest voltage", -1), ("Highest voltage", 1)):
            for row in leading(sign * self.vm_pu, 1):
                vm, node = self.vm_pu[row], ""
                if nodes is not None and (sign * (nodes["vm_pu"] - vm) > _SHOWN_STEP_PU).any():
                    worst = nodes.row(leading(sign * nodes["vm_pu"], 1)[0])
                    row, vm, node = self.buses.find(worst["bus"]), worst["vm_pu"], f", node {worst['node']}"
                outside = vm < self.min_pu[row] - ON_LIMIT_PU or 0 < self.max_pu[row] < vm - ON_LIMIT_PU
                place = f"bus {bus_label(numbers[row], names[row])}{node}"
                headlines.append(Headline(label, f"{vm:.4f} pu", place, "bad" if outside else "plain"))
        return headlines

    def profile(self) -> Markup:
        """A chart of every live bus's voltage against its normal limits."""
        profile = Profile(self.buses, self.vm_pu)
        rows, places, diameter = profile.rows, profile.places, profile.diameter
        limits = np.array([self.min_pu[rows], self.max_pu[rows]])
        limits[(limits < _LIMITS_DRAWN_PU[0]) | (limits > _LIMITS_DRAWN_PU[1])] = np.nan
        chart = profile.chart(charts.linear("Voltage (pu)", self.vm_pu, limits))
        for limit in limits:
            first = np.flatnonzero(np.diff(limit, prepend=np.nan) != 0)
            chart.limits(first - 0.5, np.append(first, len(rows))[1:] - 0.5, limit[first], "Normal limits")
        vm, low, high = self.vm_pu[rows], self.low[rows], self.high[rows]
        chart.dots(places[~(low | high)], vm[~(low | high)], "blue", "Within limits", diameter)
        chart.dots(places[high], vm[high], "violet", "Above its limit", diameter + 2)
        chart.dots(places[low], vm[low], "red", "Below its limit", diameter + 2)
        dead = len(self.vm_pu) - len(rows)
        return chart.figure("Voltage profile", f"Left out: {counted(dead, 'dead bus')}." if dead else "")


def mismatch_chart(history: Table) -> Markup:
    iteration, mismatch = history["iteration"], history["max_mismatch_mva"]
    chart = Chart(
        charts.linear("Iteration", iteration, 0, 1, whole=True),
        charts.logarithmic("Largest mismatch (MVA)", mismatch),
        height=240,
    )
    chart.curve(iteration, mismatch, "wire")
    for step, (colour, name) in _STEPS.items():
        rows = history["step"] == step
        chart.dots(iteration[rows], mismatch[rows], colour, name)
    return chart.figure("Mismatch at each iteration")


def events_section(events: Table, *, latest_first: bool = False) -> PageSection:
    if not len(events):
        return PageSection("Control events", note("No control moved or reached a limit."))
    counts = Counter(zip(events["control"].tolist(), events["action"].tolist(), strict=True))
    controls, actions = zip(*counts, strict=True)
    totals = Table({"control": controls, "action": actions, "events": list(counts.values())})
    listing = table_of(
        "The latest first" if latest_first else "In order",
        events[::-1] if latest_first else events,
        "iteration control action table bus before after unit",
    )
    return PageSection("Control events", [table_of("Totals", totals) if len(events) > 10 else None, listing])


def not_converged_page(run: PageInput) -> PageContent:
    """The iterations, where the mismatch was largest, and the last control events.

    No voltage or flow is shown, because the last iteration is not a solution.
    """
    history, events = run.tables["history"], run.tables["events"]
    headlines = [Headline("Iterations", f"{history['iteration'].max(initial=0)}")]
    if np.isfinite(mismatch := run.facts["max_mismatch_mva"]):
        headlines.append(Headline("Mismatch", f"{mismatch:.4g} MVA", "where it came nearest", "bad"))
    headlines.append(Headline("Control events", f"{len(events):,}"))
    listing = table_of("Iterations, the latest first", history[::-1], most_rows=12)
    worst = sorting.isin(peek(run.net.buses, "number"), history["bus"][history["step"] != "start"])
    shades = [
        Shade("grey", "Other buses", ~worst),
        Shade("red", "Had the largest mismatch in an iteration", worst, 1 + len(worst) ** 0.25 / 5),
    ]
    sections = [
        PageSection("Convergence", [mismatch_chart(history), listing]),
        network_section(run.net, shades, subject="where the mismatch was largest"),
        events_section(events, latest_first=True),
    ]
    verdict = (
        "The power flow did not converge, so there are no results to report. "
        "The diagnostics say where to look."
    )
    return PageContent(verdict, "bad", headlines, sections)


def solution_page(run: PageInput) -> PageContent:
    """The drawing, voltages, loadings, swing units, areas, devices and convergence of a solved case."""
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
        sections.append(PageSection("Voltages", [voltages.profile(), _voltage_tables(voltages, tables)]))
    sections.append(PageSection("Loadings", _loadings(branches, tables)))
    swing, beyond = tables["swing_units"], _beyond_limits(tables["swing_units"], has_mvar=bool(voltages))
    if len(swing):
        sections.append(PageSection("Swing units", table_of("Output and limits", swing, flagged=beyond)))
    if len(tables["areas"]) > 1:
        sections.append(
            PageSection("Areas", table_of("Balance of each area", tables["areas"], _AREA_COLUMNS))
        )
    if any(devices := [table_of(caption, tables[name]) for name, caption in _DEVICE_TABLES.items()]):
        sections.append(PageSection("Devices", devices))
    sections += [
        PageSection("Convergence", mismatch_chart(tables["history"])),
        events_section(tables["events"]),
    ]
    has_problems = len(tables["overloads"]) or len(tables["voltage_violations"]) or not live.all()
    over_limit = int(np.logical_or.reduce(list(beyond.values())).sum())
    swing_verdict = (
        f" {counted(over_limit, 'swing unit')} {'is' if over_limit == 1 else 'are'} beyond a limit."
    )
    return PageContent(
        _verdict(tables, branches, voltages) + (swing_verdict if over_limit else ""),
        "warn" if has_problems or over_limit else "good",
        _headlines(run, voltages, branches),
        sections,
    )


def branch_label(row: Mapping[str, Any]) -> str:
    """A branch's buses and circuit, with the buses' names if the row has them."""
    ends = (bus_label(row[f"{end}_bus"], row.get(f"{end}_name", "")) for end in ("from", "to"))
    return "\N{EN DASH}".join(ends) + f" ({str(row['circuit']).strip()})"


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
    """The branches in service in one table: the most loaded first, then the unrated by their MW."""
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


def _headlines(run: PageInput, voltages: Voltages | None, branches: Table) -> list[Headline]:
    totals = {"Generation": "generation_mw", "Load": "load_mw"}
    totals |= {"Losses": "losses_mw"} if voltages else {}
    headlines = [Headline(label, f"{run.facts[fact]:z,.1f} MW") for label, fact in totals.items()]
    if voltages:
        headlines += voltages.headlines(run.tables["nodes"])
    switches = run.tables["node_switches"]
    switches = switches[switches["in_service"]]
    loaded = [
        (row["loading_percent"], f"{row['kind']} {branch_label(row)}")
        for row in map(branches.row, leading(branches["loading_percent"], 1))
    ] + [
        (row["loading_percent"], _NODE_SWITCH.format_map(row))
        for row in map(switches.row, leading(switches["loading_percent"], 1))
    ]
    if loaded:
        percent, where = max(loaded)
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
    """The charts and tables of branch and interface loadings."""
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
        table_of(
            "Overloaded switches in substations",
            for_reading(overloads[overloads["table"] == "node_switches"]),
        ),
        table_of("Interfaces", interfaces, flagged={"loading_percent": interfaces["loading_percent"] > 100}),
    ]


def _duration_curve(falling_percent: Floats) -> Markup:
    count = len(falling_percent)
    across = charts.linear("Rated branches, from the most loaded", 0, count, whole=True)
    up = charts.linear("Loading (%)", falling_percent, 0, 100)
    chart = Chart(across, up, width=HALF_WIDTH, height=304, right=24)
    chart.limits(0, across.high, 100, "")
    chart.curve(np.arange(count) + 1, falling_percent, "blue")
    return chart.figure("All loadings")
