"""PSS/E's optimal power flow data file."""

from pfkit.formats.meaning import Meaning, deferred
from pfkit.formats.psse import report_alone

MEANING = Meaning(
    extend=deferred(__name__, "lowering.extend"),
    emit=deferred(__name__, "emitting.emit"),
    _report_alone=report_alone,
    infer_revision=deferred(__name__, "lowering.infer_revision"),
)
