"""The points of a curve or table, which follow their record some to a line."""

from collections.abc import Mapping

from pfkit.network.identity import occurrences
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Array, Ints


def nested_points(fields: Mapping[str, Array], parent_rows: Ints, per_line: int) -> dict[str, Array]:
    """The fields in the order of their records, with the columns that tell the printer where they stand."""
    order = sorting.argsort(parent_rows, kind="stable")
    place = occurrences(parent_rows[order])
    layout = {"parent_row": parent_rows[order], "line_break": (place > 0) & (place % per_line == 0)}
    return {name: values[order] for name, values in fields.items()} | layout
