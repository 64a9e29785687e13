"""The contingencies of a study, and what it monitors.

If ``monitored_branches`` and ``monitored_buses`` are both empty, a study monitors every branch and bus. If
either has rows, it monitors only what the two list. It always monitors all ``interfaces``.
"""

from pfkit.core.table import Column
from pfkit.network.schema.columns import CIRCUIT, UNKNOWN, bus, choice

_ACTIONS = (
    *("open", "close", "increase", "decrease", "set", "move"),
    *("single", "double", "parallel", "skip", "none"),
)

TABLES = {
    # A row is one event, or one automatic statement. Its columns are the words of an outage's text.
    "contingencies": [
        Column("name", "", "Name of the contingency; blank names it after its events"),
        Column("number", 0, "Consecutive rows with the same number and name happen together; 0 stands alone"),
        choice(
            "action",
            "single, double and parallel make a contingency for each item, pair or set of parallel circuits; "
            "skip keeps a branch out of those; none does nothing",
            *_ACTIONS,
        ),
        Column("equipment", "branch", "As in an outage's text, such as generator, generation or ties"),
        bus("bus", "Its bus, or its first"),
        bus("to_bus", "The second bus of a branch, or the bus that gains by a move"),
        bus("tertiary_bus", "The third bus of a three-winding transformer"),
        Column("id", "", "Its circuit, id or name; blank means the only one, and * all"),
        Column("amount", 0.0, "The size of a change, in the unit of the next column"),
        choice("unit", "The unit of the amount", "mw", "mvar", "percent"),
        choice("part", "What a change acts on", "both", "active", "reactive"),
        Column("selection", "all", "The buses that an automatic statement covers, such as area 1"),
        Column("to_selection", "", "The buses at the far end of its ties; blank means any"),
        Column(
            "by_lowest_winding", False, "Whether a three-winding transformer counts at its lowest voltage"
        ),
        Column(
            "fault", "", "Why the contingency must not be run, such as a statement that is not understood"
        ),
    ],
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
