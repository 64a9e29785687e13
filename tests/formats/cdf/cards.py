"""Lays records out in the paper's columns, without pfkit's declaration or printer."""

import pfkit

BUS = {
    "number": (1, 4), "name": (6, 17), "area": (19, 20), "zone": (21, 23), "type": (26, 26), "vm": (28, 33),
    "va": (34, 40), "pd": (41, 49), "qd": (50, 58), "pg": (59, 67), "qg": (68, 75), "kv": (77, 83),
    "desired": (85, 90), "most": (91, 98), "least": (99, 106), "g": (107, 114), "b": (115, 122),
    "remote": (124, 127),
}  # fmt: skip
BRANCH = {
    "tap": (1, 4), "z": (6, 9), "area": (11, 12), "zone": (13, 15), "circuit": (17, 17), "type": (19, 19),
    "r": (20, 29), "x": (30, 39), "b": (41, 49), "rate1": (51, 55), "rate2": (57, 61), "rate3": (63, 67),
    "control": (69, 72), "side": (74, 74), "ratio": (77, 82), "angle": (84, 90), "low": (91, 97),
    "high": (98, 104), "step": (105, 111), "least": (113, 119), "most": (120, 126),
}  # fmt: skip
TITLE = " 01/02/25 PFKIT                 100.0 2025 W A SMALL CASE"


def _card(columns, values):
    card = ""
    for name, (first, last) in columns.items():
        word, width = str(values.get(name, 0)), last - first + 1
        card = card.ljust(first - 1) + (word.ljust(width) if name == "name" else word.rjust(width))
    return card


def bus(number, **values):
    return _card(BUS, {"number": number, "name": f"BUS {number}", "area": 1, "zone": 1, "vm": 1.0} | values)


def branch(tap, z, **values):
    return _card(BRANCH, {"tap": tap, "z": z, "area": 1, "zone": 1, "circuit": 1, "x": 0.1} | values)


def over(card, column, text):
    """The card with some text laid over it from this column."""
    return card.ljust(column - 1)[: column - 1] + text + card[column - 1 + len(text) :]


SWING = bus(1, type=3, desired=1.0)


def case(buses=(), branches=(), title=TITLE, rest="END OF DATA\n"):
    """Bus 1 is the swing bus. Unless others are given, a line joins it to a load at bus 2."""
    buses, branches = [SWING, *(buses or [bus(2, pd=50.0)])], branches or [branch(1, 2)]
    lines = [title, f"BUS DATA FOLLOWS {len(buses)} ITEMS", *buses, "-999"]
    lines += [f"BRANCH DATA FOLLOWS {len(branches)} ITEMS", *branches, "-999"]
    return ("\n".join(lines) + "\n" + rest).encode()


def read(*arguments, **options):
    return pfkit.read(case(*arguments, **options))


def codes(diagnostics):
    return [diagnostic.code for diagnostic in diagnostics]
