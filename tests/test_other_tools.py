"""pyfixest, linearmodels and maketables."""

import maketables
import numpy as np
import pyfixest as pf
import pytest
from datasets import assert_same, noted, sample
from linearmodels.iv import IV2SLS, IVGMM, IVGMMCUE, IVLIML

import weakiv

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = sample().assign(w1=lambda d: d.w1.mask(d.index < 7))
FORMULA = "y ~ w1 + C(c) | a^b + h | x ~ z1 + z2"
BRACKETS = "y ~ 1 + w1 + C(c) + [x ~ z1 + z2]"


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize(
    "vcov",
    ["iid", "hetero", {"CRV1": "g"}, {"CRV1": "h"}, {"CRV1": "g+period"}],
    ids=str,
)
def test_pyfixest_models(vcov, weights):
    model = pf.feols(FORMULA, DATA, vcov=vcov, weights=weights)
    fit = weakiv.from_model(model)
    assert_same(fit, weakiv.fit(FORMULA, DATA, vcov=vcov, weights=weights))
    assert fit.estimates["2sls"].se == pytest.approx(model.se()["x"], rel=1e-5)


@pytest.mark.parametrize("kind", ["NW", "DK"])
def test_pyfixest_hac(kind):
    data = sample().assign(unit=np.arange(600) // 60, period=np.arange(600) % 60)
    settings = {"lag": 3, "time_id": "period", "panel_id": "unit"}
    model = pf.feols("y ~ w1 | x ~ z1 + z2", data).vcov(kind, vcov_kwargs=settings)
    options = {"lags": 3, "time": "period", "panel": "unit" if kind == "NW" else None}
    fit = weakiv.from_model(model)
    assert_same(fit, weakiv.fit("y ~ w1 | x ~ z1 + z2", data, **options))
    # pyfixest adds a factor for the number of periods, and weakiv does not.
    factor = np.sqrt(60 / 59 * 599 / 600)
    assert fit.estimates["2sls"].se * factor == pytest.approx(model.se()["x"], rel=1e-6)


def test_pyfixest_sample_constant_and_factors():
    options = {"vcov": "hetero", "ssc": pf.ssc(k_adj=False, G_adj=False)}
    kept = pf.feols("y ~ w1 | g^c | x ~ z1", DATA, fixef_rm="none", **options)
    bare = pf.feols("y ~ w1 | x ~ z1", DATA, drop_intercept=True, **options)
    for model in (kept, bare):
        fit = weakiv.from_model(model)
        assert (fit.n, fit.estimates["2sls"].se) == pytest.approx((model._N, model.se()["x"]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pf.feols("y ~ x", DATA), "IV model"),
        (lambda: pf.feols(FORMULA, DATA, lean=True), "without its data"),
        (lambda: pf.feols(FORMULA, DATA, ssc=pf.ssc(k_fixef="none")), "small-sample"),
        (
            lambda: pf.feols(
                FORMULA, DATA.assign(n=DATA.b + 1), weights="n", weights_type="fweights"
            ),
            "frequency",
        ),
        (
            lambda: IV2SLS.from_formula(BRACKETS, DATA.dropna()).fit(
                cov_type="kernel", kernel="qs"
            ),
            "qs",
        ),
        (lambda: IV2SLS.from_formula("y ~ x", DATA).fit(), "IV model"),
        (lambda: IVGMM.from_formula(BRACKETS, DATA.dropna()).fit(center=True), "centred"),
        (lambda: DATA, "DataFrame"),
    ],
)
def test_what_cannot_be_carried_over(make, message):
    with pytest.raises(weakiv.InputError, match=message):
        weakiv.from_model(make())


@pytest.mark.parametrize("debiased", [True, False])
@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize(
    "covariance",
    [
        {"cov_type": "unadjusted"},
        {},
        {"cov_type": "clustered", "clusters": DATA.dropna().g},
        {"cov_type": "kernel", "bandwidth": 4},
    ],
)
def test_linearmodels_results(covariance, weighted, debiased):
    data = DATA.dropna()
    model = IV2SLS.from_formula(BRACKETS, data, weights=data.weight if weighted else None)
    result = model.fit(debiased=debiased, **covariance)
    found = weakiv.from_model(result).estimates["2sls"]
    np.testing.assert_allclose(
        [found.coef, found.se], [result.params["x"], result.std_errors["x"]], 1e-8
    )


def test_a_table_beside_other_models():
    model, result = pf.feols(FORMULA, DATA), IV2SLS.from_formula(BRACKETS, DATA.dropna()).fit()
    fit = weakiv.from_model(model)
    table = maketables.ETable([model, result, fit])
    for text in (table.make(type="tex"), table.make(type="gt").as_raw_html()):
        assert "Effective F (2SLS)" in text and f"{fit.test('gmmf').critical_value:.3f}" in text


def test_names_stay_text_in_tables():
    data = DATA.rename(columns={"x": "<b>x_1 & 5%", "y": "y #2"})
    fit = weakiv.fit("`y #2` ~ 1 | `<b>x_1 & 5%` ~ z1", data)
    assert "<b>x" not in maketables.ETable([fit]).make(type="gt").as_raw_html()
    assert r"y \#2 on \textless{}b\textgreater{}x\_1 \& 5\%" in fit.to_latex()


def assert_reproduces(model):
    fit = weakiv.from_model(model)
    found = fit.n, fit.estimates["2sls"].coef, fit.estimates["2sls"].se
    assert found == pytest.approx((model._N, model.coef()["x"], model.se()["x"]), rel=1e-6)
    return fit


def test_pyfixest_s_covariance_survives_its_own_later_calls():
    model = pf.feols("y ~ w1 | x ~ z1", DATA, vcov="iid")
    model.IV_Diag()
    assert_reproduces(model)
    data = sample()
    assert_reproduces(
        pf.feols("y ~ w1 | x ~ z1", data).vcov({"CRV1": "g"}, data=data.assign(g=data.h))
    )


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ w1 | x ~ lag(z1) + z2",
        "y ~ w1 + weight + I(w2 > np.median(w2)) | a | x ~ z1",
        "y ~ w1 | b | x ~ fips",
        "y ~ w1 | x ~ i(s, bin={'low': ['0', '1']})",
    ],
)
def test_terms_that_cannot_be_rebuilt_come_from_pyfixest_s_own_columns(formula, weights):
    data = DATA.assign(fips=(DATA.t % 120).map("{:05}".format).astype("category"))
    data["s"] = data.a.astype(str)
    assert_reproduces(pf.feols(formula, data, vcov={"CRV1": "g"}, weights=weights))


@pytest.mark.parametrize("weighted", [True, False])
def test_linearmodels_other_estimators(weighted):
    data = DATA.dropna()
    weights = {"weights": data.weight if weighted else None}
    for kind, name in {IVGMM: "gmm", IVLIML: "liml"}.items():
        result = kind.from_formula(BRACKETS, data, **weights).fit()
        fit = weakiv.from_model(result)
        assert fit.estimates[name].coef == pytest.approx(result.params["x"], rel=1e-8)
        assert noted(fit, f"is_strong({name!r})") and fit.is_strong(name) is not None
    for model in (
        IVLIML.from_formula(BRACKETS, data, fuller=1),
        IVGMMCUE.from_formula(BRACKETS, data),
    ):
        result = model.fit()
        assert noted(weakiv.from_model(result), f"{result.params['x']:.6g}", "no test here speaks")


def test_a_table_shows_the_model_s_own_estimator_or_names_another():
    data = sample()
    for model, name in [(IVLIML, "LIML"), (IVGMM, "GMM"), (IVGMMCUE, "2SLS")]:
        result = model.from_formula(BRACKETS, data).fit()
        fit = weakiv.from_model(result)
        expected = fit.estimates["2sls"].coef if name == "2SLS" else result.params["x"]
        assert fit.__maketables_coef_table__.b["x"] == pytest.approx(expected)
        assert name in maketables.ETable([fit]).df.xs("Estimator", level=1).to_numpy()
