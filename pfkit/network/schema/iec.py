"""What the method of IEC 60909 needs beyond the sequence data."""

from pfkit.core.table import Column
from pfkit.network.schema.columns import UNKNOWN, bus, choice

IEC_KINDS = ("unknown", "generator", "feeder", "motor", "asynchronous", "doubly_fed", "converter")
UNIT_TAPS = ("none", "on_load", "off_load")

_POLE_PAIRS = Column("pole_pairs", 0, "Pairs of poles of a motor, for information; 0 means unknown")
_POWER_FACTOR = Column("rated_power_factor", UNKNOWN, "Rated power factor")

TABLES = {
    "generators": [
        choice("iec_kind", "What it stands for; the last three are wind and solar units", *IEC_KINDS),
        Column("rated_kv", 0.0, "Rated voltage; 0 means the bus's base"),
        Column("voltage_range_percent", 0.0, "By how much it is run above its rated voltage"),
        _POWER_FACTOR,
        _POLE_PAIRS,
        choice("unit_taps", "The tap changer of its power-station unit; none means no unit", *UNIT_TAPS),
        *(bus(f"unit_{end}_bus", "A bus of the unit transformer") for end in ("from", "to", "tertiary")),
        Column("unit_circuit", "", "The circuit of the unit transformer"),
        Column("unit_tap_range_percent", 0.0, "Range of its off-load taps"),
        *(
            column
            for s in "120"
            for column in (
                Column(f"fault{s}_current_pu", UNKNOWN, f"Fault over rated current, in sequence {s}"),
                Column(f"fault{s}_r_over_x", 0.1, "R/X of the impedance that this current gives"),
            )
        ),
        Column("peak_factor", 1.7, "A doubly fed unit's peak current over sqrt(2) times its initial current"),
        Column("steady_max_current_pu", UNKNOWN, "Highest steady fault current, for information"),
        Column("steady_min_current_pu", UNKNOWN, "Lowest steady fault current, for information"),
    ],
    "transformers": [
        Column(f"nameplate{p}_mva", 0.0, f"Rating of the pair {p}; 0 means base{p}_mva") for p in (12, 23, 31)
    ],
    "induction_machines": [
        _POLE_PAIRS,
        _POWER_FACTOR,
        Column("efficiency_percent", UNKNOWN, "Efficiency at the rating"),
    ],
}
