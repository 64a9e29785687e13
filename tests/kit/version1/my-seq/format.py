"""seq with meter readings."""

from pfkit.declare import Dialect, Record, integer, real

METER = Record(
    "meter",
    "A meter reading",
    [
        integer("bus", "Bus number"),
        real("reading", "Metered load", 0.0, unit="MW"),
    ],
    heading=", BEGIN METER DATA",
    closing="0 / END OF METER DATA{next}\n",
)

FORMAT = Dialect(grammar="dialect.lark", records=[METER])
