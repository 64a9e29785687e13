"""Cards for tests, placed by the column numbers of BPA's description and not by the declaration."""

import pfkit

# The first and last column of each number, and the first of each text.
_BUS = {"owner": 4, "zone": 19, "year": 19, "remote": 66, "remote_kv": (74, 77), "percent": (78, 80)}
_BUS |= {
    "pload": (21, 25),
    "qload": (26, 30),
    "g": (31, 34),
    "b": (35, 38),
    "pmax": (39, 42),
    "pgen": (43, 47),
}
_BUS |= {"qmax": (48, 52), "qmin": (53, 57), "vmax": (58, 61), "vmin": (62, 65)}
_BRANCH = {"owner": 4, "meter": 19, "circuit": 32, "section": 33, "rating": (34, 37), "r": (39, 44)}
_BRANCH |= {"x": (45, 50), "g": (51, 56), "b": (57, 62), "g2": (63, 68), "b2": (69, 74)}
_BRANCH |= {"tap1": (63, 67), "tap2": (68, 72), "mvar1": (34, 38), "mvar2": (44, 48)}
_BRANCH |= {"remote": 34, "remote_kv": (42, 45), "high": (46, 50), "low": (51, 55), "taps": (56, 57)}
_BRANCH |= {"flow_max": (58, 62), "flow_min": (63, 67)}


def card(start, *fields):
    """``fields`` are pairs of a place and a value. A place is a first column, or a first and a last."""
    line = bytearray(start.encode().ljust(130))
    for place, value in fields:
        first, last = place if isinstance(place, tuple) else (place, None)
        word = (value if isinstance(value, str) else _spelling(value, last)).encode("gbk")
        word = word.rjust(last - first + 1) if last else word
        assert not last or len(word) == last - first + 1, (place, value)
        line[first - 1 : first - 1 + len(word)] = word
    return line.decode("gbk").rstrip()


def _spelling(value, is_number):
    if not is_number:
        return str(value)
    word = f"{value:f}".rstrip("0")
    return word.replace("0.", ".", 1) if 0 < abs(value) < 1 else word


def bus(start, name, kv=230, **fields):
    return card(start, (7, name), ((15, 18), kv), *((_BUS[key], value) for key, value in fields.items()))


def branch(start, name1, name2, kv1=230, kv2=230, **fields):
    ends = (7, name1), ((15, 18), kv1), (20, name2), ((28, 31), kv2)
    return card(start, *ends, *((_BRANCH[key], value) for key, value in fields.items()))


def area(name, slack, export, *zones, start="A", kv=230):
    listed = ((36 + 3 * k, zone) for k, zone in enumerate(zones))
    own = [(14, slack), ((22, 25), kv), ((27, 34), export)] if slack else []
    return card(start, (4, name), *own, *listed)


def factor(start, code, *factors, only=""):
    placed = (((10 + 6 * k, 14 + 6 * k), value) for k, value in enumerate(factors) if value is not None)
    return card(start, (4, code), *placed, (35, only))


def converter(start, name, commutating, *more, kv=110):
    own = ((24, 25), "2"), ((31, 35), 5), ((36, 40), 140), ((41, 45), 80), (51, commutating), ((59, 62), 230)
    return card(start, (7, name), ((15, 18), kv), (19, "N1"), *own, *more)


def dc_line(start, name1, name2, ohm, *more):
    return card(start, (7, name1), ((15, 18), 110), (20, name2), ((28, 31), 110), ((38, 43), ohm), *more)


def text(*lines):
    return "".join(f"{line}\n" for line in lines).encode("gbk")


def read(*lines, **options):
    return pfkit.read(text(*lines), format="ipf", **options)


def errors(*lines, **options):
    try:
        read(*lines, **options)
    except pfkit.PfkitError as error:
        return [d for d in error.diagnostics if d.severity == "error"]
    raise AssertionError("the deck was read")


def warnings(net):
    return [d.code for d in net.diagnostics if d.severity == "warning"]


SWING = bus("BS", "DAM", zone="N1", vmax=1)
PAIR = (SWING, bus("B", "TOWN", zone="N1", pload=50, qload=20), branch("L", "DAM", "TOWN", x=0.1))
