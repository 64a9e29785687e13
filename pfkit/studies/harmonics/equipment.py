"""The equipment between a bus and ground: its admittance at each order, and its fundamental current."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from pfkit.network.lookup import Choice, matching_rows
from pfkit.network.model import at_rows
from pfkit.network.topology import Topology
from pfkit.solver.devices.common import Checked
from pfkit.solver.devices.induction.circuit import read_circuits
from pfkit.studies.harmonics import formulas
from pfkit.studies.harmonics.branches import doubling
from pfkit.studies.harmonics.fundamental import Fundamental, filter_admittances
from pfkit.studies.harmonics.models import Models
from pfkit.studies.sequence import ZERO, at_order, generator_impedances, shunt_elements
from pfkit.studies.sequence.elements import pair, reciprocal
from pfkit.studies.sequence.machines import machine_sizes, rated_pu
from pfkit.studies.sequence.shunts import reactors_beside_capacitors
from pfkit.syntax.arrays import Bools, Complexes, Floats, Ints
from pfkit.syntax.codes import BAD_VALUE, IGNORED, MISSING_DATA, NOT_MODELLED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.table import Table, peek


@dataclass(frozen=True)
class Equipment:
    """One AC terminal of each row of a table."""

    table: Table
    points: Ints
    on: Bools
    admittance: Callable[[int, float], Complexes] | None = None  # Of a sequence and an order.
    current: Complexes | None = None  # Drawn at the fundamental, if its kind can be a source.
    end: str = ""  # The prefix of its columns.
    direction: int = 1  # -1 where spectra are those of the current that it delivers.


class EquipmentModels:
    def __init__(
        self, fundamental: Fundamental, topology: Topology, report: Report, skin_effect: bool
    ) -> None:
        self._fundamental, self._net, self._topology = fundamental, fundamental.net, topology
        self._report, self._skin_effect = report, skin_effect

    def all(self) -> list[Equipment]:
        net = self._net
        builders = [
            (net.loads, self._loads),
            (net.generators, self._generators),
            (net.induction_machines, self._induction_machines),
            (net.facts, self._facts),
            (net.converters, self._converters),
            (net.vsc_lines, lambda: self._vsc("from_")),
            (net.vsc_lines, lambda: self._vsc("to_")),
            (net.shunts, self._shunts),
            (net.switched_shunts, self._switched_shunts),
            (net.filters, self._filters),
        ]
        return [build() for table, build in builders if len(table)]

    def _voltages(self, points: Ints) -> Complexes:
        return self._fundamental.voltages[self._topology.node_of_point[points]]

    def _on(self, table: Table, points: Ints, end: str = "") -> Bools:
        on: Bools = peek(table, "in_service") & (self._voltages(points) != 0)
        return on & peek(table, f"{end}harmonic_active")

    def _drawn(self, powers: Table, points: Ints, end: str = "") -> Complexes:
        power, _ = pair(powers, f"{end}p_mw", f"{end}q_mvar")
        return np.conj(power / self._net.base_mva * reciprocal(self._voltages(points)))

    def _passive(self, current: Complexes, points: Ints) -> Complexes:
        """The impedance that draws this current, without the negative resistance of a generator."""
        y = current * reciprocal(self._voltages(points))
        return reciprocal(y.real.clip(min=0) + 1j * y.imag)

    def _models(self, table: Table, default: str, on: Bools) -> Models:
        named = formulas.GENERATOR_MODELS if table.name == "generators" else formulas.SHUNT_MODELS
        return Models(table, self._net.impedance_curves, named, default, on, self._report)

    def _loads(self) -> Equipment:
        table, points = self._net.loads, self._topology.points.of(self._net.loads, "load")
        on, current = self._on(table, points), self._drawn(self._fundamental.solution.loads, points)
        source = (peek(table, "current_spectrum") != "") | (peek(table, "voltage_spectrum") != "")
        model = Choice(table, "harmonic_model", self._report)
        linear = on & ~model.among("none") & ~(source & model.among("default"))
        models, z = self._models(table, "resistive", linear), self._passive(current, points)
        message = (
            "the load at bus {bus} delivers active power, so it is given no resistance at harmonic orders"
        )
        delivers = peek(self._fundamental.solution.loads, "p_mw") < 0
        self._report.rows(IGNORED, table, linear & delivers, message, "p_mw")
        fraction, vm = peek(table, "motor_fraction"), np.abs(self._voltages(points))
        outside = linear & ~((fraction >= 0) & (fraction <= 1))
        self._report.rows(
            BAD_VALUE, table, outside, "expected 0 to 1, found {motor_fraction}", "motor_fraction"
        )
        fraction = np.where(linear, fraction, 0)
        motors = fraction * reciprocal(z).real * vm**2 / (1j * formulas.LOCKED_ROTOR_X_PU)
        connection = Choice(table, "connection", self._report)

        def admittance(sequence: int, order: float) -> Complexes:
            static = (1 - fraction) * reciprocal(models.impedances(z, order, vm_pu=vm))
            return np.asarray(static * grounded() if sequence == ZERO else static + motors / order)

        @cache
        def grounded() -> Bools:
            message = "the load at bus {bus} has no connection, and is taken as ungrounded"
            self._report.rows(
                MISSING_DATA, table, linear & connection.among("unknown"), message, "connection"
            )
            return connection.among("grounded_wye")

        return Equipment(table, points, on, admittance, current)

    def _generators(self) -> Equipment:
        table, points = self._net.generators, self._topology.points.of(self._net.generators, "generator")
        on = self._on(table, points)
        models = self._models(table, "series", on)
        impedance = cache(lambda sequence: generator_impedances(self._net, sequence, self._report))

        def admittance(sequence: int, order: float) -> Complexes:
            return reciprocal(models.impedances(impedance(sequence), order))

        current = -self._drawn(self._fundamental.solution.generators, points)
        return Equipment(table, points, on, admittance, current, direction=-1)

    def _ungrounded(self, table: Table, points: Ints, default: str, z: Complexes, end: str = "") -> Equipment:
        on, vm = self._on(table, points), np.abs(self._voltages(points))
        models = self._models(table, default, on)

        def admittance(sequence: int, order: float) -> Complexes:
            return reciprocal(models.impedances(z, order, vm_pu=vm)) * (sequence != ZERO)

        return Equipment(table, points, on, admittance, self._drawn(table, points, end))

    def _induction_machines(self) -> Equipment:
        """Harmonic fields turn so fast that the rotor seems locked."""
        table = self._net.induction_machines
        points = self._topology.points.of(table, "induction_machine")
        circuit = read_circuits(Checked(table, self._on(table, points), self._report))
        locked = circuit.ra + 1j * circuit.xa + 1 / circuit.rotor(np.ones(len(table)))
        rebased = rated_pu(self._net, table) ** 2 / machine_sizes(self._net, table)
        return self._ungrounded(table, points, "series", locked * rebased)

    def _facts(self) -> Equipment:
        table = self._net.facts
        points = self._topology.points.of(table, "facts", "from_bus", "name")
        in_series = peek(table, "to_bus") >= 0
        message = (
            "the series element of {name!r} is a plain reactance at harmonics, or open if it holds a flow"
        )
        self._report.rows(NOT_MODELLED, table, in_series & peek(table, "in_service"), message)
        z = self._passive(self._drawn(table, points, "from_"), points) * ~in_series
        return self._ungrounded(table, points, "none", z, "from_")

    def _converters(self) -> Equipment:
        table, systems = self._net.converters, self._net.dc_systems
        system = matching_rows([peek(table, "system")], [peek(systems, "name")])
        points = self._topology.points.of(table, "two_terminal_dc", "bus", "system")
        multi = at_rows(peek(systems, "kind"), system, "") == "multi_terminal"
        points[multi] = self._topology.points.of(table[multi], "multi_terminal_dc", "bus", "system")
        on = self._on(table, points) & at_rows(peek(systems, "in_service"), system, False)
        return Equipment(table, points, on, None, self._drawn(table, points))

    def _vsc(self, end: str) -> Equipment:
        table = self._net.vsc_lines
        points = self._topology.points.of(table, "vsc", f"{end}bus", "name")
        return Equipment(
            table, points, self._on(table, points, end), None, self._drawn(table, points, end), end
        )

    def _at_fundamental(self, name: str) -> Callable[[int], Complexes]:
        return cache(
            lambda sequence: shunt_elements(self._net, self._topology, name, sequence, self._report)[1]
        )

    def _shunts(self) -> Equipment:
        table, given = self._net.shunts, self._at_fundamental("shunts")
        in_series = Choice(table, "harmonic_model", self._report).among("series")

        def admittance(sequence: int, order: float) -> Complexes:
            y = given(sequence)
            neutral = 3j * peek(table, "neutral_x_pu") * (y != 0) * (sequence == ZERO)
            z = at_order(reciprocal(y) - neutral, order) + at_order(neutral, order)
            skin: Floats | float = doubling(table, sequence, order) if self._skin_effect else 1.0
            return np.where(in_series, reciprocal(z.real * skin + 1j * z.imag), at_order(y, order))

        return Equipment(
            table, self._topology.points.of(table, "shunt"), peek(table, "in_service"), admittance
        )

    def _switched_shunts(self) -> Equipment:
        table, given = self._net.switched_shunts, self._at_fundamental("switched_shunts")
        points = self._topology.points.of(table, "switched_shunt")
        reactors = cache(lambda sequence: reactors_beside_capacitors(self._net, sequence, self._report))

        def admittance(sequence: int, order: float) -> Complexes:
            return at_order(given(sequence) - reactors(sequence), order) + at_order(reactors(sequence), order)

        return Equipment(table, points, peek(table, "in_service"), admittance)

    def _filters(self) -> Equipment:
        table = self._net.filters
        points = self._topology.points.bus_rows(table)
        return Equipment(
            table, points, peek(table, "in_service"), lambda _, h: filter_admittances(self._net, h)
        )
