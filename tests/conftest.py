import pytest

from pfkit.compiler.registry.catalogue import restoring_catalogue


@pytest.fixture(autouse=True)
def _formats_stay_as_they_were():
    """A dialect that one test loads would otherwise take its parent's files in the next."""
    with restoring_catalogue():
        yield
