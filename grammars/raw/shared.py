"""Fields and framing that many RAW records have. Names are RAWX's keys; labels are the RAW manual's."""

import math
from dataclasses import replace

from pfkit.declare import During, Record, integer, real, text
from pfkit.syntax.declaration import Field

# A field that a new record must state. A change may leave it out, so only the lowering can check it.
NEEDED = {"otherwise": "required, except in a change"}

# The manual's rules for what is written. A number that other records point at is never fitted here.
HIGHEST_BUS = 999_997
BUS_NUMBER = {"limits": (1, HIGHEST_BUS)}
SIGNED_BUS_NUMBER = {"limits": (-HIGHEST_BUS, HIGHEST_BUS)}
GROUP_NUMBER = {"limits": (1, 9999)}  # Of an area, a zone or an owner.
NODE_NUMBER = {"limits": (1, 999)}
# A share or a step must be positive. The least that PSS/E's five decimals show acts as 0 does.
POSITIVE = {"limits": (1e-5, math.inf), "fit": "clip"}


def not_ending_section(items):
    """The same items, whose first field may not hold the 0 or the blank name that ends a section."""
    if isinstance(items, Field):
        return replace(items, forbidden=("", "0") if items.type == "text" else (0,))
    if isinstance(items, During):
        return replace(items, items=not_ending_section(items.items))
    return [not_ending_section(items[0]), *items[1:]]


def section(name, heading, meaning, items, *, noun="DATA", **options):
    """A record kind that has a section to itself."""
    closing = f"0 / END OF {heading} {noun}{{next}}\n"
    items = items if options.get("framing") else not_ending_section(items)
    return Record(name, meaning, items, heading=f", BEGIN {heading} {noun}", closing=closing, **options)


def bus(name, meaning, default=None, **options):
    """A bus number, or an extended name: the bus's name and base voltage in one quoted text."""
    return integer(name, meaning, default, or_text=True, **(BUS_NUMBER | options))


def node(name, of, **options):
    return integer(name, f"Substation node of {of}", 0, **NODE_NUMBER, **options)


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
    return integer(name, name.capitalize(), otherwise="that of the bus", **(GROUP_NUMBER | options))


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
        absent = {"otherwise": first} if k == 1 else {"default": 0}
        fields += [
            integer(f"o{k}", f"Owner {k}", **absent, **GROUP_NUMBER),
            real(f"f{k}", f"Share of owner {k}", 1.0, **POSITIVE),
        ]
    return fields


def regulating_share(name="rmpct", **options):
    return real(name, "Share of the Mvar that hold the regulated bus", 100.0, unit="%", **POSITIVE, **options)


I_BUS = bus("ibus", "Bus", label="I")
FROM_BUS = bus("ibus", "From bus", label="I")
TO_BUS = bus(
    "jbus", "To bus; up to revision 30, negative if it is the metered end", label="J", **SIGNED_BUS_NUMBER
)
CIRCUIT = identifier("ckt", "Circuit", forbidden_first="&")  # An ampersand marks a multi-section line.
