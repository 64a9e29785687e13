"""Fixed shunts, at buses and on branches, and controlled shunts. EPC gives all of them in per unit."""

import numpy as np

from pfkit.formats.epc import fields
from pfkit.formats.epc.fields import columns
from pfkit.formats.epc.lowering.references import BusFinder
from pfkit.formats.lookup import both_branches
from pfkit.formats.values import words_of
from pfkit.network.lookup import key_codes, matching_rows
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.schema.injections import SHUNT_BLOCKS
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Array, Bools, Ints
from pfkit.syntax.codes import GUESSED, IGNORED, UNMATCHED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.records import Records
from pfkit.syntax.table import peek

_LABELS = {"id": "id", "name": "long_id", "owner": "o1", **fields.AREA_ZONE}
_STEPWISE, _CONTINUOUS = 1, 2
_LATER_STEPWISE_TYPES = (3, 4)


def lower_shunts(net: Network, records: Records, buses: BusFinder, report: Report) -> None:
    """A line shunt in service joins its branch. One that is off, or has no branch, stays at its bus."""
    near, far = buses.numbers(buses.connected(records, "f_")), buses.numbers(buses.optional(records, "t_"))
    on, at_bus = records["st"] > 0, np.ones(len(records), bool)
    if (on_branch := far != NO_BUS).any():
        ids = np.strings.lower(records["id"])
        at_far = on_branch & np.strings.startswith(ids, "t")
        message = "the id '{id}' starts with neither f nor t, so the line shunt is put at its first bus"
        report.rows(GUESSED, records, on_branch & ~at_far & ~np.strings.startswith(ids, "f"), message, "id")
        near, far = np.where(at_far, far, near), np.where(at_far, near, far)
        rows = np.flatnonzero(on_branch & on)
        at_bus[rows] = ~_join_branches(net, records[rows], near[rows], far[rows])
        message = "there is no such branch or section, so the line shunt stands at its bus"
        report.rows(UNMATCHED, records, on_branch & on & at_bus, message, "t_bus")
    records = records[at_bus]
    add_rows(
        net.shunts,
        records,
        **columns(records, _LABELS),
        bus=near[at_bus],
        in_service=on[at_bus],
        g_mw=records["g"] * net.base_mva,
        b_mvar=records["b"] * net.base_mva,
    )


def _join_branches(net: Network, shunts: Records, near: Ints, far: Ints) -> Bools:
    """Add each shunt at the end of its section that lies towards ``near``, and say which found one."""
    tables = (net.lines, net.transformers)
    held = both_branches(net)
    first, second, circuit, section = (held[c] for c in ("from_bus", "to_bus", "circuit", "section"))
    branches = [np.minimum(first, second), np.maximum(first, second), circuit]
    wanted = [np.minimum(near, far), np.maximum(near, far), shunts["ck"]]
    found = matching_rows([*wanted, shunts["sec"]], [*branches, section])
    # On a branch of one section, the number does not matter. Section 0 means the one next to the bus.
    found = np.where(found >= 0, found, matching_rows([*wanted, np.zeros_like(near)], [*branches, section]))
    if (outermost := (found < 0) & (shunts["sec"] == 0)).any() and len(first):
        rising = sorting.lexsort((section, key_codes(branches)))
        for order, outer in ((rising, first), (rising[::-1], second)):
            rows = matching_rows(wanted, [column[order] for column in branches])
            found = np.where(outermost & (rows >= 0) & (outer[order[rows]] == near), order[rows], found)
    for table, rows in zip(tables, (found, found - len(net.lines)), strict=True):
        mine = np.flatnonzero((rows >= 0) & (rows < len(table)))
        for end in ("from", "to"):
            here = mine[peek(table, f"{end}_bus")[rows[mine]] == near[mine]]
            np.add.at(table[f"{end}_g_pu"], rows[here], shunts["g"][here])
            np.add.at(table[f"{end}_b_pu"], rows[here], shunts["b"][here])
    return found >= 0


def lower_svds(net: Network, records: Records, buses: BusFinder, report: Report) -> None:
    at, watched = buses.connected(records), buses.pointed_at(records, "reg_")
    on, stepwise = records["st"] > 0, sorting.isin(records["ty"], _LATER_STEPWISE_TYPES)
    message = "the type {ty} is not described, and is read as switching in steps"
    report.rows(GUESSED, records, on & stepwise, message, "ty")
    unknown = ~stepwise & ~sorting.isin(records["ty"], list(fields.SVD_MODES))
    report.rows(
        IGNORED, records, on & unknown, "the type {ty} is not described, so the shunt is locked", "ty"
    )
    scheduled, dead_band = buses.scheduled_pu(np.where(watched >= 0, watched, at)), np.abs(records["vband"])
    add_rows(
        net.switched_shunts,
        records,
        **columns(records, _LABELS),
        **_range_columns(records, net.base_mva),
        bus=buses.numbers(at),
        in_service=on,
        g_mw=records["g"] * net.base_mva,
        b_mvar=records["b"] * net.base_mva,
        mode=words_of(np.where(stepwise, _STEPWISE, records["ty"]), fields.SVD_MODES),
        band_max_pu=scheduled + dead_band,
        band_min_pu=scheduled - dead_band,
        regulated_bus=buses.numbers(np.where(watched == at, -1, watched)),
    )


def _range_columns(records: Records, base_mva: float) -> dict[str, Array]:
    """A continuous device moves between its stated totals, even where its stages add up to others."""
    stages = range(1, SHUNT_BLOCKS + 1)
    whole = np.array([records[f"n{k}"] * records[f"b{k}"] for k in stages])
    least, most = records["befmin"], records["befmax"]
    adds_up = np.isclose(records["bmin"] + whole.clip(max=0).sum(axis=0), least, atol=1e-6)
    adds_up &= np.isclose(records["bmax"] + whole.clip(min=0).sum(axis=0), most, atol=1e-6)
    by_totals = (records["ty"] == _CONTINUOUS) & (most > least) & ~adds_up
    found = {
        "vernier_min_mvar": np.where(by_totals, least, records["bmin"]) * base_mva,
        "vernier_max_mvar": np.where(by_totals, most, records["bmax"]) * base_mva,
    }
    for k in stages:
        if records[f"n{k}"].any():
            found[f"block{k}_steps"] = records[f"n{k}"]
            found[f"block{k}_step_mvar"] = records[f"b{k}"] * base_mva
            found[f"block{k}_in_service"] = ~by_totals
    return found
