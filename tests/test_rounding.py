"""A column is dropped only if it is collinear. Where rounding hides that, there is no verdict."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from datasets import assert_same, noted, sample
from reference import dummies
from test_sparse import forced

import weakiv
from weakiv import InputError

DATA = sample(1600, strength=1).assign(step=lambda d: d.t % 8 - 3, state=lambda d: d.g % 20)
DATA["x"] += np.sin(DATA.state) * DATA.step**2


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ C(state):v + C(state):I(v**2) | state | x ~ z1",
        "y ~ C(state):v + C(state):I(v**2) + C(state):I(v**3) | state + v | x ~ z1 + z2",
        "y ~ C(state):v + C(state):I(v**2) | state^c | x ~ C(judge)",
        "y ~ C(state):v + C(state):I(v**2) + C(state) | x ~ z1",
        "y ~ v + I(v**2) + C(state):v + C(state):I(v**2) | state | x ~ z1",
        "y ~ w1 | state | x ~ C(state):v + C(state):I(v**2)",
        "y ~ v + I(v**2) + I(v**3) + I(v**4) | x ~ z1",
    ],
)
def test_trends_in_raw_years(formula, weights):
    raw, centred = (DATA.assign(v=DATA.step + origin) for origin in (2013, 0))
    expected = weakiv.fit(formula, centred, weights=weights)
    for data in (raw, ds.dataset(pa.table(raw))):
        fit = weakiv.fit(formula, data, weights=weights)
        assert_same(fit, expected, 1e-6)
        assert fit.is_strong() is not None and not noted(fit, "ounding")


@pytest.mark.parametrize("unit", [1, 3600, 1e9])
def test_slopes_on_timestamps(unit):
    formula, origin = "y ~ C(state):v | state | x ~ z1", 1.7e18 if unit == 1e9 else 1.7e9
    fit = weakiv.fit(formula, DATA.assign(v=origin + unit * DATA.t))
    assert_same(fit, weakiv.fit(formula, DATA.assign(v=DATA.t)), 1e-7)


@pytest.mark.parametrize(
    ("formula", "origin"),
    [
        ("y ~ v + I(v**2) | x ~ z1", 1.7e9),
        ("y ~ C(state):v + C(state):I(v**2) | state | x ~ z1", 1.7e9),
        ("y ~ C(state):v | x ~ z1", 1.7e7),
        ("y ~ v + I(v**2) + I(v**3) + I(v**4) + I(v**5) + I(v**6) | x ~ z1", 2013),
    ],
)
def test_where_rounding_hides_the_rank_there_is_no_verdict(formula, origin):
    fit = weakiv.fit(formula, DATA.assign(v=DATA.step + origin))
    assert fit.is_strong() is None and noted(fit, "Rounding hides", "Subtract a typical value")
    assert "Do not trust" in str(fit)
    assert weakiv.fit(formula, DATA.assign(v=DATA.step)).is_strong() is not None


def test_slopes_that_are_truly_collinear_are_dropped_with_no_warning():
    data = DATA.assign(v=2010.1 + DATA.state % 3 * (DATA.t % 2))
    fit = weakiv.fit("y ~ C(state):v + C(state):I(v**2) + C(state):I(v / 3) | state | x ~ z1", data)
    assert_same(fit, weakiv.fit("y ~ C(state):I(v > 2010.5) | state | x ~ z1", data))
    assert not noted(fit, "ounding")


@pytest.mark.parametrize(("value", "drop"), [(1e12, True), (1e300, True), (1e12, False)])
def test_a_huge_value_in_a_singleton(value, drop):
    data, formula = DATA.copy(), "y ~ 1 | a | x ~ z1 + z2"
    data.loc[0, ["a", "z1"]] = 99, value
    tame = data.assign(z1=DATA.z1)
    assert_same(*(weakiv.fit(formula, d, drop_singletons=drop) for d in (data, tame)), 1e-7)


def test_two_clusters_are_named_as_the_cause():
    data = sample(96).assign(firm=np.arange(96) // 2, year=np.arange(96) % 2)
    with pytest.raises(InputError, match="only 2 clusters"):
        weakiv.fit("y ~ w1 | firm + year | x ~ z1", data, cluster="year")
    assert weakiv.fit("y ~ w1 | firm + year | x ~ z1", data).f_effective > 0


def dense_statistics(data, cells):
    """The effective and robust F and UJIVE, by QR, without each cell's heaviest judge."""
    roots = np.sqrt(data.weight.to_numpy())
    judges = np.delete(dummies(data.judge), data.judge[data.groupby(cells).weight.idxmax()], axis=1)
    controls = np.column_stack([dummies(cells), data.w1])
    q = np.linalg.qr(np.column_stack([controls, judges]) * roots[:, None])[0]
    z, x, y = q[:, controls.shape[1] :], roots * data.x.to_numpy(), roots * data.y.to_numpy()
    g, v, n = z.T @ x, x - q @ (q.T @ x), len(x)
    w2 = (z.T * v**2) @ z * n / (n - q.shape[1])
    leniency = z @ g - (z**2).sum(1) / (1 - (q**2).sum(1)) * v
    return [
        g @ g / np.trace(w2),
        g @ np.linalg.solve(w2, g) / len(g),
        leniency @ y / (leniency @ x),
    ]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("effects", ["0", "court"])
@pytest.mark.parametrize(("weight", "noise"), [(1e4, 1), (1e8, 1), (1e-8, 1), (1, 3000)])
@pytest.mark.parametrize("odd", [[3], [3, 14], [29]], ids=str)
def test_judges_with_huge_weights_or_noise(odd, weight, noise, effects, sparse):
    data = sample(900, judges=30).assign(court=lambda d: d.judge // 10 * (effects != "0"))
    is_odd = data.judge.isin(odd)
    data = data.assign(
        weight=np.where(is_odd, weight, 1), x=data.x + is_odd * (noise - 1) * data.z3
    )
    formula, expected = f"y ~ w1 | {effects} | x ~ C(judge)", dense_statistics(data, data.court)
    fit, jive = (
        forced(sparse, lambda call=call: call(formula, data, weights="weight"))
        for call in (weakiv.fit, weakiv.ujive)
    )
    found = [fit.f_effective, fit.f_robust, jive.coef]
    if len(odd) == 1 or not noted(fit, "rounding"):
        np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    "formula", ["y ~ w | x ~ z", "y ~ w | pair | x + e ~ z + e2", "y ~ w | x ~ C(side)"]
)
@pytest.mark.parametrize("size", [1, 100, 100_000])
def test_a_first_stage_of_exactly_zero(formula, size):
    rng, side = np.random.default_rng(0), np.tile([1, -1], 200)
    w, v = np.repeat(rng.integers(-9, 10, (2, 200)), 2, axis=1)
    data = pd.DataFrame({"w": w, "x": size * w + v, "z": size * w + side, "side": side})
    data = data.assign(y=v + rng.normal(size=400), pair=np.arange(400) // 20)
    data["e2"] = side * np.repeat(rng.integers(-9, 10, 200), 2)
    fit = weakiv.fit(formula, data.assign(e=data.e2 + rng.normal(size=400)))
    assert fit.f == fit.f_effective == 0 and noted(fit, "first stage is exactly zero")
    assert fit.tidy().coef.drop("ols").isna().all() and fit.is_strong() is False
