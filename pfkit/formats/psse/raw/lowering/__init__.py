"""RAW and RAWX records to a network."""

from collections.abc import Sequence

from pfkit.formats.left_in_file import leave_fields
from pfkit.formats.meaning import Lowering
from pfkit.formats.psse.raw.deck.gathering import gather
from pfkit.formats.psse.raw.keys import KEYS
from pfkit.formats.psse.raw.lowering.branches import lower_branches
from pfkit.formats.psse.raw.lowering.context import Context
from pfkit.formats.psse.raw.lowering.devices import lower_devices
from pfkit.formats.psse.raw.lowering.groups import lower_groups
from pfkit.formats.psse.raw.lowering.injections import judge_generators_at_load_buses, lower_injections
from pfkit.formats.psse.raw.lowering.settings import lower_settings
from pfkit.formats.psse.raw.lowering.transformers import lower_transformers
from pfkit.formats.psse.raw.sheet import CUSTOM, custom_fields
from pfkit.network.model import Network
from pfkit.syntax.document import Document


def lower(documents: Sequence[Document], lowering: Lowering) -> Network:
    context = Context(gather(documents, lowering.report), Network(), lowering.report)
    lower_settings(context)
    lowering.report.raise_errors()
    _keep_custom_data(context)
    for step in (lower_injections, lower_branches, lower_transformers, lower_devices, lower_groups):
        step(context)
    lowering.report.raise_errors()
    judge_generators_at_load_buses(context)
    for document in documents:
        leave_fields(context.net, document, {"setting": "*"})
        if any(kind.startswith("harmonics.") and len(table) for kind, table in document.tables.items()):
            from pfkit.formats.psse.har.lowering import lower_rawx_harmonics  # Few cases need this.

            lower_rawx_harmonics(context.net, document, lowering.report)
    return context.net


def _keep_custom_data(context: Context) -> None:
    for kind, sheet in context.case.items():
        if kind.startswith(CUSTOM):
            context.keep(sheet)
        elif kind in KEYS and kind != "gne" and (custom := custom_fields(sheet)):
            context.keep(sheet, [*KEYS[kind], *custom], f"{kind}.custom")
