"""The IEEE common format with a section of meter readings."""

from construct import Struct

from pfkit.declare import Dialect, Record, at, integer, real

METER = Record(
    "meter",
    "A meter reading",
    Struct(
        at(1, 4, integer("bus", "Bus number")),
        at(6, 14, real("reading", "Metered load", 0.0, unit="MW")),
    ),
    opening="METER DATA FOLLOWS\n",
    closing="-999\n",
    omit_empty=True,
)

FORMAT = Dialect(grammar="dialect.lark", records=[METER])
