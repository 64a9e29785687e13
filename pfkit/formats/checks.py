"""The checks of a field's value that every format makes, so that all word them alike."""

import math
from collections.abc import Iterable

from pfkit.syntax import sorting
from pfkit.syntax.codes import BAD_VALUE
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table


def check_codes(records: Table, field: str, codes: Iterable[int], report: Report) -> None:
    allowed = sorted(codes)
    message = f"expected one of {', '.join(map(str, allowed))}, found {{{field}}}"
    report.rows(BAD_VALUE, records, ~sorting.isin(records[field], allowed), message, field)


def check_range(records: Table, field: str, lowest: float, highest: float, report: Report) -> None:
    """The NaN of a field that is left out passes."""
    allowed = f"{lowest:g} or more" if highest == math.inf else f"{lowest:g} to {highest:g}"
    outside = (records[field] < lowest) | (records[field] > highest)
    report.rows(BAD_VALUE, records, outside, f"expected {allowed}, found {{{field}}}", field)
