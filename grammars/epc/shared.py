"""Fields and framing that many EPC records have. Names follow the description, with _ for a blank."""

from dataclasses import replace

from pfkit.declare import During, Part, Record, integer, real, text

CONTINUED = " /\n  "
GROUP_NUMBER = {"limits": (0, 999)}  # Of an area or a zone.


def group(name, meaning, items, captions="", omit_empty=False, descriptive=False, key=()):
    """A record kind, and the keyword line that opens its group."""
    opening = f"{name.replace('_', ' ')} data  [{{count}}]  {captions}".rstrip() + "\n"
    count = integer(
        "count", "Number of records; the next keyword ends the group whatever it says", 0, counts=name
    )
    return [
        Record(
            name, meaning, items, opening=opening, omit_empty=omit_empty, key=key, _descriptive=descriptive
        ),
        Record(f"{name}_heading", f"The keyword line of the {name} records", [count], framing=True),
    ]


def values(*items):
    """The fields after the colon."""
    return Part("values", list(items), prefix=" : ")


def on_next_line(field):
    """A field that PSLF puts at the start of a continuation line."""
    return replace(field, before=CONTINUED)


def bus(prefix="", role="Bus"):
    """A reference to a bus. Either its number, or its name and voltage, may be a placeholder."""
    return [
        integer(
            f"{prefix}bus", f"{role}; 0 or -1 with a blank name is none", otherwise="found by name and kV"
        ),
        text(f"{prefix}name", f"{role}: name", "", width=12),
        real(f"{prefix}bkv", f"{role}: base voltage", 0.0, unit="kV"),
    ]


def identifier(name="id", meaning="Identifier among those at the bus"):
    return text(name, meaning, "1", width=2)


def status(meaning="1 in service, 0 out", choices=(0, 1)):
    return integer("st", meaning, 1, choices=choices)


def ratings(first, last, prefix="r", of=""):
    return [real(f"{prefix}{k}", f"Rating {k}{of}", 0.0, unit="MVA") for k in range(first, last + 1)]


def loss_share(name="aloss", end="the from end"):
    return real(name, f"Share of the losses that is assigned to {end}", 0.0)


def owners(last, first=1):
    return [
        field
        for k in range(first, last + 1)
        for field in (integer(f"o{k}", f"Owner {k}", 0), real(f"p{k}", f"Share of owner {k}", 0.0))
    ]


def later(name, meaning, default=0.0, **options):
    """A number that only files after version 15.1 have. Programs differ here, so text is accepted too."""
    return real(name, meaning, default, or_text=True, **options)


def unless_powerio(usual, in_powerio=()):
    """Fields that the powerio library's exports replace or leave out."""
    return [During(usual, revisions=("standard", "owners12")), During(in_powerio, revisions=("powerio",))]


def unused(*positions):
    return [later(f"field{k}", f"Field {k} after the colon, which is not described") for k in positions]


TWO_ENDS = [*bus("f_", "From bus"), *bus("t_", "To bus")]
CIRCUIT = identifier("ck", "Circuit")
SECTION = integer("sec", "Section, counted from the from bus", 1, limits=(0, 9))
LONG_ID = text("long_id", "Long identifier", "", width=32)
AREA_ZONE = [integer("ar", "Area", 0, **GROUP_NUMBER), integer("z", "Zone", 0, **GROUP_NUMBER)]
OWNER = integer("owner", "Owner", 0)
DATES = [
    integer("d_in", "Date of commissioning, as yymmdd; it has no effect", 400101),
    integer("d_out", "Date of retirement, as yymmdd; it has no effect", 391231),
]
PROJECT = integer("projid", "Project, for information", 0)
NORMAL_STATUS = integer("nst", "Normal status, for information", 1, choices=(0, 1))
PLANNING = [*DATES, PROJECT, NORMAL_STATUS]
MORE_OWNERS = During(owners(12, first=9), revisions=("owners12",))
