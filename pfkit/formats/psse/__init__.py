"""The PSS/E family: RAW, RAWX and their companion files."""

from pfkit.formats.meaning import deferred

# The files that are written beside a RAW or RAWX file, and that report their own losses.
COMPANIONS = ("gic", "rop", "gcp", "seq", "iec")

report_alone = deferred(__name__, "raw.emitting.losses.report_companion_losses")
