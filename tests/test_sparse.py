"""Sparse and dense algebra give the same results."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from datasets import noted, numbers
from hypothesis import given, settings
from hypothesis import strategies as st

import weakiv
from weakiv import InputError
from weakiv._entry.result import findings_of
from weakiv._input import outline


def courts(seed, count, size=6, rows=150, visitors=0.0, alike=0):
    """Courts are disconnected, unless some judges visit the next. `alike` judges never vary."""
    rng, n = np.random.default_rng(seed), count * rows
    court = np.sort(rng.integers(0, count, n))
    home = (court + (rng.random(n) < visitors)) % count
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["w1", "w2", "u"])
    data["judge"], data["cell"] = (
        home * size + rng.integers(0, size, n),
        court * 8 + rng.integers(0, 8, n),
    )
    data["shift"], data["case"] = court * 40 + rng.integers(0, 40, n), np.arange(n) // 3
    data["person"], data["b"] = rng.integers(0, n // 2, n), rng.integers(0, 3, n)
    data["tenure"], data["weight"] = np.sin(data.judge), rng.uniform(0.2, 3, n)
    data["x"] = (
        0.3 * rng.normal(size=count * size)[data.judge]
        + 0.5 * data.u
        + rng.normal(size=n) * (1 + data.judge % 2)
    )
    data["x"] = data.x.mask(data.judge.between(1, alike), 1.0)
    return data.assign(y=0.5 * data.x + data.w1 + data.u)


def forced(sparse, work):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outline, "SPARSE", sparse)
        return work()


def is_sparse(fit):
    return findings_of(fit).statistics.core.is_sparse


def attempt(work):
    try:
        return np.ravel(work())
    except InputError:
        return [np.nan]


def everything(fit, sets=True):
    found = [numbers(fit)]
    for name in ("2sls", "liml", "gmmf"):
        for options in ({"benchmark": "mop"}, {"method": "jackknife"}):
            test = lambda name=name, options=options: fit.test(name, **options)  # noqa: E731
            found.append(attempt(lambda test=test: [test().statistic, test().critical_value]))
    for method in (fit.anderson_rubin, fit.clr):
        found.append(attempt(lambda method=method: method(0.3, impose_null=False).statistic))
        found.append(attempt(lambda method=method: method().intervals) if sets else [])
    return np.concatenate(found)


def assert_agree(a, b):
    np.testing.assert_allclose(a, b, rtol=1e-8, atol=1e-11)


MODELS = [
    "y ~ 1 | cell | x ~ C(judge)",
    "y ~ w1 + w2 | cell | x ~ C(judge)",
    "y ~ w1 + tenure | cell + b | x ~ C(judge)",
    "y ~ 1 | x ~ C(judge)",
    "y ~ 0 | x ~ C(judge)",
    "y ~ C(b):w1 | cell | x ~ C(judge):C(b)",
]
COVARIANCES = [
    *({}, {"vcov": "iid"}, {"lags": 2}),
    *({"cluster": name} for name in ("shift", "case", "person")),
    {"cluster": ["case", "person"]},
]


@settings(max_examples=80)
@given(
    st.builds(
        courts,
        st.integers(0, 2**30),
        st.sampled_from([2, 5, 14]),
        visitors=st.sampled_from([0, 0.05]),
        alike=st.sampled_from([0, 0, 1, 3]),
    ),
    st.sampled_from(MODELS),
    st.sampled_from(COVARIANCES),
    st.sampled_from([None, "weight"]),
)
def test_both_paths_agree(data, formula, options, weights):
    sparse, dense = (
        forced(s, lambda: weakiv.fit(formula, data, weights=weights, **options))
        for s in (True, False)
    )
    assert is_sparse(sparse) or "vcov" in options or len(options.get("cluster", "")) == 2
    assert_agree(everything(sparse, sparse.k < 40), everything(dense, dense.k < 40))
    pd.testing.assert_frame_equal(sparse.groups(), dense.groups(), rtol=1e-8, atol=1e-10)


@settings(max_examples=25)
@given(st.integers(0, 2**30), st.sampled_from(MODELS), st.sampled_from([None, "weight"]))
def test_ujive_agrees(seed, formula, weights):
    data = courts(seed, 8, rows=60, visitors=0.05)
    sparse, dense = (
        forced(s, lambda: weakiv.ujive(formula, data, weights=weights)) for s in (True, False)
    )
    assert_agree([sparse.n, sparse.coef, sparse.se], [dense.n, dense.coef, dense.se])


@pytest.mark.parametrize(("cluster", "stays"), [(None, True), ("shift", True), ("person", False)])
def test_the_fill_chooses_the_path(cluster, stays):
    data = courts(0, 45, rows=300)
    fit = weakiv.fit(MODELS[1], data, cluster=cluster)
    assert is_sparse(fit) == stays and "Anderson-Rubin: 95% set" in str(fit)
    dense = forced(False, lambda: weakiv.fit(MODELS[1], data, cluster=cluster))
    assert_agree(everything(fit, stays), everything(dense, stays))
    assert_agree(
        numbers(weakiv.fit(MODELS[1], ds.dataset(pa.table(data)), cluster=cluster)), numbers(dense)
    )
    assert np.array_equal(
        everything(pickle.loads(pickle.dumps(fit)), False), everything(fit, False)
    )
    values = [f.test(method="monte-carlo", draws=2000).critical_value for f in (fit, dense)]
    assert values[0] == pytest.approx(values[1], rel=1e-4)


def test_twenty_thousand_judges_stay_small_and_ignore_the_threads():
    data, found = courts(0, 2000, size=10, rows=100, visitors=0.02), []
    for threads in (1, 3):
        weakiv.set_threads(threads)
        fit = weakiv.fit(MODELS[1], data)
        found.append([*numbers(fit), fit.test("gmmf", method="jackknife").statistic])
    weakiv.set_threads(None)
    assert found[0] == found[1] and fit.k > 18_000 and noted(fit, "levels of the instrument")
    assert len(pickle.dumps(fit)) < 0.05 * 8 * fit.k**2


@pytest.mark.parametrize(
    ("formula", "cluster", "cause"),
    [
        ("y ~ 1 | person | x ~ C(judge)", None, "factor fills in"),
        (MODELS[0], "person", "links too many"),
    ],
)
def test_a_factor_that_fills_in_beyond_memory_is_refused_with_the_size(
    formula, cluster, cause, monkeypatch
):
    monkeypatch.setattr(outline.memory, "available", lambda: 10**9)
    with pytest.raises(InputError, match=rf"6000 levels.*\d\.\d GB of memory.*{cause}"):
        weakiv.fit(formula, courts(0, 1000), cluster=cluster)
    assert weakiv.fit(MODELS[0], courts(0, 1000)).k == 5000


def with_several(fit):
    found = [fit.k, fit.f, fit.f_effective, fit.f_robust, fit.kappa, fit.hansen_j.statistic]
    found += [v for each in fit.estimates.values() for e in each.values() for v in (e.coef, e.se)]
    found += [*fit.strength().to_numpy().ravel(), fit.kleibergen_paap.f, fit.kleibergen_paap.lm]
    for name, benchmark in (("2sls", "ols"), ("2sls", "mop"), ("gmmf", "ols")):
        for method in ("simplified", "jackknife") if fit.k > 50 else ["simplified"]:
            test = partial(fit.test, name, benchmark=benchmark, method=method)
            found += list(attempt(lambda test=test: [test().statistic, test().critical_value]))
    return [*found, *attempt(lambda: fit.anderson_rubin([0.5, 0.1]).statistic)]


@settings(max_examples=40)
@given(
    st.builds(
        courts, st.integers(0, 2**30), st.sampled_from([3, 14]), visitors=st.sampled_from([0, 0.05])
    ),
    st.sampled_from(MODELS[:5]),
    st.sampled_from(COVARIANCES),
    st.sampled_from([None, "weight"]),
)
def test_both_paths_agree_with_several_regressors(data, formula, options, weights):
    formula = formula.replace("x ~", "x + I(x**2) ~")
    sparse, dense = (
        forced(s, lambda: weakiv.fit(formula, data, weights=weights, **options))
        for s in (True, False)
    )
    assert is_sparse(sparse) or "vcov" in options or len(options.get("cluster", "")) == 2
    np.testing.assert_allclose(with_several(sparse), with_several(dense), rtol=1e-7, atol=1e-10)


def test_probes_give_the_critical_values_of_very_many_judges():
    data, formula = (
        courts(0, 190, rows=100, visitors=0.02),
        "y ~ w1 | cell | x + I(x**2) ~ C(judge)",
    )
    fits = [
        forced(s, lambda: weakiv.fit(formula, data, cluster="case", jackknife=False))
        for s in (None, False)
    ]
    assert is_sparse(fits[0]) and fits[0].k > 1100
    sparse, dense = (fit.test(method="simplified").critical_value for fit in fits)
    assert sparse == pytest.approx(dense, rel=1e-4)
