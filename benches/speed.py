"""Fits in memory, against NumPy, pyfixest and StatsPAI. Every contender's answer is checked."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from baselines import dense_baseline, judge_baseline
from measure import Row, Work, both_tests, ours, race, repeated
from workloads import (
    CONTROLS,
    DENSE_FORMULA,
    INSTRUMENTS,
    JUDGE_FORMULA,
    TWO_EFFECTS_FORMULA,
    dense_data,
    judge_data,
    two_effects_data,
)

import weakiv


def check(fit: weakiv.Fit, baseline: dict[str, float]) -> None:
    found = both_tests(fit)
    for name in ("2sls", "gmmf"):
        found |= {name: fit.estimates[name].coef, f"se_{name}": fit.estimates[name].se}
    for name, value in baseline.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-6, err_msg=name)


def pyfixest(formula: str, data: Any, coef: float, **options: Any) -> Work:
    import pyfixest as pf

    def work() -> None:
        model = pf.feols(formula, data, **{"vcov": "hetero", **options})
        model.IV_Diag()
        np.testing.assert_allclose(model.coef()["x"], coef, rtol=1e-4)

    return work


def dense() -> Iterator[Row]:
    from statspai import effective_f_test

    data = dense_data(10**6)
    columns = np.asfortranarray(data[[*CONTROLS, *INSTRUMENTS, "y", "x"]])
    for label, cluster in {"Dense, 1e6 rows": None, "Dense, 10,000 clusters": "g"}.items():
        check(
            weakiv.fit(DENSE_FORMULA, data, cluster=cluster, small_sample=False),
            dense_baseline(data, cluster),
        )
        fit = weakiv.fit(DENSE_FORMULA, data, cluster=cluster)

        def statspai(cluster: str | None = cluster, expected: float = fit.f_effective) -> None:
            found = effective_f_test(data, "x", INSTRUMENTS, CONTROLS, cluster=cluster)["F_eff"]
            np.testing.assert_allclose(found, expected, rtol=1e-6)

        vcov = {"CRV1": cluster} if cluster else "hetero"
        us, floor, numpy, peer, fixest = race(
            ours(DENSE_FORMULA, data, cluster=cluster),
            lambda: columns.T @ columns,
            lambda cluster=cluster: dense_baseline(data, cluster),
            statspai,
            pyfixest(DENSE_FORMULA, data, fit.estimates["2sls"].coef, vcov=vcov),
            rounds=9,
        )
        yield Row(label, "NumPy", us, numpy, 5)
        yield Row(label, "StatsPAI", us, peer, 25)
        yield Row(label, "pyfixest", us, fixest, 50)
        if not cluster:
            yield Row(label, "one A.T @ A", us, floor, 1.5, ahead=False)


def real_frames() -> Iterator[Row]:
    data, rng = dense_data(10**6), np.random.default_rng(0)
    small = {name: (10 * data[name]).round() for name in CONTROLS[:5]}
    data = data.assign(**small).astype("float32").astype(float)
    stata = data.astype("float32").astype(dict.fromkeys(small, "int8"))
    variants = {
        "1% of y missing": (
            ours(DENSE_FORMULA, data.assign(y=data.y.mask(rng.random(10**6) < 0.01))),
            1.3,
        ),
        "float32 and int8": (ours(DENSE_FORMULA, stata), 1.3),
        "10 HAC lags": (ours(DENSE_FORMULA, data, lags=10), 3),
    }
    np.testing.assert_allclose(*(weakiv.fit(DENSE_FORMULA, d).f_effective for d in (stata, data)))
    clean, *others = race(
        ours(DENSE_FORMULA, data), *(work for work, _ in variants.values()), rounds=9
    )
    for (name, (_, target)), seconds in zip(variants.items(), others, strict=True):
        yield Row(f"Dense, {name}", "the plain fit", seconds, clean, target, ahead=False)


def judges() -> Iterator[Row]:
    for label, n, count, least in (
        ("2e5 rows, 200 judges", 200_000, 200, 8),
        ("1e6 rows, 500 judges", 10**6, 500, 12),
        ("1e6 rows, 2,000 judges", 10**6, 2000, 25),
    ):
        data = judge_data(n, count)
        fit = weakiv.fit(JUDGE_FORMULA, data, small_sample=False)
        check(fit, judge_baseline(data))
        contenders = [
            ours(JUDGE_FORMULA, data, jackknife=False),
            lambda data=data: judge_baseline(data),
        ]
        contenders += [pyfixest(JUDGE_FORMULA, data, fit.estimates["2sls"].coef)] * (count == 200)
        us, *others = race(*contenders, rounds=9)
        for against, seconds, target in zip(
            ("NumPy", "pyfixest"), others, (least, 100), strict=False
        ):
            yield Row(label, against, us, seconds, target)


def small() -> Iterator[Row]:
    data = dense_data(500)
    arrays = [data[columns].to_numpy() for columns in ("y", "x", INSTRUMENTS, CONTROLS)]
    check(weakiv.fit_arrays(*arrays, small_sample=False), dense_baseline(data))
    us, checked, numpy = race(
        repeated(lambda: both_tests(weakiv.fit_arrays(*arrays, jackknife=False)), 200),
        repeated(lambda: both_tests(weakiv.fit_arrays(*arrays)), 200),
        repeated(lambda: dense_baseline(data), 200),
    )
    yield Row("fit_arrays, 500 rows, no jackknife", "NumPy", us / 200, numpy / 200, 10)
    yield Row("The same, with it", "without", checked / 200, us / 200, 2, ahead=False)


def effects() -> Iterator[Row]:
    import pyfixest as pf

    solvers = {"MAP": pf.MapDemeaner(), "LSMR": pf.LsmrDemeaner()}
    for label, connected in {"well": True, "poorly": False}.items():
        data = two_effects_data(10**6, connected)
        coef, working = weakiv.fit(TWO_EFFECTS_FORMULA, data).estimates["2sls"].coef, {}
        # The default solver runs for minutes on the poorly connected design, and then fails.
        for name in solvers if connected else ["LSMR"]:
            working[name] = pyfixest(TWO_EFFECTS_FORMULA, data, coef, demeaner=solvers[name])
        us, *others = race(ours(TWO_EFFECTS_FORMULA, data), *working.values(), rounds=3)
        seconds, name = min(zip(others, working, strict=True))
        yield Row(f"Two effects, {label} connected", f"pyfixest {name}", us, seconds, 2)
