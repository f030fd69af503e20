"""The benchmark workloads."""

import numpy as np
import pandas as pd

CONTROLS = [f"c{i}" for i in range(10)]
INSTRUMENTS = [f"z{i}" for i in range(10)]
DENSE_FORMULA = f"y ~ {' + '.join(CONTROLS)} | x ~ {' + '.join(INSTRUMENTS)}"
JUDGE_FORMULA = f"y ~ {' + '.join(CONTROLS)} | cell | x ~ C(judge)"
TWO_EFFECTS_FORMULA = "y ~ 1 | worker + firm | x ~ z0 + z1 + z2"

# The paper's Table A2. Columns: c_g, var(u), cov(u, v), var(v); pi_g = c_g / sqrt(n).
TABLE_A2 = np.array(
    [
        [20.6393, 9.0052, 1.7135, 4.2487],
        [27.6284, 3.4060, 1.7847, 9.9668],
        [-3.3019, 2.3741, 2.8222, 6.0015],
        [-38.7569, 1.7522, -0.7409, 0.4370],
        [-11.1463, 3.5420, -2.4995, 8.6788],
        [18.2092, 3.2771, 3.0059, 4.0456],
        [-0.4646, 0.0538, 0.3084, 6.9979],
        [25.0219, 6.2319, 4.8593, 8.2675],
        [-25.6606, 5.8019, -0.4336, 4.2698],
        [5.9592, 7.3973, 0.8086, 0.0968],
    ]
)


def dense_data(n, seed=0):
    """Ten controls, ten instruments, and clusters `g` of about 100 rows, in no order."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({name: rng.normal(size=n) for name in CONTROLS + INSTRUMENTS})
    u = rng.normal(size=n)
    v = (0.5 * u + rng.normal(size=n)) * (1 + data.z0.abs())
    data["x"] = 0.01 * data[INSTRUMENTS].sum(axis=1) + data.c0 + v
    data["y"] = 0.5 * data.x + data.c1 + u
    data["g"] = rng.integers(0, n // 100, n)
    return data


def judge_data(n, judges, seed=0):
    """Courts of ten judges, 40 court-by-time cells each, and about two cases a defendant."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({name: rng.normal(size=n) for name in CONTROLS})
    court = rng.integers(0, judges // 10, n)
    data["judge"] = court * 10 + rng.integers(0, 10, n)
    data["cell"] = court * 40 + rng.integers(0, 40, n)
    data["defendant"] = rng.integers(0, n // 2, n)
    u = rng.normal(size=n)
    index = 0.3 * rng.normal(size=judges)[data.judge] + 0.2 * data.c0 + 0.5 * u
    data["x"] = (index + rng.normal(size=n) > 0).astype(float)
    data["y"] = 0.5 * data.x + data.c1 + u
    return data


def two_effects_data(n, well_connected, seed=0):
    """Twenty rows a worker and ten workers a firm. Poorly connected: rare moves, to neighbours."""
    rng = np.random.default_rng(seed)
    worker, firms = rng.integers(0, n // 20, n), n // 200
    if well_connected:
        firm = rng.integers(0, firms, n)
    else:
        firm = (worker // 10 + (rng.random(n) < 0.05) * rng.integers(-3, 4, n)) % firms
    return dense_data(n, seed + 1)[["y", "x", "z0", "z1", "z2"]].assign(worker=worker, firm=firm)
