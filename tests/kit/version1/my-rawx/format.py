"""RAWX with meter readings. Its tables name themselves, so a new one needs no grammar."""

from pfkit.declare import Dialect, Record, integer, real

METER = Record(
    "meter",
    "A meter reading",
    [
        integer("bus", "Bus number"),
        real("reading", "Metered load", 0.0, unit="MW"),
    ],
)

FORMAT = Dialect(records=[METER])
