"""Runs the manual's examples, each page in a scratch folder with a copy of the corpus.

A block marked ``output`` must be what the example before it printed.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from pfkit.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    """Each block's language and text. Of a shell block, only the pfkit commands that can be run here."""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    for language, block in blocks:
        if language in ("python", "output"):
            yield language, block
        elif language == "sh":
            for line in block.replace("\\\n", " ").splitlines():
                if line.startswith("pfkit ") and ("corpus" in line or page.name == "getting-started.md"):
                    yield language, line


def run_command(line):
    """A comment may give the command's exit status."""
    status = re.search(r"#.*exit status (\d)", line)
    assert main(shlex.split(line, comments=True)[1:]) == (int(status[1]) if status else 0), line


def assert_shows(printed, shown):
    """A line of three dots stands for any lines."""
    printed = re.sub(r" +$", "", printed, flags=re.MULTILINE)
    pattern = ".*".join(map(re.escape, shown.split("...\n")))
    assert re.fullmatch(pattern, printed, re.DOTALL), printed


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "corpus", tmp_path / "corpus")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for language, text in examples(page):
        printed = capsys.readouterr().out  # By the example before this one.
        if language == "python":
            exec(compile(text, name_of(page), "exec"), names)
        elif language == "sh":
            run_command(text)
        else:
            assert_shows(printed, text)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
