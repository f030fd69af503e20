"""The formula language."""

import contextlib

import numpy as np
import pytest
from datasets import assert_same, sample
from hypothesis import given, settings
from hypothesis import strategies as st

import weakiv

DATA = sample(120)
TOKENS = [
    *"~|+-*:^()[]{}`'\",.01 \\#/%\n",
    "**",
    "y",
    "x",
    "z1",
    "w1",
    "a",
    "b",
    "C(",
    "i(",
    "I(",
    "np.log(",
]


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("y ~ w1 + [x ~ z1 + z2] | a", "y ~ w1 | a | x ~ z1 + z2"),
        ("y ~ [x ~ z1] + w1 - 1", "y ~ 0 + w1 | x ~ z1"),
        ("y ~ [x ~ z1]", "y ~ 1 | 0 | x ~ z1"),
        ("y ~ 1 | a:b | x ~ i(judge)", "y ~ 1 | a^b | x ~ C(judge)"),
        ("y ~ 1 | x ~ i(judge, ref=3)", "y ~ 1 | x ~ C(judge, contr.treatment(base=2))"),
        ("y ~ 1 | x ~ i(b, z1)", "y ~ 1 | x ~ z1:C(b)"),
        ("y ~ C(b) | x ~ C(b) * C(c)", "y ~ 1 | b | x ~ C(b):C(c)"),
        ("y ~ (w1 + w2)**2 | x ~ z1", "y ~ w1 + w2 + I(w1 * w2) | x ~ z1"),
        ("y ~ poly(w1, 2) | x ~ z1", "y ~ w1 + {w1**2} | x ~ Q('z1')"),
    ],
)
def test_spellings_agree(formula, same):
    assert_same(weakiv.fit(formula, DATA), weakiv.fit(same, DATA))


def test_a_formula_sees_the_callers_variables():
    cut, bend = 0.5, np.tanh  # noqa: F841
    fit = weakiv.fit("y ~ bend(w1) | x ~ I(z1 > cut)", DATA)
    assert_same(fit, weakiv.fit("y ~ np.tanh(w1) | x ~ I(z1 > 0.5)", DATA))


junk = st.lists(st.sampled_from(TOKENS), max_size=6).map("".join)
near_misses = st.tuples(junk, st.integers(0, 28)).map(
    lambda pair: (text := "y ~ w1 + C(b) | a | x ~ z1")[: pair[1]] + pair[0] + text[pair[1] :]
)


@settings(max_examples=1500)
@given(st.text(max_size=30) | st.lists(junk).map(" ".join) | near_misses)
def test_any_string_gives_a_fit_or_an_input_error(formula):
    with contextlib.suppress(weakiv.InputError):
        assert weakiv.fit(formula, DATA).f > 0
