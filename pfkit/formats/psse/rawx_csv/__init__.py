"""RAWX tables as CSV files: one file changes a case, and a folder of them is a whole case."""

from pfkit.formats.meaning import Meaning, deferred

MEANING = Meaning(
    lower=deferred(__name__, "lowering.lower"),
    emit=deferred(__name__, "emitting.emit"),
    infer_revision=deferred(__name__, "lowering.infer_revision"),
    locate=deferred(__name__, "lowering.locate"),
    changes=("raw", "rawx"),
)
