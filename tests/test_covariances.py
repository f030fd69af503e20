"""Conley, Thompson, multiway clusters, Driscoll-Kraay in a panel, and automatic lags."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from datasets import assert_same, load, noted, sample
from reference.model import Reference, conley_kernel, dummies, kernel
from test_sparse import forced

import weakiv
from weakiv import InputError

RNG = np.random.default_rng(1)
DATA = sample(900, strength=0.6).assign(
    lat=RNG.uniform(30, 45, 900),
    lon=RNG.uniform(-110, -80, 900),
    m=RNG.integers(0, 70, 900),
    o=RNG.integers(0, 80, 900),
    year=lambda d: d.period % 45,
    q=lambda d: d.w2 - d.x,
    x2=lambda d: d.x * d.weight + 3 * d.z2,
)
MAP = {"lat": "lat", "lon": "lon", "km": 120}
# The options, the kernel, and the clusters that set the factor.
KINDS = {
    "uniform": ({"conley": MAP}, conley_kernel(DATA.lat, DATA.lon, 120), None),
    "bartlett": (
        {"conley": MAP | {"km": 300, "kernel": "bartlett"}},
        conley_kernel(DATA.lat, DATA.lon, 300, "bartlett"),
        None,
    ),
    "thompson": (
        {"cluster": "g", "lags": 2, "time": "year"},
        kernel(900, [DATA.g], 2, DATA.year),
        45,
    ),
    "three-way": ({"cluster": ["g", "h", "m"]}, kernel(900, [DATA.g, DATA.h, DATA.m]), 70),
    "four-way": ({"cluster": "g + h + m + o"}, kernel(900, [DATA.g, DATA.h, DATA.m, DATA.o]), 70),
    "driscoll-kraay": (
        {"vcov": "driscoll-kraay", "lags": 2, "time": "year", "panel": "g"},
        kernel(900, (), 2, DATA.year),
        None,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("judges", "sparse"), [(False, None), (True, None), (True, True)])
def test_every_statistic_equals_the_dense_kernel(kind, judges, sparse):
    options, pairs, clusters = KINDS[kind]
    z = dummies(DATA.b)[:, 1:] if judges else DATA[["z1", "z2", "z3"]]
    formula = f"y ~ w1 | a | x ~ {'C(b)' if judges else 'z1 + z2 + z3'}"
    options = options | {"weights": "weight", "show_controls": True}
    fit = forced(sparse, lambda: weakiv.fit(formula, DATA, **options))
    controls = np.column_stack([DATA.w1, dummies(DATA.a)])
    dense = Reference(DATA.y, DATA.x, z, controls, pairs, DATA.weight, clusters)
    for name, own in fit.estimates.items():
        np.testing.assert_allclose([own.coef, own.se], dense.estimate(name), rtol=1e-8)
    for name in ("2sls", "gmmf"):
        test, expected = fit.test(name), [dense.statistic(name), dense.test(name, "ols")[1]]
        np.testing.assert_allclose([test.statistic, test.critical_value], expected, rtol=1e-6)
    assert fit.hansen_j.statistic == pytest.approx(dense.hansen_j(), rel=1e-8)
    found = fit.anderson_rubin(0.4, impose_null=False).statistic
    assert found == pytest.approx(dense.robust_statistics(0.4, False)[0], rel=1e-7)
    ols = weakiv.fit(formula.replace("w1 | a | x", "x | a | w1"), DATA, **options).estimates["ols"]
    np.testing.assert_allclose(fit.controls("ols").loc["w1"][:2], [ols.coef, ols.se], rtol=1e-8)


@pytest.mark.parametrize("kind", [*KINDS, "auto"])
def test_each_is_a_full_member(kind):
    options = KINDS[kind][0] if kind in KINDS else {"lags": "auto", "time": "t"}
    fits = weakiv.fit_each("y + q ~ w1 | a | csw(x, x2) ~ z1 + z2 + z3", DATA, **options)
    assert len(fits) == 4 and "Verdict" in str(fits)
    for label, fit in fits.items():
        alone = weakiv.fit(label, DATA, **options)
        assert str(fit) == str(alone) == str(pickle.loads(pickle.dumps(fit)))
        assert fit.to_dict()["covariance"] == alone.to_dict()["covariance"]
        assert fit.test(method="jackknife").statistic < fit.f_effective * 1.5
        if kind not in ("auto", "driscoll-kraay"):
            assert len(fit.influence()) == 10


@pytest.mark.parametrize("kind", KINDS)
def test_several_regressors_have_the_first_stages_of_each_alone(kind):
    options = KINDS[kind][0]
    both = weakiv.fit("y ~ w1 | x + x2 ~ z1 + z2 + z3", DATA, show_controls=True, **options)
    alone = weakiv.fit("y ~ w1 + x | x2 ~ z1 + z2 + z3", DATA, show_controls=True, **options)
    own = both.estimates["ols"]["x"]
    np.testing.assert_allclose([own.coef, own.se], alone.controls("ols").loc["x"][:2], rtol=1e-8)
    alone = weakiv.fit("y ~ w1 | x2 ~ z1 + z2 + z3", DATA, **options)
    assert both.strength().f_effective["x2"] == pytest.approx(alone.f_effective, rel=1e-8)


@pytest.mark.parametrize("kind", ["uniform", "bartlett"])
@pytest.mark.parametrize(
    ("lat", "lon", "km"),
    [
        ((80, 90), (-180, 180), 150),
        ((-90, -85), (0, 360), 100),
        ((-5, 5), (175, 185), 90),
        ((-90, 90), (-180, 180), 6000),
        ((0, 1e-4), (0, 1e-4), 1e-3),
    ],
)
def test_the_search_finds_every_pair_on_the_globe(lat, lon, km, kind):
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"lat": rng.uniform(*lat, 500), "lon": rng.uniform(*lon, 500)})
    places = places.iloc[rng.integers(0, 500, 900)].reset_index(drop=True)
    wrapped = places.lon.where((places.lon < 180) | (places.index % 2 == 0), places.lon - 360)
    data = DATA.assign(lat=places.lat, lon=wrapped)
    fit = weakiv.fit("y ~ 1 | x ~ z1", data, conley=MAP | {"km": km, "kernel": kind})
    pairs = conley_kernel(places.lat, places.lon, km, kind)
    dense = Reference(DATA.y, DATA.x, DATA[["z1"]], np.ones((900, 1)), pairs)
    assert fit.f_effective == pytest.approx(dense.statistic("2sls"), rel=1e-7)


def test_conley_on_arrays_with_gaps_and_at_any_thread_count():
    data = pd.concat([DATA] * 40, ignore_index=True).assign(lon=RNG.uniform(0, 60, 36_000))
    data.loc[20_001, "lat"] = np.nan
    fit = weakiv.fit("y ~ 1 | x ~ z1", data, conley=MAP)
    assert fit.n == 35_999 and noted(fit, "lat: 1")
    kept = data.dropna()
    weakiv.set_threads(1)
    try:
        places = {"lat": kept.lat.to_numpy(), "lon": kept.lon.to_numpy(), "km": 120}
        arrays = weakiv.fit_arrays(kept.y, kept.x, kept.z1, conley=places)
        assert weakiv.fit("y ~ 1 | x ~ z1", data, conley=MAP).f_effective == fit.f_effective
    finally:
        weakiv.set_threads(None)
    assert_same(arrays, fit)


def test_a_cutoff_that_is_large_for_the_map_warns_and_is_not_strong():
    data = DATA.assign(x=DATA.x + DATA.z1)
    assert weakiv.fit("y ~ 1 | x ~ z1", data, conley=MAP).verdict() == "strong"
    fit = weakiv.fit("y ~ 1 | x ~ z1", data, conley=MAP | {"km": 4000, "kernel": "bartlett"})
    assert noted(fit, "large for this map") and not fit.is_strong()


def test_multiway_clusters_on_a_stream_and_without_tables():
    options = KINDS["three-way"][0]
    fit = weakiv.fit("y ~ w1 | g | x ~ z1 + z2", DATA, **options)
    assert_same(weakiv.fit("y ~ w1 | g | x ~ z1 + z2", pl.from_pandas(DATA).lazy(), **options), fit)
    spare = {name: pd.Categorical(DATA[name], range(3000)) for name in "ghm"}
    assert_same(weakiv.fit("y ~ w1 | g | x ~ z1 + z2", DATA.assign(**spare), **options), fit)


def test_panel_serves_only_the_lags_under_driscoll_kraay():
    clock = {"time": "period", "lags": 2}
    fit = weakiv.fit("y ~ lag(y) | x ~ z1", DATA, vcov="driscoll-kraay", panel="unit", **clock)
    earlier = DATA.assign(period=DATA.period + 1, before=DATA.y)[["unit", "period", "before"]]
    assert_same(fit, weakiv.fit("y ~ before | x ~ z1", DATA.merge(earlier), **clock))
    options = {"vcov": "driscoll-kraay", "time": "period", "panel": "unit"}
    fits = weakiv.local_projections("y ~ 1 | x ~ z1", DATA, horizons=[2], **options)
    assert_same(fits[2], weakiv.fit("lag(y, -2) ~ 1 | x ~ z1", DATA, lags=3, **options))


def newey_west(h, time, unit):
    sums, periods = h.groupby([unit, time]).sum(), time.nunique()
    pilot, (units, times) = int(4 * (periods / 100) ** (2 / 9)), zip(*sums.index, strict=True)
    earlier = (list(zip(units, np.array(times) - j, strict=True)) for j in range(pilot + 1))
    sigma = np.array([np.nansum(sums.to_numpy() * sums.reindex(own).to_numpy()) for own in earlier])
    ratio = 2 * np.arange(pilot + 1) @ sigma / (2 * sigma.sum() - sigma[0])
    return min(periods - 1, int(1.1447 * (ratio**2 * periods) ** (1 / 3)))


@pytest.mark.parametrize(
    "options",
    [
        {"time": "t"},
        {"time": "period"},
        {"time": "period", "panel": "unit"},
        {"time": "year", "cluster": "g"},
    ],
    ids=str,
)
def test_automatic_lags_follow_the_rule_and_take_the_largest(options):
    wave = np.sin(DATA[options["time"]] / 3)
    data = DATA.assign(z1=DATA.z1 + wave, x2=DATA.x2 + 9 * np.cos(DATA[options["time"]] / 5))
    root, chosen = np.sqrt(data[["weight"]].to_numpy()), []
    for name in ("x", "x2"):
        dense = Reference(data.y, data[name], data[["z1", "z2"]], root**0, None, data.weight)
        h = pd.Series(dense.project @ dense.x * dense.v[:, 1])
        chosen.append(
            newey_west(
                h,
                data[options["time"]],
                data[options["panel"]] if "panel" in options else 0 * data.t,
            )
        )
    for regressors, lags in (("x", chosen[0]), ("x2", chosen[1]), ("x + x2", max(chosen))):
        formula = f"y ~ 1 | {regressors} ~ z1 + z2"
        fit = weakiv.fit(formula, data, lags="auto", weights="weight", **options)
        assert noted(fit, f"chose {lags} lag") and f"{lags} lag" in fit.to_dict()["covariance"]
        fixed = weakiv.fit(formula, data, lags=lags, weights="weight", **options)
        pd.testing.assert_frame_equal(fit.tidy(), fixed.tidy())
    assert max(chosen) > 0


def test_wrapped_longitudes_give_the_same_fit():
    options = {"conley": {"lat": "lat", "lon": "long", "km": 100}}
    files = "rdatasets:datasets/quakes", "quakes_wrapped.parquet"
    assert_same(*(weakiv.fit("stations ~ 1 | mag ~ depth", load(f), **options) for f in files))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conley": 100}, "must be a dict"),
        ({"conley": MAP | {"cutoff": 1}}, "no key 'cutoff'"),
        ({"conley": {"lat": "lat", "lon": "lon"}}, "lacks the key 'km'"),
        ({"conley": MAP | {"kernel": "gauss"}}, "'uniform', 'bartlett'"),
        *(({"conley": MAP | {"km": km}}, "km must be") for km in (0, -1, np.inf, np.nan, "9")),
        ({"conley": MAP | {"lat": "lon", "lon": "lat"}}, "'lon' holds.*swapped"),
        ({"conley": MAP | {"lon": "t"}}, "longitude 't'.*0 to 360"),
        ({"conley": MAP | {"lon": "nope"}}, "no column 'nope'"),
        ({"conley": MAP | {"lon": "lat"}}, "both coordinates"),
        ({"conley": MAP | {"km": 5000}}, "every row is in range.*smaller km"),
        ({"conley": MAP | {"km": 1e300}}, "every row is in range"),
        *(
            ({"conley": MAP} | own, "Keep one")
            for own in ({"cluster": "g"}, {"lags": 1}, {"vcov": "iid"})
        ),
        ({"vcov": "driscoll-kraay", "lags": 1}, "needs time="),
        ({"vcov": "driscoll-kraay", "time": "t"}, "lags="),
        ({"vcov": "driscoll-kraay", "time": "t", "lags": 1, "cluster": "g"}, "Keep one"),
        ({"cluster": "g", "lags": 1}, "need time="),
        ({"cluster": ["g", "h"], "lags": 1, "time": "t"}, "takes one column"),
        ({"cluster": "t", "lags": 1, "time": "t"}, "both the cluster and the time"),
        ({"cluster": list("abcghmo")}, "1 to 6 columns"),
        ({"lags": "aic"}, "'auto'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        weakiv.fit("y ~ 1 | x ~ z1", DATA, **options)


@pytest.mark.parametrize("kind", ["uniform", "thompson", "driscoll-kraay"])
def test_what_cannot_work_is_refused_with_the_reason(kind):
    with pytest.raises(InputError, match="Load the columns into memory"):
        weakiv.fit("y ~ 1 | x ~ z1", pl.from_pandas(DATA).lazy(), **KINDS[kind][0])
    with pytest.raises(InputError, match="one-way clusters"):
        weakiv.fit("y ~ 1 | x ~ z1", DATA, **KINDS[kind][0]).anderson_rubin(bootstrap=99)
