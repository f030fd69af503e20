"""The jackknife test against the dense reference, and its level in simulations."""

import numpy as np
import pytest
from boundary_designs import DESIGNS, NOISE
from boundary_rates import rates
from datasets import sample
from dependent_designs import DEPENDENT
from designs import HAC, Case, cases
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from reference import jackknife
from scipy import stats

import weakiv
from weakiv import _core


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def units_of(case, data):
    """Clusters, or else rows and the small cells that hold no whole level of an instrument."""
    if "cluster" in case.options:
        return data[case.options["cluster"]].to_numpy()
    if not case.effects:
        return np.arange(len(data))
    cells = [data.groupby(name.split("^")).ngroup() for name in case.effects]
    cell = max(cells, key=lambda labels: labels.nunique())
    small = cell.groupby(cell).transform("size") <= 4
    for label in case.instrument_labels:
        confined = cell.groupby([data[name] for name in label]).transform("nunique") == 1
        small &= ~cell.isin(cell[confined])
    return np.where(small, -1 - cell, np.arange(len(data)))


def check(case, data, estimators=None, alpha=0.05, **null):
    fit, reference = case.fit(data), case.reference(data)
    assume(reference.w2_is_definite)
    units = units_of(case, case.without_singletons(data))
    for name in estimators or list(fit.estimates)[1:]:
        tests = jackknife.tests(reference, name, units, "cluster" in case.options, **null)
        test = fit.test(name, method="jackknife", alpha=alpha, **null)
        statistic, tail = min(tests, key=lambda own: abs(own[0] - test.statistic))
        close(test.statistic, statistic)
        pvalues = [own(f) for f, own in tests]
        assert [test.pvalue, tail(statistic)] == pytest.approx([max(pvalues)] * 2, abs=1e-9)
        assert statistic == 0 or tail(test.critical_value) == pytest.approx(alpha, rel=1e-7)


@settings(max_examples=200)
@given(
    st.sampled_from([1, 1.5, 4, 60, 3000]),
    st.sampled_from([1, 3, 40, 1e4, 1e8]),
    st.sampled_from([1e-3, 2, 30, 1e4]),
    st.floats(-14, -0.01),
    st.booleans(),
)
def test_the_tail_with_equal_shares_is_the_noncentral_f_s(kappa, df, concentration, size, upper):
    limit = stats.ncf(kappa, df, kappa * concentration)
    f = limit.isf(np.exp(size)) if upper else limit.ppf(np.exp(size))
    terms = [(1 / df, 1.0)] * df if df < 100 else [(1 / df, df)]
    assert _core.ratio_tail(f, terms, kappa, concentration) == pytest.approx(limit.sf(f), rel=1e-7)


@settings(max_examples=60)
@given(st.integers(0, 2**30), st.sampled_from([3, 20, 400]), st.sampled_from([1, 2.5, 40]))
def test_the_tail_with_unequal_shares_is_imhof_s(seed, units, kappa):
    rng = np.random.default_rng(seed)
    terms = jackknife.terms(np.exp(rng.uniform(0, 3) * rng.normal(size=units)))
    concentration = rng.uniform(0, 30)
    null = (1 + concentration) * np.exp(rng.normal()), terms, kappa, concentration
    assert _core.ratio_tail(*null) == pytest.approx(jackknife.tail(*null), abs=1e-9)


@settings(max_examples=80)
@given(
    cases([{}, {}, {"cluster": "g"}, {"cluster": "period"}, {"cluster": "t"}]),
    st.sampled_from(["ols", "mop"]),
    st.floats(0.02, 0.5),
    st.floats(0.005, 0.2),
)
def test_rows_and_clusters(case, benchmark, tau, alpha):
    check(case, case.data, benchmark=benchmark, tau=tau, alpha=alpha)


@pytest.mark.parametrize("effects", [("g",), ("a", "g"), ("period", "b")], ids=str)
@pytest.mark.parametrize("instruments", [("z1", "z2", "z3"), ("C(judge)",)], ids=str)
@pytest.mark.parametrize("cluster", [None, "h", "wide"])
@settings(max_examples=1)
@given(st.just(0))
def test_nested_crossing_and_small_cells(effects, instruments, cluster, seed):
    data = sample(900, seed, judges=14).assign(wide=lambda d: d.g % 19)
    options = {"weights": "weight"} | ({"cluster": cluster} if cluster else {})
    check(Case(0, 0, 0, instruments, ("w1",), effects, True, options), data, ["2sls", "gmmf"])


@settings(max_examples=15)
@given(cases([{"cluster": ["g", "period"]}]))
def test_two_way_takes_the_dimension_with_the_larger_pvalue(case):
    fit = case.fit()
    for name in [name for name in list(fit.estimates)[1:] if fit.is_strong(name) is not None]:
        both = fit.test(name, method="jackknife")
        alone = [
            weakiv.fit(case.formula, case.data, **case.options | {"cluster": cluster}).test(
                name, method="jackknife"
            )
            for cluster in case.options["cluster"]
        ]
        worse = max(alone, key=lambda test: test.pvalue)
        close([both.statistic, both.critical_value], [worse.statistic, worse.critical_value])
        close(both.smallest_tau, max(test.smallest_tau for test in alone))


@settings(max_examples=30)
@given(cases([*HAC[:3], {"vcov": "iid"}]))
def test_hac_and_iid(case):
    fit, lags = case.fit(), case.options.get("lags")
    case.options["small_sample"] = True
    reference = case.reference()
    assume(reference.w2_is_definite)
    for name in list(fit.estimates)[1:]:
        f, k = reference.statistic("2sls" if name == "liml" else name), fit.k
        scale, df = 0, reference.df
        if lags:
            data = case.without_singletons(case.data)
            b = (lags + 1) / data[case.options.get("time", "t")].nunique()
            nu = 1.5 * (1 - b) / b
            f, scale, df = f * (1 - b), nu, 0
            if name == "gmmf":
                f, scale, df = f * (nu - k + 1) / nu, 0, nu - k + 1
        test = fit.test(name, method="jackknife")
        kappa, d = jackknife.limit(reference, name)
        critical = stats.ncf.isf(0.05, kappa, scale * kappa + df, kappa * d)
        close([test.statistic, test.critical_value], [f, critical])


def test_scores_too_many_to_hold_are_computed_again():
    rng, n = np.random.default_rng(0), 200_000
    z, (y, x) = rng.normal(size=(n, 22)), rng.normal(size=(2, n))
    by_row, by_cluster = (
        weakiv.fit_arrays(y, x, z, cluster=cluster, jackknife=True).test("gmmf", method="jackknife")
        for cluster in (None, rng.permutation(n))
    )
    close(by_cluster.statistic, by_row.statistic)
    close(by_cluster.critical_value, by_row.critical_value)


@pytest.mark.parametrize("instruments", ["z1", "z1 + z2", "C(judge)"])
@pytest.mark.parametrize("strength", [1, 1e5])
def test_the_pvalue_and_smallest_tau_invert_the_test(instruments, strength):
    data = sample(strength=2).assign(
        x=lambda d: d.x + strength * (d.z1 + d.judge * (strength == 1))
    )
    fit = weakiv.fit(f"y ~ 1 | x ~ {instruments}", data, cluster="h")
    test = fit.test(method="jackknife")
    if strength == 1:
        at_pvalue = fit.test(method="jackknife", alpha=test.pvalue)
        assert at_pvalue.critical_value == pytest.approx(test.statistic, rel=1e-6)
    if test.statistic < 1e8 and np.isfinite(test.smallest_tau):
        at_tau = fit.test(method="jackknife", tau=test.smallest_tau)
        assert at_tau.critical_value == pytest.approx(test.statistic, rel=1e-6)
    assert (test.smallest_tau < 0.1) == test.reject == (test.pvalue < 0.05)


def test_two_homoskedastic_instruments_get_stock_and_yogo_s_value():
    fit = weakiv.fit("y ~ 1 | x ~ z1 + z2", sample(200_000), vcov="iid")
    assert fit.test().critical_value == pytest.approx(stats.chi2.isf(0.05, 2) / 2)
    assert fit.test(method="jackknife").critical_value == pytest.approx(7.85, abs=0.005)


@pytest.mark.parametrize("lags", [300, 700])
def test_a_variance_with_no_degrees_of_freedom_never_passes(lags):
    fit = weakiv.fit("y ~ 1 | x ~ z1 + z2 + z3", sample(strength=300), lags=lags)
    test = fit.test("gmmf", method="jackknife")
    assert fit.test("gmmf").reject and not fit.is_strong("gmmf")
    assert (test.statistic, test.pvalue, test.smallest_tau) == (0, 1, np.inf)


# In percent, for 2SLS and GMMf.
POWER = {
    "10 groups of 25": (97, 100),
    "50 groups of 20": (100, 100),
    "20 clusters, k = 1": (34, 34),
    "20 clusters, k = 5": (44, 32),
    "50 clusters, k = 10": (87, 57),
    "200 clusters, k = 10": (100, 97),
    "50 unequal clusters, k = 1": (35, 35),
    "50 unequal clusters, k = 5": (51, 38),
    "200 skewed rows, k = 1": (44, 44),
    "1,000 skewed rows, k = 5": (81, 81),
    "10 groups of 1,000": (99, 100),
}


@pytest.mark.rates
@pytest.mark.parametrize("name", POWER)
def test_level_and_power(name):
    design = DESIGNS[name]()
    for estimator, power in zip(("2sls", "gmmf"), POWER[name], strict=True):
        assert rates(design, estimator, 2000).strong <= 0.07
        assert rates(design, estimator, 500, strength=3).strong >= (power - 4) / 100


@pytest.mark.rates
@pytest.mark.parametrize("name", [name for name in DESIGNS | DEPENDENT if name not in POWER])
def test_strong_with_no_warning_is_rare_in_harder_designs(name):
    design = (DESIGNS | DEPENDENT)[name]()
    # A rate near the limit needs all the samples of the docs' table.
    for estimator in ("2sls", "gmmf")[: design.k]:
        assert any(rates(design, estimator, samples).unwarned <= 0.08 for samples in (400, 2000))


@pytest.mark.parametrize("samples", [17, pytest.param(500, marks=pytest.mark.rates)])
@pytest.mark.parametrize("name", NOISE)
def test_noise_is_rarely_strong(name, samples):
    design = NOISE[name]()
    assert all(rates(design, own, samples, strength=0).strong <= 0.06 for own in ("2sls", "gmmf"))


@settings(max_examples=2)
@given(st.sampled_from([("z1",), ("C(judge)",)]))
def test_weighted_cells_that_cross_large_clusters(instruments):
    data = sample(1200, judges=5).assign(cell=np.arange(1200) // 2, weight=lambda d: d.weight**3)
    options = {"cluster": "a", "weights": "weight"}
    check(Case(0, 0, 0, instruments, ("w1",), ("cell",), True, options), data, ["2sls"])
