"""How a power flow got to its answer, and the page of one that has none."""

from __future__ import annotations

from collections import Counter

import numpy as np

from pfkit.cli.report import axes
from pfkit.cli.report.blocks import Findings, Headline, Run, Section, note
from pfkit.cli.report.charts import Chart
from pfkit.cli.report.drawing import Shade, network_section
from pfkit.cli.report.markup import Markup
from pfkit.cli.report.tables import table_of
from pfkit.syntax import sorting
from pfkit.syntax.table import Table, peek

_STEPS = {
    "start": ("grey", "Start"),
    "decoupled": ("green", "Fast-decoupled"),
    "newton": ("blue", "Newton"),
    "chord": ("violet", "Newton, on the last factors"),
    "controls": ("amber", "Controls moved"),
    "dc": ("blue", "DC"),
}


def mismatch_chart(history: Table) -> Markup:
    iteration, mismatch = history["iteration"], history["max_mismatch_mva"]
    chart = Chart(
        axes.linear("Iteration", iteration, 0, 1, whole=True),
        axes.logarithmic("Largest mismatch (MVA)", mismatch),
        height=240,
    )
    chart.curve(iteration, mismatch, "wire")
    for step, (colour, name) in _STEPS.items():
        rows = history["step"] == step
        chart.dots(iteration[rows], mismatch[rows], colour, name)
    return chart.figure("Mismatch at each iteration")


def events_section(events: Table, *, latest_first: bool = False) -> Section:
    if not len(events):
        return Section("Control events", note("No control moved or reached a limit."))
    counts = Counter(zip(events["control"].tolist(), events["action"].tolist(), strict=True))
    controls, actions = zip(*counts, strict=True)
    totals = Table({"control": controls, "action": actions, "events": list(counts.values())})
    listing = table_of(
        "The latest first" if latest_first else "In order",
        events[::-1] if latest_first else events,
        "iteration control action table bus before after unit",
    )
    return Section("Control events", [table_of("Totals", totals) if len(events) > 10 else None, listing])


def failure(run: Run) -> Findings:
    """No voltage or flow is shown, because none would be a solution's."""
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
        Section("Convergence", [mismatch_chart(history), listing]),
        network_section(run.net, shades, subject="where the mismatch was largest"),
        events_section(events, latest_first=True),
    ]
    verdict = (
        "The power flow did not converge, so there are no results to report. "
        "The diagnostics say where to look."
    )
    return Findings(verdict, "bad", headlines, sections)
