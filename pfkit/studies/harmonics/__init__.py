"""Harmonic distortion by current injection, and impedance scans. ``docs/harmonics.md`` gives the model.

``distortion`` and ``scan`` are the entry points. ``admittances`` builds the network at any order from the
formulas in ``models``, and ``injection`` solves it with the sources.
"""

from pfkit.studies.harmonics.distortion import Harmonics, harmonics
from pfkit.studies.harmonics.scan import ImpedanceScan, impedance_scan

__all__ = ["Harmonics", "ImpedanceScan", "harmonics", "impedance_scan"]
