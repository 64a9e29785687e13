"""Where each winding of a transformer ends, for direct current."""

from dataclasses import dataclass

import numpy as np

from pfkit.studies.sequence.connections import stated_letters
from pfkit.studies.vector_groups import winding_letters
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Array, Bools, Floats
from pfkit.syntax.codes import MISSING_DATA
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek

# Without a vector group, a winding below this is taken for a delta unless it is the highest.
_LOWEST_GROUNDED_KV = 50.0


@dataclass(frozen=True)
class Connections:
    """Each has a row for every winding, and a column for every transformer."""

    grounded: Bools  # It ends at a neutral that goes to the ground grid.
    zigzag: Bools
    series: Bools  # The series winding of an autotransformer.
    common: Bools


def connections_of(table: Table, kv: Floats, generating: Bools, used: Bools, report: Report) -> Connections:
    """``kv`` is the base voltage at each winding, and ``generating`` whether its bus has a generator."""
    (letters, auto), stated = winding_letters(table), stated_letters(table, report)
    present = np.ones(letters.shape, bool)
    present[2] = peek(table, "tertiary_bus") >= 0  # A buried tertiary has no terminals.
    unknown, unstated = ((present & (each == "")).any(axis=0) for each in (letters, stated))
    _report_guesses(table, used & unknown, unstated, report)
    guessed = np.where(unstated, _usual(kv, generating, present[2]), stated)
    letters = np.where(present, np.where(unknown, guessed, letters), "")

    series, common = np.zeros((2, *letters.shape), bool)
    second, autos = np.nonzero(auto & present & ~unknown)
    first = second - 1
    first_is_higher = kv[first, autos] >= kv[second, autos]
    series[np.where(first_is_higher, first, second), autos] = True
    common[np.where(first_is_higher, second, first), autos] = True
    return Connections(sorting.isin(letters, ("YN", "ZN")) & ~series, letters == "ZN", series, common)


def _report_guesses(table: Table, unknown: Bools, unstated: Bools, report: Report) -> None:
    blank = peek(table, "vector_group") == ""
    faults = {"has no vector group": blank, "has an unusable vector group, '{vector_group}'": ~blank}
    usual = (
        f"grounded wyes, but for a delta on a tertiary, at a generator and below {_LOWEST_GROUNDED_KV:g} kV"
    )
    guesses = {usual: unstated, "separate ones, connected as its sequence data says": ~unstated}
    for fault, faulty in faults.items():
        for guess, guessed in guesses.items():
            message = f"the transformer {{from_bus}}-{{to_bus}} {fault}, so its windings are taken as {guess}"
            report.rows(MISSING_DATA, table, unknown & faulty & guessed, message, "vector_group")


def _usual(kv: Floats, generating: Bools, three: Bools) -> Array:
    rank = sorting.argsort(sorting.argsort(-kv, axis=0, kind="stable"), axis=0)
    delta = (rank > 0) & (generating | (kv < _LOWEST_GROUNDED_KV) | (three & (rank == 2)))
    return np.where(delta, "D", "YN")
