"""What the studies share: the base class of their results, and the checks of their arguments."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from pfkit.core.arrays import Ints
from pfkit.core.diagnostics import BAD_OPTION, Diagnostic, fail, suggestion
from pfkit.core.table import Table, peek
from pfkit.network.columns import NumberIndex
from pfkit.network.model import Network
from pfkit.network.schema.columns import RATING_SETS
from pfkit.network.selection import number_named

Buses: TypeAlias = int | str | Iterable[int | str]

_LARGEST_NUMBER = 2**62


def check_choice(what: str, value: object, known: Collection[str]) -> None:
    if not isinstance(value, str) or value not in known:
        fail(BAD_OPTION, f"{value!r} is not a known {what}; {suggestion(value, known)}")


def check_rating_set(value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 1 <= value <= RATING_SETS:
        fail(BAD_OPTION, f"the rating set is a whole number from 1 to {RATING_SETS}, not {value!r}")


def listed(values: Any) -> list[Any]:
    """Turn one value, or an iterable of values, into a list."""
    return list(values) if np.iterable(values) and not isinstance(values, str | bytes) else [values]


def is_number(value: Any) -> bool:
    """Whether this is a real number that NumPy can hold.

    True and False are refused, so that a mask is not mistaken for a list of numbers.
    """
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    return is_real and bool(abs(value) < _LARGEST_NUMBER)


def bus_rows(net: Network, buses: object) -> Ints:
    """The rows of buses that are given by number or name, in that order. A name may be in any case."""
    numbers = [_bus_number(net, bus) for bus in listed(buses)]
    rows = NumberIndex(peek(net.buses, "number")).rows(np.array(numbers, np.int64))
    if (rows < 0).any():
        fail(BAD_OPTION, f"there is no bus {numbers[rows.argmin()]}")
    return rows


def _bus_number(net: Network, bus: Any) -> int:
    if is_number(bus) and bus % 1 == 0:
        return int(bus)
    if not isinstance(bus, str) or not bus.strip():
        fail(BAD_OPTION, f"expected the number or name of a bus, found {bus!r}")
    return number_named(net, "bus", bus)


@dataclass(frozen=True, kw_only=True, eq=False)
class StudyResult:
    """The base class of a study's result.

    ``diagnostics`` says what the study lacked, guessed or left out. Those from reading the case stay with the
    network.
    """

    diagnostics: list[Diagnostic] = field(repr=False)

    def __post_init__(self) -> None:
        # A study reads the same data for each sequence or order, so it repeats its diagnostics.
        object.__setattr__(self, "diagnostics", list(dict.fromkeys(self.diagnostics)))

    @property
    def tables(self) -> dict[str, Table]:
        """Every table by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Table)}
