"""The fuzzer, for every built-in format and any extension. ``docs/fuzzing.md`` describes its use.

A campaign (``campaign``) is a series of trials. For each, the ``scheduler`` picks an oracle and makes an
input with the ``generators``. The oracle (``oracles``) checks one property, in a ``worker`` process. A trial
that fails is made smaller (``shrinking``) and written to a file (``saved_cases``).

The supported interface is the names in ``__all__``, and those of ``pfkit.fuzz.strategies``.
"""

from pfkit.fuzz import strategies
from pfkit.fuzz.campaign import Failure, Outcome, replay, run
from pfkit.fuzz.samples import Sample, generate

__all__ = ["Failure", "Outcome", "Sample", "generate", "replay", "run", "strategies"]
