"""A transformer's zero-sequence circuit as arrays, with a row for each winding or pair of windings."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pfkit.formats.lookup import at_buses, pair_impedances
from pfkit.formats.values import codes_of, words_of
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.sequence import CONNECTIONS, ZERO_PAIRS
from pfkit.syntax.arrays import Array, Complexes, Floats, Ints
from pfkit.syntax.table import Table, peek

UNKNOWN, GROUNDED, WYE, DELTA = range(len(CONNECTIONS))
_COLUMNS = {
    "pairs": ZERO_PAIRS,
    "grounding": [(f"{w}_grounding_r_pu", f"{w}_grounding_x_pu") for w in WINDINGS],
    "earthing": [(f"{w}_earthing_r_pu", f"{w}_earthing_x_pu") for w in WINDINGS],
    "neutral_ohm": [("neutral_r_ohm", "neutral_x_ohm")],
    "core": [("core_r0_pu", "core_x0_pu")],
}


@dataclass
class Circuit:
    """The columns of ``schema/sequence.py``. The last two have a single row."""

    connection: Ints
    pairs: Complexes
    grounding: Complexes
    earthing: Complexes
    neutral_ohm: Complexes
    core: Complexes

    @classmethod
    def blank(cls, count: int) -> Self:
        zeros = {name: np.zeros((len(columns), count), complex) for name, columns in _COLUMNS.items()}
        return cls(np.full((3, count), UNKNOWN), **zeros)

    @classmethod
    def of(cls, table: Table) -> Self:
        """A wye with an infinite grounding is an ungrounded one."""
        connection = np.array([codes_of(peek(table, f"{w}_connection"), CONNECTIONS) for w in WINDINGS])
        values = {name: pair_impedances(table, columns) for name, columns in _COLUMNS.items()}
        connection[(connection == GROUNDED) & np.isinf(values["grounding"])] = WYE
        for name in values.keys() - {"pairs"}:
            values[name] = np.where(np.isinf(values[name]), 0, np.nan_to_num(values[name]))
        return cls(connection, **values)

    def columns(self) -> dict[str, Array]:
        columns: dict[str, Array] = {
            f"{w}_connection": words_of(self.connection[k], CONNECTIONS) for k, w in enumerate(WINDINGS)
        }
        for name, pairs in _COLUMNS.items():
            for (real, imaginary), values in zip(pairs, getattr(self, name), strict=True):
                columns[real], columns[imaginary] = values.real, values.imag
        return columns


@dataclass(frozen=True)
class Ratings:
    """The bases that the file's impedances may be on."""

    positive: Complexes  # The pairs' positive-sequence impedances.
    kv: Floats  # Of the buses; 0 where unknown.
    nominal: Floats  # The windings' rated voltages, per unit of those.
    pair_base: Floats  # Per unit of the system base.
    system_mva: float

    @classmethod
    def of(cls, net: Network, table: Table) -> Self:
        kv = np.array([at_buses(net, "base_kv", peek(table, column)) for column in WINDING_BUSES])
        rated_kv = np.array([peek(table, f"{w}_nominal_kv") for w in WINDINGS])
        known = (kv > 0) & (rated_kv > 0)
        base_mva = np.array([peek(table, f"base{pair}_mva") for pair in (12, 23, 31)])
        return cls(
            pair_impedances(table),
            kv,
            np.where(known, rated_kv / np.where(known, kv, 1), 1.0),
            np.where(base_mva > 0, base_mva / net.base_mva, 1.0),
            net.base_mva,
        )

    @property
    def base_ohm(self) -> Floats:
        """Of the buses, and 1 where it is unknown."""
        return np.where(self.kv > 0, self.kv**2 / self.system_mva, 1.0)

    @property
    def turns(self) -> Floats:
        """The N of an autotransformer: winding 1 over winding 2. It is NaN unless that is above 1."""
        high, low = (self.kv * self.nominal)[:2]
        return np.where((high > low) & (low > 0), high / np.where(low > 0, low, 1), np.nan)
