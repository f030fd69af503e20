"""The controls' coefficients, against dense algebra, pyfixest and linearmodels."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from datasets import noted, sample
from linearmodels import IV2SLS, IVLIML
from reference.model import Reference, dummies, kernel
from test_sparse import forced

import weakiv
from weakiv import InputError

DATA = sample().assign(
    s=lambda d: d.c.map({0: "north", 1: "east", 2: "west"}),
    year=lambda d: 2000 + d.period % 20,
    x2=lambda d: d.x * d.weight + d.z2,
)
COVARIANCES = {
    "iid": ({"vcov": "iid"}, None),
    "robust": ({}, {}),
    "clustered": ({"cluster": "h"}, {"clusters": [DATA.h]}),
    "two-way": ({"cluster": ["g", "h"]}, {"clusters": [DATA.g, DATA.h]}),
    "hac": ({"lags": 3, "time": "t"}, {"lags": 3, "time": DATA.t}),
}


def assert_matches(found, coefs, ses, pvalues=None, rtol=1e-7):
    np.testing.assert_allclose(found.coef, np.asarray(coefs), rtol=rtol)
    np.testing.assert_allclose(found.se, np.asarray(ses), rtol=rtol)
    if pvalues is not None:
        np.testing.assert_allclose(found.pvalue, np.asarray(pvalues), rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize(("judges", "sparse"), [(False, None), (True, True), (True, False)])
def test_every_estimator_equals_the_whole_sandwich(covariance, judges, sparse):
    options, pairs = COVARIANCES[covariance]
    z = dummies(DATA.judge)[:, 1:] if judges else DATA[["z1", "z2", "z3"]].to_numpy()
    omega = None if judges else np.diag([1.0, 2, 5])
    formula = f"y ~ w1 + w2 | a | x ~ {'C(judge)' if judges else 'z1 + z2 + z3'}"
    options = options | {"weights": "weight", "weight_matrix": omega, "small_sample": False}
    fit = forced(sparse, lambda: weakiv.fit(formula, DATA, show_controls=True, **options))
    controls = np.column_stack([DATA.w1, DATA.w2, dummies(DATA.a)])
    pairs = None if pairs is None else kernel(len(DATA), **pairs)
    dense = Reference(
        DATA.y, DATA.x, z, controls, pairs, DATA.weight, small_sample=False, omega=omega
    )
    root = np.sqrt(DATA[["weight"]].to_numpy())
    columns, y = np.column_stack([DATA.x, controls]) * root, DATA.y * root[:, 0]
    for name in fit.estimates:
        if name in ("ols", "liml"):
            own = dense.x - (name == "liml") * dense.kappa * dense.v[:, 1]
        else:
            own = dense.z @ dense.omegas[name] @ dense.z.T @ dense.x
        instruments = np.column_stack([own, controls * root])
        bread = np.linalg.inv(instruments.T @ columns)
        coefs = bread @ instruments.T @ y
        if name == "liml":
            instruments[:, 0] = dense.project @ dense.x
        u = (y - columns @ coefs).to_numpy()
        variance = bread @ dense.meat(instruments, u) @ bread.T
        if name == "liml" and pairs is None:
            whole = columns - dense.kappa * (columns - dense.hat @ columns)
            variance = u @ u / len(u) * np.linalg.inv(columns.T @ whole)
        assert_matches(fit.controls(name), coefs[1:3], np.sqrt(variance.diagonal()[1:3]))


@pytest.mark.parametrize("vcov", ["iid", "hetero", {"CRV1": "h"}], ids=str)
@pytest.mark.parametrize(
    "controls",
    [
        "w1 + I(w1**2) + np.log(weight)",
        "w1 + C(b) + s",
        "s * w1 + w1:w2 | a^b + h",
        "C(b) * C(c) + s:w2",
        "i(a, ref=2) + C(b, contr.treatment(2)) + i(c, w2, ref=0)",
        "0 + C(b) + w1",
        "w1 + C(h):w2 + C(g) | b",
    ],
)
def test_names_and_numbers_match_pyfixest(controls, vcov):
    formula = f"y ~ {controls} | x ~ z1 + z2"
    options = {"vcov": vcov, "weights": "weight"}
    model = pf.feols(formula, DATA, fixef_tol=1e-12, fixef_rm="none", **options)
    fit = weakiv.fit(formula, DATA, show_controls=True, drop_singletons=False, **options)
    theirs, ours = model.tidy().drop("x"), fit.controls()
    assert set(ours.index) == set(theirs.index)
    theirs = theirs.loc[ours.index]
    assert_matches(ours, theirs["Estimate"], theirs["Std. Error"], theirs["Pr(>|t|)"], 1e-6)

    right, _, effects = controls.partition("|")
    for what, variable in (("first_stage", "x"), ("reduced_form", "y"), ("ols", "y")):
        terms = f"{right} + {'x' if what == 'ols' else 'z1 + z2'}{' |' * bool(effects)}{effects}"
        theirs = pf.feols(
            f"{variable} ~ {terms}", DATA, fixef_tol=1e-12, fixef_rm="none", **options
        )
        ours = fit.column(what).__maketables_coef_table__.rename(columns={"b": "coef"})
        assert set(ours.index) == set(theirs.coef().index)
        assert_matches(ours, theirs.coef()[ours.index], theirs.se()[ours.index], rtol=1e-6)


@pytest.mark.parametrize("cov_type", ["unadjusted", "robust", "kernel"])
@pytest.mark.parametrize(("name", "estimator"), [("2sls", IV2SLS), ("liml", IVLIML)])
def test_several_regressors_match_linearmodels(name, estimator, cov_type):
    formula = "y ~ 1 + w1 + s + [x + x2 ~ z1 + z2 + z3]"
    config = {"bandwidth": 3} if cov_type == "kernel" else {}
    theirs = estimator.from_formula(formula, DATA).fit(cov_type=cov_type, debiased=True, **config)
    options = {"unadjusted": {"vcov": "iid"}, "robust": {}, "kernel": {"lags": 3}}[cov_type]
    ours = weakiv.fit(formula, DATA, show_controls=True, **options).controls(name)
    assert list(ours.index) == ["Intercept", "w1", "s[T.north]", "s[T.west]"]
    assert_matches(
        ours, *(c[ours.index] for c in (theirs.params, theirs.std_errors, theirs.pvalues))
    )


def test_columns_that_were_refined_or_dropped_keep_their_coefficients():
    data = DATA.assign(
        u=DATA.year - 2010, copy=3 * DATA.w1, y=DATA.y + 1e5 * DATA.b + 1e6 * DATA.w1
    )
    formula = "y ~ C(b) + w1 + copy + {0} + I({0}**2) + I({0}**3) | x ~ z1 + z2"
    raw, centred = (weakiv.fit(formula.format(t), data, show_controls=True) for t in ("year", "u"))
    assert "copy" not in raw.controls().index and noted(raw, "'copy'")
    plain = pf.feols(formula.format("u").replace("copy + ", ""), data, vcov="hetero")
    for found in (raw.controls().iloc[[1, 2, 3, 4, 7]], centred.controls()):
        names = found.index.str.replace("year", "u")
        assert_matches(found, plain.coef()[names], plain.se()[names], rtol=1e-6)
    at_zero = np.polyval(centred.controls().coef.iloc[[7, 6, 5, 0]], -2010)
    assert raw.controls().coef["Intercept"] == pytest.approx(at_zero, rel=1e-6)


@pytest.mark.parametrize("sparse", [None, True])
def test_absorbed_slopes_and_a_heavy_base_change_no_coefficient(sparse):
    data = DATA.assign(heavy=np.where(DATA.b == 2, 1e3, 1) * DATA.weight, u=DATA.year - 2010)
    formula, options = "y ~ w1 + C(b) | a[year, I(year**2)] | x ~ z1", {"weights": "heavy"}
    ours = forced(sparse, lambda: weakiv.fit(formula, data, show_controls=True, **options))
    theirs = pf.feols(
        "y ~ w1 + C(b) + C(a):u + C(a):I(u**2) | a | x ~ z1", data, "hetero", **options
    )
    found = ours.controls()
    assert list(found.index) == ["w1", "C(b)[T.1]", "C(b)[T.2]", "C(b)[T.3]"]
    assert_matches(found, theirs.coef()[found.index], theirs.se()[found.index], rtol=1e-6)


def test_the_base_is_the_first_level_also_where_the_column_is_the_time():
    formula, options = "y ~ C(year) | x ~ z1", {"show_controls": True}
    found = weakiv.fit(formula, DATA, lags=1, time="year", panel="h", **options).controls()
    pd.testing.assert_series_equal(found.coef, weakiv.fit(formula, DATA, **options).controls().coef)
    assert found.index[1] == "C(year)[T.2001]"


def test_a_list_picks_controls_and_tables_show_them():
    formula = "y ~ w1 + I(w2*w2) + C(b) + s | x ~ z1"
    whole = weakiv.fit(formula, DATA, show_controls=True).controls()
    fit = weakiv.fit(formula, DATA, show_controls=["b", "I(w2*w2)", "Intercept"])
    pd.testing.assert_frame_equal(fit.controls(), whole.drop(["w1", "s[T.north]", "s[T.west]"]))
    assert all("C(b)[T.3]" in text for text in (str(fit), fit.to_latex(), fit._repr_html_()))
    assert fit.to_dict()["estimates"]["ols"]["controls"]["C(b)[T.3]"]["se"] > 0
    arrays = weakiv.fit_arrays(
        *(DATA[c].to_numpy() for c in ("y", "x", "z1", "w1")), show_controls=True
    )
    assert list(arrays.controls().index) == ["Intercept", "controls"]


def test_refusals():
    with pytest.raises(InputError, match="show_controls=True"):
        weakiv.fit("y ~ w1 | x ~ z1", DATA).controls()
    for shown, message in (
        (["w"], "Did you mean 'w1'"),
        (["Intercept"], "not a control"),
        (3, "a list"),
    ):
        with pytest.raises(InputError, match=message):
            weakiv.fit("y ~ w1 | a | x ~ z1", DATA, show_controls=shown)
    data = sample(3000).assign(cell=np.arange(3000) // 5)
    with pytest.raises(InputError, match=r"limit is 500\. List the controls"):
        weakiv.fit("y ~ w1 + C(cell) | x ~ z1", data, show_controls=True)
    assert len(weakiv.fit("y ~ w1 + C(cell) | x ~ z1", data, show_controls=["w1"]).controls()) == 1
