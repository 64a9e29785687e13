"""PCFLO: a case is a folder of CSV files."""

from pfkit.formats.meaning import Meaning, deferred

MEANING = Meaning(
    lower=deferred(__name__, "lowering.lower"),
    emit=deferred(__name__, "emitting.emit"),
    update=deferred(__name__, "updating.update"),
    infer_revision=deferred(__name__, "files.infer_revision"),
    locate=deferred(__name__, "files.locate"),
)
