"""The mapping between the fields of IPF's cards and the columns of the network.

The links are used for both reading and writing. Most columns are computed, because a card names a bus by its
name and base kV, and a B card holds the load, shunt and plant of its bus together. Their entries say in which
rows they are written, or what is read back. ``emitting`` reports the losses that depend on other tables.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import or_else
from pfkit.formats.common.mapping import CaseMapping, Coded, Computed, Converted, Entry, Link, computed, same
from pfkit.formats.common.queries import sequential_ids

X_BLOCKS = 8
TOLERANCE_MW = 0.001  # IPF's tolerance for the export of every area.
_WIDEST_ANGLE_DEG = 90.0

IMPEDANCE = same(r="r_pu", x="x_pu")
# Only an L card has these. A length is in miles, which another format's lengths may not be.
LINE_NAME, LINE_LENGTH = Link("description", "name"), Link("miles", "length")
TRANSFORMER_RATINGS = same(
    rating="w1_rate1_mva", thermal="w1_rate2_mva", emergency="w1_rate3_mva", bottleneck="w1_rate4_mva"
)
SERIES_REGULATOR = [
    Coded("law", "control", {1: "mw", 2: "voltage", 3: "voltage_by_shunt"}),
    *same(xmax="x_max_pu", xmin="x_min_pu", bmax="b_max_pu", bmin="b_min_pu"),
]
DC_LINE = same(r="r_ohm", inductance="inductance_mh")
CONVERTER = [
    Link("rating", "rating_a"),
    Converted("bridges", "bridges", read=lambda bridges: bridges.clip(min=1)),
    Converted("valve_drop", "valve_drop_kv", read=lambda volts: volts / 1000, write=lambda kv: kv * 1000),
    Converted(
        "alpha_stop", "angle_max_deg", read=lambda deg: or_else(deg, np.inf).clip(max=_WIDEST_ANGLE_DEG)
    ),
]


def _has(column: str, *words: str) -> Callable[[Table], Bools]:
    return lambda table: sorting.isin(peek(table, column), words)


def _counted_ids(table: Table) -> Array:
    """The cards have no ids, so the equipment at each bus is numbered from 1."""
    return sequential_ids(peek(table, "bus"))


def _row_numbers(table: Table) -> Array:
    return np.arange(len(table)) + 1


def _whole_share(table: Table) -> Array:
    """A branch is metered at one end, so all its losses go to the other."""
    return (peek(table, "from_loss_share") > 0.5).astype(float)


def _tap_control(winding: str) -> list[Computed]:
    """The columns of an R card, each with the kinds of control for which it is written."""
    control, prefix = f"{winding}_control", f"{winding}_"
    return [
        *computed("control ratio_pu", prefix=prefix),
        *computed("control_enabled", lambda table: peek(table, control) != "none", prefix),
        *computed("regulated_bus v_max_pu v_min_pu", _has(control, "voltage"), prefix),
        *computed("ratio_max_pu ratio_min_pu ratio_step_pu", _has(control, "voltage", "mvar", "dc"), prefix),
        *computed(
            "regulated_side flow_max_mva flow_min_mva", _has(control, "mvar", "mw", "mw_asymmetric"), prefix
        ),
    ]


_BRANCH: list[Entry] = [
    *IMPEDANCE,
    *computed("from_bus to_bus circuit section owner1 from_g_pu from_b_pu to_g_pu to_b_pu"),
    Computed("from_loss_share", read_back=_whole_share),
]
_BLOCKS = [f"block{k}_{part}" for k in range(1, X_BLOCKS + 1) for part in ("steps", "step_mvar")]

MAPPING: CaseMapping = {
    "buses": [
        Computed("number", read_back=_row_numbers),
        *computed("name base_kv kind vm_pu va_deg area zone owner v_max_pu v_min_pu"),
    ],
    "loads": [
        Computed("id", read_back=_counted_ids),
        *computed("bus p_mw q_mvar current_p_mw current_q_mvar owner scalable"),
        Computed("interruptible", where=lambda loads: peek(loads, "scalable")),
    ],
    "generators": [
        *computed("bus p_mw q_mvar q_max_mvar q_min_mvar p_max_mw v_set_pu regulated_bus"),
        *computed("q_control q_limits q_share_percent owner1"),
        *computed("band_max_pu band_min_pu", _has("q_control", "band")),
    ],
    "capability_curves": computed("bus p_mw q_max_mvar q_min_mvar"),
    "shunts": [Computed("id", read_back=_counted_ids), *computed("bus g_mw b_mvar owner")],
    "switched_shunts": [
        *computed("bus b_mvar mode band_max_pu band_min_pu regulated_bus"),
        *computed(_BLOCKS),
    ],
    "lines": [*_BRANCH, LINE_NAME, *computed("charging_pu rate1_mva rate2_mva rate3_mva")],
    "transformers": [
        *_BRANCH,
        *TRANSFORMER_RATINGS,
        *_tap_control("w1"),
        *_tap_control("w2"),
        Computed("w1_angle_deg"),
        *computed(
            "angle_max_deg angle_min_deg angle_step_deg", _has("w1_control", "mw", "mw_asymmetric"), "w1_"
        ),
    ],
    "areas": [
        *computed("number name slack_bus export_mw"),
        Computed("tolerance_mw", read_back=lambda areas: np.full(len(areas), TOLERANCE_MW)),
    ],
    "zones": computed("number name"),
    "owners": computed("number name"),
    "transfers": computed("from_area to_area p_mw"),
    "series_regulators": [
        *SERIES_REGULATOR,
        *computed("from_bus to_bus circuit section i_max_a regulated_bus"),
        *computed("p_max_mw p_min_mw", _has("control", "mw")),
        *computed("v_max_pu v_min_pu", _has("control", "voltage", "voltage_by_shunt")),
    ],
    "dc_systems": computed("name kind metered_end"),
    "dc_buses": computed("system number name v_kv area zone owner"),
    "dc_lines": [
        *DC_LINE,
        *computed("system from_dc_bus to_dc_bus"),
        Computed("from_loss_share", read_back=_whole_share),
    ],
    "converters": [
        *CONVERTER,
        *computed(
            "system bus dc_bus commutating_bus role control p_set_mw p_set_at v_set_kv compounding_ohm"
        ),
        *computed("angle_set_deg angle_min_deg angle_deg p_mw q_mvar"),
    ],
    "ipf.area_output": [],
}
