"""Writes a network as a folder with one CSV file for each RAWX table."""

from collections.abc import Sequence

import numpy as np

from pfkit.compiler.field_rules import within_rules
from pfkit.compiler.registry.catalogue import folder_named
from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Texts
from pfkit.core.diagnostics import DROPPED, Place, Report
from pfkit.core.table import Table
from pfkit.formats.common.saved_files import SEPARATORS, as_text_cells
from pfkit.formats.meaning import Emitted
from pfkit.formats.psse.raw.deck.named_tables import TABLES
from pfkit.formats.psse.raw.emitting.fitting import Target, fitted
from pfkit.formats.psse.rawx.emitting import network_tables
from pfkit.network.model import Network
from pfkit.syntax.declaration import RevisionName

_TARGET = Target(36, is_rawx=True, has_companions=False)  # The latest revision loses the least.


def emit(net: Network, revision: RevisionName, report: Report) -> Sequence[Emitted]:
    """One file for each table. Empty tables are written too, to replace those of an earlier case there."""
    tables = network_tables(fitted(net, _TARGET, report), _TARGET, report)
    layouts = folder_named("rawx").grammar(_TARGET.revision).layouts
    tables = within_rules(tables, layouts, report)  # The printer sees only cells, which have no rules.
    for name in tables.keys() - set(TABLES):
        report.add(DROPPED, "a custom table is written only to RAWX", Place(record=name), len(tables[name]))
    files = []
    for kind in TABLES:
        table, layout = tables.get(kind, Table()), layouts[kind]
        names = [name for name in layout.fields if name in table or not len(table)]
        names += [name for name in table.columns if name not in layout.declared]
        columns = [table[name] if len(table) else np.zeros(0) for name in names]
        files.append(Emitted(_records(names, columns, SEPARATORS[str(revision)]), file_name=f"{kind}.csv"))
    return files


def _records(names: list[str], columns: list[Array], separator: str) -> dict[str, Table]:
    """The rows and cells of one CSV file, with the field names in the first row."""
    guarded = as_text_cells(np.strings.lstrip(np.array(names, TEXT))).tolist()
    heading = [name if name.replace(":", "").isidentifier() else _quoted(name) for name in guarded]
    cells = np.vstack(
        [np.array(heading, TEXT), np.column_stack([_cell_texts(c, separator != ",") for c in columns])]
    )
    cells[:, :-1] += separator
    rows = np.arange(len(cells))
    return {
        "row": Table({"parent_row": rows}),
        "cell": Table({"text": cells.ravel(), "parent_row": rows.repeat(len(names))}),
    }


def _cell_texts(values: Array, decimal_comma: bool) -> Texts:
    distinct, inverse = sorting.unique(values, return_inverse=True)
    if values.dtype == TEXT:
        words = [_quoted(text) for text in as_text_cells(np.strings.lstrip(distinct)).tolist()]
    else:
        words = [f"{number + 0:.15g}".replace("nan", "") for number in distinct.tolist()]
        words = [word.replace(".", ",") for word in words] if decimal_comma else words
    return np.array(words, TEXT)[inverse]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
