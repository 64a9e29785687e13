"""Makes lines, switches and transformers from the Branch objects of an auxiliary file.

A transformer has its ratio at the from bus, and its magnetising admittance outside that ratio:

    from bus -- tap:1 -- R + jX -- to bus

Each quantity may be stated on the system base, or on the transformer's own bases. With ``from_pu`` and
``to_pu`` its own base voltages over those of its buses, and ``second`` = TapFixedTo * to_pu:

    tap = (Tapxfbase + TapFixedFrom - 1) * from_pu / second
    Z   = Zxfbase * second^2 * system MVA / XFMVABase
"""

import re
from typing import Any

import numpy as np

from pfkit.lowering import (
    APPROXIMATED,
    BAD_VALUE,
    GUESSED,
    IGNORED,
    UNMATCHED,
    UNSUPPORTED,
    Network,
    matching_rows,
)

from .format import OWNERS, RATINGS
from .objects import ENDS, YES_NO, Array, Objects

UNSTATED, LINE, TRANSFORMER, BREAKER, DISCONNECTOR = range(5)
DEVICES = {
    **dict.fromkeys(("line", "series cap", "zbr"), LINE),
    **dict.fromkeys(("transformer", "transformerwinding", "transformer winding"), TRANSFORMER),
    **dict.fromkeys(("breaker", "fuse"), BREAKER),
    **dict.fromkeys(("disconnect", "load break disconnect", "ground disconnect"), DISCONNECTOR),
}
CONTROLS = {"fixed": "none", "ltc": "voltage", "mvar": "mvar", "phase": "mw"}
BYPASSED = YES_NO | {"bypassed": True, "not bypassed": False}
AUTOMATIC = YES_NO | {"yes (powerflow)": True, "opf": False, "yes (opf)": False}
BYPASS_X_PU = 1e-5
# The fields whose meaning depends on which end is the from bus.
ONE_SIDED = re.compile("tap.*|phase|[gb]mag.*|meteredend|lineshunt.*|xfnomkvbase.*")


def at_buses(net: Network, column: str, numbers: Array) -> Array:
    """A column of the buses at these numbers. An unknown bus, which validation reports, gives 1."""
    return np.asarray(np.append(net.buses[column], 1.0)[matching_rows([numbers], [net.buses["number"]])])


def ownership(objects: Objects) -> dict[str, Array]:
    columns = {}
    for k in (k for k in range(1, OWNERS + 1) if objects.has(f"ownernum{k}")):
        columns[f"owner{k}"], columns[f"owner{k}_share"] = (
            objects[f"ownernum{k}"],
            objects[f"ownerperc{k}"] / 100,
        )
    return columns


def report_shunt_mw(shunts: Objects) -> None:
    """PowerWorld's list of fields calls this power an injection, but it counts that of a bus as a load."""
    message = "the shunt's {mwnom:g} MW are taken as drawn from the bus; check the sign"
    shunts.report.rows(GUESSED, shunts, shunts["mwnom"] != 0, message, "mwnom")


def devices_of(branches: Objects) -> Array:
    """The kind of each branch. One that does not state it is a transformer if it has a transformer's data."""
    device = branches.choice("branchdevicetype", DEVICES, UNSTATED)
    says_so = branches.flag("isxf", False)
    device[says_so & ~branches.supersedes("branchdevicetype", "isxf")] = TRANSFORMER
    if (unstated := device == UNSTATED).any():
        has_data = branches.given("controltype") | branches.given("xxfbase") | _is_off_nominal(branches)
        device[unstated] = np.where(has_data & ~branches.given("isxf"), TRANSFORMER, LINE)[unstated]
    return device


def _is_off_nominal(branches: Objects) -> Array:
    return np.asarray((branches["tap"] != 1) & (branches["tap"] != 0) | (branches["phase"] != 0))


def add_branches(net: Network, branches: Objects, line_shunts: Objects) -> None:
    """Add the lines, switches and transformers. A switch with more than a reactance is a line."""
    report, device = branches.report, devices_of(branches)
    _refuse_reversed_updates(branches)
    at_ends = _end_shunts(net, branches, line_shunts)
    is_transformer, is_switch = device == TRANSFORMER, device >= BREAKER
    exists = is_switch | branches.given("x") | (is_transformer & branches.given("xxfbase"))
    message = "the row has no reactance, and no other row has its buses and circuit, so it is left out"
    report.rows(UNMATCHED, branches, ~exists, message)
    message = "the branch is not a transformer, so its ratio and phase shift are not used"
    report.rows(IGNORED, branches, ~is_transformer & _is_off_nominal(branches), message, "tap")
    if is_switch.any():
        for values in (branches["r"], branches["b"], branches["g"], *at_ends):
            is_switch &= values == 0
        switches = branches.only(is_switch)
        switches.add_to(
            net.switches,
            **_common(switches, "rate"),
            x_pu=switches["x"],
            normally_closed=switches.closed("statusnormal"),
            kind=np.where(device[is_switch] == BREAKER, "breaker", "disconnector"),
        )
    is_line, is_transformer = exists & ~is_transformer & ~is_switch, exists & is_transformer
    _add_lines(net, branches.only(is_line), at_ends[:, is_line])
    if is_transformer.any():
        _add_transformers(net, branches.only(is_transformer), at_ends[:, is_transformer])


def _refuse_reversed_updates(branches: Objects) -> None:
    if branches.is_merged:
        rows, known = branches.rows, branches.object_of >= 0
        is_reversed = known & (rows["busnumfrom"] != branches["busnumfrom"][branches.object_of])
        if is_reversed.any():
            is_reversed &= np.logical_or.reduce(
                [rows.given(f) for f in rows.fields if ONE_SIDED.fullmatch(f)]
            )
            message = "the row gives data of one end, but an earlier row has the buses in the other order"
            branches.report.rows(UNSUPPORTED, rows, is_reversed, message)


def _end_shunts(net: Network, branches: Objects, shunts: Objects) -> Array:
    """The admittances in pu at the from and to ends. LineShunt objects replace a branch's own total."""
    mva = np.zeros((2, len(branches)), complex)
    for end, name in enumerate(("from", "to")):
        mva[end].real, mva[end].imag = branches[f"lineshuntmw{name}"], branches[f"lineshuntmvar{name}"]
    if len(shunts):
        row = matching_rows(_branch_key(shunts), _branch_key(branches))
        fits = (row >= 0) & np.logical_or.reduce([shunts["busnumloc"] == shunts[end] for end in ENDS])
        shunts.report.rows(
            UNMATCHED, shunts, ~fits, "no such branch ends at bus {busnumloc}, so it is left out"
        )
        message = "no row gives its nominal Mvar, so it is taken as 0"
        shunts.report.rows(GUESSED, shunts, fits & ~shunts.given("mvarnom"), message)
        report_shunt_mw(shunts)
        shunts, row = shunts.only(fits), row[fits]
        ends = (shunts["busnumloc"] != branches["busnumfrom"][row]).astype(int)
        mva[ends, row] = 0
        np.add.at(mva, (ends, row), (shunts["mwnom"] + 1j * shunts["mvarnom"]) * shunts.closed())
    return mva / net.base_mva


def _branch_key(objects: Objects) -> list[Array]:
    ends = [objects[end] for end in ENDS]
    return [np.minimum(*ends), np.maximum(*ends), np.strings.upper(objects["circuit"])]


def _common(branches: Objects, rate: str) -> dict[str, Array]:
    """The columns that lines, switches and transformers share."""
    at_to_bus = np.where(
        branches.supersedes("meteredbus", "meteredend"),
        branches["meteredbus"] == branches["busnumto"],
        branches.choice("meteredend", {"from": False, "to": True}, False),
    )
    return {
        "from_bus": branches["busnumfrom"],
        "to_bus": branches["busnumto"],
        "circuit": branches["circuit"],
        "in_service": branches.closed(),
        "from_loss_share": at_to_bus.astype(float),
        **branches.stated({f"{rate}{k}_mva": f"limitmva{x}" for k, x in enumerate(RATINGS.lower(), 1)}),
    }


def _series(branches: Objects, r_pu: Array, x_pu: Array) -> dict[str, Array]:
    bypassed = branches.choice("bypass", BYPASSED, False)
    message = f"the branch is bypassed, so its impedance is replaced by a reactance of {BYPASS_X_PU:g} pu"
    branches.report.rows(APPROXIMATED, branches, bypassed, message, "bypass")
    return {"r_pu": np.where(bypassed, 0.0, r_pu), "x_pu": np.where(bypassed, BYPASS_X_PU, x_pu)}


def _shunt_columns(at_from: Array, at_to: Array) -> dict[str, Array]:
    columns = {
        "from_g_pu": at_from.real,
        "from_b_pu": at_from.imag,
        "to_g_pu": at_to.real,
        "to_b_pu": at_to.imag,
    }
    return {name: values for name, values in columns.items() if values.any()}


def _add_lines(net: Network, lines: Objects, at_ends: Array) -> None:
    lines.add_to(
        net.lines,
        **_common(lines, "rate"),
        **_series(lines, lines["r"], lines["x"]),
        **_shunt_columns(*(at_ends + lines["g"] / 2)),
        **lines.stated({"charging_pu": "b", "length": "linelength"}),
        **ownership(lines),
    )


class OwnBases:
    """Converts the data of transformers from their own bases, by the equations at the top of this file."""

    def __init__(self, net: Network, transformers: Objects) -> None:
        self.transformers = transformers
        from_pu, to_pu = (self._voltage_base(net, end) for end in ("from", "to"))
        second = np.where(transformers["tapfixedto"] > 0, transformers["tapfixedto"], 1.0) * to_pu
        mva_pu = np.where(transformers["xfmvabase"] > 0, transformers["xfmvabase"] / net.base_mva, 1.0)
        self.impedance, self.magnetising = second**2 / mva_pu, mva_pu / from_pu**2
        self.ratio, self.fixed_tap = from_pu / second, transformers["tapfixedfrom"] - 1

    def _voltage_base(self, net: Network, end: str) -> Array:
        own_kv = self.transformers[f"xfnomkvbase{end}"]
        bus_kv = at_buses(net, "base_kv", self.transformers[f"busnum{end}"])
        return np.asarray(
            np.divide(own_kv, bus_kv, out=np.ones(len(own_kv)), where=(own_kv > 0) & (bus_kv > 0))
        )

    def on_system_base(self, field: str, scale: Any, offset: Any = 0.0) -> Array:
        """A field from the last row that states it on either base. In one row, the system base wins."""
        own = f"{field}xfbase"
        if not self.transformers.has(own):
            return self.transformers[field]
        converted = (self.transformers[own] + offset) * scale
        return np.where(self.transformers.supersedes(own, field), converted, self.transformers[field])

    def tap(self) -> Array:
        """The ratio. Where no row states it, the variable tap is at 1, and the fixed taps still count."""
        stated = self.transformers.given("tap") | self.transformers.given("tapxfbase")
        ratio = self.on_system_base("tap", self.ratio, self.fixed_tap)
        return np.where(stated, ratio, (1 + self.fixed_tap) * self.ratio)


def _add_transformers(net: Network, transformers: Objects, at_ends: Array) -> None:
    report, bases = transformers.report, OwnBases(net, transformers)
    for field in ("tapfixedfrom", "tapfixedto"):
        report.rows(BAD_VALUE, transformers, transformers[field] <= 0, "a fixed tap must be above 0", field)
    ratio = bases.tap()
    report.rows(BAD_VALUE, transformers, ratio <= 0, "the ratio must be above 0", "tap")
    report.raise_errors()
    r_pu, x_pu = (bases.on_system_base(field, bases.impedance) for field in "rx")
    g_pu, b_pu = (bases.on_system_base(field, 1 / bases.impedance) for field in "gb")
    g_mag, b_mag = (bases.on_system_base(field, bases.magnetising) for field in ("gmag", "bmag"))
    names = {"base12_mva": "xfmvabase", "w1_nominal_kv": "xfnomkvbasefrom", "w2_nominal_kv": "xfnomkvbaseto"}
    transformers.add_to(
        net.transformers,
        **_common(transformers, "w1_rate"),
        **_series(transformers, r_pu, x_pu),
        **_shunt_columns(at_ends[0] + g_mag + 1j * b_mag + g_pu / 2 / ratio**2, at_ends[1] + g_pu / 2),
        **transformers.stated(names | {"w1_angle_deg": "phase", "w1_correction_table": "impcorrtable"}),
        **_tap_control(transformers, bases),
        **ownership(transformers),
        charging_pu=b_pu,
        w1_ratio_pu=ratio,
    )


def _tap_control(transformers: Objects, bases: OwnBases) -> dict[str, Array]:
    """The range of each tap, and the band that it holds. The range of a phase shifter is in degrees."""
    control = transformers.choice("controltype", CONTROLS, "none")
    moves = transformers.choice("autocontrol", AUTOMATIC, True)
    shifts = control == "mw"
    holds_flow = shifts | (control == "mvar")
    scale, offset = np.where(shifts, 1.0, bases.ratio), np.where(shifts, 0.0, bases.fixed_tap)
    step = np.abs(bases.on_system_base("tapstepsize", scale))
    columns = {
        "w1_control": control,
        "w1_control_enabled": moves | (control == "none"),
        "w1_regulated_bus": np.where(transformers["regbusnum"] > 0, transformers["regbusnum"], -1),
        "w1_ratio_step_pu": np.where(shifts, 0.0, step),
        "w1_angle_step_deg": np.where(shifts, step, 0.0),
    }
    for end, default_pu, default_deg in (("max", 1.1, 180.0), ("min", 0.9, -180.0)):
        limit, band = bases.on_system_base(f"tap{end}", scale, offset), transformers[f"reg{end}"]
        columns[f"w1_ratio_{end}_pu"] = np.where(shifts | np.isnan(limit), default_pu, limit)
        columns[f"w1_angle_{end}_deg"] = np.where(~shifts | np.isnan(limit), default_deg, limit)
        columns[f"w1_v_{end}_pu"] = np.where(holds_flow | np.isnan(band), default_pu, band)
        columns[f"w1_flow_{end}_mva"] = np.where(~holds_flow | np.isnan(band), 0.0, band)
    if (compensates := transformers.flag("uselinedrop", False)).any():
        for part in "rx":
            columns[f"w1_compensation_{part}_pu"] = np.where(compensates, transformers[f"{part}comp"], 0.0)
    return columns
