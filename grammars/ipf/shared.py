"""Helpers that declare the fields which many cards have in common."""

from construct import Struct

from pfkit.declare import During, Record, at, real, text

IPF, PSD_BPA = "ipf", "psd-bpa"

CHANGE = at(
    3,
    3,
    text("change", "Blank adds, D deletes, M modifies, R restores", "", choices=("", "D", "M", "R")),
)
OWNER = at(4, 6, text("owner", "Owner code", ""))
ZONE = at(19, 20, text("zone", "Zone code", ""))
DATE_IN = at(75, 77, text("date_in", "Month (1 to 9, O, N, D) and year in which it enters service", ""))
DATE_OUT = at(78, 80, text("date_out", "Month and year in which it leaves service", ""))


def card(name, prefix, meaning, *fields, key=()):
    return Record(name, meaning, Struct(*fields), prefix=prefix, key=key)


def card_by_dialect(name, prefix, meaning, fields, *, ipf, psd_bpa, key=()):
    """Declare a card whose last fields differ between the dialects."""
    layouts = [
        During(Struct(*fields, *ipf), revisions=(IPF,)),
        During(Struct(*fields, *psd_bpa), revisions=(PSD_BPA,)),
    ]
    return Record(name, meaning, layouts, prefix=prefix, key=key)


def subtype(meaning, *choices):
    return at(2, 2, text("subtype", meaning, "", choices=choices))


def number(first, last, name, meaning, unit="", decimals=0, **rules):
    """A number in Fortran's Fw.d form: without a point, its last d digits are decimals. A blank is 0."""
    return at(first, last, real(name, meaning, 0.0, unit=unit, decimals=decimals, **rules))


def remark(first, last, name, meaning, unit="", decimals=0):
    """A number that the power flow does not need, in columns where people also write notes."""
    return at(first, last, real(name, meaning, 0.0, unit=unit, decimals=decimals, or_text=True))


def bus_name(first, name, kv, meaning):
    """The two fields that identify a bus: eight columns of name and four of base voltage."""
    return (
        at(first, first + 7, text(name, f"Name of {meaning}", "")),
        number(first + 8, first + 11, kv, f"Base voltage of {meaning}", "kV", limits=(0, 9999)),
    )


def codes(first, count, width, name, meaning):
    """A list of codes with one column between them."""
    starts = range(first, first + count * (width + 1), width + 1)
    return [
        at(start, start + width - 1, text(f"{name}{k}", f"{meaning} {k}", ""))
        for k, start in enumerate(starts, 1)
    ]


BUS = bus_name(7, "name", "kv", "the bus")
