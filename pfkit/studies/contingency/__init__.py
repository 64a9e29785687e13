"""Many cases of one network: outages, and arrays of injections."""

from pfkit.studies.contingency.api import contingencies, scenarios
from pfkit.studies.contingency.results import CaseResults

__all__ = ["CaseResults", "contingencies", "scenarios"]
