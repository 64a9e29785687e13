"""PSS/E RAW."""

from pfkit.formats.meaning import Meaning, deferred
from pfkit.formats.psse import COMPANIONS

MEANING = Meaning(
    lower=deferred(__name__, "lowering.lower"),
    emit=deferred(__name__, "emitting.emit"),
    infer_revision=deferred(__name__, "revision.infer_revision"),
    update=deferred(__name__, "updating.update"),
    companions=(*COMPANIONS, "har"),
    changes=("rawx", "rawx-csv"),
)
