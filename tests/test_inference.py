"""Anderson-Rubin and CLR sets, and UJIVE."""

import pickle

import numpy as np
import pytest
from coverage_rates import coverage
from datasets import sample
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import dummies

import weakiv
from weakiv._inference.clr import clr_pvalue
from weakiv._inference.robust_sets import pvalue_curve

COVARIANCES = [
    {},
    {"vcov": "iid"},
    {"cluster": "g"},
    {"cluster": ["g", "h"]},
    {"lags": 3, "time": "t"},
]


def inside(beta, intervals):
    return any(low <= beta <= high for low, high in intervals)


@settings(max_examples=60)
@given(
    st.integers(0, 999),
    st.sampled_from([0, 0.1, 0.4, 30]),
    st.sampled_from(["z1", "z1 + z2", "z1 + z2 + z3 + w2", "C(judge)"]),
    st.sampled_from(COVARIANCES),
    st.booleans(),
    st.sampled_from([0.01, 0.05, 0.4]),
)
def test_sets_are_where_the_test_accepts(seed, strength, instruments, options, impose_null, alpha):
    fit = weakiv.fit(
        f"y ~ w1 | x ~ {instruments}", sample(seed=seed, judges=6, strength=strength), **options
    )
    for method in (fit.anderson_rubin, fit.clr):
        try:
            intervals = method(alpha=alpha, impose_null=impose_null).intervals
        except weakiv.InputError:
            assert options.get("cluster") == ["g", "h"]
            continue
        for end in np.ravel(intervals)[np.isfinite(np.ravel(intervals))]:
            assert method(end, impose_null=impose_null).pvalue == pytest.approx(alpha, rel=1e-7)
        for beta in 0.5 + np.sinh(np.linspace(-9, 9, 61)) / 50:
            assert (method(beta, impose_null=impose_null).pvalue > alpha) == inside(beta, intervals)


def assert_clr_set_is_whole(fit, betas):
    test = fit.clr()
    for beta, pvalue in zip(betas, pvalue_curve(test, betas), strict=True):
        assert abs(pvalue - 0.05) < 1e-6 or (pvalue > 0.05) == inside(beta, test.intervals), beta


@settings(max_examples=25)
@given(st.integers(0, 2**30), st.integers(2, 6))
def test_the_clr_set_holds_every_accepted_beta_with_very_unequal_variances(seed, groups):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(groups, 2, 2)) * np.exp(2 * rng.normal(size=(groups, 1, 2)))
    roots *= np.exp(rng.normal(size=(groups, 2, 1)))
    means = (roots @ rng.normal(size=(groups, 2, 1)))[..., 0] * np.exp(rng.normal() - 2)
    fit = weakiv.fit_groups([200] * groups, means, roots @ roots.mT, intercept=False)
    # Each group's own variance is least near its own slope, where the statistics change fast.
    (_, xy), (_, xx) = np.moveaxis(roots @ roots.mT, 0, -1)
    widths = np.abs(np.linalg.det(roots)) / xx
    betas = (xy / xx)[:, None] + widths[:, None] * np.sinh(np.linspace(-7, 7, 301))
    assert_clr_set_is_whole(fit, betas.ravel())


def test_a_narrow_piece_of_the_clr_set_far_from_the_estimate():
    means = [[-0.005, 0.0002], [0.3945, 0.3913], [-4.964, -4.967], [-0.88, -0.198]]
    cells = [
        (0.3155, 0.00878, 0.00025),
        (29.26, 27.76, 26.35),
        (350.3, 349.6, 348.91),
        (62.08, -2.486, 0.109),
    ]
    fit = weakiv.fit_groups(
        [200] * 4, means, [[[a, b], [b, c]] for a, b, c in cells], intercept=False
    )
    assert_clr_set_is_whole(fit, np.arange(15.0, 70))


def test_sets_take_every_shape():
    shapes = set()
    for seed in range(30):
        data = sample(seed=seed, strength=0.15)
        for instruments in ("z1", "z1 + z2 + z3 + w2"):
            intervals = weakiv.fit(f"y ~ w1 | x ~ {instruments}", data).anderson_rubin().intervals
            shapes.add((len(intervals), int(np.isinf(intervals).sum())))
    assert shapes >= {(0, 0), (1, 0), (1, 2), (2, 2)}


@pytest.mark.parametrize("options", COVARIANCES, ids=str)
def test_one_instrument_makes_clr_anderson_rubin(options):
    fit = weakiv.fit("y ~ w1 | x ~ z2", sample(strength=1), small_sample=False, **options)
    ar, clr = fit.anderson_rubin(0.2), fit.clr(0.2)
    np.testing.assert_allclose([ar.statistic, ar.pvalue], [clr.statistic, clr.pvalue], rtol=1e-12)
    np.testing.assert_allclose(ar.intervals, clr.intervals, rtol=1e-9)
    assert pickle.loads(pickle.dumps(fit.clr())).intervals == clr.intervals
    assert np.isnan(fit.hansen_j.statistic) and "one instrument" in fit.hansen_j.reason


@pytest.mark.parametrize(("k", "r"), [(2, 0.1), (4, 5), (30, 20), (500, 900), (3, 1e7)])
def test_clr_pvalue_against_simulation(k, r):
    rng = np.random.default_rng(0)
    score, rest = rng.chisquare(1, 10**6), rng.chisquare(k - 1, 10**6)
    draws = (score + rest - r + np.sqrt((score + rest - r) ** 2 + 4 * r * score)) / 2
    for p in (0.5, 0.05):
        assert clr_pvalue(np.quantile(draws, 1 - p), r, k) == pytest.approx(
            p, abs=4 * np.sqrt(p / 1e6)
        )


@pytest.mark.rates
@pytest.mark.parametrize("clusters", [None, 50])
@pytest.mark.parametrize("strength", [0, 0.03, 0.5])
def test_default_sets_cover(strength, clusters):
    rates = coverage(strength, clusters, replications=1000)
    assert min(rates["anderson_rubin", True], rates["clr", True]) >= 0.93


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize(
    ("formula", "instruments", "controls"),
    [
        ("y ~ w1 | x ~ z1 + z2", lambda d: d[["z1", "z2"]], lambda d: [d.w1, d.w1 * 0 + 1]),
        (
            "y ~ w1 | a + b | x ~ C(judge)",
            lambda d: dummies(d.judge),
            lambda d: [d.w1, dummies(d.a), dummies(d.b)],
        ),
        (
            "y ~ 0 | x ~ C(judge):z1",
            lambda d: dummies(d.judge) * d[["z1"]].values,
            lambda d: [0 * d.w1],
        ),
    ],
)
def test_ujive_is_a_leave_one_out_loop(formula, instruments, controls, weights):
    data = sample(150)
    root = np.sqrt(data[[weights]].to_numpy()) if weights else np.ones((150, 1))
    z, w = np.asarray(instruments(data)) * root, np.column_stack(controls(data)) * root
    (y, x), both = (data[["y", "x"]].to_numpy() * root).T, np.hstack([z, w])

    def projection(columns):
        return columns @ np.linalg.pinv(columns, 1e-10)

    partial, whole = np.eye(150) - projection(w), projection(both)
    left_out = [np.linalg.pinv(np.delete(both, i, 0), 1e-10) @ np.delete(x, i) for i in range(150)]
    p = ((partial @ z) * np.array(left_out)[:, : z.shape[1]]).sum(axis=1)
    coef, on_instruments = p @ y / (p @ x), whole - projection(w)
    u, d, rest = (
        y - coef * x,
        on_instruments.diagonal() / (1 - whole.diagonal()),
        np.eye(150) - whole,
    )
    scores = p * (partial @ u) + (on_instruments @ u - rest @ (d * u)) * (rest @ x)
    found = weakiv.ujive(formula, data, weights=weights)
    np.testing.assert_allclose(
        [found.coef, found.se, found.n], [coef, np.linalg.norm(scores) / abs(p @ x), 150], 1e-8
    )


def test_ujive_drops_rows_of_full_leverage_and_refuses_clusters():
    data = sample(150)
    found = weakiv.ujive("y ~ w1 | x ~ z1 + first", data.assign(first=data.index == 0))
    assert found.coef == pytest.approx(weakiv.ujive("y ~ w1 | x ~ z1", data[1:]).coef)
    assert "1 row with a leverage of one" in " ".join(found.notes)
    with pytest.raises(weakiv.InputError, match="independent rows"):
        weakiv.ujive("y ~ w1 | x ~ z1", data, cluster="g")


def test_ujive_gives_the_centred_estimate_where_the_origin_matters():
    data, formula = sample(3000, judges=100), "y ~ 1 | a | x ~ C(judge)"
    means = {name: np.average(data[name], weights=data.weight) for name in "yx"}
    data = data.assign(y=data.y - means["y"], x=data.x - means["x"])
    centred, moved = (
        weakiv.ujive(formula, data.assign(y=data.y + s), weights="weight") for s in (0, 500)
    )
    assert not centred.notes and abs(moved.se - centred.se) > centred.se / 4
    assert f"{centred.coef:.4g} with a standard error of {centred.se:.4g}" in moved.notes[0]
