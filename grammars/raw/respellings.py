"""Other ways to state the same equipment, for the fuzzer's ``equivalence`` oracle. RAWX shares them.

The arithmetic follows the definitions of CW, CZ and CM in the format's description. It goes by way of kV,
watts and siemens, and must share no code with the lowering that it tests.
"""

import math

_PAIRS = ("1_2", "2_3", "3_1")
_BUSES = {1: "ibus", 2: "jbus", 3: "kbus"}
_MOVES_RATIO = (1, 2)  # The values of COD with which RMA and RMI are in the units of WINDV.


def _transformers(document):
    """Each transformer's row and fields, and the base kV of its windings' buses, if all are known."""
    buses = document["bus"]
    base_kv = dict(zip(buses["ibus"].tolist(), buses["baskv"].tolist(), strict=True))
    for row, record in enumerate(document["transformer"].rows() if "transformer" in document else ()):
        bus_kv = {w: base_kv.get(record[bus], 0.0) for w, bus in _BUSES.items() if record[bus]}
        if len(bus_kv) > 1 and min(bus_kv.values()) > 0:
            yield row, record, bus_kv


def _system_mva(document):
    return float(document["caseid"]["sbase"][0])


def _pair_mva(record, pair, document):
    return record[f"sbase{pair}"] if record[f"sbase{pair}"] > 0 else _system_mva(document)


def _with_cw(code):
    """WINDV is in per unit of the bus's base with CW 1, in kV with 2, and in per unit of NOMV with 3."""

    def respell(document):
        for row, record, bus_kv in _transformers(document):
            fields = {}
            for w, kv in bus_kv.items():
                unit_kv = {1: kv, 2: 1.0, 3: record[f"nomv{w}"] or kv}
                limits = (f"rma{w}", f"rmi{w}") if abs(record[f"cod{w}"]) in _MOVES_RATIO else ()
                for name in (name for name in (f"windv{w}", *limits) if record[name] > 0):
                    fields[name] = record[name] * unit_kv[record["cw"] or 1] / unit_kv[code]
            if all(f"windv{w}" in fields for w in bus_kv):
                document["transformer"].set(row, cw=code, **fields)

    return respell


def _with_cz(code):
    """R and X are on the system base with CZ 1, and on the pair's base with 2.

    With CZ 3, R is the load loss at rated current in watts, and X is the magnitude of the impedance.
    """

    def respell(document):
        for row, record, bus_kv in _transformers(document):
            fields = {}
            for pair in _PAIRS if len(bus_kv) == 3 else _PAIRS[:1]:
                r, x, pair_mva = record[f"r{pair}"], record[f"x{pair}"], _pair_mva(record, pair, document)
                to_pair_base = pair_mva / _system_mva(document)
                if record["cz"] == 3:
                    r = r / (pair_mva * 1e6)
                    x = math.sqrt(x * x - r * r) if x > abs(r) else 0.0
                z = complex(r, x) * (1.0 if record["cz"] in (2, 3) else to_pair_base)
                if z.imag <= 0:  # A magnitude cannot state a capacitive reactance.
                    break
                spelt = {1: z / to_pair_base, 2: z, 3: complex(z.real * pair_mva * 1e6, abs(z))}[code]
                fields |= {f"r{pair}": spelt.real, f"x{pair}": spelt.imag}
            else:
                document["transformer"].set(row, cz=code, **fields)

    return respell


def _as_no_load_loss(document):
    """With CM 2, MAG1 is the loss in watts at NOMV1, and MAG2 the current there in per unit of the rated."""
    for row, record, bus_kv in _transformers(document):
        if record["cm"] == 1 and record["mag2"] < 0:
            siemens = complex(record["mag1"], record["mag2"]) * _system_mva(document) / bus_kv[1] ** 2
            drawn_mva = siemens * (record["nomv1"] or bus_kv[1]) ** 2
            current_pu = abs(drawn_mva) / _pair_mva(record, "1_2", document)
            document["transformer"].set(row, cm=2, mag1=drawn_mva.real * 1e6, mag2=current_pu)


def _other_end_first(document):
    """Lines, and the transformers that have two windings and nothing that belongs to winding 1 alone."""
    for row, line in enumerate(document["acline"].rows()):
        if not line.get("ratio") and min(line["ibus"], line["jbus"]) > 0:
            document["acline"].set(row, **_swapped(line, ibus="jbus", gi="gj", bi="bj"))
    for row, record, bus_kv in _transformers(document):
        is_symmetric = not (record["mag1"] or record["mag2"] or record["tab1"] or record["cod1"])
        if len(bus_kv) == 2 and is_symmetric and record["windv1"] > 0 and record["windv2"] > 0:
            fields = _swapped(record, ibus="jbus", windv1="windv2", nomv1="nomv2")
            document["transformer"].set(row, ang1=-record["ang1"], **fields)


def _swapped(record, **pairs):
    return {a: record[b] for one, other in pairs.items() for a, b in ((one, other), (other, one))}


def in_a_later_revision(document):
    """From revision 31 on, a later revision has a field of the same name for all that makes an admittance."""
    if not 31 <= document.revision < 36:
        return None
    later = min(document.revision + 2, 36)
    document["caseid"].set(0, rev=later)
    return later


RESPELLINGS = {
    **{f"CW {code}": _with_cw(code) for code in (2, 3, 1)},
    **{f"CZ {code}": _with_cz(code) for code in (2, 3, 1)},
    "CM 2": _as_no_load_loss,
    "other end first": _other_end_first,
}
