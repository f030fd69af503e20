"""The bootstrap and tF sets, and the notes on sets that are wide or cover too rarely."""

import pickle
import re

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from datasets import sample
from designs import cases
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from reference import bootstrap
from scipy import stats
from set_coverage import DESIGNS, measure

import weakiv
from weakiv import InputError

WHOLE = [(-np.inf, np.inf)]


def text(fit):
    return " ".join(str(fit).split())


def clustered(count, k, strength=0.3, seed=0, rows=30, **options):
    rng, label = np.random.default_rng(seed), np.arange(count * rows) % count
    draws = rng.normal(size=(len(label), k + 2)) + rng.normal(size=(count, k + 2))[label]
    x = strength * draws[:, 2:].sum(1) + draws[:, 0]
    y = x + draws[:, 0] + draws[:, 1]
    return weakiv.fit_arrays(y, x, draws[:, 2:], cluster=label, **options)


@settings(max_examples=30)
@given(cases([{"cluster": "few"}], weight_matrix=False), st.floats(-2, 2), st.booleans())
def test_the_bootstrap_equals_refitting_at_every_sign(case, beta, nested):
    case.judges, data = 3, case.data
    data = case.data.assign(few=data.g % 9 if nested else data.t % 9)
    assume("C(a):C(c)" not in case.instruments and "C(b):C(c)" not in case.instruments)
    fit, reference = case.fit(data), case.reference(data)
    test, clusters = fit.anderson_rubin(beta, 0.1, bootstrap=512), case.without_singletons(data).few
    assert test.pvalue == bootstrap.pvalue(reference, clusters, beta)
    assert test.statistic == fit.anderson_rubin(beta, impose_null=False).statistic
    for low, high in test.intervals[:2]:
        for end, inward in ((low, 1), (high, -1)):
            if np.isfinite(end):
                step = inward * min(1e-6 * (1 + abs(end)), (high - low) / 2)
                inside, outside = (
                    bootstrap.pvalue(reference, clusters, end + s) for s in (step, -step)
                )
                assert inside > 0.1 >= outside


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("strength", [0, 0.3, 1e4])
def test_the_set_is_where_the_pvalue_passes_alpha(k, strength):
    fit = clustered(16, k, strength)
    pieces, (estimate,) = fit.anderson_rubin(bootstrap=499).intervals, [fit.estimates["2sls"]]
    betas = estimate.coef + estimate.se * np.sinh(np.linspace(-6, 6, 61))
    inside = [any(low <= beta <= high for low, high in pieces) for beta in betas]
    assert inside == [fit.anderson_rubin(beta, bootstrap=499).pvalue > 0.05 for beta in betas]
    assert any(inside)


def test_a_seed_gives_the_same_draws_at_any_thread_count_and_row_order():
    data, found = sample(), []
    for threads, rows in ((1, data), (2, data.sample(frac=1, random_state=0))):
        weakiv.set_threads(threads)
        fit = weakiv.fit("y ~ w1 | a | x ~ z1 + z2", rows, cluster="h")
        found.append(fit.anderson_rubin(0.4, bootstrap=2000, seed=3))
    weakiv.set_threads(None)
    assert found[0].pvalue == found[1].pvalue != fit.anderson_rubin(0.4, bootstrap=2000).pvalue
    assert found[0].pvalue * 2001 == pytest.approx(round(found[0].pvalue * 2001))
    copy = pickle.loads(pickle.dumps(found[0]))
    np.testing.assert_allclose(copy.intervals, found[1].intervals, rtol=1e-7)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("x ~ z1", {}, "one-way clusters"),
        ("x ~ z1", {"cluster": ["g", "h"]}, "one-way clusters"),
        ("x + w2 ~ z1 + z2", {"cluster": "g"}, "one endogenous"),
        ("x ~ z1 + z2 + z3", {"cluster": "c"}, "3 clusters are too few"),
        ("x ~ z1", {"cluster": "t"}, "at most 200 clusters"),
        ("x ~ C(h)", {"cluster": "g"}, "at most 25 instruments"),
    ],
)
def test_the_bootstrap_is_refused_with_the_cause(formula, options, message):
    with pytest.raises(InputError, match=message):
        weakiv.fit(f"y ~ 1 | {formula}", sample(), **options).anderson_rubin(bootstrap=99)


def test_bad_arguments_and_streams_are_refused():
    for options in ({"bootstrap": 0}, {"bootstrap": True}, {"bootstrap": 9, "impose_null": False}):
        with pytest.raises(InputError, match="bootstrap"):
            clustered(10, 1).anderson_rubin(**options)
    fit = weakiv.fit("y ~ 1 | x ~ z1", ds.dataset(pa.table(sample())), cluster="a")
    with pytest.raises(InputError, match="into memory"):
        fit.anderson_rubin(bootstrap=99)
    assert "ootstrap" not in str(fit)


@pytest.mark.parametrize(
    ("clusters", "k", "shown"),
    [(5, 1, False), (6, 1, True), (19, 1, True), (20, 1, False), (59, 3, True), (201, 11, False)],
)
def test_the_report_prints_the_bootstrap_set_where_clusters_are_few(clusters, k, shown):
    fit = clustered(clusters, k, strength=0.05, rows=5)
    assert ("Bootstrap: 95% set" in text(fit)) == shown
    # It is not advised where one cluster dominates.
    doubted = shown and "may cover too rarely" in text(fit.anderson_rubin(bootstrap=999))
    assert ("bootstrap set above" in text(fit)) == (shown and not doubted)
    assert "clr()" not in text(fit)


def test_past_ten_instruments_the_report_names_the_call():
    fit = clustered(30, 11, strength=0.05)
    assert "Bootstrap: fit.anderson_rubin(bootstrap=9999)" in text(fit)
    assert fit.anderson_rubin(50, bootstrap=999).pvalue < 1


def test_a_bootstrap_that_cannot_reject_says_why():
    few = clustered(5, 1, strength=9).anderson_rubin(bootstrap=999)
    assert few.intervals == WHOLE and "no p-value is below 0.062" in few.notes[0]
    short = clustered(30, 1, strength=9).anderson_rubin(bootstrap=9)
    assert short.intervals == WHOLE and "9 draws" in short.notes[0]


def test_a_dominant_cluster_is_named_as_a_risk():
    data = sample(strength=3).assign(few=lambda d: np.where(d.t % 2, 0, d.g % 15))
    fit = weakiv.fit("y ~ 1 | x ~ z1", data, cluster="few")
    assert re.search(r"holds \d+% .* may cover too rarely", text(fit.anderson_rubin(bootstrap=999)))
    assert "may cover too rarely" in text(fit) and "cover too rarely" in fit.tf().notes[0]
    assert not clustered(40, 1, 3).anderson_rubin(bootstrap=999).notes


def episode(lags):
    y, v = np.random.default_rng(0).normal(size=(2, 600))
    z = 1.0 * (np.arange(600) // 30 == 10)
    return weakiv.fit_arrays(y + 10 * z, v + 20 * z, z, lags=lags)


def two_treated():
    rng, label = np.random.default_rng(0), np.arange(1200) % 40
    (y, v), z = rng.normal(size=(2, 1200)), (label < 3) * rng.normal(size=1200)
    return weakiv.fit_arrays(y + 9 * z, v + 9 * z, z, cluster=label)


@pytest.mark.parametrize(
    "make",
    [
        lambda: episode(12),
        lambda: episode(190),
        two_treated,
        lambda: clustered(10, 5, 30),
        lambda: clustered(3, 1, 30),
    ],
)
def test_a_set_that_no_strength_can_bound_says_why_and_names_one_that_works(make):
    fit = make()
    test = fit.anderson_rubin()
    assert np.isinf(test.intervals).any() and re.search(
        "unbounded because|cannot reject|little power", text(fit)
    )
    drawn = "bootstrap=9999" in test.notes[0]
    assert drawn or "impose_null=False" in test.notes[0]
    other = fit.anderson_rubin(**{"bootstrap": 9999} if drawn else {"impose_null": False})
    assert np.isfinite(other.intervals).all() and (drawn or "too often" in other.notes[0])


def test_a_set_that_is_unbounded_through_weakness_gets_no_note():
    fit = weakiv.fit("y ~ 1 | x ~ z1", sample(strength=0))
    assert np.isinf(fit.anderson_rubin().intervals).any() and not fit.anderson_rubin().notes
    assert not fit.anderson_rubin(impose_null=False).notes


def with_f(f):
    rng = np.random.default_rng(0)
    z, v, u = np.linalg.qr(rng.normal(size=(400, 3)))[0].T
    return weakiv.fit_arrays(u + v, z * np.sqrt(f / 399) + v, z, intercept=False, vcov="iid")


@pytest.mark.parametrize(
    ("alpha", "values"),
    [
        (0.05, {10: 3.430, 20: 2.602, 50: 2.143, 104.7: 1.960, 1e6: 1.960}),
        (0.01, {10: 8.858, 20: 4.848, 50: 3.467, 252.34: 2.726, 1e6: 2.726}),
    ],
)
def test_tf_has_the_published_critical_values(alpha, values):
    for f, value in values.items():
        fit = with_f(f)
        found, estimate = fit.tf(alpha), fit.estimates["2sls"]
        assert found.critical_value == pytest.approx(value, abs=1e-3) and not found.notes
        half = found.critical_value * estimate.se
        assert found.se == pytest.approx(half / stats.norm.isf(alpha / 2))
        np.testing.assert_allclose(found.intervals, [(estimate.coef - half, estimate.coef + half)])


def test_tf_falls_from_infinity_at_the_threshold():
    assert with_f(3.84).tf().intervals == WHOLE and "whole line" in str(with_f(3.84).tf())
    values = [with_f(3.841459 + step).tf().critical_value for step in np.geomspace(1e-5, 99, 40)]
    assert np.isfinite(values).all() and (np.diff(values) < 0).all()


def test_tf_is_refused_with_the_remedy():
    with pytest.raises(InputError, match=r"alpha=0\.05 and alpha=0\.01"):
        with_f(10).tf(0.1)
    with pytest.raises(InputError, match=r"one instrument.*anderson_rubin"):
        clustered(10, 2).tf()
    assert "With 10 clusters, tF may cover too rarely" in clustered(10, 1, 3).tf().notes[0]


@pytest.mark.rates
@pytest.mark.parametrize("name", DESIGNS)
def test_the_bootstrap_set_covers_or_warns(name):
    found = measure(*DESIGNS[name], samples=1000)["bootstrap"]
    assert found.covers > 0.91 or found.warned > 0.5
