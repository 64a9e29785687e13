"""Many cases of one network: outages, and scenarios of load and generation.

``api`` solves the base case and hands out the cases, which ``outages`` defines, in batches. ``worker`` solves
each batch, by the path in ``fast`` where it can and otherwise by ``pfkit.solve``. ``monitor`` reduces each
solution to its violations and extremes, and ``results`` collects those into tables. ``limits`` says what is
monitored, and ``screening`` ranks outages by the DC method.
"""

from pfkit.studies.contingency.api import contingencies, scenarios
from pfkit.studies.contingency.results import CaseResults

__all__ = ["CaseResults", "contingencies", "scenarios"]
