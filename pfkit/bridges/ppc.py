"""Converts to and from PYPOWER's case dictionary, which is MATPOWER's struct with NumPy arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pfkit.bridges.losses import exporting
from pfkit.core import sorting
from pfkit.core.diagnostics import (
    APPROXIMATED,
    BAD_VALUE,
    IGNORED,
    MISSING_FIELD,
    UNSUPPORTED,
    Place,
    Report,
    fail,
)
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Origin, Table
from pfkit.formats.matpower.case import CELL_ARRAYS, MATRICES, PV, REF, MatpowerCase, Matrix, fields_of
from pfkit.formats.matpower.emitting import case_of
from pfkit.formats.matpower.lowering import lower_case
from pfkit.network.model import Network
from pfkit.network.validation import validate

_PATH = "ppc"  # The file name in diagnostics. Their line number is the row of the matrix, from 1.
_RESULTS = "success et iterations order f x mu om var lin nln raw userfcn"


def to_ppc(net: Network) -> dict[str, Any]:
    """A version 2 case for PYPOWER, which need not be installed. Bus rows and numbers are the network's.

    What it cannot hold is replaced as in a MATPOWER file, and listed in a ``ConversionWarning``.
    """
    with exporting(net) as (net, report):
        case = case_of(net, report)
        _give_plants_one_set_point(case, report)
    ppc: dict[str, Any] = {"version": "2", "baseMVA": float(case.base_mva)}
    ppc |= {kind: np.ascontiguousarray(matrix.values) for kind, matrix in case.matrices.items()}
    return ppc | {name: cells[CELL_ARRAYS[name]].tolist() for name, cells in case.cell_arrays.items()}


def _give_plants_one_set_point(case: MatpowerCase, report: Report) -> None:
    """pfkit and MATPOWER follow the last running unit at a bus. PYPOWER sorts them, and may take any."""
    bus, gen = case["bus"], case["gen"]
    regulated = bus["bus_i"][sorting.isin(bus["bus_type"], (PV, REF))]
    last_first = np.flatnonzero((gen["gen_status"] > 0) & sorting.isin(gen["gen_bus"], regulated))[::-1]
    buses, set_points = gen["gen_bus"][last_first], gen["vg"][last_first]
    agreed = set_points[matching_rows([buses], [buses])]
    message = "the units at bus {bus} form one plant, so this one gets the set point that the plant follows"
    report.rows(APPROXIMATED, gen.source, last_first[agreed != set_points], message, "v_set_pu")
    gen["vg"][last_first] = agreed


def from_ppc(ppc: Mapping[str, Any]) -> Network:
    """The network of a PYPOWER case or result. It shares no array with the dictionary."""
    if not isinstance(ppc, Mapping):
        fail(BAD_VALUE, f"expected a PYPOWER case dictionary, found {type(ppc).__name__}", Place(_PATH))
    for key in ("baseMVA", "bus", "gen", "branch"):
        if key not in ppc:
            fail(MISSING_FIELD, f"the case has no {key!r}", Place(_PATH))
    if str(np.squeeze(ppc.get("version", 2))) not in ("2", "2.0"):
        fail(UNSUPPORTED, "this is not a version 2 case; PYPOWER's loadcase will make it one", Place(_PATH))
    base_mva = _numbers(ppc, "baseMVA")
    if base_mva.size != 1:
        fail(BAD_VALUE, "baseMVA must be one number", Place(_PATH))
    case, report = MatpowerCase(base_mva.item()), Report()
    case.matrices = {kind: _matrix(ppc, kind) for kind in MATRICES if ppc.get(kind) is not None}
    for name in CELL_ARRAYS.keys() & ppc.keys():
        texts = [str(np.squeeze(text)) for text in np.ravel(np.asarray(ppc[name], object))]
        case.cell_arrays[name] = Table({CELL_ARRAYS[name]: texts}, name=name)
    _check_others(ppc, case, report)
    net = lower_case(case, report)
    validate(net, report, Place(_PATH))
    report.raise_errors()
    net.diagnostics = report.diagnostics
    return net


def _numbers(ppc: Mapping[str, Any], key: str) -> Any:
    try:
        values = np.real_if_close(np.asarray(ppc[key]))
        if values.dtype.kind != "c":
            return np.array(values, float, order="F")
    except (TypeError, ValueError):
        pass
    fail(BAD_VALUE, f"{key} must hold real numbers, in rows of one length", Place(_PATH, record=key))


def _matrix(ppc: Mapping[str, Any], kind: str) -> Matrix:
    values = np.atleast_2d(_numbers(ppc, kind))
    if not values.size:
        return Matrix.empty(kind)
    needed = sum(field.required for field in fields_of(kind).values())
    if values.ndim != 2 or values.shape[1] < needed:
        message = f"expected a matrix with at least {needed} columns, found the shape {values.shape}"
        fail(BAD_VALUE, message, Place(_PATH, record=kind))
    return Matrix(
        kind, values, Table(name=kind, _origin=Origin.in_file(_PATH, np.arange(1, len(values) + 1)))
    )


def _check_others(ppc: Mapping[str, Any], case: MatpowerCase, report: Report) -> None:
    """Report the keys and the extra matrix columns that are not read."""
    if others := ppc.keys() - {"version", "baseMVA", *MATRICES, *CELL_ARRAYS, *_RESULTS.split()}:
        report.add(IGNORED, f"the keys {', '.join(sorted(map(str, others)))} are not read", Place(_PATH))
    for kind in ("bus", "gen", "branch"):
        if case[kind].values[:, len(fields_of(kind)) :].any():
            message = "the columns past MATPOWER's are not read; pandapower keeps impedances and loads there"
            report.add(IGNORED, message, Place(_PATH, record=kind))
