"""``Capabilities`` describes a target format, and ``Reduction`` is the state of the reduction steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pfkit.core.arrays import Bools, Complexes, Floats, Ints
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, Report
from pfkit.core.table import Table, filled_columns, peek
from pfkit.formats.common.queries import at_buses
from pfkit.formats.reduction.names import fresh_ids, note_added
from pfkit.network.columns import NumberIndex
from pfkit.network.identity import copy_terminals, descriptions_of, remove_equipment, rows_naming
from pfkit.network.model import Network, add_rows

# True or False for a whole table, or a function that marks the supported rows. The function is given the
# network as the earlier steps have left it.
Supported: TypeAlias = bool | Callable[[Network], Bools]

_LOCATION = ("substation", "latitude_deg", "longitude_deg")


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What a format can represent. A comment with "otherwise" names the equivalent that is used instead.

    The defaults describe the simplest format: buses, pi branches, one ratio for a transformer, and one plant
    at a bus.
    """

    # Otherwise constant loads at their AC buses.
    dc_systems: Supported = False
    vsc_lines: Supported = False
    facts: Supported = False
    induction_machines: Supported = False
    series_regulators: Supported = False  # Otherwise the line keeps its present reactance.

    node_breaker: bool = False  # Otherwise each section of a split bus is a bus.
    switches: bool = False  # Otherwise lines.
    sections: bool = False  # Otherwise the points between sections are buses.
    # The format's reader treats a line with no resistance and at most this reactance as a zero-impedance
    # line. None means that the file states the threshold, and -1 that the format has no such lines.
    zero_impedance_pu: float | None = -1.0
    tie_x_pu: float = 1e-6  # The reactance that replaces a zero impedance where the format allows none.
    line_end_shunts: Supported = False  # Otherwise shunts at the buses.

    correction_tables: Supported = False  # By transformer; otherwise applied at the present tap.
    three_windings: Supported = False  # Otherwise three transformers and a star bus.
    listed_star_points: bool = False  # Every star point must be a bus.
    second_ratio: Supported = False  # With two windings; otherwise folded into the first.
    second_angle: Supported = False
    second_control: bool = True  # Otherwise a transformer with a control on winding 2 is reversed.
    transformer_charging: Supported = False  # Otherwise end shunts.
    from_magnetising: Supported = False  # The transformer's end shunts; otherwise shunts at the buses.
    to_magnetising: Supported = False

    current_loads: bool = False  # Otherwise constant power.
    admittance_loads: bool = False  # Otherwise shunts.
    distributed_generation: bool = False  # Otherwise netted from the load.
    switched_shunts: Supported = False  # Otherwise fixed shunts.
    # The tables whose equipment can count in the export of an area other than that of its bus.
    own_areas: tuple[str, ...] = ()

    remote_regulation: Supported = False  # By generator; otherwise it holds its own stored voltage.
    terminal_voltage_limits: bool = False  # The value of this setting when the file is read.
    share_net_mvar: bool = False  # The value of this setting when the file is read.
    droop: bool = False  # Otherwise the reactive output is fixed as stored.
    voltage_band: Supported = False  # Otherwise the reactive output is fixed as stored.
    fixed_q: Supported = False  # Otherwise both reactive limits are set to the stored output.
    unlimited_q: Supported = False  # Otherwise infinite limits.
    capability_curves: bool = False  # Otherwise the curve's limits at the stored MW.
    curves_beside: bool = False  # The curves stay too, for a companion file.
    wind_modes: bool = False  # Otherwise the limits or the fixed Mvar that the mode gives at the stored MW.

    one_set_point: bool = False  # The units of a plant must all have the same voltage settings.

    gic_data: bool = False  # The ground path of a replaced device is kept, as a shunt.
    switched_ground_paths: Supported = True  # By switched shunt; otherwise its path becomes a fixed shunt.
    dead_islands: bool = False  # Otherwise the buses of an island without a swing bus are isolated.
    out_of_service: bool = True  # Otherwise such equipment and isolated buses are dropped.
    several_shunts: bool = True  # Otherwise a bus has one fixed shunt, in service and with the id '1'.
    several_per_bus: bool = False  # Otherwise a bus has at most one load, shunt and generator, in service.


@dataclass
class Reduction:
    """A copy of a network that is being reduced, with helpers to add equivalent equipment to it."""

    net: Network
    capabilities: Capabilities
    report: Report

    def unsupported(self, supported: Supported, table: Table) -> Bools:
        """The rows of the table that the target format cannot represent."""
        return ~np.broadcast_to(
            supported(self.net) if callable(supported) and len(table) else bool(supported), len(table)
        )

    def approximate(self, table: Table, rows: Bools, message: str, field: str | None = None) -> bool:
        """Report these rows as approximated, and return whether there are any."""
        self.report.rows(APPROXIMATED, table, rows, message, field)
        return bool(rows.any())

    def vm_pu(self, numbers: Ints) -> Floats:
        """The stored magnitude, or 1 where a bus has none."""
        stored = at_buses(self.net, "vm_pu", numbers)
        return np.where(stored > 0, stored, 1.0)

    def voltages(self, numbers: Ints) -> Complexes:
        """The stored complex voltages of these buses, in per unit."""
        angles = np.radians(np.nan_to_num(at_buses(self.net, "va_deg", numbers)))
        return np.asarray(self.vm_pu(numbers) * np.exp(1j * angles))

    def move_exports(self, counted_in: Ints, buses: Ints, drawn_mw: Floats) -> None:
        """Correct the scheduled exports for power that will count at these buses, and not in these areas."""
        areas = NumberIndex(peek(self.net.areas, "number"))
        for numbers, change_mw in ((counted_in, drawn_mw), (at_buses(self.net, "area", buses), -drawn_mw)):
            rows = areas.rows(numbers)
            np.add.at(self.net.areas["export_mw"], rows[rows >= 0], change_mw[rows >= 0])

    def add_buses(self, source: Table, beside: Ints, voltages: Complexes, label: str, **columns: Any) -> Ints:
        """Add a bus for each row of ``source``, and return the new bus numbers.

        Each takes its base voltage, area, zone, owner and location from the corresponding bus in ``beside``.
        """
        numbers = int(peek(self.net.buses, "number").max()) + 1 + np.arange(len(source))
        located = [name for name in _LOCATION if name in filled_columns(self.net.buses)]
        shared = ("base_kv", "area", "zone", "owner", *located)
        alike = {name: at_buses(self.net, name, beside) for name in shared}
        add_rows(
            self.net.buses,
            source,
            number=numbers.copy(),
            name=[f"{label}{number}" for number in numbers],
            vm_pu=np.abs(voltages),
            va_deg=np.degrees(np.angle(voltages)),
            **alike | columns,
        )
        return numbers

    def add_loads(self, source: Table, end: str, drawn_mva: Complexes, letter: str) -> None:
        """Add a constant-power load where each row of ``source`` connects by its bus column ``end``.

        Each gets an unused id that starts with ``letter``.
        """
        self._add_beside(self.net.loads, source, end, letter, p_mw=drawn_mva.real, q_mvar=drawn_mva.imag)

    def add_shunts(
        self, source: Table, end: str, admittance_mva: Complexes, letter: str, **columns: Any
    ) -> None:
        """Add a fixed shunt for each row of ``source``, as ``add_loads`` adds a load."""
        columns |= {"g_mw": admittance_mva.real, "b_mvar": admittance_mva.imag}
        self._add_beside(self.net.shunts, source, end, letter, **columns)

    def _add_beside(self, table: Table, source: Table, end: str, letter: str, **columns: Any) -> None:
        buses, first = peek(source, end).copy(), len(table)
        add_rows(table, source, bus=buses, id=fresh_ids(table, buses, letter), **columns)
        copy_terminals(self.net, source, end, table[first:], "bus")
        note_added(self.net, table[first:])

    def remove(self, table: Table, rows: Bools) -> None:
        """Remove equipment with its terminals. The rows that describe it go too, and are reported.

        A switched shunt that follows it is locked.
        """
        if not rows.any():
            return
        removed, shunts = table[rows], self.net.switched_shunts
        for descriptions, naming in descriptions_of(self.net, removed):
            self.report.rows(DROPPED, descriptions, naming, "it is left out with the equipment that it names")
        followers = rows_naming(self.net, removed, shunts.name)
        message = "the switched shunt at bus {bus} is locked, as the device that it follows is not written"
        if self.approximate(shunts, followers, message, "mode"):
            shunts["mode"][followers], shunts["regulated_device"][followers] = "locked", ""
        remove_equipment(self.net, table.name, rows)
