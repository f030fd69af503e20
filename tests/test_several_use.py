"""Several regressors as users meet them: input, refusals, advice, reports and other tools."""

import json
import pickle
import re

import maketables
import numpy as np
import pandas as pd
import pyarrow.dataset as ds
import pytest
from datasets import load, noted, sample
from designs import Case
from linearmodels import IV2SLS, IVGMM, IVLIML
from several_coverage import STRENGTHS, coverage
from several_rates import DESIGNS, Pair, rates

import weakiv
from weakiv import InputError

DATA = sample(1200, strength=1.5).eval(
    "p = z3 * 2 - z1 + w2 + x / 5 \n noise = t % 17 \n z4 = z1 * z2"
)
FORMULA = "y ~ w1 | x + p ~ z1 + z2 + z3 + z4"


def numbers(fit):
    table = fit.tidy()[["coef", "se", "f", "critical_value"]].to_numpy(float)
    return [*table.ravel(), *fit.strength().to_numpy().ravel(), fit.hansen_j.statistic]


def assert_same(fit, other):
    np.testing.assert_allclose(numbers(fit), numbers(other), rtol=1e-8)


def test_brackets_arrays_and_pickles():
    fit, z = weakiv.fit(FORMULA, DATA), DATA[["z1", "z2", "z3", "z4"]]
    assert_same(weakiv.fit("y ~ w1 + [x + p ~ z1 + z2 + z3 + z4]", DATA), fit)
    named = weakiv.fit_arrays(DATA.y, DATA[["x", "p"]], z, DATA.w1)
    plain = weakiv.fit_arrays(*(a.to_numpy() for a in (DATA.y, DATA[["x", "p"]], z, DATA.w1)))
    assert (named.regressors, plain.regressors) == (["x", "p"], ["x[0]", "x[1]"])
    assert_same(named, fit)
    assert_same(plain, fit)
    results = (
        fit,
        fit.test(method="jackknife"),
        fit.anderson_rubin(),
        fit.anderson_rubin(regressor="p"),
    )
    assert str(pickle.loads(pickle.dumps(results))) == str(results)


@pytest.mark.parametrize(
    "options",
    [{}, {"vcov": "iid"}, {"cluster": "g", "weights": "weight"}, {"cluster": ["g", "h"]}],
    ids=str,
)
def test_streams(options, tmp_path):
    import dask.dataframe as dd

    formula, data = "y ~ w1 | a | x + p ~ C(judge) + z3", DATA.assign(p=DATA.p.mask(DATA.t < 9))
    data.to_parquet(tmp_path / "all.parquet", row_group_size=500)
    for stream in (ds.dataset(tmp_path), dd.from_pandas(data, npartitions=3)):
        assert_same(weakiv.fit(formula, stream, **options), weakiv.fit(formula, data, **options))


@pytest.mark.parametrize(
    "covariance",
    [
        {"cov_type": "robust"},
        {"cov_type": "unadjusted"},
        {"cov_type": "clustered", "clusters": DATA.g},
    ],
    ids=lambda c: c["cov_type"],
)
def test_linearmodels_agrees_on_both_stages(covariance):
    model = IV2SLS.from_formula("y ~ 1 + w1 + [x + p ~ z1 + z2 + z3]", DATA).fit(
        debiased=True, **covariance
    )
    fit = weakiv.from_model(model)
    assert not noted(fit, "model's")
    for name, estimate in fit.estimates["2sls"].items():
        expected = model.params[name], model.std_errors[name]
        np.testing.assert_allclose([estimate.coef, estimate.se], expected, rtol=1e-8)
    for name in ("x", "p", "y"):
        stage = IV2SLS.from_formula(f"{name} ~ 1 + w1 + z1 + z2 + z3", DATA).fit(
            debiased=True, **covariance
        )
        found = fit.first_stage().loc[name]
        expected = pd.concat([stage.params, stage.std_errors, stage.pvalues], axis=1).loc[
            found.index
        ]
        columns = 2 if "clusters" in covariance else 3
        np.testing.assert_allclose(found.iloc[:, :columns], expected.iloc[:, :columns], 1e-7, 1e-14)
    partial = model.first_stage.diagnostics["partial.rsquared"]
    np.testing.assert_allclose(fit.strength().partial_r2, partial[fit.regressors].astype(float))


def test_other_estimators_of_linearmodels():
    formula = "y ~ 1 + w1 + [x + p ~ z1 + z2 + z3 + z4]"
    assert noted(weakiv.from_model(IVGMM.from_formula(formula, DATA).fit()), "is_strong('gmm')")
    assert noted(weakiv.from_model(IVLIML.from_formula(formula, DATA).fit()), "LIML, and no test")


def test_first_stages_beside_categoricals_and_dropped_columns():
    fit = weakiv.fit("y ~ w1 | a | x ~ z1 + C(judge) + I(2 * z1) + z2", DATA)
    dummies = pd.get_dummies(DATA.judge, drop_first=True, dtype=float).join(DATA[["z1", "z2"]])
    spelled = weakiv.fit_arrays(DATA.y, DATA.x, dummies, DATA.w1, fixed_effects=DATA.a)
    assert list(fit.first_stage().index) == [(v, z) for v in "xy" for z in ("z1", "z2")]
    np.testing.assert_allclose(
        fit.first_stage(), spelled.first_stage().loc[fit.first_stage().index]
    )
    assert weakiv.fit("y ~ 1 | x ~ C(judge)", DATA).first_stage().empty


def test_strength_from_summaries_and_sparse_moments(monkeypatch):
    by, data = DATA.groupby("judge")[["y", "x"]], sample(9000, judges=150)
    pairs = [
        (
            weakiv.fit_groups(by.size(), by.mean(), by.cov()),
            weakiv.fit("y ~ 1 | x ~ C(judge)", DATA),
        )
    ]
    fits = []
    for sparse in (True, False):
        monkeypatch.setattr("weakiv._input.outline.SPARSE", sparse)
        fits.append(weakiv.fit("y ~ w1 | a | x ~ C(judge)", data))
    for fit, other in [*pairs, fits]:
        assert fit.first_stage().empty
        found, expected = (
            [*f.strength().iloc[0], f.kleibergen_paap.lm, f.test(method="imhof").critical_value]
            for f in (fit, other)
        )
        np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ 1 | x + p ~ z1", "2 endogenous regressors.*'x'.*'p'"),
        ("y ~ w1 | x + p ~ z1 + I(z1 + w1)", "2 endogenous regressors.*'x'.*'p'"),
        ("y ~ w1 | x + p + I(x + w1) ~ z1 + z2 + z3", r"'x'.*'I\(x \+ w1\)' are collinear"),
        ("y ~ 1 | a | x + I(a / 3) ~ z1 + z2", r"'I\(a / 3\)'.*no variation"),
        ("y ~ 1 | x + I(z1 + z2) ~ z1 + z2 + z3", r"'I\(z1 \+ z2\)' is exactly linear"),
        ("I(x - p) ~ 1 | x + p ~ z1 + z2", "exactly linear in 'x'.*'p'"),
        ("y ~ p | x + p ~ z1 + z2", "'p' is both"),
        ("y ~ 1 | x + C(a) ~ z1 + z2", "7 endogenous regressors"),
        (f"y ~ 1 | {' + '.join(f'I(x**{j})' for j in range(21))} ~ C(g)", "limit is 20"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(InputError, match=message):
        weakiv.fit(formula, DATA)


@pytest.mark.parametrize("vcov", ["robust", "iid"])
@pytest.mark.parametrize("more", ["", " + nearc2"])
def test_regressors_that_add_up_to_an_instrument_fit_with_no_test(vcov, more):
    card = load("wooldridge:card")
    formula = f"lwage ~ 1 + black + [educ + exper + expersq ~ nearc4 + age + I(age**2){more}]"
    fit = weakiv.fit(formula, card, vcov=vcov)
    theirs = IV2SLS.from_formula(formula, card).fit(
        cov_type=vcov.replace("iid", "unadjusted"), debiased=True
    )
    for name, ours in fit.estimates["2sls"].items():
        assert (ours.coef, ours.se) == pytest.approx((theirs.params[name], theirs.std_errors[name]))
    # The limit of data in which the sum is not quite exact.
    noise = 1e-4 * np.random.default_rng(0).normal(size=len(card))
    near = weakiv.fit(formula, card.assign(exper=card.exper + noise), vcov=vcov)
    assert (fit.f, fit.kappa) == pytest.approx((near.f, near.kappa), rel=1e-3)
    assert np.isnan([fit.f_effective, fit.f_robust]).all() and fit.is_strong() is None
    assert noted(fit, "No test of strength", "exactly linear") and "undefined" in str(fit)
    with pytest.raises(InputError, match="move the instrument"):
        fit.test()


def test_the_remedy_for_regressors_that_add_up_to_an_instrument():
    card = load("wooldridge:card")
    fit = weakiv.fit("lwage ~ black + age | educ + expersq ~ nearc4 + I(age**2)", card)
    formula = "lwage ~ 1 + black + [educ + exper + expersq ~ nearc4 + age + I(age**2)]"
    whole = IV2SLS.from_formula(formula, card).fit().params
    assert fit.estimates["2sls"]["educ"].coef == pytest.approx(whole.educ - whole.exper)


def test_kleibergen_paap_needs_only_its_own_part_of_the_covariance():
    case = Case(0, 0, 0, ("z1", "zd"), ("d",), (), True, {}, ("x", "xd"))
    data = DATA.assign(d=DATA.c % 2).eval("xd = x * d \n zd = z1 * d")
    fit, found = case.fit(data), case.fit(data).kleibergen_paap
    np.testing.assert_allclose([found.f, found.lm], case.reference(data).kleibergen_paap())
    assert np.isnan(fit.strength().f_conditional["x"]) and noted(fit, "Windmeijer's F for 'x'")


def test_one_estimator_gets_one_chance():
    rng, overturned = np.random.default_rng(0), 0
    for _ in range(20):
        z, v = rng.normal(size=(2, 3000, 2))
        x = 0.4 * z + v * np.abs(z[:, :1]) ** 2
        fit = weakiv.fit_arrays(v[:, 0] + rng.normal(size=3000), x, z)
        assert fit.is_strong("2sls") or not fit.is_strong("gmmf")
        overturned += fit.test("gmmf", method="jackknife").reject and not fit.is_strong("gmmf")
    assert overturned and noted(fit, "every IV estimator is 2SLS") and "Consider" not in str(fit)


def test_precise_estimates_keep_their_digits():
    data = DATA.eval("x = x + 1e6 * z1 \n p = p + 1e6 * z2").eval("y = x + 2 * p + w2 + w1**2")
    assert re.search(r"x \[0\.99999\d+, 1\.00000\d+\]", text := report(FORMULA, data))
    assert re.search(r" p (2\.00000|1\.99999)", text)


def test_the_remedy_for_a_control_made_from_the_regressor():
    assert noted(weakiv.fit("y ~ w1 + x:w1 | x ~ z1", DATA), "belongs among the endogenous")
    assert not noted(weakiv.fit("y ~ w1 | x + x:w1 ~ z1 + z1:w1", DATA), "exogenous")


def test_what_needs_one_regressor_says_so():
    fit, judges = weakiv.fit(FORMULA, DATA), "y ~ 1 | x + p ~ C(judge)"
    calls = {
        "clr": fit.clr,
        "groups": weakiv.fit(judges, DATA).groups,
        "ujive": lambda: weakiv.ujive(judges, DATA),
        "fit_judges": lambda: weakiv.fit_judges(judges, DATA),
        "plot.pvalues": lambda: weakiv.plot.pvalues(fit),
        "LIML": lambda: fit.test("liml"),
        "patnaik": lambda: fit.test(method="patnaik"),
        "monte-carlo": lambda: fit.test(method="monte-carlo"),
    }
    for name, call in calls.items():
        with pytest.raises(InputError, match=f"{name}.* needs one endogenous regressor.*'x', 'p'"):
            call()
    assert fit.is_strong("liml") is None and noted(fit, "LIML has no test")


def test_coefficients_by_name_and_their_mistakes():
    fit = weakiv.fit(FORMULA, DATA)
    forms = [1, 2], (1.0, 2.0), np.arange(1, 3), {"p": 2, "x": 1}, pd.Series({"p": 2, "x": 1})
    assert len({fit.anderson_rubin(form).statistic for form in forms}) == 1
    for wrong in (1, [1], [1, 2, 3], {"x": 1}, {"x": 1, "p": 1, "q": 1}, "x", None, [[1, 2], [3]]):
        with pytest.raises(InputError, match="a coefficient for each of 'x', 'p'"):
            fit.anderson_rubin(wrong)
    with pytest.raises(InputError, match="regressor='x'"):
        _ = fit.anderson_rubin().intervals
    for call in (fit.test, fit.anderson_rubin):
        with pytest.raises(InputError, match="one of 'x', 'p', not 'w1'"):
            call(regressor="w1")


def report(formula, data=DATA, **options):
    text = str(weakiv.fit(formula, data, **options))
    assert max(map(len, text.splitlines())) <= 80
    return " ".join(text.split())


def test_the_verdict_names_what_is_weak():
    assert "strong enough for 2SLS" in report(FORMULA)
    for regressors in ("x + noise", "I(noise / 1e6) + x"):
        name = regressors.replace("x + ", "").replace(" + x", "")
        assert f"weakest regressor is '{name}'" in report(f"y ~ w1 | {regressors} ~ z1 + z2 + z3")
    both = report("y ~ w1 | x + I(x + noise / 5) ~ z1 + z2 + z3")
    assert "a combination of 'x', 'I(x + noise / 5)'" in both
    assert "Not the test: Cragg-Donald" in both and "Anderson-Rubin sets above" in both


def test_many_instruments_get_the_simplified_bound_and_say_so():
    fit = weakiv.fit("y ~ 1 | x + x:weight ~ C(judge)", sample(5000, judges=60))
    assert noted(fit, "simplified") and "anderson_rubin(regressor=...)" in str(fit)
    assert fit.anderson_rubin(regressor="x").pvalue > 0
    assert fit.tidy().critical_value["2sls", "x"] == fit.test(method="simplified").critical_value


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        (FORMULA, {"cluster": "a"}, "7 clusters are too few for 4 instruments times 2"),
        (FORMULA, {"cluster": "c"}, "3 clusters are too few for 4 instruments."),
        ("y ~ I(c == 0) | x + x:I(c == 0) ~ z1 + z1:I(c == 0)", {}, "another times a dummy"),
    ],
)
def test_gmmf_can_be_undefined_while_2sls_stands(formula, options, cause):
    fit = weakiv.fit(formula, DATA, **options)
    assert np.isnan(fit.f_robust) and noted(fit, cause) and fit.is_strong("gmmf") is None
    assert fit.test().critical_value > 1 and "undefined" in report(formula, **options)
    with pytest.raises(InputError, match=cause):
        fit.test("gmmf")


def test_exports():
    fit = weakiv.fit(FORMULA, DATA, weight_matrix=np.eye(4))
    plain, coef = (
        json.loads(json.dumps(fit.to_dict(), allow_nan=False)),
        fit.estimates["gmm"]["p"].coef,
    )
    assert plain["endogenous"] == ["x", "p"]
    assert plain["estimates"]["gmm"]["coefficients"]["p"]["coef"] == coef
    assert plain["estimates"]["gmm"]["critical_value"] == fit.test("gmm").critical_value
    assert fit.tidy().coef["gmm", "p"] == coef
    assert r"g\_min" in fit.to_latex() and "g_min" in fit._repr_html_()
    table = maketables.ETable([fit, weakiv.fit("y ~ w1 | x ~ z1", DATA)]).df.to_string()
    assert f"{fit.estimates['2sls']['p'].coef:.3f}" in table


def test_twenty_regressors():
    rng = np.random.default_rng(0)
    z, v = rng.normal(size=(2, 4000, 24))
    x = z[:, :20] + v[:, :20]
    fit = weakiv.fit_arrays(x.sum(axis=1) + v[:, 0] + v[:, -1], x, z)
    assert fit.is_strong() and "strong enough" in str(fit)
    assert all(abs(e.coef - 1) < 4 * e.se for e in fit.estimates["2sls"].values())


@pytest.mark.rates
@pytest.mark.parametrize("estimator", ["2sls", "gmmf"])
def test_the_jackknife_restores_the_level(estimator):
    found = rates(Pair(DESIGNS["30 clusters, k = 5"]()), estimator, 300, (1, 30))
    assert found.strong <= 0.07 and found.strong < found.paper


@pytest.mark.rates
@pytest.mark.parametrize("strengths", STRENGTHS.values(), ids=STRENGTHS)
def test_anderson_rubin_covers(strengths):
    assert min(coverage(Pair(DESIGNS["200 skewed rows, k = 3"]()), strengths, 400)) >= 0.93
