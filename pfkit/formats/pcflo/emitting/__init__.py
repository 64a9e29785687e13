"""A network as the five files of a case. All are always written, so none of an older case is left."""

import numpy as np

from pfkit.formats.bus_branch import regulates_alone
from pfkit.formats.equivalents import Holds, numbered_within, reduce_to, report_dropped, unique_names
from pfkit.formats.lookup import at_buses
from pfkit.formats.meaning import Emitted
from pfkit.formats.numbering import counted
from pfkit.formats.pcflo.emitting.branches import branch_records, split_shunts
from pfkit.formats.pcflo.emitting.buses import bus_records
from pfkit.formats.pcflo.emitting.devices import take_devices
from pfkit.formats.pcflo.emitting.options import option_records
from pfkit.formats.spreadsheets import as_text_cells
from pfkit.network.model import Network
from pfkit.network.topology import Topology
from pfkit.syntax import sorting
from pfkit.syntax.arrays import Bools
from pfkit.syntax.codes import APPROXIMATED, DROPPED
from pfkit.syntax.diagnostics import Report
from pfkit.syntax.fields import RevisionName
from pfkit.syntax.table import Table, concatenate, peek

_HIGHEST_BUS = 2**31 - 1
_AREA_NAME_WIDTH = 20
_BRANCH = "from_bus to_bus circuit r_pu x_pu charging_pu r0_pu x0_pu doubling_order* from_loss_share"
_KEPT = {
    "buses": "number name kind vm_pu area",
    "loads": "bus p_mw q_mvar distributed_* connection harmonic_model motor_fraction",
    "generators": "bus p_mw q_mvar v_set_pu q_m??_mvar regulated_bus [rx][012]_pu connection grounding_*",
    "shunts": "bus g_mw b_mvar g0_mw b0_mvar harmonic_model neutral_x_pu doubling_order*",
    "lines": f"{_BRANCH} rate1_mva charging0_pu",
    "transformers": f"{_BRANCH} w1_rate1_mva w1_ratio* w1_angle* w1_control* w1_regulated_bus "
    "w1_regulated_side w1_v_* w1_flow_* w[12]_connection w[12]_grounding_*",
    "areas": "*",
    "spectra": "name quantity order magnitude angle_deg unit series",
    "studies": "*",
}


def emit(net: Network, revision: RevisionName, report: Report) -> list[Emitted]:
    holds = Holds(
        second_control=False,
        transformer_charging=lambda n: (
            peek(n.transformers, "w1_ratio_pu") != peek(n.transformers, "w2_ratio_pu")
        ),
        distributed_generation=True,
        remote_regulation=_sole_regulators,
        out_of_service=False,
        several_per_bus=True,
    )
    net = reduce_to(net, holds, report)
    numbered_within(net, 1, _HIGHEST_BUS, report)
    _keep_one_reference(net, report)
    devices, spectra = take_devices(net, report)
    sequence_data = _has_sequence_data(net) or len(devices) > 0
    as_read = counted(peek(net.shunts, "bus"))  # The reader gives these ids again.
    net.shunts["id"][net.shunts["id"] == as_read] = "1"
    report_dropped(net, _KEPT, report)
    own_shunts, to_neutral = split_shunts(net.shunts)
    files = {
        "bdat": {"bus": bus_records(net, own_shunts, devices, report, sequence_data=sequence_data)},
        "ldat": {"branch": branch_records(net, to_neutral, report, sequence_data=sequence_data)},
        "adat": {"area": _area_records(net, report)},
        "spectra": {"harmonic": spectra},
        "options": option_records(net, report),
    }
    _, dash, dialect = str(revision).partition("-")
    return [
        Emitted(records, revision=file + dash + dialect, file_name=f"{file.upper()}.CSV")
        for file, records in files.items()
    ]


def _has_sequence_data(net: Network) -> bool:
    given = (
        (net.generators, "x1_pu"),
        (net.generators, "x0_pu"),
        (net.lines, "x0_pu"),
        (net.transformers, "x0_pu"),
    )
    return (
        len(net.studies) > 0
        or any(np.isfinite(peek(table, column)).any() for table, column in given)
        or bool((peek(net.transformers, "w1_connection") != "unknown").any())
    )


def _sole_regulators(net: Network) -> Bools:
    on_pv_bus = at_buses(net, "kind", peek(net.generators, "bus"), "") == "generator"
    return np.asarray(regulates_alone(net) & on_pv_bus)


def _keep_one_reference(net: Network, report: Report) -> None:
    """Every swing bus reads as 0 degrees, so those of one island cannot differ in angle."""
    swings = np.flatnonzero(peek(net.buses, "kind") == "swing")
    if len(swings) < 2:
        return
    topology = Topology(net, report)
    _, first, island = sorting.unique(
        topology.island[topology.bus_node[swings]], return_index=True, return_inverse=True
    )
    angle = peek(net.buses, "va_deg")[swings]
    others = swings[angle != angle[first[island]]]
    report.rows(
        APPROXIMATED, net.buses, others, "swing bus {number} becomes a PV bus at its stored output", "kind"
    )
    net.buses["kind"][others] = "generator"
    units = sorting.isin(peek(net.generators, "bus"), peek(net.buses, "number")[others])
    net.generators["q_max_mvar"][units], net.generators["q_min_mvar"][units] = np.inf, -np.inf


def _sharing_areas(net: Network, report: Report) -> Bools:
    """An area shares the losses of its tie lines if all of them are shared."""
    ends = ["from_bus", "to_bus", "from_loss_share"]
    branches, numbers = concatenate([net.lines[ends], net.transformers[ends]]), peek(net.areas, "number")
    first, second = (at_buses(net, "area", branches[end]) for end in ("from_bus", "to_bus"))
    ties, areas = branches[first != second], np.array([first, second])[:, first != second]
    halved = ties["from_loss_share"] == 0.5
    shares = sorting.isin(numbers, sorting.setdiff1d(areas[:, halved], areas[:, ~halved]))
    written = 0.5 * sorting.isin(areas, numbers[shares]).any(axis=0)
    moved = ties["from_loss_share"] != written
    report.rows(DROPPED, ties, moved, "the tie line is metered elsewhere", "from_loss_share")
    return shares


def _area_records(net: Network, report: Report) -> Table:
    areas = net.areas
    return Table(
        {
            "number": peek(areas, "number"),
            "split_losses": _sharing_areas(net, report).astype(int),
            "control_bus": peek(areas, "slack_bus").clip(min=0),
            "export": peek(areas, "export_mw"),
            "tolerance": peek(areas, "tolerance_mw"),
            "name": as_text_cells(unique_names(areas, "name", _AREA_NAME_WIDTH, report, distinct=False)),
        }
    )
