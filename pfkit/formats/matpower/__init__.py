"""MATPOWER case files, versions 1 and 2."""

from pfkit.formats.deferring import deferred
from pfkit.formats.meaning import Meaning

MEANING = Meaning(
    lower=deferred(__name__, "lowering.lower"),
    emit=deferred(__name__, "emitting.emit"),
    update=deferred(__name__, "updating.update"),
    infer_revision=deferred(__name__, "revision.infer_revision"),
)
