"""Other ways to state the same equipment, for the fuzzer's ``equivalence`` oracle. RAWX shares them.

The arithmetic follows the definitions of CW, CZ and CM in the format's description. It goes by way of kV,
watts and siemens, and must share no code with the lowering that it tests.
"""

import math

_PAIRS = ("1_2", "2_3", "3_1")
_BUSES = {1: "ibus", 2: "jbus", 3: "kbus"}
_MOVES_ANGLE = (3, 5)  # With any other COD, RMA and RMI are in the units of WINDV.
_NOT_PRINTED = ("sysswd", "facts", "gne", "indmach", "twotermdc", "vscdc", "ntermdc", "impcortable")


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
                limits = () if abs(record[f"cod{w}"]) in _MOVES_ANGLE else (f"rma{w}", f"rmi{w}")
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


def _as_fixed_shunts(document):
    """YP and YQ of a load, the end shunts of a line, and MAG1 and MAG2 at winding 1 are shunts at a bus.

    In all of them, as in a fixed shunt, a positive susceptance is capacitive.
    """
    system_mva, shunts = _system_mva(document), {}
    for kind, bus, g, b, unit_mva in (
        ("load", "ibus", "yp", "yq", 1.0),
        ("acline", "ibus", "gi", "bi", system_mva),
        ("acline", "jbus", "gj", "bj", system_mva),
        ("transformer", "ibus", "mag1", "mag2", system_mva),
    ):
        for row, record in enumerate(document[kind].rows() if _is_plain(document) else ()):
            if record["stat"] == 1 and record.get("cm", 1) == 1 and (record[g] or record[b]):
                shunts[record[bus]] = shunts.get(record[bus], 0) + complex(record[g], record[b]) * unit_mva
                document[kind].set(row, **{g: 0.0, b: 0.0})
    for bus, mva in shunts.items():
        document["fixshunt"].append(ibus=bus, shntid="YY", gl=mva.real, bl=mva.imag)


def _is_plain(document):
    """Whether the case has fixed shunt records, and all its buses are numbered, whole and in service."""
    if "fixshunt" not in document or (document["bus"]["ide"] == 4).any():
        return False
    ends = (document[kind][bus] for kind in ("acline", "transformer") for bus in ("ibus", "jbus"))
    has_nodes = "subnode" in document and len(document["subnode"])
    return not has_nodes and all((numbers > 0).all() for numbers in (*ends, document["load"]["ibus"]))


def as_revision_26(document):
    """The buses, loads, generators and branches, printed field by field in the order of revision 26.

    There a fixed shunt is part of its bus, and a transformer is a branch with one ratio and an adjustment
    record. Equipment that this revision states in no such way is first removed.
    """
    if not _is_plain(document) or any(len(document[kind]) for kind in _NOT_PRINTED if kind in document):
        return None
    transformers = document["transformer"]
    is_simple = [
        not (t["kbus"] or t["tab1"]) and t["cw"] == t["cz"] == t["cm"] == 1 for t in transformers.rows()
    ]
    transformers.remove([row for row, simple in enumerate(is_simple) if not simple])
    document["swshunt"].remove(list(range(len(document["swshunt"]))))
    transformers = [_as_branch(record) for record in document["transformer"].rows()]
    lines = ({**line, "ratio": 0, "angle": 0} for line in document["acline"].rows())
    sections = {
        "ibus name baskv ide gl bl area zone vm va owner": [
            bus | _shunt_at(bus["ibus"], document) for bus in document["bus"].rows()
        ],
        "ibus loadid stat area zone pl ql ip iq yp yq owner": document["load"].rows(),
        "ibus machid pg qg qt qb vs ireg mbase zr zx rt xt gtap stat rmpct pt pb": document[
            "generator"
        ].rows(),
        "ibus jbus ckt rpu xpu bpu rate1 rate2 rate3 ratio angle gi bi gj bj stat len": [
            *lines,
            *transformers,
        ],
        "ibus jbus ckt cont1 rma rmi vma1 vmi1 step": [t for t in transformers if t["cod1"] == 1],
    }
    text = [f"0, {_system_mva(document)}, 26", "", ""]
    for names, records in sections.items():
        text += [",".join(_printed(record[name]) for name in names.split()) for record in records] + ["0"]
    return "\n".join([*text, "Q", ""]).encode()


def _as_branch(record):
    """Without the ratio t2 of winding 2, the ratio is t1 / t2, and the impedance is t2^2 times as large."""
    t2 = record["windv2"]
    impedance = {"rpu": record["r1_2"] * t2**2, "xpu": record["x1_2"] * t2**2, "bpu": 0, "len": 0}
    shunts = {"gi": record["mag1"], "bi": record["mag2"], "gj": 0, "bj": 0}
    ratings = {f"rate{k}": record[f"wdg1rate{k}"] for k in (1, 2, 3)}
    step = (record["rma1"] - record["rmi1"]) / max(record["ntp1"] - 1, 1)
    tap = {
        "ratio": record["windv1"] / t2,
        "angle": record["ang1"],
        "rma": record["rma1"],
        "rmi": record["rmi1"],
    }
    return record | impedance | shunts | ratings | tap | {"step": step}


def _shunt_at(bus, document):
    shunts = [shunt for shunt in document["fixshunt"].rows() if shunt["ibus"] == bus and shunt["stat"]]
    return {name: sum(shunt[name] for shunt in shunts) for name in ("gl", "bl")}


def _printed(value):
    if isinstance(value, str):
        return f'"{value}"' if "'" in value else f"'{value}'"
    return "" if math.isnan(value) else repr(value)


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
    "fixed shunts": _as_fixed_shunts,
    "other end first": _other_end_first,
}
