"""fit_shift_share, against its definitions in dense algebra."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from datasets import assert_same, load, noted
from reference.model import dummies, orthonormal
from scipy import sparse

import weakiv
from weakiv import InputError

RNG, N, J = np.random.default_rng(0), 400, 90
SHOCKS = pd.DataFrame(RNG.normal(size=(J, 2)), [f"s{j}" for j in range(J)], ["g", "g2"])
SHOCKS = SHOCKS.assign(era=np.arange(J) % 3, sector=np.arange(J) // 2)
S = RNG.gamma(0.5, size=(N, J)) * (RNG.random((N, J)) < 0.2) / 10
SHARES = pd.DataFrame(S, [f"r{i}" for i in range(N)], SHOCKS.index)
DATA = pd.DataFrame(RNG.normal(size=(N, 4)), SHARES.index, ["w", "u", "v", "e"])
DATA = DATA.assign(area=np.arange(N) % 5, pop=RNG.uniform(1, 4, N))
DATA["x"] = 3 * SHARES @ (SHOCKS.g + SHOCKS.g2) + DATA.u + DATA.v
DATA["x2"], DATA["y"] = 4 * SHARES @ SHOCKS.g2 + DATA.e, DATA.x + DATA.u + DATA.w
OPTIONS = {"shock_controls": "C(era)", "cluster": "sector", "weights": "pop"}


def fit(formula="y ~ w | area | x ~ g", data=DATA, **given):
    return weakiv.fit_shift_share(
        formula, data, **{"shares": SHARES, "shocks": SHOCKS} | OPTIONS | given
    )


def partialled(*columns):
    root = np.sqrt(DATA[["pop"]].to_numpy())
    basis = orthonormal(
        root * np.column_stack([DATA.w, dummies(DATA.area), S @ dummies(SHOCKS.era)])
    )
    both = root * np.column_stack(columns)
    return (both - basis @ (basis.T @ both)) / root


def regional(instruments, **columns):
    data = DATA.assign(**{f"q{j}": S @ (SHOCKS.era == j) for j in range(3)}, **columns)
    return weakiv.fit(f"y ~ w + q0 + q1 + q2 | area | x ~ {instruments}", data, weights="pop")


@pytest.mark.parametrize("stage", ["x ~ g", "x ~ g + g2", "x + x2 ~ g + g2 + I(g * g2)"])
def test_bhj_is_the_fit_on_the_shocks(stage):
    w, exposure = DATA["pop"].to_numpy(), S.T @ DATA["pop"]
    means = S.T @ (w[:, None] * partialled(DATA.y, DATA.x, DATA.x2)) / exposure[:, None]
    shocks = SHOCKS.assign(e=exposure, **dict(zip(["y", "x", "x2"], means.T, strict=True)))
    expected = weakiv.fit(f"y ~ C(era) | {stage}", shocks, weights="e", cluster="sector")
    found = fit(f"y ~ w | area | {stage}")
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy(), rtol=1e-7)
    pd.testing.assert_frame_equal(found.influence(), expected.influence(), rtol=1e-7)
    stored = json.loads(json.dumps(found.to_dict()))
    assert (stored["n"], stored["controls"][0], stored["fixed_effects"]) == (J, "w", ["area"])
    assert stored["shocks"]["effective"] == pytest.approx(exposure.sum() ** 2 / (exposure**2).sum())
    assert f"effective number {stored['shocks']['effective']:.1f}" in str(found)


@pytest.mark.parametrize("names", [["g"], ["g", "g2"]], ids=len)
def test_akm_has_the_shocks_scores(names):
    w, found = (
        DATA[["pop"]].to_numpy(),
        fit(f"y ~ w | area | x ~ {' + '.join(names)}", method="akm"),
    )
    y, x, *z = partialled(DATA.y, DATA.x, S @ SHOCKS[names]).T
    z, root = np.column_stack(z), np.sqrt(w)
    gamma, moment = np.linalg.lstsq(root * S, root * z)[0], (w * z).T @ x

    def meat(residual):
        scores = dummies(SHOCKS.sector).T @ (gamma * ((w * S).T @ residual)[:, None])
        return scores.T @ scores

    pi = np.linalg.solve((w * z).T @ z, moment)
    coef = pi @ (w * z).T @ y / (pi @ moment)
    own, w2 = found.estimates["2sls"], meat(x - z @ pi)
    se = np.sqrt(pi @ meat(y - coef * x) @ pi) / (pi @ moment)
    np.testing.assert_allclose([own.coef, own.se], [coef, se], rtol=1e-8)
    assert found.f_robust == pytest.approx(moment @ np.linalg.solve(w2, moment) / len(names))
    assert (found.n, own.df) == (N, None) and np.isnan(found.estimates["ols"].se)
    assert noted(found, "OLS has no standard error") and str(
        pickle.loads(pickle.dumps(found))
    ) == str(found)


def test_akm_is_strong_only_if_bhj_is():
    verdicts = set()
    for size in np.linspace(0, 1.6, 17):
        data = DATA.assign(x=size * 2 * SHARES @ SHOCKS.g + DATA.u + DATA.v)
        akm, bhj = (fit(data=data, method=method) for method in ("akm", "bhj"))
        assert akm.is_strong() == (akm.test().reject and bhj.is_strong())
        assert ("method='bhj'" in " ".join(str(akm).split())) == (akm.verdict() == "unconfirmed")
        verdicts.add(akm.verdict())
    assert verdicts == {"weak", "unconfirmed", "strong"}
    for call in (
        akm.influence,
        lambda: akm.test(method="jackknife"),
        lambda: akm.anderson_rubin(bootstrap=9),
    ):
        with pytest.raises(InputError, match="method='bhj'"):
            call()


def test_several_regressors_under_akm():
    found = fit("y ~ w | area | x + x2 ~ g + g2", method="akm")
    alone = fit("y ~ w | area | x2 ~ g + g2", method="akm")
    assert found.strength().f_effective["x2"] == pytest.approx(alone.f_effective)
    assert "Lewis-Mertens" in str(found)
    with pytest.raises(InputError, match="one instrument and one endogenous"):
        found.rotemberg()


@pytest.mark.parametrize("method", ["bhj", "akm"])
def test_rotemberg_weights_decompose_the_regional_estimate(method):
    data = DATA.copy()
    found = fit(data=data, method=method)
    data.loc[:, "x"] = 0.0
    table, coef = found.rotemberg(), regional("z", z=S @ SHOCKS.g).estimates["2sls"].coef
    assert table.weight.is_monotonic_decreasing and table.weight.sum() == pytest.approx(1)
    assert table.weight @ table.coef == pytest.approx(coef) == found.estimates["2sls"].coef
    alone = regional("s", s=SHARES[table.index[4]])
    np.testing.assert_allclose(
        table.iloc[4][["coef", "f"]], [alone.estimates["2sls"].coef, alone.f_robust]
    )
    assert f"{table.index[0]} ({table.weight.iloc[0]:.3f})" in str(found)


@pytest.mark.parametrize("method", ["bhj", "akm"])
def test_shares_in_any_form_and_order(method):
    expected = fit(method=method)
    spare = pd.concat([SHARES, SHARES.iloc[:3].set_axis(list("abc")) * np.nan]).assign(idle=0.0)
    more = pd.concat([SHOCKS, SHOCKS.iloc[:2].set_axis(["idle", "unused"]) * np.nan])
    for given in (
        {"shares": spare.iloc[::-1, ::-1], "shocks": more.sample(frac=1, random_state=0)},
        {"shares": SHARES.astype(pd.SparseDtype(float, 0))},
        {"shares": sparse.coo_matrix(S)},
        {"shares": S, "data": pl.from_pandas(DATA), "shocks": pl.from_pandas(SHOCKS)},
    ):
        assert_same(fit(method=method, **given), expected, rtol=1e-7)


@pytest.mark.parametrize("method", ["bhj", "akm"])
def test_dropped_regions_take_their_exposure_with_them(method):
    gone = SHARES.s7 > 0
    found = fit(data=DATA.assign(w=DATA.w.mask(gone)), method=method)
    assert_same(found, fit(data=DATA[~gone], method=method), rtol=1e-7)
    assert len(found.rotemberg()) == J - 1 and noted(found, f"Dropped {gone.sum()} rows")


def test_shares_that_sum_to_one_need_no_control():
    whole = SHARES.div(SHARES.sum(axis=1), axis=0)
    for shares in (whole, whole.astype("float32")):
        found = fit(shares=shares, shock_controls="1")
        assert noted(found, "Dropped", "sum of shares") and "Warning" not in str(found)
        assert_same(found, fit(shares=whole, shock_controls="1"), rtol=1e-5)


def test_labels_that_cannot_be_matched_and_what_is_on_the_shocks_are_named():
    found = fit(data=pl.from_pandas(DATA))
    assert noted(found, "matched to data by position") and not noted(fit(), "by position")
    assert noted(found, "OLS", "on the shocks")
    assert found.column("ols").__maketables_stat__("estimator") == "OLS (shocks)"
    with pytest.raises(InputError, match="no controls' coefficients"):
        found.controls()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"shares": SHARES.iloc[1:]}, "index of data are not in the index of shares, such as 'r0'"),
        (
            {"shocks": SHOCKS.iloc[1:]},
            "columns of shares are not in the index of shocks, such as 's0'",
        ),
        (
            {"shares": pd.concat([SHARES, SHARES.iloc[:1]])},
            "'r0' is repeated in the index of shares",
        ),
        (
            {"shocks": pd.concat([SHOCKS, SHOCKS.iloc[:1]])},
            "'s0' is repeated in the index of shocks",
        ),
        ({"data": DATA.iloc[[0, 0, 1]]}, "'r0' is repeated in the index of data"),
        ({"shares": S[1:]}, "399 rows, but data has 400"),
        ({"shares": S[:, 1:]}, "89 columns, but shocks has 90"),
        ({"shares": S[0]}, "must be a matrix"),
        ({"shares": 0 * S}, "Every share is zero"),
        ({"shares": SHARES.assign(name="a")}, "'name' of shares"),
        ({"shares": SHARES.assign(s3=-0.1)}, "shock 's3' in row 'r0' is negative"),
        ({"shares": SHARES.assign(s3=np.nan)}, "shock 's3' in row 'r0' is missing.*write 0"),
        (
            {"shocks": SHOCKS.assign(g=SHOCKS.g.drop("s5"))},
            "'g' is missing or infinite for shock 's5'",
        ),
        ({"shocks": SHOCKS.assign(sector=SHOCKS.sector.drop("s5"))}, "'sector' is missing"),
        ({"shocks": SHOCKS.assign(g=SHOCKS.era)}, "shock_controls explain the shocks 'g' fully"),
        ({"formula": "y ~ 1 | x ~ w"}, "uses 'w', a column of data"),
        ({"formula": "y ~ 1 | x ~ gg"}, "In shocks: The data has no column 'gg'"),
        ({"shock_controls": "I(g.astype('float32'))"}, "explain the shocks 'g' fully"),
        ({"cluster": "area"}, "'area', a column of data"),
        ({"shock_controls": "1 | era"}, r"as C\(column\)"),
        ({"method": "gps"}, "'bhj', 'akm'"),
        ({"data": pl.from_pandas(DATA).lazy()}, "in memory"),
        ({"method": "akm", "cluster": ["sector", "era"]}, "one cluster column"),
        ({"method": "akm", "data": DATA.iloc[:60]}, "no more shocks than rows.*'bhj'"),
        ({"method": "akm", "shares": SHARES.assign(s3=SHARES.s1 + SHARES.s2)}, "collinear.*'bhj'"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(InputError, match=message):
        fit(**given)
    if "'bhj'" in message and given["method"] == "akm":
        assert fit(**given | {"method": "bhj"}).n <= J


def test_akm_refuses_the_collinear_shares_of_the_china_shock():
    tables = {"shares": load("adh_shares.parquet"), "shocks": load("adh_shocks.parquet")}
    with pytest.raises(InputError, match="collinear"):
        weakiv.fit_shift_share(
            "d_sh_empl_mfg ~ t2 | shock ~ g", load("adh.parquet"), method="akm", **tables
        )


def test_rotemberg_needs_a_shift_share_fit():
    with pytest.raises(InputError, match="fit_shift_share"):
        regional("z", z=S @ SHOCKS.g).rotemberg()
