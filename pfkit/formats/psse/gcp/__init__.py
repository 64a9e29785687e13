"""PSS/E's machine capability curve file."""

from pfkit.formats.meaning import Meaning, deferred

MEANING = Meaning(extend=deferred(__name__, "lowering.extend"), emit=deferred(__name__, "emitting.emit"))
