"""VSC lines and FACTS devices as records."""

import numpy as np

from pfkit.formats.psse.raw import device_columns as columns
from pfkit.formats.psse.raw.codes import (
    AS_IMPEDANCE,
    AS_POLAR_VOLTAGE,
)
from pfkit.formats.psse.raw.links import Fields, emitted_fields
from pfkit.formats.values import codes_of, pair
from pfkit.network.model import Network
from pfkit.syntax.arrays import Bools
from pfkit.syntax.table import Table, peek


def vsc_lines_held(net: Network) -> Bools:
    """A line that is only a transfer of power, with no DC voltage, is not one of PSS/E's."""
    lines = net.vsc_lines
    held = peek(lines, "loss_fraction") == 0
    for end in columns.VSC_ENDS.values():
        held &= (peek(lines, f"{end}_dc_control") != "voltage") | (peek(lines, f"{end}_dc_set_kv") > 0)
        held &= peek(lines, f"{end}_ac_control") != "mvar"
    return np.asarray(held)


def vsc_fields(lines: Table) -> Fields:
    fields = emitted_fields(lines, columns.VSC)
    fields["o1"] = np.maximum(fields["o1"], 1)
    for k, end in columns.VSC_ENDS.items():
        dc, ac = (peek(lines, f"{end}_{side}_control") == "voltage" for side in ("dc", "ac"))
        fields[f"dcset{k}"] = np.where(dc, peek(lines, f"{end}_dc_set_kv"), peek(lines, f"{end}_p_set_mw"))
        fields[f"acset{k}"] = np.where(ac, peek(lines, f"{end}_v_set_pu"), peek(lines, f"{end}_power_factor"))
    return fields


def facts_fields(devices: Table) -> Fields:
    fields = emitted_fields(devices, columns.FACTS)
    mode = np.maximum(codes_of(peek(devices, "series_mode"), columns.SERIES_MODES), 1)
    voltage = pair(devices, "series_vd_pu", "series_vq_pu")
    forms = [mode == AS_IMPEDANCE, mode == AS_POLAR_VOLTAGE]
    return fields | {
        "mode": fields["mode"] * mode,
        "owner": np.maximum(fields["owner"], 1),
        "set1": np.select(forms, [peek(devices, "series_r_pu"), np.abs(voltage)], voltage.real),
        "set2": np.select(forms, [peek(devices, "series_x_pu"), np.degrees(np.angle(voltage))], voltage.imag),
    }
