"""MATPOWER case files, versions 1 and 2.

A case file is a MATLAB function, and may change its matrices after it has listed them. So it is read in two
steps. ``interpreter`` works out the case that the function would return, with the help of ``statements`` and
``expressions``, and ``lowering`` turns that case into a network. ``case`` defines what passes between them,
and ``emitting`` goes the other way.
"""

from pfkit.formats.meaning import Meaning, deferred

MEANING = Meaning(
    lower=deferred(__name__, "lowering.lower"),
    emit=deferred(__name__, "emitting.emit"),
    update=deferred(__name__, "emitting.update"),
    infer_revision=deferred(__name__, "interpreter.infer_revision"),
)
