"""Other ways to state the same sequence data, for the fuzzer's ``equivalence`` oracle.

The layouts follow the format's description, and must share no code with the declaration or the lowering.
"""

# A sequence file states no bases. The fuzzer lowers it onto a case that has these.
_SYSTEM_MVA, _MACHINE_MVA, _BUS_KV = 100.0, 250.0, 230.0
_WINDING_KV = (240.0, 220.0, 225.0)
_PAIR_MVA = (150.0, 160.0, 170.0)  # Of the windings 1-2, 2-3 and 3-1.

# A transformer's groundings, each with the index of its bases. A shared neutral has those of winding 1.
_GROUNDINGS = {"g1": 0, "g2": 1, "g3": 2, "nutrl": 0}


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


def _in_ohms(document):
    """One per unit is kV^2 / MVA ohms.

    A machine's grounding is on its own MVA and its bus's kV, and a transformer's is on the system's MVA and
    the winding's kV.
    """
    for kind in ("generator", "indmach") if document.revision >= 33 else ():
        for row, machine in enumerate(document[kind].rows()):
            if machine["czg"] == 1:
                ohms = _scaled(machine, {"zrg zxg": _BUS_KV**2 / _MACHINE_MVA})
                document[kind].set(row, czg=2, **ohms)
    factors = {f"r{name} x{name}": _WINDING_KV[k] ** 2 / _SYSTEM_MVA for name, k in _GROUNDINGS.items()}
    for records, row, transformer in _with_unit_codes(document):
        if transformer["czg"] == 1:
            records.set(row, czg=3, **_scaled(transformer, factors))


def _on_own_bases(document):
    """A transformer's impedances grow with their MVA base. With two windings, there is only one such base."""
    for records, row, transformer in _with_unit_codes(document):
        growth = [_PAIR_MVA[k if transformer["kbus"] else 0] / _SYSTEM_MVA for k in range(3)]
        if transformer["cz0"] == transformer["czg"] == 1:
            factors = {f"r0{k + 1} x0{k + 1}": growth[k] for k in range(3)}
            factors |= {f"r{name} x{name}": growth[k] for name, k in _GROUNDINGS.items()}
            records.set(row, cz0=2, czg=2, **_scaled(transformer, factors))


def _with_unit_codes(document):
    """The transformers that may use other units: those with a connection code of two digits."""
    for kind in ("transformer", "transformer3") if document.revision >= 33 else ():
        for row, transformer in enumerate(document[kind].rows()):
            if 10 < transformer["cc"] < 100:
                yield document[kind], row, transformer


def _scaled(record, factors):
    """Each field times its factor, less those that are 0 or left out."""
    return {
        name: record[name] * factor
        for names, factor in factors.items()
        for name in names.split()
        if abs(record.get(name, 0.0)) > 0
    }


RESPELLINGS = {
    "revision 32": _as_revision_32,
    "other end first": _other_end_first,
    "ohms": _in_ohms,
    "own MVA bases": _on_own_bases,
}
