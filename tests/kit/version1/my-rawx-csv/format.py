"""RAWX tables as CSV, with meter readings on lines of their own among the rows."""

from pfkit.declare import Dialect, Record, integer, real

METER = Record(
    "meter",
    "A meter reading",
    [
        integer("bus", "Bus number"),
        real("reading", "Metered load", 0.0, unit="MW"),
    ],
    prefix="#METER ",
)

FORMAT = Dialect(grammar="dialect.lark", records=[METER])
