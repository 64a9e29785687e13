"""What a contingency study monitors.

If ``monitored_branches`` and ``monitored_buses`` are both empty, a study monitors every branch and bus. If
either has rows, it monitors only what the two list. It always monitors all ``interfaces``.
"""

from pfkit.core.table import Column
from pfkit.network.schema.columns import CIRCUIT, UNKNOWN, bus

TABLES = {
    # A row names a line, transformer or switch from either end, with all its sections or windings.
    "monitored_branches": [
        bus("from_bus", "One end of a branch whose loading is monitored"),
        bus("to_bus", "Its other end"),
        bus("tertiary_bus", "The third bus of a three-winding transformer"),
        CIRCUIT,
    ],
    # A bus may have several rows. All of them apply, so the tightest of each limit counts.
    "monitored_buses": [
        bus("bus", "A bus whose voltage is monitored"),
        Column("vm_min_pu", UNKNOWN, "Lowest voltage allowed; NaN means no limit"),
        Column("vm_max_pu", UNKNOWN, "Highest voltage allowed; NaN means no limit"),
        Column("vm_drop_pu", UNKNOWN, "Largest fall from the base case, as a positive number; NaN means any"),
        Column("vm_rise_pu", UNKNOWN, "Largest rise from the base case; NaN means any"),
    ],
}
