"""Areas, zones, owners, transfers and interfaces."""

import numpy as np

from pfkit.formats.psse.raw import columns
from pfkit.formats.psse.raw.codes import (
    AT_SECOND_BUS,
    BRANCH_MEMBER,
    REVERSED,
    THREE_WINDING_MEMBER,
)
from pfkit.formats.psse.raw.lowering.context import Context
from pfkit.formats.psse.raw.sheet import declared_fields
from pfkit.network.lookup import matching_rows
from pfkit.network.schema.columns import RATING_SETS
from pfkit.syntax import sorting
from pfkit.syntax.codes import IGNORED, UNMATCHED


def lower_groups(context: Context) -> None:
    case, net = context.case, context.net
    context.add(net.areas, case["area"], columns.AREA)
    context.add(net.zones, case["zone"], columns.ZONE)
    context.add(net.owners, case["owner"], columns.OWNER)
    context.add(net.transfers, case["iatrans"], columns.TRANSFER)
    if len(case["interface"]) or len(case["itfelmt"]):
        _interfaces(context)


def _interfaces(context: Context) -> None:
    interfaces, members, report = context.case["interface"], context.case["itfelmt"], context.report
    numbers = interfaces["inum"]
    if len(sorting.unique(numbers)) < len(
        numbers
    ):  # The file joins members by name, and the model by number.
        numbers = np.arange(1, len(numbers) + 1)
    context.add(context.net.interfaces, interfaces, columns.INTERFACE, number=numbers)
    context.keep(interfaces, ["name", *(f"ratmin{k}" for k in range(1, RATING_SETS + 1))])

    rows = matching_rows([members["name"]], [interfaces["name"]])
    report.rows(UNMATCHED, members, rows < 0, "there is no interface {name!r}", "name")
    is_branch = sorting.isin(members["type"], (BRANCH_MEMBER, THREE_WINDING_MEMBER))
    message = "the member of type {type} is kept, but only branches count in the flow of {name!r}"
    report.rows(IGNORED, members, ~is_branch & (rows >= 0), message, "type")
    context.keep(members[~is_branch & (rows >= 0)], declared_fields("itfelmt"))
    branches = members[is_branch & (rows >= 0)]
    context.add(
        context.net.interface_branches,
        branches,
        columns.INTERFACE_BRANCH,
        interface=numbers[rows[is_branch & (rows >= 0)]],
        metered_end=np.where(branches["imet"] == AT_SECOND_BUS, "to", "from"),
        weight=np.where(branches["dirctn"] == REVERSED, -branches["weight"], branches["weight"]),
    )
