"""DC systems, from the BD, BM, LD and LM cards. Each connected set of DC buses is one system."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Ints
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, IGNORED, NOT_MODELLED, UNKNOWN_BUS, Report
from pfkit.core.table import Table
from pfkit.formats.common.field_values import or_else
from pfkit.formats.common.queries import pair_keys
from pfkit.formats.ipf.keys import rows_of
from pfkit.formats.ipf.lowering.branch_cards import BranchCards, metered_at_second
from pfkit.formats.ipf.lowering.bus_cards import Buses, Codes
from pfkit.network.graph import components
from pfkit.network.model import Network, add_rows

_WIDEST_ANGLE_DEG = 90.0
# What IPF takes for an angle that is left blank.
_LEAST_ALPHA_DEG, _NORMAL_ALPHA_DEG = 5.0, 15.0
_LEAST_GAMMA_DEG, _NORMAL_GAMMA_DEG = 16.0, 21.0


class DcNetwork:
    """``nodes`` are the BD and BM cards that a DC line reaches, and ``first`` and ``second`` index them."""

    def __init__(self, buses: Buses, lines: Table, report: Report) -> None:
        self._buses, self._lines, self._report = buses, lines, report
        ends = [self._end_rows(key) for key in ("key1", "key2")]
        report.raise_errors()
        self.rows = sorting.union1d(*ends)
        idle = buses.are("DM") & ~sorting.isin(np.arange(len(buses)), self.rows)
        report.rows(NOT_MODELLED, buses.cards, idle, "no DC line reaches '{name}', so it converts nothing")
        self.nodes = buses.cards[self.rows]
        self.first, self.second = (sorting.searchsorted(self.rows, end) for end in ends)
        self.two_terminal = lines["type"] == "D"
        degree = np.bincount(np.append(self.first, self.second), minlength=len(self.rows))
        crowded = (degree > 1) & (self.nodes["subtype"] == "D")
        report.rows(BAD_VALUE, self.nodes, crowded, "the BD bus '{name}' has more than one LD line")

    def _end_rows(self, key: str) -> Ints:
        rows = self._buses.rows(self._lines, key)
        self._buses.report_unknown(UNKNOWN_BUS, self._lines, rows < 0, key)
        wrong = (rows >= 0) & (self._buses.cards["subtype"][rows] != self._lines["type"])
        self._report.rows(BAD_VALUE, self._lines, wrong, "an L{type} line must join two B{type} buses")
        return rows

    def lower(self, net: Network, branches: BranchCards, area: Ints, zones: Codes, owners: Codes) -> None:
        if not len(self._lines):
            return
        nodes, lines = self.nodes, self._lines
        system = components(len(nodes), self.first, self.second)
        names = np.strings.add("DC ", (system + 1).astype(TEXT))
        at_second = metered_at_second(lines, self._buses, self.rows[self.first], self.rows[self.second])
        leading = sorting.unique(system[self.first], return_index=True)[1]
        add_rows(
            net.dc_systems,
            lines[leading],
            name=names[self.first[leading]],
            kind=np.where(self.two_terminal, "two_terminal", "multi_terminal")[leading],
            metered_end=np.where(at_second == self._forward(), "inverter", "rectifier")[leading],
            in_service=~(self.two_terminal & (lines["power"] == 0))[leading],
        )
        add_rows(
            net.dc_buses,
            nodes,
            system=names.copy(),
            number=np.arange(len(nodes)) + 1,
            name=nodes["name"].copy(),
            area=area[self.rows],
            zone=zones.of(nodes["zone"]),
            owner=owners.of(nodes["owner"]),
        )
        add_rows(
            net.dc_lines,
            lines,
            system=names[self.first],
            from_dc_bus=self.first + 1,
            to_dc_bus=self.second + 1,
            r_ohm=lines["r"].copy(),
            inductance_mh=lines["inductance"].copy(),
            from_loss_share=at_second.astype(float),
        )
        columns = {"system": names, "dc_bus": np.arange(len(nodes)) + 1, **self._controls(system)}
        converts = self._buses.is_ac[self.rows]
        self._lower_converters(net, branches, converts, {k: v[converts] for k, v in columns.items()})

    def _forward(self) -> Bools:
        """Whether bus 1 of each LD line is its rectifier."""
        forward: Bools = (self._lines["power"] >= 0) != sorting.isin(self._lines["control"], ["J", "S"])
        return forward

    def _controls(self, system: Ints) -> dict[str, Any]:
        """What each converter holds: as its BM card says, or as its LD line does."""
        nodes = self.nodes
        power, voltage = nodes["power"], nodes["voltage"]
        others = np.bincount(system, power)[system]
        rectifies = np.where(power != 0, power > 0, np.where(others != 0, others < 0, nodes["mode"] == "R"))
        unheld = (nodes["subtype"] == "M") & (np.bincount(system, voltage != 0)[system] == 0)
        message = "no BM card of this DC network schedules a voltage"
        self._report.rows(BAD_VALUE, nodes, np.flatnonzero(unheld)[:1], message, "voltage")
        balances = self._buses.is_ac[self.rows] & (power == 0) & (voltage == 0)
        superfluous = (power != 0) & (voltage != 0) & (np.bincount(system, balances)[system] == 0)
        message = "every converter has a schedule, so '{name}' holds its voltage and not its power"
        self._report.rows(IGNORED, nodes, superfluous, message, "power")
        power = power * ~superfluous
        least_gamma = or_else(nodes["angle_min"], _LEAST_GAMMA_DEG)
        least_alpha = or_else(nodes["alpha_min"], or_else(nodes["angle_min"], _LEAST_ALPHA_DEG))
        normal = np.where(rectifies, _NORMAL_ALPHA_DEG, _NORMAL_GAMMA_DEG)
        columns = {
            "role": np.where(rectifies, "rectifier", "inverter").astype(TEXT),
            "control": np.select([power != 0, voltage != 0], ["power", "voltage"], "balance").astype(TEXT),
            "p_set_mw": np.abs(power),
            "p_set_at": np.full(len(nodes), "own", TEXT),
            "v_set_kv": np.abs(voltage),
            "compounding_ohm": np.zeros(len(nodes)),
            "angle_set_deg": np.where(nodes["mode"] == "M", least_gamma, or_else(nodes["angle"], normal)),
            "angle_min_deg": np.where(rectifies, least_alpha, least_gamma),
        }
        self._two_terminal_controls(columns)
        columns["angle_min_deg"] = np.minimum(columns["angle_min_deg"], columns["angle_set_deg"])
        return columns

    def _two_terminal_controls(self, columns: dict[str, Any]) -> None:
        chosen, forward = self.two_terminal, self._forward()
        lines = self._lines[chosen]
        rectifier = np.where(forward, self.first, self.second)[chosen]
        inverter = np.where(forward, self.second, self.first)[chosen]
        message = "expected a DC voltage above 0 kV"
        self._report.rows(
            BAD_VALUE, lines, (lines["voltage"] <= 0) & (lines["power"] != 0), message, "voltage"
        )
        message = "column 56 is neither R nor I, so the power is taken as that of the rectifier"
        self._report.rows(GUESSED, lines, ~sorting.isin(lines["control"], list("RISJ")), message, "control")
        at_rectifier = {
            "role": "rectifier",
            "control": "power",
            "p_set_mw": np.abs(lines["power"]),
            "p_set_at": np.where(sorting.isin(lines["control"], ["I", "J"]), "other", "own"),
            "angle_set_deg": or_else(lines["alpha"], _NORMAL_ALPHA_DEG),
            "angle_min_deg": or_else(self.nodes["alpha_min"][rectifier], _LEAST_ALPHA_DEG),
        }
        # Compounding by the whole resistance holds the voltage at the rectifier.
        at_inverter = {
            "role": "inverter",
            "control": "voltage",
            "v_set_kv": lines["voltage"],
            "compounding_ohm": lines["r"],
            "angle_set_deg": or_else(lines["gamma"], _LEAST_GAMMA_DEG),
            "angle_min_deg": or_else(lines["gamma"], _LEAST_GAMMA_DEG),
        }
        for rows, settings in ((rectifier, at_rectifier), (inverter, at_inverter)):
            for name, values in settings.items():
                columns[name][rows] = values

    def _lower_converters(
        self, net: Network, branches: BranchCards, converts: Bools, columns: dict[str, Any]
    ) -> None:
        buses, cards, rows = self._buses, self.nodes[converts], self.rows[converts]
        commutating = buses.required(cards, "commutating_key")
        banks = pair_keys(branches.first, branches.second)[branches.transformers]
        unjoined = (commutating >= 0) & (rows_of(pair_keys(rows, commutating), banks) < 0)
        message = "no transformer joins '{name}' to its commutating bus '{commutating_name}'"
        self._report.rows(BAD_VALUE, cards, unjoined, message, "commutating_name")
        self._report.rows(GUESSED, cards, cards["bridges"] < 1, "it is taken to have one bridge", "bridges")
        add_rows(
            net.converters,
            cards,
            bus=buses.number[rows],
            commutating_bus=buses.number[commutating],
            bridges=cards["bridges"].clip(min=1),
            angle_max_deg=np.minimum(or_else(cards["alpha_stop"], np.inf), _WIDEST_ANGLE_DEG),
            valve_drop_kv=cards["valve_drop"] / 1000,
            rating_a=cards["rating"],
            **columns,
        )
