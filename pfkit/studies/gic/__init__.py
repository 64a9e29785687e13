"""Geomagnetically induced currents. ``docs/gic.md`` gives the model."""

from pfkit.studies.gic.study import InducedCurrents, gic

__all__ = ["InducedCurrents", "gic"]
