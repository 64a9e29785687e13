"""Say what a file holds: its format and revision, its records, and the equipment that they describe."""

from argparse import ArgumentParser, Namespace

import numpy as np

from pfkit.cli import SUCCESS, options
from pfkit.cli.output import present
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.table import Table, peek
from pfkit.formats.reading import lower, parse
from pfkit.formats.registry import meaning_of
from pfkit.network.model import Network
from pfkit.reports.results import Results
from pfkit.syntax.document import source_of

EXAMPLE = "pfkit info case.raw"


def configure(parser: ArgumentParser) -> None:
    options.add_case_arguments(parser)
    parser.set_defaults(all=True)


def run(arguments: Namespace) -> int:
    """Count the file's records. If it is a case, also lower it and count its equipment."""
    document, more = options.parse_case(arguments), arguments.files[1:]
    encoding = source_of(document).packaging.encoding
    facts: dict[str, object] = {
        "format": document.format,
        "revision": document.revision,
        "encoding": encoding,
    }
    counts = {kind: len(records) for kind, records in document.tables.items() if len(records)}
    tables = {"records": Table({"kind": list(counts), "count": list(counts.values())})}
    diagnostics = document.diagnostics
    if more or meaning_of(folder_named(document.format)).lower:
        others = (parse(options.source_named(name), encoding=arguments.encoding) for name in more)
        net = lower(document, *others, allow_outside=arguments.allow_outside)
        facts |= _totals(net)
        tables["equipment"], diagnostics = _equipment(net), net.diagnostics
    present(
        Results(title=arguments.files[0], facts=facts, tables=lambda: tables, diagnostics=diagnostics),
        arguments,
    )
    return SUCCESS


def _totals(net: Network) -> dict[str, object]:
    """The case's title, bases, totals and controls. The load is taken at a voltage of 1 pu."""
    parts = ("p_mw", "current_p_mw", "admittance_p_mw")
    return {
        "title": " / ".join(line.strip() for line in net.title.splitlines() if line.strip()),
        "base_mva": net.base_mva,
        "frequency_hz": net.frequency_hz,
        "generation_mw": float(peek(net.generators, "p_mw") @ peek(net.generators, "in_service")),
        "load_mw": float(sum(peek(net.loads, part) @ peek(net.loads, "in_service") for part in parts)),
        "controls": net.settings.controls,
    }


def _equipment(net: Network) -> Table:
    filled = {name: table for name, table in net.tables.items() if len(table)}
    counts = [len(table) for table in filled.values()]
    in_service = [_in_service(table) for table in filled.values()]
    return Table({"table": list(filled), "count": counts, "in_service": in_service})


def _in_service(table: Table) -> int:
    if table.name == "buses":
        return int(np.count_nonzero(peek(table, "kind") != "isolated"))
    return int(np.count_nonzero(peek(table, "in_service"))) if "in_service" in table else len(table)
