"""Writes a solved state back into the auxiliary file that the network came from.

Only voltages, generator outputs, taps and shunt settings change. A value goes into the last row that states
it, in each of the forms that the file has, such as pu and kV. If there is none, the table gets a column.
A load or shunt that is stated by its power at the stored voltage gets its power at the solved one.
"""

from typing import Any

import numpy as np

from pfkit.lowering import DROPPED, Network, Table, matching_rows

from .branches import TRANSFORMER, OwnBases, at_buses, devices_of
from .lowering import shunt_modes
from .objects import KEYS, Array, Objects, objects_of

DECIMALS = 8  # Enough for the stored state to balance, and short enough to read.


def update(document: Any, net: Network, report: Any) -> None:
    buses, units, shunts, branches = (
        objects_of([document], kind, report) for kind in ("bus", "gen", "shunt", "branch")
    )
    is_fixed = shunt_modes(shunts) == "bus"
    _restate_powers(objects_of([document], "load", report), shunts.only(is_fixed), net)
    shunts = shunts.only(~is_fixed)
    transformers = branches.only(
        (devices_of(branches) == TRANSFORMER) & (branches.given("x") | branches.given("xxfbase"))
    )

    buses, solved = _paired(buses, "bus", net.buses, "number")
    vm_pu, va_deg = solved["vm_pu"], solved["va_deg"]
    _store(buses, 1.0, vpu=vm_pu, kv=np.where(buses["nomkv"] > 0, vm_pu * buses["nomkv"], np.nan))
    _store(buses, 0.0, vangle=va_deg, vanglerad=np.radians(va_deg))

    units, solved = _paired(units, "gen", net.generators, "bus", "id")
    running = np.where(solved["in_service"], 1.0, np.nan)  # An open generator's present output stays.
    _store(units, 0.0, mwsetpoint=solved["p_mw"], mw=solved["p_mw"] * running)
    _store(units, 0.0, mvarsetpoint=solved["q_mvar"], mvar=solved["q_mvar"] * running)

    shunts, solved = _paired(shunts, "shunt", net.switched_shunts, "bus", "id")
    mvar = solved["b_mvar"] * at_buses(net, "vm_pu", solved["bus"]) ** 2
    counts = solved["in_service"] | shunts.supersedes("mvar", "mvarnom")
    _store(shunts, 0.0, mvarnom=solved["b_mvar"], mvar=np.where(counts, mvar, np.nan))

    transformers, solved = _paired(transformers, "branch", net.transformers, "from_bus", "to_bus", "circuit")
    bases, ratio = OwnBases(net, transformers), solved["w1_ratio_pu"]
    _store(transformers, bases.tap(), tap=ratio, tapxfbase=ratio / bases.ratio - bases.fixed_tap)
    _store(transformers, 0.0, phase=solved["w1_angle_deg"])


def _restate_powers(loads: Objects, shunts: Objects, net: Network) -> None:
    """Keep the loads and fixed shunts the same where the file gives only their power at its own voltages."""
    for objects, table, total, nominal, parts in (
        (loads, net.loads, "mw", "smw", ("p_mw", "current_p_mw", "admittance_p_mw")),
        (loads, net.loads, "mvar", "smvar", ("q_mvar", "current_q_mvar", "admittance_q_mvar")),
        (shunts, net.shunts, "mvar", "mvarnom", (None, None, "b_mvar")),
    ):
        vm_pu = at_buses(net, "vm_pu", table["bus"])
        power = sum(table[part] * vm_pu**exponent for exponent, part in enumerate(parts) if part)
        rows = matching_rows([objects["busnum"], objects["id"]], [table["bus"], table["id"]])
        rows[~objects.supersedes(total, nominal)] = -1
        _store(objects, np.nan, **{total: np.append(power, np.nan)[rows]})


def _paired(objects: Objects, kind: str, table: Table, *key: str) -> tuple[Objects, Table]:
    """The objects that the network has, and their rows of its table. The others are reported."""
    wanted, known = [objects[field] for field in KEYS[kind]], [table[column] for column in key]
    rows = matching_rows(wanted, known)
    objects.report.rows(DROPPED, objects, rows < 0, "the network does not have it, so it is left as it is")
    message = "the file has no row for it, so its state is not stored"
    objects.report.rows(DROPPED, table, matching_rows(known, wanted) < 0, message)
    return objects.only(rows >= 0), table[rows[rows >= 0]]


def _store(objects: Objects, unstated: Any, **forms: Array) -> None:
    """Set each form of one quantity where the file states it. NaN leaves a value as it is.

    An object that states no form has the value ``unstated``. If that has changed, it gets the first form.
    """
    records, first_form = objects.rows.parts[0], next(iter(forms))
    is_stated = np.logical_or.reduce([objects.given(field) for field in forms])
    for field, values in forms.items():
        rows, present = objects.row_of(field), objects.given_or(field, np.nan)
        if field == first_form:
            rows, present = np.where(is_stated, rows, objects.first), np.where(is_stated, present, unstated)
        changed = np.isfinite(values) & (np.abs(values - present) > 10.0**-DECIMALS / 2)
        if changed.any():
            records.set(rows[changed], **{field: np.round(values[changed], DECIMALS) + 0.0})
