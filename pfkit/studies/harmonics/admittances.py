"""The network of a solved case at any harmonic order.

The order is the frequency over the fundamental. ``solve_fundamental`` solves the power flow, which fixes the
loads' impedances and the sources' currents. ``BranchModels`` scales lines and transformers to an order, and
``EquipmentModels`` does so for everything between a bus and ground. ``HarmonicGrid`` joins them into a
sequence network. All values are per unit on the system base.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Floats, Ints, sum_at
from pfkit.core.diagnostics import (
    APPROXIMATED,
    BAD_OPTION,
    BAD_VALUE,
    IGNORED,
    MISSING_DATA,
    NOT_MODELLED,
    Report,
    fail,
)
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, concatenate, peek
from pfkit.network.admittance import BranchParameters
from pfkit.network.columns import Choice, at_rows, finite
from pfkit.network.model import Network, add_rows
from pfkit.network.topology import Branches, Topology
from pfkit.solver.api import solve
from pfkit.solver.devices.common import CheckedColumns
from pfkit.solver.devices.induction_machines import read_circuits
from pfkit.solver.solution import Solution
from pfkit.studies.harmonics import models as formulas
from pfkit.studies.harmonics.models import HarmonicModels, ImpedanceCurves
from pfkit.studies.sequence import (
    POSITIVE,
    ZERO,
    SequenceBranches,
    SequenceNetwork,
    SequenceNetworks,
    at_order,
    generator_impedances,
    sequence_branches,
    shunt_elements,
)
from pfkit.studies.sequence.elements import (
    branch_currents,
    node_voltages,
    pair,
    reactors_beside_capacitors,
    reciprocal,
)
from pfkit.studies.sequence.machines import machine_sizes, rated_pu

# The impedance of a lossless filter at its tuned frequency. It cannot be 0, which means absent.
_SHORT_CIRCUIT_PU = 1e-9


@dataclass(frozen=True)
class HarmonicEquipment:
    """The equipment of one table, at one of its AC terminals: its admittance and fundamental current."""

    table: Table
    points: Ints
    on: Bools
    admittance: Callable[[int, float], Complexes] | None = None  # Of a sequence and an order.
    current: Complexes | None = None  # Drawn at the fundamental, if its kind can be a source.
    end: str = ""  # The prefix of its columns.
    direction: int = 1  # -1 where spectra are those of the current that it delivers.


class HarmonicGrid:
    """A solved case, from which ``network`` builds a sequence network at any order.

    Each sequence's data is read when it is first needed, so only data that matters is reported as missing.
    """

    def __init__(
        self, net: Network, controls: str | Iterable[str], long_lines: bool | None, skin_effect: bool
    ) -> None:
        switches = (skin_effect, False if long_lines is None else long_lines)
        if not all(isinstance(switch, bool | np.bool_) for switch in switches):
            fail(BAD_OPTION, "long_lines is True, False or None, and skin_effect is True or False")
        self.report = report = Report()
        self.fundamental = solve_fundamental(net, controls, report)
        self.net = self.fundamental.net
        self._networks = SequenceNetworks(self.net, report)
        self.topology = topology = self._networks.topology
        self.equipment = EquipmentModels(self.fundamental, topology, report, skin_effect).all()
        self._models = BranchModels(
            self.net, topology.branches, report, long_lines=long_lines, skin_effect=skin_effect
        )
        self._branches: dict[int, SequenceBranches] = {}
        report.raise_errors()

    def nodes(self, equipment: HarmonicEquipment) -> Ints:
        return self.topology.node_of_point[equipment.points]

    def branches(self, sequence: int) -> SequenceBranches:
        """The branches of one sequence at the fundamental."""
        if sequence not in self._branches:
            self._branches[sequence] = sequence_branches(
                self.net, self.topology.branches, sequence, self.report
            )
        return self._branches[sequence]

    def network(self, sequence: int, order: float, held: Bools | None = None) -> SequenceNetwork:
        size = self.topology.size
        shunts = np.zeros(size, complex)
        for group in self.equipment:
            if group.admittance:
                shunts += sum_at(self.nodes(group), group.admittance(sequence, order), size)
        branches = self._models.at_order(self.branches(sequence), sequence, order)
        self.report.raise_errors()
        held = np.zeros(size, bool) if held is None else held
        return self._networks.assembled(branches, shunts, held | (self._ideal_swings & (sequence != ZERO)))

    @cached_property
    def _ideal_swings(self) -> Bools:
        """The swing nodes without a machine impedance. They are ideal sources, with no harmonic voltage."""
        topology, ideal = self.topology, np.zeros(self.topology.size, bool)
        swings = topology.node_of_point[topology.swing_points]
        machines = topology.node_of_point[topology.points.of(self.net.generators, "generator")]
        ideal[swings] = True
        ideal[machines[generator_impedances(self.net, POSITIVE, Report()) != 0]] = False
        message = "swing bus {number} has no source impedance, and is taken as an ideal source"
        self.report.rows(MISSING_DATA, self.net.buses, topology.bus_row(np.flatnonzero(ideal)), message)
        return ideal


@dataclass(frozen=True)
class Fundamental:
    """The power flow that a harmonic study starts from."""

    solution: Solution  # With the filters as its last shunts.
    net: Network  # The solved state, without them.
    voltages: Complexes  # By node; 0 where dead.
    currents: Complexes  # What enters the branches, with a row for each end.


def solve_fundamental(net: Network, controls: str | Iterable[str], report: Report) -> Fundamental:
    """Solve the power flow with the filters added as shunts, since they supply reactive power too."""
    filtered, filters = net.copy(), net.filters
    if len(filters):
        for column in ("r_pu", "inductor_x_pu", "capacitor_x_pu"):
            negative = finite(filters, column, report, peek(filters, "in_service")) < 0
            report.rows(
                BAD_VALUE, filters, negative, f"expected a size of 0 or more, found {{{column}}}", column
            )
        y = filter_admittances(net, 1.0) * net.base_mva
        keys = {name: peek(filters, name) for name in ("bus", "id", "in_service")}
        add_rows(filtered.shunts, filters, g_mw=y.real, b_mvar=y.imag, **keys)
    solution = solve(filtered, controls=controls)
    report.diagnostics += solution.diagnostics
    solved = solution.network.copy()
    solved.shunts.remove(np.arange(len(net.shunts), len(filtered.shunts)))
    return Fundamental(solution, solved, node_voltages(solution), branch_currents(solution))


def filter_admittances(net: Network, order: float) -> Complexes:
    r, inductor, capacitor = (peek(net.filters, name) for name in ("r_pu", "inductor_x_pu", "capacitor_x_pu"))
    z = r + 1j * (inductor * order - capacitor / order)
    z[(z == 0) & (inductor != 0)] = _SHORT_CIRCUIT_PU
    return reciprocal(np.where(peek(net.filters, "in_service"), z, 0))


class BranchModels:
    """The frequency dependence of lines and transformers: named models, skin effect and long lines.

    If ``long_lines`` is None, the lines that have a harmonic model are corrected, as in PSS/E.
    """

    def __init__(
        self, net: Network, branches: Branches, report: Report, *, long_lines: bool | None, skin_effect: bool
    ) -> None:
        lines, curves, self._report = net.lines, net.impedance_curves, report
        self._lines, self._at_lines, self._skin_effect = lines, branches.indices("lines"), skin_effect
        active = peek(lines, "harmonic_active") & branches.closed[self._at_lines]
        listed = active & (peek(lines, "harmonic_model") != "default")
        self._line_curves = ImpedanceCurves(
            lines, curves, active & (peek(lines, "impedance_curve") != ""), report
        )
        self._overhead = listed & ~self._line_curves.found
        self._long = self._overhead if long_lines is None else ~self._line_curves.found & long_lines
        ends = [peek(lines, f"{end}_{part}_pu") != 0 for end in ("from", "to") for part in "gb"]
        self._shunted = listed & np.any(ends, axis=0)
        self._end_shunts = HarmonicModels(
            lines, curves, formulas.SHUNT_MODELS, "parallel", self._shunted, report
        )

        # A row for each branch that is a transformer or a leg of one.
        stars = net.transformers[branches.three_winding]
        self._windings = windings = concatenate([net.transformers, stars, stars])
        self._at_windings = np.concatenate([branches.indices(span) for span in ("transformers", "w2", "w3")])
        self._modelled = peek(windings, "harmonic_active") & branches.closed[self._at_windings]
        self._transformers = HarmonicModels(
            windings, curves, formulas.TRANSFORMER_MODELS, "plain", self._modelled, report
        )
        self._rated_mva = _rated_mva(windings, net.base_mva, self._transformers.rated, report)

    def at_order(self, fundamental: SequenceBranches, sequence: int, order: float) -> SequenceBranches:
        """Scale the branches of one sequence from the fundamental to this order."""
        model = fundamental.at_order(order)
        self._scale_transformers(fundamental.parameters, model.parameters, order)
        self._scale_lines(fundamental.parameters, model.parameters, order)
        if self._skin_effect:
            for table, at in ((self._lines, self._at_lines), (self._windings, self._at_windings)):
                factor = doubling(table, sequence, order)
                model.parameters.impedance.real[at] *= factor
                model.neutral.real[at] *= factor
            at = self._at_lines[self._overhead & (peek(self._lines, _doubling_column(sequence)) == 0)]
            model.parameters.impedance.real[at] *= formulas.overhead_line_factor(order)
        at = _correct_long_lines(model.parameters, self._at_lines, self._long)
        coupled = sorting.isin(
            self._at_lines, sorting.intersect1d(at, [model.mutuals.first, model.mutuals.second])
        )
        message = (
            "line {from_bus}-{to_bus} is corrected as a long line but its coupling is not, which can move "
            "zero-sequence resonances far; split it into short lines"
        )
        self._report.rows(APPROXIMATED, self._lines, coupled, message)
        return model

    def _scale_transformers(self, given: BranchParameters, scaled: BranchParameters, order: float) -> None:
        at = self._at_windings
        z = self._transformers.impedances(given.impedance[at], order, rated_mva=self._rated_mva)
        scaled.impedance[at[self._modelled]] = z[self._modelled]

    def _scale_lines(self, given: BranchParameters, scaled: BranchParameters, order: float) -> None:
        at = self._at_lines
        r_factor, l_factor, c_factor = self._line_curves.factors(order)
        z = scaled.impedance[at]
        scaled.impedance[at] = z.real * r_factor + 1j * z.imag * np.where(z.imag > 0, l_factor, 1 / c_factor)
        scaled.charging[at] *= c_factor
        for before, after in ((given.from_shunt, scaled.from_shunt), (given.to_shunt, scaled.to_shunt)):
            z = self._end_shunts.impedances(reciprocal(before[at]), order)
            after[at[self._shunted]] = reciprocal(z[self._shunted])


def _rated_mva(table: Table, system_mva: float, needed: Bools, report: Report) -> Floats:
    """Each transformer's rating: its nameplate, or else its winding base, or else its first rating.

    A winding base that equals the system base is ignored, since that is the default in files.
    """
    base = peek(table, "base12_mva")
    rating = np.maximum(peek(table, "w1_rate1_mva"), peek(table, "w2_rate1_mva"))
    sizes = [peek(table, "nameplate12_mva"), base * (base != system_mva), rating]
    rated = np.select([size > 0 for size in sizes], sizes)
    message = "transformer {from_bus}-{to_bus} has no rating, so its harmonic model uses the system base"
    report.rows(MISSING_DATA, table, needed & (rated == 0), message, "nameplate12_mva")
    return np.where(rated > 0, rated, system_mva)


def doubling(table: Table, sequence: int, order: float) -> Floats:
    """The factor on each row's resistance, from the order at which skin effect doubles it."""
    return formulas.doubling_factor(peek(table, _doubling_column(sequence)), order)


def _doubling_column(sequence: int) -> str:
    return "doubling_order0" if sequence == ZERO else "doubling_order"


def _correct_long_lines(p: BranchParameters, lines: Ints, long: Bools) -> Ints:
    """Replace the nominal pi of the ``long`` lines by their equivalent pi. Returns the branches changed.

    With gamma = sqrt(Z Y), the series impedance becomes Z sinh(gamma) / gamma, and the shunt at each end (Y /
    2) tanh(gamma / 2) / (gamma / 2).
    """
    at = lines[long & p.conducts[lines] & (p.charging[lines] > 0) & (p.impedance.imag[lines] > 0)]
    z, y = p.impedance[at], 1j * p.charging[at]
    gamma = np.sqrt(z * y)
    half_shunt = y / 2 * np.tanh(gamma / 2) / (gamma / 2)
    p.impedance[at], p.charging[at] = z * np.sinh(gamma) / gamma, 0
    p.from_shunt[at] += half_shunt
    p.to_shunt[at] += half_shunt
    return at


class EquipmentModels:
    """Builds a ``HarmonicEquipment`` for each table of equipment between a bus and ground."""

    def __init__(
        self, fundamental: Fundamental, topology: Topology, report: Report, skin_effect: bool
    ) -> None:
        self._fundamental, self._net, self._topology = fundamental, fundamental.net, topology
        self._report, self._skin_effect = report, skin_effect

    def all(self) -> list[HarmonicEquipment]:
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

    def _passive(self, powers: Table, points: Ints, end: str = "") -> Complexes:
        """The impedance that draws this power, without the negative resistance of a generator.

        It is found without the voltage's angle, so that 0 MW or 0 Mvar gives exactly no resistance or no
        reactance. Some models have another formula for that.
        """
        power, _ = pair(powers, f"{end}p_mw", f"{end}q_mvar")
        y = np.conj(power) / self._net.base_mva * np.abs(reciprocal(self._voltages(points))) ** 2
        return reciprocal(y.real.clip(min=0) + 1j * y.imag)

    def _models(self, table: Table, default: str, on: Bools) -> HarmonicModels:
        named = formulas.GENERATOR_MODELS if table.name == "generators" else formulas.SHUNT_MODELS
        return HarmonicModels(table, self._net.impedance_curves, named, default, on, self._report)

    def _loads(self) -> HarmonicEquipment:
        """Each load is a static part that follows its model, in parallel with an ungrounded motor part."""
        table, points = self._net.loads, self._topology.points.of(self._net.loads, "load")
        on, current = self._on(table, points), self._drawn(self._fundamental.solution.loads, points)
        source = (peek(table, "current_spectrum") != "") | (peek(table, "voltage_spectrum") != "")
        model = Choice(table, "harmonic_model", self._report)
        linear = on & ~model.among("none") & ~(source & model.among("default"))
        models, z = (
            self._models(table, "resistive", linear),
            self._passive(self._fundamental.solution.loads, points),
        )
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

        return HarmonicEquipment(table, points, on, admittance, current)

    def _generators(self) -> HarmonicEquipment:
        table, points = self._net.generators, self._topology.points.of(self._net.generators, "generator")
        on = self._on(table, points)
        models = self._models(table, "series", on)
        impedance = cache(lambda sequence: generator_impedances(self._net, sequence, self._report))

        def admittance(sequence: int, order: float) -> Complexes:
            return reciprocal(models.impedances(impedance(sequence), order))

        current = -self._drawn(self._fundamental.solution.generators, points)
        return HarmonicEquipment(table, points, on, admittance, current, direction=-1)

    def _ungrounded(
        self, table: Table, points: Ints, default: str, z: Complexes, end: str = ""
    ) -> HarmonicEquipment:
        on, vm = self._on(table, points), np.abs(self._voltages(points))
        models = self._models(table, default, on)

        def admittance(sequence: int, order: float) -> Complexes:
            return reciprocal(models.impedances(z, order, vm_pu=vm)) * (sequence != ZERO)

        return HarmonicEquipment(table, points, on, admittance, self._drawn(table, points, end))

    def _induction_machines(self) -> HarmonicEquipment:
        """Each machine is its locked-rotor impedance, since its slip is near 1 for harmonic fields."""
        table = self._net.induction_machines
        points = self._topology.points.of(table, "induction_machine")
        circuit = read_circuits(CheckedColumns(table, self._on(table, points), self._report))
        locked = circuit.ra + 1j * circuit.xa + 1 / circuit.rotor(np.ones(len(table)))
        rebased = rated_pu(self._net, table) ** 2 / machine_sizes(self._net, table)
        return self._ungrounded(table, points, "series", locked * rebased)

    def _facts(self) -> HarmonicEquipment:
        table = self._net.facts
        points = self._topology.points.of(table, "facts", "from_bus", "name")
        in_series = peek(table, "to_bus") >= 0
        message = (
            "the series element of {name!r} is a plain reactance at harmonics, or open if it holds a flow"
        )
        self._report.rows(NOT_MODELLED, table, in_series & peek(table, "in_service"), message)
        z = self._passive(table, points, "from_") * ~in_series
        return self._ungrounded(table, points, "none", z, "from_")

    def _converters(self) -> HarmonicEquipment:
        table, systems = self._net.converters, self._net.dc_systems
        system = matching_rows([peek(table, "system")], [peek(systems, "name")])
        points = self._topology.points.of(table, "two_terminal_dc", "bus", "system")
        multi = at_rows(peek(systems, "kind"), system, "") == "multi_terminal"
        points[multi] = self._topology.points.of(table[multi], "multi_terminal_dc", "bus", "system")
        on = self._on(table, points) & at_rows(peek(systems, "in_service"), system, False)
        return HarmonicEquipment(table, points, on, None, self._drawn(table, points))

    def _vsc(self, end: str) -> HarmonicEquipment:
        table = self._net.vsc_lines
        points = self._topology.points.of(table, "vsc", f"{end}bus", "name")
        return HarmonicEquipment(
            table, points, self._on(table, points, end), None, self._drawn(table, points, end), end
        )

    def _at_fundamental(self, name: str) -> Callable[[int], Complexes]:
        return cache(
            lambda sequence: shunt_elements(self._net, self._topology, name, sequence, self._report)[1]
        )

    def _shunts(self) -> HarmonicEquipment:
        table, given = self._net.shunts, self._at_fundamental("shunts")
        in_series = Choice(table, "harmonic_model", self._report).among("series")

        def admittance(sequence: int, order: float) -> Complexes:
            y = given(sequence)
            neutral = 3j * peek(table, "neutral_x_pu") * (y != 0) * (sequence == ZERO)
            z = at_order(reciprocal(y) - neutral, order) + at_order(neutral, order)
            skin: Floats | float = doubling(table, sequence, order) if self._skin_effect else 1.0
            return np.where(in_series, reciprocal(z.real * skin + 1j * z.imag), at_order(y, order))

        return HarmonicEquipment(
            table, self._topology.points.of(table, "shunt"), peek(table, "in_service"), admittance
        )

    def _switched_shunts(self) -> HarmonicEquipment:
        table, given = self._net.switched_shunts, self._at_fundamental("switched_shunts")
        points = self._topology.points.of(table, "switched_shunt")
        reactors = cache(lambda sequence: reactors_beside_capacitors(self._net, sequence, self._report))

        def admittance(sequence: int, order: float) -> Complexes:
            return at_order(given(sequence) - reactors(sequence), order) + at_order(reactors(sequence), order)

        return HarmonicEquipment(table, points, peek(table, "in_service"), admittance)

    def _filters(self) -> HarmonicEquipment:
        table = self._net.filters
        points = self._topology.points.bus_rows(table)
        return HarmonicEquipment(
            table, points, peek(table, "in_service"), lambda _, h: filter_admittances(self._net, h)
        )
