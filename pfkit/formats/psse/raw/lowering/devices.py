"""VSC lines, FACTS devices, induction machines and GNE devices."""

import numpy as np

from pfkit.formats.checks import check_codes
from pfkit.formats.psse.raw import device_columns as columns
from pfkit.formats.psse.raw.codes import (
    AC_VOLTAGE,
    AS_IMPEDANCE,
    AS_POLAR_VOLTAGE,
    AS_RECTANGULAR_VOLTAGE,
    DC_VOLTAGE,
)
from pfkit.formats.psse.raw.lowering.context import Context
from pfkit.formats.psse.raw.lowering.dc import lower_multi_terminal, lower_two_terminal
from pfkit.formats.psse.raw.sheet import Sheet
from pfkit.formats.values import words_of
from pfkit.syntax import sorting
from pfkit.syntax.codes import NOT_MODELLED


def lower_devices(context: Context) -> None:
    case = context.case
    steps = {"twotermdc": lower_two_terminal, "ntermdc": lower_multi_terminal, "vscdc": _vsc, "facts": _facts}
    for kind, step in steps.items():
        if len(case[kind]):
            step(case[kind], context)
    motors = case["indmach"]
    base_mva = motors.otherwise("mbase", context.net.base_mva)
    table = context.net.induction_machines
    context.add(table, motors, columns.INDUCTION_MACHINE, base_mva=base_mva, **context.groups(motors))
    message = "the GNE device {name!r} needs its own model {model!r}, and is left out of the solution"
    context.report.rows(NOT_MODELLED, case["gne"], case["gne"]["stat"] != 0, message)
    context.keep(case["gne"])


def _vsc(lines: Sheet, context: Context) -> None:
    values = {"owner1": lines.otherwise("o1", 1)}
    for k, end in columns.VSC_ENDS.items():
        dc_setting, ac_setting = lines[f"dcset{k}"], lines[f"acset{k}"]
        holds_dc_voltage, holds_ac_voltage = lines[f"type{k}"] == DC_VOLTAGE, lines[f"mode{k}"] == AC_VOLTAGE
        values |= {
            f"{end}_dc_set_kv": np.where(holds_dc_voltage, dc_setting, 0.0),
            f"{end}_p_set_mw": np.where(holds_dc_voltage, 0.0, dc_setting),
            f"{end}_v_set_pu": np.where(holds_ac_voltage, ac_setting, 1.0),
            f"{end}_power_factor": np.where(holds_ac_voltage, 1.0, ac_setting),
            f"{end}_regulated_bus": context.regulated_bus(
                lines, f"vsreg{k}", f"ibus{k}", f"nreg{k}", holds_ac_voltage & (lines["mdc"] != 0)
            ),
        }
    context.add(context.net.vsc_lines, lines, columns.VSC, **values)


def _facts(devices: Sheet, context: Context) -> None:
    check_codes(devices, "mode", range(len(columns.SERIES_MODES)), context.report)
    mode, first, second = devices["mode"], devices["set1"], devices["set2"]
    voltage = np.select(
        [mode == AS_POLAR_VOLTAGE, sorting.isin(mode, AS_RECTANGULAR_VOLTAGE)],
        [first * np.exp(1j * np.radians(second)), first + 1j * second],
    )
    series_mode = words_of(mode, columns.SERIES_MODES)
    context.add(
        context.net.facts,
        devices,
        columns.FACTS,
        series_mode=np.where(devices["jbus"] == 0, "none", series_mode),
        series_r_pu=np.where(mode == AS_IMPEDANCE, first, 0.0),
        series_x_pu=np.where(mode == AS_IMPEDANCE, second, 0.0),
        series_vd_pu=voltage.real,
        series_vq_pu=voltage.imag,
        regulated_bus=context.regulated_bus(devices, "fcreg", "ibus", "nreg", mode != 0),
    )
