"""The branch model, and the admittance matrices that the branches and shunts make.

Every branch (line, transformer winding, switch or FACTS series element) is the same two-port:

    from bus -- t1:1 -- r + jx -- 1:t2 -- to bus        t = ratio * exp(j angle)

Half of the charging b lies at each side of the impedance, inside the ratios. The end shunts y_from and y_to
lie at the buses, outside the ratios. With y = 1 / (r + jx), the currents that enter the branch are

    I_from = Yff V_from + Yft V_to      Yff = (y + jb/2) / |t1|^2 + y_from      Yft = -y / (conj(t1) t2)
    I_to   = Ytf V_from + Ytt V_to      Ytt = (y + jb/2) / |t2|^2 + y_to        Ytf = -y / (t1 conj(t2))

A three-winding transformer is three such branches, the legs of a star. All values are per unit on the system
base. Angles are in radians, and a positive winding angle makes its bus lead.

The work has three steps. ``branch_parameters`` reads r, x, b and t from the tables, ``two_ports`` turns them
into the four admittances, and ``assemble`` adds those into the matrix. A tap control changes the parameters
and repeats the last two steps.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Bools, Complexes, Floats, Ints, sum_at
from pfkit.core.diagnostics import BAD_VALUE, GUESSED, UNMATCHED, Report, fail
from pfkit.core.jit import kernel
from pfkit.core.table import Table, filled_columns, peek
from pfkit.network.columns import Choice, finite, finite_pair
from pfkit.network.graph import Pattern, components
from pfkit.network.schema.branches import WINDINGS
from pfkit.network.topology import Branches, NetworkTables, Topology

# Only a tie can merge its two ends. In any other branch, a smaller impedance is replaced by this reactance.
LEAST_IMPEDANCE_PU = 1e-7

_END_SHUNT_COLUMNS = frozenset({"from_g_pu", "from_b_pu", "to_g_pu", "to_b_pu"})
SHUNT_EQUIPMENT = {"shunts": "shunt", "switched_shunts": "switched_shunt"}


@dataclass
class BranchParameters:
    """The impedance, shunts and ratios of every branch, row for row with ``Topology.branches``."""

    conducts: Bools  # True if the branch is closed and is not a tie.
    impedance: Complexes  # With the impedance correction applied.
    charging: Floats
    from_shunt: Complexes
    to_shunt: Complexes
    from_ratio: Floats
    to_ratio: Floats
    from_angle: Floats
    to_angle: Floats

    def take(self, branches: Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[branches] for field in fields(self)))

    def copy(self) -> Self:
        return type(self)(*(getattr(self, field.name).copy() for field in fields(self)))


def branch_parameters(
    net: NetworkTables, branches: Branches, report: Report | None = None
) -> BranchParameters:
    """Read the parameters of all branches from the tables. An open one gets no impedance and no shunts."""
    report = report or Report()
    count, span = len(branches), branches.span
    parameters = BranchParameters(
        conducts=branches.closed & ~branches.tie,
        impedance=np.zeros(count, complex),
        charging=np.zeros(count),
        from_shunt=np.zeros(count, complex),
        to_shunt=np.zeros(count, complex),
        from_ratio=np.ones(count),
        to_ratio=np.ones(count),
        from_angle=np.zeros(count),
        to_angle=np.zeros(count),
    )
    for name in ("lines", "transformers"):
        table, at = getattr(net, name), span[name]
        closed = branches.closed[at]
        parameters.impedance[at] = finite_pair(table, "r_pu", "x_pu", report, closed)
        parameters.charging[at] = finite(table, "charging_pu", report, closed)
        if not _END_SHUNT_COLUMNS.isdisjoint(filled_columns(table)):
            parameters.from_shunt[at] = finite_pair(table, "from_g_pu", "from_b_pu", report, closed)
            parameters.to_shunt[at] = finite_pair(table, "to_g_pu", "to_b_pu", report, closed)
    for name in ("switches", "node_switches"):
        parameters.impedance[span[name]] = 1j * finite(
            getattr(net, name), "x_pu", report, branches.closed[span[name]]
        )
    if len(net.facts):
        closed = branches.closed[span["facts"]]
        parameters.impedance[span["facts"]] = np.where(
            peek(net.facts, "series_mode") == "impedance",
            finite_pair(net.facts, "series_r_pu", "series_x_pu", report, closed),
            1j * finite(net.facts, "link_x_pu", report, closed),
        )
    if len(net.transformers):
        _read_windings(net, branches, parameters, report)
        set_transformer_impedances(net, branches, parameters, report)
    report.raise_errors()
    return parameters


def _tap(table: Table, winding: str, used: Bools, report: Report) -> tuple[Floats, Floats]:
    """The ratio and the angle of one winding of each transformer."""
    column = f"{winding}_ratio_pu"
    ratio = np.where(used, finite(table, column, report, used), 1.0)
    report.rows(BAD_VALUE, table, ratio < 1e-6, f"expected a positive ratio, found {{{column}}}", column)
    return ratio, np.radians(finite(table, f"{winding}_angle_deg", report, used))


def _read_windings(
    net: NetworkTables, branches: Branches, parameters: BranchParameters, report: Report
) -> None:
    """Fill in the transformers' ratios and angles, and move the shunts of a three-winding one to its legs."""
    table, at, three = net.transformers, branches.span["transformers"], branches.three_winding
    closed = branches.closed[at]
    two_winding = closed.copy()
    two_winding[three] = False
    parameters.from_ratio[at], parameters.from_angle[at] = _tap(table, "w1", two_winding, report)
    parameters.to_ratio[at], parameters.to_angle[at] = _tap(table, "w2", two_winding, report)
    message = f"the transformer has no impedance, and is given a reactance of {LEAST_IMPEDANCE_PU:g} pu"
    report.rows(GUESSED, table, two_winding & (parameters.impedance[at] == 0), message, "x_pu")
    if not len(three):
        return
    stars, (first, second, third) = table[three], branches.legs()
    # The tap of an open winding may still govern the correction of the pairwise impedances.
    by_pairs = (peek(stars, "corrected") == "pairs") & branches.closed[branches.legs()].any(axis=0)
    for winding, legs in zip(WINDINGS, (first, second, third), strict=True):
        parameters.from_ratio[legs], parameters.from_angle[legs] = _tap(
            stars, winding, branches.closed[legs] | by_pairs, report
        )
    parameters.from_shunt[second] = finite_pair(stars, "to_g_pu", "to_b_pu", report, branches.closed[second])
    parameters.to_shunt[first] = parameters.charging[first] = 0


def set_transformer_impedances(
    net: NetworkTables, branches: Branches, parameters: BranchParameters, report: Report
) -> None:
    """Set the series impedance of every transformer branch, for the taps that ``parameters`` holds.

    The impedance is multiplied by the factors of the impedance correction tables. With three windings, the
    column ``corrected`` says whether the factors apply to the pairwise impedances or to the legs of the
    star.
    """
    table, at, three = net.transformers, branches.span["transformers"], branches.three_winding
    used = branches.closed[at].copy()
    ratio, angle = np.ones((3, len(table))), np.zeros((3, len(table)))
    ratio[:2] = parameters.from_ratio[at], parameters.to_ratio[at]
    angle[:2] = parameters.from_angle[at], parameters.to_angle[at]
    legs = branches.legs()
    ratio[:, three], angle[:, three] = parameters.from_ratio[legs], parameters.from_angle[legs]
    used[three] = branches.closed[legs].any(axis=0)
    impedance = finite_pair(table, "r_pu", "x_pu", report, used)
    corrected = any(peek(table, f"{winding}_correction_table").any() for winding in WINDINGS)
    factors = correction_factors(net, ratio, np.degrees(angle), report) if corrected else np.ones_like(ratio)
    parameters.impedance[at] = impedance * (factors[0] * factors[1])
    if len(three):
        z23 = finite_pair(table, "r23_pu", "x23_pu", report, used)
        z31 = finite_pair(table, "r31_pu", "x31_pu", report, used)
        pairs, factors = np.array([impedance, z23, z31])[:, three], factors[:, three]
        by_pairs = Choice(table, "corrected", report).among("pairs")[three]
        parameters.impedance[legs] = np.where(
            by_pairs, star_legs(pairs * factors), star_legs(pairs) * factors
        )


def star_legs(pairs: Complexes) -> Complexes:
    """The impedances of the three legs of a star, from those between windings 1-2, 2-3 and 3-1."""
    z12, z23, z31 = pairs
    legs: Complexes = np.array([z12 + z31 - z23, z12 + z23 - z31, z23 + z31 - z12]) / 2
    return legs


def correction_factors(net: NetworkTables, ratio: Floats, angle_deg: Floats, report: Report) -> Complexes:
    """Interpolate each winding's impedance correction table at its ratio or angle.

    The arguments and the result have a row for each winding and a column for each transformer. A table that
    does not say which of the two it follows is read at the angle on a phase shifter, and otherwise at the
    ratio. Where the tables scale the pairwise impedances, all three are read at the tap of the first winding
    that has a control.
    """
    table, curves = net.transformers, net.impedance_corrections
    numbers = np.array([peek(table, f"{winding}_correction_table") for winding in WINDINGS])
    controls = np.array([peek(table, f"{winding}_control") for winding in WINDINGS])
    adjusted = controls != "none"
    by_pairs = (
        (peek(table, "corrected") == "pairs") & (peek(table, "tertiary_bus") >= 0) & adjusted.any(axis=0)
    )
    governing = np.where(by_pairs, adjusted.argmax(axis=0), np.arange(3)[:, None]), np.arange(len(table))
    ratio, angle_deg = ratio[governing], angle_deg[governing]
    shifts = np.strings.startswith(controls, "mw")[governing] | ((angle_deg != 0) & ~adjusted[governing])
    every = np.ones(len(curves), bool)
    taps = finite(curves, "tap", report, every)
    values = finite_pair(curves, "factor_real", "factor_imaginary", report, every)
    values.real = finite(curves, "factor_real", report, every)
    factors = np.ones(numbers.shape, complex)
    for number in sorting.unique(numbers[numbers != 0]):
        users, rows = numbers == number, np.flatnonzero(peek(curves, "number") == number)
        if not len(rows):
            message = f"there is no impedance correction table {number}, so the impedance is not corrected"
            report.rows(UNMATCHED, table, users.any(axis=0), message)
            continue
        rows = rows[sorting.argsort(taps[rows], kind="stable")]
        follows = peek(curves, "follows")[rows[0]]
        by_angle = shifts[users] if follows == "auto" else follows == "angle"
        factors[users] = np.interp(
            np.where(by_angle, angle_deg[users], ratio[users]), taps[rows], values[rows]
        )
    return factors


class TwoPorts(NamedTuple):
    """The admittances Yff, Yft, Ytf and Ytt of each branch, as the module's docstring defines them."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes

    def flows(self, v_from: Complexes, v_to: Complexes) -> tuple[Complexes, Complexes]:
        """The complex power that enters at each end."""
        return (
            v_from * np.conj(self.ff * v_from + self.ft * v_to),
            v_to * np.conj(self.tf * v_from + self.tt * v_to),
        )

    def take(self, branches: Ints) -> "TwoPorts":
        return TwoPorts(*(values[branches] for values in self))


def two_ports(parameters: BranchParameters) -> TwoPorts:
    """The four admittances of each branch. An open branch has zeros, and a tie has only its shunts."""
    p, count = parameters, len(parameters.conducts)
    ports = TwoPorts(*(np.empty(count, complex) for _ in TwoPorts._fields))
    _fill_two_ports(
        p.conducts, p.impedance, p.charging, p.from_shunt, p.to_shunt, p.from_ratio, p.to_ratio, *ports
    )
    shifted = np.flatnonzero(p.from_angle != p.to_angle)
    shift = np.exp(1j * (p.from_angle[shifted] - p.to_angle[shifted]))
    ports.ft[shifted] *= shift
    ports.tf[shifted] /= shift
    return ports


@kernel
def _fill_two_ports(
    conducts: Bools,
    impedance: Complexes,
    charging: Floats,
    from_shunt: Complexes,
    to_shunt: Complexes,
    from_ratio: Floats,
    to_ratio: Floats,
    ff: Complexes,
    ft: Complexes,
    tf: Complexes,
    tt: Complexes,
) -> None:
    """Set the four admittances of each branch, without its phase shift."""
    for k in range(len(conducts)):
        r, x = impedance[k].real, impedance[k].imag
        if r * r + x * x < LEAST_IMPEDANCE_PU * LEAST_IMPEDANCE_PU:
            r, x = 0.0, LEAST_IMPEDANCE_PU
        scale = conducts[k] / (r * r + x * x)
        series = complex(r * scale, -x * scale)
        inner = series + complex(0, charging[k] / 2)
        per_from, per_to = 1 / from_ratio[k], 1 / to_ratio[k]
        ff[k] = inner * (per_from * per_from) + from_shunt[k]
        tt[k] = inner * (per_to * per_to) + to_shunt[k]
        ft[k] = tf[k] = series * -(per_from * per_to)


def system_base(net: NetworkTables) -> float:
    if not 0 < net.base_mva < np.inf:
        fail(BAD_VALUE, f"the system base must be positive, not {net.base_mva} MVA")
    return float(net.base_mva)


def shunt_admittances(
    net: NetworkTables, topology: Topology, name: str, report: Report
) -> tuple[Ints, Complexes]:
    """The point and admittance of each row of ``shunts`` or ``switched_shunts``; 0 if out of service."""
    table = getattr(net, name)
    points = topology.points.of(table, SHUNT_EQUIPMENT[name])
    used = peek(table, "in_service") & topology.points.in_service[points]
    return points, finite_pair(table, "g_mw", "b_mvar", report, used) * (1 / system_base(net))


def assemble(topology: Topology, ports: TwoPorts, node_shunts: Complexes | None = None) -> Complexes:
    """The values of the node admittance matrix, entry for entry with ``topology.pattern``."""
    pattern, branches = topology.pattern, topology.branches
    values = np.zeros(len(pattern.column), complex)
    if node_shunts is not None:
        values[pattern.diagonal] = node_shunts
    _add_branches(branches.from_node, branches.to_node, pattern, ports, values)
    return values


@kernel
def _add_branches(
    from_node: Ints, to_node: Ints, pattern: Pattern, ports: TwoPorts, values: Complexes
) -> None:
    for k in range(len(from_node)):
        values[pattern.start[from_node[k]]] += ports.ff[k]
        values[pattern.start[to_node[k]]] += ports.tt[k]
        values[pattern.forward[k]] += ports.ft[k]
        values[pattern.backward[k]] += ports.tf[k]


def node_admittance(topology: Topology, ports: TwoPorts, node_shunts: Complexes) -> Any:
    """The node admittance matrix, as a SciPy sparse array."""
    from scipy import sparse

    pattern = topology.pattern
    values = assemble(topology, ports, node_shunts)
    return sparse.coo_array((values, (pattern.rows(), pattern.column)), shape=(topology.size,) * 2).tocsr()


def bus_admittance(net: NetworkTables) -> Any:
    """The admittance matrix of the branches and shunts, row for row with the buses. Loads are not in it.

    Points that are not buses are removed by Kron reduction, Y = Ybb - Ybh inv(Yhh) Yhb. Every bus keeps its
    own row, so a tie between two buses enters with its own reactance, or with ``LEAST_IMPEDANCE_PU`` if it
    has none.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    report = Report()
    topology = Topology(net, report)
    branches, points, buses = topology.branches, topology.points, len(net.buses)
    parameters = branch_parameters(net, branches, report)
    inside = branches.tie & (points.bus_row[branches.from_point] == points.bus_row[branches.to_point])
    parameters.conducts = branches.closed & ~inside
    index = components(len(points), branches.from_point[inside], branches.to_point[inside])
    first, second, size = index[branches.from_point], index[branches.to_point], int(index.max(initial=-1)) + 1
    shunts = np.zeros(size, complex)
    for name in SHUNT_EQUIPMENT:
        at, admittance = shunt_admittances(net, topology, name, report)
        shunts += sum_at(index[at], admittance, size)
    rows = np.concatenate([first, first, second, second, np.arange(size)])
    columns = np.concatenate([first, second, first, second, np.arange(size)])
    whole = sparse.coo_array(
        (np.concatenate([*two_ports(parameters), shunts]), (rows, columns)), (size, size)
    )
    whole = whole.tocsr()
    matrix = whole[:buses, :buses]
    # Hidden points that are cut off from all buses do not affect the result, and could make Yhh singular.
    part = components(size, first[branches.closed], second[branches.closed])
    hidden = buses + np.flatnonzero(sorting.isin(part[buses:], part[:buses]))
    if len(hidden):
        inverse = spsolve(whole[hidden][:, hidden].tocsc(), sparse.eye_array(len(hidden), format="csc"))
        inverse = sparse.csr_array(inverse.reshape(len(hidden), -1))
        matrix = (matrix - whole[:buses][:, hidden] @ inverse @ whole[hidden][:, :buses]).tocsr()
    matrix.eliminate_zeros()
    return matrix
