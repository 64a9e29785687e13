"""Writes EPC's branch, transformer and impedance correction table records.

The predicates at the top tell the reduction which transformers a record can represent. The conversions are
the inverse of those in ``lowering.branch_records``.
"""

import numpy as np

from pfkit.core import sorting
from pfkit.core.arrays import Array, Bools, Floats
from pfkit.core.diagnostics import APPROXIMATED, DROPPED, Report
from pfkit.core.sorting import matching_rows
from pfkit.core.table import Table, peek
from pfkit.formats.common.field_values import fields_from, or_else
from pfkit.formats.common.mapping import (
    emitted_fields,
)
from pfkit.formats.common.queries import (
    both_branches,
    closed_windings,
    corrected_by_angle,
    has_tertiary,
    pair_keys,
    regulates_remote_bus,
)
from pfkit.formats.epc import fields
from pfkit.formats.epc.emitting.tables import (
    BusFields,
    finite,
    owner_fields,
    records,
    status_fields,
    unquoted,
)
from pfkit.formats.epc.fields import FIXED_TAP, HOLDS_MW, HOLDS_VOLTAGE
from pfkit.formats.epc.lowering.branch_records import winding_scale
from pfkit.formats.reduction import unique_circuits
from pfkit.network.identity import occurrences
from pfkit.network.model import Network
from pfkit.network.schema.branches import WINDINGS

_PAIRS = (("ps", "", "12", "tbase"), ("pt", "31", "31", "tbasept"), ("ts", "23", "23", "tbasets"))
_WINDING_FIELDS = (
    ("w1", "from_bus", "vnomp", "tapp"),
    ("w2", "to_bus", "vnoms", "tapfs"),
    ("w3", "tertiary_bus", "vnomt", "tapft"),
)


def has_equal_end_shunts(net: Network) -> Bools:
    """The two-winding transformers whose end shunts are equal, which is how gmag and bmag are read."""
    table = net.transformers
    same = [peek(table, f"from_{part}_pu") == peek(table, f"to_{part}_pu") for part in "gb"]
    return np.asarray(np.logical_and(*same) & ~has_tertiary(net.transformers))


def controlled_on_primary(net: Network) -> Bools:
    """The transformers with no active control on winding 2 or 3, and at most one open winding."""
    table = net.transformers
    fixed = [
        (peek(table, f"{w}_control") == "none") | ~peek(table, f"{w}_control_enabled") for w in WINDINGS[1:]
    ]
    return np.asarray(np.logical_and(*fixed) & (closed_windings(table) > 1))


def _writable_tables(net: Network) -> tuple[Array, Bools]:
    """The numbers of the correction tables that fit a record, and whether each follows the angle."""
    curves = net.impedance_corrections
    numbers, first, table, sizes = sorting.unique(
        peek(curves, "number"), return_index=True, return_inverse=True, return_counts=True
    )
    odd = (peek(curves, "factor_imaginary") != 0) | (peek(curves, "factor_real") == 0)
    fits = (sizes <= fields.TABLE_POINTS) & (np.bincount(table, odd, len(numbers)) == 0)
    follows = peek(curves, "follows")[first]
    by_shifters = sorting.isin(
        numbers, peek(net.transformers, "w1_correction_table")[corrected_by_angle(net.transformers)]
    )
    return numbers[fits], ((follows == "angle") | ((follows == "auto") & by_shifters))[fits]


def has_writable_correction(net: Network) -> Bools:
    """The transformers whose impedance correction EPC can represent.

    The only table must be on the primary and fit a record. A record says whether its table follows the ratio
    or the angle, so that must suit this transformer.
    """
    table, curves = net.transformers, net.impedance_corrections
    number, (numbers, by_angle) = peek(table, "w1_correction_table"), _writable_tables(net)
    undecided = sorting.isin(number, peek(curves, "number")[peek(curves, "follows") == "auto"])
    misread = undecided & (sorting.isin(number, numbers[by_angle]) != corrected_by_angle(table))
    others = (peek(table, "w2_correction_table") != 0) | (peek(table, "w3_correction_table") != 0)
    by_pairs = has_tertiary(net.transformers) & (peek(table, "corrected") == "pairs")
    return np.asarray(
        sorting.isin(number, numbers) & ~misread & ~others & ~by_pairs & (peek(table, "w2_angle_deg") == 0)
    )


def branch_records(net: Network, buses: BusFields, report: Report) -> dict[str, Table]:
    """The branch, transformer and z_table records of a reduced network."""
    _name_circuits(net, report)
    lines = net.lines
    branches = records(
        lines,
        **_shared_fields(lines, buses),
        **status_fields(lines),
        **emitted_fields(lines, [*fields.SECTION, *fields.BRANCH]),
        **fields_from(lines, r="r_pu", x="x_pu", b="charging_pu"),
        sec=peek(lines, "section").clip(min=1),
        ohms=0,
    )
    return {
        "branch": branches,
        "transformer": _transformers(net, buses, report),
        "z_table": _tables(net, report),
    }


def _shared_fields(table: Table, buses: BusFields) -> dict[str, Array]:
    return buses.ends(table) | buses.area_zone(table, "from_bus") | owner_fields(table)


def _name_circuits(net: Network, report: Report) -> None:
    """Fit circuit ids to two characters, also in the interfaces and FACTS devices that refer to them."""
    old = both_branches(net)
    new = unique_circuits(old, 2, report, unquoted)
    net.lines["circuit"], net.transformers["circuit"] = np.split(new, [len(net.lines)])
    for members in filter(len, (net.interface_branches, net.facts)):
        wanted, existing = ([pair_keys(t["from_bus"], t["to_bus"]), t["circuit"]] for t in (members, old))
        rows = matching_rows(wanted, existing)
        members["circuit"][rows >= 0] = new[rows[rows >= 0]]


def _transformers(net: Network, buses: BusFields, report: Report) -> Table:
    """The transformer records, with impedances on each transformer's own MVA base."""
    table, three = net.transformers, has_tertiary(net.transformers)
    found = _shared_fields(table, buses) | status_fields(table) | _windings(table, buses, report)
    for pair, column, rated, base_field in _PAIRS:
        base_mva = or_else(peek(table, f"base{rated}_mva"), net.base_mva)
        found[base_field] = base_mva if pair == "ps" else base_mva * three
        for part in "rx":
            own_pu = peek(table, f"{part}{column}_pu") * base_mva / net.base_mva
            found[f"z{pair}{part}"] = own_pu if pair == "ps" else own_pu * three
    for part in "gb":
        whole = peek(table, f"from_{part}_pu") + peek(table, f"to_{part}_pu")
        found[f"{part}mag"] = whole * net.base_mva / found["tbase"]
    for code, winding in fields.OPEN_WINDINGS.items():
        found["st"] = np.where(
            three & (found["st"] == 1) & ~peek(table, f"{winding}_in_service"), code, found["st"]
        )
    scale = winding_scale(found["vnomp"], found["f_bkv"])
    return records(
        table,
        **found,
        **_control(table, buses, scale, report),
        **buses.named(peek(table, "tertiary_bus"), "tert_"),
        **buses.named(peek(table, "star_bus"), "int_"),
        **emitted_fields(table, fields.TRANSFORMER),
        iztabl=peek(table, "w1_correction_table"),
    )


def _windings(table: Table, buses: BusFields, report: Report) -> dict[str, Array]:
    """The rated voltage and the tap of each winding.

    A correction table is a function of the tap. So a winding with a table is rated at its bus's base voltage,
    which makes the tap equal to the ratio.
    """
    found = {}
    for winding, bus, rated_field, tap_field in _WINDING_FIELDS:
        bus_kv = buses.of(peek(table, bus), "base_kv")
        rated_kv = peek(table, f"{winding}_nominal_kv") * (peek(table, f"{winding}_correction_table") == 0)
        found[rated_field] = or_else(rated_kv, bus_kv)
        nominal_kv = peek(table, f"{winding}_nominal_kv")
        message = "a winding with a correction table is written as rated at the base voltage of its bus"
        report.rows(
            APPROXIMATED,
            table,
            (nominal_kv != 0) & (nominal_kv != found[rated_field]),
            message,
            f"{winding}_nominal_kv",
        )
        found[tap_field] = peek(table, f"{winding}_ratio_pu") / winding_scale(found[rated_field], bus_kv)
    return found


def _control(table: Table, buses: BusFields, scale: Floats, report: Report) -> dict[str, Array]:
    """The tap control fields. A control that is off, or that EPC lacks, becomes a fixed tap."""
    control, regulated = peek(table, "w1_control"), peek(table, "w1_regulated_bus")
    asymmetric = control == "mw_asymmetric"
    report.rows(APPROXIMATED, table, asymmetric, "the phase shifter becomes a symmetric one", "w1_control")
    kind = fields.tap_types(table)
    message = "a control that is switched off, or that the format lacks, becomes a fixed tap"
    report.rows(DROPPED, table, (kind == FIXED_TAP) & (control != "none"), message, "w1_control")

    def tap_or_angle(part: str) -> Floats:
        ratio, angle = peek(table, f"w1_ratio_{part}_pu") / scale, peek(table, f"w1_angle_{part}_deg")
        return finite(np.where(kind == HOLDS_MW, angle, ratio))

    def band(end: str) -> Floats:
        return finite(
            np.where(kind > HOLDS_VOLTAGE, peek(table, f"w1_flow_{end}_mva"), peek(table, f"w1_v_{end}_pu"))
        )

    # Real files have a negative step where a higher tap lowers the regulated voltage.
    beyond_own = regulates_remote_bus(table) & (peek(table, "w1_regulated_side") == "own")
    own_side = (regulated == peek(table, "from_bus")) | beyond_own
    return {
        **buses.named(regulated, "reg_"),
        "type": kind,
        "tmax": tap_or_angle("max"),
        "tmin": tap_or_angle("min"),
        "vtmax": band("max"),
        "vtmin": band("min"),
        "stepp": np.where((kind == HOLDS_VOLTAGE) & ~own_side, -1, 1) * tap_or_angle("step") + 0.0,
    }


def _tables(net: Network, report: Report) -> Table:
    curves, (numbers, by_angle) = net.impedance_corrections, _writable_tables(net)
    kept = sorting.isin(peek(curves, "number"), numbers)
    message = (
        f"an EPC table holds at most {fields.TABLE_POINTS} real factors, so table {{number}} is left out"
    )
    report.rows(DROPPED, curves, ~kept, message)
    points = curves[kept]
    row, place = sorting.searchsorted(numbers, points["number"]), occurrences(points["number"])
    columns: dict[str, Array] = {"no": numbers, "ta": by_angle.astype(np.int64)}
    for column, letter in (("tap", "t"), ("factor_real", "f")):
        grid = np.zeros((fields.TABLE_POINTS, len(numbers)))
        grid[place, row] = points[column]
        columns |= {f"{letter}{k}": values for k, values in enumerate(grid)}
    return Table(columns)
