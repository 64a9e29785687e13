import pytest

from pfkit.compiler.printer import print_records
from pfkit.core.diagnostics import Report
from pfkit.core.table import Table
from pfkit.declare import NamedTables, Record, Style, integer, real, text
from tests.compiler.toys import errors, outcome, parse, toy

RULES = r"""
start: table*
table: WORD names row*
names: "<" WORD* ">"
row: "[" WORD* "]"
WORD: /(?:"[^"\n]*"|[\w.-]+),?/
%ignore /\s+/
"""
CAR = Record(
    "car", "Car", [integer("id", "Id"), real("speed", "Speed", 5.0, aliases=("v",)), text("name", "Name", "")]
)


@pytest.fixture(scope="module")
def grammar(tmp_path_factory):
    named = NamedTables(table="table", names="names", row="row")
    return toy(
        tmp_path_factory.mktemp("named"), RULES, [CAR], named_tables=named, style=Style(placeholder="null")
    )


def test_columns_follow_the_list_of_names(grammar):
    content = b'car <V, id, paint> [1.5, 7, "red"] [null, 8]\nboat <mass> [3]'
    document = parse(grammar, content)
    assert document["car"].rows() == [
        {"speed": 1.5, "id": 7, "paint": "red", "name": ""},
        {"speed": 5.0, "id": 8, "paint": "", "name": ""},
    ]
    assert document["boat"].rows() == [{"mass": 3.0}]
    assert [d.code for d in document.diagnostics] == ["unknown-kept"] * 2
    assert outcome(grammar, content, "compiled") == outcome(grammar, content, "reference")


def test_a_required_field_must_be_listed(grammar):
    assert [(d.code, d.field) for d in errors(grammar, b"car <v> [1]")] == [("missing-field", "id")]


def test_a_table_cannot_stand_twice(grammar):
    assert [d.line for d in errors(grammar, b"car <id> [1]\ncar <id> [2]")] == [2]


WRAPPED = r"""
start: (table | script)*
table: NAME names "{" row? (note row?)* "}"
names: "(" NAME* ")"
row: VALUE+
note: "<note>" VALUE
script: "!" VALUE
NAME: /[A-Za-z][\w:]*,?/
VALUE: /"[^"\n]*"|[\w.-]+/
%ignore /\s+|\/\/[^\r\n]*/
"""
TWO_TABLES = b"""car (v, id) {
  1.5 7 // first
  2.5
    8
  <note> "late"
}
! "run"
AUTO (id, name, paint) {
  9 "van" "red"
}
"""


@pytest.fixture(scope="module")
def wrapped(tmp_path_factory):
    printing = {"row_prefix": "", "row_suffix": "", "delimiter": "\n", "name_delimiter": ", "}
    printing |= {"table_text": "{name} ({names}) {{\n{rows}\n}}", "name_text": "{label}"}
    named = NamedTables(table="table", names="names", row="row", wrapped=True, repeats=True, **printing)
    records = [
        Record("car", "Car", CAR.items, aliases=("Auto",)),
        Record("note", "Note", [integer("id", "Car", inherited=True), text("words", "")], prefix="<note> "),
        Record("script", "Script", [text("words", "")], prefix="! "),
    ]
    style = Style(quotes='"', delimiter=" ", empty=None)
    return toy(tmp_path_factory.mktemp("wrapped"), WRAPPED, records, named_tables=named, style=style)


def test_rows_run_over_lines_and_tables_of_a_kind_are_joined(wrapped):
    document = parse(wrapped, TWO_TABLES)
    cars = document["car"]
    assert [list(row.values()) for row in cars.rows()] == [
        [1.5, 7, "", ""],
        [2.5, 8, "", ""],
        [5.0, 9, "van", "red"],
    ]
    assert cars.given("speed").tolist() == [True, True, False]
    assert [cars.place(row).line for row in range(3)] == [2, 3, 9]
    assert document["note"].rows() == [{"id": 8, "words": "late"}]
    assert outcome(wrapped, TWO_TABLES, "compiled") == outcome(wrapped, TWO_TABLES, "reference")


@pytest.mark.parametrize("rows", [b"1 2\n3\n", b'1 2\n3\n<note> "x"\n4\n'])
def test_an_unfinished_row_is_an_error(wrapped, rows):
    assert [d.line for d in errors(wrapped, b"car (v, id) {\n" + rows + b"}")] == [3]


def test_a_row_that_starts_inside_a_line_gets_a_warning(wrapped):
    document = parse(wrapped, b"car (v, id) {\n1\n2 3\n4\n}")
    assert [(d.code, d.line) for d in document.diagnostics] == [("guessed", 3)]


def test_edits_change_only_the_table_of_their_row(wrapped):
    document = parse(wrapped, TWO_TABLES)
    cars = document["car"]
    cars.set([0, 2], speed=4.5)
    cars.remove(1)
    cars.append(id=10, name="bus")
    document["note"].append(words="old", parent_kind="car", parent_row=0)
    assert bytes(document) == (
        b'car (v, id) {\n  4.5 7 // first\n<note> "old"\n}\n! "run"\n'
        b'AUTO (id, name, paint, speed) {\n  9 "van" "red" 4.5\n  10 "bus" " " 5.0\n}\n'
    )


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (b"car (id) {\n1\n}\n", b"car (id) {\n1\n}\ncar (id, speed) {\n2 3.0\n}\n"),
        (b"car (v, id) {\n}\n", b"car (v, id) {\n3.0 2\n}\n"),
        (b'! "run"\n', b'car (id, speed) {\n2 3.0\n}\n! "run"\n'),
    ],
)
def test_append_starts_a_table_where_none_has_its_columns(wrapped, before, after):
    document = parse(wrapped, before)
    document["car"].append(id=2, speed=3.0)
    assert bytes(document) == after


def test_tables_are_printed_with_the_records_among_and_beside_them(wrapped):
    records = {
        "car": Table({"id": [1, 2]}),
        "boat": Table({"mass": [3.5]}),
        "note": Table({"words": ["a"], "parent_kind": ["car"], "parent_row": [0]}),
        "script": Table({"words": ["run"]}),
    }
    printed = print_records(records, wrapped, Report())
    assert printed == b'car (id) {\n1\n<note> "a"\n2\n}\nboat (mass) {\n3.5\n}\n! "run"\n'


@pytest.mark.parametrize("between", [b"", b"}\nboat (mass) {\n"])
def test_an_unknown_column_holds_texts_if_any_row_has_one(wrapped, between):
    content = b"boat (mass) {\n" + b"1\n" * 30 + between + b'"light"\n}'
    assert parse(wrapped, content)["boat"]["mass"].tolist() == ["1"] * 30 + ["light"]
