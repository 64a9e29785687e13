import runpy
import sys

import pytest

from tests.kit.folders import ROOT


@pytest.fixture(scope="module")
def tool():
    return runpy.run_path(str(ROOT / "tools/make_pages.py"))


def test_check_fails_on_a_stale_page_and_leaves_it(tool, tmp_path, monkeypatch):
    page = tmp_path / "reference/raw.md"
    monkeypatch.setitem(tool["main"].__globals__, "pages", lambda: {page: "new"})
    outcomes = []
    for flags in (["--check"], ["--check"], [], ["--check"]):
        monkeypatch.setattr(sys, "argv", ["make_pages.py", *flags])
        outcomes.append(tool["main"]())
    assert outcomes == [1, 1, 0, 0]


def test_a_reference_page_gives_the_vendors_names_and_joins_numbered_fields(tool):
    page = tool["reference_page"](tool["entries"]()["raw"])
    assert "| `baskv` | 11 (23); 3 (24-36) | real | kV | 0 |" in page
    assert "`windv1`" in page and "`rate4` to `rate12`" in page and "`rate7`" not in page
