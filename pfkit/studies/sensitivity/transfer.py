"""``transfer``: the MW that can move from a source to a sink before the first overload, by the DC method.

With f the flow of a branch, d its change for each MW of transfer and R its rating, the branch allows

    limit = (sign(d) R - f) / d

That is found for the base case and after each outage, which changes both f and d. The transfer comes before
the outage, so the shares of its generators and loads are always those of the base case. The least limit is
the first contingency incremental transfer capability. It comes on top of the case's own transfers.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Floats, Ints
from pfkit.core.diagnostics import BAD_OPTION, NOT_MODELLED, Code, PfkitError, Report, fail
from pfkit.core.table import Table, concatenate, peek
from pfkit.network.columns import at_rows
from pfkit.network.model import Network, check_network
from pfkit.network.schema.branches import WINDING_BUSES
from pfkit.network.selection import Selection, at_buses, select_buses
from pfkit.solver.api import solve
from pfkit.solver.grid import Grid
from pfkit.solver.results.summaries import interface_dc_mva
from pfkit.solver.solution import Solution
from pfkit.solver.state import State
from pfkit.studies.common import StudyResult, check_choice, check_rating_set, is_number
from pfkit.studies.contingency.limits import MwLimits, branch_table, report_unchecked, report_unrated
from pfkit.studies.contingency.outages import BRANCH_TABLES, Outage, StudyCase, resolved_outages
from pfkit.studies.parallel import Progress
from pfkit.studies.sensitivity import participation
from pfkit.studies.sensitivity.dc_model import DcModel, blocks
from pfkit.studies.sensitivity.factors import report_simplifications
from pfkit.studies.sensitivity.participation import BEYOND_GENERATION, Participation

OVERLOADED_ALREADY = Code("overloaded-already", "warning", "Branches are overloaded before any transfer.")
OUTAGE_LEFT_OUT = Code("outage-left-out", "warning", "A transfer could not be studied with an outage.")

SINK_CHANGES = ("auto", "generation", "load")
# A branch that is overloaded beforehand stops the transfer only if it takes at least this part of it.
# Otherwise any old overload, however remote, would forbid every transfer.
_LEAST_FACTOR_IF_OVERLOADED = 0.03
_ROUNDING = 1e-9  # A smaller factor counts as 0.


@dataclass(frozen=True, kw_only=True, eq=False)
class TransferLimits(StudyResult):
    """The result of ``transfer``. ``docs/transfers.md`` lists the columns of its tables."""

    limit_mw: float  # In the base case and after any one of the outages.
    base_limit_mw: float
    available_mw: float  # What the generators have room for.
    sink_change: str
    rating: int
    outage_rating: int
    base_limits: Table
    limits: Table
    outages: Table
    overloads: Table
    dispatch: Table
    _network: Network = field(repr=False)


def transfer(
    net: Network,
    source: Selection,
    sink: Selection,
    *,
    outages: Any = None,
    sink_change: str = "auto",
    monitored: Selection | None = None,
    rating: int = 1,
    outage_rating: int | None = None,
    min_factor: float = 0.0,
    controls: str | Iterable[str] = "file",
    progress: Progress | None = None,
) -> TransferLimits:
    """Find how many more MW can move from the buses of ``source`` to those of ``sink``, by the DC method.

    Both are selections, such as "area 1". The source's generators rise. The sink lowers its "generation" or
    raises its "load", as ``sink_change`` says; "auto" means generation if it has any. ``outages`` are those
    of ``contingencies``, and ``[]`` means none. A branch is checked if it has an end among the ``monitored``
    buses, and takes at least ``min_factor`` of the transfer. After an outage, ``outage_rating`` applies.
    If the network has ``monitored_branches``, only those are checked. Rated interfaces are always checked.
    """
    check_network(net)
    outage_rating = rating if outage_rating is None else outage_rating
    _check_options(sink_change, (rating, outage_rating), min_factor)
    report = Report()
    listed = resolved_outages(net, outages, report)
    ends = _Ends(select_buses(net, source), select_buses(net, sink), sink_change)
    watched = select_buses(net, {} if monitored is None else monitored)
    solution = solve(net, method="dc", controls=controls)
    base = _Case(solution, ends, report)
    base.check()
    report_simplifications(net, base.model, report)
    for each in dict.fromkeys((rating, outage_rating)):
        report_unrated(net, base.model.branches, each, report)
        report_unchecked(net, base.model.topology, each, report)
        in_mvar = (peek(net.interfaces, "quantity") == "mvar") & (peek(net.interfaces, f"rate{each}_mva") > 0)
        message = "the rating of interface {number} is in Mvar, which the DC method cannot check"
        report.rows(NOT_MODELLED, net.interfaces, in_mvar, message)

    intact = _Limits(base, rating, watched, min_factor, 1)
    intact.add(np.zeros(1, np.int64), base.intact(1))
    after = _Limits(base, outage_rating, watched, min_factor, len(listed))
    remarks = _screen(base, listed, after, progress)
    names = [outage.name for outage in listed]
    overloads = concatenate([intact.overloads([""]), after.overloads(names)])
    limit_mw, available_mw = min(intact.least_mw, after.least_mw), min(base.source.room_mw, base.sink.room_mw)
    _report_doubts(
        report, intact.least_mw, available_mw, overloads, {names[k]: why for k, why in remarks.items()}
    )
    return TransferLimits(
        limit_mw=limit_mw,
        base_limit_mw=intact.least_mw,
        available_mw=available_mw,
        sink_change=base.ends.sink_change,
        rating=int(rating),
        outage_rating=int(outage_rating),
        base_limits=intact.by_branch([""]),
        limits=after.by_branch(names),
        outages=after.by_outage(names, remarks),
        overloads=overloads,
        dispatch=concatenate([_dispatch(net, "source", base.source), _dispatch(net, "sink", base.sink)]),
        diagnostics=[*solution.diagnostics, *report.diagnostics],
        _network=base.net,
    )


def _check_options(sink_change: str, ratings: Iterable[int], min_factor: float) -> None:
    check_choice("change of the sink", sink_change, SINK_CHANGES)
    for rating in ratings:
        check_rating_set(rating)
    if not is_number(min_factor) or not 0 <= min_factor < 1:
        fail(BAD_OPTION, f"the least factor is a number from 0 to below 1, such as 0.03, not {min_factor!r}")


class _Ends(NamedTuple):
    """The buses of the source and of the sink, and what the sink changes."""

    source: Bools
    sink: Bools
    sink_change: str


class _Flows(NamedTuple):
    """The flows before the transfer, and their changes for each MW of it. Each case has a column."""

    flows_mw: Floats  # By branch.
    factors: Floats  # By branch.
    dc_mw: Floats  # By interface, the part of its flow that DC lines carry.


class _Case:
    """The base case in DC, with its flows and the part of the transfer that each branch takes."""

    def __init__(self, solution: Solution, ends: _Ends, report: Report) -> None:
        outcome = solution._outcome
        state, p_mw = outcome.state, outcome.generation.real
        self.net, self.model = solution.network, DcModel(Grid(state.net))
        self.outcome = outcome
        self.flows_mw: Floats = outcome.flows[0].real
        self.source = participation.of_generators(state, p_mw, ends.source, report, rising=True)
        self.sink = participation.of_loads(state, ends.sink)
        if ends.sink_change != "load":
            falling = participation.of_generators(state, p_mw, ends.sink, report, rising=False)
            self.sink = falling if falling.shares.any() or ends.sink_change != "auto" else self.sink
        self.ends = ends._replace(sink_change="load" if self.sink.table == "loads" else "generation")
        self._shares = self._shares_in(state)
        self._to_swing = self.model.flows(self._shares)
        self.factors: Floats = self._to_swing[:, 0] - self._to_swing[:, 1]
        self.dc_mw: Floats = interface_dc_mva(outcome).real
        terminals = [each.points.ravel() for device in outcome.devices for each in device.injections]
        points = np.concatenate([np.empty(0, np.int64), *terminals])
        self._device_points = points[self.model.live[points]]

    def intact(self, columns: int) -> _Flows:
        """The flows without an outage, repeated in some columns."""
        return _Flows(
            *(np.tile(each[:, None], columns) for each in (self.flows_mw, self.factors, self.dc_mw))
        )

    def check(self) -> None:
        """Fail unless there is a transfer to study."""
        if not self.source.shares.any():
            fail(BAD_OPTION, "the source has no running generator that may rise")
        if not self.sink.shares.any():
            lacking = "load" if self.sink.table == "loads" else "running generator that may fall"
            fail(BAD_OPTION, f"the sink has no {lacking}")
        if self.sink.table == "generators" and len(
            both := np.flatnonzero(self.source.shares * self.sink.shares)
        ):
            bus = peek(self.net.generators, "bus")[both[0]]
            advice = "part them, or let the sink raise its load"
            fail(BAD_OPTION, f"the generator at bus {bus} is in both the source and the sink; {advice}")
        _check_one_island(self.model.island, self._shares)

    def after(self, case: StudyCase) -> _Flows:
        """The flows after any outage, as one column. ``PfkitError`` says why there are none."""
        if _only_opens_branches(case):
            opened = self.model.branches_of(case.outages)
            flows, live = self.model.after_outage(np.column_stack([self.flows_mw, self._to_swing]), opened)
            if len(self.model.references) > 1:  # Only then can an island split into parts that stay live.
                _check_one_island(self.model.parts_without(opened)[live], self._shares[live])
            # A DC line that loses one terminal stops at the other too, which only a solution shows.
            if live[self._device_points].all():
                return _Flows(flows[:, 0], _transfer_factors(flows[:, 1:], live @ self._shares), self.dc_mw)
        outcome = solve(case.applied_to(self.net), method="dc", controls="none")._outcome
        model = DcModel(Grid(outcome.state.net))
        shares = self._shares_in(outcome.state)
        factors = _transfer_factors(model.flows(shares), shares.sum(axis=0))
        _check_one_island(model.island, shares)
        return _Flows(outcome.flows[0].real, factors, interface_dc_mva(outcome).real)

    def _shares_in(self, state: State) -> Floats:
        """By point, the shares of the source and of the sink. An outage may take a part of either."""
        return np.column_stack([self.source.at_points(state), self.sink.at_points(state)])


def _transfer_factors(to_swing: Floats, shares_left: Floats) -> Floats:
    """The part of the transfer that each branch takes, once the rest have taken over any lost shares.

    ``to_swing`` has the flows when the source, and then the sink, injects its shares. Those add up to
    ``shares_left``.
    """
    source_left, sink_left = shares_left
    if min(source_left, sink_left) < _ROUNDING:
        fail(BAD_OPTION, f"it cuts off the whole {'source' if source_left < _ROUNDING else 'sink'}")
    return np.asarray(to_swing[:, 0] / source_left - to_swing[:, 1] / sink_left)


def _check_one_island(island: Ints, shares: Floats) -> None:
    """Fail if the points that have a share lie in more than one island."""
    if len(sorting.unique(island[shares.any(axis=1)])) > 1:
        fail(BAD_OPTION, "the source and the sink must lie in one island")


def _only_opens_branches(case: StudyCase) -> bool:
    return case == StudyCase(case.outages) and all(table in BRANCH_TABLES for table, _ in case.outages)


class _Worst:
    """For each of some branches or outages, the pair with the least ``score`` so far."""

    def __init__(self, count: int) -> None:
        self.score = np.full(count, np.inf)
        self.branch, self.outage = np.full((2, count), -1)
        self.flow_mw, self.factor = np.full((2, count), np.nan)

    def offer(self, at: Ints, scores: Floats, pairs: tuple[Ints, Ints], block: "_Block") -> None:
        """Keep those that are worse. ``pairs`` has a row and a column of the block for each of ``at``."""
        worse = scores[pairs] < self.score[at]
        at, pairs = at[worse], (pairs[0][worse], pairs[1][worse])
        self.score[at], self.branch[at], self.outage[at] = scores[pairs], pairs[0], block.outages[pairs[1]]
        self.flow_mw[at], self.factor[at] = block.flows_mw[pairs], block.factors[pairs]

    def ranked(self) -> Ints:
        return sorting.argsort(self.score, kind="stable")[: np.count_nonzero(self.score < np.inf)]


class _Block(NamedTuple):
    """The flows and factors by monitored branch and outage, for some outages."""

    outages: Ints
    flows_mw: Floats
    factors: Floats


class _Limits:
    """Keeps the worst outage of each monitored branch or interface, and the worst of those in each outage."""

    def __init__(self, base: _Case, rating: int, buses: Bools, min_factor: float, outages: int) -> None:
        # A leg or a section has the ends of its whole transformer or line.
        named = branch_table(base.net, base.model.topology, np.arange(len(base.model.branches)))
        touches = np.any([at_buses(base.net, buses, named, end) for end in WINDING_BUSES], axis=0)
        self._rated = MwLimits(base.outcome, rating, touches)
        self._rating_mw, self._min_factor = self._rated.rating_mw, max(min_factor, _ROUNDING)
        self._of_branch, self._overloaded = _Worst(len(self._rated)), _Worst(len(self._rated))
        self._of_outage = _Worst(outages)

    @property
    def least_mw(self) -> float:
        return max(float(self._of_branch.score.min(initial=np.inf)), 0.0)

    def add(self, outages: Ints, flows: _Flows) -> None:
        """Take the flows and factors of all branches, with a column for each of these outages."""
        if not len(self._rated) or not len(outages):
            return
        metered_mw = self._rated.flows(flows.flows_mw, flows.dc_mw)
        block = _Block(outages, metered_mw, self._rated.meter @ flows.factors)
        rating_mw, size = self._rating_mw[:, None], np.abs(block.factors)
        room_mw = rating_mw - np.sign(block.factors) * block.flows_mw
        counts = (size >= self._min_factor) & ((room_mw >= 0) | (size >= _LEAST_FACTOR_IF_OVERLOADED))
        limits = np.divide(room_mw, size, out=np.full(size.shape, np.inf), where=counts)
        rows, columns = np.arange(len(size)), np.arange(len(outages))
        self._of_branch.offer(rows, limits, (rows, limits.argmin(axis=1)), block)
        self._of_outage.offer(outages, limits, (limits.argmin(axis=0), columns), block)
        spare_mw = rating_mw - np.abs(block.flows_mw)
        self._overloaded.offer(rows, spare_mw, (rows, spare_mw.argmin(axis=1)), block)

    def by_branch(self, names: Sequence[str]) -> Table:
        worst, rows = self._of_branch, self._of_branch.ranked()
        return Table({"limit_mw": worst.score[rows], **self._pairs(worst, rows, names)}, name="limits")

    def overloads(self, names: Sequence[str]) -> Table:
        worst, rows = self._overloaded, self._overloaded.ranked()
        return Table(self._pairs(worst, rows[worst.score[rows] < 0], names), name="overloads")

    def by_outage(self, names: Sequence[str], remarks: dict[int, str]) -> Table:
        worst, rows = self._of_outage, np.arange(len(names))
        limit_mw, remark = worst.score.copy(), np.full(len(names), "", TEXT)
        limit_mw[list(remarks)], remark[list(remarks)] = np.nan, list(remarks.values())
        pairs = self._pairs(worst, rows, names) | {"outage": np.array(names, TEXT)}
        return Table({"limit_mw": limit_mw, **pairs, "remark": remark}, name="outages")

    def _pairs(self, worst: _Worst, rows: Ints, names: Sequence[str]) -> dict[str, Any]:
        """The columns that name each pair, and give its flow before the transfer."""
        branch = worst.branch[rows]
        return {
            **self._rated.labels(branch),
            "outage": at_rows(np.array(names, TEXT), worst.outage[rows], ""),
            "flow_mw": worst.flow_mw[rows],
            "rating_mva": at_rows(self._rating_mw, branch, np.nan),
            "factor": worst.factor[rows],
        }


def _screen(
    base: _Case, outages: Sequence[Outage], limits: _Limits, progress: Progress | None
) -> dict[int, str]:
    """Give ``limits`` the flows after each outage. Return, by its number, why any had to be left out."""
    remarks = {}
    for block in blocks(len(outages)):
        numbers = np.arange(len(outages))[block]
        flows = base.intact(len(numbers))
        for column in _by_outage_factors(base, outages[block], flows):
            try:
                after = base.after(outages[block][column].case)
            except PfkitError as error:
                after = _Flows(*(np.zeros(len(each)) for each in flows))  # It then limits nothing.
                remarks[int(numbers[column])] = error.diagnostics[0].message
            for columns, values in zip(flows, after, strict=True):
                columns[:, column] = values
        limits.add(numbers, flows)
        if progress:
            progress(int(numbers[-1]) + 1, len(outages))
    return remarks


def _by_outage_factors(base: _Case, outages: Sequence[Outage], flows: _Flows) -> list[int]:
    """Apply the outages that open one branch and split nothing to their columns. Return the other columns."""
    opened = [base.model.branches_of(outage.case.outages) for outage in outages]
    single = [len(k) == 1 and _only_opens_branches(o.case) for k, o in zip(opened, outages, strict=True)]
    branch = np.array([k[0] if is_single else 0 for k, is_single in zip(opened, single, strict=True)])
    if not any(single):
        return list(range(len(outages)))
    lodf = base.model.lodf_columns(branch)
    flows.flows_mw[:] += lodf * base.flows_mw[branch]
    flows.factors[:] += lodf * base.factors[branch]
    return [int(column) for column in np.flatnonzero(~np.array(single) | np.isnan(lodf[0]))]


def _dispatch(net: Network, side: str, taking_part: Participation) -> Table:
    """The change of each generator's or load's ``p_mw`` for each MW of transfer."""
    table, rows = net.tables[taking_part.table], np.flatnonzero(taking_part.shares)
    sign = -1 if (side, taking_part.table) == ("sink", "generators") else 1
    columns = {
        "side": np.full(len(rows), side, TEXT),
        "table": np.full(len(rows), taking_part.table, TEXT),
        "row": rows,
        "bus": peek(table, "bus")[rows],
        "id": peek(table, "id")[rows],
        "share": sign * taking_part.shares[rows],
    }
    return Table(columns, name="dispatch")


def _report_doubts(
    report: Report, base_limit_mw: float, available_mw: float, overloads: Table, left_out: dict[str, str]
) -> None:
    """Warn of whatever keeps the limit from being the whole answer."""
    if base_limit_mw > available_mw:
        message = (
            f"the generators reach their limits at a transfer of {available_mw:,.1f} MW, below the base limit"
        )
        report.add(BEYOND_GENERATION, message)
    if len(overloads):
        intact = int(np.count_nonzero(overloads["outage"] == ""))
        message = (
            f"branches overloaded before any transfer: {intact} in the base case, and "
            f"{len(overloads) - intact} after an outage; they limit the transfer only if it adds "
            f"{_LEAST_FACTOR_IF_OVERLOADED:.0%} of its MW or more to their flow"
        )
        report.add(OVERLOADED_ALREADY, message, count=len(overloads))
    for name, reason in left_out.items():
        report.add(OUTAGE_LEFT_OUT, f"the limit does not cover the outage of {name}: {reason}")
