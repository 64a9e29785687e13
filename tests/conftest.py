import pytest
from hypothesis import HealthCheck, settings

from pfkit.compiler.registry.catalogue import restoring_catalogue

# No test is timed: an example may have to compile a kernel, or share the processor.
settings.register_profile("untimed", deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("untimed")


@pytest.fixture(autouse=True)
def _formats_stay_as_they_were():
    """A dialect that one test loads would otherwise take its parent's files in the next."""
    with restoring_catalogue():
        yield
