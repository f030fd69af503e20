"""Terms mean what pyfixest and formulaic mean by them."""

import formulaic
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from datasets import assert_same, noted, sample
from reference import dummies

import weakiv
from weakiv import InputError

DATA = sample().assign(s=lambda d: np.array(list("abcdefg"))[d.a])


@pytest.mark.parametrize(
    ("term", "columns"),
    [
        ("i(b, z1, ref=0)", lambda d: dummies(d.b)[:, 1:] * d[["z1"]].values),
        ("i(b, var2=z1, ref=[0, 3])", lambda d: dummies(d.b)[:, 1:3] * d[["z1"]].values),
        ("i(a, ref=[0, 1])", lambda d: dummies(d.a)[:, 2:]),
        ("i(s, ref=BASES)", lambda d: dummies(d.a)[:, 2:]),
        ("i(s, ref='a'):z1", lambda d: dummies(d.a)[:, 1:] * d[["z1"]].values),
        ("i(b, c, ref=0, ref2=0)", lambda d: dummies(d.b, d.c)[:, [4, 5, 7, 8, 10, 11]]),
    ],
)
def test_reference_levels_are_left_out(term, columns):
    BASES = ["a", "b"]  # noqa: F841
    expected = weakiv.fit_arrays(DATA.y, DATA.x, columns(DATA), DATA.w1)
    for data in (DATA, ds.dataset(pa.table(DATA))):
        fit = weakiv.fit(f"y ~ w1 | x ~ {term}", data)
        assert_same(fit, expected)
        assert noted(fit, "Left out", "reference") and not noted(fit, "collinear")


def test_a_reference_that_is_no_level_gets_a_warning():
    assert noted(weakiv.fit("y ~ 1 | x ~ i(b, z1, ref='0')", DATA), "'0' is not a level of 'b'")
    dated = DATA.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.b, "D"))
    assert weakiv.fit("y ~ 1 | x ~ i(day, z1, ref='2020-01-02')", dated).k == 3


def test_hashed_is_categorical():
    buckets = np.asarray(formulaic.model_matrix("0 + hashed(s, levels=5)", DATA)).argmax(axis=1)
    assert_same(
        weakiv.fit("y ~ 1 | x ~ hashed(s, levels=5)", DATA),
        weakiv.fit("y ~ 1 | x ~ C(v)", DATA.assign(v=buckets)),
    )


def test_a_number_times_a_categorical_among_the_effects_is_a_slope():
    fit = weakiv.fit("y ~ w1 | C(b) + a:C(b) | x ~ z1", DATA)
    assert_same(fit, weakiv.fit("y ~ w1 + a:C(b) | b | x ~ z1", DATA))
    assert noted(fit, "slope for each level", "^")
    for cells in ("a^C(b)", "a:b", "s:C(b)"):
        assert_same(
            weakiv.fit(f"y ~ w1 | {cells} | x ~ z1", DATA),
            weakiv.fit("y ~ w1 | a^b | x ~ z1", DATA),
        )


def test_a_continuous_effect_is_named():
    with pytest.raises(InputError, match="600 in 'w2'"):
        weakiv.fit("y ~ w1 | a + w2 | x ~ z1", DATA)
    assert noted(
        weakiv.fit("y ~ w1 | v | x ~ z1", DATA.assign(v=DATA.w2.round(1))), "'v' holds fractions"
    )


@pytest.mark.parametrize(
    ("formula", "hidden"),
    [
        ("y ~ w1 + x:w1 | x ~ z1", True),
        ("y ~ I(x**2) | x ~ z1", True),
        ("y ~ w1 | x ~ z1 + x:w1", True),
        ("y ~ diff(x) | x ~ z1", True),
        ("y ~ x | np.exp(x / 9) ~ z1", True),
        ("y ~ 1 | C(x > 0) | x ~ z1", True),
        ("y ~ lag(x) | x ~ z1 + x.groupby(a).shift(2)", False),
        ("y ~ I(lag(x)**2) | lag(x) ~ z1", True),
        ("y ~ lag(diff(x)) | diff(x) ~ z1", False),
        ("y ~ 1 | diff(x) ~ lag(x, 2)", False),
        ("y ~ w1 | x:w1 ~ z1:w1", False),
    ],
)
def test_the_endogenous_regressor_in_another_term(formula, hidden):
    fit = weakiv.fit(formula, DATA)
    assert noted(fit, "taken as exogenous") == hidden == ("Warning: The endogenous" in str(fit))


def test_a_blank_part_and_a_bare_comparison():
    assert_same(weakiv.fit("y ~ | a | x ~ z1", DATA), weakiv.fit("y ~ 1 | a | x ~ z1", DATA))
    with pytest.raises(InputError, match=r"I\(a > 0\)"):
        weakiv.fit("y ~ z1 | x ~ (z1 > 0)", DATA)


@pytest.mark.parametrize(
    "rest",
    [
        "",
        " - 1",
        " + 0 + w1*w2 - w2",
        " - q3 + C(b):w1 + w1:C(b) + q3",
        " + (q0 + q1 + q2 + q3 + q4 + w1 + w2)**3 - q1:w2",
        " + (q0 + q1 + q2 + q3)*(w1 + w2 + b)*(z2 + q0 + z3)",
        " + ((q0 + q1 + q2 + q3 + q4 + q5)^2 + b):(w1 + w2 - w1 + z2 + c)",
    ],
)
def test_a_long_sum_expands_as_formulaic_would(rest):
    names = [f"q{j}" for j in range(60)]
    data = DATA.join(pd.DataFrame(np.random.default_rng(1).normal(size=(600, 60)), columns=names))
    text = " + ".join(names) + rest
    terms = [str(term) for term in formulaic.Formula(text, _ordering="none")]
    fit = weakiv.fit(f"y ~ {text} | x ~ z1", data)
    assert fit.to_dict()["controls"] == [term for term in terms if term != "1"]
    assert ("no constant" in str(fit)) == ("1" not in terms)
