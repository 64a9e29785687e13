"""The page that ``--report`` writes: one HTML file, with no script and nothing to fetch.

Each study's module turns result tables into ``Findings``, and ``page`` sets them out.
"""

from __future__ import annotations

from collections.abc import Callable

from pfkit.cli.results import Results
from pfkit.reports import contingency, gic, harmonics, power_flow, short_circuit
from pfkit.reports import power_flow as convergence
from pfkit.reports.blocks import PageContent, PageInput, PageSection, table_of
from pfkit.reports.page import page

# A study is known by a table of its own. The first that is present counts.
_STUDIES: dict[str, Callable[[PageInput], PageContent]] = {
    "summary": contingency.findings,
    "contributions": short_circuit.findings,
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
    return page(results, study(PageInput(results.network, results.facts, tables)))


def _as_shown(results: Results) -> PageContent:
    """Results that have no charts get the tables that the terminal shows."""
    listings = [table_of(caption, table) for caption, table in results.shown.items()]
    return PageContent("", "plain", [], [PageSection("Results", listings)])
