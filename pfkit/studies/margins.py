"""``pv_curve`` and ``qv_curve``: how much more load a network takes before its voltage collapses.

Each solves the base case, and each outage from that, with the chosen controls. ``solver.continuation`` then
adds load up to the nose. The added load has constant power, whatever the loads' own models, so the margin is
the power that is really drawn.

Near the nose, the tangent of the curve is the mode of collapse. A bus's *participation* is its part of that:
the fall of its voltage for more load, divided by the largest fall of any bus.
"""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Floats, Ints, mask_of
from pfkit.core.diagnostics import (
    APPROXIMATED,
    BAD_OPTION,
    Code,
    Diagnostic,
    PfkitError,
    Report,
    fail,
)
from pfkit.core.table import Table, concatenate, peek
from pfkit.network.model import CONTROLS, Network, check_network
from pfkit.network.schema.columns import NO_BUS
from pfkit.network.selection import Selection, select_buses
from pfkit.network.topology import Topology
from pfkit.solver.api import solve
from pfkit.solver.continuation import CONTINUOUS_CONTROLS, LEAST_SLOPE, Continuation, Curve, Growth
from pfkit.solver.grid import Grid
from pfkit.solver.linear.system import REACTIVE, SingularError
from pfkit.solver.outer_loop import Attempt, Plan
from pfkit.solver.solution import ConvergenceError, Solution
from pfkit.solver.state import State
from pfkit.solver.strategy import METHODS
from pfkit.studies.common import StudyResult, bus_rows
from pfkit.studies.contingency.outages import StudyCase, resolved_outages
from pfkit.studies.parallel import Progress, run_tasks
from pfkit.studies.sensitivity import participation
from pfkit.studies.sensitivity.participation import BEYOND_GENERATION

NO_CURVE = Code("no-curve", "error", "A PV or QV curve cannot start from the solution of the case.")
NO_NOSE = Code("no-nose", "warning", "A PV or QV curve did not reach a nose.")
NO_MARGIN = Code("no-margin", "warning", "An outage has no margin, as it has no solution or no load to add.")
HELD_CONTROLS = Code("held-controls", "note", "Some controls stand still along a PV or QV curve.")

_WEAKEST, _CURVES = 10, 5  # The buses that are listed, and those whose curves are.
# The warnings of an outage's power flow that put its margin in doubt.
_DOUBTFUL_START = (
    "control-frozen",
    "low-voltage",
    "high-voltage",
    "large-angle",
    "machine-stalled",
    "device-stopped",
)


@dataclass(frozen=True, kw_only=True, eq=False)
class VoltageMargin(StudyResult):
    """What both kinds of curve give. ``docs/margins.md`` lists the columns of the tables."""

    ending: str
    controls: frozenset[str]
    vm_pu: Floats  # By row of ``curve`` and by bus.
    curve: Table
    curves: Table
    buses: Table
    weakest_buses: Table
    var_limits: Table
    outages: Table
    _network: Network = field(repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class PvCurve(VoltageMargin):
    """The result of ``pv_curve``. ``load_mw`` is the load that grows, before it does."""

    margin_mw: float
    margin_percent: float
    load_mw: float


@dataclass(frozen=True, kw_only=True, eq=False)
class QvCurve(VoltageMargin):
    """The result of ``qv_curve``."""

    margin_mvar: float
    bus: int


def pv_curve(
    net: Network,
    *,
    source: Selection | None = None,
    sink: Selection | None = None,
    outages: Any = None,
    controls: str | Iterable[str] = "file,q_limits",
    start: str = "auto",
    tolerance: float = 1e-8,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> PvCurve:
    """Raise the load of ``sink`` at constant power factor to the nose, supplied by the units of ``source``.

    Both are selections, such as "area 1". By default all load grows, and the swing bus supplies it.
    ``outages`` are given as to ``contingencies``, and each gets a curve besides that of the base case.
    The power flows take ``controls`` as ``solve`` does. Raises ``ConvergenceError`` only for the base case.
    """
    check_network(net)
    supplying = None if source is None else select_buses(net, source)
    stress = _LoadGrowth(supplying, select_buses(net, {} if sink is None else sink))
    base, fields = _study(net, stress, outages, _Options(controls, start, tolerance), executor, progress)
    percent = 100 * base.margin / base.load_mw
    return PvCurve(margin_mw=base.margin, margin_percent=percent, load_mw=base.load_mw, **fields)


def qv_curve(
    net: Network,
    bus: int | str,
    *,
    outages: Any = None,
    controls: str | Iterable[str] = "file,q_limits",
    start: str = "auto",
    tolerance: float = 1e-8,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> QvCurve:
    """Add reactive load at one bus, given by number or name, up to the nose.

    The options are those of ``pv_curve``. The margin is infinite where a source without limits holds the bus.
    """
    check_network(net)
    if len(rows := bus_rows(net, bus)) != 1:
        fail(BAD_OPTION, f"a QV curve is of one bus, not of {len(rows)}")
    stress = _ReactiveLoad(int(rows[0]))
    base, fields = _study(net, stress, outages, _Options(controls, start, tolerance), executor, progress)
    return QvCurve(margin_mvar=base.margin, bus=int(peek(net.buses, "number")[stress.row]), **fields)


class _Direction(NamedTuple):
    """The growth in one case, with the load that grows and the room of the generators that supply it."""

    growth: Growth
    load_mw: float = np.nan
    room_mw: float = np.inf


@dataclass(frozen=True)
class _LoadGrowth:
    """The stress of a PV curve. Its masks are by bus."""

    source: Bools | None
    sink: Bools
    unit = "mw"

    def direction(self, state: State, report: Report) -> _Direction:
        loads = participation.load_at_1pu(state, self.sink)
        if not (load_mw := float(loads.real.sum())) > 0:
            fail(BAD_OPTION, "the sink has no active load in service to raise")
        if self.source is None:
            return _Direction(Growth(loads / load_mw, np.zeros(len(state.generator_p))), load_mw)
        p_mw = peek(state.net.generators, "p_mw")
        units = participation.of_generators(state, p_mw, self.source, report, rising=True)
        if not units.shares.any():
            fail(BAD_OPTION, "the source has no running generator that may rise")
        nodes = np.append(state.generator_nodes[units.shares > 0], state.loads.nodes[loads != 0])
        if np.ptp(state.topology.island[nodes]):
            fail(BAD_OPTION, "the source and the sink must lie in one island")
        return _Direction(Growth(loads / load_mw, units.shares), load_mw, units.room_mw)


@dataclass(frozen=True)
class _ReactiveLoad:
    """The stress of a QV curve. It acts on the network's last load, which is added for the purpose."""

    row: int
    unit = "mvar"

    def direction(self, state: State, report: Report) -> _Direction:
        if not state.topology.live[state.loads.nodes[-1]]:
            fail(BAD_OPTION, f"bus {peek(state.net.buses, 'number')[self.row]} has no path to a swing bus")
        count = len(state.net.loads)
        added_mvar = np.asarray(1j * mask_of(np.array([-1]), count), complex)
        return _Direction(Growth(added_mvar, np.zeros(len(state.generator_p))))


class _Options(NamedTuple):
    """The options of the power flows."""

    controls: str | Iterable[str]
    start: str
    tolerance: float


class _Trace(NamedTuple):
    """One case's curve, in MW or Mvar. Voltages and participations are by bus."""

    added: Floats
    vm_pu: Floats
    nose: int
    ending: str
    participation: Floats
    ranked: Ints  # The rows of the live buses, the weakest first.
    var_limits: Table
    load_mw: float
    diagnostics: list[Diagnostic]

    @property
    def margin(self) -> float:
        return np.inf if self.ending == "unbounded" else float(self.added[self.nose])


class _Failure(NamedTuple):
    """Why an outage has no curve."""

    ending: str
    remark: str


@dataclass(frozen=True)
class _Tracer:
    """Traces the curves of one study. ``net`` holds the solved base case."""

    net: Network
    stress: _LoadGrowth | _ReactiveLoad
    controls: frozenset[str]
    tolerance: float

    def outage(self, task: tuple[int, StudyCase]) -> _Trace | _Failure:
        try:
            solution = solve(task[1].applied_to(self.net), controls=self.controls, tolerance=self.tolerance)
            trace = self.trace(solution.network)
        except PfkitError as error:
            ending = "diverged" if isinstance(error, ConvergenceError) else "refused"
            return _Failure(ending, error.diagnostics[0].message)
        doubts = [each for each in solution.diagnostics if each.code in _DOUBTFUL_START]
        # The voltages of every bus in every outage would take too much memory.
        vm_pu = trace.vm_pu[:, self.shown(trace)[:1]]
        return trace._replace(vm_pu=vm_pu, diagnostics=[*doubts, *trace.diagnostics])

    def shown(self, trace: _Trace) -> list[int]:
        """The rows of the buses whose curves are listed."""
        return (
            [self.stress.row] if isinstance(self.stress, _ReactiveLoad) else trace.ranked[:_CURVES].tolist()
        )

    def trace(self, solved: Network) -> _Trace:
        """The curve from a solved network."""
        report, attempt = Report(), self._attempt(solved.copy())
        state = attempt.state
        direction, has_frozen = self.stress.direction(state, report), attempt.voltage_control.has_frozen
        at_start = state.report.diagnostics
        _report_own_loads(attempt, direction.growth, report)
        try:
            curve = Continuation(attempt, direction.growth).trace()
        except SingularError:
            fail(NO_CURVE, "the Jacobian of the solution is singular, so the case is at its nose already")
        report.diagnostics += [
            replace(each, message=f"by the end of the curve, {each.message}")
            for each in curve.device_warnings
            if each not in at_start
        ]
        nose = curve.points[curve.nose]
        nodes = _weakest_sections(state.topology, -nose.slope[:, REACTIVE])
        live = state.topology.live[nodes]
        vm_pu = np.where(live, [point.unknowns.vm[nodes] for point in curve.points], np.nan)
        fall = np.where(live, -nose.slope[nodes, REACTIVE], np.nan)
        if has_frozen or curve.ending == "nose":
            _check_upper_half(fall)
        trace = _Trace(
            added=np.array([point.growth for point in curve.points]) * state.base_mva,
            vm_pu=vm_pu,
            nose=curve.nose,
            ending=curve.ending,
            participation=fall / (np.nanmax(np.abs(fall)) or 1) + 0.0,
            ranked=sorting.lexsort((vm_pu[curve.nose], -fall))[: np.count_nonzero(live)],
            var_limits=_var_limits(state, curve, self.stress.unit),
            load_mw=direction.load_mw,
            diagnostics=[],
        )
        _report_doubts(trace, solved, direction.room_mw, report)
        return trace._replace(diagnostics=report.diagnostics)

    def _attempt(self, net: Network) -> Attempt:
        """Solve a copy of a solved network again, with the controls and loads that hold along the curve."""
        # Loads that give way at low voltage would hide the nose.
        net.settings.constant_power_above_pu = net.settings.constant_current_above_pu = 0.0
        if isinstance(self.stress, _ReactiveLoad):
            net.loads.append(bus=peek(net.buses, "number")[self.stress.row], id="qv")
        grid = Grid(net)
        state = State(net, grid, self.controls & CONTINUOUS_CONTROLS, self.tolerance)
        attempt = Attempt(state, grid.system, Plan("newton", False, False, METHODS["newton"]))
        attempt.run()
        if attempt.failure:
            fail(
                NO_CURVE,
                f"the case solves only if loads give way at low voltage; otherwise {attempt.failure}",
            )
        return attempt


def _weakest_sections(topology: Topology, fall: Floats) -> Ints:
    """The node that stands for each bus, given the ``fall`` of each node's voltage for more load.

    If open switches split a bus, it is the live section with the greatest fall.
    """
    count = topology.points.first_hidden
    rows, nodes = topology.points.bus_row[:count], topology.node_of_point[:count]
    weakest_first = sorting.argsort(np.where(topology.live[nodes], -fall[nodes], np.inf), kind="stable")
    _, first = sorting.unique(rows[weakest_first], return_index=True)
    return nodes[weakest_first[first]]


def _check_upper_half(fall: Floats) -> None:
    """Fail if the voltages rise towards the nose, given their ``fall`` for more load there.

    The curve has then climbed its lower half, whose solutions are unstable, and its length is no margin. A
    power flow can end there by freezing plants at their limits, even with voltages above 1 pu.
    """
    if -np.nanmin(fall) > max(np.nanmax(fall), LEAST_SLOPE):
        message = (
            "the solution is past the nose already, as more load raises its voltages; "
            "look for what could supply Mvar, or try a flat start"
        )
        fail(NO_CURVE, message)


def _study(
    net: Network,
    stress: _LoadGrowth | _ReactiveLoad,
    outages: Any,
    options: _Options,
    executor: Executor | None,
    progress: Progress | None,
) -> tuple[_Trace, dict[str, Any]]:
    """Trace the base case and the outages. Return the first's trace, and the fields of ``VoltageMargin``."""
    report = Report()
    listed = resolved_outages(net, outages, report, default=[])
    solution = solve(net, **options._asdict())
    _report_held_controls(solution, report)
    tracer = _Tracer(solution.network, stress, solution.controls, options.tolerance)
    advance = progress or (lambda done, total: None)
    advance(0, len(listed) + 1)
    base, found = tracer.trace(solution.network), {}
    advance(1, len(listed) + 1)

    def collect(task: tuple[int, StudyCase], outcome: _Trace | _Failure) -> None:
        found[task[0]] = outcome
        advance(len(found) + 1, len(listed) + 1)

    run_tasks(_Tracer.outage, tracer, enumerate(outage.case for outage in listed), collect, executor)
    cases = [(outage.name, found[k]) for k, outage in enumerate(listed)]
    for name, outcome in cases:
        if isinstance(outcome, _Failure):
            report.add(NO_MARGIN, f"the outage of {name} has no margin: {outcome.remark}")
    buses = _buses(net, base)
    return base, {
        "ending": base.ending,
        "controls": solution.controls,
        "vm_pu": base.vm_pu,
        "curve": Table(_curve(tracer, base, base.vm_pu[:, tracer.shown(base)[0]]), name="curve"),
        "curves": _curves(tracer, base, cases),
        "buses": buses,
        "weakest_buses": buses[base.ranked[:_WEAKEST]],
        "var_limits": base.var_limits,
        "outages": _outages(tracer, base, cases),
        "diagnostics": [*solution.diagnostics, *base.diagnostics, *report.diagnostics],
        "_network": tracer.net,
    }


def _report_held_controls(solution: Solution, report: Report) -> None:
    if held := [name for name in CONTROLS if name in solution.controls - CONTINUOUS_CONTROLS]:
        report.add(
            HELD_CONTROLS,
            f"these controls act before the load grows, and then stand still: {', '.join(held)}",
        )


def _report_own_loads(attempt: Attempt, growth: Growth, report: Report) -> None:
    """Warn if load grows at a plant that supplies its own load before it takes its share of the Mvar."""
    set_points, growing = (
        attempt.voltage_control.set_points,
        attempt.state.loads.nodes[growth.loads.imag != 0],
    )
    if sorting.isin(set_points.node[set_points.own_load != 0], growing).any():
        message = (
            "plants that regulate one remote bus supply their own loads first, but along the curve they "
            "share the added Mvar of those loads; a power flow at the same load may have other voltages"
        )
        report.add(APPROXIMATED, message)


def _report_doubts(trace: _Trace, net: Network, room_mw: float, report: Report) -> None:
    """Warn of whatever keeps the margin from being the whole answer."""
    if trace.ending == "unbounded":
        report.add(NO_NOSE, "the load has no limit, as a swing bus or a source without limits supplies it")
    elif trace.ending == "unfinished":
        report.add(NO_NOSE, f"no nose was reached in {trace.nose} steps, so the margin is only a lower bound")
    if trace.margin > room_mw:
        message = (
            f"the source's generators reach p_max_mw at {room_mw:,.1f} MW, and go beyond it up to the nose"
        )
        report.add(BEYOND_GENERATION, message)
    knee_pu = max(net.settings.constant_power_above_pu, net.settings.constant_current_above_pu)
    if np.nanmin(trace.vm_pu[trace.nose]) < knee_pu:
        message = f"the case lets loads give way below {knee_pu:g} pu, but along the curve they do not"
        report.add(APPROXIMATED, message)


def _var_limits(state: State, curve: Curve, unit: str) -> Table:
    """The var sources that come to a limit and are on it at the nose, in the order that they reach it."""
    points, parts = curve.points[: curve.nose + 1], []
    added = np.array([point.growth for point in points]) * state.base_mva
    for k, family in enumerate(state.sources):
        sides = np.array([point.at_limit[k] for point in points])
        at = np.flatnonzero((sides[-1] != 0) & (sides[-1] != sides[0]) & (family.q_max > family.q_min))
        columns = {
            f"added_{unit}": added[(sides[:, at] == sides[-1, at]).argmax(axis=0)],
            "table": np.full(len(at), family.table.name, TEXT),
            "row": family.rows[at],
            "bus": peek(state.net.buses, "number")[state.topology.points.bus_row[family.points[at]]],
            "limit": np.where(sides[-1, at] > 0, "upper", "lower").astype(TEXT),
        }
        parts.append(Table(columns, name="var_limits"))
    table = concatenate(parts)
    return table[sorting.argsort(table[f"added_{unit}"], kind="stable")]


def _buses(net: Network, base: _Trace) -> Table:
    columns = {name: peek(net.buses, name).copy() for name in ("number", "name", "base_kv")}
    voltages = {"base_vm_pu": base.vm_pu[0], "nose_vm_pu": base.vm_pu[base.nose]}
    return Table(columns | voltages | {"participation": base.participation}, name="buses")


def _curve(tracer: _Tracer, trace: _Trace, vm_pu: Floats) -> dict[str, Any]:
    past_nose = np.arange(len(vm_pu)) > trace.nose
    return {f"added_{tracer.stress.unit}": trace.added, "vm_pu": vm_pu, "past_nose": past_nose}


def _curves(tracer: _Tracer, base: _Trace, cases: Sequence[tuple[str, _Trace | _Failure]]) -> Table:
    """The curves of the base case's weakest buses, and one for each outage."""
    drawn = [("", base, row, base.vm_pu[:, row]) for row in tracer.shown(base)]
    drawn += [(name, t, tracer.shown(t)[0], t.vm_pu[:, 0]) for name, t in cases if isinstance(t, _Trace)]
    numbers = peek(tracer.net.buses, "number")
    return concatenate(
        [
            Table({"outage": name, "bus": numbers[row], **_curve(tracer, trace, vm_pu)}, name="curves")
            for name, trace, row, vm_pu in drawn
        ]
    )


def _outages(tracer: _Tracer, base: _Trace, cases: Sequence[tuple[str, _Trace | _Failure]]) -> Table:
    """The margin of each outage. Its remark has the warnings that the base case does not have."""
    margin, nose_vm_pu = np.full((2, len(cases)), np.nan)
    weakest, remarks = np.full(len(cases), NO_BUS), np.full(len(cases), "", TEXT)
    known = {diagnostic.code for diagnostic in base.diagnostics}
    for k, (_, outcome) in enumerate(cases):
        if isinstance(outcome, _Failure):
            remarks[k] = outcome.remark
            continue
        margin[k], nose_vm_pu[k] = outcome.margin, outcome.vm_pu[outcome.nose, 0]
        weakest[k] = peek(tracer.net.buses, "number")[outcome.ranked[0]]
        new = [each.message for each in outcome.diagnostics if each.code not in known]
        if cut_off := np.count_nonzero(np.isnan(outcome.participation[base.ranked])):
            new.insert(0, f"it cuts off {cut_off} {'bus' if cut_off == 1 else 'buses'}")
        remarks[k] = "; ".join(new)
    columns = {
        "name": np.array([name for name, _ in cases], TEXT),
        f"margin_{tracer.stress.unit}": margin,
        "ending": np.array([outcome.ending for _, outcome in cases], TEXT),
        "weakest_bus": weakest,
        "nose_vm_pu": nose_vm_pu,
        "remark": remarks,
    }
    return Table(columns, name="outages")
