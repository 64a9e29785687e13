"""The public names for writing a format's ``meaning.py``. ``docs/declarations.md`` is the reference.

from pfkit.lowering import Meaning, Network, add_rows
"""

import copy
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Ints
from pfkit.core.diagnostics import (
    APPROXIMATED,
    BAD_OPTION,
    BAD_VALUE,
    DROPPED,
    DUPLICATE,
    GUESSED,
    IGNORED,
    INCOMPLETE,
    NOT_MODELLED,
    RENAMED,
    ROUNDED,
    UNKNOWN_BUS,
    UNMATCHED,
    UNSUPPORTED,
    Code,
    Report,
    fail,
)
from pfkit.core.table import Table
from pfkit.formats.common.left_in_file import leave
from pfkit.formats.meaning import Emitted, Meaning
from pfkit.formats.registry import meaning_from_parent
from pfkit.network import model
from pfkit.network.columns import NumberIndex
from pfkit.network.model import Network, Settings

__all__ = [
    "APPROXIMATED",
    "BAD_VALUE",
    "DROPPED",
    "DUPLICATE",
    "GUESSED",
    "IGNORED",
    "INCOMPLETE",
    "NOT_MODELLED",
    "RENAMED",
    "ROUNDED",
    "UNKNOWN_BUS",
    "UNMATCHED",
    "UNSUPPORTED",
    "Code",
    "Emitted",
    "Meaning",
    "Network",
    "Table",
    "add_rows",
    "inherited",
    "leave_in_file",
    "matching_rows",
    "reduce_network",
    "report_dropped",
]


def add_rows(table: Table, records: Table | int, /, **columns: Any) -> None:
    """Add a row to the table for each of the ``records``, with that record's file and line.

    If ``records`` is a number, add that many rows, which come from no file.
    """
    source = records if isinstance(records, Table) else operator.index(records)
    # The table keeps the arrays that it is given. Without copies, two columns could share one array.
    model.add_rows(table, source, **{name: copy.copy(values) for name, values in columns.items()})


def matching_rows(wanted: Sequence[Array], known: Sequence[Array]) -> Ints:
    """For each row of the ``wanted`` columns, the first equal row of the ``known`` columns, or -1."""
    if len(known) == 1 and all(np.asarray(column).dtype == np.int64 for column in (*wanted, *known)):
        return NumberIndex(np.asarray(known[0])).rows(np.asarray(wanted[0]))  # It seldom needs to sort.
    return sorting.matching_rows(wanted, known)


def leave_in_file(net: Network, records: Table, mask: Bools, field: str) -> None:
    """Note that the network does not keep this field of some records, so that writing reports its loss."""
    leave(net, records, mask, field)


def reduce_network(
    net: Network,
    report: Report,
    *,
    switches: bool = False,
    magnetising: bool = False,
    second_ratio: bool = False,
) -> Network:
    """A copy with only buses, lines, two-winding transformers, and one load, shunt and generator at a bus.

    Anything else is replaced by an equivalent at the stored voltages, and reported. A transformer has its
    taps on winding 1. The options keep switches, and a transformer's magnetising admittance and second ratio.
    """
    from pfkit.formats import reduction  # Only a writer pays for importing it.
    from pfkit.formats.common.bus_branch import at_unregulated_bus

    capabilities = reduction.Capabilities(
        switches=switches,
        from_magnetising=magnetising,
        second_ratio=second_ratio,
        second_control=False,
        zero_impedance_pu=0.0,
        fixed_q=at_unregulated_bus,
    )
    return reduction.reduce_to(net, capabilities, report)


def report_dropped(
    net: Network, written: Mapping[str, str], report: Report, *, settings: Settings | None = None
) -> None:
    """Warn of each table with rows, and each column with more than its default, that an emitter leaves out.

    ``written`` lists the written columns of each table, separated by blanks:
    ``{"lines": "from_bus to_bus r_pu x_pu"}``. ``settings`` are those that the file is read with.
    """
    from pfkit.formats import reduction  # Only a writer pays for importing it.

    reduction.report_dropped(net, written, report)
    if settings is not None:
        reduction.report_settings(net, settings, report)


def inherited(dialect: str) -> Meaning:
    """The functions that a dialect has from its parent. Call it inside a function that wraps one of them."""
    folder = folder_named(dialect)
    if folder.parent is None:
        fail(BAD_OPTION, f"{folder.name} is not a dialect; give the name of your own")
    return meaning_from_parent(folder)
