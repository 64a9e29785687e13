"""Fields and framing that many RAW records have. Names are RAWX's keys; labels are the RAW manual's."""

from pfkit.declare import Record, integer, real, text

# A field that a new record must state. A change may leave it out, so only the lowering can check it.
NEEDED = {"otherwise": "required, except in a change"}


def section(name, heading, meaning, items, *, noun="DATA", **options):
    """A record kind that has a section to itself."""
    closing = f"0 / END OF {heading} {noun}{{next}}\n"
    return Record(name, meaning, items, heading=f", BEGIN {heading} {noun}", closing=closing, **options)


def bus(name, meaning, default=None, **options):
    """A bus number, or an extended name: the bus's name and base voltage in one quoted text."""
    return integer(name, meaning, default, or_text=True, **options)


def node(name, of, **options):
    return integer(name, f"Substation node of {of}", 0, **options)


def identifier(name, meaning="Identifier among those at the bus", default="1", **options):
    return text(name, meaning, default, width=2, **options)


def status(name="stat", **options):
    return integer(name, "1 in service, 0 out", 1, choices=(0, 1), **options)


def metered_end(**options):
    return integer("met", "Metered end: up to 1 the first, from 2 the second", 1, choices=(1, 2), **options)


def long_name(**options):
    return text("name", "Name", "", width=40, **options)


def of_bus(name, **options):
    """An area, zone or owner that defaults to that of the bus."""
    return integer(name, name.capitalize(), otherwise="that of the bus", **options)


def ratings(prefix="rate", count=12, label="RATE"):
    """Before revision 34 there are three ratings, RATEA to RATEC."""
    return [
        real(
            f"{prefix}{k}",
            f"Rating {k}",
            0.0,
            unit="MVA",
            label=f"{label}{k}",
            since=34 if k > 3 else None,
        )
        for k in range(1, count + 1)
    ]


def owners(first="that of the bus"):
    fields = []
    for k in range(1, 5):
        owner = integer("o1", "Owner 1", otherwise=first) if k == 1 else integer(f"o{k}", f"Owner {k}", 0)
        fields += [owner, real(f"f{k}", f"Share of owner {k}", 1.0)]
    return fields


def regulating_share(name="rmpct", **options):
    return real(name, "Share of the Mvar that hold the regulated bus", 100.0, unit="%", **options)


I_BUS = bus("ibus", "Bus", label="I")
FROM_BUS = bus("ibus", "From bus", label="I")
TO_BUS = bus("jbus", "To bus; up to revision 30, negative if it is the metered end", label="J")
CIRCUIT = identifier("ckt", "Circuit")
