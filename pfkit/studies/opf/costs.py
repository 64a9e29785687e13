"""The part of the model that prices the generators' outputs, from ``net.costs``.

Polynomial and exponential terms go into the objective as they are. A piecewise curve gets a variable d_k for
each of its segments, which says how much of that segment is used:

    output = first point + sum of d_k,     0 <= d_k <= width_k,     cost = sum of (m_k d_k + r_k d_k^2 / 2)

Here m_k is the incremental cost at the start of the segment, and r_k its rate of rise, which is 0 on a
piecewise linear curve. The cheapest segments fill first, so the curve must be convex. Beyond its ends, the
first and last segments go on. An incremental cost that falls only by rounding is kept level.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Floats, Ints
from pfkit.core.diagnostics import BAD_VALUE, UNMATCHED, Code, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.network.columns import finite
from pfkit.network.identity import occurrences
from pfkit.studies.opf.generators import rows_of_units
from pfkit.studies.opf.method.ldl import WIDTH
from pfkit.studies.opf.method.program import OBJECTIVE, Exponential, Monomial, Program
from pfkit.studies.opf.model import Model

NO_COSTS = Code("no-costs", "error", "An optimal power flow is to minimise cost, but the case has no costs.")
NOT_CONVEX = Code("cost-not-convex", "error", "The incremental cost of a piecewise curve falls.")
DOUBTFUL_COST = Code(
    "doubtful-cost", "warning", "A cost is not convex, so there may be a cheaper dispatch than the one found."
)

# A fall of incremental cost up to this share is put down to the rounding of the points.
_ROUNDING_FALL = 1e-3
_CONVEXITY_SAMPLES, _SAMPLED_PU = 9, 100.0


def add_costs(model: Model) -> None:
    """The cost of each running generator's P and, in an AC model, of its Q."""
    case, costs = model.case, model.case.net.costs
    generators = case.net.generators
    known = matching_rows(*([peek(table, "bus"), peek(table, "id")] for table in (costs, generators))) >= 0
    case.report.rows(
        UNMATCHED, costs, ~known, "there is no generator {id} at bus {bus}, so its cost is unused"
    )
    owners, reactive = rows_of_units(model, costs), peek(costs, "quantity") == "mvar"
    used = np.flatnonzero((owners >= 0) & (model.is_ac | ~reactive))
    if not len(used):
        message = (
            "no generator in service has a cost; read the case with its ROP file or its gencost matrix, "
            "fill net.costs, or minimise the losses"
        )
        case.report.fail(NO_COSTS, message)
    variables = model.p[owners[used]]
    if model.is_ac:
        variables = np.where(reactive[used], model.q[owners[used]], variables)
    price(model.program, costs[used], variables, case.base_mva, case.report)


def price(program: Program, costs: Table, variables: Ints, base_mva: float, report: Report) -> None:
    """Add costs to the objective. ``costs`` has the columns of ``net.costs``, and a variable for each row."""
    for column in ("cost", "exponent", "output_mva"):
        finite(costs, column, report, np.ones(len(costs), bool))
    kind = peek(costs, "kind")
    smooth = (kind == "term") | (kind == "exponential")
    _add_smooth_costs(program, costs[smooth], variables[smooth], base_mva, report)
    for name in ("point", "increment"):
        if len(rows := np.flatnonzero(kind == name)):
            rows = rows[sorting.argsort(variables[rows], kind="stable")]
            _Segments(costs[rows], variables[rows], base_mva, report).add_to(program)


def _add_smooth_costs(
    program: Program, costs: Table, variables: Ints, base_mva: float, report: Report
) -> None:
    """Add the polynomial and exponential terms, and warn where their sum bends downwards."""
    cost, exponent = peek(costs, "cost"), peek(costs, "exponent")
    is_power = (peek(costs, "kind") == "term") & (cost != 0)
    grows = (peek(costs, "kind") == "exponential") & (cost != 0)
    low, high = program.lower[variables], program.upper[variables]
    undefined = ((exponent % 1 != 0) & (low < 0)) | ((exponent < 0) & (low <= 0))
    message = "the power {exponent:g} is not defined for every output of the generator at bus {bus}"
    report.rows(BAD_VALUE, costs, is_power & undefined, message, "exponent")
    constant, linear = is_power & (exponent == 0), is_power & (exponent == 1)
    curved = is_power & ~constant & ~linear
    program.add_constant(OBJECTIVE, cost[constant].sum())
    program.add_linear(OBJECTIVE, variables[linear], cost[linear] * base_mva)
    powers = Monomial(OBJECTIVE, variables[curved], (cost * base_mva**exponent)[curved], exponent[curved])
    exponentials = Exponential(OBJECTIVE, variables[grows], cost[grows], exponent[grows] * base_mva)

    fractions = np.linspace(0, 1, _CONVEXITY_SAMPLES)[:, None]
    first, last = np.clip(-_SAMPLED_PU, low, high), np.clip(_SAMPLED_PU, low, high)
    samples, bend = first + fractions * (last - first), np.zeros((len(program.lower), _CONVEXITY_SAMPLES))
    for term, rows in ((powers, curved), (exponentials, grows)):
        program.add_term(term)
        np.add.at(bend, variables[rows], term.derivative(samples[:, rows], 2).T)
    concave = np.flatnonzero((bend[variables].min(axis=1) < 0) & (low < high))
    _, one_each = sorting.unique(variables[concave], return_index=True)
    message = "the cost of generator {id} at bus {bus} is not convex, so a cheaper dispatch may exist"
    report.rows(DOUBTFUL_COST, costs, concave[one_each], message)


class _Segments:
    """The segments of piecewise curves of one kind, from their points, which are sorted by curve."""

    def __init__(self, points: Table, variables: Ints, base_mva: float, report: Report) -> None:
        output, cost = peek(points, "output_mva") / base_mva, peek(points, "cost")
        by_increments = peek(points, "kind")[0] == "increment"
        same_curve, step = variables[1:] == variables[:-1], np.diff(output)
        jumps = (step == 0) & (np.diff(cost) != 0) & (not by_increments)
        message = "the points of a cost curve must be in order of rising output, and {output_mva:g} is not"
        report.rows(BAD_VALUE, points, 1 + np.flatnonzero(same_curve & ((step < 0) | jumps)), message)
        report.raise_errors()

        left = np.flatnonzero(same_curve & (step > 0))  # The first point of each segment.
        self.variable, self.begin, self.width = variables[left], output[left], step[left]
        if by_increments:
            self.slope, end_slope = cost[left] * base_mva, cost[left + 1] * base_mva
        else:
            self.slope = end_slope = (cost[left + 1] - cost[left]) / self.width
        self.place = occurrences(self.variable)
        if self._check_convex(points[left], end_slope, report):
            self.slope, end_slope = self._levelled(end_slope)
        self.rise = (end_slope - self.slope) / self.width

        # A curve of one point is a constant cost, or a constant incremental cost.
        heads = np.flatnonzero(np.append(True, ~same_curve))
        lone = heads[~sorting.isin(variables[heads], self.variable)] if by_increments else heads[:0]
        self.lone_variable, self.lone_slope = variables[lone], cost[lone] * base_mva
        self.constant = -self.lone_slope @ output[lone] if by_increments else cost[heads].sum()

    def _check_convex(self, segments: Table, end_slope: Floats, report: Report) -> bool:
        """Refuse an incremental cost that falls by more than rounding, and tell whether any falls at all."""
        fall = np.maximum(
            self.slope - end_slope, np.where(self.place > 0, np.roll(end_slope, 1) - self.slope, 0)
        )
        size = np.maximum(np.abs(self.slope), np.abs(end_slope))
        message = "the incremental cost of generator {id} at bus {bus} falls at {output_mva:g} MW or Mvar"
        report.rows(NOT_CONVEX, segments, fall > _ROUNDING_FALL * size, f"{message}; make the curve convex")
        report.raise_errors()
        slightly = f"{message}, by under {_ROUNDING_FALL:.1%}; it is kept level there"
        report.rows(DOUBTFUL_COST, segments, fall > 1e-9 * size, slightly)
        return bool((fall > 0).any())

    def _levelled(self, end_slope: Floats) -> tuple[Floats, Floats]:
        """The incremental costs at both ends of each segment, raised so that they never fall.

        Otherwise the optimum would run the first segment backwards, in order to use more of a cheaper one.
        """
        start, end = self.slope.copy(), np.maximum(self.slope, end_slope)
        for place in range(1, self.place.max() + 1):
            at = np.flatnonzero(self.place == place)
            start[at], end[at] = np.maximum(start[at], end[at - 1]), np.maximum(end[at], end[at - 1])
        return start, end

    def add_to(self, program: Program) -> None:
        """Add the variables of the segments, their costs, and the row that sums those of each curve."""
        program.add_constant(OBJECTIVE, self.constant)
        program.add_linear(OBJECTIVE, self.lone_variable, self.lone_slope)
        first: Bools = self.place == 0
        last, curve = np.roll(first, -1), np.cumsum(first) - 1
        # The end segments reach past the limits of the output, so that only those limits can bind.
        low = np.where(first, np.minimum(program.lower[self.variable] - self.begin, 0) - 1, 0)
        high = np.where(
            last, np.maximum(program.upper[self.variable] - self.begin, self.width) + 1, self.width
        )
        start = np.clip(program.start[self.variable] - self.begin, low, high)
        # The row of a curve shares a block with its first three segments.
        opens_block = first | ((self.place + 1) % WIDTH == 0)
        blocks = program.add_blocks(int(opens_block.sum()), leaf=True)[np.cumsum(opens_block) - 1]
        used = program.add_variables(low, high, start, blocks)
        rows = program.add_rows(self.begin[first], self.begin[first], blocks[first], tolerance=1e-8)
        program.add_linear(rows, self.variable[first], 1.0)
        program.add_linear(rows[curve], used, -1.0)
        program.add_linear(OBJECTIVE, used, self.slope)
        rising = self.rise != 0
        program.add_term(Monomial(OBJECTIVE, used[rising], self.rise[rising] / 2, 2))
