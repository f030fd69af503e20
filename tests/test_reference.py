"""The core against the dense reference."""

import numpy as np
import pandas as pd
import pytest
from datasets import sample
from designs import Case, cases
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from reference import bias_bound

import weakiv


def close(found, expected, atol=1e-12):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=atol)


def check_estimates(fit, reference):
    assert (fit.n, fit.k) == (reference.n, reference.k)
    close([fit.f, fit.kappa], [reference.f, reference.kappa])
    close([fit.f_effective, fit.f_robust], [reference.statistic(e) for e in ("2sls", "gmmf")])
    for name, estimate in fit.estimates.items():
        close([estimate.coef, estimate.se], reference.estimate(name))


def check_test(fit, reference, estimator, benchmark, **levels):
    test = fit.test(estimator, benchmark=benchmark, **levels)
    close([test.bias_bound, test.critical_value], reference.test(estimator, benchmark, **levels))


@settings(max_examples=150)
@given(cases())
def test_statistics_and_estimates(case):
    reference = case.reference()
    assume(reference.w2_is_definite)
    fit = case.fit()
    check_estimates(fit, reference)
    if "gmm" in fit.estimates:
        close(fit.test("gmm").statistic, reference.statistic("gmm"))
    if not fit.hansen_j.reason:
        close(fit.hansen_j.statistic, reference.hansen_j())
    else:
        assert fit.k == 1 or isinstance(case.options["cluster"], list)


@settings(max_examples=50)
@given(cases(), st.sampled_from(["ols", "mop"]), st.floats(0.02, 0.5), st.floats(0.005, 0.2))
def test_bias_bounds_and_critical_values(case, benchmark, tau, alpha):
    reference = case.reference()
    assume(reference.w2_is_definite)
    fit = case.fit()
    for estimator in list(fit.estimates)[1:]:
        check_test(fit, reference, estimator, benchmark, tau=tau, alpha=alpha)


@settings(max_examples=60)
@given(cases(), st.floats(-3, 3), st.booleans())
def test_anderson_rubin_and_clr(case, beta, impose_null):
    reference, fit = case.reference(), case.fit()
    # This leaves out only a two-way covariance that is indefinite, and so is clipped.
    values = np.linalg.eigvalsh(reference.null_covariance(beta, impose_null))
    assume(values[0] > 1e-7 * values[-1])
    tests = (
        fit.anderson_rubin(beta, impose_null=impose_null),
        fit.clr(beta, impose_null=impose_null),
    )
    close([test.statistic for test in tests], reference.robust_statistics(beta, impose_null), 1e-10)


@pytest.mark.parametrize("options", [{}, {"cluster": "g"}, {"lags": 3, "time": "t"}], ids=str)
def test_many_instruments_use_lanczos_and_tiles(options):
    case = Case(1, 1500, 90, ("C(judge)",), ("w1",), ("a", "b"), True, options)
    fit, reference = case.fit(), case.reference()
    check_estimates(fit, reference)
    for estimator in ("2sls", "liml", "gmmf"):
        check_test(fit, reference, estimator, "ols")
    check_test(fit, reference, "liml", "mop")


def test_many_numeric_columns():
    data = sample(900)
    names = tuple(f"q{j}" for j in range(70))
    data = data.join(pd.DataFrame(np.random.default_rng(1).normal(size=(900, 70)), columns=names))
    case = Case(0, 0, 0, names, ("w1",), (), True, {})
    check_estimates(case.fit(data), case.reference(data))


@pytest.mark.parametrize("instruments", [("z1", "z2"), ("C(judge)",)])
@pytest.mark.parametrize("moves", ["anywhere", "nearby"])
def test_two_large_effects_are_solved_iteratively(instruments, moves):
    data, rng = sample(4400, judges=20), np.random.default_rng(2)
    data["g"] = np.arange(4400) // 4
    data["h"] = rng.permutation(4400) % 1050
    if moves == "nearby":
        data["h"] = (data.g * 1050 // 1100 + rng.integers(-1, 2, 4400)) % 1050
    case = Case(0, 0, 0, instruments, ("w1",), ("g", "h"), True, {"weights": "weight"})
    check_estimates(case.fit(data), case.reference(data))


@settings(max_examples=60)
@given(st.integers(0, 2**30), st.integers(1, 7), st.floats(0, 4))
def test_bias_bound_of_any_matrix(seed, k, spread):
    rng = np.random.default_rng(seed)
    root, small = rng.normal(size=(2 * k, 2 * k + 2)), rng.normal(size=(2, 4))
    root *= np.exp(spread * rng.random((2 * k, 1)))
    w, sigma = root @ root.T, small @ small.T
    traces = np.einsum("aibi->ab", w.reshape(2, k, 2, k))
    close(weakiv.bias_bound(w), bias_bound(w, traces, "mop"))
    close(weakiv.bias_bound(w, sigma), bias_bound(w, sigma, "ols"))
    assert weakiv.bias_bound(w) <= 1 + 1e-12


@pytest.mark.parametrize("k", [1, 2, 3, 10, 100])
def test_homoskedastic_bound(k):
    sigma = np.array([[2.0, 0.7], [0.7, 1.5]])
    close(weakiv.bias_bound(np.kron(sigma, np.eye(k)), sigma), abs(k - 2) / k)


def test_a_round_set_gives_a_close_upper_bound():
    w12, w2 = np.zeros((3, 3)), np.diag([1.5, 0.5, 1e-9])
    w12[0, 1] = w12[1, 0] = 0.5
    w, sigma = np.block([[9 * np.eye(3), w12], [w12, w2]]), np.eye(2)
    w[5, 5] = 0.6
    assert 0 <= weakiv.bias_bound(w, sigma) / bias_bound(w, sigma) - 1 + 1e-10 < 1e-6
