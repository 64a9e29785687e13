"""Builds a pandapower network, element by element.

pandapower's own converter from PYPOWER cases is not used, because it changes the solution of some cases.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfkit.bridges.losses import exporting
from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats
from pfkit.core.diagnostics import APPROXIMATED, GUESSED, Report
from pfkit.core.table import Table, optional_module
from pfkit.formats.common.mapping import computed
from pfkit.formats.common.queries import at_buses, bus_rows
from pfkit.formats.reduction import Capabilities, reduce_to, report_settings, report_unmapped
from pfkit.formats.reduction.capabilities import Reduction
from pfkit.formats.reduction.connections import align_tied_plants
from pfkit.formats.reduction.injections import widen_limits_to_fixed_outputs
from pfkit.network.model import Network, Settings

_CAPABILITIES = Capabilities(
    zero_impedance_pu=None,
    second_ratio=True,
    second_angle=True,
    fixed_q=True,
    dead_islands=True,
    several_per_bus=True,
)
_MAPPING = {
    "buses": computed("number name base_kv kind vm_pu va_deg area zone v_min_pu v_max_pu"),
    "loads": computed("bus id name in_service p_mw q_mvar"),
    "shunts": computed("bus id name in_service g_mw b_mvar"),
    "generators": [
        *computed("bus id name in_service p_mw q_mvar v_set_pu q_control base_mva"),
        *computed("p_min_mw p_max_mw q_min_mvar q_max_mvar"),
    ],
    "lines": computed("from_bus to_bus circuit name in_service r_pu x_pu charging_pu rate1_mva"),
    "transformers": [
        *computed("from_bus to_bus circuit name in_service r_pu x_pu w1_rate1_mva"),
        *computed("w1_ratio_pu w2_ratio_pu w1_angle_deg w2_angle_deg"),
    ],
}
_UNRATED_KA = 99_999.0  # What pandapower's own converters give a line without a rating.


def to_pandapower(net: Network) -> Any:
    """A ``pandapowerNet`` whose bus index is the bus number.

    Equipment that is not carried over is replaced by its equivalent at the stored state, or left out.
    Either is listed in a ``ConversionWarning``.
    """
    pandapower = optional_module("pandapower")
    with exporting(net) as (net, report):
        net = reduce_to(net, _CAPABILITIES, report)
        _open_branches_to_isolated_buses(net)
        align_tied_plants(Reduction(net, _CAPABILITIES, report), _is_tie(net))
        _give_reactances(net, report)
        widen_limits_to_fixed_outputs(net, report)
        report_unmapped(net, _MAPPING, report)
        unknown = ~(net.buses["base_kv"] > 0)
        message = "the base voltage is unknown, so 1 kV stands in; results in ohms and kA mean nothing"
        report.rows(GUESSED, net.buses, unknown, message, "base_kv")
        net.buses["base_kv"][unknown] = 1.0
        # The frequency only turns susceptance into capacitance, and pandapower turns that back.
        options = {"f_hz": net.frequency_hz} if net.frequency_hz > 0 else {}
        target = pandapower.create_empty_network(name=net.title, sn_mva=net.base_mva, **options)
        written = Settings(controls=net.settings.controls & {"q_limits"})
        report_settings(net, written, report, has_frequency=True)
        if written.controls:
            pandapower.set_user_pf_options(target, enforce_q_lims=True)
        builder = _Builder(net, pandapower, target, report)
        builder.add_buses()
        builder.add_loads_and_shunts()
        builder.add_generators()
        builder.add_lines()
        builder.add_transformers()
    return target


def _open_branches_to_isolated_buses(net: Network) -> None:
    """pfkit counts such a branch as open, while pandapower would energise it from its other end."""
    for table in (net.lines, net.transformers):
        for end in ("from_bus", "to_bus"):
            table["in_service"] &= at_buses(net, "kind", table[end]) != "isolated"


def _is_tie(net: Network) -> Bools:
    threshold_pu = max(net.settings.zero_impedance_pu, 0)
    return np.asarray((net.lines["r_pu"] == 0) & (np.abs(net.lines["x_pu"]) <= threshold_pu))


def _give_reactances(net: Network, report: Report) -> None:
    """pandapower starts from a DC power flow, which divides by every reactance."""
    for table in (net.lines, net.transformers):
        resistive = (table["x_pu"] == 0) & (table["r_pu"] != 0)
        message = f"pandapower needs a reactance, so the branch gets {_CAPABILITIES.tie_x_pu:g} pu"
        report.rows(APPROXIMATED, table, resistive, message, "x_pu")
        table["x_pu"][resistive] = _CAPABILITIES.tie_x_pu


def _finite(limits: Floats) -> Floats:
    """pandapower writes NaN for no limit."""
    return np.where(np.isinf(limits), np.nan, limits)


@dataclass(frozen=True)
class _Builder:
    """Adds the equipment of a reduced network to the pandapower network ``target``."""

    net: Network
    pandapower: Any
    target: Any
    report: Report

    def _create(self, elements: str, source: Table, label: str, *buses: str, **columns: Any) -> None:
        """Create an element for each row of ``source``, with its name, status, and id or circuit."""
        if len(source):
            columns |= {"name": source["name"].astype(object), label: source[label].astype(object)}
            columns["in_service"] = source["in_service"]
            getattr(self.pandapower, f"create_{elements}")(
                self.target, *(source[b] for b in buses), **columns
            )

    def _base_kv(self, table: Table, column: str) -> Floats:
        return at_buses(self.net, "base_kv", table[column])

    def add_buses(self) -> None:
        buses = self.net.buses
        self.pandapower.create_buses(
            self.target,
            len(buses),
            vn_kv=buses["base_kv"],
            index=buses["number"],
            name=buses["name"].astype(object),
            zone=buses["zone"],
            in_service=buses["kind"] != "isolated",
            max_vm_pu=buses["v_max_pu"],
            min_vm_pu=buses["v_min_pu"],
            area=buses["area"],
        )

    def add_loads_and_shunts(self) -> None:
        loads, shunts = self.net.loads, self.net.shunts
        self._create("loads", loads, "id", "bus", p_mw=loads["p_mw"], q_mvar=loads["q_mvar"])
        self._add_shunts(shunts, "id", "bus", shunts["g_mw"], shunts["b_mvar"])

    def _add_shunts(self, source: Table, label: str, bus: str, g_mw: Floats | float, b_mvar: Floats) -> None:
        self._create(
            "shunts", source, label, bus, p_mw=g_mw, q_mvar=-b_mvar, vn_kv=self._base_kv(source, bus)
        )

    def add_generators(self) -> None:
        """Add each unit as an ``ext_grid``, a ``gen`` or an ``sgen``.

        The first unit in service at a swing bus is its ``ext_grid``. A unit that regulates no voltage is an
        ``sgen``.
        """
        units, buses = self.net.generators, self.net.buses
        at, by_voltage = bus_rows(self.net, units), units["q_control"] == "voltage"
        holds = by_voltage & units["in_service"]
        # The units of a swing bus hold its voltage whatever their mode, if no other unit does.
        holds |= units["in_service"] & (buses["kind"][at] == "swing") & ~sorting.isin(at, at[holds])
        regulating = np.flatnonzero(holds)
        set_point = buses["vm_pu"].copy()
        # The last unit's, as pandapower takes only one.
        set_point[at[regulating]] = units["v_set_pu"][regulating]
        units["v_set_pu"][regulating] = set_point[at[regulating]]

        on_swing = np.flatnonzero(units["in_service"] & (buses["kind"][at] == "swing"))
        slack: Bools = np.zeros(len(units), bool)
        slack[on_swing[sorting.unique(at[on_swing], return_index=True)[1]]] = True
        for unit, bus in zip(np.flatnonzero(slack).tolist(), at[slack].tolist(), strict=True):
            limits = {name: values.item() for name, values in _limits(units[[unit]]).items()}
            voltage = {"vm_pu": set_point[bus], "va_degree": buses["va_deg"][bus]}
            self.pandapower.create_ext_grid(
                self.target, units["bus"][unit], name=units["name"][unit], **voltage, **limits
            )

        regulates = by_voltage & ((buses["kind"] == "generator") | (buses["kind"] == "swing"))[at]
        plants, static = units[regulates & ~slack], units[~regulates & ~slack]
        self._add_units("gens", plants, vm_pu=plants["v_set_pu"])
        self._add_units("sgens", static, q_mvar=static["q_mvar"])

    def _add_units(self, elements: str, units: Table, **columns: Floats) -> None:
        sn_mva = np.where(units["base_mva"] > 0, units["base_mva"], self.net.base_mva)
        self._create(
            elements, units, "id", "bus", p_mw=units["p_mw"], sn_mva=sn_mva, **_limits(units), **columns
        )

    def add_lines(self) -> None:
        """Add each line with a length of 1 km, or as a switch if it has no impedance.

        Ohms are computed on the base voltage of the from bus, as pandapower does.
        """
        net = self.net
        tie = _is_tie(net)
        # A switch would give both buses one base voltage, and so change the transformers at one of them.
        unequal = tie & (self._base_kv(net.lines, "from_bus") != self._base_kv(net.lines, "to_bus"))
        message = f"the zero-impedance line joins two base voltages, and gets {_CAPABILITIES.tie_x_pu:g} pu"
        self.report.rows(APPROXIMATED, net.lines, unequal, message, "x_pu")
        net.lines["x_pu"][unequal] = _CAPABILITIES.tie_x_pu
        tie &= ~unequal
        self._add_ties(net.lines[tie])
        lines = net.lines[~tie]
        base_kv = self._base_kv(lines, "from_bus")
        base_ohm, omega = base_kv**2 / net.base_mva, 2 * math.pi * self.target.f_hz
        self._create(
            "lines_from_parameters",
            lines,
            "circuit",
            "from_bus",
            "to_bus",
            length_km=1.0,
            r_ohm_per_km=lines["r_pu"] * base_ohm,
            x_ohm_per_km=lines["x_pu"] * base_ohm,
            c_nf_per_km=lines["charging_pu"] / base_ohm / omega * 1e9,
            max_i_ka=np.where(
                lines["rate1_mva"] > 0, lines["rate1_mva"] / (math.sqrt(3) * base_kv), _UNRATED_KA
            ),
        )

    def _add_ties(self, ties: Table) -> None:
        """Add zero-impedance lines as bus switches, and their charging as shunts."""
        if len(ties):
            self.report.rows(
                APPROXIMATED, ties, np.arange(len(ties)), "the zero-impedance line becomes a switch"
            )
            ends, names = (ties["from_bus"], ties["to_bus"]), ties["name"].astype(object)
            self.pandapower.create_switches(self.target, *ends, et="b", closed=ties["in_service"], name=names)
            charged = ties[ties["charging_pu"] != 0]
            self._add_shunts(charged, "circuit", "from_bus", 0.0, charged["charging_pu"] * self.net.base_mva)

    def add_transformers(self) -> None:
        """Add the transformers, high-voltage side first, with their taps in the rated voltages."""
        table = self.net.transformers
        buses = np.array([table["from_bus"], table["to_bus"]])
        base_kv = np.array([self._base_kv(table, "from_bus"), self._base_kv(table, "to_bus")])
        rated_kv = base_kv * np.array([table["w1_ratio_pu"], table["w2_ratio_pu"]])
        step_up = base_kv[0] < base_kv[1]
        table["from_bus"], table["to_bus"] = np.where(step_up, buses[::-1], buses)
        vn_hv_kv, vn_lv_kv = np.where(step_up, rated_kv[::-1], rated_kv)
        sn_mva = np.where(table["w1_rate1_mva"] > 0, table["w1_rate1_mva"], self.net.base_mva)
        # Whole turns are taken out, as they would spoil the DC solution from which pandapower starts.
        shift_deg = table["w1_angle_deg"] - table["w2_angle_deg"]
        shift_deg -= 360 * np.round(shift_deg / 360)
        to_percent = 100 * sn_mva / self.net.base_mva
        self._create(
            "transformers_from_parameters",
            table,
            "circuit",
            "from_bus",
            "to_bus",
            sn_mva=sn_mva,
            vn_hv_kv=vn_hv_kv,
            vn_lv_kv=vn_lv_kv,
            vkr_percent=table["r_pu"] * to_percent,
            vk_percent=np.copysign(np.hypot(table["r_pu"], table["x_pu"]), table["x_pu"]) * to_percent,
            pfe_kw=0.0,
            i0_percent=0.0,
            shift_degree=shift_deg * np.where(step_up, -1, 1),
        )


def _limits(units: Table) -> dict[str, Floats]:
    return {
        f"{end}_{quantity}_{unit}": _finite(units[f"{quantity}_{end}_{unit}"])
        for quantity, unit in (("p", "mw"), ("q", "mvar"))
        for end in ("max", "min")
    }
