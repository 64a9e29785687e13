"""What a folder's lowering and emitter are given, and the faults of theirs that are caught."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import pfkit
from pfkit.lowering import Network, add_rows
from tests.kit.folders import BATTERY_FORMAT, WITH_BATTERY, batteries, folder, refusal

GRID = Path(__file__).with_name("version1") / "grid"

FAULTS = [
    ("meaning.py", '"x": net', '"xx": net', "did you mean 'x'"),
    ("meaning.py", '"line": Table', '"lines": Table', "did you mean 'line'"),
    ("meaning.py", "Table(lines)", "lines", "a Table"),
    ("meaning.py", "})]", "})][0]", "list of Emitted"),
    ("meaning.py", '"parent_row": near', '"parent_row": near - 1', "rows of bus"),
    ("meaning.py", '"parent_row": near, ', "", "column parent_row"),
    ("meaning.py", ', "x": net.lines["x_pu"]', "", "(line, field x)"),
    ("format.py", 'prefix="BUS "', 'prefix=""', "does not parse"),
]


@pytest.mark.parametrize(("file", "old", "new", "words"), FAULTS, ids=[fault[-1] for fault in FAULTS])
def test_a_faulty_emitter_writes_nothing(tmp_path, file, old, new, words):
    path = shutil.copytree(GRID, tmp_path / "grid")
    (path / file).write_text((path / file).read_text().replace(old, new))
    pfkit.load_grammar(path)
    fault = refusal(pfkit.write, pfkit.read(GRID / "cases/two.grid"), tmp_path / "out.grid")
    assert (fault.code, Path(fault.path).parent) == ("bad-declaration", path) and words in fault.message
    assert not (tmp_path / "out.grid").exists()


def test_records_that_would_not_be_read_back_are_not_written(tmp_path):
    pfkit.load_grammar(
        batteries(tmp_path, format=BATTERY_FORMAT.replace("heading=", 'opening="0\\n", heading='))
    )
    fault = refusal(pfkit.write, pfkit.read(WITH_BATTERY), tmp_path / "out.raw")
    assert "1 battery records were written, and 0 read back" in fault.message


@pytest.mark.parametrize(("empty", "printed"), [("", None), (None, b"1 0.5 7.0\n")])
def test_a_number_that_would_shift_to_another_field_is_not_written(tmp_path, empty, printed):
    declared = f"""\
        ROW = Record("row", "A row", [integer("a", "A"), real("b", "B", 0.5), real("c", "C", 0.0)])
        STYLE = Style(delimiter=" ", empty={empty!r})
        FORMAT = Format(records=[ROW], revisions=[Revision(1, "g.lark")], style=STYLE)
    """
    grammar = "start: row*\nrow: FIELD+ _EOL\nFIELD: / *[0-9.]+/\n_EOL: /\\n/"
    meaning = 'MEANING = Meaning(emit=lambda *_: [Emitted({"row": Table({"a": [1], "c": [7.0]})})])'
    pfkit.load_grammar(folder(tmp_path, format=declared, grammar=grammar, meaning=meaning))
    net, target = pfkit.read(WITH_BATTERY), tmp_path / "out"
    if printed:
        pfkit.write(net, target, format="acme")
        assert target.read_bytes() == printed
    else:
        assert refusal(pfkit.write, net, target, format="acme").field == "b"


def test_a_misspelt_column_is_named():
    with pytest.raises(KeyError, match="did you mean 'p_mw'"):
        add_rows(Network().loads, np.int64(1), bus=1, pmw=5.0)


def test_one_array_may_fill_two_columns():
    net, ratings = Network(), np.array([100.0])
    add_rows(net.lines, 1, from_bus=1, to_bus=2, rate1_mva=ratings, rate2_mva=ratings)
    net.lines["rate2_mva"] *= 1.2
    assert (net.lines["rate1_mva"][0], ratings[0]) == (100, 100)


def _with_rules(tmp_path, rules, key="()"):
    declared = f"""\
        ROW = Record("row", "A row", [integer("a", "A"), real("b", "B", 0.5, {rules})], key={key})
        FORMAT = Format(records=[ROW], revisions=[Revision(1, "g.lark")], style=Style(delimiter=" "))
    """
    grammar = "start: row*\nrow: FIELD+ _EOL\nFIELD: / *[0-9.]+/\n_EOL: /\\n/"
    meaning = 'MEANING = Meaning(emit=lambda *_: [Emitted({"row": Table({"a": [1], "b": [7.0]})})])'
    pfkit.load_grammar(folder(tmp_path, format=declared, grammar=grammar, meaning=meaning))
    return pfkit.write(pfkit.read(WITH_BATTERY), tmp_path / "out", format="acme")


def test_a_folders_own_rules_are_enforced(tmp_path):
    losses = _with_rules(tmp_path, 'limits=(0, 2), fit="clip"')
    assert (tmp_path / "out").read_bytes() == b"1 2.0\n"
    assert [(loss.code, loss.field) for loss in losses] == [("out-of-range", "b")]


@pytest.mark.parametrize(
    ("rules", "key", "words"),
    [
        ("limits=(0, 2)", "()", "cannot be written"),
        ("limits=(2, 0)", "()", "the lowest and the highest"),
        ('fit="wrap"', "()", "needs finite limits"),
        ('forbidden="/"', "()", "a tuple of numbers"),
        ("", '("c",)', "key names no field"),
    ],
)
def test_a_broken_or_faulty_rule_writes_nothing(tmp_path, rules, key, words):
    assert words in refusal(_with_rules, tmp_path, rules, key).message
    assert not (tmp_path / "out").exists()
