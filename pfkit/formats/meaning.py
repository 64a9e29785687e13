"""The interface that a format implements: ``Meaning``, and the arguments and results of its functions.

Each format's package has one ``MEANING``. Its functions are imported when they are first called, so that
reading a file never loads a writer.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

from pfkit.core.diagnostics import Place, Report
from pfkit.core.table import Table
from pfkit.network.model import Network
from pfkit.syntax.declaration import RevisionName, Site, calling_site
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records
from pfkit.syntax.source import Source

FUNCTIONS = ("lower", "extend", "emit", "update", "infer_revision", "locate")


@dataclass(frozen=True, kw_only=True)
class Meaning:
    """The functions that convert a format's records to a network, and back. Each is optional."""

    # Builds a network from documents: the case itself, then the change files that follow it.
    lower: Callable[[Sequence[Document], Lowering], Network] | None = None
    # Joins a companion file to the equipment that it describes.
    extend: Callable[[Network, Document, Lowering], None] | None = None
    # Turns the network into records, without changing it. A companion format with no data returns no file.
    emit: Callable[[Network, RevisionName, Report], Sequence[Emitted]] | None = None
    # Sets the voltages, outputs, taps and shunt settings of a solved network in the document it came from.
    update: Callable[[Document, Network, Report], None] | None = None
    # Detects the revision from the text, before it is parsed.
    infer_revision: Callable[[Source, Report], RevisionName] | None = None
    # For a format whose case is a folder: the main file in it, or None if it holds no such case.
    locate: Callable[[Path], Path | None] | None = None
    # The formats that are written beside this one when the network has their data.
    companions: Sequence[str] = field(default_factory=tuple)
    # Other formats whose documents ``lower`` takes as change files.
    changes: Sequence[str] = field(default_factory=tuple)
    # For a dialect: a function for each record kind. It runs after the parent's lowering, once for each
    # file that has such records.
    records: Mapping[str, Callable[[Network, Records, Report], None]] = field(default_factory=dict)
    # For a built-in companion that is written without its case, whose writer would report its losses.
    _report_alone: Callable[[Network, str, RevisionName, Report], None] | None = field(
        default=None, repr=False
    )
    _site: Site = field(default_factory=calling_site, repr=False)


@dataclass(frozen=True)
class Lowering:
    """The context of a lowering: where to report problems, and how to parse an included file."""

    report: Report
    # Parses another file of the same case: ``include(named_in, name, place, format=, revision=)``. The name
    # is taken from the folder of the document ``named_in``, and must lie beneath the first file's folder.
    include: Callable[..., Document]


@dataclass(frozen=True)
class Emitted:
    """One file to print: a table for each record kind, with the declared fields as its columns.

    A column that is absent, and a NaN in a number, leave the field out. Counts are filled in. An inner kind
    has a column ``parent_row``, and may have ``line_break``, which starts a new line in place of its prefix.
    The records of all kinds that have a column ``print_order`` are printed together, in its order.
    """

    records: Mapping[str, Table]
    _: KW_ONLY
    revision: RevisionName | None = None  # The one asked for, unless given.
    format: str | None = None  # The one asked for, unless given.
    file_name: str | None = None  # For a format whose case is a folder.
    network: Network | None = None  # The network as this file holds it, which its companions describe.


def deferred(package: str, name: str) -> Callable[..., Any]:
    """A function that imports and calls ``name``, such as ``"emitting.emit"``, from the package."""
    module, _, function = name.rpartition(".")

    def call(*arguments: Any) -> Any:
        return getattr(importlib.import_module(f"{package}.{module}"), function)(*arguments)

    return call


def start_of(document: Document) -> Place:
    """The place at which to report a problem that concerns the whole file."""
    return Place(document.path, 1, 1)
