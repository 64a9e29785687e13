"""The type codes of buses and branches, and what else reading and writing share."""

from pfkit.network.settings import LOCKED
from pfkit.syntax.arrays import Bools, Floats

LOAD, HOLDS_MVAR, GENERATOR, SWING = range(4)
LINE, FIXED_TAP, VOLTAGE_TAP, MVAR_TAP, PHASE_SHIFTER = range(5)

# The model's words, in the order of the codes.
BUS_KINDS = ("load", "load", "generator", "swing")
TAP_CONTROLS = ("none", "none", "voltage", "mvar", "mw")


# What the title holds beside the base and the name, and the paper's entry for an item that is not supplied.
BLANK_HEADING = {"date": "00/00/00", "sender": "0", "year": 0, "season": "0"}

RATINGS = {"rating1": "rate1_mva", "rating2": "rate2_mva", "rating3": "rate3_mva"}
# Area schedules are left out because the paper lets a sender enter dummy values for them.
CONTROLS = LOCKED | {"voltage_taps", "mvar_taps", "phase_shifters"}


def is_voltage_band(low: Floats, high: Floats) -> Bools:
    """Other limits are not voltages, whatever the type code says."""
    return (low >= 0.1) & (low <= high) & (high <= 2.0)
