"""The mapping between the fields of IPF's cards and the columns of the network.

The links are used for both reading and writing. Most columns are computed, because a card names a bus by its
name and base kV, and a B card holds the load, shunt and plant of its bus together. Their entries say in which
rows they are written, or what is read back. ``emitting`` reports the losses that depend on other tables.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import or_else, pair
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
    Coded("law", "control", {1: "mw", 2: "voltage", 3: "voltage_by_shunt", 0: "mw"}),  # 0 is a blank.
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


def shifts_phase(transformers: Table) -> Bools:
    controlled = np.strings.startswith(peek(transformers, "w1_control"), "mw")
    return np.asarray(controlled | (peek(transformers, "w1_angle_deg") != 0))


def fits_an_r_card(table: Table, winding: str) -> Bools:
    """Mark the transformers whose control on this winding gets an R card.

    A card moves one winding, and the first has precedence. A phase shifter can only control MW, and only by
    winding 1. A voltage control must name its bus.
    """

    def enabled(winding: str) -> Bools:
        return np.asarray(
            (peek(table, f"{winding}_control") != "none") & peek(table, f"{winding}_control_enabled")
        )

    control = peek(table, f"{winding}_control")
    for_mw = np.strings.startswith(control, "mw")
    fits = enabled(winding) & (for_mw == shifts_phase(table))
    fits &= (control != "voltage") | (peek(table, f"{winding}_regulated_bus") >= 0)
    return np.asarray(fits if winding == "w1" else fits & ~for_mw & ~enabled("w1"))


def _tap_control(winding: str) -> list[Computed]:
    """The columns of an R card, each with the kinds of control for which it is written."""

    def written_for(*controls: str) -> Callable[[Table], Bools]:
        return lambda table: _has(f"{winding}_control", *controls)(table) & fits_an_r_card(table, winding)

    prefix, by_ratio, by_angle = f"{winding}_", ("voltage", "mvar", "dc"), ("mw", "mw_asymmetric")
    return [
        *computed("control", prefix=prefix),
        *computed("regulated_bus v_max_pu v_min_pu", written_for("voltage"), prefix),
        *computed("ratio_max_pu ratio_min_pu ratio_step_pu", written_for(*by_ratio), prefix),
        *computed("angle_max_deg angle_min_deg angle_step_deg", written_for(*by_angle), prefix),
        *computed("regulated_side flow_max_mva flow_min_mva", written_for("mvar", *by_angle), prefix),
    ]


def moved_ratio(table: Table) -> Floats:
    """A TP card has no ratio at bus 1, so that ratio is moved to bus 2. It is 1 for a T card."""
    return np.where(shifts_phase(table), peek(table, "w1_ratio_pu"), 1.0)


def _after_moving(column: str, power: int) -> Computed:
    return Computed(column, read_back=lambda table: peek(table, column) * moved_ratio(table) ** power)


def _is_symmetric(lines: Table) -> Bools:
    return np.asarray(pair(lines, "from_g_pu", "from_b_pu") == pair(lines, "to_g_pu", "to_b_pu"))


def _end_susceptance(column: str) -> Computed:
    """An L card has only charging, and an E card only the total at each end."""

    def read_back(lines: Table) -> Floats:
        total = peek(lines, column) + peek(lines, "charging_pu") / 2
        return np.where(_is_symmetric(lines), 0.0, total)

    return Computed(column, read_back=read_back)


def _charging(lines: Table) -> Floats:
    return np.where(_is_symmetric(lines), peek(lines, "charging_pu") + 2 * peek(lines, "from_b_pu"), 0.0)


_BRANCH: list[Entry] = [
    *computed("from_bus to_bus circuit section owner1 from_g_pu to_g_pu"),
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
    "lines": [
        *_BRANCH,
        *IMPEDANCE,
        LINE_NAME,
        *map(_end_susceptance, ("from_b_pu", "to_b_pu")),
        Computed("charging_pu", read_back=_charging),
        *computed("rate1_mva rate2_mva rate3_mva"),
    ],
    "transformers": [
        *_BRANCH,
        *TRANSFORMER_RATINGS,
        *(_after_moving(column, 2) for column in ("r_pu", "x_pu")),
        *(_after_moving(column, -1) for column in ("w1_ratio_pu", "w2_ratio_pu")),
        *computed("w1_angle_deg from_b_pu to_b_pu"),
        *_tap_control("w1"),
        *_tap_control("w2"),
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
        *computed("from_bus to_bus circuit section i_max_a"),
        *computed("p_max_mw p_min_mw", _has("control", "mw")),
        *computed("regulated_bus v_max_pu v_min_pu", _has("control", "voltage", "voltage_by_shunt")),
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
