"""Other ways to state the same sequence data, for the fuzzer's ``equivalence`` oracle.

The layouts follow the format's description, and must share no code with the declaration or the lowering.
"""

# The fuzzer lowers these files onto a case with this system base, which a sequence file does not state.
_SYSTEM_MVA = 100.0


def _as_revision_32(document):
    """Up to revision 32, each sequence has its own sections, and loads and shunts are in per unit.

    A load is an admittance at its bus, and a positive susceptance is capacitive, as in the later revisions.
    """
    if document.revision < 33:
        return None
    units = [unit for unit in document["generator"].rows() if _all_given(unit)]
    buses = document["load"]["ibus"].tolist()
    loads = [load for load in document["load"].rows() if buses.count(load["ibus"]) == 1]
    sections = [
        *([_fields(unit, "ibus machid", names) for unit in units] for names in _IMPEDANCES),
        [_per_unit(load, "ibus", "pneg qneg") for load in loads if load["pneg"] and load["qneg"]],
        [_per_unit(load, "ibus", "pzero qzero") for load in loads if load["grdflg"] == 1],
        [_fields(line, "ibus jbus ckt rlinz xlinz bchz gi bi gj bj") for line in document["branch"].rows()],
        [],
        [],
        [_per_unit(shunt, "ibus", "bz1 bz2 bz3 bz4 bz5 bz6 bz7 bz8") for shunt in document["swshunt"].rows()],
        [_per_unit(shunt, "ibus shntid", "gszero bszero") for shunt in document["fixshunt"].rows()],
    ]
    lines = ["0, 32", *(line for section in sections for line in (*section, "0")), "Q", ""]
    return "\n".join(lines).encode()


_IMPEDANCES = ("zrpos zxppdv", "zrneg zxnegdv", "zr0 zx0dv")


def _all_given(unit):
    """Whether a generator states each impedance, and has no grounding, which revision 32 lacks."""
    values = [unit[name] for name in " ".join(_IMPEDANCES).split()]
    return all(value == value for value in values) and not (unit["zrg"] or unit["zxg"])


def _fields(record, *names):
    return ", ".join(repr(record[name]) for name in " ".join(names).split())


def _per_unit(record, keys, powers):
    return ", ".join([_fields(record, keys), *(repr(record[name] / _SYSTEM_MVA) for name in powers.split())])


def _other_end_first(document):
    """A line's end shunts go with their buses."""
    for row, line in enumerate(document["branch"].rows()):
        pairs = (("ibus", "jbus"), ("gi", "gj"), ("bi", "bj"))
        document["branch"].set(row, **{a: line[b] for pair in pairs for a, b in (pair, pair[::-1])})


RESPELLINGS = {"revision 32": _as_revision_32, "other end first": _other_end_first}
