"""The positive, negative and zero sequence networks that short-circuit and harmonic studies share.

``lines``, ``transformers``, ``machines`` and ``elements`` model the equipment in each sequence. ``network``
assembles and solves I = Y V, and ``inverse`` finds the Thevenin impedances of all nodes at once. Quantities
are per unit on the system base unless a function says otherwise.
"""

from pfkit.studies.sequence.elements import NEGATIVE, POSITIVE, SEQUENCES, ZERO, at_order, shunt_elements
from pfkit.studies.sequence.lines import SequenceBranches, sequence_branches
from pfkit.studies.sequence.machines import generator_impedances
from pfkit.studies.sequence.network import SequenceNetwork, SequenceNetworks

__all__ = [
    "NEGATIVE",
    "POSITIVE",
    "SEQUENCES",
    "ZERO",
    "SequenceBranches",
    "SequenceNetwork",
    "SequenceNetworks",
    "at_order",
    "generator_impedances",
    "sequence_branches",
    "shunt_elements",
]
