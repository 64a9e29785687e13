"""Lowers DC systems. Each connected set of DC buses is one system.

A two-terminal line is two BD buses and an LD card, which has the schedules. A multi-terminal system is BM
buses, each with its own schedule, joined by LM cards. A converter's bus is on the valve side of its
transformer, and its commutating bus is on the AC side.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Ints
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, IGNORED, NOT_MODELLED, UNKNOWN_BUS, Report
from pfkit.core.table import Table
from pfkit.formats.common.field_values import or_else
from pfkit.formats.common.mapping import lowered_columns
from pfkit.formats.common.queries import pair_keys
from pfkit.formats.ipf.columns import CONVERTER, DC_LINE
from pfkit.formats.ipf.keys import rows_of
from pfkit.formats.ipf.lowering.branch_cards import BranchCards, metered_at_second
from pfkit.formats.ipf.lowering.bus_cards import Buses, CodeNumbers
from pfkit.network.graph import components
from pfkit.network.model import Network, add_rows

# What IPF takes for an angle that is left blank.
_LEAST_ALPHA_DEG, _NORMAL_ALPHA_DEG = 5.0, 15.0
_LEAST_GAMMA_DEG, _NORMAL_GAMMA_DEG = 16.0, 21.0


class DcNetwork:
    """The DC buses and lines of a case.

    ``nodes`` are the BD and BM cards that a DC line reaches. ``first`` and ``second`` are the rows in
    ``nodes`` of each line's ends.
    """

    def __init__(self, buses: Buses, lines: Table, report: Report) -> None:
        self._buses, self._lines, self._report = buses, lines, report
        ends = [self._end_rows(key) for key in ("key1", "key2")]
        report.raise_errors()
        self.rows = sorting.union1d(*ends)
        unconnected = buses.are("DM") & ~sorting.isin(np.arange(len(buses)), self.rows)
        report.rows(
            NOT_MODELLED,
            buses.cards,
            unconnected,
            "no DC line reaches '{name}', so its converter is left out",
        )
        self.nodes = buses.cards[self.rows]
        self.first, self.second = (sorting.searchsorted(self.rows, end) for end in ends)
        self.two_terminal = lines["type"] == "D"
        degree = np.bincount(np.append(self.first, self.second), minlength=len(self.rows))
        overconnected = (degree > 1) & (self.nodes["subtype"] == "D")
        report.rows(BAD_VALUE, self.nodes, overconnected, "the BD bus '{name}' has more than one LD line")

    def _end_rows(self, key: str) -> Ints:
        rows = self._buses.rows(self._lines, key)
        self._buses.report_unknown(UNKNOWN_BUS, self._lines, rows < 0, key)
        wrong = (rows >= 0) & (self._buses.cards["subtype"][rows] != self._lines["type"])
        self._report.rows(BAD_VALUE, self._lines, wrong, "an L{type} line must join two B{type} buses")
        return rows

    def lower(
        self, net: Network, branches: BranchCards, area: Ints, zones: CodeNumbers, owners: CodeNumbers
    ) -> None:
        """Add the DC systems, with their buses, lines and converters."""
        if not len(self._lines):
            return
        nodes, lines = self.nodes, self._lines
        system = components(len(nodes), self.first, self.second)
        names = np.strings.add("DC ", (system + 1).astype(TEXT))
        at_second = metered_at_second(
            lines, np.arange(len(lines)), self._buses, self.rows[self.first], self.rows[self.second]
        )
        first_lines = sorting.unique(system[self.first], return_index=True)[1]
        add_rows(
            net.dc_systems,
            lines[first_lines],
            name=names[self.first[first_lines]],
            kind=np.where(self.two_terminal, "two_terminal", "multi_terminal")[first_lines],
            metered_end=np.where(at_second == self._forward(), "inverter", "rectifier")[first_lines],
            in_service=~(self.two_terminal & (lines["power"] == 0))[first_lines],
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
            from_loss_share=at_second.astype(float),
            **lowered_columns(net.dc_lines, lines, DC_LINE, self._report),
        )
        columns = {"system": names, "dc_bus": np.arange(len(nodes)) + 1, **self._controls(system)}
        converts = self._buses.is_ac[self.rows]
        self._lower_converters(net, branches, converts, {k: v[converts] for k, v in columns.items()})

    def _forward(self) -> Bools:
        """Whether bus 1 of each LD line is its rectifier."""
        forward: Bools = (self._lines["power"] >= 0) != sorting.isin(self._lines["control"], ["J", "S"])
        return forward

    def _controls(self, system: Ints) -> dict[str, Any]:
        """The control columns of the converters, with a row for each node.

        A BM card schedules power (positive for a rectifier) or voltage, and a converter with neither balances
        its system. The rows of BD buses are then overwritten from their LD cards.
        """
        nodes = self.nodes
        power, voltage = nodes["power"], nodes["voltage"]
        others = np.bincount(system, power)[system]
        rectifies = np.where(power != 0, power > 0, np.where(others != 0, others < 0, nodes["mode"] == "R"))
        no_voltage = (nodes["subtype"] == "M") & (np.bincount(system, voltage != 0)[system] == 0)
        message = "no BM card of this DC network schedules a voltage"
        self._report.rows(BAD_VALUE, nodes, np.flatnonzero(no_voltage)[:1], message, "voltage")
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
        """Set the controls from the LD cards: the rectifier holds the power, and the inverter the voltage."""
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
        # The card's voltage is that at the rectifier, so the inverter compounds by the whole line resistance.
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
        """Add a converter for each node in ``converts``, checking that it has a transformer."""
        buses, cards, rows = self._buses, self.nodes[converts], self.rows[converts]
        commutating = buses.required(cards, "commutating_key")
        banks = pair_keys(branches.first, branches.second)[branches.transformers]
        unjoined = (commutating >= 0) & (rows_of(pair_keys(rows, commutating), banks) < 0)
        message = "no transformer joins '{name}' to its commutating bus '{commutating_name}'"
        self._report.rows(BAD_VALUE, cards, unjoined, message, "commutating_name")
        self._report.rows(
            GUESSED,
            cards,
            cards["bridges"] < 1,
            "the converter '{name}' gives no number of bridges, so 1 is assumed",
            "bridges",
        )
        add_rows(
            net.converters,
            cards,
            bus=buses.number[rows],
            commutating_bus=buses.number[commutating],
            **lowered_columns(net.converters, cards, CONVERTER, self._report),
            **columns,
        )
