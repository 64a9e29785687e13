"""``contingencies`` and ``scenarios``, and the checks of their options.

Both solve the base case, describe each case as a change to it, and solve the cases in parallel.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Floats, Ints
from pfkit.core.diagnostics import BAD_OPTION, Code, Report, fail, suggestion
from pfkit.network.model import Network, check_network
from pfkit.network.schema import SCHEMA
from pfkit.solver.api import solve
from pfkit.solver.solution import Solution
from pfkit.studies.common import check_rating_set
from pfkit.studies.contingency.fast.simd import LANES
from pfkit.studies.contingency.limits import report_unchecked, report_unrated, with_monitored
from pfkit.studies.contingency.monitor import WATCHED_COLUMNS, MonitoredValues, Monitoring, unsolved
from pfkit.studies.contingency.outages import BRANCH_TABLES, StudyCase, resolved_outages
from pfkit.studies.contingency.results import CaseResults, Collector
from pfkit.studies.contingency.screening import check_screening, screen_outages
from pfkit.studies.contingency.worker import CaseBatch, Problem, Study
from pfkit.studies.parallel import Progress, run_tasks

ONE_AT_A_TIME = Code("one-at-a-time", "note", "Each case needs a solution of its own, which takes longer.")

# The size of a task, which is kept small so that it ends soon after Ctrl-C. Its cases times the network's
# buses come to about _TASK_BUSES, with at most _MOST_CASES cases. The fast path gets _FAST_FACTOR times more.
_TASK_BUSES, _MOST_CASES, _FAST_FACTOR = 20_000, 8, 2 * LANES


def contingencies(
    net: Network,
    outages: Any = None,
    *,
    controls: str | Iterable[str] = "file",
    start: str = "auto",
    tolerance: float = 1e-8,
    rating: int = 1,
    emergency_voltages: bool = False,
    max_violations: int = 50,
    watch: Mapping[str, Any] | None = None,
    monitor: Any = None,
    screen: int | None = None,
    pairs: bool = False,
    island_swings: bool = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> CaseResults:
    """Solve the network, and from that solution each outage in turn.

    By default the outages are ``net.contingencies``, from a .con file, or else every branch in service.
    ``outages`` is a list, or a mapping from names. An outage is text such as "line 1 2 1; generator 5", a
    table and row such as ``("lines", 0)``, or a list of those. "branches", or the name of a table, stands
    for each. ``docs/contingency.md`` has the other words, as in "close line 1 2" and "ties from area 1".
    ``controls`` act as in ``solve``, before and after an outage; ``start`` is the base case's.
    Loadings are of the rating set ``rating``. Each case keeps its worst ``max_violations`` of either kind,
    and the values of the rows in ``watch``, such as ``{"buses": [0, 4], "lines": slice(None)}``.
    ``monitor`` lists what to check, such as "area 1", "ties zone 5" or "voltages 0.95 1.05 kv 100-400".
    ``screen`` ranks the outages, or their ``pairs``, by the DC method, and solves that many of them in AC.
    With ``island_swings``, an island that has generation gets a swing bus of its own.
    Without an ``executor``, all cores are used. ``progress`` is called with the cases done and their total.
    Raises ``ConvergenceError`` only for the base case.
    """
    monitoring = checked_monitoring(net, rating, emergency_voltages, max_violations, watch)
    check_screening(screen, pairs)
    net = with_monitored(net, monitor, monitoring.emergency_voltages)
    report = Report()
    listed = resolved_outages(net, outages, report)
    base = solve(net, controls=controls, start=start, tolerance=tolerance)
    screening = None
    if screen is not None:
        screening = screen_outages(
            base.network, listed, screen, pairs, rating, island_swings, report, progress
        )
        listed = screening.outages
    names, each = [outage.name for outage in listed], [outage.case for outage in listed]
    refused = [number for number, case in enumerate(each) if case.refusal]
    cases = _Cases(names, each.__getitem__, _largest_flow_first(base, each), refused)
    results = _run(base, cases, tolerance, monitoring, report, executor, progress, bool(island_swings))
    return (
        replace(results, ranking=screening.ranking, screened_out=screening.screened_out)
        if screening
        else results
    )


def scenarios(
    net: Network,
    *,
    loads: Mapping[str, Any] | None = None,
    generators: Mapping[str, Any] | None = None,
    controls: str | Iterable[str] = "file",
    start: str = "auto",
    tolerance: float = 1e-8,
    rating: int = 1,
    emergency_voltages: bool = False,
    max_violations: int = 50,
    watch: Mapping[str, Any] | None = None,
    monitor: Any = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> CaseResults:
    """Solve the network, and from that solution each step of a time series or each random sample.

    ``loads`` and ``generators`` map columns, such as "p_mw", to arrays with a row for each scenario and a
    column for each row of the table. The other options are those of ``contingencies``.
    """
    monitoring = checked_monitoring(net, rating, emergency_voltages, max_violations, watch)
    arrays = checked_scenarios(net, loads, generators)
    net = with_monitored(net, monitor, monitoring.emergency_voltages)
    base = solve(net, controls=controls, start=start, tolerance=tolerance)
    count = len(next(iter(arrays.values())))
    cases = _Cases([f"scenario {k}" for k in range(count)], partial(_scenario, arrays), np.arange(count))
    return _run(base, cases, tolerance, monitoring, Report(), executor, progress)


def checked_monitoring(net: Network, rating: int, emergency: bool, most: int, watch: object) -> Monitoring:
    """Check the options that say what to monitor, and gather them."""
    check_network(net)
    check_rating_set(1 if rating is True else rating)  # Released programs may give True for the first set.
    if not isinstance(most, int | np.integer) or most < 0:
        fail(BAD_OPTION, f"max_violations must be a whole number, 0 or more, not {most!r}")
    rows = {table: _watched_rows(net, table, index) for table, index in _mapping("watch", watch).items()}
    return Monitoring(rating=int(rating), emergency_voltages=bool(emergency), max_violations=most, watch=rows)


def _mapping(option: str, value: object) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        fail(BAD_OPTION, f"{option} must be a mapping from names, not {type(value).__name__}")
    return value or {}


def _watched_rows(net: Network, table: str, index: Any) -> Ints:
    if table not in WATCHED_COLUMNS:
        fail(BAD_OPTION, f"{table!r} cannot be watched; {suggestion(table, WATCHED_COLUMNS)}")
    try:
        return np.arange(len(getattr(net, table)))[list(index) if isinstance(index, tuple) else index].ravel()
    except (IndexError, TypeError, ValueError) as error:
        fail(BAD_OPTION, f"watch takes rows of {table}, as indices, a mask or a slice: {error}")


def checked_scenarios(net: Network, loads: object, generators: object) -> dict[tuple[str, str], Floats]:
    """Check the scenarios' arrays, and return them by table and column.

    They are copies, so the caller may reuse theirs.
    """
    arrays = _series(net, "loads", loads) | _series(net, "generators", generators)
    counts = sorted({len(values) for values in arrays.values()})
    if len(counts) != 1:
        found = f"they have {' and '.join(map(str, counts))} rows" if counts else "none is given"
        fail(BAD_OPTION, f"the arrays in loads= and generators= need one row for each scenario, but {found}")
    return arrays


def _series(net: Network, table: str, given: object) -> dict[tuple[str, str], Floats]:
    """Check and copy the arrays that are given for one table."""
    known = [name for name, column in SCHEMA[table].items() if column.dtype == float]
    arrays, width = {}, len(getattr(net, table))
    for name, values in _mapping(table, given).items():
        if name not in known:
            fail(BAD_OPTION, f"{table} have no column of real numbers {name!r}; {suggestion(name, known)}")
        wanted = f"{table}[{name!r}] must hold real numbers, in a row for each scenario and {width} columns"
        try:
            array = np.asarray(values).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            fail(BAD_OPTION, wanted)
        if array.ndim != 2 or array.shape[1] != width:
            fail(BAD_OPTION, f"{wanted}; its shape is {array.shape}")
        if not np.isfinite(array).all():
            scenario, row = np.argwhere(~np.isfinite(array))[0]
            fail(
                BAD_OPTION,
                f"{table}[{name!r}] is {array[scenario, row]} in scenario {scenario}, for row {row}",
            )
        arrays[table, name] = array
    return arrays


class _Cases(NamedTuple):
    """The cases of a study. ``at`` makes the case with a given number."""

    names: Sequence[str]
    at: Callable[[int], StudyCase]
    order: Ints  # The numbers of the cases, in the order in which they are solved.
    refused: Sequence[int] = ()  # The numbers of those that must not be solved.


def _scenario(arrays: Mapping[tuple[str, str], Floats], number: int) -> StudyCase:
    return StudyCase(columns={key: values[number] for key, values in arrays.items()})


def _run(
    base: Solution,
    cases: _Cases,
    tolerance: float,
    monitoring: Monitoring,
    report: Report,
    executor: Executor | None,
    progress: Progress | None,
    island_swings: bool = False,
) -> CaseResults:
    """Solve the cases in parallel from the base solution, and collect the results."""
    net, total = base.network.copy(), len(cases.names)
    known = frozenset(diagnostic.message for diagnostic in base.diagnostics)
    study = Study(Problem(net, base.controls, tolerance, monitoring, known, island_swings))
    if not study.repeats(base._outcome):
        study = Study(replace(study.problem, base=base._outcome))
    report_unchecked(net, study.monitor.topology, monitoring.rating, report)
    report_unrated(net, study.monitor.topology.branches, monitoring.rating, report)
    if study.why_not_fast:
        report.add(ONE_AT_A_TIME, f"the cases are solved one at a time, as {study.why_not_fast}")
    size = min(max(_TASK_BUSES // len(net.buses), 1), _MOST_CASES) * (
        1 if study.why_not_fast else _FAST_FACTOR
    )
    order = cases.order[~sorting.isin(cases.order, np.array(cases.refused, np.int64))]
    parts = (order[first : first + size].tolist() for first in range(0, len(order), size))
    batches = (CaseBatch(np.array(part), [cases.at(k).as_columns(net) for k in part]) for part in parts)
    collector, done = Collector(study, cases.names, cases.at), len(cases.refused)
    for number in cases.refused:
        collector.add(unsolved(number, "refused", cases.at(number).refusal))

    def collect(batch: CaseBatch, found: list[MonitoredValues]) -> None:
        nonlocal done
        for findings in found:
            collector.add(findings)
        done += len(batch.cases)
        if progress:
            progress(done, total)

    run_tasks(Study.run, study, batches, collect, executor)
    return CaseResults(
        **collector.tables(),
        screened_out=0,
        watched=collector.watched,
        base=base,
        diagnostics=[*base.diagnostics, *report.diagnostics],
        _problem=study.problem,
        _case_at=cases.at,
    )


def _largest_flow_first(base: Solution, cases: Sequence[StudyCase]) -> Ints:
    """Order the outages by the flow that they interrupt, largest first.

    Outages that are solved together take as many steps as the slowest. Those of similar size need about the
    same number, so this order wastes few steps.
    """
    outcome = base._outcome
    flow, span = np.abs(outcome.flows[0]), outcome.state.topology.branches.span
    mva = {name: flow[span[name]].tolist() for name in BRANCH_TABLES}
    mva["generators"] = np.abs(outcome.generation).tolist()
    sizes = [sum(mva[table][row] for table, row in case.outages if table in mva) for case in cases]
    return sorting.argsort(-np.array(sizes), kind="stable")
