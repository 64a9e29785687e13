import pytest

from pfkit.declare import Record, Style, integer, real, text
from pfkit.syntax.declaration import NamedTables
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
        tmp_path_factory.mktemp("named"), RULES, [CAR], _named_tables=named, style=Style(placeholder="null")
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
