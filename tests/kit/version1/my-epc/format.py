"""epc with meter readings."""

from pfkit.declare import Dialect, Record, integer, real

METER = Record(
    "meter",
    "A meter reading",
    [
        integer("bus", "Bus number"),
        real("reading", "Metered load", 0.0, unit="MW"),
    ],
    opening="meter data  [{count}]\n",
    omit_empty=True,
)

FORMAT = Dialect(grammar="dialect.lark", records=[METER])
