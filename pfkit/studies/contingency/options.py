"""Checks of the options of ``contingencies`` and ``scenarios``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pfkit.network.model import Network, check_network
from pfkit.network.schema import SCHEMA
from pfkit.network.schema.columns import RATING_SETS
from pfkit.studies.contingency.monitor import WATCHED_COLUMNS, Monitoring
from pfkit.syntax.arrays import Floats, Ints
from pfkit.syntax.codes import BAD_OPTION
from pfkit.syntax.diagnostics import fail, suggestion


def checked_monitoring(net: Network, rating: int, emergency: bool, most: int, watch: object) -> Monitoring:
    check_network(net)
    if not isinstance(rating, int | np.integer) or not 1 <= rating <= RATING_SETS:
        fail(BAD_OPTION, f"the rating set is a whole number from 1 to {RATING_SETS}, not {rating!r}")
    if not isinstance(most, int | np.integer) or most < 0:
        fail(BAD_OPTION, f"max_violations must be a whole number, 0 or more, not {most!r}")
    rows = {table: _watched_rows(net, table, index) for table, index in _mapping("watch", watch).items()}
    return Monitoring(rating=int(rating), emergency_voltages=bool(emergency), max_violations=most, watch=rows)


def _mapping(option: str, value: object) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        fail(BAD_OPTION, f"{option} must be a mapping from names, not {type(value).__name__}")
    return value or {}


def _watched_rows(net: Network, table: str, index: Any) -> Ints:
    if table not in WATCHED_COLUMNS:
        fail(BAD_OPTION, f"{table!r} cannot be watched; {suggestion(table, WATCHED_COLUMNS)}")
    try:
        return np.arange(len(getattr(net, table)))[list(index) if isinstance(index, tuple) else index].ravel()
    except (IndexError, TypeError, ValueError) as error:
        fail(BAD_OPTION, f"watch takes rows of {table}, as indices, a mask or a slice: {error}")


def checked_scenarios(net: Network, loads: object, generators: object) -> dict[tuple[str, str], Floats]:
    """Copies of the arrays, by table and column, so that the caller may fill theirs again."""
    arrays = _series(net, "loads", loads) | _series(net, "generators", generators)
    counts = sorted({len(values) for values in arrays.values()})
    if len(counts) != 1:
        found = f"they have {' and '.join(map(str, counts))} rows" if counts else "none is given"
        fail(BAD_OPTION, f"the arrays in loads= and generators= need one row for each scenario, but {found}")
    return arrays


def _series(net: Network, table: str, given: object) -> dict[tuple[str, str], Floats]:
    known = [name for name, column in SCHEMA[table].items() if column.dtype == float]
    arrays, width = {}, len(getattr(net, table))
    for name, values in _mapping(table, given).items():
        if name not in known:
            fail(BAD_OPTION, f"{table} have no column of real numbers {name!r}; {suggestion(name, known)}")
        wanted = f"{table}[{name!r}] must hold real numbers, in a row for each scenario and {width} columns"
        try:
            array = np.asarray(values).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            fail(BAD_OPTION, wanted)
        if array.ndim != 2 or array.shape[1] != width:
            fail(BAD_OPTION, f"{wanted}; its shape is {array.shape}")
        if not np.isfinite(array).all():
            scenario, row = np.argwhere(~np.isfinite(array))[0]
            fail(
                BAD_OPTION,
                f"{table}[{name!r}] is {array[scenario, row]} in scenario {scenario}, for row {row}",
            )
        arrays[table, name] = array
    return arrays
