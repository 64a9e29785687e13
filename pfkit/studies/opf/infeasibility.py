"""Explains why an optimal power flow has no optimum.

The model is solved again with no costs, and with power of either sign available at every node. The objective
is the total of that power. What is still needed at its minimum is what the case lacks, and the limits that
bind there are the causes. For the DC model that is a proof. For the AC model it is a local minimum.
"""

from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Floats, Ints
from pfkit.core.diagnostics import Code, Report
from pfkit.core.table import peek
from pfkit.studies.opf.case import OpfCase
from pfkit.studies.opf.method.interior_point import Minimum
from pfkit.studies.opf.method.program import OBJECTIVE
from pfkit.studies.opf.model import Model, Part
from pfkit.studies.opf.results import binding_table, describe_limit

INFEASIBLE = Code("infeasible", "error", "No operating point was found that keeps all the limits.")
NO_OPTIMUM = Code("no-optimum", "error", "The optimal power flow does not converge.")
LIMIT_IN_THE_WAY = Code("limit-in-the-way", "note", "Relaxing this limit would reduce what a case lacks.")

_LEAST_SHORTAGE_PU = 1e-5
_MOST_BUSES, _MOST_LIMITS, _MOST_LIMITS_IN_MESSAGE = 5, 20, 3
_LEAST_RELIEF = 1e-3  # A limit that relieves fewer MW or Mvar for each of its own units is not a cause.


class _Shortages:
    """The part that adds, at each live node, power that is lacking and power that is in excess."""

    def __init__(self) -> None:
        self.variables: dict[tuple[str, str], Ints] = {}

    def __call__(self, model: Model) -> None:
        program, self.nodes = model.program, np.flatnonzero(model.case.live)
        blocks = program.add_blocks(len(self.nodes), leaf=True)
        balances = {"MW": model.p_balance} | ({"Mvar": model.q_balance} if model.is_ac else {})
        for unit, rows in balances.items():
            for state, sign in (("lacking", -1.0), ("in excess", 1.0)):
                self.variables[unit, state] = variables = program.add_variables(0.0, np.inf, 0.1, blocks)
                program.add_linear(rows[self.nodes], variables, sign)
                program.add_linear(OBJECTIVE, variables, model.case.base_mva)


def explain(
    case: OpfCase,
    constraints: Sequence[Part],
    solve: Callable[[Model], Minimum],
    *,
    is_ac: bool,
    context: str = "",
) -> NoReturn:
    """Raise the error that says what a model with these parts lacks, and where, after any ``context``."""
    report, case.report = case.report, Report()  # The parts have given their warnings already.
    case.state.report = case.report
    shortages = _Shortages()
    model = Model(case, [*constraints, shortages], is_ac=is_ac)
    least = solve(model)
    if not least.converged:
        message = (
            "no optimum was found, even with power to spare at every bus; "
            "look for limits that contradict one another, such as angle limits round a loop"
        )
        report.fail(NO_OPTIMUM, context + message)
    amounts = {kind: least.x[variables] for kind, variables in shortages.variables.items()}
    amounts = {kind: values for kind, values in amounts.items() if values.max() > _LEAST_SHORTAGE_PU}
    if not amounts:
        message = (
            "the limits can be kept, but no optimum was found; "
            "look for outputs without limits, which may let the cost fall for ever"
        )
        report.fail(NO_OPTIMUM, context + message)
    rows = case.topology.bus_row(shortages.nodes)
    lacks = "; ".join(_describe(case, rows, values, *kind) for kind, values in amounts.items())
    causes = _report_causes(model, least, report)
    opening = "no operating point was found within the limits" if is_ac else "no dispatch keeps the limits"
    worst = rows[np.sum(list(amounts.values()), axis=0).argmax()]
    report.fail(INFEASIBLE, f"{context}{opening}: {lacks}{causes}", case.net.buses.place(int(worst)))


def _describe(case: OpfCase, bus_rows: Ints, amounts_pu: Floats, unit: str, state: str) -> str:
    """Such as "30 MW lacking (20 at bus 4, 10 at bus 7)"."""
    short = np.flatnonzero(amounts_pu > _LEAST_SHORTAGE_PU)
    short = short[sorting.argsort(-amounts_pu[short], kind="stable")]
    numbers, amounts = peek(case.net.buses, "number")[bus_rows[short]], amounts_pu[short] * case.base_mva
    places = [f"{_rounded(a)} at bus {n}" for a, n in zip(amounts[:_MOST_BUSES], numbers, strict=False)]
    if len(short) > _MOST_BUSES:
        places.append(f"the rest at {len(short) - _MOST_BUSES} more")
    return f"{_rounded(amounts.sum())} {unit} {state} ({', '.join(places)})"


def _rounded(amount: float) -> str:
    return f"{amount:.1f}" if amount >= 1 else f"{amount:.2g}"


def _report_causes(model: Model, least: Minimum, report: Report) -> str:
    """Add a note for each limit in the way, and return the end of the error's message.

    Limits of different units are ranked by the relief that the same small share of each would give.
    """
    binding = binding_table(model, least)
    binding = binding[binding["shadow_price"] > _LEAST_RELIEF]
    binding = binding[sorting.argsort(-binding["shadow_price"] * np.abs(binding["value"]), kind="stable")]
    limits = binding[:_MOST_LIMITS].rows()
    for row, limit in enumerate(limits):
        relief = f"relaxing it by 1 {limit['unit']} is worth {limit['shadow_price']:.3g} MW or Mvar"
        report.add(LIMIT_IN_THE_WAY, f"{describe_limit(limit)} binds; {relief}", binding.place(row))
    if not limits:
        return ""
    more = len(binding) - _MOST_LIMITS_IN_MESSAGE
    named = ", ".join(map(describe_limit, limits[:_MOST_LIMITS_IN_MESSAGE]))
    return f"; the limits in the way are {named}" + (f" and {more} more" if more > 0 else "")
