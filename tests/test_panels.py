"""Panels with large clusters, whose check, influence and bootstrap have kernels of their own."""

import numpy as np
import pandas as pd
import pytest
from datasets import noted, sample
from designs import Case
from reference import bootstrap, jackknife

import weakiv


def panel(n=1800):
    """Units lie in states and cross years. State 0 has fewer rows than the models have columns."""
    data, rng = sample(n, judges=3), np.random.default_rng(1)
    data["id"] = np.r_[0, 0, 0, rng.integers(1, n // 9, n - 3)]
    data["state"] = np.where(data.id == 0, 0, 1 + data.id % 5)
    return data.assign(year=rng.integers(0, 5, n), area=data.id % 50)


def assert_refits(fit, refit, data, cluster):
    for label, row in fit.influence().iloc[[0, -1]].iterrows():
        kept = data[data[cluster] != label]
        assert row.rows == len(data) - len(kept)
        assert row.coef_without == pytest.approx(refit(kept).estimates["2sls"].coef, rel=1e-7)


@pytest.mark.parametrize("cluster", ["state", "year"])
@pytest.mark.parametrize("instruments", [("z1",), ("C(c)", "z2")], ids=str)
@pytest.mark.parametrize(
    "effects", [(), ("id",), ("id", "year"), ("id", "a", "b"), ("id", "area^year")], ids=str
)
def test_the_check_the_influence_and_the_bootstrap(cluster, instruments, effects):
    options = {"weights": "weight", "cluster": cluster, "drop_singletons": False}
    case, data = Case(0, 0, 0, instruments, ("w1",), effects, True, options), panel()
    data = data[data.groupby(["area", "year"]).y.transform("size") > 1]
    fit, reference = case.fit(data), case.reference(data)
    for name in ("2sls", "gmmf"):
        tests = jackknife.tests(reference, name, data[cluster].to_numpy(), True)
        test = fit.test(name, method="jackknife")
        assert any(test.statistic == pytest.approx(f, rel=1e-8) for f, _ in tests)
        assert test.pvalue == pytest.approx(max(tail(f) for f, tail in tests), abs=1e-9)
    assert_refits(fit, case.fit, data, cluster)
    for beta in (0.3, 0.9):
        drawn = fit.anderson_rubin(beta, bootstrap=99).pvalue
        assert drawn == bootstrap.pvalue(reference, data[cluster], beta)


@pytest.mark.parametrize("cluster", ["state", "year"])
@pytest.mark.parametrize("size", [1e3, 1e7])
def test_large_parts_that_the_model_explains_change_nothing(cluster, size):
    data = panel()
    between = size * np.random.default_rng(0).normal(size=len(data))[data.id]
    moved = data.assign(
        y=data.y + between, x=data.x + size * data.w1, z1=data.z1 - between, w2=data.w2 + between
    )
    plain, found = (
        weakiv.fit("y ~ w1 + w2 | id + b | x ~ z1", own, cluster=cluster) for own in (data, moved)
    )
    tests = [fit.test(method="jackknife") for fit in (plain, found)]
    assert tests[1].statistic == pytest.approx(tests[0].statistic, rel=1e-6)
    assert tests[1].critical_value == pytest.approx(tests[0].critical_value, rel=1e-6)
    pd.testing.assert_frame_equal(found.influence(), plain.influence(), rtol=1e-6)


@pytest.mark.parametrize("cluster", ["state", "year"])
@pytest.mark.parametrize("effects", ["id + year", "id[w2] + year"])
def test_very_unequal_weights(cluster, effects):
    def fit(data):
        formula = f"y ~ w1 | {effects} | x ~ z1"
        return weakiv.fit(formula, data, cluster=cluster, weights="weight", drop_singletons=False)

    data = panel(3000).assign(weight=lambda d: np.exp(2.5 * d.z3))
    assert_refits(fit(data), fit, data, cluster)


def test_an_instrument_that_one_state_alone_sets_cannot_pass():
    data = panel().assign(on=lambda d: 1.0 + ((d.state == 2) & (d.year > 2)))
    fit = weakiv.fit(
        "y ~ 1 | id + year | x ~ on", data.assign(x=data.x + 30 * data.on), cluster="state"
    )
    assert fit.test().reject and not fit.is_strong()


def test_small_cells_beside_an_effect_with_slopes():
    data = panel(900).assign(cell=lambda d: d.t // 8)
    absorbed, written = (
        weakiv.fit(f"y ~ {model} | x ~ z1", data).test(method="jackknife")
        for model in ("w1 | id[w2] + cell", "w1 + C(id) + I(w2 + 0):C(id) | cell")
    )
    assert absorbed.statistic == pytest.approx(written.statistic, rel=1e-7)


@pytest.mark.parametrize("instruments", [("z1",), ("z1", "z2")], ids=str)
def test_with_effects_that_are_solved_iteratively_the_scores_are_not_adjusted(instruments):
    data = sample(2800).assign(g=lambda d: d.index // 2, state=lambda d: d.t % 30)
    data["h"] = np.random.default_rng(2).permutation(2800) % 1050
    options = {"weights": "weight", "cluster": "state"}
    case = Case(0, 0, 0, instruments, ("w1",), ("g", "h"), True, options)
    fit, reference = case.fit(data), case.reference(data)
    z = np.linalg.qr(reference.z)[0]
    scores = pd.DataFrame(z * reference.v[:, 1:]).groupby(data.state).sum()
    parts = {"leverage": pd.Series((z**2).sum(1)).groupby(data.state).sum()}
    shares = pd.DataFrame(parts | {"variance": (scores**2).sum(axis=1)})
    expected = (shares / shares.sum()).nlargest(10, "variance")
    found = fit.influence()
    assert list(found.index) == list(expected.index) and noted(fit, "no coef_without")
    np.testing.assert_allclose(found[list(shares)], expected, rtol=1e-7)
