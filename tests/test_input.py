"""Data as economists have it."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from datasets import assert_same, noted, sample

import weakiv
from weakiv import InputError

BASE = "y ~ w1 | x ~ z1 + z2"
JUDGES = "y ~ w1 | a | x ~ C(judge)"


@pytest.fixture
def data():
    return sample()


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda d: pa.concat_tables(
            [pa.table(d[:250])[:0], pa.table(d[:250]), pa.table(d[250:].reset_index(drop=True))]
        ),
        lambda d: pl.concat([pl.from_pandas(d[:99]), pl.from_pandas(d[99:])], rechunk=False),
        lambda d: {name: column.to_numpy() for name, column in d.items()},
        lambda d: d.to_dict("list"),
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.set_axis([7] * len(d)),
    ],
)
def test_every_kind_of_table(data, convert):
    data = data.assign(judge="j" + data.judge.astype(str), flag=data.w2 > 0)
    data.loc[[3, 40], "w1"], data.loc[5, "judge"] = np.nan, None
    data["a"] = data.a.astype("Int64").mask(data.index == 9)
    formula = "y ~ w1 + flag + I(w1**2) | a | x ~ judge"
    fit = weakiv.fit(formula, convert(data), cluster="g")
    assert fit.n == len(data) - 4
    assert_same(fit, weakiv.fit(formula, data.dropna(), cluster="g"))


def test_the_data_is_not_changed_and_not_kept(data):
    before = data.copy()
    fit = weakiv.fit("y ~ np.negative(w1, out=w1) | a | x ~ C(judge)", data, weights="weight")
    pd.testing.assert_frame_equal(data, before)
    expected = str(
        weakiv.fit("y ~ np.negative(w1, out=w1) | a | x ~ C(judge)", before, weights="weight")
    )
    data.loc[:, :] = 0
    assert str(fit) == expected


@pytest.mark.parametrize("dtype", ["int8", "uint8", "float32", "Int8", "int8[pyarrow]", "float16"])
def test_small_types_inside_transforms(data, dtype):
    age, formula = (
        (45 + 12 * data.w2).round().clip(18, 90),
        "y ~ age + I(age**2) + age:age2 | x ~ z1 + z2",
    )
    small = age.astype("int64").astype(dtype)
    assert_same(
        weakiv.fit(formula, data.assign(age=small, age2=small - 9)),
        weakiv.fit(formula, data.assign(age=age, age2=age - 9)),
    )


def test_booleans_add_and_combine(data):
    flags = data.assign(p=data.z1 > 0, q=data.z2 > 0)
    plain = flags.astype({"p": float, "q": float})
    assert_same(
        weakiv.fit("y ~ I(p + q) | x ~ I(p & ~q) + z3", flags),
        weakiv.fit("y ~ I(p + q) | x ~ I(p * (1 - q)) + z3", plain),
    )


def test_arrays_in_any_layout(data):
    fit, columns = weakiv.fit(BASE, data), data[["y", "x", "z1", "z2", "w1"]].to_numpy()
    frozen = np.repeat(columns, 2, axis=0)[::2]
    frozen.flags.writeable = False
    for a in (
        np.ascontiguousarray(columns),
        np.asfortranarray(columns),
        frozen,
        columns[::-1],
        columns.astype(">f8"),
    ):
        assert_same(weakiv.fit_arrays(a[:, 0], a[:, [1]], a[:, 2:4], a[:, 4]), fit)
    assert_same(weakiv.fit_arrays(data.y, data.x.tolist(), [data.z1, data.z2], data[["w1"]]), fit)
    masked = np.ma.masked_greater(data.y.to_numpy(), 3)
    assert_same(
        weakiv.fit_arrays(masked, data.x, columns[:, 2:4], data.w1),
        weakiv.fit(BASE, data[data.y <= 3]),
    )


def test_arrays_take_every_option(data):
    judge, effects = data.judge.astype("category"), data[["a", "b"]].to_numpy()
    fit = weakiv.fit_arrays(
        data.y,
        data.x,
        judge,
        data.w1,
        fixed_effects=effects,
        cluster=[data.g, data.h],
        weights=data.weight,
    )
    assert_same(
        fit, weakiv.fit("y ~ w1 | a + b | x ~ C(judge)", data, cluster=["g", "h"], weights="weight")
    )
    with pytest.raises(InputError, match="another order"):
        weakiv.fit_arrays(data.y, data.x.sort_values(), data.z1)
    with pytest.raises(InputError, match="599 rows"):
        weakiv.fit_arrays(data.y.to_numpy(), data.x.to_numpy(), data.z1.to_numpy()[1:])
    with pytest.raises(InputError, match="2 endogenous regressors"):
        weakiv.fit_arrays(data.y, data[["x", "w1"]].to_numpy(), data.z1)


@pytest.mark.parametrize(
    "relabel",
    [
        lambda c: "level " + c.astype(str),
        lambda c: c.astype(str).astype(object),
        lambda c: c / 7,
        lambda c: c.astype(float),
        lambda c: c + 2**62,
        lambda c: c * 10**12,
        lambda c: c.astype("uint64") + np.uint64(2**63),
        lambda c: pd.Timestamp("2020-01-01") + pd.to_timedelta(c, "D"),
        lambda c: c.map(lambda day: datetime.date(2020, 1, 1) + datetime.timedelta(day)),
        lambda c: c.map(decimal.Decimal),
        lambda c: pd.Categorical(c, range(200, -5, -1)),
    ],
)
def test_labels_of_any_type(data, relabel):
    other = data.assign(**{name: relabel(data[name]) for name in ("judge", "a", "b", "g")})
    formula = "y ~ w1 | a^b | x ~ C(judge)"
    assert_same(weakiv.fit(formula, other, cluster="g"), weakiv.fit(formula, data, cluster="g"))


def test_many_rows_of_shared_or_arrow_text():
    data = sample(140_000)
    names = np.array([f"judge {j}" for j in range(11)] + [None], dtype=object)[data.judge]
    expected = weakiv.fit(JUDGES, data[data.judge < 11])
    for dtype in (object, "str"):
        assert_same(weakiv.fit(JUDGES, data.assign(judge=pd.Series(names, dtype=dtype))), expected)


def test_a_missing_value_deep_in_a_large_table():
    data = sample(70_000)
    data.loc[40_000, "z2"] = np.nan
    assert_same(weakiv.fit(BASE, data), weakiv.fit(BASE, data.dropna()))
    data.loc[40_000, "z2"] = np.inf
    with pytest.raises(InputError, match="'z2' holds an infinite"):
        weakiv.fit(BASE, data)


@pytest.mark.parametrize("share", [0.001, 0.02, 0.5])
@pytest.mark.parametrize("dtype", ["float32", "int32", "int16", "int8", "uint8", "bool"])
def test_large_tables_with_gaps_and_small_types(dtype, share):
    data = sample(40_000)
    data = data.assign(w1=(data.a % 3).astype(dtype), z1=data.z1.astype("float32"))
    data["y"] = data.y.mask(gone := data.t < share * 50_000)
    # No sample of z2 finds this, and no pass reads its row.
    data.loc[data.index[gone][len(data.index[gone]) // 3], "z2"] = np.nan
    for options in ({}, {"cluster": "g"}, {"lags": 2, "time": "t"}):
        fit = weakiv.fit(BASE, data, **options)
        assert_same(fit, weakiv.fit(BASE, data.dropna().astype(float), **options))
        assert noted(fit, f"y: {gone.sum():,}, z2: 1")


def test_missing_and_zero_weight_rows_are_counted(data):
    holes = data.astype({"judge": float, "g": float})
    holes.loc[0, "judge"], holes.loc[1, "g"], holes.loc[2, "weight"] = np.nan, np.nan, np.nan
    holes.loc[[3, 4], "weight"] = 0
    fit = weakiv.fit(JUDGES, holes, cluster="g", weights="weight")
    assert_same(fit, weakiv.fit(JUDGES, data[5:], cluster="g", weights="weight"))
    assert noted(fit, "3 rows with missing", "judge: 1") and noted(fit, "2 rows with zero weight")


def test_transforms_keep_missing_values_missing(data):
    holes = data.assign(w1=data.w1.mask(data.index < 5))
    for term in ("I(w1 > 0)", "center(w1)", "poly(w1, 2)", "bs(w1, df=4)", "C(w1 > 0)"):
        formula = f"y ~ {term} | x ~ z1 + z2"
        assert_same(weakiv.fit(formula, holes), weakiv.fit(formula, data[5:]))
    assert weakiv.fit("y ~ w1.fillna(0) | x ~ z1", holes).n == len(data)


def test_singletons_go_repeatedly(data):
    chain = data[:3].assign(a=[90, 90, 91], judge=[50, 51, 51])
    fit = weakiv.fit(JUDGES, pd.concat([data, chain]))
    assert_same(fit, weakiv.fit(JUDGES, data))
    assert noted(fit, "3 singleton rows")
    assert weakiv.fit(JUDGES, pd.concat([data, chain]), drop_singletons=False).n == len(data) + 3


def test_judges_nested_in_courts(data):
    data["court"] = data.judge // 4
    dummies = pd.get_dummies(data.judge).to_numpy(float)
    fit = weakiv.fit("y ~ w1 | court | x ~ C(judge)", data)
    assert fit.k == 9 and noted(fit, "3 of the 12 levels", "3, 7, 11")
    controls = np.column_stack([data.w1, data.court == 1, data.court == 2])
    assert_same(fit, weakiv.fit_arrays(data.y, data.x, dummies[:, np.arange(12) % 4 > 0], controls))


def test_a_control_that_varies_only_by_judge(data):
    """Its near ties make the redundant level's pivot noisy."""
    data["tenure"] = np.array([3, 9, 1, 7, 5, 2, 8, 4, 6, 0, 5.001, 5.002])[data.judge] + 1990
    assert weakiv.fit("y ~ tenure | x ~ C(judge)", data, weights="weight").k == 10


@pytest.mark.parametrize(
    "extra", ["I(z1 + 10)", "I(z1 * 1e9 - z2)", "I(a * 0.1)", "I(0 * z1)", "I(w1 / 3)"]
)
def test_a_redundant_instrument_is_dropped_and_named(data, extra):
    fit = weakiv.fit(f"y ~ w1 | a | x ~ z1 + z2 + {extra}", data)
    assert_same(fit, weakiv.fit("y ~ w1 | a | x ~ z1 + z2", data))
    assert noted(fit, "Dropped the instrument", extra[:3])


def test_an_instrument_collinear_in_single_precision_gets_a_warning(data):
    fit = weakiv.fit("y ~ 1 | x ~ z1 + near", data.assign(near=(data.z1 + 10).astype("float32")))
    assert noted(fit, "'near' is nearly collinear") and "Warning" in str(fit)


@pytest.mark.parametrize("years", [5, 12, 40])
@pytest.mark.parametrize("rest", ["| x ~ z1 + z2", "| a + b | x ~ C(judge)"])
def test_raw_years_with_square_and_cube(data, years, rest):
    formula, t = f"y ~ year + I(year**2) + I(year**3) {rest}", data.t % years
    raw = weakiv.fit(formula, data.assign(year=1995 + t, z1=data.z1 * 1e-7))
    assert_same(raw, weakiv.fit(formula, data.assign(year=t - years // 2)), 1e-7)


def test_large_offsets_and_effects(data):
    shifted = data.assign(
        **{name: data[name] + 1e6 * (1 + data.a) for name in ("y", "x", "z1", "w1")}
    )
    formula = "y ~ w1 | a | x ~ z1 + z2"
    assert_same(weakiv.fit(formula, shifted), weakiv.fit(formula, data), 1e-7)


def test_a_weight_matrix_survives_refinement(data):
    data["z2"] = data.z1 + 1e-4 * data.z2
    z = data[["z1", "z2"]] - data[["z1", "z2"]].mean()
    fit = weakiv.fit("y ~ 1 | x ~ z1 + z2", data, weight_matrix=np.linalg.inv(z.T @ z))
    assert fit.estimates["gmm"].coef == pytest.approx(fit.estimates["2sls"].coef, rel=1e-6)


def test_a_control_equal_to_an_effect_in_eight_rows(data):
    few = data[:8].assign(a=[0, 1] * 4, same=[0, 1] * 4)
    fit = weakiv.fit("y ~ same | a | x ~ z1", few)
    assert_same(fit, weakiv.fit("y ~ 1 | a | x ~ z1", few))
    assert noted(fit, "'same'", "absorbed")


def test_more_instruments_than_clusters():
    data = sample(judges=25)
    fit = weakiv.fit("y ~ 1 | x ~ C(judge)", data.assign(g=data.g % 8), cluster="g")
    assert np.isfinite([fit.f_effective, fit.estimates["2sls"].se, fit.test().critical_value]).all()
    assert np.isnan(fit.f_robust) and noted(fit, "robust F", "8 clusters", "24 instruments")
    assert np.isnan(fit.hansen_j.statistic) and "undefined" in str(fit)
    for undefined in (lambda: fit.test("gmmf"), fit.anderson_rubin, fit.clr):
        with pytest.raises(InputError, match="8 clusters"):
            undefined()


def test_judges_who_always_decide_alike(data):
    data["x"] = np.where(data.judge < 2, data.judge, data.x > 0)
    fit = weakiv.fit("y ~ 1 | x ~ C(judge)", data)
    assert np.isnan(fit.f_robust) and noted(fit, "always decide alike")
    assert fit.groups().weight_gmmf.isna().all() and np.isinf(fit.groups().f[0])


def test_effects_nested_in_clusters(data):
    data = data.assign(cell=np.arange(600) % 80, state=np.arange(600) % 40)
    fit = weakiv.fit("y ~ w1 | cell | x ~ z1 + z2 + z3", data, cluster="state")
    assert np.isfinite(fit.tidy()[["coef", "se", "f", "critical_value"]][1:]).all(axis=None)


def test_a_few_judges_in_one_cluster_get_a_warning():
    data = sample(2000, judges=20)
    fit = weakiv.fit(JUDGES, data.assign(g=data.g.mask(data.judge == 0, 0)), cluster="g")
    assert noted(fit, "1 of the 20", "inflates") and "Warning" in str(fit)


def test_indefinite_two_way_covariances_are_named():
    seen = set()
    for seed in range(40):
        fit = weakiv.fit("y ~ 1 | x ~ z1 + z2 + z3", sample(200, seed), cluster=["a", "b"])
        other = weakiv.fit("w2 ~ 1 | x ~ z1 + z2 + z3", sample(200, seed), cluster=["a", "b"])
        assert fit.f_effective == pytest.approx(other.f_effective, nan_ok=True)
        assert np.isnan(fit.f_robust) == noted(fit, "W2 was indefinite")
        assert np.isnan(fit.estimates["2sls"].se) == noted(fit, "2SLS", "no standard error")
        seen |= {
            word for word in ("for the outcome", "W2 was") if word in " ".join(str(fit).split())
        }
    assert len(seen) == 2


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (JUDGES, {"cluster": "judge"}, "single cluster of 'judge'.*sum to zero"),
        (JUDGES, {"cluster": ["g", "court"]}, "single cluster of 'court'"),
        ("y ~ 1 | x ~ I(judge == 1) + I(judge == 2)", {"cluster": "judge"}, "single cluster"),
        (
            "y ~ 1 | x ~ court + I(court**2)",
            {"cluster": "court"},
            "variance of the first stage is zero",
        ),
        ("y ~ w1 | I(z1 + 2 * z2 - w1) ~ z1 + z2", {}, "exactly linear in the instruments"),
        ("I(3 * x + w1) ~ w1 | x ~ z1", {}, "exactly linear in 'x' and the controls"),
        ("I(x + z1) ~ w1 | x ~ z1 + z2", {}, "exactly linear in 'x', the instruments"),
        ("y ~ 1 | a | I(a / 3) ~ z1", {}, "no variation left"),
        ("one ~ 1 | x ~ z1", {}, "'one' has no variation"),
        ("y ~ 1 | x ~ x + z1", {}, "'x' is both"),
        ("y ~ x | x ~ z1", {}, "'x' is both"),
        ("y ~ z1 | x ~ z1 + z2", {}, "'z1' is both"),
        ("y ~ 1 | x + w1 ~ z1", {}, "2 endogenous"),
        ("y ~ [x ~ z1] + [w1 ~ z2]", {}, "write them as one"),
        ("y ~ 1 | C(a) ~ z1", {}, "6 endogenous regressors"),
        ("y ~ 1 | a | x ~ I(a + 1)", {}, "No instrument is left"),
        ("y ~ np.log(one - 1) | x ~ z1", {}, "infinite"),
        ("y ~ w1**2 | x ~ z1", {}, r"I\(a\*\*2\)"),
        ("y ~ w1 | x ~ judgee", {}, "Did you mean 'judge'"),
        ("y ~ np.log(wieght) | x ~ z1", {}, "Did you mean 'weight'"),
        ("y ~ 1 | t | x ~ z1", {}, "No rows are left"),
        (BASE, {"cluster": []}, "1 to 6 columns"),
        (BASE, {"cluster": "one"}, "single cluster"),
        (BASE, {"weights": "w1"}, "'w1' hold a negative"),
        (BASE, {"vcov": "iid", "cluster": "g"}, "different covariances"),
        (BASE, {"vcov": "HC3"}, "vcov must be"),
        (BASE, {"vcov": "HAC"}, "pass lags= and time="),
        (BASE, {"vcov": "cluster"}, "pass cluster="),
        (BASE, {"vcov": {"CRV3": "g"}}, "not supported"),
        (BASE, {"time": "tt"}, "no column 'tt'"),
        (BASE, {"lags": -1}, "lags must be"),
        (BASE, {"weight_matrix": np.eye(3)}, "2 instruments"),
        (BASE, {"weight_matrix": [[1, 2], [2, 1]]}, "not positive definite"),
        (JUDGES, {"weight_matrix": np.eye(11)}, "numeric instruments"),
        ("y ~ 1 | x ~ z1 + I(2 * z1)", {"weight_matrix": np.eye(2)}, "needs every instrument"),
    ],
)
def test_refusals(data, formula, options, message):
    with pytest.raises(InputError, match=message):
        weakiv.fit(formula, data.assign(court=data.judge // 4, one=1.0), **options)


def test_too_few_rows(data):
    for rows in range(6):
        with pytest.raises(InputError):
            weakiv.fit(BASE, data[:rows])


def test_numbers_held_as_text(data):
    text = data.w1.round(1).astype(str).mask(data.index == 3, ".")
    for formula in (BASE, "y ~ 1 | x ~ w1", "w1 ~ 1 | x ~ z1", "y ~ 1 | w1 ~ z1"):
        with pytest.raises(InputError, match=r"'w1'.*'\.'.*to_numeric"):
            weakiv.fit(formula, data.assign(w1=text))
    with pytest.raises(InputError, match=r"'t' holds numbers as text"):
        weakiv.fit("y ~ t | x ~ z1", data.astype({"t": str}))
    assert noted(weakiv.fit("y ~ a | x ~ z1", data.astype({"a": str})), "'a' holds digits as text")


def test_stata_files_with_value_labels(data, tmp_path):
    coded = data.assign(x=(data.x > 0).astype("int8"), a=data.a.astype("int8"))
    labels = {"x": {0: "released", 1: "detained"}, "a": {i: f"region {i}" for i in range(7)}}
    coded.to_stata(tmp_path / "d.dta", value_labels=labels)
    stata = pd.read_stata(tmp_path / "d.dta")
    with pytest.raises(InputError, match=r"'x'.*convert_categoricals=False"):
        weakiv.fit("y ~ a | x ~ z1", stata)
    assert_same(
        weakiv.fit("y ~ a | I(x == 'detained') ~ z1", stata), weakiv.fit("y ~ C(a) | x ~ z1", coded)
    )


def test_awkward_names(data):
    names = {"y": "log wage", "x": "<b>éduc", "z1": "a|b ~ [c]", "w1": "scale", "a": "the^state"}
    formula = (
        "`log wage` ~ scale(scale) | `the^state` | `<b>éduc` ~ `a|b ~ [c]` + I(`a|b ~ [c]` ** 2)"
    )
    fit = weakiv.fit(formula, data.rename(columns=names), cluster="the^state")
    assert_same(fit, weakiv.fit("y ~ w1 | a | x ~ z1 + I(z1**2)", data, cluster="a"))
    assert "&lt;b&gt;éduc" in fit._repr_html_() and "<b>" not in fit._repr_html_()


@pytest.mark.parametrize(
    "time",
    [
        lambda t: t.astype(float) + 1900,
        lambda t: 1900 + t / 4,
        lambda t: pd.period_range("1800Q1", periods=750, freq="Q")[t],
        lambda t: pd.date_range("1800-01-01", periods=750, freq="QS")[t],
        lambda t: pd.date_range("1950-01-31", periods=750, freq="ME")[t].date,
        lambda t: pd.date_range("2000-01-03", periods=750, freq="W")[t],
        lambda t: pd.date_range("2000-01-03", periods=750, freq="D", tz="Europe/Oslo")[t],
        lambda t: pd.date_range("2000-01-03", periods=750, freq="h")[t],
        lambda t: pd.Categorical(t, range(800, -1, -1)),
    ],
)
def test_time_of_any_type_with_gaps(data, time):
    fit = weakiv.fit(BASE, data.assign(t=time(data.t)), lags=3, time="t")
    assert_same(fit, weakiv.fit(BASE, data.sort_values("t"), lags=3, time="t"))
    assert noted(fit, "skips periods")


@pytest.mark.parametrize(
    "time",
    [
        lambda t: 5 * t,
        lambda t: pd.date_range("1800", periods=750, freq="QS").to_period("M")[t],
        lambda t: (1950 + t // 12) * 100 + t % 12 + 1,
        lambda t: 1800 + t // 4 + (t % 4 + 1) / 10,
        lambda t: pd.bdate_range("2000-01-03", periods=750)[t],
        lambda t: "period " + t.astype(str),
    ],
)
def test_ambiguous_time_is_refused(data, time):
    with pytest.raises(InputError, match="spacing of the time column 't' is ambiguous"):
        weakiv.fit(BASE, data.assign(t=time(data.t)), lags=3, time="t")


def test_pyfixest_spellings(data):
    assert_same(weakiv.fit(BASE, data, vcov="hetero"), weakiv.fit(BASE, data))
    assert_same(
        weakiv.fit(BASE, data, vcov={"CRV1": "g + h"}), weakiv.fit(BASE, data, cluster=["g", "h"])
    )
    joined = data.assign(ab=data.a * 9 + data.b)
    assert_same(
        weakiv.fit(BASE, data, vcov={"CRV1": "a^b"}), weakiv.fit(BASE, joined, cluster="ab")
    )


@pytest.mark.parametrize(
    "relabel",
    [
        lambda c: pa.array([decimal.Decimal(10**17 + v) for v in c], pa.decimal128(20, 0)),
        lambda c: pa.array([datetime.time(v // 60, v % 60) for v in c]),
        lambda c: pa.array(pd.period_range("2000", periods=99, freq="M")[c]),
        lambda c: pa.array([datetime.date(2000, 1, 1) + datetime.timedelta(v) for v in c]),
        lambda c: pl.Series([decimal.Decimal(10**17 + v) for v in c]),
        lambda c: pl.Series([10**20 + v for v in c], dtype=pl.Int128),
        lambda c: pd.MultiIndex.from_arrays([c // 5, c % 5]),
    ],
)
def test_labels_from_databases(data, relabel):
    columns = {**data.to_dict("list"), "g": relabel(data.g)}
    assert_same(weakiv.fit(BASE, columns, cluster="g"), weakiv.fit(BASE, data, cluster="g"))


def test_what_would_silently_pair_or_merge_the_wrong_rows(data):
    with pytest.raises(InputError, match="'g' holds integers too long"):
        weakiv.fit("y ~ C(g // 2) | x ~ z1", data.assign(g=data.g + 2**60))
    with pytest.raises(InputError, match="it is a dict"):
        weakiv.fit(BASE, data.to_dict())
    by = data.groupby("judge")[["y", "x"]]
    with pytest.raises(InputError, match="same order"):
        weakiv.fit_groups(by.size().tolist(), by.mean()[::-1], by.cov())
    with pytest.raises(InputError, match="list or array"):
        weakiv.GroupedDesign({1: 0.1, 2: 0.2}, [np.eye(2)] * 2)


def test_a_variance_that_nearly_vanishes_gives_no_verdict(data):
    fit = weakiv.fit("y ~ w1 | x ~ c + I(c**2)", data.assign(c=data.c + 1), cluster="c")
    assert "Do not trust" in str(fit) and noted(fit, "only tell clusters apart")
    assert noted(weakiv.fit(BASE, data, lags=3, time="a"), "3 lags in 7 periods")


def test_a_path_is_not_data():
    with pytest.raises(InputError, match="Read the file first"):
        weakiv.fit(BASE, "cases.parquet")
