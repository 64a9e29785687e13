"""Substations, with their nodes, switching devices and equipment terminals."""

from pfkit.declare import During, Part, Record, integer, real, text

from .shared import (
    I_BUS,
    NEEDED,
    NODE_NUMBER,
    bus,
    identifier,
    long_name,
    not_ending_section,
    ratings,
    section,
    status,
)

SUBSTATION = integer("isub", "Substation", inherited=True)


def _inner(name, heading, meaning, items, **options):
    closing = f"0 / END OF SUBSTATION {heading} DATA\n"
    return Record(
        name, meaning, During([SUBSTATION, not_ending_section(items)], since=34), closing=closing, **options
    )


SUBSTATIONS = [
    section(
        "sub",
        "SUBSTATION",
        "Substation",
        During(
            since=34,
            items=[
                integer("isub", "Substation", label="IS", limits=(1, 99_999)),
                long_name(),
                real("lati", "Latitude, north positive", 0.0, unit="deg"),
                real("long", "Longitude, east positive", 0.0, unit="deg"),
                real("srg", "DC resistance of the ground grid", 0.1, unit="ohm", aliases=("sgr",)),
            ],
        ),
        key=("isub",),
    ),
    _inner(
        "subnode",
        "NODE",
        "Node of a substation",
        [
            integer("inode", "Node", label="NI", **NODE_NUMBER),
            long_name(),
            bus("ibus", "The bus that it is part of", label="I", **NEEDED),
            status(label="STATUS"),
            real("vm", "Voltage magnitude", unit="pu", otherwise="that of the bus"),
            real("va", "Voltage angle", unit="deg", otherwise="that of the bus"),
        ],
        key=("isub", "inode"),
    ),
    _inner(
        "subswd",
        "SWITCHING DEVICE",
        "Switching device between nodes",
        [
            integer("inode", "From node", label="NI", **NODE_NUMBER),
            integer("jnode", "To node", 0, label="NJ", **NODE_NUMBER),
            identifier("swdid", "Circuit", label="CKT"),
            long_name(),
            integer("type", "1 connector, 2 breaker, 3 disconnector", 1, choices=(1, 2, 3)),
            integer("stat", "0 open, 1 closed, 2 stuck closed", 1, choices=(0, 1, 2), label="STATUS"),
            integer("nstat", "Normal state", 1, choices=(0, 1, 2)),
            real("xpu", "Reactance", 0.0001, unit="pu", label="X"),
            During(ratings(count=3), until=35),
            text("rsetnam", "Its rating set", "", width=40, since=36),
        ],
        key=("isub", "inode", "jnode", "swdid"),
    ),
    _inner(
        "subterm",
        "TERMINAL",
        "The node that a piece of equipment connects to",
        [
            I_BUS,
            integer("inode", "Node", 0, label="NI", **NODE_NUMBER),
            text(
                "type",
                "L load, F fixed shunt, M machine, B or 2 branch, 3 three windings, S switched shunt, "
                "I induction machine, D, V or N DC line, A FACTS device",
                width=1,
                choices=tuple("LFMB23SIDVNA"),
            ),
            bus("jbus", "Far bus of a branch or transformer", 0, label="J"),
            bus("kbus", "Other far bus of a three-winding transformer", 0, label="K"),
            Part(
                "equipment",
                text("eqid", "Identifier, circuit or name", "1", width=12, label="ID"),
                prefix=",",
            ),
        ],
    ),
]
