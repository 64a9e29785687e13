"""The program of an optimal power flow, and what its variables and rows mean in the network.

A model is built by a list of *parts*. A part is a function that takes the ``Model`` and adds variables, costs
and rows to its ``program``. It also lists, in ``limits``, the bounds that a user should see when they bind,
and in ``stores``, how the values of its variables go into the solved network.

Powers and voltages are per unit, and angles are in radians. The objective is in cost per hour, or in MW. The
balance row of a node is what leaves it less what is generated there, and must be 0.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from pfkit.core.arrays import Bools, Floats, Ints
from pfkit.core.table import Table
from pfkit.network.model import Network
from pfkit.studies.opf.case import Equipment, OpfCase
from pfkit.studies.opf.method.program import Program

HELD = -1


@dataclass(frozen=True, kw_only=True)
class LimitSet:
    """Limits of one kind, each of which is the bound of a variable or of a row."""

    name: str  # As the table of binding limits shows it, such as "p_max".
    unit: str
    side: int  # 1 for an upper bound, -1 for a lower one.
    on_rows: bool
    indices: Ints  # Of the rows or variables.
    # The limits in ``unit``, and how far the bound moves for each such unit. Either may be a function of x.
    values: Floats | Callable[[Floats], Floats]
    per_unit: float | Floats | Callable[[Floats], Floats]
    equipment: Callable[[Ints], Equipment]  # The owners of the limits at some positions in ``indices``.
    outages: np.ndarray | None = None  # The name of the outage after which each limit applies.


class BranchVariables(NamedTuple):
    """By branch, the variable that stands for each of its parameters, or ``HELD``.

    A part that frees a parameter writes its variables here. It must come before the parts that add flows.
    The DC model reads only the angles.
    """

    from_ratio: Ints
    to_ratio: Ints
    from_angle: Ints
    to_angle: Ints
    reactance_multiplier: Ints

    def any_of(self, branches: Ints | slice) -> Bools:
        """Whether each of these branches has a variable."""
        return np.asarray(np.any([variables[branches] != HELD for variables in self], axis=0))


class Model:
    """A program, with the indices of the variables and rows that several parts use.

    Those of the nodes go by node; the variables of a dead one are fixed, and its rows are empty. ``p`` and
    ``q`` go by ``units``, the rows of the generators that are running. A DC model has no ``vm``,
    ``q_balance`` or ``q``.
    """

    node_blocks: Ints
    va: Ints
    vm: Ints
    p_balance: Ints
    q_balance: Ints
    units: Ints
    unit_blocks: Ints
    p: Ints
    q: Ints
    # The power that enters each branch at its from and to end, as a function of x.
    flows: Callable[[Floats], tuple[np.ndarray, np.ndarray]]

    def __init__(self, case: OpfCase, parts: Iterable["Part"], *, is_ac: bool) -> None:
        self.case, self.is_ac, self.program = case, is_ac, Program()
        self.limits: list[LimitSet] = []
        self.stores: list[Callable[[Network, Floats], None]] = []
        self.branch_variables = BranchVariables(*np.full((5, len(case.branches)), HELD))
        self.shunt_variables = np.full(len(case.net.switched_shunts), HELD)  # Of their susceptances.
        # By row of ``adjustable_shunts`` and of ``load_tables``, its variable or ``HELD``.
        self.added_shunts = np.full(len(case.net.adjustable_shunts), HELD)
        self.load_multipliers = np.full(len(case.net.load_tables), HELD)
        # The costs of adjustments and soft limits. They are kept apart from the constraints, which must also
        # serve without any costs.
        self.charges: list[Part] = []
        # Functions of x that give rows of the result's tables of these names.
        self.adjusted: list[Callable[[Floats], Table]] = []
        self.exceeded: list[Callable[[Floats], Table]] = []
        for part in parts:
            part(self)
            case.report.raise_errors()

    def name_bounds(
        self,
        name: str,
        unit: str,
        per_unit: float | Floats,
        indices: Ints,
        equipment: Callable[[Ints], Equipment],
        *,
        on_rows: bool = False,
    ) -> None:
        """List both bounds of some variables or rows as the limits ``name_min`` and ``name_max``."""
        program = self.program
        bounds = (program.row_lower, program.row_upper) if on_rows else (program.lower, program.upper)
        for suffix, side, bound in zip(("min", "max"), (-1, 1), bounds, strict=True):
            self.limits.append(
                LimitSet(
                    name=f"{name}_{suffix}",
                    unit=unit,
                    side=side,
                    on_rows=on_rows,
                    indices=indices,
                    values=bound[indices] / per_unit,
                    per_unit=per_unit,
                    equipment=equipment,
                )
            )

    @property
    def has_variable_branches(self) -> bool:
        return bool(self.branch_variables.any_of(slice(None)).any())

    def unit_equipment(self, positions: Ints) -> Equipment:
        return Equipment.at_buses(self.case.net.generators, self.units[positions])


Part: TypeAlias = Callable[[Model], None]


def add_charges(model: Model) -> None:
    """The costs of adjustments and the penalties of soft limits, which belong to every objective."""
    for charge in model.charges:
        charge(model)


def add_angles(model: Model) -> None:
    """The angle of each node, and its balance of active power."""
    case, program = model.case, model.program
    model.node_blocks = program.add_blocks(case.size, leaf=False)
    reach = np.where(case.live, np.inf, 0.0)
    model.va = program.add_variables(-reach, reach, case.no_load_angles(), model.node_blocks)
    program.add_datums(model.va[case.datum_nodes])
    model.p_balance = program.add_rows(0.0, 0.0, model.node_blocks)


def add_angle_limits(model: Model) -> None:
    """low <= va_from - va_to <= high, for each branch that has such a limit.

    Those of a three-winding transformer apply between its first two buses, if both windings are in service.
    """
    case, program = model.case, model.program
    low, high = case.angle_limits()
    first_legs, second_legs, _ = case.branches.legs()
    to_node, closed = case.branches.to_node.copy(), case.closed.copy()
    to_node[first_legs], closed[first_legs] = case.branches.from_node[second_legs], closed[second_legs]
    limited = np.flatnonzero(closed & (np.isfinite(low) | np.isfinite(high)))
    rows = program.add_rows(low[limited], high[limited])
    program.add_linear(rows, model.va[case.branches.from_node[limited]], 1.0)
    program.add_linear(rows, model.va[to_node[limited]], -1.0)
    model.name_bounds(
        "angle_diff", "deg", np.pi / 180, rows, lambda at: case.branch_equipment(limited[at]), on_rows=True
    )
