"""The optimal power flow: the dispatch and voltages that keep all limits at the least cost or losses.

1. If the case has DC systems, FACTS devices or induction machines, a power flow finds their power.
2. The parts of the model build a program, and the interior-point method solves it.
3. The optimum is stored in a copy of the network, and a power flow checks that it stays there.
4. If the devices draw another power at the new voltages, steps 2 and 3 are repeated with that power.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pfkit.core.arrays import Floats, mask_of
from pfkit.core.diagnostics import BAD_OPTION, NOT_MODELLED, Code, Report, fail
from pfkit.core.table import Table, peek
from pfkit.formats.reduction.losses import controls_in_use
from pfkit.network.model import Network
from pfkit.network.validation import check_for_study
from pfkit.solver.grid import Grid
from pfkit.solver.outer_loop import Attempt
from pfkit.solver.solution import Solution
from pfkit.studies.common import StudyResult, check_choice
from pfkit.studies.opf import ac, results
from pfkit.studies.opf.case import (
    DEVICE_TABLES,
    KEPT_CONTROLS,
    OpfCase,
    device_power,
    has_devices,
    power_flow,
)
from pfkit.studies.opf.costs import add_costs
from pfkit.studies.opf.dc import DC_MODELS, DcBranches
from pfkit.studies.opf.generators import add_active_outputs, add_reactive_outputs
from pfkit.studies.opf.infeasibility import explain
from pfkit.studies.opf.method.interior_point import minimise
from pfkit.studies.opf.model import Model, Part, add_angle_limits, add_angles

NOT_OPTIMISED = Code("not-optimised", "warning", "Equipment is held as it is, though moving it might pay.")
NOT_ENFORCED = Code("not-enforced", "warning", "An optimal power flow leaves out a limit that the case has.")
NOT_REPRODUCED = Code("not-reproduced", "warning", "A power flow of the optimum does not stay at it.")

OPF_METHODS = ("ac", "dc")
OBJECTIVES = ("cost", "losses")

_MOST_DEVICE_ROUNDS, _SETTLED_PU = 12, 1e-6
_SAME_VOLTAGE_PU = 1e-4
# Tables of ``net.unmodelled`` that would change the optimum, by the start of their names.
_UNUSED_DATA = (
    *("rop.voltage", "rop.adjshunt", "rop.load", "rop.dispatchtable", "rop.reserve", "rop.periodreserve"),
    *("rop.capability", "rop.adjreactance", "rop.flow", "rop.interface", "rop.equation"),
)
_UNUSED_MATPOWER_FIELDS = {
    "a",
    "n",
    "reserves",
    "if",
    "softlims",
    "dclinecost",
    "userfcn",
    "user_constraints",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Optimum(StudyResult):
    """The result of an optimal power flow. ``docs/opf.md`` lists the columns of its tables.

    ``objective`` is in cost per hour, or in MW if ``minimised`` is "losses". ``buses`` and ``generators`` lie
    row for row with the network's tables.
    """

    method: str
    minimised: str
    objective: float
    losses_mw: float
    iterations: int
    buses: Table = field(repr=False)
    generators: Table = field(repr=False)
    branches: Table = field(repr=False)
    binding: Table = field(repr=False)
    network: Network = field(repr=False)  # A copy that holds the optimum as a solved case.


@dataclass(frozen=True)
class Formulation:
    """The options of a study, and the parts of the model that they select."""

    method: str = "ac"
    objective: str = "cost"
    dc_model: str = "matpower"

    def __post_init__(self) -> None:
        check_choice("method", self.method, OPF_METHODS)
        check_choice("objective", self.objective, OBJECTIVES)
        check_choice("DC model", self.dc_model, DC_MODELS)
        if self.objective == "losses" and not self.is_ac:
            fail(BAD_OPTION, "the DC model has no losses to minimise; use the AC method")
        if self.dc_model != "matpower" and self.is_ac:
            fail(BAD_OPTION, f"the DC model {self.dc_model!r} applies only to the DC method")

    @property
    def is_ac(self) -> bool:
        return self.method == "ac"

    def constraints(self, case: OpfCase) -> list[Part]:
        """The parts other than the objective. Each may use the variables and rows of those before it."""
        outputs = partial(add_active_outputs, priced_only=self.objective == "cost")
        if self.is_ac:
            network = [ac.add_magnitudes, ac.add_demand, ac.add_branches, ac.add_ratings]
            return [add_angles, *network, add_angle_limits, outputs, add_reactive_outputs]
        branches = DcBranches(case, self.dc_model)
        return [add_angles, branches.add_balance, branches.add_ratings, add_angle_limits, outputs]

    def model(self, case: OpfCase) -> Model:
        objective = add_costs if self.objective == "cost" else ac.add_losses
        return Model(case, [*self.constraints(case), objective], is_ac=self.is_ac)


def opf(net: Network, *, method: str = "ac", objective: str = "cost", dc_model: str = "matpower") -> Optimum:
    """Find the dispatch and voltages that keep every limit at the least cost. ``net`` is left unchanged.

    ``method`` is "ac" or "dc". ``objective`` is "cost" or "losses". ``dc_model`` is "matpower" or "pglib".
    If there is no optimum, the ``PfkitError`` says what is lacking, and where.
    """
    check_for_study(net)
    formulation = Formulation(method, objective, dc_model)
    with np.errstate(all="ignore"):  # LimitSet may be infinite, and absurd data fail by not converging.
        return _optimise(net.copy(), formulation)


def _optimise(net: Network, formulation: Formulation) -> Optimum:
    """Carry out the steps that the module's docstring lists."""
    grid, devices, iterations = Grid(net), has_devices(net), 0
    flow_method = "newton" if formulation.is_ac else "dc"
    held = (
        device_power(power_flow(net, grid, flow_method)) if devices else np.zeros(grid.topology.size, complex)
    )
    for _ in range(_MOST_DEVICE_ROUNDS):
        case = OpfCase(net, grid, held, Report(grid.diagnostics))
        _report_left_out(case, formulation)
        model = formulation.model(case)
        minimum = minimise(model.program)
        if not minimum.converged:
            explain(case, formulation.constraints(case), is_ac=formulation.is_ac)
        iterations += minimum.iterations
        solved = results.solved_network(model, minimum.x)
        check = power_flow(solved, grid, flow_method)
        if (
            not devices
            or check.failure
            or np.abs((held := device_power(check)) - case.held).max() < _SETTLED_PU
        ):
            break
    if not check.failure:
        for device in check.devices:
            device.write_back(check.state, solved)
    if formulation.dc_model == "matpower":
        _report_departure(model, minimum.x, check)
    at_from, at_to = model.flows(minimum.x)
    return Optimum(
        method=formulation.method,
        minimised=formulation.objective,
        objective=minimum.objective,
        losses_mw=float((at_from + at_to).real.sum() * case.base_mva),
        iterations=iterations,
        buses=results.bus_table(model, minimum),
        generators=results.generator_table(model, solved),
        branches=results.branch_table(model, minimum.x),
        binding=results.binding_table(model, minimum),
        network=solved,
        diagnostics=case.report.diagnostics,
    )


def _report_left_out(case: OpfCase, formulation: Formulation) -> None:
    """Warn of everything in the case that could change the optimum, and that the model does not have."""
    net, report, state = case.net, case.report, case.state
    for name in DEVICE_TABLES:
        table = net.tables[name]
        running = peek(table, "in_service") if "in_service" in table else np.ones(len(table), bool)
        report.rows(NOT_OPTIMISED, table, running, "it is held at the power that it has in the power flow")
    if off := sorted((net.settings.controls - KEPT_CONTROLS) & controls_in_use(net)):
        message = (
            f"these controls are not applied, and are switched off in the solved network: {', '.join(off)}"
        )
        report.add(NOT_OPTIMISED, message)
    swings = case.topology.swing_points
    bare = ~mask_of(state.generator_nodes[state.generator_on], case.size)[state.nodes(swings)]
    message = "swing bus {number} has no generator, so it supplies nothing; add one to let it"
    report.rows(NOT_MODELLED, net.buses, case.topology.points.bus_row[swings[bare]], message)
    rated_ties = case.branches.tie & case.ratings()[0].any(axis=0)
    for name in ("lines", "switches", "node_switches"):
        message = "it has no impedance, so its rating is not enforced; give it a reactance to enforce it"
        report.rows(
            NOT_ENFORCED, net.tables[name], rated_ties[case.branches.span[name]], message, "rate1_mva"
        )
    rated = peek(net.interfaces, "rate1_mva") != 0
    report.rows(NOT_ENFORCED, net.interfaces, rated, "the rating of interface {number} is not enforced")
    for name, table in net.unmodelled.items():
        family, _, kind = name.lower().partition(".")
        unused_field = family == "matpower" and kind.partition(".")[0] in _UNUSED_MATPOWER_FIELDS
        if len(table) and (unused_field or name.startswith(_UNUSED_DATA)):
            report.add(
                NOT_ENFORCED, f"the data in {name} are not part of the model", table.place(0), len(table)
            )
    if not formulation.is_ac:
        reactive = peek(net.costs, "quantity") == "mvar"
        report.rows(NOT_MODELLED, net.costs, reactive, "the DC model has no Mvar, so their cost is left out")


def _report_departure(model: Model, x: Floats, check: Attempt) -> None:
    """Warn if the power flow of the solved network is not the optimum, or overloads a tie."""
    case, state = model.case, check.state
    if check.failure:
        case.report.add(NOT_REPRODUCED, f"the power flow of the solved network fails: {check.failure}")
        return
    vm, va_deg = results.voltages(model, x)
    distance = np.nan_to_num(np.abs(vm * np.exp(1j * np.radians(va_deg)) - state.vm * np.exp(1j * state.va)))
    if distance.max() > _SAME_VOLTAGE_PU:
        message = (
            f"the power flow of the solved network is {distance.max():.2g} pu from the optimum at bus "
            "{number}; look for a device that cannot keep its power, or a load that falls at low voltage"
        )
        case.report.rows(
            NOT_REPRODUCED, case.net.buses, case.topology.bus_row(distance.argmax()[None]), message
        )
    if case.branches.tie.any():
        solution = Solution(check)
        for name in ("lines", "switches", "node_switches"):
            flows = getattr(solution, name)
            over = case.branches.tie[case.branches.span[name]] & (flows["loading_percent"] > 100)
            case.report.rows(
                NOT_ENFORCED, flows, over, "at the optimum it carries {loading_percent:.1f}% of its rating"
            )
