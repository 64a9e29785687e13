"""The public names for writing a format's ``meaning.py``. ``docs/declarations.md`` is the reference.

from pfkit.lowering import Meaning, Network, add_rows
"""

import copy
import operator
from collections.abc import Mapping
from typing import Any

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core.diagnostics import (
    APPROXIMATED,
    BAD_OPTION,
    BAD_VALUE,
    DROPPED,
    GUESSED,
    IGNORED,
    NOT_MODELLED,
    UNMATCHED,
    UNSUPPORTED,
    Code,
    Report,
    fail,
)
from pfkit.core.table import Table
from pfkit.formats.meaning import Emitted, Meaning
from pfkit.formats.registry import meaning_from_parent
from pfkit.network import model
from pfkit.network.model import Network

__all__ = [
    "APPROXIMATED",
    "BAD_VALUE",
    "DROPPED",
    "GUESSED",
    "IGNORED",
    "NOT_MODELLED",
    "UNMATCHED",
    "UNSUPPORTED",
    "Code",
    "Emitted",
    "Meaning",
    "Network",
    "Table",
    "add_rows",
    "inherited",
    "report_dropped",
]


def add_rows(table: Table, records: Table | int, /, **columns: Any) -> None:
    """Add a row to the table for each of the ``records``, with that record's file and line.

    If ``records`` is a number, add that many rows, which come from no file.
    """
    source = records if isinstance(records, Table) else operator.index(records)
    # The table keeps the arrays that it is given. Without copies, two columns could share one array.
    model.add_rows(table, source, **{name: copy.copy(values) for name, values in columns.items()})


def report_dropped(net: Network, written: Mapping[str, str], report: Report) -> None:
    """Warn of each table with rows, and each column with more than its default, that an emitter leaves out.

    ``written`` lists the written columns of each table, separated by blanks:
    ``{"lines": "from_bus to_bus r_pu x_pu"}``.
    """
    from pfkit.formats import reduction  # Only a writer pays for importing it.

    reduction.report_dropped(net, written, report)


def inherited(dialect: str) -> Meaning:
    """The functions that a dialect has from its parent. Call it inside a function that wraps one of them."""
    folder = folder_named(dialect)
    if folder.parent is None:
        fail(BAD_OPTION, f"{folder.name} is not a dialect; give the name of your own")
    return meaning_from_parent(folder)
