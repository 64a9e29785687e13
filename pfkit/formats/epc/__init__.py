"""GE PSLF's load flow export file."""

from pfkit.formats.meaning import Meaning, deferred

MEANING = Meaning(
    lower=deferred(__name__, "lowering.lower"),
    emit=deferred(__name__, "emitting.emit"),
    update=deferred(__name__, "emitting.update"),
    infer_revision=deferred(__name__, "revision.infer_revision"),
)
