"""PSS/E RAW, and the code that RAWX and its CSV tables share with it.

* ``revision`` finds a file's revision before it is parsed.
* ``deck`` merges a case and its change files into one table of records for each kind.
* ``lowering`` makes a network of those records, and ``emitting`` makes records of a network.
* ``columns`` and ``mapping`` say which field is which column, for both directions.
* ``updating`` writes a solution back into the original file.

Record kinds and fields go by their RAWX names, such as ``acline`` and ``ibus``.
"""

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
