"""Short circuits by symmetrical components. ``docs/short-circuit.md`` gives the model.

``study`` is the entry point. ``methods`` and ``iec60909`` choose the machines' impedances and the driving
voltage, ``fault_network`` builds the sequence networks from them, and ``fault_currents`` applies the fault.
"""

from pfkit.studies.short_circuit.study import Fault, ShortCircuit, short_circuit

__all__ = ["Fault", "ShortCircuit", "short_circuit"]
