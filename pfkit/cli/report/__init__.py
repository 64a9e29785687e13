"""The page that ``--report`` writes: one HTML file, with no script and nothing to fetch.

Each study's module turns result tables into ``Findings``, and ``page`` sets them out.
"""

from __future__ import annotations

from collections.abc import Callable

from pfkit.cli.report import contingency, convergence, fault, gic, harmonics, power_flow
from pfkit.cli.report.blocks import Findings, Run, Section
from pfkit.cli.report.page import page
from pfkit.cli.report.tables import table_of
from pfkit.cli.results import Results

# A study is known by a table of its own. The first that is present counts.
_STUDIES: dict[str, Callable[[Run], Findings]] = {
    "summary": contingency.findings,
    "contributions": fault.findings,
    "directions": gic.findings,
    "resonances": harmonics.scan,
    "currents": harmonics.distortion,
    "voltage_violations": power_flow.findings,
    "history": convergence.failure,
}


def report_page(results: Results) -> str:
    tables = results.tables()
    study = next((study for name, study in _STUDIES.items() if name in tables), None)
    if study is None or results.network is None:
        return page(results, _as_shown(results))
    return page(results, study(Run(results.network, results.facts, tables)))


def _as_shown(results: Results) -> Findings:
    """Results that have no charts get the tables that the terminal shows."""
    listings = [table_of(caption, table) for caption, table in results.shown.items()]
    return Findings("", "plain", [], [Section("Results", listings)])
