"""PSS/E harmonics data: the .har file, and the ``harmonics`` tables of RAWX."""

from pfkit.formats.meaning import Meaning, deferred

MEANING = Meaning(extend=deferred(__name__, "lowering.extend"), emit=deferred(__name__, "emitting.emit"))
