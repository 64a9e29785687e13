"""A network as RAWX tables."""

from collections.abc import Sequence

import numpy as np

from pfkit.core.diagnostics import Report
from pfkit.core.table import Table
from pfkit.formats.meaning import Emitted
from pfkit.formats.psse.har.emitting import rawx_harmonics
from pfkit.formats.psse.raw.emitting import with_leading_defaults
from pfkit.formats.psse.raw.emitting.fitting import Target, fitted
from pfkit.formats.psse.raw.emitting.tables import case_tables
from pfkit.network.model import Network
from pfkit.syntax.declaration import RevisionName


def network_tables(net: Network, target: Target, report: Report) -> dict[str, Table]:
    """The RAWX tables of a network that is already fitted to the target."""
    records, revision = case_tables(net, target, report), target.revision
    units = records.get("generator")
    if revision == 35 and units and not np.any(units["droopname"] != ""):
        del units["droopname"]  # Releases before 35.3 would take it for a custom field.
    return {kind: Table(with_leading_defaults(kind, fields, revision)) for kind, fields in records.items()}


def emit(net: Network, revision: RevisionName, report: Report) -> Sequence[Emitted]:
    target = Target(int(revision), is_rawx=True)
    net = fitted(net, target, report)
    return [Emitted(network_tables(net, target, report) | rawx_harmonics(net, report), network=net)]
