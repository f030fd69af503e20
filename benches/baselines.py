"""What a skilled NumPy/SciPy user would write for each workload.

Each baseline does the work of `fit` plus `test("2sls")` and `test("gmmf")`, without small-sample
factors or input checks.
"""

import numpy as np
import pandas as pd
from scipy import optimize, sparse, special
from workloads import CONTROLS, INSTRUMENTS, TABLE_A2


def patnaik(shares, d):
    df = (1 + 2 * d) / ((shares**2).sum(-1) + 2 * d * shares.max(-1))
    return special.chndtrix(0.95, df, d * df) / df


def pencil(w12, w2, sigma):
    """The matrices A1 and A2 of docs/method.md."""
    eye, trace, m = np.eye(len(w2)), np.trace(w2), sigma / sigma[1, 1]
    b = eye - 2 * w2 / trace
    p = (np.trace(w12) * eye - w12 - w12.T) / trace
    return (p - m[0, 1] * b) / np.sqrt(m[0, 0] - m[0, 1] ** 2), b


def radius(matrix):
    return np.abs(np.linalg.eigvalsh(matrix)).max()


def both_tests(pi, w12, w2, sigma, standard_error):
    """`pi` is Z'[y x] for orthonormal instruments; `standard_error(a, b)` passes over the rows."""
    k, (d, p) = len(w2), pi.T
    values, vectors = np.linalg.eigh(w2)
    half = vectors / np.sqrt(values)
    out = {"f_effective": p @ p / values.sum(), "f_robust": ((p @ half) ** 2).mean()}
    for name, a in {"2sls": p, "gmmf": half @ (p @ half)}.items():
        out[name] = a @ d / (a @ p)
        out[f"se_{name}"] = standard_error(a, out[name]) / abs(a @ p)

    a, b = pencil(w12, w2, sigma)
    step = np.pi / 8

    def loss(angle):
        return -radius(np.cos(angle) * a + np.sin(angle) * b)

    start = min(np.arange(8) * step, key=loss)
    bound = -optimize.minimize_scalar(loss, bounds=(start - step, start + step)).fun
    out["cv_2sls"] = patnaik(values / values.sum(), bound / 0.1)
    a, _ = pencil(half.T @ w12 @ half, np.eye(k), sigma)
    out["cv_gmmf"] = patnaik(np.full(k, 1 / k), np.hypot(radius(a), 1 - 2 / k) / 0.1)
    return out


def indicator(labels):
    codes = pd.factorize(labels)[0]
    return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


def dense_baseline(data, cluster=None, total=None):
    """`total` turns the rows' scores into those whose products are summed."""
    a = np.column_stack([np.ones(len(data)), data[CONTROLS + INSTRUMENTS + ["y", "x"]]])
    gram = a.T @ a
    root = np.linalg.cholesky(gram).T
    z = a @ np.linalg.inv(root)[:, 11:21]
    v = a[:, 21:] - a[:, :21] @ np.linalg.solve(gram[:21, :21], gram[:21, 21:])
    pi = root[11:21, 21:]
    total = total or (indicator(data[cluster]).T.dot if cluster else np.asarray)
    scores = total(np.hstack([z * v[:, :1], z * v[:, 1:]]))
    w = scores.T @ scores

    def standard_error(direction, beta):
        u = v @ [1, -beta] + z @ (pi @ [1, -beta])
        return np.linalg.norm(total((z @ direction) * u))

    return both_tests(pi, w[:10, 10:], w[10:, 10:], v.T @ v, standard_error)


def windows(rows, lags):
    """Bartlett's kernel is this matrix's product with itself."""
    band = sparse.diags_array(
        [1.0] * (lags + 1), offsets=range(-lags, 1), shape=(rows + lags, rows)
    )
    return band.tocsr() / np.sqrt(lags + 1)


def judge_baseline(data):
    """Robust covariance; sparse indicators; the cells eliminated from every cross product."""
    x, yx = data[CONTROLS].to_numpy(), data[["y", "x"]].to_numpy()
    cells, z = indicator(data.cell), indicator(data.judge)

    def cross(weight):
        zw, xw = z.multiply(weight[:, None]).tocsr(), x * weight[:, None]
        zx = zw.T @ x
        return (
            cells.T @ weight,
            np.hstack([cells.T @ xw, (cells.T @ zw).toarray()]),
            np.block([[xw.T @ x, zx.T], [zx, np.diag(z.T @ weight)]]),
        )

    counts, mixed, gram = cross(np.ones(len(data)))
    means, yx_means = mixed / counts[:, None], (cells.T @ yx) / counts[:, None]
    gram -= mixed.T @ means
    right = np.vstack([x.T @ yx, z.T @ yx]) - mixed.T @ yx_means
    on_controls = np.linalg.solve(gram[:10, :10], gram[:10, 10:])
    values, vectors = np.linalg.eigh(gram[10:, 10:] - gram[10:, :10] @ on_controls)
    keep = values > 1e-9 * values[-1]
    basis = vectors[:, keep] / np.sqrt(values[keep])
    basis = np.vstack([-on_controls @ basis, basis])
    pi = basis.T @ right

    def rows(coef):
        return x @ coef[:10] + z @ coef[10:] - cells @ (means @ coef)

    coef = basis @ pi
    coef[:10] += np.linalg.solve(gram[:10, :10], right[:10])
    v = yx - cells @ yx_means - rows(coef)

    def meat(weight):
        diagonal, off, inner = cross(weight)
        off = means.T @ (off - means * diagonal[:, None] / 2)
        return basis.T @ (inner - off - off.T) @ basis

    def standard_error(direction, beta):
        u = v @ [1, -beta] + rows(basis @ (pi @ [1, -beta]))
        return np.linalg.norm(rows(basis @ direction) * u)

    return both_tests(pi, meat(v[:, 0] * v[:, 1]), meat(v[:, 1] ** 2), v.T @ v, standard_error)


def simulation_baseline(replications, n=10_000, seed=0):
    """Table A3, vectorised over replications and drawn from sufficient statistics."""
    rng = np.random.default_rng(seed)
    c, uu, uv, vv = TABLE_A2.T
    shape, size = (replications, len(c)), n // len(c)
    slope, rest = uv / vv, np.sqrt(uu - uv**2 / vv)
    v_mean = np.sqrt(vv / size) * rng.normal(size=shape)
    x = c / np.sqrt(n) + v_mean
    y = slope * v_mean + rest / np.sqrt(size) * rng.normal(size=shape)
    root = np.sqrt(vv * rng.chisquare(size - 1, shape))
    along = slope * root + rest * rng.normal(size=shape)
    s2, s12 = root**2 / size, root * along / size
    s1 = (along**2 + rest**2 * rng.chisquare(size - 2, shape)) / size

    def total(a):
        return a.sum(axis=1, keepdims=True)

    m11, m12 = total(s1) / total(s2), total(s12) / total(s2)
    out = {"ols": total(s12 + x * y) / total(s2 + x * x)}
    for name, omega in {"2sls": np.ones(shape), "gmmf": 1 / s2}.items():
        signal, trace = total(omega * x * x), total(omega * s2)
        beta = total(omega * x * y) / signal
        u2 = s1 - 2 * beta * s12 + beta**2 * s2 + (y - beta * x) ** 2
        b = 1 - 2 * omega * s2 / trace
        a = ((total(omega * s12) - 2 * omega * s12) / trace - m12 * b) / np.sqrt(m11 - m12**2)
        out[name], out[f"f_{name}"] = beta, size * signal / trace
        out[f"se_{name}"] = np.sqrt(total(omega**2 * x * x * u2) / size) / signal
        out[f"cv_{name}"] = patnaik(omega * s2 / trace, np.hypot(a, b).max(axis=1) / 0.1)
    return {name: values.ravel() for name, values in out.items()}
