"""What PCFLO's numbered choices stand for."""

import numpy as np

from pfkit.network.schema.harmonics import BUILT_IN_SPECTRA
from pfkit.syntax.arrays import TEXT, Bools, Floats

# No file states a base, so percent is taken as MW.
BASE_MVA = 100.0

SWING, PV, PQ = 1, 2, 3
BUS_KINDS = {SWING: "swing", PV: "generator", PQ: "load"}
LOAD_MODELS = np.array(["resistive", "resistive", "parallel", "series", "none"], TEXT)

_GY, _Y, _D = "grounded_wye", "wye", "delta"
FROM_CONNECTIONS = np.array([_GY, _GY, _GY, _Y, _Y, _D, _GY, _Y, _D, _D], TEXT)
TO_CONNECTIONS = np.array([_GY, _GY, _Y, _GY, _Y, _D, _D, _D, _GY, _Y], TEXT)
GROUNDED, UNGROUNDED = (0, 1), 2

USER_TYPES = range(14, 34)
SPECTRUM_NAMES = np.array(["", *BUILT_IN_SPECTRA, *(f"type {number}" for number in USER_TYPES)], TEXT)

# Each flag of a load flow's options, and the control that it turns off.
DISABLING_FLAGS = {
    "no_remote_regulation": "remote_voltage",
    "no_interchange": "area_interchange",
    "no_q_limits": "q_limits",
    "no_taps": "voltage_taps",
}
CONTROLS = frozenset({*DISABLING_FLAGS.values(), "phase_shifters"})


def like_taps(low: Floats, high: Floats) -> Bools:
    """Whether limits are those of a tap, and not degrees."""
    return (low >= 0.5) & (high <= 1.5)


def wrapped(angle_deg: Floats) -> Floats:
    """Above -180 and up to 180."""
    return 180 - (180 - angle_deg) % 360
