"""An endogenous term with several columns, and the base level of a categorical."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from datasets import noted, sample
from reference import dummies

import weakiv
from weakiv import InputError

DATA = sample().assign(
    arm=lambda d: np.digitize(d.x, [-1, 2]), s=lambda d: np.array(list("pqr"))[d.c]
)
INSTRUMENTS = "z1 + z2 + z3 + z1:z2 + z2:z3"
HOLDERS = [
    lambda d: d,
    lambda d: d.sort_values("s", ascending=False),
    lambda d: pl.from_pandas(d).lazy(),
    lambda d: dd.from_pandas(d.sort_values("s", ascending=False, ignore_index=True), npartitions=3),
]


def results(fit):
    return [fit.n, fit.k, fit.f, fit.f_effective, *(e.coef for e in fit.estimates["2sls"].values())]


def written_out(data, controls, columns):
    named = {f"e{j}": column for j, column in enumerate(np.asarray(columns, float).T)}
    formula = f"y ~ {controls} | {' + '.join(named)} ~ {INSTRUMENTS}"
    return weakiv.fit(formula, data.assign(**named))


@pytest.mark.parametrize("hold", HOLDERS)
@pytest.mark.parametrize(
    ("controls", "term", "columns"),
    [
        ("w1", "C(arm)", dummies(DATA.arm)[:, 1:]),
        ("0 + w1", "C(arm)", dummies(DATA.arm)),
        ("0 + C(b)", "C(arm)", dummies(DATA.arm)[:, 1:]),
        ("w1", "C(arm, contr.treatment(1))", dummies(DATA.arm)[:, [0, 2]]),
        ("w1", "i(arm, ref=2)", dummies(DATA.arm)[:, :2]),
        ("C(c)", "x:C(c)", dummies(DATA.c) * DATA[["x"]].values),
        ("s", "x:s", dummies(DATA.c) * DATA[["x"]].values),
        ("s", "x + x:s", np.c_[DATA.x, dummies(DATA.c)[:, 1:] * DATA[["x"]].values]),
        ("w1", "C(arm):w1", dummies(DATA.arm)[:, 1:] * DATA[["w1"]].values),
    ],
)
def test_it_equals_the_columns_written_out(controls, term, columns, hold):
    fit = weakiv.fit(f"y ~ {controls} | {term} ~ {INSTRUMENTS}", hold(DATA))
    np.testing.assert_allclose(results(fit), results(written_out(DATA, controls, columns)), 1e-8)


def test_a_polynomial_in_the_treatment():
    fit = weakiv.fit(f"y ~ w1 | poly(x, 2) ~ {INSTRUMENTS}", DATA)
    expected = written_out(DATA, "w1", np.c_[DATA.x, DATA.x**2])
    np.testing.assert_allclose(results(fit)[:4], results(expected)[:4], 1e-8)
    assert fit.regressors == ["poly(x, 2)[1]", "poly(x, 2)[2]"]


@pytest.mark.parametrize("hold", HOLDERS)
def test_levels_are_those_of_the_complete_rows(hold):
    gone = DATA.index < 20
    data = DATA.assign(arm=DATA.arm.mask(gone, -1), y=DATA.y.mask(gone))
    fit = weakiv.fit(f"y ~ w1 | C(arm) ~ {INSTRUMENTS}", hold(data))
    assert fit.regressors == ["C(arm)[1]", "C(arm)[2]"]


def test_limits():
    assert weakiv.fit("y ~ 1 | C(x > 0) ~ z1", DATA).regressors == ["C(x > 0)[True]"]
    with pytest.raises(InputError, match="the limit is 20"):
        weakiv.fit("y ~ 1 | C(g) ~ z1", DATA)
    with pytest.raises(InputError, match="no level but its base"):
        weakiv.fit("y ~ 1 | C(x > 99) ~ z1", DATA)
    with pytest.raises(InputError, match="fit_judges"):
        weakiv.fit_judges("y ~ 1 | C(arm) ~ C(judge)", DATA)


@pytest.mark.parametrize("hold", HOLDERS)
@pytest.mark.parametrize(
    ("term", "base"),
    [
        ("C(c)", 0),
        ("s", 0),
        ("ordered", 2),
        ("C(c, contr.treatment(1))", 1),
        ("C(s, Treatment('r'))", 2),
    ],
)
def test_an_instrument_s_coefficient_is_that_of_the_base_level(term, base, hold):
    data = DATA.assign(ordered=pd.Categorical(DATA.s, list("rqp"), ordered=True))
    if term == "ordered" and hold is HOLDERS[2]:
        data, hold = pl.from_pandas(DATA.assign(ordered=DATA.s)), lambda d: d.lazy()
        data = data.cast({"ordered": pl.Enum(list("rqp"))})
    slopes = np.c_[dummies(DATA.c) * DATA[["z1"]].values, np.ones(len(DATA))]
    fit = weakiv.fit(f"y ~ 1 | x ~ z1 + z1:{term}", hold(data))
    assert fit.first_stage().coef["x", "z1"] == pytest.approx(
        np.linalg.lstsq(slopes, DATA.x)[0][base]
    )


def test_a_base_that_is_no_level_gets_a_warning():
    fit = weakiv.fit("y ~ 1 | x ~ z1 + z1:C(c, contr.treatment(9))", DATA)
    assert noted(fit, "The base 9 is not a level of 'c', so 0 is the base")
