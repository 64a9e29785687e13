"""The OPF file's record kinds: what identifies a record, and what equipment it describes.

The records are kept as they are in ``net.unmodelled["rop.KIND"]``. ``tables`` converts them to tables.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools
from pfkit.core.table import Table, peek
from pfkit.formats.psse.companions import find_at_bus, find_branches
from pfkit.network.model import Network

FAMILY = "rop."

OpfData: TypeAlias = dict[str, Table]  # By record kind. A kind without records is absent.


class OpfRecordKind(NamedTuple):
    """What identifies a kind of OPF record, what it describes, and which kind encloses it."""

    key: tuple[str, ...]  # Its identifying fields. An enclosed record has its parent's.
    describes: str = ""  # A key of SUBJECTS.
    parent: str = ""


_MACHINE = OpfRecordKind(("bus", "genid"), "generator")

# A parent is listed before the kinds that it encloses.
KINDS = {
    "voltage": OpfRecordKind(("bus",), "bus"),
    "adjshunt": OpfRecordKind(("bus", "id"), "bus"),
    "load": OpfRecordKind(("bus", "loadid"), "load"),
    "loadtable": OpfRecordKind(("tbl",)),
    "dispatch": _MACHINE,
    "dispatchtable": OpfRecordKind(("tbl",)),
    "reserve": _MACHINE,
    "capability": _MACHINE,
    "adjreactance": OpfRecordKind(("ibus", "jbus", "ckt"), "branch"),
    "linearcost": OpfRecordKind(("ltbl",)),
    "linearpoint": OpfRecordKind(("ltbl",), parent="linearcost"),
    "quadraticcost": OpfRecordKind(("qtbl",)),
    "quadraticpoint": OpfRecordKind(("qtbl",), parent="quadraticcost"),
    "polynomialcost": OpfRecordKind(("ptbl",)),
    "periodreserve": OpfRecordKind(("rsvid",)),
    "reserveunit": OpfRecordKind(("rsvid",), "generator", "periodreserve"),
    "flow": OpfRecordKind(("ibus", "jbus", "kbus", "ckt", "bfid"), "branch"),
    "interface": OpfRecordKind(("iflwid",)),
    "interfacebranch": OpfRecordKind(("iflwid",), "branch", "interface"),
    "equation": OpfRecordKind(("eqid",)),
    "term": OpfRecordKind(("eqid",), "numbered", "equation"),
    "deviceterm": OpfRecordKind(("eqid",), "device", "equation"),
    "tapterm": OpfRecordKind(("eqid",), "branch", "equation"),
    "flowterm": OpfRecordKind(("eqid",), "branch", "equation"),
}

# How messages name what a record describes.
SUBJECTS = {
    "bus": "bus {bus}",
    "load": "load '{loadid}' at bus {bus}",
    "generator": "generator '{genid}' at bus {bus}",
    "branch": "branch {ibus}-{jbus} '{ckt}'",
    "numbered": "variable {number} of type {vtyp}",
    "device": "device '{id}' at bus {bus}",
}

# VTYP, the type of variable in a linear constraint.
_VOLTAGE_TERM, _ANGLE_TERM, _DISPATCH_TERM, _MACHINE_TERM = 1, 2, 3, 4
_INTERFACE_TERM, _SHUNT_TERM, _LOAD_TERM = 7, 9, 10


def stored_opf_data(net: Network) -> OpfData:
    return {
        kind: net.unmodelled[FAMILY + kind] for kind in KINDS if len(net.unmodelled.get(FAMILY + kind, ()))
    }


def numbers_in(data: OpfData, kind: str) -> list[int]:
    """The numbers of the tables of one kind."""
    return list(data[kind][KINDS[kind].key[0]].tolist()) if kind in data else []


def is_known(describes: str, records: Table, net: Network, data: OpfData) -> Bools:
    """For each record, whether the equipment or table that it describes exists."""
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
        _DISPATCH_TERM: np.array(numbers_in(data, "dispatchtable")),
        _INTERFACE_TERM: np.array(numbers_in(data, "interface")),
        _SHUNT_TERM: peek(net.switched_shunts, "bus"),
        _LOAD_TERM: np.array(numbers_in(data, "loadtable")),
    }
    known = np.zeros(len(terms), bool)
    for variable_type, numbers in numbers_by_type.items():
        known |= (terms["vtyp"] == variable_type) & sorting.isin(terms["number"], numbers)
    return known
