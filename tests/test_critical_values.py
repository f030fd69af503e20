"""The weak-instrument test: its level, its p-value, and the other ways to its critical value."""

import numpy as np
import pytest
from datasets import MROZ, load, sample
from scipy import integrate, stats

import weakiv


@pytest.fixture(scope="module")
def fit():
    return weakiv.fit(MROZ, load("wooldridge:mroz"), weight_matrix=np.diag([0.02, 5, 1]))


def fit_with_known_w(variances):
    """Group summaries give any diagonal W2, and any W2 is diagonal on its eigenvectors."""
    rng = np.random.default_rng(len(variances))
    cov = rng.uniform(-0.9, 0.9, len(variances)) * np.sqrt(variances)
    sigma = [[[1, c], [c, v]] for c, v in zip(cov, variances, strict=True)]
    sizes, means = [1000] * len(variances), rng.normal(size=(len(variances), 2))
    return weakiv.fit_groups(sizes, means, sigma, intercept=False, ddof=0, small_sample=False)


@pytest.mark.parametrize(
    "variances", [[1], [1, 9], [1, 2, 3], [0.01, 1, 1, 1, 20], np.geomspace(0.1, 5, 12)], ids=len
)
@pytest.mark.parametrize("method", ["patnaik", "monte-carlo"])
@pytest.mark.parametrize("estimator", ["2sls", "gmmf"])
def test_level_at_the_boundary_of_the_null(variances, method, estimator):
    test, k = (
        fit_with_known_w(np.array(variances, float)).test(estimator, method=method),
        len(variances),
    )
    shares = np.array(variances) / np.sum(variances) if estimator == "2sls" else np.full(k, 1 / k)
    rng = np.random.default_rng(0)
    noise, rates = rng.normal(size=(200_000, k)) * np.sqrt(shares), []
    for direction in [*np.eye(k)[[0, -1]], *rng.normal(size=(4, k))]:
        centre = direction / np.linalg.norm(direction) * np.sqrt(test.bias_bound / test.tau)
        rates.append((((centre + noise) ** 2).sum(axis=1) > test.critical_value).mean())
    assert 0.045 < max(rates) <= 0.055


@pytest.mark.parametrize("estimator", ["2sls", "liml", "gmmf", "gmm"])
@pytest.mark.parametrize("benchmark", ["ols", "mop"])
def test_pvalue_and_smallest_tau_invert_the_critical_value(fit, estimator, benchmark):
    test = fit.test(estimator, benchmark=benchmark, alpha=0.3)
    at_tau = fit.test(estimator, benchmark=benchmark, alpha=0.3, tau=test.smallest_tau)
    at_alpha = fit.test(estimator, benchmark=benchmark, alpha=test.pvalue)
    assert [at_tau.critical_value, at_alpha.critical_value] == pytest.approx([test.statistic] * 2)
    assert test.reject == (test.pvalue < 0.3) == (test.smallest_tau < 0.1)
    drawn = fit.test(estimator, benchmark=benchmark, method="monte-carlo", seed=4)
    assert drawn.critical_value == pytest.approx(
        fit.test(estimator, benchmark=benchmark).critical_value, rel=0.03
    )
    assert drawn == fit.test(estimator, benchmark=benchmark, method="monte-carlo", seed=4)


def test_extremes_of_strength():
    assert weakiv.fit("y ~ 1 | x ~ w2", sample(strength=0)).test().smallest_tau == np.inf
    for strength in (3, 300, 3e5):
        test = weakiv.fit("y ~ w1 | x ~ z1 + z2 + z3 + C(judge)", sample(strength=strength)).test()
        assert 0 <= test.pvalue < 1e-20
        assert test.smallest_tau == pytest.approx(test.bias_bound / test.statistic, rel=0.5)


def test_the_simplified_test_is_conservative_and_limited(fit):
    for estimator in ("2sls", "gmmf", "gmm"):
        simple, full = (
            fit.test(estimator, benchmark="mop", method=m) for m in ("simplified", "patnaik")
        )
        assert simple.critical_value > full.critical_value and simple.bias_bound == 1
    for options in ({"estimator": "liml", "benchmark": "mop"}, {"benchmark": "ols"}):
        with pytest.raises(weakiv.InputError, match="simplified"):
            fit.test(method="simplified", **options)


@pytest.mark.parametrize(
    "options",
    [{"tau": 0}, {"tau": np.nan}, {"alpha": 5}, {"estimator": "ols"}, {"method": "mc"}],
    ids=str,
)
def test_bad_arguments(fit, options):
    with pytest.raises(weakiv.InputError, match=next(iter(options))):
        fit.test(**options)


def test_a_percentage_for_tau_gets_a_warning(fit):
    with pytest.warns(UserWarning, match=r"For 10%, pass tau=0\.1\.") as caught:
        fit.test(tau=10)
    assert [warning.filename for warning in caught] == [__file__]


def test_stock_yogo_tables():
    assert weakiv.stock_yogo(10, bias=0.1) == pytest.approx(11.46, abs=0.005)
    for k, printed in {1: 16.38, 2: 19.93, 3: 22.30, 10: 38.54}.items():
        assert weakiv.stock_yogo(k, size=0.1) == pytest.approx(printed, rel=0.015)
    with pytest.raises(weakiv.InputError, match="no mean"):
        weakiv.stock_yogo(1, bias=0.1)


def concentration(k, critical_value):
    from scipy.special import chndtrinc

    return chndtrinc(k * critical_value, k, 0.95)


@pytest.mark.parametrize("k", [5, 100, 5000])
def test_stock_yogo_beyond_the_tables(k):
    m = concentration(k, weakiv.stock_yogo(k, bias=0.1))
    assert integrate.quad(lambda u: np.exp(-m / 2 * (1 - u ** (2 / (k - 2)))), 0, 1)[
        0
    ] == pytest.approx(0.1, rel=1e-6)

    a, rng = np.sqrt(concentration(k, weakiv.stock_yogo(k, size=0.15))), np.random.default_rng(0)
    z, q = rng.normal(size=10**6), rng.chisquare(k - 1, 10**6)
    signal, error = (a + z) ** 2 + q, (a + z) * z + q
    wald = error**2 / (signal * (1 - error / signal) ** 2)
    assert (wald > stats.chi2.isf(0.05, 1)).mean() == pytest.approx(0.15, abs=0.002)
