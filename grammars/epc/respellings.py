"""Other ways to state the same equipment, for the fuzzer's ``equivalence`` oracle.

The arithmetic follows the format's description, and must share no code with the lowering that it tests. The
description gives no unit for charging beside ohms, nor the winding to which a transformer's ohms are
referred. Here they are microsiemens and the first winding of the pair, as the reader's warnings say.
"""

_PHASE_SHIFTER = 4
_ENDS = {f"{a}_{name}": f"{b}_{name}" for a, b in ("ft", "tf") for name in ("bus", "name", "bkv")}


def _system_mva(document):
    stated = {row["name"].lower(): row["value"] for row in document["parameter"].rows()}
    return stated.get("sbase", 100.0)


def _base_kv(document):
    return dict(zip(document["bus"]["bus"].tolist(), document["bus"]["bkv"].tolist(), strict=True))


def _in_ohms(document):
    """One per unit is kV^2 / MVA ohms."""
    if document.revision == "powerio":
        return
    base_kv, system_mva = _base_kv(document), _system_mva(document)
    for row, line in enumerate(document["branch"].rows()):
        if not line["ohms"] and (ohm := base_kv.get(line["f_bus"], 0.0) ** 2 / system_mva):
            document["branch"].set(row, ohms=1, r=line["r"] * ohm, x=line["x"] * ohm, b=line["b"] / ohm * 1e6)
    for row, record in enumerate(document["transformer"].rows()):
        primary_kv = record["vnomp"] or base_kv.get(record["f_bus"], 0.0)
        ohms = {"zps": primary_kv**2 / (own_mva := record["tbase"] or system_mva)}
        if record["tert_bus"] > 0 or record["tert_name"].strip():
            tertiary_kv = record["vnomt"] or base_kv.get(record["tert_bus"], 0.0)
            ohms["zpt"] = primary_kv**2 / (record["tbasept"] or own_mva)
            ohms["zts"] = tertiary_kv**2 / (record["tbasets"] or own_mva)
        if not record["ohms"] and all(ohms.values()):
            fields = {pair + part: record[pair + part] * ohm for pair, ohm in ohms.items() for part in "rx"}
            document["transformer"].set(row, ohms=1, **fields)


def _on_another_base(document):
    """A transformer's impedances grow with its MVA base, and its magnetising admittance shrinks."""
    for row, record in enumerate(document["transformer"].rows()):
        if not record["ohms"] and document.revision != "powerio":
            fields = {"tbase": 4 * (record["tbase"] or _system_mva(document))}
            fields |= {name: 4 * record[name] for name in ("tbasept", "tbasets") if record[name]}
            fields |= {
                pair + part: 4 * record[pair + part] for pair in ("zps", "zpt", "zts") for part in "rx"
            }
            document["transformer"].set(row, gmag=record["gmag"] / 4, bmag=record["bmag"] / 4, **fields)


def _as_fixed_tap(document):
    """The primary's ratio is tapp + tapfp - 1, so a part of one tap, and of its limits, can move."""
    for row, record in enumerate(document["transformer"].rows()):
        if not record["iztabl"]:
            fields = {"tapp": (record["tapp"] or 1.0) - 0.05, "tapfp": (record["tapfp"] or 1.0) + 0.05}
            if record["type"] % 10 != _PHASE_SHIFTER:
                fields |= {"tmax": (record["tmax"] or 1.1) - 0.05, "tmin": (record["tmin"] or 0.9) - 0.05}
            document["transformer"].set(row, **fields)


def _loads_as_shunts(document):
    """A load's constant admittance is the power drawn at 1 pu. A shunt's susceptance supplies Mvar."""
    system_mva = _system_mva(document)
    for row, load in enumerate(document["load"].rows() if document.revision != "powerio" else ()):
        if load["st"] > 0 and load["bus"] and (load["g"] or load["b"]):
            place = {f"f_{name}": load[name] for name in ("bus", "name", "bkv")}
            document["shunt"].append(
                **place, id=f"Y{row % 10}", g=load["g"] / system_mva, b=-load["b"] / system_mva
            )
            document["load"].set(row, g=0.0, b=0.0)


def _other_end_first(document):
    branches = document["branch"]
    for row, line in enumerate(branches.rows() if (branches["sec"] <= 1).all() else ()):
        if not (line["gi"] or line["ohms"] or line["tf"] or line["tt"]) and line["f_bus"] and line["t_bus"]:
            branches.set(row, **{one: line[other] for one, other in _ENDS.items()})


def _with_twelve_owners(document):
    return "owners12" if document.revision == "standard" else None


RESPELLINGS = {
    "ohms": _in_ohms,
    "another MVA base": _on_another_base,
    "fixed tap": _as_fixed_tap,
    "loads as shunts": _loads_as_shunts,
    "other end first": _other_end_first,
    "twelve owners": _with_twelve_owners,
}
