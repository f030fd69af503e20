"""The Nagar bias bound by brute force over beta, and Patnaik's critical value."""

import numpy as np
from scipy import optimize, stats


def _ratio(beta, w, sigma, benchmark, liml):
    k = len(w) // 2
    w1, w12, w2 = w[:k, :k], w[:k, k:], w[k:, k:]
    s1 = w1 - beta * (w12 + w12.T) + beta**2 * w2
    s12 = w12 - beta * w2
    var_u = sigma[0, 0] - 2 * beta * sigma[0, 1] + beta**2 * sigma[1, 1]
    r = (sigma[0, 1] - beta * sigma[1, 1]) / var_u if liml else 0
    form = 2 * s12 - r * s1
    # Over unit vectors c, c' form c spans the eigenvalues of its symmetric part.
    spanned = np.linalg.eigvalsh((form + form.T) / 2)
    bias = np.abs(np.trace(s12) - r * np.trace(s1) - spanned).max() / np.trace(w2)
    square = var_u / sigma[1, 1] if benchmark == "ols" else np.trace(s1) / np.trace(w2)
    return bias / np.sqrt(square)


def bias_bound(w, sigma, benchmark="ols", liml=False):
    scale = np.sqrt(sigma[0, 0] / sigma[1, 1])

    def loss(angle):
        return -_ratio(scale * np.tan(angle), w, sigma, benchmark, liml)

    grid, step = np.linspace(-np.pi / 2, np.pi / 2, 400, endpoint=False, retstep=True)
    values = np.array([loss(angle) for angle in grid])
    peaks = np.flatnonzero((values <= np.roll(values, 1)) & (values <= np.roll(values, -1)))
    refined = [
        optimize.minimize_scalar(loss, bounds=(t - step, t + step), options={"xatol": 1e-10}).fun
        for t in grid[peaks[np.argsort(values[peaks])][:4]]
    ]
    return -min(refined)


def critical_value(w2, threshold, alpha=0.05):
    trace, largest = np.trace(w2), np.linalg.eigvalsh(w2)[-1]
    df = trace**2 * (1 + 2 * threshold) / (np.trace(w2.T @ w2) + 2 * threshold * trace * largest)
    return stats.ncx2.isf(alpha, df, df * threshold) / df
