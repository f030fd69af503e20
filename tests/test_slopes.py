"""Absorbed slopes, against the same slopes as ordinary columns and against dense least squares."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from datasets import assert_same, noted, sample
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import dummies
from scipy import linalg, sparse
from test_sparse import forced

import weakiv
from weakiv import InputError

EFFECTS = [
    "h[year]",
    "h[year] + year",
    "h[year, I(year**2)] + state^year",
    "h[[w2]]",
    "h[[year]] + a",
    "h[year] + a[w2] + b",
    "h[year, flat, I(3 * year)] + a + a^b + state^b",
    "g + h[year, w2]",
    "a^b[w2]",
]
OPTIONS = [
    {},
    {"vcov": "iid"},
    {"cluster": "h"},
    {"cluster": "state"},
    {"cluster": "mixed"},
    {"cluster": ["h", "mixed"]},
    {"lags": 2, "time": "t"},
]


def panel(seed, n=700):
    """Some levels of `h` have one or two rows."""
    data, rng = sample(n, seed, judges=5), np.random.default_rng(seed)
    data["h"] = np.minimum(rng.geometric(0.06, n), 70)
    data = data.assign(year=2000 + data.t % 6, state=data.h % 12, flat=data.h / 7)
    return data.assign(mixed=data.t % 17)


def everything(fit):
    check, found = fit.test(method="jackknife"), fit.to_dict()["estimates"]["2sls"]
    found = [*found.get("coefficients", {"x": found}).values()]
    numbers = [fit.n, fit.k, fit.f, fit.f_effective, fit.f_robust, check.statistic, check.pvalue]
    return [*numbers, *(own[key] or 0 for own in found for key in ("coef", "se"))]


@settings(max_examples=120)
@given(
    st.integers(0, 2**30),
    st.sampled_from(EFFECTS),
    st.sampled_from(["x ~ z1", "x ~ z1 + z2", "x ~ C(judge)", "x + x:weight ~ z1 + z2 + z3"]),
    st.sampled_from(OPTIONS),
    st.sampled_from([None, "weight"]),
    st.booleans(),
)
def test_absorbing_changes_nothing(seed, effects, stage, options, weights, singletons):
    formula, data = f"y ~ w1 | {effects} | {stage}", panel(seed)
    options = options | {"weights": weights, "drop_singletons": singletons}
    fits = [forced(way, lambda: weakiv.fit(formula, data, **options)) for way in (True, False)]
    np.testing.assert_allclose(*map(everything, fits), rtol=1e-7, atol=1e-12)
    if options.get("cluster") in ("state", "mixed") and stage.startswith("x ~ z"):
        drawn = [fit.anderson_rubin(0.4, bootstrap=199).pvalue for fit in fits]
        assert drawn[0] == drawn[1]
        pd.testing.assert_frame_equal(*(fit.influence() for fit in fits), rtol=1e-6)


@pytest.mark.parametrize(
    ("brackets", "written"),
    [("h[year, w2]", "h + year:C(h) + w2:C(h)"), ("a + h[[w2]]", "a + w2:C(h)")],
)
def test_the_spellings_agree_in_memory_and_on_a_stream(brackets, written):
    data = sample(2000).assign(year=lambda d: 1990 + d.t % 30)
    fit = weakiv.fit(f"y ~ w1 | {brackets} | x ~ z1 + z2", data, cluster="g")
    assert_same(fit, weakiv.fit(f"y ~ w1 | {written} | x ~ z1 + z2", data, cluster="g"))
    stream = ds.dataset(pa.Table.from_batches(pa.table(data).to_batches(300)))
    assert_same(fit, weakiv.fit(f"y ~ w1 | {brackets} | x ~ z1 + z2", stream, cluster="g"))
    assert "h[[w2]]" in fit.to_dict()["fixed_effects"] and fit.to_dict()["controls"] == ["w1"]
    assert not noted(fit, "slope")


@pytest.mark.parametrize("origin", [0, 2000, 1.7e9])
@pytest.mark.parametrize("rows", [5, 3000])
def test_raw_years_and_timestamps_stay_exact(origin, rows):
    data = sample(70 * rows).assign(id=lambda d: d.index % 70, s=lambda d: d.index // 70 % 20)
    fit = weakiv.fit("y ~ w1 | id[when] + s | x ~ z1", data.assign(when=data.s + origin))
    columns = data[["y", "x", "z1", "w1"]].to_numpy().reshape(rows, 70, 4)
    # In a balanced panel, each projection can be taken in turn.
    basis = np.linalg.qr(np.c_[np.ones(rows), np.arange(rows) % 20])[0]
    columns = columns - np.tensordot(basis, np.tensordot(basis.T, columns, 1), 1)
    flat, years = columns.reshape(-1, 4), dummies(data.s)
    flat = flat - years @ (years.T @ flat / years.sum(0)[:, None])
    y, x, z = (
        flat[:, :3] - np.outer(flat[:, 3], flat[:, 3] @ flat[:, :3] / (flat[:, 3] @ flat[:, 3]))
    ).T
    assert fit.estimates["2sls"].coef == pytest.approx(z @ y / (z @ x), rel=1e-9)
    assert fit.estimates["2sls"].df == len(data) - 2 - (140 + min(rows, 20) - 2) and not fit.notes


@pytest.mark.parametrize("effects", ["id[t] + firm", "id + firm[t]", "id[t] + firm[t, w2]"])
def test_slopes_beside_effects_that_are_solved_iteratively(effects):
    data, rng = sample(70_000), np.random.default_rng(0)
    data = data.assign(id=data.index % 6000, firm=rng.integers(0, 5200, len(data)), t=data.t % 9)
    fit = weakiv.fit(f"y ~ 1 | {effects} | x ~ z1", data, drop_singletons=False)
    blocks = []
    for effect in effects.split(" + "):
        label, _, slopes = effect.strip("]").partition("[")
        for values in [
            np.ones(len(data)),
            *(data[s] - data[s].mean() for s in slopes.split(", ") if s),
        ]:
            blocks.append(sparse.csr_array((values, (data.index, data[label]))))
    columns = sparse.hstack(blocks).tocsr()
    z = data.z1 - columns @ sparse.linalg.lsmr(columns, data.z1, atol=1e-13, btol=1e-13)[0]
    assert fit.estimates["2sls"].coef == pytest.approx(z @ data.y / (z @ data.x), rel=1e-7)


def test_a_slope_that_is_constant_in_every_level_is_named():
    data = sample(2000).assign(flat=lambda d: d.h / 7)
    assert noted(weakiv.fit("y ~ 1 | h[flat] | x ~ z1", data), "Dropped the slope 'h[[flat]]'")


@pytest.mark.parametrize(
    ("effect", "message"),
    [
        ("h[]", "names no column"),
        ("h[[ ]]", "names no column"),
        ("h[w2,]", "names no column"),
        ("h[text]", r"'text' is text or categorical.*h\^text"),
        ("h[kind]", "'kind' is text or categorical"),
        ("h[C(a)]", "text or categorical"),
        ("h[huge]", r"huge.*infinite"),
        ("h[day]", "holds dates"),
        ("h[w1 + w2]", r"I\(w1 \+ w2\)"),
        ("h[w1][w2]", r"group\[column\]"),
    ],
)
def test_bad_slopes_are_refused_with_the_remedy(effect, message):
    data = sample().assign(
        text=lambda d: d.a.map("t{}".format), kind=lambda d: d.a.astype("category")
    )
    data = data.assign(huge=data.w2.mask(data.t < 9, np.inf), day=pd.to_datetime(data.t, unit="D"))
    with pytest.raises(InputError, match=message):
        weakiv.fit(f"y ~ 1 | {effect} | x ~ z1", data)


def test_a_slope_among_the_controls_is_sent_to_the_effects():
    with pytest.raises(InputError, match=r"as in y ~ 1 \| h\[w2\] \| x ~ z"):
        weakiv.fit("y ~ h[w2] | x ~ z1", sample())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("effects", "clusters"), [("a[t] + g[t]", 15), ("a[t] + g[t]", 3), ("a[t, w2] + b", 3)]
)
def test_the_check_where_the_effects_nearly_fit_every_row(effects, clusters, seed):
    data, rng = sample(800, seed, strength=1), np.random.default_rng(seed)
    for name, count in {"a": 200, "g": 170, "t": 10, "state": clusters}.items():
        data[name] = rng.integers(0, count, 800)
    blocks = []
    for effect in effects.split(" + "):
        label, _, slopes = effect.strip("]").partition("[")
        levels = dummies(data[label])
        blocks += [levels, *(levels * data[[s]].to_numpy() for s in slopes.split(", ") if s)]
    controls = np.hstack(blocks)

    def partialled(rows):
        basis = linalg.orth(controls[rows], rcond=1e-10)
        columns = data[["y", "x", "z1"]].to_numpy()[rows]
        return basis, *(columns - basis @ (basis.T @ columns)).T

    basis, _, x, z = partialled(slice(None))
    basis, v, scores = np.c_[basis, z / np.linalg.norm(z)], x - z * (z @ x) / (z @ z), []
    for rows in dummies(data.state).T > 0:
        values, vectors = np.linalg.eigh(np.eye(rows.sum()) - basis[rows] @ basis[rows].T)
        parts = ((z[rows] @ vectors) * (v[rows] @ vectors))[values > 1e-8]
        scores.append([parts @ values[values > 1e-8] ** power for power in (-0.5, -1)])
    observed = np.square(scores)[:, 0]
    fit = weakiv.fit(f"y ~ 1 | {effects} | x ~ z1", data, cluster="state", drop_singletons=False)
    found, statistic = fit.influence(), fit.test(method="jackknife").statistic
    np.testing.assert_allclose(found.variance, (observed / observed.sum())[found.index], rtol=1e-6)
    allowed = [0, *((z @ x) ** 2 / np.square(scores).sum(0))]
    assert any(statistic == pytest.approx(own, rel=1e-6) for own in allowed)
    _, y, x, z = partialled((data.state != found.index[0]).to_numpy())
    if z @ z > 1e-6:
        assert found.coef_without.iloc[0] == pytest.approx(z @ y / (z @ x), rel=1e-5)
