"""PSS/E's data for short circuits by IEC 60909."""

from pfkit.formats.meaning import Meaning, deferred
from pfkit.formats.psse import report_alone

MEANING = Meaning(
    extend=deferred(__name__, "lowering.extend"),
    emit=deferred(__name__, "emitting.emit"),
    _report_alone=report_alone,
    infer_revision=deferred(__name__, "lowering.infer_revision"),
)
