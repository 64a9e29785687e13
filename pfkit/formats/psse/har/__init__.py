"""PSS/E harmonics data: the .har file, and the ``harmonics`` tables of RAWX."""

from pfkit.formats.meaning import Meaning, deferred
from pfkit.formats.psse import report_alone

MEANING = Meaning(
    extend=deferred(__name__, "lowering.extend"),
    emit=deferred(__name__, "emitting.emit"),
    _report_alone=report_alone,
)
