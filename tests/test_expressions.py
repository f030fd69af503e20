"""A term is the column that pandas would make from the whole frame."""

import numpy as np
import pandas as pd
import pytest
from datasets import assert_same, noted, sample

import weakiv
from weakiv import InputError


@pytest.fixture(params=["range", "shuffled", "repeated"])
def data(request):
    data = sample().assign(s=lambda d: np.array(list("abcdefg"))[d.a], code=lambda d: 100 + d.a)
    data = data.assign(m=data.w2.mask(data.index % 13 == 5), p=data.z2 > 0)
    data = data.assign(k=data.b.astype("Int64").mask(data.index % 17 == 2))
    data["gappy"] = data.s.mask(data.index % 19 == 1)
    index = {"shuffled": np.random.default_rng(0).permutation(600) + 50, "repeated": [7] * 600}
    return data.set_axis(index.get(request.param, data.index))


def check(term, data, column, **variables):
    globals().update(variables)
    fit = weakiv.fit(f"y ~ {term} | x ~ z1", data)
    assert_same(fit, weakiv.fit("y ~ v | x ~ z1", data.assign(v=pd.Series(column).array)))
    return fit


@pytest.mark.parametrize(
    "code",
    [
        *("m.diff()", "m.shift(2)", "m.rolling(3).mean()", "m.rolling(3, min_periods=1).sum()"),
        *("m.groupby(a).diff()", "m.groupby(a).transform('mean')", "m.cumsum()", "m.rank()"),
        *("m.combine_first(w1)", "m.where(m.notna(), w1)", "np.fmax(m, 0)", "m.interpolate()"),
        *("np.where(m.isna(), 0, m)", "np.where(p, m, w1)", "m.add(w1, fill_value=0)"),
        *(
            "m - m.mean()",
            "m.apply(lambda x: x * x)",
            "k.fillna(9)",
            "np.where(m.isna(), 0, m > 0)",
            "np.select([m.isna(), m > 0], [0, 2], 1)",
            "pd.factorize(s)[0] * w1",
            "(w1 > 0) + (w2 > 0)",
            "m.isna()",
            "k.cumsum()",
            "np.roll(m, 1)",
            "m.apply(pd.isna)",
            "[w1 * w2 for w1, w2 in zip(w1, w2)]",
            "np.c_[w1, m][:, 1]",
            "w1.to_numpy(dtype=np.float64)",
        ),
        *("code.astype(str).str[-1].astype(int)", "code.astype(str).str.len() * w1", "code // 2"),
        *("gappy.fillna('q').str.upper()", "(m > 0) & m.notna()", "a & b", "w1.where(p, 0)"),
        *(
            "gappy.str.contains('a', na=False)",
            "pd.qcut(m, 4, labels=False)",
            "s.map({'a': 2.0, 'b': 1, 'c': 7})",
        ),
    ],
)
def test_a_term_is_what_pandas_makes(data, code):
    plain = data.reset_index(drop=True)
    check(f"I({code})", data, eval(code, {"np": np, "pd": pd, **plain}))


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("m > 0", lambda d: (d.m > 0) * 1.0 + 0 * d.m),
        ("m.between(0, 1)", lambda d: d.m.between(0, 1) + 0 * d.m),
        ("(m > 0).astype(int)", lambda d: (d.m > 0) + 0 * d.m),
        ("np.where(m > 0, w1, 0)", lambda d: d.w1 * (d.m > 0) + 0 * d.m),
        ("np.where(k > 1, m, 0)", lambda d: np.where(d.b > 1, d.m, 0) + 0 * d.k),
        ("k.isin([1])", lambda d: (d.b == 1) + 0 * d.k),
        ("gappy == 'a'", lambda d: ((d.s == "a") * 1.0).mask(d.gappy.isna())),
        ("np.digitize(m, [0, 1])", lambda d: np.digitize(d.m, [0, 1]) + 0 * d.m),
        ("m > np.median(m)", lambda d: (d.m > d.m.median()) + 0 * d.m),
        ("center(m) * m.diff()", lambda d: (d.m - d.m.mean()) * d.m.diff()),
        ("w1.mask(m > 0, 0)", lambda d: d.w1.mask(d.m > 0, 0) + 0 * d.m),
        ("p.shift() + p.shift(2)", lambda d: (1.0 * d.p).shift() + (1.0 * d.p).shift(2)),
        ("lag(p) + lag(p, 2)", lambda d: (1.0 * d.p).shift() + (1.0 * d.p).shift(2)),
        ("k.fillna(0.5)", lambda d: d.k.astype(float).fillna(0.5)),
        ("k.clip(0.5, 2.5)", lambda d: d.k.astype(float).clip(0.5, 2.5)),
        ("(m > 0).fillna(0)", lambda d: d.m > 0),
        ("~(m > 0).fillna(True)", lambda d: d.m <= 0),
        ("np.where(m > 0, 1, 0).astype(int)", lambda d: (d.m > 0) + 0 * d.m),
        ("bs(m, df=1, degree=1)[1]", lambda d: d.m),
        ("m.apply(int)", lambda d: np.trunc(d.m)),
        ("np.add(p, p) + w1", lambda d: 2.0 * d.p + d.w1),
        ("np.logical_or(p, m > 0)", lambda d: (1.0 * (d.p | (d.m > 0))).mask(d.m.isna() & ~d.p)),
        ("(code * 50).pipe(lambda v: v**6)", lambda d: (d.code * 50.0) ** 6),
        ("exp10(w1)", lambda d: 10**d.w1),
        ("pd.Series(w1.to_numpy())", lambda d: d.w1),
        ("m.astype(int)", lambda d: np.trunc(d.m)),
        ("(code * 50) ** 6", lambda d: (d.code * 50.0) ** 6),
        ("np.power(code * 50, 6)", lambda d: (d.code * 50.0) ** 6),
        ("code ** -1", lambda d: 1 / d.code),
        ("np.exp(p) * w1", lambda d: np.exp(d.p * 1.0) * d.w1),
        ("(w1 > 0) - (w2 > 0)", lambda d: 1.0 * (d.w1 > 0) - (d.w2 > 0)),
    ],
)
def test_where_pandas_would_lose_the_truth(data, code, expected):
    check(f"I({code})", data, expected(data))


def test_a_value_where_an_input_is_missing_gets_a_note(data):
    assert noted(check("m.fillna(0)", data, data.m.fillna(0)), "46 observations", "'m' is missing")


def test_single_precision_compares_as_it_is_stored(data):
    share = (data.b / 10).astype("float32")
    check("I(share == 0.1)", data.assign(share=share), data.b == 1)


def test_a_caller_s_series_keeps_its_index():
    data = sample().set_axis(np.arange(600) * 2)
    check("I(w1 * other)", data, data.w1 * data.w2, other=data.w2.sort_values())
    means = data.groupby("a").w2.mean()
    check("a.map(means)", data, data.a.map(means), means=means)
    fit = check("I(w1 * other)", data, data.w1 * data.w2, other=data.w2.reset_index(drop=True))
    assert noted(fit, "matched by position")
    window = data.w1.groupby(data.a).rolling(2).mean().droplevel(0).reindex(data.index)
    check("w1.groupby(a).rolling(2).mean()", data, window)
    check("lag(w1.groupby(a).rolling(2).mean())", data, window.shift())
    check(
        "np.where(w1 > 0, other, 0)",
        data,
        data.w2.where(data.w1 > 0, 0),
        other=data.w2.sort_values(),
    )
    for term in (
        "center(other)",
        "poly(other, 1)",
        "np.asarray(other)",
        "np.where(other > -9, other, 0)",
    ):
        check(term, data, data.w2)
    check("lag(other)", data, data.w2.shift())


def test_an_index_that_repeats_keeps_its_meaning():
    data = sample().set_index("a")
    means = data.groupby("a").w2.mean()
    check("w2.groupby(level=0).transform('mean')", data, means[data.index])
    check("I(means * w1)", data, means[data.index].to_numpy() * data.w1, means=means)


def test_adding_two_comparisons_gets_a_warning_whose_remedy_counts():
    data = sample()
    assert noted(check("I((w1 > 0) + (w2 > 0))", data, (data.w1 > 0) | (data.w2 > 0)), "means or")
    check("I(1 * (w1 > 0) + (w2 > 0))", data, 1.0 * (data.w1 > 0) + 1.0 * (data.w2 > 0))


@pytest.mark.parametrize("term", ["I(w1^2)", "I(a^2)", "I(~a)"])
def test_bitwise_operators_on_numbers_name_the_remedy(term):
    with pytest.raises(InputError, match=r"\*\* for a power"):
        weakiv.fit(f"y ~ {term} | x ~ z1", sample())


def lagged(data, name, offset):
    earlier = data.assign(period=data.period + offset).set_index(["unit", "period"])[name]
    return earlier.reindex(pd.MultiIndex.from_frame(data[["unit", "period"]])).to_numpy()


@pytest.mark.parametrize("lags", [None, 2])
@pytest.mark.parametrize("offset", [1, 3, -1])
def test_lags_follow_the_panel_with_its_gaps(data, offset, lags):
    options = {"time": "period", "panel": "unit", "lags": lags}
    made = data.assign(lm=lagged(data, "m", offset), ls=lagged(data, "s", 1))
    made["dz"] = data.z1 - lagged(data, "z1", 1)
    assert_same(
        weakiv.fit(f"y ~ lag(m, {offset}) + lag(s) | x ~ diff(z1)", data, **options),
        weakiv.fit("y ~ lm + ls | x ~ dz", made, **options),
    )


def test_lags_say_when_they_use_the_row_order():
    data, formula = sample(), "y ~ 1 | x ~ lag(z1)"
    for options, made, words in [
        ({}, data.z1.shift(), "follow the row order"),
        ({"panel": "unit"}, data.groupby("unit").z1.shift(), "row order within 'unit'"),
    ]:
        fit = weakiv.fit(formula, data, **options)
        assert_same(fit, weakiv.fit("y ~ 1 | x ~ made", data.assign(made=made)))
        assert noted(fit, words)
    with pytest.raises(InputError, match=r"period 0, with different values.*panel="):
        weakiv.fit(formula, data, time="period")
    assert noted(weakiv.fit("y ~ 1 | x ~ z1", data, time="t"), "change nothing", "lags=")


def test_a_series_that_all_units_share_needs_no_panel():
    data = sample().assign(rate=lambda d: np.sin(d.period))
    expected = data.assign(made=np.sin(data.period - 1).mask(data.period == 0))
    assert_same(
        weakiv.fit("y ~ 1 | x ~ lag(rate)", data, time="period"),
        weakiv.fit("y ~ 1 | x ~ made", expected),
    )


def test_a_function_of_the_caller_s_runs_once_and_may_use_the_frame():
    data, calls = sample().sample(frac=1, random_state=0), []

    def within(column):
        calls.append(column)
        return column - column.groupby(data.a).transform("mean")

    def fresh(column):
        return pd.Series(column.to_numpy() ** 2)

    expected = data.w1 - data.groupby("a").w1.transform("mean")
    check("within(w1)", data, expected, within=within)
    assert len(calls) == 1
    assert not noted(check("fresh(w1)", data, data.w1**2, fresh=fresh), "position")


def test_a_dotted_name_is_a_column_first():
    data = sample()
    check("I(plant.age**2)", data.assign(**{"plant.age": data.w1, "plant": 1}), data.w1**2)
    check("np.log(np**2)", data.assign(np=data.w1), np.log(data.w1**2))


@pytest.mark.parametrize(
    ("term", "made"),
    [
        ("lag(lag(z1))", lambda at: at(2)),
        ("lag(lag(lag(z1, -1)), 2)", lambda at: at(2)),
        ("lag(np.exp(lag(z1)))", lambda at: np.exp(at(2))),
        ("lag(lag(z1).between(0, 1))", lambda at: (at(2) >= 0) * (at(2) <= 1) + 0 * at(2)),
        ("diff(lag(z1), 2)", lambda at: at(1) - at(3)),
        ("lag(lag(z1) * lag(z1, 2))", lambda at: at(2) * at(3)),
        ("lag(diff(diff(z1)))", lambda at: at(1) - 2 * at(2) + at(3)),
    ],
)
def test_nested_lags_need_no_row_in_between(data, term, made):
    assert_same(
        weakiv.fit(f"y ~ 1 | x ~ {term}", data, time="period", panel="unit"),
        weakiv.fit("y ~ 1 | x ~ v", data.assign(v=made(lambda k: lagged(data, "z1", k)))),
    )


def test_a_range_of_lags_gives_a_column_for_each(data):
    options = {"time": "period", "panel": "unit"}
    for several, one in [
        ("lag(z1, range(1, 4))", "lag(z1, {})"),
        ("I(lag(m, [1, 2, 3]) > 0)", "I(lag(m, {}) > 0)"),
    ]:
        fit = weakiv.fit(f"y ~ 1 | x ~ {several}", data, **options)
        written = " + ".join(map(one.format, (1, 2, 3)))
        assert_same(fit, weakiv.fit(f"y ~ 1 | x ~ {written}", data, **options))
    fit = weakiv.fit("y ~ 1 | x ~ lag(z1, range(2, 4))", data, **options)
    assert list(fit.first_stage().loc["x"].index) == ["lag(z1, 2)", "lag(z1, 3)"]
    with pytest.raises(InputError, match="got 0"):
        weakiv.fit("y ~ 1 | x ~ lag(z1, range(0))", data, **options)


def test_one_repeated_period_is_named_and_costs_only_its_own_lags():
    data = sample().sort_values(["unit", "period"], ignore_index=True)
    unit, period = data.unit[200], data.period[200]
    repeated = pd.concat([data, data[200:201].assign(z1=2.0)], ignore_index=True)
    made = pd.Series(lagged(data.assign(z1=data.z1.mask(data.index == 200)), "z1", 1))
    expected = weakiv.fit("y ~ 1 | x ~ v", repeated.assign(v=[*made, made[200]]))
    for rows in (repeated, repeated[::-1], repeated.sample(frac=1, random_state=0)):
        fit = weakiv.fit("y ~ 1 | x ~ lag(z1)", rows, time="period", panel="unit")
        assert_same(fit, expected)
        assert noted(fit, f"unit {unit} and period {period},") and not noted(fit, "panel=")
