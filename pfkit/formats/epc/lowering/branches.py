"""Branch sections and lines, and the chains that sections form."""

import math
from typing import NamedTuple

import numpy as np

from pfkit.formats.epc import fields
from pfkit.formats.epc.fields import columns, nonzero_columns, owner_columns
from pfkit.formats.epc.lowering.references import BusFinder
from pfkit.formats.epc.lowering.transformers import check_ohmic, report_more_owners
from pfkit.formats.values import or_else
from pfkit.network.lookup import key_codes
from pfkit.network.model import Network, add_rows
from pfkit.syntax.arrays import Array, Bools, Floats, Ints
from pfkit.syntax.codes import BAD_VALUE, GUESSED, NOT_MODELLED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.document import Document
from pfkit.syntax.records import Records

_BYPASSED = 2


class Links(NamedTuple):
    """The records of a kind that can be sections of a branch."""

    records: Records
    from_row: Ints  # Of the bus records.
    to_row: Ints
    section: Ints  # The place in its chain, and 0 for a whole branch.


def find_chains(document: Document, buses: BusFinder, report: Report) -> dict[str, Links]:
    kinds = {kind: document[kind] for kind in ("branch", "line", "gcd")}
    first = [buses.connected(records, "f_") for records in kinds.values()]
    second = [buses.connected(document[kind], "t_") for kind in ("branch", "line")]
    second.append(buses.optional(document["gcd"], "t_"))  # Without a to bus it is a shunt device.
    ends = np.array([np.concatenate(first), np.concatenate(second)])
    sections = _sections(list(kinds.values()), ends, report)
    return dict(zip(kinds, map(Links, kinds.values(), first, second, sections), strict=True))


def lower_branches(net: Network, chains: dict[str, Links], buses: BusFinder, report: Report) -> None:
    _lower_sections(net, chains["branch"], buses, report)
    if len(chains["line"].records):
        _lower_lines(net, chains["line"], buses, report)


def _sections(kinds: list[Records], ends: Ints, report: Report) -> list[Ints]:
    cuts = np.cumsum([len(records) for records in kinds])[:-1]
    section = np.concatenate([records["sec"] for records in kinds])
    if not (section > 1).any():
        return np.split(np.zeros_like(section), cuts)
    circuit, status = (np.concatenate([records[field] for records in kinds]) for field in ("ck", "st"))
    chain = key_codes([ends.min(axis=0), ends.max(axis=0), circuit])
    size = np.bincount(chain)[chain]
    chained = (size > 1) & (ends >= 0).all(axis=0) & (np.bincount(chain, section > 1)[chain] > 0)
    place = key_codes([chain, section])
    unordered = chained & ((np.bincount(place)[place] > 1) | (section < 1))
    partly_open = chained & (status <= 0) & (np.bincount(chain, status > 0)[chain] > 0)

    def in_kinds(mask: Bools) -> list[tuple[Records, Bools]]:
        return list(zip(kinds, np.split(mask, cuts), strict=True))

    for records, rows in in_kinds(unordered):
        report.rows(BAD_VALUE, records, rows, "each section of a branch needs its own number, from 1", "sec")
    for records, rows in in_kinds(partly_open):
        message = "only this section of the branch is out, so the others stay energised from their ends"
        report.rows(GUESSED, records, rows, message, "st")
    return np.split(np.where(chained, section, 0), cuts)


def _shared_columns(links: Links, buses: BusFinder) -> dict[str, Array]:
    records, section = links.records, links.section
    return {
        **columns(records, {"circuit": "ck", "name": "long_id"}),
        **nonzero_columns(records, {"from_loss_share": "al"}),
        **owner_columns(records),
        **({"section": section} if section.any() else {}),
        "from_bus": buses.numbers(links.from_row),
        "to_bus": buses.numbers(links.to_row),
        "in_service": records["st"] > 0,
    }


def _lower_sections(net: Network, links: Links, buses: BusFinder, report: Report) -> None:
    """A section with a ratio at either end becomes a transformer."""
    records, shared = links.records, _shared_columns(links, buses)
    shared |= _impedances(records, buses.kv(links.from_row), net.base_mva, report)
    if records["gi"].any():
        message = "the description leaves gi unclear; it is read as a conductance at the from bus"
        report.rows(GUESSED, records, records["gi"] != 0, message, "gi")
        shared["from_g_pu"] = records["gi"]
    if "o9" in records.columns:
        report_more_owners(records, report)
    from_ratio, to_ratio = or_else(records["tf"], 1.0), or_else(records["tt"], 1.0)
    if (tapped := (from_ratio != 1) | (to_ratio != 1)).any():
        add_rows(
            net.transformers,
            records[tapped],
            **{column: values[tapped] for column, values in shared.items()},
            **nonzero_columns(records[tapped], fields.ratings("w1_")),
            w1_ratio_pu=from_ratio[tapped],
            w2_ratio_pu=to_ratio[tapped],
        )
        records, shared = records[~tapped], {column: values[~tapped] for column, values in shared.items()}
    add_rows(net.lines, records, **shared, **nonzero_columns(records, {"length": "l", **fields.ratings()}))


def _impedances(records: Records, kv: Floats, base_mva: float, report: Report) -> dict[str, Array]:
    r, x, b = records["r"], records["x"], records["b"]
    if (ohmic := records["ohms"] != 0).any():
        check_ohmic(records, kv, report)
        message = "no description gives the unit of b beside ohms; it is read in microsiemens"
        report.rows(GUESSED, records, ohmic & (b != 0), message, "b")
        base_ohm = np.where(ohmic & (kv > 0), kv**2 / base_mva, 1.0)
        r, x, b = r / base_ohm, x / base_ohm, np.where(ohmic, b * 1e-6 * base_ohm, b)
    if (bypassed := records["st"] == _BYPASSED).any():
        report.rows(GUESSED, records, bypassed, "the status 2 is read as a bypassed section", "st")
        r, x, b = (np.where(bypassed, 0.0, values) for values in (r, x, b))
    return {"r_pu": r, "x_pu": x, "charging_pu": b}


def _lower_lines(net: Network, links: Links, buses: BusFinder, report: Report) -> None:
    """The file has no conductor or pole data, so only the impedance that a record states can be used."""
    records, shared = links.records, _shared_columns(links, buses)
    unknown = (records["r"] == 0) & (records["x"] == 0)
    message = "the line gives its conductors but no impedance, and is put out of service"
    report.rows(NOT_MODELLED, records, unknown & shared["in_service"], message, "x")
    shared["in_service"] &= ~unknown
    add_rows(
        net.lines,
        records,
        **shared,
        **columns(records, {"r_pu": "r", "x_pu": "x", "charging_pu": "b", "length": "len"}),
        rate1_mva=math.sqrt(3) * buses.kv(links.from_row) * records["rating"] / 1000,
    )
