"""Runs the example at the top of ``docs/declarations.md``, which asserts what it reads and writes."""

import re
import runpy

from tests.kit.folders import ROOT


def test_the_small_example_works(tmp_path, monkeypatch):
    page = (ROOT / "docs/declarations.md").read_text("utf-8")
    for name, content in re.findall(r"(?ms)^```\w+ file=(\S+)\n(.*?)^```", page):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path("try_cables.py")["doc"]["cable"]["name"].tolist() == ["NORTH", "QUAY"]
    assert len(runpy.run_path("try_outages.py")["outages"]) == 3
    assert len(runpy.run_path("try_stock.py")["doc"]["bus"]) == 3
