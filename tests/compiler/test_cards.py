import pytest
from construct import Struct
from hypothesis import given, settings
from hypothesis import strategies as st

from pfkit.declare import Record, Style, at, integer, real, text
from tests.compiler.toys import LINES, errors, outcome, parse, toy

CARD = Struct(
    at(1, 3, integer("count", "Count", 0)),
    at(4, 8, text("name", "Name", "")),
    at(9, 13, real("mass", "Mass", 0.0, decimals=2)),
    at(15, 20, real("left", "Left", 0.0), read=(14, 20), loose="end"),
    at(21, 26, real("right", "Right", 0.0), loose="start"),
)


@pytest.fixture(scope="module")
def grammars(tmp_path_factory):
    rules = LINES + "start: (item _EOL)*\nitem: CARD"
    return {
        blanks: toy(
            tmp_path_factory.mktemp(blanks), rules, [Record("item", "Item", CARD)], style=Style(blanks=blanks)
        )
        for blanks in ("refused", "ignored", "zeros")
    }


def test_a_card_is_a_plain_construct():
    parsed = CARD.parse(b" 12ab c  1234   1.5   -2.5")
    assert (parsed.count, parsed.name, parsed.mass, parsed.left, parsed.right) == (
        12,
        "ab c",
        12.34,
        1.5,
        -2.5,
    )


@pytest.mark.parametrize(
    ("blanks", "columns", "mass"),
    [
        ("refused", b"  123", 1.23),
        ("refused", b"123  ", 1.23),
        ("refused", b" 1.23", 1.23),
        ("ignored", b"1 2 3", 1.23),
        ("zeros", b"1 2 3", 102.03),
        ("zeros", b"5", 500.0),
        ("zeros", b" 5.", 5.0),
        ("zeros", b"1.E2 ", 100.0),
    ],
)
def test_implied_decimals_and_blanks(grammars, blanks, columns, mass):
    assert parse(grammars[blanks], b"  1name " + columns)["item"]["mass"].tolist() == [mass]


@pytest.mark.parametrize(
    ("tail", "left", "right"),
    [
        (b"    1.0   2.0", 1.0, 2.0),
        (b"1.0   -22.5", 1.0, -22.5),
        (b"   11.25   2.", 11.25, 2.0),
        (b" 1.23452.3456", 1.2345, 2.3456),
    ],
)
def test_a_number_across_a_loose_edge_stays_whole(grammars, tail, left, right):
    row = parse(grammars["refused"], b" " * 13 + tail)["item"].row(0)
    assert (row["left"], row["right"]) == (left, right)


def test_a_tab_is_named(grammars):
    (error,) = errors(grammars["refused"], b"  1name\t 12\n")
    assert (error.code, error.line, error.column) == ("tab-in-card", 1, 8)


def test_every_bad_field_is_reported(grammars):
    found = errors(grammars["refused"], b"  xname 1 2 3\n1.5\n")
    assert [(d.line, d.column, d.field) for d in found] == [(1, 3, "count"), (1, 9, "mass"), (2, 1, "count")]


@settings(derandomize=True, max_examples=300)
@given(st.text("0011223456789     ...-+Ed\t", max_size=30), st.sampled_from(["refused", "ignored", "zeros"]))
def test_engines_agree_on_any_card(grammars, card, blanks):
    content = b"  1name " + card.encode() + b"\n"
    assert outcome(grammars[blanks], content, "compiled") == outcome(grammars[blanks], content, "reference")


@pytest.mark.parametrize(
    ("tail", "codes"),
    [(b"    1.0   2.0", []), (b"1.0   -22.5", ["inferred"]), (b"      11334.3", ["guessed"])],
)
def test_a_number_that_runs_past_its_columns_is_reported(grammars, tail, codes):
    assert [d.code for d in parse(grammars["refused"], b" " * 13 + tail).diagnostics] == codes


@pytest.mark.parametrize(
    ("card", "found"),
    [
        (b"71.0  2.0", []),
        (b"71.0 -2.0", [("b", 6)]),
        (b"71.25 2.0", [("a", 5)]),
        (b"71.0  2.05", [("b", 10)]),
        (b"71.0  2.0 5", []),
    ],
)
def test_a_number_that_is_cut_at_an_undeclared_column_is_reported(tmp_path, card, found):
    fields = Struct(at(2, 4, real("a", "A")), at(7, 9, real("b", "B")))
    grammar = toy(
        tmp_path, LINES + "start: item _EOL\nitem: CARD", [Record("item", "Item", fields, prefix="7")]
    )
    assert [(d.field, d.column) for d in parse(grammar, card).diagnostics if d.code == "guessed"] == found
