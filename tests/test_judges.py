"""The analysis of a judge design, against a dense reference and real refits."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from datasets import noted
from hypothesis import given, settings
from hypothesis import strategies as st
from judge_coverage import DESIGNS, STRENGTHS, rates
from matplotlib.figure import Figure
from reference import dummies
from reference.judges import LeaveOut
from test_sparse import courts, forced

import weakiv
from weakiv import InputError

FORMULA = "y ~ w1 | cell | x ~ C(judge)"
MODELS = {
    "y ~ 1 | cell | x ~ C(judge)": lambda d: ([dummies(d.judge)], [dummies(d.cell)]),
    "y ~ w1 | x ~ C(judge)": lambda d: ([dummies(d.judge)], [d.w1, np.ones(len(d))]),
    "y ~ w1 + tenure | cell + b | x ~ C(judge)": lambda d: (
        [dummies(d.judge)],
        [d.w1, d.tenure, dummies(d.cell), dummies(d.b)],
    ),
    "y ~ C(b):w1 | cell | x ~ C(judge) + z": lambda d: (
        [dummies(d.judge), d.z],
        [dummies(d.b) * d[["w1"]].to_numpy(), dummies(d.cell)],
    ),
    "y ~ 1 | pair | x ~ C(judge)": lambda d: ([dummies(d.judge)], [dummies(d.pair)]),
}


def cases(seed=0, count=3, rows=110):
    data, rng = courts(seed, count, size=4, rows=rows), np.random.default_rng(seed)
    data["z"], data["pair"] = rng.normal(size=len(data)), np.arange(len(data)) // 2
    data["week"], data["block"] = rng.integers(0, 9, len(data)), data.cell // 2
    return data.assign(x=(data.x > 0) * 1.0, age=1950 + 9 * data.u)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@settings(max_examples=60)
@given(
    st.integers(0, 2**30),
    st.sampled_from(list(MODELS)),
    st.sampled_from([None, "shift", "cell", "block", "week", "person"]),
    st.sampled_from([None, "weight"]),
    st.booleans(),
)
def test_the_reference_and_real_refits(seed, formula, cluster, weights, sparse):
    data, options = cases(seed), {"cluster": cluster, "weights": weights}
    data["y"] = data.y.clip(-1, 1).round()
    try:
        design = forced(
            sparse, lambda: weakiv.fit_judges(formula, data, covariates=["age", "w2"], **options)
        )
    except InputError as error:
        assert "pair" in formula and "the only link" in str(error)
        return
    data = data[design.leniency.notna()]
    z, controls = map(np.column_stack, MODELS[formula](data))
    y, x, age, w2 = data[["y", "x", "age", "w2"]].to_numpy().T
    units = data[cluster].to_numpy() if cluster else np.arange(len(data))
    weight = data.weight.to_numpy() if weights else np.ones(len(data))
    plain = LeaveOut(x, z, controls, units, weight)
    close(design.leniency.dropna(), plain.refitted_leniency())
    close([design.estimate.coef, design.estimate.se], plain.estimate(y, x))
    close(design.robust_test(0.3).statistic, plain.statistic(y - 0.3 * x))
    close(design.strength**2, plain.statistic(x))
    close(design.balance().loc["age", ["coef", "se"]], plain.estimate(age, x))
    close(design.joint_balance.statistic, plain.statistic(age, w2))
    pooled = plain.estimate(age * (2 * x - 1), 2 * x - 1)
    close(design.compliers().loc["age"], [np.average(age, weights=weight), *pooled])
    for group, t in {"treated": x, "untreated": 1 - x}.items():
        close(design.monotonicity()[["coef", "se"]].loc[group, 1], plain.estimate((y == 1) * t, t))

    fit, stored = weakiv.fit(formula, data, **options), design.to_dict()
    assert (fit.n, fit.k) == (design.n, design.k) and stored["f"] in (None, pytest.approx(fit.f))
    for name in ("ols", "2sls"):
        ours, theirs = stored["estimates"][name], fit.estimates[name]
        close([ours["coef"], ours["se"], ours["pvalue"]], [theirs.coef, theirs.se, theirs.pvalue])


@pytest.mark.parametrize("cluster", [None, "cell", "person"])
def test_origins_units_order_and_threads_do_not_matter(cluster):
    data, found = cases(count=60, rows=600), []
    moved = data.assign(y=1e-30 * (data.y + 1e4), x=7 - data.x, age=1e90 * data.age)[::-1]
    for frame, threads, unit in [(data, 1, 1), (data, 3, 1), (moved, 2, -1e-30)]:
        weakiv.set_threads(threads)
        design = weakiv.fit_judges(FORMULA, frame, cluster=cluster, covariates="age")
        e, joint = design.estimate, design.joint_balance.statistic
        found.append([e.coef / unit, e.se / abs(unit), design.strength, joint])
    weakiv.set_threads(None)
    assert found[0] == found[1]
    close(found[2], found[0])


def test_the_set_is_an_interval_two_rays_or_the_line():
    designs, shapes = [weakiv.fit_judges(FORMULA, cases(seed)) for seed in range(4)], set()
    for design, alpha in itertools.product(designs, np.geomspace(1e-6, 0.9, 60)):
        pieces = design.robust_test(alpha=alpha).intervals
        ends = [end for piece in pieces for end in piece if np.isfinite(end)]
        shapes.add((len(pieces), len(ends)))
        close([design.robust_test(end).pvalue / alpha for end in ends], [1] * len(ends))
        assert any(low <= design.estimate.coef <= high for low, high in pieces)
    assert shapes == {(1, 2), (2, 2), (1, 0)}
    assert design.robust_test(1e300).statistic == pytest.approx(design.strength**2)


def test_every_dropped_row_is_counted_and_has_no_leniency():
    data = cases(count=6).set_axis(np.arange(660)[::-1] // 2)
    extra = data.iloc[[0] * 10].assign(x=[0, 1] * 5, w1=np.arange(10), shift=np.arange(900, 910))
    extra["cell"] = [99, 0, 0, 0, 0, 0, 0, 0, 8, 8]
    extra["judge"] = [0, 50, 50, 0, 0, 0, 0, 0, 4, 0]
    extra.iloc[[1, 2, 8, 9], extra.columns.get_loc("shift")] = [901, 901, 908, 908]
    extra["age"], extra["weight"] = [1, 1, 1, np.nan, 1, 1, 1, 1, 1, 1], [1] * 4 + [0] + [1] * 5
    data = pd.concat([data, extra.assign(lone=np.arange(10) == 5, z=0.0)]).fillna({"lone": False})
    data["lone"] = data.lone.astype(float)
    data.iloc[-4, data.columns.get_loc("judge")] = 1
    formula, options = "y ~ lone | cell | x ~ C(judge)", {"cluster": "shift", "weights": "weight"}
    # The last row alone links two courts, and so has a leverage of one.
    design = weakiv.fit_judges(formula, data, covariates=["age"], **options)
    for words in (
        "(age: 1)",
        "1 row with zero",
        "1 singleton",
        "2 rows of judges",
        "2 rows with a",
    ):
        assert noted(design, words)
    assert design.leniency.index.equals(data.index) and design.leniency.count() == design.n == 663

    linked = pd.concat([data, data[-1:].assign(x=0)])
    design = weakiv.fit_judges(formula, linked, covariates=["age"], **options)
    assert noted(design, "1 cluster with 3 rows") and design.n == 662
    array = weakiv.fit_judges(formula, pl.from_pandas(linked), covariates=["age"], **options)
    np.testing.assert_array_equal(array.leniency, design.leniency.to_numpy())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"cluster": "judge"}, "clustering on the judge"),
        (FORMULA, {"cluster": "court"}, "clustering on the judge"),
        (FORMULA, {"cluster": ["cell", "week"]}, "no two-way form"),
        (FORMULA, {"covariates": ["w1"]}, "both a covariate and a control"),
        (FORMULA, {"covariates": ["y"]}, "both a covariate and the outcome"),
        (FORMULA, {"covariates": ["I(2 * w1 + cell)"]}, "balanced by construction"),
        (FORMULA, {"covariates": ["C(b)"]}, "each covariate must be one"),
        (FORMULA, {"covariates": ["aeg"]}, "Did you mean 'age'"),
        (FORMULA, {"covariates": np.ones(330)}, "list of column names"),
        ("y ~ 0 | x ~ C(judge)", {}, "needs the constant"),
        ("I(x + w1) ~ w1 | x ~ C(judge)", {}, "no error term"),
        ("y ~ 1 | tenure ~ C(judge)", {}, "nothing to instrument"),
        ("y ~ 1 | x ~ C(b):I(w1 * (week == b))", {"cluster": "week"}, "single cluster"),
        ("y ~ 1 | x ~ z + I(1 + (b == 0) * w1)", {"cluster": "b"}, "the only link"),
    ],
)
def test_refusals(formula, options, message):
    data = cases()
    with pytest.raises(InputError, match=message):
        weakiv.fit_judges(formula, data.assign(court=data.judge // 4), **options)


def test_what_is_undefined_says_why():
    data = cases()
    with pytest.raises(InputError, match="no stream"):
        weakiv.fit_judges(FORMULA, pl.from_pandas(data).lazy())
    dose = weakiv.fit_judges(FORMULA, data.assign(x=data.x * data.weight), covariates=["age"])
    for method in (dose.compliers, dose.monotonicity):
        with pytest.raises(InputError, match=r"0 or 1.*I\(x > 0\)"):
            method()
    assert "both need a 0/1" in str(dose) and len(dose.balance()) == 1
    remedied = FORMULA.replace("| x", "| I(x > 0)")
    assert (
        len(weakiv.fit_judges(remedied, data.assign(x=data.x * data.weight)).monotonicity()) == 20
    )
    design = weakiv.fit_judges(FORMULA, data, covariates=[f"I(b == {b})" for b in range(3)])
    assert np.isnan(design.joint_balance.pvalue) and noted(design, "collinear, given")
    few = weakiv.fit_judges(FORMULA, data[data.judge < 4], cluster="week")
    assert noted(few, "anderson_rubin") and noted(few, "only 9 clusters")


def test_the_verdict_finds_imbalance_defiers_and_weak_judges():
    rng, n = np.random.default_rng(0), 20_000
    judge, rank = rng.integers(0, 20, n), rng.random(n)
    # The cases with y = 1 are treated less by the more lenient judges.
    y = rng.random(n) < 0.3
    data = {"judge": judge, "y": y, "x": rank < np.where(y, 19 - judge, judge) / 19}
    data |= {"sorted": judge + 9 * rng.normal(size=n), "coin": rng.random(n) < 0.5, "rank": rank}

    def verdict(formula, covariate):
        text = str(weakiv.fit_judges(f"{formula} ~ C(judge)", data, covariates=[covariate]))
        return " ".join(text.partition("Verdict:")[2].split())

    said = verdict("y ~ 1 | x", "sorted")
    assert "is bounded" in said and "not balanced" in said and "monotonicity" in said
    data["x"] = rank < judge / 19
    said = verdict("I(x * y) ~ 1 | x", "coin")
    assert "excludes zero" in said and "not balanced" not in said and "monotonicity" not in said
    assert "unbounded" in verdict("y ~ 1 | coin", "rank")


def test_outputs():
    import maketables

    data = cases(rows=400).rename(columns={"age": "a_long_name_" * 5})
    covariates = ["a_long_name_" * 5, "w2", "z", "b", "weight", "week"]
    design = weakiv.fit_judges(FORMULA, data, cluster="shift", covariates=covariates)
    lines = str(design).splitlines()
    assert len(lines) <= 36 and max(map(len, lines)) <= 80
    assert "UJIVE" in design._repr_html_() and "UJIVE" in design.to_latex()
    assert json.loads(json.dumps(design.to_dict(), allow_nan=False)) == design.to_dict()
    assert str(pickle.loads(pickle.dumps(design))) == str(design)
    shares = design.monotonicity()
    assert shares.coef.groupby("compliers").sum().tolist() == pytest.approx([1, 1])
    table = maketables.ETable([weakiv.fit(FORMULA, data), design]).make(type="tex")
    assert f"{design.estimate.coef:.3f}" in table
    assert "Jackknife first-stage t" in maketables.ETable([design]).make(type="tex")

    ax = Figure().subplots()
    assert weakiv.plot.leniency(design, ax) is ax
    p, x = ax.figure.axes[1].lines[0].get_data()
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(0.98, abs=0.003)
    assert len(p) == 20 and np.mean(p) == pytest.approx(design.leniency.mean())
    assert np.mean(x) == pytest.approx(0, abs=1e-12)


@pytest.mark.rates
@pytest.mark.parametrize("name", list(DESIGNS)[:8])
def test_the_robust_set_covers(name):
    covers = [rates(DESIGNS[name], strength, 500)[0] for strength in STRENGTHS.values()]
    assert min(covers) >= 0.93
