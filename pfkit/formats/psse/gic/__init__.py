"""PSS/E's GIC data file."""

from pfkit.formats.meaning import Meaning, deferred

MEANING = Meaning(
    extend=deferred(__name__, "lowering.extend"),
    emit=deferred(__name__, "emitting.emit"),
    infer_revision=deferred(__name__, "lowering.infer_revision"),
)
