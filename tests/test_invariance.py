"""What must not change a result."""

import numpy as np
import pytest
from datasets import assert_same, numbers, sample
from designs import ORDER_FREE, cases
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import weakiv


@settings(max_examples=40)
@given(cases(weight_matrix=False), st.lists(st.integers(-100, 100), min_size=8, max_size=8))
def test_units(case, powers):
    data, fit = case.data, case.fit()
    assume(np.isfinite(fit.f_robust))
    units = dict(
        zip(
            ["y", "x", "z1", "z2", "z3", "w1", "w2", "weight"], 3.0 ** np.array(powers), strict=True
        )
    )
    scaled = case.fit(data.assign(**{name: data[name] * unit for name, unit in units.items()}))
    assert_same(scaled, fit, 1e-8, scale=units["y"] / units["x"])
    assert scaled.test("liml").bias_bound == pytest.approx(fit.test("liml").bias_bound, rel=1e-8)


@settings(max_examples=40)
@given(cases(ORDER_FREE))
def test_row_order_and_omitted_level(case):
    data = case.data
    relabelled = data.assign(judge=(data.judge + 2) % case.judges, a=-data.a, c=-data.c)
    assert_same(case.fit(relabelled.sample(frac=1, random_state=0)), case.fit(), 1e-8)


@pytest.fixture(scope="module")
def large():
    data = sample(90_000, judges=150)
    return data.assign(tiny=np.random.default_rng(0).integers(0, 10**9, 90_000) % 70_000)


@pytest.mark.parametrize(
    "formula",
    ["y ~ w1 + w2 | x ~ z1 + z2", "y ~ w1 | a + b | x ~ C(judge)", "y ~ 1 | g + h | x ~ z1"],
)
@pytest.mark.parametrize(
    "options",
    [{}, {"cluster": "h"}, {"cluster": ["tiny", "period"]}, {"lags": 3, "time": "t"}],
    ids=str,
)
def test_thread_count_changes_no_bit(large, formula, options):
    results = []
    try:
        for threads in (1, 2, 5):
            weakiv.set_threads(threads)
            results.append(
                numbers(weakiv.fit(formula, large, weights="weight", **options)).tobytes()
            )
    finally:
        weakiv.set_threads(None)
    assert len(set(results)) == 1


@pytest.mark.parametrize("formula", ["y ~ w1 | x ~ z1 + z2", "y ~ w1 | a | x ~ C(judge)"])
def test_clusters_one_by_one_match_the_table(large, formula):
    """Unused levels make the table too large, and so force the other schedule."""
    spread = large.tiny.astype("category").cat.set_categories(range(3_000_000))
    assert_same(
        *(weakiv.fit(formula, large.assign(tiny=c), cluster="tiny") for c in (spread, large.tiny))
    )


def test_an_overflowing_table_falls_back():
    data = sample(700_000, judges=40).assign(row=np.arange(700_000))
    formula, options = "y ~ 1 | a | x ~ C(judge)", {"small_sample": False}
    assert_same(
        weakiv.fit(formula, data, cluster="row", **options), weakiv.fit(formula, data, **options)
    )
