"""Transformers in a GIC study: their windings in the DC circuit, and their reactive losses.

Each winding is one resistor that starts at its bus. A grounded winding ends at the ground grid, and the
series winding of an autotransformer ends at the bus of the common winding. In the T model of a phase shifter,
windings 1 and 2 meet at a joint, and winding 3 runs from there to the grid. Other windings are open.

The DC ampere-turns saturate the core for part of each cycle, and the transformer then draws reactive power:

    effective current = |sum of turns * current| / turns at the highest voltage
    Q = K * effective current * voltage

Currents are in amperes per phase, K is in Mvar per ampere, and the voltage is per unit. Arrays have a row for
each winding and a column for each transformer.
"""

import itertools
import string
from dataclasses import dataclass

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats, Ints, sum_at
from pfkit.core.diagnostics import BAD_VALUE, DEFAULTED, GUESSED, MISSING_DATA, Report
from pfkit.core.table import Table, peek
from pfkit.network.admittance import star_legs
from pfkit.network.columns import Choice, at_rows, finite
from pfkit.network.model import Network, add_rows
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.topology import Topology
from pfkit.studies.gic.circuit import NO_NODE, PHASES, GicCircuit, resistances
from pfkit.studies.sequence.transformers import stated_letters
from pfkit.studies.vector_groups import winding_letters

# Without a vector group, a winding below this is taken for a delta unless it is the highest.
_LOWEST_GROUNDED_KV = 50.0


_NAMED = "the transformer {from_bus}-{to_bus}"

# The split of an autotransformer's resistance divides by its series turns, so it needs this many of them.
_LEAST_SERIES_TURNS = 0.05


LOAD_NAME = "GIC loss"

# Mvar per ampere at 500 kV, in proportion to the voltage. They are rough, and no source confirms them.
_BASE_KV = 500.0
_BY_CORE = {"single_phase": 1.18, "shell": 0.33, "three_leg": 0.29, "five_leg": 0.66}
_UNKNOWN_CORE, _UNKNOWN_CORE_EHV, _EHV_ABOVE_KV = 0.6, 1.1, 400.0


class GicWindings:
    """Adds the transformers' windings to the circuit.

    ``resistors`` has their numbers in the circuit, and ``turns`` their turns per unit of those at the highest
    voltage.
    """

    def __init__(
        self, net: Network, topology: Topology, circuit: GicCircuit, grid_of_bus: Ints, report: Report
    ) -> None:
        self._net, self._table, self._report = net, net.transformers, report
        table = net.transformers
        self.bus = np.array(
            [topology.points.bus_rows(table, column, optional=True) for column in WINDING_BUSES]
        )
        self.point, self.closed = _terminals(topology)
        self.kv = at_rows(peek(net.buses, "base_kv"), self.bus, 0.0)
        self._used: Bools = np.logical_or.reduce(self.closed)
        self._tee = peek(table, "gic_t_model") & self._used
        self._check()
        generating = sorting.isin(self.bus, topology.points.bus_rows(net.generators))
        self._connections = connections_of(table, self.kv, generating, self._used & ~self._tee, report)
        self._series, self._common = (
            self._connections.series & ~self._tee,
            self._connections.common & ~self._tee,
        )
        self.to_ground: Bools = self._connections.grounded & self._used
        self.to_ground[:, self._tee] = [[False], [False], [True]]
        self.to_ground &= ~self._blocked()
        self.resistors = self._connect(circuit, at_rows(grid_of_bus, self.bus, NO_NODE))
        self.turns = self._turns()

    def _check(self) -> None:
        table, report = self._table, self._report
        no_base = np.any((self.bus >= 0) & ~(self.kv > 0), axis=0)
        report.rows(BAD_VALUE, table, self._used & no_base, f"{_NAMED} needs the base kV of its buses")
        no_tee = (self.bus[2] >= 0) | np.isnan(self._given_ohms("gic_r_ohm", may_be_unknown=True)).any(axis=0)
        message = f"{_NAMED} uses the T model, which needs two buses and all three resistances"
        report.rows(BAD_VALUE, table, self._tee & no_tee, message, "gic_t_model")
        report.raise_errors()

    def _given_ohms(self, column: str, may_be_unknown: bool = False) -> Floats:
        table, report = self._table, self._report
        return np.array(
            [resistances(table, f"{w}_{column}", report, may_be_unknown=may_be_unknown) for w in WINDINGS]
        )

    def _blocked(self) -> Bools:
        """The windings whose neutral has a blocking device.

        An autotransformer or a T has one neutral, so a device on any of its windings blocks them all.
        """
        blocked = np.array([peek(self._table, f"{w}_gic_blocked") for w in WINDINGS])
        shared = self._series | self._common | self._tee
        blocked |= shared & (blocked & shared).any(axis=0)
        return blocked

    def _connect(self, circuit: GicCircuit, grid: Ints) -> Ints:
        """Add a resistor for each winding, and return their numbers. ``grid`` is each one's ground grid."""
        start, series, tee = self.point.copy(), self._series, self._tee
        # With its leg open, the common winding still carries the current of the series winding.
        open_common = self._common & ~self.closed
        start[open_common] = circuit.add_nodes(open_common.sum())
        start[2, tee], grid[2, tee] = circuit.add_nodes(tee.sum()), grid[0, tee]
        self._report_grids(grid)
        end = np.where(self.to_ground, grid, NO_NODE)
        end = np.where(series, (start * self._common).sum(axis=0), end)
        end[:2, tee] = start[2, tee]
        end[~(self.closed | self._common | tee)] = NO_NODE

        neutral = self._given_ohms("gic_grounding_ohm")
        neutral = np.where(self._common & (neutral == 0), np.where(series, neutral, 0).sum(axis=0), neutral)
        ohms = self._winding_ohms(end != NO_NODE) + np.where(self.to_ground, PHASES * neutral, 0.0)
        return circuit.connect(start.ravel(), end.ravel(), ohms.ravel()).reshape(start.shape)

    def _report_grids(self, grid: Ints) -> None:
        table, report = self._table, self._report
        message = f"{_NAMED} is in no substation, so its neutral is not grounded"
        report.rows(MISSING_DATA, table, (self.to_ground & (grid == NO_NODE)).any(axis=0), message)
        elsewhere = (grid != NO_NODE) & (grid != grid.max(axis=0))
        message = f"the buses of {_NAMED} are in different substations; each winding is grounded in its own"
        report.rows(GUESSED, table, self._used & elsewhere.any(axis=0), message)

    def _winding_ohms(self, conducts: Bools) -> Floats:
        given = np.array([peek(self._table, f"{w}_gic_r_ohm") for w in WINDINGS])
        lacking = conducts & np.isnan(given)
        ohms = np.where(np.isnan(given), self._ohms_of_case(lacking.any(axis=0)), given)
        message = f"{_NAMED} has no DC resistances, so those of the power flow case are used"
        self._report.rows(DEFAULTED, self._table, lacking.any(axis=0), message)
        message = f"a winding of {_NAMED} has no resistance in the case either, and is taken as a short"
        self._report.rows(MISSING_DATA, self._table, (lacking & (ohms <= 0)).any(axis=0), message)
        return ohms

    def _ohms_of_case(self, used: Bools) -> Floats:
        """Estimate the windings' ohms from the resistances of the power flow case.

        Two windings share the per-unit resistance equally. Three take the legs of the star equivalent.
        """
        pairs = np.array([finite(self._table, c, self._report, used) for c in ("r_pu", "r23_pu", "r31_pu")])
        per_unit = np.where(self.bus[2] >= 0, star_legs(pairs.astype(complex)).real, pairs[0] / 2)
        ohms: Floats = per_unit * self.kv**2 / self._net.base_mva
        # Seen from the high side, an autotransformer has R = series + common * (ratio - 1)^2.
        high, low = (np.where(rows, self.kv, 0.0).sum(axis=0) for rows in (self._series, self._common))
        split = high > low * (1 + _LEAST_SERIES_TURNS)
        pair = np.where(self._series[2] | self._common[2], pairs[1], pairs[0])
        series = pair / 2 * high**2 / self._net.base_mva
        common = series * np.divide(low, high - low, out=np.zeros_like(low), where=split) ** 2
        return np.where(self._series & split, series, np.where(self._common & split, common, ohms))

    def _turns(self) -> Floats:
        """Each winding's turns, per unit of those at the highest voltage.

        A zigzag winding counts as 0: its two halves lie on different legs, where their DC fluxes cancel.
        """
        kv = self.kv - self._series * np.where(self._common, self.kv, 0.0).sum(axis=0)
        turns = np.divide(kv, self.kv.max(axis=0), out=np.zeros_like(kv), where=self._used)
        turns[self._connections.zigzag] = 0.0
        turns[:, self._tee] = [[0.0], [0.0], [1.0]]
        return np.asarray(turns, float)


class ReactiveLosses:
    """The transformers' reactive losses, each at the bus of its first connected winding."""

    def __init__(
        self, net: Network, topology: Topology, windings: GicWindings, carries: Bools, report: Report
    ) -> None:
        self._net = net
        first = windings.closed.argmax(axis=0), np.arange(len(net.transformers))
        self._bus = windings.bus[first]
        energised = topology.live[topology.node_of_point[windings.point[first]]] | (not topology.live.any())
        self.mvar_per_a = np.where(
            energised, _loss_factors(net, windings.kv.max(axis=0), carries, report), 0.0
        )
        stored = peek(net.buses, "vm_pu")[self._bus]
        self.vm_pu: Floats = np.where(stored > 0, stored, 1.0)

    def as_loads(self, effective_a: Floats) -> Network:
        """A copy of the network with the losses as constant-current loads, in place of any earlier ones."""
        net = self._net.copy()
        net.loads.remove(peek(net.loads, "name") == LOAD_NAME)
        at_one_pu = sum_at(self._bus, self.mvar_per_a * effective_a, len(net.buses))
        buses = np.flatnonzero(at_one_pu > 0)
        taken = set(sorting.unique(peek(net.loads, "id")).tolist())
        labels = itertools.chain(
            (f"G{c}" for c in "I" + string.digits), (f"G{k}" for k in itertools.count(10))
        )
        add_rows(
            net.loads,
            len(buses),
            bus=peek(net.buses, "number")[buses],
            id=next(label for label in labels if label not in taken),
            name=LOAD_NAME,
            current_q_mvar=at_one_pu[buses],
            scalable=False,
        )
        return net


@dataclass(frozen=True)
class WindingEnds:
    """How each winding is connected for direct current."""

    grounded: Bools  # It ends at a neutral that goes to the ground grid.
    zigzag: Bools
    series: Bools  # The series winding of an autotransformer.
    common: Bools


def connections_of(table: Table, kv: Floats, generating: Bools, used: Bools, report: Report) -> WindingEnds:
    """The windings' connections: from the vector group, or else the sequence data, or else a default.

    ``kv`` is the base voltage at each winding, and ``generating`` says whether its bus has a generator.
    """
    (letters, auto), stated = winding_letters(table), stated_letters(table, report)
    present = np.ones(letters.shape, bool)
    present[2] = peek(table, "tertiary_bus") >= 0  # A buried tertiary has no terminals.
    unknown, unstated = ((present & (each == "")).any(axis=0) for each in (letters, stated))
    _report_guesses(table, used & unknown, unstated, report)
    guessed = np.where(unstated, _default_letters(kv, generating, present[2]), stated)
    letters = np.where(present, np.where(unknown, guessed, letters), "")

    series, common = np.zeros((2, *letters.shape), bool)
    second, autos = np.nonzero(auto & present & ~unknown)
    first = second - 1
    first_is_higher = kv[first, autos] >= kv[second, autos]
    series[np.where(first_is_higher, first, second), autos] = True
    common[np.where(first_is_higher, second, first), autos] = True
    return WindingEnds(sorting.isin(letters, ("YN", "ZN")) & ~series, letters == "ZN", series, common)


def _report_guesses(table: Table, unknown: Bools, unstated: Bools, report: Report) -> None:
    blank = peek(table, "vector_group") == ""
    problems = {"has no vector group": blank, "has an unusable vector group, '{vector_group}'": ~blank}
    usual = (
        f"grounded wyes, but for a delta on a tertiary, at a generator and below {_LOWEST_GROUNDED_KV:g} kV"
    )
    guesses = {usual: unstated, "separate ones, connected as its sequence data says": ~unstated}
    for problem, affected in problems.items():
        for guess, guessed in guesses.items():
            message = (
                f"the transformer {{from_bus}}-{{to_bus}} {problem}, so its windings are taken as {guess}"
            )
            report.rows(MISSING_DATA, table, unknown & affected & guessed, message, "vector_group")


def _default_letters(kv: Floats, generating: Bools, three: Bools) -> Array:
    rank = sorting.argsort(sorting.argsort(-kv, axis=0, kind="stable"), axis=0)
    delta = (rank > 0) & (generating | (kv < _LOWEST_GROUNDED_KV) | (three & (rank == 2)))
    return np.where(delta, "D", "YN")


def _terminals(topology: Topology) -> tuple[Ints, Bools]:
    """The point of each winding, and whether the winding is connected to it."""
    branches, at = topology.branches, topology.branches.span["transformers"]
    point = np.array([branches.from_point[at], branches.to_point[at], branches.from_point[at]])
    closed = np.array([branches.closed[at], branches.closed[at], np.zeros_like(branches.closed[at])])
    legs = branches.legs()
    point[:, branches.three_winding], closed[:, branches.three_winding] = (
        branches.from_point[legs],
        branches.closed[legs],
    )
    return point, closed


def _loss_factors(net: Network, highest_kv: Floats, carries: Bools, report: Report) -> Floats:
    """Each transformer's K in Mvar per ampere: as given, or else a rough figure for its type of core."""
    table = net.transformers
    known = ~np.isnan(peek(table, "gic_mvar_per_a"))
    given = finite(table, "gic_mvar_per_a", report, known)
    report.rows(BAD_VALUE, table, given < 0, "expected 0 or more, found {gic_mvar_per_a}", "gic_mvar_per_a")
    message = (
        "the transformer {from_bus}-{to_bus} has no loss factor, so an unverified one for its type of core "
        "is used; give gic_mvar_per_a if the losses matter"
    )
    report.rows(MISSING_DATA, table, carries & ~known, message, "gic_mvar_per_a")
    core = Choice(table, "gic_core", report)
    unknown_core = np.where(highest_kv > _EHV_ABOVE_KV, _UNKNOWN_CORE_EHV, _UNKNOWN_CORE)
    rough = np.select([core.among(name) for name in _BY_CORE], list(_BY_CORE.values()), unknown_core)
    return np.where(known, given, rough * highest_kv / _BASE_KV)
