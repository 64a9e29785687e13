"""Which branches, buses and interfaces a study monitors, and their limits.

The network's tables ``monitored_branches``, ``monitored_buses`` and ``interfaces`` say so. A .mon file fills
them, and so does ``with_monitored``, from statements such as "ties area 1". The other functions read them.
The ratings of branches come from their own tables, through ``branch_ratings``.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pfkit.core import sorting
from pfkit.core.arrays import TEXT, Array, Bools, Complexes, Floats, Ints, mask_of
from pfkit.core.diagnostics import (
    BAD_OPTION,
    BAD_VALUE,
    MISSING_DATA,
    UNMATCHED,
    Code,
    Report,
    and_more,
    fail,
)
from pfkit.core.table import Origin, Table, concatenate, extend, peek
from pfkit.network.columns import NumberIndex, at_rows
from pfkit.network.equipment import EquipmentFinder, words_for
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDING_BUSES, WINDINGS
from pfkit.network.schema.columns import NO_BUS, RATING_SETS
from pfkit.network.selection import at_buses, select_buses
from pfkit.network.topology import Branches, Topology
from pfkit.solver.metering import member_ends
from pfkit.solver.results.outcome import SolvedQuantities
from pfkit.solver.results.summaries import interface_dc_mva
from pfkit.solver.results.table import with_end_names
from pfkit.studies.common import listed
from pfkit.studies.contingency.outages import BRANCH_TABLES, Element, OutageResolver, StudyCase

NO_RATINGS = Code("no-ratings", "note", "No branch has a rating, so a study can find no overload.")
PARTLY_MONITORED = Code("partly-monitored", "note", "A study checks only the listed branches and buses.")

_ABSENT = {"T": "", "i": -1, "f": np.nan}  # What stands for no value, by the type of a column.
_BETWEEN_BUSES = ("lines", "transformers", "switches")
_BRANCH_KEYS = (*WINDING_BUSES, "circuit")
_NUMBER = r"(\d+\.?\d*|\.\d+)"
_TWO_LIMITS = re.compile(rf"{_NUMBER}\s+{_NUMBER}(?:\s+(.*))?", re.DOTALL)
_INTERFACE = re.compile(rf"([^:]+?)\s+{_NUMBER}(?:\s*MW)?\s*:(.+)", re.DOTALL | re.IGNORECASE)


class Ratings(NamedTuple):
    """For each end of each branch, the loading in percent that a flow of 1 pu causes; 0 if unrated."""

    at_from: Floats
    at_to: Floats
    by_current: Bools

    @property
    def rated(self) -> Bools:
        return (self.at_from > 0) | (self.at_to > 0)


def branch_ratings(net: Network, branches: Branches, rating: int) -> Ratings:
    """Read one rating set for the topology's branches."""
    column, span = f"rate{rating}_mva", branches.span
    mva, by_current = (
        np.zeros((2, len(branches))),
        np.full(len(branches), net.settings.line_ratings_are_currents),
    )
    for name in ("lines", "switches", "node_switches"):
        mva[:, span[name]] = peek(getattr(net, name), column)
    windings = np.array([peek(net.transformers, f"{winding}_{column}") for winding in WINDINGS])
    mva[:, span["transformers"]] = windings[0], np.where(windings[1] == 0, windings[0], windings[1])
    legs = branches.legs()
    mva[0, legs], mva[1, legs] = windings[:, branches.three_winding], 0
    by_current[span["transformers"]] = by_current[legs] = net.settings.transformer_ratings_are_currents
    at_from, at_to = np.divide(100 * net.base_mva, mva, out=np.zeros_like(mva), where=mva > 0)
    return Ratings(at_from, at_to, by_current)


def report_unrated(net: Network, branches: Branches, rating: int, report: Report) -> None:
    """Report the branches that are rated in set 1 but not in the chosen set, or that none is rated.

    Files often fill only the first set, and a study of another would then seem to have no overloads.
    """
    first, chosen = (branch_ratings(net, branches, k).rated & branches.closed for k in (1, rating))
    if count := int(np.count_nonzero(first & ~chosen)):
        name, row = branches.source(int(np.argmax(first & ~chosen)))
        message = f"the branch has a rating in set 1 but none in set {rating}, so its loading is not checked"
        more = and_more(count)
        report.add(MISSING_DATA, message + more, getattr(net, name).place(row), count)
    elif not chosen.any():
        report.add(NO_RATINGS, "no branch has a rating, so no loading is checked")


def branch_table(net: Network, topology: Topology, branches: Ints) -> Table:
    """Name some of the topology's branches. ``winding`` is 0, except in a three-winding transformer."""
    every = topology.branches
    span, legs, count = every.span, every.legs(), len(every)
    kind, circuit, row = np.full(count, "", TEXT), np.full(count, "", TEXT), np.zeros(count, np.int64)
    buses = {column: np.full(count, NO_BUS) for column in WINDING_BUSES}
    for name in BRANCH_TABLES:
        table, at = net.tables[name], span[name]
        kind[at], row[at], circuit[at] = name, np.arange(len(table)), peek(table, "circuit")
        for column in (column for column in WINDING_BUSES if column in table):
            buses[column][at] = peek(table, column)
    inside, numbers = span["node_switches"], peek(net.buses, "number")[topology.points.bus_row]
    buses["from_bus"][inside] = numbers[every.from_point[inside]]
    buses["to_bus"][inside] = numbers[every.to_point[inside]]
    whole, winding = np.arange(count), np.zeros(count, np.int64)
    whole[legs], winding[legs] = legs[0], [[1], [2], [3]]
    columns: dict[str, Array] = {"table": kind, "row": row, **buses, "circuit": circuit}
    named = {name: values[whole[branches]] for name, values in columns.items()}
    return with_end_names(Table(named | {"winding": winding[branches]}, name="branches"), net.buses)


def monitors_everything(net: Network) -> bool:
    return not len(net.monitored_branches) and not len(net.monitored_buses)


def monitored_branches(net: Network, topology: Topology) -> Bools:
    """Which of the topology's branches have their loading checked."""
    if monitors_everything(net):
        return np.ones(len(topology.branches), bool)
    return sorting.matching_rows(_keys_of_all(net, topology), _keys(net.monitored_branches)) >= 0


def _keys_of_all(net: Network, topology: Topology) -> list[Array]:
    return _keys(branch_table(net, topology, np.arange(len(topology.branches))))


def _keys(branches: Table) -> list[Array]:
    """The buses in rising order and the circuit, so that a branch may be named from any end."""
    buses = sorting.sort([peek(branches, column) for column in WINDING_BUSES], axis=0)
    return [*buses, np.strings.upper(np.strings.strip(peek(branches, "circuit")))]


class VoltageLimits(NamedTuple):
    """Limits in per unit, by bus. An infinite one is no limit."""

    low: Floats
    high: Floats
    drop: Floats  # From the base case.
    rise: Floats


def voltage_limits(net: Network, emergency: bool) -> VoltageLimits:
    """The tightest limits that ``monitored_buses`` gives each bus, or else the buses' own."""
    low, high, drop, rise = np.full((4, len(net.buses)), np.inf)
    if monitors_everything(net):
        return VoltageLimits(*_own_limits(net, emergency), drop, rise)
    table = net.monitored_buses
    rows = NumberIndex(peek(net.buses, "number")).rows(peek(table, "bus"))
    limits = VoltageLimits(-low, high, drop, rise)
    for limit, end in zip(limits, ("min", "max", "drop", "rise"), strict=True):
        tighter = np.fmax if end == "min" else np.fmin
        tighter.at(limit, rows[rows >= 0], peek(table, f"vm_{end}_pu")[rows >= 0])
    return limits


def _own_limits(net: Network, emergency: bool) -> tuple[Floats, Floats]:
    prefix = "emergency_" if emergency else ""
    low, high = (peek(net.buses, f"{prefix}v_{end}_pu") for end in ("min", "max"))
    return low, np.where(high > 0, high, np.inf)


class RatedInterfaces:
    """The interfaces that have a rating in one set. A flow is the weighted sum of those of the members.

    An interface that names equipment which the network lacks is left out. The solver warns of it.
    """

    def __init__(self, base: SolvedQuantities, rating: int) -> None:
        state, by_dc_mva = base.state, interface_dc_mva(base)
        table, members, count = (
            state.net.interfaces,
            state.net.interface_branches,
            len(state.topology.branches),
        )
        ends, sign = member_ends(state)
        owner = NumberIndex(peek(table, "number")).rows(peek(members, "interface"))
        broken = mask_of(owner[(owner >= 0) & (ends < 0)], len(table)) | np.isnan(by_dc_mva)
        self.rows = np.flatnonzero((peek(table, f"rate{rating}_mva") > 0) & ~broken)
        self.rating_mva = peek(table, f"rate{rating}_mva")[self.rows]
        self.base_dc_mva = by_dc_mva[self.rows]  # What their DC lines carry.
        self.is_mvar = peek(table, "quantity")[self.rows] == "mvar"
        used = sorting.isin(owner, self.rows)
        places = sorting.searchsorted(self.rows, owner[used]), ends[used]
        weights = (sign * peek(members, "weight"))[used]
        by_end = sparse.csr_array((weights, places), (len(self.rows), 2 * count))
        self.branches: Ints = sorting.unique(ends[used] % max(count, 1))
        self._at_from, self._at_to = by_end[:, self.branches], by_end[:, count + self.branches]
        self.lossless_weights = by_end[:, :count] - by_end[:, count:]  # By interface and branch.

    def percent(self, from_mva: Complexes, to_mva: Complexes, dc_mva: Complexes) -> Floats:
        """By interface and case, the signed flow in percent of the rating, from the flows of ``branches``."""
        power = self._at_from @ from_mva + self._at_to @ to_mva + dc_mva[:, None]
        flow: Floats = np.where(self.is_mvar[:, None], power.imag, power.real)
        return 100 * flow / self.rating_mva[:, None]


class MwLimits:
    """The ratings that a DC study checks: those of monitored branches, and then those of interfaces in MW.

    ``chosen`` narrows the branches further. ``meter`` turns changes of flow by branch into those by limit.
    """

    def __init__(self, base: SolvedQuantities, rating: int, chosen: Bools | bool = True) -> None:
        net, topology = base.state.net, base.state.topology
        ratings, interfaces = branch_ratings(net, topology.branches, rating), RatedInterfaces(base, rating)
        branches = np.flatnonzero(ratings.rated & monitored_branches(net, topology) & chosen)
        in_mw = np.flatnonzero(~interfaces.is_mvar)
        own = sparse.eye_array(len(topology.branches), format="csr")[branches]
        self.meter = sparse.vstack([own, interfaces.lossless_weights[in_mw]], format="csr")
        of_branches = 100 * net.base_mva / np.maximum(ratings.at_from, ratings.at_to)[branches]
        self.rating_mw = np.append(of_branches, interfaces.rating_mva[in_mw])
        labels, rows = branch_table(net, topology, branches), interfaces.rows[in_mw]
        self._interfaces, self._base_dc_mw = rows, interfaces.base_dc_mva.real[in_mw, None]
        labels["interface"] = ""
        blanks = {
            c: np.full(len(rows), _ABSENT[labels[c].dtype.kind], labels[c].dtype) for c in labels.columns
        }
        names = peek(net.interfaces, "name")[rows]
        names = np.where(names == "", peek(net.interfaces, "number")[rows].astype(TEXT), names)
        known = {"table": "interfaces", "row": rows, "winding": 0, "interface": names}
        self._labels = concatenate([labels, Table(blanks | known)])

    def __len__(self) -> int:
        return len(self.rating_mw)

    def flows(self, flows_mw: Floats, dc_mw: Floats | None = None) -> Floats:
        """Turn flows by branch and case into flows by limit and case.

        ``dc_mw`` is what DC lines carry, by row of ``net.interfaces`` and case. By default, their base flows.
        """
        metered: Floats = self.meter @ flows_mw
        first_interface = len(self) - len(self._interfaces)
        metered[first_interface:] += self._base_dc_mw if dc_mw is None else dc_mw[self._interfaces]
        return metered

    def labels(self, limits: Ints) -> dict[str, Array]:
        """The columns that name some of the limits. -1 gives blanks."""
        columns = {name: self._labels[name] for name in self._labels.columns}
        return {name: at_rows(values, limits, _ABSENT[values.dtype.kind]) for name, values in columns.items()}


def report_unchecked(net: Network, topology: Topology, rating: int, report: Report) -> None:
    """Report what the tables say to monitor, but the study cannot check."""
    interfaces, branches, buses = net.interfaces, net.monitored_branches, net.monitored_buses
    unrated = (peek(interfaces, "rate1_mva") > 0) & ~(peek(interfaces, f"rate{rating}_mva") > 0)
    message = f"interface {{number}} has a rating in set 1 but none in set {rating}, so it is not checked"
    report.rows(MISSING_DATA, interfaces, unrated, message)
    if monitors_everything(net):
        return
    lacking = sorting.matching_rows(_keys(branches), _keys_of_all(net, topology)) < 0
    message = "there is no branch {from_bus} to {to_bus}, circuit {circuit}, to monitor"
    report.rows(UNMATCHED, branches, lacking, message)
    lacking = ~sorting.isin(peek(buses, "bus"), peek(net.buses, "number"))
    report.rows(UNMATCHED, buses, lacking, "there is no bus {bus} to monitor")
    negative = (peek(buses, "vm_drop_pu") < 0) | (peek(buses, "vm_rise_pu") < 0)
    report.rows(BAD_VALUE, buses, negative, "the drop and rise allowed at bus {bus} cannot be negative")
    report.raise_errors()
    message = (
        f"only {len(branches):,} listed branches and {len(sorting.unique(peek(buses, 'bus'))):,} buses "
        "are checked against limits"
    )
    report.add(PARTLY_MONITORED, message)


def with_monitored(net: Network, statements: Any, emergency: bool) -> Network:
    """A copy of the network whose tables say what the ``monitor`` argument of ``contingencies`` says.

    Its branches and buses replace those that the network lists. Its interfaces are added.
    """
    if statements is None:
        return net
    writer = _TableWriter(net.copy(), emergency)
    for statement in [statements] if isinstance(statements, Mapping) else listed(statements):
        writer.add(statement)
    return writer.net


class _TableWriter:
    """Turns statements of what to monitor into rows of a network's tables."""

    def __init__(self, net: Network, emergency: bool) -> None:
        self.net, self._emergency, self._replaced = net, emergency, False

    def add(self, statement: Any) -> None:
        """Add one statement. Whatever does not begin with a known word is a selection of buses."""
        word, rest = [*statement.split(maxsplit=1), "", ""][:2] if isinstance(statement, str) else ("", "")
        word, rest = word.lower(), rest.strip()
        if word == "interface":
            self._interface(rest)
        elif word in ("voltages", "deviations"):
            self._voltages(word, rest)
        elif word in ("line", "transformer", "switch", "branch"):
            for table, row in self._elements(statement):
                self._branches(self.net.tables[table][[row]])
        elif word in ("branches", "ties"):
            selection = re.sub(r"(?i)^(in|from)\s+", "", rest) or "all"
            if not self._branches_at(select_buses(self.net, selection), word):
                fail(BAD_OPTION, f"no branch meets {statement!r}, so there is nothing to monitor")
        else:
            chosen = select_buses(self.net, statement)
            self._branches_at(chosen, "both")
            low, high = _own_limits(self.net, self._emergency)
            self._buses(chosen, vm_min_pu=low[chosen], vm_max_pu=high[chosen])

    def _branches_at(self, chosen: Bools, which: str) -> int:
        """Add the "branches" among some buses, the "ties" that leave them, or "both". Return their count."""
        count = 0
        for table in (self.net.tables[name] for name in _BETWEEN_BUSES):
            columns = [column for column in WINDING_BUSES if column in table]
            inside = np.array([at_buses(self.net, chosen, table, column) for column in columns])
            outside = ~inside & np.array([peek(table, column) != NO_BUS for column in columns])
            leaves = outside.any(axis=0)
            wanted = inside.any(axis=0) & {"branches": ~leaves, "ties": leaves, "both": True}[which]
            self._branches(table[wanted])
            count += int(wanted.sum())
        return count

    def _voltages(self, word: str, text: str) -> None:
        found = _TWO_LIMITS.fullmatch(text)
        if not found or (word == "voltages" and float(found[1]) >= float(found[2])):
            example = "voltages 0.95 1.05 area 1" if word == "voltages" else "deviations 0.03 0.06 area 1"
            fail(BAD_OPTION, f"expected two limits in pu, as in {example!r}, found '{word} {text}'")
        first, second = ("vm_min_pu", "vm_max_pu") if word == "voltages" else ("vm_drop_pu", "vm_rise_pu")
        self._buses(
            select_buses(self.net, found[3] or "all"), **{first: float(found[1]), second: float(found[2])}
        )

    def _interface(self, text: str) -> None:
        """Add an interface that has one rating in every set. A flow counts from the first bus named."""
        if not (found := _INTERFACE.fullmatch(text)):
            example = "interface WEST 200: line 1 2; line 4 3"
            fail(BAD_OPTION, f"expected a name, MW and branches, as in {example!r}, found 'interface {text}'")
        number = int(peek(self.net.interfaces, "number").max(initial=0)) + 1
        ratings = {f"rate{k}_mva": float(found[2]) for k in range(1, RATING_SETS + 1)}
        self.net.interfaces.append(number=number, name=found[1].strip("'\""), **ratings)
        finder = EquipmentFinder(self.net)
        for member in filter(str.strip, found[3].split(";")):
            branches = self._elements(member)
            near, far = map(int, re.findall(r"\d+", member)[:2])
            for key in finder.metered_ends(branches, near, far):
                # The table does not say which kind of branch is meant, so only one may have this key.
                finder.find("branch", words_for(key[:3], key[3]))
                columns = dict(zip(_BRANCH_KEYS, key, strict=True))
                self.net.interface_branches.append(interface=number, **columns)

    def _elements(self, text: str) -> tuple[Element, ...]:
        case = OutageResolver(self.net, Report()).outages([[text]])[0].case
        elements = case.outages
        if case != StudyCase(elements) or any(table not in _BETWEEN_BUSES for table, _ in elements):
            fail(BAD_OPTION, f"only a line, transformer or switch can be monitored, not {text.strip()!r}")
        return elements

    def _branches(self, table: Table) -> None:
        columns = {column: peek(table, column) for column in _BRANCH_KEYS if column in table}
        self._extend(self.net.monitored_branches, columns, len(table))

    def _buses(self, chosen: Bools, **limits: Floats | float) -> None:
        numbers = peek(self.net.buses, "number")[chosen]
        columns = {name: np.broadcast_to(values, len(numbers)) for name, values in limits.items()}
        self._extend(self.net.monitored_buses, {"bus": numbers, **columns}, len(numbers))

    def _extend(self, table: Table, columns: Mapping[str, Array], count: int) -> None:
        if not self._replaced:
            self._replaced = True
            for old in (self.net.monitored_branches, self.net.monitored_buses):
                old.remove(np.arange(len(old)))
        if count:
            extend(table, columns, Origin.unknown(count))
