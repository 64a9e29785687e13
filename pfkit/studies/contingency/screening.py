"""Ranks outages, or pairs of them, by the DC method, so that only the worst need an AC solution.

With f the DC flows of the base case, the outage of branch k gives the flows f + LODF[:, k] f[k]. The outage
of a generator or load at bus i changes them by PTDF[:, i] times the lost injection, which the swing bus makes
up. ``DcModel`` has the equations. A pair is the second outage applied to the DC solution of the first.

An outage's score is the highest loading of a monitored branch or interface, among those that it raises by
``WORSE_BY_PERCENT`` of their rating or more. So an overload of the base case does not hide the others.

The score says nothing of lost load, or of an outage that changes only Mvar. Outages that cut off buses, and
those that the DC method cannot represent, are therefore always solved in AC.
"""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Floats, Ints
from pfkit.core.diagnostics import BAD_OPTION, Code, PfkitError, Report, fail
from pfkit.core.table import Table, peek
from pfkit.network.model import Network
from pfkit.solver.api import solve
from pfkit.solver.grid import Grid
from pfkit.studies.contingency.islands import with_island_swings
from pfkit.studies.contingency.limits import MwLimits
from pfkit.studies.contingency.monitor import WORSE_BY_PERCENT
from pfkit.studies.contingency.outages import BRANCH_TABLES, Outage, StudyCase, inner_buses
from pfkit.studies.contingency.results import descriptions
from pfkit.studies.parallel import Progress
from pfkit.studies.sensitivity.dc_model import DcModel, blocks

SCREENED_OUT = Code(
    "screened-out", "warning", "Some outages were ranked by the DC method, and not solved in AC."
)

LISTED_PAIRS = 1000  # The ranking keeps this many pairs, or as many as are solved in AC if that is more.
_RANKABLE = (*BRANCH_TABLES, "generators", "loads")
_ALONE = -1  # In place of the first outage of a pair.
_RANKED, _CUTS_OFF, _NOT_RANKABLE = range(3)
_REMARKS = np.array(["", "it cuts off buses", "the DC method cannot rank it"], TEXT)
# One outage or pair. ``limit`` is the branch or interface that has the loading ``percent``, or -1.
_SCORE = np.dtype([("first", int), ("second", int), ("percent", float), ("limit", int), ("kind", int)])


class Screening(NamedTuple):
    """The outages to solve in AC, the ranking, and the number of outages or pairs that are left unsolved."""

    outages: list[Outage]
    ranking: Table
    screened_out: int


def check_screening(screen: object, pairs: object) -> None:
    if screen is None and pairs:
        fail(BAD_OPTION, "pairs of outages must be screened; say with screen how many to solve in AC")
    if screen is not None and (
        not isinstance(screen, Integral) or isinstance(screen, bool) or int(screen) < 0
    ):
        fail(BAD_OPTION, f"screen is the number of outages to solve in AC, 0 or more, not {screen!r}")


def screen_outages(
    net: Network,
    outages: Sequence[Outage],
    worst: int,
    pairs: bool,
    rating: int,
    island_swings: bool,
    report: Report,
    progress: Progress | None,
) -> Screening:
    """Rank the outages of a solved network, or their pairs, and choose the ``worst`` for an AC solution."""
    if pairs and len(outages) < 2:
        fail(BAD_OPTION, f"pairs need two outages or more, and the study has {len(outages)}")
    ranker = _Ranker(net, [outage.case for outage in outages], rating, island_swings)
    scores, total = ranker.singles(None if pairs else progress), len(outages)
    if pairs:
        singles = scores
        if (rankable := np.count_nonzero(singles["kind"] != _NOT_RANKABLE)) < 2:
            message = f"pairs need two outages that the DC method can rank, and the study has {rankable}"
            fail(BAD_OPTION, message)
        scores, total = ranker.pairs(singles, max(worst, LISTED_PAIRS), progress)
        scores = np.concatenate([scores, singles[singles["kind"] != _RANKED]])
        total += int(np.count_nonzero(singles["kind"] != _RANKED))
        if count := np.count_nonzero(singles["kind"] == _NOT_RANKABLE):
            message = (
                f"the DC method cannot rank {count:,} of the outages, so they are solved alone and in no pair"
            )
            report.add(SCREENED_OUT, message)
    scores = _worst_first(scores)
    is_ranked = scores["kind"] == _RANKED
    chosen = ~is_ranked | (np.cumsum(is_ranked) <= worst)
    listed = [_joined(outages, first, second) for first, second in scores[["first", "second"]].tolist()]
    names = [outage.name for outage in listed]
    columns = {
        "name": np.array(names, TEXT),
        "description": descriptions(net, names, lambda row: listed[row].case),
        "case": np.where(chosen, np.cumsum(chosen) - 1, -1),
        "loading_percent": scores["percent"].copy(),
        **ranker.limits.labels(scores["limit"]),
        "remark": _REMARKS[scores["kind"]],
    }
    if left := int(total - chosen.sum()):
        highest = (
            scores["percent"][~chosen].max(initial=0) if (~chosen).any() else scores["percent"][is_ranked][-1]
        )
        message = (
            f"{left:,} of {total:,} outages were not solved in AC, so their voltages and Mvar flows are not "
            f"checked; by the DC method, none of them raises a loading above {highest:.1f}%"
        )
        report.add(SCREENED_OUT, message)
    return Screening([listed[row] for row in np.flatnonzero(chosen)], Table(columns, name="ranking"), left)


def _joined(outages: Sequence[Outage], first: int, second: int) -> Outage:
    if first == _ALONE:
        return outages[second]
    one, other = outages[min(first, second)], outages[max(first, second)]
    return Outage(f"{one.name}; {other.name}", one.case.joined(other.case))


def _worst_first(scores: Array) -> Array:
    return scores[sorting.argsort(-scores["percent"], kind="stable")]


class _DcCase:
    """One DC solution, from which the flows after further outages follow."""

    def __init__(self, net: Network) -> None:
        outcome = solve(net, method="dc", controls="none")._outcome
        self.outcome, state = outcome, outcome.state
        self.model, self.flows_mw = DcModel(Grid(state.net)), outcome.flows[0].real
        self._injections = {
            "generators": (state.generator_points, outcome.generation.real),
            "loads": (state.loads.points, -outcome.load.real),
        }
        # A star point, or a bus between two sections, is no loss when it goes dead with its branch.
        inner = np.append(peek(net.transformers, "star_bus"), inner_buses(net))
        points = state.topology.points
        self._counts = ~sorting.isin(peek(net.buses, "number"), inner)[points.bus_row]
        self._counts[points.first_hidden :] = False

    def changes_injections(self, case: StudyCase) -> bool:
        """Whether the case takes out any MW of generation or load, other than at a swing bus."""
        return bool(np.delete(self._injection_of(case), self.model.references).any())

    def _injection_of(self, case: StudyCase) -> Floats:
        """By point, the MW that the case's generators and loads inject before they go out."""
        injection_mw = np.zeros(len(self.model.live))
        for table, row in case.outages:
            if table in self._injections:
                points, p_mw = self._injections[table]
                injection_mw[points[row]] += p_mw[row]
        return injection_mw

    def after(self, case: StudyCase) -> tuple[Floats, Ints]:
        """The flows after any outage of branches, generators and loads, and the points that it cuts off."""
        flows_mw, injection_mw = self.flows_mw[:, None], self._injection_of(case)
        if injection_mw.any():
            flows_mw = flows_mw - self.model.flows(injection_mw[:, None])
        live = self.model.live
        if len(opened := self.model.branches_of(case.outages)):
            flows_mw, live = self.model.after_outage(flows_mw, opened)
        return flows_mw[:, 0], np.flatnonzero(self.model.live & ~live & self._counts)


class _Ranker:
    """Scores outages, alone or after another one. Its work space is one block of columns."""

    def __init__(self, net: Network, cases: Sequence[StudyCase], rating: int, island_swings: bool) -> None:
        self._island_swings = island_swings
        self._net, self._cases, self._base = net, cases, _DcCase(net)
        self.limits = MwLimits(self._base.outcome, rating)
        if not len(self.limits):
            fail(
                BAD_OPTION,
                f"nothing that is monitored has a rating in set {rating}, so outages cannot be ranked",
            )
        self._least_percent = self._percent(self._base.flows_mw[:, None]) + WORSE_BY_PERCENT
        self._rankable: Bools = np.array([self._can_rank(case) for case in cases], bool)
        # The branch that each outage opens, or -1 if it does anything else.
        self._branch = np.full(len(cases), -1)
        for number, case in enumerate(cases):
            if len(case.outages) == 1 and len(opened := self._base.model.branches_of(case.outages)) == 1:
                self._branch[number] = opened[0]
        self._cut_off: dict[int, Ints] = {}  # By outage, the points that it cuts off by itself.

    def _can_rank(self, case: StudyCase) -> bool:
        """Whether the case only takes out branches, generators and loads, and so changes some MW."""
        if case != StudyCase(case.outages) or any(table not in _RANKABLE for table, _ in case.outages):
            return False
        has_branch = any(table in BRANCH_TABLES for table, _ in case.outages)
        return has_branch or self._base.changes_injections(case)

    def singles(self, progress: Progress | None) -> Array:
        """The score of each outage, in the order given."""
        scores, done = _unranked(_ALONE, np.arange(len(self._cases))), np.count_nonzero(~self._rankable)
        for found in self._scores(self._base, _ALONE, np.flatnonzero(self._rankable)):
            scores[found["second"]] = found
            done += len(found)
            if progress:
                progress(int(done), len(scores))
        return scores

    def pairs(self, singles: Array, keep: int, progress: Progress | None) -> tuple[Array, int]:
        """The worst ``keep`` pairs, with all that must be solved in AC, and the number of pairs in all."""
        numbers = np.flatnonzero(singles["kind"] != _NOT_RANKABLE)
        # The second outage of a pair is quick to score if it opens one branch and cuts nothing off.
        # Such outages therefore come last.
        is_quick = (self._branch[numbers] >= 0) & (singles["kind"][numbers] == _RANKED)
        # Only the first outage's islands can get a swing bus, so those that cut off most come first.
        cut_off = np.array([len(self._cut_off.get(number, ())) for number in numbers.tolist()])
        numbers = numbers[sorting.lexsort((-cut_off, is_quick))]
        kept, always, done, total = singles[:0], [], 0, len(numbers) * (len(numbers) - 1) // 2
        for place, first in enumerate(numbers[:-1].tolist()):
            seconds = numbers[place + 1 :]
            try:
                start = self._with_first(first)
                found = np.concatenate(list(self._scores(start, first, seconds)))
            except PfkitError:
                found = _unranked(first, seconds)
            always.append(found[found["kind"] != _RANKED])
            kept = _worst_first(np.concatenate([kept, found[found["kind"] == _RANKED]]))[:keep]
            done += len(seconds)
            if progress:
                progress(done, total)
        return np.concatenate([kept, *always]), total

    def _with_first(self, first: int) -> _DcCase:
        net = self._cases[first].applied_to(self._net)
        if self._island_swings:
            net = with_island_swings(net, self._base.outcome.state.generator_on)[0]
        return _DcCase(net)

    def _scores(self, start: _DcCase, first: int, seconds: Ints) -> Iterator[Array]:
        """Yield the scores of some outages, a block at a time. ``start`` has the outage ``first`` already."""
        for block in blocks(len(seconds)):
            numbers = seconds[block]
            scores, branch = _unranked(first, numbers), self._branch[numbers]
            scores["kind"] = _RANKED
            flows_mw, single = np.full((len(start.flows_mw), len(numbers)), np.nan), branch >= 0
            if single.any():
                moved_mw = start.model.lodf_columns(branch[single]) * start.flows_mw[branch[single]]
                flows_mw[:, single] = start.flows_mw[:, None] + moved_mw
            for column in np.flatnonzero(np.isnan(flows_mw[0])):
                flows_mw[:, column], scores["kind"][column] = self._after(start, first, int(numbers[column]))
            percent = self._percent(flows_mw)
            percent[percent < self._least_percent] = 0
            scores["percent"] = percent.max(axis=0)
            scores["limit"] = np.where(scores["percent"] > 0, percent.argmax(axis=0), -1)
            yield scores

    def _after(self, start: _DcCase, first: int, second: int) -> tuple[Floats | float, int]:
        """The flows after one outage, and its kind. What it cuts off by itself does not count in a pair."""
        try:
            flows_mw, cut_off = start.after(self._cases[second])
        except PfkitError:
            return np.nan, _NOT_RANKABLE
        if first == _ALONE:
            self._cut_off[second] = cut_off
        elif second in self._cut_off:
            cut_off = sorting.setdiff1d(cut_off, self._cut_off[second])
        return flows_mw, _CUTS_OFF if len(cut_off) else _RANKED

    def _percent(self, flows_mw: Floats) -> Floats:
        percent: Floats = np.abs(self.limits.flows(flows_mw))
        percent *= 100 / self.limits.rating_mw[:, None]
        return percent


def _unranked(first: int, seconds: Ints) -> Array:
    scores = np.empty(len(seconds), _SCORE)
    scores[:] = first, 0, np.nan, -1, _NOT_RANKABLE
    scores["second"] = seconds
    return scores
