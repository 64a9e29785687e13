from tests.surface import LIST, surface


def test_the_supported_surface_is_the_one_that_is_listed():
    listed, present = set(LIST.read_text("utf-8").splitlines()), set(surface())
    assert sorted(listed - present) == [], "programs may rely on these, so they must stay"
    assert sorted(present - listed) == [], "make these private, or list them: python -m tests.surface"
