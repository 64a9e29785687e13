"""Security constraints for the DC model: the ratings must also be kept after each of a list of outages.

The dispatch does not change after an outage, except that the output of a lost unit is made up by the other
running units of its island, in proportion to their ``p_max_mw``. The flow of branch l after an outage is then
linear in what the lost equipment carried before:

    f[l] + sum over opened branches k of D[l, k] f[k] + sum over lost units g of D[l, g] P[g]

For one branch, D is its column of line outage distribution factors. Written in this way, a constraint has the
angles of only a few nodes, where one in shift factors would have every generator.

Few of these constraints ever bind. So the model is solved without them, the worst violation of each branch is
added as a row, and that is repeated until nothing is violated.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Bools, Floats, Ints, mask_of
from pfkit.core.diagnostics import INFERRED, MISSING_DATA, Code, and_more
from pfkit.core.table import Table, peek
from pfkit.network.schema.branches import WINDINGS
from pfkit.studies.contingency.outages import BRANCH_TABLES, NewStatus, Outage, StudyCase
from pfkit.studies.opf.case import OpfCase
from pfkit.studies.opf.dc import DcBranches
from pfkit.studies.opf.method.interior_point import Minimum, minimise
from pfkit.studies.opf.method.program import ROW_TOLERANCE
from pfkit.studies.opf.model import LimitSet, Model
from pfkit.studies.sensitivity.dc_model import DcModel, blocks

NOT_SECURED = Code("not-secured", "warning", "An optimal power flow has no constraints for an outage.")

_REASONS = {
    "splits": "it cuts off a part of the network that has load or generation",
    "no_reserve": "no other unit of the island can make up the lost output",
    "not_modelled": "it does more than open branches and trip units",
    "refused": "its definition has a fault",
}
_LARGEST_UNIT_MW = 9999.0  # A unit with no upper limit takes the share of one of this size.
_MOST_NAMED = 5
_LEG_STATUSES = [f"{winding}_in_service" for winding in WINDINGS]


class _Loss(NamedTuple):
    """What one outage takes out of service."""

    branches: Ints
    units: Ints  # Rows of the generators.


class _Factors(NamedTuple):
    """The D of one outage, with a column for each lost branch and then for each lost unit."""

    columns: Floats
    carries: Bools  # Whether each branch is still closed and live.


def _opens_a_leg(change: NewStatus) -> bool:
    return change.column in _LEG_STATUSES and not change.in_service


class Security:
    """The outages of one case, and the constraints that keep a dispatch secure against them.

    ``status`` is "secured" for each outage that has constraints, and otherwise a key of ``_REASONS``.
    """

    def __init__(self, case: OpfCase, outages: Sequence[Outage], rating_set: int) -> None:
        self.case, self._names = case, np.array([outage.name for outage in outages], TEXT)
        self._dc, self._branches = DcModel(case.grid, case.datum_points), DcBranches(case, "matpower")
        self._rating = case.dc_ratings(rating_set)
        size_mw = np.clip(peek(case.net.generators, "p_max_mw"), 0, _LARGEST_UNIT_MW)
        self._size = np.nan_to_num(size_mw) * case.state.generator_on
        self._island = case.topology.island[case.state.generator_nodes]
        self._has_demand = self._points_with_demand()
        self._losses = [self._loss(outage.case) for outage in outages]
        self.status = np.array(list(map(self._status, outages, self._losses)), TEXT)
        # Most outages are of one branch in a loop, and their factors are computed in blocks.
        single = np.array([len(loss.branches) == 1 and not len(loss.units) for loss in self._losses], bool)
        secured = self.status == "secured"
        self._singles, self._others = np.flatnonzero(secured & single), np.flatnonzero(secured & ~single)
        self._report(rating_set)

    def _points_with_demand(self) -> Bools:
        """The points at which anything but a generator draws or injects active power."""
        state, topology = self.case.state, self.case.topology
        loaded = state.loads.points[peek(state.net.loads, "in_service")]
        shunts = state.shunt_points[state.shunt_admittance.real != 0]
        switched = state.switched_points[state.switched_admittance.real != 0]
        held = (self.case.held.injected.real != 0)[topology.node_of_point]
        return np.asarray(mask_of(np.concatenate([loaded, shunts, switched]), len(held)) | held)

    def _loss(self, case: StudyCase) -> _Loss:
        legs = [
            self._dc.branches_of([change.element])[_LEG_STATUSES.index(change.column)]
            for change in filter(_opens_a_leg, case.switchings)
        ]
        branches = sorting.unique(np.array([*self._dc.branches_of(case.outages), *legs], np.int64))
        units = np.array(case.rows_out("generators"), np.int64)
        return _Loss(branches[self._dc.closed[branches]], units[self.case.state.generator_on[units]])

    def _status(self, outage: Outage, loss: _Loss) -> str:
        """Whether the outage can be secured, or why not. Losing a shunt that draws no MW changes nothing."""
        state, changed = self.case.state, outage.case
        if changed.refusal:
            return "refused"
        shunts = {"shunts": state.shunt_admittance, "switched_shunts": state.switched_admittance}
        known = all(
            table in (*BRANCH_TABLES, "generators") or (table in shunts and shunts[table][row].real == 0)
            for table, row in changed.outages
        )
        if not known or changed.columns or changed.changes or not all(map(_opens_a_leg, changed.switchings)):
            return "not_modelled"
        if self.case.branches.tie[loss.branches].any():
            return "not_modelled"
        if any(not self._shares(unit, loss).any() for unit in loss.units):
            return "no_reserve"
        cut_off = self._dc.live & ~self._dc.live_without(loss.branches)
        running = state.generator_on & ~mask_of(loss.units, len(self._size))
        if self._has_demand[cut_off].any() or cut_off[state.generator_points[running]].any():
            return "splits"
        return "secured"

    def _shares(self, unit: int, loss: _Loss) -> Floats:
        """The part of a lost unit's output that each generator makes up."""
        size = self._size * (self._island == self._island[unit])
        size[loss.units] = 0
        return np.asarray(size / (size.sum() or 1.0))

    def _report(self, rating_set: int) -> None:
        case, report = self.case, self.case.report
        for status, reason in _REASONS.items():
            names = self._names[self.status == status].tolist()
            if names:
                more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
                message = f"an outage is not secured if {reason}: {', '.join(names[:_MOST_NAMED])}{more}"
                report.add(NOT_SECURED, message, count=len(names))
        if any(len(self._losses[outage].units) for outage in self._others):
            message = (
                "the output of a lost unit is made up by the others in proportion to their p_max_mw, "
                "even if that takes one of them above it"
            )
            report.add(INFERRED, message)
        unrated = np.flatnonzero((case.dc_ratings(1) < np.inf) & (self._rating == np.inf))
        if len(unrated):
            name, row = case.branches.source(int(unrated[0]))
            more = and_more(len(unrated))
            message = f"the branch has no rating in set {rating_set}, so outages may overload it{more}"
            report.add(MISSING_DATA, message, case.net.tables[name].place(row), len(unrated))
        elif np.isinf(self._rating).all():
            report.add(MISSING_DATA, "no branch has a rating, so the outages add no constraints")

    def minimise(self, model: Model) -> Minimum:
        """Solve the model, adding the rows of violated outage constraints to it until none is left."""
        added: set[tuple[int, int]] = set()
        iterations = 0
        while True:
            minimum = minimise(model.program)
            iterations += minimum.iterations
            pairs = self._worst_violations(model, minimum.x) - added if minimum.converged else set()
            if not pairs:
                return replace(minimum, iterations=iterations)
            self._add_rows(model, *np.array(sorted(pairs)).T)
            added |= pairs

    def _factors(self, outage: int) -> _Factors:
        """A lost unit's output is first moved to the others, and then the branches are opened."""
        loss, points = self._losses[outage], self.case.state.generator_points
        moved = np.zeros((len(self._dc.live), len(loss.units)))
        for column, unit in enumerate(loss.units):
            np.add.at(moved[:, column], points, self._shares(unit, loss))
            moved[points[unit], column] -= 1
        own = np.zeros((len(self._rating), len(loss.branches)))
        own[loss.branches, np.arange(len(loss.branches))] = 1
        columns, carries = np.hstack([own, self._dc.flows(moved)]), self._dc.closed.copy()
        if len(loss.branches):
            columns, live = self._dc.after_outage(columns, loss.branches)
            carries &= live[self.case.branches.from_point]
            carries[loss.branches] = False
        return _Factors(columns, carries)

    def _flows_after(self, model: Model, x: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Yield some of the secured outages at a time, with the flows by branch and outage."""
        flows, outputs = model.flows(x)[0].real, np.zeros(len(self._size))
        outputs[model.units] = x[model.p]
        others = self._others.tolist()
        for block in blocks(len(self._singles)):
            outages = self._singles[block]
            opened = np.concatenate([self._losses[outage].branches for outage in outages])
            factors = self._dc.lodf_columns(opened)
            radial = np.isnan(factors[0])
            others += outages[radial].tolist()
            yield outages[~radial], (flows[:, None] + factors * flows[opened])[:, ~radial]
        for outage in others:
            loss, (columns, carries) = self._losses[outage], self._factors(outage)
            after = flows + columns @ np.append(flows[loss.branches], outputs[loss.units])
            yield np.array([outage]), (after * carries)[:, None]

    def _worst_violations(self, model: Model, x: Floats) -> set[tuple[int, int]]:
        """The pairs (outage, branch) that give each overloaded branch its largest flow."""
        largest, cause = self._rating + ROW_TOLERANCE, np.full(len(self._rating), -1)
        for outages, flows in self._flows_after(model, x):
            size = np.abs(flows)
            worse = np.flatnonzero(size.max(axis=1, initial=0.0) > largest)
            if len(worse):
                largest[worse], cause[worse] = size[worse].max(axis=1), outages[size[worse].argmax(axis=1)]
        return {(int(cause[branch]), int(branch)) for branch in np.flatnonzero(cause >= 0)}

    def _add_rows(self, model: Model, outages: Ints, branches: Ints) -> None:
        """-rating <= flow after the outage <= rating, for each pair of an outage and a branch."""
        case, program, rating = self.case, model.program, self._rating[branches]
        rows = program.add_rows(-rating, rating)
        self._branches.add_flows(model, rows, branches, 1.0)
        output_of = np.zeros(len(self._size), np.int64)
        output_of[model.units] = model.p
        for outage in dict.fromkeys(outages.tolist()):
            loss, own = self._losses[outage], outages == outage
            of_branches, of_units = np.hsplit(
                self._factors(outage).columns[branches[own]], [len(loss.branches)]
            )
            pair, lost = np.nonzero(of_branches)
            self._branches.add_flows(model, rows[own][pair], loss.branches[lost], of_branches[pair, lost])
            program.add_linear(rows[own, None], output_of[loss.units], of_units)
        model.limits += [
            LimitSet(
                name="rating",
                unit="MVA",
                side=side,
                on_rows=True,
                indices=rows,
                values=rating * case.base_mva,
                per_unit=1 / case.base_mva,
                equipment=lambda at: case.branch_equipment(branches[at]),
                outages=self._names[outages],
            )
            for side in (-1, 1)
        ]

    def table(self, model: Model, x: Floats) -> Table:
        """Each outage with its status, and the highest loading that it causes."""
        loading = np.full(len(self._names), np.nan)
        for outages, flows in self._flows_after(model, x):
            loading[outages] = 100 * (np.abs(flows) / self._rating[:, None]).max(axis=0, initial=0.0)
        columns = {"name": self._names, "status": self.status, "max_loading_percent": loading}
        return Table(columns, name="outages")
