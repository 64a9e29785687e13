"""Makes PCFLO's output files (VSOLN, ISOLN, ASOLN, THDV, THDI and ZBUS) from pfkit's result tables.

Each ``*_files`` function returns the files' contents by name, and ``write_results`` saves them.
"""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Floats, Ints, Texts
from pfkit.core.diagnostics import UNWRITABLE, Place, fail, printable
from pfkit.core.files import write_files
from pfkit.core.table import Table
from pfkit.formats.common.saved_files import as_text_cells
from pfkit.formats.pcflo.lowering import wrapped
from pfkit.network.columns import NumberIndex, at_rows

Files = dict[str, bytes]


def write_results(folder: Path, files: Files) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        fail(UNWRITABLE, f"the tables need a folder: {error.strerror}", Place(str(folder)))
    write_files({folder / name: content for name, content in files.items()})


def load_flow_files(buses: Table, lines: Table, transformers: Table, areas: Table, base_mva: float) -> Files:
    """VSOLN, ISOLN and ASOLN from a solution's tables. The manual gives no layout for these three."""
    to_percent = 100 / base_mva
    powers = [f"{kind}_{unit}" for kind in ("generation", "load", "shunt") for unit in ("mw", "mvar")]
    voltages = {
        "Bus": buses["number"],
        "Name": buses["name"],
        "Voltage (pu)": buses["vm_pu"],
        "Angle (deg)": buses["va_deg"],
        **{_power_heading(column): buses[column] * to_percent for column in powers},
    }

    def branches(column: str) -> Array:
        return np.concatenate([lines[column], transformers[column]])

    first, second = branches("from_bus"), branches("to_bus")
    at_from = NumberIndex(buses["number"]).rows(first)
    power = branches("p_from_mw") + 1j * branches("q_from_mvar")
    flows = ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar")
    currents = {
        "From bus": first,
        "To bus": second,
        "Circuit": branches("circuit"),
        "Current (pu)": np.abs(power) / base_mva / buses["vm_pu"][at_from],
        "Angle (deg)": wrapped(buses["va_deg"][at_from] - np.angle(power, deg=True)),
        "From name": _names(buses, first),
        "To name": _names(buses, second),
        "Loading (%)": branches("loading_percent"),
        **{f"{c.split('_')[1].capitalize()} {c[0].upper()} (%)": branches(c) * to_percent for c in flows},
    }
    totals = {"Area": areas["number"], "Name": areas["name"]} | {
        _power_heading(column): areas[column] * to_percent
        for column in areas.columns
        if column.endswith(("_mw", "_mvar"))
    }
    return {"VSOLN.CSV": _csv(voltages), "ISOLN.CSV": _csv(currents), "ASOLN.CSV": _csv(totals)}


def harmonic_files(buses: Table, branches: Table, voltages: Table, currents: Table, base_mva: float) -> Files:
    """VSOLN, ISOLN, THDV and THDI from the tables of a harmonic solution. Neutral is bus 0."""
    at_buses = {
        "Harmonic": voltages["order"],
        "Bus": voltages["bus"],
        "Voltage (pu)": voltages["vm_pu"],
        "Angle (deg)": _sine_angles(voltages, "va_deg", "vm_pu"),
        "Device current (pu)": voltages["source_pu"],
        "Device angle (deg)": _sine_angles(voltages, "source_deg", "source_pu"),
        "Name": _names(buses, voltages["bus"], once=True),
    }
    fundamental = currents["order"] == 1
    rating_pu = np.where(branches["rating_mva"] > 0, branches["rating_mva"], np.nan) / base_mva
    loading = np.full(len(currents), np.nan)
    loading[fundamental] = 100 * branches["current_pu"] / rating_pu
    in_branches = {
        "Harmonic": currents["order"],
        **_ends(currents),
        "Current (pu)": currents["current_pu"],
        "Angle (deg)": _sine_angles(currents, "angle_deg", "current_pu"),
        "From name": np.where(fundamental, _names(buses, currents["from_bus"]), ""),
        "To name": np.where(fundamental, _names(buses, currents["to_bus"]), ""),
        "Loading (%)": loading,
    }
    current_distortion = {
        **_ends(branches),
        "From name": _names(buses, branches["from_bus"]),
        "To name": _names(buses, branches["to_bus"]),
        "THD (%)": branches["thd_percent"],
    }
    return {
        "VSOLN.CSV": _csv(at_buses),
        "ISOLN.CSV": _csv(in_branches),
        "THDV.CSV": _csv({"Bus": buses["number"], "Name": buses["name"], "THD (%)": buses["thd_percent"]}),
        "THDI.CSV": _csv(current_distortion),
    }


def impedance_files(buses: Table, by_sequence: Mapping[int, Table], *, polar: bool) -> Files:
    """ZBUS0 to 2, from tables with ``order``, ``from_bus``, ``to_bus``, ``r_pu`` and ``x_pu``.

    PCFLO gives the impedances of a scan in polar form, and those of a short-circuit study as R and X.
    """
    files = {}
    for sequence, table in by_sequence.items():
        table = table[sorting.argsort(table["order"], kind="stable")]
        r, x, first = table["r_pu"], table["x_pu"], table["order"] == table["order"][:1]
        parts = (
            {"Z (pu)": np.hypot(r, x), "Angle (deg)": np.degrees(np.arctan2(x, r))}
            if polar
            else {"R (pu)": r, "X (pu)": x}
        )
        files[f"ZBUS{sequence}.CSV"] = _csv(
            {
                "Harmonic": table["order"],
                "From bus": table["from_bus"],
                "To bus": table["to_bus"],
                **parts,
                "From name": np.where(first, _names(buses, table["from_bus"]), ""),
                "To name": np.where(first, _names(buses, table["to_bus"]), ""),
            }
        )
    return files


def _power_heading(column: str) -> str:
    subject, _, unit = column.rpartition("_")
    return f"{subject.replace('_', ' ').capitalize()} {'P' if unit == 'mw' else 'Q'} (%)"


def _ends(table: Table) -> dict[str, Array]:
    return {"From bus": table["from_bus"], "To bus": table["to_bus"].clip(min=0), "Circuit": table["circuit"]}


def _names(buses: Table, numbers: Ints, *, once: bool = False) -> Texts:
    names = at_rows(buses["name"], NumberIndex(buses["number"]).rows(numbers), "")
    if once:
        names[sorting.setdiff1d(np.arange(len(numbers)), sorting.unique(numbers, return_index=True)[1])] = ""
    return names


def _sine_angles(table: Table, angle: str, size: str) -> Floats:
    """Convert the angles of a cosine series to those of a sine series with the same fundamental angle."""
    return np.where(table[size] != 0, wrapped(table[angle] - 90 * (table["order"] - 1)), 0.0)


def _csv(columns: Mapping[str, Array]) -> bytes:
    """Print columns as CSV. The heading is a comment, as in the input files, and NaN is an empty cell."""
    text = io.StringIO()
    text.write(f":{','.join(columns)}\r\n")
    csv.writer(text).writerows(zip(*map(_cells, columns.values()), strict=True))
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _cells(values: Array) -> list[str]:
    if values.dtype.kind == "f":
        return ["" if value != value else f"{value + 0.0:.8g}" for value in values.tolist()]
    if values.dtype == TEXT:
        return list(map(printable, as_text_cells(np.strings.strip(values)).tolist()))
    return list(map(str, values.tolist()))
