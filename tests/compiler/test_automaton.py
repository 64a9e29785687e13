import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pfkit.compiler.generator import automaton as builder
from pfkit.compiler.generator.automaton import Lexer, PatternError, Patterns, build_automaton

atoms = st.sampled_from(["a", "b", "c", "[ab]", "[^a]", "(?i:A)"])
patterns = st.recursive(
    atoms,
    lambda inner: st.one_of(
        st.tuples(inner, inner).map("".join),
        st.tuples(inner, inner).map(lambda pair: f"(?:{pair[0]}|{pair[1]})"),
        st.tuples(inner, st.sampled_from(["+", "+?", "{1,2}", "{2}"])).map(lambda p: f"(?:{p[0]}){p[1]}"),
        st.tuples(inner, inner, st.sampled_from(["*", "?", "*?"])).map(lambda p: f"{p[0]}(?:{p[1]}){p[2]}"),
        st.tuples(inner, st.sampled_from(["(?=a)", "(?![bc])"])).map("".join),
    ),
    max_leaves=5,
)


def first_token(automaton, text):
    state, found = int(automaton.starts[0]), None
    for position, byte in enumerate(text):
        state = int(automaton.next_state[state + byte])
        if automaton.match[state // 256] >= 0:
            found = automaton.match[state // 256], position
    at_end = automaton.match_at_end[state // 256]
    return (at_end, len(text)) if at_end >= 0 else found


@settings(derandomize=True, max_examples=150)
@given(st.lists(patterns, min_size=1, max_size=3))
def test_it_picks_the_token_that_re_picks(terminals):
    compiled = Patterns()
    for number, pattern in enumerate(terminals):
        compiled.add(number, pattern.encode())
    automaton = build_automaton(compiled, [Lexer(tuple(range(len(terminals))))])
    together = re.compile("|".join(f"({pattern})" for pattern in terminals).encode())
    random = np.random.default_rng(0)
    for length in random.integers(1, 8, 40):
        text = bytes(random.choice(list(b"abc"), length).tolist())
        match = together.match(text)
        assert first_token(automaton, text) == (match and (match.lastindex - 1, match.end()))


@pytest.mark.parametrize(
    "pattern", [rb"(a)\1", rb"^a", rb"a(?=bc)", rb"(?<=a)b", rb"a*", rb"b(?:a*)+", rb"a("]
)
def test_what_an_automaton_cannot_do_is_refused(pattern):
    with pytest.raises(PatternError):
        Patterns().add(0, pattern)


def test_a_change_in_the_private_parts_of_re_is_explained(monkeypatch):
    monkeypatch.setattr(builder, "_parser", object())
    with pytest.raises(ImportError, match="private parts of Python's re module"):
        builder._check_re_internals()
