"""The header and the system-wide records."""

import math

import numpy as np

from pfkit.formats.psse.raw.codes import (
    LABEL_KINDS,
)
from pfkit.formats.psse.raw.keys import PARAMETER_SETS
from pfkit.formats.psse.raw.lowering.context import Context
from pfkit.formats.psse.raw.sheet import Sheet, custom_fields, declared_fields
from pfkit.network.settings import LOCKED, Settings
from pfkit.syntax.codes import BAD_VALUE
from pfkit.syntax.fields import Value

CONSTANT_CURRENT_ABOVE_PU = 0.5
# The options of the SOLVER record that switch controls on when they are above 0.
SWITCHES = {
    "actaps": {"voltage_taps", "mvar_taps"},
    "areain": {"area_interchange"},
    "phshft": {"phase_shifters"},
    "dctaps": {"dc_taps"},
    "swshnt": {"continuous_shunts"},
}
ALL_SHUNTS, CONTINUOUS_SHUNTS = 1, 2  # SWSHNT.
TIES_ONLY, WITH_LOADS = 1, 2  # AREAIN.


def parameters(sheet: Sheet) -> dict[str, Value]:
    """Each field's last stated value, since a file may spread a parameter set over several records."""
    values = {name: field.absent_value for name, field in declared_fields(sheet.name).items()}
    for name in sheet.columns:
        if len(stated := np.flatnonzero(sheet.given(name))):
            values[name] = sheet[name][stated[-1:]].tolist()[0]
    return values


def lower_settings(context: Context) -> None:
    case, net, report = context.case, context.net, context.report
    header, general, solver = (parameters(case[kind]) for kind in ("caseid", "general", "solver"))
    net.base_mva = float(header["sbase"])
    if not net.base_mva > 0:
        message = f"the system base must be above 0 MVA, not {net.base_mva:g}"
        report.add(BAD_VALUE, message, case["caseid"].place(0, "sbase"))
    net.frequency_hz = float(header["basfrq"]) if float(header["basfrq"]) > 0 else math.nan
    net.title = f"{header['title1']}\n{header['title2']}".rstrip()
    net.settings = Settings(
        controls=controls_of(solver),
        zero_impedance_pu=float(general["thrshz"]),
        constant_power_above_pu=float(general["pqbrak"]),
        constant_current_above_pu=CONSTANT_CURRENT_ABOVE_PU,
        exports_count_loads=solver["areain"] == WITH_LOADS,
        line_ratings_are_currents=float(header["nxfrat"]) > 0,
        transformer_ratings_are_currents=float(header["xfrrat"]) > 0,
    )
    for kind in ("caseid", *PARAMETER_SETS):
        merged = case[kind][:1]
        for name, value in parameters(case[kind]).items():
            merged.put(name, value)
        if kind != "caseid":
            context.keep(merged)
        elif custom := custom_fields(merged):
            context.keep(merged, custom)
    for kind in LABEL_KINDS:
        context.keep(case[kind])


def controls_of(solver: dict[str, Value]) -> frozenset[str]:
    controls = set(LOCKED)
    controls.update(*(names for option, names in SWITCHES.items() if int(solver[option]) > 0))
    if solver["swshnt"] == ALL_SHUNTS:
        controls.add("switched_shunts")
    if int(solver["varlim"]) < 0:
        controls.remove("q_limits")
    return frozenset(controls)
