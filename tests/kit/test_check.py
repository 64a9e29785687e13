import pytest

import pfkit
from pfkit.compiler.registry.catalogue import entries, register
from pfkit.kit.checking import check_format
from tests.kit.folders import FIVE_BUS, folder, refusal, where

ROW = 'Record("row", "A row", [integer("n", "N")])'
GRAMMAR = "start: row*\nrow: N _EOL\nN: /[0-9]+/\n_EOL: /\\n/\n"


def check(root, grammar=GRAMMAR, records=ROW, more=""):
    revisions = '[Revision(1, "g.lark")]'
    declared = f"RECORDS = [{records}]\nFORMAT = Format(records=RECORDS, revisions={revisions}, {more})"
    return check_format(register(folder(root, format=declared, grammar=grammar)))


def summary(diagnostics):
    return [(diagnostic.code, where(diagnostic)) for diagnostic in diagnostics]


@pytest.mark.parametrize("name", entries())
def test_built_in_formats_pass(name):
    assert "\n".join(map(str, check_format(entries()[name]))) == ""


def test_a_sound_format_passes(tmp_path):
    assert check(tmp_path) == []


def test_a_shift_reduce_conflict_has_an_example(tmp_path):
    (found,) = check(tmp_path, 'start: "go" row*\nrow: N+\nN: /[0-9] /\n')
    assert summary([found]) == [("lalr-conflict", "g.lark:2")]
    assert (
        "after the input 'go1 ', with '1 ' (N) next, the parser could end row or go on in row"
        in found.message
    )


def dialect(root, parent, grammar):
    declared = f'FORMAT = Dialect(grammar="g.lark", records=[{ROW}])'
    return check_format(register(folder(root, format=declared, grammar=grammar, keys=f'parent = "{parent}"')))


def test_a_conflict_with_the_parent_stands_in_the_dialect(tmp_path):
    (found,) = dialect(
        tmp_path, "gcp", "row: FIELD FIELD FIELD _EOL\n%extend header: FIELD FIELD FIELD+ _EOL row"
    )
    assert summary([found]) == [("lalr-conflict", "g.lark:1")] and "end curve" in found.message


def test_a_shared_repeat_goes_by_the_rule_that_is_under_way(tmp_path):
    grammar = 'start: "a" other | "b" row*\nother: N+ "."\nrow: N+\nN: /[0-9] /\n'
    (found,) = check(tmp_path, grammar, f"{ROW}, {ROW.replace('row', 'other')}")
    assert "end row or go on in row" in found.message


def test_terminals_collide_only_where_both_are_expected(tmp_path):
    hexadecimal = GRAMMAR + "HEX: /[0-9a-f]{2}/\n"
    (found,) = check(tmp_path, hexadecimal.replace("N _EOL", "(N | HEX) _EOL"))
    assert summary([found]) == [("terminal-collision", "g.lark:5")] and "both match '11'" in found.message
    assert check(tmp_path, hexadecimal.replace("N _EOL", 'N "," HEX _EOL')) == []
    assert check(tmp_path, hexadecimal.replace("N _EOL", "(N | HEX) _EOL").replace("HEX:", "HEX.2:")) == []


def test_a_terminal_that_never_gets_to_match(tmp_path):
    (found,) = check(tmp_path, GRAMMAR.replace("N _EOL", "(N | RANGE) _EOL") + "RANGE: /[0-9]-[0-9]/\n")
    assert (
        where(found) == "g.lark:5"
        and "never matches, because N" in found.message
        and "'1-1'" in found.message
    )


@pytest.mark.parametrize("pattern", ["^1", "(?<=a)1", r"(1)\1", "1(?=23)", "1*", "(1"])
def test_patterns_that_the_compiler_cannot_take(tmp_path, pattern):
    assert summary(check(tmp_path, GRAMMAR.replace("[0-9]+", pattern))) == [("bad-pattern", "g.lark:3")]


def test_every_fault_of_the_fields_is_listed(tmp_path):
    records = """Record("row", "A card", Struct(
        at(1, 4, integer("n", "N", 1.5)),
        at(4, 8, real("x", "X")),
        at(9, 12, text("t", "T", 0)),
        at(20, 13, real("y", "Y", 0)),
    ))"""
    assert sorted(summary(check(tmp_path, records=records))) == [
        ("bad-columns", "format.py:4"),
        ("bad-columns", "format.py:6"),
        ("bad-default", "format.py:3"),
        ("bad-default", "format.py:5"),
    ]


def test_records_with_no_field_list(tmp_path):
    assert summary(check(tmp_path, records="")) == [("no-field-list", "g.lark:2")]
    assert summary(check(tmp_path, records='Record("row", "A row")')) == [("no-field-list", "format.py:2")]


def test_a_record_that_no_rule_reaches(tmp_path):
    (found,) = check(tmp_path, records=f"{ROW},\n{ROW.replace('row', 'rows')}")
    assert summary([found]) == [("unused-record", "format.py:3")] and "did you mean 'row'" in found.message


def test_a_fault_of_some_revisions_names_them(tmp_path):
    (found,) = dialect(tmp_path, "iec", "row: FIELD _EOL\n%extend header: _KEYWORD _EOL row")
    assert where(found) == "g.lark:2" and found.message.endswith("(revision 1)")


def test_a_grammar_with_no_start(tmp_path):
    assert summary(check(tmp_path, GRAMMAR.replace("start", "begin"))) == [("bad-declaration", "g.lark:1")]


WITH_PART = 'Record("row", "A row", [integer("n", "N"), Part("more", [integer("m", "M", 0)])])'
CARD = 'Record("row", "A card", Struct(at(1, 4, integer("n", "N"))))'


@pytest.mark.parametrize(
    ("records", "rule", "words"),
    [
        (WITH_PART, 'row: N more N _EOL\nmore: ";" N ";"', "values after a part"),
        (WITH_PART, 'row: N more+ _EOL\nmore: ";" N', "repeat its part more"),
        (f"{ROW}, {WITH_PART.replace('row', 'other')}", 'row: N more _EOL\nmore: ";" N', "no such Part"),
        (CARD, 'row: N " " N _EOL', "one token"),
        (ROW, "row: row N _EOL", "never ends"),
        (ROW, "row: a\na.2: b | N _EOL\nb.3: a", "itself alone"),
    ],
    ids=lambda value: value[-12:],
)
def test_rules_that_would_lose_values_or_hang_are_not_loaded(tmp_path, records, rule, words):
    (found,) = check(tmp_path, GRAMMAR.replace("row: N _EOL", rule), records)
    assert words in found.message and found.path.endswith("g.lark")
    assert words in refusal(pfkit.load_grammar, tmp_path / "acme").message


@pytest.mark.parametrize(
    "style", ['blanks="zero"', 'escape="double"', 'encodings="cp1252"', 'encodings=["latin"*2]']
)
def test_a_slip_in_a_style(tmp_path, style):
    assert summary(check(tmp_path, more=f"style=Style({style})")) == [("bad-declaration", "format.py:3")]


@pytest.mark.parametrize("items", ["[real('x', 'X', 0), {}]", "[{}, real('x', 'X', 0)]"])
def test_a_field_without_columns_beside_a_card(tmp_path, items):
    card = items.format('Struct(at(1, 4, integer("n", "N")))')
    assert summary(check(tmp_path, records=f'Record("row", "A card", {card})')) == [
        ("bad-columns", "format.py:2")
    ]


def test_a_misspelt_counter(tmp_path):
    grammar = GRAMMAR.replace("N _EOL", "N _EOL (_NEXT _EOL)*") + "%declare _NEXT\n"
    assert check(tmp_path, grammar, more='counts={"N": "_NEXT"}') == []
    assert summary(check(tmp_path, grammar, more='counts={"M": "_NEXT"}')) == [
        ("bad-declaration", "g.lark:5")
    ]


def test_raw_loses_no_value_after_the_points_of_a_correction_table():
    table = b"1, 0.9, 1.1, 1.1, 0.9, 1.2\n"
    document = pfkit.parse(FIVE_BUS.replace(b"0 / END OF IMP", table + b"0 / END OF IMP"))
    assert [(d.code, d.column) for d in document.diagnostics] == [("unknown-kept", table.index(b"1.2") + 1)]
