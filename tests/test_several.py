"""Several regressors: the numbers, against the dense reference and under changes of units."""

import numpy as np
import pytest
from datasets import load, noted, sample
from designs import Case, cases, cases_with_several
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from reference import dummies, imhof_value
from scipy import optimize

import weakiv
from weakiv._inference.imhof import Imhof

MROZ = "lwage ~ city | exper + educ ~ age + kidslt6 + kidsge6 + motheduc + fatheduc"
BENCHMARKS = st.sampled_from(["ols", "mop"])


def close(found, expected, rtol=1e-8):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=1e-11)


def fitted(case):
    reference = case.reference()
    assume(reference.k >= reference.count and reference.is_definite)
    return case.fit(), reference


@settings(max_examples=120)
@given(cases_with_several())
def test_statistics_and_estimates(case):
    fit, reference = fitted(case)
    assert (fit.n, fit.k, fit.regressors) == (reference.n, reference.k, list(case.regressors))
    close([fit.f, fit.kappa], [reference.f, reference.kappa])
    close([fit.f_effective, fit.f_robust], [reference.statistic(e) for e in ("2sls", "gmmf")])
    for name, estimates in fit.estimates.items():
        close([(e.coef, e.se) for e in estimates.values()], reference.estimates(name), 1e-7)
    close(fit.strength(), reference.strength())
    if not (found := fit.kleibergen_paap).reason:
        close([found.f, found.lm], reference.kleibergen_paap())
    if not fit.hansen_j.reason:
        close(fit.hansen_j.statistic, reference.hansen_j())
    two_way = isinstance(case.options.get("cluster"), list)
    assert two_way or not (found.reason or (fit.hansen_j.reason and fit.hansen_j.df))


@settings(max_examples=30)
@given(cases_with_several(), BENCHMARKS, st.floats(0.02, 0.5), st.floats(0.001, 0.3))
def test_simplified_bounds_and_critical_values(case, benchmark, tau, alpha):
    fit, reference = fitted(case)
    for name in reference.omegas:
        pick = min if fit.k > reference.count + 1 else max
        bound = pick(reference.simplified_bounds(name, benchmark))
        levels = {"tau": tau, "alpha": alpha, "benchmark": benchmark, "method": "simplified"}
        test, one = (fit.test(name, regressor=r, **levels) for r in (None, case.regressors[1]))
        close([test.statistic, test.bias_bound], [reference.statistic(name), bound])
        close(test.critical_value, reference.critical_value(name, bound, tau, alpha), 1e-7)
        own = tau * reference.tolerances(name)[1] if benchmark == "ols" else tau
        close(one.critical_value, fit.test(name, **levels | {"tau": own}).critical_value)


@pytest.mark.parametrize(
    ("estimator", "benchmark", "options"),
    [
        ("2sls", "ols", {"cluster": "g"}),
        ("2sls", "mop", {"lags": 3}),
        ("gmmf", "ols", {"weights": "weight"}),
        ("gmm", "mop", {"vcov": "iid", "weight_matrix": np.diag([1.0, 2, 3, 9])}),
    ],
)
def test_the_search_matches_a_general_optimizer(estimator, benchmark, options):
    case = Case(1, 401, 3, ("z1", "z2", "z3", "z1:z2"), (), (), True, options, ("x", "x:weight"))
    expected = case.reference().searched_bound(estimator, benchmark, starts=12)
    close(case.fit().test(estimator, benchmark=benchmark).bias_bound, expected, 1e-7)


@settings(max_examples=40)
@given(st.integers(1, 300), st.floats(0, 1), st.floats(-2, 3), st.floats(-5, -0.4))
def test_the_critical_value_is_the_worst_and_the_pvalue_inverts_it(k, spread, log_d, log_alpha):
    values = np.exp(4 * spread * np.linspace(0, 1, k))
    values *= k / values.sum()
    terms, d, alpha = (values.max(), (values**2).sum(), (values**3).sum()), 10**log_d, 10**log_alpha
    value = Imhof(k, *terms).quantile(alpha, d)
    close(value, imhof_value(k, *terms, d, alpha), 1e-7)
    close(Imhof(k, *terms).tail(value, d), alpha, 1e-6)


@pytest.mark.parametrize("method", ["imhof", "simplified", "jackknife"])
@pytest.mark.parametrize("regressor", [None, "educ"])
def test_pvalue_and_smallest_tau_are_where_the_decision_turns(method, regressor):
    fit, options = (
        weakiv.fit(MROZ, load("wooldridge:mroz")),
        {"method": method, "regressor": regressor},
    )
    test = fit.test(**options)
    for name, edge in {"alpha": test.pvalue, "tau": test.smallest_tau}.items():
        found = [fit.test(**options, **{name: edge * f}).reject for f in (0.9999, 1.0001)]
        assert found == [False, True]
    assert fit.test(tau=0.001, **options).pvalue == 1


@pytest.mark.parametrize("options", [{}, {"cluster": "id"}], ids=str)
def test_order_and_units_change_no_test(options):
    def numbers(formula, data):
        fit = weakiv.fit(formula, data, **options)
        tests = [
            fit.test(name, benchmark=benchmark, method=method, regressor=regressor)
            for name in ("2sls", "gmmf")
            for benchmark, regressor in (("ols", None), ("mop", None), ("ols", "x"))
            for method in ("imhof", "simplified", "jackknife")
        ]
        return [(test.statistic, test.critical_value) for test in tests]

    data = sample(900).eval(
        "id = g \n p = x * weight \n q = x**2 + t \n z4 = z1 * z2 \n z5 = z3**2"
    )
    moved = data.eval(
        "x = 1e6 * x + 3 \n q = -q / 1e5 \n z2 = 1e-4 * z2 \n z4 = 50 - z4 \n y = -7 * y"
    )
    close(
        numbers("y ~ w1 | q + x + p ~ z5 + z3 + z1 + z4 + z2 + C(c)", moved),
        numbers("y ~ w1 | x + p + q ~ C(c) + z1 + z2 + z3 + z4 + z5", data),
    )


def test_seeds_and_threads():
    def numbers(threads, seed=0):
        weakiv.set_threads(threads)
        fit = weakiv.fit("y ~ w1 | a | x + x:weight ~ C(judge)", sample(40_000), cluster="g")
        return fit.test(seed=seed).bias_bound, fit.to_dict(), str(fit)

    first = numbers(1)
    assert numbers(3) == first
    close(numbers(None, seed=5)[0], first[0])


@settings(max_examples=30)
@given(cases_with_several(), st.floats(-2, 2), st.booleans())
def test_anderson_rubin(case, beta, impose_null):
    (fit, reference), rng = fitted(case), np.random.default_rng(0)
    assume(not noted(fit.anderson_rubin(impose_null=impose_null), "clipped"))
    betas = beta * rng.normal(size=reference.count)
    joint = fit.anderson_rubin(betas, impose_null=impose_null)
    close(joint.statistic * fit.k, reference.criterion(np.append(1, -betas), impose_null))

    def criterion(free):
        combination = np.insert(free, 1, -beta * free[0]) / reference.data.std(axis=0).mean()
        return reference.criterion(combination, impose_null)

    one = fit.anderson_rubin(beta, impose_null=impose_null, regressor=case.regressors[0])
    found = one.statistic * (fit.k - (reference.count - 1) * (case.options.get("vcov") == "iid"))
    starts = rng.normal(size=(3, reference.count)) / np.delete(reference.data.std(axis=0), 1)
    least = min(optimize.minimize(criterion, start).fun for start in starts)
    assert found <= least * (1 + 1e-9) + 1e-10
    if not impose_null:
        starts = rng.normal(size=(25, reference.count)) / np.delete(reference.data.std(axis=0), 1)
        close(found + 1, min(optimize.minimize(criterion, s).fun for s in starts) + 1, 1e-4)


@settings(max_examples=12)
@given(cases_with_several(), st.sampled_from([0.05, 0.5]))
def test_a_set_holds_exactly_the_accepted_values(case, alpha):
    fit, name = fitted(case)[0], case.regressors[1]
    pieces, wald = (
        fit.anderson_rubin(alpha=alpha, regressor=name).intervals,
        fit.estimates["2sls"][name],
    )
    for beta in wald.coef + wald.se * np.sinh(np.linspace(-6, 6, 41)):
        accepted = fit.anderson_rubin(beta, regressor=name).pvalue >= alpha
        assert accepted == any(low <= beta <= high for low, high in pieces)


@settings(max_examples=40)
@given(cases(weight_matrix=False))
def test_one_regressor_has_the_same_statistics(case):
    fit, reference = case.fit(), case.reference()
    assume(reference.w2_is_definite)
    signal = reference.x @ reference.project @ reference.x
    expected = [signal / (reference.x @ reference.x), fit.f_effective, fit.f_robust]
    close(fit.strength().loc["x"], expected)
    close(fit.kleibergen_paap.f, fit.f_robust)
    stages = fit.first_stage()
    if "C(" not in "".join(case.instruments):
        bread, k = np.linalg.inv(reference.z.T @ reference.z), fit.k
        for name, values, w in (
            ("y", reference.y, reference.w[:k, :k]),
            ("x", reference.x, reference.w[k:, k:]),
        ):
            assert list(stages.loc[name].index) == list(case.instruments)
            close(stages.loc[name, "coef"], bread @ reference.z.T @ values)
            close(stages.loc[name, "se"] ** 2, np.diag(bread @ w @ bread) * fit.n)


def heavy_tailed(n, k, regressors, tails, seed):
    rng = np.random.default_rng(seed)
    z, e = rng.normal(size=(n, k)), rng.normal(size=(n, regressors + 1))
    e *= np.exp(tails * rng.normal(size=e.shape))
    x = 0.1 * z @ rng.normal(size=(k, regressors)) + e[:, 1:] + 0.5 * e[:, :1]
    return x.sum(1) + e[:, 0], x, z


def scanned_minimum(y, x, z, beta, cluster, impose_null):
    """The least criterion over 20,000 directions, with the best of them polished."""
    z, u = np.linalg.qr(z - z.mean(0))[0], np.column_stack([y - beta * x[:, 0], x[:, 1:]])
    u = (u - u.mean(0)) / u.std(0)
    g = z.T @ u
    scores = z[:, :, None] * (u if impose_null else u - z @ g)[:, None, :]
    if cluster is not None:
        scores = np.tensordot(dummies(cluster).T, scores, 1)
    blocks = np.einsum("cia,cjb->abij", scores, scores)

    def criterion(b):
        moments, s = b @ g.T, np.tensordot(b[..., :, None] * b[..., None, :], blocks, 2)
        return (moments * np.linalg.solve(s, moments[..., None])[..., 0]).sum(-1) / len(g)

    points = np.random.default_rng(0).normal(size=(20_000, u.shape[1]))
    return min(
        optimize.minimize(criterion, b).fun for b in points[np.argsort(criterion(points))[:10]]
    )


WEAK_DESIGNS = {
    "ten clusters": ((200, 6, 2, 1), 1.0, np.arange(200) % 10, False),
    "three regressors": ((100, 8, 3, 1.5), 3.0, None, True),
    "three regressors, twelve clusters": ((120, 8, 3, 1.5), 1.0, np.arange(120) % 12, False),
    "four regressors": ((100, 9, 4, 1.5), 1.0, None, False),
}
MANY_SEEDS = pytest.param(range(100), marks=pytest.mark.rates)


@pytest.mark.parametrize("seeds", [(221, 455), MANY_SEEDS], ids=["some", "many"])
@pytest.mark.parametrize("name", WEAK_DESIGNS)
def test_the_subvector_search_finds_the_global_minimum(name, seeds):
    sizes, beta, cluster, impose_null = WEAK_DESIGNS[name]
    for seed in seeds:
        y, x, z = heavy_tailed(*sizes, seed)
        fit = weakiv.fit_arrays(y, x, z, cluster=cluster, small_sample=False, jackknife=False)
        test = fit.anderson_rubin(beta, impose_null=impose_null, regressor=fit.regressors[0])
        assert test.statistic <= scanned_minimum(y, x, z, beta, cluster, impose_null) * (1 + 1e-6)
        assert any(low <= beta <= high for low, high in test.intervals) == (test.pvalue > 0.05)


def test_kleibergen_paap_is_the_robust_f_with_few_clusters_in_one_of_two_dimensions():
    fit = weakiv.fit("y ~ 1 | x ~ z1 + z2 + z3", sample(seed=5), cluster=["c", "g"])
    assert fit.kleibergen_paap.f == pytest.approx(fit.f_robust)
