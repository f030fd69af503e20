"""Simulations and stacks of samples."""

from collections.abc import Iterator

import numpy as np
from baselines import dense_baseline, indicator, simulation_baseline, windows
from measure import Row, peak, race
from workloads import CONTROLS, INSTRUMENTS, TABLE_A2, dense_data

import weakiv


def simulation() -> Iterator[Row]:
    design = weakiv.GroupedDesign(TABLE_A2[:, 0] / 100, TABLE_A2[:, [[1, 2], [2, 3]]])

    def run(replications: int = 10**6) -> np.ndarray:
        return weakiv.simulate(design, 10_000, replications, 0, True, small_sample=False).draws

    draws, baseline = run(10**5), simulation_baseline(10**5)
    for name, theirs in {"f_robust": "f_gmmf", "cv_2sls": "cv_2sls", "coef_gmmf": "gmmf"}.items():
        assert abs(draws[name].mean() - baseline[theirs].mean()) < 6 * draws[name].sem(), name
    before, top = peak(lambda: run(10**7))
    yield Row("1e7 replications: extra memory", "the output", top - before, 0.8, None, False, "GB")
    seconds = race(run, lambda: simulation_baseline(10**6), rounds=3)
    yield Row("1e6 replications of Table A3", "NumPy", *seconds, 15)


def stacks() -> Iterator[Row]:
    samples = [dense_data(500, seed) for seed in range(1000)]
    arrays = [
        np.array([d[columns] for d in samples]) for columns in ("y", "x", INSTRUMENTS, CONTROLS)
    ]
    labels = np.arange(500) // 10
    for kind, options, total, target in (
        ("", {}, None, 30),
        (", 50 clusters", {"cluster": labels}, indicator(labels).T.dot, 20),
        (", 4 lags", {"lags": 4}, windows(500, 4).dot, 20),
    ):
        found = weakiv.fit_many(*arrays, small_sample=False, **options).draws.iloc[0]
        for name, value in dense_baseline(samples[0], total=total).items():
            np.testing.assert_allclose(found.get(name, found.get(f"coef_{name}")), value, rtol=1e-6)
        seconds = race(
            lambda options=options: weakiv.fit_many(*arrays, **options),
            lambda total=total: [dense_baseline(d, total=total) for d in samples],
        )
        yield Row(f"fit_many, 1,000 samples of 500 rows{kind}", "NumPy loop", *seconds, target)
