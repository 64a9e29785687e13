"""PCFLO version 6, in which a case is a folder of CSV files.

BDAT has the buses, LDAT the branches, ADAT the areas, SPECTRA the harmonic spectra, and OPTIONS the study to
run. ``files`` finds and recognises them. ``lowering`` builds the network, ``emitting`` writes a new case,
``updating`` puts a solution into an existing one, and ``results`` writes PCFLO's output tables.
"""

from pfkit.formats.meaning import Meaning, deferred

MEANING = Meaning(
    lower=deferred(__name__, "lowering.lower"),
    emit=deferred(__name__, "emitting.emit"),
    update=deferred(__name__, "updating.update"),
    infer_revision=deferred(__name__, "files.infer_revision"),
    locate=deferred(__name__, "files.locate"),
)
