"""Lowers RAW and RAWX records to a network.

``lower`` merges the documents with ``deck``, and then converts one group of records at a time. This module
has the header, the system-wide records, and the areas, zones, owners, transfers and interfaces. The rest is
in ``equipment``, ``transformers`` and ``devices``.
"""

import math
from collections.abc import Sequence

import numpy as np

from pfkit.core import sorting
from pfkit.core.diagnostics import BAD_VALUE, IGNORED, UNMATCHED
from pfkit.core.sorting import matching_rows
from pfkit.formats.common.left_in_file import leave_fields
from pfkit.formats.meaning import Lowering
from pfkit.formats.psse.raw import columns
from pfkit.formats.psse.raw.codes import (
    AT_SECOND_BUS,
    BRANCH_MEMBER,
    DC_LINE_MEMBER,
    LABEL_KINDS,
    REVERSED,
    THREE_WINDING_MEMBER,
    VSC_MEMBER,
)
from pfkit.formats.psse.raw.deck.gathering import gather
from pfkit.formats.psse.raw.lowering.devices import lower_devices
from pfkit.formats.psse.raw.lowering.equipment import (
    Context,
    lower_branches,
    lower_injections,
    resolve_generators_at_load_buses,
)
from pfkit.formats.psse.raw.lowering.transformers import lower_transformers
from pfkit.formats.psse.raw.merged_records import (
    CUSTOM,
    KEYS,
    PARAMETER_SETS,
    MergedRecords,
    custom_fields,
    declared_fields,
)
from pfkit.network.model import LOCKED, Network, Settings
from pfkit.network.schema.columns import RATING_SETS
from pfkit.syntax.declaration import Value
from pfkit.syntax.document import Document

CONSTANT_CURRENT_ABOVE_PU = 0.5
# The options of the SOLVER record that switch controls on when they are above 0.
SWITCHES = {
    "actaps": {"voltage_taps", "mvar_taps"},
    "areain": {"area_interchange"},
    "phshft": {"phase_shifters"},
    "dctaps": {"dc_taps"},
    "swshnt": {"continuous_shunts"},
}
ALL_SHUNTS, CONTINUOUS_SHUNTS = 1, 2  # SWSHNT.
TIES_ONLY, WITH_LOADS = 1, 2  # AREAIN.


def lower(documents: Sequence[Document], lowering: Lowering) -> Network:
    """The network of a case and its change files."""
    context = Context(gather(documents, lowering.report), Network(), lowering.report)
    lower_settings(context)
    lowering.report.raise_errors()
    _keep_custom_data(context)
    for step in (lower_injections, lower_branches, lower_transformers, lower_devices, lower_groups):
        step(context)
    lowering.report.raise_errors()
    resolve_generators_at_load_buses(context)
    for document in documents:
        leave_fields(context.net, document, {"setting": "*"})
        if any(kind.startswith("harmonics.") and len(table) for kind, table in document.tables.items()):
            from pfkit.formats.psse.har.lowering import lower_rawx_harmonics  # Few cases need this.

            lower_rawx_harmonics(context.net, document, lowering.report)
    return context.net


def lower_settings(context: Context) -> None:
    """Set the system base, frequency, title and solver settings, and keep the records for writing."""
    case, net, report = context.case, context.net, context.report
    header, general, solver = (parameters(case[kind]) for kind in ("caseid", "general", "solver"))
    net.base_mva = float(header["sbase"])
    if not net.base_mva > 0:
        message = f"the system base must be above 0 MVA, not {net.base_mva:g}"
        report.add(BAD_VALUE, message, case["caseid"].place(0, "sbase"))
    net.frequency_hz = float(header["basfrq"]) if float(header["basfrq"]) > 0 else math.nan
    net.title = f"{header['title1']}\n{header['title2']}".rstrip()
    net.settings = Settings(
        controls=controls_of(solver),
        zero_impedance_pu=float(general["thrshz"]),
        constant_power_above_pu=float(general["pqbrak"]),
        constant_current_above_pu=CONSTANT_CURRENT_ABOVE_PU,
        exports_count_loads=solver["areain"] == WITH_LOADS,
        line_ratings_are_currents=float(header["nxfrat"]) > 0,
        transformer_ratings_are_currents=float(header["xfrrat"]) > 0,
    )
    for kind in ("caseid", *PARAMETER_SETS):
        merged = case[kind][:1]
        for name, value in parameters(case[kind]).items():
            merged.put(name, value)
        if kind != "caseid":
            context.keep(merged)
        elif custom := custom_fields(merged):
            context.keep(merged, custom)
    for kind in LABEL_KINDS:
        context.keep(case[kind])


def lower_groups(context: Context) -> None:
    case, net = context.case, context.net
    context.add(net.areas, case["area"], columns.AREA)
    context.add(net.zones, case["zone"], columns.ZONE)
    context.add(net.owners, case["owner"], columns.OWNER)
    context.add(net.transfers, case["iatrans"], columns.TRANSFER)
    if len(case["interface"]) or len(case["itfelmt"]):
        _interfaces(context)


def _interfaces(context: Context) -> None:
    """Add the interfaces with their branches and DC lines. Other members are only kept for writing."""
    interfaces, members, report = context.case["interface"], context.case["itfelmt"], context.report
    numbers = interfaces["inum"]
    # The file joins members by name and the network by number, so the numbers must be distinct.
    if len(sorting.unique(numbers)) < len(numbers):
        numbers = np.arange(1, len(numbers) + 1)
    context.add(context.net.interfaces, interfaces, columns.INTERFACE, number=numbers)
    context.keep(interfaces, ["name", *(f"ratmin{k}" for k in range(1, RATING_SETS + 1))])

    rows = matching_rows([members["name"]], [interfaces["name"]])
    report.rows(UNMATCHED, members, rows < 0, "there is no interface {name!r}", "name")
    is_branch = sorting.isin(members["type"], (BRANCH_MEMBER, THREE_WINDING_MEMBER)) & (rows >= 0)
    is_device = sorting.isin(members["type"], (DC_LINE_MEMBER, VSC_MEMBER)) & (rows >= 0)
    others = ~is_branch & ~is_device & (rows >= 0)
    message = (
        "the member of type {type} is kept, but only branches and DC lines count in the flow of {name!r}"
    )
    report.rows(IGNORED, members, others, message, "type")
    context.keep(members[others], declared_fields("itfelmt"))
    equipment = np.where(members["type"][is_device] == VSC_MEMBER, "vsc", "two_terminal_dc")
    for table, links, own, more in (
        (context.net.interface_branches, columns.INTERFACE_BRANCH, is_branch, {}),
        (context.net.interface_devices, columns.INTERFACE_DEVICE, is_device, {"equipment": equipment}),
    ):
        counted = members[own]
        context.add(
            table,
            counted,
            links,
            interface=numbers[rows[own]],
            metered_end=np.where(counted["imet"] == AT_SECOND_BUS, "to", "from"),
            weight=np.where(counted["dirctn"] == REVERSED, -counted["weight"], counted["weight"]),
            **more,
        )


def parameters(records: MergedRecords) -> dict[str, Value]:
    """Each field's last stated value, since a file may spread a parameter set over several records."""
    values = {name: field.absent_value for name, field in declared_fields(records.name).items()}
    for name in records.columns:
        if len(stated := np.flatnonzero(records.given(name))):
            values[name] = records[name][stated[-1:]].tolist()[0]
    return values


def controls_of(solver: dict[str, Value]) -> frozenset[str]:
    """The controls that a SOLVER record switches on."""
    controls = set(LOCKED)
    controls.update(*(names for option, names in SWITCHES.items() if int(solver[option]) > 0))
    if solver["swshnt"] == ALL_SHUNTS:
        controls.add("switched_shunts")
    if int(solver["varlim"]) < 0:
        controls.remove("q_limits")
    return frozenset(controls)


def _keep_custom_data(context: Context) -> None:
    for kind, records in context.case.items():
        if kind.startswith(CUSTOM):
            context.keep(records)
        elif kind in KEYS and kind != "gne" and (custom := custom_fields(records)):
            context.keep(records, [*KEYS[kind], *custom], f"{kind}.custom")
