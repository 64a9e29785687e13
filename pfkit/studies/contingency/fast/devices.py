"""DC links, FACTS devices and induction machines, for the cases that barely disturb them.

A device's own model is Python code, and one call of it takes longer than a whole case in a lane. So the lanes
use a polynomial in its place, within a *region* around the base case that is found once:

1. Each argument of the device (a voltage magnitude, an angle, or an inner unknown) is moved up and down, by
   less each time, until the device's controls would not act and it has no new warning. So is the Mvar of its
   var sources. These moves are the *arms* of the region, which is their convex hull:

       sum over the arguments of deviation / arm <= 1

2. The polynomial is fitted by least squares to the device's own model, at the ends of the arms and at random
   points of the region, with twice as many points as coefficients. The arms are shortened until it matches at
   every point to a fraction of the tolerance.

A case whose solution is outside the region of some device is left to ``pfkit.solve``. All this assumes that
what a device does depends only on its own arguments and var sources, which is not so for droop.
"""

import copy
import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Complexes, Floats, Ints, mask_of
from pfkit.core.diagnostics import Report
from pfkit.network.topology import Topology
from pfkit.solver.devices.facts import Facts
from pfkit.solver.devices.lcc.systems import DcSystems
from pfkit.solver.outer_loop import Attempt
from pfkit.solver.protocol import Control
from pfkit.solver.state import Injection, State
from pfkit.studies.contingency.fast.base_case import BaseCase
from pfkit.studies.contingency.fast.control_kernels import (
    ANGLE,
    IMAGINARY_PART,
    MAGNITUDE,
    REAL_PART,
    DeviceModels,
)
from pfkit.studies.contingency.fast.simd import LANES, empty_lanes

# The first trial of an arm, per unit or in radians. Each further trial is half as long, or less.
_LONGEST_ARM = {MAGNITUDE: 0.04, ANGLE: 0.08, REAL_PART: 0.08, IMAGINARY_PART: 0.08}
_LONGEST_Q_ARM_PU = 4.0
_TRIALS = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 64, 1 / 1024)
_NO_ARM = 1e-8  # As a fraction of the longest.
_HIGHEST_DEGREE, _MOST_MONOMIALS = 6, 260
_ERROR_OVER_TOLERANCE = 0.25


class _Batch:
    """The devices of one ``Injection``. Arrays have a row for each device, and a column for each argument."""

    def __init__(self, injection: Injection, vertices: Ints, state: State) -> None:
        self.injection, self.vertices, terminals = injection, vertices, injection.points.shape[1]
        angles = range(1, terminals if injection.by_angle else 0)  # From that of the first terminal.
        arguments = [(MAGNITUDE, k) for k in range(terminals)] + [(ANGLE, k) for k in angles]
        arguments += [
            (part, k) for k in range(terminals, vertices.shape[1]) for part in (REAL_PART, IMAGINARY_PART)
        ]
        self.kinds, self.columns = np.array(arguments).T
        self._at_base = injection.arguments(state)
        values = self._at_base[:, self.columns]
        by_kind = values.real, values.imag, np.abs(values), np.angle(values / self._at_base[:, :1])
        self.base_values: Floats = np.choose(self.kinds, by_kind)
        # The first axis has the arms down, and then those up.
        self.arms = np.tile([_LONGEST_ARM[kind] for kind in self.kinds], (2, len(vertices), 1))
        degree = max(
            d
            for d in range(1, _HIGHEST_DEGREE + 1)
            if d == 1 or math.comb(len(arguments) + d, d) <= _MOST_MONOMIALS
        )
        # Each monomial is the arguments that it multiplies. They are in order of degree.
        self.monomials = [
            m for d in range(degree + 1) for m in combinations_with_replacement(range(len(arguments)), d)
        ]

    def moved(self, deviations: Floats) -> Complexes:
        """The injection's arguments in some trials, with deviations indexed [trial, device, argument]."""
        values = np.tile(self._at_base, (len(deviations), 1, 1))
        for argument, (kind, column) in enumerate(zip(self.kinds, self.columns, strict=True)):
            change = deviations[..., argument]
            if kind == MAGNITUDE:
                values[..., column] *= 1 + change / np.abs(values[..., column])
            elif kind == ANGLE:
                values[..., column] *= np.exp(1j * change)
            else:
                values[..., column] += change if kind == REAL_PART else 1j * change
        return values

    def fit(self, tolerance: float) -> None:
        """Set ``coefficients``, indexed [device, monomial, output], and shorten the arms until they fit."""
        count, random = len(self.kinds), np.random.default_rng(0)
        inside = random.dirichlet(np.full(count + 1, 0.7), 2 * len(self.monomials))[:, :count]
        unit_points = np.vstack(
            [np.eye(count), -np.eye(count), inside * random.choice([-1, 1], inside.shape)]
        )
        powers = np.array(
            [
                np.bincount(monomial, minlength=count) if monomial else np.zeros(count, int)
                for monomial in self.monomials
            ]
        )
        while True:
            points = unit_points[:, None] * np.where(unit_points[:, None] < 0, *self.arms)
            exact = self.injection.powers(self.moved(points)).swapaxes(0, 1)
            scale = self.arms.max(axis=0)  # It keeps the least-squares problem well conditioned.
            basis = ((points / scale).swapaxes(0, 1)[:, :, None] ** powers).prod(axis=-1)
            fitted = np.linalg.pinv(basis) @ exact
            excess = np.abs(basis @ fitted - exact).max(axis=(1, 2)) / (_ERROR_OVER_TOLERANCE * tolerance)
            self.coefficients: Complexes = fitted / (scale[:, None] ** powers).prod(axis=-1)[..., None]
            misses = ~(excess <= 1)
            if not (misses & (scale.max(axis=1) > _NO_ARM)).any():
                self.arms[:, misses] = np.nan  # No case is within this region.
                return
            # The error of a smooth function falls with the next power of the distance.
            shrink = 0.8 * np.nan_to_num(excess[misses], nan=np.inf) ** (-1 / (len(self.monomials[-1]) + 1))
            self.arms[:, misses] *= shrink.clip(0.01, 0.7)[:, None]

    def separate_rows(self) -> Iterator[Ints]:
        """Sets of devices in which a node has only one role, whose arguments can be moved together."""
        terminals = self.vertices[:, : self.injection.points.shape[1]]
        roles = {(node, tuple(each == node for each in row)) for row in terminals.tolist() for node in row}
        every = np.arange(len(terminals))
        yield from [every] if len(roles) == len(sorting.unique(terminals)) else every[:, None]


class _Family:
    """One control with its batches. ``sources`` numbers its var sources, whose arms are ``q_arms``."""

    def __init__(self, control: Control, attempt: Attempt) -> None:
        self.control, self._state = control, attempt.state
        state, equations = attempt.state, attempt.equations
        own = [
            (i, at)
            for i, at in equations.injection_vertices()
            if any(i is each for each in control.injections)
        ]
        if isinstance(control, Facts) and len(points := control.fixed_series_ends()):
            own.append((Injection(points, np.zeros_like), state.nodes(points)))  # Only to watch its limits.
        self.batches = [_Batch(injection, vertices, state) for injection, vertices in own]
        is_own = [any(family is each for each in control.sources) for family in state.sources]
        self.sources = np.flatnonzero(np.repeat(is_own, [len(family.rows) for family in state.sources]))
        self.base_q = attempt.voltage_control.set_points.gather("q")[self.sources]
        self._known = self._warnings(lambda *_: None)
        for batch in self.batches:
            self._find_arms(batch)
            batch.fit(state.tolerance)
        self.q_arms = [
            self._arm(_move_q, way * _LONGEST_Q_ARM_PU) for way in ((-1, 1) if len(self.sources) else ())
        ]

    def _find_arms(self, batch: _Batch) -> None:
        for rows in batch.separate_rows():
            for argument in range(len(batch.kinds)):
                for side, way in enumerate((-1, 1)):
                    longest = way * _LONGEST_ARM[batch.kinds[argument]]
                    batch.arms[side, rows, argument] = self._arm(
                        partial(self._move, batch, rows, argument), longest
                    )

    def _arm(self, move: Callable[[float, State, Control], None], longest: float) -> float:
        """The length of the longest trial move that leaves the control at rest."""
        for fraction in _TRIALS:
            found = self._warnings(partial(move, fraction * longest))
            if found is not None and found <= (self._known or set()):
                return abs(fraction * longest)
        return abs(_NO_ARM * longest)

    def _move(
        self, batch: _Batch, rows: Ints, argument: int, size: float, state: State, control: Control
    ) -> None:
        """Move one argument of some devices, in copies of the state and the control."""
        kind, column = batch.kinds[argument], batch.columns[argument]
        if kind in (MAGNITUDE, ANGLE):
            (state.vm if kind == MAGNITUDE else state.va)[batch.vertices[rows, column]] += size
            return
        place = next(k for k, each in enumerate(self.control.injections) if each is batch.injection)
        inner = control.injections[place].inner
        assert inner is not None
        inner[rows, column - batch.injection.points.shape[1]] += size if kind == REAL_PART else 1j * size

    def _warnings(self, move: Callable[[State, Control], None]) -> set[tuple[str, int | None]] | None:
        """The warnings that the control has after a move, or None if it would act."""
        state = copy.copy(self._state)
        state.vm, state.va, state.report, state.events = state.vm.copy(), state.va.copy(), Report(), []
        shared = state.net, state.topology, *state.net.tables.values()
        control = copy.deepcopy(self.control, {id(each): each for each in shared} | {id(self._state): state})
        move(state, control)
        if control.adjust(state):
            return None
        control.finish(state)
        return {(d.message, d.line) for d in state.report.diagnostics if d.severity != "note"}


def _move_q(size: float, _: State, control: Control) -> None:
    for family in control.sources:
        family.q = family.q + size


class LaneDevices:
    """The devices of all cases. Threads may share it, since each has its own ``DeviceModels``."""

    def __init__(self, attempt: Attempt, base: BaseCase) -> None:
        with np.errstate(all="ignore"):
            self._families = [_Family(control, attempt) for control in attempt.devices]
        self._batches = [batch for family in self._families for batch in family.batches]
        topology, none = attempt.state.topology, np.empty(0, np.int64)
        terminals = [b.vertices[:, : b.injection.points.shape[1]] for b in self._batches]
        terminals += [attempt.voltage_control.set_points.source_node[f.sources, None] for f in self._families]
        self.nodes = np.concatenate([none, *(nodes.ravel() for nodes in terminals)])
        self._first_nodes = np.concatenate(
            [none, *(nodes[:, 0].repeat(nodes.shape[1]) for nodes in terminals)]
        )
        # A converter may control the tap of a transformer at its terminal.
        links = [b for f in self._families if isinstance(f.control, DcSystems) for b in f.batches]
        at_converter = mask_of(np.concatenate([none, *(b.vertices.ravel() for b in links)]), topology.size)
        branches = topology.branches
        self.converter_transformers = at_converter[branches.from_node] | at_converter[branches.to_node]
        self.converter_transformers[branches.span["lines"]] = False
        self._shared = _polynomials(self._batches, base)
        self._island = topology.island
        # Of a device that carries power between buses, what its terminals inject in all is minus its loss.
        losses = [np.zeros(1)]
        for family in self._families:
            carries = family.control.transfers(attempt.state) is not None
            for batch in family.batches:
                loss = -batch.coefficients[..., : batch.injection.points.shape[1]].real.sum(axis=-1) * carries
                losses[0] += loss[:, 0].sum()
                losses.append(loss[:, 1:].ravel())
        self._loss_by_monomial = np.concatenate(losses)

    def new_models(self) -> DeviceModels:
        deviation, monomials = (empty_lanes(len(self._shared[name])) for name in ("kind", "earlier"))
        return DeviceModels(**self._shared, deviation=deviation, monomials=monomials)

    def losses(self, models: DeviceModels) -> Floats:
        """The active losses of the DC and FACTS devices in each lane."""
        return self._loss_by_monomial @ models.monomials

    def survive(self, split: Topology) -> bool:
        """Whether all terminals are live, and those of a device that shared an island still do."""
        if not len(self.nodes):
            return True
        together = [
            island[self.nodes] == island[self._first_nodes] for island in (self._island, split.island)
        ]
        return bool(split.live[self.nodes].all() and np.array_equal(*together))

    def within_regions(self, models: DeviceModels, source_q: Callable[[Ints], Floats]) -> Bools:
        """The lanes whose solutions are in the region of every device."""
        within, first = np.ones(LANES, bool), 0
        for family in self._families:
            distance = np.zeros(LANES)
            for batch in family.batches:
                shape, count = (*batch.base_values.shape, LANES), batch.base_values.size
                deviation, (down, up) = (
                    models.deviation[first : first + count].reshape(shape),
                    batch.arms[..., None],
                )
                distance = np.maximum(
                    distance, np.maximum(-deviation / down, deviation / up).sum(axis=1).max(axis=0)
                )
                first += count
            if len(family.sources):
                change, (q_down, q_up) = source_q(family.sources) - family.base_q[:, None], family.q_arms
                distance += np.maximum(-change / q_down, change / q_up).max(axis=0)
            within &= distance <= 1
        return within


def _polynomials(batches: list[_Batch], base: BaseCase) -> dict[str, Array]:
    """The shared fields of ``DeviceModels``, with the devices of all batches numbered end to end."""
    fields: dict[str, Array] = {name: np.empty(0, np.int64) for name in DeviceModels._fields[:-2]}
    fields |= {"base_value": np.empty(0), "entry_value": np.empty(0), "coefficient": np.empty(0, complex)}
    fields |= {"earlier": np.zeros(1, np.int64), "argument": np.zeros(1, np.int64)}  # The monomial 1.

    def extend(**columns: Any) -> None:
        for name, values in zip(columns, np.broadcast_arrays(*columns.values()), strict=True):
            fields[name] = np.append(fields[name], values)

    for batch in batches:
        vertices, devices = base.vertex_at[batch.vertices], np.arange(len(batch.vertices))[:, None]
        products = batch.monomials[1:]
        # By device, the numbers of its first argument and of each of its monomials.
        first_argument = len(fields["kind"]) + len(batch.kinds) * devices
        numbers = len(fields["earlier"]) + len(products) * devices + np.arange(len(products))
        numbers = np.hstack([0 * devices, numbers])
        extend(
            kind=batch.kinds,
            vertex=vertices[:, batch.columns],
            reference=vertices[:, :1],
            base_value=batch.base_values,
        )
        earlier = numbers[:, [batch.monomials.index(product[:-1]) for product in products]]
        extend(earlier=earlier, argument=first_argument + np.array([product[-1] for product in products]))
        extend(
            term_vertex=vertices[:, None], term_monomial=numbers[..., None], coefficient=batch.coefficients
        )
        for part, place, value in _derivatives(batch, base):
            extend(entry_vertex=vertices, entry_part=part, entry_place=place, entry_value=value)
    return fields


def _derivatives(batch: _Batch, base: BaseCase) -> Iterator[tuple[int, Ints, Floats]]:
    """The Jacobian's entries for a batch, from its linear terms (part of the row, place, value)."""
    vertices = base.vertex_at[batch.vertices]
    for argument, (kind, column) in enumerate(zip(batch.kinds, batch.columns, strict=True)):
        slope = -batch.coefficients[:, 1 + argument]
        if kind == MAGNITUDE:  # The unknown is the relative change.
            unknowns = [(column, 1, slope * batch.base_values[:, [argument]])]
        else:
            unknowns = [(column, 0, slope), (0, 0, -slope)] if kind == ANGLE else [(column, kind, slope)]
        for by_column, by_part, values in unknowns:
            slots = base.slots(vertices, vertices[:, [by_column]])
            for part, value in enumerate((values.real, values.imag)):
                yield part, 4 * slots + 2 * part + by_part, value
