import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pfkit.declare import Style, integer, real, text
from pfkit.syntax.formatting import fit_number, quote, safe_text, spell_numbers, words_of

REAL = real("x", "X")


def test_numbers_are_short_and_free_of_binary_noise():
    values = np.array([0.1 + 0.2, -1200, 0.00026, 1e-9, np.nan, 1 / 3, 99.99999999999999])
    assert words_of(spell_numbers(values, REAL, Style()).words) == [
        *(b"0.3", b"-1200.0", b"0.00026", b"1.0E-09", b"", b"0.333333333333333", b"100.0")
    ]


@settings(derandomize=True, max_examples=50)
@given(st.lists(st.tuples(st.integers(-(10**15) + 1, 10**15 - 1), st.integers(-25, 5)), min_size=1))
def test_fifteen_digits_come_back_exactly(pairs):
    values = np.array([float(f"{digits}e{power}") for digits, power in pairs])
    assert [float(word) for word in words_of(spell_numbers(values, REAL, Style()).words)] == values.tolist()


@pytest.mark.parametrize(
    ("value", "width", "decimals", "word"),
    [
        (1.5, 5, 0, "1.5"),
        (0.123456, 6, 0, ".12346"),
        (-0.123456, 6, 0, "-.1235"),
        (235.71, 5, 2, "23571"),
        (12345.0, 5, 0, "12345"),
        (1.2e-7, 6, 0, "1.2E-7"),
        (123456.0, 4, 0, "1.E5"),
        (123456.0, 3, 0, ""),
    ],
)
def test_a_card_gets_the_most_digits_that_fit(value, width, decimals, word):
    assert fit_number(value, real("x", "X", decimals=decimals), width)[0] == word


def test_a_whole_number_never_overflows():
    assert fit_number(12345, integer("n", "N"), 4) == ("", np.inf)


@pytest.mark.parametrize(
    ("name", "style", "printed"),
    [
        ("O'NEIL", Style(), '"O\'NEIL"'),
        ("a'b\"c", Style(), "'a_b\"c'"),
        ("O'NEIL", Style(escape="doubled"), "'O''NEIL'"),
        ("two\nlines", Style(), "'two lines'"),
        ('a"\\', Style(escape="json"), '"a\\"\\\\"'),
    ],
)
def test_text_cannot_break_out_of_its_quotes(name, style, printed):
    field = text("name", "Name")
    assert quote(safe_text(name, field, style, "utf-8"), field, style) == printed
