"""Other ways to state the same equipment, for the fuzzer's ``equivalence`` oracle.

A later row changes the fields that it gives, so most of these add a row that states a value in another form.
The arithmetic goes through the transformer's windings in kV and its impedance in ohms, and must share no
code with the lowering that it tests:

- The winding at the from bus has XFNomkVbaseFrom * (Tapxfbase + TapFixedFrom - 1) kV, and that at the to
  bus XFNomkVbaseTo * TapFixedTo kV. On the system base, the winding at the to bus has that bus's voltage.
- R, X, G and B are at the winding of the to bus. Gmag and Bmag are at the base voltage of the from side.
"""

from typing import Any, NamedTuple

import numpy as np

_IMPEDANCES, _ADMITTANCES, _MAGNETISING = ("r", "x"), ("g", "b"), ("gmag", "bmag")
_BASES = ("xfmvabase", "xfnomkvbasefrom", "xfnomkvbaseto", "tapfixedfrom", "tapfixedto")
_KEY = ("busnumfrom", "busnumto", "circuit")
_SHARES = np.array([0.25, 0.75])
_Fields = dict[str, Any]


class _Windings(NamedTuple):
    """The bases of a transformer's per-unit values."""

    mva: float
    from_kv: float
    to_kv: float  # With the fixed tap.
    fixed_tap: float = 0.0  # At the from bus, less 1.


def _stated(records: Any) -> list[_Fields]:
    """The fields that each row gives."""
    given = {name: records.given(name).tolist() for name in records.columns}
    return [{name: row[name] for name in row if given[name][k]} for k, row in enumerate(records.rows())]


def _buses(document: Any) -> dict[int, _Fields]:
    buses: dict[int, _Fields] = {}
    for row in _stated(document["bus"]):
        buses.setdefault(row.get("number", 0), {}).update(row)
    return buses


def _system_mva(document: Any) -> float:
    columns, rows = document["sim_solution_options"], document["sim_solution_options_value"]
    stated = [(at, row.get("mvabase")) for at, row in zip(columns.offsets, _stated(columns), strict=True)]
    for at, row in zip(rows.offsets, rows.rows(), strict=True):
        stated.append((at, row["value"] if row["option"].lower() in ("mvabase", "sbase") else None))
    return float(max(((at, mva) for at, mva in stated if mva), default=(0, 100.0))[1])


def _name(row: _Fields) -> tuple[frozenset[int], str]:
    return frozenset(row.get(end) for end in _KEY[:2]), (row.get("circuit") or "1").upper()


def _branches(document: Any) -> list[_Fields]:
    """Each branch that has a reactance, with the latest form of each value. ``rows`` lists its rows."""
    branches: dict[Any, _Fields] = {}
    for number, row in enumerate(_stated(document["branch"])):
        branch = branches.setdefault(_name(row), {"rows": [], "circuit": "1"} | row)
        for name in row.keys() - _KEY:
            branch.pop(name.removesuffix("xfbase") if name.endswith("xfbase") else f"{name}xfbase", None)
        # In one row, the system base counts.
        overruled = {f"{name}xfbase" for name in row}
        branch |= {name: value for name, value in row.items() if name not in (*_KEY, *overruled)}
        branch["rows"].append(number)
    return [
        branch for branch in branches.values() if "busnumto" in branch and branch.keys() & {"x", "xxfbase"}
    ]


def _is_transformer(branch: _Fields) -> bool:
    return branch.get("branchdevicetype", "").lower() == "transformer" or branch.get("isxf") == "YES"


def _is_line(branch: _Fields) -> bool:
    """Whether it says that it is not a transformer. A switch counts as a line."""
    return bool(branch.keys() & {"branchdevicetype", "isxf"}) and not _is_transformer(branch)


def _system_bases(document: Any, branch: _Fields) -> _Windings:
    buses = _buses(document)
    return _Windings(_system_mva(document), *(buses[branch[end]].get("nomkv", 0.0) for end in _KEY[:2]))


def _own_bases(branch: _Fields, system: _Windings) -> _Windings:
    mva, from_kv, to_kv = (
        branch[name] if branch.get(name, 0) > 0 else default
        for name, default in zip(_BASES, system[:3], strict=False)
    )
    return _Windings(mva, from_kv, to_kv * branch.get("tapfixedto", 1.0), branch.get("tapfixedfrom", 1.0) - 1)


def _transformers(document: Any) -> list[tuple[_Fields, _Windings]]:
    """Each transformer whose buses have base voltages, with the system's bases there."""
    pairs = ((each, _system_bases(document, each)) for each in _branches(document) if _is_transformer(each))
    return [(branch, system) for branch, system in pairs if min(system[:3]) > 0]


def _converted(branch: _Fields, system: _Windings, new: _Windings) -> dict[str, float]:
    """A transformer's tap, impedance and admittances on new bases."""
    own = _own_bases(branch, system)

    def stated(name: str, default: float = 0.0) -> tuple[float, _Windings]:
        return (branch[name], system) if name in branch else (branch.get(f"{name}xfbase", default), own)

    tap, old = stated("tap", 1.0)
    turns_ratio = old.from_kv * (tap + old.fixed_tap) / old.to_kv
    values = {"tap": turns_ratio * new.to_kv / new.from_kv - new.fixed_tap}
    for name in (*_IMPEDANCES, *_ADMITTANCES, *_MAGNETISING):
        value, old = stated(name)
        side = "from_kv" if name in _MAGNETISING else "to_kv"
        old_ohm, new_ohm = (getattr(bases, side) ** 2 / bases.mva for bases in (old, new))
        values[name] = value * (old_ohm / new_ohm if name in _IMPEDANCES else new_ohm / old_ohm)
    return values


def _key(branch: _Fields) -> _Fields:
    return {name: branch[name] for name in _KEY}


def _on_the_system_base(document: Any) -> None:
    for branch, system in _transformers(document):
        document["branch"].append(**_key(branch), **_converted(branch, system, system))


def _on_other_bases(document: Any) -> None:
    """Give each transformer a new rating, new base voltages and new fixed taps."""
    for branch, system in _transformers(document):
        new = _Windings(2.5 * system.mva, 0.96 * system.from_kv, 1.04 * system.to_kv, fixed_tap=0.025)
        bases = (new.mva, new.from_kv, new.to_kv / 0.95, 1 + new.fixed_tap, 0.95)
        values = {f"{name}xfbase": value for name, value in _converted(branch, system, new).items()}
        document["branch"].append(**_key(branch), **dict(zip(_BASES, bases, strict=True)), **values)


def _end_mva(branch: _Fields, end: str) -> complex:
    return complex(branch.get(f"lineshuntmw{end}", 0.0), branch.get(f"lineshuntmvar{end}", 0.0))


def _end_shunts(at_from: complex, at_to: complex) -> dict[str, float]:
    at_ends = {"from": at_from, "to": at_to}
    return {f"lineshuntmw{end}": mva.real for end, mva in at_ends.items()} | {
        f"lineshuntmvar{end}": mva.imag for end, mva in at_ends.items()
    }


def _has_only_its_own_data(document: Any, branch: _Fields) -> bool:
    """Whether neither a LineShunt object, a correction table nor a bypass bears on the branch."""
    has_shunt = _name(branch) in map(_name, _stated(document["lineshunt"]))
    is_corrected = branch.get("impcorrtable", 0) in document["xfcorrection"]["number"]
    return not (has_shunt or is_corrected or branch.get("bypass", "NO").lower() in ("yes", "bypassed"))


def _plain_branches(document: Any) -> list[tuple[_Fields, dict[str, float]]]:
    """Each branch that has only its own data, with its values on the system base. A line's tap is 1."""
    lines = [
        (line, {name: line.get(name, 0.0) for name in "rxgb"} | {"tap": 1.0, "gmag": 0.0, "bmag": 0.0})
        for line in filter(_is_line, _branches(document))
    ]
    transformers = [(each, _converted(each, system, system)) for each, system in _transformers(document)]
    return [pair for pair in lines + transformers if _has_only_its_own_data(document, pair[0])]


def _other_end_first(document: Any) -> None:
    """Replace each branch by one from its other end. An impedance that crosses the tap t grows by t^2."""
    branches, system_mva = _plain_branches(document), _system_mva(document)
    document["branch"].remove(sorted(row for branch, _ in branches for row in branch["rows"]))
    for branch, old in branches:
        new = {
            name: branch[name] for name in ("circuit", "branchdevicetype", "isxf", "status") if name in branch
        }
        new |= {"busnumfrom": branch["busnumto"], "busnumto": branch["busnumfrom"], "tap": 1 / old["tap"]}
        new |= {"phase": -branch.get("phase", 0.0) * _is_transformer(branch)}
        new |= {name: old[name] * old["tap"] ** 2 for name in _IMPEDANCES}
        new |= {name: old[name] / old["tap"] ** 2 for name in _ADMITTANCES}
        magnetising_mva = complex(old["gmag"], old["bmag"]) * system_mva
        new |= _end_shunts(_end_mva(branch, "to"), _end_mva(branch, "from") + magnetising_mva)
        document["branch"].append(**new)


def _charging_as_line_shunts(document: Any) -> None:
    """Half of G and B stands at each end of the impedance. Two LineShunt objects share that at the to bus."""
    for branch, old in _plain_branches(document):
        half_mva = complex(old["g"], old["b"]) / 2 * _system_mva(document)
        at_from, at_to = (
            _end_mva(branch, "from") + half_mva / old["tap"] ** 2,
            _end_mva(branch, "to") + half_mva,
        )
        document["branch"].append(**_key(branch), g=0.0, b=0.0, **_end_shunts(at_from, 0j))
        shares = {"id": ["A", "B"], "mwnom": _SHARES * at_to.real, "mvarnom": _SHARES * at_to.imag}
        document["lineshunt"].append(**_key(branch), busnumloc=branch["busnumto"], **shares)


def _bus_shunts_as_objects(document: Any) -> None:
    for number, bus in _buses(document).items():
        if bus.get("nomg") or bus.get("nomb"):
            document["bus"].append(number=number, nomg=0.0, nomb=0.0)
            power = {"mwnom": bus.get("nomg", 0.0), "mvarnom": bus.get("nomb", 0.0)}
            document["shunt"].append(busnum=number, id="ZZ", shuntmode="Bus Shunt", **power)
            return  # One shows the conversion, and each edit parses the file again.


RESPELLINGS = {
    "system base": _on_the_system_base,
    "other bases": _on_other_bases,
    "other end first": _other_end_first,
    "line shunts": _charging_as_line_shunts,
    "bus shunt": _bus_shunts_as_objects,
}
