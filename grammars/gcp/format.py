"""PSS/E's machine capability curves."""

from pfkit.compiler.registry.catalogue import folder_named
from pfkit.declare import Record, Revision, Samples, integer, real, text

psse = folder_named("raw").module("companions")


def _point(k):
    return [
        real(f"p{k}", f"Active output at point {k}", unit="MW", otherwise="no such point"),
        real(f"qt{k}", f"Highest reactive output at point {k}", 0.0, unit="Mvar"),
        real(f"qb{k}", f"Lowest reactive output at point {k}", 0.0, unit="Mvar"),
    ]


HEADER = Record(
    "header",
    "Change code",
    [
        integer("ic", "0 replaces all curves, 1 changes those listed", 0, choices=(0, 1)),
        integer("rev", "Revision of the program", otherwise="unknown"),
    ],
    single=True,
)

CURVE = Record(
    "curve",
    "Capability curve of a machine",
    [
        integer("ibus", "Bus", label="I", **psse.BUS_NUMBER),
        text("machid", "Identifier among the machines at the bus", "1", width=2, label="ID"),
        [_point(k) for k in range(1, 21)],
    ],
    closing="0 / END OF CAPABILITY CURVE DATA\n",
    key=("ibus", "machid"),
)

FORMAT = psse.companion_format(
    records=[HEADER, CURVE],
    revisions=[Revision(35, ("raw/tokens.lark", "gcp.lark"), meaning="Every revision has this layout")],
    closing="",
    samples={"curve": Samples(shapes=({"p1": ...},))},
)
