"""Groups, designs and simulations."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from datasets import sample
from designs import Case
from paper_designs import TABLE_A2, moderate, table_a2
from scipy import stats

import weakiv
from weakiv import GroupedDesign, InputError
from weakiv._inference.critical import scaled_quantile
from weakiv._inference.quantiles import critical_values

SIGMA = [[[1, 0.5], [0.5, 1]], [[2, -0.3], [-0.3, 0.2]], [[1, 1.2], [1.2, 3]], [[4, 0], [0, 1]]]


def as_draw(fit):
    estimates = fit.estimates
    values = [
        fit.f,
        fit.f_effective,
        fit.f_robust,
        *(estimates[e].coef for e in ("ols", "2sls", "gmmf")),
    ]
    values += [estimates[e].se for e in ("2sls", "gmmf")]
    return values + [fit.test(e).critical_value for e in ("2sls", "gmmf")]


def test_groups_in_the_papers_model():
    data = sample()
    fit = weakiv.fit("y ~ 0 | x ~ C(judge)", data, small_sample=False)
    by, groups = data.groupby("judge"), fit.groups()
    signal = by.size() * by.x.mean() ** 2
    f = signal / by.x.var(ddof=0)
    expected = [
        by.size(),
        by.x.mean(),
        by.x.var(ddof=0),
        f,
        by.y.mean() / by.x.mean(),
        signal / signal.sum(),
        f / f.sum(),
    ]
    np.testing.assert_allclose(groups.T, expected, rtol=1e-10)
    assert groups.index.equals(f.index) and groups.f.mean() == pytest.approx(fit.f_robust)
    assert groups.weight_gmmf @ groups.coef == pytest.approx(fit.estimates["gmmf"].coef)


@pytest.mark.parametrize("judges", [5, 22])
@pytest.mark.parametrize(
    "options", [{}, {"weights": "weight"}, {"cluster": "g"}, {"lags": 2}], ids=str
)
def test_group_weights_with_controls_and_effects(judges, options):
    case = Case(3, 600, judges, ("C(judge)",), ("w1", "C(c)"), ("a", "b"), True, options)
    reference, groups = case.reference(), case.fit().groups()
    for name, omega in reference.omegas.items():
        parts = np.bincount(
            case.data.judge, reference.z @ omega @ reference.z.T @ reference.x * reference.x
        )
        np.testing.assert_allclose(groups[f"weight_{name}"], parts / parts.sum(), atol=1e-10)


def test_groups_are_sorted_and_need_one_categorical():
    data = sample(judges=4)
    data["name"] = np.array(["d", "b", "c", "a"])[data.judge]
    groups = weakiv.fit("y ~ 1 | x ~ name", data).groups()
    assert groups.n.to_dict() == data.groupby("name").size().to_dict() and list(
        groups.index
    ) == list("abcd")
    with pytest.raises(InputError, match="one categorical"):
        weakiv.fit("y ~ 1 | x ~ C(judge) + z1", data).groups()


def test_small_groups_get_a_warning_where_they_cannot_be_checked():
    for rows, small in {300: True, 6000: False}.items():
        by = sample(rows).groupby("judge")[["y", "x"]]
        notes = weakiv.fit_groups(by.size(), by.mean(), by.cov()).notes
        assert any("strong too often" in note for note in notes) == small


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("small_sample", [True, False])
def test_summaries_stacks_and_rows_agree(intercept, small_sample):
    data, options = sample(), {"intercept": intercept, "small_sample": small_sample}
    fit = weakiv.fit(f"y ~ {int(intercept)} | x ~ C(judge)", data, small_sample=small_sample)
    by = data.groupby("judge")[["y", "x"]]
    summary = weakiv.fit_groups(by.size(), by.mean(), by.cov(), **options)
    z = pd.get_dummies(data.judge, drop_first=intercept).to_numpy(float)
    many = weakiv.fit_many(data.y.to_numpy()[None], data.x.to_numpy()[None], z[None], **options)
    np.testing.assert_allclose(
        [as_draw(summary), many.draws.iloc[0]], [as_draw(fit)] * 2, rtol=1e-9
    )
    pd.testing.assert_frame_equal(summary.groups(), fit.groups(), rtol=1e-9)
    np.testing.assert_allclose(
        summary.anderson_rubin().intervals, fit.anderson_rubin().intervals, 1e-9
    )
    assert summary.test("liml").bias_bound == pytest.approx(fit.test("liml").bias_bound, rel=1e-9)
    assert summary.hansen_j.statistic == pytest.approx(fit.hansen_j.statistic, rel=1e-9)
    assert "OLS has no standard error" in str(summary)


def test_table_a2():
    design = table_a2()
    assert design.concentration(10_000) == pytest.approx({"2sls": 8.45, "gmmf": 43.09}, abs=0.005)
    assert design.nagar_bias(10_000) == pytest.approx({"2sls": 0.0215, "gmmf": 0.0230}, abs=5e-5)


def test_population_values_with_a_constant():
    design = GroupedDesign(
        TABLE_A2[:, 0] / 50, table_a2().sigma, shares=np.arange(5, 15), intercept=True
    )
    summary = weakiv.simulate(design, 10_000, 100_000, seed=0).summary()
    for name, statistic in {"2sls": "f_effective", "gmmf": "f_robust"}.items():
        assert summary["mean"][statistic] == pytest.approx(
            1 + design.concentration(10_000)[name], rel=0.01
        )
        bias = summary.loc[f"bias_{name}"]
        assert bias["mean"] == pytest.approx(design.nagar_bias(10_000)[name], abs=4 * bias.mc_se)


def test_the_papers_tables():
    found = weakiv.simulate(table_a2(), 10_000, 40_000, 1, True, small_sample=False).summary()
    printed = {"f_effective": 9.49, "cv_2sls": 15.85, "f_robust": 44.24, "cv_gmmf": 19.47}
    for name, value in printed.items():
        assert found["mean"][name] == pytest.approx(value, abs=0.005 + 4 * found.sd[name] / 100)
    found = weakiv.simulate(moderate(), 10_000, 40_000, 1, small_sample=False).summary()
    printed = {
        "bias_ols": -0.608,
        "bias_2sls": -0.424,
        "reject_wald_2sls": 0.534,
        "reject_wald_gmmf": 0.049,
    }
    for name, value in printed.items():
        assert found["mean"][name] == pytest.approx(value, abs=0.002 + 4 * found.sd[name] / 100)


@pytest.mark.parametrize("binary", [False, True])
def test_sufficient_statistics_match_rows_in_distribution(binary):
    rng, shares, shape = np.random.default_rng(0), np.array([0.2, 0.2, 0.25, 0.35]), (4000, 120)
    design = GroupedDesign([0.3, 0.1, -0.2, 0], SIGMA, 0.7, shares)
    if binary:
        design = GroupedDesign.binary([0.35, 0.45, 0.6, 0.65], [0.6, 0.2, -0.3, 0.5], 0.7, shares)
    group = rng.choice(4, shape, p=shares)
    pi, (uu, uv, _, vv) = design.pi[group], design.sigma.reshape(4, 4).T[:, group]
    v = (rng.random(shape) < pi) - pi if binary else np.sqrt(vv) * rng.normal(size=shape)
    y = 0.7 * (pi + v) + uv / vv * v + np.sqrt(uu - uv**2 / vv) * rng.normal(size=shape)
    rows = weakiv.fit_many(y, pi + v, np.eye(4)[group][..., int(binary) :], intercept=binary).draws
    drawn = weakiv.simulate(design, 120, 20_000, seed=0).draws
    for name in drawn:
        assert stats.ks_2samp(rows[name].dropna(), drawn[name].dropna()).pvalue > 1e-3, name


def test_a_seed_fixes_the_draws_wherever_they_run():
    def run(replications=70_000, **options):
        return weakiv.simulate(
            GroupedDesign([0.3, 0.1, -0.2, 0], SIGMA), 200, replications, 5, **options
        )

    whole = run()
    assert run(1001).draws.equals(whole.draws[:1001])
    try:
        weakiv.set_threads(1)
        assert run().draws.equals(whole.draws)
    finally:
        weakiv.set_threads(None)
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(2, get_context("spawn"))):
        with pool:
            spread = run(executor=pool)
        assert spread.draws.equals(whole.draws) and spread.groups().equals(whole.groups())


@pytest.mark.parametrize("alpha", [1e-8, 0.001, 0.05, 0.9])
def test_interpolated_critical_values(alpha):
    rng = np.random.default_rng(0)
    df, threshold = 2 ** rng.uniform(0, 7, 400), 10 ** rng.uniform(-3, 3, 400)
    df[0], threshold[1], threshold[2] = 1, 0, np.nan
    np.testing.assert_allclose(
        critical_values(alpha, df, threshold), scaled_quantile(alpha, df, threshold), 1e-10
    )


def test_degenerate_replications_are_counted():
    run = weakiv.simulate(GroupedDesign.binary([0.05, 0.1, 0.5, 0.9], 0.3), 24, 3000, seed=0)
    counts = run.summary().degenerate
    assert len(run.draws) == 3000 and run.degenerate == counts["reject_weak_gmmf"] > counts["f"] > 0
    assert f"{run.degenerate:,} of 3,000" in run.notes[0]

    y, x, z = np.random.default_rng(0).normal(size=(3, 5, 40))
    x[2] = z[2]
    run = weakiv.fit_many(y, x, z)
    assert run.degenerate == 1 and "sample 2" in run.notes[0] and "exactly linear" in run.notes[0]
    y[3, 0] = np.nan
    with pytest.raises(InputError, match="'y' has a missing value in sample 3"):
        weakiv.fit_many(y, x, z)


@pytest.mark.parametrize(
    ("arguments", "group"),
    [
        (([1, 2, 3, 4], [*SIGMA[:2], [[1, 2], [2, 1]], SIGMA[3]]), "group 3"),
        (([1, 2, 3, 4], [SIGMA[0], [[1, 0.5], [0, 1]], *SIGMA[2:]]), "group 2"),
        (([1, 2, 3, 4], SIGMA[:3]), "group 4"),
        (([1, 2, 3, 4], [np.eye(3), *SIGMA[1:]]), "group 1"),
        (([1, np.nan, 3, 4], SIGMA), "group 2"),
        (([1, 2, 3, 4], SIGMA, 0, [1, 1, 1, 0]), "group 4"),
    ],
)
def test_bad_designs_name_the_group(arguments, group):
    with pytest.raises(InputError, match=group):
        GroupedDesign(*arguments)


@pytest.mark.parametrize("kind", ["one-way", "text", "two-way", "lags"])
def test_fit_many_with_clusters_or_lags_equals_each_fit(kind):
    rng = np.random.default_rng(0)
    z, (u, v), labels = rng.normal(size=(5, 300, 3)), rng.normal(size=(2, 5, 300)), np.arange(300)
    x = z.sum(axis=2) / 5 + u + v
    options = {
        "one-way": {"cluster": labels // 10},
        "text": {"cluster": (labels % 40).astype(str)},
        "two-way": {"cluster": [labels // 10, labels % 23]},
        "lags": {"lags": 4},
    }[kind]
    run = weakiv.fit_many(x + u, x, z, beta=0.7, **options)
    fits = [weakiv.fit_arrays(*own, **options) for own in zip(x + u, x, z, strict=True)]
    for fit, draw in zip(fits, run.draws.itertuples(), strict=True):
        expected = (
            fit.f_effective,
            fit.f_robust,
            fit.estimates["2sls"].se,
            fit.test().critical_value,
        )
        found = draw.f_effective, draw.f_robust, draw.se_2sls, draw.cv_2sls
        np.testing.assert_allclose(found, expected, rtol=1e-6)
    intervals = [fit.estimates["2sls"].conf_int() for fit in fits]
    rate = np.mean([not low < 0.7 < high for low, high in intervals])
    assert run.summary()["mean"]["reject_wald_2sls"] == rate


def test_fit_many_refuses_clusters_that_its_samples_cannot_share():
    y, x, z = np.random.default_rng(0).normal(size=(3, 4, 50))
    for options, message in (
        ({"cluster": np.zeros((4, 50))}, "one label for each of the 50 rows"),
        ({"cluster": np.arange(49)}, "one label for each"),
        ({"cluster": np.append(np.arange(49), np.nan)}, "missing label"),
        ({"cluster": np.zeros(50)}, "single cluster"),
        ({"cluster": np.arange(50), "lags": 1}, "Keep one"),
        ({"lags": -1}, "whole number"),
    ):
        with pytest.raises(weakiv.InputError, match=message):
            weakiv.fit_many(y, x, z, **options)
