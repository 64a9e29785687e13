"""The OPF file's record kinds: what identifies a record, and what equipment it describes.

pfkit solves no optimal power flow, so the records stay as they are in ``net.unmodelled["rop.KIND"]``.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from pfkit.formats.psse.joining import find_at_bus, find_branches
from pfkit.network.model import Network
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools
from pfkit.syntax.table import Table, peek

FAMILY = "rop."

OpfData: TypeAlias = dict[str, Table]  # By record kind. A kind without records is absent.


class Kind(NamedTuple):
    key: tuple[str, ...]  # Its identifying fields; for a member, those of the record that encloses it.
    describes: str = ""  # A key of SUBJECTS.
    parent: str = ""


_MACHINE = Kind(("bus", "genid"), "generator")

# A parent stands before its members.
KINDS = {
    "voltage": Kind(("bus",), "bus"),
    "adjshunt": Kind(("bus", "id"), "bus"),
    "load": Kind(("bus", "loadid"), "load"),
    "loadtable": Kind(("tbl",)),
    "dispatch": _MACHINE,
    "dispatchtable": Kind(("tbl",)),
    "reserve": _MACHINE,
    "capability": _MACHINE,
    "adjreactance": Kind(("ibus", "jbus", "ckt"), "branch"),
    "linearcost": Kind(("ltbl",)),
    "linearpoint": Kind(("ltbl",), parent="linearcost"),
    "quadraticcost": Kind(("qtbl",)),
    "quadraticpoint": Kind(("qtbl",), parent="quadraticcost"),
    "polynomialcost": Kind(("ptbl",)),
    "periodreserve": Kind(("rsvid",)),
    "reserveunit": Kind(("rsvid",), "generator", "periodreserve"),
    "flow": Kind(("ibus", "jbus", "kbus", "ckt", "bfid"), "branch"),
    "interface": Kind(("iflwid",)),
    "interfacebranch": Kind(("iflwid",), "branch", "interface"),
    "equation": Kind(("eqid",)),
    "term": Kind(("eqid",), "numbered", "equation"),
    "deviceterm": Kind(("eqid",), "device", "equation"),
    "tapterm": Kind(("eqid",), "branch", "equation"),
    "flowterm": Kind(("eqid",), "branch", "equation"),
}

SUBJECTS = {
    "bus": "bus {bus}",
    "load": "load '{loadid}' at bus {bus}",
    "generator": "generator '{genid}' at bus {bus}",
    "branch": "branch {ibus}-{jbus} '{ckt}'",
    "numbered": "variable {number} of type {vtyp}",
    "device": "device '{id}' at bus {bus}",
}

# VTYP, the type of variable in a linear constraint.
_VOLTAGE_TERM, _ANGLE_TERM, DISPATCH_TERM, _MACHINE_TERM = 1, 2, 3, 4
_INTERFACE_TERM, _SHUNT_TERM, _LOAD_TERM = 7, 9, 10


def held_data(net: Network) -> OpfData:
    return {
        kind: net.unmodelled[FAMILY + kind] for kind in KINDS if len(net.unmodelled.get(FAMILY + kind, ()))
    }


def numbers_in(data: OpfData, kind: str) -> list[int]:
    """The numbers of the tables of one kind."""
    return list(data[kind][KINDS[kind].key[0]].tolist()) if kind in data else []


def is_known(describes: str, records: Table, net: Network, data: OpfData) -> Bools:
    """Whether what each record describes exists."""
    buses = peek(net.buses, "number")
    match describes:
        case "bus":
            return sorting.isin(records["bus"], buses)
        case "load":
            return find_at_bus(net.loads, records["bus"], records["loadid"]) >= 0
        case "generator":
            return find_at_bus(net.generators, records["bus"], records["genid"]) >= 0
        case "device":
            machine = find_at_bus(net.generators, records["bus"], records["id"]) >= 0
            return np.where(records["vtyp"] == _MACHINE_TERM, machine, sorting.isin(records["bus"], buses))
        case "branch":
            ends = [records[field] for field in ("ibus", "jbus", "kbus") if field in records]
            found = [
                find_branches(t, ends, records["ckt"]) for t in (net.lines, net.transformers, net.switches)
            ]
            return np.asarray(np.max(found, axis=0) >= 0)
        case "numbered":
            return _numbered_variables(records, net, data)
    return np.ones(len(records), bool)


def _numbered_variables(terms: Table, net: Network, data: OpfData) -> Bools:
    buses = peek(net.buses, "number")
    numbers_by_type = {
        _VOLTAGE_TERM: buses,
        _ANGLE_TERM: buses,
        DISPATCH_TERM: np.array(numbers_in(data, "dispatchtable")),
        _INTERFACE_TERM: np.array(numbers_in(data, "interface")),
        _SHUNT_TERM: peek(net.switched_shunts, "bus"),
        _LOAD_TERM: np.array(numbers_in(data, "loadtable")),
    }
    known = np.zeros(len(terms), bool)
    for variable_type, numbers in numbers_by_type.items():
        known |= (terms["vtyp"] == variable_type) & sorting.isin(terms["number"], numbers)
    return known
