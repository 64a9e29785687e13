"""Keyword languages: optional items, rules that name fields, and records that stand in several places."""

import math

import pytest

from pfkit import PfkitError
from pfkit.compiler.printer import print_records
from pfkit.core.diagnostics import Report
from pfkit.core.table import Table
from pfkit.declare import Part, Record, Style, integer, text
from pfkit.kit.checking import _check_grammar
from tests.compiler.toys import errors, outcome, parse, toy

TOKENS = 'N: /[0-9]+/\nWORD: /[A-Za-z]+/\n_EOL: /\\n+/\n%ignore " "\n'
BLANKS = Style(delimiter=" ", empty=None)
RULES = """
start: (box | bag | item)*
box: "BOX"i N _EOL (item | box | lid)* "END"i _EOL
bag: "BAG"i N _EOL item* "END"i _EOL
lid: "LID"i _EOL item* "SHUT"i _EOL
item: WORD ["BY" _pair] ["AT" N] ("RED" red | "BLUE" blue)* _EOL
_pair: N N
red: N
blue: N
"""
ITEM = [
    integer("owner", "", -1, inherited=True),
    text("name", "", quoted=False),
    integer("wide", "", 1, before=" BY "),
    integer("high", "", 2),
    integer("shelf", "", 3, before=" AT "),
    integer("red", "", 4, before=" RED "),
    integer("blue", "", 5, before=" BLUE "),
]
RECORDS = [
    Record("box", "", [integer("owner", "")], prefix="BOX ", ending="END\n"),
    Record("bag", "", [integer("owner", "")], prefix="BAG ", ending="END\n"),
    Record("lid", "", prefix="LID", ending="SHUT\n"),
    Record("item", "", ITEM),
]
NESTED = b"a\nBOX 10\nb\nBOX 11\nLID\nc\nSHUT\nEND\nEND\nBAG 20\nd\nEND\n"


@pytest.fixture(scope="module")
def grammar(tmp_path_factory):
    return toy(tmp_path_factory.mktemp("keywords"), RULES + TOKENS, RECORDS, style=BLANKS)


def numbers(letters):
    return [integer(name, "", 0) for name in letters]


def test_optional_and_named_items_fill_their_own_fields(grammar):
    content = b"endless AT 9\nboxes BY 7 8 BLUE 6 RED 0\n"
    rows = [list(row.values())[1:] for row in parse(grammar, content)["item"].rows()]
    assert rows == [["endless", 1, 2, 9, 4, 5], ["boxes", 7, 8, 3, 0, 6]]
    assert outcome(grammar, content, "compiled") == outcome(grammar, content, "reference")


def test_a_field_given_twice_is_an_error(grammar):
    assert [(d.line, d.field) for d in errors(grammar, b"a\nb RED 1 RED 2\n")] == [(2, "red")]


@pytest.mark.parametrize("engine", ["compiled", "reference"])
def test_a_record_knows_its_true_parent(grammar, engine):
    items = parse(grammar, NESTED, engine)["item"]
    assert items.parent_kinds.tolist() == ["", "box", "lid", "bag"]
    assert items["owner"].tolist() == [-1, 10, 11, 20]
    assert items[[3, 2]]["owner"].tolist() == [20, 11]


def test_set_writes_an_absent_item_with_its_keyword(grammar):
    document = parse(grammar, b"a AT 9\nb BLUE 1\n")
    document["item"].set([0, 1], high=7, red=8)
    assert bytes(document) == b"a BY 1 7 AT 9 RED 8\nb BY 1 7 RED 8 BLUE 1\n"


def test_append_and_remove_follow_the_parent(grammar):
    document = parse(grammar, NESTED)
    document["item"].append(name="e", owner=20, blue=1)
    document["item"].append(name="f", parent_kind="lid")
    document["item"].append(name="g", parent_kind="")
    document["lid"].append(parent_row=1)
    assert bytes(document) == (
        b"a\nBOX 10\nb\nBOX 11\nLID\nc\nf\nSHUT\nEND\nLID\nSHUT\nEND\nBAG 20\nd\ne BLUE 1\nEND\ng\n"
    )
    document["box"].remove(1)
    assert bytes(document) == b"a\nBAG 20\nd\ne BLUE 1\nEND\ng\n"
    with pytest.raises(PfkitError, match="parent_kind is one of"):
        document["bag"].append(owner=1, parent_kind="box")


def test_printing_follows_parents_and_leaves_out_absent_items(grammar):
    items = {"name": ["a", "b", "c"], "high": [math.nan, 7, math.nan], "blue": [6, math.nan, math.nan]}
    records = {
        "box": Table({"owner": [1, 2], "parent_row": [-1, 0]}),
        "bag": Table({"owner": [3]}),
        "item": Table(items | {"parent_kind": ["bag", "box", ""], "parent_row": [0, 1, -1]}),
    }
    printed = print_records(records, grammar, Report())
    assert printed == b"BOX 1\nBOX 2\nb BY 1 7\nEND\nEND\nc\nBAG 3\na BLUE 6\nEND\n"


@pytest.mark.parametrize("rule", ["row: b b b _EOL\nb: N", 'row: N [dash] N [dash] N _EOL\ndash: "-"'])
def test_helper_rules_that_name_nothing_go_by_position(tmp_path, rule):
    grammar = toy(tmp_path, f"start: row*\n{rule}\n{TOKENS}", [Record("row", "", numbers("abc"))])
    assert parse(grammar, b"1 2 3\n")["row"].rows() == [{"a": 1, "b": 2, "c": 3}]


def test_check_passes_keywords_beside_words(grammar):
    assert _check_grammar(grammar, set()) == []


@pytest.mark.parametrize(
    ("rule", "fields"),
    [
        ('N ("TO" N)? ("AT" N)?', numbers("abc")),
        ('N [N | "BY" N N] "AT" N', numbers("abcd")),
        ('N ("AT" c)* _EOL\nc: N', numbers("abc")),
        ("N", [integer("owner", "", inherited=True), *numbers("a")]),
    ],
)
def test_check_warns_of_a_field_that_may_get_a_wrong_value(tmp_path, rule, fields):
    grammar = toy(tmp_path, f"start: row*\nrow: {rule} _EOL\n{TOKENS}", [Record("row", "", fields)])
    assert [d.code for d in _check_grammar(grammar, set())] == ["unsure-field"]


def test_two_records_may_give_different_fields_to_one_part(tmp_path):
    rules = 'start: (one | two)*\none: "A" _EOL more?\ntwo: "B" _EOL more?\nmore: "+" ["AT" N] N _EOL\n'
    records = [
        Record("one", "", [Part("more", numbers("abc"), prefix="\n+ ")], prefix="A"),
        Record("two", "", [Part("more", numbers("xy"), prefix="\n+ ")], prefix="B"),
    ]
    document = parse(toy(tmp_path, rules + TOKENS, records, style=BLANKS), b"A\n+ 1\nB\n+ 2\n")
    document["one"].append(b=3)
    assert document["one"]["b"].tolist() == [1, 3] and document["two"].rows() == [{"x": 0, "y": 2}]


@pytest.fixture(scope="module")
def parted(tmp_path_factory):
    rules = 'start: row*\nrow: N _EOL (second third?)? note*\nsecond: "+" N N _EOL\nthird: "*" N N? _EOL\n'
    second = Part("second", numbers("bc"), prefix="\n+ ")
    third = Part("third", [integer("d", ""), *numbers("e")], prefix="\n* ")
    records = [Record("row", "", [*numbers("a"), second, third]), Record("note", "", [text("word", "")])]
    rules += f"note: WORD _EOL\n{TOKENS}%ignore /#[^\\n]*/\n"
    return toy(tmp_path_factory.mktemp("parts"), rules, records, style=BLANKS)


def test_set_adds_an_absent_part(parted):
    document = parse(parted, b"1 # one\nnew\n2\n+ 3 4\n5\n")
    document["row"].set([0, 1, 2], c=[7, 8, 0])
    assert bytes(document) == b"1 # one\n+ 0 7\nnew\n2\n+ 3 8\n5\n"


def test_an_added_part_needs_its_required_fields_and_brings_the_parts_before_it(parted):
    document = parse(parted, b"1\n")
    with pytest.raises(PfkitError, match=r"field d: .*set this field too"):
        document["row"].set(0, e=2)
    document["row"].set(0, e=2, d=3)
    assert bytes(document) == b"1\n+ 0 0\n* 3 2\n"


def test_an_optional_argument_of_a_template_keeps_the_places_of_its_tokens(tmp_path):
    rules = 'start: item*\nitem: _maybe{"big"} _maybe{_pair} "=" N _EOL\n_maybe{x}: [x]\n_pair: N N\n'
    record = Record("item", "", [integer(name, "", 0) for name in "abc"])
    grammar = toy(tmp_path, rules + 'N: /[0-9]+/\n_EOL: /\\n/\n%ignore " "', [record])
    rows = parse(grammar, b"= 3\nbig 1 2 = 3\n")["item"].rows()
    assert rows == [{"a": 0, "b": 0, "c": 3}, {"a": 1, "b": 2, "c": 3}]


def test_each_record_prints_its_parts_and_inner_records_in_its_own_order(tmp_path):
    rules = """
start: (nut | box)*
box: "box" N _EOL lid box* nut* "end" _EOL
lid: "lid" N _EOL
nut: "nut" N _EOL
N: /[0-9]+/
_EOL: /\\n/
%ignore " "
"""
    box = [integer("size", ""), Part("lid", [integer("hinges", "")], prefix="\nlid ")]
    kinds = [
        Record("box", "", box, prefix="box ", ending="end\n"),
        Record("nut", "", [integer("size", "")], prefix="nut "),
    ]
    records = {
        "box": Table({"size": [1, 2], "hinges": [3, 4], "parent_kind": ["box", ""], "parent_row": [1, -1]}),
        "nut": Table({"size": [5], "parent_kind": ["box"], "parent_row": [1]}),
    }
    printed = print_records(records, toy(tmp_path, rules, kinds), Report())
    assert printed == b"box 2\nlid 4\nbox 1\nlid 3\nend\nnut 5\nend\n"
