"""Makes the HTML page of a run.

``_PAGES`` gives the function that makes a study's own content. The rest is the same for every study: the
title, the diagnostics with their source lines, and the facts of the run.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import cache
from importlib.resources import files
from typing import IO

from pfkit._version import __version__
from pfkit.core.diagnostics import BAD_OPTION, Diagnostic, PfkitError, Place, Report, fail
from pfkit.core.files import check_target, write_file
from pfkit.network.model import Network
from pfkit.reports import contingency, gic, harmonics, margins, opf, power_flow, short_circuit, transfer
from pfkit.reports.blocks import (
    Headline,
    PageContent,
    PageInput,
    PageSection,
    cell,
    counted,
    heading,
    note,
    shortened,
    table_of,
)
from pfkit.reports.markup import Content, Markup, tag
from pfkit.reports.results import PageName, Results, is_result, results_of
from pfkit.syntax.loading import load
from pfkit.syntax.source import Source

_PAGES: dict[PageName, Callable[[PageInput], PageContent]] = {
    "power_flow": power_flow.solution_page,
    "not_converged": power_flow.not_converged_page,
    "contingency": contingency.contingency_page,
    "short_circuit": short_circuit.short_circuit_page,
    "distortion": harmonics.distortion_page,
    "impedance_scan": harmonics.scan_page,
    "gic": gic.gic_page,
    "opf": opf.opf_page,
    "transfer": transfer.transfer_page,
    "margin": margins.margin_page,
}

MOST_DIAGNOSTICS = 100
_MOST_CAVEATS = 3
# The warnings that put a whole result in doubt, the gravest first.
_GRAVE_WARNINGS = (
    *("incomplete", "low-voltage", "high-voltage", "large-angle", "not-modelled", "dead-island"),
    *("swing-beyond-limits", "control-frozen", "left-stored-state", "missing-data"),
)
_SEVERITIES = ("error", "warning", "note")


# The policy makes the browser itself refuse scripts and requests.
_HEAD = Markup(
    '<meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)
_EQUIPMENT = {"buses": "bus", "lines": "line", "transformers": "transformer", "generators": "generator"}


def report(result: object, target: str | os.PathLike[str] | IO[bytes]) -> None:
    """Write the HTML page of a solution or of any study's result. It is one file, with nothing to fetch."""
    net = _network_of(result) if is_result(result) else None
    if net is None:
        fail(BAD_OPTION, f"expected a solution or the result of a study, not {type(result).__name__}")
    check_target(target)
    path = net.buses.place(0).path if len(net.buses) else None
    name = os.path.basename(path) if path else "the network"
    page = report_page(results_of(net, result, name)).encode()
    if isinstance(target, str | os.PathLike):
        write_file(target, page)
    else:
        target.write(page)


def _network_of(result: object) -> Network | None:
    """The network that was studied. A result has it, or else has the power flow that it started from."""
    for name in ("_network", "network", "base", "solution"):
        if (held := getattr(result, name, None)) is not None:
            return held if isinstance(held, Network) else _network_of(held)
    return None


def report_page(results: Results) -> str:
    """The HTML of the page that ``results`` names. If it names none, the page lists its main tables."""
    if results.page is None or results.network is None:
        listings = [table_of(caption, table) for caption, table in results.shown.items()]
        sections = [PageSection("Results", listings)] if any(listings) else []
        return _document(results, PageContent(results.verdict, "plain", [], sections))
    run = PageInput(results.network, results.facts, results.tables())
    return _document(results, _PAGES[results.page](run))


def _document(results: Results, content: PageContent) -> str:
    """The whole HTML document.

    The diagnostics come first if there is an error, and otherwise after the results.
    """
    diagnostics = _diagnostics_section(results.diagnostics)
    failed = any(d.severity == "error" for d in results.diagnostics)
    sections = [diagnostics, *content.sections] if failed else [*content.sections, diagnostics]
    sections.append(PageSection("Run", _facts(results)))
    links = (tag("a", each.heading, href=f"#{_anchor(each)}") for each in sections)
    body = tag(
        "body",
        tag("header", tag("h1", results.title), _about(results.network)),
        _verdict(results, content),
        tag("dl", map(_headline, content.headlines), style="headlines"),
        tag("nav", links),
        tag("main", (tag("section", tag("h2", s.heading), s.content, id=_anchor(s)) for s in sections)),
        tag("footer", f"Written by pfkit {__version__}"),
    )
    style = Markup(files("pfkit.reports").joinpath("style.css").read_text("utf-8"))
    head = tag("head", _HEAD, tag("title", results.title), tag("style", style))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def _anchor(section: PageSection) -> str:
    return section.heading.lower().replace(" ", "-")


def _about(net: Network | None) -> Content:
    if net is None:
        return None
    sizes = [counted(len(net.tables[name]), noun) for name, noun in _EQUIPMENT.items()]
    title = shortened(" · ".join(line.strip() for line in net.title.splitlines() if line.strip()), 240)
    return [title and note(title), note(", ".join(sizes), f"; base {net.base_mva:g} MVA")]


def _verdict(results: Results, content: PageContent) -> Content:
    """The answer in a sentence, followed by the warnings that may undermine it, and a link to them all."""
    serious = _severity_counts([d for d in results.diagnostics if d.severity != "note"])
    pointer = serious and [" ", tag("a", f"See {serious}.", href="#diagnostics")]
    if not content.verdict and not pointer:
        return None
    caveats = _caveats(results.diagnostics)
    tone = "warn" if caveats and content.tone != "bad" else content.tone
    lines = [tag("span", tag("b", "Warning: "), each.message, style="caveat") for each in caveats]
    return tag("p", content.verdict, pointer, lines, style=f"verdict {tone}")


def _caveats(diagnostics: Sequence[Diagnostic]) -> list[Diagnostic]:
    """The first warning of each code: all the grave ones, and others up to ``_MOST_CAVEATS``."""
    first_of_code: dict[str, Diagnostic] = {}
    for each in diagnostics:
        if each.severity == "warning":
            first_of_code.setdefault(each.code, each)
    grave = [first_of_code.pop(code) for code in _GRAVE_WARNINGS if code in first_of_code]
    return grave + list(first_of_code.values())[: max(_MOST_CAVEATS - len(grave), 0)]


def _headline(headline: Headline) -> Markup:
    value = tag("dd", tag("b", headline.value), tag("small", headline.detail))
    return tag("div", tag("dt", headline.label), value, style=headline.tone)


def _facts(results: Results) -> Markup:
    rows = []
    for name, value in results.facts.items():
        words, unit = heading(name)
        rows += [tag("dt", words), tag("dd", cell(name, value), " ", unit)]
    return tag("dl", rows, style="facts")


def _diagnostics_section(diagnostics: Sequence[Diagnostic]) -> PageSection:
    if not diagnostics:
        return PageSection("Diagnostics", note("There were no errors, warnings or notes."))
    shown = sorted(diagnostics, key=lambda d: _SEVERITIES.index(d.severity))[:MOST_DIAGNOSTICS]
    source_at = cache(_source_at)
    items = []
    for each in shown:
        source = source_at(each.path) if each.line and not each.excerpt else None
        items.append(_item(each, each.excerpt or _source_line(source, each.line or 0)))
    cut = f"The first {len(shown)} of {len(diagnostics):,}, errors first. --json and the library give all."
    listing = tag("ul", items, style="diagnostics")
    return PageSection("Diagnostics", [listing, note(cut) if len(shown) < len(diagnostics) else None])


def _severity_counts(diagnostics: Sequence[Diagnostic]) -> str:
    counts = {severity: sum(d.severity == severity for d in diagnostics) for severity in _SEVERITIES}
    return ", ".join(counted(count, severity) for severity, count in counts.items() if count)


def _item(diagnostic: Diagnostic, excerpt: str) -> Markup:
    subject = ", field ".join(part for part in (diagnostic.record, diagnostic.field) if part)
    place = str(Place(diagnostic.path, diagnostic.line, diagnostic.column))
    return tag(
        "li",
        tag("p", tag("b", f"{diagnostic.severity} [{diagnostic.code}]"), " ", diagnostic.message),
        note(" · ".join(part for part in (place, subject) if part)),
        excerpt and tag("pre", "\n".join(line.removeprefix("    ") for line in excerpt.split("\n"))),
        style=f"is-{diagnostic.severity}",
    )


def _source_at(path: str | None) -> Source | None:
    """Read a file again to quote its lines, as a network keeps only line numbers. None for a pipe."""
    try:
        return load(path, None, Report()) if path and os.path.isfile(path) else None
    except PfkitError:
        return None


def _source_line(source: Source | None, line: int) -> str:
    if source is None or line >= len(source.line_starts):
        return ""
    start, end = source.line_starts[line - 1 : line + 1].tolist()
    text = source.decode(start, min(end, start + 400)).rstrip()
    return "    " + (text if len(text) <= 120 else text[:120] + "...")
