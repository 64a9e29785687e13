import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pfkit import PfkitError
from pfkit.core import limits
from pfkit.core.table import origin_of
from pfkit.declare import Part, Record, integer, real, text
from tests.compiler.toys import LINES, errors, outcome, parse, toy

RULES = (
    LINES
    + r"""
start: (car | train)*
car: _CAR FIELD+ _EOL
train: _TRAIN FIELD LENGTH _EOL crew (_NEXT wagon)*
crew: FIELD+ _EOL
wagon: FIELD+ _EOL
LENGTH: FIELD
_CAR: "car"i
_TRAIN: "train"i
%declare _NEXT
"""
)
RECORDS = [
    Record(
        "car", "Car", [integer("id", "Its number"), real("speed", "Speed", 5.0), text("name", "Name", "none")]
    ),
    Record(
        "train",
        "Train",
        [text("name", "Name"), integer("length", "Wagons"), Part("crew", text("driver", "Driver"))],
    ),
    Record("wagon", "Wagon", [text("name", "Train", inherited=True), real("mass", "Mass")]),
]


@pytest.fixture(scope="module")
def grammar(tmp_path_factory):
    return toy(tmp_path_factory.mktemp("toy"), RULES, RECORDS, counts={"LENGTH": "_NEXT"})


def test_fields_go_by_position_and_take_defaults(grammar):
    cars = parse(grammar, b"car 1, 2.5D1 'a, b'\nCAR 2.0,,x\ncar 3")["car"]
    assert cars.rows() == [
        {"id": 1, "speed": 25.0, "name": "a, b"},
        {"id": 2, "speed": 5.0, "name": "x"},
        {"id": 3, "speed": 5.0, "name": "none"},
    ]
    assert cars.given("speed").tolist() == [True, False, False]
    place = cars[[0]].place(0, "name")
    assert (place.line, place.column) == (1, 14)


def test_a_count_says_how_many_records_follow(grammar):
    document = parse(grammar, b"train A 2\nAda\n10\n20\ntrain B 0\nBo\ntrain C 1\nCy\n30\ncar 1\n")
    assert document["train"]["driver"].tolist() == ["Ada", "Bo", "Cy"]
    assert document["wagon"].rows() == [{"name": n, "mass": m} for n, m in (("A", 10), ("A", 20), ("C", 30))]


def test_one_run_reports_every_fault(grammar):
    found = errors(grammar, b"car x, 1.2.3\nbike 4\ncar ,5\ncar 1 2 'open\ncar 1.5\n")
    assert [(d.code, d.line, d.column, d.record, d.field) for d in found] == [
        ("bad-field", 1, 5, "car", "id"),
        ("bad-field", 1, 8, "car", "speed"),
        ("syntax", 2, 1, None, None),
        ("missing-field", 3, 5, "car", "id"),
        ("syntax", 4, 9, "car", "name"),
        ("bad-field", 5, 5, "car", "id"),
    ]
    assert str(found[1]).splitlines() == [
        "1:8: error[bad-field]: car, field speed: expected a number, found '1.2.3'",
        "    car x, 1.2.3",
        "           ^",
    ]


def test_undeclared_fields_are_kept_with_a_note(grammar):
    content = b"car 1 2 a extra\ncar 1 2 a,,\n"
    document = parse(grammar, content)
    assert bytes(document) == content
    assert [(d.code, d.column, d.count) for d in document.diagnostics] == [("unknown-kept", 11, 1)]


@pytest.mark.parametrize(
    "content",
    [b"train A 100001\nAda\n", b"car " + b"1" * limits.LINE_BYTES],
    ids=["count", "line"],
)
def test_input_past_a_limit_is_refused(grammar, content):
    assert [(d.code, d.line) for d in errors(grammar, content)] == [("over-limit", 1)]


def test_errors_stop_at_their_limit(grammar):
    assert len(errors(grammar, b"car x\n" * 5000)) == limits.ERRORS


def test_dense_input_outgrows_the_first_buffers(grammar):
    assert len(parse(grammar, b"car 1,,,,,,,,,,,\n" * 500)["car"]) == 500


def test_deep_nesting_is_refused(tmp_path):
    nested = toy(tmp_path, 'start: box\nbox: "(" box? ")"\n%ignore /\\n/', [Record("box", "Box")])
    assert len(parse(nested, b"(" * 50 + b")" * 50)["box"]) == 50
    assert [d.code for d in errors(nested, b"(" * 5000)] == ["over-limit"]


def test_a_keyword_is_told_from_a_longer_word(tmp_path):
    rules = 'start: (stop | word)*\nstop: "end"\nword: WORD\nWORD: /[a-z]+/\n%ignore /\\s/'
    words = toy(tmp_path, rules, [Record("stop", "Stop"), Record("word", "Word", text("text", "Text"))])
    document = parse(words, b"en end ending")
    assert (len(document["stop"]), document["word"]["text"].tolist()) == (1, ["en", "ending"])


def test_a_conflict_is_an_error_at_its_line(tmp_path):
    with pytest.raises(PfkitError) as caught:
        parse(toy(tmp_path, 'start: a | b\na: "x"\nb: "x"', [Record("a", "A")]), b"x")
    assert caught.value.diagnostics[0].code == "bad-declaration"
    assert caught.value.diagnostics[0].line in (2, 3)


@settings(derandomize=True, max_examples=40)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=20),
    st.sampled_from(["", ".6f", ".9E"]),
)
def test_numbers_are_those_that_python_reads(grammar, values, spec):
    words = [format(value, spec) for value in values if abs(value) < 1e300]
    content = "car 0\n" + "".join(f"car 1 {word}\n" for word in words)
    assert parse(grammar, content.encode())["car"]["speed"][1:].tolist() == [float(word) for word in words]


pieces = st.sampled_from(
    [b"car", b"train", b" ", b" ", b",", b"\n", b"\n", b"\r", b"1", b"2", b"-", b".", b"e", b"'", b"\xe9"]
)


@settings(derandomize=True, max_examples=400)
@given(st.sampled_from([b"car 1", b"train A 1\nx\n1", b"train A "]), st.lists(pieces, max_size=10))
def test_engines_agree_on_any_input(grammar, start, rest):
    content = start + b"".join(rest)
    assert outcome(grammar, content, "compiled") == outcome(grammar, content, "reference")


def test_every_short_spelling_is_read_as_python_reads_it(grammar):
    """Short numbers are converted a word at a time, so each length and place of the point is a case."""
    digits = ["90817263540"[:count] for count in range(1, 12)] + ["0", "000", "99999999"]
    pointed = [f"{word[:place]}.{word[place:]}" for word in digits for place in range(len(word) + 1)]
    words = [sign + word for word in digits + pointed for sign in ("", "-", "+")]
    speeds = parse(grammar, "".join(f"car 1 {word}\n" for word in words).encode())["car"]["speed"]
    assert list(map(repr, speeds.tolist())) == [repr(float(word)) for word in words]


@pytest.mark.parametrize(
    "word", [b".", b"-", b"-.", b"1..2", b"1.2.", b"1:2", b"1/2", b"--1", b"1\xb02", b"1\xff"]
)
def test_what_is_nearly_a_short_number_is_refused(grammar, word):
    assert [fault.line for fault in errors(grammar, b"car 1 2.5\ncar 1 %b\n" % word)] == [2]


@pytest.mark.parametrize(
    "ends", [[b"\n"], [b"\r\n"], [b"\r"], [b"\n", b"\r\n", b"\r", b"\ntrain A 0\nAda\n"]]
)
def test_each_record_of_a_long_file_knows_its_line(grammar, ends):
    lines = [b"car %d" % (k % 1000) + ends[k % len(ends)] for k in range(40_000)]
    lines[0] = b"car 0".ljust((1 << 18) - 1) + ends[0]  # Line ends are looked for in chunks of this size.
    cars = parse(grammar, b"".join(lines))["car"]
    expected = [number for number, line in enumerate(b"".join(lines).splitlines(), 1) if line[:3] == b"car"]
    assert origin_of(cars).line.tolist() == expected
