"""PSS/E RAWX, which is RAW as JSON. It shares RAW's lowering and emitting."""

from pfkit.formats.meaning import Meaning, deferred
from pfkit.formats.psse import COMPANIONS

_RAW = "pfkit.formats.psse.raw"

MEANING = Meaning(
    lower=deferred(_RAW, "lowering.lower"),
    emit=deferred(__name__, "emitting.emit"),
    infer_revision=deferred(__name__, "revision.infer_revision"),
    update=deferred(_RAW, "updating.update"),
    companions=COMPANIONS,
    changes=("raw", "rawx-csv"),
)
