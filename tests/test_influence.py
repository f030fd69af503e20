"""Where the doubt comes from: the units' shares, and the fit without one."""

import pickle

import numpy as np
import pandas as pd
import pytest
from datasets import sample
from designs import Case
from reference import jackknife

import weakiv
from weakiv import InputError


def text(fit):
    return " ".join(str(fit).split())


@pytest.mark.parametrize("cluster", [None, "h", "a"])
@pytest.mark.parametrize("effects", [(), ("h",), ("a", "b")], ids=str)
@pytest.mark.parametrize("instruments", [("z1",), ("C(c)", "z2")], ids=str)
def test_the_shares_and_estimates_are_those_of_the_reference_and_of_refits(
    cluster, effects, instruments
):
    data = sample(700).assign(h=lambda d: d.t % 40).rename(index="r{}".format)
    options = {"weights": "weight"} | ({"cluster": cluster} if cluster else {})
    case = Case(0, 0, 0, instruments, ("w1",), effects, True, options)
    found, units = case.fit(data).influence(), data[cluster] if cluster else data.index.to_series()
    observed, designed, _ = jackknife.variances(
        case.reference(data), "2sls", pd.factorize(units, sort=True)[0]
    )
    shares = {"leverage": designed / designed.sum(), "variance": observed / observed.sum()}
    expected = pd.DataFrame(shares, np.unique(units)).nlargest(10, "variance")
    assert list(found) == ["rows", "leverage", "variance", "coef_without"]
    assert list(found.index) == list(expected.index) and found.index.name == (cluster or "row")
    np.testing.assert_allclose(found[list(shares)], expected, rtol=1e-7)
    for label, row in found.head(3).iterrows():
        without = case.fit(data[units != label])
        assert row.rows == len(data) - without.n
        assert row.coef_without == pytest.approx(without.estimates["2sls"].coef, rel=1e-6)


def outlier():
    rng = np.random.default_rng(0)
    z, u, v = rng.normal(size=(3, 2000))
    z[17], v[17] = 9, 25
    x = 0.6 * z + v
    frame = {"y": x + u, "x": x, "z": z, "w": u**2, "state": [f"s{i % 100}" for i in range(2000)]}
    return pd.DataFrame(frame, index=np.arange(2000) + 1000).assign(year=np.arange(2000) // 20)


@pytest.mark.parametrize(
    ("cluster", "name", "query"),
    [
        (None, "row 1017", "index != 1017"),
        ("state", "state = s17", "state != 's17'"),
        (["year", "state"], None, None),
    ],
)
def test_the_report_names_a_unit_that_dominates_and_fits_without_it(cluster, name, query):
    data = outlier()
    fit = weakiv.fit("y ~ 1 | x ~ z", data, cluster=cluster)
    top = fit.influence()
    name = name or f"{top.index.name} = {top.index[0]}"
    query = query or f"{top.index.name} != {top.index[:1].tolist()[0]!r}"
    without = weakiv.fit("y ~ 1 | x ~ z", data.query(query), cluster=cluster)
    assert fit.verdict() == "unconfirmed" and without.verdict() == "strong"
    assert (
        f"{top.variance.iloc[0]:.0%} of its variance comes from {name}, without which the F is "
        f"{without.f_effective:.2f} and 2SLS is {without.estimates['2sls'].coef:.4g}"
    ) in text(pickle.loads(pickle.dumps(fit)))
    assert data.equals(outlier()) and len(str(fit).splitlines()) <= 28


def test_plain_arrays_name_the_position_and_are_not_changed():
    y, x, z = (outlier()[name].to_numpy(copy=True) for name in "yxz")
    assert "comes from row 17," in text(weakiv.fit_arrays(y, x, z)) and np.isfinite(y).all()


def test_dropped_rows_do_not_shift_the_labels():
    data = outlier()
    data.loc[1003, "y"] = np.nan
    assert weakiv.fit("y ~ 1 | x ~ z", data).influence().index[0] == 1017


def test_several_regressors_each_get_an_estimate():
    formula, data = "y ~ 1 | x + w2 ~ z1 + z2 + z3", sample()
    top = weakiv.fit(formula, data, cluster="h").influence()
    without = weakiv.fit(formula, data[data.h != top.index[0]], cluster="h").estimates["2sls"]
    for name, estimate in without.items():
        assert top[f"coef_without_{name}"].iloc[0] == pytest.approx(estimate.coef, rel=1e-6)


def test_small_cells_are_named_by_their_level():
    data = sample().assign(pair=np.arange(600) // 2)
    top = weakiv.fit("y ~ 1 | pair | x ~ z1", data).influence()
    assert top.index.name == "pair" and (top.rows == 2).all()


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"vcov": "iid"}, "cluster="),
        ({"lags": 2}, "cluster="),
        ({"jackknife": False}, "jackknife=True"),
    ],
)
def test_it_is_refused_with_the_remedy(options, remedy):
    with pytest.raises(InputError, match=remedy):
        weakiv.fit("y ~ 1 | x ~ z1", sample(), **options).influence()
