"""BPA's Interactive Power Flow (IPF) and its descendant PSD-BPA: decks of fixed-column cards.

A deck is read in three steps. ``revision`` decides the dialect. ``deck`` follows the control file and applies
the change cards. ``lowering`` turns the cards that are then in force into a network. ``emitting`` writes a
new deck, and ``updating`` puts a solution into an existing one.
"""

from pfkit.formats.meaning import Meaning, deferred

MEANING = Meaning(
    lower=deferred(__name__, "lowering.lower"),
    emit=deferred(__name__, "emitting.emit"),
    update=deferred(__name__, "updating.update"),
    infer_revision=deferred(__name__, "revision.infer_revision"),
)
