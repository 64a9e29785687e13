"""Short circuits by symmetrical components. ``docs/short-circuit.md`` gives the model."""

from pfkit.studies.short_circuit.study import Fault, ShortCircuit, short_circuit

__all__ = ["Fault", "ShortCircuit", "short_circuit"]
