"""A format's revision is told with the tokens and positions of its declaration.

Each test changes one thing in a copy of a grammar folder, and gives the copy to the code that tells the
revision. A text that depends on that thing must then get another answer.
"""

import shutil
from dataclasses import replace

import pytest

from pfkit.compiler.registry.catalogue import folder_named, read_folder
from pfkit.core.diagnostics import Report
from pfkit.declare import integer
from pfkit.formats.registry import meaning_of
from pfkit.syntax.layout import lay_out
from pfkit.syntax.loading import load

MODULES = {
    "rawx": "psse.rawx.revision",
    "rawx-csv": "psse.rawx_csv.lowering",
    "cdf": "cdf.deviations",
    "ipf": "ipf.revision",
    "pcflo": "pcflo.files",
    "matpower": "matpower.interpreter",
}


@pytest.fixture
def answers(tmp_path, monkeypatch):
    """The revision of a text before and after one replacement in a file of its format's folder."""

    def both(format, file, old, new, text):
        built_in = folder_named(format)
        infer_revision, source = meaning_of(built_in).infer_revision, load(text.encode(), None, Report())
        before = infer_revision(source, Report())
        copy = shutil.copytree(built_in.folder, tmp_path / "copy")
        declared = (copy / file).read_text()
        assert declared.count(old) == 1
        (copy / file).write_text(declared.replace(old, new))
        changed = read_folder(copy, {})
        monkeypatch.setattr(f"pfkit.formats.{MODULES[format]}.folder_named", lambda _: changed)
        return before, infer_revision(source, Report())

    return both


def test_rawx_takes_its_keys_from_the_grammar(answers):
    text = '{"network": {"caseid": {"columns": ["ic", "rev"], "data": [0, 36]}}}'
    assert answers("rawx", "rawx.lark", r'"\"fields\""i', r'"\"columns\""i', text) == (35, 36)


def test_rawx_takes_the_new_names_from_its_tables(answers):
    text = '{"network": {"generator": {"fields": ["ibus", "droopname"], "data": []}}}'
    early = 'if record.name == "generator" and'
    assert answers("rawx", "tables.py", early, "if False and", text) == (35, 36)


def test_rawx_csv_takes_its_separators_from_the_grammar(answers):
    cell = r'/[^ \t\r\n;"][^\r\n;]*/) ";"? | ";")'
    text = "ibus|name\n"
    assert answers("rawx-csv", "semicolon.lark", cell, cell.replace(";", "|"), text) == ("comma", "semicolon")


FIRST_CARD = "   1 DAM           1  1  3 1.060    0.0"
SECOND_CARD = "   230.0  1.060     0.0     0.0"


def test_cdf_takes_the_bus_header_from_the_grammar(answers):
    text = f"title\nNODE DATA FOLLOWS\n{FIRST_CARD}\n{SECOND_CARD}\n"
    assert answers("cdf", "tape.lark", '"BUS"i', '"NODE"i', text) == ("tape", "cards")


def test_cdf_takes_the_columns_of_the_second_card_from_the_declaration(answers):
    text = f"title\nBUS DATA FOLLOWS\n{FIRST_CARD}\n{SECOND_CARD:<69}2\n"
    number = 'at(76, 76, _number("second_card"'
    assert answers("cdf", "forms.py", number, number.replace("76", "70"), text) == ("tape", "cards")


@pytest.mark.parametrize(
    ("file", "old", "new", "line"),
    [
        ("control.lark", r"/[\/>]/", r"/[\/>@]/", "@PF_MAP"),
        ("control.lark", r"/(?:,|\xa3\xac)/", r"/(?:,|<<|\xa3\xac)/", "/ SOL_ITER<<OPITM=0"),
        ("control.lark", r"/[\\<)]/ _REST", r"/[\\<)]/", "/NETWORK_DATA\\ remark"),
        ("cards.lark", "/[.Cc*!]/", "/[.Cc*!%]/", "% PSD-BPA"),
        ("psd.lark", r"/[Ll]\+/", r"/[Ll]&/", "L&    DAM     230"),
        ("areas.py", "codes(36, 20,", "codes(37, 20,", "A  NORTH".ljust(36) + "Z1 " * 11),
    ],
    ids=["mark", "separator", "closer", "comment", "card", "zone columns"],
)
def test_ipf_takes_its_tokens_and_columns_from_the_declaration(answers, file, old, new, line):
    assert answers("ipf", file, old, new, line + "\n") == ("ipf", "psd-bpa")


@pytest.mark.parametrize(
    ("file", "old", "new", "text", "expected"),
    [
        ("case.py", '"Area Interchange Data"', '"Areas"', ":Areas\n1,0,5\n", ("ldat", "adat")),
        ("case.py", '("SIN", "COS")', '("SIN", "EXP")', "EXP,14,5\n", ("ldat", "spectra")),
        (
            "case.py",
            '        text("name", "Name", "", _written_width=12),\n',
            '        text("name", "Name", "", _written_width=12),\n        integer("zone", "Zone", 0),\n',
            "1,101,9,3\n",
            ("ldat", "bdat"),
        ),
        ("options.lark", "true|false|t|f", "true|false|t|f|yes", "2,YES,0.5\n", ("bdat", "options")),
        ("rows.lark", '/[ "]*:/', '/[ "]*[:#]/', "# a,b,c,d\n1;2;7\n", ("bdat", "ldat-semicolon")),
        ("format.py", '("semicolon", ";")', '("semicolon", "|")', "1|2|7\n", ("ldat", "ldat-semicolon")),
    ],
    ids=["heading", "choices", "position", "flag", "comment", "separator"],
)
def test_pcflo_takes_its_tokens_and_positions_from_the_declaration(answers, file, old, new, text, expected):
    assert answers("pcflo", file, old, new, text) == expected


def test_matpower_takes_its_keyword_from_the_grammar(answers):
    text = "def [baseMVA, bus] = case\n"
    assert answers("matpower", "case.lark", '"function"i', '"def"i', text) == (2, 1)


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        ("header", "0, 0, 32\n1, '1', 0, 0.2\n", (30, 32)),
        ("posgenerator", "0\n1, '1', 0, 0.2, 0\n", (33, 30)),
    ],
)
def test_seq_takes_its_positions_from_the_declaration(monkeypatch, kind, text, expected):
    """Its folder shares RAW's files and cannot be copied, so a field is added to the loaded layout."""
    seq, source = folder_named("seq"), load(text.encode(), None, Report())
    before = meaning_of(seq).infer_revision(source, Report())
    layouts = seq.grammar(30).layouts
    longer = replace(layouts[kind].record, items=[integer("added", "", 0), *layouts[kind].fields.values()])
    order = [revision.name for revision in seq.format.revisions]
    monkeypatch.setitem(layouts, kind, lay_out(longer, 30, order))
    assert (before, meaning_of(seq).infer_revision(source, Report())) == expected
