import os
import subprocess
import sys
from pathlib import Path

import pytest

import pfkit
from pfkit.cli import main
from pfkit.compiler.registry.catalogue import entries
from tests.kit.folders import (
    BATTERY_GRAMMAR,
    BATTERY_MEANING,
    WITH_BATTERY,
    batteries,
    folder,
    refusal,
    where,
)

FAULTS = [
    ("format.toml", "declaration_version = 1", "declaration_version = 2\nnovel = 1", 1, "upgrade pfkit"),
    ("format.toml", "declaration_version = 1", "", 1, "state declaration_version"),
    ("format.toml", '"acme"', "acme", 2, "not TOML"),
    ("format.toml", '"acme"', '"epc"', 2, "taken by a built-in"),
    ("format.toml", '"acme"', '"Acme Power"', 2, "lower case"),
    ("format.toml", "parent =", "parnet =", 3, "did you mean 'parent'"),
    ("format.toml", '"raw"', '"rwa"', 3, "no format 'rwa'"),
    ("format.toml", '"raw"', '"raw"\ncertain = "X"', 4, "list of texts"),
    ("format.toml", '"raw"', '"raw"\ncertain = ["(X"]', 4, "not a regular expression"),
    ("format.toml", "meaning.py", "absent.py", 5, "no absent.py"),
    ("format.py", "FORMAT = ", "FORMAT = = ", 4, "SyntaxError"),
    ("format.py", "[BATTERY]", "[BATERY]", 4, "NameError"),
    ("format.py", "FORMAT = ", "raise SystemExit(3)\n", 4, "SystemExit"),
    ("format.py", '"Bus"', '"Bus", units="kV"', 2, "units"),
    ("format.py", "FORMAT = ", "OTHER = ", 1, "expected FORMAT = Dialect"),
    ("format.py", "[BATTERY]", "BATTERY", 4, "each item Record"),
    ("format.py", '"Bus"', '"Bus", since=33, until=30', 2, "comes after"),
    ("format.py", '"Bus"', '"Bus", choices="12"', 2, "choices is a list"),
    ("format.py", '"Bus"', '"Bus", decimals=2', 2, "only for a real"),
    ("format.py", '"Output"', "0", 2, "its meaning in words"),
    ("format.py", '"cells"', '"parent_row"', 2, "directs the printer"),
    ("format.py", '"Cells"', '"Cells", inherited=True', 2, "no other record"),
    ("format.py", "heading=", 'single="no", heading=', 3, "True or False"),
    ("format.py", "FIELDS,", '[FIELDS, Part("more", [], only_if="cell")],', 3, "did you mean 'cells'"),
    ("format.py", "[BATTERY]", '[BATTERY], samples={"batery": Samples()}', 4, "samples names no"),
    ("format.py", "[BATTERY]", '[BATTERY], fields=[AddedFields("transformer", [])]', 4, "which line"),
    ("format.py", "[BATTERY]", "[BATTERY, BATTERY]", 3, "declared twice"),
    ("format.py", "0.0", '"none"', 2, "cannot be 'none'"),
    ("format.py", '"Bus"', '"Bus", since=99', 2, "no revision 99"),
    ("format.py", "FIELDS,", '[*FIELDS, "typo"],', 3, "typo"),
    ("format.py", "BATTERY\\n", "{BATTERY}\\n", 3, "brace"),
    ("format.py", "g.lark", "h.lark", 4, "no grammar file"),
    ("format.py", "g.lark", "raw/tokens.lark", 4, "'raw/tokens.lark'"),
    ("format.py", "[BATTERY]", '[BATTERY], fields=[AddedFields("lod", [])]', 4, "did you mean 'load'"),
    ("format.py", "[BATTERY]", '[], fields=[AddedFields("bus", [real("k", "K")])]', 4, "needs a default"),
    ("format.py", 'Record("battery"', 'Record("zone"', 3, "lacks izone"),
    ("g.lark", "FIELD+", "FIELD+ )", 3, "')'"),
    ("g.lark", "FIELD+ _EOL", "FIELD+", 3, "gives an example"),
    ("g.lark", "FIELD+ _EOL", "X _EOL\nX: /^x/", 4, "anchors"),
    ("g.lark", "FIELD+ _EOL", "X _EOL\nX: /(x/", 4, "/(x/ is not a regular expression"),
    ("g.lark", "FIELD+ _EOL", "X _EOL\nX: Y", 4, "not defined"),
    ("g.lark", "FIELD+ _EOL", "FIELD+ _EOL\n%override _gone: end", 4, "nonexisting"),
    ("g.lark", "FIELD+", "FEILD+", 3, "FEILD"),
    ("g.lark", "FIELD+ _EOL", "FIELD+ _EOL  // µ", 3, "ASCII"),
    ("g.lark", "_rest: ", "battery: FIELD\n_rest: ", 2, "more than once"),
    ("g.lark", "FIELD+ _EOL", "FIELD+ _EOL\n%import .tokens.X", 4, "relative %import"),
    ("g.lark", "_rest: (", "_rest: FIELD _EOL (", 2, "outside any record"),
    ("meaning.py", "records=", 'companions="seq", records=', 4, "companions is a list"),
    ("meaning.py", "MEANING = ", 'Code("x", "Error", "X")\nMEANING = ', 4, "severity"),
    ("meaning.py", "MEANING", "OTHER", None, "needs MEANING"),
    ("meaning.py", '{"battery"', '{"batery"', 4, "did you mean 'battery'"),
    ("meaning.py", 'records["p"]', 'records["q"]', 3, "no column 'q'"),
]


@pytest.mark.parametrize(("file", "old", "new", "line", "words"), FAULTS, ids=[fault[-1] for fault in FAULTS])
def test_a_fault_stands_at_its_own_line(tmp_path, file, old, new, line, words):
    path = batteries(tmp_path, meaning=BATTERY_MEANING)
    (path / file).write_text((path / file).read_text().replace(old, new), "utf-8")
    fault = refusal(lambda: (pfkit.load_grammar(path), pfkit.read(WITH_BATTERY)))
    assert where(fault) == (f"{file}:{line}" if line else "format.toml:5") and words in fault.message


def test_a_folder_that_fails_is_not_left_loaded(tmp_path):
    refusal(pfkit.load_grammar, batteries(tmp_path, grammar="start: start start"))
    assert "acme" not in entries()
    assert "format.toml" in refusal(pfkit.load_grammar, tmp_path / "absent").message


def test_a_folder_is_loaded_only_when_named(tmp_path, monkeypatch, capsys):
    path = batteries(tmp_path)
    monkeypatch.chdir(path)
    Path("case.raw").write_bytes(WITH_BATTERY)
    assert pfkit.parse("case.raw").format == "raw"
    assert main(["info", "case.raw", "--grammar", "."]) == 0
    assert "acme" in capsys.readouterr().out
    assert not (path / "__pycache__").exists()


def test_loading_again_sees_an_edit_and_otherwise_does_nothing(tmp_path):
    path = batteries(tmp_path)
    with pfkit.load_grammar(path):
        first = entries()["acme"]
        with pfkit.load_grammar(path):
            assert entries()["acme"] is first
        assert entries()["acme"] is first
    assert "acme" not in entries()
    pfkit.load_grammar(path)
    (path / "format.py").write_text((path / "format.py").read_text().replace('"p"', '"w"'))
    pfkit.load_grammar(path)
    assert pfkit.parse(WITH_BATTERY)["battery"]["w"].tolist() == [25.0]


def test_a_folders_certain_mark_wins_over_a_built_in_formats(tmp_path):
    deck = b"GRID\n( POWERFLOW, CASEID = A )\n"
    declared = 'FORMAT = Format(records=[], revisions=[Revision(1, "g.lark")])'
    grammar = "start: _LINE*\n_LINE: /.*\\n/"
    pfkit.load_grammar(folder(tmp_path, format=declared, grammar=grammar, keys='certain = ["^GRID"]'))
    assert [pfkit.parse(text).format for text in (deck, deck.removeprefix(b"GRID\n"))] == ["acme", "ipf"]


def test_two_folders_of_one_name_do_not_mix(tmp_path):
    first = pfkit.load_grammar(batteries(tmp_path / "a"))
    second = batteries(tmp_path / "b", meaning=BATTERY_MEANING)
    assert str(tmp_path / "a") in refusal(pfkit.load_grammar, second).message
    assert len(pfkit.read(WITH_BATTERY).loads) == 3
    first.unload()
    pfkit.load_grammar(second)
    assert len(pfkit.read(WITH_BATTERY).loads) == 4


def test_an_installed_package_is_found_and_a_folder_takes_its_place(tmp_path):
    site = tmp_path / "site"
    batteries(site / "vendor")
    (site / "vendor-1.0.dist-info").mkdir()
    (site / "vendor-1.0.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: vendor\nVersion: 1.0\n")
    (site / "vendor-1.0.dist-info/entry_points.txt").write_text("[pfkit.grammars]\nacme = vendor.acme\n")
    checkout = batteries(tmp_path, grammar=BATTERY_GRAMMAR, keys='title = "Edited"')
    script = (
        "import pfkit, sys; from pfkit.compiler.registry.catalogue import folder_named as named\n"
        "print(named('acme').package, 'battery' in named('acme').grammar().layouts)\n"
        "pfkit.load_grammar(sys.argv[1]); print(named('acme').title)"
    )
    environment = os.environ | {"PYTHONPATH": str(site)}
    done = subprocess.run(
        [sys.executable, "-c", script, checkout], env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["vendor", "True", "Edited"], done.stderr


def test_looking_for_packages_imports_no_metadata_library():
    script = "import sys, pfkit.compiler.registry.catalogue as c; c.entries()\n"
    script += "sys.exit('importlib.metadata' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
