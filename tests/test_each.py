"""fit_each: every model equals its own fit, however the work is shared."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from datasets import assert_same, sample
from test_sparse import forced

import weakiv
from weakiv import InputError, _core
from weakiv._formula.stepwise import models
from weakiv._streams import scans

DATA = sample().assign(
    p=lambda d: 1e3 * (d.y**2 + d.x),
    q=lambda d: d.w2 - d.x,
    gappy=lambda d: d.y.where(d.z3 < 1) + d.w2,
    twin=lambda d: d.y.where(d.z3 < 1) ** 2,
    sex=lambda d: np.where(d.w2 > 0, "M", "F"),
)
STREAMS = {
    "pyarrow": lambda d: ds.dataset(pa.Table.from_batches(pa.table(d).to_batches(250))),
    "polars": lambda d: pl.from_pandas(d).lazy(),
    "dask": lambda d: dd.from_pandas(d, npartitions=3),
}


def results(fit):
    table = fit.tidy()[["coef", "se", "f", "critical_value"]].to_numpy(float).ravel()
    check, controls = fit.test(method="jackknife"), fit.controls().to_numpy().ravel()
    return [*table, *controls, fit.f, fit.hansen_j.statistic, check.statistic, check.critical_value]


@pytest.mark.parametrize(
    "options",
    [{}, {"vcov": "iid"}, {"cluster": "g"}, {"cluster": ["g", "h"]}, {"lags": 2}],
    ids=str,
)
@pytest.mark.parametrize("regressors", ["x", "x + x:weight"])
@pytest.mark.parametrize(
    ("instruments", "sparse"), [("z1 + z2 + z3", None), ("C(judge)", True), ("C(judge)", False)]
)
def test_each_outcome_equals_its_own_fit(instruments, sparse, regressors, options):
    formula = f"y + p + q ~ w1 | a | {regressors} ~ {instruments}"
    options = options | {"show_controls": True, "weights": "weight"}
    fits = forced(sparse, lambda: weakiv.fit_each(formula, DATA, **options))
    assert len(fits) == 3
    for label, fit in fits.items():
        alone = weakiv.fit(label, DATA, **options)
        np.testing.assert_allclose(results(fit), results(alone), rtol=1e-7)


def test_reports_groups_and_sets_are_those_of_each_model_alone():
    data = DATA.assign(w1=DATA.w1.where(DATA.index > 5))
    formula = "y + gappy + np.log(p) + twin + gappy.fillna(0) + lag(q) + q ~ w1 | x ~ C(judge)"
    fits = weakiv.fit_each(formula, data, cluster="h")
    assert len(fits) == 7 and not fits.notes
    for label, fit in fits.items():
        alone = weakiv.fit(label, data, cluster="h")
        assert str(fit) == str(alone)
        pd.testing.assert_frame_equal(fit.groups(), alone.groups())
        pd.testing.assert_frame_equal(fit.influence(), alone.influence())


def test_a_dominant_unit_is_refitted_for_each_outcome():
    data = DATA.assign(z=DATA.z1.where(DATA.g != 3, 12 * DATA.z1), x=DATA.x + 3 * DATA.z1)
    for label, fit in weakiv.fit_each("y + q ~ 1 | x ~ z", data, cluster="g").items():
        assert str(fit) == str(weakiv.fit(label, data, cluster="g"))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a + b ~ sw(c, d + e) | x ~ z", ["a~c", "b~c", "a~d+e", "b~d+e"]),
        ("(a+b)~c|x~z", ["a~c", "b~c"]),
        ("sw(a, b) + c ~ 1 | x ~ z", ["a~1", "b~1", "c~1"]),
        ("a ~ csw0(c, d) | x ~ z", ["a~1", "a~c", "a~c+d"]),
        ("a ~ 0 + sw0(c) + sw0(d) | x ~ z", ["a~0", "a~0+d", "a~0+c", "a~0+c+d"]),
        ("a ~ sw0(c) + sw0(d) | x ~ z", ["a~1", "a~d", "a~c", "a~c+d"]),
        ("a ~ c | csw0(f, g^h) | x ~ z", ["a~c", "a~c|f", "a~c|f+g^h"]),
        ("a ~ w:csw(c, poly(d, 2)) | x ~ z", ["a~w:c", "a~w:(c+poly(d,2))"]),
        (
            "`sw(a)` + I(a + b) ~ I(c == 'sw(') | x ~ z",
            ["`sw(a)`~I(c=='sw(')", "I(a+b)~I(c=='sw(')"],
        ),
    ],
)
def test_stepwise_terms_expand_with_outcomes_fastest(formula, expected):
    assert [m.replace(" ", "").removesuffix("|x~z") for m in models(formula)] == expected


def test_steps_in_the_first_stage_and_a_list_of_formulas():
    fits = weakiv.fit_each(["y ~ sw0(w1) + [x ~ csw(z1, z2)] | a", "q ~ 1 | sw(x, p) ~ z1"], DATA)
    assert [(fit.k, fit.regressors[0]) for fit in fits.values()] == [
        *[(1, "x"), (2, "x")] * 2,
        *[(1, "x"), (1, "p")],
    ]
    for label, fit in fits.items():
        assert_same(fit, weakiv.fit(label, DATA))


@pytest.mark.parametrize("convert", [lambda d: d, pl.from_pandas, pa.table])
def test_by_fits_each_group_as_its_own_table(convert):
    data = DATA.assign(sex=DATA.sex.where(DATA.index > 3))
    formula = "y + q ~ center(w1) + I(w1 > w1.median()) | a | x ~ z1"
    fits = weakiv.fit_each(formula, convert(data), by="sex", show_controls=True)
    assert fits.notes == ["The rows where 'sex' is missing are in no model."]
    assert [label[0] + label[-1] for label in fits] == ["yF", "qF", "yM", "qM"]
    for label, fit in fits.items():
        own = data[data.sex == label[-1]]
        assert str(fit) == str(weakiv.fit(label.split(",")[0], convert(own), show_controls=True))


def test_a_refused_model_does_not_stop_the_others():
    data = DATA.assign(exact=2 * DATA.x, wild=DATA.y.where(DATA.index > 0, np.inf), none=np.nan)
    fits = weakiv.fit_each("exact + y + wild + w1 + sex + none + q ~ w1 | x ~ z1", data)
    assert [label.split()[0] for label in fits] == ["y", "q"]
    causes = "exactly linear", "infinite", "both the outcome", "'sex'", "No rows"
    for note, name, cause in zip(
        fits.notes, ("exact", "wild", "w1", "sex", "none"), causes, strict=True
    ):
        assert f"'{name} ~ w1 | x ~ z1' was refused" in note and cause in note
    assert "was refused" in str(fits) and "was refused" in fits.to_latex()
    with pytest.raises(InputError, match=r"'exact ~ 1 \| x ~ z1' was refused.*all the others"):
        weakiv.fit_each("exact + wild ~ 1 | x ~ z1", data)


@pytest.mark.parametrize(
    ("formulas", "options", "message"),
    [
        ("y + qq ~ 1 | x ~ z1", {}, r"model 'qq ~ 1 \| x ~ z1'.*no column 'qq'"),
        (["y ~ 1 | x ~ z1", "y ~ x"], {}, "model 'y ~ x'.*not an IV formula"),
        ("y ~ sw(w1,) | x ~ z1", {}, "must list terms"),
        ("y ~ sw(w1, sw(w2, a)) | x ~ z1", {}, "must list terms"),
        ("y ~ a:sw0(w1) | x ~ z1", {}, r"between \+ signs"),
        ("y ~ sw(w1, w2 | x ~ z1", {}, "lacks a closing"),
        ("y ~ " + "sw0(w1) + " * 60 + "w2 | x ~ z1", {}, "limit is 1,000"),
        ("y + q ~ 1 | x ~ z1", {"by": "w1"}, "1,200 models.*600 of 'w1'"),
        ("y ~ 1 | x ~ z1", {"by": "nope"}, "no column 'nope'"),
        ("y ~ 1 | x ~ z1", {"by": ["sex"]}, "by must be the name"),
        ("y ~ 1 | x ~ z1", {"clusters": "g"}, "Did you mean 'cluster'"),
        ("y ~ sw(w1, w2) | x ~ z1", {"show_controls": ["w3"]}, "'w3', which is not a control"),
        ([], {}, "is empty"),
        ([3], {}, "as a string"),
    ],
)
def test_bad_input_names_the_model(formulas, options, message):
    with pytest.raises(InputError, match=message):
        weakiv.fit_each(formulas, DATA, **options)


@pytest.mark.parametrize("formula", ["y + q ~ 1 | x ~ z1", "y ~ csw(w1, w2) | x ~ z1"])
def test_fit_points_to_fit_each(formula):
    with pytest.raises(InputError, match="fit_each"):
        weakiv.fit(formula, DATA)


def test_outcomes_with_the_same_rows_share_one_fit(monkeypatch):
    built, model = [], _core.Model
    monkeypatch.setattr(_core, "Model", lambda own, *rest: built.append(own) or model(own, *rest))
    weakiv.fit_each("y + gappy + q + twin + p ~ w1 | x ~ z1", DATA)
    assert [outline.outcomes for outline in built] == [3, 2]


@pytest.mark.parametrize("engine", STREAMS)
@pytest.mark.parametrize("outcomes", ["y + p + q", "y + gappy + I(0 * y)", "y + gappy + twin"])
def test_streams(engine, outcomes):
    formula, options = f"{outcomes} ~ w1 + C(c) | a | x ~ z1 + z2", {"show_controls": True}
    fits = weakiv.fit_each(formula, STREAMS[engine](DATA), by="sex", cluster="g", **options)
    in_memory = weakiv.fit_each(formula, DATA, by="sex", cluster="g", **options)
    assert list(fits) == list(in_memory) and fits.notes == in_memory.notes
    for label, fit in fits.items():
        assert_same(fit, in_memory[label])
        pd.testing.assert_frame_equal(fit.controls(), in_memory[label].controls())


def test_groups_of_any_type():
    data = DATA.assign(quarter=pd.period_range("2020Q1", periods=2, freq="Q")[DATA.index % 2])
    fits = weakiv.fit_each("y+q~w1|a|x~z1", STREAMS["pyarrow"](data), by="quarter")
    alone = weakiv.fit("q ~ w1 | a | x ~ z1", data[1::2])
    assert_same(fits["q~w1|a|x~z1, quarter = 2020Q2"], alone)
    with pytest.raises(InputError, match="differ only in type"):
        weakiv.fit_each("y ~ 1 | x ~ z1", DATA.assign(k=[1, "1", 2] * 200), by="k")


def test_a_stream_is_read_no_more_often_for_more_outcomes(monkeypatch):
    readings, batches = [], scans.ArrowScan._batches
    monkeypatch.setattr(
        scans.ArrowScan, "_batches", lambda *given: readings.append(1) or batches(*given)
    )

    def count(outcomes):
        readings.clear()
        weakiv.fit_each(f"{outcomes} ~ w1 | a | x ~ z1", STREAMS["pyarrow"](DATA), cluster="g")
        return len(readings)

    assert count("y") == count("y + p + q") == count("y + gappy + twin + q") == 4


def test_fits_is_a_mapping_with_exports():
    fits = weakiv.fit_each(["y + q ~ 1 | x ~ z1", "y ~ 1 | x + p ~ z1 + z2"], DATA)
    assert isinstance(fits, weakiv.Fits) and str(pickle.loads(pickle.dumps(fits))) == str(fits)
    stored, tidy = json.loads(json.dumps(fits.to_dict())), fits.tidy()
    assert list(stored) == list(fits) and tidy.index.names == ["model", "estimator", "regressor"]
    label = "q ~ 1 | x ~ z1"
    assert tidy.coef[label, "2sls", "x"] == stored[label]["estimates"]["2sls"]["coef"]
    with pytest.raises(KeyError, match="No model is labelled 0"):
        fits[0]
