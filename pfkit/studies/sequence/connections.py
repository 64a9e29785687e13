"""How transformers' windings are connected. Arrays have a row for each winding."""

from typing import NamedTuple

import numpy as np

from pfkit.network.lookup import Choice
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.schema.columns import NO_BUS
from pfkit.studies.sequence.elements import is_open, psse_defaults
from pfkit.studies.vector_groups import winding_letters
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Array, Bools
from pfkit.syntax.codes import MISSING_DATA
from pfkit.syntax.diagnostics import Code, Report
from pfkit.syntax.table import Table, peek

NO_PHASE_SHIFT = Code(
    "no-phase-shift", "note", "A transformer between a delta and a wye has no angle, and is not given one."
)

_LETTERS = {"grounded_wye": "YN", "wye": "Y", "delta": "D"}


class Connections(NamedTuple):
    passes: Bools  # A grounded wye.
    delta: Bools


def stated_letters(table: Table, report: Report) -> Array:
    """The columns ``w1_connection`` to ``w3_connection`` as a vector group spells them; blank if unknown."""
    choices = [Choice(table, f"{winding}_connection", report) for winding in WINDINGS]
    letters = np.zeros((3, len(table)), "U2")
    for name, spelling in _LETTERS.items():
        letters[np.array([choice.among(name) for choice in choices])] = spelling
    return _without_open_neutrals(table, letters)


def _without_open_neutrals(table: Table, letters: Array) -> Array:
    opened = np.array([is_open(table, f"{w}_grounding_r_pu", f"{w}_grounding_x_pu") for w in WINDINGS])
    return np.where(opened & (letters == "YN"), "Y", letters)


def read_connections(net: Network, energised: Bools, report: Report) -> Connections:
    table = net.transformers
    letters = stated_letters(table, report)
    unknown = (letters == "") & energised
    if psse_defaults(net):
        stand_in = "is open in the zero sequence, as in PSS/E"
    else:
        stand_in = "is taken as its vector group says, or else as grounded wye"
        letters = np.where(unknown, _without_open_neutrals(table, _by_vector_group(table)), letters)
    message = f"transformer {{from_bus}}-{{to_bus}} has no winding connections, and {stand_in}"
    report.rows(MISSING_DATA, table, np.asarray(unknown.any(axis=0)), message, "w1_connection")
    return Connections(letters == "YN", letters == "D")


def _by_vector_group(table: Table) -> Array:
    """A grounded zigzag grounds its own side and passes nothing on, like a wye that faces a delta."""
    letters = winding_letters(table)[0]
    zigzag = letters == "ZN"
    facing = zigzag.any(axis=0) & (peek(table, "tertiary_bus") == NO_BUS)
    return np.select([zigzag | (letters == ""), facing], ["YN", "D"], letters)


def report_unshifted(net: Network, report: Report) -> None:
    """The 30 degrees turn the positive and negative sequences opposite ways, so their sum depends on them."""
    table = net.transformers
    stated = stated_letters(table, report)
    letters = np.where(stated == "", winding_letters(table)[0], stated)
    letters[2, peek(table, "tertiary_bus") == NO_BUS] = ""
    mixed = (letters == "D").any(axis=0) & sorting.isin(letters, ("Y", "YN")).any(axis=0)
    shifted = np.any([peek(table, f"{winding}_angle_deg") for winding in WINDINGS], axis=0)
    message = (
        "transformer {from_bus}-{to_bus} joins a delta and a wye but has no angle, "
        "so phase quantities and harmonics beyond it lack the shift of 30 degrees"
    )
    report.rows(NO_PHASE_SHIFT, table, peek(table, "in_service") & mixed & ~shifted, message, "w1_angle_deg")
