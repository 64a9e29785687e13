"""The rules that fields and records declare are enforced in writing, and not in reading."""

import math
from random import Random

import pytest

from pfkit import PfkitError
from pfkit.compiler.printer import print_records
from pfkit.core.diagnostics import Report
from pfkit.core.table import Table
from pfkit.declare import Record, integer, real, text
from pfkit.fuzz.generators.records import draw_records, printed
from tests.compiler.toys import LINES, parse, toy

FIELDS = [
    integer("number", "Number", limits=(0, 99), forbidden=(0,)),
    text("id", "Identifier", "1", width=2, forbidden="/", forbidden_first="-"),
    real("angle", "Angle", 0.0, limits=(-180, 180), fit="wrap"),
    integer("taps", "Positions", 0, limits=(2, 33), fit="clip"),
    real("share", "Share", 1.0, limits=(0, math.inf), forbidden=(0,), fit="default"),
    real("steps", "Steps", 0.0, whole=True),
    text("name", "Name", "X", forbidden=("END",)),
    real("hertz", "Frequency", 50.0, expected=True),
]


@pytest.fixture(scope="module")
def grammar(tmp_path_factory):
    record = Record("row", "A row", FIELDS, key=("number", "id"))
    return toy(tmp_path_factory.mktemp("rules"), "start: row*\nrow: FIELD+ _EOL\n" + LINES, [record])


def write(grammar, **columns):
    report = Report()
    content = print_records({"row": Table({"number": [7]} | columns)}, grammar, report)
    return content.decode(), [(found.code, found.field) for found in report.diagnostics]


@pytest.mark.parametrize(
    ("field", "value", "line", "code"),
    [
        ("angle", 330.0, "7,,-30.0,,,,,50.0", "out-of-range"),
        ("angle", -180.0, "7,,180.0,,,,,50.0", "out-of-range"),
        ("angle", 180.0, "7,,180.0,,,,,50.0", None),
        ("taps", 40, "7,,,33,,,,50.0", "out-of-range"),
        ("taps", 0, "7,,,0,,,,50.0", None),
        ("share", 0.0, "7,,,,1.0,,,50.0", "out-of-range"),
        ("steps", 3.0, "7,,,,,3,,50.0", None),
        ("id", "-/", "7,'__',,,,,,50.0", "renamed"),
        ("id", "A-", "7,'A-',,,,,,50.0", None),
        ("hertz", math.nan, "7,,,,,,,50.0", None),
    ],
)
def test_a_value_is_fitted_and_reported(grammar, field, value, line, code):
    assert write(grammar, **{field: [value]}) == (line + "\n", [(code, field)] if code else [])


@pytest.mark.parametrize(
    "columns",
    [
        {"number": [0]},
        {"number": [100]},
        {"steps": [2.5]},
        {"angle": [math.inf]},
        {"name": ["END"]},
        {"number": [3, 4, 3]},
        {"number": [3, 3], "id": ["ABC", "ABD"]},
        {"number": [3, 3], "id": ["A/", "A_"]},
    ],
    ids=str,
)
def test_what_cannot_be_fitted_is_refused(grammar, columns):
    with pytest.raises(PfkitError, match="does-not-fit"):
        write(grammar, **columns)


def test_keys_that_differ_in_one_field_are_written(grammar):
    assert write(grammar, number=[3, 3, 4], id=["A", "B", "A"])[1] == []


def test_reading_applies_no_rule(grammar):
    rows = parse(grammar, b"0,'-/',330,40,0,2.5\n0,'-/'\n")["row"]
    assert (rows["number"].tolist(), rows["angle"][0], rows["steps"][0]) == ([0, 0], 330, 2.5)


def test_generated_records_keep_the_rules(grammar):
    report = Report()
    lines = sum(
        printed(draw_records(Random(seed), grammar), grammar, report).count(b"\n") for seed in range(200)
    )
    assert lines >= 200 and report.diagnostics == []
