"""The mapping between EPC's fields and codes and the network's columns, for both reading and writing.

In EPC's terms, an SVD (static var device) is a switched shunt, and a GCD is a unified power flow controller.
"""

from collections.abc import Mapping

import numpy as np

from pfkit.core.arrays import Array
from pfkit.syntax.records import Records

BUS_KINDS = {1: "load", 2: "generator", -2: "generator", 0: "swing", -4: "isolated"}
UNLIMITED_BUS = -2
FIXED_TAP, HOLDS_VOLTAGE, HOLDS_MVAR, HOLDS_MW = 1, 2, 3, 4
TAP_CONTROLS = {FIXED_TAP: "none", HOLDS_VOLTAGE: "voltage", HOLDS_MVAR: "mvar", HOLDS_MW: "mw"}
OPEN_WINDINGS = {4: "w1", 2: "w2", 3: "w3"}  # By the status of a three-winding transformer.
SVD_MODES = {0: "locked", 1: "discrete", 2: "continuous"}
DISPATCH = {0: "free", 1: "down", 2: "fixed"}
CURVE_POINTS = 20
TABLE_POINTS = 11
GCD_HIGHEST_PU = 2.0  # A GCD has no terminal voltage limit, so it gets one that is never reached.
MOTOR = "motor"  # The category of a load that is a motor record.

# The controls that each solution parameter switches.
SWITCHES = {
    "tap": frozenset({"voltage_taps", "mvar_taps"}),
    "phas": frozenset({"phase_shifters"}),
    "area": frozenset({"area_interchange"}),
    "svd": frozenset({"switched_shunts", "continuous_shunts"}),
    "dctap": frozenset({"dc_taps"}),
}
_ALWAYS_ON = frozenset({"q_limits", "remote_voltage"})
# The record kinds that pass from reading to writing in ``net.unmodelled``.
UNMODELLED = ("ba", "transaction", "vs_converter", "injgroup", "injgrpelem")

# Each of these maps a column of the network to a field of a record.
AREA_ZONE = {"area": "ar", "zone": "z"}
LOAD_PARTS = {
    "p_mw": "p",
    "q_mvar": "q",
    "current_p_mw": "ip",
    "current_q_mvar": "iq",
    "admittance_p_mw": "g",
    "admittance_q_mvar": "b",
}
GENERATOR = {
    "p_mw": "pgen",
    "p_max_mw": "pmax",
    "p_min_mw": "pmin",
    "q_mvar": "qgen",
    "q_max_mvar": "qmax",
    "q_min_mvar": "qmin",
    "base_mva": "mbase",
    "source_r_pu": "zgenr",
    "source_x_pu": "zgenx",
    "step_up_r_pu": "rtr",
    "step_up_x_pu": "xtr",
}


def controls_of(parameters: Mapping[str, float]) -> frozenset[str]:
    """The controls that a case's solution parameters turn on."""
    return _ALWAYS_ON.union(*(controls for name, controls in SWITCHES.items() if parameters[name]))


def ratings(winding: str = "", prefix: str = "r", count: int = 8) -> dict[str, str]:
    """The field of each rating column, for a line or for one winding."""
    return {f"{winding}rate{k}_mva": f"{prefix}{k}" for k in range(1, count + 1)}


WINDING_RATINGS = ratings("w1_") | ratings("w2_", "rs", 3) | ratings("w3_", "rt", 3)


def columns(records: Records, fields: Mapping[str, str]) -> dict[str, Array]:
    """The values for each column, given the field that it comes from."""
    return {column: records[field] for column, field in fields.items()}


def nonzero_columns(records: Records, fields: Mapping[str, str]) -> dict[str, Array]:
    """Like ``columns``, without the fields that are all 0. A column left at its default costs nothing."""
    return {column: records[field] for column, field in fields.items() if records[field].any()}


def owner_columns(records: Records) -> dict[str, Array]:
    found = {}
    for k in range(1, 9):
        if (owner := records[f"o{k}"]).any():
            found[f"owner{k}"], found[f"owner{k}_share"] = owner, np.where(owner != 0, records[f"p{k}"], 1.0)
    return found
