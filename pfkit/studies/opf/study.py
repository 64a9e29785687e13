"""The optimal power flow: the dispatch and voltages that keep all limits at the least cost or losses.

1. If the case has DC systems, FACTS devices or induction machines, a power flow finds their power.
2. The parts of the model build a program, and the interior-point method solves it.
3. The optimum is stored in a copy of the network, and a power flow checks that it stays there.
4. If the devices draw another power at the new voltages, steps 2 and 3 are repeated with that power.
5. If the power flow overloads a tie, all is repeated with the ties separated, as ``ties`` describes.

Step 2 solves several programs if there are steps to round to (``stepped_settings``) or outages
(``security``).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pfkit.core.arrays import Floats, mask_of
from pfkit.core.diagnostics import BAD_OPTION, INFERRED, NOT_MODELLED, Code, Report, fail
from pfkit.core.table import Table, concatenate, peek
from pfkit.formats.psse.rop.tables import with_edited_records
from pfkit.formats.reduction.losses import controls_in_use
from pfkit.network.model import Network
from pfkit.network.validation import check_for_study
from pfkit.solver.grid import Grid
from pfkit.solver.outer_loop import Attempt
from pfkit.studies.common import StudyResult, check_choice, check_rating_set, listed
from pfkit.studies.contingency.outages import Outage, resolved_outages
from pfkit.studies.opf import ac, results, ties
from pfkit.studies.opf.adjustable import (
    add_adjustable_loads,
    add_adjustable_reactances,
    add_adjustable_shunts,
)
from pfkit.studies.opf.case import (
    DEVICE_TABLES,
    KEPT_CONTROLS,
    NOT_ENFORCED,
    NOT_OPTIMISED,
    DevicePower,
    OpfCase,
    device_power,
    has_devices,
    power_flow,
)
from pfkit.studies.opf.costs import add_costs
from pfkit.studies.opf.dc import DC_MODELS, DcBranches
from pfkit.studies.opf.generators import add_active_outputs, add_reactive_outputs
from pfkit.studies.opf.infeasibility import explain
from pfkit.studies.opf.linear_constraints import add_linear_constraints
from pfkit.studies.opf.machine_limits import add_reactive_capability, add_reserves
from pfkit.studies.opf.method.interior_point import Minimum, minimise
from pfkit.studies.opf.model import Model, Part, add_angle_limits, add_angles, add_charges
from pfkit.studies.opf.operating_limits import (
    FlowLimits,
    add_soft_voltage_limits,
    bus_voltage_limits,
    limits_a_tie,
)
from pfkit.studies.opf.security import Security
from pfkit.studies.opf.stepped_settings import REPLACED_CONTROLS, Adjustment, SolvedModel

NOT_REPRODUCED = Code("not-reproduced", "warning", "A power flow of the optimum does not stay at it.")

OPF_METHODS = ("ac", "dc")
OBJECTIVES = ("cost", "losses")

_MOST_DEVICE_ROUNDS, _SETTLED_PU = 12, 1e-6
_SAME_VOLTAGE_PU = 1e-4
_TIE_OVERLOAD_PERCENT = 100.1  # A flow changes a little when the ties are joined again.
_ROUNDING_FAILED = "the limits can be kept with settings between their steps, but on the nearest steps "
# The fields of a MATPOWER case in ``net.unmodelled`` that would change the optimum.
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
    adjusted: Table | None = field(repr=False)  # None unless something was to be adjusted.
    exceeded: Table | None = field(repr=False)  # None unless some limit is soft or only reported.
    outages: Table | None = field(repr=False)  # None unless security was asked for.
    network: Network = field(repr=False)  # A copy that holds the optimum as a solved case.


@dataclass(frozen=True)
class Formulation:
    """The options of a study, and the parts of the model that they select."""

    method: str = "ac"
    objective: str = "cost"
    dc_model: str = "matpower"
    adjust: tuple[str, ...] = ()
    outages: Sequence[Outage] | None = None
    outage_rating: int = 1
    emergency_limits: bool = False
    enforce_interfaces: bool = True

    def __post_init__(self) -> None:
        check_choice("method", self.method, OPF_METHODS)
        check_choice("objective", self.objective, OBJECTIVES)
        check_choice("DC model", self.dc_model, DC_MODELS)
        if self.objective == "losses" and not self.is_ac:
            fail(BAD_OPTION, "the DC model has no losses to minimise; use the AC method")
        if self.dc_model != "matpower" and self.is_ac:
            fail(BAD_OPTION, f"the DC model {self.dc_model!r} applies only to the DC method")
        if not self.is_ac and set(self.adjust) - {"phase_shifters"}:
            fail(BAD_OPTION, "the DC model has no voltages or Mvar, so it can adjust only phase_shifters")
        if self.outages is not None and self.is_ac:
            fail(BAD_OPTION, "outages can be secured only by the DC method; choose the method 'dc'")
        if self.dc_model != "matpower" and (self.adjust or self.outages is not None):
            fail(BAD_OPTION, "phase shifters and outages need the DC model 'matpower'")
        check_rating_set(self.outage_rating)
        if self.outage_rating != 1 and self.outages is None:
            fail(BAD_OPTION, "the rating set after outages has no use unless outages are secured")

    @property
    def is_ac(self) -> bool:
        return self.method == "ac"

    @property
    def flow_method(self) -> str:
        """The method of the power flow that has the same equations."""
        return "newton" if self.is_ac else "dc"

    def constraints(self, case: OpfCase) -> list[Part]:
        """The parts other than the objective. Each may use the variables and rows of those before it."""
        # An OPF file dispatches only the generators that it gives a cost, whatever the objective.
        by_tables = bool(len(case.net.dispatch_units) and len(case.net.costs))
        outputs = partial(add_active_outputs, priced_only=self.objective == "cost" or by_tables)
        dc, emergency = None if self.is_ac else DcBranches(case, self.dc_model), self.emergency_limits
        flows = FlowLimits(dc, emergency=emergency, enforce_interfaces=self.enforce_interfaces)
        network: list[Part]
        if dc:
            network = [dc.add_balance, dc.add_ratings, add_angle_limits, outputs]
        else:
            magnitudes = partial(ac.add_magnitudes, buses=bus_voltage_limits(case, emergency=emergency))
            network = [magnitudes, ac.add_demand, ac.add_branches, ac.add_ratings, add_angle_limits]
            network += [outputs, add_reactive_outputs]
        return [
            *(add_angles, add_adjustable_reactances, *network, add_adjustable_shunts, add_adjustable_loads),
            *(add_reserves, add_reactive_capability, partial(add_soft_voltage_limits, emergency=emergency)),
            *(flows.add_branch_limits, flows.add_interface_limits),
            partial(add_linear_constraints, flows=flows),
        ]

    def model(self, case: OpfCase, constraints: Sequence[Part] = ()) -> Model:
        objective = add_costs if self.objective == "cost" else ac.add_losses
        return Model(
            case, [*(constraints or self.constraints(case)), objective, add_charges], is_ac=self.is_ac
        )


def opf(
    net: Network,
    *,
    method: str = "ac",
    objective: str = "cost",
    dc_model: str = "matpower",
    adjust: str | Iterable[str] = (),
    secure: bool = False,
    outages: Any = None,
    outage_rating: int = 1,
    emergency_limits: bool = False,
    enforce_interfaces: bool = True,
) -> Optimum:
    """Find the dispatch and voltages that keep every limit at the least cost. ``net`` is left unchanged.

    ``method`` is "ac" or "dc". ``objective`` is "cost" or "losses". ``dc_model`` is "matpower" or "pglib".
    ``adjust`` frees any of "taps", "phase_shifters" and "switched_shunts", or "all".
    With ``secure`` or ``outages``, the DC method also keeps the rating set ``outage_rating`` after each
    outage. The list, and its default, are those of ``contingencies``.
    ``emergency_limits`` takes the emergency limits of voltages and of ``net.flow_limits``. Without
    ``enforce_interfaces``, the limits of interfaces are only reported.
    If there is no optimum, the ``PfkitError`` says what is lacking, and where.
    """
    check_for_study(net)
    report = Report()
    net = with_edited_records(net, report)
    report.raise_errors()
    formulation = Formulation(
        method,
        objective,
        dc_model,
        adjust=_kinds_to_adjust(adjust, method),
        outages=resolved_outages(net, outages, report) if secure or outages is not None else None,
        outage_rating=outage_rating,
        emergency_limits=emergency_limits,
        enforce_interfaces=enforce_interfaces,
    )
    with np.errstate(all="ignore"):  # Limits may be infinite, and absurd data fail by not converging.
        return _optimum(_optimise(net.copy(), formulation, report), formulation)


def _kinds_to_adjust(adjust: object, method: str) -> tuple[str, ...]:
    given = listed(adjust)
    for kind in given:
        check_choice("kind of equipment to adjust", kind, (*REPLACED_CONTROLS, "all"))
    if "all" in given:
        given += ["phase_shifters"] if method == "dc" else REPLACED_CONTROLS
    return tuple(kind for kind in REPLACED_CONTROLS if kind in given)


class _Answer(NamedTuple):
    """An optimum, the network that holds it, and the power flow of that network."""

    model: Model
    minimum: Minimum
    adjustment: Adjustment
    security: Security | None
    solved: Network
    check: Attempt
    iterations: int


def _optimise(net: Network, formulation: Formulation, report: Report) -> _Answer:
    """Find the optimum. The ties are separated only if their flows turn out to matter."""
    grid, iterations = Grid(net), 0
    if not (ties.has_ties(grid) and (formulation.outages or limits_a_tie(net, grid))):
        answer = _optimise_on(net, grid, formulation, report)
        if not _may_overload_ties(answer, formulation):
            return answer
        iterations = answer.iterations
    twin = ties.separated(net, grid, report, is_ac=formulation.is_ac)
    answer = _optimise_on(twin, Grid(twin), formulation, report)
    ties.rejoin(answer.solved, net, grid)
    check = power_flow(answer.solved, Grid(answer.solved, grid), formulation.flow_method)
    return answer._replace(check=check, iterations=iterations + answer.iterations)


def _may_overload_ties(answer: _Answer, formulation: Formulation) -> bool:
    case = answer.model.case
    if not (case.branches.tie.any() and case.ratings()[0][:, case.branches.tie].any()):
        return False
    if answer.check.failure or formulation.dc_model != "matpower":  # The check cannot tell.
        return True
    return bool(ties.overloaded_ties(answer.check, 100.0))


def _optimise_on(net: Network, grid: Grid, formulation: Formulation, report: Report) -> _Answer:
    """Carry out the steps that the module's docstring lists."""
    devices, flow_method, iterations = has_devices(net), formulation.flow_method, 0
    held = device_power(power_flow(net, grid, flow_method)) if devices else DevicePower.none(net, grid)
    earlier: Adjustment | None = None
    for _ in range(_MOST_DEVICE_ROUNDS):
        case = OpfCase(net, grid, held, Report([*report.diagnostics, *grid.diagnostics]))
        _report_left_out(case, formulation)
        trials, adjustment = _Trials(case, formulation), Adjustment(case, formulation.adjust)
        (model, constraints, minimum), rounded = adjustment.search(trials.solve, earlier)
        security, earlier = trials.security_of(model.case), adjustment
        if not minimum.converged:
            context = _ROUNDING_FAILED if rounded else ""
            explain(model.case, constraints, partial(_minimise, security), is_ac=model.is_ac, context=context)
        iterations += trials.iterations
        solved = results.solved_network(model, minimum.x)
        solved_grid = Grid(solved, grid) if model.has_variable_branches else model.case.grid
        check = power_flow(solved, solved_grid, flow_method)
        if not devices or check.failure:
            break
        held = device_power(check)
        if np.abs(held.injected - case.held.injected).max() < _SETTLED_PU:
            break
    if not check.failure:
        for device in check.devices:
            device.write_back(check.state, solved)
    return _Answer(model, minimum, adjustment, security, solved, check, iterations)


class _Trials:
    """Solves a case, or copies of it with other settings, and counts the iterations."""

    def __init__(self, case: OpfCase, formulation: Formulation) -> None:
        self._case, self._formulation, self.iterations = case, formulation, 0
        self._last: Security | None = None

    def solve(self, net: Network, grid: Grid, first: Sequence[Part], last: Sequence[Part]) -> SolvedModel:
        case, formulation = self._case, self._formulation
        if net is not case.net:
            case = OpfCase(net, grid, case.held, Report(case.report.diagnostics))
        constraints = [*first, *formulation.constraints(case), *last]
        model = formulation.model(case, constraints)
        minimum = _minimise(self.security_of(case), model)
        self.iterations += minimum.iterations
        return SolvedModel(model, constraints, minimum)

    def security_of(self, case: OpfCase) -> Security | None:
        outages = self._formulation.outages
        if outages is not None and (self._last is None or self._last.case is not case):
            self._last = Security(case, outages, self._formulation.outage_rating)
        return self._last


def _minimise(security: Security | None, model: Model) -> Minimum:
    return security.minimise(model) if security else minimise(model.program)


def _optimum(answer: _Answer, formulation: Formulation) -> Optimum:
    model, minimum, solved = answer.model, answer.minimum, answer.solved
    if formulation.dc_model == "matpower":
        _report_departure(model, minimum.x, answer.check)
    at_from, at_to = model.flows(minimum.x)
    adjusted = [answer.adjustment.table()] if formulation.adjust else []
    adjusted += [rows(minimum.x) for rows in model.adjusted]
    return Optimum(
        method=formulation.method,
        minimised=formulation.objective,
        objective=minimum.objective,
        losses_mw=float((at_from + at_to).real.sum() * model.case.base_mva),
        iterations=answer.iterations,
        buses=results.bus_table(model, minimum),
        generators=results.generator_table(model, solved),
        branches=results.branch_table(model, minimum.x),
        binding=results.binding_table(model, minimum),
        adjusted=concatenate(adjusted) if adjusted else None,
        exceeded=concatenate([rows(minimum.x) for rows in model.exceeded]) if model.exceeded else None,
        outages=answer.security.table(model, minimum.x) if answer.security else None,
        network=solved,
        diagnostics=model.case.report.diagnostics,
    )


def _report_left_out(case: OpfCase, formulation: Formulation) -> None:
    """Warn of everything in the case that could change the optimum, and that the model does not have."""
    net, report, state = case.net, case.report, case.state
    for name in DEVICE_TABLES:
        table = net.tables[name]
        running = peek(table, "in_service") if "in_service" in table else np.ones(len(table), bool)
        message = "the device is held at the power that it has in the power flow"
        report.rows(NOT_OPTIMISED, table, running, message)
    _report_study_files(case, formulation)
    replaced = set[str]().union(*(REPLACED_CONTROLS[kind] for kind in formulation.adjust))
    if off := sorted((net.settings.controls - KEPT_CONTROLS - replaced) & controls_in_use(net)):
        message = (
            f"these controls are not applied, and are switched off in the solved network: {', '.join(off)}"
        )
        report.add(NOT_OPTIMISED, message)
    swings = case.topology.swing_points
    bare = ~mask_of(state.generator_nodes[state.generator_on], case.size)[state.nodes(swings)]
    message = "swing bus {number} has no generator, so it supplies nothing; add one to let it"
    report.rows(NOT_MODELLED, net.buses, case.topology.points.bus_row[swings[bare]], message)
    for name, table in net.unmodelled.items():
        family, _, kind = name.lower().partition(".")
        unused_field = family == "matpower" and kind.partition(".")[0] in _UNUSED_MATPOWER_FIELDS
        if len(table) and unused_field:
            report.add(
                NOT_ENFORCED, f"the data in {name} are not part of the model", table.place(0), len(table)
            )
    if not formulation.is_ac:
        reactive = peek(net.costs, "quantity") == "mvar"
        report.rows(NOT_MODELLED, net.costs, reactive, "the DC model has no Mvar, so their cost is left out")


def _report_study_files(case: OpfCase, formulation: Formulation) -> None:
    """Warn where ``contingencies`` would check other limits than the model has, as with a .mon file."""
    net, report = case.net, case.report
    if len(net.monitored_branches):
        message = "the ratings of all branches are kept, and not only those of the monitored branches"
        report.add(INFERRED, message, net.monitored_branches.place(0))
    if len(net.monitored_buses) and formulation.is_ac:
        message = "the limits of monitored buses are not kept; put them in the buses' own limits"
        report.add(NOT_ENFORCED, message, net.monitored_buses.place(0))
    if formulation.outages and formulation.enforce_interfaces:
        rated = peek(net.interfaces, f"rate{formulation.outage_rating}_mva") > 0
        message = "the rating of interface {number} is not kept after an outage"
        report.rows(NOT_ENFORCED, net.interfaces, rated, message)


def _report_departure(model: Model, x: Floats, check: Attempt) -> None:
    """Warn if the power flow of the solved network is not the optimum, or overloads a tie."""
    case, state = model.case, check.state
    if check.failure:
        case.report.add(NOT_REPRODUCED, f"the power flow of the solved network fails: {check.failure}")
        return
    vm, va_deg = results.voltages(model, x)
    optimal = (vm * np.exp(1j * np.radians(va_deg)))[case.topology.node_of_point]
    distance = np.nan_to_num(np.abs(optimal - state.voltage(np.arange(len(optimal)))))
    if distance.max() > _SAME_VOLTAGE_PU:
        message = (
            f"the power flow of the solved network is {distance.max():.2g} pu from the optimum at bus "
            "{number}; look for a device that cannot keep its power, a load that falls at low voltage, or a "
            "tie that was given a reactance"
        )
        case.report.rows(
            NOT_REPRODUCED, case.net.buses, case.topology.points.bus_row[[distance.argmax()]], message
        )
    message = (
        "in the power flow of the solved network it carries {loading_percent:.1f}% of its rating; "
        "give it a reactance, so that the power flow has the same model as the optimum"
    )
    for flows, over in ties.overloaded_ties(check, _TIE_OVERLOAD_PERCENT):
        case.report.rows(NOT_ENFORCED, flows, over, message)
