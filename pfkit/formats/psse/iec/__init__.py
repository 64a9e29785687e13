"""PSS/E's data for short circuits by IEC 60909."""

from pfkit.formats.meaning import Meaning, deferred

MEANING = Meaning(
    extend=deferred(__name__, "lowering.extend"),
    emit=deferred(__name__, "emitting.emit"),
    infer_revision=deferred(__name__, "lowering.infer_revision"),
)
