"""Fields and framing that many OPF records have."""

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.declare import integer, real, text

psse = folder_named("raw").module("companions")
section = psse.section


def identifier(name, meaning):
    return text(name, meaning, "1", width=2)


def label(width):
    return text("label", "Label for reports", "", width=width)


def unused(declare, name, meaning):
    return declare(name, f"{meaning}; PSS/E does not use it", otherwise="none")


def penalty(name):
    return real(name, "Weight of a soft limit's penalty", 1.0)


BUS = integer("bus", "Bus", **psse.BUS_NUMBER)
MACHINE = [BUS, identifier("genid", "Identifier among the machines at the bus")]
BRANCH = [
    integer("ibus", "From bus", **psse.BUS_NUMBER),
    integer("jbus", "To bus", **psse.BUS_NUMBER),
    identifier("ckt", "Circuit"),
]
THIRD_BUS = integer("kbus", "Third bus of a three-winding transformer", 0, **psse.BUS_NUMBER)
STATUS = integer("status", "1 in service, 0 out", 1, choices=(0, 1))
LIMIT_TYPE = integer(
    "ltyp", "Limit: 0 only reported, 1 hard, 2 linear penalty, 3 quadratic penalty", 1, choices=(0, 1, 2, 3)
)
UNUSED_CURVE_TYPE = unused(integer, "ctyp", "Type of cost curve")
UNUSED_CURVE = unused(integer, "ctbl", "Cost curve")
